"""A sum of clusters and sources as a function of bare parameters, and its views on maps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from astropy.modeling import CompoundModel, Model

from .._support import Array, Values, is_zero
from ..measurements import Planes
from ..models import Derived, check_assignments, components
from ._base import SceneModel, plain_component, single_values
from ._components import PlainCluster, PlainComponent
from ._images import OffMapsError
from ._view import RATIO_STEP, Place, View


def is_scene(model: object) -> bool:
    """Tell whether a model holds a cluster or a source."""
    parts = components(model) if isinstance(model, Model) else []
    return any(isinstance(part, SceneModel) for part in parts)


class Part(NamedTuple):
    """One component, with the places of its values among the scene's, and its name."""

    component: PlainComponent
    positions: slice
    label: str


class SceneFunction:
    """A scene, detached from its parameter values. It is a `ModelFunction` of fits."""

    def __init__(self, scene: Model) -> None:
        is_compound = isinstance(scene, CompoundModel)
        nodes = scene.traverse_postorder() if is_compound else [scene]
        if not all(isinstance(n, SceneModel) or getattr(n, "op", None) == "+" for n in nodes):
            raise TypeError(
                "Maps are fitted with a scene: a Cluster or a Source, or a sum of them. Put a "
                "spectrum in a Source. To fit a spectrum to each pixel, see fit_maps."
            )
        check_assignments(scene)
        self.names: tuple[str, ...] = tuple(scene.param_names)
        parameters = [getattr(scene, name) for name in self.names]
        self.units = [parameter.native_unit for parameter in parameters]
        self._ranges = [parameter.valid for parameter in parameters]
        self.parts: list[Part] = []
        self.derived: list[Derived] = []
        start = 0
        for number, model in enumerate(components(scene)):
            positions = slice(start, start := start + len(model.param_names))
            label = model.name or type(model).__name__ + f" {number}" * is_compound
            self.parts.append(Part(plain_component(model), positions, label))
            self.derived += [
                own._replace(
                    name=own.name + f"_{number}" * is_compound,
                    function=partial(_of_part, own.function, positions),
                )
                for own in plain_component(model).derived
            ]

    def values_of(self, model: Model) -> list[Values]:
        """Return the scene's present parameters."""
        values = [getattr(model, name).value for name in self.names]
        return list(single_values(self.names, values))

    def check(self, values: Sequence[Values]) -> None:
        """Raise if a parameter is outside its valid range, or a profile cannot be used."""
        for name, valid, value in zip(self.names, self._ranges, values, strict=False):
            valid.check(name, value)
        for component, positions, _ in self.parts:
            component.check(values[positions])

    def valid_ranges(self) -> list[tuple[float, float]]:
        """Return each parameter's own valid range."""
        return [(valid.low, valid.high) for valid in self._ranges]

    def breaks_joint_limits(self, values: Sequence[Values]) -> Values:
        """Tell nothing: where values are not valid together, the amplitudes are NaN."""
        return False

    def is_linear(self, free: Sequence[int]) -> bool:
        """Tell whether the scene is a constant plus a shape times each of these parameters."""
        return all(
            component.is_linear(_own(free, positions)) for component, positions, _ in self.parts
        )

    def periods(self) -> dict[int, float]:
        """Return half a turn for each cluster's angle, since an axis has no direction."""
        clusters = (part for part in self.parts if isinstance(part.component, PlainCluster))
        return {part.positions.stop - 1: 180.0 for part in clusters}

    def curved_steps(
        self, values: Sequence[Values], steps: Sequence[Values]
    ) -> dict[int, Values]:
        """Return ends for each free ellipse that make a straight step in its ellipticity.

        That is ln q times (cos 2 angle, sin 2 angle). Near a circle the angle means nothing,
        and a step in it would go astray.
        """
        ends = {}
        for component, positions, _ in self.parts:
            ratio, angle = positions.stop - 2, positions.stop - 1
            is_cluster = isinstance(component, PlainCluster)
            if not is_cluster or is_zero(steps[ratio]) or is_zero(steps[angle]):
                continue
            size = -np.log(values[ratio])
            moved = size - steps[ratio] / values[ratio] + 2j * size * np.radians(steps[angle])
            ends[ratio] = np.exp(-np.abs(moved))
            ends[angle] = values[angle] + np.degrees(np.angle(moved)) / 2
        return ends

    def views(
        self, all_planes: Sequence[Planes], values: Sequence[float], varying: Sequence[int] = ()
    ) -> list[dict[int, View]]:
        """Return, for each set of maps, the views of the parts that reach it, by number."""
        views: list[dict[int, View]] = [{} for _ in all_planes]
        for number, part in enumerate(self.parts):
            places = _checked_places(part, values, all_planes)
            for found, planes, place in zip(views, all_planes, places, strict=True):
                if view := _view(part, planes, place, values, varying):
                    found[number] = view
            if not any(number in found for found in views):
                raise OffMapsError(part.label)
        return views

    def check_reach(self, views: dict[int, View], values: Sequence[float]) -> None:
        """Raise if a cluster has outgrown its view."""
        for number, view in views.items():
            component, positions, _ = self.parts[number]
            component.check_reach(values[positions], view.extent)


