"""The product F(x) m(parameters) on the default basis, with NumPy's broadcasting.

Work is cut into blocks, so time and memory are linear in the size of the result.
A moment vector may stop after the moments of Y, which saves time for gas at rest.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support import Array, Values
from . import _table
from ._cache import ArrayCache
from ._chebyshev import ChebyshevBasis
from ._domain import X

BASIS = ChebyshevBasis()


class Separable(NamedTuple):
    """The moments of a block of pixels: each spectrum's factor times each T_k."""

    factors: Sequence[Values]
    polynomials: Array


# From floats or 1-D blocks of parameters to moments along the first axis.
MomentsOf = Callable[..., Any]

_MATRICES = ArrayCache(max_bytes=16 << 20)
_MAX_CACHED_X = 4096
_X_PER_BLOCK = 4096
_PARAMETERS_PER_BLOCK = 4096


def product(
    x: Array, moments_of: MomentsOf, parameters: Sequence[Values], *, intensity: bool
) -> Array:
    """Return Delta n, or x^3 Delta n if ``intensity``.

    Each parameter is a checked Python float or array. x is checked here.
    """
    for parameter in parameters:
        if type(parameter) is not float:
            break
    else:
        return project(x, moments_of(*parameters), intensity=intensity)

    gas_shape = np.broadcast(*parameters).shape
    try:
        shape = np.broadcast_shapes(x.shape, gas_shape)
    except ValueError:
        raise ValueError(
            f"Frequencies of shape {x.shape} do not broadcast with parameters of shape "
            f"{gas_shape}. For every frequency at every pixel, give the frequencies "
            "their own axis, as in nu[:, None]."
        ) from None
    if math.prod(shape) == 0:
        return np.zeros(shape)
    if math.prod(shape) == x.size * math.prod(gas_shape):
        return _outer(x, moments_of, parameters, gas_shape, intensity).reshape(shape)
    result = np.empty(math.prod(shape))
    for where, (x_block, *block) in _flat_blocks([x, *parameters]):
        moments = dense(moments_of(*block))
        X.check("x", x_block)
        columns = BASIS._coefficients[..., : len(moments)]
        rows = _table.interpolate(columns, x_block, intensity=intensity)
        result[where] = np.einsum("nk,kn->n", rows, moments)
    return result.reshape(shape)


def stack(entries: Sequence[Values]) -> Array:
    """Stack floats and 1-D arrays along a new first axis."""
    for entry in entries:
        if type(entry) is not float:
            break
    else:
        return np.array(entries)
    table = np.empty((len(entries), len(entry)))
    for i, entry in enumerate(entries):
        table[i] = entry
    return table


def dense(moments: Array | Separable) -> Array:
    """Return moments as one array."""
    if not isinstance(moments, Separable):
        return moments
    products = stack(moments.factors)[:, None] * moments.polynomials
    return products.reshape(-1, products.shape[-1])


def project(x: Array, moments: Array, *, intensity: bool) -> Array:
    """Return F(x) m for a vector m, or for each column of a matrix m.

    The result has shape ``(*x.shape, *moments.shape[1:])``.
    """
    if x.size <= _MAX_CACHED_X:
        result = _cached_matrix(x, len(moments), intensity).dot(moments)
        return result if x.ndim == 1 else result.reshape(x.shape + moments.shape[1:])
    # With many frequencies it is cheaper to sum over the moments first.
    X.check("x", x)
    series = BASIS._coefficients[..., : len(moments)] @ moments.reshape(len(moments), -1)
    result = np.empty((x.size, series.shape[-1]))
    flat = x.ravel()
    for start in range(0, x.size, _X_PER_BLOCK):
        where = slice(start, start + _X_PER_BLOCK)
        result[where] = _table.interpolate(series, flat[where], intensity=intensity)
    return result.reshape(x.shape + moments.shape[1:])


def _cached_matrix(x: Array, n_moments: int, intensity: bool) -> Array:
    # The key copies the values, so a later change to x cannot fool it.
    key = (x.tobytes(), n_moments, intensity)
    matrix = _MATRICES.get(key)
    if matrix is None:
        X.check("x", x)
        columns = BASIS._coefficients[..., :n_moments]
        matrix = _table.interpolate(columns, x.ravel(), intensity=intensity)
        _MATRICES.put(key, matrix, x.nbytes)
    return matrix


def _outer(
    x: Array,
    moments_of: MomentsOf,
    parameters: Sequence[Values],
    gas_shape: tuple[int, ...],
    intensity: bool,
) -> Array:
    """Return every frequency at every pixel, when the two vary along different axes."""
    flat, n_pixels = x.ravel(), math.prod(gas_shape)
    ndim = max(x.ndim, len(gas_shape))
    x_shape = (1,) * (ndim - x.ndim) + x.shape
    gas_shape = (1,) * (ndim - len(gas_shape)) + gas_shape
    # Lay the memory out as the result will be, so that reshaping copies nothing.
    x_is_last = x_shape[-1] > 1
    result = np.empty((x.size, n_pixels), order="F" if x_is_last else "C")
    for where, block in _flat_blocks(parameters):
        _fill(result[:, where], flat, moments_of(*block), intensity)
    paired = [axis for i in range(ndim) for axis in (i, ndim + i)]
    return result.reshape(x_shape + gas_shape).transpose(paired)


def _fill(result: Array, x: Array, moments: Array | Separable, intensity: bool) -> None:
    """Write every frequency of one block of pixels."""
    if isinstance(moments, Separable) and x.size < BASIS.n_terms:
        # With few frequencies, Y, D, M and Q themselves are smaller than the moments.
        factors, polynomials = moments
        matrix = _cached_matrix(x, len(factors) * len(polynomials), intensity)
        series = np.split(matrix, len(factors), axis=1)
        terms = list(zip(factors, series, strict=True))
        # A factor that all pixels share goes into the series, which saves a product.
        shared = [f * spectrum for f, spectrum in terms if type(f) is float]
        total = np.sum(shared, axis=0).dot(polynomials) if shared else 0.0
        for factor, spectrum in terms:
            if type(factor) is not float:
                total = total + factor * spectrum.dot(polynomials)
        result[...] = total
        return
    moments = dense(moments)
    # Full blocks are just too large to be cached, so a long axis does not flush the cache.
    step = _MAX_CACHED_X + 1
    for start in range(0, x.size, step):
        rows = slice(start, start + step)
        result[rows] = project(x[rows], moments, intensity=intensity)


def _flat_blocks(operands: Sequence[Values]) -> Iterator[tuple[slice, list[Values]]]:
    """Yield runs of the broadcast operands in C order. Floats stay floats."""
    varying = [i for i, operand in enumerate(operands) if type(operand) is not float]
    runs = np.nditer(
        [operands[i] for i in varying],
        flags=["external_loop", "buffered"],
        order="C",
        buffersize=_PARAMETERS_PER_BLOCK,
    )
    start = 0
    for run in runs:
        arrays = run if len(varying) > 1 else (run,)
        block = list(operands)
        for i, array in zip(varying, arrays, strict=True):
            block[i] = array
        yield slice(start, start + len(arrays[0])), block
        start += len(arrays[0])
