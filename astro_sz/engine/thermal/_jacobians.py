"""Quicker ways to the same numbers, for one state of the gas given as Python floats.

At that size NumPy's cost is per call, not per element. Nothing here is new physics:
the equations are in `_expansion`. The benchmark's ``shortcuts`` section measures what
each of these saves.

The Jacobians have one row for each argument, and hold that derivative's moments.
"""

from __future__ import annotations

import numpy as np

from ..._support import Array
from .._domain import ELECTRON_KEV
from ..scattering._integrate import velocity_factors
from ._equations import MAX_ORDER, about_the_mean
from ._table import KT_SCALE, KT_SERIES

_ORDERS = np.arange(MAX_ORDER + 2.0)
_Y, _D, _M, _Q = range(4)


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
    return weights.dot(KT_SERIES.derivatives(kT, 2)).reshape(4, -1)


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
    rows = about_the_mean(tau, ELECTRON_KEV, beta, *moments)[0].weights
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
    derivatives = KT_SERIES.derivatives(kT, n_orders + 1)
    powers = (kT / (kT + KT_SCALE)) ** _ORDERS[:n_orders]
    moments = (partials * powers).reshape(-1, n_orders).dot(derivatives[:-1])
    moments = moments.reshape(len(partials), -1)
    summed = weights.copy()
    summed[:, :-1] += weights[:, 1:]
    summed *= powers * _ORDERS[1 : n_orders + 1] / (kT + KT_SCALE)
    moments[1] += summed.dot(derivatives[1:]).ravel()
    return moments
