"""Photometry from maps: one pixel, or the mean brightness in a circle.

A circle's covariance is the scatter of the same measure on blank sky, or failing that the one
that the maps' noise spectrum gives.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

import numpy as np
from astropy import units as u

from ..._geometry import columns_round_sky, is_angular, pixel_of, places, sky_steps, sliced_wcs
from ..._support import AnyArray, Array, Mask, Values, warn
from ...units import as_quantity, positive, value_in
from ..noise._covariance import PixelCovariance
from ..photometry._photometry import Photometry, with_caveat
from ._blank_apertures import Samples, blanks_on_image, blanks_on_sphere
from ._noise import checked_scatter, checked_where, fewest_samples
from ._planes import Planes, resolution_mismatch, warn_if_resolutions_differ

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

Centre: TypeAlias = "SkyCoord | tuple[float, float]"

MAX_RADIUS_PIXELS = 500
MAX_SPECTRUM_VALUES = 1 << 24
# Blank apertures are sought this many outer radii around the source, within these pixels.
_SEARCH_RADII, _SEARCH_PIXELS = 30, (100, 1500)
# A band with less than this share of the aperture is masked. Below the second, it warns.
_LEAST_SHARE, _FULL_SHARE = 0.5, 0.9


@dataclass(frozen=True)
class Radii:
    """The circle and the annulus, in radians or in pixels."""

    circle: float
    annulus: tuple[float, float] | None
    in_pixels: bool

    @classmethod
    def of(cls, radius: u.Quantity, background: u.Quantity | None) -> Self:
        """Check the caller's radii."""
        given = as_quantity(radius)
        unit = u.pix if given is not None and given.unit.is_equivalent(u.pix) else u.rad
        circle = positive("radius", radius, unit)
        if background is None:
            return cls(circle, None, unit == u.pix)
        ring = value_in("background", background, unit)
        if ring.shape != (2,) or not circle * (1 - 1e-9) <= ring[0] < ring[1] < math.inf:
            raise ValueError(
                f"background must be an annulus's inner and outer radius, outside radius = "
                f"{radius}; got {background}."
            )
        return cls(circle, (ring[0], ring[1]), unit == u.pix)

    @property
    def outer(self) -> float:
        """The radius beyond which no pixel counts."""
        return self.annulus[1] if self.annulus else self.circle

    def regions(self, distance: Array) -> list[Mask]:
        """Return the pixels of the circle, and those of the annulus if there is one."""
        inside = distance <= self.circle
        if self.annulus is None:
            return [inside]
        return [inside, ~inside & (distance > self.annulus[0]) & (distance <= self.annulus[1])]


def pixel_photometry(pixel: Planes) -> Photometry:
    """Return the one pixel that an index has left."""
    if not pixel.has_noise:
        raise ValueError(
            "The maps have no errors, which Photometry needs. Pass errors= or call "
            "with_noise(); the values alone are in maps.values."
        )
    blank = np.isnan(pixel.values)
    if blank.all():
        raise ValueError("That pixel is masked in every band.")
    errors, covariance, model = pixel.errors, pixel.covariance, pixel.noise_model
    if model is not None and model.depth is not None:
        errors, covariance = None, model.covariance_at(np.where(blank, 1, model.depth))
    data = Photometry(
        pixel.bands,
        pixel.values,
        errors,
        covariance=covariance,
        unit=list(map(str, pixel.units)),
        mask=blank,
        calibration=pixel.calibration,
    )
    return with_caveat(data, resolution_mismatch(pixel))


def aperture_photometry(
    planes: Planes,
    center: Centre,
    radius: u.Quantity,
    background: u.Quantity | None,
    where: AnyArray | None,
) -> Photometry:
    """Return the mean in the circle, less that in the annulus, in each band."""
    radii, blank_sky = Radii.of(radius, background), checked_where(where, planes.shape)
    measure = _on_image if planes.healpix is None else _on_sphere
    used, means, blanks, from_spectrum = measure(planes, center, radii, blank_sky)
    needed = fewest_samples(len(means))
    if blanks.independent >= needed:
        scatter = checked_scatter(blanks.covariance(), "blank apertures")
    elif from_spectrum is not None:
        scatter = from_spectrum()
    else:
        raise ValueError(
            f"There are too few blank apertures to measure the noise: the map holds "
            f"{blanks.independent:.0f} independent ones of this shape, and {needed} are "
            "needed. Use a larger map or a smaller radius or background, or give the maps a "
            "noise spectrum with with_noise(spectrum=)."
        )
    values, covariance = np.full(len(used), np.nan), np.eye(len(used))
    values[used] = means
    covariance[np.ix_(used, used)] = scatter
    warn_if_resolutions_differ(planes)
    units = list(map(str, planes.units))
    return Photometry(
        planes.bands,
        values,
        covariance=covariance,
        unit=units,
        mask=~used,
        calibration=planes.calibration,
    )


