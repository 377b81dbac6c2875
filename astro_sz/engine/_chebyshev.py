"""The default basis: one Chebyshev series over all temperatures."""

from __future__ import annotations

from functools import lru_cache

from .._support import Array, Values
from ..exceptions import OutOfRangeError
from . import _table
from ._basis import Basis, checked_count
from ._domain import ELECTRON_KEV, KT_MAX, as_values
from ._temperature import TemperatureSeries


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
        self._series = TemperatureSeries(self._n_weights, self._kT_max)

    @property
    def n_terms(self) -> int:
        """The number of weights."""
        return self._n_weights

    @property
    def _arguments(self) -> dict[str, float]:
        return {"n_terms": self.n_terms, "kT_max": self.kT_max}

    def _weights(self, kT: Array) -> Array:
        return self._series.polynomials(kT)

    def _thermal_factor(self, kT: Array) -> Values:
        return kT * (1 / ELECTRON_KEV)

    def _matrix(self, x: Array) -> Array:
        coefficients = _expanded_table(self._n_weights, self._kT_max)
        return _table.interpolate(coefficients, x, intensity=False)


@lru_cache(maxsize=8)
def _expanded_table(n_terms: int, kT_max: float) -> Array:
    return TemperatureSeries(n_terms, kT_max).expand(_table.load_table())
