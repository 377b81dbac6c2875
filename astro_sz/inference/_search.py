"""The maximum of a posterior and the errors there, for one spectrum or for many pixels."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._support import Array, Dual, Mask, Values
from ._errors import Errors, errors_of
from ._parameters import Parameters
from ._solver import Effort, Linearised, Pixels, Solution, minimise

_MAX_ROUNDS = 12
# A penalty begins this share of the first excess inside a limit, so as to end inside.
_MARGIN = 1e-6
# A maximum within this share of a standard deviation from a limit lies on it.
ON_BOUND = 1e-3


class Misfit(ABC):
    """What the data say. Its point holds the free parameters, then any of its own."""

    parameters: Parameters
    # The rows of the design that come from upper limits.
    one_sided: Sequence[int] = ()

    @abstractmethod
    def linearised(self, point: Array, duals: Sequence[Values], *, fisher: bool) -> Linearised:
        """Return -ln L but for a constant. With ``fisher`` the design is for the errors."""

    @abstractmethod
    def of_pixels(self, pixels: Pixels) -> Self:
        """Return the same for some of the pixels."""

    def duals(self, point: Array) -> list[Values]:
        """Return the sky's values at a point."""
        return self.parameters.duals(point)


class Outcome(NamedTuple):
    """Each quantity at the maximum, with a column a pixel, and what is wrong with it."""

    values: Array
    errors: Errors
    chi2: Array
    unsettled: Mask
    on_bound: Mask
    unconstrained: Mask
    ran_away: Mask
    only_limited: Mask


class _Penalty(NamedTuple):
    """Limits on dependent quantities, as walls that are stiffened until they hold."""

    quantities: list[int]
    low: Array
    high: Array
    width: Array

    def of_pixels(self, pixels: Pixels) -> _Penalty:
        return _Penalty(self.quantities, *(array[:, pixels] for array in self[1:]))


def bare(duals: Sequence[Values]) -> list[Values]:
    """Return values without their derivatives."""
    return [dual.value if isinstance(dual, Dual) else dual for dual in duals]


def maximum(misfit: Misfit, start: Array, effort: Effort) -> Solution:
    """Return the nearest maximum of the posterior in each pixel."""
    parameters, size = misfit.parameters, start.shape[1]
    free = slice(len(parameters.free))
    box = np.full((2, *start.shape), [[[-np.inf]], [[np.inf]]])
    box[:, free] = parameters.search_box(start[free])

    def search(pixels: Pixels, first: Array, penalty: _Penalty | None) -> Solution:
        def objective(point: Array, some: Pixels) -> Linearised:
            walls = penalty and penalty.of_pixels(pixels[some])
            return linearised_posterior(misfit.of_pixels(pixels[some]), point, walls)

        def bend(point: Array, move: Array, some: Pixels) -> dict[int, Array]:
            return parameters.at(pixels[some]).bend(point, move)

        amplitudes = parameters.amplitudes if penalty is None else []
        return minimise(
            objective, bend, first, (box[0][:, pixels], box[1][:, pixels]), amplitudes, effort
        )

    solution = search(np.arange(size), start, None)
    if not (limited := parameters.limited):
        return solution
    low, high = (
        np.array([np.broadcast_to(parameters.limits[k][side], size) for k in limited])
        for side in (0, 1)
    )
    penalty = _Penalty(limited, low.copy(), high.copy(), np.full(low.shape, np.inf))
    for attempt in range(_MAX_ROUNDS + 1):
        values = parameters.complete(list(solution.point[free]))
        found = np.array(
            [np.broadcast_to(parameters.quantity(k, values), size) for k in limited]
        )
        excess = np.abs(found - np.clip(found, low, high))
        pixels = np.flatnonzero((excess > 0).any(axis=0))
        if not pixels.size or attempt == _MAX_ROUNDS:
            break
        is_new = (excess > 0) & np.isinf(penalty.width)
        margin = np.minimum(_MARGIN * excess + 1e-14 * np.abs(found), 0.1 * (high - low))[
            is_new
        ]
        penalty.low[is_new] += margin
        penalty.high[is_new] -= margin
        penalty.width[is_new] = 10 * excess[is_new]
        penalty.width[excess > 0] /= 10
        for array, part in zip(
            solution, search(pixels, solution.point[:, pixels], penalty), strict=True
        ):
            array[:, pixels] = part
    solution.unsettled[:, pixels] = True
    return solution


