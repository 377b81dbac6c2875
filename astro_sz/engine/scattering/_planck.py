"""The CMB's occupation number n and the spectra derived from it.

Each function returns x times the spectrum, which is finite at x = 0.
"""

from __future__ import annotations

import numpy as np

from ..._support import Array


def x_over_one_minus_exp(x: Array) -> Array:
    """x / (1 - exp(-x)), for x >= 0."""
    x = np.maximum(x, 1e-30)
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
    """x G and x Q, with G = x exp(x) / (exp(x) - 1)^2 and Q = x G coth(x/2)."""
    ratio = x_over_one_minus_exp(x)
    dipole = ratio * ratio * np.exp(-x)
    return dipole, dipole * (2 * ratio - x)


def cold_spectra(x: Array) -> Array:
    """x (Y/theta, D, M, Q) at theta = 0: x (Q - 4G, G, (Q - 3G)/3, 11Q/30)."""
    g, q = dipole_and_quadrupole(x)
    return np.array([q - 4 * g, g, q / 3 - g, 11 / 30 * q])
