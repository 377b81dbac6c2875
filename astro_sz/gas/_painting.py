"""Spreading particles over pixels. Places and reaches are in pixels, with rows first.

Particles are sorted into strips of one level of the pyramid, and within a strip into
kinds that share a stencil. A strip is then one sparse product.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support import Array
from . import _stencils
from ._footprints import Footprint
from ._layout import Layout
from ._pyramid import Pyramid, Stencils, refinement_variance
from ._statistics import Cells
from ._view import ROUNDING

# The standard deviation, in pixels, from which a kernel is sampled at the pixels' centres.
# A narrower one is integrated over each pixel.
_SAMPLED_FROM = 0.7
# A wide kernel goes to the level at which its deviation is 1 to 2 times this many cells.
_KERNEL_CELLS = 0.82
# A tilted cell goes to the level at which it reaches 1 to 2 times this many cells.
_TILTED_CELLS = 6
# An upright cell that covers more pixels than this, along an axis, is painted by itself.
_WIDEST_STENCIL = 24
_PARTICLES_PER_BLOCK = 8192
_PARTICLES_PER_STRIP = 1 << 15
_WEIGHTS_PER_STRIP = 1 << 21


class Spots(NamedTuple):
    """Particles on a map: the gas in each, and its place and half extent."""

    cells: Cells
    place: Array
    reach: Array

    def sorted(self, order: NDArray[np.intp]) -> Spots:
        """Return them in another order."""
        return Spots(self.cells.part(order), *(a.take(order, axis=1) for a in self[1:]))

    def part(self, block: slice) -> Spots:
        """Return a run of them."""
        return Spots(self.cells.part(block), self.place[:, block], self.reach[:, block])


# From a level, a kind and particles of both, to their stencils and what each carries.
_Spread = Callable[[int, int, Spots], tuple[Stencils, Array] | None]


class Painter:
    """Adds particles of one footprint to a map."""

    def __init__(self, pyramid: Pyramid, footprint: Footprint, layout: Layout) -> None:
        self._pyramid, self._footprint, self._layout = pyramid, footprint, layout

    def kernels(self, spots: Spots) -> None:
        """Add round kernels. Their two reaches differ only if a pixel's sides do."""
        deviation = np.minimum(*spots.reach) * self._footprint.variance**0.5
        level, is_sampled = _levels(deviation, _KERNEL_CELLS), deviation >= _SAMPLED_FROM
        radius = self._narrowed(np.maximum(*spots.reach), level)
        # Sampled kernels are told apart by quarters of a cell, and others by their width.
        size = np.ceil(radius * np.where(is_sampled, 4 * self._footprint.core, 2))
        self._paint(spots, level, 2 * size + is_sampled, 2 * radius + 1, self._spread_kernels)

    def tilted_cells(self, spots: Spots) -> None:
        """Add cells that are seen off axis."""
        longest = np.maximum(*spots.reach)
        level = _levels(np.maximum(np.minimum(*spots.reach), longest / 4), _TILTED_CELLS)
        width = np.ceil(2 * np.ldexp(longest, -level)) + 1
        self._paint(spots, level, width, width, self._spread_integrated)

    def upright_cells(self, spots: Spots) -> None:
        """Add rectangles, by the exact area that each shares with each pixel."""
        low, high = _edges(spots)
        width = np.minimum(np.maximum(*(np.ceil(high) - np.floor(low))), _WIDEST_STENCIL + 1)
        level = np.zeros(width.size, np.int32)
        self._paint(spots, level, width, width, self._spread_rectangles)

    def _narrowed(self, radius: Array, level: int | NDArray[np.int32]) -> Array:
        """Return a radius in cells, less what refining the level will add to it."""
        widening = refinement_variance(level) / self._footprint.variance
        return np.sqrt(np.ldexp(radius, -level) ** 2 - widening)

    def _spread_kernels(self, level: int, kind: int, spots: Spots) -> tuple[Stencils, Array]:
        size, is_sampled = divmod(kind, 2)
        if not is_sampled:
            return self._spread_integrated(0, size + 1, spots)
        radius = self._narrowed(spots.reach, level)
        setting = (self._pyramid, self._footprint, level)
        return self._conserving(
            _stencils.sampled(*setting, spots.place, radius, size / 4), spots
        )

    def _spread_integrated(
        self, level: int, width: int, spots: Spots
    ) -> tuple[Stencils, Array]:
        stencils = _stencils.integrated(self._footprint, level, *spots[1:], width)
        if level:
            return self._conserving(stencils, spots)
        return stencils, self._layout.of_each(spots.cells)

    def _conserving(self, stencils: Stencils, spots: Spots) -> tuple[Stencils, Array]:
        scales = _stencils.conserving_scales(
            self._pyramid, self._footprint, stencils, *spots[1:]
        )
        return stencils, self._layout.of_each(spots.cells.times(scales))

    def _spread_rectangles(
        self, level: int, width: int, spots: Spots
    ) -> tuple[Stencils, Array] | None:
        edges, values = np.array(_edges(spots)), self._layout.of_each(spots.cells)
        # The cells of a grid that lie behind one another are painted once.
        first = np.flatnonzero(np.diff(edges, prepend=np.nan).any(axis=(0, 1)))
        if first.size < values.shape[1]:
            edges, values = edges[..., first], np.add.reduceat(values, first, axis=1)
        if width <= _WIDEST_STENCIL:
            return _stencils.rectangles(edges[0], edges[1], width), values
        for (low, high), own in zip(np.moveaxis(edges, -1, 0), values.T, strict=True):
            start = np.maximum(np.floor(low), 0).astype(int)
            stop = np.minimum(np.ceil(high), self._pyramid.shape) + 1
            sides = map(_stencils.overlaps, low, high, map(np.arange, start, stop))
            self._pyramid.add_patch((start[0], start[1]), np.outer(*sides), own)
        return None

    def _paint(
        self,
        spots: Spots,
        level: NDArray[np.int32],
        kinds: Array,
        width: Array,
        spread: _Spread,
    ) -> None:
        # NumPy sorts 16-bit keys in linear time.
        keys = [(x - x.min()) * (65535 / (np.ptp(x) + 1)) for x in spots.place[::-1]]
        order = np.lexsort([key.astype(np.uint16) for key in (*keys, level)])
        cost = np.maximum(width**2 / _WEIGHTS_PER_STRIP, 1 / _PARTICLES_PER_STRIP)
        level = level[order]
        strip, kind = cost[order].cumsum().astype(int) + level, kinds.astype(np.uint16)[order]
        strips = list(_runs(strip))
        for one in strips:
            by_kind = np.argsort(kind[one], kind="stable")
            order[one], kind[one] = order[one][by_kind], kind[one][by_kind]
        spots = spots.sorted(order)
        planes = self._layout.planes_reached(spots.cells)
        for one in strips:
            parts, count = [], 0
            values = np.empty((one.stop - one.start, planes.size))
            for block in _blocks(kind[one]):
                own = spots.part(one).part(block)
                if found := spread(int(level[one.start]), int(kind[one][block.start]), own):
                    parts.append(found[0])
                    values[count : count + len(found[0].weights)] = found[1][planes].T
                    count += len(found[0].weights)
            if count and planes.size:
                self._pyramid.add(parts, values[:count], planes)


def _edges(spots: Spots) -> tuple[Array, Array]:
    low, high = spots.place - spots.reach, spots.place + spots.reach
    for edge in low, high:
        # Or a cell that fills its pixels would leave a trace in those beside them.
        nearest = np.round(edge)
        np.copyto(edge, nearest, where=np.abs(edge - nearest) < ROUNDING * (spots.reach > 1e-6))
    return low, high


def _levels(size: Array, cells: float) -> NDArray[np.int32]:
    """Return the level at which a size in pixels is 1 to 2 times ``cells``, or else 0."""
    return np.maximum(np.frexp(size / cells)[1] - 1, 0)


def _runs(labels: NDArray[np.integer]) -> Iterator[slice]:
    """Yield each run of equal labels."""
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return (slice(*ends) for ends in pairwise([0, *changes.tolist(), labels.size]))


def _blocks(kinds: NDArray[np.integer]) -> Iterator[slice]:
    """Yield runs of one kind that are short enough to stay in the processor's cache."""
    for run in _runs(kinds):
        count = -(-(run.stop - run.start) // _PARTICLES_PER_BLOCK)
        ends = np.linspace(run.start, run.stop, count + 1).astype(int)
        yield from (slice(*pair) for pair in pairwise(ends.tolist()))
