"""A model's parameters: which are free, what follows from them, their limits and priors."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._support import Array, Dual, Mask, Values
from ..models import Ties, with_values, without_fit_results
from ._priors import Distribution, Prior
from ._protocols import ModelFunction
from ._solver import Pixels

Priors = Mapping[str, Distribution]

# Beyond this a walker of an unconstrained parameter would overflow.
HUGE = 1e60
# A nonlinear parameter is suspect once it has grown by the first factor, and a search
# stops it at the second.
_FAR, _RUNAWAY = 1e2, 1e4


class Parameters:
    """The free parameters, and the quantities that depend on them: tied and derived ones.

    Quantities are numbered: the free ones, then the tied, then the derived. Fixed
    values, first guesses and priors may be maps.
    """

    def __init__(self, sky: Model, function: ModelFunction, priors: Priors | None) -> None:
        self.function = function
        self.sky = without_fit_results(sky)
        self.ties = Ties(sky)
        self.ties.check_current()
        constants = [c if np.ndim(c) else float(c) for c in self.ties.constants]
        self.values = self.function.values_of(sky) + constants
        self.function.check(self.values)

        own_names = self.function.names
        # Not sky.fixed and sky.bounds: each use of those builds a whole dict.
        own = [getattr(self.sky, name) for name in own_names]
        self.free = [i for i, p in enumerate(own) if not (p.fixed or p.tied)]
        if not self.free:
            raise ValueError("Every parameter is fixed or tied. Free at least one.")
        self.varying = self.free + self.ties.indices
        self.derived = self.function.derived
        self.names = (*(own_names[i] for i in self.varying), *(d.name for d in self.derived))
        self.units = [self.function.units[i] or u.one for i in self.varying]
        self.units += [derived.unit for derived in self.derived]
        self.free_names = self.names[: len(self.free)]
        # Which free parameters the sky is proportional to, as far as they go together.
        self.linear: list[int] = []
        for k, index in enumerate(self.free):
            together = [self.free[j] for j in self.linear] + [index]
            if not self.ties.indices and self.function.is_linear(together):
                self.linear.append(k)

        self.priors = self._checked_priors(priors or {})
        self.has_maps = bool(self.maps())
        # Those that could run off for ever, where the data cease to feel them.
        self._nonlinear = [
            k
            for k, i in enumerate(self.free)
            if k not in self.priors and not self.function.is_linear([i])
        ]
        valid = self.function.valid_ranges()
        self._valid = [valid[i] for i in self.varying] + [(-np.inf, np.inf)] * len(self.derived)
        self._bounds = [own[i].bounds for i in self.varying]
        self._bounds += [derived.bounds for derived in self.derived]
        self.limits = self._limits()
        for name, (low, high) in zip(self.names, self.limits, strict=True):
            if np.count_nonzero(low >= high):
                raise ValueError(f"The bounds and the prior of {name} leave it no room.")
        self._check_constant_quantities()
        dependent = range(len(self.free), len(self.names))
        # The tied and derived quantities that have limits.
        self.limited = [k for k in dependent if any(map(_is_limit, self.limits[k]))]

    def _checked_priors(self, given: Priors) -> dict[int, Prior]:
        priors = dict(given)
        for name in self.function.names:
            own = getattr(self.sky, name).prior
            if own is not None and name in given:
                raise ValueError(f"{name} has a .prior, and another in priors. Give one.")
            if own is not None:
                priors[name] = own
        for name in priors:
            if name in self.function.names and name not in self.names:
                raise _prior_on_fixed(name)
            if name not in self.names:
                raise ValueError(
                    f"There is a prior on {name!r}, but the parameters are "
                    f"{', '.join(self.names)}."
                )
        places = {name: self.names.index(name) for name in priors}
        return {k: Prior(name, priors[name], self.units[k]) for name, k in places.items()}

    def _check_constant_quantities(self) -> None:
        """Refuse a prior, or bounds, on a derived quantity that no free parameter can move."""
        derived = range(len(self.varying), len(self.names))
        # Those whose errors would be only the rounding of a tie's derivatives.
        self.constant = [k for k in derived if self.names[k] in self.ties.fixed_y_names]
        if any(k in self.priors or self._bounds[k] != (None, None) for k in derived):
            first = self.sample_pixel()
            quantities = first.quantities(first.duals(first.first_guess(1)))
            self.constant += [k for k in derived if not quantities[k].slopes]
        for k in self.constant:
            if k in self.priors:
                raise _prior_on_fixed(self.names[k])
            self._bounds[k] = self.limits[k] = (-np.inf, np.inf)

    def _limits(self) -> list[tuple[Values, Values]]:
        limits = []
        for k, (valid, bounds) in enumerate(zip(self._valid, self._bounds, strict=True)):
            low = max(valid[0], -np.inf if bounds[0] is None else bounds[0])
            high = min(valid[1], np.inf if bounds[1] is None else bounds[1])
            low, high = -np.inf if low < -HUGE else low, np.inf if high > HUGE else high
            if k in self.priors:
                low, high = np.fmax(low, self.priors[k].low), np.fmin(high, self.priors[k].high)
            limits.append((low, high))
        return limits

    def refuse_maps(self) -> None:
        """Raise unless every value and prior is of single numbers, as one fit needs."""
        for name, value in zip(self.function.names, self.values, strict=False):
            if type(value) is not float or math.isnan(value):
                raise ValueError(
                    f"{name} must be one number, not an array or NaN. See fit_maps."
                )
        if self.has_maps:
            raise ValueError("A prior's arguments must be numbers, not arrays. See fit_maps.")

    def maps(self) -> list[Array]:
        """Return the values and the priors' arguments that differ from pixel to pixel."""
        return [number for number in self._numbers() if _is_map(number)]

    def at(self, pixels: Pixels) -> Self:
        """Return the parameters of some pixels of flat maps."""
        return (
            self.with_maps([array[pixels] for array in self.maps()]) if self.has_maps else self
        )

    def with_maps(self, maps: Sequence[Array]) -> Self:
        """Return the parameters with these in place of `maps`."""
        if not maps:
            return self
        others = iter(maps)
        numbers = (next(others) if _is_map(number) else number for number in self._numbers())
        other = copy.copy(self)
        other.values = [next(numbers) for _ in self.values]
        other.priors = {k: prior.with_numbers(numbers) for k, prior in self.priors.items()}
        other.limits = other._limits()  # noqa: SLF001
        return other

    def sample_pixel(self) -> Self:
        """Return the parameters with each map cut down to one value that is not masked."""
        return self.with_maps([np.array([a.flat[np.isnan(a).argmin()]]) for a in self.maps()])

    def _numbers(self) -> list[Values]:
        return self.values + [n for prior in self.priors.values() for n in prior.numbers()]

    def box(self, size: int) -> tuple[Array, Array]:
        """Return the lower and upper limits of the free parameters, with a column a pixel."""
        sides = zip(*self.limits[: len(self.free)], strict=True)
        low, high = (_rows(side, size) for side in sides)
        return low, high

    def first_guess(self, size: int) -> Array:
        """Return the sky's own free values, moved off any bound, where a solver would stick."""
        start = _rows([self.values[i] for i in self.free], size)
        for k, prior in self.priors.items():
            if k < len(start):
                outside = (start[k] <= prior.low) | (start[k] >= prior.high)
                start[k] = np.where(outside, prior.centre, start[k])
        low, high = self.box(size)
        margin = 1e-3 * np.minimum(high - low, np.maximum(np.abs(start), 1))
        return np.where(
            start <= low, low + margin, np.where(start >= high, high - margin, start)
        )

    def search_box(self, start: Array) -> tuple[Array, Array]:
        """Return `box`, closed far away where a nonlinear parameter could run off for ever."""
        low, high = self.box(start.shape[1])
        far = np.full(start.shape, np.inf)
        sizes = np.abs(start[self._nonlinear])
        far[self._nonlinear] = np.where(sizes == 0, np.inf, _RUNAWAY * np.maximum(sizes, 1))
        return np.where(np.isinf(low), -far, low), np.where(np.isinf(high), far, high)

    def is_far(self, free: Array) -> Mask:
        """Tell which nonlinear parameters have grown far beyond their first guess."""
        far = np.zeros((len(self.free), free.shape[1]), bool)
        for k in self._nonlinear:
            far[k] = np.abs(free[k]) > _FAR * np.maximum(np.abs(self.values[self.free[k]]), 1)
        return far

    def complete(self, free: Sequence[Values]) -> list[Values]:
        """Return every value of the sky, given the free ones as floats or arrays."""
        values = list(self.values)
        for index, value in zip(self.free, free, strict=True):
            values[index] = value
        return self.ties.apply(values)

    def curved_steps(self, point: Array, move: Array) -> dict[int, Values]:
        """Return better ends for some free parameters than ``point + move``."""
        values: list[Values] = list(self.values)
        steps: list[Values] = [0.0] * len(values)
        # NumPy's scalars are quicker than arrays of one pixel, and divide by 0 as those do.
        columns = (point[:, 0], move[:, 0]) if point.shape[1] == 1 else (point, move)
        for index, value, step in zip(self.free, *columns, strict=False):
            values[index], steps[index] = value, step
        ends = {} if self.ties.indices else self.function.curved_steps(values, steps)
        return {k: ends[index] for k, index in enumerate(self.free) if index in ends}

    def duals(self, free: Sequence[Values] | Array) -> list[Values]:
        """Return every value with its derivatives. Only a fixed float stays a float."""
        values = self.complete(list(free))
        slopes: dict[int, dict[int, Values]] = {i: {} for i in self.ties.indices}
        for k, index in enumerate(self.free):
            slopes[index] = {k: 1.0}
            through_ties = self.ties.slopes(values, index) if self.ties.indices else []
            for tied, slope in zip(self.ties.indices, through_ties, strict=True):
                slopes[tied][k] = slope
        return [
            Dual(value, slopes.get(i, {})) if i in slopes or type(value) is not float else value
            for i, value in enumerate(values)
        ]

    def quantity(self, k: int, values: Sequence[Values]) -> Values:
        """Return one quantity, from the sky's values or from their duals."""
        n_own = len(self.varying)
        return (
            values[self.varying[k]] if k < n_own else self.derived[k - n_own].function(*values)
        )

    def quantities(self, duals: Sequence[Values]) -> list[Dual]:
        """Return every quantity."""
        return [Dual.of(self.quantity(k, duals)) for k in range(len(self.names))]

    def is_valid(self, values: Sequence[Values]) -> Values:
        """Tell where the sky can be evaluated, given free parameters inside their limits."""
        valid = np.logical_not(self.function.breaks_joint_limits(values))
        for k in range(len(self.free), len(self.varying)):
            (low, high), value = self._valid[k], values[self.varying[k]]
            valid = valid & (value >= low) & (value <= high)
        return valid

    def model(self, free: Sequence[Values]) -> Model:
        """Return a copy of the sky with these free parameters."""
        values = self.complete(free)
        return with_values(self.sky, {self.function.names[i]: values[i] for i in self.varying})


def _prior_on_fixed(name: str) -> ValueError:
    return ValueError(
        f"There is a prior on {name}, which is fixed. Free it, or drop the prior."
    )


def _is_limit(side: Values) -> bool:
    return math.isfinite(side) if type(side) is float else bool(np.isfinite(side).any())


def _is_map(number: Values) -> bool:
    return type(number) is not float and np.ndim(number) > 0


def _rows(entries: Sequence[Values], size: int) -> Array:
    """Return floats and flat maps as the rows of one array."""
    if size == 1 and not any(map(_is_map, entries)):
        return np.array(entries, float)[:, None]
    rows = np.empty((len(entries), size))
    for row, entry in zip(rows, entries, strict=True):
        row[:] = entry
    return rows
