"""Taking one number for each row from whatever holds them, with its own unit and mask."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from dataclasses import dataclass
from typing import cast

import numpy as np
from astropy import units as u

from ..._support import AnyArray, Array, Mask, QuantityLike, UnitLike, is_lazy, split_unit
from ...bands import Bandpass, BeamShape, BeamsLike, beam_shapes, channel_of
from ...units import SPECTRAL, BandUnit, beam_solid_angle, measured_unit


class RowError(ValueError):
    """Something is wrong with one row. A file's reader adds the line."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(row, problem)
        self.row, self.problem = row, problem

    def __str__(self) -> str:
        return f"Row {self.row + 1} (index {self.row}): {self.problem}"


@dataclass(frozen=True)
class RowNumbers:
    """A number for each row, NaN where it is masked, and the unit that it came with."""

    numbers: Array
    units: list[u.UnitBase | None]
    mask: Mask


def per_row(name: str, values: AnyArray, n_rows: int) -> list[AnyArray]:
    """Return one item for each row, from one item or from that many."""
    if isinstance(values, np.ndarray) and values.ndim == 0:
        values = values.item()
    if isinstance(values, (str, bytes)) or not isinstance(values, Sized):
        return [values] * n_rows
    if len(values) != n_rows:
        raise ValueError(
            f"{name} must have one entry for each of the {n_rows} bands; it has {len(values)}."
        )
    return list(cast(Sequence[AnyArray], values))


def row_numbers(name: str, values: QuantityLike, n_rows: int) -> RowNumbers:
    """Return one number, or one for each row. In a list, each may have its own unit."""
    # Items of a list may differ in their units, which one array cannot hold.
    holds_objects = type(values) is np.ndarray and values.dtype == object and values.ndim
    if isinstance(values, (list, tuple, range)) or holds_objects:
        items = [bare_floats(item, name, ()) for item in per_row(name, values, n_rows)]
        numbers, units, masks = zip(*items, strict=True)
        return RowNumbers(np.array(numbers), list(units), np.array(masks))
    array, unit, mask = bare_floats(values, name, (n_rows,))
    return RowNumbers(np.resize(array, n_rows), [unit] * n_rows, np.resize(mask, n_rows))


def bare_floats(
    values: AnyArray, name: str, shape: tuple[int, ...]
) -> tuple[Array, u.UnitBase | None, Mask]:
    """Return new floats of this shape or of none, their unit, and their mask."""
    bare, unit = split_unit(values)
    if (found := np.shape(bare)) not in ((), shape):
        if len(found) != len(shape) and len(shape) < 2:
            raise ValueError(f"{name} must be 1-D. A matrix of errors goes in covariance=.")
        if len(shape) == 2:
            raise ValueError(f"{name} must be {shape[0]} x {shape[1]}, not {found}.")
        raise ValueError(
            f"{name} must have one entry for each of the {shape[0]} bands; it has {found[0]}."
        )
    # The shape is checked first, so that a dask array of a whole map is never computed.
    bare = bare.compute() if is_lazy(bare) else bare
    is_masked = isinstance(bare, np.ma.MaskedArray) or hasattr(bare, "unmasked")
    mask = np.broadcast_to(bare.mask if is_masked else False, found)
    array = np.asarray(getattr(bare, "unmasked", bare))
    if array.dtype.kind not in "biufO":
        raise ValueError(f"{name} must be real numbers, not {array.dtype.name}.")
    return np.where(mask, np.nan, array.astype(float)), unit, mask


def row_flags(name: str, flags: QuantityLike | None, n_rows: int, meaning: str) -> Mask:
    """Return true or false for each row."""
    if flags is None:
        return np.zeros(n_rows, dtype=bool)
    found = row_numbers(name, flags, n_rows)
    if not np.isin(found.numbers, (0, 1)).all() or set(found.units) - {None, u.one}:
        raise ValueError(f"{name} must hold True for each row {meaning}, else False.")
    return found.numbers == 1


def require_rows(valid: Mask, mask: Mask | bool, problem: str, values: Array) -> None:
    """Raise for the first row that is in use and not valid. Its value goes in ``problem``."""
    bad = ~valid & np.logical_not(mask)
    if bad.any():
        raise RowError(int(bad.argmax()), problem.format(values[bad.argmax()]))


def unit_factor(source: UnitLike, target: BandUnit, band: Bandpass) -> float:
    """Return one ``source`` in ``target``. A plain kelvin is the target's kind of kelvin."""
    if isinstance(source, u.UnitBase) and source.is_equivalent(target.unit):
        return float(source.to(target.unit))
    own = measured_unit(source)[0]
    if own.kind == target.kind and own.unit.is_equivalent(target.unit):
        return float(own.unit.to(target.unit))
    is_flux = own.kind == "beam"
    return float(band.conversion(own.unit if is_flux else source, str(target)).value)


def row_beams(beam: BeamsLike, n_rows: int) -> list[BeamShape | None]:
    """Return each row's beam. None or NaN, for all or for one, is None."""
    items = beam if isinstance(beam, (list, tuple)) else [beam]
    if beam is None or any(item is None or _is_whole_beam(item) for item in items):
        return beam_shapes(beam, n_rows)
    # Plain sizes may be masked, and in a table many rows share one.
    found = row_numbers("beam", beam, n_rows)
    pairs = list(zip(found.numbers.tolist(), found.units, strict=True))
    shapes = {
        (size, unit): BeamShape(beam_solid_angle(size if unit is None else size * unit), u.sr)
        for size, unit in set(pairs)
        if not np.isnan(size)
    }
    return list(map(shapes.get, pairs))


def _is_whole_beam(beam: object) -> bool:
    return isinstance(beam, BeamShape) or hasattr(beam, "major")


def beam_areas(beam: BeamsLike, n_rows: int) -> Array:
    """Return each row's beam in sr, or NaN."""
    return np.array(
        [np.nan if one is None else one.solid_angle for one in row_beams(beam, n_rows)]
    )


def shift_in_hertz(
    name: str, numbers: Array, units: Sequence[u.UnitBase | None], bands: Sequence[Bandpass]
) -> Array:
    """Return errors of position in Hz, from any spectral unit or a percentage."""
    hertz = np.array([channel_of(band).nominal for band in bands])
    shifts = np.zeros(len(numbers))
    for unit in set(units):
        rows = np.array([own == unit for own in units]) & (numbers != 0)
        if unit == u.percent:
            shifts[rows] = numbers[rows] / 100 * hertz[rows]
        elif unit is not None and unit.is_equivalent(u.Hz):
            shifts[rows] = unit.to(u.Hz, numbers[rows])
        elif unit is not None and unit.is_equivalent(u.Hz, SPECTRAL):
            # To first order, the share is the same in wavelength and in frequency.
            shifts[rows] = numbers[rows] / u.Hz.to(unit, hertz[rows], SPECTRAL) * hertz[rows]
        elif rows.any():
            raise u.UnitsError(
                f"{name} must be a frequency, a wavelength or in percent; got "
                f"{unit or 'no unit'}."
            )
    return shifts
