"""The likelihood of a scene, given maps, and the choice of how each field is evaluated.

    Free in the fit       Noise or size              Evaluated
    amplitudes only       independent, or a modest   by filters for every column: exact
                          map
    amplitudes only       correlated, a large map    by filters about the best fit
    a centre              any                        by filters about the best fit
    an ellipse            any                        on the pixels

So most fits with a free centre, or with correlated noise, begin with a search on the pixels.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy.modeling import Model

from ..._support import Array, UnitLike, Values, choose
from ...measurements import BACKGROUNDS, BandMaps, Planes, remeasured
from ...scenes import SceneFunction, View, checked_images, scene_maps
from .._maximum import linearised_posterior, maximum
from .._parameters import Parameters, Priors
from .._problem import Problem
from .._protocols import Linearised
from .._solver import SolverOptions
from ._compressed import CompressedTerm, Neighbourhood, is_cheap_to_span, spanning_maps
from ._field import Differences, Field, PixelTerm, Term, without_shapes
from ._noise_check import warn_if_noisier
from ._plot import gas_curves, plot_scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEP = 1e-5
# The first search need only come within a fraction of an error of the best fit.
_SEARCH, _SEARCH_ROUNDS, _SETTLED_CHI2 = SolverOptions(tolerance=1e-7, max_steps=60), 8, 0.3
_REMEASUREMENTS = 2
_N_DRAWS = 400
# With a free ellipse and correlated noise, so many maps about the best fit are solved for.
_SOLVED_FOR_ELLIPSE = 12


class SceneLikelihood:
    """The `Likelihood` of a scene. Its nuisance parameters are the bands' gains.

    It leaves out the constant of the noise's determinant, so ln L is -chi^2 / 2.
    """

    upper_limits = ()

    def __init__(
        self,
        scene: SceneFunction,
        parameters: Parameters,
        all_planes: Sequence[Planes],
        background: str,
    ) -> None:
        self.scene, self.parameters, self.background = scene, parameters, background
        self._views = scene.views(all_planes, parameters.values, parameters.varying)
        self._set_maps(all_planes)
        self.values_per_vector = 1000 * max(len(planes.bands) for planes in all_planes)
        self._start, self._ranges = np.abs(parameters.values), np.array(scene.valid_ranges())
        self.checks_noise = True

    def _set_maps(self, all_planes: Sequence[Planes]) -> None:
        self.all_planes = list(all_planes)
        # The fields of each set of maps.
        self.fields_by_set = [
            Field.all_of(planes, list(views.values()), self.background, self.parameters.varying)
            for planes, views in zip(all_planes, self._views, strict=True)
        ]
        self.fields = [field for fields in self.fields_by_set for field in fields]
        if not self.fields:
            raise ValueError("Every pixel of the maps is blank.")
        self.n_data = sum(field.weighting.n_data for field in self.fields)
        self.n_nuisance = sum(field.gained.size for field in self.fields)
        self._terms: list[Term] = []
        self._checked: tuple[float, ...] = ()

    def log_likelihood(self, values: Sequence[Values]) -> Values:
        shape = np.broadcast_shapes(*map(np.shape, values))
        chi2 = np.zeros(shape or 1)
        for field, term in zip(self.fields, self._terms, strict=True):
            products = term.products(values, chi2.size)
            chi2 += products[:, -1, -1]
            if field.gained.size:
                # The integral over unit normal gains, by Woodbury's identity.
                sizes = field.planes.calibration[field.gained]
                products = np.where(np.isfinite(chi2)[:, None, None], products, 0.0)
                precision = products[:, :-1, :-1] * np.outer(sizes, sizes) + np.eye(sizes.size)
                overlap = products[:, :-1, -1:] * sizes[:, None]
                chi2 -= (overlap * np.linalg.solve(precision, overlap)).sum(axis=(1, 2))
                chi2 += np.linalg.slogdet(precision)[1]
        return -chi2 / 2 if shape else -float(chi2[0]) / 2

    def linearised(
        self, values: Sequence[float], varying: Sequence[int], nuisance: Array, *, fisher: bool
    ) -> Linearised:
        if fisher and nuisance.any():  # the errors are for gains of 1, but chi^2 is not
            cost = self.linearised(values, varying, nuisance, fisher=False).cost
            nominal = self.linearised(values, varying, 0 * nuisance, fisher=True)
            return nominal._replace(cost=cost)
        differences, count = self.differences(values), len(varying)
        # Only a forecast comes here unprepared.
        terms = self._terms or [PixelTerm.about(f, values, differences) for f in self.fields]
        size, first = count + self.n_nuisance, count
        total = np.zeros((size + 1, size + 1))
        all_gains = self.gains(nuisance)
        for field, term, gains in zip(self.fields, terms, all_gains, strict=True):
            with np.errstate(all="ignore"):  # a trial may overflow
                products = term.products_with_slopes(values, differences, gains)
            rows = np.r_[:count, first : (first := first + field.gained.size), size]
            scale = np.r_[np.ones(count), field.planes.calibration[field.gained], 1]
            total[np.ix_(rows, rows)] += products * np.outer(scale, scale)
        priors = np.vstack([np.eye(size, self.n_nuisance, -count), nuisance])
        total += priors @ priors.T
        return Linearised.from_normal_equations(
            total[-1, -1] / 2, total[:-1, -1], total[:-1, :-1]
        )

    def differences(self, values: Sequence[float]) -> Differences:
        """Return small steps in the varying values, which stay in their valid ranges."""
        positions = self.parameters.varying
        own, (low, high) = np.take(values, positions), self._ranges[positions].T
        start = self._start[positions]
        usual = np.where(start > 0, start, 0.1 * np.minimum(high, 1))
        # A value that may pass through 0 has the size of its first guess, if that has any.
        is_scale = (low >= 0) & (own > 1e-6 * usual)
        step = _STEP * np.where(is_scale, own, np.maximum(abs(own), usual))
        return Differences(positions, np.maximum(own - step, low), np.minimum(own + step, high))

    def gains(self, nuisance: Array) -> list[Array]:
        """Return the factor on the model in each band of each field."""
        result, first = [], 0
        for field in self.fields:
            own = nuisance[first : (first := first + field.gained.size)]
            result.append(np.ones(len(field.bands)))
            result[-1][field.gained] += field.planes.calibration[field.gained] * own
        return result

    def check(self, values: Sequence[float]) -> None:
        self.scene.check(values)
        for views in self._views:
            self.scene.check_reach(views, values)

    def check_best_fit(self, values: Sequence[float], nuisance: Array) -> None:
        if self.checks_noise:
            warn_if_noisier(self.fields, values, self.differences(values), self.gains(nuisance))

    def fitted_nuisance(self, values: Sequence[float], nuisance: Array) -> dict[str, object]:
        """Return the gains, by the position of each band, counted through all the maps."""
        gains: dict[int, float] = {}
        first, all_gains = 0, iter(self.gains(nuisance))
        for planes, fields in zip(self.all_planes, self.fields_by_set, strict=True):
            for field, own in zip(fields, all_gains, strict=False):
                gains |= {first + field.bands[b]: float(own[b]) for b in field.gained}
            first += len(planes.bands)
        return {"gains": dict(sorted(gains.items())), "shifts": {}}

    def remeasure_without_fit(self) -> None:
        """Take the scene out of any spectrum that the maps gave themselves, with no search.

        The maps may hold a fainter scene than this one, or none, so each component's
        brightness in each band is fitted.
        """
        all_planes = list(self.all_planes)
        for k, (planes, views) in enumerate(zip(self.all_planes, self._views, strict=True)):
            if planes.holds_own_spectrum and views:
                shapes = _component_maps(planes, views, self.parameters.values)
                all_planes[k], _ = without_shapes(planes, shapes, self.background)
        if any(planes.holds_own_spectrum for planes in all_planes):
            self._set_maps(all_planes)

    def expecting(self, truth: Model) -> Self:
        """Put the maps of another scene in place of the data. `prepare` must follow."""
        self._set_maps([own.with_mock(scene_maps(truth, own)) for own in self.all_planes])
        self.checks_noise = False
        return self

    def plot(
        self,
        values: Sequence[float],
        draws: Sequence[Values] | None,
        chi2: float,
        dof: int,
        *,
        axes: Axes | Sequence[Axes] | None,
        unit: UnitLike,
        split: bool,
    ) -> tuple[Axes, ...]:
        if split:
            raise TypeError("split= is for photometry. A scene is drawn whole.")
        gas = gas_curves(self.scene, self.fields, values, draws, self.parameters.varying)
        return plot_scene(self.fields, self.background, values, gas, (chi2, dof), axes, unit)

    def prepare(self) -> Array | None:
        """Choose how each field is evaluated. Return the best point, if it was sought."""
        point = None
        remeasures = any(planes.holds_own_spectrum for planes in self.all_planes)
        for _ in range(_REMEASUREMENTS if remeasures else 0):
            point = self._search(point, [None] * len(self.fields))
            values = self._problem().values_at(point)
            pairs = zip(self.all_planes, self._views, strict=True)
            self._set_maps([_without_signal(planes, views, values) for planes, views in pairs])

        settled = [_term_without_search(f, self.parameters.values) for f in self.fields]
        if all(settled):
            self._terms = list(filter(None, settled))
            return point
        point = self._search(point, settled)
        around = self._neighbourhood(point)
        differences = self.differences(around.best)
        for k, (field, pixels) in enumerate(zip(self.fields, self._terms, strict=True)):
            if settled[k] is None and field.changes_shape:
                others = spanning_maps(field, around, {}, _SOLVED_FOR_ELLIPSE)[:-1]
                self._terms[k] = PixelTerm.about(field, around.best, differences, others)
            elif settled[k] is None:
                assert isinstance(pixels, PixelTerm)
                self._terms[k] = CompressedTerm.about(field, around, pixels)
        return point

    def _problem(self) -> Problem:
        return Problem(self.parameters, self)

    def _search(self, point: Array | None, settled: Sequence[Term | None]) -> Array:
        """Find the best fit, using the pixels of the fields that have no term yet."""
        problem = self._problem()
        point = problem.first_point() if point is None else point
        pairs = list(zip(self.fields, settled, strict=True))
        # Otherwise a term is exact only near the vector for which it was made.
        is_exact = all(term or field.weighting.is_direct for field, term in pairs)
        for _ in range(1 if is_exact else _SEARCH_ROUNDS):
            values = problem.values_at(point)
            self.check(values)
            differences = self.differences(values)
            self._terms = [term or PixelTerm.about(f, values, differences) for f, term in pairs]
            before, point = point, maximum(problem, point[:, None], _SEARCH).point[:, 0]
            design = linearised_posterior(problem, point[:, None], None).design[..., 0]
            if not np.sum(((point - before) @ design) ** 2) > _SETTLED_CHI2:
                break
        self.check(problem.values_at(point))
        return point

    def _neighbourhood(self, point: Array) -> Neighbourhood:
        """Return vectors about the best fit, drawn from a wide version of its errors."""
        problem, rng = self._problem(), np.random.default_rng(0)
        best, low, high = point[: problem.n_free], problem.low, problem.high
        design = linearised_posterior(problem, point[:, None], None).design[..., 0]
        # What the data leave free wanders by its own size, or between its bounds.
        room = np.minimum(high - low, np.where(low >= 0, best, 100 * np.maximum(abs(best), 1)))
        room = np.append(np.where(room > 0, room, 1), np.ones(self.n_nuisance))
        scaled = design * room[:, None]
        strengths, axes = np.linalg.eigh(scaled @ scaled.T + np.eye(room.size))
        normal = rng.standard_normal((_N_DRAWS, room.size))
        errors = (normal / np.sqrt(strengths.clip(1))) @ axes.T * room
        errors = errors[:, : best.size] * rng.uniform(1, 3, (_N_DRAWS, 1))
        wide = errors + 0.3 * best * rng.standard_normal(errors.shape)

        def vectors(steps: Array) -> list[list[float]]:
            # A step toward a bound slows down, and never reaches it.
            with np.errstate(invalid="ignore", divide="ignore"):
                gap = np.where(steps < 0, best - low, high - best)
                slowed = np.nan_to_num(0.99 * gap * np.tanh(steps / gap))
            ends = best + np.where(np.isinf(gap), steps, slowed)
            return [problem.values_at(end) for end in ends]

        near, far = vectors(errors), vectors(wide[: _N_DRAWS // 4])
        return Neighbourhood(problem.values_at(point), near, far)


def _term_without_search(field: Field, values: Sequence[float]) -> Term | None:
    """Return a field's term, if it has one that does not depend on the best fit."""
    if is_cheap_to_span(field):
        return CompressedTerm.complete(field, values)
    return PixelTerm(field) if field.changes_shape and field.weighting.is_direct else None


