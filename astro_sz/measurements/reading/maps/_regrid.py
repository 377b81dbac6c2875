"""Bringing one band to another grid. A new pixel is the mean over its area on the sky."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from astropy import units as u

from ...._geometry import is_angular, middle_steps, same_wcs, sky_steps, sliced_wcs
from ...._support import Array, Values, blocks
from ....bands import channel_of, with_beams
from ...maps._correlation import resampled_excess
from ...maps._planes import check_size
from ...maps._units import pixel_solid_angles
from . import _overlaps
from ._overlaps import Indices, Overlaps
from ._sources import Source
from ._target import Target, pixel_area

MAX_RESAMPLED_PIXELS = 1 << 24
# A new pixel needs this share of its area covered.
_LEAST_COVER = 0.499
_PIXELS_PER_BLOCK = 1 << 20
_NONE = np.broadcast_to(0.0, (2, 2))


class Regridded(NamedTuple):
    """A band on the target's pixels."""

    values: Array
    errors: Values | None
    noise_area: float
    resampled: bool = True
    # Both are east and north, in rad^2. The spread is the mean second moment of the weights
    # on the old pixels' centres. The blur is what the sky lost beyond the new pixels' own.
    spread: Array = _NONE
    blur: Array = _NONE


def regridded(source: Source, target: Target) -> Regridded:
    """Read what is needed of a band, and put it on the target."""
    if target.healpix:
        return _between_healpix(source, target)
    if source.layer.healpix:
        return _from_healpix(source, target)
    if len(target.shape) != 2:
        return Regridded(*source.read((...,), 1.0), source.noise_area, resampled=False)
    offset = _whole_pixel_offset(source, target)
    return _from_image(source, target) if offset is None else _copied(source, target, offset)


def turned(source: Source, target: Target) -> Source:
    """Return a source with the directions of its beam, filter and blur on the target."""
    band, filter_ = source.unit.band, source.filter
    if filter_ is not None and filter_.pixel is not None:
        if not is_angular(source.layer.wcs):
            raise ValueError(
                f"{source.label}: a 2-D transfer function needs an image with a WCS in angles."
            )
        filter_ = filter_.on_map(_steps_under(source, target))
    beam = channel_of(band).beam
    elliptical = beam is not None and beam.ratio != 1
    if not (elliptical or filter_ or source.blur.any()):
        return source
    angle = _north_angle(source, target)
    if beam is not None and elliptical:
        (band,) = with_beams([band], [replace(beam, angle=beam.angle + angle)])
    return replace(
        source,
        unit=replace(source.unit, band=band),
        filter=filter_ and filter_.turned(angle),
        blur=_rotation(angle) @ source.blur @ _rotation(angle).T,
    )


def _north_angle(source: Source, target: Target) -> float:
    """Return the degrees east of the target's north at which the source's north lies."""
    if target.wcs is None or not target.wcs.is_celestial:
        return 0.0
    from astropy.wcs.utils import wcs_to_celestial_frame

    layer = source.layer
    frame = (
        layer.healpix.frame().to_astropy()
        if layer.healpix
        else wcs_to_celestial_frame(layer.wcs)
    )
    middle = target.wcs.pixel_to_world(*(np.flip(target.shape) - 1) / 2)
    if middle.frame.is_equivalent_frame(frame):
        return 0.0
    tip = middle.transform_to(frame).directional_offset_by(0 * u.deg, 1 * u.arcsec)
    return float(middle.position_angle(tip).deg)


def _rotation(degrees: float) -> Array:
    """Return the matrix on (east, north) that turns north so far towards east."""
    sine, cosine = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    return np.array([[cosine, sine], [-sine, cosine]])


def _steps_under(source: Source, target: Target) -> Array:
    """Return an image's `sky_steps` under the middle of the target, in its own frame."""
    wcs = source.layer.wcs
    assert wcs is not None
    if wcs.is_celestial:
        middle = (np.array(target.shape) - 1) / 2
        steps = sky_steps(wcs, *_on_image(source, target, *middle[:, None])[0])
        if np.isfinite(steps).all():
            return steps
    return middle_steps(wcs, source.layer.shape)


