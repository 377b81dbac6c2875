"""A cluster and a source on bare numbers: their brightness, and their view on some maps.

``values`` are the component's own parameters, in order. A source's are those of its
spectrum, and then east and north.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._geometry import ellipse_axes
from .._support import Array, Values
from ..bands import Response, SkyInBands, channels_of
from ..measurements import Planes
from ..models import Derived, FrequencyGrid, SkyFunction
from ..units import LIGHT_KM_S, T_CMB
from ._cluster_gas import BETA_PAR, ClusterGas, ShellSignal, with_slopes
from ._images import ImageOutline, PointOutline, pixels_on_map
from ._model_shapes import ModelOutline, model_function
from ._shells import EDGE_ROOM, ShellOutline
from ._view import (
    Geometry,
    Outline,
    Place,
    directions_at,
    offsets_from,
    pixels_of,
    resolution_of,
)

if TYPE_CHECKING:
    from astropy.wcs import WCS

_RAD_PER_ARCMIN = u.arcmin.to(u.rad)

# From a component's values to its columns' amplitudes, with the last axes (band, column).
Amplitudes: TypeAlias = Callable[[Sequence[Values]], Array]


@dataclass(frozen=True, eq=False)
class PlainCluster:
    """All that a scene needs of a `Cluster`."""

    gas: ClusterGas
    center: Array  # a unit vector in the ICRS
    n_values: int
    # How many of the last values give the place and the shape.
    n_geometry = 4

    def __deepcopy__(self, memo: dict[int, object]) -> PlainCluster:
        return self

    @property
    def n_profile_values(self) -> int:
        """How many of the first values are the profiles'. The velocity follows them."""
        return self.n_values - self.n_geometry - 1

    @property
    def derived(self) -> list[Derived]:
        """The quantities that follow from the values."""
        compton_y = partial(with_slopes, self.gas.compton_y, self.n_profile_values)
        integrated_y = partial(with_slopes, self.gas.integrated_y, self.n_profile_values)
        return [
            Derived("radial_velocity", u.km / u.s, _radial_velocity),
            Derived("compton_y", u.one, compton_y),
            Derived("integrated_y", u.arcmin**2, integrated_y),
        ]

    @property
    def anchor(self) -> Array:
        """The direction about which the sky is taken to be flat."""
        return self.center

    def check(self, values: Sequence[float]) -> None:
        """Raise if the cluster cannot have these values."""
        self.gas.check(values)

    def is_linear(self, free: Sequence[int]) -> bool:
        """Tell whether the cluster is linear in these values. None is taken to be."""
        return not free

    def geometry(self, values: Sequence[Values]) -> Geometry:
        """Return the offsets and the ellipse."""
        return Geometry(*values[-self.n_geometry :])

    def brightness(self, directions: Array, hertz: Array, values: Sequence[float]) -> Array:
        """Return MJy/sr at unit vectors in the ICRS."""
        distinct, back = np.unique(hertz, return_inverse=True)
        projection = self.gas.projected(values, ShellSignal(distinct, np.asarray))
        east, north = offsets_from(self.center, directions)
        shapes = projection.at(self.radius(east, north, values))
        return np.sum(shapes * projection.spectra.T[back.reshape(hertz.shape)], axis=-1)

    def radius(self, east: Array, north: Array, values: Sequence[float]) -> Array:
        """Return the kpc at which the projection is read, for arcminutes from the centre."""
        own = self.geometry(values)
        east, north = east - own.east, north - own.north
        along, across = (east * x + north * y for x, y in ellipse_axes(own.angle))
        squares = own.axis_ratio * along**2 + across**2 / own.axis_ratio
        return np.sqrt(squares) * _RAD_PER_ARCMIN * self.gas.distance

    def columns(
        self, planes: Planes, place: Place, values: Sequence[float], varying: Sequence[int]
    ) -> tuple[Outline, Amplitudes]:
        """Return the columns on some maps, and the function that gives their amplitudes."""
        if self.n_profile_values in varying:
            # A velocity that starts at 0 will not stay there.
            self.check([*values[:BETA_PAR], 1e-3, *values[BETA_PAR + 1 :]])
        edge_moves = bool(set(varying) & set(self.gas.edge_positions))
        outline = self._outline(planes, values, edge_moves)
        response = Response(channels_of(planes.bands), planes.units, T_CMB.value)
        in_bands = ShellSignal(response.sampling.hertz, response.read)
        return outline, partial(self._amplitudes, outline, in_bands, edge_moves)

    def template(
        self, planes: Planes, place: Place, values: Sequence[float]
    ) -> tuple[Outline, Array]:
        """Return the columns, and the amplitudes that give y over the central y."""
        outline, gas = self._outline(planes, values, False), self.gas
        y = gas.shells(outline.radii * gas.distance, values).y * gas.distance
        return outline, outline.columns(y[None])[0] / self.central_y(values)

    def central_y(self, values: Sequence[float]) -> float:
        """Return the y by which the cluster is divided to make a shape."""
        central = self.gas.compton_y(*values)
        if not 0 < abs(central) < math.inf:
            raise ValueError(
                f"The cluster's central y is {central}, so it cannot be scaled to 1 as a "
                "shape. Its pressure must not be 0, nor diverge as fast as 1 / r."
            )
        return float(central)

    def check_reach(self, values: Sequence[float], extent: float) -> None:
        """Raise if the gas has outgrown the columns that were laid out for it."""
        if self.gas.r_max(values) > 1.001 * extent * self.gas.distance:
            raise ValueError(
                f"The cluster's r500 has grown over {EDGE_ROOM} times from its first guess, "
                "further than the fit follows its gas. Start nearer, or bound it."
            )

    def _outline(
        self, planes: Planes, values: Sequence[float], edge_moves: bool
    ) -> ShellOutline:
        gas = self.gas
        edge, kinks = gas.r_max(values) / gas.distance, np.divide(gas.kinks, gas.distance)
        return ShellOutline(edge, resolution_of(planes), kinks.tolist(), edge_moves=edge_moves)

    def _amplitudes(
        self,
        outline: ShellOutline,
        in_bands: ShellSignal,
        edge_moves: bool,
        values: Sequence[Values],
    ) -> Array:
        gas = self.gas
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            per_kpc = gas.emission(outline.radii * gas.distance, values, in_bands)
            edge = np.divide(gas.r_max(values), gas.distance) if edge_moves else None
            return outline.columns(per_kpc * gas.distance, edge)


