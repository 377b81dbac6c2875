"""Finding a table's spectral axis, and the unit that the file gives it."""

from __future__ import annotations

import re

import numpy as np
from astropy import units as u

from ..._support import Array, UnitLike
from ...units import to_hertz
from .._raw_table import Column, RawTable
from ._headings import (
    AXIS_KINDS,
    AXIS_WORDS,
    FORMER_UNIT,
    NOT_LINEAR,
    SCALE,
    UNCERTAINTY_NAME,
    names_an_axis,
    own_unit,
    plain_unit,
    scaled_spectral_unit,
    spectral_unit,
    split_heading,
    split_scale,
)

# A unit counts only right after a word for the axis: "the 90 GHz band" states none.
_STATED_UNIT = re.compile(
    rf"(?<![^\W_])(?P<lead>(?:{AXIS_WORDS}|x?units?)(?:units?)?(?![^\W_])"
    r"(?:[\s_:=,/\[(\"']|\b(?:in|is|are|of|given)\b|units?)+)"
    rf"(?=(?P<unit>(?:{SCALE}\s*(?=[^\W\d]))?[^\s,;:=\])\"']+)"
    r"(?![^\s,;:=\])\"'])(?![\])]?\s*[:=]\s*\d))",
    re.IGNORECASE,
)
# After these, whatever follows is the axis's unit.
_DECLARATION = re.compile(rf"(?:(?:{AXIS_WORDS})[\s_]*(?:in\s)?|x)units?\b", re.IGNORECASE)
_FACTOR_IN_NAME = re.compile(r"[/*\u00d7]\s*\(?\d|\d\s*[*\u00d7]|[\s_]x[\s_]?\d|1e[+-]?\d|10\^")
_REWRITE = "Head the column with its unit, as in 'frequency [GHz]'."


def axis_candidates(table: RawTable) -> list[Column]:
    """Return the numeric columns that are headed like a spectral axis."""
    return [
        column
        for column in table.columns
        if column.is_numeric
        and (own_unit(column) or names_an_axis(column.name))
        and not UNCERTAINTY_NAME.search(split_heading(column.name)[0])
    ]


def one_of_equal_axes(
    table: RawTable, axes: list[Column], unit: UnitLike | None
) -> list[Column]:
    """Pick one of several columns that give the same axis in different units."""
    units = {column: own for column in axes if (own := own_unit(column)) is not None}
    if len(axes) < 2 or len(units) < len(axes):
        return axes
    if unit is not None:
        return [column for column in axes if units[column] == unit] or axes
    hertz = [to_hertz("axis", table.numbers(column) * units[column]) for column in axes]
    if not all(np.allclose(other, hertz[0], rtol=1e-2) for other in hertz):
        return axes
    return sorted(axes, key=lambda c: not u.Hz.is_equivalent(units[c]))[:1]


def holds_axis_unit(column: Column) -> bool:
    """Tell whether every cell of a column is a spectral unit."""
    return isinstance(column.cells, list) and all(map(spectral_unit, column.cells))


def axis_hertz(table: RawTable, column: Column, unit: UnitLike | None, argument: str) -> Array:
    """Return a spectral axis in Hz. ``unit`` is the caller's ``argument``, or None."""
    chosen = axis_unit(table, column, unit, argument)
    values = table.numbers(column)
    hertz = to_hertz(argument, values * chosen)
    bad = ~np.isfinite(hertz) | (hertz < 0)
    if bad.any():
        row = int(bad.argmax())
        raise table.error(f"{values[row]:g} {chosen} is not a valid frequency.", row)
    return hertz


def axis_unit(
    table: RawTable, column: Column, unit: UnitLike | None, argument: str
) -> u.UnitBase:
    """Return the axis's unit. The caller's settles what the file leaves open, no more."""
    label = f"column {table.label(column)}"
    if NOT_LINEAR.search(split_heading(column.name)[0]):
        raise table.error(f"{label} is a logarithm. Convert it.")
    readings, certain = _in_heading(table, column)
    if not readings:
        readings, certain = _in_comments(table, column)
    names = " or ".join(sorted(map(str, readings)))
    if unit is not None:
        given = spectral_unit(str(unit)) or u.Unit(unit)
        if readings and not any(given == reading for reading in readings):
            raise table.error(
                f"the file gives {label} in {names}, and {argument}='{given}' cannot replace "
                f"that. Leave {argument}= out or, if the file is wrong, correct it."
            )
        return given
    if len(readings) == 1 and certain:
        return readings[0]
    if len(readings) == 1:
        raise table.error(
            f"the unit of {label} is unclear. Pass {argument}='{names}' if that is meant."
        )
    problem = f"could be in {names}" if readings else "has no unit"
    example = min(map(str, readings), default="GHz")
    raise table.error(f"{label} {problem}. Pass {argument}=, as in {argument}='{example}'.")


