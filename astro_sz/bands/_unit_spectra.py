"""The spectrum that each unit of brightness stands for."""

import numpy as np
from astropy import units as u

from .._support import Array, Values
from ..units import KELVIN_PER_HZ, BandUnit, brightness_scale, planck_slope, rayleigh_jeans


def unit_spectrum(
    unit: BandUnit,
    hertz: Array,
    T_cmb: float,
    solid_angle: Values,
    nominal: Values,
    reference_index: float = 0,
) -> Array:
    """Return the spectrum, in MJy/sr, that reads exactly 1 in ``unit``."""
    if unit.kind == "K_CMB":
        return unit.unit.to(u.K) * planck_slope(hertz, T_cmb)
    if unit.kind == "K_RJ":
        return unit.unit.to(u.K) * rayleigh_jeans(hertz)
    if unit.kind == "y":
        x = hertz * (KELVIN_PER_HZ / T_cmb)
        return T_cmb * planck_slope(hertz, T_cmb) * (x / np.tanh(x / 2) - 4)
    shape = (hertz / nominal) ** reference_index if reference_index else np.ones(hertz.shape)
    if unit.kind == "intensity":
        return brightness_scale(unit.unit, nominal) * shape
    if np.isnan(solid_angle).any():
        raise ValueError(
            f"The unit {unit} needs a beam. Pass beam= (a FWHM or a solid angle) to "
            "every band, or to this call."
        )
    return unit.unit.to(u.MJy / u.beam) / solid_angle * shape


def check_defined(unit: BandUnit, size: Values, hertz: Values) -> None:
    """Refuse a frequency at which one ``unit`` is no signal at all."""
    undefined = np.abs(size) < 1e-280
    if np.any(undefined):
        where = np.broadcast_to(hertz, np.shape(undefined))[undefined][0]
        raise ValueError(
            f"{unit} is not defined at {where / 1e9:g} GHz, where its spectrum vanishes. "
            "Use a surface brightness."
        )


def monochromatic_size(unit: BandUnit, hertz: Array, T_cmb: float, solid_angle: float) -> Array:
    """Return one ``unit`` in MJy/sr at each frequency, with no band around it."""
    size = unit_spectrum(unit, hertz, T_cmb, solid_angle, hertz)
    check_defined(unit, size, hertz)
    return size
