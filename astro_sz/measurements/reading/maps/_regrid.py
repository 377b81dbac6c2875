"""Bringing bands to another grid. A new pixel is the mean over its area on the sky.

Resampling blurs the sky. With V a pixel's own second moment, and S that of the weights on
the old pixels' centres, a source's second moment gains S + V_old - V_new beyond what the new
pixels alone would give. That is 0 for binning, and 2 V_old where the grids meet at all phases.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._geometry import (
    columns_round_sky,
    pixels_at,
    rotation,
    same_wcs,
    sky_steps,
    sliced_wcs,
)
from ...._support import Array, Values, blocks
from ...maps._correlation import resampled_excess
from ...maps._healpix import Indices
from ...maps._planes import check_size
from ...maps._units import pixel_solid_angles
from ._grids import PixelGrid
from ._inputs import InputMap
from ._overlaps import Overlaps, on_healpix, on_image

MAX_RESAMPLED_PIXELS = 1 << 24
# A new pixel needs this share of its area covered.
_LEAST_COVER = 0.499
_PIXELS_PER_BLOCK = 1 << 20
# Overlaps are kept for the other bands of a grid if neither grid has more pixels in the field.
_SHARED_PIXELS = 1 << 20
_NO_MOMENT = np.broadcast_to(0.0, (2, 2))


class Regridded(NamedTuple):
    """A band on the new pixels."""

    values: Array
    errors: Values | None
    noise_area: float
    resampled: bool = False
    # S, and S + V_old - V_new: both east and north on the new grid, in rad^2.
    spread: Array = _NO_MOMENT
    blur: Array = _NO_MOMENT


def regridder(old: PixelGrid, new: PixelGrid) -> Regridder:
    """Return what puts any band of one grid on another."""
    if old is new:
        return _Whole(old, new)
    if new.healpix:
        return _BetweenHealpix(old, new)
    if old.healpix:
        return _FromHealpix(old, new)
    offset = _whole_pixel_offset(old, new)
    return _FromImage(old, new) if offset is None else _Copy(old, new, offset)


def second_moment(steps: Array, fill: Sequence[float] = (1.0, 1.0)) -> Array:
    """Return the covariance of a pixel about its centre, east and north in rad^2."""
    return steps * np.square(fill) @ steps.T / 12


class Regridder(ABC):
    """The way from one grid to another. It keeps what the bands of the old grid share."""

    def __init__(self, old: PixelGrid, new: PixelGrid) -> None:
        self.old, self.new = old, new

    @abstractmethod
    def __call__(self, band: InputMap) -> Regridded:
        """Read what is needed of a band, and put it on the new grid. It may be all blank."""

    @cached_property
    def north_angle(self) -> float:
        """The degrees east of the new north at which the old one lies, in the field."""
        if self.old is self.new or self.new.healpix:
            return 0.0
        return self.old.frame.north_in(self.new.frame, self.new.direction)

    @cached_property
    def old_steps(self) -> Array:
        """An old image's `sky_steps` in the field, in its own frame."""
        if self.old is not self.new:
            place = _on_image(self.old, self.new, self.new.direction)
            steps = sky_steps(self.old.wcs, *place.clip(0, np.subtract(self.old.shape, 1)))
            if np.isfinite(steps).all():
                return steps
        return self.old.steps


def _on_image(old: PixelGrid, new: PixelGrid, vectors: Array) -> Array:
    """Return the old rows and columns, on a last axis, of unit vectors in the new frame."""
    return pixels_at(old.wcs, new.frame.convert(vectors, old.frame))


def _whole_pixel_offset(old: PixelGrid, new: PixelGrid) -> Indices | None:
    """Return the old row and column of the first new pixel, if the two share their pixels."""
    corner = np.nan_to_num(_on_image(old, new, new.direction) - new.middle)
    offset = np.rint(corner).astype(int)
    if np.abs(corner - offset).max() > 0.01:
        return None
    moved = sliced_wcs(old.wcs, list(map(range, offset, offset + new.shape)))
    return offset if same_wcs(moved, new.wcs, new.shape) else None


