"""Counting the cells that cannot be used, to report them all at once."""

import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from .._support import Array, Mask
from ..engine._shared import Basis, parts_of
from ..exceptions import AstroSZWarning, OutOfRangeError

_PROBLEMS = {
    "nan": "hold NaN, infinite or masked values. Mend them, or set all their values to 0",
    "negative": "have a negative density or optical depth. Mend them or set them to 0",
    "cold": "have a negative temperature. Mend them",
    "fast": "have a speed outside 0 to 0.1 c. Check the velocity's unit",
    "hot": "are hotter than the {limit:g} keV of {basis!r}, up to {hottest:.4g} keV. Check "
    "the unit, choose a basis that reaches further, or pass hot='clip' or hot='drop'",
    "outside": "lie outside the map. Enlarge it, or pass outside='drop'",
}


@dataclass
class Audit:
    """The number and optical depth of all cells, and of those with each problem."""

    counts: Counter[str] = field(default_factory=Counter)
    depths: dict[str, float] = field(default_factory=dict)
    hottest: float = 0.0

    def record(self, kind: str, count: int, depth: float) -> None:
        """Add cells to one kind."""
        self.counts[kind] += count
        self.depths[kind] = self.depths.get(kind, 0.0) + float(depth)

    def flag(self, kind: str, cells: Mask, weight: Array) -> None:
        """Add the chosen cells to one kind."""
        self.record(kind, int(np.count_nonzero(cells)), weight[cells].sum())

    def merge(self, other: "Audit") -> None:
        """Add the cells of another audit."""
        for kind, count in other.counts.items():
            self.record(kind, count, other.depths[kind])
        self.hottest = max(self.hottest, other.hottest)

    def report(self, basis: Basis, allowed: dict[str, str]) -> None:
        """Raise for every problem, but only warn of those ``allowed`` "clip" or "drop"."""
        found = [kind for kind in _PROBLEMS if self.counts[kind]]
        details = {"basis": basis, "limit": basis.kT_max, "hottest": self.hottest}
        errors = [
            f"{self._share(kind)} {_PROBLEMS[kind].format(**details)}."
            for kind in found
            if allowed.get(kind, "raise") == "raise"
        ]
        if errors:
            raise OutOfRangeError(" ".join(errors))
        for kind in found:
            where = f"above {basis.kT_max:g} keV" if kind == "hot" else "outside the map"
            action = "clipped" if allowed[kind] == "clip" else "dropped"
            warnings.warn(
                f"{self._share(kind)} were {where} and have been {action}.",
                AstroSZWarning,
                stacklevel=6,
            )
        parts_of(basis).warn_if_unreliable(self.hottest)

    def _share(self, kind: str) -> str:
        share = f"{100 * self.depths[kind] / (self.depths['all'] or 1.0):.3g}%"
        if kind == "nan" and not self.depths[kind]:
            share = "an unknown share"  # their density itself may be what is missing
        return f"{self.counts[kind]} of {self.counts['all']} cells, with {share} of tau,"
