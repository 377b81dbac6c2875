"""The maximum of a posterior and the errors there, for one spectrum or for many pixels."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._support import Array, Dual, Mask, Values
from ._parameters import Parameters
from ._protocols import Linearised
from ._solver import Pixels, Solution, SolverOptions, gram, minimise

_MAX_ROUNDS = 12
# A penalty begins this share of the first excess inside a limit, so as to end inside.
_MARGIN = 1e-6
# A maximum within this share of a standard deviation from a limit lies on it.
ON_BOUND = 1e-3
# A combination of parameters that is this much less certain than each alone is free.
_SINGULAR = 1e-7
# Below this pivot the normal equations have lost too many digits.
_DOUBTFUL = 1e-9
_DOUBTFUL_ALONE = 1e-5


class Objective(ABC):
    """The likelihood of separate fits, one a pixel, as the solver sees it.

    A point has a column for each fit: the free parameters, then any nuisance parameters.
    """

    parameters: Parameters
    # The rows of the design that come from upper limits.
    upper_limits: Sequence[int] = ()

    @abstractmethod
    def linearised(self, point: Array, duals: Sequence[Values], *, fisher: bool) -> Linearised:
        """Return -ln L but for a constant. With ``fisher`` the design is for the errors."""

    @abstractmethod
    def of_pixels(self, pixels: Pixels) -> Self:
        """Return the objective of some of the pixels."""

    def duals(self, point: Array) -> list[Values]:
        """Return the model's values at a point, with their derivatives."""
        return self.parameters.duals(point)


class Errors(NamedTuple):
    """Standard deviations, infinite for what is unconstrained, and perhaps the covariance."""

    stds: Array
    covariance: Array | None
    # Each parameter's standard deviation with all the others held.
    conditional: Array


class Estimate(NamedTuple):
    """Each quantity at the maximum, with a column a pixel, and what is wrong with it."""

    values: Array
    errors: Errors
    chi2: Array
    unsettled: Mask
    on_bound: Mask
    unconstrained: Mask
    ran_away: Mask
    # Held by upper limits, and by nothing else.
    only_limited: Mask


class _Penalty(NamedTuple):
    """Limits on dependent quantities, as walls that are stiffened until they hold."""

    quantities: list[int]
    low: Array
    high: Array
    width: Array

    def of_pixels(self, pixels: Pixels) -> _Penalty:
        return _Penalty(self.quantities, *(array[:, pixels] for array in self[1:]))


def without_slopes(duals: Sequence[Values]) -> list[Values]:
    """Return values without their derivatives."""
    return [dual.value if isinstance(dual, Dual) else dual for dual in duals]


def maximum(
    objective: Objective, start: Array, options: SolverOptions, *, hold_free: bool = False
) -> Solution:
    """Return the nearest maximum of the posterior in each pixel.

    With ``hold_free``, only the nuisance parameters move.
    """
    parameters, size = objective.parameters, start.shape[1]
    free = slice(len(parameters.free))
    box = np.full((2, *start.shape), [[[-np.inf]], [[np.inf]]])
    box[:, free] = start[free] if hold_free else parameters.search_box(start[free])

    def search(pixels: Pixels, first: Array, penalty: _Penalty | None) -> Solution:
        def linearised(point: Array, some: Pixels) -> Linearised:
            if size == 1:
                return linearised_posterior(objective, point, penalty)
            walls = penalty and penalty.of_pixels(pixels[some])
            return linearised_posterior(objective.of_pixels(pixels[some]), point, walls)

        def curved_steps(point: Array, move: Array, some: Pixels) -> dict[int, Array]:
            return parameters.at(pixels[some]).curved_steps(point, move)

        linear = parameters.linear if penalty is None else []
        low, high = box[..., pixels]
        return minimise(linearised, curved_steps, first, (low, high), linear, options)

    solution = search(np.arange(size), start, None)
    if not (limited := parameters.limited):
        return solution
    # Limits on tied and derived quantities are no box. Where the maximum breaks one, search
    # again with a wall there, ten times as stiff in each round.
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
        margin = np.minimum(_MARGIN * excess + 1e-14 * np.abs(found), 0.1 * (high - low))
        penalty.low[is_new] += margin[is_new]
        penalty.high[is_new] -= margin[is_new]
        penalty.width[is_new] = 10 * excess[is_new]
        penalty.width[excess > 0] /= 10
        for array, part in zip(
            solution, search(pixels, solution.point[:, pixels], penalty), strict=True
        ):
            array[:, pixels] = part
    solution.unsettled[:, pixels] = True
    return solution


