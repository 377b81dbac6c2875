"""Quadrature rules for the mean over a pixel of gas that is nearly round about the origin.

Places on the sky are complex numbers, x + iy, in kpc. Far from the origin a few Gauss points
serve. A pixel near it, or near a radius at which the gas has an edge, is integrated in
circles about the origin, because the gas is smooth along each of those.

No weight is negative. So neither is any mean, and a pixel without gas is exactly empty.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support import Array
from ...engine import unit_gauss_rule

Places = NDArray[np.complex128]

# From these distances, in diagonals of a pixel, 3 x 3 and 2 x 2 points give 1e-6.
NEAR, _FAR = 4, 16
_RADII_PER_PANEL = 8
# The widest panel, in ln(R). Profiles are known to be smooth over windows of this width.
_PANEL_WIDTH = 0.5
# Just inside an edge the column goes as a square root, so the lattice is finer there. These
# are its depths below the edge, as shares of the radius.
_BELOW_EDGE = 0.03 * np.linspace(0, 1, 33) ** 2


class PixelShape(NamedTuple):
    """A rectangle: the steps to the next row and to the next column."""

    down: complex
    across: complex

    @property
    def diagonal(self) -> float:
        """The length of its diagonal."""
        return abs(self.down + self.across)


class Rule(NamedTuple):
    """Points on the sky, the pixel that each belongs to, and its weight in that one's mean."""

    pixel: NDArray[np.intp]
    place: Places
    weight: Array


def pixel_rule(
    centres: Places,
    shape: PixelShape,
    breaks: Array,
    core: tuple[float, float],
    n_angles: int,
) -> Rule:
    """Return the rule for pixels with these centres.

    ``breaks`` are the radii of edges and kinks. ``core`` is a tiny radius, and the area that
    the column there stands for in place of the disc inside it.
    """
    radius, diagonal = np.abs(centres), shape.diagonal
    before, after = (breaks.searchsorted(radius + side * diagonal) for side in (-1.5, 1.5))
    is_polar = (radius < NEAR * diagonal) | (after > before)
    is_far = radius > _FAR * diagonal
    parts = [
        _gauss(centres, np.flatnonzero(~is_polar & is_far), shape, 2),
        _gauss(centres, np.flatnonzero(~is_polar & ~is_far), shape, 3),
    ]
    if is_polar.any():
        # The axes through the origin cut a pixel into as many as four rectangles.
        chosen = np.flatnonzero(is_polar)
        for signs in product((1, -1), repeat=2):
            parts += _quadrant(centres, chosen, shape, signs, breaks, core, n_angles)
    pixel, place, weight = map(np.concatenate, zip(*parts, strict=True))
    # Dividing by the rule's own area makes the mean of uniform gas exact.
    weight /= np.bincount(pixel, weight)[pixel]
    kept = weight > 0
    return Rule(pixel[kept], place[kept], weight[kept])


def on_lattice(rule: Rule, breaks: Array, steps: int) -> Rule:
    """Move a rule for round gas to a lattice of radii, with so many ``steps`` in ln(R) = 1.

    Each point is shared between the radii on either side of it. A whole map then needs a
    few thousand lines of sight, however many pixels it has.
    """
    radius = np.abs(rule.place)
    low, high = steps * np.log([radius.min(), radius.max()])
    even = np.exp(np.arange(np.floor(low) - 1, np.ceil(high) + 2) / steps)
    lattice = np.unique(np.concatenate([even, np.outer(breaks, 1 - _BELOW_EDGE).ravel()]))
    above = lattice.searchsorted(radius)
    inner, outer = lattice[above - 1], lattice[above]
    share = (radius - inner) / (outer - inner)
    weight = np.concatenate([rule.weight * (1 - share), rule.weight * share])
    return Rule(np.tile(rule.pixel, 2), np.concatenate([inner, outer]) + 0j, weight)


