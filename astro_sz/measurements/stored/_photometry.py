"""The stored format of `Photometry`. The docs describe it."""

from __future__ import annotations

import re
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ..._support import Array, FilePath
from ...tables import replacing
from ..photometry._rows import Rows
from ._bands import recorded_moments

FORMAT_VERSION = 2
VERSION_COLUMN = "astro_sz_format"

_FORMATS = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".fits": "fits", ".fit": "fits"}
# FITS allows 999 columns, and a covariance takes one for each row.
_MAX_COVARIANCE_ROWS = 900


def write(data: Rows, path: FilePath, overwrite: bool) -> None:
    """Write one table. Everything is in columns, so all three formats hold the same."""
    from astropy.table import Table

    kind = _FORMATS.get(Path(path).suffix.lower())
    if kind is None:
        raise ValueError(f"Cannot tell the format of {path}: end it in .csv, .ecsv or .fits.")
    channels = data.channels
    beams = np.array([band.solid_angle for band in channels])
    columns: dict[str, object] = {
        "frequency": [band.nominal / 1e9 for band in channels],
        "value": _finite(data.values),
        "error": _finite(data.errors),
        "unit": list(map(str, data.units)),
        "mask": data.mask,
    }
    if data.asymmetric.any():
        columns["error_above"] = _finite(data.errors_above)
    if data.upper_limit.any():
        columns["upper_limit"] = data.upper_limit
    if data.shift_error.any():
        columns["shift_error"] = data.shift_error / 1e9
    if data.calibration.any():
        columns["calibration"] = data.calibration
    if any(data.instruments):
        columns["instrument"] = list(map(_escaped, data.instruments))
    if not np.isnan(beams).all():
        columns["beam"] = beams
    if any(band.name for band in data.bands):
        columns["band"] = [_escaped(band.name or "") for band in data.bands]
    if any(band.has_curve for band in channels):
        # Enough to recognise each curve again.
        moments = {band: recorded_moments(band, FORMAT_VERSION) for band in set(channels)}
        columns["band_centroid"], columns["band_sigma"] = np.transpose(
            [np.divide(moments[band], 1e9 if band.has_curve else np.nan) for band in channels]
        )
        columns["reference_index"] = [band.reference_index for band in data.bands]
    if data.covariance is not None:
        if len(channels) > _MAX_COVARIANCE_ROWS:
            raise ValueError(
                f"A covariance of {len(channels)} rows cannot be written: the limit is "
                f"{_MAX_COVARIANCE_ROWS}."
            )
        columns.update({f"cov_{i}": _finite(row) for i, row in enumerate(data.covariance.T, 1)})
    # Last, so that a file cut off inside a row is noticed.
    columns[VERSION_COLUMN] = [FORMAT_VERSION] * len(channels)

    table = Table(columns)
    for name, unit in (("frequency", "GHz"), ("shift_error", "GHz"), ("beam", "sr")):
        if name in columns and kind == "ascii.csv":
            table.rename_column(name, f"{name} [{unit}]")
        elif name in columns:
            table[name].unit = unit
    with replacing(path, overwrite) as temporary:
        table.write(temporary, format=kind)


def _finite(numbers: Array) -> Array:
    """Only a masked row can be infinite, and files mark those with NaN."""
    return np.where(np.isinf(numbers), np.nan, numbers)


def _escaped(text: str) -> str:
    """Percent-encode what FITS cannot hold, a reader would trim or a spreadsheet run."""
    return re.sub("^[- ]| $", lambda m: f"%{ord(m[0]):02X}", quote(text, safe=" ()[]/:"))
