"""The default basis: one Chebyshev series over all temperatures."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._support import Array, Values
from ..exceptions import OutOfRangeError
from . import _table
from ._basis import Basis, checked_count
from ._domain import ELECTRON_KEV, KT_MAX, as_values

# Stored moments depend on this scale: changing it needs a new file format.
KT_SCALE = 15.0


class ChebyshevBasis(Basis):
    """Weights T_k(u), with u linear in ln(1 + kT / 15 keV); times theta for Y.

    One series covers every temperature from 0 to ``kT_max``, so there are no
    seams. The defaults are good to 1e-9 of the spectrum's peak.

    Parameters
    ----------
    n_terms : int
        The number of weights, from 2 to 36. There are four moments for each.
    kT_max : float
        The hottest gas, in keV, at most 200. A lower one needs fewer terms.

    Examples
    --------
    >>> from astro_sz.engine import ChebyshevBasis
    >>> basis = ChebyshevBasis(12, 75)
    >>> two_cells = basis.moments([0.008, 0.002], [5.0, 25.0])
    >>> print(f"{basis.matrix(7.0) @ two_cells:.4e}")
    2.8764e-06
    """

    def __init__(self, n_terms: int = 24, kT_max: float = KT_MAX) -> None:
        self._n_weights = checked_count("n_terms", n_terms, 2, _table.N_TEMPERATURES)
        self._kT_max = float(as_values("kT_max", kT_max))
        if not 0 < self._kT_max <= KT_MAX:
            raise OutOfRangeError(
                f"kT_max = {kT_max} keV must be above 0 and at most {KT_MAX:g} keV."
            )
        # du / dln(1 + kT/KT_SCALE)
        self._stretch = 2 / math.log1p(self._kT_max / KT_SCALE)
        self._orders = np.arange(float(n_terms))

    @property
    def n_terms(self) -> int:
        """The number of weights."""
        return self._n_weights

    @property
    def _arguments(self) -> dict[str, Any]:
        return {"n_terms": self.n_terms, "kT_max": self.kT_max}

    @property
    def _coefficients(self) -> Array:
        return _expand_table(self._n_weights, self._kT_max)

    def _weights(self, kT: Values) -> Array:
        # Rounding can put u just above 1 at kT_max.
        if isinstance(kT, float):
            u = min(self._stretch * math.log1p(kT / KT_SCALE) - 1, 1.0)
            return np.cos(self._orders * math.acos(u))
        u = np.minimum(self._stretch * np.log1p(kT * (1 / KT_SCALE)) - 1, 1.0)
        return _table.chebyshev_polynomials(u, self._n_weights)

    def _thermal_factor(self, kT: Array) -> Values:
        return kT * (1 / ELECTRON_KEV)

    def _matrix(self, x: Array) -> Array:
        return _table.interpolate(self._coefficients, x, intensity=False)


@lru_cache(maxsize=8)
def _expand_table(n_terms: int, kT_max: float) -> Array:
    """Return the table in a basis's own series, with the four spectra side by side."""
    u = chebyshev.chebpts2(_table.N_TEMPERATURES)
    kT = KT_SCALE * np.expm1(math.log1p(kT_max / KT_SCALE) * (u + 1) / 2)
    values = _table.temperature_polynomials(kT / ELECTRON_KEV)
    series = np.linalg.solve(chebyshev.chebvander(u, u.size - 1), values)
    kept = series[:n_terms]
    # The last term takes over what the dropped ones add at kT = 0, so that the
    # classical spectra stay exact.
    signs = (-1.0) ** np.arange(1, u.size - n_terms + 1)
    kept[-1] += signs @ series[n_terms:]
    table = _table.load_table()
    expanded = table.reshape(-1, _table.N_TEMPERATURES) @ kept.T
    return expanded.reshape(*table.shape[:2], 4 * n_terms)
