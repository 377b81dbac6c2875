"""Finding one response curve in a file."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u

from .._support import Array, FilePath
from ..exceptions import AstroSZWarning, FileFormatError
from ..tables._shared import (
    NOT_LINEAR,
    UNCERTAINTY_NAME,
    Column,
    RawTable,
    axis_candidates,
    axis_hertz,
    own_unit,
    read_tables,
    split_heading,
)
from ..units import to_hertz

_HFI_HDU = re.compile(r"BANDPASS_F?(100|143|217|353|545|857)(\D.*)?", re.IGNORECASE)
_LFI_HDU = re.compile(r"BANDPASS_F?0(30|44|70)(\D.*)?", re.IGNORECASE)
_RESPONSE_NAME = re.compile(
    r"trans|through|resp|pass|rsrf|efficien|weight|filter|^[tr]$", re.IGNORECASE
)
_BOOKKEEPING_NAME = re.compile(r"flags?|mask|index|idx|id|row|#|unnamed.*", re.IGNORECASE)
_LABEL_NAME = re.compile(r"(band|channel|array|filter)([ _]?(name|id))?|name", re.IGNORECASE)
_PHOTON_LABEL = re.compile(r"detector\w*\W+photon|DetectorType\W+1\b", re.IGNORECASE)


@dataclass
class Curve:
    """Samples from a file, where they are from, and what the file's kind implies."""

    hertz: Array
    response: Array
    origin: str
    options: dict[str, Any]


def read_curve(
    path: FilePath,
    band: Any,
    unit: Any,
    columns: Any,
    limits: Any,
    convention: str | None,
) -> Curve:
    """Read the curve that the arguments of `Bandpass.read` select."""
    table, response_name = _choose_table(read_tables(path), band)
    options: dict[str, Any] = {
        "convention": "intensity",
        "name": response_name or table.name or Path(path).name,
    }
    if bounds := _act_bounds(table):
        table.column("frequencies").unit = "GHz"
        columns = columns or ("frequencies", "mean_band")
        limits = bounds * u.GHz if limits is None else limits
        options["convention"] = "rayleigh-jeans"
    elif hfi := _HFI_HDU.fullmatch(table.name):
        options.update(nominal=int(hfi[1]) * u.GHz, reference_index=-1)
    elif _LFI_HDU.fullmatch(table.name):
        # The column is called WAVENUMBER, but it holds GHz.
        table.columns[0].unit = "GHz"

    axis, response = _choose_columns(table, columns, response_name, unit)
    in_decibels = any(re.search(r"\bin dB\b", comment) for comment in table.comments)
    if in_decibels or NOT_LINEAR.search(f"{response.name} {response.unit}"):
        raise table.error(
            f"column {table.label(response)} is in dB or a logarithm. Convert it to a ratio."
        )
    hertz = axis_hertz(table, axis, unit, "unit")
    values = table.numbers(response)
    if table.n_rows < 2:
        raise table.error("there is only one sample. Is the file cut off?", 0)
    if limits is None:
        _check_complete(table, values)
    else:
        kept = _within(table, hertz, limits)
        hertz, values = hertz[kept], values[kept]
    if convention is None and any(map(_PHOTON_LABEL.search, table.comments)):
        warnings.warn(
            f"{path} labels its detector as photon-counting. Such labels are often wrong "
            "for bolometers, so the curve is read as a response to intensity. Pass "
            "convention='intensity' or convention='photon' to settle it.",
            AstroSZWarning,
            stacklevel=3,
        )
    origin = f"{path}, {table.place(0)} to {table.place(table.n_rows - 1)}"
    return Curve(hertz, values, origin, options)


def _short_name(name: Any) -> str:
    """Reduce "BANDPASS_F030" and 30 alike to "30"."""
    return re.sub(r"^(bandpass_)?(f?0*(?=\d))?", "", str(name).strip().lower())


def _choose_table(tables: list[RawTable], band: Any) -> tuple[RawTable, str | None]:
    """Return the band's table, and its column's name if the bands are columns."""
    curves = [table for table in tables if axis_candidates(table)] or tables
    planck = [table for table in tables if table.name.upper().startswith("BANDPASS")]
    curves = planck or curves
    if len(curves) == 1 and (parts := _split_by_label(curves[0])):
        tables = curves = parts
    names = [table.name for table in curves]
    if band is None:
        if len(curves) == 1:
            return curves[0], None
        problem = "holds several bands"
    else:
        found = [t for t in tables if _short_name(t.name) == _short_name(band)]
        if len(found) == 1:
            return found[0], None
        if len(curves) == 1:
            names = [column.name for column in curves[0].columns if column.name]
            matches = [name for name in names if _short_name(name) == _short_name(band)]
            if len(matches) == 1:
                return curves[0], matches[0]
        problem = f"has {'more than one' if found else 'no'} band {band!r}"
    choices = f"Pass band= with one of: {', '.join(names)}." if any(names) else "Omit band=."
    raise FileFormatError(f"{tables[0].source} {problem}. {choices}")


