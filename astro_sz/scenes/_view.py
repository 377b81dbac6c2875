"""One component of a scene, through the beams, filters and pixels of some maps.

A component is a sum of columns: shapes on the sky, each with an amplitude in each band. The
sky is flat about the component's centre.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np
from astropy import units as u

from .._geometry import (
    FWHM_PER_SIGMA,
    Frame,
    Modes,
    east_and_north,
    pixels_at,
    places,
    sky_steps,
)
from .._support import AnyArray, Array, Values
from ..measurements import BandMaps, Planes, planes_of

if TYPE_CHECKING:
    from astropy.wcs import WCS

MAX_PIXELS, MAX_VALUES, MAX_BANDS = 1 << 21, 1 << 24, 64
ICRS = Frame("icrs")
_RAD_PER_ARCMIN = u.arcmin.to(u.rad)
# Across the maps, the pixels' sides may differ from those at a centre by this share.
_MOST_DISTORTION = 0.25
_ROWS_PER_BLOCK = 8
# Modes are laid out for a centre that moves by so many FWHM, and for an axis ratio that falls
# to this. Each further layout allows that many times the move, or this share of the ratio.
_ROOM, RATIO_STEP = 3, 0.6


class Geometry(NamedTuple):
    """A component's offsets in arcmin, and its ellipse, with the angle in degrees."""

    east: Values = 0.0
    north: Values = 0.0
    axis_ratio: Values = 1.0
    angle: Values = 0.0


class Transforms(Protocol):
    """The Fourier transforms of a component's columns, at the modes of one map."""

    def at(self, amplitudes: AnyArray, axis_ratio: float, angle: float) -> AnyArray:
        """Return the modes of rows of the columns' amplitudes, in at least their precision."""


class Outline(Protocol):
    """A component's columns, before any map is known."""

    @property
    def is_round(self) -> bool:
        """Whether the columns are spherical shells, which may be cut off at any radius."""

    @property
    def extent(self) -> float:
        """How many radians the columns reach from the centre."""

    @property
    def n_columns(self) -> int:
        """The number of columns."""

    def on_modes(self, modes: Modes, steps: Array, stretch: float) -> Transforms:
        """Return the transforms. An ellipse may stretch the modes by a factor."""


def checked_images(maps: BandMaps) -> Planes:
    """Return maps in memory, if a scene can be seen on them."""
    if not isinstance(maps, BandMaps):
        raise TypeError(f"A scene needs BandMaps, not {type(maps).__name__}.")
    planes = planes_of(maps)
    if planes.wcs is None or not planes.wcs.is_celestial:
        raise ValueError(
            "A scene needs images with a celestial WCS. Pass wcs=, or for HEALPix maps read a "
            "cut-out with center= and size=."
        )
    count, pixels = len(planes.bands), math.prod(planes.shape)
    if pixels > MAX_PIXELS or count * pixels > MAX_VALUES or count > MAX_BANDS:
        raise ValueError(
            f"The maps have {count} bands of {pixels} pixels. For a scene the limits are "
            f"{MAX_BANDS} bands, {MAX_PIXELS} pixels and {MAX_VALUES} values. Cut out the "
            "cluster's surroundings, or read the maps with a larger pixel_size=."
        )
    planes.known_beams()
    return planes.computed()


def resolution_of(planes: Planes) -> float:
    """Return the sigma, in radians, of the finest band's beam and pixels together."""
    beam = min(b.fwhm / FWHM_PER_SIGMA / math.sqrt(b.ratio) for b in planes.known_beams())
    sides = np.linalg.norm(planes.steps, axis=0) * planes.pixel_fill
    return math.hypot(beam, sides.min() / 12**0.5)


def offsets_from(center: Array, directions: Array) -> Array:
    """Return the arcminutes east and north of a centre, on a first axis.

    Both are unit vectors, on a last axis. Distances from the centre are true all over the sky.
    """
    sideways = np.moveaxis(directions @ east_and_north(center).T, -1, 0)
    # Straight behind the centre there is no direction, and any will do.
    sideways[0] += 1e-150
    across = np.hypot(*sideways)
    return sideways / across * np.arctan2(across, directions @ center) / _RAD_PER_ARCMIN


