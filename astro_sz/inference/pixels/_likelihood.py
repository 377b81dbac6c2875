"""The likelihood of many pixels, each with its own bands missing, and its linear solution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._support import Array, Dual, Mask, Values
from .._maximum import ON_BOUND, Objective, estimate_at, linearised_posterior
from .._parameters import Parameters
from .._protocols import Linearised
from .._solver import Pixels, Solution

# From the parameters of many pixels, as duals, to what the bands read.
ReadingsOf = Callable[[Sequence[Values]], Dual]

_PIXELS_IN_CACHE = 8192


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
    def of(
        cls, errors: Array, correlation: Array | Callable[[Array], Array] | None, present: Mask
    ) -> Self:
        """Return the whitening of pixels whose arrays have the bands on their first axis.

        ``correlation`` is one matrix for all pixels, or a function from their errors to theirs.
        """
        is_whole = bool(present.all())
        with np.errstate(divide="ignore"):
            weights = 1 / errors if is_whole else np.where(present, 1 / errors, 0.0)
        if correlation is None:
            return cls(weights)
        kinds, patterns = present[:, :1], None
        if callable(correlation):
            kinds, patterns = present, np.arange(present.shape[1])
            correlation = correlation(np.where(present, errors, 1.0))
        elif not is_whole:
            kinds, patterns = np.unique(present, axis=1, return_inverse=True)
        # A missing band is as good as an independent one whose weight is zero.
        parts = np.where(kinds.T[:, None] & kinds.T[..., None], correlation, np.eye(len(kinds)))
        matrices: Values = np.linalg.inv(np.linalg.cholesky(parts))
        return cls(weights, matrices, None if patterns is None else patterns.ravel())

    def of_pixels(self, pixels: Pixels) -> Whitening:
        """Return the whitening of some of the pixels."""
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
class PixelLikelihood(Objective):
    """Normal noise in each pixel. ``data`` has axes (band, pixel), and is 0 where missing."""

    parameters: Parameters
    readings: ReadingsOf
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
            # Halve the block until only the pixels that it refuses are left.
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


@dataclass(frozen=True)
class DirectSolution:
    """One matrix for a sky that is linear in its parameters, with noise that pixels share.

    Each quantity is ``weights @ data + offsets``, and likewise the residuals.
    """

    weights: Array
    offsets: Array
    residual_weights: Array
    residual_offsets: Array
    stds: Array
    # For each quantity with limits: its number, and the range that is clear of them.
    clear: list[tuple[int, float, float]]

    @classmethod
    def of(cls, blank: PixelLikelihood) -> Self | None:
        """Solve for any data, given one pixel of zeros. None if no one matrix will do."""
        parameters, n_bands = blank.parameters, len(blank.data)
        if (
            len(parameters.linear) < len(parameters.free)
            or parameters.has_maps
            or not all(prior.is_quadratic for prior in parameters.priors.values())
        ):
            return None
        zero = np.zeros((len(parameters.free), 1))
        at_zero = estimate_at(blank, Solution.at(zero))
        if at_zero.unconstrained.any():
            return None
        _, design, pull = linearised_posterior(blank, zero, None)
        design, norms = design[..., 0].T, np.linalg.norm(design[..., 0], axis=1)
        # The pulls at zero, as a matrix on the data and then a constant.
        pulls = np.hstack([np.zeros((len(pull), n_bands)), pull])
        pulls[:n_bands, :n_bands] = -blank.whitening.apply(np.eye(n_bands))
        best = -np.linalg.lstsq(design / norms, pulls, rcond=1e-12)[0] / norms[:, None]

        quantities = parameters.quantities(blank.duals(zero))
        slopes = [
            [np.ravel(q.slopes.get(k, 0.0))[0] for k in range(len(zero))] for q in quantities
        ]
        values = np.array(slopes) @ best
        residuals = (design @ best + pulls)[:n_bands]
        # Without priors the fit leaves fewer residuals than bands.
        rank = n_bands if len(pull) > n_bands else max(n_bands - len(zero), 1)
        residuals = np.linalg.svd(residuals)[0][:, :rank].T @ residuals
        stds = at_zero.errors.stds
        clear = [
            (k, low + ON_BOUND * std, high - ON_BOUND * std)
            for k, ((low, high), (std,)) in enumerate(zip(parameters.limits, stds, strict=True))
            if np.isfinite([low, high]).any()
        ]
        offsets = values[:, -1:] + at_zero.values
        return cls(values[:, :-1], offsets, residuals[:, :-1], residuals[:, -1:], stds, clear)

    def solve(self, data: Array, values: Array, stds: Array, chi2: Array) -> Pixels:
        """Write the results. Return the pixels that lack a band or reach a limit."""
        stds[...] = self.stds
        has_offsets = self.offsets.any() or self.residual_offsets.any()
        with np.errstate(invalid="ignore", over="ignore"):
            for start in range(0, chi2.size, _PIXELS_IN_CACHE):
                some = slice(start, start + _PIXELS_IN_CACHE)
                np.matmul(self.weights, data[:, some], out=values[:, some])
                residuals = self.residual_weights @ data[:, some]
                if has_offsets:
                    values[:, some] += self.offsets
                    residuals += self.residual_offsets
                np.einsum("bn,bn->n", residuals, residuals, out=chi2[some])
        is_good = np.isfinite(chi2)
        for k, low, high in self.clear:
            is_good &= (values[k] > low) & (values[k] < high)
        return np.flatnonzero(~is_good)
