"""The sums over gas from which its statistics follow.

Sums add over cells and average over a beam; statistics do neither. So maps hold
the sums, and a statistic is computed when it is asked for.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import numpy as np

from .._support import Array, Values
from ..engine import ELECTRON_KEV

# The powers of kT and beta_par in each sum over dtau. This order is stored in files.
POWERS = (
    *((k, 0) for k in range(5)),
    *((k, 1) for k in range(4)),
    *((0, m) for m in range(2, 5)),
)
TRANSVERSE, CLIPPED, DROPPED = range(len(POWERS), len(POWERS) + 3)
N_SUMS = DROPPED + 1

# The sum that a statistic is, or the two whose ratio it is.
_TAU, _PRESSURE = POWERS.index((0, 0)), POWERS.index((1, 0))
_SIMPLE: dict[str, tuple[int, ...]] = {
    "tau": (_TAU,),
    "compton_y": (_PRESSURE,),
    "kT": (_PRESSURE, _TAU),
    "kT_y": (POWERS.index((2, 0)), _PRESSURE),
    "beta_par": (POWERS.index((0, 1)), _TAU),
    "beta_perp2": (TRANSVERSE, _TAU),
    "tau_clipped": (CLIPPED,),
    "tau_dropped": (DROPPED,),
}
# The orders in kT and beta_par of each central moment.
_CENTRAL = {
    **{f"omega{k}": (k + 1, 0) for k in (1, 2, 3)},
    **{f"sigma{k}": (k, 1) for k in (1, 2, 3)},
    **{f"kappa{k}": (0, k + 1) for k in (1, 2, 3)},
}


class Cells(NamedTuple):
    """Checked gas, in keV and v/c. The last two are None where none was too hot."""

    dtau: Array
    kT: Array
    beta_par: Array
    beta_perp2: Array
    clipped: Array | None = None
    dropped: Array | None = None

    def part(self, index: Values) -> Cells:
        """Return some of the cells."""
        return Cells._make(None if values is None else values[index] for values in self)

    def times(self, factors: Array) -> Cells:
        """Return the same gas with so many times the optical depth."""
        hot = (
            None if dtau is None else dtau * factors for dtau in (self.clipped, self.dropped)
        )
        return Cells(self.dtau * factors, self.kT, self.beta_par, self.beta_perp2, *hot)


def terms(cells: Cells, sums: Sequence[int]) -> list[Array | None]:
    """Return what each cell adds to the chosen sums, or None for nothing."""
    powers = {(0, 0): cells.dtau}
    for k, m in POWERS[1 : max(sums, default=0) + 1]:
        powers[k, m] = powers[k - 1, m] * cells.kT if k else powers[0, m - 1] * cells.beta_par
    found: dict[int, Array | None] = dict(enumerate(powers.values()))
    found |= {CLIPPED: cells.clipped, DROPPED: cells.dropped}
    if TRANSVERSE in sums:
        found[TRANSVERSE] = cells.dtau * cells.beta_perp2
    return [found[index] for index in sums]


def sums_behind(name: str) -> tuple[int, ...]:
    """Return the sums that a statistic needs."""
    if name not in _CENTRAL:
        return _SIMPLE[name]
    k, m = _CENTRAL[name]
    return tuple(i for i, power in enumerate(POWERS) if power[0] <= k and power[1] <= m)


def statistic(planes: Array, name: str, sums: Sequence[int] = range(N_SUMS)) -> Array:
    """Return one map from the planes of ``sums``. It is NaN where there is no gas."""

    def total(k: int, m: int) -> Array:
        return planes[sums.index(POWERS.index((k, m)))]

    def mean(k: int, m: int) -> Array:
        return _ratio(total(k, m), total(0, 0))

    if name in _SIMPLE:
        first, *divisor = (planes[sums.index(index)] for index in _SIMPLE[name])
        if divisor:
            return _ratio(first, divisor[0])
        return first / (ELECTRON_KEV if name == "compton_y" else 1.0)
    k, m = _CENTRAL[name]
    kT, beta = mean(1, 0) if k else 1.0, mean(0, 1) if m else 0.0
    central = sum(
        comb(k, i) * comb(m, j) * mean(i, j) * (-kT) ** (k - i) * (-beta) ** (m - j)
        for i in range(k + 1)
        for j in range(m + 1)
    )
    return _ratio(central, kT**k)


def _ratio(numerator: Values, denominator: Values) -> Array:
    return numerator / np.where(denominator == 0, np.nan, denominator)
