"""The running weighted sum of spectra."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from astropy import units as u

from ..._support import Array, Mask, Values, warn
from ..maps._noise import checked_scatter
from ..photometry._photometry import Photometry, rows_of, with_caveat
from ..photometry._rows import Rows
from ._parts import (
    check_bands,
    check_enough_objects,
    factors_to,
    listed,
    mismatch,
    resampled_weights,
)

# The errors are then known to 1.1%.
_DRAWS = 4000


class SpectrumSum:
    """Spectra that have the same rows in use. With ``rng``, they are kept for a bootstrap."""

    def __init__(self, index: int, first: Photometry, rng: np.random.Generator | None) -> None:
        self._first_index, self.first, self._rng = index, rows_of(first), rng
        self._shifted: list[int] = []
        self.clear()

    def clear(self) -> None:
        """Forget the spectra that were added."""
        self._weight, self._caveat = 0.0, ""
        # Sums, with the weights, of the values and of the errors of the gains and the shifts.
        self._sums = np.zeros((3, len(self.first.bands)))
        # Sums with the squared weights, of the parts without and with a covariance.
        self._variances = np.zeros(len(self.first.bands))
        self._covariance: Values = 0.0
        self._kept: list[tuple[float, Array]] = []

    def checked(self, index: int, part: Photometry) -> Rows:
        """Return a part in the first one's units, if the two can be averaged."""
        rows, first = rows_of(part), self.first
        check_bands(index, rows, self._first_index, first)
        if rows.instruments != first.instruments:
            remedy = "The objects of a stack share their gains: stack each survey by itself."
            raise mismatch(index, self._first_index, "its instruments", remedy)
        if ((rows.upper_limit | rows.asymmetric) & ~rows.mask).any():
            raise ValueError(
                f"Part {index} has an upper limit or an asymmetric error, which cannot be "
                "averaged. Give the value as it was measured, however faint, with one error."
            )
        if rows.units == first.units:
            return rows
        kinds = zip(rows.units, first.units, rows.shift_error, strict=True)
        if any(shift and own.kind != target.kind for own, target, shift in kinds):
            self._shifted.append(index)
        scaled = rows.scaled(factors_to(rows, first), first.common_unit)
        return replace(scaled, units=first.units)

    def bands_of(self, rows: Rows) -> Mask:
        """Return which bands a part has."""
        return ~rows.mask

    def add(self, index: int, rows: Rows, weight: float) -> None:
        """Add a part that is `checked`."""
        self._weight += weight
        self._caveat = self._caveat or rows.caveat
        values = np.where(rows.mask, np.nan, rows.values)
        # One gain and one shift act on all objects, so their errors add as the values do.
        self._sums += weight * np.array([values, rows.calibration, rows.shift_error])
        if self._rng is not None:
            self._kept.append((weight, values))
        elif rows.covariance is None:
            self._variances += (weight * rows.errors) ** 2
        else:
            self._covariance = self._covariance + weight**2 * rows.covariance

    def mean(self) -> Photometry:
        """Return the weighted mean."""
        if self._shifted:
            warn(
                f"The parts at {listed(self._shifted)} have a shift_error, which now acts as "
                f"if they were calibrated in the units of part {self._first_index}."
            )
        values, calibration, shift_error = self._sums / self._weight
        mask, errors, covariance = np.isnan(values), None, np.eye(0)
        if self._rng is None and not np.ndim(self._covariance):
            errors = np.sqrt(self._variances) / self._weight
        else:
            pairs, covariance = np.ix_(~mask, ~mask), np.eye(mask.size)
            covariance[pairs] = (
                (self._covariance + np.diag(self._variances))[pairs] / self._weight**2
                if self._rng is None
                else self._bootstrapped(~mask, self._rng)
            )
        result = Photometry(
            self.first.bands,
            values,
            errors,
            covariance=covariance if errors is None else None,
            unit=list(map(str, self.first.units)),
            mask=mask,
            instruments=self.first.instruments,
            calibration=calibration,
            shift_error=shift_error * u.Hz,
        )
        return with_caveat(result, self._caveat)

    def _bootstrapped(self, used: Mask, rng: np.random.Generator) -> Array:
        """Return the covariance of the mean over resamples of the objects."""
        weights, values = map(np.array, zip(*self._kept, strict=True))
        values, count = values[:, used], weights.size
        check_enough_objects(weights, values.shape[1])
        # Without the first, objects that are all alike have a scatter of exactly 0.
        values = values - values[0]
        means = [
            drawn @ values / drawn.sum(axis=1, keepdims=True)
            for drawn in resampled_weights(weights, _DRAWS, values.shape[1], rng)
        ]
        # Resamples scatter about the sample's own mean, which costs one degree of freedom.
        covariance = np.atleast_2d(np.cov(np.concatenate(means).T)) * count / (count - 1)
        return checked_scatter(covariance, "objects")
