"""Putting a noise spectrum on maps, measuring one there, and carrying it to new pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._geometry import is_angular
from ..._support import AnyArray, Array, Mask, in_memory, is_lazy
from ...bands import channels_of
from ..maps._checks import is_positive_definite
from ..maps._correlation import white_shape
from ..maps._planes import Planes
from ._measuring import MAX_VALUES, measured_power
from ._model import (
    NoiseModel,
    SkyField,
    interpolated,
    pixel_multipoles,
    pixel_variance,
    refined,
    ring_vectors,
)
from ._spectrum import MAX_BANDS, MAX_TABLE_VALUES, InstrumentTerm, Measurement, SkyTerm

_FINGERPRINT_PIXELS = 32
# A median is of at most about so many pixels, unless too few of those are not blank.
_MEDIAN_PIXELS, _FEWEST_IN_SAMPLE = 1 << 18, 1000


def require_images(planes: Planes, what: str) -> None:
    """Refuse maps whose modes have no size on the sky."""
    if not is_angular(planes.wcs):
        raise ValueError(
            f"{what} needs images with a WCS in angles. Pass a celestial wcs=. For HEALPix "
            "maps, read a cut-out with center= and size=."
        )
    if len(planes.bands) > MAX_BANDS:
        raise ValueError(f"{what} takes at most {MAX_BANDS} bands, not {len(planes.bands)}.")


def depth_of(planes: Planes) -> tuple[Array | None, AnyArray]:
    """Return each band's median error if it is known, and the pattern of depth or None.

    The sky's share of the errors is left out.
    """
    if (model := planes.noise_model) is not None:
        scale, pattern = np.sqrt(np.diag(model.instrument_covariance)), model.depth
    elif planes.has_error_maps:
        scale, pattern = np.ones(len(planes.bands)), planes.errors
    elif planes.covariance is not None:
        return np.sqrt(np.diag(planes.covariance)), None
    else:
        return planes.errors, None
    if pattern is None:
        return scale, None
    # A slice or a smoothing has moved the median of a model's own pattern from 1.
    medians = np.array(list(map(_median, pattern, planes.values)))
    return scale * medians, pattern / medians[:, None, None]


def _median(errors: AnyArray, values: AnyArray) -> float:
    """Return the median error of a band's pixels that are not blank, or 1 if all are."""
    # An even sample of a large map does as well, and a lazy one need not fit in memory.
    for stride in dict.fromkeys([math.ceil(math.sqrt(values.size / _MEDIAN_PIXELS)), 1]):
        sample, beside = in_memory(errors[::stride, ::stride], values[::stride, ::stride])
        known = sample[~np.isnan(beside)]
        if known.size >= (_FEWEST_IN_SAMPLE if stride > 1 else 1):
            return float(np.median(known))
    return 1.0


def noise_model_of(planes: Planes) -> NoiseModel:
    """Return the maps' noise. Plain errors are white noise, as resampling has left it."""
    if planes.noise_model is not None:
        return planes.noise_model
    typical, depth = depth_of(planes)
    count, steps = len(planes.bands), planes.steps
    covariance = np.zeros((count, count)) if typical is None else np.diag(typical**2)
    covariance = covariance if planes.covariance is None else planes.covariance
    ell = pixel_multipoles(steps)
    ell = ell if max(planes.noise_areas) > 1 else ell[[0, -1]]
    shapes = _white_shapes(planes, ell)
    amplitudes = np.sqrt(shapes / pixel_variance(ell, shapes, steps)[:, None])
    power = covariance[..., None] * amplitudes[:, None] * amplitudes
    return NoiseModel(ell, power, np.ones(ell.size), depth, (), covariance, 0 * covariance)


def _white_shapes(planes: Planes, ell: Array) -> Array:
    """Return the spectrum of each band's white noise over its value at ell = 0."""
    phases = np.einsum("ea,eld->ald", planes.steps, ring_vectors(ell))
    return np.array([white_shape(area, *phases).mean(axis=1) for area in planes.noise_areas])


def with_model(planes: Planes, model: NoiseModel) -> Planes:
    """Return the maps with this noise, and with the errors that it gives their pixels."""
    return _with_errors(
        planes, replace(model, sky_covariance=_sky_covariance(planes, model.sky))
    )


