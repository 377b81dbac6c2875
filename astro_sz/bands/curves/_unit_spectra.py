"""The spectrum that each unit of brightness stands for."""

from __future__ import annotations

import numpy as np
from astropy import units as u

from ..._support import Array, Values
from ...exceptions import OutOfRangeError
from ...units import KELVIN_PER_HZ, BandUnit, brightness_scale, planck_slope, rayleigh_jeans

# Well above every null, so that a small signal is one in the tail.
_WIEN_TAIL_HERTZ = 1.2e12
# The units whose spectra fall as the CMB's does.
_CMB_LIKE = ("K_CMB", "y")
# The least |delta T / T| for y = 1, which is 2 at low frequencies. It is met 0.07 GHz from
# the null, nearer than the position of any band is known.
_LEAST_THERMAL_SIGNAL = 0.001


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
        return unit.unit.to(u.one) * T_cmb * planck_slope(hertz, T_cmb) * _thermal(hertz, T_cmb)
    shape = (hertz / nominal) ** reference_index if reference_index else np.ones(hertz.shape)
    if unit.kind == "intensity":
        return brightness_scale(unit.unit, nominal) * shape
    if np.isnan(solid_angle).any():
        raise ValueError(
            f"The unit {unit} needs a beam. Pass beam= (a FWHM or a solid angle) to "
            "every band, or to this call."
        )
    return unit.unit.to(u.MJy / u.beam) / solid_angle * shape


def _thermal(hertz: Array, T_cmb: float) -> Array:
    """Return the classical thermal effect as delta T / T for y = 1: x coth(x / 2) - 4."""
    x = np.maximum(hertz * (KELVIN_PER_HZ / T_cmb), 1e-100)
    return x / np.tanh(x / 2) - 4


def check_off_null(hertz: Array, weights: Array, T_cmb: float, label: Values) -> None:
    """Refuse y for bands at the null. Their frequencies run along the last axis."""
    weights = weights * planck_slope(hertz, T_cmb)
    signal = (weights * _thermal(hertz, T_cmb)).sum(axis=-1)
    at_null = np.abs(signal) < _LEAST_THERMAL_SIGNAL * weights.sum(axis=-1)
    if at_null.any():
        where = np.broadcast_to(label, at_null.shape)[at_null][0]
        raise ValueError(
            f"y is no unit at {where / 1e9:g} GHz, which lies at the null of the thermal "
            "effect. Leave that band out, or use another unit such as uK_CMB."
        )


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
    if unit.kind == "y":
        check_off_null(hertz[..., None], np.ones(1), T_cmb, hertz)
    size = unit_spectrum(unit, hertz, T_cmb, solid_angle, hertz)
    check_defined(unit, size, hertz)
    return size


def reaches_wien_tail(unit: BandUnit, hertz: Array) -> bool:
    """Tell whether ``unit`` magnifies an absolute error enormously at these frequencies."""
    return unit.kind in _CMB_LIKE and bool(np.any(hertz > _WIEN_TAIL_HERTZ))


def check_wien_tail(unit: BandUnit, hertz: Array, readings: Values, floor: Values) -> None:
    """Refuse K_CMB or y where the SZ signal is not far above ``floor``, its absolute error."""
    lost = (hertz > _WIEN_TAIL_HERTZ) & (np.abs(floor) > 1e-3 * np.abs(readings))
    if unit.kind in _CMB_LIKE and lost.any():
        raise OutOfRangeError(
            f"At {np.broadcast_to(hertz, lost.shape)[lost][0] / 1e9:g} GHz the SZ signal is "
            f"too far below its peak to be known to 0.1%, and {unit} would magnify that "
            "error. Use a surface brightness such as MJy/sr, or engine.integrate."
        )
