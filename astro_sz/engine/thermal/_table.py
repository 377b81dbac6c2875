"""The precomputed Y, D, M and Q, as series in frequency and in temperature.

The table holds x (1 + x)^2 (Y/theta, D, M, Q). That factor makes one absolute
error both a relative error at low x and a share of the intensity's peak above.
Its axes are (piece in x, Chebyshev order in x, spectrum, Chebyshev order in
temperature). It is in terms of x and theta alone, so no physical constant enters.
`_build_table` makes it.
"""

from __future__ import annotations

import math
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev

from ..._support import Array, Values
from .._domain import ELECTRON_KEV, KT_MAX, reciprocal
from .._product import Spectra
from ._equations import MAX_ORDER

TABLE_PATH = Path(__file__).with_name("table.npy")
# The same for (T_0 - 1)[Y]/theta^2 and T_2[Y]/theta.
SECOND_TABLE_PATH = TABLE_PATH.with_name("second_scattering.npy")

# Temperature: one series in ln(1 + theta/THETA_SCALE).
THETA_SCALE = 0.03
THETA_MAX = 0.4
N_TEMPERATURES = 36

# Frequency: pieces of unit width in ln(1 + x/X_SCALE). Beyond the last, the
# signal is below 1e-14 of its peak at every temperature and is returned as zero.
X_SCALE = 0.5
N_PIECES = 12
N_ORDERS = 22
_X_MAX = X_SCALE * np.expm1(N_PIECES)

_ORDERS = np.arange(float(N_TEMPERATURES))
# Up to this many points a cosine beats the recurrence's many small steps.
_FEW_POINTS = 160
# What rounding adds to the error of x^3 Delta n.
_ROUNDING = 2e-13
# The scale in keV of `TemperatureSeries`. Stored moments depend on it, so a change needs a
# new file format.
KT_SCALE = 15.0


@cache
def load_table() -> Array:
    """Return the shipped table."""
    return np.load(TABLE_PATH)


def chebyshev_polynomials(u: Values, n_terms: int) -> Array:
    """Return T_k(u) for k < n_terms along a new first axis; |u| <= 1."""
    if u.size <= _FEW_POINTS:
        return np.cos(np.multiply.outer(_ORDERS[:n_terms], np.arccos(u)))
    result = np.empty((n_terms, *u.shape))
    result[0], result[1] = 1, u
    twice = u + u  # T_(k+1) = 2 u T_k - T_(k-1), in place
    before, last = result[:2]
    for row in result[2:]:
        np.multiply(twice, last, out=row)
        row -= before
        before, last = last, row
    return result


def temperature_polynomials(theta: Values) -> Array:
    """Return the table's T_k at real or complex theta, along a new last axis."""
    u = 2 * np.log1p(theta / THETA_SCALE) / np.log1p(THETA_MAX / THETA_SCALE) - 1
    return chebyshev.chebvander(u, N_TEMPERATURES - 1)


def interpolate(coefficients: Array, x: Array, *, intensity: bool) -> Array:
    """Evaluate sums of the table's columns at a 1-D array of x.

    ``coefficients`` has shape (N_PIECES, N_ORDERS, n) and the result (len(x), n).
    It is Delta n, or x^3 Delta n if ``intensity``.
    """
    capped = np.minimum(x, _X_MAX)
    position = np.log1p(capped * (1 / X_SCALE))
    # fmin puts NaN in the last piece, where it stays NaN.
    piece = np.fmin(position, N_PIECES - 1).astype(np.int8)
    # Sorted by piece, the points of each piece take one product with its coefficients.
    order = np.argsort(piece, kind="stable")
    local = np.minimum(2 * (position - piece) - 1, 1)
    with np.errstate(under="ignore"):
        # This undoes the table's factor x (1 + x)^2.
        scale = (capped * capped if intensity else reciprocal(capped)) * (x < _X_MAX)
        polynomials = chebyshev_polynomials(local[order], N_ORDERS)
        polynomials *= (scale / (1 + capped) ** 2)[order]
        result = np.empty((x.size, coefficients.shape[-1]))
        start = 0
        for index, stop in enumerate(np.bincount(piece).cumsum().tolist()):
            if stop > start:
                block = polynomials[:, start:stop].T
                np.matmul(block, coefficients[index], out=result[start:stop])
            start = stop
    if (piece[1:] >= piece[:-1]).all():
        return result
    unsorted = np.empty_like(result)
    unsorted[order] = result
    return unsorted


