"""The basis of powers of theta (Chluba et al. 2013, section 2.1).

Its coefficients are derived here, as exact fractions. Power laws are eigenfunctions of
scattering: T_l[x^s] = lambda_l(s) x^s. Each order of lambda_l in theta is a polynomial in s
with rational coefficients, and on any other function s becomes x d/dx. Falling factorials
of s then become x^j d^j/dx^j, and a polynomial's forward differences at s = 0, 1, 2, ...
are its coefficients in that form.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import factorial, prod

import numpy as np

from ..._support import Array, warn
from .._domain import ELECTRON_KEV, KT_MAX, checked_count, reciprocal
from ..scattering._planck import x_over_one_minus_exp
from ._basis import Basis

# Above this kT in keV, further terms stop reducing the error.
_CONVERGES_TO = 13.0
# exp(-x) has underflowed to zero by here.
_LARGEST_X = 800.0
# The coefficients of a power series, from the constant term up.
Series = list[Fraction]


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
        # Y has no constant term, so its first column goes.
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
    q, ratio = np.exp(-x), x_over_one_minus_exp(x)
    eulerian = np.ones(1)
    rows = []
    for j in range(count):
        if j > 1:
            rising = np.arange(1, j + 1) * np.append(eulerian, 0)
            eulerian = rising + rising[::-1]
        rows.append((-1) ** j * ratio ** (j + 1) * q * np.polyval(eulerian, q))
    return np.array(rows)


@cache
def derivative_coefficients(order: int) -> list[list[Series]]:
    """Return c[f][k][j], with f = sum of c theta^k x^j d^jn/dx^j for k <= order.

    f runs over Y, D, M and Q.
    """
    samples: list[list[Series]] = [[], [], [], []]
    for s in range(2 * order + 3):
        j0, j1, j2 = (_eigenvalue(s, m, order) for m in range(3))
        # With z = 1 - c*: P_0 - P_1 = z and P_0 - 2 P_1 + P_2 = 3 z^2/2 - z.
        # On n, g is -s, q is s (s - 1) and q - 3g is s (s + 2).
        samples[0].append([Fraction(0), *j0[1:]])
        samples[1].append([-s * a for a in j1])
        samples[2].append([s * (s + 2) * a / 3 for a in j1])
        samples[3].append([s * (s - 1) * (b / 2 - a / 3) for a, b in zip(j1, j2, strict=True)])
    return [
        [_falling_factorial_form(values) for values in zip(*spectrum, strict=True)]
        for spectrum in samples
    ]


def _falling_factorial_form(values: Sequence[Fraction]) -> Series:
    """Return a polynomial's coefficients of s (s - 1) ..., from its values at 0, 1, ...."""
    coefficients = []
    for j in range(len(values)):
        coefficients.append(values[0] / factorial(j))
        values = [b - a for a, b in pairwise(values)]
    return coefficients


def _eigenvalue(s: int, m: int, order: int) -> Series:
    """The eigenvalue, as a series in theta, with (1 - c*)^m in the place of P_l(c*).

    1 - c* = (1 - c) / (d d'), and the addition theorem splits each Legendre
    component of the phase function into one integral for each photon.
    """
    in_beta2 = [Fraction(0)] * (order + 1)
    for degree, strength in enumerate(_phase_function(m)):
        outgoing = _doppler_multipole(degree, -3 - s - m, 2 * order)
        incoming = _doppler_multipole(degree, s - m, 2 * order)
        for n in range(degree, order + 1):
            powers = range(degree, 2 * n - degree + 1, 2)
            in_beta2[n] += strength * sum(outgoing[i] * incoming[2 * n - i] for i in powers)
    averages = [_thermal_average(n, 4 + 2 * m, order) for n in range(order + 1)]
    return [
        sum((in_beta2[n] * averages[n][k] for n in range(k + 1)), Fraction(0))
        for k in range(order + 1)
    ]


@cache
def _phase_function(m: int) -> Series:
    """The Legendre coefficients of 3/4 (1 + c^2) (1 - c)^m."""
    powers = _multiply(
        [Fraction(3, 4), Fraction(0), Fraction(3, 4)] + [Fraction(0)] * m,
        [(-1) ** i * _binomial(m, i) for i in range(m + 3)],
    )
    return [
        (2 * degree + 1)
        * sum((a * _overlap(i, degree) for i, a in enumerate(powers)), Fraction(0))
        for degree in range(m + 3)
    ]


def _doppler_multipole(degree: int, exponent: int, order: int) -> Series:
    """int dmu/2 P_degree(mu) (1 + beta mu)^exponent, as a series in beta."""
    return [_binomial(exponent, i) * _overlap(i, degree) for i in range(order + 1)]


@cache
def _overlap(power: int, degree: int) -> Fraction:
    """int dmu/2 mu^power P_degree(mu)."""
    if power < degree or (power - degree) % 2:
        return Fraction(0)
    return Fraction(
        factorial(power),
        _double_factorial(power - degree) * _double_factorial(power + degree + 1),
    )


@cache
def _thermal_average(n: int, exponent: int, order: int) -> Series:
    """<beta^2n / gamma^exponent>, from the binomial series of gamma^2 = 1 + p^2."""
    total = [Fraction(0)] * (order + 1)
    for i in range(order + 1 - n):
        factor = _binomial(-n - exponent // 2, i)
        moment = _momentum_moment(n + i, order)
        total = [a + factor * b for a, b in zip(total, moment, strict=True)]
    return total


@cache
def _momentum_moment(j: int, order: int) -> Series:
    """<p^2j> = (2j + 1)!! theta^j K_(j+2)(1/theta) / K_2(1/theta)."""
    numerator, denominator = _bessel_series(j + 2, order), _bessel_series(2, order)
    ratio: Series = []
    for k in range(order + 1 - j):
        ratio.append(numerator[k] - sum(ratio[i] * denominator[k - i] for i in range(k)))
    return [Fraction(0)] * j + [_double_factorial(2 * j + 1) * a for a in ratio]


def _bessel_series(index: int, order: int) -> Series:
    """Hankel's series of K_index(1/theta), without the factor common to every index."""
    terms = [Fraction(1)]
    for k in range(1, order + 1):
        terms.append(terms[-1] * (4 * index**2 - (2 * k - 1) ** 2) / (8 * k))
    return terms


def _multiply(a: Series, b: Series) -> Series:
    """Return the product of two series, to the order of the first."""
    return [sum((a[i] * b[k - i] for i in range(k + 1)), Fraction(0)) for k in range(len(a))]


@cache
def _binomial(top: int, k: int) -> Fraction:
    """The binomial coefficient. Unlike math.comb, it takes a negative top."""
    return Fraction(prod(range(top, top - k, -1)), factorial(k))


def _double_factorial(n: int) -> int:
    return prod(range(n, 0, -2))
