"""Running emcee until the chain is long enough."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support import Array, Mask, require, wants_progress, warn, with_progress
from ._chain import Chain, Samples, chain_of
from ._problem import Problem

if TYPE_CHECKING:
    from emcee import EnsembleSampler, State
    from emcee.moves import Move

_FIRST_CHECK = 1000
_TIMES_NEEDED = 50  # autocorrelation times, after the first third is discarded
_MAX_STORED_VALUES = 250_000_000
_NO_WALL = 1e30  # no amplitude is this large in any unit


class _Run(NamedTuple):
    """The steps after burn-in, with axes (step, walker, parameter), and how they mixed."""

    steps: Array
    log_prob: Array
    # Each parameter's autocorrelation time, in steps.
    times: Array
    converged: bool


def sample(
    problem: Problem,
    seed: int | None,
    n_walkers: int,
    n_steps: int | None,
    max_steps: int,
    progress: bool | None,
) -> Chain:
    """Return a chain that starts at the nearest maximum. See `Posterior.sample`."""
    emcee = require("emcee", "sample", "Sampling")
    parameters, n_free = problem.parameters, problem.n_free
    limit = max_steps if n_steps is None else n_steps
    _check_size(limit, n_walkers, n_free)
    point, estimate = problem.best()
    best = point[:n_free]
    # Without these a walker of an unconstrained parameter would go on for ever.
    low, high = (side[:, 0] for side in parameters.search_box(parameters.first_guess(1)))
    # Walkers would spread over the copies of a periodic maximum, and spoil its mean and error.
    periods = _periods(problem)
    for k in np.flatnonzero(periods < high - low):
        low[k] = np.clip(best[k] - periods[k] / 2, low[k], high[k] - periods[k])
        high[k] = low[k] + periods[k]
    has_prior = np.isin(range(n_free), list(parameters.priors))
    is_open = np.isinf(problem.high - problem.low) & ~has_prior
    runaway = is_open & (np.isinf(estimate.errors.stds[:n_free, 0]) | estimate.ran_away[:, 0])
    if runaway.any() and n_steps is None:
        limit = min(limit, _FIRST_CHECK)  # it would never converge

    def log_prob(vectors: Array) -> Array:
        inside = ((vectors >= low) & (vectors <= high)).all(axis=1)
        return np.where(inside, problem.log_prob(vectors), -np.inf)

    random = np.random.RandomState(np.random.MT19937(seed))
    room = np.minimum(high - low, np.maximum(np.abs(best), 1))
    steps = 0.1 * np.minimum(estimate.errors.conditional[:n_free, 0], 0.1 * room)
    walkers = _starting_ball(log_prob, best, steps, n_walkers, random)
    sampler = emcee.EnsembleSampler(
        n_walkers, n_free, log_prob, vectorize=True, moves=_moves(emcee)
    )
    start = emcee.State(walkers, random_state=random.get_state())
    first_check = min(limit, _FIRST_CHECK) if n_steps is None else limit
    run = _run(emcee, sampler, start, first_check, limit, wants_progress(progress))

    wall = np.minimum(np.where(np.isinf(problem.high), high, -low), _NO_WALL)
    runaway |= is_open & (np.abs(run.steps).max(axis=(0, 1)) > 0.1 * wall)
    if loose := _unconstrained(problem, run.steps.reshape(-1, n_free), runaway):
        warn(
            f"The data and priors leave {', '.join(loose)} unconstrained, so the result "
            "reflects the bounds or never settles. Add a prior, or fix a parameter."
        )
    if not run.converged:
        warn(
            f"The chain has not converged: after burn-in it has {len(run.steps)} steps, "
            f"where it needs {_TIMES_NEEDED} autocorrelation times of {run.times.max():.0f} "
            f"steps, for {parameters.free_names[run.times.argmax()]}, and walkers that agree. "
            f"Raise {'max_steps' if n_steps is None else 'n_steps'}, or give it a prior."
        )
    return _thinned(problem, run._replace(converged=run.converged and not runaway.any()))


def _check_size(n_steps: int, n_walkers: int, n_free: int) -> None:
    if n_walkers < max(2 * n_free, 4) or n_steps < 10:
        raise ValueError(
            f"Sampling needs {max(2 * n_free, 4)} or more walkers and 10 or more steps."
        )
    if n_steps * n_walkers * n_free > _MAX_STORED_VALUES:
        raise ValueError(
            f"{n_steps} steps of {n_walkers} walkers would store more than the limit of "
            f"{_MAX_STORED_VALUES:.1e} numbers. Ask for fewer."
        )


def _periods(problem: Problem) -> Array:
    """Return the posterior's period in each free parameter, or infinity if it has none."""
    parameters = problem.parameters
    of_model = parameters.function.periods()
    periods = np.array([of_model.get(index, np.inf) for index in parameters.free])
    shaped = [k for k, prior in parameters.priors.items() if not prior.is_flat]
    return np.where(np.isin(range(problem.n_free), shaped), np.inf, periods)


