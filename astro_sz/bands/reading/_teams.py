"""What the files of Planck and ACT mean without saying so."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
from astropy import units as u

from ..._support import plain_unit
from ...tables import RawTable, split_heading

_HFI_HDU = re.compile(r"BANDPASS_F?(100|143|217|353|545|857)(\D.*)?", re.IGNORECASE)
_LFI_HDU = re.compile(r"(?:LFI_)?BANDPASS_F?0(30|44|70)(\D.*)?", re.IGNORECASE)
_LFI_NOMINAL = {"30": 28.4, "44": 44.1, "70": 70.4}


@dataclass(frozen=True)
class Conventions:
    """Defaults for the arguments of `Bandpass.read`."""

    options: dict[str, object] = field(default_factory=dict)
    columns: tuple[str, str] | None = None
    limits: u.Quantity | None = None


def team_conventions(table: RawTable, file_name: str) -> Conventions:
    """Return the conventions of a team's curve, and give its axis the unit that it has."""
    if (bounds := _act_bounds(table)) is not None:
        table.column("frequencies").unit = "GHz"
        columns = ("frequencies", "mean_band")
        return Conventions({"convention": "rayleigh-jeans"}, columns, bounds * u.GHz)
    if hfi := _HFI_HDU.fullmatch(table.name):
        return Conventions({"nominal": int(hfi[1]) * u.GHz, "reference_index": -1})
    if (nominal := _lfi_nominal(table, file_name)) is None:
        return Conventions()
    axis = table.columns[0]
    # The RIMO's column is called WAVENUMBER, but it holds GHz.
    if not (plain_unit(axis.unit) or split_heading(axis.name)[1]):
        axis.unit = "GHz"
    return Conventions(
        {"convention": "rayleigh-jeans", "nominal": nominal * u.GHz, "reference_index": -1}
    )


def is_hfi_curve(table: RawTable) -> bool:
    """Tell whether a table is laid out as HFI's, whose flags mark samples to be kept."""
    return [column.name for column in table.columns[:2]] == ["WAVENUMBER", "TRANSMISSION"]


def _act_bounds(table: RawTable) -> list[float] | None:
    """Return the range in GHz to which ACT cuts this band, if it is one of ACT's."""
    if {"frequencies", "mean_band"} <= {column.name for column in table.columns}:
        for comment in table.comments:
            if comment.startswith("integration_bounds = "):
                return [float(word) for word in comment.split()[2:]]
    return None


def _lfi_nominal(table: RawTable, file_name: str) -> float | None:
    """Return the nominal frequency in GHz, if this is one of LFI's curves."""
    if match := _LFI_HDU.fullmatch(table.name):
        table.columns[0].unit = "GHz"
        return _LFI_NOMINAL[match[1]]
    if file_name.upper().startswith("LFI_") and (match := _LFI_HDU.fullmatch(file_name)):
        return _LFI_NOMINAL[match[1]]
    # Copies of the RIMO's tables keep its spelling, under whatever name they are saved.
    if [column.name for column in table.columns[1:3]] != ["TRANSMISSION", "UNCERTAINITY"]:
        return None
    peak = table.numbers(table.columns[0])[np.argmax(table.numbers(table.columns[1]))]
    return next((nu for nu in _LFI_NOMINAL.values() if abs(peak / nu - 1) < 0.2), None)