def outcome(misfit: Misfit, solution: Solution, *, covariance: bool = False) -> Outcome:
    """Return the quantities at a solution with their errors, and judge them."""
    parameters, point = misfit.parameters, solution.point
    n_free, size = len(parameters.free), point.shape[1]
    with np.errstate(all="ignore"):
        duals = misfit.duals(point)
        quantities = parameters.quantities(duals)
        data = misfit.linearised(point, duals, fisher=True)
        roots = {
            k: np.sqrt(prior.precision(quantities[k].value))
            for k, prior in parameters.priors.items()
        }
        design = _with_rows(data.design, [(quantities[k], root) for k, root in roots.items()])
        errors = errors_of(design, quantities, covariance=covariance)
        errors.stds[parameters.constant] = 0

        values, low, high = np.empty((3, len(quantities), size))
        for k, quantity in enumerate(quantities):
            values[k], (low[k], high[k]) = quantity.value, parameters.limits[k]
        unconstrained = ~(errors.stds < high - low)
        only_limited = np.zeros(unconstrained.shape, bool)
        if misfit.one_sided:
            two_sided = design.copy()
            two_sided[:, misfit.one_sided] = 0
            without = errors_of(two_sided, quantities, covariance=False)
            only_limited = np.isinf(without.stds) & (errors.stds > 0)
        distance = np.minimum(values - low, high - values)
        on_bound = (distance == 0) | (~unconstrained & (distance < ON_BOUND * errors.stds))
    is_lost = parameters.is_far(values) & (errors.stds > np.abs(values))[:n_free]
    ran_away = (solution.on_edge[:n_free] | is_lost) & (distance[:n_free] > 0)
    on_bound[:n_free] &= ~ran_away
    unsettled = solution.unsettled[:n_free]
    return Outcome(
        values,
        errors,
        2 * data.cost,
        unsettled,
        on_bound,
        unconstrained,
        ran_away,
        only_limited,
    )


def linearised_posterior(misfit: Misfit, point: Array, penalty: _Penalty | None) -> Linearised:
    """Return -ln of the posterior but for a constant, and infinity where it is invalid."""
    parameters, duals = misfit.parameters, misfit.duals(point)
    cost, design, pull = misfit.linearised(point, duals, fisher=False)
    # Each further term is a quantity, with the term's value, slope and curvature.
    terms = []
    for k, prior in parameters.priors.items():
        if not prior.is_flat:
            quantity = parameters.quantity(k, duals)
            terms.append((quantity, *prior.cost(quantity.value)))
    for k, low, high, width in zip(*penalty, strict=True) if penalty else ():
        quantity = Dual.of(parameters.quantity(k, duals))
        excess = quantity.value - np.clip(quantity.value, low, high)
        terms.append(
            (quantity, 0.5 * (excess / width) ** 2, excess / width**2, (excess != 0) / width**2)
        )
    if terms:
        roots = [np.sqrt(curvature) for *_, curvature in terms]
        design = _with_rows(
            design, [(term[0], root) for term, root in zip(terms, roots, strict=True)]
        )
        pull = np.concatenate([pull, np.empty((len(terms), pull.shape[1]))])
        for row, (_, value, slope, _), root in zip(
            pull[-len(terms) :], terms, roots, strict=True
        ):
            cost, row[:] = cost + value, slope / (root + 1e-300)
    is_valid = parameters.is_valid(bare(duals))
    return Linearised(
        cost if is_valid is np.True_ else np.where(is_valid, cost, np.inf), design, pull
    )


def _with_rows(design: Array, rows: Sequence[tuple[Dual, Values]]) -> Array:
    """Append a row for each quantity: its derivatives, times a factor."""
    if not rows:
        return design
    added = np.zeros((len(design), len(rows), design.shape[-1]))
    for row, (quantity, factor) in enumerate(rows):
        for k, slope in quantity.slopes.items():
            added[k, row] = slope * factor
    return np.concatenate([design, added], axis=1)
