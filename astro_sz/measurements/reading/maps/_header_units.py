"""Settling the units of a map and its errors, from their headers and the caller."""

from __future__ import annotations

from collections.abc import Sequence

from astropy import units as u

from ...._support import (
    COMPTON_Y,
    KELVINS,
    UnitLike,
    Values,
    plain_unit,
    split_scale,
    unit_readings,
)
from ....units import BandUnit, is_brightness, parse_unit
from ...maps._units import MapUnit, is_per_pixel
from ..tables._brightness_units import settled
from ._pipelines import Pipeline, matches

_MAP_UNITS = (u.K, *KELVINS.values(), COMPTON_Y, u.Jy, u.Jy / u.beam, u.Jy / u.pix)


def map_unit(text: str, given: UnitLike | None, pipelines: Sequence[Pipeline] = ()) -> UnitLike:
    """Return a map's unit. ``given`` settles what the header leaves open, and no more."""
    for pipeline in pipelines:
        for pattern, usual in pipeline.unscaled_units.items():
            if matches(pattern, text):
                return _scaled_by_caller(text, given, BandUnit.parse(usual), pipeline.name)
    scale, rest = split_scale(_bare(text))
    readings = unit_readings(rest)
    if readings and readings[0].is_equivalent(u.one):
        # A pure number may be y, or as well a signal-to-noise ratio.
        if given is None:
            raise u.UnitsError(f"the header's unit is {text!r}. For Compton y, pass unit='y'.")
        scale, readings = scale * readings[0].to(u.one), (COMPTON_Y,)
    if not readings:
        if given is not None:
            return given
        problem = f"'s unit, {text!r}, is not understood" if rest else " gives no unit"
        raise u.UnitsError(f"the header{problem}. Pass unit=.")
    if _power(readings[0]) != 1:
        raise u.UnitsError(
            f"the header's unit, {text!r}, is not known as one of brightness, and unit= does "
            "not replace it. Mend the header: paths may be HDUs that you opened and changed."
        )
    if readings[0].is_equivalent(u.Jy):
        if given is None:
            raise u.UnitsError(f"{text!r} may be per beam or per pixel. Say which with unit=.")
        readings = tuple(unit / (u.pix if is_per_pixel(given) else u.beam) for unit in readings)
    try:
        return _settled(text, scale, readings, given)
    except u.UnitsError as error:
        raise u.UnitsError(f"{error} unit= may be a list, with None for this band.") from None


def _scaled_by_caller(
    text: str, given: UnitLike | None, usual: BandUnit, team: str
) -> UnitLike:
    """Return the caller's unit, if it is of the kind that is all a header gives."""
    if given is None or is_per_pixel(given) or BandUnit.parse(given).kind != usual.kind:
        raise u.UnitsError(
            f"the header's unit, {text!r}, is {usual.kind} with no scale. Say which with "
            f"unit=: {team} mostly writes {usual}."
        )
    return given


def is_understood(text: str) -> bool:
    """Tell whether a card's text is a unit at all."""
    return bool(unit_readings(text))


def _bare(text: str) -> str:
    return plain_unit(text.strip().removeprefix("[").removesuffix("]"))


def _settled(
    text: str, scale: float, readings: tuple[u.UnitBase, ...], given: UnitLike | None
) -> UnitLike:
    per_pixel = is_per_pixel(readings[0])
    if given is not None and is_per_pixel(given) != per_pixel:
        raise u.UnitsError(f"the unit is given both as {text!r} and as {str(given)!r}.")
    if not per_pixel:
        wanted = None if given is None else str(BandUnit.parse(given))
        scale, unit = settled(text, scale, readings, wanted)
        return str(BandUnit.parse(u.Unit(scale * parse_unit(unit))))
    # The same doubt between mJy and MJy holds as per beam.
    to_beam = u.pix / u.beam
    wanted = None if given is None else str(parse_unit(given) * to_beam)
    try:
        scale, unit = settled(text, scale, [one * to_beam for one in readings], wanted)
    except u.UnitsError as error:
        raise u.UnitsError(str(error).replace("beam", "pixel")) from None
    return u.Unit(scale * parse_unit(unit) / to_beam)


def _power(unit: u.UnitBase) -> int | None:
    if not isinstance(unit, u.UnitBase):  # a logarithm
        return None
    for power in (1, 2, -2):
        root = unit ** (1 / power)
        if root.is_equivalent(_MAP_UNITS) or is_brightness(root):
            return power
    return None


def power_in(text: str) -> int | None:
    """Return the power of a brightness that a unit is, or None if it is none."""
    return next(map(_power, unit_readings(text)), None)


def error_factor(text: str, unit: MapUnit, areas: Values) -> Values:
    """Return what takes errors to the stored unit, if their map is in a power of ``text``."""
    readings = unit_readings(text)
    is_pure_y = unit.stored.kind == "y" and readings == (u.one,)
    if is_pure_y or not _bare(text):
        return unit.factor(None, areas)
    power = power_in(text)
    if power is None:
        raise u.UnitsError(
            f"the unit of its errors, {text!r}, is not understood. Mend the header, or pass "
            "other errors=, or errors=False for none."
        )
    # Where capitals leave mJy and MJy open, the errors have the map's own prefix.
    root = readings[-1 if "M" in text and "MJy" in str(unit.stated) else 0] ** (1 / power)
    if root.is_equivalent(u.Jy):
        root /= u.pix if unit.per_pixel else u.beam
    return unit.factor(root, areas, "errors")
