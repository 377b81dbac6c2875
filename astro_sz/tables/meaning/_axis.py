"""Finding a table's spectral axis, and the unit that the file gives it."""

from __future__ import annotations

import re

import numpy as np
from astropy import units as u

from ..._support import SCALE, Array, UnitLike, plain_unit, split_scale
from ...units import to_hertz
from .._raw_table import Column, RawTable
from ._clauses import declared_units, described_units, mentions
from ._headings import (
    AXIS_KINDS,
    AXIS_WORDS,
    NOT_LINEAR,
    UNCERTAINTY_NAME,
    names_an_axis,
    own_spectral_unit,
    scaled_spectral_unit,
    spectral_unit,
    split_heading,
)

# How a declaration may call the axis, with the word for its kind in place of the @.
# A title may stand before it, as in "ACT bandpass: frequency in GHz".
_SUBJECT = (
    r"(?:(?!.*\b(?:old|original|previous|input|convert|from))[^:=]+[:=] ?)?"
    r"(?:(?:observ\w+|cent(?:ral|re|er)|band|nominal|effective|sky)[ _])*(?:@)"
    r"(?:[ _](?:axis|values?|column|grid))?(?: and (?:its |their )?\w+)?"
)
_ANY_AXIS = _SUBJECT.replace("@", rf"{AXIS_WORDS}|x(?=[ _-]?(?:unit|axis))|spectral")
_WAVENUMBER = _SUBJECT.replace("@", AXIS_KINDS[1 / u.m])
_FACTOR_IN_NAME = re.compile(r"[/*\u00d7]\s*\(?\d|\d\s*[*\u00d7]|[\s_]x[\s_]?\d|1e[+-]?\d|10\^")
_REWRITE = "Head the column with its unit, as in 'frequency [GHz]'."


def axis_candidates(table: RawTable) -> list[Column]:
    """Return the numeric columns that are headed like a spectral axis."""
    return [
        column
        for column in table.columns
        if column.is_numeric
        and (own_spectral_unit(column) or names_an_axis(column.name))
        and not UNCERTAINTY_NAME.search(split_heading(column.name)[0])
    ]


def one_of_equal_axes(
    table: RawTable, axes: list[Column], unit: UnitLike | None
) -> list[Column]:
    """Pick one of several columns that give the same axis in different units."""
    units = {column: own for column in axes if (own := own_spectral_unit(column)) is not None}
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
        if not readings:
            _warn_of_other_unit(table, column, given)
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
    # A unit may also stand inside the name, as in "frequency (GHz) nominal".
    name = re.sub(r"(?<=[\])]).*", "", column.name)
    own = [name, column.description]
    texts = own
    spellings = [unit for text in own for unit in described_units(text, _is_spectral)]
    if not spellings:
        texts = table.comments
        spellings = declared_units(texts, _ANY_AXIS, _is_spectral)
        # A unit that is declared for nothing in particular is the axis's only if it can be.
        spellings += filter(_is_spectral, declared_units(texts, "", _is_spectral))
    of_wavenumbers = declared_units(texts, _WAVENUMBER, _is_spectral)

    is_certain: dict[u.UnitBase, bool] = {}
    for text in spellings:
        if (unit := scaled_spectral_unit(text)) is None:
            raise table.error(
                f"the comments give the axis in {text!r}, which is no spectral unit. {_REWRITE}"
            )
        subject = "wavenumber" if text in of_wavenumbers else column.name
        inverted = _is_inverted(subject, unit)
        is_certain[unit**-1 if inverted else unit] = not inverted
    for kind, pattern in AXIS_KINDS.items():
        if re.fullmatch(pattern, column.name, re.IGNORECASE):
            is_certain = {
                unit: is_certain[unit] for unit in is_certain if unit.is_equivalent(kind)
            }
    certain = [unit for unit in is_certain if is_certain[unit]]
    return certain or list(is_certain), bool(certain)


def _is_spectral(text: str) -> bool:
    """Tell whether ``text`` is a usual spelling of a spectral unit, after any factor."""
    return bool(spectral_unit(text) or spectral_unit(split_scale(text)[1]))


def _warn_of_other_unit(table: RawTable, column: Column, given: u.UnitBase) -> None:
    """Warn of a sentence that has the axis in another unit than the caller's."""
    unit = rf"((?:{SCALE} ?)?[^\s,)\]]+)"
    words = rf"\b(?:{AXIS_WORDS})\b.{{0,40}}?(?:\bin (?:units of )?|[\[(]){unit}"
    found = mentions([column.description, *table.comments], words)
    units = {m.string: scaled_spectral_unit(m[1]) for m in found if _is_spectral(m[1])}
    if units and given not in units.values():
        table.warn(
            f"column {table.label(column)} is read in {given}, though a comment says "
            f"{next(iter(units))[:80]!r}. {_REWRITE}"
        )


def _is_inverted(words: str, unit: u.UnitBase) -> bool:
    """Tell whether a length is given as the unit of a wavenumber."""
    is_wavenumber = re.search(AXIS_KINDS[1 / u.m], words, re.IGNORECASE)
    return bool(is_wavenumber and unit.is_equivalent(u.m))
