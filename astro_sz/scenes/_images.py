"""Shapes that are held fixed: a point, an image, or a 2-D model, as Fourier modes of a map.

An image holds the means of the sky over its pixels. The sky is taken to have no detail that
those pixels cannot hold, and to be empty beyond them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._geometry import Modes
from .._support import AnyArray, Array, Values
from ..units import as_quantity, value_in
from ._view import directions_of, pixels_of

if TYPE_CHECKING:
    from astropy.wcs import WCS

MAX_IMAGE_PIXELS = 1 << 24
_MOST_CELLS = 1 << 21
# The cells of a model in which its mean is least sure are sampled this finely.
_REFINED_CELLS, _REFINED_POINTS = 400, 24
_ARCMIN = u.rad.to(u.arcmin)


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
    def of(cls, images: Array, places: Array, pixel: float, farthest: Array) -> Self:
        """Return the part of some images that is neither empty nor far beyond the map.

        ``pixel`` is the map's, and ``farthest`` its last row and column from the centre.
        """
        is_near = (np.abs(places) <= (1.5 * farthest + 16)[:, None, None]).all(axis=0)
        used = is_near & (np.abs(images) > 1e-9 * np.abs(images).max()).any(axis=0)
        if not used.any():
            raise ValueError(
                "The image is 0 everywhere on the maps and near them. Check its place."
            )
        rows, columns = (np.flatnonzero(used.any(axis=axis)) for axis in (1, 0))
        # Two pixels more on each side give the size of a pixel, even of a lone one.
        box = (slice(None), *(slice(max(a[0] - 2, 0), a[-1] + 3) for a in (rows, columns)))
        return cls(images[box], places[box], float(np.abs(places[box]).max()) * pixel)

    def on_modes(self, modes: Modes, steps: Array, stretch: float) -> FixedTransforms:
        """Return the images' transforms."""
        # The map's rows and columns that one row, and one column, of the image moves.
        sides = np.stack(
            [np.median(np.diff(self.places, axis=a), axis=(1, 2)) for a in (1, 2)], 1
        )
        phases = sides.T @ [modes.rows, modes.columns]
        held = np.heaviside(np.round(math.pi - np.abs(phases), 6), 0.5).prod(axis=0)
        window = np.sinc(phases.clip(-math.pi, math.pi) / (2 * math.pi)).prod(axis=0)
        images, rows, columns = self.images, self.places[0, :, 0], self.places[1, 0]
        grid = np.broadcast_arrays(rows[:, None], columns)
        if np.abs(self.places - grid).max() > 1e-3:
            # The sum over modes is quick only along the map's own axes.
            cell = math.pi / (2 * np.abs([modes.rows, modes.columns])[:, held > 0].max())
            images, rows, columns = _deposited(images, self.places, cell)
            window *= (
                np.sinc(np.array([modes.rows, modes.columns]) * cell / (2 * math.pi)) ** 4
            ).prod(0)
        parts = [
            np.exp(-1j * np.outer(level.rows, rows))
            @ (images @ np.exp(-1j * np.outer(columns, level.columns)).view(float)).view(
                complex
            )
            for level in modes.levels
        ]
        sums = np.concatenate([part.reshape(len(images), -1) for part in parts], axis=1)
        area = abs(np.linalg.det(steps @ sides))
        return FixedTransforms(
            sums * np.divide(area * held, window, out=0 * held, where=held > 0)
        )


def _deposited(images: Array, places: Array, cell: float) -> tuple[Array, Array, Array]:
    """Return images spread by a cubic B-spline over a grid along the map, and its axes."""
    scaled = places.reshape(2, -1) / cell
    first = np.floor(scaled.min(axis=1)).astype(int) - 1
    below = np.floor(scaled).astype(int)
    t = scaled - below
    shares = (
        np.array([(1 - t) ** 3, 4 - 6 * t**2 + 3 * t**3, 1 + 3 * t * (1 + t - t**2), t**3]) / 6
    )
    height, width = below.max(axis=1) - first + 3
    corner = (below[0] - first[0] - 1) * width + below[1] - first[1] - 1
    result = np.zeros((len(images), height * width))
    for down, across in np.ndindex(4, 4):
        weights = shares[down, 0] * shares[across, 1]
        for total, image in zip(result, images, strict=True):
            total += np.bincount(
                corner + down * width + across, weights * image.ravel(), total.size
            )
    axes = (
        (start + np.arange(n)) * cell for start, n in zip(first, (height, width), strict=True)
    )
    return result.reshape(-1, height, width), *axes  # type: ignore[return-value]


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


def model_function(model: Model) -> Callable[[Array, Array], Array]:
    """Return a 2-D model as a function of the arcminutes east and north."""
    if (model.n_inputs, model.n_outputs) != (2, 1):
        raise ValueError("A model as a shape must take the offsets east and north, in arcmin.")
    has_units = any(getattr(model, name).unit is not None for name in model.param_names)
    unit = u.arcmin if has_units and model.input_units else 1

    def function(east: Array, north: Array) -> Array:
        result = model(east * unit, north * unit)
        if (quantity := as_quantity(result)) is not None and not quantity.unit.is_equivalent(
            u.one
        ):
            raise u.UnitsError(f"A shape has no unit, but this gives {quantity.unit}.")
        return value_in("shape", result, u.one)

    return function


def sampled_model(
    model: Model, steps: Array, farthest: Array, resolution: float
) -> tuple[Array, Array]:
    """Return a 2-D model's means over cells along a map's axes, and the cells' places."""
    function, reach = model_function(model), 1.5 * farthest + 16
    cell = min(1.0, resolution / abs(np.linalg.det(steps)) ** 0.5) / 1.5
    cell = max(cell, math.sqrt(4 * reach.prod() / _MOST_CELLS))
    axes = (cell * np.arange(-n, n + 1) for n in (reach / cell).astype(int))
    places = np.array(np.meshgrid(*axes, indexing="ij"))

    def means(centres: Array, offsets: Array) -> Values:
        return (
            sum(
                function(
                    *np.tensordot(
                        steps * _ARCMIN, (centres.T + np.array([down, across]) * cell).T, 1
                    )
                )
                for down in offsets
                for across in offsets
            )
            / offsets.size**2
        )

    gauss = np.array([-1, 1]) / 12**0.5
    image = means(places, gauss)
    # A cusp, or a source that is smaller than a cell, shows as a doubt about the mean.
    doubt = np.nan_to_num(np.abs(image - means(places, np.zeros(1))), nan=np.inf)
    worst = np.unravel_index(np.argsort(doubt, axis=None)[-_REFINED_CELLS:], image.shape)
    fine = (np.arange(_REFINED_POINTS) + 0.5) / _REFINED_POINTS - 0.5
    image[worst] = means(places[:, worst[0], worst[1]], fine)
    if not np.isfinite(image).all():
        raise ValueError("The shape's model is not finite everywhere on the maps.")
    return image, places
