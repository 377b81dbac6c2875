"""Priors on single parameters."""

from typing import Any

import numpy as np

from .._support import Values


class Prior:
    """A frozen scipy.stats distribution, with closed forms for the two common ones."""

    def __init__(self, name: str, distribution: Any) -> None:
        if not (hasattr(distribution, "dist") and hasattr(distribution, "logpdf")):
            raise TypeError(
                f"The prior on {name} must be a frozen, continuous scipy.stats "
                f"distribution, such as norm(0.01, 0.002); got {distribution!r}."
            )
        arguments = [*distribution.args, *distribution.kwds.values()]
        if any(hasattr(argument, "unit") for argument in arguments):
            raise TypeError(
                f"The prior on {name} has a Quantity, whose unit scipy drops. Give plain "
                "numbers in the parameter's unit."
            )
        self._distribution = distribution
        with np.errstate(invalid="ignore"):
            below, self.centre, above = distribution.ppf([0.158655254, 0.5, 0.841344746])
        if not above > below:
            raise ValueError(f"The prior on {name} has invalid arguments: {arguments}.")
        self.low, self.high = map(float, distribution.support())
        self._kind = distribution.dist.name
        self.width = distribution.std() if self._kind == "norm" else (above - below) / 2
        self._peak = float(distribution.logpdf(self.centre))

    @property
    def is_flat(self) -> bool:
        """Whether it only sets bounds."""
        return bool(self._kind == "uniform")

    @property
    def is_quadratic(self) -> bool:
        """Whether least squares can take it exactly."""
        return self._kind in ("norm", "uniform")

    def log_density(self, values: Values) -> Values:
        """Return ln p for values inside the support."""
        if self._kind == "norm":
            return self._peak - 0.5 * ((values - self.centre) / self.width) ** 2
        return self._peak if self.is_flat else self._distribution.logpdf(values)

    def precision(self, value: float) -> float:
        """Return -d^2 ln p / dx^2.

        At a kink, or where that is not positive, it says nothing about the prior's
        reach, and that of a normal with the same 68% interval stands in.
        """
        if self.is_flat:
            return 0.0
        normal = float(self.width**-2)
        if self.is_quadratic:
            return normal
        steps = self.width * np.array([1e-3, 1e-2])
        middle = min(max(value, self.low + 2 * steps[1]), self.high - 2 * steps[1])
        before, at, after = self._distribution.logpdf(middle + np.outer([-1, 0, 1], steps))
        fine, coarse = (2 * at - before - after) / steps**2
        is_smooth = abs(fine - coarse) < 0.1 * fine and fine > 1e-6 * normal
        return float(fine) if is_smooth else normal
