"""Finding measurements in a table."""

import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import numpy as np
from astropy import units as u

from .._support import Array, FilePath, Mask
from ..bands import Bandpass
from ..bands._shared import with_solid_angle
from ..exceptions import FileFormatError
from ..tables._shared import (
    UNCERTAINTY_NAME,
    Column,
    RawTable,
    axis_candidates,
    axis_hertz,
    check_version,
    names_an_axis,
    own_unit,
    read_tables,
)
from ..units import BandUnit, beam_solid_angle
from ._brightness_units import VALUE_NAME, normalised, split_heading, unit_in_comments
from ._matching import match_bands, stored_bands
from ._photometry_writer import FORMAT_VERSION, VERSION_COLUMN
from ._row_checks import MAX_ROWS, RowError, checked_rows
from ._rows import Rows

_OPTIONAL = {
    "unit": "units?",
    "mask": "mask(ed)?",
    "calibration": r"cal(ib(ration)?)?([ _]?(err(or)?|unc\w*))?",
    "instrument": "instrument",
    "beam": r"beam([ _]?fwhm)?|fwhm",
    "band": r"band([ _]?name)?",
    "band_centroid": "band_centroid",
    "reference_index": "reference_index",
    "version": VERSION_COLUMN,
}
_COVARIANCE = re.compile(r"cov_(\d+)", re.IGNORECASE)
_NOT_PLAIN_ERROR = re.compile(r"%|(?:^|[\W_])(?:rel|frac|pct|percent)|jy", re.IGNORECASE)
_FLAGS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True)
_FLAGS |= dict.fromkeys(["", "0", "0.0", "false", "f", "no", "n"], False)


def read(
    path: FilePath,
    bands: Any,
    unit: str | None,
    frequency_unit: Any,
    columns: Sequence[str | int] | None,
) -> Rows:
    """Return the rows of a file."""
    table, *others = read_tables(path)
    if others:
        raise FileFormatError(f"{path} holds {len(others) + 1} tables. Save the one you need.")
    if table.n_rows > MAX_ROWS:
        raise table.error(f"there are {table.n_rows} rows, and the limit is {MAX_ROWS}.")
    try:
        return checked_rows(**_Layout(table, columns).arguments(bands, unit, frequency_unit))
    except RowError as error:
        raise table.error(error.problem, error.row) from None
    except FileFormatError:
        raise
    except (ValueError, u.UnitsError) as error:
        raise table.error(str(error)) from None


