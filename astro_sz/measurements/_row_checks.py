"""Checking measured values, their units and their errors, row by row."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy import units as u

from .._support import Array, Mask
from ..bands import Bandpass
from ..bands._shared import as_bands, solid_angles, with_solid_angle
from ..units import BandUnit, as_quantity, unmasked, value_in
from ._rows import Rows

MAX_ROWS = 5000


class RowError(ValueError):
    """Something is wrong with one row. A file's reader adds the line."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row, self.problem = row, problem

    def __str__(self) -> str:
        return f"Row {self.row + 1} (index {self.row}): {self.problem}"


def checked_rows(
    frequencies_or_bands: Any,
    values: Any,
    errors: Any = None,
    *,
    covariance: Any = None,
    calibration: Any = None,
    unit: Any = None,
    instruments: str | Sequence[str] | None = None,
    mask: Any = None,
    beam: u.Quantity | None = None,
    upper_limit: Any = None,
    errors_above: Any = None,
    shift_error: Any = None,
) -> Rows:
    """Return the arguments of `Photometry` as rows."""
    if (size := getattr(frequencies_or_bands, "size", 0)) <= MAX_ROWS:
        bands = as_bands(frequencies_or_bands)
        size = len(bands)
    if size > MAX_ROWS:
        raise ValueError(f"There are {size} rows, and the limit is {MAX_ROWS}. Bin them.")
    if (errors is None) == (covariance is None):
        raise ValueError("Give either errors or covariance.")
    if beam is not None:
        bands = tuple(map(with_solid_angle, bands, solid_angles(beam, [np.nan] * size)))

    flags = per_row("mask", False if mask is None else mask, size)
    if not set(flags) <= {0, 1}:
        raise ValueError("mask must hold True for each row to leave out, else False.")
    masked = np.array(flags, dtype=bool) | own_mask(values, size) | own_mask(errors, size)
    if masked.all():
        raise ValueError("Every row is masked.")

    stated = per_row("unit", unit, size)
    items = per_row("values", values, size)
    units = row_units(items, stated)
    numbers = in_row_units("value", items, units, bands, stated)
    problem = "the value is {}. To leave the row out, mask it."
    require(np.isfinite(numbers), masked, problem, numbers)

    matrix = None
    if covariance is None:
        noise = in_row_units("error", per_row("errors", errors, size), units, bands, stated)
        problem = "the error is {:g}, but must be above 0 and finite."
        require(np.isfinite(noise) & (noise > 0), masked, problem, noise)
    else:
        matrix = checked_covariance(covariance, units, stated, masked)
        noise = np.sqrt(np.abs(np.diag(matrix)))

    given = per_row("instruments", "" if instruments is None else instruments, size)
    names = tuple(str(name or "") for name in given)
    fractions = calibration_errors(calibration, names)
    flags = per_row("upper_limit", False if upper_limit is None else upper_limit, size)
    if not set(flags) <= {0, 1}:
        raise ValueError("upper_limit must hold True for each row that is one, else False.")
    limits = np.array(flags, dtype=bool)
    above = noise
    if errors_above is not None:
        items = per_row("errors_above", errors_above, size)
        above = in_row_units("error above", items, units, bands, stated)
        above = np.where(np.isnan(above), noise, above)
        problem = "the error above is {:g}, but must be above 0 and finite."
        require(np.isfinite(above) & (above > 0), masked, problem, above)
    shifts = np.zeros(size)
    if shift_error is not None:
        items = per_row("shift_error", shift_error, size)
        shifts = np.array([value_in("shift_error", item, u.Hz) for item in items])
        problem = "the shift error is {:g} Hz, but must be 0 or more, and finite."
        require(np.isfinite(shifts) & (shifts >= 0), np.zeros(size, bool), problem, shifts)
    rows = Rows(
        bands,
        tuple(units),
        numbers,
        noise,
        matrix,
        masked,
        fractions,
        names,
        limits,
        above,
        shifts,
    )
    problem = "an upper limit has one error, the noise, but errors_above is {:g}."
    require(~(limits & rows.asymmetric), masked, problem, above)
    if matrix is not None:
        alone = np.count_nonzero(matrix[:, ~masked], axis=1) <= 1
        problem = (
            "an upper limit or an asymmetric error cannot be correlated with other rows. "
            "Set its covariances with them to 0, or mask it."
        )
        require(alone | ~(limits | rows.asymmetric), masked, problem, noise)
    return rows


def per_row(name: str, values: Any, n_rows: int) -> list[Any]:
    """Return one item for each row, from one item or from that many."""
    if isinstance(values, (list, tuple)):
        items = unmasked(values)
    elif isinstance(values, (str, u.UnitBase)) or np.ndim(values) == 0:
        return [values] * n_rows
    else:
        quantity = as_quantity(values)
        items = list(np.asarray(unmasked(values)) if quantity is None else quantity)
    if any(np.ndim(item) for item in items):
        raise ValueError(f"{name} must be 1-D. A matrix of errors goes in covariance=.")
    if len(items) != n_rows:
        raise ValueError(
            f"{name} must have one entry for each of the {n_rows} bands; it has {len(items)}."
        )
    return items


