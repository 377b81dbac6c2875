"""Quicker ways to the same numbers, for one state of the gas given as Python floats.

At that size NumPy's cost is per call, not per element. Nothing here is new physics:
the equations are in `_expansion`. The benchmark's ``shortcuts`` section measures what
each of these saves.

The Jacobians have one row for each argument, and hold that derivative's moments.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .._support import Array, Values
from . import _expansion
from ._domain import ELECTRON_KEV
from ._expansion import MAX_ORDER, Expansion
from ._integrate import velocity_factors
from ._temperature import KT_SCALE, SERIES

_ORDERS = np.arange(MAX_ORDER + 2.0)
_Y, _D, _M, _Q = range(4)


def are_floats(values: Iterable[Values]) -> bool:
    """Tell whether every value is a Python float."""
    for value in values:  # noqa: SIM110  (a loop is three times as quick)
        if type(value) is not float:
            return False
    return True


def scalar_moments(expansions: Sequence[Expansion]) -> Array:
    """The moments of a sum of expansions. Those of gas at rest stop after Y."""
    if len(expansions) > 1:
        first, *rest = (scalar_moments([expansion]) for expansion in expansions)
        return sum(rest, first)
    amplitude, kT, weights = expansions[0]
    if not any(map(any, weights[1:])):
        weights = weights[:1]
    n_orders = len(weights[0])
    if n_orders == 1:
        factors = np.array([amplitude * weight for (weight,) in weights])
        return factors[:, None].dot(SERIES.polynomials(kT)[None]).ravel()
    scale = amplitude * (kT / (kT + KT_SCALE)) ** _ORDERS[:n_orders]
    return (np.array(weights) * scale).dot(SERIES.derivatives(kT, n_orders)).ravel()


def isothermal_jacobian(tau: float, kT: float, beta_par: float, beta_perp2: float) -> Array:
    """The Jacobian of `isothermal`."""
    factors = (kT / ELECTRON_KEV, *velocity_factors(beta_par, beta_perp2))
    by_kT = (tau / ELECTRON_KEV, 0, 0, 0)
    by_beta_par = (0, tau, 2 * tau * beta_par, 2 * tau * beta_par)
    by_beta_perp2 = (0, 0, tau, -tau / 2)
    # The weights of T_k, then of dT_k/dkT, which only the second argument has.
    weights = np.zeros((16, 2))
    weights[:, 0] = (*factors, *by_kT, *by_beta_par, *by_beta_perp2)
    weights[4:8, 1] = [tau * factor / (kT + KT_SCALE) for factor in factors]
    return weights.dot(SERIES.derivatives(kT, 2)).reshape(4, -1)


def two_temperatures_jacobian(
    tau: float, kT: float, delta_kT: float, f_tau: float, *velocity: float
) -> Array:
    """The Jacobian of `two_temperatures`."""
    cool = isothermal_jacobian(tau, kT, *velocity)
    hot = isothermal_jacobian(tau, kT + delta_kT, *velocity)
    excess = hot - cool
    mixed = cool + f_tau * excess
    return np.concatenate([mixed[:2], f_tau * hot[1:2], tau * excess[:1], mixed[2:]])


def about_the_mean_jacobian(tau: float, kT: float, beta: float, *moments: float) -> Array:
    """The Jacobian of `about_the_mean`."""
    # At kT = m_e c^2 the weights of Y are those over theta.
    rows = _expansion.about_the_mean(tau, ELECTRON_KEV, beta, *moments)[0].weights
    weights = np.zeros((4, MAX_ORDER + 1))
    weights[: len(rows)] = rows
    theta, square = kT / ELECTRON_KEV, beta * beta
    partials = np.zeros((11, *weights.shape))
    by_kT, by_beta, by_omega, by_sigma = partials[1], partials[2], partials[3:], partials[6:]
    by_kT[_Y] = weights[_Y] / ELECTRON_KEV
    by_beta[_D] = (1, 0, *moments[:3])
    by_beta[_M:] = 2 * weights[_D]
    for k in (1, 2, 3):
        by_omega[k - 1, :, k + 1] = (theta, beta, square, square)
        by_omega[k - 1, _Y, k] = theta
        by_sigma[k - 1, _D:, k] = (1, 2 * beta, 2 * beta)
    by_kappa, by_beta_perp2 = (1, 1), (1, -0.5)
    partials[9:, _M:, 0] = (by_kappa, by_beta_perp2)
    partials *= tau
    weights[_Y] *= theta
    partials[0] = weights
    return _jacobian(kT, partials, tau * weights)


def y_weighted_jacobian(compton_y: float, kT: float, *omega: float) -> Array:
    """The Jacobian of `y_weighted`."""
    weights = np.array([[1.0, 0.0, *omega]])
    partials = np.diag([0.0, 0.0, compton_y, compton_y, compton_y])[:, None]
    partials[0] = weights
    return _jacobian(kT, partials, compton_y * weights)


def _jacobian(kT: float, partials: Array, weights: Array) -> Array:
    """``partials[p]`` is the derivative of ``weights`` by argument p, and kT is argument 1.

    kT also changes the [f]_j themselves: d[f]_j / dT = (j [f]_j + (j + 1) [f]_(j+1)) / T,
    used here in a form that holds at T = 0.
    """
    n_orders = weights.shape[1]
    derivatives = SERIES.derivatives(kT, n_orders + 1)
    powers = (kT / (kT + KT_SCALE)) ** _ORDERS[:n_orders]
    moments = (partials * powers).reshape(-1, n_orders).dot(derivatives[:-1])
    moments = moments.reshape(len(partials), -1)
    summed = weights.copy()
    summed[:, :-1] += weights[:, 1:]
    summed *= powers * _ORDERS[1 : n_orders + 1] / (kT + KT_SCALE)
    moments[1] += summed.dot(derivatives[1:]).ravel()
    return moments
