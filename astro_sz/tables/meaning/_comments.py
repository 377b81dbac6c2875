"""What a file's comments say about single columns and about missing values."""

from __future__ import annotations

import re

import numpy as np

from ..._support import Mask
from .._raw_table import Column, RawTable
from ._headings import names_an_axis

_NUMBERED = re.compile(
    r"\s*(?:col(?:umn)?\.?\s*\(?(\d+)\)?\s*[:=.)-]?|\(?(\d+)[.):]?\s)\s*(\S.*)", re.IGNORECASE
)
_GOES_ON = re.compile(r"\s*(?:units?\b|in\s|[\[(])", re.IGNORECASE)
_ABOUT_MISSING = re.compile(
    r"missing|null|blank|no[ _-]?data|fill|bad|invalid|not (?:measured|observed|available)"
    r"|no (?:measurement|observation)",
    re.IGNORECASE,
)
_SENTINEL = re.compile(
    r"(?<![\w.])(?:-9{2,}|9{3,}|-1(?=[\s.]|$)|-?1(?:\.0*)?e\+?[23]\d)(?:\.(?:9+|0+))?(?!\.?\d)",
    re.IGNORECASE,
)


def apply_notes(table: RawTable) -> None:
    """Give each column the comments that are about it, and find the declared nulls."""
    table.nulls = [
        float(number)
        for text in (*table.comments, *(column.description for column in table.columns))
        if _ABOUT_MISSING.search(text)
        for number in _SENTINEL.findall(text)
    ]
    starts = _numbered(table) | _named(table)
    if not any(names_an_axis(c.name) for c in table.columns):
        titles = dict(reversed(starts.values()))
        if len(titles) == len(table.columns) and not _named(table):
            for position, text in titles.items():
                table.columns[position].name = text.rstrip(" ,.;")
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
            column.description = f"{column.description} {text.strip()}".strip()
    table.comments = others


def _numbered(table: RawTable) -> dict[int, tuple[int, str]]:
    """Map each comment like "Column 2: flux" to the column's position and the text."""
    matches = {i: m for i, text in enumerate(table.comments) if (m := _NUMBERED.match(text))}
    width = len(table.columns)
    # Numbers alone are a list of the columns only if they count them all.
    bare = [int(m[2]) for m in matches.values() if m[2]]
    if bare not in (list(range(width)), list(range(1, width + 1))):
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


_LEAVES_OUT = re.compile(
    r"(?:is[ _]?)?(?:mask(?:ed)?|bad|invalid|exclude[d]?|ignore[d]?|reject(?:ed)?|skip|omit)",
    re.IGNORECASE,
)
_KEEPS = re.compile(r"(?:is[ _]?)?(?:use[d]?|good|valid|ok|keep|include[d]?)", re.IGNORECASE)
# Masks of maps often mark the good pixels, the other way round from NumPy's.
_SAYS_TRUE_IS_GOOD = re.compile(
    r"\b(?:1|true)\W+(?:(?:for|if|means|is|marks)\s+)?(?:an?\s+)?(?:good|valid|use|keep|ok)"
    r"|\b(?:0|false)\W+(?:(?:for|if|means|is|marks)\s+)?(?:an?\s+)?(?:bad|masked|invalid|excl)",
    re.IGNORECASE,
)


def is_mask(column: Column) -> bool:
    """Tell whether a column is headed like one that keeps or leaves out rows."""
    return bool(_LEAVES_OUT.fullmatch(column.name) or _KEEPS.fullmatch(column.name))


def masked_rows(table: RawTable) -> Mask:
    """Return True for each row that a column leaves out."""
    masked = np.zeros(table.n_rows, dtype=bool)
    for column in filter(is_mask, table.columns):
        notes = [text for text in table.comments if column.name.lower() in text.lower()]
        says_good = any(map(_SAYS_TRUE_IS_GOOD.search, [column.description, *notes]))
        keeps = says_good or bool(_KEEPS.fullmatch(column.name))
        masked |= table.flags(column) != keeps
    return masked