def _without_signal(planes: Planes, views: dict[int, View], values: Sequence[float]) -> Planes:
    """Return maps with any spectrum that they gave themselves measured on the residuals."""
    if not (planes.holds_own_spectrum and views):
        return planes
    return remeasured(planes, _component_maps(planes, views, values).sum(axis=0))


def _component_maps(planes: Planes, views: dict[int, View], values: Sequence[float]) -> Array:
    """Return a stack with each component of a scene in all bands."""
    bands = list(range(len(planes.bands)))
    return np.array([view.maps(values, bands) for view in views.values()])


def scene_problem(
    scene: Model,
    maps: BandMaps | Sequence[BandMaps],
    priors: Priors | None,
    background: str,
    truth: Model | None = None,
    *,
    at_values: bool = False,
) -> Problem:
    """Join a scene to some maps. See `problem_of`."""
    choose("background", background, tuple(BACKGROUNDS))
    listed = [maps] if isinstance(maps, BandMaps) else list(maps)
    if not listed or len(set(map(id, listed))) < len(listed):
        raise ValueError("The list of maps is empty, or holds the same maps twice.")
    function = SceneFunction(scene)
    parameters = Parameters(scene, function, priors)
    parameters.refuse_maps()
    all_planes = [checked_images(own) for own in listed]
    likelihood = SceneLikelihood(function, parameters, all_planes, background)
    if at_values or truth is not None:  # neither fits these maps, which would remeasure them
        likelihood.check(parameters.values)
        likelihood.remeasure_without_fit()
    if truth is not None:
        likelihood = likelihood.expecting(truth)
    return Problem(parameters, likelihood, None if at_values else likelihood.prepare())
