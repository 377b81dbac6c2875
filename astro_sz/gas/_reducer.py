"""Reducing cells to maps, a block at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import Array, blocks, choose, with_progress
from ..engine._shared import CELLS_PER_BLOCK, SPEED, Basis, parts_of
from ..units import unmasked
from . import _statistics
from ._audit import Audit
from ._statistics import CLIPPED, DROPPED, N_SUMS

MAX_PIXELS = 4096 * 4096
_CELLS_PER_SLAB = 1 << 14


@dataclass(frozen=True)
class Reducer:
    """Turns fields into the planes of a map: the sums, then the basis's moments.

    The fields are column density, temperature and velocity along the line of
    sight, then either beta_perp2 or the two transverse velocities. ``scales``
    turns them into optical depth, keV and v/c.
    """

    basis: Basis
    frame: str
    hot: str
    scales: tuple[float, ...]

    def __post_init__(self) -> None:
        if not isinstance(self.basis, Basis):
            raise TypeError(f"basis must be a basis of astro_sz.engine, not {self.basis!r}.")
        choose("frame", self.frame, ("gas", "cmb"))
        choose("hot", self.hot, ("raise", "clip", "drop"))

    @property
    def n_planes(self) -> int:
        """The number of values that each pixel holds."""
        return N_SUMS + self.basis.n_moments

    def empty_map(self, shape: tuple[int, ...]) -> Array:
        """Return planes of zeros."""
        check_size(shape, self.n_planes)
        return np.zeros((self.n_planes, *shape))

    def lines(self, *fields: Any, progress: bool = False) -> tuple[Array, Audit]:
        """Sum fields of one shape over their last axis."""
        shape = fields[0].shape
        planes, audit = self.empty_map(shape[:-1]), Audit()
        n_slabs = sum(1 for _ in blocks(shape, _CELLS_PER_SLAB)) if progress else 0
        for slab in with_progress(blocks(shape, _CELLS_PER_SLAB), n_slabs, progress):
            self._add_slab([field[slab] for field in fields], planes[:, *slab[:-1]], audit)
        return planes, audit

    def _add_slab(self, raw: Sequence[Array], planes: Array, audit: Audit) -> None:
        # Bad cells are counted below; they need not warn here as well.
        with np.errstate(invalid="ignore", over="ignore"):
            dtau, kT, along, *rest = (
                np.multiply(unmasked(field), scale, dtype=float, order="C")
                for field, scale in zip(raw, self.scales, strict=True)
            )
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
            self._count_bad_cells(dtau, kT, across, square, audit)
            return
        if self.frame == "cmb":
            dtau *= 1 - along
            total = dtau.sum()
        audit.record("all", dtau.size, total)
        audit.hottest = max(audit.hottest, hottest)
        if hottest > self.basis.kT_max:
            is_hot = kT > self.basis.kT_max
            audit.flag("hot", is_hot, dtau)
            planes[DROPPED if self.hot == "drop" else CLIPPED] += (dtau * is_hot).sum(-1)
            kT[is_hot] = self.basis.kT_max
            if self.hot == "drop":
                dtau[is_hot] = 0
        cells = (dtau, kT, along, across)
        planes[:CLIPPED] += _statistics.sum_cells(*cells)
        sum_moments = parts_of(self.basis).sum_cells
        for block in blocks(dtau.shape, CELLS_PER_BLOCK):
            planes[N_SUMS:, *block[:-1]] += sum_moments(*(a[block] for a in cells))

    def _count_bad_cells(
        self, dtau: Array, kT: Array, across: Array, square: Array, audit: Audit
    ) -> None:
        weight = np.abs(np.where(np.isfinite(dtau), dtau, 0))
        finite = np.isfinite(dtau) & np.isfinite(kT) & np.isfinite(square)
        audit.record("all", dtau.size, weight.sum())
        audit.hottest = max(audit.hottest, kT[finite].max(initial=0))
        audit.flag("nan", ~finite, weight)
        audit.flag("negative", finite & (dtau < 0), weight)
        audit.flag("cold", finite & (kT < 0), weight)
        audit.flag("fast", finite & ((square > SPEED.high**2) | (across < 0)), weight)
        audit.flag("hot", finite & (kT > self.basis.kT_max), weight)


def check_size(shape: tuple[int, ...], n_planes: int) -> None:
    """Refuse a map that is too large to hold."""
    if math.prod(shape) > MAX_PIXELS:
        raise ValueError(
            f"A map of shape {shape} needs {8e-9 * n_planes * math.prod(shape):.3g} GB, "
            "and the limit is 4096 x 4096 pixels. Use larger pixels, or work in tiles."
        )
