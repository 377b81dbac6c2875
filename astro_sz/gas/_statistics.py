"""The sums over gas from which its statistics follow.

Sums add over cells and average over a beam; statistics do neither. So maps hold
the sums, and a statistic is computed when it is asked for.
"""

from math import comb

import numpy as np

from .._support import Array, Values
from ..engine._shared import ELECTRON_KEV

# The powers of kT and beta_par in each sum over dtau. This order is stored in files.
POWERS = (
    *((k, 0) for k in range(5)),
    *((k, 1) for k in range(4)),
    *((0, m) for m in range(2, 5)),
)
TRANSVERSE, CLIPPED, DROPPED = range(len(POWERS), len(POWERS) + 3)
N_SUMS = DROPPED + 1

# The orders in kT and beta_par of each central moment.
_CENTRAL = {
    **{f"omega{k}": (k + 1, 0) for k in (1, 2, 3)},
    **{f"sigma{k}": (k, 1) for k in (1, 2, 3)},
    **{f"kappa{k}": (0, k + 1) for k in (1, 2, 3)},
}


def sum_cells(dtau: Array, kT: Array, beta_par: Array, beta_perp2: Array) -> list[Array]:
    """Return the sums up to TRANSVERSE, over the last axis."""
    terms = {(0, 0): dtau}
    for k, m in POWERS[1:]:
        terms[k, m] = terms[k - 1, m] * kT if k else terms[0, m - 1] * beta_par
    ones = np.ones(dtau.shape[-1])
    return [term @ ones for term in (*terms.values(), dtau * beta_perp2)]


def statistic(planes: Array, name: str) -> Array:
    """Return one map. It is NaN where there is no gas to take a mean over."""

    def total(k: int, m: int) -> Array:
        return planes[POWERS.index((k, m))]

    def mean(k: int, m: int) -> Array:
        return _ratio(total(k, m), total(0, 0))

    if name in _CENTRAL:
        k, m = _CENTRAL[name]
        kT, beta = mean(1, 0), mean(0, 1)
        central = sum(
            comb(k, i) * comb(m, j) * mean(i, j) * (-kT) ** (k - i) * (-beta) ** (m - j)
            for i in range(k + 1)
            for j in range(m + 1)
        )
        return _ratio(central, kT**k)
    return {
        "tau": lambda: total(0, 0).copy(),
        "compton_y": lambda: total(1, 0) / ELECTRON_KEV,
        "kT": lambda: mean(1, 0),
        "kT_y": lambda: _ratio(total(2, 0), total(1, 0)),
        "beta_par": lambda: mean(0, 1),
        "beta_perp2": lambda: _ratio(planes[TRANSVERSE], total(0, 0)),
        "tau_clipped": lambda: planes[CLIPPED].copy(),
        "tau_dropped": lambda: planes[DROPPED].copy(),
    }[name]()


def _ratio(numerator: Values, denominator: Values) -> Array:
    return numerator / np.where(denominator == 0, np.nan, denominator)
