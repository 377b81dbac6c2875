"""Opening a file of tables, in any format.

The format is told from the content, never from the file's name.
"""

from __future__ import annotations

import os
import re
from collections import Counter
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..._support import FilePath
from ...exceptions import FileFormatError
from .. import _files
from .._raw_table import RawTable
from ..meaning._comments import apply_comments
from ..meaning._shapes import upright
from . import _arrays, _described, _latex, _text

if TYPE_CHECKING:
    from astropy.table import Table

TableSource: TypeAlias = "FilePath | Table"


def read_tables(path: TableSource) -> list[RawTable]:
    """Return every table in a file, or an astropy Table, each under a name of its own.

    There is at least one, and each has rows. Comments about single columns have become
    their descriptions, and declared nulls are missing in `RawTable.numbers`.
    """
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
        apply_comments(table)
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
    """Return a key that is the same for tables with the same columns."""
    return tuple((c.name, c.unit, np.ma.asarray(c.cells).tobytes()) for c in table.columns)


def _read_text(text: str, source: str) -> list[RawTable]:
    if re.match(r"\s*<(\?xml|!--|VOTABLE)", text, re.IGNORECASE):
        return _arrays.read_votable(text, source)
    lines = _text.numbered_lines(text, source)
    if not lines:
        raise FileFormatError(f"{source} is empty.")
    header = next((line for _, line in lines if not line.startswith("\\")), "")
    if re.match(r"\s*#\s*%ECSV", lines[0][1]):
        table = _described.read_ecsv(lines, source)
    elif "\\" in text and _latex.LATEX_TABLE.search(text):
        return _latex.read_latex(text, source)
    elif _described.BYTE_BY_BYTE.search(text):
        table = _described.read_machine_readable(text, source)
    elif readme := _described.readme_of(source):
        table = _described.read_machine_readable(text, source, readme)
    elif header.startswith("|") and not lines[-1][1].startswith("|"):
        table = _described.read_ipac(lines, source)
    else:
        table = _text.parse_delimited(lines, source)
    table.ends_mid_line = text[-1] not in "\r\n"
    return [table]
