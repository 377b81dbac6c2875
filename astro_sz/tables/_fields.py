"""Splitting one line of text into its fields."""

from __future__ import annotations

import csv
import re

from ._cells import PLUS_MINUS

WHITESPACE = " "
DELIMITERS = (";", "\t", ",", "|")
# The spaces in "3 ± 1" and "< 3" separate no columns.
_HAS_SIGN = re.compile(r"[±<>≤≥]|\+/?-")
_LOOSE_SIGN = re.compile(rf"(?<=\d)\s*({PLUS_MINUS})\s*(?=[\d.])|([<>≤≥]) (?=[-\d.])")
_WORD = re.compile(r'"[^"]*"|\S+')
SAMPLE_SIZE = 300


def split_fields(text: str, delimiter: str, word: re.Pattern[str] = _WORD) -> list[str]:
    """Return a line's fields. Between spaces, ``word`` says what one field is."""
    if delimiter == WHITESPACE:
        if '"' not in text and _HAS_SIGN.search(text):
            text = _LOOSE_SIGN.sub(r"\1\2", text)
        if '"' not in text and "#" not in text and word is _WORD:
            return text.split()
        cells = word.findall(text)
        end = next((i for i, c in enumerate(cells) if c.startswith("#")), len(cells))
        return [cell.strip('"').strip() for cell in cells[:end]]
    if '"' in text:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    return [cell.strip() for cell in cells]
