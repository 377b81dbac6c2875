"""Units of brightness as tables spell them."""

import re
from collections.abc import Sequence

from astropy import units as u

from ..tables._shared import UNCERTAINTY_NAME
from ..units import BandUnit

VALUE_NAME = re.compile(r"value|flux|intensity|signal|brightness", re.IGNORECASE)
_SPELLING = r"[kmunµμ]?(?:jy(?:\s*/\s*|_per_|_)\w+(?:\^?2)?|k(?:[ _]?(?:cmb|rj))?)"
_OTHER = r"%|percent|pct|arcmin|arcsec|deg|sr"
_HEADING = re.compile(
    rf"(.*?)\s*[\[({{](.*)[\])}}]|(.+?)(?:\sin\s|[\s_/,:]+)({_SPELLING}|{_OTHER})",
    re.IGNORECASE,
)
_COMMENT = re.compile(rf"\b(?:in|units?)\b[\s:=\[(]+({_SPELLING})(?![\w/])", re.IGNORECASE)
_JANSKY = re.compile(
    r"([kmun]?)(jy)(?:\s*/\s*|_per_|_)(sr|beam|(?:arcsec|arcmin|deg)\W*2)",
    re.IGNORECASE,
)
_KELVIN = re.compile(r"([mun]?)k([ _]?(?:cmb|rj))?", re.IGNORECASE)


def split_heading(name: str) -> tuple[str, str]:
    """Split "value [MJy/sr]" or "value_uK_CMB" into a name and a unit."""
    match = _HEADING.fullmatch(name)
    if match is None:
        return name, ""
    return match[1] or match[3] or "", (match[2] or match[4] or "").strip()


def unit_in_comments(comments: Sequence[str], *, of_errors: bool = False) -> str:
    """Return the unit that comments state for the values, or for their errors."""
    found = set()
    for comment in comments:
        for match in _COMMENT.finditer(comment):
            subject = re.split(r"[,;]|\.\s", comment[: match.start()])[-1]
            about_errors = bool(UNCERTAINTY_NAME.search(subject))
            about_values = not about_errors or bool(VALUE_NAME.search(subject))
            if about_errors if of_errors else about_values:
                found.add(match[1])
    if of_errors and len(found) > 1:
        raise u.UnitsError(f"the comments give the errors several units: {sorted(found)}.")
    return found.pop() if len(found) == 1 else ""


def normalised(text: str, given: str | None) -> str:
    """Return a file's unit in standard spelling.

    ``given`` is the caller's: it settles what the file leaves open, and must not
    contradict the rest.
    """
    readings = _readings(text.replace("µ", "u").replace("μ", "u")) if text else []
    if given is not None:
        wanted = BandUnit.parse(given)
        if readings and not any(_agrees(reading, wanted) for reading in readings):
            raise u.UnitsError(f"the unit is given both as {text!r} and as {str(given)!r}.")
        return str(wanted)
    if len(readings) > 1:
        raise u.UnitsError(f"{text!r} could be {' or '.join(readings)}. Pass unit=.")
    try:
        return str(BandUnit.parse(readings[0]))
    except u.UnitsError as error:
        raise u.UnitsError(f"{error} (Pass it as unit=.)") from None


def _readings(text: str) -> list[str]:
    """Return what a unit may mean when its letter case cannot be trusted."""
    if kelvin := _KELVIN.fullmatch(text):  # no sky is measured in megakelvin
        return [f"{kelvin[1].lower()}K{kelvin[2] or ''}"]
    jansky = _JANSKY.fullmatch(text)
    if jansky is None:
        return [text]
    prefix, area = jansky[1], jansky[3].lower()
    if prefix.lower() != "m":
        prefixes = [prefix.lower()]
    elif jansky[2] == "Jy":
        prefixes = [prefix]
    else:
        # FITS headers have long written MJy/sr as MJY/SR.
        prefixes = ["M"] if area == "sr" else ["m", "M"]
    return [f"{prefix}Jy/{area}" for prefix in prefixes]


def _agrees(reading: str, wanted: BandUnit) -> bool:
    plain = u.Unit(reading, parse_strict="silent")
    if plain.is_equivalent(u.K):
        return bool(plain == wanted.unit)
    try:
        return BandUnit.parse(reading) == wanted
    except u.UnitsError:
        return isinstance(plain, u.UnrecognizedUnit)
