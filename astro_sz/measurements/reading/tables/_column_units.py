"""Settling the units of a table's values and errors, from the file and the caller."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from astropy import units as u

from ...._support import Array, Mask, UnitLike, warn
from ....bands import Bandpass
from ....tables import Column, parsed_unit, plain_unit, split_scale
from ...photometry._row_values import RowError, unit_factor
from ._brightness_units import is_brightness_unit, measured_unit, plain_kelvin, resolved
from ._layout import VARIANCE_NAME, Layout, side_of
from ._stated_units import (
    Statement,
    headed_units,
    kinds_in_name,
    kinds_in_words,
    stated_area,
    statements,
    stem_of,
)

_INVERSE = re.compile(r"ivar|inv|^1\s*/|(?:\^|\*\*)\{?-2", re.IGNORECASE)
_RAISED = re.compile(r"(?:\((.+)\)|(\w+?))\s*(?:\^|\*\*)?\(?(-?2)\)?")


class ColumnUnits:
    """The unit of each row, and the factor that takes the file's values to it."""

    def __init__(self, layout: Layout, given: UnitLike | None) -> None:
        self._table = layout.table
        self._statements = list(statements(self._table.comments))
        self._headed = headed_units(layout.value)
        cells = [""] * self._table.n_rows
        if "unit" in layout.optional:
            cells = list(map(plain_unit, layout.optional["unit"].texts()))
        commented = [s for s in self._statements if s.of_values]
        fallback = _distinct([s for s in commented if s.explicit] or commented)
        named = kinds_in_name(layout.value)
        sentences = [layout.value.description, *self._table.comments]
        kinds, area = set(named or kinds_in_words(sentences)), stated_area(sentences)

        @cache
        def settle(cell: str) -> tuple[float, str]:
            texts = list(filter(None, [cell, *self._headed])) or fallback
            if not texts and given is None:
                raise u.UnitsError(
                    f"column {self._table.label(layout.value)} has no unit. "
                    "Pass unit=, as in unit='MJy/sr'."
                )
            if len(named) == 1:
                texts = [_of_kind(text, named[0]) for text in texts]
            scale, unit = _agreed(texts, given)
            _check_against_words(unit, kinds, area)
            return scale, unit

        found = []
        for row, cell in enumerate(cells):
            try:
                found.append(settle(cell))
            except u.UnitsError as error:
                raise RowError(row, str(error)) from None
        self.scales = np.array([scale for scale, _ in found])
        self.of_rows = [unit for _, unit in found]
        if self._headed and not any(cells):
            self._warn_if_contradicted(_distinct([s for s in commented if s.explicit]))

    def errors(self, column: Column, bands: Sequence[Bandpass], may_lack: Mask | bool) -> Array:
        """Return standard deviations in the rows' units. Without a unit they have those."""
        numbers = self._table.numbers(column, may_lack)
        if side_of(column) == "below" and not (numbers > 0).any():
            numbers = -numbers
        texts = headed_units(column)
        if not texts:
            found = [s for s in self._statements if s.of_errors]
            texts = _distinct(
                [s for s in found if not s.of_values or not self._as_values(s.unit)]
            )
        if len(texts) > 1 and len({_respelled(text) for text in texts}) > 1:
            raise u.UnitsError(f"the errors are given several units: {texts}. Keep one.")
        text = texts[0] if texts else ""
        power, text = _power_and_root(column, text)
        if power != 1:
            # A weight of zero, or a negative variance, is reported with its row later.
            with np.errstate(divide="ignore"):
                numbers = np.sign(numbers) * np.abs(numbers) ** (1 / power)
        return numbers * self._factors(text, bands)

    def covariance(self, columns: list[Column]) -> Array:
        """Return the covariance in the rows' units. Without a unit it has the values'."""
        if len(columns) != len(self.scales):
            raise ValueError(
                f"the covariance has {len(columns)} columns for {len(self.scales)} rows."
            )
        return np.transpose(list(map(self._variances, columns, self.scales)))

    def _variances(self, column: Column, own_scale: float) -> Array:
        numbers = self._table.numbers(column, may_lack=True)
        if not (texts := headed_units(column)):
            return numbers * self.scales * own_scale
        if len(set(self.of_rows)) > 1:
            raise ValueError("the rows' units differ, so the covariance must have none.")
        root = _root(texts[0], 2)
        if root is None:
            raise u.UnitsError(f"the covariance is in {texts[0]!r}, which is no unit squared.")
        if (kelvin := plain_kelvin(root)) is None:
            scale, unit = resolved(root, None)
            source, target = measured_unit(unit)[0], measured_unit(self.of_rows[0])[0]
            if source.kind != target.kind:
                raise u.UnitsError(f"the covariance must be in the square of {target}.")
            return numbers * (scale * source.unit.to(target.unit)) ** 2
        return numbers * kelvin.to(measured_unit(self.of_rows[0])[0].unit) ** 2

    def _as_values(self, text: str) -> bool:
        """Tell whether the values are in the unit that a comment states."""
        try:
            return len(set(self.of_rows)) == 1 and math.isclose(
                resolved(text, self.of_rows[0])[0], self.scales[0]
            )
        except u.UnitsError:
            return False

    def _factors(self, text: str, bands: Sequence[Bandpass]) -> Array:
        """Return what takes a number in ``text`` to each row's unit."""
        if not text or text in self._headed:
            return self.scales
        kelvin = plain_kelvin(text)
        targets = {unit: measured_unit(unit)[0] for unit in set(self.of_rows)}
        if kelvin is not None and all(t.kind.startswith("K_") for t in targets.values()):
            return np.array([kelvin.to(targets[unit].unit) for unit in self.of_rows])
        if not is_brightness_unit(text) or kelvin is not None:
            raise u.UnitsError(
                f"{text!r} is not a unit for the errors of these values. "
                "Give absolute errors, headed like 'error [MJy/sr]'; an error of "
                "the gain goes in a column 'calibration [%]'."
            )
        try:
            scale, source = resolved(text, None)
        except u.UnitsError:
            raise u.UnitsError(f"the errors' unit {text!r} is ambiguous. Respell it.") from None
        if measured_unit(source)[1] and any(t.kind != "beam" for t in targets.values()):
            raise u.UnitsError(
                f"the errors are in {source}, which is not understood beside values that are "
                "not per beam. Give their whole unit, as in 'error [kJy/sr]'."
            )
        pairs = zip(self.of_rows, bands, strict=True)
        return scale * np.array([unit_factor(source, targets[n], band) for n, band in pairs])

    def _warn_if_contradicted(self, commented: list[str]) -> None:
        """Warn of comments that state a unit for the values, and none that is the heading's."""
        units = list(filter(is_brightness_unit, commented))
        if any(map(self._as_values, units)):
            return
        if any(plain_kelvin(text) is None for text in units):
            problem = f"the values are read in their heading's {self._headed[0]}, but a "
            problem += f"comment says {units[0]}. Correct or delete one of the two."
            warn(str(self._table.error(problem)))


