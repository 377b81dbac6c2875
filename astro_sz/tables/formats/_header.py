"""Finding the names and units of a text table in the lines above its rows."""

from __future__ import annotations

import re
from itertools import pairwise

from .._cells import DELIMITERS, PLUS_MINUS, SAMPLE_SIZE, WHITESPACE, holds_number, split_fields
from .._raw_table import Column, RawTable
from ..meaning._clauses import LINKING_WORDS, SENTENCE_WORD
from ..meaning._headings import UNCERTAINTY_NAME, names_an_axis, spectral_unit

_HEADING_WORD = re.compile(r'"[^"]*"|[^\s\[(]*\s*[\[(][^\])]*[\])]|\S+')
_UNIT_WORD = re.compile(r'"[^"]*"|[\[(][^\])]*[\])]|\S+')
_OTHER_UNIT = re.compile(
    r"Jy|K[ _]?(?:CMB|RJ)|^[\[(]|^\W*$"
    r"|^(?:1|.?K|dB|none|n/a|\w+less|arb.*|a\.u\.|relative|percent|fraction)$",
    re.IGNORECASE,
)
_BRIGHTNESS_FIRST = re.compile(r"[kmunµμ]?(?:Jy|K[ _]?(?:CMB|RJ))\b", re.IGNORECASE)


def add_headings(
    table: RawTable, preamble: list[str], is_comment: list[bool], delimiter: str
) -> list[str]:
    """Take names and units from the lines above the rows, and return the other lines.

    The lines come without their comment marks, and ``is_comment`` tells which had one.
    """

    def names_in(index: int) -> list[str]:
        names = _cells(table, preamble[index], delimiter, _HEADING_WORD) if index >= 0 else []
        return [] if _is_prose(names, is_comment[index]) else names

    others = list(preamble)
    upwards = range(len(preamble))[::-1][:SAMPLE_SIZE]
    # A comment that looks like a header never takes the place of one that is no comment.
    plain = next((index for index in upwards if not is_comment[index]), -1)
    lowest = plain if plain >= 0 and any(map(names_an_axis, names_in(plain))) else len(preamble)
    header = None
    for index in upwards:
        text = preamble[index]
        units = _cells(table, text, delimiter, _UNIT_WORD)
        words = [word for word in units or split_fields(text, WHITESPACE, _UNIT_WORD) if word]
        # Under the names, a row that begins with a unit holds units, known or not.
        under_names = any(map(names_an_axis, names_in(index - 1)[:1]))
        under_names &= is_comment[index] == is_comment[index - 1]
        if words and (
            is_unit_row(words) or (units and spectral_unit(units[0]) and under_names)
        ):
            for column, unit in zip(table.columns, units, strict=False):
                column.unit = unbracketed(unit)
            if units:  # a unit that stands alone stays, and is a declaration
                others[index] = ""
            continue
        names = names_in(index) if index <= lowest else []
        if any(map(names_an_axis, names)):
            header = index
            break
        # Without a word for an axis, only the line next to the rows or units can be it.
        is_nearest = index == upwards[0] or any(column.unit for column in table.columns)
        if header is None and is_nearest and names and all(names[1:]):
            header = index
    if header is not None:
        for column, name in zip(table.columns, names_in(header), strict=True):
            column.name = name
        del others[header]
    return others


def _cells(table: RawTable, text: str, delimiter: str, word: re.Pattern[str]) -> list[str]:
    """Split a line into one cell for each column, or return none if it does not fit."""
    width = len(table.columns)
    # A header need not have the delimiter of its rows.
    for trial in dict.fromkeys((delimiter, *DELIMITERS, WHITESPACE)):
        cells = split_fields(text, trial, word)
        if trial not in (delimiter, WHITESPACE) and any(c.count(" ") > 2 for c in cells):
            continue  # a sentence, which has that mark by chance
        cells = _joined_to_errors(cells, table.columns)
        if len(cells) == width - 1 > 1 and table.columns[0].is_row_index:
            return ["", *cells]
        if len(cells) >= width and not any(cells[width:]) and any(cells):
            return cells[:width]
    return []


def unbracketed(unit: str) -> str:
    """Return a cell of a row of units without the brackets around it."""
    return re.sub(r"^[\[(](.*)[\])]$", r"\1", unit).strip()


def _joined_to_errors(names: list[str], columns: list[Column]) -> list[str]:
    """Make "flux error" and "flux ± error" the one heading of cells like "3±1"."""
    names = list(names)
    for i, column in enumerate(columns if len(names) > len(columns) else ()):
        if any(re.search(PLUS_MINUS, cell) for cell in column.cells[:SAMPLE_SIZE]):
            rest = [name for name in names[i + 1 :] if not re.fullmatch(PLUS_MINUS, name)]
            if rest and UNCERTAINTY_NAME.search(rest[0]):
                names[i:] = [f"{names[i]} ± {rest[0]}", *rest[1:]]
    return names


def is_unit_row(words: list[str]) -> bool:
    """Tell "GHz MJy/sr" or "[cm^-1]" from "band GHz" and "90 GHz"."""
    if all(word[0] in "[(" and word[-1] in "])" for word in words):
        return True
    first = next((word for word in words if word.strip("-")), "")
    return bool(spectral_unit(first) or _BRIGHTNESS_FIRST.match(first)) and all(
        spectral_unit(word) or _OTHER_UNIT.search(word) for word in words
    )


def _is_prose(cells: list[str], is_comment: bool) -> bool:
    """Tell whether words that happen to match the table's width are a remark."""
    if not cells:
        return False
    # A bare unit after other words belongs to them, as in "90 GHz" or "frequency GHz".
    loose_unit = any(a and spectral_unit(b) for a, b in pairwise(cells))
    grammar = any(c.endswith(":") or c.lower() in ("in", "are", "is", "=") for c in cells)
    if is_comment:
        links = LINKING_WORDS.split("|")
        grammar |= any(SENTENCE_WORD.search(cell) or cell in links for cell in cells)
    return loose_unit or grammar or holds_number(cells[0])
