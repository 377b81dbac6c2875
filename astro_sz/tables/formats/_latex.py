"""Tables in LaTeX, as journals publish them."""

from __future__ import annotations

import re

from .._cells import holds_number
from .._files import parsing
from .._raw_table import Column, RawTable
from ..meaning._headings import names_an_axis, spectral_unit
from ..meaning._markup import plain_text
from ._header import is_unit_row

LATEX_TABLE = re.compile(
    r"(?:^|\r)[^%#\r\n]*\\(?:begin\{(?:tabular|longtable)|startdata)", re.M
)

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*\}"
_FLOAT = re.compile(r"\\begin\{(\w*table\*?)\}.*?\\end\{\1\}", re.DOTALL)
_BODY = re.compile(
    rf"\\begin\{{(?P<kind>tabular[*x]?|longtable)\}}(?:\[\w*\])?(?P<layout>(?:{_GROUP}){{1,2}})"
    r"(?P<rows>.*?)\\end\{(?P=kind)\}"
    rf"|(?:\\tablehead\s*(?P<head>{_GROUP}).*?)?\\startdata(?P<data>.*?)\\enddata",
    re.DOTALL,
)
_DECORATION = re.compile(
    r"\\(?:hline|tableline|(?:top|mid|bottom)rule|addlinespace|end(?:first)?head)(?:\[\w*\])?"
    rf"|\\(?:cline|cmidrule(?:\(\w*\))?|noalign|rule(?:\[.*?\])?\{{.*?\}})\s*{_GROUP}"
)
_ROW_END = re.compile(r"\\\\\*?(?:\[[-\d.]+\s*[a-z]{2}\])?|\\(?:cr|tabularnewline)\b")
_SPAN = re.compile(rf"\\multicolumn\s*\{{?(\d)\}}?\s*{_GROUP}\s*({_GROUP})")


def read_latex(text: str, source: str) -> list[RawTable]:
    """Return each tabular and deluxetable, with its caption and notes as comments."""
    text = re.sub(r"(?<!\\)%.*", "", re.sub(r"\r\n?", "\n", text))
    floats = [match.span() for match in _FLOAT.finditer(text)]
    tables = []
    for body in _BODY.finditer(text):
        start, end = next((s for s in floats if s[0] <= body.start() < s[1]), (0, len(text)))
        group = "rows" if body["kind"] else "data"
        head = _rows((body["head"] or "")[1:-1], text.count("\n", 0, body.start()) + 1)
        rows = head + _rows(body[group], text.count("\n", 0, body.start(group)) + 1)
        if table := _from_rows(rows, source):
            around = f"{text[start : body.start()]} {text[body.end() : end]}"
            notes = re.sub(rf"\\(?:begin|end)(?:{_GROUP})+|\\(?:table)?caption", ";", around)
            table.comments.append(plain_text(notes))
            if r"\pm" in (body["layout"] or ""):  # r@{$\pm$}l under one heading
                for column in table.columns[1:]:
                    column.name = column.name or "error"
            tables.append(table)
    return tables


def _rows(body: str, first_line: int) -> list[tuple[int, str]]:
    """Return each row on one line, as astropy needs it, with the line where it starts."""
    rows, number = [], first_line
    for row in _ROW_END.split(_DECORATION.sub(lambda m: "\n" * m[0].count("\n"), body)):
        if row.strip(" \t\r\n&"):
            spread = _SPAN.sub(lambda m: m[2] + " &" * (int(m[1]) - 1), row)
            indent = row[: len(row) - len(row.lstrip())]
            rows.append((number + indent.count("\n"), " ".join(spread.split())))
        number += row.count("\n")
    return rows


def _from_rows(rows: list[tuple[int, str]], source: str) -> RawTable | None:
    from astropy.io import ascii as astropy_ascii

    # An escaped & would end its cell in older releases of astropy.
    texts = [row.replace(r"\&", " and ") for _, row in rows]
    width = max((row.count("&") + 1 for row in texts), default=0)
    if width < 2:
        return None
    # Braces keep astropy from trimming a cell's own, and the first row is its header.
    padded = [row.split("&") + [""] * (width - row.count("&") - 1) for row in texts]
    lines = [
        " & ".join(f"{{{cell} }}" for cell in cells) + r" \\"
        for cells in [list(map(str, range(width))), *padded]
    ]
    with parsing(source, "LaTeX"):
        read = astropy_ascii.read(
            [r"\begin{tabular}", *lines, r"\end{tabular}"],
            format="latex",
            guess=False,
            converters={"*": str},
            fill_values=None,
        )
    cells = [[plain_text(str(cell)) for cell in row] for row in read]
    first = next((i for i, row in enumerate(cells) if _is_data(row)), None)
    if first is None:
        return None
    columns = [Column("", list(column)) for column in zip(*cells[first:], strict=True)]
    for row in cells[:first]:
        words = [cell for cell in row if cell]
        if all(re.fullmatch(r"\(\d+\)", word) for word in words):
            continue
        under_names = names_an_axis(columns[0].name) and spectral_unit(row[0])
        are_units = (is_unit_row(words) or under_names) and not any(
            column.unit for column in columns
        )
        for column, cell in zip(columns, row, strict=True):
            if are_units:
                column.unit = re.sub(r"^[\[(](.*)[\])]$", r"\1", cell).strip()
            else:
                column.name = f"{column.name} {cell}".strip()
    return RawTable(source, columns, lines=[number for number, _ in rows[first:]])


def _is_data(row: list[str]) -> bool:
    """Tell a row of numbers from headings, which may be the numbers of bands."""
    is_heading = names_an_axis(row[0]) and not re.match(r"\d", row[0])
    return any(map(holds_number, row)) and (not is_heading or all(map(holds_number, row[1:])))
