"""One matrix for a sky that is linear in its parameters, with noise that pixels share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._support import Array
from ._pixel_misfit import PixelMisfit
from ._search import ON_BOUND, linearised_posterior, outcome
from ._solver import Pixels, Solution

_PIXELS_IN_CACHE = 8192


@dataclass(frozen=True)
class DirectSolution:
    """Each quantity is ``weights @ data + offsets``, and likewise the residuals."""

    weights: Array
    offsets: Array
    residual_weights: Array
    residual_offsets: Array
    stds: Array
    # For each quantity with limits: its number, and the range that is clear of them.
    clear: list[tuple[int, float, float]]

    @classmethod
    def of(cls, blank: PixelMisfit) -> Self | None:
        """Solve for any data, given one pixel of zeros. None if no one matrix will do."""
        parameters, n_bands = blank.parameters, len(blank.data)
        if (
            len(parameters.amplitudes) < len(parameters.free)
            or parameters.has_maps
            or not all(prior.is_quadratic for prior in parameters.priors.values())
        ):
            return None
        zero = np.zeros((len(parameters.free), 1))
        at_zero = outcome(blank, Solution.at(zero))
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
