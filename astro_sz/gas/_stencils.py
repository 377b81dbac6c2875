"""The cells that a particle covers, and its weight in each.

Places and radii are in pixels, with rows and columns on the first axis.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from .._support import Array
from ._footprints import PROFILE_STEPS, Footprint
from ._pyramid import Pyramid, Stencils


def rectangles(low: Array, high: Array, width: int) -> Stencils:
    """Return the share of each rectangle in each pixel of a square."""
    anchor = np.floor(low).astype(np.int64)
    edges = anchor[..., None] + np.arange(width + 1)
    rows, columns = overlaps(low[..., None], high[..., None], edges)
    weights = (rows[:, :, None] * columns[:, None, :]).reshape(len(rows), -1)
    return Stencils(0, anchor, _square(width), weights)


def overlaps(low: Array, high: Array, edges: NDArray[np.number]) -> Array:
    """Return the share of an interval between consecutive edges."""
    return np.diff(np.clip(edges, low, high), axis=-1) / (high - low)


def sampled(
    pyramid: Pyramid,
    footprint: Footprint,
    level: int,
    place: Array,
    radius: Array,
    core: float,
) -> Stencils:
    """Return kernels' values at the centres of cells, in which the radius is given.

    The stencil holds every cell within ``core`` of them.
    """
    assert footprint.profile is not None
    cell, steps = 2.0**-level, _disc(core)
    place = place * cell
    # A kernel whose last fringe touches the map moves in until a cell of the map sees it.
    beyond = place - np.clip(place, 0, np.array(pyramid.shape)[:, None] * cell)
    beyond[~pyramid.has_edges(level)] = 0
    if beyond.any():
        furthest = footprint.core - (0.2 if level else 0.8) / np.minimum(*radius)
        place -= beyond * (1 - furthest / np.maximum(np.hypot(*beyond / radius), furthest))
    anchor = np.floor(place)
    offset, curvature = place - anchor - 0.5, PROFILE_STEPS / radius**2
    # The squared distance is a quadratic in the steps, so one product gives them all.
    factors = np.vstack([curvature, curvature * offset, np.add(*curvature * offset**2)])
    squares = factors.T @ np.vstack([steps**2, -2 * steps, np.ones(steps.shape[1])])
    weights = footprint.profile.take(squares.astype(np.intp), mode="clip")
    return Stencils(level, anchor.astype(np.int64), steps, weights)


def integrated(
    footprint: Footprint, level: int, place: Array, reach: Array, width: int
) -> Stencils:
    """Return the share of each footprint in each cell of a square."""
    place, reach = np.ldexp(place, -level), np.ldexp(reach, -level)
    anchor = np.floor(place - reach)
    edges = ((anchor - place)[..., None] + np.arange(width + 1)) / reach[..., None]
    weights = footprint.between(*edges).reshape(place.shape[1], -1)
    return Stencils(level, anchor.astype(np.int64), _square(width), weights)


def conserving_scales(
    pyramid: Pyramid, footprint: Footprint, stencils: Stencils, place: Array, reach: Array
) -> Array:
    """Return the factors that leave on the map exactly the share of each that is on it."""
    level, anchor, steps, weights = stencils
    scales = 1 / (weights @ np.ones(weights.shape[1]))
    size = np.array(pyramid.shape)[:, None]
    spread = np.maximum(reach, (np.abs(steps).max() + 2.0) * 2**level)
    has_edges = pyramid.has_edges(level)
    near = np.flatnonzero(((place < spread) | (place > size - spread))[has_edges].any(axis=0))
    if near.size:
        kept, span = weights[near], np.arange(steps.min(), steps.max() + 1)
        for axis in np.flatnonzero(has_edges).tolist():
            shares = pyramid.share_on_map(level, axis, anchor[axis, near, None] + span)
            kept *= shares.take(steps[axis] - span[0], axis=1)
        edges = (size[..., None] * [0, 1] - place[:, near, None]) / reach[:, near, None]
        edges[~has_edges] = -1, 1
        total = kept.sum(axis=1)
        scales[near] = footprint.between(*edges).ravel() / np.where(total > 0, total, np.inf)
    return scales


@cache
def _square(width: int) -> NDArray[np.int64]:
    return np.indices((width, width)).reshape(2, -1)


@cache
def _disc(radius: float) -> NDArray[np.int64]:
    """Return the steps to every cell whose centre may be within ``radius`` of a particle."""
    most = int(radius + 0.5)
    steps = _square(2 * most + 1) - most
    return steps[:, np.hypot(*np.maximum(np.abs(steps) - 0.5, 0)) < radius]
