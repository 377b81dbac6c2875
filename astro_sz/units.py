"""Conversions at the edge of the package. Inside, frequencies are in Hz and
intensities in MJy/sr. Nothing here is public.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from astropy import constants
from astropy import units as u

from ._support import (
    COMPTON_Y,
    Array,
    QuantityLike,
    Range,
    UnitLike,
    Values,
    split_unit,
    unit_readings,
)
from .exceptions import OutOfRangeError

__all__: list[str] = []

INTENSITY = u.MJy / u.sr
T_CMB = 2.7255 * u.K
SPECTRAL = u.spectral()
KELVIN_PER_HZ = float((constants.h / constants.k_B).to_value(u.K / u.Hz))
LIGHT_KM_S = float(constants.c.to_value(u.km / u.s))

FREQUENCY = Range(0.0, math.inf, "Hz", "A frequency cannot be negative: check its sign.")
_LOWEST_BARE_HZ = 1e6
# No telescope's table ends below this multipole, but every one in cycles per angle does.
_LEAST_LAST_MULTIPOLE = 20
_RAYLEIGH_JEANS = float((2 * constants.k_B / constants.c**2).to_value(u.MJy / u.K / u.Hz**2))


def unmasked(values: QuantityLike) -> Values:
    """Return ``values`` with NaN in place of any masked entry.

    Whatever has a unit, of any library, comes back as a plain Quantity.
    """
    if type(values) is u.Quantity or type(values) is np.ndarray:
        return values
    if isinstance(values, (list, tuple)):
        return [item if type(item) is float else unmasked(item) for item in values]
    bare, unit = split_unit(values)
    if hasattr(bare, "unmasked"):
        bare = np.where(bare.mask, np.nan, bare.unmasked)
    elif isinstance(bare, np.ma.MaskedArray):
        bare = np.asarray(np.ma.filled(np.ma.array(bare, dtype=float, subok=False), np.nan))
    return bare if unit is None else u.Quantity(np.asarray(bare), unit, subok=True, copy=None)


def as_quantity(values: QuantityLike) -> u.Quantity | None:
    """Return a plain Quantity for anything that has a unit, else None."""
    plain = unmasked(values)
    if not isinstance(plain, list):
        return plain if isinstance(plain, u.Quantity) else None
    items = [as_quantity(item) if isinstance(item, list) else item for item in plain]
    if not any(isinstance(item, u.Quantity) for item in items):
        return None
    try:
        return u.Quantity(
            [own if item is None else item for item, own in zip(items, plain, strict=True)]
        )
    except TypeError:
        raise u.UnitsError("Some items of a list have a unit and some have none.") from None


def value_in(name: str, values: QuantityLike, unit: u.UnitBase) -> Array:
    """Return the values in ``unit``. A temperature counts as an energy."""
    quantity = as_quantity(values)
    if quantity is None:
        if unit == u.one:
            return np.asarray(unmasked(values), dtype=float)
        raise u.UnitsError(f"{name} needs a unit: multiply it by {unit} or an equivalent one.")
    equivalencies = u.temperature_energy() if unit.is_equivalent(u.keV) else []
    try:
        return np.asarray(quantity.astype(float, copy=False).to_value(unit, equivalencies))
    except u.UnitsError:
        wanted = "have no unit" if unit == u.one else f"be in {unit} or an equivalent unit"
        given = quantity.unit if quantity.unit != u.one else "no unit"
        raise u.UnitConversionError(f"{name} must {wanted}; got {given}.") from None


def positive(name: str, value: QuantityLike, unit: u.UnitBase = u.one) -> float:
    """Return one positive, finite number in ``unit``."""
    number = value_in(name, value, unit)
    if number.ndim:
        raise ValueError(f"{name} must be one value, not an array of shape {number.shape}.")
    if not 0 < number < math.inf:
        raise OutOfRangeError(f"{name} = {value} must be above 0 and finite.")
    return float(number)


def to_hertz(name: str, spectral: QuantityLike) -> Array:
    """Return a frequency, wavelength or wavenumber in Hz, unchecked."""
    quantity = as_quantity(spectral)
    if quantity is None:
        raise u.UnitsError(f"{name} needs a unit, such as GHz, um or 1/cm.")
    if quantity.dtype != np.float64:
        quantity = quantity.astype(float)
    if quantity.unit is u.GHz:
        return np.asarray(quantity.value * 1e9)
    try:
        with np.errstate(divide="ignore"):
            return np.asarray(quantity.to_value(u.Hz, SPECTRAL))
    except u.UnitsError:
        raise u.UnitConversionError(
            f"{name} must be a frequency, wavelength or wavenumber; "
            f"got {str(quantity.unit) or 'no unit'}."
        ) from None


def one_frequency(name: str, spectral: QuantityLike) -> float:
    """Return one positive frequency in Hz."""
    return positive(name, to_hertz(name, spectral) * u.Hz, u.Hz)


def model_input(spectral: QuantityLike) -> tuple[Array, bool]:
    """Return a model's input in Hz, and whether it had a unit.

    Fitters pass bare numbers in Hz. Small ones are surely meant as GHz.
    """
    quantity = None if type(spectral) is np.ndarray else as_quantity(spectral)
    if quantity is None:
        hertz = np.asarray(unmasked(spectral), dtype=float)
    else:
        hertz = to_hertz("The input", quantity)
    if hertz.size and not hertz.min() >= _LOWEST_BARE_HZ:
        FREQUENCY.check("frequency", hertz)
        low = hertz[(hertz > 0) & (hertz < _LOWEST_BARE_HZ)]
        if quantity is None and low.size:
            raise u.UnitsError(
                f"The frequency {low[0]:g} has no unit. Bare numbers are Hz, and must "
                f"be 0 or at least 1 MHz. Attach a unit, as in {low[0]:g} * u.GHz."
            )
    return hertz, quantity is not None


def beam_size(beam: QuantityLike) -> u.Quantity:
    """Return a beam's FWHM or solid angle, as a new plain Quantity.

    A `Beam`, or a beam of another library, counts by its solid angle.
    """
    quantity = as_quantity(getattr(beam, "solid_angle", beam))
    if quantity is None or not quantity.unit.is_equivalent((u.rad, u.sr)):
        raise u.UnitsError(
            f"beam must be an angle (the FWHM), a solid angle or a Beam; got {beam}."
        )
    return positive("beam", quantity, quantity.unit) * quantity.unit


def beam_solid_angle(beam: QuantityLike) -> float:
    """Return a beam in sr. An angle is the FWHM of a Gaussian."""
    size = beam_size(beam)
    if size.unit.is_equivalent(u.sr):
        return float(size.to_value(u.sr))
    return math.pi / math.log(16) * float(size.to_value(u.rad)) ** 2


def multipoles(name: str, scale: QuantityLike) -> Array:
    """Return bare multipoles, or cycles per angle, as multipoles."""
    ell = _as_multipoles(name, scale)
    if (ell < 0).any():
        raise ValueError(f"{name} must not be negative; got {ell[ell < 0][0]:g}.")
    return ell


def check_last_multipole(name: str, last: float) -> None:
    """Refuse a table that ends so early that its scale must have forgotten a unit."""
    if last < _LEAST_LAST_MULTIPOLE:
        raise u.UnitsError(
            f"{name} ends at ell = {last:g}. With no unit it is taken as multipoles: "
            "if it is in cycles per angle, attach that unit, as in k / u.arcsec."
        )


def _as_multipoles(name: str, scale: QuantityLike) -> Array:
    quantity = as_quantity(scale)
    if quantity is None or quantity.unit == u.one:
        return value_in(name, scale, u.one)
    # astropy counts a cycle as an angle, so cycles per arcsecond are a plain number to it.
    if quantity.unit.is_equivalent(1 / u.rad):
        return np.asarray(2 * math.pi * value_in(name, quantity, u.rad**-1))
    if u.cycle in quantity.unit.bases and quantity.unit.is_equivalent(u.one):
        return value_in(name, quantity, u.one)
    raise u.UnitConversionError(
        f"{name} must be bare multipoles, or cycles per angle as in k / u.arcsec; got "
        f"{quantity.unit}."
    )


def rayleigh_jeans(hertz: Values) -> Values:
    """2 k nu^2 / c^2, in MJy/sr per K."""
    return _RAYLEIGH_JEANS * hertz**2


def intensity_scale(T_cmb: float) -> float:
    """I_0 = 2 (k T_cmb)^3 / (h c)^2, in MJy/sr."""
    return float(rayleigh_jeans(T_cmb / KELVIN_PER_HZ) * T_cmb)


def planck_slope(hertz: Array, T_cmb: float) -> Array:
    """dB/dT at T_cmb, in MJy/sr per K."""
    x = np.clip(hertz * (KELVIN_PER_HZ / T_cmb), 1e-100, 1e3)
    with np.errstate(under="ignore"):
        slope = (x * x / np.expm1(-x)) ** 2 * np.exp(-x)
    return intensity_scale(T_cmb) / T_cmb * slope * (hertz > 0)


def is_brightness(unit: u.UnitBase) -> bool:
    """Tell whether ``unit`` is a surface brightness, per frequency or wavelength."""
    return bool(unit.is_equivalent(INTENSITY, u.spectral_density(1 * u.GHz)))


def brightness_scale(unit: u.UnitBase, hertz: Values) -> Values:
    """Return one ``unit`` of surface brightness in MJy/sr."""
    if unit.is_equivalent(INTENSITY):
        return unit.to(INTENSITY)
    return unit.to(INTENSITY, np.ones_like(hertz), u.spectral_density(hertz * u.Hz))


def named_kelvin(unit: u.UnitBase) -> tuple[Literal["K_CMB", "K_RJ"], u.UnitBase] | None:
    """Recognise K_CMB and K_RJ, ours or PySM's, with any prefix, by their names."""
    if isinstance(unit, u.UnrecognizedUnit) or not isinstance(unit, u.UnitBase):
        return None
    plain = unit.decompose()
    kinds: tuple[Literal["K_CMB", "K_RJ"], ...] = ("K_CMB", "K_RJ")
    for kind in kinds:
        if [base.name for base in plain.bases] == [kind] and plain.powers == [1]:
            scaled = u.Unit(plain.scale * u.K)
            return kind, next((k for k in (u.K, u.mK, u.uK, u.nK) if k == scaled), scaled)
    return None


