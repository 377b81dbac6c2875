"""Settling a file's unit of brightness with the caller's."""

from __future__ import annotations

from collections.abc import Sequence

from astropy import units as u

from ...._support import UnitLike, plain_unit, split_scale, unit_readings
from ....units import BandUnit, measured_unit, spelling_of


def resolved(text: str, given: UnitLike | None) -> tuple[float, str]:
    """Return the factor before a file's unit, and the unit in standard spelling.

    It may be a flux density. ``given`` is the caller's: it settles what the file leaves
    open, and must not contradict the rest.
    """
    scale, rest = split_scale(plain_unit(text))
    readings = unit_readings(rest)
    if rest and not (readings and _is_measurable(readings[0])):
        raise u.UnitsError(
            f"{text!r} is not a unit of brightness that is understood, and unit= cannot "
            "replace it. Write it in the file as 'MJy/sr', '1e-2 MJy/sr', 'mJy/beam', 'mJy', "
            "'uK_CMB' or the like."
        )
    if readings and readings[0].is_equivalent(u.Jy):
        readings = readings[:1]  # no flux density is in MJy
    return settled(text, scale, readings, given)


def settled(
    text: str, scale: float, readings: Sequence[u.UnitBase], given: UnitLike | None
) -> tuple[float, str]:
    """Return the factor and the unit for the one of a text's readings that is meant."""
    if given is None:
        if len(readings) != 1:
            choices = " or ".join(map(spelling_of, readings))
            raise u.UnitsError(f"{text!r} could be {choices}. Pass unit=.")
        try:
            return scale, _spelled(readings[0])
        except u.UnitsError as error:
            raise u.UnitsError(f"{error} (Pass it as unit=.)") from None
    wanted = measured_unit(given)[0]
    for reading in readings:
        # For "1e-3 K", the caller may say K_CMB or mK_CMB.
        for factor in (1.0, scale):
            if _agrees(u.Unit(factor * reading), wanted):
                return scale / factor, _spelled(given)
    if readings:
        raise u.UnitsError(
            f"the unit is given both as {text!r} and as {str(given)!r}. Leave unit= out, or "
            "make it agree."
        )
    return 1.0, _spelled(given)


def is_brightness_unit(text: str) -> bool:
    """Tell whether ``text`` spells a brightness, even if it leaves open which.

    "y" does not count: in headings such as "sigma_y" and "pos_y" it is no unit.
    """
    readings = unit_readings(text)
    return bool(readings) and _is_measurable(readings[0]) and not is_compton_y(text)


def is_compton_y(text: str) -> bool:
    """Tell whether ``text`` spells Compton y."""
    try:
        return BandUnit.parse(text).kind == "y"
    except u.UnitsError:
        return False


def plain_kelvin(text: str) -> u.UnitBase | None:
    """Return the unit if it is a temperature that does not say CMB or RJ."""
    return next((unit for unit in unit_readings(text) if unit.is_equivalent(u.K)), None)


def _is_measurable(unit: u.UnitBase) -> bool:
    try:
        return unit.is_equivalent(u.K) or bool(measured_unit(unit))
    except u.UnitsError:
        return False


def _spelled(unit: UnitLike) -> str:
    parsed, is_flux = measured_unit(unit)
    return str(parsed.unit * u.beam) if is_flux else str(parsed)


def _agrees(reading: u.UnitBase, wanted: BandUnit) -> bool:
    if reading.is_equivalent(u.K):
        return bool(reading == wanted.unit)
    return measured_unit(reading)[0] == wanted
