"""Finding a beam or a transfer function in a team's table."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from astropy import units as u

from ..._support import (
    Array,
    ColumnKey,
    QuantityLike,
    UnitLike,
    parsed_unit,
    plain_unit,
    unit_readings,
)
from ...exceptions import FileFormatError
from ...tables import (
    NOT_LINEAR,
    UNCERTAINTY_NAME,
    Column,
    RawTable,
    TableSource,
    declared_units,
    described_units,
    is_mask,
    masked_rows,
    read_tables,
    split_brackets,
)
from ..optics._beam_shape import MeasuredBeam

Made = TypeVar("Made")

_MULTIPOLE = re.compile(r"ells?|l|ℓ|multipoles?", re.IGNORECASE)  # noqa: RUF001
_SCALE_NAME = r"r|radi(?:us|i)|theta|angles?|k|(?:angular )?scales?|wave ?numbers?"
_SQUARED = re.compile(
    r"(?:\^|\*\*)\{?2\}?$|²$|(?:^|[\W_])(?:sq|squared?)(?:$|[\W_])", re.IGNORECASE
)
_ANGLE_WORDS = {
    "deg": "degrees?",
    "rad": "radians?",
    "arcmin": "arcmin(?:ute)?s?",
    "arcsec": "arcsec(?:ond)?s?",
}


def read_beam(path: TableSource, unit: UnitLike | None) -> MeasuredBeam:
    """See `Beam.read`."""
    table = _only_table(path)
    # Teams put the beam's errors after it, often without a heading.
    scale, values = _scale_and_values(table, None, unit, "'ell', or an angle such as 'deg'")
    if isinstance(scale, u.Quantity) and scale.unit.is_equivalent(u.rad):
        return _made(table, MeasuredBeam.from_profile, scale, values)
    return _made(table, MeasuredBeam.from_window, scale, values)


def read_transfer(
    make: Callable[[QuantityLike, Array], Made],
    path: TableSource,
    column: ColumnKey | None,
    unit: UnitLike | None,
) -> Made:
    """See `TransferFunction.read`."""
    table = _only_table(path)
    choices = "'ell', or cycles per angle such as '1/arcsec'"
    return _made(table, make, *_scale_and_values(table, column, unit, choices, "column="))


def _only_table(path: TableSource) -> RawTable:
    tables = [t for t in read_tables(path) if sum(c.is_numeric for c in t.columns) > 1]
    if len(tables) != 1:
        names = "".join(f" {table.name!r}" for table in tables)
        raise FileFormatError(
            f"{path if not hasattr(path, 'colnames') else 'The table'} must hold one table "
            f"with a scale and values, but holds {len(tables)}{names}. Read the one that you "
            "want with astropy, and pass that Table."
        )
    table = tables[0]
    if (masked := masked_rows(table)).any():
        return table.part(table.name, table.columns, (~masked).nonzero()[0])
    return table


def _scale_and_values(
    table: RawTable,
    key: ColumnKey | None,
    unit: UnitLike | None,
    choices: str,
    argument: str = "",
) -> tuple[QuantityLike, Array]:
    """Return the scale, as multipoles or with its unit, and the values against it."""
    numeric = [column for column in table.columns if column.is_numeric and not is_mask(column)]
    # Only a heading can tell the scale from a column before it, such as a row's number.
    axis = next((column for column in numeric if _stated_unit(column) is not None), numeric[0])
    others = [c for c in numeric if c is not axis and (c.name or not c.is_row_index)]
    chosen = _values_column(table, others, argument) if key is None else table.column(key)
    if chosen is axis:
        raise table.error(f"column {table.label(axis)} is the scale. Positions count from 0.")
    if NOT_LINEAR.search(f"{chosen.name} {chosen.unit}") or NOT_LINEAR.search(axis.name):
        raise table.error("a column is in dB or a logarithm. Convert it to a ratio.")
    if _SQUARED.search((split_brackets(chosen.name) or [chosen.name])[0]):
        raise table.error(
            f"column {table.label(chosen)} is headed like a square. Pass a Table with its root."
        )
    values = table.numbers(chosen)
    if _unit_text(chosen) in ("%", "percent"):
        values = values / 100
    scale_unit = _settled_unit(table, axis, unit, choices)
    numbers = table.numbers(axis)
    return numbers if scale_unit == u.one else numbers * scale_unit, values


def _values_column(table: RawTable, columns: list[Column], argument: str) -> Column:
    candidates = [column for column in columns if not UNCERTAINTY_NAME.search(column.name)]
    if candidates and not any(column.name for column in candidates):
        # Without headings the values come first, and their errors follow. A column that is
        # nearly as large is no error, but another band.
        sizes = [np.nansum(np.abs(table.numbers(c, may_lack=True))) for c in candidates]
        candidates = [
            c for c, size in zip(candidates, sizes, strict=True) if size >= sizes[0] / 2
        ]
    if len(candidates) == 1:
        return candidates[0]
    listed = ", ".join(map(table.label, candidates or columns))
    remedy = f"Choose one with {argument}." if argument else "Pass a Table of the two to use."
    raise table.error(f"the values could be in any of the columns {listed}. {remedy}")


def _unit_text(column: Column) -> str:
    in_name = split_brackets(column.name)
    return plain_unit(column.unit) or (plain_unit(in_name[1]) if in_name else "")


def _scale_unit(text: str) -> u.UnitBase | None:
    """Return an angle, its inverse, or no unit for multipoles, if ``text`` spells one."""
    if _MULTIPOLE.fullmatch(text):
        return u.one
    for name, words in _ANGLE_WORDS.items():
        text = re.sub(rf"\b{words}\b", name, text.lower())
    unit = parsed_unit(re.sub(r"^cycles? ?(/|per )", "1/", text))
    return unit if unit.is_equivalent((u.rad, 1 / u.rad)) else None


def _stated_unit(column: Column) -> u.UnitBase | None:
    """Return the unit of scale in a column's metadata or heading: "r [deg]", "r_deg", "ell"."""
    if (stated := _scale_unit(_unit_text(column) or column.name.strip())) is not None:
        return stated
    # After the name of a wave number, an angle would stand for its inverse.
    radius = re.fullmatch(r"(?:r|radius|theta|angle)[ _](\w+)", column.name.strip(), re.I)
    return _scale_unit(radius[1]) if radius else None


