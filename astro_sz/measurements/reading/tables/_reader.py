"""Reading measurements from a table."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
from astropy import units as u

from ...._support import Array, ColumnKey, Mask, UnitLike, plain_unit
from ....bands import Bandpass, BeamShape, BeamsLike, channel_of, channels_of, with_beams
from ....exceptions import FileFormatError
from ....tables import (
    Column,
    RawTable,
    TableSource,
    axis_hertz,
    axis_unit,
    check_version,
    declared_units,
    described_units,
    masked_rows,
    mentions,
    read_tables,
    scaled_spectral_unit,
    split_heading,
)
from ....units import measured_unit
from ...photometry._row_checks import MAX_ROWS, checked_rows
from ...photometry._row_values import RowError, beam_areas, row_beams, shift_in_hertz
from ...photometry._rows import COLUMNS, OPTIONAL_COLUMNS, Kind, Rows
from ...stored._fingerprints import Fingerprint, recognised_bands
from ...stored._photometry import FORMAT_VERSION, VERSION_COLUMN, bands_in_file
from ._column_units import ColumnUnits
from ._headings import name_and_unit, stem_of
from ._layout import Layout, find_layout
from ._matching import Bands, match_bands
from ._vetting import limits_in_cells, vet, vet_flux_densities

_ANGLE = r"(?:arc(?:min|sec)|deg)[a-z]*(?:\^?2)?|sr"
_PERCENT = r"%|pct|per ?cent"


def read_rows(
    path: TableSource,
    bands: Bands | None,
    unit: UnitLike | None,
    frequency_unit: UnitLike | None,
    columns: Sequence[ColumnKey | None] | None,
    beam: BeamsLike,
) -> Rows:
    """Return the rows of a file."""
    table, *others = read_tables(path)
    if others:
        raise FileFormatError(
            f"{table.source} holds {len(others) + 1} tables. Save the one you need, or open "
            "it with astropy's Table.read and pass that."
        )
    if table.n_rows > MAX_ROWS:
        raise table.error(f"there are {table.n_rows} rows, and the limit is {MAX_ROWS}.")
    try:
        version = _version(table)
        layout = find_layout(table, columns, frequency_unit, bands is not None)
        limits = _upper_limits(layout)
        vet(layout, knows_limits=limits is not None, chosen_by_caller=columns is not None)
        own = _own_bands(layout, bands_in_file(path, table))
        listed = _bands(layout, bands, own, frequency_unit, version)
        return _rows(layout, listed, limits, unit, frequency_unit, beam)
    except RowError as error:
        raise table.error(error.problem, error.row) from None
    except FileFormatError:
        raise
    except (ValueError, u.UnitsError) as error:
        raise table.error(str(error)) from None


def _version(table: RawTable) -> int:
    """Return the version of our own format, or 0 for anyone else's table."""
    found = [column for column in table.columns if column.name.lower() == VERSION_COLUMN]
    versions = set(map(int, table.numbers(found[0]))) if found else set()
    for version in versions:
        check_version(table.source, "Photometry", version, FORMAT_VERSION)
    return min(versions, default=0)


def _rows(
    layout: Layout,
    bands: Sequence[Bandpass],
    limits: Mask | None,
    unit: UnitLike | None,
    frequency_unit: UnitLike | None,
    beam: BeamsLike,
) -> Rows:
    table = layout.table
    values = table.numbers(replace(layout.value, parts={}), may_lack=True)
    left_out = masked_rows(table)
    if limits is not None and (empty := limits & np.isnan(values) & ~left_out).any():
        raise RowError(int(empty.argmax()), "an upper limit needs the limit as its value.")
    mask = left_out | np.isnan(values)

    units = ColumnUnits(layout, unit)
    if any(measured_unit(text)[0].kind == "beam" for text in set(units.of_rows)):
        vet_flux_densities(layout)
    areas = _beam_areas(layout, units.of_rows, beam)
    beams = _whole_beams(areas, row_beams(beam, len(bands)), bands)
    bands = with_beams(bands, beams)
    errors = above = covariance = None
    if layout.error is not None:
        may_lack = mask if limits is None else mask | limits
        errors = units.errors(layout.error, bands, may_lack)
        if (unknown := np.isnan(errors) & ~mask).any():
            raise RowError(
                int(unknown.argmax()),
                "an upper limit needs the noise, 1 sigma, as its error. For a limit of n "
                "times the noise, that is the limit over n.",
            )
    if layout.error_above is not None:
        above = units.errors(layout.error_above, bands, True)
    if layout.covariance:
        covariance = units.covariance(layout.covariance)
        if errors is not None:
            differ = ~np.isclose(np.diag(covariance), errors**2, rtol=1e-2, atol=0) & ~mask
            if differ.any():
                problem = "the error is not the root of the covariance's diagonal."
                raise RowError(int(differ.argmax()), problem)
            # A symmetric row stays so, though its error is now the exact root.
            above = None if above is None else np.where(above == errors, np.nan, above)
        errors = None
    # Limits and shifts may also stand in the cells of other columns.
    optional = {
        "upper_limit": limits,
        "shift_error": _shift_errors(layout, bands, frequency_unit),
    }
    for spec in OPTIONAL_COLUMNS:
        if spec.name in layout.optional and spec.field not in optional:
            optional[spec.field] = _cells(layout, spec.name)
    return checked_rows(
        bands,
        values * units.scales,
        errors,
        covariance=covariance,
        unit=units.of_rows,
        mask=mask,
        beam=beams,
        errors_above=above,
        **optional,
    )


