"""What a file's comments declare about single columns, missing values and masks."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._support import Mask
from .._raw_table import Column, RawTable
from ._clauses import LINKING_WORDS, SENTENCE_WORD, VALUES, declarations, mentions
from ._headings import names_an_axis, spectral_unit

_NUMBERED = re.compile(
    r"\s*(?:col(?:umn)?\.?\s*\(?(\d+)\)?\s*(?:[:=.)-]|(?:is|holds|gives)\b)?"
    r"|\(?(\d+)[.):]?\s)\s*(\S.*)",
    re.IGNORECASE,
)
_ORDINALS = ("first|1st", "second|2nd", "third|3rd", "fourth|4th", "fifth|5th")
_NEXT_COLUMN = re.compile(r"[,;]\s*(?=col(?:umn)?\.?\s*\d+\s*(?:[:=]|is ))", re.IGNORECASE)
_GOES_ON = re.compile(r"\s*(?:units?\b|in\s|[\[(])", re.IGNORECASE)
_END_OF_TITLE = re.compile(
    rf"{SENTENCE_WORD.pattern}|\b(?:from|using|by|with)\b|[,;](?![^(\[]*[)\]])", re.IGNORECASE
)

_MISSING = (
    r"(?:missing|nulls?|blanks?|no[ _-]?data|_?fill|bad|invalid|undefined|unobserved"
    r"|not (?:measured|observed|available)|no (?:measurements?|observations?))"
    r"(?:[ _]?(?:values?|data|points?|entries|measurements?|flux(?:es)?|bands?|flag))*"
)
# Other numbers could be counts, as in "missing values: 3".
_SENTINEL = r"-\d+(?:\.\d*)?(?:e[+-]?\d+)?|9{3,}(?:\.\d*)?|\d(?:\.\d*)?e\+?[23]\d"
_SENTINEL_AMONG_WORDS = rf"(?<![\w.])(?:{_SENTINEL})(?!\.?\w)"
_MEANS = (
    r"(?: ?(?:[:=]|-+>?) ?| (?:(?:is|are|for|if|where|when|(?:mean|mark|indicate|denote)s?) )?)"
)
_NULL_FORMS = (
    rf"{_MISSING}(?: ?[:=] ?| (?:(?:is|are) )?(?:(?:set|given|marked|flagged|denoted|shown"
    rf"|indicated|coded|written|represented) (?:to|as|by|with) )?)(?P<null>{_SENTINEL})",
    rf"(?:{VALUES}(?: of | ?[:=] ?))?(?P<null>{_SENTINEL}){_MEANS}(?:an? )?{_MISSING}",
)

_LEAVES_OUT = re.compile(
    r"(?:is[ _]?)?(?:mask(?:ed)?|bad|invalid|exclude[d]?|ignore[d]?|reject(?:ed)?|skip|omit)",
    re.IGNORECASE,
)
_KEEPS = re.compile(r"(?:is[ _]?)?(?:use[d]?|good|valid|ok|keep|include[d]?)", re.IGNORECASE)
_FLAG = r"(?P<flag>[01]|true|false)"
_VERDICT = rf"(?P<verdict>{_KEEPS.pattern}|usable|kept|{_LEAVES_OUT.pattern})"
_ROWS = r"(?:data|(?:row|point|pixel|sample|value|band|measurement)s?|in (?:the )?fits?)"
_LEGENDS = (
    rf"{_FLAG}{_MEANS}(?:an? )?(?:(?:the )?{_ROWS} (?:is|are) )?{_VERDICT}(?: {_ROWS})?"
    rf"(?:,? (?:and )?(?:[01]|true|false)(?:{_MEANS}\w+)(?: {_ROWS})?)?",
    rf"{_VERDICT}(?: {_ROWS})? ?[:=] ?{_FLAG}",
    rf"{_FLAG} \({_VERDICT}\)(?: or [01])?",
)


def apply_comments(table: RawTable) -> None:
    """Give each column the comments that are about it, and the nulls that they declare."""
    table.comments = [part for text in table.comments for part in _split_list(table, text)]
    named = _named(table)
    starts = _numbered(table) | named
    if not named and not any(names_an_axis(column.name) for column in table.columns):
        titles = dict(reversed(starts.values()))
        if len(titles) == len(table.columns):
            for position, text in titles.items():
                table.columns[position].name = _END_OF_TITLE.split(text)[0].rstrip(" .")
    _move_into_descriptions(table, starts)

    for_all = _nulls(table.comments)
    for column in table.columns:
        column.nulls = [*column.nulls, *for_all, *_nulls([column.description])]


def _split_list(table: RawTable, text: str) -> list[str]:
    """Return a comment that lists something for each column as one comment for each."""
    if listed := re.fullmatch(r"\s*units?\s*[:=](.*)", text, re.IGNORECASE):
        units = [unit.strip() for unit in listed[1].split("," if "," in text else None)]
        if len(units) > 1 and spectral_unit(units[0]):
            is_complete = len(units) == len(table.columns)
            return [
                f"column {number}: unit: {unit}" if is_complete else f"unit: {unit}"
                for number, unit in enumerate(units, 1)
            ]
    for number, ordinal in enumerate(_ORDINALS if "column" in text.lower() else (), 1):
        text = re.sub(f"(?:the )?(?:{ordinal}) column", f"column {number}", text, flags=re.I)
    has_names = any(column.name for column in table.columns)
    if not has_names and not re.search(rf"\b(?:{LINKING_WORDS})\b|[:=]", text):
        # Headings that could not be lined up with the columns. Each ends with its unit.
        is_row = not SENTENCE_WORD.search(text) and not _NUMBERED.match(text)
        text = re.sub(r"([\])]|Hz\b)\s+(?=\w)", r"\1; ", text) if is_row else text
    return _NEXT_COLUMN.split(text)


def _numbered(table: RawTable) -> dict[int, tuple[int, str]]:
    """Map each comment like "Column 2: flux" to the column's position and the text."""
    matches = {i: m for i, text in enumerate(table.comments) if (m := _NUMBERED.match(text))}
    width = len(table.columns)
    # Numbers alone are a list of the columns, and not of notes, only if they count them
    # all and name one of them.
    bare = [int(m[2]) for m in matches.values() if m[2]]
    titles = [_END_OF_TITLE.split(m[3])[0].strip() for m in matches.values() if m[2]]
    first_name = table.columns[0].name.lower() or None
    names_one = any(names_an_axis(t) or first_name in t.lower().split() for t in titles)
    if not names_one or bare not in (list(range(width)), list(range(1, width + 1))):
        matches = {i: m for i, m in matches.items() if m[1]}
    numbers = {i: int(m[1] or m[2]) for i, m in matches.items()}
    first = 0 if 0 in numbers.values() else 1
    return {i: (n - first, matches[i][3]) for i, n in numbers.items() if n - first < width}


