"""Rebuild the shipped tables: ``python -m astro_sz.engine._build_table``."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from .._support import Array
from .scattering._integrate import in_blocks_of_x, scaled_spectra
from .scattering._operator import scattering_rule
from .thermal._table import (
    N_ORDERS,
    N_PIECES,
    N_TEMPERATURES,
    SECOND_TABLE_PATH,
    TABLE_PATH,
    THETA_MAX,
    THETA_SCALE,
    X_SCALE,
    interpolate,
    load_table,
    temperature_polynomials,
)


def build_piece(index: int) -> Array:
    """Return the table's coefficients for one piece of the frequency axis."""
    # End points are nodes, so that the cold limit is exact.
    return _coefficients(index, scaled_spectra, chebyshev.chebpts2(N_TEMPERATURES))


def build_second_piece(index: int) -> Array:
    """Return one piece of the second scattering's table, from the first table's Y."""
    # These nodes leave out theta = 0, where the spectra are 0/0.
    return _coefficients(index, _scattered_again, chebyshev.chebpts1(N_TEMPERATURES))


def _coefficients(index: int, spectra: Callable[[Array, float], Array], u: Array) -> Array:
    """Return the Chebyshev series through one piece's x and the temperatures at ``u``."""
    # End points are nodes, so that x = 0 is exact and pieces meet.
    local = chebyshev.chebpts2(N_ORDERS)
    x = X_SCALE * np.expm1(index + (local + 1) / 2)
    span = np.log1p(THETA_MAX / THETA_SCALE)
    thetas = THETA_SCALE * np.expm1(span * (u + 1) / 2)
    values = np.array([spectra(x, theta) for theta in thetas]) * (1 + x) ** 2
    from_x = np.linalg.inv(chebyshev.chebvander(local, local.size - 1))
    from_theta = np.linalg.inv(chebyshev.chebvander(u, u.size - 1))
    return np.einsum("ix,kt,tsx->isk", from_x, from_theta, values, optimize=True)


def _scattered_again(x: Array, theta: float) -> Array:
    """Return x ((T_0 - 1)[Y]/theta^2, T_2[Y]/theta)."""
    series = load_table()[:, :, 0] @ temperature_polynomials(theta).T
    shifts, (t0, _, t2) = scattering_rule(theta, 2)

    def thermal(points: Array) -> Array:
        flat = interpolate(series, points.ravel(), intensity=False)
        return flat.reshape(points.shape)

    def spectra(column: Array) -> Array:
        shifted = column * thermal(column * np.exp(shifts))
        return np.array([(shifted - column * thermal(column)) @ t0 / theta, shifted @ t2])

    return in_blocks_of_x(spectra, np.maximum(x, 1e-30), shifts.size)


if __name__ == "__main__":
    for path, build in (
        (TABLE_PATH, build_piece),
        (SECOND_TABLE_PATH, build_second_piece),
    ):
        pieces = [build(index) for index in range(N_PIECES)]
        np.save(path, np.array(pieces, dtype="<f8", order="C"))
        print(f"Wrote {path}")
