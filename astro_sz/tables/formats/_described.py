"""Text tables whose header describes each column: ECSV, IPAC, and the MRT and CDS formats."""

from __future__ import annotations

import re
from pathlib import Path

from ...exceptions import FileFormatError
from .._cells import WHITESPACE, null_as_number
from .._files import decode, parsing, read_bytes
from .._raw_table import RawTable
from ._arrays import from_astropy
from ._text import Line, table_from_rows

BYTE_BY_BYTE = re.compile(r"^Byte-by-byte Description(?: of file:(.*))?", re.I | re.M)
_RULE = re.compile(r"-{6,}\s*|={6,}\s*")


def read_ecsv(lines: list[Line], source: str) -> RawTable:
    """Read an ECSV table."""
    content = [line for line in lines if not line[1].lstrip().startswith("#")]
    if not content:
        raise FileFormatError(f"{source}, line {lines[-1][0]}: cut off in the header.")
    header = [text for number, text in lines if number <= content[0][0]]
    if any(re.search(r"subtype:|name: \S+\.\w", text) for text in header):
        # Arrays in cells, or several columns that make one.
        table = _with_astropy([text for _, text in lines], "ecsv", source)
        table.lines = [number for number, _ in content[1:]]
        return table
    commas = any(re.match(r"#\s*delimiter:\s*['\"]?,", text) for text in header)
    delimiter = "," if commas else WHITESPACE
    return _with_header(header, "ecsv", content[1:], delimiter, source)


def read_ipac(lines: list[Line], source: str) -> RawTable:
    """Read an IPAC table, whose header rows give the names, types, units and nulls."""
    header = [text for _, text in lines if text.startswith(("\\", "|"))]
    bars = next(text for text in header if text.startswith("|"))
    edges = [match.start() for match in re.finditer(r"\|", bars)][1:-1]
    rows = []
    for number, text in lines:
        if not text.startswith(("\\", "|")):
            cells = text.split()
            if len(cells) != len(edges) + 1 and len(text) > max(edges, default=0):
                cells = [text[a:b] for a, b in zip([0, *edges], [*edges, None], strict=True)]
            rows.append((number, "|".join(cells)))
    table = _with_header(header, "ipac", rows, "|", source)
    for nulls in [text for text in header if text.startswith("|")][3:4]:
        for column, null in zip(table.columns, nulls.split("|")[1:], strict=False):
            column.cells = ["" if cell == null.strip() else cell for cell in column.cells]
            column.nulls = null_as_number(null)
    table.comments = [text[1:] for text in header if text.startswith("\\")]
    return table


def _with_astropy(lines: list[str], kind: str, source: str) -> RawTable:
    from astropy.io import ascii as astropy_ascii

    with parsing(source, kind.upper()):
        return from_astropy(astropy_ascii.read(lines, format=kind, guess=False), source)


def _with_header(
    header: list[str], kind: str, rows: list[Line], delimiter: str, source: str
) -> RawTable:
    """Let astropy read the header, and split the rows here to keep their line numbers."""
    empty = _with_astropy(header, kind, source)
    table = table_from_rows(rows, delimiter, len(empty.columns), source)
    for column, described in zip(empty.columns, table.columns, strict=True):
        column.cells = described.cells
    table.columns, table.comments, table.record = empty.columns, empty.comments, empty.record
    return table


def read_machine_readable(text: str, source: str, readme: str = "") -> RawTable:
    """Read a table whose columns are described byte by byte, in it or in ``readme``."""
    from astropy.io import ascii as astropy_ascii

    lines = text.splitlines()
    reader = astropy_ascii.Cds(readme.splitlines() or None)
    reader.data.table_name = Path(source).name.removesuffix(".gz")
    with parsing(source, "MRT or CDS"):
        table = from_astropy(reader.read([line for line in lines if line.strip()]), source)
    # astropy matches a null such as "?=-99." as text, and so misses the cell "-99.0".
    for column, described in zip(table.columns, reader.cols, strict=True):
        column.nulls = null_as_number(getattr(described, "null", None))
    table.lines = [n for n, line in enumerate(lines, 1) if line.strip()][-table.n_rows :]
    if not readme:
        # The title and the notes: all but the rules and the list of columns.
        rules = [n for n, line in enumerate(lines) if _RULE.fullmatch(line)]
        start = next(n for n, line in enumerate(lines) if BYTE_BY_BYTE.match(line))
        after = [n for n in rules if n > start][2:]
        table.comments = lines[:start] + (lines[after[0] : after[-1]] if after else [])
    return table


def readme_of(source: str) -> str:
    """Return the CDS ReadMe beside a file, if it describes that file."""
    path = Path(source).expanduser()
    if not (readme := path.with_name("ReadMe")).is_file() or readme == path:
        return ""
    try:
        text = decode(read_bytes(readme), str(readme))
    except (FileFormatError, OSError):
        return ""
    patterns = re.findall(r"[^\s,]+", " ".join(BYTE_BY_BYTE.findall(text)))
    return text if any(map(Path(path.name.removesuffix(".gz")).match, patterns)) else ""
