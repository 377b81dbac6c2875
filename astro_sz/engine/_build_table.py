"""Rebuild the shipped table: ``python -m astro_sz.engine._build_table``."""

import numpy as np
from numpy.polynomial import chebyshev

from .._support import Array
from . import _table
from ._integrate import scaled_spectra


def build_piece(index: int) -> Array:
    """Return the table's coefficients for one piece of the frequency axis."""
    # End points are nodes: the cold limit and x = 0 are exact, and pieces meet.
    local = chebyshev.chebpts2(_table.N_ORDERS)
    x = _table.X_SCALE * np.expm1(index + (local + 1) / 2)
    u = chebyshev.chebpts2(_table.N_TEMPERATURES)
    span = np.log1p(_table.THETA_MAX / _table.THETA_SCALE)
    thetas = _table.THETA_SCALE * np.expm1(span * (u + 1) / 2)
    values = np.array([scaled_spectra(x, theta) for theta in thetas]) * (1 + x) ** 2
    from_x = np.linalg.inv(chebyshev.chebvander(local, local.size - 1))
    from_theta = np.linalg.inv(chebyshev.chebvander(u, u.size - 1))
    return np.einsum("ix,kt,tsx->isk", from_x, from_theta, values, optimize=True)


if __name__ == "__main__":
    pieces = [build_piece(index) for index in range(_table.N_PIECES)]
    np.save(_table.TABLE_PATH, np.array(pieces, dtype="<f8", order="C"))
    print(f"Wrote {_table.TABLE_PATH}")
