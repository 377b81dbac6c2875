"""A sky, photometry and priors, as functions of the vector of free parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._support import Array, Values, warn
from ..bands import SkyInBands
from ..measurements import Photometry, rows_of
from ..models import SkyFunction
from ._likelihood import Likelihood
from ._parameters import HUGE, Parameters, Priors
from ._search import Misfit, Outcome, bare, maximum, outcome
from ._solver import Effort, Linearised, Pixels, Solution

_VALUES_PER_BLOCK = 1 << 21
_EFFORT = Effort(tolerance=1e-12, max_steps=1000)


class Problem(Misfit):
    """Everything that optimisers and samplers need, without astropy's call overhead."""

    def __init__(self, sky: Model, data: Photometry, priors: Priors | None) -> None:
        if not isinstance(data, Photometry):
            raise TypeError(f"The data must be a Photometry, not {type(data).__name__}.")
        self.parameters = parameters = Parameters(sky, priors)
        self.function = parameters.function
        for name, value in zip(self.function.names, parameters.values, strict=False):
            if type(value) is not float or np.isnan(value):
                raise ValueError(
                    f"{name} must be one number, not an array or NaN. See fit_maps."
                )
        if parameters.has_maps:
            raise ValueError("A prior's arguments must be numbers, not arrays. See fit_maps.")
        self.T_cmb = self.function.cmb_temperature(None)
        self.is_used = ~data.mask
        self.rows = rows_of(data).in_use()
        if self.rows.caveat:
            warn(self.rows.caveat)
        self.likelihood = Likelihood(self.rows)
        self.one_sided = np.flatnonzero(self.rows.upper_limit).tolist()
        self.reading = self.in_bands(self.function, parameters.values)

        self.low, self.high = (side[:, 0] for side in parameters.box(1))
        self._lowest, self._highest = np.clip([self.low, self.high], -HUGE, HUGE)
        self._last: tuple[tuple[float, ...], Array] = ((), np.zeros(0))
        self._block_size = 1 + _VALUES_PER_BLOCK // self.likelihood.values_per_vector

    def in_bands(self, sky: SkyFunction, values: Sequence[Values]) -> SkyInBands:
        """Return any sky as the rows in use read it."""
        sliding = self.likelihood.modes.sliding.tolist()
        reading = SkyInBands(
            sky, values, self.rows.channels, self.rows.units, self.T_cmb, sliding=sliding
        )
        reading.check_resolved(values)
        return reading

    def log_prob(self, free: Array) -> Array:
        """Return the log posterior of vectors in rows, with the modes integrated over."""
        if len(free) > self._block_size:
            return np.concatenate([self.log_prob(half) for half in np.array_split(free, 2)])
        parameters, result = self.parameters, np.full(len(free), -np.inf)
        allowed = np.flatnonzero(((free >= self._lowest) & (free <= self._highest)).all(axis=1))
        if not allowed.size:
            return result
        # Extreme vectors overflow; their probability is zero all the same.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            columns = free[allowed[0]].tolist() if allowed.size == 1 else list(free[allowed].T)
            values = parameters.complete(columns)
            inside = parameters.is_valid(values)
            for k in parameters.limited:
                (low, high), value = parameters.limits[k], parameters.quantity(k, values)
                inside = inside & (value >= low) & (value <= high)
            if not inside.any():
                return result
            if not inside.all():
                allowed, values = (
                    allowed[inside],
                    [v if type(v) is float else v[inside] for v in values],
                )
            total = self.likelihood.log_density(self.reading.observe(values))
            for k, prior in parameters.priors.items():
                total = total + prior.log_density(parameters.quantity(k, values))
        result[allowed] = np.fmax(total, -np.inf)
        return result

    def best(self) -> tuple[Array, Outcome]:
        """Return the nearest maximum, with the shared modes after the parameters."""
        start = self._with_modes(self.parameters.first_guess(1))
        solution = maximum(self, start, _EFFORT)
        values = self.values_at(solution.point[:, 0])
        # A search ends where it began if it cannot evaluate the sky there.
        if solution.unsettled.all() and not (
            self.parameters.is_valid(values) and np.isfinite(self.reading.observe(values)).all()
        ):
            raise ValueError(
                "The posterior is zero at the sky's present parameters. Start inside the "
                "valid range, that of tied parameters too."
            )
        self.reading.check_resolved(values)
        return solution.point[:, 0], outcome(self, solution, covariance=True)

    def about(self, free: Array) -> Outcome:
        """Return the quantities and their errors at a point that need not be the maximum."""
        point = self._with_modes(free[:, None])
        self.reading.observe(self.values_at(free))  # a component's own error, if it has one
        return outcome(self, Solution.at(point), covariance=True)

    def gains_and_shifts(
        self, point: Array
    ) -> tuple[dict[str | int, Values], dict[int, u.Quantity]]:
        """Return the gains by instrument, or else by row, and the bands' shifts by row."""
        if not (self.rows.calibration.any() or self.rows.shift_error.any()):
            return {}, {}
        readings = self.reading.observe(self.values_at(point))
        gains, shifts = self.likelihood.gains_and_shifts(readings, point[self.low.size :])
        places = np.flatnonzero(self.is_used).tolist()
        owned: dict[str | int, list[float]] = {}
        for row in np.flatnonzero(self.rows.calibration).tolist():
            owned.setdefault(self.rows.instruments[row] or places[row], []).append(
                float(gains[row])
            )
        return (
            {
                owner: own[0] if len(set(own)) == 1 else np.array(own)
                for owner, own in owned.items()
            },
            {places[row]: shifts[row] / 1e9 * u.GHz for row in self.likelihood.modes.sliding},
        )

    def values_at(self, point: Array) -> list[Values]:
        """Return every value of the sky at one point."""
        return self.parameters.complete(point[: self.low.size].tolist())

    def duals(self, point: Array) -> list[Values]:
        return self.parameters.duals(point[: self.low.size, 0].tolist())

    def linearised(self, point: Array, duals: Sequence[Values], *, fisher: bool) -> Linearised:
        parameters, values = self.parameters, bare(duals)
        partial = self._readings(tuple(values))
        readings, jacobian = partial[-1], partial.take(parameters.free, axis=0)
        for index in parameters.ties.indices:
            jacobian = jacobian + np.outer(list(duals[index].slopes.values()), partial[index])
        return self.likelihood.linearised(
            readings, jacobian, point[self.low.size :, 0], fisher=fisher
        )

    def of_pixels(self, pixels: Pixels) -> Self:
        return self

    def _readings(self, values: tuple[float, ...]) -> Array:
        """See `SkyInBands.linearised`. The errors need the last point of a search again."""
        last_values, rows = self._last
        if values != last_values:
            try:
                rows = self.reading.linearised(values)
            except (ValueError, IndexError):  # a component refuses this trial
                rows = np.full((len(self.function.names) + 1, self.reading.n_readings), np.nan)
            self._last = values, rows
        return rows

    def _with_modes(self, free: Array) -> Array:
        return np.concatenate([free, np.zeros((self.likelihood.modes.n_shared, 1))])
