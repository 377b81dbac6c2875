"""Levenberg-Marquardt minimisation inside a box, for many separate problems at once.

The problems, one a pixel, are on the last axis of every array. A working set that stays
in the processor's cache takes in new ones as others finish.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support import Array, Mask
from ._protocols import Linearised

Pixels = NDArray[np.intp]
# From points, their straight steps and their pixels to better ends for some parameters.
CurvedSteps = Callable[[Array, Array, Pixels], dict[int, Array]]


class SolverOptions(NamedTuple):
    """When a search stops, and how many go on at once."""

    # The squared length of a last step, in standard deviations.
    tolerance: float
    max_steps: int
    working_set: int = 1


class Solution(NamedTuple):
    """The best point of each problem, and the parameters that are unsettled or on an edge."""

    point: Array
    unsettled: Mask
    on_edge: Mask

    @classmethod
    def at(cls, point: Array) -> Solution:
        """Return a point that was given, not found."""
        return cls(point, np.zeros(point.shape, bool), np.zeros(point.shape, bool))

    def of_pixels(self, pixels: Pixels | slice) -> Solution:
        """Return the same for some of the problems."""
        return Solution(
            self.point[:, pixels], self.unsettled[:, pixels], self.on_edge[:, pixels]
        )


_FIRST_DAMPING = 1e-5
_LINEAR_DAMPING = 1e-12
_LEAST_DAMPING = 1e-14
# A step that gains this share of the expected fall in chi^2 eases the damping by a factor.
_GOOD_GAIN, _EASING = 0.3, 0.03
# A step goes this share of the way to a bound, until it is within _NEAR of a standard
# deviation. On a bound the other parameters may lose their meaning, as tau does at 0 keV.
_TOWARD_BOUND = 0.9
_NEAR = 0.05
# At a minimum no parameter alone can lower chi^2 by more than this.
_FLAT = 1e-4
# A search that needs more steps than this is no easy one.
_EASY_STEPS = 30


def minimise(
    objective: Callable[[Array, Pixels], Linearised],
    curved_steps: CurvedSteps,
    start: Array,
    box: tuple[Array, Array],
    linear: list[int],
    options: SolverOptions,
) -> Solution:
    """Find the nearest minimum of each problem.

    The first step moves only the ``linear`` parameters: while an amplitude is far off, so
    are the derivatives by all that shapes it.
    """
    n_problems = start.shape[1]
    # Not for a map's lone pixel, whose last digits would then depend on the chunks.
    if n_problems == options.working_set == 1:
        start, is_done = _descend(objective, curved_steps, start, box, linear, options)
        if is_done:
            return Solution.at(start)
    solution = Solution.at(start.copy())
    waiting = min(n_problems, options.working_set)
    work = _WorkingSet(len(start), waiting, linear)
    work.admit(np.arange(waiting), np.arange(waiting), start, box)
    with np.errstate(all="ignore"):  # a trial that overflows is simply rejected
        while work.pixels.size:
            work.judge(objective(work.trial, work.pixels))
            finished = work.step(options, curved_steps)
            if not finished.any():
                continue
            places = np.flatnonzero(finished)
            solution.point[:, work.pixels[places]] = work.result(places, options)
            solution.unsettled[:, work.pixels[places]] = work.unsettled(places, options)
            entering = np.arange(waiting, waiting := min(n_problems, waiting + places.size))
            if entering.size:
                work.admit(places[: entering.size], entering, start, box)
            work.drop(places[entering.size :])
    solution.on_edge[...] = (solution.point == box[0]) | (solution.point == box[1])
    return solution


def _descend(
    objective: Callable[[Array, Pixels], Linearised],
    curved_steps: CurvedSteps,
    start: Array,
    box: tuple[Array, Array],
    linear: list[int],
    options: SolverOptions,
) -> tuple[Array, bool]:
    """Step one problem downhill while all goes well. Return the point, and if it is a minimum.

    Most fits meet no bound and reject no step, and `_WorkingSet` would spend longer on its
    masks than the model takes. At the first trouble it takes over: from the start, since it
    learns the problem's scales on the way, unless the minimum is all but reached.
    """
    only, low, high = np.zeros(1, np.intp), box[0][:, 0], box[1][:, 0]
    best = point = start
    least, expected, damping = np.inf, 0.0, _FIRST_DAMPING
    is_linear_step, is_uphill = bool(linear), False
    with np.errstate(all="ignore"):
        for _ in range(_EASY_STEPS):
            costs, design, residuals = objective(point, only)
            cost, design = float(costs[0]), design[..., 0]
            if least - cost > _GOOD_GAIN * expected:
                best, least, is_uphill = point, cost, False
            elif least < cost < np.inf and expected > _FLAT and not is_uphill:
                is_uphill = True  # across a curved valley; the next step may end far below
            else:
                break

            gradient = design.dot(residuals[:, 0])
            move = np.zeros(len(start))
            if is_linear_step:
                move[linear] = _damped_step(design[linear], gradient[linear], _LINEAR_DAMPING)
            else:
                move = _damped_step(design, gradient, damping)
            trial = point[:, 0] + move
            if not ((trial > low) & (trial < high)).all():
                break
            for k, end in curved_steps(point, move[:, None], only).items():
                if move[k] and low[k] < end < high[k]:
                    trial[k] = end
            point, expected = trial[:, None], -float(gradient.dot(move))

            if is_linear_step:  # the amplitudes may have been right, so expect no gain
                least, expected, is_linear_step = cost + _FLAT, 0.0, False
            elif is_uphill:
                expected = 0.0
            elif expected > options.tolerance + 1e-14 * abs(cost):
                damping = max(_EASING * damping, _LEAST_DAMPING)
            else:
                # A small step proves nothing while the damping alone keeps it small.
                if 2 * damping * ((design * move[:, None]) ** 2).sum() > expected:
                    break
                return point if expected <= options.tolerance else best, True
    return best if 0 < expected < _FLAT**2 else start, False


def _damped_step(design: Array, gradient: Array, damping: float) -> Array:
    """Return Marquardt's step for one problem, or NaN if its equations are singular."""
    matrix = design.dot(design.T)
    matrix.flat[:: len(matrix) + 1] *= 1 + damping
    _, step, failed = _dposv()(matrix, -gradient)
    return step * np.nan if failed else step