class _Layout:
    """Which column of a table is which."""

    def __init__(self, table: RawTable, columns: Sequence[str | int] | None) -> None:
        self.table = table
        self.optional: dict[str, Column] = {}
        for role, pattern in _OPTIONAL.items():
            found = [c for c in table.columns if re.fullmatch(pattern, _stem(c), re.IGNORECASE)]
            if found:
                self.optional[role] = self._only(found, role)
        if "version" in self.optional:
            for version in set(table.numbers(self.optional["version"])):
                check_version(table.source, "Photometry", int(version), FORMAT_VERSION)
        numbered = {
            int(m[1]): c for c in table.columns if (m := _COVARIANCE.fullmatch(_stem(c)))
        }
        self.covariance = [numbered[number] for number in sorted(numbered)]

        self.axis: Column | None
        self.error: Column | None
        if columns is None:
            self._find_main_columns()
        elif isinstance(columns, str) or len(columns) != 3:
            raise ValueError("columns must name three: (frequency, value, error).")
        else:
            self.axis, self.value, self.error = map(table.column, columns)

    def _find_main_columns(self) -> None:
        # "band [GHz]" is a frequency, not a name.
        taken = [c for c in self.optional.values() if not own_unit(c)]
        rest = [
            c for c in self.table.columns if c.is_numeric and c not in taken + self.covariance
        ]
        axes = [c for c in axis_candidates(self.table) if c in rest]
        errors = [c for c in rest if UNCERTAINTY_NAME.search(_stem(c))]
        spectral = [c for c in errors if names_an_axis(c.name)]
        values = [c for c in rest if c not in axes + errors and (c.name or not c.is_row_index)]
        named = [c for c in values if VALUE_NAME.search(c.name)]
        errors = [c for c in errors if c not in spectral]
        has_names = "band" in self.optional
        self.axis = self._only(axes, "frequency") if axes or not has_names else None
        self.value = self._only(named or values, "value")
        self.error = self._only(errors, "error") if errors or not self.covariance else None

    def _only(self, found: list[Column], role: str) -> Column:
        if len(found) == 1:
            return found[0]
        which = " or ".join(map(self.table.label, found))
        problem = f"column {which} could be" if found else "no column of numbers is headed like"
        raise self.table.error(
            f"{problem} the {role}. Rename the columns, or pass columns=(frequency, value, "
            "error), by name or by position from 0."
        )

    def arguments(self, bands: Any, unit: str | None, frequency_unit: Any) -> dict[str, Any]:
        """Return the arguments of `Photometry`."""
        values = self.table.numbers(self.value, may_lack=True)
        mask = self._flags("mask") | np.isnan(values)
        units = self._units(self.value, unit)
        found: dict[str, Any] = {
            "frequencies_or_bands": self._bands(bands, frequency_unit),
            "values": values,
            "unit": units,
            "mask": mask,
            "instruments": self._names("instrument"),
        }
        if self.covariance:
            found["covariance"] = np.transpose(
                [self._variances(c, units) for c in self.covariance]
            )
        if self.error is not None:
            errors = self.table.numbers(self.error, may_lack=mask)
            errors = errors * self._error_scale(
                self.error, units, found["frequencies_or_bands"]
            )
            if not self.covariance:
                found["errors"] = errors
            elif found["covariance"].shape == (len(mask),) * 2:
                differ = ~np.isclose(np.diag(found["covariance"]), errors**2, rtol=1e-2, atol=0)
                if (differ & ~mask).any():
                    raise RowError(
                        int((differ & ~mask).argmax()),
                        "the error is not the root of the covariance's diagonal.",
                    )
        if column := self.optional.get("calibration"):
            fractions = np.nan_to_num(self.table.numbers(column, may_lack=True))
            found["calibration"] = fractions * u.Unit(_unit_text(column).lower())
        return found

    def _bands(self, bands: Any, frequency_unit: Any) -> list[Bandpass]:
        hertz, names = None, self._names("band")
        if self.axis is not None:
            hertz = axis_hertz(self.table, self.axis, frequency_unit, "frequency_unit")
        if hertz is not None and (hertz == 0).any():
            raise RowError(int(hertz.argmin()), "the frequency is 0.")
        if bands is not None and "band_centroid" not in self.optional:
            listed = match_bands(bands, hertz, names)
        elif hertz is None:
            raise ValueError("the rows name their bands, but have no frequency. Pass bands=.")
        else:
            pairs = zip(hertz, names or [""] * len(hertz), strict=True)
            listed = [Bandpass.delta(nu * u.Hz, name=name or None) for nu, name in pairs]
            if {"band_centroid", "reference_index"} <= set(self.optional):
                centroid, index = (
                    self.table.numbers(self.optional[role], may_lack=True)
                    for role in ("band_centroid", "reference_index")
                )
                listed = stored_bands(bands, listed, 1e9 * centroid, index)
        if column := self.optional.get("beam"):
            unit = u.Unit(_unit_text(column).lower())
            for row, beam in enumerate(self.table.numbers(column, may_lack=True)):
                if not np.isnan(beam):
                    listed[row] = with_solid_angle(listed[row], beam_solid_angle(beam * unit))
        return listed

    def _units(self, column: Column, given: str | None) -> list[str]:
        """Return each row's unit. The caller's may supply or refine the file's."""
        heading = _unit_text(column)
        cells = [""] * self.table.n_rows
        if "unit" in self.optional:
            cells = self.optional["unit"].texts()
        elif not heading and given is None:
            heading = unit_in_comments(self.table.comments)
        units = []
        for row, cell in enumerate(cells):
            if not (cell or heading or given):
                raise RowError(
                    row,
                    f"column {self.table.label(column)} has no unit. "
                    "Pass unit=, as in unit='MJy/sr'.",
                )
            try:
                unit = normalised(cell or heading, given)
                if cell and heading:
                    normalised(heading, unit)
            except u.UnitsError as error:
                raise RowError(row, str(error)) from None
            units.append(unit)
        return units

    def _error_scale(self, column: Column, units: list[str], bands: list[Bandpass]) -> Array:
        """Return the factor to each value's unit. An error with no unit has that one."""
        if _NOT_PLAIN_ERROR.search(_stem(column)):
            raise self.table.error(
                f"column {self.table.label(column)} looks relative, or has a unit that is "
                "not understood. Give absolute errors, headed like 'error [MJy/sr]'."
            )
        heading = _unit_text(column) or unit_in_comments(self.table.comments, of_errors=True)
        scales = np.ones(len(units))
        for row, (unit, band) in enumerate(zip(units, bands, strict=True)):
            if heading and heading != _unit_text(self.value):
                plain = u.Unit(heading, parse_strict="silent")
                if plain.is_equivalent(u.K) and "K_" in unit:
                    scales[row] = plain.to(unit.partition("_")[0])
                else:
                    scales[row] = band.conversion(normalised(heading, None), unit).value
        return scales

    def _variances(self, column: Column, units: list[str]) -> Array:
        """Return one column of the covariance, in the rows' units."""
        numbers = self.table.numbers(column, may_lack=True)
        if not (heading := _unit_text(column)):
            return numbers
        if len(set(units)) > 1:
            raise ValueError("the rows' units differ, so the covariance must have none.")
        return numbers * u.Unit(heading).to(BandUnit.parse(units[0]).unit ** 2)

    def _flags(self, role: str) -> Mask:
        if role not in self.optional:
            return np.zeros(self.table.n_rows, dtype=bool)
        cells = [cell.lower() for cell in self.optional[role].texts()]
        for row, cell in enumerate(cells):
            if cell not in _FLAGS:
                raise RowError(row, f"{role} is {cell!r}, but must be true or false.")
        return np.array([_FLAGS[cell] for cell in cells])

    def _names(self, role: str) -> list[str] | None:
        if self.optional.get(role) in (None, self.axis):
            return None
        names = self.optional[role].texts()
        return list(map(unquote, names)) if "version" in self.optional else names


def _stem(column: Column) -> str:
    return split_heading(column.name)[0]


def _unit_text(column: Column) -> str:
    return column.unit or split_heading(column.name)[1]