def _read_part(band: InputMap, rows: range, columns: range) -> tuple[Array, Values]:
    """Return the values and errors of a part of an image, which may cross its seam."""
    grid, period = band.grid, columns_round_sky(band.grid.wcs, band.grid.shape)
    pieces = [columns]
    if period and (columns.start < 0 or columns.stop > grid.shape[1]):
        turns = range(columns.start // period * period, columns.stop, period)
        pieces = [
            range(max(columns.start - at, 0), min(columns.stop - at, period)) for at in turns
        ]
    parts = []
    for piece in pieces:
        areas = 1.0
        if band.unit.per_pixel:
            wcs = sliced_wcs(grid.wcs, (rows, piece))
            areas = pixel_solid_angles(wcs, None, (len(rows), len(piece)))
        window = (slice(rows.start, rows.stop), slice(piece.start, piece.stop))
        parts.append(band.read(window, areas))
    values, errors = parts[0]
    if len(parts) > 1:
        values = np.hstack([part[0] for part in parts])
        if any(np.ndim(part[1]) for part in parts):
            errors = np.hstack([np.broadcast_to(part[1], part[0].shape) for part in parts])
    return values, errors


def _on_grid(grid: PixelGrid, start: Indices, stop: Indices) -> list[range]:
    """Return the rows and the columns of a box that an image has. Columns may go round."""
    ranges = list(map(range, start.clip(0), np.minimum(stop, grid.shape)))
    if columns_round_sky(grid.wcs, grid.shape):
        ranges[1] = range(start[1], stop[1])
    return ranges


class _Whole(Regridder):
    """Maps that stay as they are."""

    def __call__(self, band: InputMap) -> Regridded:
        grid = self.old
        is_flux = band.unit.per_pixel
        areas = pixel_solid_angles(grid.wcs, grid.healpix, grid.shape) if is_flux else 1.0
        return Regridded(*band.read((slice(None),) * len(grid.shape), areas), band.noise_area)


class _Copy(Regridder):
    """Whole pixels of an image, with blanks beyond its edges."""

    def __init__(self, old: PixelGrid, new: PixelGrid, offset: Indices) -> None:
        super().__init__(old, new)
        self._ranges = _on_grid(old, offset, offset + new.shape)
        self._padding = [
            (own.start - first, first + length - own.stop)
            for own, first, length in zip(self._ranges, offset, new.shape, strict=True)
        ]

    def __call__(self, band: InputMap) -> Regridded:
        if not all(self._ranges):
            blank = np.full(self.new.shape, np.nan)
            return Regridded(blank, band.errors and blank, band.noise_area)
        values, errors = map(self._padded, _read_part(band, *self._ranges))
        return Regridded(values, errors, band.noise_area)

    def _padded(self, array: Values) -> Values:
        is_needed = np.ndim(array) and np.any(self._padding)
        return np.pad(array, self._padding, constant_values=np.nan) if is_needed else array


class _Resampler(Regridder):
    """New pixels that are weighted means of the old ones that they overlap."""

    # The new pixels' area over the old ones'.
    _area_ratio: float
    _kept: list[Overlaps] | None = None

    @abstractmethod
    def _find_overlaps(self) -> Iterator[Overlaps]:
        """Yield the old pixels under the new ones, a block at a time."""

    def _overlaps(self) -> Iterable[Overlaps]:
        if math.prod(self.new.shape) * max(1, self._area_ratio) > _SHARED_PIXELS:
            return self._find_overlaps()
        if self._kept is None:
            self._kept = list(self._find_overlaps())
        return self._kept

    def _averaged(
        self, band: InputMap, read: Callable[[Indices], tuple[Array, Values]]
    ) -> Regridded:
        """Return the mean of the old pixels that are not blank in each new one, and its error.

        The spread is in the old rows and columns, and is NaN where the overlaps lack it.
        """
        means, variances = (np.full(self.new.shape, np.nan) for _ in range(2))
        squares, moments, shares = 0.0, np.zeros((2, 2)), 0.0
        for overlaps in self._overlaps():
            values, errors = read(overlaps.old)
            block, present = overlaps.block, ~np.isnan(values)
            cover = overlaps.shares @ present
            cover[cover < _LEAST_COVER] = np.nan
            means[block].flat[:] = overlaps.shares @ np.where(present, values, 0) / cover
            if errors is not None:
                variance = np.where(present, np.square(errors, dtype=float), 0)
                variances[block].flat[:] = overlaps.squares @ variance / cover**2
            squares += np.nansum(overlaps.squares @ present / cover**2)
            moments, shares = moments + overlaps.moments, shares + overlaps.shares.data.sum()
        excess = resampled_excess(band.noise_area, self._area_ratio)
        errors = None if band.errors is None else np.sqrt(variances * excess)
        if not squares:
            return Regridded(means, errors, 1.0, resampled=True, spread=_NO_MOMENT * np.nan)
        # The noise of large scales, which is the variance times the noise area, is kept.
        fall = squares / np.count_nonzero(~np.isnan(means)) * excess
        noise_area = max(1.0, band.noise_area / self._area_ratio / fall)
        return Regridded(means, errors, noise_area, resampled=True, spread=moments / shares)

    def _with_blur(self, result: Regridded, old: Array, spread: Array | None) -> Regridded:
        """Add the blur, given V_old and S. Without S the grids meet at every phase."""
        new = second_moment(self.new.steps)
        spread = old + new if spread is None else spread
        return result._replace(spread=spread, blur=spread + old - new)


def _check_resampled(pixels: float) -> None:
    if pixels > MAX_RESAMPLED_PIXELS:
        raise ValueError(
            f"{pixels:.3g} pixels would be resampled in one band, and the limit is "
            f"{MAX_RESAMPLED_PIXELS:.3g}. Read a smaller field with center= and size=."
        )


class _FromImage(_Resampler):
    """An image, of which the box about the field is read."""

    def __init__(self, old: PixelGrid, new: PixelGrid) -> None:
        super().__init__(old, new)
        _check_resampled(math.prod(new.shape))
        self._area_ratio = new.pixel_area / abs(np.linalg.det(self.old_steps))
        self._period = columns_round_sky(old.wcs, old.shape)
        self._corners = corners = _on_image(old, new, new.corners)
        is_seen = np.isfinite(corners).all(axis=-1)
        if self._period and is_seen.any():
            # Columns are counted on from the field's own, across the seam.
            columns = corners[is_seen, 1]
            turns = np.rint((corners[..., 1] - columns[columns.size // 2]) / self._period)
            corners[..., 1] -= turns * self._period
        seen = corners[is_seen].clip(-1e9, 1e9)
        start = np.floor(seen.min(axis=0, initial=1e9)).astype(int) - 1
        stop = np.ceil(seen.max(axis=0, initial=-1e9)).astype(int) + 2
        self._ranges = _on_grid(old, start, stop)
        check_size(1, tuple(map(len, self._ranges)), "Pass a smaller size=.")

    def _find_overlaps(self) -> Iterator[Overlaps]:
        if all(self._ranges):
            corners = self._corners - [own.start for own in self._ranges]
            yield from on_image(corners, tuple(map(len, self._ranges)), self._period)

    def __call__(self, band: InputMap) -> Regridded:
        # Off the image there are no overlaps, so nothing is asked for.
        nothing: tuple[Array, Values] = np.empty(0), None
        values, errors = _read_part(band, *self._ranges) if all(self._ranges) else nothing

        def read(pixels: Indices) -> tuple[Array, Values]:
            return values.take(pixels), errors.take(pixels) if np.ndim(errors) else errors

        result = self._averaged(band, read)
        steps = rotation(self.north_angle) @ self.old_steps
        spread = None if np.isnan(result.spread).any() else steps @ result.spread @ steps.T
        return self._with_blur(result, second_moment(steps, band.pixel_fill), spread)


class _FromHealpix(_Resampler):
    """A HEALPix map, of which only the pixels in the field are read."""

    def __init__(self, old: PixelGrid, new: PixelGrid) -> None:
        super().__init__(old, new)
        assert old.healpix is not None
        self._healpix, self._area_ratio = old.healpix, new.pixel_area / old.pixel_area
        _check_resampled(math.prod(new.shape) * max(1, self._area_ratio))

    def _find_overlaps(self) -> Iterator[Overlaps]:
        corners = self.new.frame.convert(self.new.corners, self.old.frame)
        return on_healpix(corners, self._healpix, self._area_ratio)

    def __call__(self, band: InputMap) -> Regridded:
        if self._healpix.coordsys is None:
            raise ValueError(
                f"{band.label} does not say in which frame its pixels are. Pass frame=."
            )
        result = self._averaged(band, lambda at: band.read((at,), self.old.pixel_area))
        return self._with_blur(result, self._healpix.second_moment, None)


class _BetweenHealpix(Regridder):
    """A whole HEALPix map, put in another order or binned to a lower resolution."""

    def __call__(self, band: InputMap) -> Regridded:
        own, wanted = self.old.healpix, self.new.healpix
        assert own is not None
        assert wanted is not None
        values, errors = band.read((slice(None),), own.pixel_area)
        if own == wanted:
            return Regridded(values, errors, band.noise_area)
        # In nested order, the children of a pixel follow one another.
        family = own.size // wanted.size
        means, noise = np.empty(wanted.size, values.dtype), np.empty(wanted.size, values.dtype)
        for (block,) in blocks((wanted.size,), max(1, _PIXELS_PER_BLOCK // family)):
            parents = np.arange(*block.indices(wanted.size))
            if wanted.ordering == "RING":
                parents = wanted.to_astropy().ring_to_nested(parents)
            children = parents[:, None] * family + np.arange(family)
            if own.ordering == "RING":
                children = own.to_astropy().nested_to_ring(children)
            present = ~np.isnan(values[children])
            count = np.where(present.mean(axis=1) >= _LEAST_COVER, present.sum(axis=1), np.nan)
            means[block] = np.nansum(values[children], axis=1, dtype=float) / count
            if errors is not None:
                squares = np.square(
                    errors[children] if np.ndim(errors) else errors, dtype=float
                )
                noise[block] = np.sqrt(np.where(present, squares, 0).sum(axis=1)) / count
        if family == 1:
            return Regridded(means, noise if np.ndim(errors) else errors, band.noise_area)
        spread = wanted.second_moment - own.second_moment
        errors = None if errors is None else noise
        return Regridded(means, errors, 1.0, resampled=True, spread=spread)