def estimate_at(
    objective: Objective, solution: Solution, *, covariance: bool = False
) -> Estimate:
    """Return the quantities at a solution with their errors, and judge them."""
    parameters, point = objective.parameters, solution.point
    n_free, size = len(parameters.free), point.shape[1]
    with np.errstate(all="ignore"):
        duals = objective.duals(point)
        quantities = parameters.quantities(duals)
        data = objective.linearised(point, duals, fisher=True)
        roots = {
            k: np.sqrt(prior.precision(quantities[k].value))
            for k, prior in parameters.priors.items()
        }
        design = _with_rows(data.design, [(quantities[k], root) for k, root in roots.items()])
        errors = _errors_of(design, quantities, covariance=covariance)
        errors.stds[parameters.constant] = 0

        values, low, high = np.empty((3, len(quantities), size))
        for k, quantity in enumerate(quantities):
            values[k], (low[k], high[k]) = quantity.value, parameters.limits[k]
        # An error wider than the bounds says no more than an infinite one.
        unconstrained = ~(errors.stds < high - low)
        only_limited = np.zeros(unconstrained.shape, bool)
        if objective.upper_limits:
            two_sided = design.copy()
            two_sided[:, objective.upper_limits] = 0
            without = _errors_of(two_sided, quantities, covariance=False)
            only_limited = np.isinf(without.stds) & (errors.stds > 0)
        distance = np.minimum(values - low, high - values)
        on_bound = (distance == 0) | (~unconstrained & (distance < ON_BOUND * errors.stds))
    # A search may stop on a plateau, long before it meets the edge of its box.
    is_lost = parameters.is_far(values) & (errors.stds > np.abs(values))[:n_free]
    ran_away = (solution.on_edge[:n_free] | is_lost) & (distance[:n_free] > 0)
    on_bound[:n_free] &= ~ran_away
    unsettled = solution.unsettled[:n_free]
    return Estimate(
        values,
        errors,
        2 * data.cost,
        unsettled,
        on_bound,
        unconstrained,
        ran_away,
        only_limited,
    )


def linearised_posterior(
    objective: Objective, point: Array, penalty: _Penalty | None
) -> Linearised:
    """Return -ln of the posterior but for a constant, and infinity where it is invalid."""
    parameters, duals = objective.parameters, objective.duals(point)
    cost, design, residuals = objective.linearised(point, duals, fisher=False)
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
        residuals = np.concatenate([residuals, np.empty((len(terms), residuals.shape[1]))])
        for row, (_, value, slope, _), root in zip(
            residuals[-len(terms) :], terms, roots, strict=True
        ):
            cost, row[:] = cost + value, slope / (root + 1e-300)
    is_valid = parameters.is_valid(without_slopes(duals))
    return Linearised(
        cost if is_valid is np.True_ else np.where(is_valid, cost, np.inf), design, residuals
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


def _errors_of(design: Array, quantities: Sequence[Dual], *, covariance: bool) -> Errors:
    """Return the errors of ``quantities``, given a design with axes (parameter, row, pixel)."""
    curvature = gram(design)
    norms = np.sqrt(np.einsum("iin->in", curvature))
    scale = 1 / np.where(norms == 0, 1, norms)
    slopes = np.zeros((len(quantities), *scale.shape))
    for row, quantity in zip(slopes, quantities, strict=True):
        for k, slope in quantity.slopes.items():
            row[k] = slope
    slopes *= scale

    # An SVD is kept for the pixels that need it: it would take longer than their fits.
    roots, is_doubtful = _by_cholesky(curvature * scale * scale[:, None], slopes)
    is_loose = np.zeros((len(quantities), is_doubtful.size), bool)
    if is_doubtful.any():
        some = np.flatnonzero(is_doubtful)
        scaled = design[..., some] * scale[:, None, some]
        roots[..., some], is_loose[:, some] = _by_singular_values(scaled, slopes[..., some])
    stds = np.where(is_loose, np.inf, np.sqrt(np.einsum("qin,qin->qn", roots, roots)))
    matrix = None
    if covariance:
        matrix = gram(roots)
        if is_loose.any():
            matrix[is_loose | is_loose[:, None]] = np.nan
            np.einsum("iin->in", matrix)[is_loose] = np.inf
    return Errors(stds, matrix, 1 / norms)


def _by_cholesky(curvature: Array, slopes: Array) -> tuple[Array, Mask]:
    """Return vectors whose products are the covariances, and the pixels that need more care."""
    if slopes.shape[-1] == 1:
        from scipy.linalg.lapack import dpotrf, dtrtrs

        factor, failed = dpotrf(curvature[..., 0], lower=True)
        # One fit can afford an SVD long before its digits are in doubt.
        is_sound = not failed and factor.diagonal().min() ** 2 > _DOUBTFUL_ALONE
        return dtrtrs(factor, slopes[..., 0].T, lower=True)[0].T[..., None], np.array(
            [not is_sound]
        )
    roots, is_doubtful = slopes.copy(), np.zeros(slopes.shape[-1], bool)
    for k in range(len(curvature)):
        is_doubtful |= ~(curvature[k, k] > _DOUBTFUL)
        pivot = np.sqrt(curvature[k, k])
        column = curvature[k + 1 :, k] / pivot
        curvature[k + 1 :, k + 1 :] -= column[:, None] * column
        roots[:, k] /= pivot
        roots[:, k + 1 :] -= roots[:, k, None] * column
    return roots, is_doubtful


def _by_singular_values(design: Array, slopes: Array) -> tuple[Array, Mask]:
    """Return vectors whose products are the covariances, and the unconstrained quantities."""
    n_parameters, n_rows, size = design.shape
    # Padding gives a singular value for every parameter, however few the data are.
    padded = np.zeros((size, max(n_rows, n_parameters), n_parameters))
    padded[:, :n_rows] = design.T
    padded[~np.isfinite(padded).all(axis=(1, 2))] = 0
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    is_known = singular.T > _SINGULAR
    along = np.einsum("nki,qin->qkn", directions, slopes)
    is_loose = (np.abs(along) > 1e-4 * np.abs(along).max(axis=1, keepdims=True)) & ~is_known
    return np.where(is_known, along / singular.T, 0), is_loose.any(axis=1)
