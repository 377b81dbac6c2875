"""Checking measured values, their units and their errors, row by row."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from astropy import units as u

from ..._support import Array, Mask, QuantityLike, UnitLike
from ...bands import Bandpass, BeamsLike, as_bands, channels_of, check_units, with_beams
from ...units import BandUnit, as_quantity, measured_unit, unmasked, value_in
from ..reading.tables._matching import Bands
from ._row_values import (
    RowError,
    RowNumbers,
    bare_floats,
    per_row,
    require_rows,
    row_beams,
    row_flags,
    row_numbers,
    shift_in_hertz,
    unit_factor,
)
from ._rows import OPTIONAL_COLUMNS, Kind, Rows

MAX_ROWS = 5000

# One for all rows, one for each, or one for each instrument's name.
ByRowOrInstrument: TypeAlias = QuantityLike | Mapping[str, QuantityLike]


def checked_rows(
    frequencies_or_bands: Bands,
    values: QuantityLike,
    errors: QuantityLike | None = None,
    *,
    covariance: QuantityLike | None = None,
    unit: UnitLike | Sequence[UnitLike | None] | None = None,
    mask: QuantityLike | None = None,
    beam: BeamsLike = None,
    errors_above: QuantityLike | None = None,
    **optional: ByRowOrInstrument | Sequence[str] | None,
) -> Rows:
    """Return the arguments of `Photometry` as rows.

    ``optional`` holds any of the `OPTIONAL_COLUMNS`, each under the name of its field.
    """
    # The size is checked before the bands are made too, which takes long for a million.
    if isinstance(frequencies_or_bands, (list, tuple)):
        check_size(len(frequencies_or_bands))
    check_size(getattr(frequencies_or_bands, "size", 0))
    bands = as_bands(frequencies_or_bands)
    check_size(size := len(bands))
    if (errors is None) == (covariance is None):
        raise ValueError("Give either errors or covariance.")
    beams = row_beams(beam, size)
    measured = row_numbers("values", values, size)
    has_beam = np.array([one is not None for one in beams])
    units = _RowUnits(with_beams(bands, beams), has_beam, per_row("unit", unit, size), measured)

    masked = row_flags("mask", mask, size, "to leave out") | measured.mask
    noise = None if errors is None else row_numbers("errors", errors, size)
    masked |= noise is not None and noise.mask
    if masked.all():
        raise ValueError("Every row is masked.")
    numbers = units.convert("value", measured)
    problem = "the value is {}. To leave the row out, mask it."
    require_rows(np.isfinite(numbers), masked, problem, numbers)

    matrix = None
    if noise is None:
        matrix = _checked_covariance(units.convert_covariance(covariance), masked)
        below = np.sqrt(np.abs(np.diag(matrix)))
    else:
        below = _positive("error", units.convert_errors("error", noise), masked)
    above = below
    if errors_above is not None:
        upper = row_numbers("errors_above", errors_above, size)
        above = units.convert_errors("error above", upper)
        # A difference from converting units must not make a row asymmetric.
        is_same = np.isnan(above) | np.isclose(above, below, rtol=1e-12, atol=0)
        above = _positive("error above", np.where(is_same, below, above), masked)

    rows = Rows(
        bands=units.bands,
        units=units.of_rows,
        values=numbers,
        errors=below,
        covariance=matrix,
        mask=masked,
        errors_above=above,
        **_optional_columns(optional, bands),
    )
    _check_limits_and_asymmetric_rows(rows)
    require_rows(
        ~(units.changed_sign & (rows.upper_limit | rows.asymmetric)),
        masked,
        "a limit or an asymmetric error changes sides between y and other units. Give its "
        "value and errors in the unit of its row.",
        numbers,
    )
    return rows


def check_size(n_rows: int) -> None:
    """Refuse more rows than a fit can take."""
    if n_rows > MAX_ROWS:
        raise ValueError(f"There are {n_rows} rows, and the limit is {MAX_ROWS}. Bin them.")


class _RowUnits:
    """Each row's unit: the one stated, or else that of its value."""

    def __init__(
        self,
        bands: tuple[Bandpass, ...],
        has_beam: Mask,
        stated: Sequence[UnitLike | None],
        values: RowNumbers,
    ) -> None:
        self.bands, self._stated, self._has_area = bands, stated, has_beam
        known: dict[UnitLike, tuple[BandUnit, bool]] = {}
        units = []
        for row, (own, unit) in enumerate(zip(values.units, stated, strict=True)):
            if (unit := own if unit is None else unit) is None:
                raise RowError(row, "the value has no unit. Attach one, or pass unit=.")
            try:
                if unit not in known:
                    known[unit] = measured_unit(unit)
            except u.UnitsError as error:
                raise RowError(row, f"{error} (Pass it as unit=.)") from None
            if known[unit][1]:
                self._need_area(row, unit)
            units.append(known[unit][0])
        self.of_rows = tuple(units)
        check_units(bands, self.of_rows)
        # The rows in which a conversion to or from y has turned a sign.
        self.changed_sign = np.zeros(len(units), dtype=bool)

    def convert(self, name: str, given: RowNumbers) -> Array:
        """Return numbers in the rows' units. A bare one needs a stated unit."""
        return given.numbers * self._factors(name, given)

    def convert_errors(self, name: str, given: RowNumbers) -> Array:
        """Return standard deviations in the rows' units, with the signs that they had."""
        return given.numbers * np.abs(self._factors(name, given))

    def _factors(self, name: str, given: RowNumbers) -> Array:
        factors = np.ones(len(given.units))
        for row, own in enumerate(given.units):
            if own is not None:
                factors[row] = self._factor(row, name, own)
            elif self._stated[row] is None and not np.isnan(given.numbers[row]):
                raise RowError(row, f"the {name} has no unit. Attach one, or pass unit=.")
        self.changed_sign |= factors < 0
        return factors

    def convert_covariance(self, covariance: QuantityLike) -> Array:
        """Return a covariance in the rows' units."""
        size = len(self.of_rows)
        if isinstance(covariance, (list, tuple)):
            quantity = as_quantity(covariance)
            covariance = np.array(unmasked(covariance), float) if quantity is None else quantity
        matrix, own, _ = bare_floats(covariance, "covariance", (size, size))
        if matrix.ndim == 0:
            raise ValueError(f"covariance must be {size} x {size}, not one number.")
        if own is None and any(unit is None for unit in self._stated):
            raise u.UnitsError("covariance has no unit. Attach one, or pass unit=.")
        if own is None:
            return matrix
        factors = [self._factor(row, "covariance", own**0.5) for row in range(size)]
        return matrix * np.outer(factors, factors)

    def _factor(self, row: int, name: str, own: u.UnitBase) -> float:
        """Return what takes a number in the unit ``own`` to that of its row."""
        unit = self.of_rows[row]
        if own == unit.unit:
            return 1.0
        # Stating a unit per beam says that a flux density is one.
        if own.is_equivalent(u.Jy) and unit.kind != "beam":
            self._need_area(row, own)
        try:
            return unit_factor(own, unit, self.bands[row])
        except (u.UnitsError, ValueError) as error:
            raise RowError(row, f"the {name} cannot be put in {unit}. {error}") from None

    def _need_area(self, row: int, unit: UnitLike) -> None:
        # The band's own beam would be a guess: the flux may be that in an aperture.
        if not self._has_area[row]:
            raise RowError(
                row,
                f"{unit} is a flux density. Pass beam=, with the FWHM or solid angle of the "
                "beam, or the solid angle of the aperture. If it is per beam of the band's "
                f"own, pass unit='{unit}/beam'.",
            )


