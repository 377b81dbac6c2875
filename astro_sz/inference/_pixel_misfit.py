"""The likelihood of many pixels, each with its own bands missing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._support import Array, Dual, Mask, Values
from ._parameters import Parameters
from ._search import Misfit
from ._solver import Linearised, Pixels

Readings = Callable[[Sequence[Values]], Dual]


@dataclass(frozen=True)
class Whitening:
    """What makes each pixel's noise a unit normal, and its missing bands zero.

    ``weights`` has a column for each pixel, or one for all. For correlated bands there
    is a matrix for each pattern of missing ones, and each pixel's pattern.
    """

    weights: Array
    matrices: Array | None = None
    patterns: Pixels | None = None

    @classmethod
    def of(cls, errors: Array, correlation: Array | None, present: Mask) -> Self:
        """``errors`` and ``present`` have the bands on their first axis."""
        is_whole = bool(present.all())
        with np.errstate(divide="ignore"):
            weights = 1 / errors if is_whole else np.where(present, 1 / errors, 0.0)
        if correlation is None:
            return cls(weights)
        kinds, patterns = present[:, :1], None
        if not is_whole:
            kinds, patterns = np.unique(present, axis=1, return_inverse=True)
        # A missing band is as good as an independent one whose weight is zero.
        parts = np.where(kinds.T[:, None] & kinds.T[..., None], correlation, np.eye(len(kinds)))
        matrices: Values = np.linalg.inv(np.linalg.cholesky(parts))
        return cls(weights, matrices, None if patterns is None else patterns.ravel())

    def of_pixels(self, pixels: Pixels) -> Whitening:
        """Return the same for some of the pixels."""
        return Whitening(
            self.weights if self.weights.shape[1] == 1 else self.weights.take(pixels, axis=1),
            self.matrices,
            None if self.patterns is None else self.patterns[pixels],
        )

    def apply(self, vectors: Array) -> Array:
        """Whiten an array whose last axes are (band, pixel). It may be overwritten."""
        vectors *= self.weights
        if self.matrices is None:
            return vectors
        if self.patterns is None:
            return self.matrices[0] @ vectors
        return np.einsum("nab,...bn->...an", self.matrices[self.patterns], vectors)


@dataclass(frozen=True)
class PixelMisfit(Misfit):
    """``data`` has axes (band, pixel), and is zero where a band is missing."""

    parameters: Parameters
    readings: Readings
    data: Array
    whitening: Whitening

    def of_pixels(self, pixels: Pixels) -> Self:
        return replace(
            self,
            parameters=self.parameters.at(pixels),
            data=self.data.take(pixels, axis=1),
            whitening=self.whitening.of_pixels(pixels),
        )

    def linearised(self, point: Array, duals: Sequence[Values], *, fisher: bool) -> Linearised:
        both = np.empty((len(point) + 1, *self.data.shape))
        self._evaluate(duals, both)
        both[-1] -= self.data
        both = self.whitening.apply(both)
        return Linearised(0.5 * np.einsum("bn,bn->n", both[-1], both[-1]), both[:-1], both[-1])

    def _evaluate(self, duals: Sequence[Values], both: Array) -> None:
        """Write the derivatives and then the readings, or NaN where a component refuses."""
        try:
            readings = self.readings(duals)
        except (ValueError, IndexError):
            if both.shape[-1] == 1:
                both[...] = np.nan
                return
            middle = both.shape[-1] // 2
            for half in (slice(middle), slice(middle, None)):
                self._evaluate([_part(dual, half) for dual in duals], both[..., half])
            return
        both[-1] = readings.value
        for k, row in enumerate(both[:-1]):
            row[...] = readings.slopes.get(k, 0.0)


def _part(dual: Values, pixels: slice) -> Values:
    def cut(values: Values) -> Values:
        return values[pixels] if np.ndim(values) else values

    if not isinstance(dual, Dual):
        return dual
    return Dual(cut(dual.value), {k: cut(slope) for k, slope in dual.slopes.items()})
