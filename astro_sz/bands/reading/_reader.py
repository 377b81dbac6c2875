"""Finding one response curve in a file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u

from ..._support import Array, ColumnKey, Mask, UnitLike, warn
from ...exceptions import FileFormatError
from ...tables import (
    FLAGS,
    NOT_LINEAR,
    UNCERTAINTY_NAME,
    Column,
    RawTable,
    TableSource,
    axis_candidates,
    axis_hertz,
    declared_units,
    described_units,
    is_mask,
    masked_rows,
    mentions,
    one_of_equal_axes,
    read_tables,
    split_cells,
    split_heading,
    warn_of_undeclared_nulls,
)
from ...units import to_hertz
from ._teams import is_hfi_curve, team_conventions

_RESPONSE_NAME = re.compile(
    r"trans|through|resp|pass|rsrf|efficien|weight|filter|^[tr]$", re.IGNORECASE
)
_BOOKKEEPING_NAME = re.compile(r"index|idx|id|row|#|unnamed.*", re.IGNORECASE)
_LABEL_NAME = re.compile(r"(band|channel|array|filter)([ _]?(name|id))?|name", re.IGNORECASE)
_FLAG_NAME = re.compile(r"(\w+_)?(flags?|quality|(upper_?)?limit)", re.IGNORECASE)
_DECIBELS = "dB|decibels?"
# What a declaration may call the response. "unit: dB" can be about nothing else.
_RESPONSE = (
    r"(?:(?:relative|normali[sz]ed|spectral) )?"
    r"(?:responses?|transmission|throughput|gain|values?|y)|"
)
# How the response's heading, and how a comment, may name each convention.
_CONVENTION_LABELS = {
    "photon": (
        r"photon|(?<![a-z])qe(?![a-z])|quantum",
        r"(detector\w*|convention)\W+photon|DetectorType\W+1\b|ytype\W+qe|photon[ -]count",
    ),
    "rayleigh-jeans": (
        r"rayleigh|(?<![a-z])rj(?![a-z])",
        r"(convention\W+|response to (an? )?)(rayleigh|rj\b)|(jeans|\brj) convention",
    ),
}


@dataclass
class FileCurve:
    """Samples from a file, where they are from, and what the file's kind implies."""

    hertz: Array
    response: Array
    origin: str
    options: dict[str, Any]


def read_curve(
    path: TableSource,
    band: str | int | None,
    unit: UnitLike | None,
    columns: Sequence[ColumnKey] | None,
    limits: u.Quantity | None,
    convention: str | None,
) -> FileCurve:
    """Read the curve that the arguments of `Bandpass.read` select."""
    table, response_name = _choose_table(read_tables(path), band)
    table.columns = list(map(split_cells, table.columns))
    file_name = None if hasattr(path, "colnames") else Path(table.source).name
    team = team_conventions(table, file_name or "")
    name = response_name or table.name or file_name
    options = {"convention": "intensity", "name": name, **team.options}
    limits = team.limits if limits is None else limits
    if (masked := masked_rows(table)).any():
        table = table.part(table.name, table.columns, np.flatnonzero(~masked))
    if table.n_rows < 2:
        problem = "fewer than two samples are not masked." if masked.any() else None
        raise table.error(problem or "there is only one sample. Is the file cut off?")

    axis, response = _choose_columns(table, columns or team.columns, response_name, unit)
    _check_linear(table, response)
    hertz = axis_hertz(table, axis, unit, "unit")
    values = table.numbers(response)
    if limits is None:
        _check_complete(table, values)
    else:
        kept = _within(table, hertz, limits)
        hertz, values = hertz[kept], values[kept]
    if convention is None and "convention" not in team.options:
        _warn_of_convention(table, response)
    _warn_of_flags(table)
    warn_of_undeclared_nulls(table, [response])
    origin = f"{table.source}, {table.place(0)} to {table.place(table.n_rows - 1)}"
    return FileCurve(hertz, values, origin, options)


def _check_linear(table: RawTable, response: Column) -> None:
    """Refuse a response that is declared to be in dB, and warn if a sentence hints at it."""
    label, is_decibel = table.label(response), re.compile(_DECIBELS).fullmatch
    units = described_units(response.description, is_decibel)
    units += declared_units(table.comments, _RESPONSE, is_decibel)
    if (
        any(map(is_decibel, units))
        or NOT_LINEAR.search(f"{response.name} {response.unit}")
        or "dex" in response.unit
    ):
        raise table.error(f"column {label} is in dB or a logarithm. Convert it to a ratio.")
    texts = [response.description, *table.comments]
    for match in mentions(texts, rf"(?:\bin |units?\W+|[\[(])(?:{_DECIBELS})\b")[:1]:
        table.warn(
            f"column {label} is read as a ratio, though a comment says {match.string[:80]!r}. "
            "If it is in dB, convert it."
        )


def _warn_of_convention(table: RawTable, response: Column) -> None:
    """Warn of a label that says what the curve responds to, which is often wrong."""
    for convention, (in_heading, in_comment) in _CONVENTION_LABELS.items():
        headed = re.search(in_heading, f"{response.name} {response.description}", re.I)
        if headed or any(re.search(in_comment, text, re.I) for text in table.comments):
            warn(
                f"{table.source} labels its curve as of the {convention} convention. "
                "Such labels are often wrong for bolometers, so the curve is read as a "
                f"response to intensity. Pass convention='intensity' or "
                f"convention='{convention}' to settle it."
            )


def _warn_of_flags(table: RawTable) -> None:
    """Warn of samples that are flagged for a reason that the file does not give."""
    for column in table.columns:
        if _FLAG_NAME.fullmatch(column.name) and not is_hfi_curve(table):
            raised = [FLAGS.get(cell.lower(), True) for cell in column.texts()]
            if any(raised):
                table.warn(
                    f"column {table.label(column)} flags {sum(raised)} of the samples, "
                    "which are all used. Head it 'mask' to leave those out, or remove it."
                )


def _short_name(name: str | int) -> str:
    """Reduce "BANDPASS_F030" and 30 alike to "30"."""
    return re.sub(r"^(bandpass_)?(f?0*(?=\d))?", "", str(name).strip().lower())


def _choose_table(
    tables: list[RawTable], band: str | int | None
) -> tuple[RawTable, str | None]:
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
        # Tables that share a name are numbered, and one in a group may go by its own name.
        found = found or [
            t
            for t in tables
            if _short_name(re.sub(r"^.*/|#\d+$", "", t.name)) == _short_name(band)
        ]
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


def _choose_columns(
    table: RawTable,
    columns: Sequence[ColumnKey] | None,
    response_name: str | None,
    unit: UnitLike | None,
) -> tuple[Column, Column]:
    """Return the columns of the spectral axis and of the response."""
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
        and not (_BOOKKEEPING_NAME.fullmatch(column.name) or is_mask(column))
        and not _FLAG_NAME.fullmatch(column.name)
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
    axes = one_of_equal_axes(table, axes, unit)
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


def _within(table: RawTable, hertz: Array, limits: u.Quantity) -> Mask:
    """Return True for each sample between the limits."""
    is_listed = isinstance(limits, (list, tuple))
    edges = np.sort(
        [to_hertz("limits", edge) for edge in (limits if is_listed else [limits])], None
    )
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
    # A last line without its end settles it. A few samples may be a sketch of a band.
    if table.ends_mid_line:
        raise error
    if table.n_rows >= 10:
        warn(str(error))
