"""The signal by direct quadrature: slow, and the check on everything else."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ..._support import Array, Values
from .._domain import ELECTRON_KEV, X_RANGE, as_values, checked_gas, reciprocal, speed
from . import _planck
from ._operator import scattering_rule

# Below this theta, rounding in the sum exceeds the error of the cold limit.
_COLD_THETA = 1e-12
# Every term has underflowed to zero by here; capping x avoids inf * 0.
LARGEST_X = 1e18
# Multipole l of the moving CMB goes as beta^l, and beta is at most 0.1.
_L_MAX = 14
_VALUES_PER_BLOCK = 1 << 16


def integrate(
    x: ArrayLike,
    kT: ArrayLike,
    beta_par: ArrayLike = 0,
    beta_perp2: ArrayLike = 0,
    *,
    all_orders: bool = False,
) -> Array:
    """Compute Delta n per unit optical depth by direct quadrature.

    This is the reference for `signal`, which takes the same arguments. It costs
    tens of milliseconds for each distinct state of the gas.

    Parameters
    ----------
    x : array-like
        h nu / k T_cmb, 0 or more.
    kT : array-like
        The electron temperature in keV, from 0 to 200.
    beta_par : array-like
        v/c along the line of sight, positive toward the observer.
    beta_perp2 : array-like
        The square of v/c across the line of sight. The speed is at most 0.1.
    all_orders : bool
        Keep every order of the bulk velocity, not only the first two.

    Returns
    -------
    numpy.ndarray or float
        Delta n / tau, without a unit, in the shape of the broadcast arguments.

    Examples
    --------
    >>> from astro_sz.engine import integrate
    >>> print(f"{integrate(7.0, 15.0, 0.01, all_orders=True):.6e}")
    5.690114e-04
    """
    frequencies = as_values("x", x)
    X_RANGE.check("x", frequencies)
    frequencies, *gas = np.broadcast_arrays(
        np.minimum(frequencies, LARGEST_X), *checked_gas(kT, beta_par, beta_perp2)
    )
    flat = frequencies.ravel()
    states = np.stack(gas, axis=-1).reshape(-1, 3)
    scaled = np.full(flat.shape, np.nan)
    one_state = _all_orders if all_orders else _second_order
    with np.errstate(under="ignore"):
        # The rule is the cost, and all frequencies of one state of the gas share it.
        for state in np.unique(states[~np.isnan(states).any(axis=1)], axis=0):
            chosen = (states == state).all(axis=1)
            scaled[chosen] = one_state(flat[chosen], state[0] / ELECTRON_KEV, *state[1:])
        return (scaled * reciprocal(flat)).reshape(frequencies.shape)[()]


def scaled_spectra(x: Array, theta: float) -> Array:
    """Return x (Y/theta, D, M, Q), of shape (4, len(x)).

    With g = -x dn/dx and q = x^2 d^2n/dx^2,

        Y = T_0[n] - n               D = (T_0 - T_1)[g]
        M = (T_0 - T_1)[q - 3g]/3    Q = (T_0 - 2 T_1 + T_2)[q]/3
    """
    if theta < _COLD_THETA:
        return _planck.cold_spectra(x)
    shifts, (t0, t1, t2) = scattering_rule(theta, 2)
    ratio = np.exp(shifts)
    # `_planck` returns each spectrum times its own, shifted x. The ratio makes that x.
    T0_T1, T0_2T1_T2 = (t0 - t1) / ratio, (t0 - 2 * t1 + t2) / ratio

    def spectra(column: Array) -> Array:
        g, q = _planck.dipole_and_quadrupole(column * ratio)
        # The weights of T_0 sum to one, so n goes inside the sum, where nothing cancels.
        Y = _planck.occupation_change(column, shifts) @ t0
        D = g @ T0_T1
        M = (q / 3 - g) @ T0_T1
        Q = q @ T0_2T1_T2 / 3
        return np.array([Y / theta, D, M, Q])

    return in_blocks_of_x(spectra, x, shifts.size)


def velocity_factors(beta_par: Values, beta_perp2: Values) -> list[Values]:
    """Return the factors of D, M and Q: beta P_1, beta^2 and beta^2 P_2."""
    square = beta_par * beta_par
    return [beta_par, square + beta_perp2, square - 0.5 * beta_perp2]


def _second_order(x: Array, theta: float, beta_par: float, beta_perp2: float) -> Array:
    """x Delta n, with Delta n = Y + beta P_1 D + beta^2 M + beta^2 P_2 Q."""
    factors = np.array([theta, *velocity_factors(beta_par, beta_perp2)])
    return factors @ scaled_spectra(x, theta)


def _all_orders(x: Array, theta: float, beta_par: float, beta_perp2: float) -> Array:
    """x Delta n, with Delta n = sum_l P_l(mu_g) (T_l - 1)[n_l](x_g).

    n_l are the multipoles of the CMB as the gas sees it, and x_g and mu_g the
    observed photon's frequency and direction in that frame.
    """
    beta = speed(beta_par, beta_perp2)
    if beta < 1e-6:  # third order is below the rounding of the sum
        return _second_order(x, theta, beta_par, beta_perp2)
    line_of_sight = (beta_par / beta - beta) / (1 - beta_par)  # mu_g
    mu, mu_weights = legendre.leggauss(_L_MAX + 6)
    # P_l(mu_g) (l + 1/2) int dmu P_l(mu), with axes (mu, l).
    projection = (
        legendre.legvander(line_of_sight, _L_MAX)
        * (np.arange(_L_MAX + 1) + 0.5)
        * legendre.legvander(mu, _L_MAX)
        * mu_weights[:, None]
    )
    # ln(x_g gamma (1 + beta mu) / x): the CMB's x for a photon from direction mu.
    boost = np.log1p(-beta_par) + np.log1p(beta * mu) - np.log1p(-beta * beta)
    shifts, weights = scattering_rule(theta if theta >= _COLD_THETA else 0.0, _L_MAX)
    shifts, weights = (boost[:, None] + shifts).ravel(), (projection @ weights).ravel()
    # The weights sum to one, so the unscattered n(x) goes inside the sum.
    return in_blocks_of_x(
        lambda column: _planck.occupation_change(column, shifts) @ weights,
        x,
        shifts.size,
    )


def in_blocks_of_x(function: Callable[[Array], Array], x: Array, n_nodes: int) -> Array:
    """Apply a rule of ``n_nodes`` to a column of x, a few rows at a time."""
    step = max(1, _VALUES_PER_BLOCK // n_nodes)
    blocks = [function(x[i : i + step, None]) for i in range(0, x.size, step)]
    return np.concatenate(blocks, axis=-1)
