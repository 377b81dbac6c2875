"""Units of maps as FITS headers spell them."""

from __future__ import annotations

import re

from astropy import units as u

from ...._support import UnitLike, Values
from ....units import BandUnit, is_brightness
from ...maps._units import MapUnit, is_per_pixel
from ..tables._brightness_units import normalised

# In turn, these bring a spelling to astropy's, but for a kelvin's kind.
_SPELLINGS = {
    r"^\[(.*)\]$": r"\1",
    r"[µμ]|\\?mu[ _]?(?=k)|micro[ _-]?": "u",
    r"milli[ _-]?": "m",
    r"kelvin": "K",
    r"jansky": "Jy",
    r"k[ _,-]*([({])?(?:cmb|thermo(?:dynamic)?)(?(1)[)}])": "K_CMB",
    r"k[ _,-]*([({])?(?:rj|antenna)(?(1)[)}])": "K_RJ",
    r"pix(?:el)?s?": "pix",
    r"beam": "beam",
    r"ster(?:adian)?|sr": "sr",
    r"\s*/\s*|\s+per\s+": "/",
    r"jy[ .]+(\w+?)(?:\^|\*\*)?-1$": lambda match: f"{match[0][:2]}/{match[1]}",
    r"^(\w+?)(?:\^|\*\*)?-1[ .]+(\w?jy)$": r"\2/\1",
}
_NO_UNIT = ("", "unknown", "none", "n/a", "undefined")


def _respelled(text: str) -> str:
    text = text.strip()
    for pattern, standard in _SPELLINGS.items():
        text = re.sub(pattern, standard, text, flags=re.IGNORECASE)  # type: ignore[call-overload]
    return "" if text.lower() in _NO_UNIT else text


def map_unit(text: str, given: UnitLike | None) -> UnitLike:
    """Return a map's unit. ``given`` settles what the header leaves open, and no more."""
    stated = _respelled(text)
    if not stated:
        if given is None:
            raise u.UnitsError("the header gives no unit. Pass unit=.")
        return given
    if re.fullmatch("[kmun]?jy", stated, flags=re.IGNORECASE):
        if given is None:
            raise u.UnitsError(f"{text!r} may be per beam or per pixel. Say which with unit=.")
        stated += "/pix" if is_per_pixel(given) else "/beam"
    try:
        unit = _settled(stated, given)
    except u.UnitsError as error:
        if _root(stated, None) is not None:
            raise u.UnitsError(
                f"{error} unit= may be a list, with None for this band."
            ) from None
        unit = None
    if unit is None or _root(stated, None) is None:
        raise u.UnitsError(
            f"the header's unit, {text!r}, is not known as one of brightness, and unit= does "
            "not replace it. Mend the header: paths may be HDUs that you opened and changed."
        )
    return unit


def _settled(stated: str, given: UnitLike | None) -> str:
    if given is not None and is_per_pixel(given) != stated.endswith("/pix"):
        raise u.UnitsError(f"the unit is given both as {stated!r} and as {str(given)!r}.")
    if not stated.endswith("/pix"):
        return normalised(stated, None if given is None else str(BandUnit.parse(given)))
    # The same spellings, and the same doubt between mJy and MJy, hold as per beam.
    per_beam = None if given is None else str(u.Unit(given) * u.pix / u.beam)
    try:
        return normalised(stated.replace("pix", "beam"), per_beam).replace("beam", "pix")
    except u.UnitsError as error:
        raise u.UnitsError(str(error).replace("beam", "pixel")) from None


def _root(stated: str, like: UnitLike | None) -> tuple[u.UnitBase, int] | None:
    """Return the unit of brightness of which a unit is a power, and that power."""
    plain = re.sub("K_(CMB|RJ)", "K", stated)
    plain = re.sub(
        r"\b([mun]?)k(?![a-z])", lambda m: f"{m[1].lower()}K", plain, flags=re.IGNORECASE
    )
    # In capitals, M is mega per sr, as ever. Otherwise it is the map's own prefix.
    mega = "sr" in plain or "MJy" in str(like)
    plain = re.sub(
        "([KMUN]?)JY", lambda m: ("M" if m[1] == "M" and mega else m[1].lower()) + "Jy", plain
    )
    plain = re.sub("jy", "Jy", plain, flags=re.IGNORECASE)
    plain = re.sub("arcsec|arcmin|deg", lambda m: m[0].lower(), plain, flags=re.IGNORECASE)
    bracketed = re.fullmatch(r"(1/)?\((.*)\)(?:\^|\*\*)?\(?(-?2)\)?", plain)
    unit = u.Unit(bracketed[2] if bracketed else plain, parse_strict="silent")
    if isinstance(unit, u.UnrecognizedUnit):
        return None
    if bracketed:
        unit **= int(bracketed[3]) * (-1 if bracketed[1] else 1)
    for power in (1, 2, -2):
        root = unit ** (1 / power)
        if root.is_equivalent((u.K, u.Jy, u.Jy / u.beam, u.Jy / u.pix)) or is_brightness(root):
            return root, power
    return None


def power_in(text: str) -> int | None:
    """Return the power of a brightness that a unit is, or None if it is none."""
    found = _root(_respelled(text), None)
    return found and found[1]


def error_factor(text: str, unit: MapUnit, areas: Values) -> Values:
    """Return what takes errors to the stored unit, if their map is in a power of ``text``."""
    stated = _respelled(text)
    if not stated:
        return unit.factor(None, areas)
    found = _root(stated, unit.stated)
    if found is None:
        raise u.UnitsError(
            f"the unit of its errors, {text!r}, is not understood. Mend the header, or pass "
            "other errors=, or errors=False for none."
        )
    root, kind = found[0], re.search("K_(CMB|RJ)", stated)
    if root.is_equivalent(u.Jy):
        root /= u.pix if unit.per_pixel else u.beam
    if kind is None:
        return unit.factor(root, areas, "errors")
    return root.to(u.K) * unit.band.conversion(kind[0], str(unit.stored)).value
