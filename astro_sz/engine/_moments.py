"""From an `Expansion` to the moments that multiply `ThermalSpectra`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support import Array, Values, is_zero
from ._expansion import Expansion
from ._temperature import KT_SCALE, SERIES


class Separable(NamedTuple):
    """The moments of a block of pixels: each spectrum's factor times each T_k."""

    factors: Sequence[Values]
    polynomials: Array


Moments = Array | Separable


def moments_of(expansions: Sequence[Expansion]) -> Moments:
    """Return the moments of a sum of expansions, with a column for each pixel.

    Their entries are floats or 1-D arrays.
    """
    if len(expansions) == 1:
        return _moments(*expansions[0])
    parts = [dense(_moments(*expansion)) for expansion in expansions]
    return sum(parts[1:], parts[0])


def dense(moments: Moments) -> Array:
    """Return moments as one array."""
    if not isinstance(moments, Separable):
        return moments
    products = _stack(moments.factors)[:, None] * moments.polynomials
    return products.reshape(-1, products.shape[-1])


def _moments(amplitude: Values, kT: Values, weights: Sequence[Sequence[Values]]) -> Moments:
    """m_fk = amplitude sum_j weights[f][j] [T_k]_j."""
    n_orders = len(weights[0])
    flat = [weight for row in _rows_in_use(weights) for weight in row]
    if n_orders == 1:
        polynomials = SERIES.polynomials(kT).reshape(SERIES.n_terms, -1)
        return Separable([amplitude * weight for weight in flat], polynomials)
    scale = amplitude * (kT / (kT + KT_SCALE)) ** np.arange(n_orders)[:, None]
    table = _stack(flat).reshape(len(flat) // n_orders, n_orders, -1) * scale
    derivatives = SERIES.derivatives(kT, n_orders).reshape(n_orders, SERIES.n_terms, -1)
    moments = np.einsum("fjn,jkn->fkn", table, derivatives)
    return moments.reshape(-1, moments.shape[-1])


def _rows_in_use(weights: Sequence[Sequence[Values]]) -> Sequence[Sequence[Values]]:
    """Leave out the spectra after Y if they have no weight, as for gas at rest."""
    return weights[:1] if all(is_zero(w) for row in weights[1:] for w in row) else weights


def _stack(entries: Sequence[Values]) -> Array:
    """Stack floats and 1-D arrays as the rows of a matrix."""
    table = np.empty((len(entries), max(1 if type(e) is float else e.size for e in entries)))
    for row, entry in enumerate(entries):
        table[row] = entry
    return table
