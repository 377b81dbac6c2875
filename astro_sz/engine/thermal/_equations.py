"""The equations of the SZ models, each as weights on the spectra and their derivatives.

Write [f]_j = (T^j / j!) d^j f / dT^j. Every model of thermal gas is a sum of [f]_j over
j and over the spectra f = Y/theta, D, M and Q, and for a second scattering also
(T_0 - 1)[Y]/theta^2 and T_2[Y]/theta.

The arguments are floats, arrays or duals: these functions only add and multiply.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

from ..._support import Values, is_zero
from .._domain import ELECTRON_KEV
from ..scattering._integrate import velocity_factors

# The highest j: omega_3 multiplies the fourth derivative.
MAX_ORDER = 4
# The power of theta that the table has taken out of each spectrum.
THETA_POWERS = (1, 0, 0, 0, 2, 1)


@dataclass(slots=True)
class Expansion:
    """amplitude times the sum of weights[f][j] [f]_j, at kT. Later rows may be left out."""

    amplitude: Values
    kT: Values
    weights: Sequence[Sequence[Values]]


def isothermal(
    tau: Values, kT: Values, beta_par: Values, beta_perp2: Values
) -> list[Expansion]:
    """tau [Y + beta_par D + (beta_par^2 + beta_perp^2) M + (beta_par^2 - beta_perp^2/2) Q]."""
    D, M, Q = velocity_factors(beta_par, beta_perp2)
    return [Expansion(tau, kT, [[kT * (1 / ELECTRON_KEV)], [D], [M], [Q]])]


def scattered_twice(
    t0: float, t2: float, tau: Values, kT: Values, beta_par: Values, beta_perp2: Values
) -> list[Expansion]:
    """The isothermal signal plus (tau^2 / 2) (t_0 T_0[Y] + t_2 T_2[Y] - Y)."""
    theta, half_tau = kT * (1 / ELECTRON_KEV), 0.5 * tau
    D, M, Q = velocity_factors(beta_par, beta_perp2)
    # The table holds (T_0 - 1)[Y], so t_0 T_0[Y] - Y leaves (t_0 - 1) Y over.
    Y = theta * (1 + (t0 - 1) * half_tau)
    monopole, quadrupole = t0 * half_tau * theta * theta, t2 * half_tau * theta
    return [Expansion(tau, kT, [[Y], [D], [M], [Q], [monopole], [quadrupole]])]


def two_temperatures(
    tau: Values, kT: Values, delta_kT: Values, f_tau: Values, *velocity: Values
) -> list[Expansion]:
    """(1 - f_tau) S(kT) + f_tau S(kT + delta_kT), with S the isothermal signal."""
    cool = isothermal(tau * (1 - f_tau), kT, *velocity)
    return cool + isothermal(tau * f_tau, kT + delta_kT, *velocity)


def about_the_mean(tau: Values, kT: Values, beta: Values, *moments: Values) -> list[Expansion]:
    """S + sum omega_k S_(k+1) + sum sigma_k dS_k/dbeta + kappa/2 d2S/dbeta2 + ....

    S_k is [S]_k, and the last term is beta_perp^2 tau (M - Q/2). With t = T/mean - 1,
    the weight of [f]_j is the mean of t^j times the velocity factor of f.
    """
    omega1, omega2, omega3, sigma1, sigma2, sigma3, kappa, beta_perp2 = moments
    theta = kT * (1 / ELECTRON_KEV)
    # Because theta is linear in T, [Y]_j = theta ([Y/theta]_j + [Y/theta]_(j-1)).
    Y = [theta * w for w in (1.0, omega1, omega1 + omega2, omega2 + omega3, omega3)]
    if all(map(is_zero, (beta, sigma1, sigma2, sigma3, kappa, beta_perp2))):
        return [Expansion(tau, kT, [Y])]
    # The means of beta_par t^j, for j from 0.
    D = [beta, sigma1, beta * omega1 + sigma2, beta * omega2 + sigma3, beta * omega3]
    # The means of beta_par^2 t^j, for j from 1.
    square = [
        beta * (D[1] + sigma1),
        beta * (D[2] + sigma2),
        beta * (D[3] + sigma3),
        beta * D[4],
    ]
    mean_square = beta * beta + kappa
    M = [mean_square + beta_perp2, *square]
    Q = [mean_square - 0.5 * beta_perp2, *square]
    return [Expansion(tau, kT, [Y, D, M, Q])]


def y_weighted(compton_y: Values, kT: Values, *omega: Values) -> list[Expansion]:
    """y (f + sum omega_k [f]_(k+1)), with f = Y/theta."""
    return [Expansion(compton_y, kT, [[1.0, 0.0, *omega]])]


def about_a_pivot(
    pivot: float, y0: Values, y1: Values, y2: Values, y3: Values, tau_beta: Values
) -> list[Expansion]:
    """sum y_k [Y/theta]_k + tau beta_par D, at the pivot temperature."""
    return [Expansion(1.0, pivot, [[y0, y1, y2, y3], [tau_beta, 0.0, 0.0, 0.0]])]


def taylor_coefficient(signal: Expansion, order: int) -> Expansion:
    """[S]_order of an isothermal signal, whose weights hold T only as THETA_POWERS says.

    By Leibniz's rule, [theta^m f]_k = theta^m sum_i C(m, i) [f]_(k-i).
    """
    weights = [
        [comb(power, order - j) * weight for j in range(order + 1)]
        for (weight,), power in zip(signal.weights, THETA_POWERS, strict=False)
    ]
    return Expansion(signal.amplitude, signal.kT, weights)


def velocity_derivative(
    along: int, across: int, tau: Values, kT: Values, beta_par: Values, beta_perp2: Values
) -> Expansion:
    """d^(m+n) S / (m! n! dbeta_par^m d(beta_perp^2)^n) of the isothermal signal; m + n > 0."""
    # The signal is quadratic in beta_par and linear in beta_perp^2, so the rest vanish.
    D, M, Q = {
        (1, 0): (1.0, 2 * beta_par, 2 * beta_par),
        (2, 0): (0.0, 1.0, 1.0),
        (0, 1): (0.0, 1.0, -0.5),
    }.get((along, across), (0.0, 0.0, 0.0))
    # A masked pixel stays masked where the derivative does not depend on it.
    return Expansion(tau + 0 * (beta_par + beta_perp2), kT, [[0.0], [D], [M], [Q]])