class _Measure(NamedTuple):
    """The bands that cover an aperture, their means, and two ways to their covariance."""

    used: Mask
    means: Array
    blanks: Samples
    from_spectrum: Callable[[], Array] | None = None


def _on_image(planes: Planes, center: Centre, radii: Radii, blank_sky: Mask) -> _Measure:
    if len(planes.shape) != 2:
        raise ValueError(f"aperture needs images or HEALPix maps, not shape {planes.shape}.")
    middle = pixel_of(center, planes.wcs)
    if not all(-0.5 <= at <= n - 0.5 for at, n in zip(middle, planes.shape, strict=True)):
        raise ValueError(
            f"center is off the map, at row {middle[0]:.1f}, column {middle[1]:.1f}."
        )
    reach = radii.outer * _pixels_per_unit(planes, middle, radii)
    if not reach.max() <= MAX_RADIUS_PIXELS:
        raise ValueError(
            f"The aperture's radius is {reach.max():.3g} pixels, and the limit is "
            f"{MAX_RADIUS_PIXELS}. Check its unit, or read the maps with a larger pixel_size=."
        )
    nearest = np.rint(middle).astype(int).clip(0, np.array(planes.shape) - 1)
    half = np.ceil(1.1 * reach).astype(int) + 1
    rows, columns = np.meshgrid(
        *map(np.arange, nearest - half, nearest + half + 1), indexing="ij"
    )
    distance, areas = _distances(planes, middle, rows, columns, radii)

    search = np.clip(_SEARCH_RADII * half, *_SEARCH_PIXELS)
    near, allowed, corner = _surroundings(planes, blank_sky, nearest, search)
    # Padding puts the whole stencil on the array. What lies off the map is blank.
    padding = [(0, 0), *zip(half, half, strict=True)]
    values = np.pad(near.values.astype(float), padding, constant_values=np.nan)
    under = values[:, *map(slice, corner, corner + 2 * half + 1)]

    used, weights = _weights(under, radii.regions(distance), areas)
    errors = None
    if near.has_error_maps:
        errors = np.pad(near.errors[used].astype(float), padding, constant_values=np.nan)
    allowed = np.pad(allowed, padding[1:])
    area = max(np.array(planes.noise_areas)[used])
    blanks = blanks_on_image(values[used], errors, allowed, weights, corner + half, area)
    from_spectrum = None
    if near.noise_model is not None and is_angular(near.wcs):
        from_spectrum = partial(_spectrum_covariance, near, used, corner - half, weights)
    return _Measure(used, np.nansum(under[used] * weights, axis=(1, 2)), blanks, from_spectrum)