def _radial_velocity(*values: Values) -> Values:
    return 0.0 - LIGHT_KM_S * values[BETA_PAR]


class ClusterShape(NamedTuple):
    """A cluster's y over its central y."""

    cluster: PlainCluster
    values: list[float]


class ImageShape(NamedTuple):
    """An image with its own WCS, or without one on the maps' pixels."""

    image: Array
    wcs: WCS | None


@dataclass(frozen=True, eq=False)
class PlainSource:
    """All that a scene needs of a `Source`. Without a shape it is a point."""

    spectrum: SkyFunction
    center: Array | None
    shape: ClusterShape | ImageShape | Model | None
    n_geometry = 2

    def __deepcopy__(self, memo: dict[int, object]) -> PlainSource:
        return self

    @property
    def derived(self) -> list[Derived]:
        """The quantities that follow from the values."""
        return self.spectrum.derived

    @property
    def anchor(self) -> Array | None:
        """The direction about which the sky is taken to be flat, or None for the maps' middle.

        An image may be far larger than the maps, so that its own middle is far from them.
        """
        return None if isinstance(self.shape, ImageShape) else self.center

    def check(self, values: Sequence[float]) -> None:
        """Raise if the source cannot have these values, or its spectrum suits no such shape."""
        self.spectrum.check(values)
        if self.shape is None and not self.spectrum.is_all_flux:
            raise u.UnitsError(
                "A point's spectrum must be a flux density, as in PointSource(1 * u.mJy). "
                "For a surface brightness, give the source a shape."
            )
        if self.shape is not None and self.spectrum.has_flux:
            raise u.UnitsError(
                "The spectrum of a source with a shape must be its surface brightness where "
                "the shape is 1, not a flux density. Give its amplitude in MJy/sr."
            )

    def is_linear(self, free: Sequence[int]) -> bool:
        """Tell whether the source is linear in these values."""
        stays = max(free, default=-1) < len(self.spectrum.names)
        return stays and self.spectrum.is_linear(free)

    def geometry(self, values: Sequence[Values]) -> Geometry:
        """Return the offsets, and the ellipse of a cluster's shape."""
        if not isinstance(self.shape, ClusterShape):
            return Geometry(*values[-2:])
        own = self.shape.cluster.geometry(self.shape.values)
        return own._replace(east=own.east + values[-2], north=own.north + values[-1])

    def brightness(self, directions: Array, hertz: Array, values: Sequence[float]) -> Array:
        """Return MJy/sr at unit vectors in the ICRS. A point has none at any other place."""
        if self.shape is None:
            return np.zeros(np.broadcast_shapes(directions.shape[:-1], hertz.shape))
        if self.center is None:
            raise ValueError(
                "A shape that is an array has a place only on maps. Use simulate_maps, or give "
                "the shape as an HDU with a WCS."
            )
        east, north = offsets_from(self.center, directions)
        shape = self._shape_at(east - values[-2], north - values[-1])
        return shape * self.spectrum.value(FrequencyGrid(hertz, np.nan), values)

    def _shape_at(self, east: Array, north: Array) -> Array:
        from scipy.ndimage import map_coordinates

        if isinstance(self.shape, ClusterShape):
            cluster, values = self.shape
            y = cluster.gas.projected(values, None).at(cluster.radius(east, north, values))
            return y[..., 0] / cluster.central_y(values)
        if not isinstance(self.shape, ImageShape):
            return model_function(self.shape)(east, north)
        assert self.center is not None
        pixels = pixels_of(directions_at(self.center, east, north), self.shape.wcs)
        places = np.nan_to_num(pixels, nan=-9).reshape(2, -1)
        found = map_coordinates(self.shape.image, places, order=1, mode="grid-constant")
        return found.reshape(east.shape)

    def columns(
        self, planes: Planes, place: Place, values: Sequence[float], varying: Sequence[int]
    ) -> tuple[Outline, Amplitudes]:
        """Return the columns on some maps, and the function that gives their amplitudes."""
        outline, amplitudes = self.template(planes, place, values)
        own = values[: len(self.spectrum.names)]
        channels = channels_of(planes.bands)
        in_bands = SkyInBands(self.spectrum, own, channels, planes.units, T_CMB.value)
        in_bands.check_resolved(own)
        return outline, partial(self._amplitudes, in_bands, amplitudes)

    def _amplitudes(
        self, in_bands: SkyInBands, template: Array, values: Sequence[Values]
    ) -> Array:
        own = values[: len(self.spectrum.names)]
        try:
            readings = in_bands.observe([v if np.ndim(v) else float(v) for v in own])
        except (ValueError, IndexError):  # a component refuses this trial
            return np.nan * template * np.ones((in_bands.n_readings, 1))
        broken = np.asarray(self.spectrum.breaks_joint_limits(own))
        return np.where(broken[..., None], np.nan, readings)[..., None] * template

    def template(
        self, planes: Planes, place: Place, values: Sequence[float]
    ) -> tuple[Outline, Array]:
        """Return the columns, and the amplitudes for which each band's spectrum reads 1."""
        shape, beams = self.shape, planes.known_beams()
        if isinstance(shape, ClusterShape):
            return shape.cluster.template(planes, place, shape.values)
        if shape is None:
            if min(beam.band_limit for beam in beams) > 2 * planes.band_limit():
                raise ValueError(
                    "A beam is under a third of a pixel wide, too narrow to place a point "
                    "source in. Check its unit, or use smaller pixels."
                )
            # A band reads a flux density as spread over its beam.
            return PointOutline(), np.array([[beam.solid_angle] for beam in beams])
        if not isinstance(shape, ImageShape):
            return ModelOutline.of(shape, place, planes), np.ones(1)
        places = _places(shape, planes) - (place.pixel + place.shift(0.0, 0.0))[:, None, None]
        return ImageOutline.of(shape.image[None], places, place, planes.shape), np.ones(1)

    def check_reach(self, values: Sequence[float], extent: float) -> None:
        """Check nothing: a source's shape is held fixed."""


def _places(shape: ImageShape, planes: Planes) -> Array:
    """Return the maps' rows and columns at an image's pixels."""
    if shape.wcs is not None:
        return pixels_on_map(shape.wcs, shape.image.shape, planes.wcs)
    if shape.image.shape != planes.shape:
        raise ValueError(
            f"A shape that is an array must have the maps' shape, {planes.shape}, not "
            f"{shape.image.shape}. For another grid, give it as an HDU with a WCS."
        )
    return np.indices(planes.shape, float)


PlainComponent: TypeAlias = PlainCluster | PlainSource