def _distinct(found: list[Statement]) -> list[str]:
    return list(dict.fromkeys(statement.unit for statement in found))


def _of_kind(text: str, kind: str) -> str:
    """Turn "uK" into "uK_RJ", and leave any other unit as it is."""
    scale, rest = split_scale(text)
    if (kelvin := plain_kelvin(rest)) is None:
        return text
    return f"{scale:.15e} " * (scale != 1) + f"{kelvin}{kind.removeprefix('K')}"


def _check_against_words(unit: str, kinds: set[str], area: str) -> None:
    """Refuse a unit that the column's name or a sentence contradicts."""
    kind = measured_unit(unit)[0].kind
    if kind.startswith("K_") and kinds and kind not in kinds:
        raise u.UnitsError(
            f"the file's words say that the values are in {min(kinds)}, but their unit is "
            f"given as {unit}. Make the two agree."
        )
    if kind == "beam" and area:
        raise u.UnitsError(
            f"the file says that the values are {area}, and their unit does not. Put the "
            "solid angle in the unit, or in a column 'aperture [arcmin2]', and delete those "
            "words."
        )


def _respelled(text: str) -> tuple[float, str]:
    try:
        return resolved(text, None)
    except u.UnitsError:
        return 1.0, text


def _agreed(texts: list[str], given: UnitLike | None) -> tuple[float, str]:
    """Return the one unit that all of ``texts``, and the caller, can mean."""
    # "uK" needs "uK_CMB" to settle it, whichever comes first.
    first, *others = sorted(texts, key=lambda text: plain_kelvin(text) is not None) or [""]
    scale, unit = resolved(first, given)
    for other in others:
        try:
            agrees = math.isclose(resolved(other, unit)[0], scale)
        except u.UnitsError:
            agrees = False
        if not agrees:
            raise u.UnitsError(
                f"the file gives the values both as {first!r} and as {other!r}. State one "
                "unit in their heading, or one for each row in a column 'unit'."
            )
    return scale, unit


def _power_and_root(column: Column, text: str) -> tuple[int, str]:
    """Return 1 for a standard deviation, 2 or -2 for a variance, and the deviation's unit."""
    said = f"{stem_of(column)} {column.description}"
    named = (-2 if _INVERSE.search(said) else 2) if VARIANCE_NAME.search(said) else 1
    for power in (2, -2):
        if text and (root := _root(text, power)) is not None and named in (1, power):
            return power, root
    if named != 1 and text:
        raise u.UnitsError(
            f"column {column.name!r} is headed like a variance, but is in {text!r}. Give it "
            "a unit squared, or none."
        )
    return named, text


def _root(text: str, power: int) -> str | None:
    """Return the brightness whose ``power`` a unit is, if there is one."""
    scale, rest = split_scale(text)
    raised = _RAISED.fullmatch(rest)
    if raised and int(raised[3]) == power:
        inner, root = split_scale(raised[1] or raised[2])
    else:
        unit = parsed_unit(rest)
        if isinstance(unit, (u.UnrecognizedUnit, u.FunctionUnitBase)):
            return None
        inner, root = split_scale(str(unit ** (1 / power)))
    return f"{inner * scale ** (1 / power):.15e} {root}" if is_brightness_unit(root) else None
