"""What column names, unit rows and comments say about a table's spectral axis."""

import re
import warnings
from typing import Any

import numpy as np
from astropy import units as u

from .._support import Array
from ..exceptions import AstroSZWarning
from ..units import SPECTRAL, to_hertz
from ._raw_table import Column, RawTable

# In lower case: no one tabulates a band in mHz or Mm, so case carries no meaning.
_SPELLINGS = {
    u.Hz: "hz hertz",
    u.kHz: "khz",
    u.MHz: "mhz megahertz",
    u.GHz: "ghz gigahertz",
    u.THz: "thz terahertz",
    u.m: "m meter meters metre metres",
    u.cm: "cm",
    u.mm: "mm millimeter millimeters millimetre millimetres",
    u.um: "um µm μm micron microns micrometer micrometers micrometre micrometres",
    u.nm: "nm nanometer nanometers nanometre nanometres",
    u.AA: "aa å angstrom angstroms ångström 0.1nm",
    1 / u.cm: "1/cm /cm cm-1 cm^-1 cm**-1 cm⁻¹ icm invcm inv_cm inversecm percm per_cm kayser",
    1 / u.m: "1/m m-1 m^-1 m**-1",
}
_UNITS = {word: u.Unit(unit) for unit, words in _SPELLINGS.items() for word in words.split()}

