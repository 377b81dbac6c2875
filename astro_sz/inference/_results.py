"""A fit's errors as astropy holds them, and what to say when a fit did not work."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from astropy.modeling.fitting import Covariance, StandardDeviations

from .._support import Array, Mask, warn
from ._maximum import Estimate
from ._parameters import Parameters


class FullCovariance(Covariance):
    """The covariance of the free parameters. By name it gives tied and derived ones too."""

    def __init__(self, matrix: Array, names: Sequence[str], n_free: int) -> None:
        super().__init__(matrix[:n_free, :n_free].copy(), list(names[:n_free]))
        self._all = Covariance(matrix, list(names))

    @property
    def stds(self) -> FullStandardDeviations:
        """The standard deviations, by name."""
        every = self._all
        return FullStandardDeviations(
            every.cov_matrix, every.param_names, len(self.param_names)
        )

    def __getitem__(self, pair: tuple[str, str] | tuple[int, int]) -> float:
        by_name = all(isinstance(key, str) for key in pair)
        return self._all[pair] if by_name else super().__getitem__(pair)

    def __repr__(self) -> str:
        rows = (
            " ".join(f"{x:10.3g}" for x in row[: i + 1])
            for i, row in enumerate(self.cov_matrix)
        )
        return _listing("parameter variances / covariances", self.param_names, rows)


class FullStandardDeviations(StandardDeviations):
    """The errors of the free parameters. By name it gives tied and derived ones too."""

    def __init__(self, matrix: Array, names: Sequence[str], n_free: int) -> None:
        super().__init__(matrix[:n_free, :n_free], list(names[:n_free]))
        self._by_name = dict(zip(names, np.sqrt(np.diag(matrix)), strict=True))

    def __getitem__(self, name: str | int) -> float:
        if name in self._by_name and name not in self.param_names:
            return self._by_name[str(name)]
        return super().__getitem__(name)

    def __repr__(self) -> str:
        rows = (f"{std:.3g}" for std in self._by_name.values())
        return _listing("standard deviations", list(self._by_name), rows)


def _listing(title: str, names: Sequence[str], rows: Iterable[str]) -> str:
    """astropy's own keeps three decimals, which shows the error of a Compton y as 0."""
    width = max(map(len, names))
    return "\n".join(
        [title, *(f"{n:{width}}| {row}" for n, row in zip(names, rows, strict=True))]
    )


def covariance_of(estimate: Estimate) -> Array:
    """Return the covariance of every quantity of one fit."""
    assert estimate.errors.covariance is not None
    varies = estimate.errors.stds[:, 0] != 0
    matrix = np.where(np.outer(varies, varies), estimate.errors.covariance[..., 0], 0.0)
    # An infinite quantity, such as y through a steep cusp, has no slopes and no finite error.
    infinite = np.flatnonzero(np.isinf(estimate.values[:, 0]))
    matrix[infinite, infinite] = np.inf
    return matrix


def _named(parameters: Parameters, chosen: Mask) -> str:
    """List the chosen quantities. Those that only follow from chosen free ones are left out."""
    flags = chosen.ravel().tolist()
    if any(flags[: len(parameters.free)]):
        flags = flags[: len(parameters.free)]
    return ", ".join(name for name, flag in zip(parameters.names, flags, strict=False) if flag)


def warn_of_failures(parameters: Parameters, estimate: Estimate) -> None:
    """Say in one warning all that is wrong with one fit."""
    problems = []
    if names := _named(parameters, estimate.ran_away):
        problems.append(
            f"The fit let {names} run away from the first guess: the data set no "
            "limit that way. Add a prior or bounds, or fix a parameter."
        )
    if names := _named(parameters, estimate.only_limited):
        problems.append(
            f"Only upper limits hold {names}, so the maximum and its errors say little. "
            "Give bounds or a prior, and sample the posterior."
        )
    if names := _named(parameters, estimate.unconstrained & ~estimate.only_limited):
        problems.append(
            f"The data and priors leave {names} unconstrained. Add a prior, or fix a parameter."
        )
    if names := _named(parameters, estimate.on_bound):
        problems.append(
            f"The maximum lies on a bound of {names}, so the errors do not describe it. "
            "Sample the posterior, add a prior, or fix a parameter."
        )
    if names := _named(parameters, estimate.unsettled):
        problems.append(
            f"The fit did not converge in {names}. It may press against the valid range: "
            "try another first guess, add a prior, or fix a parameter."
        )
    if problems:
        warn(" ".join(problems))