def _in_heading(table: RawTable, column: Column) -> tuple[list[u.UnitBase], bool]:
    """Return the unit in the column's metadata or name, and whether it is certain."""
    label = f"column {table.label(column)}"
    stem, in_name = split_heading(column.name)
    # "freq/100 GHz" is not in GHz, nor is "wavenumber/cm" in cm.
    factor = re.search(rf"[/\s_]\(?({SCALE})$", stem) if in_name else None
    if factor and not column.unit and column.name.endswith(in_name):
        scaled = scaled_spectral_unit(f"{factor[1]} {in_name}")
        if scaled is not None and "/" in stem:
            return [scaled], False
    if _FACTOR_IN_NAME.search(stem) or (factor and re.fullmatch("10+", factor[1])):
        raise table.error(f"the factor in the heading of {label} is unclear. {_REWRITE}")
    if not (text := plain_unit(column.unit) or plain_unit(in_name)):
        return [], True
    stated = scaled_spectral_unit(text)
    if stated is None:
        raise table.error(f"{label} is in {text!r}, which is no spectral unit. {_REWRITE}")
    if (named := spectral_unit(in_name)) is not None and named != stated:
        raise table.error(f"{label} is also said to be in {stated}. Correct one of the two.")
    return ([stated**-1], False) if _is_inverted(stem, stated) else ([stated], True)


def _in_comments(table: RawTable, column: Column) -> tuple[list[u.UnitBase], bool]:
    """Return the units that the text around the column states, and whether it is certain."""
    for other in filter(holds_axis_unit, table.columns):
        if len(units := set(map(spectral_unit, other.texts()))) > 1:
            raise table.error(f"column {table.label(other)} mixes units. Convert to one.")
        return list(units), True
    own = re.sub(r"\bin\b|[\[(]|^", " unit ", f"{column.name}, unit {column.description}")
    found = _statements(table, [own]) or _statements(table, table.comments)
    for kind, pattern in AXIS_KINDS.items():
        if re.fullmatch(pattern, column.name, re.IGNORECASE):
            found = {unit: sure for unit, sure in found.items() if unit.is_equivalent(kind)}
    certain = [unit for unit, sure in found.items() if sure]
    return certain or list(found), bool(certain)


def _statements(table: RawTable, texts: list[str]) -> dict[u.UnitBase, bool]:
    """Map each unit that ``texts`` give an axis to whether that reading is certain."""
    found = {}
    for text in map(plain_unit, texts):
        for match in _STATED_UNIT.finditer(text):
            lead, (scale, word) = match["lead"], split_scale(match["unit"])
            # "frequency: 90 GHz" is a value, and "frequency in 100 GHz" a unit.
            is_value = scale != 1 and not re.search(r"\bin\b|unit|[\[(/]", lead, re.IGNORECASE)
            if is_value or FORMER_UNIT.search(text[: match.start("unit")]):
                continue
            unit = spectral_unit(match["unit"]) or spectral_unit(word)
            if unit is not None:
                unit = scaled_spectral_unit(match["unit"]) or unit
                inverted = _is_inverted(lead, unit)
                found[unit**-1 if inverted else unit] = not inverted
            elif _DECLARATION.match(lead) and plain_unit(word) and word.lower() != "given":
                raise table.error(
                    f"the comments give the axis in {match['unit']!r}, which is no spectral "
                    f"unit. {_REWRITE}"
                )
    return found


def _is_inverted(words: str, unit: u.UnitBase) -> bool:
    """Tell whether a length is given as the unit of a wavenumber."""
    is_wavenumber = re.search(AXIS_KINDS[1 / u.m], words, re.IGNORECASE)
    return bool(is_wavenumber and unit.is_equivalent(u.m))
