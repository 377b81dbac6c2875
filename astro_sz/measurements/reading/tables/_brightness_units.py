"""Units of brightness as tables spell them."""

from __future__ import annotations

import re

from astropy import units as u

from ...._support import UnitLike
from ....tables import parsed_unit, plain_unit, split_scale
from ....units import BandUnit

_JANSKY = re.compile(
    r"([kmun]?)(jy)(?:(?:\s*/\s*|_)(sr|beam|(?:arcsec|arcmin|deg)\W*2)"
    r"|[\s._*]+(sr|beam)\W*-1\)?|[\s._*]+(arcsec|arcmin|deg)\W*-2\)?)?",
    re.IGNORECASE,
)
_KELVIN = re.compile(r"([mun]?)k(?:[\s_,(-]*(cmb|rj)\)?)?", re.IGNORECASE)
_SYNONYMS = {
    r"[µμ]|micro(?!n)[ -]?": "u",
    r"milli[ -]?j(?:y|anskys?)": "mJy",
    r"mega[ -]?j(?:y|anskys?)": "MJy",
    r"milli[ -]?": "m",
    r"kilo[ -]?": "k",
    r"nano[ -]?": "n",
    r"janskys?": "Jy",
    r"kelvins?": "K",
    r"ster(?:ad(?:ians?)?)?\b": "sr",
    r"[\s_]per[\s_]": "/",
    r"therm(?:o(?:dynamic)?)?\b": "CMB",
    r"rayleigh[ -]jeans": "RJ",
}


def measured_unit(unit: UnitLike) -> tuple[BandUnit, bool]:
    """Return a row's unit, and whether it was a flux density, which is kept per beam."""
    plain = parsed_unit(unit) if isinstance(unit, str) else unit
    if isinstance(plain, u.FunctionUnitBase):
        raise u.UnitsError(f"{plain} is logarithmic. Convert the values and their errors.")
    if isinstance(plain, u.UnitBase) and plain.is_equivalent(u.Jy):
        return BandUnit("beam", plain / u.beam), True
    return BandUnit.parse(unit), False


def normalised(text: str, given: UnitLike | None) -> str:
    """Return a file's unit in standard spelling.

    ``given`` is the caller's: it settles what the file leaves open, and must not
    contradict the rest.
    """
    scale, unit = resolved(text, given)
    parsed = BandUnit.parse(unit)
    if scale != 1 and parsed.kind.startswith("K_"):
        raise u.UnitsError(f"{text!r} has a factor. Give the numbers in {unit}.")
    return str(parsed if scale == 1 else BandUnit(parsed.kind, u.Unit(scale * parsed.unit)))


def resolved(text: str, given: UnitLike | None) -> tuple[float, str]:
    """Return a factor and a unit, which may be a flux density, as `normalised` finds it."""
    scale, rest = split_scale(plain_unit(text))
    readings = _readings(rest) if rest else []
    if readings and not is_brightness_unit(readings[0]):
        raise u.UnitsError(
            f"{text!r} is not a unit of brightness that is understood, and unit= cannot "
            "replace it. Write it in the file as 'MJy/sr', '1e-2 MJy/sr', 'mJy/beam', 'mJy', "
            "'uK_CMB' or the like."
        )
    if given is None:
        if len(readings) != 1:
            raise u.UnitsError(f"{text!r} could be {' or '.join(readings)}. Pass unit=.")
        try:
            return scale, _spelled(readings[0])
        except u.UnitsError as error:
            raise u.UnitsError(f"{error} (Pass it as unit=.)") from None
    wanted = measured_unit(given)[0]
    for reading in readings:
        for factor in (1.0, scale):
            if _agrees(reading, factor, wanted):
                return scale / factor, _spelled(given)
    if readings:
        raise u.UnitsError(
            f"the unit is given both as {text!r} and as {str(given)!r}. Leave unit= out, or "
            "make it agree."
        )
    return 1.0, _spelled(given)


def is_brightness_unit(text: str) -> bool:
    """Tell whether ``text`` spells a brightness, even if it leaves open which."""
    reading = _readings(split_scale(plain_unit(text))[1])[0]
    try:
        return plain_kelvin(reading) is not None or bool(measured_unit(reading))
    except u.UnitsError:
        return False


def plain_kelvin(text: str) -> u.UnitBase | None:
    """Return the unit if it is a temperature that does not say CMB or RJ."""
    scale, rest = split_scale(plain_unit(text))
    unit = parsed_unit(_readings(rest)[0])
    return u.Unit(scale * unit) if unit.is_equivalent(u.K) else None


def _spelled(unit: UnitLike) -> str:
    parsed, is_flux = measured_unit(unit)
    return str(parsed.unit * u.beam) if is_flux else str(parsed)


def _readings(text: str) -> list[str]:
    """Return what a unit may mean when its letter case cannot be trusted."""
    for pattern, standard in _SYNONYMS.items():
        text = re.sub(pattern, standard, text, flags=re.IGNORECASE)
    if kelvin := _KELVIN.fullmatch(text):  # no sky is measured in megakelvin
        return [f"{kelvin[1].lower()}K{f'_{kelvin[2].upper()}' if kelvin[2] else ''}"]
    jansky = _JANSKY.fullmatch(text)
    if jansky is None:
        # astropy warns of "W/m2/Hz/sr".
        top, *below = text.split("/")
        return [f"{top}/({' '.join(below)})" if len(below) > 1 and "(" not in text else text]
    prefix = jansky[1]
    area = (jansky[3] or jansky[4] or (f"{jansky[5]}2" if jansky[5] else "")).lower()
    if prefix.lower() != "m":
        prefixes = [prefix.lower()]
    elif jansky[2] == "Jy":
        prefixes = [prefix]
    else:
        # FITS headers have long written MJy/sr as MJY/SR. No flux density is in MJy.
        prefixes = {"sr": ["M"], "": ["m"]}.get(area, ["m", "M"])
    return [f"{prefix}Jy/{area}".rstrip("/") for prefix in prefixes]


def _agrees(reading: str, factor: float, wanted: BandUnit) -> bool:
    if (kelvin := plain_kelvin(reading)) is not None:
        return bool(u.Unit(factor * kelvin) == wanted.unit)
    own = measured_unit(reading)[0]
    return own.kind == wanted.kind and bool(u.Unit(factor * own.unit) == wanted.unit)
