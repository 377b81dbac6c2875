"""The stored format of `Photometry`. The docs describe it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from ..._support import Array, FilePath, Record, warn
from ...bands import Bandpass, band_from_record, band_record
from ...tables import (
    MAX_BINARY_BYTES,
    RECORD_KEY,
    FitsFormat,
    RawTable,
    TableSource,
    as_text,
    from_text,
    parsing,
    record_in,
    replacing,
)
from ..photometry._rows import COLUMNS, Kind, Rows
from ._fingerprints import recorded_moments

if TYPE_CHECKING:
    from astropy.table import Table

FORMAT_VERSION = 3
VERSION_COLUMN = "astro_sz_format"

_FITS = FitsFormat("Photometry", FORMAT_VERSION)
_FORMATS = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".fits": "fits", ".fit": "fits"}
# FITS allows 999 columns, and a covariance takes one for each row.
_MAX_COVARIANCE_ROWS = 900
# The most samples of curves and beams that leave a file well within the reader's limits.
_MAX_SAMPLES = {"fits": MAX_BINARY_BYTES // 20, "ascii.ecsv": 500_000}


def write_rows(rows: Rows, path: FilePath, overwrite: bool) -> None:
    """Write one table, and beside it the bands, unless the format is CSV."""
    kind = _FORMATS.get(Path(path).suffix.lower())
    if kind is None:
        raise ValueError(f"Cannot tell the format of {path}: end it in .csv, .ecsv or .fits.")
    distinct = {band: index for index, band in enumerate(dict.fromkeys(rows.bands))}
    record = None if kind == "ascii.csv" else _record(list(distinct), kind, path)
    indices = [distinct[band] for band in rows.bands] if record else None
    table = _table(_columns(rows, indices), units_in_names=kind == "ascii.csv")
    if kind == "fits":
        from astropy.io import fits

        _FITS.write(path, {}, [fits.table_to_hdu(table)], overwrite, record=record)
        return
    if record:
        table.meta[RECORD_KEY] = as_text(record)
    with replacing(path, overwrite) as temporary:
        table.write(temporary, format=kind)


def bands_in_file(path: TableSource, table: RawTable) -> list[Bandpass] | None:
    """Return the bands that a file holds beside its table, if it does."""
    if table.record is not None:
        with parsing(table.source, "Photometry ECSV"):
            return list(map(band_from_record, from_text(table.record)["bands"]))
    if hasattr(path, "colnames") or f"CONTENT = {_FITS.card}" not in table.comments:
        return None
    with _FITS.open(path) as hdus:
        # A file that was cut off after its table still has the column.
        if "stored_band" not in hdus[1].columns.names:
            return None
        return list(map(band_from_record, record_in(hdus)["bands"]))


def _record(bands: list[Bandpass], kind: str, path: FilePath) -> Record | None:
    """Return the bands' record, or None with a warning if it is too large to be read."""
    records = list(map(band_record, bands))
    parts = [*records, *filter(None, (record["beam"] for record in records))]
    arrays = {id(a): a for part in parts for a in part.values() if isinstance(a, np.ndarray)}
    n_samples = sum(array.size for array in arrays.values()) // 2
    if n_samples <= _MAX_SAMPLES[kind]:
        return {"bands": records}
    warn(
        f"The bands have {n_samples} samples, and {path} holds at most {_MAX_SAMPLES[kind]}. "
        "It is written without them, so reading it needs bands=."
        + " A .fits file holds more."
        * (kind != "fits")
    )
    return None


def _columns(rows: Rows, band_indices: list[int] | None) -> dict[str, Any]:
    channels = rows.channels
    columns: dict[str, Any] = {"frequency": [band.nominal / 1e9 for band in channels]}
    for spec, cells in rows.stored_columns().items():
        columns[spec.name] = cells
        if spec.kind is Kind.BRIGHTNESS:
            columns[spec.name] = _finite(cells)
        elif spec.kind is Kind.TEXT and spec.name != "unit":
            columns[spec.name] = list(map(_escaped, cells))
    if any(band.beam for band in channels):
        columns["beam"] = [band.solid_angle for band in channels]
    if any(band.name for band in channels):
        columns["band"] = [_escaped(band.name or "") for band in channels]
    if any(band.has_curve for band in channels):
        # Enough to recognise each curve again, should the table part from its record.
        moments = {band: recorded_moments(band, FORMAT_VERSION) for band in set(channels)}
        columns["band_centroid"], columns["band_sigma"] = np.transpose(
            [np.divide(moments[band], 1e9 if band.has_curve else np.nan) for band in channels]
        )
        columns["reference_index"] = [band.reference_index for band in channels]
    if band_indices:
        columns["stored_band"] = band_indices
    if rows.covariance is not None:
        if len(channels) > _MAX_COVARIANCE_ROWS:
            raise ValueError(
                f"A covariance of {len(channels)} rows cannot be written: the limit is "
                f"{_MAX_COVARIANCE_ROWS}."
            )
        columns.update({f"cov_{i}": _finite(row) for i, row in enumerate(rows.covariance.T, 1)})
    # Last, so that a file cut off inside a row is noticed.
    columns[VERSION_COLUMN] = [FORMAT_VERSION] * len(channels)
    return columns


def _table(columns: dict[str, Any], *, units_in_names: bool) -> Table:
    from astropy.table import Table

    table = Table(columns)
    for name, spec in COLUMNS.items():
        if spec.unit and name in columns and units_in_names:
            table.rename_column(name, f"{name} [{spec.unit}]")
        elif spec.unit and name in columns:
            table[name].unit = spec.unit
    return table


def _finite(numbers: Array) -> Array:
    """Only a masked row can be infinite, and files mark those with NaN."""
    return np.where(np.isinf(numbers), np.nan, numbers)


def _escaped(text: str) -> str:
    """Percent-encode what FITS cannot hold, a reader would trim or a spreadsheet run."""
    return re.sub("^[- ]| $", lambda m: f"%{ord(m[0]):02X}", quote(text, safe=" ()[]/:"))
