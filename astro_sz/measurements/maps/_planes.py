"""Maps as plain arrays: what readers return, and what writers and fits take."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u

from ..._geometry import FWHM_PER_SIGMA, as_ranges, is_angular, middle_steps, sliced_wcs
from ..._support import AnyArray, Array, Mask, Values, in_memory, is_lazy, warn
from ...bands import (
    SAME_BEAM,
    Bandpass,
    BeamShape,
    Filter,
    channels_of,
    gaussian_window,
    unit_factors,
)
from ...units import INTENSITY, T_CMB, BandUnit
from ..noise._model import NoiseModel
from ._correlation import thinned_area
from ._healpix import Healpix

if TYPE_CHECKING:
    from astropy.wcs import WCS

# Planck's nine maps at full resolution fit.
MAX_VALUES = 1 << 29
# A beam narrower than about half a pixel is followed to this many radians per pixel.
_MOST_ALIASED = 6 * math.pi
# So many pixels measure a noise spectrum well.
_AMPLE_PIXELS = 64**2


@dataclass(frozen=True, eq=False)
class Planes:
    """Checked maps, each in the unit of its own band.

    ``values`` has the bands first, and NaN in blank pixels. It is a NumPy array of any
    floating type, which must not be written to, or a dask array. The noise is in
    ``errors`` (one a band, or one a value) or in ``covariance``, or is unknown. If there is
    a ``noise_model``, those follow from it.
    """

    bands: tuple[Bandpass, ...]
    units: tuple[BandUnit, ...]
    values: AnyArray
    errors: AnyArray  # or None
    covariance: Array | None
    wcs: WCS | None
    healpix: Healpix | None
    # What each band's map-making left of each scale, if it is known.
    filters: tuple[Filter | None, ...]
    # For each band, the Gaussian by which resampling blurred the sky, beyond the beam and
    # the present pixels: its covariance east and north, in rad^2.
    blurs: Array
    # The fractional error of each band's gain.
    calibration: Array
    # The sum of a pixel's noise correlations with all pixels: 1 if they are independent.
    noise_areas: tuple[float, ...]
    # The pixels in which the covariance was measured, if it was.
    noise_pixels: Mask | None = None
    # The share of the step between rows, and between columns, over which a pixel is a mean.
    # It is below 1 once a slice has skipped pixels.
    pixel_fill: tuple[float, ...] = (1.0, 1.0)
    noise_model: NoiseModel | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one band's map."""
        return tuple(self.values.shape[1:])

    @property
    def has_noise(self) -> bool:
        """Whether the noise is known, in any form."""
        return self.errors is not None or self.covariance is not None

    @property
    def has_error_maps(self) -> bool:
        """Whether each value has an error of its own."""
        return self.errors is not None and self.errors.ndim > 1

    @property
    def holds_own_spectrum(self) -> bool:
        """Whether the noise spectrum was measured on these maps, with any signal in them."""
        return self.noise_model is not None and self.noise_model.measured_on is not None

    def with_mock(self, values: Array) -> Self:
        """Return made-up maps with the blanks and the noise of these."""
        # The new values are not those on which any noise was measured.
        model = self.noise_model and replace(self.noise_model, measured_on=None)
        values = np.where(np.isnan(self.values), np.nan, values)
        return replace(self, values=values, noise_model=model, noise_pixels=None)

    @property
    def beams(self) -> list[BeamShape | None]:
        """Each band's beam, or None if it is unknown."""
        return [band.beam for band in channels_of(self.bands)]

    def known_beams(self) -> list[BeamShape]:
        """Return each band's beam, which must be known."""
        for band, beam in zip(self.bands, self.beams, strict=True):
            if beam is None:
                raise ValueError(
                    f"The beam at {band.nominal:.4g} is unknown. Pass beam= when you make or "
                    "read the maps."
                )
        return list(filter(None, self.beams))

    @cached_property
    def steps(self) -> Array:
        """The `sky_steps` in the middle of images whose WCS is in angles."""
        return middle_steps(self.wcs, self.shape)

    def band_limit(self) -> float:
        """Return the multipole beyond which no band sees the sky."""
        pixel = np.linalg.norm(self.steps, axis=0) * self.pixel_fill
        return min(
            max(beam.band_limit for beam in self.known_beams()), _MOST_ALIASED / pixel.min()
        )

    def response(
        self, band: int, east: Array, north: Array, steps: Array | None = None
    ) -> Values:
        """Return the share of the sky's modes that a band's pixels hold.

        It is the product of the beam, the filter, any blur and the pixel's own window.
        ``steps`` are the pixels' `sky_steps`, by default those in the middle.
        """
        sides = (self.steps if steps is None else steps) * self.pixel_fill / (2 * math.pi)
        down, across = (np.sinc(side[0] * east + side[1] * north) for side in sides.T)
        return self.optical_response(band, east, north) * down * across

    def optical_response(self, band: int, east: Array, north: Array) -> Values:
        """Return `response` without the pixel's own window."""
        result = self.known_beams()[band].window_at(east, north)
        if self.blurs[band].any():
            result *= gaussian_window(self.blurs[band], east, north)
        transfer = self.filters[band]
        return result if transfer is None else result * transfer.at(east, north)

    @property
    def common_unit(self) -> BandUnit:
        """The unit of all bands, or MJy/sr if they differ."""
        return self.units[0] if len(set(self.units)) == 1 else BandUnit.parse(INTENSITY)

    def scale(self, target: BandUnit, T_cmb: u.Quantity = T_CMB) -> Array:
        """Return the factor that takes each band to ``target``. With y it may be negative."""
        return unit_factors(self.bands, self.units, target, T_cmb)

    def scaled(self, scale: Array) -> Self:
        """Return the maps and their noise, times one factor for each band."""
        matrix = self.covariance
        return replace(
            self,
            values=times_bands(self.values, scale),
            errors=None if self.errors is None else times_bands(self.errors, abs(scale)),
            covariance=None if matrix is None else matrix * np.outer(scale, scale),
            noise_model=self.noise_model and self.noise_model.scaled(scale),
        )

    def of_bands(self, bands: list[int]) -> Self:
        """Return some of the bands."""
        if bands == list(range(len(self.bands))):
            return self
        return replace(
            self,
            bands=tuple(self.bands[b] for b in bands),
            units=tuple(self.units[b] for b in bands),
            values=self.values[bands],
            errors=None if self.errors is None else self.errors[bands],
            covariance=None
            if self.covariance is None
            else self.covariance[np.ix_(bands, bands)],
            filters=tuple(self.filters[b] for b in bands),
            blurs=self.blurs[bands],
            calibration=self.calibration[bands],
            noise_areas=tuple(self.noise_areas[b] for b in bands),
            noise_model=self.noise_model and self.noise_model.of_bands(bands),
        )

    def take(self, index: tuple[object, ...]) -> Self:
        """Return the pixels that an index picks from one band's map."""
        values = _pixels_of(self.values, index)
        if not values.size:
            raise IndexError(f"The index picks no pixel of maps of shape {self.shape}.")
        ranges = as_ranges(index, self.shape)
        steps = [abs(axis.step) for axis in ranges or ()]
        measured = self.noise_pixels
        return replace(
            self,
            values=values,
            errors=_pixels_of(self.errors, index) if self.has_error_maps else self.errors,
            wcs=sliced_wcs(self.wcs, ranges) if self.wcs and ranges else None,
            healpix=self.healpix if ranges == [range(n) for n in self.shape] else None,
            noise_areas=tuple(thinned_area(area, steps) for area in self.noise_areas),
            pixel_fill=tuple(
                np.divide(self.pixel_fill, steps if len(steps) == 2 else 1).tolist()
            ),
            noise_pixels=None if measured is None else _pixels_of(measured[None], index)[0],
            noise_model=self._noise_of_part(index, steps),
        )

    def _noise_of_part(
        self, index: tuple[object, ...], strides: list[int]
    ) -> NoiseModel | None:
        model = self.noise_model
        if model is None:
            return None
        if is_angular(self.wcs) and len(strides) == 2 and max(strides) > 1:
            model = model.thinned(self.steps, strides)
        measured = None
        if model.measured_on is not None:
            part = _pixels_of(model.measured_on[None], index)[0]
            # A fit measures the spectrum again without the signal, which needs enough pixels.
            # Beside a far larger map's spectrum, that would lose more than it gains.
            count, whole = part.sum(), model.measured_on.sum()
            if count >= min(whole / 2, max(whole / 8, _AMPLE_PIXELS)):
                measured = part
        return replace(
            model,
            depth=None if model.depth is None else _pixels_of(model.depth, index),
            measured_on=measured,
        )

    def computed(self, **options: object) -> Self:
        """Return the maps in memory. The options go to dask."""
        if not is_lazy(self.values):
            return self
        model = self.noise_model
        values, errors, depth = in_memory(
            self.values, self.errors, model and model.depth, **options
        )
        model = model and replace(model, depth=depth)
        return replace(self, values=values, errors=errors, noise_model=model)