def _with_errors(planes: Planes, model: NoiseModel) -> Planes:
    """Do `with_model` for a model whose ``sky_covariance`` is already that of these pixels."""
    total = model.instrument_covariance + model.sky_covariance
    if not is_positive_definite(total):
        raise ValueError(
            "With that spectrum the covariance between the bands is not positive definite: a "
            "band has no noise of its own. Add the instrument's, as NoiseSpectrum.white does."
        )
    errors, covariance = (None, total) if model.depth is None else (model.errors(), None)
    return replace(
        planes, errors=errors, covariance=covariance, noise_model=model, noise_pixels=None
    )


def sky_power(planes: Planes, fields: Sequence[SkyField], ell: Array) -> Array:
    """Return the sky's power in the pixels, (band, band, ell), averaged over directions."""
    count = len(planes.bands)
    if not fields:
        return np.zeros((count, count, ell.size))
    vectors = ring_vectors(ell)
    seen = np.array([planes.response(band, *vectors) for band in range(count)])
    products = np.einsum("ale,ble->abl", seen, seen.conj()).real / seen.shape[-1]
    return products * sum(
        np.outer(f.spectrum, f.spectrum)[..., None] * f.at(ell) for f in fields
    )


def _sky_covariance(planes: Planes, fields: Sequence[SkyField]) -> Array:
    """Return what fields on the sky add to the covariance between the bands in a pixel."""
    if not fields:
        return np.zeros((len(planes.bands),) * 2)
    tabulated = np.concatenate([field.ell for field in fields])
    last = min(tabulated.max(), planes.band_limit())
    ell = np.union1d(tabulated[tabulated < last], last * np.linspace(0, 1, 300) ** 2)
    return np.trapezoid(sky_power(planes, fields, ell), ell**2) / (4 * np.pi)


def with_terms(planes: Planes, terms: Sequence[InstrumentTerm | SkyTerm]) -> Planes:
    """Return the maps with a spectrum's terms. Those of the instrument replace all noise."""
    require_images(planes, "A noise spectrum")
    own = [term for term in terms if isinstance(term, InstrumentTerm)]
    model = _instrument_model(planes, own) if own else noise_model_of(planes)
    sky = [
        term.in_bands(planes.bands, planes.units) for term in terms if isinstance(term, SkyTerm)
    ]
    return with_model(planes, replace(model, sky=(*model.sky, *sky)))


def _instrument_model(planes: Planes, terms: Sequence[InstrumentTerm]) -> NoiseModel:
    """Return the sum of some terms, with the maps' pattern of depth and no sky."""
    if len(planes.bands) ** 2 * sum(term.ell.size for term in terms) > MAX_TABLE_VALUES:
        raise ValueError(
            f"The maps' bands squared times the spectrum's multipoles pass the limit of "
            f"{MAX_TABLE_VALUES}. Bin the spectrum."
        )
    tables = [refined(term.ell, _in_own_units(planes, term)) for term in terms]
    ell = np.unique(np.concatenate([table[0] for table in tables]))
    power = np.sum([interpolated(*table, ell) for table in tables], axis=0)
    inflation, measured_on = np.ones(ell.size), None
    for term in terms:
        if (measurement := term.measurement) is not None:
            inflation = np.maximum(inflation, np.interp(ell, term.ell, measurement.inflation))
            if len(terms) == 1 and _is_of(measurement, planes):
                measured_on = measurement.pixels
    variance, depth = pixel_variance(ell, power, planes.steps), depth_of(planes)[1]
    return NoiseModel(ell, power, inflation, depth, (), variance, 0 * variance, measured_on)


def _in_own_units(planes: Planes, term: InstrumentTerm) -> Array:
    """Return a term's power for each pair of the maps' bands, in their units."""
    count = len(planes.bands)
    power = term.power * np.eye(count)[..., None] if term.is_shared else term.power
    if len(power) != count:
        raise ValueError(f"The spectrum has {len(power)} bands, and the maps have {count}.")
    hertz = np.array([band.nominal for band in channels_of(planes.bands)])
    if term.measurement is not None and not np.allclose(
        term.measurement.hertz, hertz, rtol=0.05
    ):
        raise ValueError(
            f"The spectrum was measured at {term.measurement.hertz / 1e9} GHz, and the maps "
            f"are at {hertz / 1e9} GHz. They need the same bands, in one order."
        )
    stated = term.units * count if len(term.units) == 1 else term.units
    scale = np.array(
        [
            1.0 if given == own else band.conversion(str(given), str(own)).value
            for band, given, own in zip(planes.bands, stated, planes.units, strict=True)
        ]
    )
    return power * np.outer(scale, scale)[..., None]


