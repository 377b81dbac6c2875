"""Taylor series about pivot temperatures (Chluba et al. 2013, 2.2 and Table 1)."""

from __future__ import annotations

from functools import cached_property
from math import comb

import numpy as np

from ..._support import Array, Values
from .._domain import ELECTRON_KEV, checked_count
from ..thermal._table import interpolate, load_table, temperature_polynomials
from ._asymptotic import asymptotic_spectra, powers
from ._basis import Basis

# (accuracy, k_max): the top of the asymptotic region, then (top, pivot) of each
# hotter one, all in keV.
_REGIONS: dict[tuple[float, int], tuple[float, list[tuple[float, float]]]] = {
    (1, 2): (9.1, [(21.6, 14), (42, 30), (75, 55)]),
    (1, 3): (12.5, [(48.5, 25), (90, 80)]),
    (1, 4): (14.3, [(75, 35)]),
    (0.1, 3): (6.8, [(17.25, 11), (36.4, 25), (68, 50)]),
    (0.1, 4): (9.3, [(33.1, 18.5), (80, 55)]),
    (0.1, 5): (10.76, [(48.5, 25), (90, 80)]),
    (0.01, 4): (5.76, [(14.7, 9.4), (32, 22), (61, 45)]),
    (0.01, 5): (7.3, [(23.86, 14), (61, 40)]),
    (0.01, 6): (8.55, [(33.3, 18.5), (80, 60)]),
    (5e-4, 6): (5.76, [(14.7, 9.4), (32, 22), (63.5, 45)]),
}


class PivotBasis(Basis):
    """The asymptotic series in cool gas, and N(theta) theta^k in each hotter region.

    N(theta) = exp(-1/theta) / (theta K_2(1/theta)). The regions are those of
    Table 1 of Chluba et al. (2013), and end between 61 and 90 keV.

    Parameters
    ----------
    accuracy : {1, 0.1, 0.01, 5e-4}
        The goal for the error at tau = 0.01, in units of 0.013 MJy/sr.
    k_max : int
        The order of each series: 2 to 4, 3 to 5, 4 to 6, and 6 for those goals.

    Examples
    --------
    >>> from astro_sz.engine import PivotBasis
    >>> PivotBasis(0.1, 4).kT_max
    80.0
    """

    _first_thermal = 1

    def __init__(self, accuracy: float, k_max: int) -> None:
        if (accuracy, k_max) not in _REGIONS:
            raise ValueError(
                f"There is no pivot basis with accuracy={accuracy!r} and "
                f"k_max={k_max!r}. The pairs are {', '.join(map(str, _REGIONS))}."
            )
        self._accuracy = float(accuracy)
        self._k_max = checked_count("k_max", k_max, 2, 6)
        cool_top, regions = _REGIONS[accuracy, k_max]
        self._tops = np.array([cool_top, *(top for top, _ in regions)])
        self._pivots = [pivot / ELECTRON_KEV for _, pivot in regions]
        self._kT_max = float(self._tops[-1])
        self._n_weights = 1 + (self.k_max + 1) * self._tops.size

    @property
    def accuracy(self) -> float:
        """The goal for the error at tau = 0.01, in units of 0.013 MJy/sr."""
        return self._accuracy

    @property
    def k_max(self) -> int:
        """The order of each series."""
        return self._k_max

    @property
    def _arguments(self) -> dict[str, float]:
        return {"accuracy": self.accuracy, "k_max": self.k_max}

    def _weights(self, kT: Array) -> Array:
        theta = kT / ELECTRON_KEV
        region = np.searchsorted(self._tops, kT)
        hot = (region > 0) & (region < self._tops.size)
        # The coolest region is the asymptotic series, which starts at theta.
        leading = theta.copy()
        leading[hot] = _normalisation(theta[hot])
        terms = leading * powers(theta, self.k_max + 1)
        masked = [terms * (region == index) for index in range(self._tops.size)]
        # The constant weight carries the kinematic terms of cold gas.
        return np.concatenate([np.ones((1, *kT.shape)), *masked])

    def _matrix(self, x: Array) -> Array:
        hot = interpolate(self._hot_coefficients, x, intensity=False)
        hot = hot.reshape(x.size, 4, hot.shape[-1] // 4)
        spectra = np.concatenate([asymptotic_spectra(x, self.k_max), hot], axis=-1)
        return spectra.reshape(x.size, 4 * self._n_weights)[:, 1:]

    @cached_property
    def _hot_coefficients(self) -> Array:
        """The table, turned into the series of the regions that have a pivot."""
        maps = [_taylor_map(pivot, self.k_max) for pivot in self._pivots]
        table = load_table()
        coefficients = np.einsum("pisk,snk->pisn", table, np.concatenate(maps, axis=1))
        return coefficients.reshape(*table.shape[:2], -1)


def _normalisation(theta: Values) -> Values:
    """N(theta) = exp(-1/theta) / (theta K_2(1/theta))."""
    from scipy.special import kve

    return 1 / (theta * kve(2, 1 / theta))


def _taylor_map(pivot: float, k_max: int) -> Array:
    """Map the table's series to that of (f - f(0)) / N, in powers of theta.

    Cauchy's integral on a circle about the pivot gives the Taylor coefficients.
    The axes of the result are (spectrum, power, order in the table).
    """
    n_points, radius = 64, pivot / 2
    theta = pivot + radius * np.exp(2j * np.pi * np.arange(n_points) / n_points)
    polynomials = temperature_polynomials(theta)
    kinematic = polynomials - temperature_polynomials(0.0)
    values = np.array([theta[:, None] * polynomials, *[kinematic] * 3])
    values /= _normalisation(theta)[:, None]
    orders = range(k_max + 1)
    about_pivot = np.fft.fft(values, axis=1)[:, : k_max + 1].real / n_points
    to_powers = [[comb(k, m) * (-pivot) ** (k - m) / radius**k for k in orders] for m in orders]
    return np.array(to_powers) @ about_pivot
