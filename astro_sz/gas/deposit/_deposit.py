"""Depositing particles and cells on a map, a batch at a time.

`Deposit` places and checks a batch, and `Painter` spreads it over the pixels. It sorts the
particles into strips of one level of the pyramid, and within a strip into kinds that share
a stencil, so that a strip is one sparse product. Places and reaches are in pixels, with
rows first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support import AnyArray, Array, Mask, blocks, with_progress
from .._arrays import read_block
from .._audit import Audit, CellChecker, countable_depth
from .._layout import DEPTH_PER_KPC2, Cells, Layout
from ._footprints import Footprint, cell_footprint, kernel_footprint
from ._pyramid import (
    Pyramid,
    Stencils,
    conserving_scales,
    integrated_stencils,
    overlaps,
    rectangle_stencils,
    refinement_variance,
    sampled_stencils,
)
from ._view import ROUNDING, MapRegion, PeriodicImages, check_repeats

# The columns x, y, z and size in kpc, electrons, kT in keV, and vx, vy, vz in c. With a
# column mu_e, the electrons are a mass in atomic mass units. Points have no size.
Batch = Mapping[str, Array]

PARTICLES_PER_BATCH = 1 << 19
_MAX_SIZE_PIXELS = 1e6
_MAX_ELONGATION = 8
# Smaller particles are as good as points, and their edges would round to one number.
_MIN_REACH_PIXELS = 1e-8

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


@dataclass(frozen=True)
class ParticleShape:
    """What a particle's size means: a kernel's radius, or a factor on a cell's sides."""

    kernel: str | None = None
    sides: tuple[float, ...] = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Deposit:
    """Spreads each particle over the pixels that it covers.

    A point is a square of one pixel (cloud-in-cell). What it overhangs goes to the
    edge of the map, so no optical depth is lost.
    """

    check: CellChecker
    region: MapRegion
    body: ParticleShape | None

    def __post_init__(self) -> None:
        pixel = self.region.pixel
        if self.body and self.body.kernel and pixel.max() > _MAX_ELONGATION * pixel.min():
            raise ValueError(
                f"A pixel is {pixel[0]:.4g} by {pixel[1]:.4g} kpc, but for kernels its sides "
                f"may differ by a factor of {_MAX_ELONGATION} at most. Use squarer pixels."
            )

    def __call__(self, layout: Layout, batches: Iterable[Batch]) -> tuple[Array, Audit]:
        shape = self.region.shape
        pyramid = Pyramid(layout.empty_map(shape), self.region.wraps)
        audit = Audit(filled=np.zeros(shape, bool) if self.body is None else None)
        for batch in batches:
            self._add(batch, layout, pyramid, audit)
        return pyramid.collapse(), audit

    @property
    def _footprint(self) -> Footprint:
        view, body = self.region.view, self.body
        if body is None:
            return cell_footprint(view.along(2), ParticleShape().sides)
        return (
            kernel_footprint(body.kernel) if body.kernel else cell_footprint(view, body.sides)
        )

    def _add(self, batch: Batch, layout: Layout, pyramid: Pyramid, audit: Audit) -> None:
        """Place one batch, check the particles that reach the map, and paint them."""
        region, footprint = self.region, self._footprint
        position = [batch[name] for name in "xyz"]
        if np.isfinite(region.box).any():
            bounds = [[end.reduce(x) for x in position] for end in (np.fmin, np.fmax)]
            with np.errstate(invalid="ignore"):  # infinite positions are counted below
                audit.include(bounds / region.box)
        offsets = region.offsets(position)
        size = batch.get("size", np.zeros(offsets.shape[1]))
        # Without a depth, the position along the line of sight is never needed.
        known = np.isfinite(offsets[: 3 if math.isfinite(region.depth) else 2]).all(axis=0)
        sized = (size >= 0) & (size <= _MAX_SIZE_PIXELS * region.pixel.min())
        share = (known & sized).astype(float)
        if math.isfinite(region.depth):
            usable = share > 0
            share[usable] = self._within_depth(offsets[2, usable], size[usable])
        if self.body is None:
            reach = np.broadcast_to(0.5, (2, size.size))
        else:
            scale = (footprint.reach[:2] / region.pixel)[:, None]
            reach = np.maximum(scale * size, _MIN_REACH_PIXELS)
        particle, place = self._images(offsets, reach, np.flatnonzero(share))
        seen = np.zeros(size.size, bool)
        seen[particle] = True
        # Points are asked afterward whether they left holes.
        if audit.filled is not None:
            last = np.array(region.shape)[:, None] - 1
            ends = [np.clip(f(place - 0.5), 0, last).astype(int) for f in (np.floor, np.ceil)]
            for first, second in product(ends, ends):
                audit.filled[first[0], second[1]] = True

        with np.errstate(all="ignore"):  # the audit counts these
            dtau = batch["electrons"] * (DEPTH_PER_KPC2 / region.pixel.prod())
            dtau /= batch.get("mu_e", 1.0)
        faults = {"nan": ~known, "size": known & ~sized, "outside": (share > 0) & ~seen}
        if "mu_e" in batch:
            faults["mu_e"] = seen & ~((batch["mu_e"] > 0) & (batch["mu_e"] < np.inf))
        else:
            most = np.fmax.reduce(batch["electrons"], initial=0)
            audit.most_electrons = max(audit.most_electrons, most)
        for kind, chosen in faults.items():
            if chosen.any():
                audit.flag(kind, None, countable_depth(dtau[chosen]))
                audit.flag("all", None, countable_depth(dtau[chosen]))
        if not particle.size or audit.counts["mu_e"]:
            return

        # Gas that misses the map is not checked, so a cut-out may pass where the box fails.
        kept = slice(None) if seen.all() else seen
        with np.errstate(invalid="ignore"):
            up, right, along = region.view.turn([batch[f"v{x}"][kept] for x in "xyz"])
        fields = [dtau[kept] * share[kept], np.array(batch["kT"][kept]), along, up, right]
        cells = self.check(fields, audit)
        if cells is None:
            return
        # Near the edge of a periodic box, one particle has several images.
        if particle.size > cells.dtau.size:
            cells = cells.part((np.cumsum(seen) - 1)[particle])
        painter = Painter(pyramid, footprint, layout)
        placed = PlacedParticles(cells, place, reach.take(particle, axis=1))
        if footprint.profile is not None:
            painter.kernels(placed)
        elif self.body is None or region.view.is_aligned:
            painter.upright_cells(placed)
        else:
            painter.tilted_cells(placed)

    def _images(self, offsets: Array, reach: Array, chosen: NDArray[np.intp]) -> PeriodicImages:
        """Return the images that reach the map."""
        region = self.region
        # On the map a wide kernel is felt a little beyond its end, and that too must wrap.
        wraps = region.wraps[:, None] & bool(self.body and self.body.kernel)
        particle, place = region.images(offsets, reach * np.where(wraps, 1.5, 1), chosen)
        beyond = region.beyond(place) * ~wraps
        reaches: Mask
        if self.body is None:
            reaches = np.ones(particle.size, bool)
            for axis, n in enumerate(region.shape):
                if math.isinf(region.periods[axis]):
                    reaches &= beyond[axis] <= ROUNDING
                    place[axis] = np.clip(place[axis], 0.5, n - 0.5)
        elif self.body.kernel:
            reaches = np.add(*(beyond / reach.take(particle, axis=1)) ** 2) < 1
        else:
            reaches = np.logical_and(*(beyond < reach.take(particle, axis=1) - ROUNDING))
        if reaches.all():
            return PeriodicImages(particle, place)
        return PeriodicImages(particle[reaches], place[:, reaches])

    def _within_depth(self, distance: Array, size: Array) -> Array:
        """Return the share of each particle, and of its images, between the depth's ends."""
        footprint, half, period = self._footprint, self.region.depth / 2, self.region.periods[2]
        reach = np.maximum(size * footprint.reach[2], 1e-100)
        shifts = np.zeros(1)
        if math.isfinite(period):
            count = math.ceil((half + reach.max(initial=0)) / period - 0.5)
            check_repeats(2 * count + 1)
            shifts = np.arange(-count, count + 1) * period
        share = np.zeros(distance.size)
        for shift in shifts:
            ends = (np.array([[-half], [half]]) - shift - distance) / reach
            far, near = footprint.behind(ends)
            share += near - far
        # A cell that only touches the slab must not count as inside it.
        return np.where(share > ROUNDING * np.minimum(half / reach, 1), share, 0)


