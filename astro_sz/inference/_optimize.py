"""The best fit, and the Gaussian approximation about a point."""

import warnings

import numpy as np

from .._support import Array, Mask
from ..exceptions import AstroSZWarning
from ._problem import Problem

# A combination of parameters that is this much less certain than each alone is free.
_SINGULAR = 1e-7


def best_fit(problem: Problem) -> Array:
    """Return the free parameters that maximise the posterior, jointly with the gains."""
    from scipy.optimize import least_squares

    n_free, n_gains = len(problem.free), len(problem.likelihood.gains)
    soft = {i: prior for i, prior in problem.priors.items() if not prior.is_flat}
    precisions = {i: prior.width**-2 for i, prior in soft.items()}
    n_residuals = problem.likelihood.values.size + n_gains + len(soft)

    def residuals(vector: Array) -> Array:
        values, gains = problem.full_values(vector[:n_free]), vector[n_free:]
        if not problem.is_allowed(values):
            return np.full(n_residuals, np.inf)  # the solver then takes a shorter step
        with np.errstate(over="ignore", invalid="ignore"):
            model = problem.predict(values) * (1 + gains @ problem.likelihood.gains)
            misfit = problem.likelihood.whiten(model - problem.likelihood.values)
        pulls = [(values[i] - prior.centre) / prior.width for i, prior in soft.items()]
        return np.concatenate([misfit, gains, pulls])

    start = np.append(_first_guess(problem), np.zeros(n_gains))
    if not np.isfinite(residuals(start)).all():
        raise ValueError(
            "The posterior is zero at the sky's present parameters. Start inside the "
            "bounds and priors, those of tied parameters too."
        )
    unbounded = np.full(n_gains, np.inf)
    solution = least_squares(
        residuals,
        start,
        lambda vector: _design(problem, vector[:n_free], vector[n_free:], precisions),
        bounds=(np.append(problem.low, -unbounded), np.append(problem.high, unbounded)),
        x_scale="jac",
        ftol=1e-12,
        xtol=1e-12,
        gtol=1e-14,
        max_nfev=5000,
    )
    if not solution.success:
        warnings.warn(
            f"The fit did not converge: {solution.message}",
            AstroSZWarning,
            stacklevel=3,
        )
    best = solution.x[:n_free]
    if all(prior.is_quadratic for prior in soft.values()):
        return best
    return _polish(problem, best, _invert(solution.jac)[0][:n_free, :n_free])


def covariance(problem: Problem, free: Array) -> tuple[Array, list[str]]:
    """Return the inverse Fisher matrix, and the parameters that it leaves unconstrained.

    Their variances are infinite.
    """
    matrix, loose = _invert(_fisher_design(problem, free))
    matrix, loose = matrix[: free.size, : free.size], loose[: free.size]
    matrix[loose], matrix[:, loose] = np.nan, np.nan
    matrix[loose, loose] = np.inf
    return matrix, [name for name, flag in zip(problem.free_names, loose, strict=True) if flag]


def small_steps(problem: Problem, free: Array) -> Array:
    """Return for each parameter a step that changes the posterior little."""
    curvature = np.linalg.norm(_fisher_design(problem, free), axis=0)[: free.size]
    room = np.minimum(problem.high - problem.low, np.maximum(np.abs(free), 1))
    return 0.1 / np.maximum(curvature, 10 / room)


def _first_guess(problem: Problem) -> Array:
    """Return the sky's own values, moved off any bound, where a solver would stick."""
    start = np.array([problem.fixed_values[i] for i in problem.free])
    for k, index in enumerate(problem.free):
        prior = problem.priors.get(index)
        if prior is not None and not prior.low < start[k] < prior.high:
            start[k] = prior.centre
    margin = 1e-3 * np.minimum(problem.high - problem.low, np.maximum(np.abs(start), 1))
    start = np.where(start <= problem.low, problem.low + margin, start)
    return np.where(start >= problem.high, problem.high - margin, start)


def _design(problem: Problem, free: Array, gains: Array, precisions: dict[int, float]) -> Array:
    """Return the Jacobian of the whitened data, gains and priors, by parameters and gains."""
    likelihood, values = problem.likelihood, problem.full_values(free)
    by_free, chain = problem.jacobian(values)
    rows = [by_free * (1 + gains @ likelihood.gains)]
    if gains.size:
        rows.append(problem.predict(values) * likelihood.gains)
    pulls = [
        np.append(chain[:, i] * p**0.5, np.zeros(gains.size)) for i, p in precisions.items()
    ]
    own = np.eye(gains.size, free.size + gains.size, k=free.size)
    return np.vstack([likelihood.whiten(np.vstack(rows)).T, own, *pulls])


def _fisher_design(problem: Problem, free: Array) -> Array:
    values = problem.full_values(free)
    precisions = {i: prior.precision(values[i]) for i, prior in problem.priors.items()}
    return _design(problem, free, np.zeros(len(problem.likelihood.gains)), precisions)


def _invert(design: Array) -> tuple[Array, Mask]:
    """Return (A^T A)^-1 where it exists, and which columns take part where it does not."""
    size = design.shape[1]
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    # Padding gives a singular value for every column, however few the data are.
    padded = np.vstack([design / norms, np.zeros((size, size))])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    known = singular > _SINGULAR
    root = directions[known] / singular[known, None] / norms
    return root.T @ root, (np.abs(directions[~known]) > 1e-4).any(axis=0)


def _polish(problem: Problem, start: Array, approximate: Array) -> Array:
    """Finish with the exact priors, which least squares took as normal ones."""
    from scipy.optimize import minimize

    scale = np.sqrt(np.diag(approximate))
    scale[scale == 0] = 1
    variances, axes = np.linalg.eigh(approximate / np.outer(scale, scale))
    transform = scale[:, None] * axes * np.sqrt(np.abs(variances))

    def cost(offset: Array) -> float:
        return -problem.log_prob((start + transform @ offset)[None], best_gains=True)[0]

    simplex = 0.3 * np.eye(start.size + 1, start.size, k=-1)
    options = {
        "initial_simplex": simplex,
        "xatol": 1e-5,
        "fatol": 1e-10,
        "maxfev": 20_000,
    }
    with np.errstate(invalid="ignore"):  # it compares infinite costs beyond the bounds
        result = minimize(cost, simplex[0], method="Nelder-Mead", options=options)
    if not result.success:
        warnings.warn(
            f"The fit did not converge: {result.message}", AstroSZWarning, stacklevel=4
        )
    return start + transform @ result.x