def directions_at(center: Array, east: Values, north: Values) -> Array:
    """Return the unit vectors at some arcminutes east and north of a centre."""
    offsets = np.stack(np.broadcast_arrays(east, north), axis=-1) * _RAD_PER_ARCMIN
    distance = np.linalg.norm(offsets, axis=-1, keepdims=True)
    sideways = np.sinc(distance / math.pi) * offsets @ east_and_north(center)
    return np.cos(distance) * center + sideways


def pixels_of(directions: Array, wcs: WCS) -> Array:
    """Return the rows and columns, on a first axis, of unit vectors in the ICRS."""
    return np.moveaxis(pixels_at(wcs, ICRS.convert(directions, Frame.of(wcs))), -1, 0)


def directions_of(pixels: Array, wcs: WCS) -> Array:
    """Return the unit vectors in the ICRS of rows and columns on a first axis."""
    return Frame.of(wcs).convert(places(wcs, np.moveaxis(pixels[::-1], 0, -1)), ICRS)


def middle_of(wcs: WCS, shape: tuple[int, ...]) -> Array:
    """Return the unit vector in the ICRS of the middle of an image."""
    return directions_of((np.array(shape) - 1) / 2, wcs)


class Place(NamedTuple):
    """Where a component lies on a map, at the offsets with which it starts."""

    # Its row and column, and those offsets in arcmin.
    pixel: Array
    offsets: Array
    # The radians east and north in the ICRS that one row, and one column, moves there.
    steps: Array

    @classmethod
    def of(cls, center: Array | None, start: Geometry, planes: Planes) -> Self:
        """Locate a centre, or without one the middle of the maps."""
        offsets = np.array(start[:2], float)
        center = middle_of(planes.wcs, planes.shape) if center is None else center
        nudge = abs(np.linalg.det(planes.steps)) ** 0.5 / 10
        cross = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
        around = offsets + nudge / _RAD_PER_ARCMIN * cross
        pixels = pixels_of(directions_at(center, *around.T), planes.wcs)
        if not np.isfinite(pixels).all():
            return cls(np.full(2, np.inf), offsets, planes.steps)
        per_radian = (pixels[:, 1::2] - pixels[:, 2::2]) / (2 * nudge)
        return cls(pixels[:, 0], offsets, np.linalg.inv(per_radian))

    @property
    def pixel_side(self) -> float:
        """The shorter side of a pixel, in radians."""
        return float(np.linalg.norm(self.steps, axis=0).min())

    def reaches(self, shape: tuple[int, ...], extent: float) -> bool:
        """Tell whether a source here, of so many radians, shows on a map of this shape."""
        # Beams and filters spread it, but by less than the size of a map that is of use.
        return self.beyond_edge(shape) <= extent / self.pixel_side + max(shape)

    def beyond_edge(self, shape: tuple[int, ...]) -> float:
        """Return how many pixels the place lies off a map."""
        return float(np.hypot(*np.maximum(-self.pixel, self.pixel - shape + 1).clip(0)))

    def farthest(self, shape: tuple[int, ...]) -> Array:
        """Return how many rows and columns away the farthest pixel of a map is."""
        return np.maximum(self.pixel, np.array(shape) - 1 - self.pixel)

    def offsets_at(self, shift: Array) -> Array:
        """Return the arcminutes east and north that move it by some rows and columns."""
        return self.offsets + self.steps @ shift / _RAD_PER_ARCMIN

    def shift(self, east: Values, north: Values) -> Array:
        """Return the rows and columns, on a first axis, by which other offsets move it."""
        moved = np.array(np.broadcast_arrays(east - self.offsets[0], north - self.offsets[1]))
        return np.linalg.inv(self.steps) @ moved * _RAD_PER_ARCMIN