def measured_term(planes: Planes, where: Mask) -> InstrumentTerm:
    """Return the spectrum of the chosen pixels that have every band, at the typical depth."""
    require_images(planes, "noise_spectrum")
    if planes.values.size > MAX_VALUES:
        raise ValueError(
            f"The maps have {planes.values.size:.3g} values, and a spectrum is measured on at "
            f"most {MAX_VALUES:.3g}. Measure it on a slice of them."
        )
    planes = planes.computed()
    good = where & ~np.isnan(planes.values).any(axis=0)
    ell, power, inflation, _ = measured_power(
        planes.values, depth_of(planes)[1], good, planes.steps
    )
    hertz = np.array([band.nominal for band in channels_of(planes.bands)])
    measurement = Measurement(inflation, hertz, good, _fingerprint(planes, good))
    return InstrumentTerm(ell, power, planes.units, measurement=measurement)


def remeasured(planes: Planes, signal: Array) -> Planes:
    """Return maps whose spectrum was measured on themselves, with it measured without a signal.

    A signal left in would count as noise, and the weights would then shun it.
    """
    planes = planes.computed()
    model, values = planes.noise_model, planes.values - signal
    assert model is not None
    assert model.measured_on is not None
    good = model.measured_on & ~np.isnan(values).any(axis=0)
    ell, power, inflation, variance = measured_power(values, model.depth, good, planes.steps)
    model = replace(
        model, ell=ell, power=power, inflation=inflation, instrument_covariance=variance
    )
    return _with_errors(planes, model)


def _fingerprint(planes: Planes, pixels: Mask) -> Array:
    """Return a few values of the first band, scaled so that no change of unit alters them."""
    chosen = np.flatnonzero(pixels)
    chosen = chosen[np.linspace(0, chosen.size - 1, _FINGERPRINT_PIXELS).astype(int)]
    first = planes.values[0]
    sample = (
        first.ravel()[chosen]
        if is_lazy(first)
        else first[np.unravel_index(chosen, first.shape)]
    )
    sizes = np.abs(np.asarray(sample, dtype=float))
    return sizes / (np.nan_to_num(sizes).max() or 1.0)


def _is_of(measurement: Measurement, planes: Planes) -> bool:
    """Tell whether a spectrum was measured on these very maps, and not on their jackknife."""
    if measurement.pixels.shape != planes.shape:
        return False
    found = _fingerprint(planes, measurement.pixels)
    # Pixels may have been masked since.
    return bool(np.isclose(found, measurement.fingerprint, rtol=1e-4, atol=0).mean() > 0.5)


def with_resampled_noise(old: Planes, new: Planes, spreads: Sequence[float]) -> Planes:
    """Return regridded maps with the noise spectrum that ``old`` had on its own pixels.

    The errors and noise areas of ``new`` must be those that come of white noise, with the
    pattern of depth as its errors. ``spreads`` is as in `NoiseModel.resampled`.
    """
    model = old.noise_model
    assert model is not None
    old_steps, new_steps = old.steps, new.steps
    # Resampling keeps the variance times the noise area, and so the power on large scales.
    growth = abs(np.linalg.det(new_steps) / np.linalg.det(old_steps))
    scale = np.sqrt(growth * np.divide(new.noise_areas, old.noise_areas))
    depth = new.errors * scale[:, None, None] if new.has_error_maps else None

    def white_at(ell: Array) -> Array:
        before, after = _white_shapes(old, ell), _white_shapes(new, ell)
        return np.minimum(after / before.clip(1e-12), 1)

    if any(spreads):
        model = model.resampled(old_steps, new_steps, np.array(spreads), white_at)
    return with_model(new, replace(model, depth=depth, measured_on=None))
