"""Finding the names and units of a text table in the lines above its rows."""

from __future__ import annotations

import re
from itertools import pairwise

from .._cells import DELIMITERS, PLUS_MINUS, SAMPLE_SIZE, WHITESPACE, holds_number, split_fields
from .._raw_table import Column, RawTable
from ..meaning._headings import UNCERTAINTY_NAME, names_an_axis, spectral_unit

_HEADING_WORD = re.compile(r'"[^"]*"|[^\s\[(]*\s*[\[(][^\])]*[\])]|\S+')
_UNIT_WORD = re.compile(r'"[^"]*"|[\[(][^\])]*[\])]|\S+')
_OTHER_UNIT = re.compile(
    r"Jy|K[ _]?(?:CMB|RJ)|^[\[(]|^\W*$"
    r"|^(?:1|.?K|dB|none|n/a|\w+less|arb.*|a\.u\.|relative|percent|fraction)$",
    re.IGNORECASE,
)
_BRIGHTNESS_FIRST = re.compile(r"[kmunµμ]?(?:Jy|K[ _]?(?:CMB|RJ))\b", re.IGNORECASE)


def add_headings(table: RawTable, preamble: list[str], delimiter: str) -> list[str]:
    """Take names and units from the lines above the columns, and return the other lines."""
    width = len(table.columns)
    others = list(preamble)

    def cells_of(text: str, word: re.Pattern[str]) -> list[str]:
        for trial in dict.fromkeys((delimiter, *DELIMITERS, WHITESPACE)):
            cells = split_fields(text, trial, word)
            if trial not in (delimiter, WHITESPACE) and any(c.count(" ") > 2 for c in cells):
                continue  # a sentence, which has that mark by chance
            cells = _joined_to_errors(cells, table.columns)
            if len(cells) == width - 1 > 1 and table.columns[0].is_row_index:
                return ["", *cells]
            if len(cells) >= width and not any(cells[width:]) and sum(map(bool, cells)):
                return cells[:width]
        return []

    header: list[str] = []
    for above, text in reversed(list(pairwise(["", *preamble[-SAMPLE_SIZE:]]))):
        units = cells_of(text, _UNIT_WORD)
        words = [word for word in units or split_fields(text, WHITESPACE, _UNIT_WORD) if word]
        # Under the names, a row that begins with a unit holds units, known or not.
        under_names = any(map(names_an_axis, cells_of(above, _HEADING_WORD)[:1]))
        if words and (
            is_unit_row(words) or (units and spectral_unit(units[0]) and under_names)
        ):
            for column, unit in zip(table.columns, units, strict=False):
                column.unit = re.sub(r"^[\[(](.*)[\])]$", r"\1", unit).strip()
            if units or len(words) == 1:
                others[others.index(text)] = "" if units else f"unit: {words[0]}"
            continue
        names = cells_of(text, _HEADING_WORD)
        if any(map(names_an_axis, names)) and not _is_prose(names):
            header, heading_line = names, text
            break
        nearest = text is preamble[-1] or (any(c.unit for c in table.columns) and not header)
        if nearest and all(names[1:]) and not _is_prose(names):
            header, heading_line = names, text
    for column, name in zip(table.columns, header, strict=False):
        column.name = name
    return [text for text in others if not (header and text is heading_line)]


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


def _is_prose(cells: list[str]) -> bool:
    """Tell whether words that happen to match the table's width are a remark."""
    if not cells:
        return False
    # A bare unit after other words belongs to them, as in "90 GHz" or "frequency GHz".
    loose_unit = any(a and spectral_unit(b) for a, b in pairwise(cells))
    grammar = any(c.endswith(":") or c.lower() in ("in", "are", "is", "=") for c in cells)
    return loose_unit or grammar or holds_number(cells[0])