def parse_unit(unit: UnitLike) -> u.UnitBase:
    """Return the one unit that an argument spells, or astropy's mark of an unknown one."""
    if isinstance(unit, (list, tuple)):
        raise u.UnitsError("This takes one unit. Photometry takes one for each band.")
    if not isinstance(unit, (str, u.UnrecognizedUnit)):
        return u.Unit(unit, parse_strict="silent")
    readings = unit_readings(str(unit))
    if len(readings) > 1:
        choices = " or ".join(map(spelling_of, readings))
        raise u.UnitsError(f"'{unit}' could be {choices}. Letter case matters: write which.")
    return readings[0] if readings else u.UnrecognizedUnit(str(unit) or "''")


def spelling_of(unit: u.UnitBase) -> str:
    """Return a unit as the package writes it."""
    return str(unit).replace(" / ", "/")


@dataclass(frozen=True)
class BandUnit:
    """What an instrument quotes: a kind of calibration and a plain unit."""

    kind: Literal["intensity", "beam", "K_CMB", "K_RJ", "y"]
    unit: u.UnitBase

    @staticmethod
    def parse(unit: UnitLike) -> BandUnit:
        """Understand "MJy/sr", "mJy/beam", "uK_CMB", "mK_RJ", "y" and astropy units."""
        return _spelled_band_unit(unit) if isinstance(unit, str) else _band_unit(unit)

    def __str__(self) -> str:
        if self.kind == "y":
            return f"{self.unit} y".lstrip()
        return spelling_of(self.unit) + (self.kind[1:] if self.kind.startswith("K_") else "")