def second_moment(steps: Array, fill: Sequence[float] = (1.0, 1.0)) -> Array:
    """Return the covariance of a pixel about its centre, east and north in rad^2."""
    return steps * np.square(fill) @ steps.T / 12


def _read_image(source: Source, start: Indices, stop: Indices) -> tuple[Array, Values, Target]:
    """Return the values, errors and grid of the part of a range that is on the image."""
    layer = source.layer
    ranges = list(map(range, start.clip(0), np.minimum(stop, layer.shape)))
    if not all(ranges):
        raise no_overlap(source)
    part = Target(tuple(map(len, ranges)), layer.wcs and sliced_wcs(layer.wcs, ranges))
    areas = pixel_solid_angles(part.wcs, None, part.shape) if source.unit.per_pixel else 1.0
    return *source.read(tuple(slice(r.start, r.stop) for r in ranges), areas), part


def no_overlap(source: Source) -> ValueError:
    """Return the error for a band that has nothing to give."""
    return ValueError(
        f"{source.label} has no pixel that is not blank in the field. Check center= and "
        "size=, and that the maps are of the same sky."
    )


def _whole_pixel_offset(source: Source, target: Target) -> Indices | None:
    """Return the image's row and column of the target's first pixel, if they share pixels."""
    wcs = source.layer.wcs
    if wcs is None or same_wcs(wcs, target.wcs, target.shape):
        return np.zeros(2, int)
    corner = _on_image(source, target, np.zeros(1), np.zeros(1))[0]
    if not np.allclose(corner, np.rint(corner), rtol=0, atol=0.01):
        return None
    offset = np.rint(corner).astype(int)
    moved = sliced_wcs(wcs, list(map(range, offset, offset + target.shape)))
    return offset if same_wcs(moved, target.wcs, target.shape) else None


def _on_image(source: Source, target: Target, rows: Array, columns: Array) -> Array:
    """Return the image's rows and columns, on a last axis, of places on the target."""
    assert source.layer.wcs is not None
    assert target.wcs is not None
    sky = target.wcs.pixel_to_world(*np.broadcast_arrays(columns, rows))
    return np.stack(source.layer.wcs.world_to_pixel(sky)[::-1], axis=-1)


def _copied(source: Source, target: Target, offset: Indices) -> Regridded:
    values, errors, part = _read_image(source, offset, offset + target.shape)
    before = (-offset).clip(0)
    padding = np.transpose([before, target.shape - before - part.shape])

    def padded(array: Values) -> Values:
        needed = np.ndim(array) and padding.any()
        return np.pad(array, padding, constant_values=np.nan) if needed else array

    return Regridded(padded(values), padded(errors), source.noise_area, resampled=False)


def _from_image(source: Source, target: Target) -> Regridded:
    _check_size(math.prod(target.shape))
    corners = _on_image(source, target, *_corners(target))
    seen = corners[np.isfinite(corners).all(axis=-1)]
    if not seen.size:
        raise no_overlap(source)
    start = (np.floor(seen.min(axis=0).clip(-1, 1e9)).astype(int) - 1).clip(0)
    stop = np.minimum(
        np.ceil(seen.max(axis=0).clip(-9, 1e9)).astype(int) + 2, source.layer.shape
    )
    check_size(1, tuple((stop - start).clip(0).tolist()), "Pass a smaller size=.")
    values, errors, part = _read_image(source, start, stop)

    def read(pixels: Indices) -> tuple[Array, Values]:
        return values.flat[pixels], errors.flat[pixels] if np.ndim(errors) else errors

    overlaps = _overlaps.on_image(corners - start, part.shape)
    result = _averaged(overlaps, read, source, target, pixel_area(target) / pixel_area(part))
    assert target.wcs is not None
    steps = _rotation(_north_angle(source, target)) @ _steps_under(source, target)
    spread = steps @ result.spread @ steps.T
    old = second_moment(steps, source.pixel_fill)
    new = second_moment(middle_steps(target.wcs, target.shape))
    return result._replace(spread=spread, blur=spread + old - new)


