"""Opening a file of tables, in any format.

The format is told from the content, never from the file's name.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._support import FilePath, require
from ..exceptions import FileFormatError
from . import _delimited, _files
from ._delimited import Line
from ._raw_table import Column, RawTable


def read_tables(path: FilePath) -> list[RawTable]:
    """Return every table in a FITS, HDF5, VOTable, ECSV, IPAC or text file."""
    if hasattr(path, "colnames"):
        return [_from_astropy(path)]
    source, content = str(path), _files.read_bytes(path)
    if content.startswith(_files.FITS_SIGNATURE):
        tables = _read_fits(content, source)
    elif content.startswith(_files.HDF5_SIGNATURE):
        tables = _read_hdf5(content, source)
    else:
        tables = _read_text(_files.decode(content, source), source)
    tables = [table for table in tables if table.n_rows]
    if not tables:
        raise FileFormatError(f"{source} holds no table with rows: it is empty or cut off.")
    return tables


@contextmanager
def parsing(source: FilePath, kind: str) -> Iterator[None]:
    """Turn a library's complaint about a file into an error that names the file."""
    with warnings.catch_warnings():
        # Real files bend the standards in harmless ways. A cut-off one is not harmless.
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", message=".*(truncated|validating header)")
        try:
            yield
        except (FileFormatError, FileNotFoundError, PermissionError, MemoryError):
            raise
        except Exception as error:
            raise FileFormatError(
                f"{source} is cut off, damaged or not valid {kind}: {error}"
            ) from error


def _from_astropy(table: Any) -> RawTable:
    columns = []
    for name in table.colnames:
        cells = getattr(table[name], "value", table[name])
        mask = getattr(cells, "mask", False)
        cells = np.ma.array(np.asarray(getattr(cells, "unmasked", cells)), mask=mask)
        columns.append(Column(name, cells, str(getattr(table[name], "unit", None) or "")))
    return RawTable("the table", columns)


def _read_fits(content: bytes, source: str) -> list[RawTable]:
    from astropy.io import fits

    tables = []
    with parsing(source, "FITS"), fits.open(io.BytesIO(content)) as hdus:
        for hdu in hdus:
            if isinstance(hdu, (fits.BinTableHDU, fits.TableHDU)) and len(hdu.data):
                columns = [
                    Column(c.name, _fits_cells(hdu.data.field(i), c), c.unit or "")
                    for i, c in enumerate(hdu.columns)
                ]
                comments = [f"{key} {value}" for key, value in hdu.header.items()]
                comments = [text for text in comments if not text.startswith("TUNIT")]
                tables.append(RawTable(source, columns, hdu.name, comments))
    return tables


def _fits_cells(cells: Any, column: Any) -> Any:
    """Mask a column's null values, and unfold it if it is one row holding a vector."""
    array: Any = np.asarray(cells)
    if isinstance(column.null, (int, np.integer)):
        array = np.ma.masked_equal(
            array, column.null * (column.bscale or 1) + (column.bzero or 0)
        )
    return array[0] if array.ndim == 2 and len(array) == 1 else array


def _read_hdf5(content: bytes, source: str) -> list[RawTable]:
    """Each group is a table of its vectors. Those of another length become comments."""
    h5py = require("h5py", "hdf5", "Reading HDF5")
    tables = []
    with parsing(source, "HDF5"), h5py.File(io.BytesIO(content)) as file:
        groups = [file]
        file.visititems(
            lambda _, item: groups.append(item) if isinstance(item, h5py.Group) else None
        )
        budget = _files.MAX_BINARY_BYTES
        for group in groups:
            linked = (k for k in group if isinstance(group.get(k, getlink=True), h5py.HardLink))
            vectors = {k: group[k] for k in linked if getattr(group[k], "ndim", 0) == 1}
            budget -= sum(vector.nbytes for vector in vectors.values())
            if budget < 0:
                raise FileFormatError(
                    f"{source} is larger than the limit of {_files.MAX_BINARY_BYTES >> 20}"
                    " MiB for an HDF5 file, counted after decompression."
                )
            n_rows = max(map(len, vectors.values()), default=0)
            table = RawTable(source, [], group.name.strip("/"))
            table.comments = [f"{key} {_text(value)}" for key, value in group.attrs.items()]
            for name, vector in vectors.items():
                if len(vector) == n_rows:
                    unit = _text(vector.attrs.get("unit", vector.attrs.get("units", "")))
                    table.columns.append(Column(name, vector[()], unit))
                else:
                    table.comments.append(" ".join(map(_text, [name, *vector[:8]])))
            tables.append(table)
    return tables


def _text(value: Any) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _read_text(text: str, source: str) -> list[RawTable]:
    if re.match(r"\s*<(\?xml|!--|VOTABLE)", text, re.IGNORECASE):
        return _read_votable(text, source)
    lines = _delimited.numbered_lines(text, source)
    if not lines:
        raise FileFormatError(f"{source} is empty.")
    header = next((line for _, line in lines if not line.startswith("\\")), "")
    if re.match(r"\s*#\s*%ECSV", lines[0][1]):
        table = _read_ecsv(lines, source)
    elif header.startswith("|") and not lines[-1][1].startswith("|"):
        table = _read_ipac(lines, source)
    else:
        table = _delimited.parse_delimited(lines, source)
    table.ends_mid_line = text[-1] not in "\r\n"
    return [table]


def _read_votable(text: str, source: str) -> list[RawTable]:
    from astropy.io import votable

    # The text is decoded already, so a declared encoding no longer holds.
    body = re.sub(
        r"^\s*(<\?xml[^>]*>)?", '<?xml version="1.0" encoding="utf-8"?>', text, count=1
    )
    if re.search(r"<(\w+:)?STREAM[^>]*\bhref", body):
        raise FileFormatError(f"{source} keeps its rows in another file. Open that one.")
    tables = []
    with parsing(source, "VOTable"):
        for table in votable.parse(io.BytesIO(body.encode()), verify="ignore").iter_tables():
            columns = [
                Column(field.name, table.array[key], str(field.unit or ""))
                for field, key in zip(table.fields, table.array.dtype.names, strict=True)
            ]
            comments = [f"{param.name} {param.value}" for param in table.params]
            tables.append(RawTable(source, columns, table.name or "", comments))
    return tables


def _read_ecsv(lines: list[Line], source: str) -> RawTable:
    content = [line for line in lines if not line[1].lstrip().startswith("#")]
    if not content:
        raise FileFormatError(f"{source}, line {lines[-1][0]}: cut off in the header.")
    header = [text for number, text in lines if number <= content[0][0]]
    commas = any(re.match(r"#\s*delimiter:\s*['\"]?,", text) for text in header)
    delimiter = "," if commas else _delimited.WHITESPACE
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


def _with_header(
    header: list[str], kind: str, rows: list[Line], delimiter: str, source: str
) -> RawTable:
    """Let astropy read the header, and split the rows here to keep their line numbers."""
    from astropy.io import ascii as astropy_ascii

    with parsing(source, kind.upper()):
        empty = astropy_ascii.read(header, format=kind, guess=False)
    table = _delimited.table_from_rows(rows, delimiter, len(empty.colnames), source)
    for column, name in zip(table.columns, empty.colnames, strict=False):
        column.name, column.unit = name, str(getattr(empty[name], "unit", None) or "")
    table.comments = [f"{key} {value}" for key, value in empty.meta.items()]
    return table
