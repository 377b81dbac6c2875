"""Checking cells, and reducing them along lines of sight a block at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._support import AnyArray, Array, blocks, choose, with_progress
from ..engine import SPEED
from ._arrays import Sliced, read
from ._audit import Audit
from ._layout import Layout
from ._statistics import Cells

_CELLS_PER_SLAB = 1 << 14
# Each read of a file has a cost of its own, so a file is read in larger pieces.
_CELLS_PER_READ = 1 << 21


class Reduction(Protocol):
    """From arrays of one shape to planes. The last axis is summed over."""

    def __call__(
        self, layout: Layout, *arrays: AnyArray, progress: bool = False
    ) -> tuple[Array, Audit]: ...


@dataclass(frozen=True)
class Checker:
    """Brings gas to its own frame and into the range of the basis, or counts its faults."""

    kT_max: float
    frame: str
    hot: str

    def __post_init__(self) -> None:
        choose("frame", self.frame, ("gas", "cmb"))
        choose("hot", self.hot, ("raise", "clip", "drop"))

    def __call__(
        self, fields: Sequence[Array], audit: Audit, copies: Array | None = None
    ) -> Cells | None:
        """Return the cells, or None if any is bad. The fields may be changed.

        They are dtau, kT in keV and beta_par, then beta_perp2 or the two transverse v/c.
        Each cell stands for so many ``copies`` in the audit.
        """
        dtau, kT, along, *rest = fields
        # Bad cells are counted below; they need not warn here as well.
        with np.errstate(invalid="ignore", over="ignore"):
            across = rest[0] if len(rest) == 1 else rest[0] ** 2 + rest[1] ** 2
            square = along * along + across
            total, hottest = dtau.sum(), kT.max()
        is_valid = (
            min(dtau.min(), kT.min(), across.min()) >= 0
            and math.isfinite(total)
            and math.isfinite(hottest)
            and square.max() <= SPEED.high**2
        )
        if not is_valid:
            finite = np.isfinite(dtau) & np.isfinite(kT) & np.isfinite(square)
            audit.hottest = max(audit.hottest, kT[finite].max(initial=0))
            faults = {
                "all": None,
                "nan": ~finite,
                "negative": finite & (dtau < 0),
                "cold": finite & (kT < 0),
                "fast": finite & ((square > SPEED.high**2) | (across < 0)),
                "hot": finite & (kT > self.kT_max),
            }
            for kind, chosen in faults.items():
                audit.flag(kind, chosen, size_of(dtau), copies)
            return None
        if self.frame == "cmb":
            dtau *= 1 - along
        audit.flag("all", None, dtau, copies)
        audit.hottest = max(audit.hottest, hottest)
        if hottest <= self.kT_max:
            return Cells(dtau, kT, along, across)
        is_hot = kT > self.kT_max
        audit.flag("hot", is_hot, dtau, copies)
        kT[is_hot] = self.kT_max
        if self.hot == "drop":
            return Cells(dtau * ~is_hot, kT, along, across, dropped=dtau * is_hot)
        return Cells(dtau, kT, along, across, clipped=dtau * is_hot)


@dataclass(frozen=True)
class Lines:
    """Sums cells over their last axis. ``scales`` gives them the units of `Checker`."""

    check: Checker
    scales: tuple[float, ...]

    def __call__(
        self, layout: Layout, *arrays: AnyArray, progress: bool = False
    ) -> tuple[Array, Audit]:
        shape = arrays[0].shape
        planes, audit = layout.empty_map(shape[:-1]), Audit()
        is_read = any(isinstance(values, Sliced) for values in arrays)
        size = _CELLS_PER_READ if is_read else _CELLS_PER_SLAB
        total = sum(1 for _ in blocks(shape, size)) if progress else 0
        for piece in with_progress(blocks(shape, size), total, progress):
            loaded, pixels = [values[piece] for values in arrays], planes[:, *piece[:-1]]
            for slab in blocks(loaded[0].shape, _CELLS_PER_SLAB):
                pairs = zip(loaded, self.scales, strict=True)
                cells = self.check([read(a, slab, scale) for a, scale in pairs], audit)
                if cells is not None:
                    layout.add_lines(cells, pixels[:, *slab[:-1]])
        return planes, audit


def size_of(dtau: Array) -> Array:
    """Return how much each cell counts toward a share of tau, even if it is a bad one."""
    return np.abs(np.where(np.isfinite(dtau), dtau, 0))
