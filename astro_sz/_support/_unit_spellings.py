"""The one parser of units, as arguments, tables, headers and arrays' labels spell them.

`unit_readings` gives astropy units. astropy has none for the two kinds of kelvin or for
Compton y, so those are defined here, without being registered with it.
"""

from __future__ import annotations

import math
import re
import warnings
from functools import lru_cache

from astropy import units as u

from ._markup import plain_text

# Named as PySM names its own, so that the two compare equal.
KELVINS = {"K_CMB": u.def_unit("K_CMB"), "K_RJ": u.def_unit("K_RJ")}
COMPTON_Y = u.def_unit("y")

_NO_UNIT = ("n/a", "na", "none", "unknown", "undefined", "-", "--", "---")
_RAISED_DIGITS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_POWER = r"10\s*(?:(?:\^|\*\*)\s*[{(]?([+-]?\d+)[})]?|([+-]\d+))"
_FACTOR = r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?)"
# A number before a unit: "0.01", "1e-2", "10^{-2}", "10-2" or "2 x 10**3".
SCALE = rf"(?:(?:{_FACTOR}\s*[x\u00d7*]\s*)?{_POWER}|{_FACTOR})"
_SCALED = re.compile(rf"{SCALE}[\s*.x\u00d7]*([^\d\s/].*)", re.IGNORECASE)
_BRACKETS_TO_A_POWER = re.compile(r"(1/)?\((.*)\)(?:\^|\*\*)?\(?(-?2)\)?")

_COMPTON_Y = re.compile(
    r"(?:(?:compton|t?sz)[ _-]*)*(?:y|compton)(?:[ _-]*(?:compton|t?sz|param(?:eter)?))*",
    re.IGNORECASE,
)
_PURE_NUMBER = re.compile(r"dimensionless|unitless|no units?", re.IGNORECASE)
_INVERSE = r"\W*-1\)?$"
# In turn, and in any letter case, these bring a spelling to astropy's.
_SYNONYMS = {
    r"[µμ]|\\?mu[ _]?(?=[kj])|micro(?!n)[ _-]?": "u",
    r"milli[ _-]?j(?:y|anskys?)": "mJy",
    r"mega[ _-]?j(?:y|anskys?)": "MJy",
    r"milli[ _-]?": "m",
    r"kilo[ _-]?": "k",
    r"nano[ _-]?": "n",
    r"janskys?": "Jy",
    r"kelvins?": "K",
    r"therm(?:o(?:dynamic)?)?(?![a-z])": "CMB",
    r"rayleigh[ -]jeans|antenna": "RJ",
    r"ster(?:ad(?:ians?)?)?\b|sr": "sr",
    r"pix(?:el)?s?": "pix",
    **{word: word for word in ("beam", "arcsec", "arcmin", "deg")},
    r"\s*/\s*|[\s_]+per[\s_]+": "/",
    # The area of a flux density: "Jy_sr", "Jy sr-1", "Jy.arcmin**-2", "beam-1 mJy".
    rf"(?<=jy)(?:_(sr|beam|pix)$|[\s._*]+(sr|beam|pix){_INVERSE})": r"/\1\2",
    r"(?<=jy)[\s._*]+(arcsec|arcmin|deg)\W*-2\)?$": r"/\g<1>2",
    r"(?<=jy)[/_](arcsec|arcmin|deg)\W*2$": r"/\g<1>2",
    r"^(\w+?)(?:\^|\*\*)?-1[ .]+(\w?jy)$": r"\2/\1",
}
_KIND_OF_KELVIN = re.compile(r"k[\s_,-]*([(\[])?\s*(cmb|rj)(?(1)[)\]]?)", re.IGNORECASE)
_KELVIN = re.compile(r"(?<![a-z])([mun]?)k(?![a-z])", re.IGNORECASE)
_JANSKY = re.compile(r"(?<![a-z])([a-z]?)(jy)", re.IGNORECASE)