def _cells(layout: Layout, role: str) -> u.Quantity | Mask | list[str] | None:
    """Return an optional column as `Photometry` takes one of its kind."""
    column, kind = layout.optional[role], COLUMNS[role].kind
    if kind is Kind.FLAG:
        return layout.table.flags(column)
    if kind is Kind.TEXT:
        return _names(layout, role)
    if kind is Kind.FRACTION:
        return _fractions(layout, role)
    return np.nan_to_num(_numbers(layout, role)) * u.Unit(_unit_text(column))


def _upper_limits(layout: Layout) -> Mask | None:
    """Return which rows are upper limits, or None if the table has no way to tell."""
    table, flag = layout.table, layout.optional.get("upper_limit")
    marks = filter(None, (layout.value.parts.get("relation"), *layout.others))
    found = [np.array(m) for column in marks if (m := limits_in_cells(table, column))]
    if flag is not None:
        if _unit_text(flag):
            raise table.error(
                f"column {table.label(flag)} has a unit, but must be true or false. Put "
                "each limit in the column of values."
            )
        found.append(np.array(limits_in_cells(table, flag) or table.flags(flag)))
    return np.logical_or.reduce(found) if found else None


def _own_bands(layout: Layout, stored: list[Bandpass] | None) -> list[Bandpass] | None:
    """Return each row's band among those that the file itself holds."""
    if stored is None or "stored_band" not in layout.optional:
        return None
    indices = layout.table.numbers(layout.optional["stored_band"])
    if (unknown := ~np.isin(indices, range(len(stored)))).any():
        problem = f"stored_band must count the file's {len(stored)} bands from 0."
        raise RowError(int(unknown.argmax()), problem)
    return [stored[int(index)] for index in indices]


def _bands(
    layout: Layout,
    bands: Bands | None,
    own: list[Bandpass] | None,
    frequency_unit: UnitLike | None,
    version: int,
) -> Sequence[Bandpass]:
    """Return each row's band: the caller's, the file's ``own``, or a plain frequency."""
    table, hertz, names = layout.table, None, _names(layout, "band")
    if layout.axis is not None:
        hertz = axis_hertz(table, layout.axis, frequency_unit, "frequency_unit")
    if hertz is not None and (hertz == 0).any():
        raise RowError(int(hertz.argmin()), "the frequency is 0.")
    is_stored = {"band_centroid", "reference_index"} <= set(layout.optional)
    if bands is not None and not is_stored:
        return _with_own_beams(match_bands(bands, hertz, names, table.n_rows), own)
    if hertz is None:
        raise ValueError("the rows have no frequency. Pass bands=.")
    centroid, index, sigma = (
        _numbers(layout, role) for role in ("band_centroid", "reference_index", "band_sigma")
    )
    centroid, sigma = (
        1e9 * centroid if is_stored else hertz * np.nan,
        1e9 * np.nan_to_num(sigma),
    )
    rows = zip(hertz, centroid, index, sigma, names or [""] * len(hertz), strict=True)
    # The table may have been edited, so even the file's own bands must agree with it.
    wanted = [Fingerprint(*row) for row in rows]
    return _with_own_beams(
        recognised_bands(own if bands is None else bands, wanted, version), own
    )


def _with_own_beams(
    bands: Sequence[Bandpass], own: list[Bandpass] | None
) -> Sequence[Bandpass]:
    return bands if own is None else with_beams(bands, [one.beam for one in channels_of(own)])


def _whole_beams(
    areas: Array, given: Sequence[BeamShape | None], bands: Sequence[Bandpass]
) -> list[BeamShape | None]:
    """Return a beam of each solid angle. One that is known in whole keeps its shape."""
    beams = row_beams(areas * u.sr, len(bands))
    for row, area in enumerate(areas):
        for known in (channel_of(bands[row]).beam, given[row]):
            if known and math.isclose(known.solid_angle, area, rel_tol=1e-6):
                beams[row] = known
    return beams


