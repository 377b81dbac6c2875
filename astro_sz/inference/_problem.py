"""A sky, data and priors, as functions of the vector of free parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.modeling import Model

from .._sky import SkyFunction, Ties
from .._support import Array, Values
from ..measurements import Photometry
from ..measurements._shared import rows_of
from ..models._shared import with_values, without_fit_results
from ._likelihood import Likelihood
from ._priors import Prior

# Beyond this a walker of an unconstrained parameter would overflow.
_HUGE = 1e60
_VALUES_PER_BLOCK = 1 << 21


class Problem:
    """Everything that optimisers and samplers need, without astropy's call overhead."""

    def __init__(self, sky: Model, data: Photometry, priors: Mapping[str, Any] | None) -> None:
        if not isinstance(data, Photometry):
            raise TypeError(f"The data must be a Photometry, not {type(data).__name__}.")
        self.function = SkyFunction(sky)
        self.sky, self.data = without_fit_results(sky), data
        names = self.function.names
        self.fixed_values = self.function.values_of(sky)
        for name, value in zip(names, self.fixed_values, strict=True):
            if type(value) is not float or np.isnan(value):
                raise ValueError(f"{name} must be one number, not an array or NaN.")
        self.function.check(self.fixed_values)
        self.T_cmb = self.function.cmb_temperature(None)
        self.rows = rows_of(data).in_use()
        self.likelihood = Likelihood(self.rows, self.T_cmb)

        self.ties = Ties(sky)
        held = {i for i, name in enumerate(names) if sky.fixed[name]} | {*self.ties.indices}
        self.free = [i for i in range(len(names)) if i not in held]
        if not self.free:
            raise ValueError("Every parameter is fixed or tied. Free at least one.")
        self.varying = self.free + self.ties.indices
        self.free_names = tuple(names[i] for i in self.free)
        self.priors = self._checked_priors(priors or {})

        limits = np.array([self._limits(i) for i in self.varying])
        self._lowest, self._highest = np.clip(limits, -_HUGE, _HUGE).T
        self.low, self.high = limits[: len(self.free)].T
        self._block_size = 1 + _VALUES_PER_BLOCK // max(
            self.likelihood.gains.size, self.likelihood.values.size
        )

    def _checked_priors(self, priors: Mapping[str, Any]) -> dict[int, Prior]:
        names = self.function.names
        valid = ", ".join(names[i] for i in self.varying)
        for name in priors:
            if name not in names:
                raise ValueError(
                    f"There is a prior on {name!r}, but the parameters are {valid}."
                )
            if names.index(name) not in self.varying:
                raise ValueError(
                    f"There is a prior on {name}, which is fixed. Free it, or drop the prior."
                )
        return {names.index(name): Prior(name, prior) for name, prior in priors.items()}

    def _limits(self, index: int) -> tuple[float, float]:
        name = self.function.names[index]
        ranges = [self.function.valid_ranges()[index], self.sky.bounds[name]]
        if index in self.priors:
            ranges.append((self.priors[index].low, self.priors[index].high))
        low = max(low for low, _ in ranges if low is not None)
        high = min(high for _, high in ranges if high is not None)
        if not low < high:
            raise ValueError(f"The bounds and the prior of {name} leave it no room.")
        return -np.inf if low < -_HUGE else low, np.inf if high > _HUGE else high

    def full_values(self, free: Array) -> list[Values]:
        """Return every parameter, for one vector or for vectors in rows."""
        values = list(self.fixed_values)
        for index, column in zip(
            self.free, free.tolist() if free.ndim == 1 else free.T, strict=True
        ):
            values[index] = column
        if self.ties.indices and free.ndim == 1:
            return self.ties.apply(values).tolist()
        if self.ties.indices:
            rows = np.reshape([self.full_values(row) for row in free], (len(free), len(values)))
            for index in self.ties.indices:
                values[index] = rows[:, index]
        return values

    def is_allowed(self, values: list[Values]) -> Values:
        """Tell where the parameters are inside their bounds and valid."""
        varying = np.array([values[i] for i in self.varying]).T
        inside = ((varying >= self._lowest) & (varying <= self._highest)).all(axis=-1)
        return inside & np.logical_not(self.function.breaks_joint_limits(values))

    def predict(self, values: list[Values]) -> Array:
        """Return the model's readings, with the rows in use on the last axis."""
        return self.likelihood.response.observe(self.function, values)

    def jacobian(self, values: list[float]) -> tuple[Array, Array]:
        """Return the derivatives of the readings, and of all parameters, by the free ones."""
        response = self.likelihood.response
        chain = self.ties.chain_rule(np.array(values), self.free)
        partial = response.read(self.function.jacobian(response.sampling, values))
        return chain[:, self.varying] @ partial[self.varying], chain

    def log_prob(self, free: Array, *, best_gains: bool = False) -> Array:
        """Return the log posterior of vectors in rows.

        The gains are integrated over, or with ``best_gains`` set to their best values.
        """
        if len(free) > self._block_size:
            halves = np.array_split(free, 2)
            return np.concatenate([self.log_prob(h, best_gains=best_gains) for h in halves])
        result = np.full(len(free), -np.inf)
        # Extreme vectors overflow; their probability is zero all the same.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            values = self.full_values(free[0] if len(free) == 1 else free)
            allowed = self.is_allowed(values)
            if not allowed.all() or not len(free):
                if not allowed.any():
                    return result
                values = [v if type(v) is float else v[allowed] for v in values]
            chi2, log_volume = self.likelihood.chi2_and_log_volume(self.predict(values))
            total = self.likelihood.normalisation - 0.5 * (
                chi2 if best_gains else chi2 + log_volume
            )
            for index, prior in self.priors.items():
                total = total + prior.log_density(values[index])
        result[allowed] = np.fmax(total, -np.inf)
        return result

    def model(self, free: Array) -> Model:
        """Return a copy of the sky with these free parameters."""
        named = dict(zip(self.function.names, self.full_values(free), strict=True))
        return with_values(self.sky, named)
