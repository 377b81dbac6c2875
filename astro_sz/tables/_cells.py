"""The cells of a line of text, and what one may hold: a number, its errors or a flag."""

from __future__ import annotations

import csv
import re

_EXPONENT = r"(?:[eEdD][+\-\u2212]?\d+)?"
POINT_NUMBER = re.compile(rf"[+\-\u2212]?(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}")
COMMA_NUMBER = re.compile(rf"[+\-\u2212]?\d*,\d+{_EXPONENT}")
GROUPED_NUMBER = re.compile(r"-?(?<![\d.,])\d{1,3}(?:[ ,.'\u00a0\u202f]\d{3})+[.,]\d+")
NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
# A typeset minus, Fortran's exponent and a decimal comma, as `float` takes them.
TO_PYTHON = str.maketrans("\u2212dD,", "-ee.")
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "...", "…"}
MISSING |= {"\N{EN DASH}", "\N{EM DASH}"}
FLAGS = dict.fromkeys(["1", "1.0", "true", "t", "yes", "y"], True)
FLAGS |= dict.fromkeys(["", "0", "0.0", "false", "f", "no", "n"], False)

PLUS_MINUS = r"(?:±|\+/?-)"
_SIZE = rf"(?:\d+(?:[.,]\d*)?|[.,]\d+){_EXPONENT}"
_MEASUREMENT = re.compile(
    rf"(?P<relation>[<>]=?|[≤≥≲≳])? ?(?P<open>\()?(?P<value>[+-]? ?{_SIZE})? ?"
    rf"(?:{PLUS_MINUS} ?(?P<both>{_SIZE})"
    rf"|\^?\+ ?(?P<above>{_SIZE})[ /_]*- ?(?P<below>{_SIZE})"
    rf"|_?- ?(?P<below_first>{_SIZE})[ /^]*\+ ?(?P<above_last>{_SIZE}))?"
    r"(?(open)\))(?: ?(?:[x\u00d7] ?10\^|[eE])(?P<power>[+-]?\d+))?"
)
# Meant as a measurement, though in a form that may not be understood.
_ANNOTATED = re.compile(rf"[<>]? ?[+\-\u2212]?{_SIZE} ?(?:{PLUS_MINUS}|\(\d).*")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "{": None, "}": None, "$": None})
_LONGEST_MEASUREMENT = 80

WHITESPACE = " "
DELIMITERS = (";", "\t", ",", "|")
# The spaces in "3 ± 1" and "< 3" separate no columns.
_HAS_SIGN = re.compile(r"[±<>≤≥]|\+/?-")
_LOOSE_SIGN = re.compile(rf"(?<=\d)\s*({PLUS_MINUS})\s*(?=[\d.])|([<>≤≥]) (?=[-\d.])")
_WORD = re.compile(r'"[^"]*"|\S+')
# So many lines are enough to tell a file's layout.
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


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is meant as a number, even if it is NaN."""
    return bool(
        POINT_NUMBER.fullmatch(cell)
        or COMMA_NUMBER.fullmatch(cell)
        or NOT_FINITE.fullmatch(cell)
    )


def null_as_number(null: object) -> list[float]:
    """Return a format's declared null in a list if it is a number, else an empty list."""
    text = str(null).strip()
    return [float(text.translate(TO_PYTHON))] if POINT_NUMBER.fullmatch(text) else []


def holds_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number, a limit or a number with errors."""
    return looks_numeric(cell) or bool(
        measurement(cell) or _ANNOTATED.fullmatch(cell) or GROUPED_NUMBER.fullmatch(cell)
    )


def measurement(cell: str) -> dict[str, str] | None:
    """Split "<3", "3 ± 1" or "3 +2 -1" into value, relation, below and above."""
    match = len(cell) <= _LONGEST_MEASUREMENT and _MEASUREMENT.fullmatch(
        " ".join(cell.translate(_PLAIN).split())
    )
    if not match:
        return None
    below = match["both"] or match["below"] or match["below_first"]
    above = match["both"] or match["above"] or match["above_last"]
    power = f"e{match['power']}" if match["power"] else ""
    # Without brackets it is open whether a power of ten covers the value, and with
    # nothing else they mark a doubtful number.
    unclear = bool(power and below) != bool(match["open"])
    if unclear or not (below or (match["value"] and (match["relation"] or power))):
        return None
    numbers = {"value": match["value"], "below": below, "above": above}
    parts = {
        key: text.replace(" ", "") + power if text else "" for key, text in numbers.items()
    }
    return {**parts, "relation": match["relation"] or ""}
