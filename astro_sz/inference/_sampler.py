"""Running emcee until the chain is long enough."""

import sys
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._support import Array, require
from ..exceptions import AstroSZWarning
from . import _optimize
from ._chain import Chain
from ._problem import Problem

_FIRST_CHECK = 1000
_TIMES_NEEDED = 50  # autocorrelation times, after the first third is discarded
_MAX_STORED_VALUES = 250_000_000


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
    n_free, limit = len(problem.free), max_steps if n_steps is None else n_steps
    if n_walkers < max(2 * n_free, 4) or limit < 10:
        raise ValueError(
            f"Sampling needs {max(2 * n_free, 4)} or more walkers and 10 or more steps."
        )
    if limit * n_walkers * n_free > _MAX_STORED_VALUES:
        raise ValueError(
            f"{limit} steps of {n_walkers} walkers would store more than the limit of "
            f"{_MAX_STORED_VALUES:.1e} numbers. Ask for fewer."
        )
    with warnings.catch_warnings():
        # A rough start will do, and the chain has checks of its own.
        warnings.simplefilter("ignore", AstroSZWarning)
        best = _optimize.best_fit(problem)
    _, degenerate = _optimize.covariance(problem, best)
    width = problem.high - problem.low
    runaway = [
        n
        for n, w in zip(problem.free_names, width, strict=True)
        if n in degenerate and np.isinf(w)
    ]
    runaway = [n for n in runaway if problem.function.names.index(n) not in problem.priors]
    if runaway and n_steps is None:
        limit = min(limit, _FIRST_CHECK)  # it would never converge

    random = np.random.RandomState(np.random.MT19937(seed))
    sampler = emcee.EnsembleSampler(
        n_walkers,
        n_free,
        problem.log_prob,
        vectorize=True,
        moves=[(emcee.moves.DEMove(), 0.8), (emcee.moves.StretchMove(), 0.2)],
    )
    walkers = _starting_ball(problem, best, n_walkers, random)
    state = emcee.State(walkers, random_state=random.get_state())
    bar = _progress_bar(progress)
    target = min(limit, _FIRST_CHECK) if n_steps is None else n_steps
    while True:
        bar.total = target
        steps = target - sampler.iteration
        for _ in sampler.sample(state, iterations=steps, skip_initial_state_check=True):
            bar.update()
        state = sampler.get_last_sample()
        kept = sampler.get_chain(discard=target // 3)
        times, converged = _diagnose(emcee, kept)
        if converged or target >= limit:
            break
        target = min(
            limit,
            int(np.clip(1.8 * _TIMES_NEEDED * times.max(), 1.3 * target, 3 * target)),
        )
    bar.close()

    loose = _unconstrained(problem, kept.reshape(-1, n_free), runaway)
    if loose:
        warnings.warn(
            f"The data and priors leave {', '.join(loose)} unconstrained, so the result "
            "reflects the bounds or never settles. Add a prior, or fix a parameter.",
            AstroSZWarning,
            stacklevel=3,
        )
    if not converged:
        warnings.warn(
            f"The chain has not converged: after burn-in it has {len(kept)} steps, where it "
            f"needs {_TIMES_NEEDED} autocorrelation times of {times.max():.0f} steps and "
            f"walkers that agree. Raise {'max_steps' if n_steps is None else 'n_steps'}.",
            AstroSZWarning,
            stacklevel=3,
        )
    thin = max(1, int(min(times.min() / 4, len(kept) / 100)))
    log_prob = sampler.get_log_prob(discard=target // 3)[::thin].ravel()
    values = problem.full_values(kept[::thin].reshape(-1, n_free))
    names, units = (
        [items[i] for i in problem.varying]
        for items in (problem.function.names, problem.function.units)
    )
    effective = kept[..., 0].size / np.append(times, [times.max()] * len(problem.ties.indices))
    samples = np.transpose([values[i] for i in problem.varying])
    return Chain._of(names, units, samples, log_prob, effective, converged)


def _starting_ball(problem: Problem, best: Array, n_walkers: int, random: Any) -> Array:
    steps = _optimize.small_steps(problem, best)
    walkers, missing = np.tile(best, (n_walkers, 1)), np.ones(n_walkers, dtype=bool)
    for attempt in range(200):
        trial = best + 0.97**attempt * steps * random.normal(size=(missing.sum(), best.size))
        # Reflect at the bounds, on which the best fit may lie.
        trial = np.where(trial < problem.low, 2 * best - trial, trial)
        walkers[missing] = np.where(trial > problem.high, 2 * best - trial, trial)
        missing = ~np.isfinite(problem.log_prob(walkers))
        if not missing.any():
            return walkers
    raise ValueError("The bounds and priors leave no room about the best fit for walkers.")


def _diagnose(emcee: Any, kept: Array) -> tuple[Array, bool]:
    """Return the autocorrelation times, and whether the chain is long enough."""
    with np.errstate(invalid="ignore", divide="ignore"):  # a walker may never have moved
        times = emcee.autocorr.integrated_time(kept, tol=0)
        # The times are blind to a walker that is stuck away from the others.
        disagreement = kept.mean(axis=0).var(axis=0) / kept.var(axis=(0, 1))
    times = np.maximum(np.nan_to_num(times, nan=len(kept)), 1)
    return times, bool(len(kept) >= _TIMES_NEEDED * times.max() and (disagreement < 0.1).all())


def _unconstrained(problem: Problem, samples: Array, runaway: list[str]) -> list[str]:
    """Name the parameters that fill their bounds, or trail off with none."""
    far_low, low, high, far_high = np.percentile(samples, [0.5, 16, 84, 99.5], axis=0)
    width = problem.high - problem.low
    fills = samples.std(axis=0) > 0.9 * width / np.sqrt(12)
    trails = np.isinf(width) & (far_high - far_low > 10 * (high - low))
    names = []
    for k, (index, name) in enumerate(zip(problem.free, problem.free_names, strict=True)):
        prior = problem.priors.get(index)
        if (prior is None or prior.is_flat) and (fills[k] or trails[k] or name in runaway):
            names.append(name)
    return names


class _NoBar:
    total = 0

    def update(self) -> None:
        pass

    def close(self) -> None:
        pass


def _progress_bar(show: bool | None) -> Any:
    if show is None:
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        show = on_terminal and find_spec("tqdm") is not None
    if not show:
        return _NoBar()
    return require("tqdm.auto", "sample", "A progress bar").tqdm(unit="step")