@dataclass
class _Layout:
    """Modes that serve some offsets and ellipses, and what a component is at those modes."""

    modes: Modes
    transforms: Transforms
    # For each band, its response times the modes' weights.
    seen: list[AnyArray]

    @cached_property
    def seen_in_single(self) -> list[AnyArray]:
        return [x.astype(np.complex64 if np.iscomplexobj(x) else np.float32) for x in self.seen]


class View:
    """A component on the pixels of some maps.

    Parameters
    ----------
    planes, place, outline
        The maps, where the component is on them, and its columns.
    amplitudes
        From the scene's values to the columns' amplitudes, with the last axes (band, column).
    geometry
        From the scene's values to the component's offsets and ellipse.
    positions
        The values on which the amplitudes, the offsets and the ellipse depend.
    least_ratio
        The smallest axis ratio that is expected.
    moves
        Whether the offsets are expected to change. Both only spare work.
    """

    def __init__(
        self,
        planes: Planes,
        place: Place,
        outline: Outline,
        amplitudes: Callable[[Sequence[Values]], Array],
        geometry: Callable[[Sequence[Values]], Geometry],
        positions: tuple[Sequence[int], Sequence[int], Sequence[int]] = ((), (), ()),
        *,
        least_ratio: float = 1.0,
        moves: bool = False,
    ) -> None:
        self.place, self.amplitudes, self.geometry = place, amplitudes, geometry
        self.amplitude_positions, self.offset_positions, self.ellipse_positions = positions
        self.n_columns, self.extent = outline.n_columns, outline.extent
        self._planes, self._outline = planes, outline
        self._steps = _checked_steps(planes, place)
        # In pixels: the FWHM of the finest detail.
        longer_side = np.linalg.norm(self._steps, axis=0).max()
        self.detail = FWHM_PER_SIGMA * resolution_of(planes) / longer_side
        self._least_ratio, self._room = least_ratio, _ROOM * self.detail * moves
        self._layouts: dict[tuple[float, float], _Layout] = {}

    def _layout(self, shifts: Array, axis_ratio: float) -> _Layout:
        """Return the smallest layout in which the component does not meet its own copies."""
        room, ratio = self._room, self._least_ratio
        while room < np.abs(shifts).max():
            room = _ROOM * max(room, self.detail)
        while ratio > axis_ratio:
            ratio *= RATIO_STEP
        if (room, ratio) not in self._layouts:
            self._layouts[room, ratio] = self._new_layout(room, ratio**-0.5)
        return self._layouts[room, ratio]

    def _new_layout(self, room: float, stretch: float) -> _Layout:
        planes, outline, steps = self._planes, self._outline, self._steps
        beams, sides = planes.known_beams(), np.linalg.norm(steps, axis=0)
        blur = 2.2 * max(beam.fwhm * beam.ratio**0.5 for beam in beams) / sides.min() + 2
        size = outline.extent * stretch / sides.min()
        # A filter, and a measured beam's sidelobes, spread a source far beyond the map.
        is_spread = any(planes.filters) or any(beam.measured for beam in beams)
        reach = 6 * max(planes.shape) * is_spread
        # Only shells can be cut off. All of any other shape must fit in the smallest box.
        reach, blur = (reach + size, blur) if outline.is_round else (reach, blur + size)
        modes = Modes(
            planes.shape,
            self.place.pixel,
            planes.band_limit() * sides,
            reach,
            blur,
            is_cut=outline.is_round,
            room=room,
            stretch=stretch,
        )
        vectors = modes.wave_vectors(steps)
        weights = modes.weights / abs(np.linalg.det(steps))
        seen = [weights * planes.response(b, *vectors, steps) for b in range(len(beams))]
        return _Layout(modes, outline.on_modes(modes, self.place.steps, stretch), seen)

    def images(
        self, amplitudes: Array, geometry: Geometry, bands: Sequence[int], dtype: type = float
    ) -> Array:
        """Return one map for each row of the columns' amplitudes, in the band named for it.

        ``dtype`` is the precision in which they are worked out.
        """
        shape, shift = self._planes.shape, self.place.shift(geometry.east, geometry.north)
        place = self.place._replace(pixel=self.place.pixel + shift)
        result = np.zeros((len(bands), *shape))
        if not place.reaches(shape, self.extent / geometry.axis_ratio**0.5):
            return result
        layout = self._layout(shift, geometry.axis_ratio)
        modes, seen = layout.modes, layout.seen if dtype is float else layout.seen_in_single
        phases = modes.phases(place.pixel, np.result_type(dtype, np.complex64))
        # A point's or an image's amplitude may be beyond the range of single precision.
        sizes = np.abs(amplitudes).max(axis=1, initial=1e-300)
        scaled: AnyArray = (amplitudes / sizes[:, None]).astype(dtype)
        for start in range(0, len(bands), _ROWS_PER_BLOCK):
            block = scaled[start : start + _ROWS_PER_BLOCK]
            for row, sky in enumerate(layout.transforms.at(block, *geometry[2:]), start):
                np.multiply(
                    modes.image(sky * seen[bands[row]] * phases), sizes[row], out=result[row]
                )
        return result

    def maps(self, values: Sequence[float], bands: Sequence[int]) -> Array:
        """Return the component in some bands, for one set of the scene's values."""
        return self.images(self.amplitudes(values)[bands], self.geometry(values), bands)

    def readings(
        self, filters: Array, bands: Sequence[int], geometry: Geometry, shifts: Array
    ) -> Array:
        """Return the sum of each column times each filter, with the component moved about.

        ``filters`` has the axes (filter, band, row, column). ``shifts`` holds some rows and
        as many columns, all of whose pairs are taken. The result has the axes (row shift,
        column shift, band, column, filter).
        """
        layout = self._layout(shifts, geometry.axis_ratio)
        modes, seen = layout.modes, layout.seen
        columns = layout.transforms.at(np.eye(self.n_columns), *geometry[2:])
        count, centres = shifts.shape[1], self.place.pixel[:, None] + shifts
        result = np.zeros((count, count, len(bands), self.n_columns, len(filters)))
        by_level = []
        for level in modes.levels:
            table = columns[:, level.part].reshape(-1, *level.shape).transpose(2, 0, 1).copy()
            down = np.exp(-1j * np.outer(level.rows, centres[0]))
            across = np.exp(-1j * np.outer(centres[1], level.columns))
            by_level.append((level, table, down, across))
        del columns
        for k, b in np.ndindex(len(filters), len(bands)):
            weights = modes.amplitudes(filters[k, b]) * seen[bands[b]]
            for level, table, down, across in by_level:
                # Sum along the rows of modes first, for each row shift.
                own = weights[level.part].reshape(level.shape)
                sums = product(table, np.multiply(own.T[..., None], down, order="C"))
                result[:, :, b, :, k] += np.tensordot(across, sums, 1).real.transpose(2, 0, 1)
        return result


def product(left: AnyArray, right: AnyArray) -> AnyArray:
    """Return a matrix times a complex one. If the first is real, that is half of the work."""
    return left @ right if np.iscomplexobj(left) else (left @ right.view(float)).view(complex)


def _checked_steps(planes: Planes, place: Place) -> Array:
    """Return the `sky_steps` at a place, or the nearest pixel, if the maps are nearly flat."""
    steps = sky_steps(planes.wcs, *place.pixel.clip(0, np.array(planes.shape) - 1))
    corners = sky_steps(planes.wcs, *np.ix_(*([0, n - 1] for n in planes.shape)))
    change = np.linalg.norm(corners, axis=-2) / np.linalg.norm(steps, axis=0) - 1
    if not np.abs(change).max() <= _MOST_DISTORTION:
        raise ValueError(
            f"The pixels' sizes change by over {_MOST_DISTORTION:.0%} across the maps, and a "
            "scene is seen on a flat sky. Read a cut-out about it, with center=, size= and "
            "pixel_size=."
        )
    return steps
