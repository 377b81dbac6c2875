"""The direction from which gas is seen, and the part of it that a map shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from astropy import units as u
from numpy.lib.array_utils import normalize_axis_index
from numpy.typing import NDArray

from ..._support import Array, Mask, QuantityLike
from ...units import as_quantity, value_in

Direction: TypeAlias = str | QuantityLike

# Rounding moves an edge by less than this many pixels.
ROUNDING = 1e-9
_MAX_IMAGES = 1000


@dataclass(frozen=True)
class View:
    """Unit vectors along a map's rising rows, its rising columns, and toward the observer."""

    axes: tuple[tuple[float, ...], ...]

    @classmethod
    def along(cls, axis: int) -> View:
        """Look along a coordinate, with the other two in their order."""
        axis = normalize_axis_index(axis, 3)
        return cls._of(np.eye(3)[[*(i for i in range(3) if i != axis), axis]])

    @classmethod
    def facing(cls, normal: Direction, north: Direction | None) -> View:
        """Look from the direction ``normal``, with ``north`` upward, as yt does."""
        toward = _direction("normal", normal)
        if north is not None:
            upward = _direction("north", north)
        else:  # for x, y and z this gives z, x and y
            upward = np.eye(3)[np.cross(np.eye(3), toward).sum(axis=1).argmax()]
        across = np.cross(upward, toward)
        if np.linalg.norm(across) < 1e-8:
            raise ValueError("north lies along the line of sight. Pass one that crosses it.")
        across /= np.linalg.norm(across)
        return cls._of(np.array([np.cross(toward, across), across, toward]))

    @classmethod
    def _of(cls, axes: Array) -> View:
        return cls(tuple(map(tuple, axes.tolist())))

    @property
    def is_aligned(self) -> bool:
        """Whether each axis of the map runs along a coordinate."""
        return bool(np.count_nonzero(self.axes) == 3)

    @property
    def names(self) -> list[str]:
        """What a WCS calls the coordinates of the rows and of the columns."""
        return [
            "XYZ"[axis.index(1)] if 1 in axis else other
            for axis, other in zip(self.axes, ("UP", "RIGHT"), strict=False)
        ]

    def turn(self, vectors: Sequence[Array] | Array) -> Array:
        """Return the components along the view's axes. Both have them on the first axis."""
        if not self.is_aligned:
            return np.dot(self.axes, vectors)
        # Without the zero terms, a NaN in a coordinate that is not needed does no harm.
        return np.array(
            [sum(axis) * vectors[int(np.argmax(np.abs(axis)))] for axis in self.axes]
        )

    def extent(self, sides: Array) -> Array:
        """Return how far a box with these sides stretches along each of the view's axes."""
        return np.abs(self.turn(sides)) if self.is_aligned else np.abs(self.axes) @ sides


class PeriodicImages(NamedTuple):
    """Where particles fall, in pixels from the map's corner. One may appear many times."""

    particle: NDArray[np.intp]
    place: Array  # the row and the column, on the first axis


@dataclass(frozen=True, eq=False)
class MapRegion:
    """A map in space. Lengths are in kpc, and infinite where there is no depth or period."""

    view: View
    shape: tuple[int, int]
    pixel: Array  # its height and width
    centre: Array
    depth: float
    box: Array

    @property
    def periods(self) -> Array:
        """The period along each axis of the view. Off axis, the box is taken once."""
        return self.view.extent(self.box) if self.view.is_aligned else np.full(3, np.inf)

    @property
    def wraps(self) -> Mask:
        """Whether the rows, and the columns, span one period exactly."""
        return np.abs(self.periods[:2] / self.pixel - self.shape) < ROUNDING

    def offsets(self, position: Sequence[Array]) -> Array:
        """Return the nearest image's offsets from the centre, along the view's axes."""
        offsets = [x - middle for x, middle in zip(position, self.centre, strict=True)]
        with np.errstate(invalid="ignore"):  # the audit counts infinite positions
            for x, period in zip(offsets, self.box, strict=True):
                if np.isfinite(period):
                    x -= period * np.floor(x / period + 0.5)
            return self.view.turn(offsets)

    def images(self, offsets: Array, reach: Array, chosen: NDArray[np.intp]) -> PeriodicImages:
        """Return the images of the chosen particles that come within ``reach`` pixels."""
        size = np.array(self.shape)
        particle = chosen
        place = offsets[:2].take(chosen, axis=1) / self.pixel[:, None] + size[:, None] / 2
        for axis, period in enumerate(self.periods[:2] / self.pixel):
            if np.isfinite(period):
                margin = reach[axis].take(particle)
                # Each particle is repeated for every period at which it reaches the map.
                first = np.ceil((-margin - place[axis]) / period)
                count = np.floor((size[axis] + margin - place[axis]) / period) - first + 1
                check_repeats(count.max(initial=0))
                copy = np.repeat(np.arange(count.size), count.astype(np.intp))
                number = np.arange(copy.size) - (np.cumsum(count) - count - first)[copy]
                particle, place = particle[copy], place.take(copy, axis=1)
                place[axis] += number * period
        return PeriodicImages(particle, place)

    def beyond(self, place: Array) -> Array:
        """Return how many pixels outside the map each place is, along both axes."""
        return np.maximum(np.maximum(-place, place - np.array(self.shape)[:, None]), 0)


def check_repeats(count: float) -> None:
    """Refuse a box so small that it would be repeated without end."""
    if count**2 > _MAX_IMAGES:
        raise ValueError(
            f"The map, its depth or a particle spans {count:.0f} periodic boxes, and the limit "
            f"is {int(_MAX_IMAGES**0.5)}. Check the units of the box and of the pixels."
        )


def _direction(name: str, given: Direction) -> Array:
    if isinstance(given, str):
        vector = np.array([given == letter for letter in "xyz"], dtype=float)
    else:
        quantity = as_quantity(given)  # a spin or an offset has a direction too
        vector = value_in(name, given, u.one if quantity is None else quantity.unit)
    if vector.shape != (3,) or not 0 < np.abs(vector).max() < np.inf:
        raise ValueError(
            f"{name} must be 'x', 'y', 'z' or a vector of three numbers that is not zero; "
            f"got {given!r}."
        )
    vector = vector / np.abs(vector).max()
    vector[np.abs(vector) < 1e-14] = 0  # as cos(pi / 2) is
    return vector / np.linalg.norm(vector)
