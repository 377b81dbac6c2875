"""Fitting a stack of maps in memory, a block of pixels at a time."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support import Array, Mask, Values, blocks, with_progress
from ..bands import SkyInBands
from ._direct import DirectSolution
from ._parameters import Parameters
from ._pixel_misfit import PixelMisfit, Readings, Whitening
from ._search import maximum, outcome
from ._solver import Effort, Pixels

_MAX_STEPS = 300
# The working set is this many pixels, or fewer if each needs many values.
_MOST_PIXELS = 4096
_VALUES_IN_WORKING_SET = 1 << 19
_SETS_PER_BLOCK = 16


class Flag(enum.IntFlag):
    """What can be wrong with a pixel. Files hold these numbers."""

    TOO_FEW_DATA = 1
    NOT_CONVERGED = 2
    ON_BOUND = 4
    UNCONSTRAINED = 8


class Fitted(NamedTuple):
    """Each quantity's values and errors along a first axis, chi^2, and the flags."""

    values: Array
    stds: Array
    chi2: Array
    flags: NDArray[np.uint8]

    def part(self, index: tuple[slice, ...]) -> Fitted:
        """Return a block of `blocks` as flat views."""
        values, stds = (stack[:, *index].reshape(len(stack), -1) for stack in self[:2])
        return Fitted(values, stds, _flat_view(self.chi2, index), _flat_view(self.flags, index))


class PixelFits:
    """A sky and its bands, ready for any pixels. It holds any noise that they share."""

    def __init__(
        self,
        parameters: Parameters,
        reading: SkyInBands,
        errors: Array | None,
        correlation: Array | None,
    ) -> None:
        self._parameters, self._reading = parameters, reading
        self._errors, self._correlation = errors, correlation
        per_pixel = reading.n_readings * (len(parameters.free) + 1)
        if correlation is not None:
            per_pixel = max(per_pixel, correlation.size)
        fitting = _VALUES_IN_WORKING_SET // max(per_pixel, reading.n_frequencies)
        self._effort = Effort(1e-7, _MAX_STEPS, int(np.clip(fitting, 2, _MOST_PIXELS)))

    def fit(
        self,
        values: Array,
        errors: Array | None,
        maps: Sequence[Array],
        *,
        progress: bool = False,
    ) -> Fitted:
        """Fit every pixel. ``maps`` are `Parameters.maps`, in the shape of one band."""
        shape, n_quantities = values.shape[1:], len(self._parameters.names)
        stacks = np.empty((2, n_quantities, *shape))
        result = Fitted(stacks[0], stacks[1], np.empty(shape), np.zeros(shape, np.uint8))
        readings = self._reading.for_pixels()
        direct = self._direct_solution(readings)
        pieces = list(blocks(shape, _SETS_PER_BLOCK * self._effort.working_set))
        for index in with_progress(pieces, len(pieces), progress):
            data, into = _flat(values[:, *index]), result.part(index)
            pixels = (
                np.arange(data.shape[1]) if direct is None else direct.solve(data, *into[:3])
            )
            if pixels.size:
                noise = None if errors is None else _flat(errors[:, *index])
                parameters = self._parameters.with_maps([_flat_view(a, index) for a in maps])
                self._search(parameters, readings, data, noise, pixels, into)
        return result

    def _search(
        self,
        parameters: Parameters,
        readings: Readings,
        data: Array,
        errors: Array | None,
        pixels: Pixels,
        into: Fitted,
    ) -> None:
        """Fit some pixels of a block by iteration."""
        present = np.isfinite(data)
        if errors is not None:
            present &= (errors > 0) & (errors < np.inf)
        has_enough = _has_enough(parameters, present)[pixels]
        lacking, pixels = pixels[~has_enough], pixels[has_enough]
        into.values[:, lacking] = into.stds[:, lacking] = into.chi2[lacking] = np.nan
        into.flags[lacking] = Flag.TOO_FEW_DATA
        if not pixels.size:
            return

        present = present.take(pixels, axis=1)
        noise = self._shared_errors() if errors is None else errors.take(pixels, axis=1)
        misfit = PixelMisfit(
            parameters.at(pixels),
            readings,
            np.where(present, data.take(pixels, axis=1), 0.0),
            Whitening.of(noise, self._correlation, present),
        )
        start = misfit.parameters.first_guess(pixels.size)
        solution = maximum(misfit, start, self._effort)
        for (some,) in blocks(pixels.shape, self._effort.working_set):
            part = misfit.of_pixels(np.arange(*some.indices(pixels.size)))
            found = outcome(part, solution.of_pixels(some))
            places, failed = pixels[some], ~np.isfinite(found.chi2)
            found.values[:, failed] = found.errors.stds[:, failed] = np.nan
            into.values[:, places], into.stds[:, places] = found.values, found.errors.stds
            into.chi2[places] = found.chi2
            into.flags[places] = (
                Flag.NOT_CONVERGED * (found.unsettled.any(axis=0) | failed)
                + Flag.ON_BOUND * found.on_bound.any(axis=0)
                + Flag.UNCONSTRAINED
                * (found.unconstrained.any(axis=0) | found.ran_away.any(axis=0))
            )

    def _shared_errors(self) -> Array:
        assert self._errors is not None
        return self._errors[:, None]

    def _direct_solution(self, readings: Readings) -> DirectSolution | None:
        if self._errors is None:
            return None
        whole = np.ones((self._errors.size, 1), bool)
        whitening = Whitening.of(self._shared_errors(), self._correlation, whole)
        return DirectSolution.of(
            PixelMisfit(self._parameters, readings, 0.0 * whole, whitening)
        )


def _flat_view(array: Values, index: tuple[slice, ...]) -> Values:
    return array[*index, ...].reshape(-1)


def _flat(stack: Array) -> Array:
    return np.asarray(stack, dtype=float).reshape(len(stack), -1)


def _has_enough(parameters: Parameters, present: Mask) -> Mask:
    """Tell which pixels have a band, no masked input, and a band or prior a parameter."""
    n_priors = sum(not prior.is_flat for prior in parameters.priors.values())
    enough = np.count_nonzero(present, axis=0) >= max(len(parameters.free) - n_priors, 1)
    for array in parameters.maps():
        enough &= ~np.isnan(array)
    return enough
