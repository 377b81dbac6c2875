"""The product F(x) m of spectra and moments, with NumPy's broadcasting.

Work is cut into blocks, so time and memory are linear in the size of the result.
A fit asks for the same frequencies again and again, so F is cached. Results never are.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np

from .._support import Array, Values, check_broadcast
from ._domain import X_RANGE, are_floats

# F is cached for up to this many frequencies.
MAX_CACHED_X = 4096
# Blocks of this size keep their temporaries in the processor's cache.
_X_PER_BLOCK = 4096
_PARAMETERS_PER_BLOCK = 4096
_OVERHEAD_BYTES = 512  # of the Python objects of one entry in the cache


class ArrayCache:
    """A cache of arrays that is bounded in bytes and safe under threads.

    It drops its oldest entries first, not its least used, so that a hit needs no lock.
    """

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.n_bytes = 0
        self._arrays: dict[Hashable, Array] = {}
        self._sizes: dict[Hashable, int] = {}
        self._lock = Lock()
        self.get = self._arrays.get

    def put(self, key: Hashable, array: Array, key_bytes: int) -> None:
        """Store ``array`` and make it read-only."""
        array.flags.writeable = False
        with self._lock:
            if key in self._arrays:
                return
            self._arrays[key] = array
            self._sizes[key] = array.nbytes + key_bytes + _OVERHEAD_BYTES
            self.n_bytes += self._sizes[key]
            while self.n_bytes > self.max_bytes:
                oldest = next(iter(self._sizes))
                self.n_bytes -= self._sizes.pop(oldest)
                del self._arrays[oldest]


_MATRICES = ArrayCache(max_bytes=16 << 20)


class Spectra(ABC):
    """The spectra F(x), one for each moment.

    A vector of moments may stop before the last spectrum, as that of gas at rest does.
    """

    @abstractmethod
    def rows(self, x: Array, n_moments: int) -> Array:
        """Return F for a checked 1-D x, with a column for each moment."""

    def combined(self, x: Array, moments: Array) -> Array:
        """Return F m for a checked 1-D x and the columns of ``moments``, with no cache."""
        return self.rows(x, len(moments)) @ moments

    def matrix(self, x: Array, n_moments: int) -> Array:
        """Return `rows` for any x, from the cache if they were asked for before."""
        # The key copies the values, so a later change to x cannot fool it.
        key = (self, x.tobytes(), n_moments)
        matrix = _MATRICES.get(key)
        if matrix is None:
            X_RANGE.check("x", x)
            matrix = self.rows(x.ravel(), n_moments)
            if x.size <= MAX_CACHED_X:
                _MATRICES.put(key, matrix, x.nbytes)
        return matrix

    def __deepcopy__(self, memo: dict[int, object]) -> Spectra:
        return self  # fitters copy models, and the copies must find the same cache


class FactoredMoments(NamedTuple):
    """The moments of a block of pixels, as each spectrum's factor times each T_k(kT).

    Left unmultiplied they are a quarter of the size, and few frequencies never need more.
    """

    factors: Sequence[Values]
    polynomials: Array


Moments = Array | FactoredMoments


def dense_moments(moments: Moments) -> Array:
    """Return moments as one array."""
    if not isinstance(moments, FactoredMoments):
        return moments
    products = stack_rows(moments.factors)[:, None] * moments.polynomials
    return products.reshape(-1, products.shape[-1])


def stack_rows(entries: Sequence[Values]) -> Array:
    """Stack floats and 1-D arrays as the rows of a matrix."""
    table = np.empty((len(entries), max(1 if type(e) is float else e.size for e in entries)))
    for row, entry in enumerate(entries):
        table[row] = entry
    return table


# From floats or 1-D blocks of parameters to moments along the first axis.
MomentFunction = Callable[..., Moments]


def broadcast_product(
    spectra: Spectra, x: Array, moments_of: MomentFunction, parameters: Sequence[Values]
) -> Array:
    """Return F(x) m. Each parameter is a checked Python float or array; x is checked here."""
    if are_floats(parameters):
        return matrix_product(spectra, x, dense_moments(moments_of(*parameters)).ravel())

    gas_shape = np.broadcast(*parameters).shape
    check_broadcast(x.shape, gas_shape)
    shape = np.broadcast_shapes(x.shape, gas_shape)
    if math.prod(shape) == 0:
        return np.zeros(shape)
    if math.prod(shape) == x.size * math.prod(gas_shape):
        return _outer(spectra, x, moments_of, parameters, gas_shape).reshape(shape)
    # The frequency varies with the gas, so no two elements share a row of F.
    result = np.empty(math.prod(shape))
    for where, (x_block, *block) in _flat_blocks([x, *parameters]):
        moments = dense_moments(moments_of(*block))
        X_RANGE.check("x", x_block)
        rows = spectra.rows(x_block, len(moments))
        result[where] = np.einsum("nk,kn->n", rows, moments.reshape(len(moments), -1))
    return result.reshape(shape)


def matrix_product(spectra: Spectra, x: Array, moments: Array) -> Array:
    """Return F(x) m for a vector m, or for each column of a matrix m.

    The result has shape ``(*x.shape, *moments.shape[1:])``.
    """
    if x.size <= MAX_CACHED_X:
        result = spectra.matrix(x, len(moments)).dot(moments)
        return result if x.ndim == 1 else result.reshape(x.shape + moments.shape[1:])
    # So long an F is not kept, and `combined` need not form it.
    X_RANGE.check("x", x)
    flat, columns = x.ravel(), moments.reshape(len(moments), -1)
    result = np.empty((x.size, columns.shape[1]))
    for start in range(0, x.size, _X_PER_BLOCK):
        where = slice(start, start + _X_PER_BLOCK)
        result[where] = spectra.combined(flat[where], columns)
    return result.reshape(x.shape + moments.shape[1:])


def _outer(
    spectra: Spectra,
    x: Array,
    moments_of: MomentFunction,
    parameters: Sequence[Values],
    gas_shape: tuple[int, ...],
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
        _fill(result[:, where], spectra, flat, moments_of(*block))
    # Each axis of x goes beside the same axis of the gas. One of the two has length 1.
    paired = [axis for i in range(ndim) for axis in (i, ndim + i)]
    return result.reshape(x_shape + gas_shape).transpose(paired)


def _fill(result: Array, spectra: Spectra, x: Array, moments: Moments) -> None:
    """Write every frequency of one block of pixels."""
    if isinstance(moments, FactoredMoments) and x.size < len(moments.polynomials):
        result[...] = _few_frequencies(spectra, x, moments)
        return
    columns = dense_moments(moments)
    columns = columns.reshape(len(columns), -1)
    # Full blocks are just too large to be cached, so a long axis does not flush the cache.
    step = MAX_CACHED_X + 1
    for start in range(0, x.size, step):
        rows = slice(start, start + step)
        result[rows] = matrix_product(spectra, x[rows], columns)


def _few_frequencies(spectra: Spectra, x: Array, moments: FactoredMoments) -> Values:
    """Sum Y, D, M and Q themselves, which are then smaller than the moments."""
    factors, polynomials = moments
    matrix = spectra.matrix(x, len(factors) * len(polynomials))
    terms = list(zip(factors, np.split(matrix, len(factors), axis=1), strict=True))
    # A factor that all pixels share goes into the series, which saves a product.
    shared = [factor * series for factor, series in terms if type(factor) is float]
    total = np.sum(shared, axis=0).dot(polynomials) if shared else 0.0
    for factor, series in terms:
        if type(factor) is not float:
            total = total + factor * series.dot(polynomials)
    return total


def _flat_blocks(operands: Sequence[Values]) -> Iterator[tuple[slice, list[Values]]]:
    """Yield runs of the broadcast operands in C order. Floats stay floats."""
    varying = [i for i, operand in enumerate(operands) if type(operand) is not float]
    # The buffer broadcasts one run at a time, so no operand is expanded to the full shape.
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
