"""Depositing particles and cells on a map, a batch at a time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from .._support import AnyArray, Array, Mask, blocks, with_progress
from ._arrays import read
from ._audit import Audit
from ._fields import DEPTH_PER_KPC2
from ._footprints import Footprint, cell_footprint, kernel_footprint
from ._layout import Layout
from ._painting import Painter, Spots
from ._pyramid import Pyramid
from ._reducer import Checker, size_of
from ._view import ROUNDING, Images, Window, check_repeats

# The columns x, y, z and size in kpc, electrons, kT in keV, and vx, vy, vz in c. With a
# column mu_e, the electrons are a mass in atomic mass units. Points have no size.
Batch = Mapping[str, Array]

PARTICLES_PER_BATCH = 1 << 19
_MAX_SIZE_PIXELS = 1e6
_MAX_ELONGATION = 8
# Smaller particles are as good as points, and their edges would round to one number.
_MIN_REACH_PIXELS = 1e-8


@dataclass(frozen=True)
class Body:
    """What a particle's size means: a kernel's radius, or a factor on a cell's sides."""

    kernel: str | None = None
    sides: tuple[float, ...] = (1.0, 1.0, 1.0)


@dataclass(frozen=True)
class Deposit:
    """Spreads each particle over the pixels that it covers.

    A point is a square of one pixel (cloud-in-cell). What it overhangs goes to the
    edge of the map, so no optical depth is lost.
    """

    check: Checker
    window: Window
    body: Body | None

    def __post_init__(self) -> None:
        pixel = self.window.pixel
        if self.body and self.body.kernel and pixel.max() > _MAX_ELONGATION * pixel.min():
            raise ValueError(
                f"A pixel is {pixel[0]:.4g} by {pixel[1]:.4g} kpc, but for kernels its sides "
                f"may differ by a factor of {_MAX_ELONGATION} at most. Use squarer pixels."
            )

    def __call__(self, layout: Layout, batches: Iterable[Batch]) -> tuple[Array, Audit]:
        shape = self.window.shape
        pyramid = Pyramid(layout.empty_map(shape), self.window.wraps)
        audit = Audit(filled=np.zeros(shape, bool) if self.body is None else None)
        for batch in batches:
            self._add(batch, layout, pyramid, audit)
        return pyramid.collapse(), audit

    @property
    def _footprint(self) -> Footprint:
        view, body = self.window.view, self.body
        if body is None:
            return cell_footprint(view.along(2), Body().sides)
        return (
            kernel_footprint(body.kernel) if body.kernel else cell_footprint(view, body.sides)
        )

    def _add(self, batch: Batch, layout: Layout, pyramid: Pyramid, audit: Audit) -> None:
        window, footprint = self.window, self._footprint
        offsets = window.offsets([batch[name] for name in "xyz"])
        size = batch.get("size", np.zeros(offsets.shape[1]))
        known = np.isfinite(offsets[: 3 if math.isfinite(window.depth) else 2]).all(axis=0)
        sized = (size >= 0) & (size <= _MAX_SIZE_PIXELS * window.pixel.min())
        share = (known & sized).astype(float)
        if math.isfinite(window.depth):
            usable = share > 0
            share[usable] = self._within_depth(offsets[2, usable], size[usable])
        if self.body is None:
            reach = np.broadcast_to(0.5, (2, size.size))
        else:
            scale = (footprint.reach[:2] / window.pixel)[:, None]
            reach = np.maximum(scale * size, _MIN_REACH_PIXELS)
        particle, place = self._images(offsets, reach, np.flatnonzero(share))
        seen = np.zeros(size.size, bool)
        seen[particle] = True
        if audit.filled is not None:
            last = np.array(window.shape)[:, None] - 1
            ends = [np.clip(f(place - 0.5), 0, last).astype(int) for f in (np.floor, np.ceil)]
            for first, second in product(ends, ends):
                audit.filled[first[0], second[1]] = True

        with np.errstate(all="ignore"):  # the audit counts these
            dtau = batch["electrons"] * (DEPTH_PER_KPC2 / window.pixel.prod())
            dtau /= batch.get("mu_e", 1.0)
        faults = {"nan": ~known, "size": known & ~sized, "outside": (share > 0) & ~seen}
        if "mu_e" in batch:
            faults["mu_e"] = seen & ~((batch["mu_e"] > 0) & (batch["mu_e"] < np.inf))
        else:
            most = np.fmax.reduce(batch["electrons"], initial=0)
            audit.most_electrons = max(audit.most_electrons, most)
        for kind, chosen in faults.items():
            if chosen.any():
                audit.flag(kind, None, size_of(dtau[chosen]))
                audit.flag("all", None, size_of(dtau[chosen]))
        if not particle.size or audit.counts["mu_e"]:
            return

        kept = slice(None) if seen.all() else seen
        with np.errstate(invalid="ignore"):
            up, right, along = window.view.turn([batch[f"v{x}"][kept] for x in "xyz"])
        fields = [dtau[kept] * share[kept], np.array(batch["kT"][kept]), along, up, right]
        cells = self.check(fields, audit)
        if cells is None:
            return
        if particle.size > cells.dtau.size:
            cells = cells.part((np.cumsum(seen) - 1)[particle])
        painter = Painter(pyramid, footprint, layout)
        spots = Spots(cells, place, reach.take(particle, axis=1))
        if footprint.profile is not None:
            painter.kernels(spots)
        elif self.body is None or window.view.is_aligned:
            painter.upright_cells(spots)
        else:
            painter.tilted_cells(spots)

    def _images(self, offsets: Array, reach: Array, chosen: NDArray[np.intp]) -> Images:
        """Return the images that reach the map."""
        window = self.window
        # On the map a wide kernel is felt a little beyond its end, and that too must wrap.
        wraps = window.wraps[:, None] & bool(self.body and self.body.kernel)
        particle, place = window.images(offsets, reach * np.where(wraps, 1.5, 1), chosen)
        beyond = window.beyond(place) * ~wraps
        reaches: Mask
        if self.body is None:
            reaches = np.ones(particle.size, bool)
            for axis, n in enumerate(window.shape):
                if math.isinf(window.periods[axis]):
                    reaches &= beyond[axis] <= ROUNDING
                    place[axis] = np.clip(place[axis], 0.5, n - 0.5)
        elif self.body.kernel:
            reaches = np.add(*(beyond / reach.take(particle, axis=1)) ** 2) < 1
        else:
            reaches = np.logical_and(*(beyond < reach.take(particle, axis=1) - ROUNDING))
        if reaches.all():
            return Images(particle, place)
        return Images(particle[reaches], place[:, reaches])

    def _within_depth(self, distance: Array, size: Array) -> Array:
        """Return the share of each particle, and of its images, between the depth's ends."""
        footprint, half, period = self._footprint, self.window.depth / 2, self.window.periods[2]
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
        yield {name: read(values, block, scale) for (name, scale), values in pairs}