def _view(
    part: Part, planes: Planes, place: Place, values: Sequence[float], varying: Sequence[int]
) -> View | None:
    """Return the view of a part on some maps, or None if it does not show there."""
    component, positions, _ = part
    own, indices = values[positions], range(len(values))[positions]
    first = len(indices) - component.n_geometry
    others, offsets, ellipse = indices[:first], indices[first : first + 2], indices[first + 2 :]
    least_ratio = component.geometry(own).axis_ratio
    if ellipse and ellipse[0] in varying:
        least_ratio = min(least_ratio, RATIO_STEP)
    if not np.isfinite(place.pixel).all():
        return None
    try:
        outline, amplitudes = component.columns(planes, place, own, _own(varying, positions))
    except OffMapsError:
        return None
    if not place.reaches(planes.shape, outline.extent / least_ratio**0.5):
        return None
    return View(
        planes,
        place,
        outline,
        partial(_of_values, amplitudes, positions),
        partial(_of_values, component.geometry, positions),
        (others, offsets, ellipse),
        least_ratio=least_ratio,
        moves=bool(set(offsets) & set(varying)),
    )


def template_views(models: Sequence[Model], planes: Planes) -> list[View]:
    """Return clusters and sources as shapes, whose spectra read 1 in every band."""
    views = []
    for model in models:
        scene = SceneFunction(model)
        values = scene.values_of(model)
        for part in scene.parts:
            (place,) = _checked_places(part, values, [planes])
            outline, row = part.component.template(planes, place, values[part.positions])
            amplitudes = partial(_constant, row * np.ones((len(planes.bands), 1)))
            own = part.component.geometry(values[part.positions])
            geometry, ratio = partial(_constant, own), own.axis_ratio
            views.append(View(planes, place, outline, amplitudes, geometry, least_ratio=ratio))
    return views


def _checked_places(
    part: Part, values: Sequence[float], all_planes: Sequence[Planes]
) -> list[Place]:
    """Locate a component on each set of maps. It must be on or near one of them."""
    start = part.component.geometry(values[part.positions])
    places = [Place.of(part.component.anchor, start, planes) for planes in all_planes]
    pairs = zip(places, all_planes, strict=True)
    sizes = min(place.beyond_edge(planes.shape) / max(planes.shape) for place, planes in pairs)
    if not sizes <= 0.5:
        near = f"{sizes:.3g} times their size beyond the edge"
        raise ValueError(
            f"The center of {part.label} is far off the maps: "
            f"{near if sizes < 1e3 else 'across the sky'}. Check it, its frame and its offsets."
        )
    return places


def _own(indices: Sequence[int], positions: slice) -> list[int]:
    """Return those of the scene's positions that are a component's, as its own."""
    return [i - positions.start for i in indices if positions.start <= i < positions.stop]


def _of_part(function: Callable[..., Values], positions: slice, *values: Values) -> Values:
    return function(*values[positions])


def _of_values(
    function: Callable[..., Values], positions: slice, values: Sequence[Values]
) -> Values:
    return function(values[positions])


def _constant(result: Array | tuple[float, ...], values: Sequence[Values]) -> Values:
    return result
