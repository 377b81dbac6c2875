"""Text tables as people save them: any delimiter, titles, unit rows and comments.

astropy's text readers guess among layouts and cannot name a bad cell's line.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from ...exceptions import FileFormatError
from .._cells import (
    COMMA_NUMBER,
    DELIMITERS,
    GROUPED_NUMBER,
    SAMPLE_SIZE,
    WHITESPACE,
    holds_number,
    split_fields,
)
from .._raw_table import Column, RawTable
from ..meaning._headings import names_an_axis
from ._header import add_headings

# A line's number and its text.
Line = tuple[int, str]

# A spreadsheet writes a failed cell as #DIV/0! or ####. That row is no comment.
_FAILED_CELL = r"N/A|[A-Z/0]{3,6}[!?]|#+[,;\t]\s*-?\d"
_COMMENT = re.compile(rf'"?(?:#(?!{_FAILED_CELL})|%|!|//|;\s*[A-Za-z]{{2}}[^;]*$)[#%!/]*')
_BLANK = re.compile(r'[\s,;|"]*|```\w*|(?=.*[-=]{3})[-=+:|\s]*')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_RUN_TOGETHER = re.compile(r"\d{3}(?:[.,]\d+)?[,;|][-+\d.,;|eE]+")
_MAX_LINE_LENGTH = 100_000


def numbered_lines(text: str, source: str) -> list[Line]:
    """Return the lines that hold anything, with their numbers."""
    lines: list[Line] = []
    for number, line in enumerate(re.split(r"\r+\n|\n|\r", text), start=1):
        if len(line) > _MAX_LINE_LENGTH:
            raise FileFormatError(
                f"{source}, line {number}: longer than {_MAX_LINE_LENGTH} characters."
            )
        if lines and '"' in line and _ends_in_quotes(lines[-1][1]):
            lines[-1] = (lines[-1][0], f"{lines[-1][1]} {line}")
        elif not _BLANK.fullmatch(line):
            lines.append((number, line))
    return lines


def _ends_in_quotes(line: str) -> bool:
    """Tell whether a row goes on in the next line, after a line break in a cell."""
    return (
        line.count('"') % 2 == 1
        and len(line) < _MAX_LINE_LENGTH
        and not is_comment(line)
        and bool(_OPEN_QUOTE.search(line))
    )


def is_comment(line: str) -> bool:
    """Tell whether a line is a comment."""
    return bool(_COMMENT.match(line.lstrip()))


def parse_delimited(lines: list[Line], source: str) -> RawTable:
    """Find the rows, the names and the units of a plain text table."""
    content = [line for line in lines if not is_comment(line[1])]
    step = max(1, len(content) // SAMPLE_SIZE)
    sample = [text for _, text in content[::step]]
    delimiter = _find_delimiter(sample)
    rows = [row for row in (split_fields(text, delimiter) for text in sample) if _is_data(row)]
    if not rows or any(map(_is_run_together, rows[len(rows) // 2])):
        _refuse_grouped_digits(content, source)
        raise FileFormatError(
            f"{source} has no rows with two or more numbers: it is empty, cut off or "
            "not a table."
        )
    # What most rows have is the layout, so that the odd one out is the one reported.
    width = Counter(map(len, rows)).most_common(1)[0][0]
    counts = Counter(i for row in rows for i, c in enumerate(row) if holds_number(c))
    numeric = [i for i in range(width) if 2 * counts[i] > len(rows)]

    first = _first_data_line(content, delimiter, width, numeric)
    preamble = [text for number, text in lines if number < first]
    table = table_from_rows(
        [line for line in content if line[0] >= first], delimiter, width, source
    )
    table.comments = add_headings(
        table, list(map(_uncommented, preamble)), list(map(is_comment, preamble)), delimiter
    )
    table.comments += [
        _uncommented(text) for number, text in lines if number > first and is_comment(text)
    ]
    _refuse_repeated_header(table, lines, preamble)
    return table


def _refuse_repeated_header(table: RawTable, lines: list[Line], preamble: list[str]) -> None:
    """Refuse tables that are stacked in one file, each under the same commented header."""
    names = [column.name for column in table.columns]
    if not any(map(names_an_axis, names)):
        return
    for number, text in lines:
        inside = table.lines[0] < number < table.lines[-1] and is_comment(text)
        if inside and text in preamble and all(name in text for name in names):
            raise FileFormatError(
                f"{table.source}, line {number}: the header comes again, so the file holds "
                "several tables. Save the one you need."
            )


def table_from_rows(lines: list[Line], delimiter: str, width: int, source: str) -> RawTable:
    """Split lines of data into ``width`` unnamed columns."""
    rows = []
    for number, text in lines:
        row = split_fields(text, delimiter)
        if len(row) < width or any(row[width:]):
            hint = " Is the file cut off?" if number == lines[-1][0] else ""
            raise FileFormatError(
                f"{source}, line {number}: {text.strip()[:60]!r} has {len(row)} "
                f"field(s), where the table has {width}.{hint}"
            )
        rows.append(row[:width])
    cells = (c for row in rows for c in row if "," in c and holds_number(c))
    commas = (number for cell in cells for number in COMMA_NUMBER.findall(cell))
    return RawTable(
        source,
        [Column("", [row[i] for row in rows]) for i in range(width)],
        lines=[number for number, _ in lines],
        remarks=[_remark(text) if delimiter == WHITESPACE else "" for _, text in lines],
        # 1,200 alone could be either, and is refused when it is read.
        decimal_comma=any(not _THOUSANDS.fullmatch(cell) for cell in commas),
    )


def _remark(text: str) -> str:
    """Return the comment at the end of a row."""
    return re.sub(r'"[^"]*"', "", text).partition("#")[2] if "#" in text else ""


def _is_run_together(cell: str) -> bool:
    """Tell whether a cell is the end of one number and the start of another."""
    return not holds_number(cell) and bool(_RUN_TOGETHER.fullmatch(cell))


def _refuse_grouped_digits(content: list[Line], source: str) -> None:
    for number, text in content[:SAMPLE_SIZE]:
        if grouped := GROUPED_NUMBER.search(text):
            raise FileFormatError(
                f"{source}, line {number}: {grouped[0]!r} has thousands separators. Save "
                "the numbers without them."
            )


def _is_data(row: Sequence[str]) -> bool:
    return sum(map(holds_number, row)) >= 2


def _find_delimiter(sample: list[str]) -> str:
    """Return the delimiter that splits most lines into numbers."""

    def splits_cleanly(text: str, delimiter: str) -> bool:
        row = split_fields(text, delimiter)
        # Tabs that pad columns leave several numbers in one field, or empty fields.
        crowded = any(len(w := c.split()) > 1 and all(map(holds_number, w)) for c in row)
        return _is_data(row) and not crowded

    for delimiter in ";,|":
        # Headings that match every row settle it, whatever the cells hold.
        head, *rows = [split_fields(text, delimiter) for text in sample] or [[]]
        headed = any(map(names_an_axis, head)) and not any(map(holds_number, head))
        if headed and rows and all(len(row) == len(head) and _is_data(row) for row in rows):
            return delimiter
    # Spaces also split most lines of the other layouts, so they come last.
    scores = {d: sum(splits_cleanly(t, d) for t in sample) for d in (*DELIMITERS, WHITESPACE)}
    best = next(d for d in scores if scores[d] > 0.5 * max(scores.values()) or d == WHITESPACE)
    if best == "\t":
        rows = [row for row in (split_fields(text, best) for text in sample) if _is_data(row)]
        if len(set(map(len, rows))) > 1 or not all(map(any, zip(*rows, strict=True))):
            filled = {sum(map(bool, row)) for row in rows}
            if len(filled) == 1 and not any(" " in cell for row in rows for cell in row):
                return WHITESPACE
    return best


def _first_data_line(
    content: list[Line], delimiter: str, width: int, numeric: list[int]
) -> int:
    """Return the number of the first row of data, even if that row is damaged."""
    first, after_header = None, False
    for number, text in content:
        row = split_fields(text, delimiter)
        found = [i < len(row) and holds_number(row[i]) for i in numeric]
        if all(found) and len(row) >= width and not any(row[width:]):
            return first or number
        if _is_header(row, numeric):
            first, after_header = None, True
        elif all(found) or (any(found) and (after_header or _is_damaged(row, width, content))):
            first = first or number
    return first or content[0][0]


def _is_damaged(row: list[str], width: int, content: list[Line]) -> bool:
    """Tell a broken first row from a title, or from a count of the rows."""
    if len(row) == 1:
        return not (row[0].isdigit() and 0 < len(content) - int(row[0]) < 10)
    return len(row) == width and any(row[1:])


def _is_header(row: list[str], numeric: list[int]) -> bool:
    leading = row[numeric[0]] if numeric and numeric[0] < len(row) else ""
    return not holds_number(leading) and any(map(names_an_axis, row))


def _uncommented(text: str) -> str:
    stripped = text.lstrip()
    marker = _COMMENT.match(stripped)
    if marker is None:
        return text
    return stripped[1 if stripped[0] == ";" else marker.end() :].lstrip(" ")
