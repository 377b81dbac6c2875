"""One fit: parameters, priors and a likelihood, as functions of the free parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Self

import numpy as np

from .._support import Array, Values
from ._maximum import Estimate, Objective, estimate_at, maximum, without_slopes
from ._parameters import HUGE, Parameters
from ._protocols import Likelihood, Linearised
from ._solver import Pixels, Solution, SolverOptions

_VALUES_PER_BLOCK = 1 << 21
_OPTIONS = SolverOptions(tolerance=1e-12, max_steps=1000)


class Problem(Objective):
    """All that the solver and the sampler need, without astropy's call overhead.

    A point holds the free parameters, and then the likelihood's nuisance parameters. A
    search begins at ``start``, by default the model's own values.
    """

    def __init__(
        self, parameters: Parameters, likelihood: Likelihood, start: Array | None = None
    ) -> None:
        self.parameters, self.likelihood, self._start = parameters, likelihood, start
        self.upper_limits = likelihood.upper_limits
        self.n_free = len(parameters.free)
        self.dof = likelihood.n_data - self.n_free
        self.low, self.high = (side[:, 0] for side in parameters.box(1))
        self._lowest, self._highest = np.maximum(self.low, -HUGE), np.minimum(self.high, HUGE)
        self._block_size = 1 + _VALUES_PER_BLOCK // likelihood.values_per_vector

    def log_prob(self, free: Array) -> Array:
        """Return the log posterior of vectors in rows, integrated over the nuisance."""
        if len(free) > self._block_size:
            return np.concatenate([self.log_prob(half) for half in np.array_split(free, 2)])
        parameters, result = self.parameters, np.full(len(free), -np.inf)
        allowed = np.flatnonzero(((free >= self._lowest) & (free <= self._highest)).all(axis=1))
        if not allowed.size:
            return result
        # Extreme vectors overflow; their probability is zero all the same.
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            # Models have a quicker path for floats than for arrays of one.
            columns = free[allowed[0]].tolist() if allowed.size == 1 else list(free[allowed].T)
            values = parameters.complete(columns)
            inside = parameters.is_valid(values)
            for k in parameters.limited:
                (low, high), value = parameters.limits[k], parameters.quantity(k, values)
                inside = inside & (value >= low) & (value <= high)
            if not inside.any():
                return result
            if not inside.all():
                allowed = allowed[inside]
                values = [v if type(v) is float else v[inside] for v in values]
            total = self.likelihood.log_likelihood(values)
            for k, prior in parameters.priors.items():
                total = total + prior.log_density(parameters.quantity(k, values))
        result[allowed] = np.fmax(total, -np.inf)  # NaN becomes -inf
        return result

    def first_point(self) -> Array:
        """Return the point at which a search begins."""
        if self._start is not None:
            return self._start.copy()
        return self._with_nuisance(self.parameters.first_guess(1))[:, 0]

    def best(self) -> tuple[Array, Estimate]:
        """Return the point of the nearest maximum, and the quantities and errors there."""
        solution = maximum(self, self.first_point()[:, None], _OPTIONS)
        point = solution.point[:, 0]
        values = self.values_at(point)
        # A search ends where it began if it cannot evaluate the model there.
        is_stuck = solution.unsettled.all()
        estimate = None
        if not is_stuck or self.parameters.is_valid(values):
            self.likelihood.check(values)
            estimate = estimate_at(self, solution, covariance=True)
        if estimate is None or (is_stuck and not np.isfinite(estimate.chi2[0])):
            raise ValueError(
                "The posterior is zero at the sky's present parameters. Start inside the "
                "valid range, that of tied parameters too."
            )
        self.likelihood.check_best_fit(values, point[self.n_free :])
        return point, estimate

    def estimate_about(self, free: Array) -> Estimate:
        """Return the quantities and their errors at a vector that need not be the maximum."""
        self.likelihood.check(self.values_at(free))
        point = self._with_nuisance(free[:, None])
        return estimate_at(self, Solution.at(point), covariance=True)

    def chi2_at(self, free: Array) -> float:
        """Return chi^2 at a vector, with the nuisance parameters that suit it best."""
        start = self._with_nuisance(free[:, None])
        if self.likelihood.n_nuisance:
            start = maximum(self, start, _OPTIONS, hold_free=True).point
        return 2 * float(self.linearised(start, self.duals(start), fisher=False).cost[0])

    def values_at(self, point: Array) -> list[Values]:
        """Return every value of the model at one point."""
        return self.parameters.complete(point[: self.n_free].tolist())

    def duals(self, point: Array) -> list[Values]:
        return self.parameters.duals(point[: self.n_free, 0].tolist())

    def linearised(self, point: Array, duals: Sequence[Values], *, fisher: bool) -> Linearised:
        parameters, n_free = self.parameters, self.n_free
        cost, design, residuals = self.likelihood.linearised(
            without_slopes(duals), parameters.varying, point[n_free:, 0], fisher=fisher
        )
        if tied := parameters.ties.indices:  # the chain rule
            own, through_ties, nuisance = np.split(design, [n_free, n_free + len(tied)])
            slopes = np.array([list(duals[index].slopes.values()) for index in tied])
            design = np.concatenate([own + slopes.T @ through_ties, nuisance])
        return Linearised(np.array([cost]), design[..., None], residuals[:, None])

    def of_pixels(self, pixels: Pixels) -> Self:
        return self

    def _with_nuisance(self, free: Array) -> Array:
        return np.concatenate([free, np.zeros((self.likelihood.n_nuisance, 1))])
