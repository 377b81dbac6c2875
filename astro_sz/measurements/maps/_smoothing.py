"""Bringing maps to one beam, and their noise with them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from astropy import units as u

from ..._geometry import (
    FWHM_PER_SIGMA,
    MAX_PADDED_FWHM_PIXELS,
    Smoother,
    check_width,
    columns_round_sky,
    is_angular,
)
from ..._support import AnyArray, Array
from ...bands import SAME_BEAM, BeamShape, beam_shape, gaussian_window, with_beams
from ..noise._model import NoiseModel, nyquist, pixel_multipoles, ring_products, ring_vectors
from ..noise._on_maps import with_model
from ._correlation import smoothed_covariance
from ._local_means import (
    SHARED_VARIANCE,
    depth_of_mean,
    error_of_mean,
    local_mean,
    mean_of_equal_noise,
    over_plane,
)
from ._noise import with_measured_noise
from ._planes import Planes

# A band whose beam's variance is within this share of the target is left as it is.
_NO_CHANGE = 1e-4
# A measured beam is divided out by at most this factor, and only where its window is above
# the second. Beyond that the result's beam is a Gaussian to within their product.
_MOST_GAIN, _LEAST_WINDOW = 2, 5e-4


def smoothed(planes: Planes, fwhm: u.Quantity | None) -> Planes:
    """Return the maps as a round Gaussian beam sees them."""
    if not is_angular(planes.wcs):
        raise ValueError(
            "smooth needs images whose WCS is in angles. Pass a celestial wcs=. For HEALPix "
            "maps, read a cut-out with center= and size=."
        )
    beams = planes.known_beams()
    narrowest = np.array([_narrowest(beam, planes.steps) for beam in beams])
    target = _target(fwhm, beams, narrowest)
    blur = _blur_beyond(target, narrowest, planes.blurs)
    wanted = target.covariance + blur - planes.blurs
    smoothers = list(map(partial(_smoother, planes), beams, wanted))
    if period := columns_round_sky(planes.wcs, planes.shape):
        smoothers = [one and replace(one, period=period) for one in smoothers]

    model = planes.noise_model
    plain = planes if model is None else replace(planes, errors=None, covariance=None)
    result = replace(
        _with_smoothers(plain, smoothers),
        bands=with_beams(planes.bands, [target] * len(beams)),
        blurs=np.tile(blur, (len(beams), 1, 1)),
    )
    if model is not None:
        result = with_model(result, _smoothed_model(planes, model, smoothers))
    # A flux density per beam grows with the beam.
    growth = [
        target.solid_angle / beam.solid_angle if unit.kind == "beam" else 1.0
        for beam, unit in zip(beams, planes.units, strict=True)
    ]
    result = result.scaled(np.array(growth))
    measured = planes.noise_pixels
    return result if measured is None else with_measured_noise(result, measured)


def _blur_beyond(target: BeamShape, narrowest: Array, blurs: Array) -> Array:
    """Return the blur that all bands are left with.

    Resampling has done some of the smoothing, and the kernels do only the rest. If it has taken
    one band beyond the target, the others follow, so that all see the same sky.
    """
    excess = np.linalg.eigvalsh(narrowest + blurs).max() - target.covariance[0, 0]
    return max(min(excess, np.linalg.eigvalsh(blurs).max()), 0) * np.eye(2)


def _narrowest(beam: BeamShape, steps: Array) -> Array:
    """Return the covariance of the narrowest Gaussian to which a beam can be brought."""
    if beam.measured is None:
        return beam.covariance
    ell = pixel_multipoles(steps)[1:]
    needed = -2 * np.log(_MOST_GAIN * beam.window(ell).clip(_LEAST_WINDOW)) / ell**2
    return max(needed.max(), beam.covariance[0, 0]) * np.eye(2)


def _target(fwhm: u.Quantity | None, beams: list[BeamShape], narrowest: Array) -> BeamShape:
    """Return the beam that the caller asks for, if every band can be brought to it."""

    def widest(covariances: Array) -> BeamShape:
        sigma = np.sqrt(np.linalg.eigvalsh(covariances).max())
        return beam_shape((FWHM_PER_SIGMA * sigma * u.rad).to(u.arcmin))

    least, own = widest(narrowest), widest(np.array([beam.covariance for beam in beams]))
    target = least if fwhm is None else beam_shape(fwhm)
    if target.ratio != 1 or target.measured is not None:
        raise ValueError("fwhm must be that of a round Gaussian beam.")
    if target.fwhm < (1 - SAME_BEAM / 10) * own.fwhm:
        raise ValueError(
            f"fwhm = {fwhm} is narrower than the widest beam, {own.quantity:.4g}. It is the "
            "beam of the result, and smoothing cannot sharpen a map."
        )
    if target.fwhm < (1 - SAME_BEAM / 10) * least.fwhm:
        raise ValueError(
            f"A Gaussian of fwhm = {fwhm} passes scales that a measured beam has all but lost, "
            f"so it would amplify their noise over {_MOST_GAIN} times. The narrowest that does "
            f"not is {least.quantity:.4g}."
        )
    return target


def _smoother(planes: Planes, beam: BeamShape, wanted: Array) -> Smoother | None:
    """Return what takes a beam to the Gaussian of the ``wanted`` covariance."""
    if beam.measured is not None:
        to_pixels = np.linalg.inv(planes.steps)
        check_width(to_pixels @ wanted @ to_pixels.T, MAX_PADDED_FWHM_PIXELS)
        # Where a table ends abruptly, a step in the ratio would ring all over the map.
        at_end = beam.window(np.array([beam.band_limit]))[0]

        def ratio(east: Array, north: Array) -> Array:
            own = beam.window_at(east, north).clip(max(_LEAST_WINDOW, at_end))
            return gaussian_window(wanted, east, north) / own

        return Smoother.of_window(planes.wcs, planes.shape, ratio)
    lacking, axes = np.linalg.eigh(wanted - beam.covariance)
    if lacking.max() <= _NO_CHANGE * wanted[0, 0]:
        return None
    smoother = Smoother.on_sky(planes.wcs, planes.shape, axes * lacking.clip(0) @ axes.T)
    check_width(smoother.covariance, MAX_PADDED_FWHM_PIXELS)
    return smoother


def _smoothed_model(
    planes: Planes, model: NoiseModel, smoothers: list[Smoother | None]
) -> NoiseModel:
    """Return the instrument's spectrum and pattern of depth after smoothing."""
    if not any(smoothers):
        return model
    steps = planes.steps

    def power_at(ell: Array) -> Array:
        phases = np.einsum("ea,eld->ald", steps, ring_vectors(ell))
        ones = np.ones(phases.shape[1:])
        windows = np.array([one.middle.window(*phases) if one else ones for one in smoothers])
        return model.at(ell) * ring_products(windows, ell, steps)

    result, depths = model.with_power(steps, power_at), []
    for band, smoother in enumerate(smoothers):
        depth = planes.values[band] * 0 + (1.0 if model.depth is None else model.depth[band])
        if smoother is not None:
            # Beside an edge the kernel is lopsided, and lets in the scales of its own width.
            # So the error grows there only as far as the noise is white on those scales.
            width = np.sqrt(np.trace(steps @ smoother.covariance @ steps.T) / 2)
            power = model.at(np.minimum([1.3 / width], nyquist(steps).min()))[band, band, 0]
            white = power / abs(np.linalg.det(steps)) * smoother.middle.squared().total
            share = min(white / (result.instrument_covariance[band, band] or 1.0), 1.0)
            depth = over_plane(partial(depth_of_mean, white_share=share), smoother, depth)
        depths.append(depth)
    return replace(result, depth=np.stack(depths))