def _beam_areas(layout: Layout, units: list[str], beam: BeamsLike) -> Array:
    """Return each row's beam or aperture in sr, or NaN."""
    n_rows, roles = layout.table.n_rows, layout.optional
    if ("beam_major" in roles) != ("beam_minor" in roles):
        raise ValueError("an elliptical beam needs both axes. Head a round one 'beam'.")
    areas = beam_areas(_angles(layout, "beam"), n_rows)
    major, minor = (
        beam_areas(_angles(layout, f"beam_{a}"), n_rows) for a in ("major", "minor")
    )
    areas = np.where(np.isnan(areas), np.sqrt(major * minor), areas)

    apertures, radii = _angles(layout, "aperture"), _angles(layout, "aperture_radius")
    if apertures is not None and not apertures.unit.is_equivalent(u.sr):
        raise ValueError(
            "an aperture must be a solid angle, as in 'aperture [arcmin2]'. Head a radius "
            "'aperture_radius [arcmin]'."
        )
    if apertures is None and radii is not None:
        apertures = np.pi * radii.to(u.rad) ** 2
    apertures = beam_areas(apertures, n_rows)
    per_beam = {unit: measured_unit(unit) for unit in set(units)}
    in_beams = np.array([per_beam[n][0].kind == "beam" and not per_beam[n][1] for n in units])
    areas = np.where(np.isnan(apertures) | in_beams, areas, apertures)

    given = beam_areas(beam, n_rows)
    if (differ := np.abs(given / areas - 1) > 1e-6).any():
        raise RowError(
            int(differ.argmax()),
            "the file gives another beam than beam= does. Leave beam= out. For a flux "
            "density in an aperture, add a column 'aperture [arcmin2]'.",
        )
    return np.where(np.isnan(areas), given, areas)


def _angles(layout: Layout, role: str) -> u.Quantity | None:
    if (column := layout.optional.get(role)) is None:
        return None
    text = _unit_text(column) or _declared_unit(layout, role, _ANGLE)
    text = {"'": "arcmin", '"': "arcsec", "''": "arcsec"}.get(text, text.lower())
    unit = u.Unit(re.sub(r"(?:ute|ond|ree)s?", "", text), parse_strict="silent")
    if not unit.is_equivalent((u.rad, u.sr)):
        raise ValueError(
            f"column {column.name!r} needs an angle or a solid angle as its unit, as in "
            f"'{role} [arcmin]'."
        )
    return _numbers(layout, role) * unit


def _fractions(layout: Layout, role: str) -> u.Quantity:
    """Return a column of fractions or percentages, which is 0 where a cell is empty."""
    table, column = layout.table, layout.optional[role]
    text = _unit_text(column) or _declared_unit(layout, role, f"{_PERCENT}|frac\\w*")
    if not text:
        name = stem_of(column).lower()
        texts = [column.description, *(c for c in table.comments if name in c.lower())]
        for match in mentions(texts, rf"(?<!\d)(?<!\d )(?:{_PERCENT})")[:1]:
            table.warn(
                f"column {table.label(column)} is read as fractions, though a comment says "
                f"{match.string[:80]!r}. For percent, head it '{role} [%]'."
            )
    text = re.sub(rf"^(?:{_PERCENT})$", "%", text.lower())
    return np.nan_to_num(_numbers(layout, role)) * u.Unit(re.sub(r"^frac\w*$", "", text))


def _shift_errors(
    layout: Layout, bands: Sequence[Bandpass], frequency_unit: UnitLike | None
) -> u.Quantity | None:
    """Return the error of each band's position. Without a unit it has that of the axis."""
    table, axis = layout.table, layout.axis
    column = layout.optional.get("shift_error")
    if axis is not None and "below" in axis.parts:
        if column is not None or axis.parts["below"].texts() != axis.parts["above"].texts():
            raise ValueError("each frequency must have one error, the same on both sides.")
        column = axis.parts["below"]
    if column is None:
        return None
    text = _unit_text(column) or split_heading(column.name)[1]
    if text or axis is None:
        unit = u.percent if text == "%" else scaled_spectral_unit(text)
    else:
        unit = axis_unit(table, axis, frequency_unit, "frequency_unit")
    if unit is None:
        raise ValueError(f"column {column.name!r} needs a unit, as in 'shift_error [GHz]'.")
    numbers = np.nan_to_num(table.numbers(column, may_lack=True))
    return shift_in_hertz("shift_error", numbers, [unit] * len(numbers), bands) * u.Hz


def _numbers(layout: Layout, role: str) -> Array:
    if role not in layout.optional:
        return np.full(layout.table.n_rows, np.nan)
    return layout.table.numbers(layout.optional[role], may_lack=True)


def _names(layout: Layout, role: str) -> list[str] | None:
    if role not in layout.optional:
        return None
    names = layout.optional[role].texts()
    return list(map(unquote, names)) if "version" in layout.optional else names


def _unit_text(column: Column) -> str:
    return plain_unit(column.unit) or plain_unit(name_and_unit(column.name)[1])


def _declared_unit(layout: Layout, role: str, spellings: str) -> str:
    """Return the unit that an optional column's description or a comment declares for it."""
    column, is_unit = layout.optional[role], re.compile(spellings, re.IGNORECASE).fullmatch
    names = f"{re.escape(column.name)}|{COLUMNS[role].aliases.replace('_?', '[ _]?')}"
    found = described_units(column.description, is_unit) or declared_units(
        layout.table.comments, f"(?:{names})s?", is_unit
    )
    if len(found) > 1:
        raise ValueError(f"column {column.name!r} is given several units: {found}. Keep one.")
    return found[0] if found else ""