_KINDS = {
    u.Hz: r"freq(?:uency|uencies|s)?|nu|ν",  # noqa: RUF001
    1 / u.m: r"wave[ _]?num(?:bers?)?|\bwn",
    u.m: r"wave[ _]?len(?:gths?)?|lambda|lam|wl|λ",
}
_AXIS_WORDS = "|".join(_KINDS.values())
_AXIS_NAME = re.compile(
    rf"(?:^|[\W_])(?:{_AXIS_WORDS})(?:$|[\W_\d])|^(?:f|wave?|spectral_axis)$",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(.*?)\s*[\[({](.*)[\])}]")
# A unit counts only right after a word for the axis: "the 90 GHz band" states none.
_STATED_UNIT = re.compile(
    rf"(?<![^\W_])(?:{_AXIS_WORDS}|units?)(?![^\W_])"
    r"(?:[\s_:=,/\[(\"']|\b(?:in|is|are|of)\b|units?)+"
    r"(?=([^\s,;:=\])\"']+)(?![^\s,;:=\])\"'])(?![\])]?\s*[:=]\s*\d))",
    re.IGNORECASE,
)
NOT_LINEAR = re.compile(r"(?:^|[\W_])(?:log\d*|ln|lg|db)(?:$|[\W_])", re.IGNORECASE)
UNCERTAINTY_NAME = re.compile(
    r"(?:^|[\W_])(?:e|d?err\w*|unc\w*|sig(?:ma)?|std\w*|sd|rms|noise|σ|±)(?:$|[\W_\d])"  # noqa: RUF001
    r"|err(?:or)?s?$",
    re.IGNORECASE,
)


def spectral_unit(text: str) -> u.UnitBase | None:
    """Return the spectral unit that ``text`` spells, if it does."""
    word = re.sub(r"[\s\[\](){}$]|^in\s", "", text.lower().replace("\u2212", "-"))
    return _UNITS.get(word.rstrip("."))


def split_heading(name: str) -> tuple[str, str]:
    """Split "freq [GHz]", "freq/GHz" or "nu_ghz" into a name and a possible unit."""
    if bracketed := _BRACKETED.fullmatch(name):
        return bracketed[1], bracketed[2].strip()
    if spectral_unit(name):
        return "", name
    for separator in re.finditer(r"[\s_/,.:-]+|(?<=[a-z])(?=[kMGT]Hz$)", name):
        if separator.start() and spectral_unit(name[separator.end() :]):
            stem = re.sub(r"[\s_]in$", "", name[: separator.start()])
            return stem, name[separator.end() :]
    return name, ""


def names_an_axis(name: str) -> bool:
    """Tell whether a heading is that of a frequency, wavelength or wavenumber."""
    stem, unit = split_heading(name)
    return bool(_AXIS_NAME.search(stem) or spectral_unit(unit))


def own_unit(column: Column) -> u.UnitBase | None:
    """Return the spectral unit in a column's metadata or name."""
    declared = u.Unit(column.unit, parse_strict="silent")
    if not spectral_unit(column.unit) and declared.is_equivalent(u.Hz, SPECTRAL):
        return declared
    return spectral_unit(column.unit) or spectral_unit(split_heading(column.name)[1])


def axis_candidates(table: RawTable) -> list[Column]:
    """Return the numeric columns that are headed like a spectral axis."""
    return [
        column
        for column in table.columns
        if column.is_numeric
        and (own_unit(column) or names_an_axis(column.name))
        and not UNCERTAINTY_NAME.search(split_heading(column.name)[0])
    ]


def axis_hertz(table: RawTable, column: Column, unit: Any, argument: str) -> Array:
    """Return a spectral axis in Hz. ``unit`` is the caller's ``argument``, or None."""
    stated, stem = own_unit(column), split_heading(column.name)[0]
    if NOT_LINEAR.search(stem):
        raise table.error(f"column {table.label(column)} is a logarithm. Convert it.")
    # "wavenumber/cm" is not in cm, nor is "freq/100 GHz" in GHz.
    if stated is not None and (_is_inverted(stem, stated) or re.search(r"[/\s*]\d+$", stem)):
        if unit is None:
            raise table.error(
                f"the unit of column {table.label(column)} is unclear. Pass {argument}=, "
                f"as in {argument}='1/cm'."
            )
        stated = None
    if unit is not None:
        chosen = spectral_unit(str(unit)) or u.Unit(unit)
        if stated is not None and stated != chosen:
            warnings.warn(
                f"{table.source} gives column {table.label(column)} in {stated}; "
                f"{argument}='{chosen}' overrides that.",
                AstroSZWarning,
                stacklevel=4,
            )
    else:
        chosen = stated or _unit_in_comments(table, column, argument)
    values = table.numbers(column)
    hertz = to_hertz(argument, values * chosen)
    bad = ~np.isfinite(hertz) | (hertz < 0)
    if bad.any():
        row = int(bad.argmax())
        raise table.error(f"{values[row]:g} {chosen} is not a valid frequency.", row)
    return hertz


def _is_inverted(words: str, unit: u.UnitBase) -> bool:
    """Tell whether a length is given as the unit of a wavenumber."""
    return unit.is_equivalent(u.m) and bool(re.search(_KINDS[1 / u.m], words, re.IGNORECASE))


def _unit_in_comments(table: RawTable, column: Column, argument: str) -> u.UnitBase:
    matches = (m for comment in table.comments for m in _STATED_UNIT.finditer(comment))
    pairs = ((match[0], spectral_unit(match[1])) for match in matches)
    found = {
        unit for words, unit in pairs if unit is not None and not _is_inverted(words, unit)
    }
    for kind, pattern in _KINDS.items():
        if re.fullmatch(pattern, column.name, re.IGNORECASE):
            found = {unit for unit in found if unit.is_equivalent(u.Unit(kind))}
    # A unit that the column does state, but that is not understood, is not overruled.
    stated = column.unit or split_heading(column.name)[1]
    if len(found) == 1 and stated.lower() in ("", "n/a", "none"):
        return found.pop()
    if len(found) > 1:
        problem = f"could be in {' or '.join(sorted(map(str, found)))}"
    elif stated:
        problem = f"is in {stated!r}, which is no spectral unit"
    else:
        problem = "has no unit"
    raise table.error(
        f"column {table.label(column)} {problem}. Pass {argument}=, as in {argument}='GHz'."
    )
