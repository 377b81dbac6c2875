"""Checking cells, and counting those that cannot be used, to report them all at once."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from astropy import units as u

from .._support import Array, Mask, choose, warn
from ..engine import SPEED_RANGE, Basis, parts_of
from ..exceptions import OutOfRangeError
from ._layout import Cells

_PROBLEMS = {
    "nan": "hold NaN, infinite or masked values. Mend them, or set all their values to 0",
    "negative": "have a negative density or optical depth. Mend them or set them to 0",
    "cold": "have a negative temperature. Mend them",
    "fast": "have a speed outside 0 to 0.1 c. Check the velocity's unit",
    "hot": "are hotter than the {limit:g} keV of {basis!r}, up to {hottest:.4g} keV. Check "
    "the unit, choose a basis that reaches further, or pass hot='clip' or hot='drop'",
    "size": "have a size that is negative, NaN or above 1e6 pixels. Check its unit",
    "mu_e": "have a mu_e that is not above 0 and finite. It is about 1.14",
    "outside": "lie outside the map. Enlarge it, or pass outside='drop'",
}
# The electrons of 1e-7 solar masses. In grams, it is a hundred of the largest clusters.
_FEWEST_ELECTRONS = 1e50
# Gas of so few electrons is taken at its word if its pixels give it this optical depth.
_VISIBLE_DEPTH = 1e-12
# Positions that were never wrapped may span a few boxes. More is a mistake in a unit.
_MOST_BOXES = 10


@dataclass
class Audit:
    """The number and optical depth of all cells, and of those with each problem."""

    counts: Counter[str] = field(default_factory=Counter)
    depths: dict[str, float] = field(default_factory=dict)
    hottest: float = 0.0
    # The largest count of electrons in a particle, where counts were given.
    most_electrons: float = 0.0
    # The pixels that particles without a size have reached.
    filled: Mask | None = None
    # The least and the greatest x, y and z of particles, in periods of their box.
    bounds: Array | None = None

    @property
    def has_faults(self) -> bool:
        """Whether any cell has a problem."""
        return any(self.counts[kind] for kind in _PROBLEMS)

    def record(self, kind: str, count: int, depth: float) -> None:
        """Add cells to one kind."""
        self.counts[kind] += count
        self.depths[kind] = self.depths.get(kind, 0.0) + float(depth)

    def flag(
        self, kind: str, chosen: Mask | None, dtau: Array, copies: Array | None = None
    ) -> None:
        """Add the chosen cells, or all, to one kind. Each stands for so many ``copies``."""
        index = ... if chosen is None else chosen
        if copies is None:
            self.record(kind, dtau[index].size, dtau[index].sum())
        else:
            each = np.broadcast_to(copies, dtau.shape)[index]
            # A line that is only part of a pixel's mean must still be counted.
            self.record(kind, math.ceil(each.sum()), (each * dtau[index]).sum())

    def include(self, bounds: Array) -> None:
        """Widen the bounds to hold these."""
        both = bounds if self.bounds is None else np.vstack([self.bounds, bounds])
        self.bounds = np.array([np.fmin.reduce(both), np.fmax.reduce(both)])

    def warn_of_folding(self, most_boxes: float, remedy: str) -> None:
        """Warn, once, if the particles span more than so many periodic boxes."""
        if self.bounds is None:
            return
        spans, self.bounds = np.nan_to_num(self.bounds[1] - self.bounds[0]), None
        if spans.max() > most_boxes:
            warn(
                f"The particles span {spans.max():.3g} times the periodic box along "
                f"{'xyz'[spans.argmax()]}, and have been folded into it. {remedy}"
            )

    def __add__(self, other: Audit) -> Audit:
        total = Audit(
            hottest=max(self.hottest, other.hottest),
            most_electrons=max(self.most_electrons, other.most_electrons),
        )
        for audit in (self, other):
            for kind, count in audit.counts.items():
                total.record(kind, count, audit.depths[kind])
            if audit.filled is not None:
                total.filled = audit.filled | (False if total.filled is None else total.filled)
            if audit.bounds is not None:
                total.include(audit.bounds)
        return total

    def report(self, basis: Basis, allowed: Mapping[str, str]) -> None:
        """Raise for every problem, but only warn of those ``allowed`` "clip" or "drop"."""
        found = [k for k in _PROBLEMS if self.counts[k] and allowed.get(k) != "ignore"]
        details = {"basis": basis, "limit": basis.kT_max, "hottest": self.hottest}
        errors = [
            f"{self._share(kind)} {_PROBLEMS[kind].format(**details)}."
            for kind in found
            if allowed.get(kind, "raise") == "raise"
        ]
        if errors:
            raise OutOfRangeError(" ".join(errors))
        self._check_counts()
        for kind in found:
            where = f"above {basis.kT_max:g} keV" if kind == "hot" else "outside the map"
            action = "clipped" if allowed[kind] == "clip" else "dropped"
            warn(f"{self._share(kind)} were {where} and have been {action}.")
        self._warn_of_holes()
        self.warn_of_folding(_MOST_BOXES, "Check the units of position and box_size.")
        parts_of(basis).warn_if_unreliable(self.hottest)

    def _check_counts(self) -> None:
        """Refuse bare masses, which would pass for counts of electrons and give no signal."""
        is_few = 0 < self.most_electrons < _FEWEST_ELECTRONS
        if is_few and self.depths["all"] < _VISIBLE_DEPTH * self.counts["all"]:
            raise u.UnitsError(
                f"electrons is at most {self.most_electrons:.3g}, but a solar mass of gas has "
                "1e57 electrons. If these are masses, give them their unit and pass mu_e."
            )

    def _warn_of_holes(self) -> None:
        """Warn if points leave most of the rectangle that they span empty."""
        if self.filled is None or not self.filled.any():
            return
        rows, columns = (np.flatnonzero(self.filled.any(axis)) for axis in (1, 0))
        empty = 1 - self.filled[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].mean()
        if empty > 0.5:
            warn(
                f"The map is mostly holes: {empty:.1%} of the pixels among the particles are "
                "empty. Pass smoothing_length= or cell_size=, or use larger pixels."
            )

    def _share(self, kind: str) -> str:
        share = f"{100 * self.depths[kind] / (self.depths['all'] or 1.0):.3g}%"
        if kind == "nan" and not self.depths[kind]:
            share = "an unknown share"  # their density itself may be what is missing
        return f"{self.counts[kind]} of {self.counts['all']} cells, with {share} of tau,"


@dataclass(frozen=True)
class CellChecker:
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
        # Nearly all blocks are sound, and these few reductions show that without any mask.
        is_valid = (
            min(dtau.min(), kT.min(), across.min()) >= 0
            and math.isfinite(total)
            and math.isfinite(hottest)
            and square.max() <= SPEED_RANGE.high**2
        )
        if not is_valid:
            finite = np.isfinite(dtau) & np.isfinite(kT) & np.isfinite(square)
            audit.hottest = max(audit.hottest, kT[finite].max(initial=0))
            faults = {
                "all": None,
                "nan": ~finite,
                "negative": finite & (dtau < 0),
                "cold": finite & (kT < 0),
                "fast": finite & ((square > SPEED_RANGE.high**2) | (across < 0)),
                "hot": finite & (kT > self.kT_max),
            }
            for kind, chosen in faults.items():
                audit.flag(kind, chosen, countable_depth(dtau), copies)
            return None
        if self.frame == "cmb":
            # Photons overtake approaching gas more slowly, so they meet fewer of its electrons.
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


def countable_depth(dtau: Array) -> Array:
    """Return how much each cell counts toward a share of tau, even if it is a bad one."""
    return np.abs(np.where(np.isfinite(dtau), dtau, 0))