def _named(table: RawTable) -> dict[int, tuple[int, str]]:
    """Map each comment like "flux: in mJy" to the column's position and the text."""
    positions = {c.name.lower(): i for i, c in enumerate(table.columns) if c.name}
    found = {}
    for index, text in enumerate(table.comments):
        name, *rest = re.split(r"\s*[:=]\s*|\s+-+\s+|\s{2,}|\t", text.strip(), maxsplit=1)
        # "flux: mJy, error: uJy" is about two columns.
        others = {word.lower() for word in re.findall(r"(\w+)\s*[:=]", "".join(rest))}
        if rest and name.lower() in positions and not others & set(positions):
            found[index] = positions[name.lower()], rest[0]
    return found


def _move_into_descriptions(table: RawTable, starts: dict[int, tuple[int, str]]) -> None:
    """Make the comments in ``starts``, and the lines that go on from them, descriptions."""
    others, column = [], None
    for index, text in enumerate(table.comments):
        if index in starts:
            position, text = starts[index]
            column = table.columns[position]
        elif column and not (_GOES_ON.match(text) or column.description.endswith(",")):
            column = None
        if column is None:
            others.append(text)
        else:
            mark = " " if column.description.endswith(",") else "; "
            column.description = mark.join(filter(None, [column.description, text.strip()]))
    table.comments = others


