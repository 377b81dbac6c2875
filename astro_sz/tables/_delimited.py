"""Text tables as people save them: any delimiter, titles, unit rows and comments.

astropy's text readers guess among layouts and cannot name a bad cell's line.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ..exceptions import FileFormatError
from ._headings import names_an_axis, spectral_unit
from ._raw_table import COMMA_NUMBER, Column, RawTable, looks_numeric

# A line's number and its text.
Line = tuple[int, str]

WHITESPACE = " "
_DELIMITERS = (";", "\t", ",", "|")
# A spreadsheet writes a failed cell as #DIV/0! or ####. That row is no comment.
_FAILED_CELL = r"N/A|[A-Z/0]{3,6}[!?]|#+[,;\t]\s*-?\d"
_COMMENT = re.compile(rf'"?(?:#(?!{_FAILED_CELL})|%|!|//|;\s*[A-Za-z]{{2}}[^;]*$)[#%!/]*')
_BLANK = re.compile(r'[\s,;|"]*|```\w*')
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")*$')
_WORD = re.compile(r'"[^"]*"|\S+')
_HEADING_WORD = re.compile(r'"[^"]*"|[^\s\[(]*\s*[\[(][^\])]*[\])]|\S+')
_UNIT_WORD = re.compile(r'"[^"]*"|[\[(][^\])]*[\])]|\S+')
_NUMBERED_COLUMN = re.compile(r"col(?:umn)?\s*(\d+)\s*[:=.)-]\s*(.+)", re.IGNORECASE)
_OTHER_UNIT = re.compile(
    r"Jy|K[ _]?(?:CMB|RJ)|^[\[(]|^\W*$"
    r"|^(?:1|.?K|dB|none|n/a|\w+less|arb.*|a\.u\.|relative|percent|fraction)$",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"(?<![\d.,])\d{1,3}(?:[ ,.'\u00a0\u202f]\d{3})+[.,]\d+")
_RUN_TOGETHER = re.compile(r"\d{3}(?:[.,]\d+)?[,;|][-+\d.,;|eE]+")
_SAMPLE_SIZE = 300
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
    step = max(1, len(content) // _SAMPLE_SIZE)
    sample = [text for _, text in content[::step]]
    delimiter = _find_delimiter(sample)
    rows = [row for row in (_split(text, delimiter) for text in sample) if _is_data(row)]
    if not rows or any(map(_is_run_together, rows[len(rows) // 2])):
        _refuse_grouped_digits(content, source)
        raise FileFormatError(
            f"{source} has no rows with two or more numbers: it is empty, cut off or "
            "not a table."
        )
    width = Counter(map(len, rows)).most_common(1)[0][0]
    counts = Counter(i for row in rows for i, c in enumerate(row) if looks_numeric(c))
    numeric = [i for i in range(width) if 2 * counts[i] > len(rows)]

    first = _first_data_line(content, delimiter, width, numeric)
    preamble = [text for number, text in lines if number < first]
    table = table_from_rows(
        [line for line in content if line[0] >= first], delimiter, width, source
    )
    table.comments = [_uncommented(text) for text in preamble]
    table.comments += [
        _uncommented(text) for number, text in lines if number > first and is_comment(text)
    ]
    _add_headings(table, [_uncommented(text) for text in preamble], delimiter)
    names = [column.name for column in table.columns]
    for number, text in lines if any(map(names_an_axis, names)) else ():
        inside = first < number < table.lines[-1] and is_comment(text)
        if inside and text in preamble and all(name in text for name in names):
            raise FileFormatError(
                f"{source}, line {number}: the header comes again, so the file holds "
                "several tables. Save the one you need."
            )
    return table


def table_from_rows(lines: list[Line], delimiter: str, width: int, source: str) -> RawTable:
    """Split lines of data into ``width`` unnamed columns."""
    rows = []
    for number, text in lines:
        row = _split(text, delimiter)
        if len(row) < width or any(row[width:]):
            hint = " Is the file cut off?" if number == lines[-1][0] else ""
            raise FileFormatError(
                f"{source}, line {number}: {text.strip()[:60]!r} has {len(row)} "
                f"field(s), where the table has {width}.{hint}"
            )
        rows.append(row[:width])
    commas = (c for row in rows for c in row if "," in c and COMMA_NUMBER.fullmatch(c))
    return RawTable(
        source,
        [Column("", [row[i] for row in rows]) for i in range(width)],
        lines=[number for number, _ in lines],
        decimal_comma=any(not _THOUSANDS.fullmatch(cell) for cell in commas),
    )


def _split(text: str, delimiter: str, word: re.Pattern[str] = _WORD) -> list[str]:
    if delimiter == WHITESPACE:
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


def _is_run_together(cell: str) -> bool:
    """Tell whether a cell is the end of one number and the start of another."""
    return not looks_numeric(cell) and bool(_RUN_TOGETHER.fullmatch(cell))


def _refuse_grouped_digits(content: list[Line], source: str) -> None:
    for number, text in content[:_SAMPLE_SIZE]:
        if grouped := _GROUPED.search(text):
            raise FileFormatError(
                f"{source}, line {number}: {grouped[0]!r} has thousands separators. Save "
                "the numbers without them."
            )


def _is_data(row: Sequence[str]) -> bool:
    return sum(map(looks_numeric, row)) >= 2


def _find_delimiter(sample: list[str]) -> str:
    """Return the delimiter that splits most lines into numbers."""

    def splits_cleanly(text: str, delimiter: str) -> bool:
        row = _split(text, delimiter)
        # Tabs that pad columns leave several numbers in one field, or empty fields.
        crowded = any(len(w := c.split()) > 1 and all(map(looks_numeric, w)) for c in row)
        return _is_data(row) and not crowded

    scores = {d: sum(splits_cleanly(t, d) for t in sample) for d in (*_DELIMITERS, WHITESPACE)}
    best = next(d for d in scores if scores[d] > 0.5 * max(scores.values()) or d == WHITESPACE)
    if best == "\t":
        rows = [row for row in (_split(text, best) for text in sample) if _is_data(row)]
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
        row = _split(text, delimiter)
        found = [i < len(row) and looks_numeric(row[i]) for i in numeric]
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
    return not looks_numeric(leading) and any(map(names_an_axis, row))


def _uncommented(text: str) -> str:
    stripped = text.lstrip()
    marker = _COMMENT.match(stripped)
    if marker is None:
        return text
    return stripped[1 if stripped[0] == ";" else marker.end() :].lstrip(" ")


def _add_headings(table: RawTable, preamble: list[str], delimiter: str) -> None:
    """Name the columns from the lines above them, and take units from a unit row."""
    width = len(table.columns)

    def cells_of(text: str, word: re.Pattern[str]) -> list[str]:
        for trial in dict.fromkeys((delimiter, *_DELIMITERS, WHITESPACE)):
            cells = _split(text, trial, word)
            if trial not in (delimiter, WHITESPACE) and any(c.count(" ") > 2 for c in cells):
                continue  # a sentence, which has that mark by chance
            if len(cells) == width - 1 > 1 and table.columns[0].is_row_index:
                return ["", *cells]
            if len(cells) >= width and not any(cells[width:]) and sum(map(bool, cells)):
                return cells[:width]
        return []

    header: list[str] = []
    for text in reversed(preamble[-_SAMPLE_SIZE:]):
        units = cells_of(text, _UNIT_WORD)
        words = [word for word in units or _split(text, WHITESPACE, _UNIT_WORD) if word]
        if words and _is_unit_row(words):
            for column, unit in zip(table.columns, units, strict=False):
                column.unit = re.sub(r"^[\[(](.*)[\])]$", r"\1", unit).strip()
            if not units and len(words) == 1:
                table.comments.append(f"unit: {words[0]}")
            continue
        names = cells_of(text, _HEADING_WORD)
        if any(map(names_an_axis, names)) and not _is_prose(names):
            header = names
            break
        if not header and text is preamble[-1] and all(names[1:]):
            header = names if not _is_prose(names) else []
    described = [m[2] for text in preamble if (m := _NUMBERED_COLUMN.match(text))]
    if len(described) == width and not any(map(names_an_axis, header)):
        header = described
    for column, name in zip(table.columns, header, strict=False):
        column.name = name


def _is_unit_row(words: list[str]) -> bool:
    """Tell "GHz MJy/sr" or "[cm^-1]" from "band GHz" and "90 GHz"."""
    if all(word[0] in "[(" and word[-1] in "])" for word in words):
        return True
    first = next((word for word in words if word.strip("-")), "")
    return spectral_unit(first) is not None and all(
        spectral_unit(word) or _OTHER_UNIT.search(word) for word in words
    )


def _is_prose(cells: list[str]) -> bool:
    """Tell whether words that happen to match the table's width are a remark."""
    if not cells:
        return False
    # A bare unit after other words belongs to them, as in "90 GHz" or "frequency GHz".
    loose_unit = any(a and spectral_unit(b) for a, b in pairwise(cells))
    return loose_unit or looks_numeric(cells[0]) or any(c.endswith(":") for c in cells)