def _gauss(centres: Places, chosen: NDArray[np.intp], shape: PixelShape, order: int) -> Rule:
    nodes, weights = unit_gauss_rule(order)
    steps = np.add.outer((nodes - 0.5) * shape.down, (nodes - 0.5) * shape.across).ravel()
    return Rule(
        chosen.repeat(steps.size),
        np.add.outer(centres[chosen], steps).ravel(),
        np.tile(np.outer(weights, weights).ravel(), chosen.size),
    )


def _quadrant(
    centres: Places,
    chosen: NDArray[np.intp],
    shape: PixelShape,
    signs: tuple[int, ...],
    breaks: Array,
    core: tuple[float, float],
    n_angles: int,
) -> list[Rule]:
    """Return rules, whose weights are areas, for the parts of pixels in one quadrant."""
    inner, core_area = core
    turn = shape.across / abs(shape.across)
    upright = centres[chosen] / turn
    # Mirrored into the first quadrant, each part is left < x < right and bottom < y < top.
    middle = np.array([signs[0] * upright.real, signs[1] * upright.imag])
    half = np.abs([[shape.across], [shape.down]]) / 2
    is_there = (middle + half > inner).all(axis=0)
    chosen, middle = chosen[is_there], middle[:, is_there]
    (left, bottom), (right, top) = (
        np.where(middle - half > inner, middle - half, 0),
        middle + half,
    )

    corners = np.hypot([left, left, right, right], [bottom, top, bottom, top])
    part, radius, dr = _radial_rule(np.sort(np.maximum(corners, inner), axis=0), breaks)

    def ratio(side: Array) -> Array:
        return np.minimum(side[part, None] / radius, 1)

    first = np.maximum(np.arccos(ratio(right)), np.arcsin(ratio(bottom)))
    last = np.minimum(np.arccos(ratio(left)), np.arcsin(ratio(top)))
    nodes, weights = unit_gauss_rule(n_angles)
    angle = first[..., None] + (last - first)[..., None] * nodes
    place = radius[..., None] * (signs[0] * np.cos(angle) + 1j * signs[1] * np.sin(angle))
    area = (radius * dr * np.maximum(last - first, 0))[..., None] * weights
    arcs = Rule(
        chosen[part].repeat(_RADII_PER_PANEL * n_angles), turn * place.ravel(), area.ravel()
    )

    central = chosen[(left == 0) & (bottom == 0)]
    diagonal = turn * inner * complex(*signs) / np.sqrt(2)
    return [
        arcs,
        Rule(central, np.full(central.size, diagonal), np.full(central.size, core_area / 4)),
    ]


def _radial_rule(corners: Array, breaks: Array) -> tuple[NDArray[np.intp], Array, Array]:
    """Return panels between the rising radii of each rectangle's four corners.

    The results are each panel's rectangle, and its row of radii and of their weights.
    """
    start, end = corners[:-1].ravel(), corners[1:].ravel()
    rectangle = np.tile(np.arange(corners.shape[1]), 3)
    has_width = end > start
    start, end, rectangle = start[has_width], end[has_width], rectangle[has_width]
    low, high = np.log([start.min(initial=1), end.max(initial=1)]) / _PANEL_WIDTH
    ladder = np.exp(np.arange(np.floor(low) - 1, np.ceil(high) + 2) * _PANEL_WIDTH)
    cuts = np.unique(np.concatenate([ladder, breaks]))

    first = cuts.searchsorted(start, side="right")
    count = cuts.searchsorted(end) - first + 1
    stretch = np.arange(start.size).repeat(count)
    cut = np.arange(stretch.size) + (first + count - count.cumsum())[stretch]
    start, end = np.maximum(start[stretch], cuts[cut - 1]), np.minimum(end[stretch], cuts[cut])

    # An arc's length, and a column near an edge, go as square roots at the ends of a panel.
    # In the angle of a half circle over the panel, they are smooth.
    nodes, weights = unit_gauss_rule(_RADII_PER_PANEL)
    width = (end - start)[:, None]
    radius = start[:, None] + width * (1 - np.cos(np.pi * nodes)) / 2
    return rectangle[stretch], radius, width * (np.pi / 2 * np.sin(np.pi * nodes) * weights)
