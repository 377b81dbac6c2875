"""From an `Expansion` to the moments that multiply `ThermalSpectra`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support import Array, Values
from . import _shortcuts
from ._expansion import Expansion
from ._temperature import KT_SCALE, SERIES


class Separable(NamedTuple):
    """The moments of a block of pixels: each spectrum's factor times each T_k."""

    factors: Sequence[Values]
    polynomials: Array


Moments = Array | Separable


def moments_of(expansions: Sequence[Expansion]) -> Moments:
    """Return the moments of a sum of expansions, whose entries are floats or 1-D arrays."""
    if len(expansions) == 1:
        return _moments(*expansions[0])
    parts = [dense(_moments(*expansion)) for expansion in expansions]
    if len({part.ndim for part in parts}) > 1:
        parts = [part.reshape(len(part), -1) for part in parts]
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
    flat = _shortcuts.without_empty_rows([w for row in weights for w in row], n_orders)
    if _shortcuts.are_floats(amplitude, kT, *flat):
        return _shortcuts.scalar_moments(amplitude, kT, flat, n_orders)
    if n_orders == 1:
        polynomials = SERIES.polynomials(kT).reshape(SERIES.n_terms, -1)
        return Separable([amplitude * weight for weight in flat], polynomials)
    scale = amplitude * (kT / (kT + KT_SCALE)) ** np.arange(n_orders)[:, None]
    table = _stack(flat).reshape(len(flat) // n_orders, n_orders, -1) * scale
    derivatives = SERIES.derivatives(kT, n_orders).reshape(n_orders, SERIES.n_terms, -1)
    moments = np.einsum("fjn,jkn->fkn", table, derivatives)
    return moments.reshape(-1, moments.shape[-1])


def _stack(entries: Sequence[Values]) -> Array:
    """Stack floats and 1-D arrays as the rows of a matrix."""
    table = np.empty((len(entries), max(map(np.size, entries))))
    for row, entry in zip(table, entries, strict=True):
        row[:] = entry
    return table
