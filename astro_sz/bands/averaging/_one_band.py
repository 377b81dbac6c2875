"""What one band reads of a model, of a function, and of another unit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from ..._support import UnitLike, Values
from ...models import SkyFunction, ThermalSZ
from ...units import INTENSITY, T_CMB, BandUnit, as_quantity, is_brightness, unmasked
from ..curves._channel import Channel
from ..curves._quadrature import Rule
from ._response import Response
from ._sky_in_bands import SkyInBands, check_agreement

# A sky model, or any function of a frequency Quantity.
SpectrumLike = Callable[[u.Quantity], Values]


def as_sky(model: SpectrumLike) -> SkyFunction | None:
    """Return a model that gives a brightness as a sky, and anything else as None."""
    if not isinstance(model, Model):
        return None
    try:
        return SkyFunction(model)
    except u.UnitsError:
        return None


def band_average(
    band: Channel, model: SpectrumLike, unit: UnitLike | None, quadrature: str
) -> u.Quantity:
    """See `Bandpass.average`."""
    if (sky := as_sky(model)) is not None:
        target = BandUnit.parse(INTENSITY if unit is None else unit)
        return _of_sky(band, sky, model, target, quadrature) * target.unit
    if quadrature != "compressed" or band.hertz.size == 1:
        return _of_function(band, model, unit, band.rule(quadrature))[0]
    # Nothing is known of a function's smoothness.
    (found, _), (finer, size) = (
        _of_function(band, model, unit, band.fine_rule(np.zeros(0), n)) for n in (2, 3)
    )
    check_agreement([band], *(np.expand_dims(q.value, -1) for q in (found, finer, size)))
    return finer


def band_conversion(
    band: Channel, source: BandUnit, target: BandUnit, T_cmb: float, kT: u.Quantity | None
) -> Values:
    """See `Bandpass.conversion`."""
    if kT is None:
        if source.kind == target.kind and source.unit.is_equivalent(target.unit):
            return source.unit.to(target.unit)
        setting = (band.rule("compressed"), T_cmb, band.solid_angle)
        return band.unit_size(source, *setting) / band.unit_size(target, *setting)
    if (source.kind == "y") == (target.kind == "y"):
        raise ValueError("kT= applies only to a conversion between 'y' and another unit.")
    model = ThermalSZ(1.0, kT, T_cmb=T_cmb * u.K)
    y, other = (source, target) if source.kind == "y" else (target, source)
    per_y = y.unit.to(u.one) * _of_sky(band, SkyFunction(model), model, other, "compressed")
    return per_y if source.kind == "y" else 1 / per_y


def _of_sky(
    band: Channel, sky: SkyFunction, model: Model, unit: BandUnit, quadrature: str
) -> Values:
    values = sky.values_of(model)
    sky.check(values)
    reading = SkyInBands(
        sky, values, [band], [unit], sky.cmb_temperature(None), None, quadrature
    )
    result = reading.observe(values)
    reading.check_resolved(values)
    reading.check_wien_tail(values, result, [0])
    return result[..., 0]


def _of_function(
    band: Channel, function: SpectrumLike, unit: UnitLike | None, rule: Rule
) -> u.Quantity:
    """Return the reading of a function, and that of its absolute value."""
    result = function(rule.hertz / 1e9 * u.GHz)
    own = as_quantity(result)
    spectrum = u.Quantity(unmasked(result) if own is None else own) * np.ones(rule.hertz.size)
    both = u.Quantity([spectrum, np.abs(spectrum)])
    if is_brightness(both.unit):
        target = BandUnit.parse(both.unit if unit is None else unit)
        intensity = both.to_value(INTENSITY, u.spectral_density(rule.hertz * u.Hz))
        response = Response([band], [target], T_CMB.value, None, [rule])
        return response.read(intensity)[..., 0] * target.unit
    if both.unit.is_equivalent(u.K):
        raise u.UnitsError(
            f"The function returns {both.unit}, which is ambiguous. Return a surface "
            "brightness."
        )
    reference = rule.weights @ (rule.hertz / band.nominal) ** band.reference_index
    mean = (both * rule.weights).sum(axis=-1) / reference
    return mean if unit is None else mean.to(unit)