class TemperatureSeries:
    """Chebyshev polynomials T_k(u), with u from -1 at ``kT_min`` to 1 at ``kT_max``.

    u is linear in ln(1 + kT / KT_SCALE). The spectra are power series in cool gas and
    nearly power laws in hot gas, and in that variable one short series fits both.
    """

    def __init__(self, n_terms: int, kT_max: float, kT_min: float = 0.0) -> None:
        self.n_terms = n_terms
        start, stop = math.log1p(kT_min / KT_SCALE), math.log1p(kT_max / KT_SCALE)
        # du / dln(1 + kT/KT_SCALE)
        self._stretch = 2 / (stop - start)
        self._offset = 1 + self._stretch * start
        self._orders = np.arange(float(n_terms))

    def temperatures(self, u: Array) -> Array:
        """Return the kT of each u."""
        return KT_SCALE * np.expm1((u + self._offset) / self._stretch)

    def polynomials(self, kT: Values) -> Array:
        """Return T_k along a new first axis."""
        # Rounding can put u just above 1 at kT_max.
        if isinstance(kT, float):
            u = self._stretch * math.log1p(kT / KT_SCALE) - self._offset
            return np.cos(self._orders * (0.0 if u > 1 else math.acos(u)))
        # log is quicker than log1p, and u needs only absolute precision.
        u = np.minimum(self._stretch * np.log(kT * (1 / KT_SCALE) + 1) - self._offset, 1.0)
        return chebyshev_polynomials(u, self.n_terms)

    def derivatives(self, kT: Values, n_orders: int) -> Array:
        """Return ((kT + KT_SCALE)^j / j!) d^jT_k/dkT^j, with axes (j, k, *kT.shape)."""
        flat = self.operators[: n_orders * self.n_terms].dot(self.polynomials(kT))
        return flat.reshape((n_orders, self.n_terms, *flat.shape[1:]))

    @cached_property
    def operators(self) -> Array:
        """The matrices that map T_k to `derivatives`, stacked for each j.

        With v = ln(kT + KT_SCALE), (kT + KT_SCALE)^j d^j/dkT^j is the falling
        factorial of d/dv, and d/dv maps a Chebyshev series to another.
        """
        identity = np.eye(self.n_terms)
        derivative = np.zeros_like(identity)
        derivative[:, :-1] = chebyshev.chebder(identity, scl=self._stretch).T
        operators = [identity]
        for j in range(MAX_ORDER + 1):
            operators.append(operators[-1] @ (derivative - j * identity) / (j + 1))
        return np.concatenate(operators)

    def expand(self, table: Array) -> Array:
        """Return a shipped table in this series, with its spectra side by side."""
        u = chebyshev.chebpts2(N_TEMPERATURES)
        values = temperature_polynomials(self.temperatures(u) / ELECTRON_KEV)
        series = np.linalg.solve(chebyshev.chebvander(u, u.size - 1), values)
        kept = series[: self.n_terms]
        # The last term takes over what the dropped ones add at kT = 0, so that the
        # classical spectra stay exact.
        signs = (-1.0) ** np.arange(1, u.size - self.n_terms + 1)
        kept[-1] += signs @ series[self.n_terms :]
        expanded = table.reshape(-1, N_TEMPERATURES) @ kept.T
        return expanded.reshape(*table.shape[:2], -1)


# The series of every model, and of the default basis.
KT_SERIES = TemperatureSeries(24, KT_MAX)


class ThermalSpectra(Spectra):
    """The spectra of an `Expansion`, each as its series in temperature."""

    def __init__(self, *, intensity: bool) -> None:
        self._intensity = intensity

    def rows(self, x: Array, n_moments: int) -> Array:
        return interpolate(_columns(n_moments), x, intensity=self._intensity)

    def combined(self, x: Array, moments: Array) -> Array:
        series = _columns(len(moments)) @ moments
        return interpolate(series, x, intensity=self._intensity)


class ThermalErrors(Spectra):
    """A bound on the absolute error of each spectrum in x^3 Delta n, from its last terms."""

    def rows(self, x: Array, n_moments: int) -> Array:
        series = INTENSITY_SPECTRA.rows(x, n_moments * KT_SERIES.n_terms).reshape(
            x.size, n_moments, -1
        )
        return np.abs(series[..., -2:]).sum(axis=-1) + _ROUNDING

    @staticmethod
    def sizes(moments: Array) -> Array:
        """Return what multiplies each bound: the largest moment of its spectrum."""
        return np.abs(moments).reshape(-1, KT_SERIES.n_terms, *moments.shape[1:]).max(axis=1)


ERROR_SPECTRA = ThermalErrors()
OCCUPATION_SPECTRA = ThermalSpectra(intensity=False)  # Delta n
INTENSITY_SPECTRA = ThermalSpectra(intensity=True)  # x^3 Delta n


def _columns(n_moments: int) -> Array:
    """Return the first spectra. Those of a second scattering load only when needed."""
    return _coefficients(twice=n_moments > 4 * KT_SERIES.n_terms)[..., :n_moments]


@cache
def _coefficients(*, twice: bool) -> Array:
    tables = [load_table(), *([np.load(SECOND_TABLE_PATH)] if twice else [])]
    return KT_SERIES.expand(np.concatenate(tables, axis=2))
