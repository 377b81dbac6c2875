"""The precomputed Y, D, M and Q, and their interpolation in frequency.

The table holds x (1 + x)^2 (Y/theta, D, M, Q). That factor makes one absolute
error both a relative error at low x and a share of the intensity's peak above.
Its axes are (piece in x, Chebyshev order in x, spectrum, Chebyshev order in
temperature). It is in terms of x and theta alone, so no physical constant enters.
"""

from __future__ import annotations

from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev

from .._support import Array, Values
from ._domain import reciprocal

TABLE_PATH = Path(__file__).with_name("table.npy")
# The same for (T_0 - 1)[Y]/theta^2 and T_2[Y]/theta.
SECOND_TABLE_PATH = TABLE_PATH.with_name("second_scattering.npy")

# Temperature: one series in ln(1 + theta/THETA_SCALE).
THETA_SCALE = 0.03
THETA_MAX = 0.4
N_TEMPERATURES = 36

# Frequency: pieces of unit width in ln(1 + x/X_SCALE). Beyond the last, the
# signal is below 1e-14 of its peak at every temperature and is returned as zero.
X_SCALE = 0.5
N_PIECES = 12
N_ORDERS = 22
_X_MAX = X_SCALE * np.expm1(N_PIECES)

_ORDERS = np.arange(float(N_TEMPERATURES))
# Up to this many points a cosine beats the recurrence's many small steps.
_FEW_POINTS = 160


@cache
def load_table() -> Array:
    """Return the shipped table."""
    return np.load(TABLE_PATH)


def chebyshev_polynomials(u: Values, n_terms: int) -> Array:
    """Return T_k(u) for k < n_terms along a new first axis; |u| <= 1."""
    if u.size <= _FEW_POINTS:
        return np.cos(np.multiply.outer(_ORDERS[:n_terms], np.arccos(u)))
    result = np.empty((n_terms, *u.shape))
    result[0], result[1] = 1, u
    twice = u + u
    before, last = result[:2]
    for row in result[2:]:
        np.multiply(twice, last, out=row)
        row -= before
        before, last = last, row
    return result


def temperature_polynomials(theta: Values) -> Array:
    """Return the table's T_k at real or complex theta, along a new last axis."""
    u = 2 * np.log1p(theta / THETA_SCALE) / np.log1p(THETA_MAX / THETA_SCALE) - 1
    return chebyshev.chebvander(u, N_TEMPERATURES - 1)


def interpolate(coefficients: Array, x: Array, *, intensity: bool) -> Array:
    """Evaluate sums of the table's columns at a 1-D array of x.

    ``coefficients`` has shape (N_PIECES, N_ORDERS, n) and the result (len(x), n).
    It is Delta n, or x^3 Delta n if ``intensity``.
    """
    capped = np.minimum(x, _X_MAX)
    position = np.log1p(capped * (1 / X_SCALE))
    piece = np.fmin(position, N_PIECES - 1).astype(np.int8)
    order = np.argsort(piece, kind="stable")
    local = np.minimum(2 * (position - piece) - 1, 1)
    with np.errstate(under="ignore"):
        scale = (capped * capped if intensity else reciprocal(capped)) * (x < _X_MAX)
        polynomials = chebyshev_polynomials(local[order], N_ORDERS)
        polynomials *= (scale / (1 + capped) ** 2)[order]
        result = np.empty((x.size, coefficients.shape[-1]))
        start = 0
        for index, stop in enumerate(np.bincount(piece).cumsum().tolist()):
            if stop > start:
                block = polynomials[:, start:stop].T
                np.matmul(block, coefficients[index], out=result[start:stop])
            start = stop
    if (piece[1:] >= piece[:-1]).all():
        return result
    unsorted = np.empty_like(result)
    unsorted[order] = result
    return unsorted
