"""Shapes that are held fixed: a point or an image, as Fourier modes of a map.

An image holds the means of the sky over its pixels. The sky is taken to have no detail that
those pixels cannot hold, and to be empty beyond them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u

from .._geometry import Modes
from .._support import AnyArray, Array, bounding_box
from ..units import value_in
from ._view import Place, directions_of, pixels_of, product

if TYPE_CHECKING:
    from astropy.wcs import WCS

MAX_IMAGE_PIXELS = 1 << 24


class OffMapsError(ValueError):
    """A shape has nothing on some maps. Its argument names it."""

    def __str__(self) -> str:
        return f"{self.args[0]} is 0 everywhere on the maps and near them. Check its place."


@dataclass(frozen=True, eq=False)
class FixedTransforms:
    """Modes that no parameter changes: one row for all bands, or one for each."""

    modes: AnyArray

    def at(self, amplitudes: Array, axis_ratio: float, angle: float) -> AnyArray:
        """Return the modes of rows of the columns' amplitudes."""
        return amplitudes @ self.modes


class PointOutline:
    """A source of unit flux with no size."""

    is_round, extent, n_columns = False, 0.0, 1

    def on_modes(self, modes: Modes, steps: Array, stretch: float) -> FixedTransforms:
        """Return the transform, which is 1."""
        return FixedTransforms(np.ones((1, modes.weights.size)))


@dataclass(frozen=True, eq=False)
class ImageOutline:
    """Images that share their pixels, each a column."""

    images: Array  # (column, row, column of pixels)
    # Each pixel's rows and columns on the map, from the outline's centre.
    places: Array
    # In radians: how far the image reaches from that centre.
    extent: float
    is_round = False

    @property
    def n_columns(self) -> int:
        """The number of images."""
        return len(self.images)

    @classmethod
    def of(cls, images: Array, places: Array, place: Place, shape: tuple[int, ...]) -> Self:
        """Return the part of some images that is neither empty nor far beyond a map."""
        is_near = (np.abs(places) <= surroundings(place, shape)[:, None, None]).all(axis=0)
        used = is_near & (np.abs(images) > 1e-9 * np.abs(images).max()).any(axis=0)
        if not used.any():
            raise OffMapsError("The image")
        # Two pixels more on each side give the size of a pixel, even of a lone one.
        box = (slice(None), *bounding_box(used, margin=2))
        extent = float(np.abs(places[box]).max()) * place.pixel_side
        return cls(images[box], places[box], extent)

    def on_modes(self, modes: Modes, steps: Array, stretch: float) -> FixedTransforms:
        """Return the images' transforms."""
        # The map's rows and columns that one row, and one column, of the image moves.
        sides = np.array([np.median(np.diff(self.places, axis=a), axis=(1, 2)) for a in (1, 2)])
        vectors = np.array([modes.rows, modes.columns])
        phases = sides @ vectors
        held = np.heaviside(np.round(math.pi - np.abs(phases), 6), 0.5).prod(axis=0)
        window = np.sinc(phases.clip(-math.pi, math.pi) / (2 * math.pi)).prod(axis=0)
        images, rows, columns = self.images, self.places[0, :, 0], self.places[1, 0]
        if np.abs(self.places - np.broadcast_arrays(rows[:, None], columns)).max() > 1e-3:
            # The sum over modes is quick only along the map's own axes.
            cell = math.pi / (2 * np.abs(vectors[:, held > 0]).max())
            images, rows, columns = _deposited(images, self.places, cell)
            window *= np.sinc(vectors * cell / (2 * math.pi)).prod(axis=0) ** 4
        area = abs(np.linalg.det(steps) * np.linalg.det(sides))
        factors = np.divide(area * held, window, out=0 * held, where=held > 0)
        return FixedTransforms(factors * fourier_sums(images, rows, columns, modes))


def surroundings(place: Place, shape: tuple[int, ...]) -> Array:
    """Return the rows and columns from a place within which a shape is followed."""
    return 1.5 * place.farthest(shape) + 16


def fourier_sums(images: Array, rows: Array, columns: Array, modes: Modes) -> AnyArray:
    """Return the sum of each image times each mode, for pixels at these rows and columns."""
    parts = []
    for level in modes.levels:
        along_rows = product(images, np.exp(-1j * np.outer(columns, level.columns)))
        sums = np.exp(-1j * np.outer(level.rows, rows)) @ along_rows
        parts.append(sums.reshape(len(images), -1))
    return np.concatenate(parts, axis=1)


def _deposited(images: Array, places: Array, cell: float) -> tuple[Array, Array, Array]:
    """Return images spread by a cubic B-spline over a grid along the map, and its axes."""
    scaled = places.reshape(2, -1) / cell
    first = np.floor(scaled.min(axis=1)).astype(int) - 1
    below = np.floor(scaled).astype(int)
    t = scaled - below
    shares = np.array([(1 - t) ** 3, 4 - 6 * t**2 + 3 * t**3, 1 + 3 * t * (1 + t - t**2), t**3])
    height, width = below.max(axis=1) - first + 3
    corner = (below[0] - first[0] - 1) * width + below[1] - first[1] - 1
    result = np.zeros((len(images), height * width))
    for down, across in np.ndindex(4, 4):
        cells = corner + down * width + across
        weights = shares[down, 0] * shares[across, 1] / 36
        for total, image in zip(result, images, strict=True):
            total += np.bincount(cells, weights * image.ravel(), total.size)
    rows, columns = (first[0] + np.arange(height)) * cell, (first[1] + np.arange(width)) * cell
    return result.reshape(-1, height, width), rows, columns


def checked_image(image: AnyArray) -> Array:
    """Return a copy of a caller's shape, as plain numbers."""
    if np.ndim(image) != 2 or min(np.shape(image)) < 2 or np.size(image) > MAX_IMAGE_PIXELS:
        raise ValueError(
            f"A shape's image must be 2-D, with at most {MAX_IMAGE_PIXELS} pixels; it has the "
            f"shape {np.shape(image)}."
        )
    numbers = value_in("shape", image, u.one).copy()
    if not (np.isfinite(numbers).all() and numbers.any()):
        raise ValueError(
            "A shape's image must be finite, and not all 0. Put 0 in blank pixels."
        )
    return numbers


def pixels_on_map(wcs: WCS, shape: tuple[int, ...], map_wcs: WCS) -> Array:
    """Return the rows and columns on a map, along a first axis, of an image's pixels."""
    places = pixels_of(directions_of(np.indices(shape, float), wcs), map_wcs)
    # What lies on the far side of the sky has no place, and is as good as far away.
    return np.nan_to_num(places, nan=1e9)
