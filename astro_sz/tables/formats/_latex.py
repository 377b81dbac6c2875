"""Tables in LaTeX, as journals publish them: tabular, longtable and deluxetable."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..._support import plain_text
from .._cells import holds_number, measurement
from .._raw_table import Column, RawTable
from ..meaning._headings import names_an_axis, spectral_unit
from ._header import is_unit_row, unbracketed

LATEX_TABLE = re.compile(
    r"(?:^|\r)[^%#\r\n]*\\(?:begin\{(?:tabular|longtable)|startdata)", re.M
)

# An argument in braces, with up to three levels of braces inside it.
_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*\}"
_OPTION = r"(?:\s*\[[^\]]*\])?\s*"
_FLOAT = re.compile(
    rf"\\begin\{{(\w*table\*?)\}}.*?\\end\{{\1\}}(?:\s*\\tablefoot\s*{_GROUP})?", re.DOTALL
)
_BODY = re.compile(
    rf"\\begin\{{(?P<kind>tabular[*x]?|longtable\*?)\}}(?:\[\w*\])?"
    rf"(?P<layout>(?:{_GROUP}){{1,2}})(?P<rows>.*?)\\end\{{(?P=kind)\}}"
    rf"|(?:\\tablehead\s*(?P<head>{_GROUP})(?P<between>.*?))?\\startdata(?P<data>.*?)\\enddata",
    re.DOTALL,
)
_DECORATION = re.compile(
    r"\\(?:hline|tableline|(?:top|mid|bottom)rule|addlinespace|newpage|(?:no)?pagebreak)"
    r"(?:\[\w*\])?"
    rf"|\\(?:cline|cmidrule(?:\(\w*\))?|noalign|rule(?:\[.*?\])?\{{.*?\}})\s*{_GROUP}"
)
_CAPTION = re.compile(rf"\\caption\*?{_OPTION}{_GROUP}")
_END_OF_PART = re.compile(r"\\end(firsthead|head|foot|lastfoot)\b")
# Commands that begin a caption or a note, or that stand between two.
_BETWEEN_NOTES = re.compile(
    rf"\\(?:begin|end)(?:{_GROUP})+(?:\[[!\w]*\])?|\\table(?:note|foot)text\s*{_GROUP}"
    rf"|\\(?:caption\*?|item){_OPTION}|\\(?:table(?!\w*mark)[a-z]+|centering)|\\\\"
)
_ROW_END = re.compile(r"\\\\\*?(?:\[[-\d.]+\s*[a-z]{2}\])?|\\(?:cr|tabularnewline)\b")
_CUT_IN_HEAD = re.compile(rf"\\(?:cutinhead|sidehead)\s*({_GROUP})")
_MULTICOLUMN = re.compile(rf"\\multicolumn\s*\{{?(\d+)\}}?\s*{_GROUP}\s*({_GROUP})")
_MULTIROW = re.compile(
    rf"\\multirow{_OPTION}\{{(-?\d+)\}}{_OPTION}(?:\*|{_GROUP}){_OPTION}({_GROUP})"
)
# No table of ours is wider, and a span is laid out cell by cell.
_WIDEST_SPAN = 99


class _Row(NamedTuple):
    """The line where a row starts, and its cells in LaTeX."""

    line: int
    cells: list[str]
    # Whether it is one piece of text across the table.
    is_banner: bool = False


def read_latex(text: str, source: str) -> list[RawTable]:
    """Return each table, with its caption and notes as comments."""
    text = re.sub(r"(?<!\\)%.*", "", re.sub(r"\r\n?", "\n", text))
    floats = [match.span() for match in _FLOAT.finditer(text)]
    tables = []
    for body in _BODY.finditer(text):
        start, end = next((s for s in floats if s[0] <= body.start() < s[1]), (0, len(text)))
        group = "rows" if body["kind"] else "data"
        inside, notes = _without_notes(body[group])
        head = _rows((body["head"] or "")[1:-1], text.count("\n", 0, body.start()) + 1)
        rows = head + _rows(inside, text.count("\n", 0, body.start(group)) + 1)
        if table := _table(rows, source):
            notes += [text[start : body.start()], body["between"] or "", text[body.end() : end]]
            table.comments += [plain_text(_BETWEEN_NOTES.sub(";", note)) for note in notes]
            if r"\pm" in (body["layout"] or ""):  # r@{$\pm$}l under one heading
                for column in table.columns[1:]:
                    column.name = column.name or "error"
            tables.append(table)
    return tables


def _blank(text: str) -> str:
    """Return only the line breaks, so that the rows after ``text`` keep their numbers."""
    return "\n" * text.count("\n")


def _without_notes(body: str) -> tuple[str, list[str]]:
    """Return a table's head and rows, and apart from them a longtable's captions and feet."""
    body = _DECORATION.sub(lambda match: _blank(match[0]), body)
    notes = _CAPTION.findall(body)
    *parts, rows = _END_OF_PART.split(_CAPTION.sub(lambda match: _blank(match[0]), body))
    # The head of the later pages repeats that of the first.
    wanted = "firsthead" if "firsthead" in parts[1::2] else "head"
    head = ""
    for part, name in zip(parts[::2], parts[1::2], strict=True):
        head += part + r"\\" if name == wanted else _blank(part)
        if name.endswith("foot"):
            notes.append(_MULTICOLUMN.sub(r"\2", part))
    return head + rows, notes


def _rows(body: str, first_line: int) -> list[_Row]:
    """Split LaTeX into the rows that print anything."""
    body = _DECORATION.sub(lambda match: _blank(match[0]), body)
    body = _CUT_IN_HEAD.sub(rf"\\\\\\multicolumn{{{_WIDEST_SPAN}}}{{c}}\1\\\\", body)
    rows, line = [], first_line
    for text in _ROW_END.split(body):
        spread = _MULTICOLUMN.sub(
            lambda span: span[2] + " &" * (min(int(span[1]), _WIDEST_SPAN) - 1), text
        )
        cells = re.split(r"(?<!\\)&", spread)
        if any(map(plain_text, cells)):
            indent = text[: len(text) - len(text.lstrip())]
            is_banner = len(cells) > 1 and bool(_MULTICOLUMN.fullmatch(text.strip()))
            rows.append(_Row(line + indent.count("\n"), cells, is_banner))
        line += text.count("\n")
    return rows


def _table(rows: list[_Row], source: str) -> RawTable | None:
    """Return the table that rows make, or None if they hold no numbers."""
    width = max((len(row.cells) for row in rows if not row.is_banner), default=0)
    if width < 2:
        return None
    headings: list[list[str]] = []
    data: list[_Row] = []
    banners, sections, section = [], [], ""
    for row in rows:
        cells = row.cells + [""] * (width - len(row.cells))
        printed = list(map(_printed, cells))
        if row.is_banner and (data or len(row.cells) >= width):
            # Above the headings it is a title, and below them it heads the rows that follow.
            banners.append(printed[0])
            section = printed[0] if headings or data else ""
        elif data or _is_data(printed):
            data.append(_Row(row.line, cells[:width]))
            sections.append(section)
        else:
            headings.append(printed[:width])
            section = ""
    if not data:
        return None

    columns = [
        Column("", _filled(cells)) for cells in zip(*(r.cells for r in data), strict=True)
    ]
    for heading in headings:
        _add_heading(columns, heading)
    if any(sections):
        columns.append(Column("section", sections))
    return RawTable(source, columns, comments=banners, lines=[row.line for row in data])


def _printed(cell: str) -> str:
    return plain_text(_MULTIROW.sub(r"\2", cell))


def _filled(cells: tuple[str, ...]) -> list[str]:
    """Return a column as plain text, with each multirow's text in all of its rows."""
    printed = list(map(_printed, cells))
    for row, cell in enumerate(cells):
        # A measurement that is repeated would count twice in a fit.
        if (span := _MULTIROW.search(cell)) and not measurement(printed[row]):
            n_rows = int(span[1])  # a negative number reaches upwards
            start, stop = (row, row + n_rows) if n_rows > 0 else (max(row + n_rows + 1, 0), row)
            printed[start:stop] = [text or printed[row] for text in printed[start:stop]]
    return printed


def _add_heading(columns: list[Column], cells: list[str]) -> None:
    """Add one row of the head to the columns, as their units or to their names."""
    words = [cell for cell in cells if cell]
    if all(re.fullmatch(r"\(\d+\)", word) for word in words):  # the columns' numbers
        return
    under_names = names_an_axis(columns[0].name) and spectral_unit(cells[0])
    are_units = (is_unit_row(words) or under_names) and not any(c.unit for c in columns)
    for column, cell in zip(columns, cells, strict=True):
        if are_units:
            column.unit = unbracketed(cell)
        else:
            column.name = f"{column.name} {cell}".strip()


def _is_data(row: list[str]) -> bool:
    """Tell a row of numbers from headings, which may be the numbers of bands."""
    is_heading = names_an_axis(row[0]) and not re.match(r"\d", row[0])
    return any(map(holds_number, row)) and (not is_heading or all(map(holds_number, row[1:])))
