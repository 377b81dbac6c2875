"""Settling the units of a table's values and errors, from the file and the caller."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cache

import numpy as np
from astropy import units as u

from ...._support import Array, Mask, UnitLike, parsed_unit, plain_unit, split_scale
from ....bands import Bandpass
from ....tables import (
    ERRORS,
    IS_GIVEN,
    NOUN_PHRASE,
    VALUES,
    Column,
    declarations,
    declared_units,
    mentions,
    scaled_spectral_unit,
)
from ....units import measured_unit
from ...photometry._row_values import RowError, unit_factor
from ._brightness_units import is_brightness_unit, is_compton_y, plain_kelvin, resolved
from ._headings import (
    UNIT_AMONG_WORDS,
    VALUE_NAME,
    error_power,
    headed_units,
    is_unit_of_values,
    kelvin_kinds,
    side_of,
)
from ._layout import Layout

_BOTH = rf"{VALUES}(?: and| with|,| ?[&±/]| ?\+/-) ?(?:their |its |the )?{ERRORS}"
# A caption may say whose values they are, as in "Fluxes of A2163, in mJy". BUNIT and yunit
# are keywords, and a unit that is declared for nothing in particular is the values'.
_OF_VALUES = (
    rf"{_BOTH}|{VALUES}(?:(?= (?:of|for|from|at|towards?) (?!.* (?:is|are) )){NOUN_PHRASE})?"
    r"|[byz](?=[ _-]?unit)|"
)
_OF_ERRORS = f"{_BOTH}|{ERRORS}"
# Sentences that may be about the errors, and about the values.
_ABOUT_ERRORS = r"\b(?:err|uncertaint|noise|rms|sigma)"
_ABOUT_VALUES = rf"^(?!.*{_ABOUT_ERRORS})|{VALUE_NAME.pattern}"
_KELVIN_WORDS = {
    "K_RJ": r"(?:rayleigh[ -]jeans|\brj|antenna)[ _-](?:brightness )?(?:temperatures?|units)",
    "K_CMB": r"thermodynamic(?: temperatures?)?(?: units)?|\bcmb[ _-](?:temperature )?units",
}
_RAISED = re.compile(r"(?:\((.+)\)|(\w+?))\s*(?:\^|\*\*)?\(?(-?2)\)?")


class ColumnUnits:
    """The unit of each row, and the factor that takes the file's values to it."""

    def __init__(self, layout: Layout, given: UnitLike | None) -> None:
        self._table = layout.table
        self._headed = headed_units(layout.value)
        cells = [""] * self._table.n_rows
        if "unit" in layout.optional:
            cells = list(map(plain_unit, layout.optional["unit"].texts()))
        declared = self._declared(_OF_VALUES)
        kinds = kelvin_kinds(layout.value)

        @cache
        def settle(cell: str) -> tuple[float, str]:
            texts = list(filter(None, [cell, *self._headed])) or declared
            if not texts and given is None:
                raise u.UnitsError(
                    f"column {self._table.label(layout.value)} has no unit. "
                    "Pass unit=, as in unit='MJy/sr'."
                )
            if len(kinds) == 1:
                texts = [_of_kind(text, kinds[0]) for text in texts]
            scale, unit = _agreed(texts, given)
            self._check_kelvin(layout.value, unit)
            return scale, unit

        found = []
        for row, cell in enumerate(cells):
            try:
                found.append(settle(cell))
            except u.UnitsError as error:
                raise RowError(row, str(error)) from None
        self.scales = np.array([scale for scale, _ in found])
        self.of_rows = [unit for _, unit in found]
        if not any(cells):
            if self._headed:
                self._warn_if_contradicted(declared)
            elif not declared:
                # "values in furlongs" may name a unit, as "values in bold" does not.
                unknown = declarations(self._table.comments, rf"{VALUES}{IS_GIVEN} in \S+")
                sentences = self._mentioned(layout.value, _ABOUT_VALUES)
                self._warn_of_sentences(layout.value, sentences + [m.string for m in unknown])

    def errors(self, column: Column, bands: Sequence[Bandpass], may_lack: Mask | bool) -> Array:
        """Return standard deviations in the rows' units. Without a unit they have those."""
        numbers = self._table.numbers(column, may_lack)
        if side_of(column) == "below" and not (numbers > 0).any():
            numbers = -numbers
        if not (texts := headed_units(column)):
            declared = self._declared(_OF_ERRORS)
            # The values may have settled what a spelling leaves open, as "uK" does.
            texts = [text for text in declared if not self._is_that_of_values(text)]
            if not declared:
                self._warn_of_sentences(column, self._mentioned(column, _ABOUT_ERRORS))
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
        """Return one column of the covariance. ``own_scale`` is the factor of its row."""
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

    def _declared(self, subject: str) -> list[str]:
        """Return the units that comments declare for the values or for the errors."""
        found = declared_units(self._table.comments, subject, is_unit_of_values)
        # "unit: GHz" and "unit: arcmin" belong to other columns.
        return [
            text
            for text in found
            if scaled_spectral_unit(text) is None and not text.startswith(("arc", "deg"))
        ]

    def _is_that_of_values(self, text: str) -> bool:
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
        in_y = is_compton_y(text) and all(t.kind == "y" for t in targets.values())
        if not (is_brightness_unit(text) or in_y) or kelvin is not None:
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
        factors = scale * np.array([unit_factor(source, targets[n], band) for n, band in pairs])
        if (factors < 0).any():
            raise u.UnitsError(f"the values are in y, so their errors must be, not in {text}.")
        return factors

    def _check_kelvin(self, value: Column, unit: str) -> None:
        """Refuse a temperature whose kind the column's name or a declaration contradicts."""
        if (kind := measured_unit(unit)[0].kind) not in _KELVIN_WORDS:
            return
        texts = [value.description, *self._table.comments]
        lead = rf"(?:{VALUES}{IS_GIVEN}:? )?(?:in )?"
        kinds = kelvin_kinds(value) or [
            name
            for name, words in _KELVIN_WORDS.items()
            if declarations(texts, f"{lead}(?:{words})")
        ]
        if kinds and kind not in kinds:
            raise u.UnitsError(
                f"the file says that the values are in {kinds[0]}, but their unit is given as "
                f"{unit}. Make the two agree."
            )
        hints = {name: mentions(texts, words) for name, words in _KELVIN_WORDS.items()}
        if not kinds and not hints.pop(kind):
            for match in hints.popitem()[1][:1]:
                self._table.warn(
                    f"the values are read in {unit}, though a comment says "
                    f"{match.string[:80]!r}. Check which temperature is meant."
                )

    def _warn_if_contradicted(self, declared: list[str]) -> None:
        """Warn of comments that declare a unit for the values, and none the heading's."""
        units = list(filter(is_brightness_unit, declared))
        if any(map(self._is_that_of_values, units)):
            return
        if any(plain_kelvin(text) is None for text in units):
            self._table.warn(
                f"the values are read in their heading's {self._headed[0]}, but a comment says "
                f"{units[0]}. Correct or delete one of the two."
            )

    def _mentioned(self, column: Column, about: str) -> list[str]:
        """Return the sentences on a column that name another unit than that of the values."""
        found = mentions([column.description], UNIT_AMONG_WORDS)
        for match in mentions(self._table.comments, UNIT_AMONG_WORDS):
            # What a unit is for stands in its own clause or in the one before.
            lead = ",".join(match.string[: match.start()].lower().split(",")[-2:])
            if re.search(about, lead) and not re.search("calib|gain", lead):
                found.append(match)
        return [match.string for match in found if not self._is_that_of_values(match[0])]

    def _warn_of_sentences(self, column: Column, sentences: list[str]) -> None:
        if sentences:
            self._table.warn(
                f"column {self._table.label(column)} is read in {self.of_rows[0]}, though a "
                f"comment says {sentences[0][:80]!r}. Put its unit in its heading."
            )


def _of_kind(text: str, kind: str) -> str:
    """Turn "uK" into "uK_RJ", and leave any other unit as it is."""
    scale, rest = split_scale(text)
    if (kelvin := plain_kelvin(rest)) is None:
        return text
    return f"{scale:.15e} " * (scale != 1) + f"{kelvin}{kind.removeprefix('K')}"


def _respelled(text: str) -> tuple[float, str]:
    """Return a key that is the same for all spellings of a unit."""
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
    named = error_power(column)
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
