"""Running emcee until the chain is long enough."""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from .._support import Array, Mask, require, wants_progress, warn
from ._chain import Chain, Samples, chain_of
from ._problem import Problem

if TYPE_CHECKING:
    from tqdm import tqdm

_FIRST_CHECK = 1000
_TIMES_NEEDED = 50  # autocorrelation times, after the first third is discarded
_MAX_STORED_VALUES = 250_000_000
_NO_WALL = 1e30  # no amplitude is this large in any unit


def sample(
    problem: Problem,
    seed: int | None,
    n_walkers: int,
    n_steps: int | None,
    max_steps: int,
    progress: bool | None,
) -> Chain:
    """See `Posterior.sample`."""
    emcee = require("emcee", "sample", "Sampling")
    parameters = problem.parameters
    n_free, limit = len(parameters.free), max_steps if n_steps is None else n_steps
    if n_walkers < max(2 * n_free, 4) or limit < 10:
        raise ValueError(
            f"Sampling needs {max(2 * n_free, 4)} or more walkers and 10 or more steps."
        )
    if limit * n_walkers * n_free > _MAX_STORED_VALUES:
        raise ValueError(
            f"{limit} steps of {n_walkers} walkers would store more than the limit of "
            f"{_MAX_STORED_VALUES:.1e} numbers. Ask for fewer."
        )
    point, estimate = problem.best()
    best = point[:n_free]
    # Without these a walker of an unconstrained parameter would go on for ever.
    low, high = (side[:, 0] for side in parameters.search_box(parameters.first_guess(1)))
    is_open = np.isinf(problem.high - problem.low) & ~np.isin(
        range(n_free), list(parameters.priors)
    )
    runaway = is_open & (np.isinf(estimate.errors.stds[:n_free, 0]) | estimate.ran_away[:, 0])

    def log_prob(vectors: Array) -> Array:
        inside = ((vectors >= low) & (vectors <= high)).all(axis=1)
        return np.where(inside, problem.log_prob(vectors), -np.inf)

    if runaway.any() and n_steps is None:
        limit = min(limit, _FIRST_CHECK)  # it would never converge

    random = np.random.RandomState(np.random.MT19937(seed))
    sampler = emcee.EnsembleSampler(
        n_walkers,
        n_free,
        log_prob,
        vectorize=True,
        moves=[(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)],
    )
    room = np.minimum(high - low, np.maximum(np.abs(best), 1))
    steps = 0.1 * np.minimum(estimate.errors.conditional[:n_free, 0], 0.1 * room)
    walkers = _starting_ball(log_prob, best, steps, n_walkers, random)
    state = emcee.State(walkers, random_state=random.get_state())
    bar = _progress_bar(progress)
    target = min(limit, _FIRST_CHECK) if n_steps is None else n_steps
    while True:
        bar.total = target
        count = target - sampler.iteration
        for _ in sampler.sample(state, iterations=count, skip_initial_state_check=True):
            bar.update()
        state = sampler.get_last_sample()
        kept = sampler.get_chain(discard=target // 3)
        times, converged = _diagnose(emcee, kept)
        if converged or target >= limit or np.abs(kept).max() > _NO_WALL:
            break
        target = min(
            limit,
            int(np.clip(1.8 * _TIMES_NEEDED * times.max(), 1.3 * target, 3 * target)),
        )
    bar.close()

    wall = np.minimum(np.where(np.isinf(problem.high), high, -low), _NO_WALL)
    runaway |= is_open & (np.abs(kept).max(axis=(0, 1)) > 0.1 * wall)
    loose = _unconstrained(problem, kept.reshape(-1, n_free), runaway)
    if loose:
        warn(
            f"The data and priors leave {', '.join(loose)} unconstrained, so the result "
            "reflects the bounds or never settles. Add a prior, or fix a parameter."
        )
    if not converged:
        warn(
            f"The chain has not converged: after burn-in it has {len(kept)} steps, where it "
            f"needs {_TIMES_NEEDED} autocorrelation times of {times.max():.0f} steps, "
            f"for {parameters.free_names[times.argmax()]}, and walkers that agree. "
            f"Raise {'max_steps' if n_steps is None else 'n_steps'}, or give it a prior."
        )
    thin = max(1, int(min(times.min() / 4, len(kept) / 100)))
    free = kept[::thin].reshape(-1, n_free)
    values = parameters.complete(list(free.T))
    columns = [parameters.quantity(k, values) for k in range(len(parameters.names))]
    slowest = [times.max()] * (len(columns) - n_free)
    for vector in free[:: len(free) // 8 + 1]:
        problem.likelihood.check(problem.values_at(vector))
    return chain_of(
        Samples(
            parameters.names,
            parameters.units,
            np.transpose(np.broadcast_arrays(*columns)),
            sampler.get_log_prob(discard=target // 3)[::thin].ravel(),
            kept[..., 0].size / np.append(times, slowest),
            converged and not runaway.any(),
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
    width = problem.high - problem.low
    fills = samples.std(axis=0) > 0.9 * width / np.sqrt(12)
    trails = np.isinf(width) & (far_high - far_low > 10 * (high - low))
    priors = problem.parameters.priors
    return [
        name
        for k, name in enumerate(problem.parameters.free_names)
        if (k not in priors or priors[k].is_flat) and (fills[k] or trails[k] or runaway[k])
    ]


class _NoBar:
    total = 0

    def update(self) -> None:
        pass

    def close(self) -> None:
        pass


def _progress_bar(show: bool | None) -> _NoBar | tqdm:
    if not wants_progress(show):
        return _NoBar()
    return require("tqdm.auto", "sample", "A progress bar").tqdm(unit="step")
