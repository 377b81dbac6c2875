"""The basis of powers of theta (Chluba et al. 2013, section 2.1)."""

from __future__ import annotations

import numpy as np

from .._support import Array, warn
from ._basis import Basis, checked_count
from ._domain import ELECTRON_KEV, KT_MAX, reciprocal
from ._planck import x_over_depletion
from ._series import derivative_coefficients

# Above this kT in keV, further terms stop reducing the error.
_CONVERGES_TO = 13.0
# exp(-x) has underflowed to zero by here.
_LARGEST_X = 800.0


class AsymptoticBasis(Basis):
    """Weights theta^(k+1) for k up to ``k_max``, and 1 for the kinematic terms.

    The series is asymptotic: above 13 keV more terms no longer help, and
    `moments` warns.

    Parameters
    ----------
    k_max : int
        The number of corrections to the classical effect, from 0 to 10.

    Examples
    --------
    >>> from astro_sz.engine import AsymptoticBasis
    >>> basis = AsymptoticBasis(0)
    >>> print(f"{basis.matrix(0.1) @ basis.moments(1.0, 5.0):.6f}")
    -0.195369
    """

    _first_thermal = 1
    _kT_max = KT_MAX

    def __init__(self, k_max: int) -> None:
        self._n_weights = checked_count("k_max", k_max, 0, 10) + 2

    @property
    def k_max(self) -> int:
        """The number of corrections to the classical effect."""
        return self._n_weights - 2

    @property
    def _arguments(self) -> dict[str, float]:
        return {"k_max": self.k_max}

    def _weights(self, kT: Array) -> Array:
        return powers(kT / ELECTRON_KEV, self._n_weights)

    def _matrix(self, x: Array) -> Array:
        return asymptotic_spectra(x, self.k_max).reshape(x.size, 4 * self._n_weights)[:, 1:]

    def _warn_if_unreliable(self, hottest: float) -> None:
        if hottest > _CONVERGES_TO:
            warn(
                f"The series of {self!r} does not converge above {_CONVERGES_TO:g} keV, "
                f"and the gas reaches {hottest:.4g} keV. Use ChebyshevBasis."
            )


def asymptotic_spectra(x: Array, k_max: int) -> Array:
    """Return the coefficient of theta^k, with axes (x, spectrum, k)."""
    coefficients = np.array(derivative_coefficients(k_max + 1), dtype=float)
    with np.errstate(under="ignore"):
        derivatives = _planck_derivatives(x, coefficients.shape[-1])
        scaled = np.tensordot(derivatives, coefficients, axes=(0, 2))
        # The highest coefficients overflow before Delta n itself would.
        return scaled * reciprocal(np.where(x < 1e-280, 0, x))[:, None, None]


def powers(values: Array, count: int) -> Array:
    """Return values^k for k < count, along a new first axis."""
    result = np.ones((count, *values.shape))
    for k in range(1, count):
        np.multiply(result[k - 1], values, out=result[k])
    return result


def _planck_derivatives(x: Array, count: int) -> Array:
    """Return x^(j+1) d^jn/dx^j for j < count, along a new first axis.

    With q = exp(-x), d^jn/dx^j = (-1)^j q A_j(q) / (1 - q)^(j+1). The Eulerian
    polynomials A_j have positive coefficients, so nothing cancels.
    """
    x = np.minimum(x, _LARGEST_X)
    q, ratio = np.exp(-x), x_over_depletion(x)
    eulerian = np.ones(1)
    rows = []
    for j in range(count):
        if j > 1:
            rising = np.arange(1, j + 1) * np.append(eulerian, 0)
            eulerian = rising + rising[::-1]
        rows.append((-1) ** j * ratio ** (j + 1) * q * np.polyval(eulerian, q))
    return np.array(rows)
