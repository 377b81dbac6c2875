"""Fitting every pixel of a stack of maps, a block of pixels at a time."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from astropy.modeling import Model

from ..._support import (
    AnyArray,
    Array,
    Mask,
    Values,
    blocks,
    chunk_like,
    is_lazy,
    wants_progress,
    warn,
    with_progress,
)
from ...bands import SkyInBands, channels_of
from ...measurements import BandMaps, Planes, planes_of, warn_if_resolutions_differ
from ...models import SkyFunction
from .._maximum import Estimate, estimate_at, maximum
from .._parameters import Parameters, Priors
from .._solver import Pixels, SolverOptions
from ._fitted_maps import FitArrays, FittedMaps, Flag, check_size, failure_bits
from ._likelihood import DirectSolution, PixelLikelihood, ReadingsOf, Whitening
from ._map_fit import MapFit, map_fit_of

_MAX_STEPS = 300
# The working set is this many pixels, or fewer if each needs many values.
_MOST_PIXELS = 4096
_VALUES_IN_WORKING_SET = 1 << 19
_SETS_PER_BLOCK = 16


def fit_maps(
    sky: Model, maps: BandMaps, priors: Priors | None = None, *, progress: bool | None = None
) -> MapFit:
    """Fit a sky to every pixel, as `Posterior.maximize` would to each alone.

    Parameters
    ----------
    sky : `~astropy.modeling.Model`
        As for `Posterior`. A fixed parameter or a first guess may be a map.
    maps : `BandMaps`
        With errors or a covariance. A pixel may lack some bands. Dask arrays stay lazy.
    priors : dict, optional
        As for `Posterior`. A distribution's arguments may be maps.
    progress : bool, optional
        Show a progress bar. By default only on a terminal. For dask arrays use dask's own.

    Returns
    -------
    `MapFit`
        ``fit["kT"]`` and ``fit.stds["kT"]`` are maps. Check ``fit.flags`` first.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import BandMaps, ThermalSZ, fit_maps
    >>> nu = [90, 150, 280, 350] * u.GHz
    >>> cube = ThermalSZ(2e-4, [[4, 8], [12, 16]] * u.keV)(nu[:, None, None])
    >>> fit = fit_maps(ThermalSZ(), BandMaps(nu, cube, 1 * u.kJy / u.sr))
    >>> fit["kT"].round(2)
    <Quantity [[ 4.,  8.],
               [12., 16.]] keV>
    """
    if not isinstance(maps, BandMaps):
        raise TypeError(f"maps must be a BandMaps, not {type(maps).__name__}.")
    function = SkyFunction(sky)
    planes, parameters = planes_of(maps), Parameters(sky, function, priors)
    if not planes.has_noise:
        raise ValueError(
            "The maps have no errors, which a fit needs. Pass errors= when you make or read "
            "them, or measure the noise with maps.with_noise()."
        )
    own_maps = _broadcast_maps(parameters, planes.shape)
    warn_if_resolutions_differ(planes)
    pixel = parameters.sample_pixel()
    in_bands = _checked_in_bands(function, pixel, planes)

    errors, correlation = None if planes.has_error_maps else planes.errors, None
    if planes.covariance is not None:
        errors = np.sqrt(np.diag(planes.covariance))
        correlation = planes.covariance / np.outer(errors, errors)
    elif (model := planes.noise_model) is not None:
        # The share of the sky in the noise, and with it the correlation, goes with the depth.
        correlation = replace(model, depth=None, measured_on=None).correlations
    if planes.calibration.any():
        warn(
            "The maps' calibration errors are common to all pixels, so the errors of fit_maps "
            "leave them out. Posterior allows for them, in a pixel, an aperture or a scene."
        )
    fitter = PixelFitter(pixel, in_bands, errors, correlation)
    error_maps = planes.errors if planes.has_error_maps else None
    n_quantities = len(parameters.names)
    if is_lazy(planes.values):
        fitted = _fit_lazily(fitter, planes.values, error_maps, own_maps, n_quantities)
    else:
        check_size(planes.shape, n_quantities, "Fit a part of the maps, or pass dask arrays.")
        fitted = fitter.fit(
            planes.values, error_maps, own_maps, progress=wants_progress(progress)
        )
    names, units, n_derived = parameters.names, parameters.units, len(parameters.derived)
    return map_fit_of(
        FittedMaps(names, units, n_derived, fitted, planes.wcs, planes.healpix, parameters)
    )


def _broadcast_maps(parameters: Parameters, shape: tuple[int, ...]) -> list[Array]:
    for name, value in zip(parameters.function.names, parameters.values, strict=False):
        if not np.ndim(value) and np.isnan(value):
            raise ValueError(f"{name} is NaN. Give it a number, or a map.")
    try:
        return [np.broadcast_to(array, shape) for array in parameters.maps()]
    except ValueError:
        shapes = ", ".join(map(str, dict.fromkeys(array.shape for array in parameters.maps())))
        raise ValueError(
            f"The sky's parameters and the priors hold arrays of shape {shapes}, and each "
            f"must broadcast to the maps' shape, {shape}."
        ) from None


def _checked_in_bands(sky: SkyFunction, pixel: Parameters, planes: Planes) -> SkyInBands:
    """Try the sky once, so that what is wrong with all pixels is an error and not a flag."""
    T_cmb = sky.cmb_temperature(None)
    values = [float(np.ravel(v)[0]) for v in pixel.complete(list(pixel.first_guess(1)))]
    in_bands = SkyInBands(sky, values, channels_of(planes.bands), planes.units, T_cmb)
    if not np.isnan(values).any():
        in_bands.observe(values)
        in_bands.check_resolved(values)
    return in_bands


def _fit_lazily(
    fitter: PixelFitter,
    values: AnyArray,
    errors: AnyArray | None,
    maps: Sequence[Array],
    n_quantities: int,
) -> FitArrays:
    import dask.array as da

    values = values.rechunk({0: -1})  # a fit needs all bands of its pixel
    errors = None if errors is None else errors.rechunk(values.chunks)
    chunked = [
        da.from_array(array[None], (1, *values.chunks[1:]), name=False) for array in maps
    ]
    # All results come in one stack, so that each chunk is fitted once.
    stack = da.map_blocks(
        _fit_chunk,
        fitter,
        values,
        errors,
        *chunked,
        chunks=(2 * n_quantities + 3, *values.chunks[1:]),
        meta=chunk_like(values.ndim),
        name=f"fit_maps-{uuid.uuid4().hex}",
    )
    flags, failed = (
        stack[-2].astype(np.uint8),
        stack[-1].astype(failure_bits(n_quantities).dtype),
    )
    return FitArrays(stack[:n_quantities], stack[n_quantities:-3], stack[-3], flags, failed)


def _fit_chunk(fitter: PixelFitter, values: Array, errors: Array | None, *maps: Array) -> Array:
    fitted = fitter.fit(values, errors, [array[0] for array in maps])
    return np.concatenate([fitted.values, fitted.stds, fitted[2:]])


class PixelFitter:
    """A sky and its bands, ready for any pixels. It holds any noise that they share."""

    def __init__(
        self,
        parameters: Parameters,
        in_bands: SkyInBands,
        errors: Array | None,
        correlation: Array | Callable[[Array], Array] | None,
    ) -> None:
        self._parameters, self._in_bands = parameters, in_bands
        self._errors, self._correlation = errors, correlation
        self._bits = failure_bits(len(parameters.names))
        with np.errstate(all="ignore"):
            quantities = parameters.quantities(parameters.duals(parameters.first_guess(1)))
        # For each quantity, the free parameters that it depends on.
        self._sources = [list(quantity.slopes) for quantity in quantities]
        per_pixel = in_bands.n_readings * (len(parameters.free) + 1)
        if correlation is not None:
            per_pixel = max(per_pixel, in_bands.n_readings**2)
        fitting = _VALUES_IN_WORKING_SET // max(per_pixel, in_bands.n_frequencies)
        self._options = SolverOptions(1e-7, _MAX_STEPS, int(np.clip(fitting, 2, _MOST_PIXELS)))

    def fit(
        self,
        values: Array,
        errors: Array | None,
        maps: Sequence[Array],
        *,
        progress: bool = False,
    ) -> FitArrays:
        """Fit every pixel. ``maps`` are `Parameters.maps`, in the shape of one band."""
        shape, n_quantities = values.shape[1:], len(self._parameters.names)
        stacks = np.empty((2, n_quantities, *shape))
        flags, failed = np.zeros(shape, np.uint8), np.zeros(shape, self._bits.dtype)
        result = FitArrays(stacks[0], stacks[1], np.empty(shape), flags, failed)
        readings = self._in_bands.for_pixels()
        direct = self._direct_solution(readings)
        pieces = list(blocks(shape, _SETS_PER_BLOCK * self._options.working_set))
        for index in with_progress(pieces, len(pieces), progress):
            data, into = _flat(values[:, *index]), _flat_part(result, index)
            pixels = (
                np.arange(data.shape[1]) if direct is None else direct.solve(data, *into[:3])
            )
            if pixels.size:
                noise = None if errors is None else _flat(errors[:, *index])
                parameters = self._parameters.with_maps([_flat_view(a, index) for a in maps])
                self._search(parameters, readings, data, noise, pixels, into)
        return result

    def _search(
        self,
        parameters: Parameters,
        readings: ReadingsOf,
        data: Array,
        errors: Array | None,
        pixels: Pixels,
        into: FitArrays,
    ) -> None:
        """Fit some pixels of a block by iteration."""
        present = np.isfinite(data)
        if errors is not None:
            present &= (errors > 0) & (errors < np.inf)
        has_enough = _has_enough(parameters, present)[pixels]
        lacking, pixels = pixels[~has_enough], pixels[has_enough]
        into.values[:, lacking] = into.stds[:, lacking] = into.chi2[lacking] = np.nan
        into.flags[lacking] = Flag.TOO_FEW_DATA
        into.failed[lacking] = np.bitwise_or.reduce(self._bits)
        if not pixels.size:
            return

        present = present.take(pixels, axis=1)
        noise = self._shared_errors() if errors is None else errors.take(pixels, axis=1)
        likelihood = PixelLikelihood(
            parameters.at(pixels),
            readings,
            np.where(present, data.take(pixels, axis=1), 0.0),
            Whitening.of(noise, self._correlation, present),
        )
        start = likelihood.parameters.first_guess(pixels.size)
        solution = maximum(likelihood, start, self._options)
        for (some,) in blocks(pixels.shape, self._options.working_set):
            part = likelihood.of_pixels(np.arange(*some.indices(pixels.size)))
            estimate = estimate_at(part, solution.of_pixels(some))
            places, is_blank = pixels[some], ~np.isfinite(estimate.chi2)
            estimate.values[:, is_blank] = estimate.errors.stds[:, is_blank] = np.nan
            into.values[:, places], into.stds[:, places] = estimate.values, estimate.errors.stds
            into.chi2[places] = estimate.chi2
            into.flags[places] = flags = (
                Flag.NOT_CONVERGED * (estimate.unsettled.any(axis=0) | is_blank)
                + Flag.ON_BOUND * estimate.on_bound.any(axis=0)
                + Flag.UNCONSTRAINED
                * (estimate.unconstrained.any(axis=0) | estimate.ran_away.any(axis=0))
            )
            if flags.any():
                into.failed[places] = self._failures(estimate, is_blank)

    def _failures(self, estimate: Estimate, is_blank: Mask) -> Values:
        """Return each pixel's bits of the quantities that its flags make worthless.

        Amplitudes and Compton y stay well measured when a temperature fails. Shapes and ratios
        do not: gas on the bound of 0 keV has a huge tau, and so no velocity, with no error.
        """
        parameters, n_free = self._parameters, len(self._parameters.free)
        has_failed = estimate.on_bound | estimate.unconstrained | is_blank
        has_failed[:n_free] |= estimate.unsettled | estimate.ran_away
        is_flagged, is_singular = has_failed.any(axis=0), np.isinf(estimate.errors.stds)
        for k, sources in enumerate(self._sources):
            if k < n_free and not parameters.function.is_linear([parameters.free[k]]):
                has_failed[k] = is_flagged
            elif len(sources) == 1:
                has_failed[k] |= has_failed[sources[0]]
            else:
                has_failed[k] |= is_singular[sources].any(axis=0)
        return np.bitwise_or.reduce(has_failed * self._bits[:, None])

    def _shared_errors(self) -> Array:
        assert self._errors is not None
        return self._errors[:, None]

    def _direct_solution(self, readings: ReadingsOf) -> DirectSolution | None:
        if self._errors is None:
            return None
        whole = np.ones((self._errors.size, 1), bool)
        whitening = Whitening.of(self._shared_errors(), self._correlation, whole)
        return DirectSolution.of(
            PixelLikelihood(self._parameters, readings, 0.0 * whole, whitening)
        )


def _flat_part(result: FitArrays, index: tuple[slice, ...]) -> FitArrays:
    """Return views of one block, which is contiguous: `blocks` keeps later axes whole."""
    values, stds = (stack[:, *index].reshape(len(stack), -1) for stack in result[:2])
    return FitArrays(values, stds, *(_flat_view(array, index) for array in result[2:]))


def _flat_view(array: Values, index: tuple[slice, ...]) -> Values:
    return array[*index, ...].reshape(-1)


def _flat(stack: Array) -> Array:
    return np.asarray(stack, dtype=float).reshape(len(stack), -1)


def _has_enough(parameters: Parameters, present: Mask) -> Mask:
    """Tell which pixels have a band, no masked input, and a band or prior a parameter."""
    n_priors = sum(not prior.is_flat for prior in parameters.priors.values())
    enough = np.count_nonzero(present, axis=0) >= max(len(parameters.free) - n_priors, 1)
    for array in parameters.maps():
        enough &= ~np.isnan(array)
    return enough
