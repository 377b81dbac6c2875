"""Which column of a table of measurements is which."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...._support import ColumnKey, UnitLike
from ....exceptions import FileFormatError
from ....tables import (
    Column,
    RawTable,
    axis_candidates,
    holds_axis_unit,
    is_mask,
    names_an_axis,
    one_of_equal_axes,
    own_spectral_unit,
    split_cells,
)
from ...photometry._rows import COLUMNS, Kind
from ...stored._photometry import VERSION_COLUMN
from ._catalogues import band_in_name, how_to_read_by_band, values_by_band
from ._headings import (
    VALUE_NAME,
    headed_units,
    is_brightness,
    is_error,
    side_of,
    snake_name,
)

_ROLES = {name: spec.aliases for name, spec in COLUMNS.items() if spec.aliases}
_ROLES["version"] = VERSION_COLUMN
_COVARIANCE = re.compile(r"cov_?(\d+)")


@dataclass
class Layout:
    """The columns of a table, by what they mean."""

    table: RawTable
    value: Column
    axis: Column | None = None
    error: Column | None = None
    error_above: Column | None = None
    covariance: list[Column] = field(default_factory=list)
    # The columns that are known by their headings, under their names in COLUMNS.
    optional: dict[str, Column] = field(default_factory=dict)
    # Those that have no meaning to us, and are not about another of the table's values.
    others: list[Column] = field(default_factory=list)
    has_a_column_for_each_band: bool = False

    @property
    def measured(self) -> list[Column]:
        """The column of values, and those of their errors."""
        return list(filter(None, (self.value, self.error, self.error_above)))


def find_layout(
    table: RawTable,
    columns: Sequence[ColumnKey | None] | None,
    frequency_unit: UnitLike | None,
    has_bands: bool,
) -> Layout:
    """Give each column its meaning. ``columns`` names the frequency, value and error."""
    if columns is not None and (isinstance(columns, str) or len(columns) != 3):
        raise ValueError("columns must name three: (frequency, value, error).")
    kept_as_text = [name for name, spec in COLUMNS.items() if spec.kind is Kind.TEXT]
    table.columns = [
        c
        if any(re.fullmatch(_ROLES[r], snake_name(c)) for r in kept_as_text)
        else split_cells(c)
        for c in table.columns
    ]
    named = [None if key is None else table.column(key) for key in columns or ()]
    if len(set(filter(None, named))) < len(list(filter(None, named))):
        raise ValueError("columns names the same column twice.")
    if columns is not None and named[1] is None:
        raise ValueError("columns must name the value. The frequency and error may be None.")

    free = [c for c in table.columns if not (is_mask(c) or holds_axis_unit(c) or c in named)]
    optional = _known_by_heading(table, free)
    numbered = {int(m[1]): c for c in free if (m := _COVARIANCE.fullmatch(snake_name(c)))}
    covariance = [numbered[number] for number in sorted(numbered)]
    free = [c for c in free if c not in (*optional.values(), *covariance)]
    if "covariance" in optional and not covariance:
        covariance = _unfolded(table, optional["covariance"])

    by_band = [] if "band" in optional else values_by_band(table, free + named)
    if columns is None:
        try:
            named = list(_find_axis_and_value(table, free, optional, frequency_unit, has_bands))
        except FileFormatError:
            if not by_band:
                raise
            raise table.error(how_to_read_by_band(table, by_band)) from None
    axis, value, *error = named
    assert value is not None
    layout = Layout(table, value, axis, covariance=covariance, optional=optional)
    layout.others = _own_columns(layout, [c for c in free if c not in named])
    if value in by_band:
        layout.has_a_column_for_each_band = True
        own = (None, band_in_name(value))
        layout.others = [c for c in layout.others if band_in_name(c) in own]
    _take_companions(layout)
    _take_errors(layout, error[0] if error else None)
    return layout


def _known_by_heading(table: RawTable, columns: list[Column]) -> dict[str, Column]:
    """Return the optional columns, under their names in COLUMNS."""
    known = {}
    for role, pattern in _ROLES.items():
        found = [c for c in columns if re.fullmatch(pattern, snake_name(c))]
        if role == "band":  # "band [GHz]" is a frequency, not a name
            found = [c for c in found if own_spectral_unit(c) is None]
        if len(found) > 1:
            which = " and ".join(map(table.label, found))
            raise table.error(f"columns {which} both give the {role}. Keep one of them.")
        if found:
            known[role] = found[0]
    return known


def _unfolded(table: RawTable, matrix: Column) -> list[Column]:
    """Return a column of vectors as one column for each of their elements."""
    if np.ndim(matrix.cells) != 2:
        raise table.error(
            f"column {table.label(matrix)} is no matrix. Give it as cov_1, cov_2, ..."
        )
    return [replace(matrix, cells=cells) for cells in np.asanyarray(matrix.cells).T]


def _only(table: RawTable, found: list[Column], role: str) -> Column:
    """Return the one column that was found for a role, or say how to choose it."""
    if len(found) == 1:
        return found[0]
    which = " or ".join(map(table.label, found))
    problem = f"column {which} could be" if found else "no column of numbers is headed like"
    advice = ""
    if role == "error" and found:
        advice = " If both apply, put their sum in quadrature in one column."
    elif role == "frequency" and not found:
        advice = " With bands= in the order of the rows, the frequency may be None."
    raise table.error(
        f"{problem} the {role}. Rename the columns, or pass columns=(frequency, value, "
        f"error), by name or by position from 0.{advice}"
    )


def _find_axis_and_value(
    table: RawTable,
    free: list[Column],
    optional: dict[str, Column],
    frequency_unit: UnitLike | None,
    has_bands: bool,
) -> tuple[Column | None, Column]:
    """Return the columns of the frequency, if there is one, and of the values."""
    numeric = [c for c in free if c.is_numeric and not is_error(c)]
    axes = [c for c in axis_candidates(table) if c in numeric and not is_brightness(c)]
    values = [c for c in numeric if c not in axes and (c.name or not c.is_row_index)]
    by_name = {snake_name(c): c for c in values}
    # Each of these narrows the choice: no companion of another, a name, then a unit.
    values = [c for c in values if _owner(c, by_name) is None or is_brightness(c)]
    values = [c for c in values if VALUE_NAME.search(c.name)] or values
    if any(is_error(c) or c.parts for c in free):
        values = list(filter(is_brightness, values)) or values
    if not axes and "band" in optional and not has_bands:  # names such as "150 GHz"
        axes = list(filter(own_spectral_unit, [split_cells(optional["band"])]))
    only_values = has_bands and len([c for c in free if not is_error(c)]) == 1
    axis = None
    if axes or not ("band" in optional or only_values):
        axis = _only(table, one_of_equal_axes(table, axes, frequency_unit), "frequency")
    return axis, _only(table, values, "value")


def _owner(column: Column, by_name: dict[str, Column]) -> Column | None:
    """Return the column that this one is about, as "e_flux" and "flux_ul" are about "flux"."""
    name = snake_name(column)
    cuts = [gap.start() for gap in re.finditer("_", name)]
    ends = [end for cut in cuts for end in (name[:cut], name[cut + 1 :]) if end in by_name]
    return by_name[max(ends, key=len)] if ends else None


def _own_columns(layout: Layout, free: list[Column]) -> list[Column]:
    """Leave out the columns that are about another quantity, such as "e_RA" or "l_S220"."""
    quantities = [c for c in free if c.is_numeric and not is_error(c) and headed_units(c)]
    quantities = [c for c in quantities if snake_name(c) not in snake_name(layout.value)]
    own = {snake_name(layout.value): layout.value}
    by_name = {snake_name(c): c for c in quantities if _owner(c, own) is None} | own
    return [c for c in free if _owner(c, by_name) in (None, layout.value)]


def _take_companions(layout: Layout) -> None:
    """Find the limit flag that is named after the value, and the error of the axis."""
    value = snake_name(layout.value)
    for column in list(layout.others):
        name = snake_name(column)
        affix = name.removeprefix(f"{value}_").removesuffix(f"_{value}")
        of_axis = names_an_axis(column.name) or own_spectral_unit(column) is not None
        if re.fullmatch(_ROLES["upper_limit"], affix):
            role = "upper_limit"
        elif is_error(column) and of_axis and not is_brightness(column):
            role = "shift_error"
        else:
            continue
        if role not in layout.optional:
            layout.optional[role] = column
            layout.others.remove(column)


def _take_errors(layout: Layout, named: Column | None) -> None:
    """Find the error, or its two sides, in columns or in the cells of the values."""
    table, in_cells = layout.table, layout.value.parts
    found = [c for c in layout.others if c.is_numeric and (is_error(c) or not c.name)]
    if "below" in in_cells and named is None:
        layout.error, layout.error_above = in_cells["below"], in_cells["above"]
        return
    if "below" in in_cells:
        raise table.error(
            f"the cells of column {table.label(layout.value)} hold errors already. Pass None "
            "as the error in columns=."
        )
    if named is None:
        found = [c for c in found if c.name]
        if layout.covariance and not found:
            return
        if not found:  # a cell that could not be split says more than a missing column
            table.numbers(replace(layout.value, parts={}), may_lack=True)
        firsts = [c for c in found if _side_among(c, found) != "above"] or found
        named = _only(table, firsts, "error")
    found = list(dict.fromkeys([named, *found]))
    side = _side_among(named, found)
    partners = [c for c in found if _side_among(c, found) not in ("", side)]
    layout.error = named
    if "below" in named.parts:  # cells such as "+2 -1"
        layout.error, layout.error_above = (
            _sides_in_cells(named, key) for key in ("below", "above")
        )
    elif len(partners) == 1 and side == "above":
        layout.error, layout.error_above = partners[0], named
    elif len(partners) == 1 and _side_among(partners[0], found) == "above":
        layout.error_above = partners[0]
    if side and layout.error_above is None and named.name:
        raise table.error(
            f"column {table.label(named)} is one side of an error, or a bound. Give the two "
            "sides as distances from the value, headed 'error_below' and 'error_above'."
        )
    taken = (named, layout.error, layout.error_above)
    layout.others = [c for c in layout.others if c not in taken]


def _side_among(column: Column, errors: list[Column]) -> str:
    """Return a column's side. Journals pair "e_flux", the lower, with "E_flux"."""
    name = column.name
    if name[:2] in ("e_", "E_") and any(
        c.name == name[0].swapcase() + name[1:] for c in errors
    ):
        return "below" if name[0] == "e" else "above"
    return side_of(column)


def _sides_in_cells(column: Column, side: str) -> Column:
    """Return one side of a column of errors whose cells are like "+2 -1", or plain."""
    pairs = list(zip(column.parts[side].cells, column.cells, strict=True))
    if any(part and plain for part, plain in pairs):
        raise ValueError(f"column {column.name!r} holds values with errors, not errors.")
    return replace(column, cells=[part or plain for part, plain in pairs], parts={})
