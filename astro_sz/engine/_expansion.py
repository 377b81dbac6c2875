"""Moments, on the default basis, of gas that is described by a few numbers.

Write [f]_j = (T^j / j!) d^j f / dT^j. Every SZ model is a sum over j of [f]_j for
f = Y/theta, D, M and Q, so a table of weights with one row for each f and one
column for each j defines it. Because theta is linear in T,
[Y]_j = theta ([Y/theta]_j + [Y/theta]_(j-1)).

Arguments are Python floats or 1-D arrays of one length.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .._support import Array, Values
from ._chebyshev import KT_SCALE
from ._domain import ELECTRON_KEV
from ._integrate import velocity_factors
from ._product import BASIS, Separable, stack

MAX_ORDER = 4
_ORDERS = np.arange(MAX_ORDER + 2.0)
_N_TERMS = BASIS.n_terms


def isothermal_moments(
    tau: Values, kT: Values, beta_par: Values, beta_perp2: Values
) -> Array | Separable:
    """The moments of tau (Y + beta P_1 D + beta^2 M + beta^2 P_2 Q)."""
    factors = [tau * kT * (1 / ELECTRON_KEV)]
    if not (is_zero(beta_par) and is_zero(beta_perp2)):
        dipole, monopole, quadrupole = velocity_factors(beta_par, beta_perp2)
        factors += [tau * dipole, tau * monopole, tau * quadrupole]
    polynomials = BASIS._weights(kT)
    if type(factors[0]) is float and type(factors[-1]) is float:
        return np.array(factors)[:, None].dot(polynomials[None]).ravel()
    return Separable(factors, polynomials.reshape(_N_TERMS, -1))


def isothermal_jacobian(tau: float, kT: float, beta_par: float, beta_perp2: float) -> Array:
    """The derivatives of `isothermal_moments`, one row for each argument."""
    factors = (kT / ELECTRON_KEV, *velocity_factors(beta_par, beta_perp2))
    slope = 2 * tau * beta_par
    # The weights of T_k, then of dT_k/dkT, for each argument and spectrum.
    weights = np.zeros((16, 2))
    weights[:, 0] = (
        *factors,
        *(tau / ELECTRON_KEV, 0, 0, 0),
        *(0, tau, slope, slope),
        *(0, 0, tau, -tau / 2),
    )
    weights[4:8, 1] = [tau * factor / (kT + KT_SCALE) for factor in factors]
    return weights.dot(_reduced_derivatives(kT, 2)).reshape(4, -1)


def taylor_moments(
    kT: Values, weights: Sequence[Sequence[Values]], amplitude: Values = 1.0
) -> Array:
    """The moments of amplitude times the sum of weights[f][j] [f]_j.

    Rows after the first may be left out.
    """
    n_rows, n_orders = len(weights), len(weights[0])
    table = stack([weight for row in weights for weight in row])
    reduced = _reduced_derivatives(kT, n_orders)
    fraction = kT / (kT + KT_SCALE)
    if table.ndim == 1 and type(kT) is float and type(amplitude) is float:
        scale = amplitude * fraction ** _ORDERS[:n_orders]
        return (table.reshape(n_rows, n_orders) * scale).dot(reduced).ravel()
    scale = amplitude * fraction ** _ORDERS[:n_orders, None]
    table = table.reshape(n_rows, n_orders, -1) * scale
    return np.einsum("fjn,jkn->fkn", table, reduced.reshape(n_orders, _N_TERMS, -1)).reshape(
        n_rows * _N_TERMS, -1
    )


def taylor_jacobian(kT: float, partials: Array, weights: Array) -> Array:
    """The moments of the derivatives of a `taylor_moments` sum, one row each.

    ``partials[p]`` is the derivative of ``weights`` by parameter p. Parameter 1
    is kT, which also changes the [f]_j themselves:
    d[f]_j / dT = (j [f]_j + (j + 1) [f]_(j+1)) / T, used in a form that holds at T = 0.
    """
    n_orders = weights.shape[1]
    reduced = _reduced_derivatives(kT, n_orders + 1)
    powers = (kT / (kT + KT_SCALE)) ** _ORDERS[:n_orders]
    moments = (partials * powers).reshape(-1, n_orders).dot(reduced[:-1])
    moments = moments.reshape(len(partials), -1)
    summed = weights.copy()
    summed[:, :-1] += weights[:, 1:]
    summed *= powers * _ORDERS[1 : n_orders + 1] / (kT + KT_SCALE)
    moments[1] += summed.dot(reduced[1:]).ravel()
    return moments


def is_zero(value: Values) -> bool:
    """Tell whether ``value`` is the scalar zero."""
    return type(value) is float and value == 0


def _reduced_derivatives(kT: Values, n_orders: int) -> Array:
    """[T_k]_j / r^j, with r = kT / (kT + KT_SCALE) and axes (j, k, *kT.shape)."""
    flat = _operators()[: n_orders * _N_TERMS].dot(BASIS._weights(kT))
    return flat.reshape(n_orders, _N_TERMS, *flat.shape[1:])


@cache
def _operators() -> Array:
    """The matrices that map T_k to [T_k]_j / r^j, stacked for each j.

    With v = ln(kT + KT_SCALE), (kT + KT_SCALE)^j d^j/dkT^j is the falling
    factorial of d/dv, and d/dv maps a Chebyshev series to another.
    """
    identity = np.eye(_N_TERMS)
    derivative = np.zeros_like(identity)
    derivative[:, :-1] = chebyshev.chebder(identity, scl=BASIS._stretch).T
    operators = [identity]
    for j in range(MAX_ORDER + 1):
        operators.append(operators[-1] @ (derivative - j * identity) / (j + 1))
    return np.concatenate(operators)