def _split_by_label(table: RawTable) -> list[RawTable]:
    """Return a table for each band, if a column names the band of each row."""
    for label in table.columns:
        if not _LABEL_NAME.fullmatch(label.name) or len(table.columns) < 3:
            continue
        names = np.array(label.texts())
        distinct = list(dict.fromkeys(names.tolist()))
        # Otherwise the column is a curve that happens to be called "band" or "filter".
        is_grouped = np.count_nonzero(names[1:] != names[:-1]) + 1 == len(distinct)
        if 2 * len(distinct) <= len(names) and (is_grouped or not label.is_numeric):
            others = [column for column in table.columns if column is not label]
            return [
                table.part(name, others, np.flatnonzero(names == name)) for name in distinct
            ]
    return []


def _act_bounds(table: RawTable) -> list[float] | None:
    """Return the range in GHz to which ACT cuts this band, if it is one of ACT's."""
    if {"frequencies", "mean_band"} <= {column.name for column in table.columns}:
        for comment in table.comments:
            if comment.startswith("integration_bounds "):
                return [float(word) for word in comment.split()[1:]]
    return None


def _choose_columns(
    table: RawTable, columns: Any, response_name: str | None, unit: Any
) -> tuple[Column, Column]:
    if columns is not None:
        if isinstance(columns, str) or len(columns) != 2:
            raise ValueError("columns must be a pair: (spectral axis, response).")
        axis, response = map(table.column, columns)
        if axis is response:
            raise ValueError("columns names the same column twice.")
        return axis, response

    usable = [
        column
        for column in table.columns
        if column.is_numeric
        and not _BOOKKEEPING_NAME.fullmatch(column.name)
        and not UNCERTAINTY_NAME.search(split_heading(column.name)[0])
    ]
    if len(usable) > 2 or any(column.name for column in usable):
        usable = [column for column in usable if column.name or not column.is_row_index]
    axes = axis_candidates(table) or usable[:1]
    responses = [column for column in usable if column not in axes]
    if response_name is not None:
        responses = [table.column(response_name)]
    elif len(responses) > 1:
        named = [column for column in responses if _RESPONSE_NAME.search(column.name)]
        responses = named if len(named) == 1 else responses
    if len(axes) > 1:
        axes = _equivalent_axis(table, axes, unit)
    for role, found in (("spectral axis", axes), ("response", responses)):
        if len(found) != 1:
            which = " or ".join(map(table.label, found))
            problem = f"column {which} could be" if found else "no column of numbers is"
            raise table.error(
                f"{problem} the {role}. Pass columns=(spectral axis, response), by name "
                "or by position from 0."
            )
    if table.columns.index(axes[0]) > table.columns.index(responses[0]):
        # The unusual order might come from a remark that was taken for the header.
        steps = np.diff(table.numbers(axes[0]))
        if (steps > 0).any() and (steps < 0).any():
            raise table.error(
                f"column {table.label(axes[0])} is headed like a spectral axis, but is not "
                "in order. Pass columns=(spectral axis, response)."
            )
    return axes[0], responses[0]


def _equivalent_axis(table: RawTable, axes: list[Column], unit: Any) -> list[Column]:
    """Pick one of several columns that give the same axis in different units."""
    units: dict[Column, Any] = {column: own_unit(column) for column in axes}
    if any(own is None for own in units.values()):
        return axes
    if unit is not None:
        return [column for column in axes if units[column] == unit] or axes
    hertz = [to_hertz("axis", table.numbers(column) * units[column]) for column in axes]
    if not all(np.allclose(other, hertz[0], rtol=1e-2) for other in hertz):
        return axes
    return sorted(axes, key=lambda c: not u.Hz.is_equivalent(units[c]))[:1]


def _within(table: RawTable, hertz: Array, limits: Any) -> Any:
    edges = np.sort([to_hertz("limits", edge) for edge in limits], axis=None)
    if edges.size != 2:
        raise ValueError("limits must be two frequencies or wavelengths.")
    # The slack keeps a sample that lies on a limit given in another unit.
    kept = (hertz >= edges[0] * (1 - 1e-12)) & (hertz <= edges[1] * (1 + 1e-12))
    if kept.sum() < 2:
        raise table.error(
            f"limits={limits} keeps fewer than two samples. The curve runs from "
            f"{hertz.min() / 1e9:g} to {hertz.max() / 1e9:g} GHz."
        )
    return kept


def _check_complete(table: RawTable, values: Array) -> None:
    """Notice a curve that rises from nothing and stops inside the band."""
    peak = values.max()
    if peak <= 0 or values[0] > 0.1 * peak or values[-1] < 0.25 * peak:
        return
    error = table.error(
        f"the response starts near zero but ends at {values[-1] / peak:.0%} of its peak, "
        "so the file looks cut off. If it is whole, pass limits=.",
        table.n_rows - 1,
    )
    if table.ends_mid_line:
        raise error
    if table.n_rows >= 10:
        warnings.warn(str(error), AstroSZWarning, stacklevel=4)