def _is_another_unit(text: str) -> bool:
    """Tell whether a text is a unit, and not merely a symbol as in "Ang. Scale (k)"."""
    return len(text) > 1 and any(unit != u.one for unit in unit_readings(text))


def _declared_unit(table: RawTable, axis: Column) -> u.UnitBase | None:
    """Return the unit that a whole clause, such as "radius in arcsec", gives the scale."""
    if _is_another_unit(text := _unit_text(axis)):
        raise table.error(
            f"the scale in column {table.label(axis)} is in {text}, and unit= cannot replace "
            "that. Convert it to angles or multipoles."
        )

    def is_unit(words: str) -> bool:
        return _scale_unit(words) is not None

    texts = described_units(axis.description, is_unit) or declared_units(
        table.comments, _SCALE_NAME, is_unit
    )
    units = {_scale_unit(text) for text in texts} - {None}
    if len(units) > 1:
        raise table.error(f"the scale is given several units: {texts}. Keep one.")
    return units.pop() if units else None


def _settled_unit(
    table: RawTable, axis: Column, unit: UnitLike | None, choices: str
) -> u.UnitBase:
    given = None if unit is None else _scale_unit(str(unit))
    if unit is not None and given is None:
        raise u.UnitsError(f"unit={unit!r} is no unit of angular scale. Pass {choices}.")
    stated = _stated_unit(axis) or _declared_unit(table, axis)
    if stated is None and given is None:
        raise table.error(
            f"the scale in column {table.label(axis)} has no unit that is understood. Pass "
            f"unit= as {choices}."
        )
    if stated is not None and given is not None and stated != given:
        raise table.error(
            f"column {table.label(axis)} is in {stated if stated != u.one else 'ell'}, but "
            f"unit={unit!r}. Leave unit= out."
        )
    return given if stated is None else stated


def _made(
    table: RawTable,
    make: Callable[[QuantityLike, Array], Made],
    scale: QuantityLike,
    values: Array,
) -> Made:
    try:
        return make(scale, values)
    except (ValueError, u.UnitsError) as error:
        raise table.error(str(error)) from None