def own_mask(values: Any, n_rows: int) -> Mask:
    """Return the mask that a masked array, or a list of masked items, carries."""

    def mask_of(item: Any) -> Any:
        is_masked = isinstance(item, np.ma.MaskedArray) or hasattr(item, "unmasked")
        return item.mask if is_masked else False

    per_row("values and errors", values, n_rows)
    found = list(map(mask_of, values)) if isinstance(values, (list, tuple)) else mask_of(values)
    return np.broadcast_to(np.array(found, dtype=bool), n_rows)


def row_units(values: Sequence[Any], stated: Sequence[Any]) -> list[BandUnit]:
    """Return each row's unit: the one stated, or else that of its value."""
    known: dict[Any, BandUnit] = {}
    units = []
    for row, (value, unit) in enumerate(zip(values, stated, strict=True)):
        unit = getattr(value, "unit", None) if unit is None else unit
        if unit is None:
            raise RowError(row, "the value has no unit. Attach one, or pass unit=.")
        try:
            if unit not in known:
                known[unit] = BandUnit.parse(unit)
        except u.UnitsError as error:
            raise RowError(row, f"{error} (Pass it as unit=.)") from None
        units.append(known[unit])
    return units


def in_row_units(
    name: str,
    items: Sequence[Any],
    units: Sequence[BandUnit],
    bands: Sequence[Bandpass],
    stated: Sequence[Any],
) -> Array:
    """Return each item as a number in its row's unit. A bare one needs a stated unit."""
    numbers = np.empty(len(items))
    for row, (item, unit) in enumerate(zip(items, units, strict=True)):
        given = getattr(item, "unit", None)
        if given is None and stated[row] is None:
            raise RowError(row, f"the {name} has no unit. Attach one, or pass unit=.")
        if given is None:
            numbers[row] = unmasked(item)
        elif given.is_equivalent(unit.unit):
            numbers[row] = item.to_value(unit.unit)
        else:
            try:
                numbers[row] = item.value * bands[row].conversion(given, str(unit)).value
            except (u.UnitsError, ValueError) as error:
                raise RowError(row, f"the {name} cannot be put in {unit}. {error}") from None
    return numbers


def require(valid: Mask, mask: Mask, problem: str, values: Array) -> None:
    """Raise for the first row that is in use and not valid."""
    bad = ~valid & ~mask
    if bad.any():
        raise RowError(int(bad.argmax()), problem.format(values[bad.argmax()]))


def checked_covariance(
    covariance: Any, units: Sequence[BandUnit], stated: Sequence[Any], mask: Mask
) -> Array:
    """Return a covariance in the rows' units, positive definite where it is in use."""
    from scipy.linalg.lapack import dpotrf

    quantity = as_quantity(covariance)
    if quantity is None and any(unit is None for unit in stated):
        raise u.UnitsError("covariance has no unit. Attach one, or pass unit=.")
    if quantity is None:
        matrix = np.array(unmasked(covariance), dtype=float)
    elif len({unit.unit for unit in units}) == 1:
        matrix = value_in("covariance", quantity, units[0].unit ** 2).copy()
    else:
        raise u.UnitsError(
            "The rows have different units, so give covariance as plain numbers in "
            "those units, with unit= listing them."
        )
    if matrix.shape != (len(units),) * 2:
        raise ValueError(f"covariance must be {len(units)} x {len(units)}, not {matrix.shape}.")
    variance = np.diag(matrix)
    problem = "the covariance is not positive definite: the variance is {:g}."
    require(np.isfinite(variance) & (variance > 0), mask, problem, variance)

    used = np.flatnonzero(~mask)
    scale = np.sqrt(variance[used])
    correlation = matrix[np.ix_(used, used)] / np.outer(scale, scale)
    lopsided = ~(np.abs(correlation - correlation.T) <= 1e-6).all(axis=1)
    if lopsided.any():
        raise RowError(used[lopsided.argmax()], "the covariance is not finite and symmetric.")
    factor, failed_at = dpotrf(correlation, lower=True)
    if not failed_at and np.diag(factor).min() < 1e-7:  # singular but for rounding
        failed_at = np.diag(factor).argmin() + 1
    if failed_at:
        raise RowError(
            used[failed_at - 1],
            "the covariance is not positive definite: this row's correlations with the "
            "rows before it are impossible or total.",
        )
    return matrix


def calibration_errors(calibration: Any, instruments: Sequence[str]) -> Array:
    """Return the fractional calibration error of each row."""
    if isinstance(calibration, Mapping):
        known = sorted(set(instruments) - {""})
        if unknown := set(calibration) - set(known):
            raise ValueError(
                f"calibration names {sorted(unknown)}, but instruments= has {known}."
            )
        calibration = [calibration.get(name, 0.0) for name in instruments]
    items = per_row(
        "calibration", 0.0 if calibration is None else calibration, len(instruments)
    )
    fractions = np.array([value_in("calibration", item, u.one) for item in items])
    problem = "a calibration error of {:g} is outside 0 to 1. Give 5% as 0.05."
    require(
        (fractions >= 0) & (fractions < 1),
        np.zeros(len(items), bool),
        problem,
        fractions,
    )
    return fractions