@lru_cache(maxsize=1024)
def unit_readings(text: str) -> tuple[u.UnitBase, ...]:
    """Return each unit that a text may mean, and none if it is not understood.

    There are two where the letter case leaves a prefix open: "MJY/BEAM" is mJy/beam or
    MJy/beam. A kelvin that does not say CMB or RJ stays a plain one.
    """
    scale, rest = split_scale(plain_unit(re.sub(r"^\[([^\]]*)\]$", r"\1", text.strip())))
    if not rest:
        return ()
    readings = _unscaled_readings(rest)
    if not readings:
        # Respelling spoils a few of astropy's own long names, such as "millimeter".
        readings = _understood([text])
    elif scale != 1:
        # A logarithmic unit takes no factor.
        readings = [u.Unit(scale * unit) for unit in readings if isinstance(unit, u.UnitBase)]
    return tuple(readings)


def plain_unit(text: str) -> str:
    """Return a unit without markup or raised digits, and "" for one that means none."""
    text = plain_text(text) if re.search(r"[\\${]", text) else text.strip()
    text = re.sub("[⁰¹²³⁴-⁹⁻⁺]+", lambda m: "^" + m[0].translate(_RAISED_DIGITS), text)
    return "" if text.lower() in _NO_UNIT else text.replace("\u2212", "-")


def split_scale(text: str) -> tuple[float, str]:
    """Split "10^-2 MJy/sr" into the factor and the unit."""
    match = _SCALED.fullmatch(text)
    if match is None:
        return 1.0, text
    scale = float(match[4] or f"{float(match[1] or 1):f}e{match[2] or match[3]}")
    return (scale, match[5]) if 0 < scale < math.inf else (1.0, text)


def parsed_unit(text: str) -> u.UnitBase:
    """Return what astropy alone makes of a unit, without its remarks on the style."""
    with warnings.catch_warnings(action="ignore", category=u.UnitsWarning):
        return u.Unit(text, parse_strict="silent")


def _unscaled_readings(text: str) -> list[u.UnitBase]:
    if raised := _BRACKETS_TO_A_POWER.fullmatch(text):
        power = int(raised[3]) * (-1 if raised[1] else 1)
        roots = unit_readings(raised[2])
        return [root**power for root in roots if isinstance(root, u.UnitBase)]
    if _COMPTON_Y.fullmatch(text):
        return [COMPTON_Y]
    if _PURE_NUMBER.fullmatch(text):
        return [u.one]
    for pattern, standard in _SYNONYMS.items():
        text = re.sub(pattern, standard, text, flags=re.IGNORECASE)
    kind = _KIND_OF_KELVIN.search(text)
    # No sky is measured in megakelvin, so MK is mK in capitals.
    text = _KELVIN.sub(lambda m: f"{m[1].lower()}K", _KIND_OF_KELVIN.sub("K", text, count=1))
    readings = _understood(_with_jansky_prefixes(text))
    if kind is None:
        return readings
    kelvin = KELVINS[f"K_{kind[2].upper()}"]
    return [
        (unit * (kelvin / u.K) ** power).decompose()
        for unit in readings
        for power in (1, 2, -2)
        if unit.is_equivalent(u.K**power)
    ]


def _with_jansky_prefixes(text: str) -> list[str]:
    """Return the spellings that a jansky may have had before its letter case was lost."""
    jansky = _JANSKY.search(text)
    if jansky is None:
        return [text]
    prefixes = [jansky[1].lower() if jansky[1] in "KMUN" else jansky[1]]
    if prefixes == ["m"] and jansky[2] == "Jy":
        prefixes = [jansky[1]]
    elif prefixes == ["m"]:
        # FITS headers have long written MJy/sr as MJY/SR.
        prefixes = ["M"] if "sr" in text else ["m", "M"]
    return [_JANSKY.sub(f"{prefix}Jy", text, count=1) for prefix in prefixes]


def _understood(texts: list[str]) -> list[u.UnitBase]:
    units = map(parsed_unit, texts)
    return [unit for unit in units if not isinstance(unit, u.UnrecognizedUnit)]