@dataclass(frozen=True)
class DepositColumns:
    """A deposit as the reduction of arrays, which ``scales`` names and converts."""

    deposit: Deposit
    scales: Mapping[str, float]

    def __call__(
        self, layout: Layout, *arrays: AnyArray, progress: bool = False
    ) -> tuple[Array, Audit]:
        total = math.ceil(arrays[0].shape[0] / PARTICLES_PER_BATCH)
        each = batches(self.scales, *arrays)
        return self.deposit(layout, with_progress(each, total, progress))


def batches(scales: Mapping[str, float], *arrays: AnyArray) -> Iterator[Batch]:
    """Yield long columns a batch at a time, times their scales and under their names."""
    for block in blocks(arrays[0].shape, PARTICLES_PER_BATCH):
        pairs = zip(scales.items(), arrays, strict=True)
        yield {name: read_block(values, block, scale) for (name, scale), values in pairs}


class PlacedParticles(NamedTuple):
    """Particles on a map: the gas in each, and its place and half extent."""

    cells: Cells
    place: Array
    reach: Array

    def sorted(self, order: NDArray[np.intp]) -> PlacedParticles:
        """Return them in another order."""
        return PlacedParticles(
            self.cells.part(order), *(a.take(order, axis=1) for a in self[1:])
        )

    def part(self, block: slice) -> PlacedParticles:
        """Return a run of them."""
        return PlacedParticles(
            self.cells.part(block), self.place[:, block], self.reach[:, block]
        )


