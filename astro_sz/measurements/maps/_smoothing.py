"""Bringing maps to one beam, and their noise with them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from astropy import units as u

from ..._geometry import MAX_PADDED_FWHM_PIXELS, Smoother, check_width, is_angular
from ..._support import AnyArray, Array, chunk_like, is_lazy
from ...bands import SAME_BEAM, beam_shape, channel_of, with_beams
from ...units import beam_solid_angle
from ._correlation import smoothed_covariance
from ._noise import with_measured_noise
from ._planes import Planes

# A band whose beam's variance is within this share of the target is left as it is.
_NO_CHANGE = 1e-4
# One covariance serves the pixels whose variance is within this factor of it.
_SHARED_VARIANCE = 1.2


def smoothed(planes: Planes, fwhm: u.Quantity | None) -> Planes:
    """Return the maps as a round Gaussian beam sees them."""
    if not is_angular(planes.wcs):
        raise ValueError(
            "smooth needs images whose WCS is in angles. Pass a celestial wcs=. For HEALPix "
            "maps, read a cut-out with center= and size=."
        )
    beam = _target(planes, fwhm)
    solid_angle = beam_solid_angle(beam)
    smoothers = [_smoother(planes, own.covariance, solid_angle) for own in planes.beams if own]
    # A flux density per beam grows with the beam.
    growth = [
        solid_angle / channel_of(band).solid_angle if unit.kind == "beam" else 1.0
        for band, unit in zip(planes.bands, planes.units, strict=True)
    ]
    result = replace(
        _with_smoothers(planes, smoothers).scaled(np.array(growth)),
        bands=with_beams(planes.bands, [beam_shape(beam)] * len(smoothers)),
    )
    measured = planes.noise_pixels
    return result if measured is None else with_measured_noise(result, measured)


def _target(planes: Planes, fwhm: u.Quantity | None) -> u.Quantity:
    for band in planes.bands:
        if band.beam is None:
            raise ValueError(
                f"The beam at {band.nominal:.4g} is unknown. Pass beam= when you make or "
                "read the maps."
            )
    widest = (max(b.fwhm * b.ratio**0.5 for b in planes.beams if b) * u.rad).to(u.arcmin)
    if fwhm is None:
        return widest
    if beam_solid_angle(fwhm) < (1 - SAME_BEAM / 5) * beam_solid_angle(widest):
        raise ValueError(
            f"fwhm = {fwhm} is narrower than the widest beam, {widest:.4g}. It is the beam "
            "of the result, and smoothing cannot sharpen a map."
        )
    return fwhm


def _smoother(planes: Planes, beam: Array, solid_angle: float) -> Smoother | None:
    variance = solid_angle / (2 * np.pi)
    lacking, axes = np.linalg.eigh(variance * np.eye(2) - beam)
    if lacking.max() <= _NO_CHANGE * variance:
        return None
    smoother = Smoother.on_sky(planes.wcs, planes.shape, axes * lacking.clip(0) @ axes.T)
    check_width(smoother.covariance, MAX_PADDED_FWHM_PIXELS)
    return smoother


def _with_smoothers(planes: Planes, smoothers: list[Smoother | None]) -> Planes:
    values, areas = [], []
    errors: list[AnyArray] = []
    for index, (smoother, area) in enumerate(zip(smoothers, planes.noise_areas, strict=True)):
        plane = planes.values[index]
        error = None if planes.errors is None else planes.errors[index]
        fall = smoothed_covariance(smoother, smoother, area)
        if smoother is not None:
            if error is not None:
                excess = fall / smoothed_covariance(smoother, smoother, 1)
                propagate = partial(_error_of_mean, excess=excess)
                error = _over_plane(propagate, smoother, plane * 0 + error)
            function = _mean if planes.covariance is None else _mean_of_equal_noise
            plane = _over_plane(function, smoother, plane)
        values.append(plane)
        errors.append(error if error is None or np.ndim(error) else plane * 0 + error)
        # Smoothing keeps the noise of large scales: the variance times the noise area.
        areas.append(area / fall)
    if not any(smoothers):
        return planes
    return replace(
        planes,
        values=np.stack(values),
        errors=None if planes.errors is None else np.stack(errors),
        covariance=_covariance(planes, smoothers),
        noise_areas=tuple(areas),
    )


def _covariance(planes: Planes, smoothers: list[Smoother | None]) -> Array | None:
    if planes.covariance is None or planes.noise_pixels is not None:
        return planes.covariance
    for smoother in filter(None, smoothers):
        falls = [kernel.squared().total for kernel in smoother.kernels]
        if max(falls) > _SHARED_VARIANCE**2 * min(falls):
            raise ValueError(
                "The pixels' sizes vary so much that one covariance cannot hold for the "
                "smoothed map. Give errors= in its place, or smooth a smaller part."
            )
    matrix, areas = planes.covariance.copy(), planes.noise_areas
    for i, j in zip(*np.nonzero(np.triu(matrix)), strict=True):
        matrix[i, j] *= smoothed_covariance(
            smoothers[i], smoothers[j], (areas[i] + areas[j]) / 2
        )
        matrix[j, i] = matrix[i, j]
    return matrix


def _over_plane(
    function: Callable[[Array, Smoother, tuple[int, ...]], Array],
    smoother: Smoother,
    plane: AnyArray,
) -> AnyArray:
    """Apply a function to a whole map, or lazily to each chunk and its surroundings."""
    if not is_lazy(plane):
        return function(plane, smoother, (0, 0))
    import dask.array as da

    flat_index = da.arange(plane.shape[0], chunks=plane.chunks[:1])[:, None] * plane.shape[1]
    flat_index = flat_index + da.arange(plane.shape[1], chunks=plane.chunks[1:])

    def on_chunk(chunk: Array, index: Array, width: int = plane.shape[1]) -> Array:
        return function(chunk, smoother, divmod(int(index[0, 0]), width))

    depth = tuple(map(min, smoother.reach, plane.shape))
    result = da.map_overlap(
        on_chunk, plane, flat_index, depth=depth, boundary="none", meta=chunk_like(2)
    )
    return result.rechunk(plane.chunks)


def _sums(plane: Array, smoother: Smoother, origin: tuple[int, ...]) -> Array:
    """Smooth the pixels that are not blank, and leave the others blank."""
    blank = np.isnan(plane)
    sums = smoother.apply(np.where(blank, 0.0, plane), "constant", origin)
    sums[blank] = np.nan
    return sums


def _mean(plane: Array, smoother: Smoother, origin: tuple[int, ...]) -> Array:
    """Return the beam's mean over the pixels that there are."""
    return _sums(plane, smoother, origin) / _sums(plane * 0 + 1, smoother, origin)


def _error_of_mean(
    errors: Array, smoother: Smoother, origin: tuple[int, ...], excess: float
) -> Array:
    """Return the error of `_mean`. Correlated noise has ``excess`` times the variance."""
    errors = errors.astype(float)
    weights = _sums(errors * 0 + 1, smoother, origin)
    result = np.sqrt(excess * _sums(errors**2, smoother.squared(), origin)) / weights
    if excess > 1:  # beside an edge, that could pass the error of wholly correlated noise
        result = np.minimum(result, _sums(errors, smoother, origin) / weights)
    return result


def _mean_of_equal_noise(plane: Array, smoother: Smoother, origin: tuple[int, ...]) -> Array:
    """Return `_mean`, blank where so few pixels enter that the shared noise does not hold."""
    variance = _error_of_mean(plane * 0 + 1, smoother, origin, 1) ** 2
    usual = smoother.squared().apply(np.ones(plane.shape), "nearest", origin)
    return np.where(
        variance <= _SHARED_VARIANCE * usual, _mean(plane, smoother, origin), np.nan
    )