def _from_healpix(source: Source, target: Target) -> Regridded:
    healpix = source.layer.healpix
    assert healpix is not None
    assert target.wcs is not None
    ratio = pixel_area(target) / healpix.pixel_area
    _check_size(math.prod(target.shape) * max(1, ratio))
    try:
        frame = healpix.frame().to_astropy()
    except ValueError as error:
        raise ValueError(f"{source.label}: {error}") from None
    rows, columns = np.broadcast_arrays(*_corners(target))
    sky = target.wcs.pixel_to_world(columns, rows).transform_to(frame)
    corners = np.moveaxis(sky.cartesian.xyz.value, 0, -1)
    overlaps = _overlaps.on_healpix(corners, healpix, ratio)
    result = _averaged(
        overlaps, lambda at: source.read((at,), healpix.pixel_area), source, target, ratio
    )
    # The two grids meet at every phase, so the spread is that of both pixels.
    old, new = healpix.second_moment, second_moment(middle_steps(target.wcs, target.shape))
    return result._replace(spread=old + new, blur=2 * old)


def _between_healpix(source: Source, target: Target) -> Regridded:
    own, wanted = source.layer.healpix, target.healpix
    assert own is not None
    assert wanted is not None
    values, errors = source.read((slice(None),), own.pixel_area)
    if own == wanted:
        return Regridded(values, errors, source.noise_area, resampled=False)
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
            squares = np.square(errors[children] if np.ndim(errors) else errors, dtype=float)
            noise[block] = np.sqrt(np.where(present, squares, 0).sum(axis=1)) / count
    if family == 1 and not np.ndim(errors):
        return Regridded(means, errors, source.noise_area, resampled=False)
    spread = wanted.second_moment - own.second_moment
    return Regridded(means, None if errors is None else noise, 1.0, spread=spread)


def _check_size(pixels: float) -> None:
    if pixels > MAX_RESAMPLED_PIXELS:
        raise ValueError(
            f"{pixels:.3g} pixels would be resampled in one band, and the limit is "
            f"{MAX_RESAMPLED_PIXELS:.3g}. Read a smaller field with center= and size=."
        )


def _corners(target: Target) -> tuple[Array, ...]:
    return np.ix_(*(np.arange(n + 1) - 0.5 for n in target.shape))


def _averaged(
    overlaps: Iterator[Overlaps],
    read: Callable[[Indices], tuple[Array, Values]],
    source: Source,
    target: Target,
    area_ratio: float,
) -> Regridded:
    """Return the mean of the old pixels that are not blank in each new one, and its error."""
    means, variances, squares = (np.full(target.shape, np.nan) for _ in range(3))
    moments, shares = np.zeros((2, 2)), 0.0
    for block, new, old, share, spread in overlaps:
        if spread is not None:
            moments += spread
        shares += share.sum()
        values, errors = read(old)
        present = ~np.isnan(values)
        total, weights = partial(_totals, new[present], means[block].shape), share[present]
        cover = total(weights)
        cover = np.where(cover >= _LEAST_COVER, cover, np.nan)
        means[block] = total(weights * values[present]) / cover
        squares[block] = total(weights**2) / cover**2
        if errors is not None:
            own = errors[present] if np.ndim(errors) else errors
            variances[block] = total((weights * own) ** 2) / cover**2
    if np.isnan(means).all():
        raise no_overlap(source)
    excess = resampled_excess(source.noise_area, area_ratio)
    errors = None if source.errors is None else np.sqrt(variances * excess)
    # The noise of large scales, which is the variance times the noise area, is kept.
    fall = float(np.nanmean(squares)) * excess
    noise_area = max(1.0, source.noise_area / area_ratio / fall)
    return Regridded(means, errors, noise_area, spread=moments / shares)


def _totals(owners: Indices, shape: tuple[int, ...], terms: Array) -> Array:
    return np.bincount(owners, terms, math.prod(shape)).astype(float).reshape(shape)