def _moves(emcee: ModuleType) -> list[tuple[Move, float]]:
    """Return mostly differential evolution, which mixes best, and stretches to spread out."""

    class DifferentialEvolution(emcee.moves.RedBlueMove):  # type: ignore[name-defined]
        """A step along the difference of two other walkers (ter Braak 2006).

        emcee's own lists every pair of walkers, which takes gigabytes for 20,000 of them.
        """

        def get_proposal(
            self, walkers: Array, others: list[Array], random: np.random.RandomState
        ) -> tuple[Array, Array]:
            pool, (count, n_free) = np.concatenate(others), walkers.shape
            first = random.randint(len(pool), size=count)
            second = (first + random.randint(1, len(pool), size=count)) % len(pool)
            # The jitter keeps the walkers off a lattice.
            length = 2.38 / np.sqrt(2 * n_free) * (1 + 1e-5 * random.normal(size=(count, 1)))
            return walkers + length * (pool[first] - pool[second]), np.zeros(count)

    return [(DifferentialEvolution(), 0.8), (emcee.moves.StretchMove(), 0.2)]


def _run(
    emcee: ModuleType,
    sampler: EnsembleSampler,
    state: State,
    target: int,
    limit: int,
    progress: bool,
) -> _Run:
    """Take ``target`` steps, and then more until the chain is long enough or at ``limit``."""
    while True:
        count = target - sampler.iteration
        # The ball is narrow on purpose, which emcee would take for a fault.
        states = sampler.sample(state, iterations=count, skip_initial_state_check=True)
        (state,) = deque(with_progress(states, count, progress), maxlen=1)
        kept = sampler.get_chain(discard=target // 3)
        times, converged = _diagnose(emcee, kept)
        if converged or target >= limit or np.abs(kept).max() > _NO_WALL:
            return _Run(kept, sampler.get_log_prob(discard=target // 3), times, converged)
        # A short chain underestimates its times, so aim beyond what they ask for.
        wanted = np.clip(1.8 * _TIMES_NEEDED * times.max(), 1.3 * target, 3 * target)
        target = min(limit, int(wanted))


def _thinned(problem: Problem, run: _Run) -> Chain:
    """Return about four samples an autocorrelation time, with every quantity."""
    parameters, times = problem.parameters, run.times
    thin = max(1, int(min(times.min() / 4, len(run.steps) / 100)))
    free = run.steps[::thin].reshape(-1, problem.n_free)
    for vector in free[:: len(free) // 8 + 1]:
        problem.likelihood.check(problem.values_at(vector))
    values = parameters.complete(list(free.T))
    columns = [parameters.quantity(k, values) for k in range(len(parameters.names))]
    slowest = [times.max()] * (len(columns) - problem.n_free)
    return chain_of(
        Samples(
            parameters.names,
            parameters.units,
            np.transpose(np.broadcast_arrays(*columns)),
            run.log_prob[::thin].ravel(),
            run.log_prob.size / np.append(times, slowest),
            run.converged,
            n_derived=len(parameters.derived),
        )
    )


def _starting_ball(
    log_prob: Callable[[Array], Array],
    best: Array,
    steps: Array,
    n_walkers: int,
    random: np.random.RandomState,
) -> Array:
    """Return walkers scattered about the best vector, all with some probability."""
    walkers, missing = np.tile(best, (n_walkers, 1)), np.ones(n_walkers, dtype=bool)
    for attempt in range(300):  # the best fit may lie on bounds, or in a corner of them
        walkers[missing] = best + 0.97**attempt * steps * random.normal(
            size=(missing.sum(), best.size)
        )
        missing = ~np.isfinite(log_prob(walkers))
        if not missing.any():
            return walkers
    raise ValueError("The bounds and priors leave no room about the best fit for walkers.")


def _diagnose(emcee: ModuleType, kept: Array) -> tuple[Array, bool]:
    """Return the autocorrelation times, and whether the chain is long enough."""
    with np.errstate(invalid="ignore", divide="ignore"):  # a walker may never have moved
        times = emcee.autocorr.integrated_time(kept, tol=0)
        # The times are blind to a walker that is stuck away from the others.
        disagreement = kept.mean(axis=0).var(axis=0) / kept.var(axis=(0, 1))
    times = np.maximum(np.nan_to_num(times, nan=len(kept)), 1)
    return times, bool(len(kept) >= _TIMES_NEEDED * times.max() and (disagreement < 0.1).all())


def _unconstrained(problem: Problem, samples: Array, runaway: Mask) -> list[str]:
    """Name the parameters that fill their bounds, or trail off with none."""
    far_low, low, high, far_high = np.percentile(samples, [0.5, 16, 84, 99.5], axis=0)
    width = np.minimum(problem.high - problem.low, _periods(problem))
    fills = samples.std(axis=0) > 0.9 * width / np.sqrt(12)
    trails = np.isinf(width) & (far_high - far_low > 10 * (high - low))
    priors = problem.parameters.priors
    return [
        name
        for k, name in enumerate(problem.parameters.free_names)
        if (k not in priors or priors[k].is_flat) and (fills[k] or trails[k] or runaway[k])
    ]
