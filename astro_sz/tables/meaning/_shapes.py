"""Tables that do not hold one number a cell, or one sample a row."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from astropy import units as u

from ...units import SPECTRAL
from .._cells import MISSING, PLUS_MINUS, POINT_NUMBER, measurement
from .._raw_table import Column, RawTable
from ._headings import names_an_axis, spectral_unit

_WITH_UNIT = re.compile(rf"({POINT_NUMBER.pattern})\s*([^\d\s.].*)")
# So many steps in one direction are no accident.
_SURELY_AN_AXIS = 8
# Neighbouring bands and samples lie closer than this factor.
_LARGEST_STEP = 4


def split_cells(column: Column) -> Column:
    """Move what stands in the cells beside the numbers into parts, or into the unit."""
    if isinstance(column.cells, np.ndarray) or all(map(POINT_NUMBER.fullmatch, column.cells)):
        return column
    found = list(map(measurement, column.cells)) if column.is_numeric else []
    if not any(found):
        return _with_cells_unit(column)
    name, *of_error = re.split(rf"\s*{PLUS_MINUS}\s*", column.name, maxsplit=1)
    # In "flux ± error [mJy]" the one unit is that of both.
    shared = re.search(r"\s*[\[(].*", of_error[0]) if of_error else None
    if shared and not re.search(r"[\[(]", name):
        name, of_error = name + shared[0], []
    parts = {
        key: Column(
            "".join(of_error) or "error",
            [f[key] if f else "" for f in found],
            nulls=column.nulls,
        )
        for key in ("below", "above", "relation")
        if any(f and f[key] for f in found)
    }
    values = [f["value"] if f else cell for f, cell in zip(found, column.cells, strict=True)]
    return replace(column, name=name or column.name, cells=values, parts=parts)


def _with_cells_unit(column: Column) -> Column:
    """Read cells such as "150 GHz" and "5%"."""
    matches = [_WITH_UNIT.fullmatch(cell) for cell in column.cells]
    pairs = [(m[1].replace("\u2212", "-"), m[2]) for m in matches if m]
    blanks = sum(cell in MISSING for cell in column.cells)
    if not pairs or len(pairs) + blanks < len(matches):
        return column
    if {unit for _, unit in pairs} == {"%"} and column.unit in ("", "%"):
        return replace(column, cells=[m[1] if m else "" for m in matches], unit="%")
    units = [spectral_unit(unit) for _, unit in pairs]
    if blanks or column.unit or any(unit is None for unit in units):
        return column
    with np.errstate(divide="ignore"):
        cells = [
            u.Quantity(float(number), unit).to_value(u.GHz, SPECTRAL)
            for (number, _), unit in zip(pairs, units, strict=True)
        ]
    return replace(column, cells=np.array(cells), unit="GHz")


def upright(table: RawTable) -> RawTable:
    """Turn a table whose first row, not its first column, is the spectral axis."""
    if table.n_rows < 2 or len(table.columns) < 2 or any(c.name for c in table.columns):
        return table
    corner = Column("", table.columns[0].cells[:1])
    labelled = not table.columns[0].is_numeric and names_an_axis(corner.texts()[0])
    body = table.columns[labelled:]
    if not labelled:
        top = [Column("", column.cells[:1]).texts()[0] for column in body]
        if len(body) < table.n_rows or not _is_axis(top):
            return table
        if len(body) < _SURELY_AN_AXIS or len(body) == table.n_rows:
            if _is_axis(body[0].texts(), ordered=False):
                return table
            raise table.error(
                "the first row looks more like the frequencies than the first column does. "
                "Save one sample to a row, under a row of headings."
            )
    names = table.columns[0].texts() if labelled else [""] * table.n_rows
    rows = zip(*(column.texts() for column in body), strict=True)
    columns = [Column(name, list(row)) for name, row in zip(names, rows, strict=True)]
    return replace(table, columns=columns, lines=(), remarks=())


def _is_axis(cells: list[str], *, ordered: bool = True) -> bool:
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return not ordered
    if ordered and not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
        return False
    values = np.sort(values)
    close = values[0] > 0 and (values[1:] < _LARGEST_STEP * values[:-1]).all()
    return bool(close or (values[0] >= 0 and ordered and len(values) >= _SURELY_AN_AXIS))