@cache
def _dposv() -> Callable[[Array, Array], tuple[Array, Array, int]]:
    """Return LAPACK's solver itself: NumPy's wrapper costs more than a small solution."""
    from scipy.linalg.lapack import dposv

    return dposv


class _WorkingSet:
    """The state of each search. A point is packed with its cost, gradient and curvature."""

    def __init__(self, n_parameters: int, size: int, linear: list[int]) -> None:
        self._p = p = n_parameters
        self._is_nonlinear = np.array([[k not in linear] for k in range(p)])
        self._has_linear = bool(linear)
        self._identity = np.eye(p)[..., None]
        self._solve = _solve_one if size == 1 else _solve_many
        self.pixels, self.age = np.zeros((2, size), np.intp)
        self.trial, self.low, self.high, self.scale, self.move = np.zeros((5, p, size))
        self.damping, self.expected, self.stiffness = np.ones((3, size))
        # Along a curved valley a step may go uphill, and the next one far below the start.
        self.best, self.here = np.zeros((2, 1 + 2 * p + p * p, size))
        self.is_uphill, self.was_rejected = np.zeros((2, size), bool)

    @property
    def best_point(self) -> Array:
        return self.best[1 : 1 + self._p]

    def admit(
        self, places: Pixels, pixels: Pixels, start: Array, box: tuple[Array, Array]
    ) -> None:
        """Begin the search of other pixels."""
        self.pixels[places], self.age[places] = pixels, 0
        self.low[:, places], self.high[:, places] = box[0][:, pixels], box[1][:, pixels]
        self.trial[:, places] = self.best_point[:, places] = start[:, pixels]
        self.best[0, places] = np.inf

    def drop(self, places: Pixels) -> None:
        """Shrink the set."""
        if places.size:
            kept = np.delete(np.arange(self.pixels.size), places)
            for name, array in vars(self).items():
                if not name.startswith("_"):
                    setattr(self, name, array.take(kept, axis=-1))

    def judge(self, found: Linearised) -> None:
        """Take the trial if it is better, and adapt the damping."""
        cost, design, residuals = found
        gradient, curvature = np.einsum("imn,mn->in", design, residuals), gram(design)
        state = np.concatenate(
            [cost[None], self.trial, gradient, curvature.reshape(-1, cost.size)]
        )
        is_sound = np.isfinite(state.sum(axis=0))
        gain = self.best[0] - cost
        is_better = is_sound & (gain > 0)
        self.is_uphill = (
            is_sound & ~(is_better | self.is_uphill) & (self.expected > _FLAT) & (self.age > 1)
        )
        self.was_rejected = ~(is_better | self.is_uphill) & (self.age > 1)
        self.best = np.where(is_better, state, self.best)
        self.here = np.where(self.is_uphill, state, self.best)

        # A damping as large as the curvature along the last step halves that step.
        raised = np.maximum(4 * self.damping, self.stiffness)
        lowered = np.maximum(_EASING * self.damping, _LEAST_DAMPING)
        poor = self.was_rejected | (
            is_better & (gain < 0.1 * self.expected) & (self.expected < 1)
        )
        kept = np.where(gain > _GOOD_GAIN * self.expected, lowered, self.damping)
        self.damping = np.where(self.age > 1, np.where(poor, raised, kept), _FIRST_DAMPING)
        self.age += 1

    def step(self, options: SolverOptions, curved_steps: CurvedSteps) -> Mask:
        """Choose the next trial, and tell which searches are over."""
        p = self._p
        point, gradient = self.here[1 : 1 + p], self.here[1 + p : 1 + 2 * p]
        curvature = self.here[1 + 2 * p :].reshape(p, p, -1)
        # Damping by the largest curvature so far keeps a parameter from leaping where the
        # cost has become flat in it.
        self.scale = np.maximum(self.here[1 + 2 * p :: p + 1], self.scale * (self.age > 2))
        held = _is_pressed(point, gradient, self.low, self.high) | (self.scale == 0)
        is_first, damping = self.age == 1, self.damping
        if self._has_linear and is_first.any():
            held |= self._is_nonlinear & is_first
            damping = np.where(is_first, _LINEAR_DAMPING, damping)
        matrix = curvature + self._identity * (damping * self.scale)

        move = self._newton(matrix, gradient, held)
        trial = point + move
        if (beyond := (trial < self.low) | (trial > self.high)).any():
            some = np.flatnonzero(beyond.any(axis=0))
            arrays = (point, trial, self.low, self.high, matrix, gradient)
            trial[:, some] = self._inside(held[:, some], *(a[..., some] for a in arrays))
            move = trial - point
        for k, end in curved_steps(point, move, self.pixels).items():
            fits = (end > self.low[k]) & (end < self.high[k]) & (move[k] != 0)
            trial[k] = np.where(fits, end, trial[k])
        self.trial, self.move = trial, move

        along = np.einsum("ijn,in,jn->n", curvature, move, move)
        length = np.einsum("in,in,in->n", self.scale, move, move)
        self.expected = np.maximum(-np.einsum("in,in->n", gradient, move), along)
        self.stiffness = along / (length + 1e-300)
        is_small = ~(self.expected > options.tolerance + 1e-14 * np.abs(self.best[0]))
        # A small step proves nothing while the damping alone keeps it small.
        is_free = (
            (damping < self.stiffness) | (damping < 1e-10) | self.was_rejected | (length == 0)
        )
        is_over = is_small & is_free & ~(self.is_uphill | is_first)
        return is_over | (self.age > options.max_steps) | np.isinf(self.best[0])

    def _newton(self, matrix: Array, gradient: Array, held: Mask) -> Array:
        if held.any():
            matrix = np.where(held | held[:, None], self._identity, matrix)
            gradient = np.where(held, 0, gradient)
        return -self._solve(matrix, gradient)

    def _inside(
        self,
        held: Mask,
        point: Array,
        trial: Array,
        low: Array,
        high: Array,
        matrix: Array,
        gradient: Array,
    ) -> Array:
        """Stop the parameter that leaves the box first, and fit the others to that."""
        stopped, weight = np.zeros(point.shape), np.sqrt(np.einsum("iin->in", matrix))
        ends = trial
        for _ in range(self._p):
            bound = np.clip(trial, low, high)
            if not (beyond := (bound != trial) & ~held).any():
                break
            reach = np.where(beyond, (bound - point) / (trial - point), np.inf)
            first = beyond & (reach == reach.min(axis=0))
            is_near = np.abs(bound - point) * weight < _NEAR
            ends = np.where(
                first,
                np.where(is_near, bound, point + _TOWARD_BOUND * (bound - point)),
                np.where(held, ends, point),
            )
            held, stopped = held | first, ends - point
            move = self._newton(
                matrix, gradient + np.einsum("ijn,jn->in", matrix, stopped), held
            )
            trial = np.where(held, ends, point + move)
        return np.clip(trial, low, high)

    def result(self, places: Pixels, options: SolverOptions) -> Array:
        """Return the end of finished searches. A last tiny step is taken on trust."""
        is_tiny = (self.expected[places] <= options.tolerance) & ~self.was_rejected[places]
        is_tiny &= np.isfinite(self.best[0, places]) & ~self.is_uphill[places]
        return np.where(is_tiny, self.trial[:, places], self.best_point[:, places])

    def unsettled(self, places: Pixels, options: SolverOptions) -> Mask:
        """Tell which parameters of finished searches could still lower the cost."""
        p, best = self._p, self.best[:, places]
        point, gradient = best[1 : 1 + p], best[1 + p : 1 + 2 * p]
        is_steep = gradient**2 > (_FLAT + 1e-10 * np.abs(best[0])) * best[1 + 2 * p :: p + 1]
        is_steep &= ~_is_pressed(point, gradient, self.low[:, places], self.high[:, places])
        moves = self.move[:, places] ** 2 * self.scale[:, places]
        was_moving = (self.age[places] > options.max_steps) & ~(moves < 0.1 * moves.max(axis=0))
        return is_steep | was_moving | np.isinf(best[0])


def gram(design: Array) -> Array:
    """Return design @ design.T for each pixel."""
    if design.shape[-1] == 1:
        return design[..., 0].dot(design[..., 0].T)[..., None]
    return np.einsum("imn,jmn->ijn", design, design)


def _is_pressed(point: Array, gradient: Array, low: Array, high: Array) -> Mask:
    """Tell which parameters lie on a bound, with the cost falling beyond it."""
    return point == np.where(gradient > 0, low, high)


def _solve_one(matrix: Array, vector: Array) -> Array:
    _, solution, failed = _dposv()(matrix[..., 0], vector)
    return _solve_many(matrix, vector) if failed else solution


def _solve_many(matrix: Array, vector: Array) -> Array:
    """Gauss's elimination over whole arrays. A positive matrix needs no pivoting."""
    rows = np.concatenate([matrix, vector[:, None]], axis=1)
    for k in range(len(rows) - 1):
        rows[k + 1 :, k + 1 :] -= (rows[k + 1 :, k] / rows[k, k])[:, None] * rows[k, k + 1 :]
    solution = rows[:, -1]
    for k in reversed(range(len(rows))):
        solution[k] /= rows[k, k]
        solution[:k] -= rows[:k, k] * solution[k]
    return solution