def _band_unit(unit: UnitLike) -> BandUnit:
    plain = parse_unit(unit)
    if named := named_kelvin(plain):
        return BandUnit(*named)
    if plain.is_equivalent(u.K):
        raise u.UnitsError(
            f"The unit {plain} is ambiguous. Give '{plain}_CMB' for thermodynamic "
            f"or '{plain}_RJ' for Rayleigh-Jeans temperature."
        )
    if plain.is_equivalent(COMPTON_Y):
        return BandUnit("y", u.Unit(plain.to(COMPTON_Y)))
    if plain.is_equivalent(u.Jy / u.beam):
        return BandUnit("beam", plain)
    if is_brightness(plain):
        return BandUnit("intensity", plain)
    raise u.UnitsError(
        f"'{unit}' is not a unit of the sky's brightness. Use a surface brightness "
        "such as 'MJy/sr', 'mJy/beam', 'K_CMB' or 'K_RJ' with any prefix, or 'y'."
    )


# Tables and maps ask for the same few spellings row after row.
_spelled_band_unit = lru_cache(maxsize=256)(_band_unit)


def measured_unit(unit: UnitLike) -> tuple[BandUnit, bool]:
    """Return a row's unit, and whether it was a flux density, which is kept per beam."""
    plain = parse_unit(unit)
    if isinstance(plain, u.FunctionUnitBase):
        raise u.UnitsError(f"{plain} is logarithmic. Convert the values and their errors.")
    if plain.is_equivalent(u.Jy):
        return BandUnit("beam", plain / u.beam), True
    return BandUnit.parse(unit), False