def resolution_mismatch(planes: Planes) -> str:
    """Say so if the bands see different sky in a pixel. Unknown beams are not compared."""
    known = [beam for beam in planes.beams if beam is not None]
    if len(set(known)) > 1 and _beams_differ(known):
        arcmin = [math.degrees(beam.fwhm * beam.ratio**0.5) * 60 for beam in known]
        return (
            f"The bands' beams differ (FWHM {', '.join(f'{a:.3g}' for a in arcmin)} arcmin), "
            "so a pixel holds different sky in each. Bring them to one beam with "
            "maps.smooth() first."
        )
    if len(set(planes.filters)) > 1 and _filters_differ(planes.filters, known):
        return (
            "The bands' transfer functions differ, so a pixel holds different sky in each. "
            "Fit a scene to the maps, or use template_photometry: both allow for that."
        )
    return ""


def _beams_differ(beams: list[BeamShape]) -> bool:
    covariances = np.array([beam.covariance for beam in beams])
    # Sidelobes show in the solid angle, and not in the width.
    areas = np.array([beam.solid_angle for beam in beams])
    return any(np.ptp(x, axis=0).max() > 2 * SAME_BEAM * x.max() for x in (covariances, areas))


def _filters_differ(filters: tuple[Filter | None, ...], beams: list[BeamShape]) -> bool:
    """Compare the filters on the scales that the beams pass."""
    last = max(one.last_ell for one in filters if one is not None)
    last = min([last, *(2 * FWHM_PER_SIGMA / beam.fwhm for beam in beams)])
    ell, angle = np.geomspace(last / 1000, last, 100)[:, None], np.arange(8) * math.pi / 8
    east, north = ell * np.sin(angle), ell * np.cos(angle)
    first, *rest = (1.0 if one is None else one.at(east, north) for one in filters)
    return any(np.abs(other - first).max() > 2 * SAME_BEAM for other in rest)


