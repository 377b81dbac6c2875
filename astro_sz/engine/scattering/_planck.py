"""The CMB's occupation number n and the spectra derived from it.

Each function returns x times the spectrum, which is finite at x = 0. They are written in
exp(-x), which underflows to zero where exp(x) would overflow.
"""

from __future__ import annotations

import numpy as np

from ..._support import Array


def x_over_one_minus_exp(x: Array) -> Array:
    """x / (1 - exp(-x)), for x >= 0."""
    x = np.maximum(x, 1e-30)  # the limit at 0 is 1
    return x / -np.expm1(-x)


def occupation(x: Array) -> Array:
    """x n, with n = 1 / (exp(x) - 1)."""
    return x_over_one_minus_exp(x) * np.exp(-x)


def occupation_change(x: Array, shift: Array) -> Array:
    """x [n(x exp(shift)) - n(x)], without the cancellation of the plain form."""
    shifted = x * np.exp(shift)
    gap = np.abs(x * np.expm1(shift))
    return (
        np.expm1(-shift)
        * np.exp(-np.minimum(x, shifted))
        * x_over_one_minus_exp(x)
        * x_over_one_minus_exp(shifted)
        / x_over_one_minus_exp(gap)
    )


def dipole_and_quadrupole(x: Array) -> tuple[Array, Array]:
    """x g and x q, with g = x exp(x) / (exp(x) - 1)^2 and q = x g coth(x/2)."""
    ratio = x_over_one_minus_exp(x)
    dipole = ratio * ratio * np.exp(-x)
    return dipole, dipole * (2 * ratio - x)


def cold_spectra(x: Array) -> Array:
    """x (Y/theta, D, M, Q) at theta = 0: x (q - 4g, g, (q - 3g)/3, 11q/30)."""
    g, q = dipole_and_quadrupole(x)
    return np.array([q - 4 * g, g, q / 3 - g, 11 / 30 * q])