def _with_smoothers(planes: Planes, smoothers: list[Smoother | None]) -> Planes:
    """Return the smoothed values, with the errors of noise that has no spectrum."""
    if not any(smoothers):
        return planes
    values, areas = [], []
    errors: list[AnyArray] = []
    for index, (smoother, area) in enumerate(zip(smoothers, planes.noise_areas, strict=True)):
        plane = planes.values[index]
        error = None if planes.errors is None else planes.errors[index]
        fall = smoothed_covariance(smoother, smoother, area)
        if smoother is not None:
            if error is not None:
                excess = fall / smoothed_covariance(smoother, smoother, 1)
                propagate = partial(error_of_mean, excess=excess)
                error = over_plane(propagate, smoother, plane * 0 + error)
            function = local_mean if planes.covariance is None else mean_of_equal_noise
            plane = over_plane(function, smoother, plane)
        values.append(plane)
        errors.append(error if error is None or np.ndim(error) else plane * 0 + error)
        # Smoothing keeps the noise of large scales: the variance times the noise area.
        areas.append(area / fall)
    return replace(
        planes,
        values=np.stack(values),
        errors=None if planes.errors is None else np.stack(errors),
        covariance=_covariance(planes, smoothers),
        noise_areas=tuple(areas),
    )


def _covariance(planes: Planes, smoothers: list[Smoother | None]) -> Array | None:
    """Return the smoothed maps' one covariance. A measured one is measured again later."""
    if planes.covariance is None or planes.noise_pixels is not None:
        return planes.covariance
    for smoother in filter(None, smoothers):
        falls = [kernel.squared().total for kernel in smoother.kernels]
        if max(falls) > SHARED_VARIANCE**2 * min(falls):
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
