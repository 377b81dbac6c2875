"""The derivatives of the moments by each parameter, for one state of the gas as floats.

Nothing here is new physics: duals through `_equations` give the same numbers, and a new
model needs no entry. These are written out because a fit asks for them at every step. The
benchmark's ``shortcuts`` section measures what each saves.

A Jacobian has one row for each argument, which holds that derivative's moments.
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
    theta, (D, M, Q) = kT / ELECTRON_KEV, velocity_factors(beta_par, beta_perp2)
    slope = 2 * tau * beta_par
    # Rows are (argument, spectrum). The first column holds the weights of T_k.
    weights = np.zeros((16, 2))
    weights[:, 0] = (
        *(theta, D, M, Q),  # by tau
        *(tau / ELECTRON_KEV, 0.0, 0.0, 0.0),  # by kT
        *(0.0, tau, slope, slope),  # by beta_par
        *(0.0, 0.0, tau, -tau / 2),  # by beta_perp2
    )
    # The second holds those of dT_k/dkT, which only the derivative by kT has.
    scale = tau / (kT + KT_SCALE)
    weights[4:8, 1] = (scale * theta, scale * D, scale * M, scale * Q)
    return weights.dot(KT_SERIES.derivatives(kT, 2)).reshape(4, -1)


def two_temperatures_jacobian(
    tau: float, kT: float, delta_kT: float, f_tau: float, *velocity: float
) -> Array:
    """The Jacobian of `two_temperatures`."""
    cool = isothermal_jacobian(tau, kT, *velocity)
    hot = isothermal_jacobian(tau, kT + delta_kT, *velocity)
    excess = hot - cool
    mixed = cool + f_tau * excess
    # The rows are tau and kT, delta_kT, f_tau, and the two of the velocity.
    return np.concatenate([mixed[:2], f_tau * hot[1:2], tau * excess[:1], mixed[2:]])


def about_the_mean_jacobian(tau: float, kT: float, beta: float, *moments: float) -> Array:
    """The Jacobian of `about_the_mean`."""
    # At kT = m_e c^2 the weights of Y are those over theta.
    rows = about_the_mean(tau, ELECTRON_KEV, beta, *moments)[0].weights
    weights = np.zeros((4, MAX_ORDER + 1))
    weights[: len(rows)] = rows
    theta, square = kT / ELECTRON_KEV, beta * beta
    # partials[p, f, j] is the derivative of the weight of [f]_j by argument p, over tau.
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
    """Return the Jacobian of an expansion with these weights, whose argument 1 is kT.

    ``partials[p]`` is the derivative of ``weights`` by argument p.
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