def _positive(name: str, errors: Array, mask: Mask) -> Array:
    """Return errors if all that are in use are positive."""
    problem = f"the {name} is {{:g}}, but must be above 0 and finite."
    require_rows(np.isfinite(errors) & (errors > 0), mask, problem, errors)
    return errors


def _checked_covariance(matrix: Array, mask: Mask) -> Array:
    """Return a covariance if it is positive definite where it is in use."""
    from scipy.linalg.lapack import dpotrf

    variance = np.diag(matrix)
    problem = "the covariance is not positive definite: the variance is {:g}."
    require_rows(np.isfinite(variance) & (variance > 0), mask, problem, variance)

    used = np.flatnonzero(~mask)
    # Rows differ in their units, so the tolerances apply to the correlations.
    scale = np.sqrt(variance[used])
    correlation = matrix[np.ix_(used, used)] / np.outer(scale, scale)
    lopsided = ~(np.abs(correlation - correlation.T) <= 1e-6).all(axis=1)
    if lopsided.any():
        raise RowError(used[lopsided.argmax()], "the covariance is not finite and symmetric.")
    # LAPACK's own routine tells at which row the factorisation fails.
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


def _check_limits_and_asymmetric_rows(rows: Rows) -> None:
    """Refuse limits and asymmetric errors for which there is no likelihood."""
    problem = "an upper limit has one error, the noise, but its error above is {:g}."
    require_rows(~(rows.upper_limit & rows.asymmetric), rows.mask, problem, rows.errors_above)
    if rows.covariance is not None:
        alone = np.count_nonzero(rows.covariance[:, ~rows.mask], axis=1) <= 1
        problem = (
            "an upper limit or an asymmetric error cannot be correlated with other rows. "
            "Set its covariances with them to 0, or mask it."
        )
        require_rows(
            alone | ~(rows.upper_limit | rows.asymmetric), rows.mask, problem, rows.errors
        )