def _surroundings(
    planes: Planes, blank_sky: Mask, pixel: Array, reach: Array
) -> tuple[Planes, Mask, Array]:
    """Return the maps and the blank sky about a pixel, and that pixel's place in them."""
    start, stop = (pixel - reach).clip(0), pixel + reach + 1
    window = tuple(map(slice, start, stop))
    period = columns_round_sky(planes.wcs, planes.shape)
    if not period or reach[1] <= pixel[1] < planes.shape[1] - reach[1]:
        return planes.take(window).computed(), blank_sky[window], pixel - start
    # The columns go on across the seam, at most once round the sky.
    side = min(reach[1], (period - 1) // 2)
    columns = range(pixel[1] - side, pixel[1] + side + 1)
    strip, across = planes.take(window[:1]), (slice(None), np.array(columns) % period)
    wcs = sliced_wcs(strip.wcs, [range(strip.shape[0]), columns])
    near = replace(strip.take(across), wcs=wcs).computed()
    return near, blank_sky[window[0]][across], np.array([pixel[0] - start[0], side])


def _spectrum_covariance(planes: Planes, used: Mask, first: Array, weights: Array) -> Array:
    """Return the covariance of the sums under a stencil that starts at pixel ``first``."""
    start, stop = first.clip(0), np.minimum(first + weights.shape, planes.shape)
    part = planes.of_bands(np.flatnonzero(used).tolist()).take(tuple(map(slice, start, stop)))
    weights, count = weights[*map(slice, start - first, stop - first)], len(part.bands)
    if count**2 * weights.size > MAX_SPECTRUM_VALUES:
        raise ValueError(
            f"The map is too small for blank apertures, and the aperture too large for errors "
            f"from the spectrum: its box of {weights.size} pixels times the bands squared "
            f"passes {MAX_SPECTRUM_VALUES}. Read the maps with a larger pixel_size=."
        )
    assert part.noise_model is not None
    covariance = PixelCovariance(part, part.noise_model)
    stencils = (np.multiply.outer(band, weights)[None] for band in np.eye(count))
    return np.array([np.tensordot(covariance.times(one)[0], weights) for one in stencils])


def _pixels_per_unit(planes: Planes, middle: Array, radii: Radii) -> Array:
    """Return the rows and the columns that a circle of radius 1 reaches."""
    if radii.in_pixels:
        return np.ones(2)
    if not is_angular(planes.wcs):
        raise u.UnitsError(
            "radius is an angle, but the maps have no WCS in angles. Pass a celestial wcs=, "
            "or give radius in u.pix."
        )
    return np.linalg.norm(np.linalg.inv(sky_steps(planes.wcs, *middle)), axis=1)


def _distances(
    planes: Planes, middle: Array, rows: Values, columns: Values, radii: Radii
) -> tuple[Array, Values]:
    """Return the pixels' distances from the centre, and their relative areas."""
    if radii.in_pixels:
        return np.hypot(rows - middle[0], columns - middle[1]), 1.0
    here = places(planes.wcs, np.stack([columns, rows], axis=-1))
    chord = np.linalg.norm(here - places(planes.wcs, middle[::-1]), axis=-1)
    areas = np.abs(np.linalg.det(np.nan_to_num(sky_steps(planes.wcs, rows, columns))))
    # Past a projection's rim or seam a pixel has no place, but the circle still lacks it.
    offsets = np.stack([rows, columns], axis=-1) - middle
    flat = np.linalg.norm(offsets @ sky_steps(planes.wcs, *middle).T, axis=-1)
    return np.where(np.isnan(chord), flat, 2 * np.arcsin(np.minimum(chord / 2, 1))), areas


def _on_sphere(planes: Planes, center: Centre, radii: Radii, blank_sky: Mask) -> _Measure:
    assert planes.healpix is not None
    if radii.in_pixels or not hasattr(center, "transform_to"):
        raise ValueError("On HEALPix maps, center must be a SkyCoord and radius an angle.")
    if radii.outer > MAX_RADIUS_PIXELS / 5 * planes.healpix.pixel_area**0.5:
        raise ValueError(
            f"The limit on a HEALPix aperture's radius is {MAX_RADIUS_PIXELS // 5} pixels. "
            "Check its unit, or read a cut-out with center=, size= and a larger pixel_size=."
        )
    middle = planes.healpix.direction_of(center)
    pixels, distance = planes.healpix.disc(middle, radii.outer)
    under = np.asarray(planes.values[:, pixels], dtype=float)
    used, weights = _weights(under, radii.regions(distance), 1.0)
    blanks = blanks_on_sphere(planes, used, blank_sky, middle, radii.outer, radii.regions)
    return _Measure(used, np.nansum(under[used] * weights, axis=1), blanks)


def _weights(values: Array, regions: list[Mask], areas: Values) -> tuple[Mask, Array]:
    """Return the bands that cover the aperture, and the weights of the pixels they share."""
    if not all(region.any() for region in regions):
        raise ValueError("The circle or the annulus holds no pixel's centre. Widen it.")
    present = ~np.isnan(values)
    used = np.min([present[:, r].mean(axis=1) for r in regions], axis=0) >= _LEAST_SHARE
    shared = present[used].all(axis=0)
    share = min(shared[region].mean() for region in regions)
    if not used.any() or share < _LEAST_SHARE:
        raise ValueError(
            "More than half of the circle or the annulus is masked or off the map. Move "
            "center, or make radius or background smaller."
        )
    if share < _FULL_SHARE:
        warn(
            f"{1 - share:.0%} of the circle or the annulus is masked or off the map. The "
            "means are of the rest, in every band."
        )
    parts = [(region & shared) * areas for region in regions]
    means = [part / part.sum() for part in parts]
    return used, means[0] - sum(means[1:])
