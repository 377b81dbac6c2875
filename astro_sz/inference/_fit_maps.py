"""Fitting every pixel of a stack of maps."""

from __future__ import annotations

import math
import uuid
from collections.abc import Sequence

import numpy as np
from astropy.modeling import Model

from .._support import AnyArray, Array, chunk_like, is_lazy, wants_progress
from ..bands import SkyInBands, channels_of
from ..measurements import BandMaps, Planes, planes_of, warn_if_beams_differ
from ._map_fit import MapFit
from ._parameters import Parameters, Priors
from ._pixel_fits import Fitted, PixelFits

_MAX_RESULT_BYTES = 16 << 30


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
    MapFit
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
    planes, parameters = planes_of(maps), Parameters(sky, priors)
    if planes.errors is None and planes.covariance is None:
        raise ValueError(
            "The maps have no errors, which a fit needs. Pass errors= when you make or read "
            "them, or measure the noise with maps.with_noise()."
        )
    own_maps = _broadcast_maps(parameters, planes.shape)
    warn_if_beams_differ(planes)
    pixel = parameters.sample_pixel()
    reading = _checked_reading(pixel, planes)

    errors, correlation = None if planes.has_error_maps else planes.errors, None
    if planes.covariance is not None:
        errors = np.sqrt(np.diag(planes.covariance))
        correlation = planes.covariance / np.outer(errors, errors)
    fits = PixelFits(pixel, reading, errors, correlation)
    error_maps = planes.errors if planes.has_error_maps else None
    n_quantities = len(parameters.names)
    if is_lazy(planes.values):
        fitted = _fit_lazily(fits, planes.values, error_maps, own_maps, n_quantities)
    else:
        _check_size(planes.shape, n_quantities)
        fitted = fits.fit(
            planes.values, error_maps, own_maps, progress=wants_progress(progress)
        )
    return MapFit(parameters, fitted, planes.wcs, planes.healpix)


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


def _checked_reading(pixel: Parameters, planes: Planes) -> SkyInBands:
    """Try the sky once, so that what is wrong with all pixels is an error and not a flag."""
    sky, T_cmb = pixel.function, pixel.function.cmb_temperature(None)
    values = [float(np.ravel(v)[0]) for v in pixel.complete(list(pixel.first_guess(1)))]
    reading = SkyInBands(sky, values, channels_of(planes.bands), planes.units, T_cmb)
    if not np.isnan(values).any():
        reading.observe(values)
        reading.check_resolved(values)
    return reading


def _check_size(shape: tuple[int, ...], n_quantities: int) -> None:
    n_bytes = math.prod(shape) * 8 * (2 * n_quantities + 1)
    if n_bytes > _MAX_RESULT_BYTES:
        raise ValueError(
            f"The result would take {n_bytes / 2**30:.3g} GiB, and the limit is "
            f"{_MAX_RESULT_BYTES >> 30} GiB. Fit a part of the maps, or pass dask arrays."
        )


def _fit_lazily(
    fits: PixelFits,
    values: AnyArray,
    errors: AnyArray | None,
    maps: Sequence[Array],
    n_quantities: int,
) -> Fitted:
    import dask.array as da

    values = values.rechunk({0: -1})
    errors = None if errors is None else errors.rechunk(values.chunks)
    chunked = [
        da.from_array(array[None], (1, *values.chunks[1:]), name=False) for array in maps
    ]
    stack = da.map_blocks(
        _fit_chunk,
        fits,
        values,
        errors,
        *chunked,
        chunks=(2 * n_quantities + 2, *values.chunks[1:]),
        meta=chunk_like(values.ndim),
        name=f"fit_maps-{uuid.uuid4().hex}",
    )
    return Fitted(
        stack[:n_quantities], stack[n_quantities:-2], stack[-2], stack[-1].astype(np.uint8)
    )


def _fit_chunk(fits: PixelFits, values: Array, errors: Array | None, *maps: Array) -> Array:
    fitted = fits.fit(values, errors, [array[0] for array in maps])
    return np.concatenate([fitted.values, fitted.stds, fitted.chi2[None], fitted.flags[None]])