def _optional_columns(given: Mapping[str, Any], bands: Sequence[Bandpass]) -> dict[str, Any]:
    """Return each optional column checked by its kind: false, empty or 0 if it is not given."""
    columns: dict[str, Any] = {}
    n_rows = len(bands)
    # Text comes first, as numbers may be given by the name of the instrument.
    for spec in sorted(OPTIONAL_COLUMNS, key=lambda spec: spec.kind is not Kind.TEXT):
        name, cells = spec.field, given.get(spec.field)
        if spec.kind is Kind.TEXT:
            columns[name] = tuple(str(text or "") for text in per_row(name, cells, n_rows))
        elif spec.kind is Kind.FLAG:
            columns[name] = row_flags(name, cells, n_rows, "that is one")
        elif cells is None:
            columns[name] = np.zeros(n_rows)
        else:
            numbers = _by_row(name, cells, columns["instruments"])
            is_fraction = spec.kind is Kind.FRACTION
            columns[name] = (
                _fractions(name, numbers) if is_fraction else _hertz(name, numbers, bands)
            )
    return columns


def _by_row(name: str, given: ByRowOrInstrument, instruments: Sequence[str]) -> RowNumbers:
    """Return a number for each row. It is 0 for an instrument that a dict leaves out."""
    if isinstance(given, Mapping):
        known = sorted(set(instruments) - {""})
        if unknown := set(given) - set(known):
            raise ValueError(f"{name} names {sorted(unknown)}, but instruments= has {known}.")
        given = [given.get(instrument, 0.0) for instrument in instruments]
    return row_numbers(name, given, len(instruments))


def _fractions(name: str, given: RowNumbers) -> Array:
    """Return fractional errors, from plain numbers or percentages."""
    sizes = {unit: value_in(name, 1.0 * (unit or u.one), u.one) for unit in set(given.units)}
    fractions = given.numbers * [sizes[unit] for unit in given.units]
    problem = f"a {name} error of {{:g}} is outside 0 to 1. Give 5% as 0.05."
    require_rows((fractions >= 0) & (fractions < 1), False, problem, fractions)
    return fractions


def _hertz(name: str, given: RowNumbers, bands: Sequence[Bandpass]) -> Array:
    """Return distances from the bands' nominal frequencies, in Hz."""
    hertz = shift_in_hertz(name, given.numbers, given.units, bands)
    nominal = np.array([channel.nominal for channel in channels_of(bands)])
    words = name.replace("_", " ")
    problem = f"the {words} is {{:g}} Hz, but must be at least 0 and below the frequency."
    require_rows((hertz >= 0) & (hertz < nominal), False, problem, hertz)
    return hertz