# From a level, a kind and particles of both, to their stencils and what each carries.
_Spread = Callable[[int, int, PlacedParticles], tuple[Stencils, Array] | None]


class Painter:
    """Adds particles of one footprint to a map."""

    def __init__(self, pyramid: Pyramid, footprint: Footprint, layout: Layout) -> None:
        self._pyramid, self._footprint, self._layout = pyramid, footprint, layout

    def kernels(self, placed: PlacedParticles) -> None:
        """Add round kernels. Their two reaches differ only if a pixel's sides do."""
        deviation = np.minimum(*placed.reach) * self._footprint.variance**0.5
        level, is_sampled = _levels(deviation, _KERNEL_CELLS), deviation >= _SAMPLED_FROM
        radius = self._narrowed(np.maximum(*placed.reach), level)
        # Sampled kernels are told apart by quarters of a cell, and others by their width.
        size = np.ceil(radius * np.where(is_sampled, 4 * self._footprint.core, 2))
        self._paint(placed, level, 2 * size + is_sampled, 2 * radius + 1, self._spread_kernels)

    def tilted_cells(self, placed: PlacedParticles) -> None:
        """Add cells that are seen off axis."""
        longest = np.maximum(*placed.reach)
        level = _levels(np.maximum(np.minimum(*placed.reach), longest / 4), _TILTED_CELLS)
        width = np.ceil(2 * np.ldexp(longest, -level)) + 1
        self._paint(placed, level, width, width, self._spread_integrated)

    def upright_cells(self, placed: PlacedParticles) -> None:
        """Add rectangles, by the exact area that each shares with each pixel."""
        low, high = _edges(placed)
        width = np.minimum(np.maximum(*(np.ceil(high) - np.floor(low))), _WIDEST_STENCIL + 1)
        level = np.zeros(width.size, np.int32)
        self._paint(placed, level, width, width, self._spread_rectangles)

    def _narrowed(self, radius: Array, level: int | NDArray[np.int32]) -> Array:
        """Return a radius in cells, less what refining the level will add to it."""
        widening = refinement_variance(level) / self._footprint.variance
        return np.sqrt(np.ldexp(radius, -level) ** 2 - widening)

    def _spread_kernels(
        self, level: int, kind: int, placed: PlacedParticles
    ) -> tuple[Stencils, Array]:
        size, is_sampled = divmod(kind, 2)
        if not is_sampled:
            return self._spread_integrated(0, size + 1, placed)
        radius = self._narrowed(placed.reach, level)
        setting = (self._pyramid, self._footprint, level)
        return self._conserving(
            sampled_stencils(*setting, placed.place, radius, size / 4), placed
        )

    def _spread_integrated(
        self, level: int, width: int, placed: PlacedParticles
    ) -> tuple[Stencils, Array]:
        stencils = integrated_stencils(self._footprint, level, *placed[1:], width)
        if level:
            return self._conserving(stencils, placed)
        return stencils, self._layout.of_each(placed.cells)

    def _conserving(
        self, stencils: Stencils, placed: PlacedParticles
    ) -> tuple[Stencils, Array]:
        scales = conserving_scales(self._pyramid, self._footprint, stencils, *placed[1:])
        return stencils, self._layout.of_each(placed.cells.times(scales))

    def _spread_rectangles(
        self, level: int, width: int, placed: PlacedParticles
    ) -> tuple[Stencils, Array] | None:
        edges, values = np.array(_edges(placed)), self._layout.of_each(placed.cells)
        # The cells of a grid that lie behind one another are painted once.
        first = np.flatnonzero(np.diff(edges, prepend=np.nan).any(axis=(0, 1)))
        if first.size < values.shape[1]:
            edges, values = edges[..., first], np.add.reduceat(values, first, axis=1)
        if width <= _WIDEST_STENCIL:
            return rectangle_stencils(edges[0], edges[1], width), values
        for (low, high), own in zip(np.moveaxis(edges, -1, 0), values.T, strict=True):
            start = np.maximum(np.floor(low), 0).astype(int)
            stop = np.minimum(np.ceil(high), self._pyramid.shape) + 1
            sides = map(overlaps, low, high, map(np.arange, start, stop))
            self._pyramid.add_patch((start[0], start[1]), np.outer(*sides), own)
        return None

    def _paint(
        self,
        placed: PlacedParticles,
        level: NDArray[np.int32],
        kinds: Array,
        width: Array,
        spread: _Spread,
    ) -> None:
        """Add particles whose stencils are about ``width`` cells wide, strip by strip."""
        # NumPy sorts 16-bit keys in linear time.
        keys = [(x - x.min()) * (65535 / (np.ptp(x) + 1)) for x in placed.place[::-1]]
        order = np.lexsort([key.astype(np.uint16) for key in (*keys, level)])
        # A strip ends when it has too many weights or particles, or at a new level.
        cost = np.maximum(width**2 / _WEIGHTS_PER_STRIP, 1 / _PARTICLES_PER_STRIP)
        level = level[order]
        strip, kind = cost[order].cumsum().astype(int) + level, kinds.astype(np.uint16)[order]
        strips = list(_runs(strip))
        for one in strips:
            by_kind = np.argsort(kind[one], kind="stable")
            order[one], kind[one] = order[one][by_kind], kind[one][by_kind]
        placed = placed.sorted(order)
        planes = self._layout.planes_reached(placed.cells)
        for one in strips:
            parts, count = [], 0
            values = np.empty((one.stop - one.start, planes.size))
            for block in _blocks(kind[one]):
                own = placed.part(one).part(block)
                if found := spread(int(level[one.start]), int(kind[one][block.start]), own):
                    parts.append(found[0])
                    values[count : count + len(found[0].weights)] = found[1][planes].T
                    count += len(found[0].weights)
            if count and planes.size:
                self._pyramid.add(parts, values[:count], planes)


def _edges(placed: PlacedParticles) -> tuple[Array, Array]:
    low, high = placed.place - placed.reach, placed.place + placed.reach
    for edge in low, high:
        # Or a cell that fills its pixels would leave a trace in those beside them.
        nearest = np.round(edge)
        np.copyto(
            edge, nearest, where=np.abs(edge - nearest) < ROUNDING * (placed.reach > 1e-6)
        )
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