def warn_if_resolutions_differ(planes: Planes) -> None:
    """Warn of a `resolution_mismatch`."""
    if problem := resolution_mismatch(planes):
        warn(problem)


def check_size(n_bands: int, shape: tuple[int, ...], remedy: str) -> None:
    """Refuse maps that are too large to read or write in one piece."""
    if n_bands * math.prod(shape) > MAX_VALUES:
        raise ValueError(
            f"{n_bands} maps of shape {shape} have {n_bands * math.prod(shape):.3g} values, "
            f"and the limit is {MAX_VALUES:.3g}. {remedy}"
        )


def times_bands(array: AnyArray, scale: Array) -> AnyArray:
    """Multiply each band by its factor. Factors of 1 make no copy."""
    if (scale == 1).all():
        return array
    return array * scale.reshape(-1, *[1] * (array.ndim - 1))


def _pixels_of(stack: AnyArray, index: tuple[AnyArray, ...]) -> AnyArray:
    shape = stack.shape[1:]
    # A stand-in without the bands gives errors that count the axes as the caller does.
    np.broadcast_to(False, shape)[index]
    if not any(map(np.ndim, index)):
        return stack[:, *index]
    # dask takes arrays of indices along one axis only.
    picked = [np.broadcast_to(axis, shape)[index] for axis in np.indices(shape, sparse=True)]
    flat = np.ravel_multi_index(picked, shape)
    return stack.reshape(len(stack), -1)[:, flat.ravel()].reshape(len(stack), *flat.shape)