def _nulls(texts: list[str]) -> list[float]:
    """Return the numbers that are declared to stand for a missing value."""
    texts = list(map(_brackets_as_clauses, texts))
    return [float(match["null"]) for form in _NULL_FORMS for match in declarations(texts, form)]


def _brackets_as_clauses(text: str) -> str:
    """Turn "quality (1 = good)" into "quality, 1 = good"."""
    return re.sub(r" ?\(([^()]*)\)$", r", \1", text.rstrip())


def warn_of_undeclared_nulls(table: RawTable, columns: Iterable[Column]) -> None:
    """Warn of a number in these columns that only a sentence calls missing."""
    for column in columns:
        found = mentions([*table.comments, column.description], _SENTINEL_AMONG_WORDS)
        found = [match for match in found if re.search(rf"(?i)\b{_MISSING}\b", match.string)]
        if not found:
            continue
        numbers = table.numbers(replace(column, parts={}), may_lack=True)
        for match in found:
            if float(match[0]) in numbers:
                table.warn(
                    f"{match[0]} in column {table.label(column)} is read as a number, though "
                    f"a comment says {match.string[:80]!r}. If it is none, write "
                    f"'missing = {match[0]}'."
                )
                return


def is_mask(column: Column) -> bool:
    """Tell whether a column is headed like one that keeps or leaves out rows."""
    return bool(_LEAVES_OUT.fullmatch(column.name) or _KEEPS.fullmatch(column.name))


def masked_rows(table: RawTable) -> Mask:
    """Return True for each row that a column such as "mask" or "use" leaves out."""
    masked = np.zeros(table.n_rows, dtype=bool)
    for column in filter(is_mask, table.columns):
        masked |= table.flags(column) != _true_is_good(table, column)
    return masked


def _true_is_good(table: RawTable, column: Column) -> bool:
    """Tell which way round a mask is: as a legend such as "1 = good" says, or its name.

    Masks of maps often mark the good pixels, the other way round from NumPy's.
    """
    name = rf"{re.escape(column.name)}(?: (?:column|flag|values?|convention))?"
    comments = list(map(_brackets_as_clauses, table.comments))
    description = [_brackets_as_clauses(column.description)]
    declared = {
        _says_true_is_good(match)
        for legend in _LEGENDS
        for match in declarations(comments, rf"{name}(?: ?[:=,] ?| is | ){legend}")
        + declarations(comments, rf"{legend} in (?:the )?{name}")
        + declarations(description, rf"(?:[\w ]+: )?{legend}")
    }
    if len(declared) > 1:
        raise table.error(
            f"column {table.label(column)} is declared to be true both for good rows and for "
            "bad ones. Keep one of the two."
        )
    if declared:
        return declared.pop()

    by_name = bool(_KEEPS.fullmatch(column.name))
    about_it = [text for text in table.comments if column.name.lower() in text.lower()]
    words = rf"\b{_FLAG}\b(?!\.\d)[^,01]{{1,40}}?\b{_VERDICT}\b"
    for match in mentions([*about_it, column.description], words):
        if _says_true_is_good(match) != by_name:
            table.warn(
                f"column {table.label(column)} is read as 1 = {'good' if by_name else 'bad'}, "
                f"though a comment says {match.string[:80]!r}. For the reverse, write "
                f"'{column.name}: 1 = {'bad' if by_name else 'good'}'."
            )
            break
    return by_name


def _says_true_is_good(legend: re.Match[str]) -> bool:
    """Tell "1 = good" and "0 = bad" from their opposites."""
    is_true = legend["flag"].lower() in ("1", "true")
    return is_true != bool(_LEAVES_OUT.fullmatch(legend["verdict"]))
