"""Opening a file of tables, in any format.

The format is told from the content, never from the file's name.
"""

from __future__ import annotations

import os
import re
from collections import Counter
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._support import FilePath
from ..exceptions import FileFormatError
from . import _arrays, _delimited, _files, _journals
from ._delimited import Line
from ._fields import WHITESPACE
from ._files import parsing
from ._notes import apply_notes
from ._raw_table import RawTable
from ._shapes import upright

if TYPE_CHECKING:
    from astropy.table import Table

TableSource: TypeAlias = "FilePath | Table"


def read_tables(path: TableSource) -> list[RawTable]:
    """Return every table in a file, each under a name of its own."""
    if hasattr(path, "colnames"):
        source, tables = "the table", [_arrays.from_astropy(path)]
    elif isinstance(path, (str, os.PathLike)):
        source = str(path)
        tables = _read_file(_files.read_bytes(path), source)
    else:
        raise TypeError(f"Expected a file's path or an astropy Table, not {type(path)}.")
    tables = [upright(table) for table in tables if table.n_rows]
    if not tables:
        raise FileFormatError(f"{source} holds no table with rows: it is empty or cut off.")
    for table in tables:
        _apply_masks(table)
        apply_notes(table)
    return _named_apart(tables)


def _read_file(content: bytes, source: str) -> list[RawTable]:
    if content.startswith(_files.FITS_SIGNATURE):
        return _arrays.read_fits(content, source)
    if content.startswith(_files.HDF5_SIGNATURE):
        return _arrays.read_hdf5(content, source)
    is_npz = content.startswith(_files.ZIP_SIGNATURE) and b".npy" in content[:1000]
    if is_npz or content.startswith(_files.NPY_SIGNATURE):
        return _arrays.read_numpy(content, source)
    if content.startswith(b"#ASDF"):
        raise FileFormatError(
            f"{source} is ASDF. Open it with asdf.open, which rebuilds bands."
        )
    return _read_text(_files.decode(content, source), source)


def _apply_masks(table: RawTable) -> None:
    """Fold each "name.mask", as astropy writes one, into the column that it masks."""
    by_name = {column.name: column for column in table.columns}
    for name, mask in by_name.items():
        if name.endswith(".mask") and (column := by_name.get(name.removesuffix(".mask"))):
            pairs = zip(column.texts(), table.flags(mask), strict=True)
            column.cells = ["" if masked else cell for cell, masked in pairs]
            table.columns.remove(mask)


def _named_apart(tables: list[RawTable]) -> list[RawTable]:
    """Drop a table that repeats another, and number those that share only its name."""
    counts = Counter(table.name for table in tables)
    first: dict[object, RawTable] = {}
    for table in tables:
        first.setdefault((table.name, counts[table.name] > 1 and _content(table)), table)
    kept = list(first.values())
    counts, seen = Counter(table.name for table in kept), Counter[str]()
    for table in kept:
        if counts[table.name] > 1:
            seen[table.name] += 1
            table.name += f"#{seen[table.name]}"
    return kept


def _content(table: RawTable) -> tuple[tuple[str, str, bytes], ...]:
    return tuple((c.name, c.unit, np.ma.asarray(c.cells).tobytes()) for c in table.columns)


def _read_text(text: str, source: str) -> list[RawTable]:
    if re.match(r"\s*<(\?xml|!--|VOTABLE)", text, re.IGNORECASE):
        return _arrays.read_votable(text, source)
    lines = _delimited.numbered_lines(text, source)
    if not lines:
        raise FileFormatError(f"{source} is empty.")
    header = next((line for _, line in lines if not line.startswith("\\")), "")
    if re.match(r"\s*#\s*%ECSV", lines[0][1]):
        table = _read_ecsv(lines, source)
    elif "\\" in text and _journals.LATEX_TABLE.search(text):
        return _journals.read_latex(text, source)
    elif _journals.BYTE_BY_BYTE.search(text):
        table = _journals.read_machine_readable(text, source)
    elif readme := _journals.readme_of(source):
        table = _journals.read_machine_readable(text, source, readme)
    elif header.startswith("|") and not lines[-1][1].startswith("|"):
        table = _read_ipac(lines, source)
    else:
        table = _delimited.parse_delimited(lines, source)
    table.ends_mid_line = text[-1] not in "\r\n"
    return [table]


def _read_ecsv(lines: list[Line], source: str) -> RawTable:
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


def _read_ipac(lines: list[Line], source: str) -> RawTable:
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
    table.comments = [text[1:] for text in header if text.startswith("\\")]
    return table


def _with_astropy(lines: list[str], kind: str, source: str) -> RawTable:
    from astropy.io import ascii as astropy_ascii

    with parsing(source, kind.upper()):
        return _arrays.from_astropy(astropy_ascii.read(lines, format=kind, guess=False), source)


def _with_header(
    header: list[str], kind: str, rows: list[Line], delimiter: str, source: str
) -> RawTable:
    """Let astropy read the header, and split the rows here to keep their line numbers."""
    empty = _with_astropy(header, kind, source)
    table = _delimited.table_from_rows(rows, delimiter, len(empty.columns), source)
    for column, described in zip(empty.columns, table.columns, strict=True):
        column.cells = described.cells
    table.columns, table.comments = empty.columns, empty.comments
    return table
