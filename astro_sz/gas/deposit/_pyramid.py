"""A map with coarser copies of itself, so that a wide particle costs what a small one does.

Level L has cells of 2^L pixels, and a margin of one cell. In the end each level is
refined onto the next with the mask (1, 3, 3, 1)/8, which is positive and conserves mass.
A stencil is the cells of one level that a particle covers, and its weight in each. Places
and radii are in pixels, with rows and columns on the first axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support import Array, Mask, Values
from ._footprints import PROFILE_STEPS, Footprint


class Stencils(NamedTuple):
    """The cells of one level that each particle of a block covers."""

    level: int
    # Each particle's own cell, and the steps from it. Rows are first, and columns second.
    anchor: NDArray[np.int64]
    steps: NDArray[np.int64]
    weights: Array  # (particles, steps)


def refinement_variance(level: Values) -> Values:
    """Return what refining a level down to pixels adds to a variance, in its cells squared."""
    return (1 - np.ldexp(1.0, -2 * level)) / 4


class Pyramid:
    """Planes that particles are added to. ``wraps`` marks the axes that span a period."""

    def __init__(self, planes: Array, wraps: Mask) -> None:
        self.shape, self._wraps = planes.shape[1:], wraps
        self._levels = {0: planes}
        self._used = np.zeros(len(planes), bool)
        self._shares: dict[tuple[int, int], Array] = {}

    def add(self, parts: Sequence[Stencils], values: Array, planes: NDArray[np.intp]) -> None:
        """Add ``values`` (particles, planes) times each particle's weights, on one level."""
        from scipy.sparse import csc_array

        level = parts[0].level
        # The product covers only the rectangle that these particles touch.
        corner = np.min([p.anchor.min(axis=1) + p.steps.min(axis=1) for p in parts], axis=0)
        end = np.max([p.anchor.max(axis=1) + p.steps.max(axis=1) for p in parts], axis=0) + 1
        height, width = end - corner
        weights = np.concatenate([part.weights.ravel() for part in parts])
        cells, starts = np.empty(weights.size, np.int32), [np.zeros(1, np.int32)]
        for _, anchor, steps, own in parts:
            first, stop = starts[-1][-1], starts[-1][-1] + own.size
            index = (anchor[0] - corner[0]) * width + anchor[1] - corner[1]
            pair = (index.astype(np.int32), (steps[0] * width + steps[1]).astype(np.int32))
            np.add.outer(*pair, out=cells[first:stop].reshape(own.shape))
            starts.append(np.arange(first, stop, own.shape[1], dtype=np.int32) + own.shape[1])
        touched = None
        if height * width > weights.size // 2:  # few particles, far apart
            touched, cells = _renumbered(cells, height * width)
        shape = (height * width if touched is None else touched.size, len(values))
        sums = csc_array((weights, cells, np.concatenate(starts)), shape=shape) @ values
        self._used[planes] = True

        grid = self._level(level)
        # Coarse levels have a margin. What falls beyond the grid is left out.
        corner += level > 0
        if touched is None:
            low = np.maximum(corner, 0)
            high = np.maximum(
                np.minimum(corner + np.array([height, width]), grid.shape[1:]), low
            )
            target = tuple(map(slice, low, high))
            sums = sums.reshape(height, width, -1)[*map(slice, low - corner, high - corner)]
        else:
            place = np.array(np.divmod(touched, width)) + corner[:, None]
            inside = ((place >= 0) & (grid.shape[1:] > place.T).T).all(axis=0)
            target, sums = tuple(place[:, inside]), sums[inside]
        for number, plane in enumerate(planes):
            grid[plane][target] += sums[..., number]

    def add_patch(self, corner: tuple[int, int], weights: Array, values: Array) -> None:
        """Add one particle that covers a rectangle of the map's own pixels."""
        patch = tuple(slice(i, i + n) for i, n in zip(corner, weights.shape, strict=True))
        for plane in np.flatnonzero(values):
            self._levels[0][plane][patch] += values[plane] * weights

    def has_edges(self, level: int) -> Mask:
        """Tell, for each axis, whether anything can be lost over the ends of a level.

        Where its cells tile a period, what one image of a particle loses another gains.
        """
        return ~self._wraps | (np.array(self.shape) % 2**level > 0)

    def share_on_map(self, level: int, axis: int, cells: NDArray[np.int64]) -> Array:
        """Return how much of each cell ends up on the map, along one axis."""
        if (level, axis) not in self._shares:
            count = self._size(level)[axis]
            if level == 0:
                share = np.ones(count)
            else:
                finer = self.share_on_map(level - 1, axis, np.arange(-3, 2 * count - 1))
                share = np.convolve(finer, [1, 3, 3, 1], "valid")[::2] / 8
            self._shares[level, axis] = np.pad(share, 1)
        return self._shares[level, axis].take(cells + (2 if level else 1), mode="clip")

    def collapse(self) -> Array:
        """Return the map, with every level refined onto it."""
        top = max(self._levels)
        for plane in np.flatnonzero(self._used) if top else ():
            coarse = self._levels[top][plane]
            for level in reversed(range(top)):
                # Refining gives one cell of margin, which the map itself does not have.
                kept = [slice(level == 0, (level == 0) + n) for n in self._size(level)]
                coarse = _refined(_refined(coarse.T).T)[*kept]
                if level in self._levels:
                    self._levels[level][plane] += coarse
                    coarse = self._levels[level][plane]
        return self._levels[0]

    def _size(self, level: int) -> tuple[int, ...]:
        return tuple(-(-n >> level) + (2 if level else 0) for n in self.shape)

    def _level(self, level: int) -> Array:
        if level not in self._levels:
            self._levels[level] = np.zeros((self._used.size, *self._size(level)))
        return self._levels[level]


def _refined(coarse: Array) -> Array:
    """Halve the cells along the first axis. Both have one cell of margin."""
    near, far = 0.375 * coarse, 0.125 * coarse
    fine = np.empty_like(coarse, shape=(2 * len(coarse) - 2, coarse.shape[1]))
    np.add(near[:-1], far[1:], out=fine[0::2])
    np.add(near[1:], far[:-1], out=fine[1::2])
    return fine


def _renumbered(
    cells: NDArray[np.int32], count: int
) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """Return the distinct cells, and the number of each cell among them, without a sort."""
    seen = np.zeros(count, bool)
    seen[cells] = True
    touched = np.flatnonzero(seen)
    numbers = np.empty(count, np.int32)
    numbers[touched] = np.arange(touched.size)
    return touched, numbers.take(cells)


def rectangle_stencils(low: Array, high: Array, width: int) -> Stencils:
    """Return the share of each rectangle in each pixel of a square."""
    anchor = np.floor(low).astype(np.int64)
    edges = anchor[..., None] + np.arange(width + 1)
    rows, columns = overlaps(low[..., None], high[..., None], edges)
    weights = (rows[:, :, None] * columns[:, None, :]).reshape(len(rows), -1)
    return Stencils(0, anchor, _square(width), weights)


def overlaps(low: Array, high: Array, edges: NDArray[np.number]) -> Array:
    """Return the share of an interval between consecutive edges."""
    return np.diff(np.clip(edges, low, high), axis=-1) / (high - low)


def sampled_stencils(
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


def integrated_stencils(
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
