"""Tables that are held as arrays: astropy's own, FITS, VOTable, HDF5 and NumPy's files."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..._support import AnyArray, require, split_unit
from ...exceptions import FileFormatError
from .._cells import null_as_number
from .._files import MAX_BINARY_BYTES, parsing
from .._raw_table import Column, RawTable
from .._records import RECORD_KEY

if TYPE_CHECKING:
    import h5py
    from astropy.io import fits
    from astropy.table import Table

_STRUCTURAL_CARD = re.compile(r"T[A-Z]{3,4}\d+|NAXIS\d*|CHECKSUM|DATASUM")
_ASTROPY_META = "__table_column_meta__"


def from_astropy(table: Table, source: str = "the table", name: str = "") -> RawTable:
    """Return an astropy table's columns, with their units, masks and descriptions."""
    columns = []
    for key in table.colnames:
        cells, unit = split_unit(table[key])
        cells = np.ma.array(np.asarray(cells), mask=np.ma.getmask(cells))
        description = table[key].info.description or ""
        columns.append(Column(key, cells, "" if unit is None else str(unit), description))
    name = name or str(table.meta.get("EXTNAME", ""))
    meta = dict(table.meta)
    record = meta.pop(RECORD_KEY, None)
    return RawTable(source, columns, name, comments_of(meta), record=record)


def comments_of(meta: Mapping[str, object]) -> list[str]:
    """Return a file's keywords and comments as lines of text."""
    lines = []
    for key, value in meta.items():
        if isinstance(value, Mapping):
            inner = {key: value["value"]} if "value" in value else value
            lines += comments_of(inner)
        elif str(key).lower() in ("comment", "comments", "history"):
            lines += map(_text, value) if isinstance(value, list) else [_text(value)]
        else:
            lines.append(f"{key} = {_text(value)}")
    return lines


def read_fits(content: bytes, source: str) -> list[RawTable]:
    """Return a table for each HDU that is one."""
    from astropy.io import fits

    with parsing(source, "FITS"), fits.open(io.BytesIO(content)) as hdus:
        kinds = (fits.BinTableHDU, fits.TableHDU)
        tables = [_from_hdu(h, source) for h in hdus if isinstance(h, kinds) and len(h.data)]
        for table in tables:
            table.comments += _cards(hdus[0].header)
            table.neighbours = [hdu.name for hdu in hdus if hdu.is_image and hdu.size]
    return tables


def _from_hdu(hdu: fits.BinTableHDU, source: str) -> RawTable:
    if "--BEGIN-ASTROPY-SERIALIZED-COLUMNS--" in hdu.header.get("COMMENT", ()):
        from astropy.table import Table

        table = from_astropy(Table.read(hdu), source, hdu.name)
        for column in table.columns:
            # As the file spells it, where astropy has not stored a unit of its own.
            if not column.unit and column.name in hdu.columns.names:
                column.unit = hdu.columns[column.name].unit or ""
    else:
        columns = [
            Column(c.name, _fits_cells(hdu, i), c.unit or "") for i, c in enumerate(hdu.columns)
        ]
        for number, column in enumerate(columns, 1):
            column.description = str(hdu.header.get(f"TCOMM{number}", ""))
        table = RawTable(source, columns, hdu.name, _cards(hdu.header))
    for column in table.columns:  # a table of one row, with a vector in each cell
        if np.ndim(column.cells) == 2 and len(column.cells) == 1:
            column.cells = np.asanyarray(column.cells)[0]
    return table


def _cards(header: fits.Header) -> list[str]:
    """Return as comments the cards that are not about the layout of the HDU."""
    kept = [card for card in header.cards if not _STRUCTURAL_CARD.fullmatch(card.keyword)]
    return [line for card in kept for line in comments_of({card.keyword: card.value})]


def _fits_cells(hdu: fits.BinTableHDU, position: int) -> np.ndarray:
    """Return a column's cells, masked where they hold its TNULL."""
    column, cells = hdu.columns[position], np.asarray(hdu.data.field(position))
    if isinstance(column.null, str):
        # In an ASCII table it is text, and astropy turns such a cell of integers into 0.
        texts = np.char.strip(np.asarray(hdu.data)[column.name])
        is_null = texts == column.null.strip().encode()
        return np.ma.array(cells, mask=is_null | np.isin(cells, null_as_number(column.null)))
    if not isinstance(column.null, (int, np.integer)):
        return cells
    return np.ma.masked_equal(cells, column.null * (column.bscale or 1) + (column.bzero or 0))


def read_votable(text: str, source: str) -> list[RawTable]:
    """Return every table of a VOTable."""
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
                Column(f.name, table.array[key], str(f.unit or ""), f.description or "")
                for f, key in zip(table.fields, table.array.dtype.names, strict=True)
            ]
            comments = [f"{param.name} = {param.value}" for param in table.params]
            comments.append(table.description or "")
            tables.append(RawTable(source, columns, table.name or "", comments))
    return tables


def read_hdf5(content: bytes, source: str) -> list[RawTable]:
    """Return a table for each group of vectors, and for each dataset of records."""
    h5py = require("h5py", "hdf5", "Reading HDF5")
    tables, size = [], 0
    with parsing(source, "HDF5"), h5py.File(io.BytesIO(content)) as file:
        groups = [file]
        file.visititems(
            lambda _, item: groups.append(item) if isinstance(item, h5py.Group) else None
        )
        for group in groups:
            linked = (k for k in group if isinstance(group.get(k, getlink=True), h5py.HardLink))
            datasets = {k: group[k] for k in linked if isinstance(group[k], h5py.Dataset)}
            size += sum(dataset.nbytes for dataset in datasets.values())
            _check_size(size, source)
            if any(dataset.external or dataset.is_virtual for dataset in datasets.values()):
                raise FileFormatError(f"{source} keeps its rows in another file.")
            tables += _from_group(group, datasets, source)
    return tables


def _from_group(
    group: h5py.Group, datasets: Mapping[str, h5py.Dataset], source: str
) -> list[RawTable]:
    from astropy.table import Table

    tables = [
        from_astropy(Table.read(group, path=key, format="hdf5"), source, data.name.strip("/"))
        for key, data in datasets.items()
        if data.dtype.names and data.ndim == 1
    ]
    plain = {k: d for k, d in datasets.items() if not d.dtype.names and _ASTROPY_META not in k}
    tables = _from_arrays(plain, source, group.name.strip("/"), tables)
    for table in tables:
        table.comments += comments_of(group.file.attrs) + comments_of(group.attrs)
    return tables


def read_numpy(content: bytes, source: str) -> list[RawTable]:
    """Return the tables of a .npy or .npz file. Pickled objects are never loaded."""
    from astropy.table import Table

    with parsing(source, "NumPy data"):
        if zipfile.is_zipfile(io.BytesIO(content)):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                _check_size(sum(item.file_size for item in archive.infolist()), source)
        try:
            loaded = np.load(io.BytesIO(content), allow_pickle=False)
            arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise FileFormatError(
                f"{source} holds Python objects, which could run code when loaded. Save "
                "plain arrays of numbers."
            ) from None
        records = [
            from_astropy(Table(a), source, k) for k, a in arrays.items() if a.dtype.names
        ]
        plain = {key: array for key, array in arrays.items() if not array.dtype.names}
        return _from_arrays(plain, source, "", records)


def _from_arrays(
    arrays: Mapping[str, AnyArray], source: str, name: str, records: list[RawTable]
) -> list[RawTable]:
    """Make the longest vectors one table, or else each matrix one, beside ``records``."""
    n_rows = max((len(array) for array in arrays.values() if array.ndim == 1), default=0)
    used = [key for key, array in arrays.items() if array.ndim and len(array) == n_rows]
    if sum(arrays[key].ndim == 1 for key in used) > 1:
        columns = [
            Column(re.sub(r"^arr_\d+$", "", key), arrays[key][()], *_labels(arrays[key]))
            for key in used
        ]
        tables = [*records, RawTable(source, columns, name)]
    elif records:
        used, tables = [], records
    else:
        used = [key for key, array in arrays.items() if array.ndim == 2]
        tables = [_from_matrix(arrays[k], source, f"{name}/{k}".strip("/")) for k in used]
    rest = {key: array for key, array in arrays.items() if key not in used}
    for table in tables:
        table.neighbours += [key for key, array in rest.items() if array.ndim]
        table.comments += [
            " ".join([key, "=", *map(_text, np.ravel(array[()])[:8])])
            for key, array in rest.items()
            if array.ndim < 2
        ]
    return tables


def _from_matrix(matrix: AnyArray, source: str, name: str) -> RawTable:
    numbers = matrix[()]
    # Turning a long pair of rows here saves making a column of each sample.
    columns = numbers if numbers.shape[1] > 50 * len(numbers) else numbers.T
    comments = comments_of(getattr(matrix, "attrs", {}))
    return RawTable(source, [Column("", cells) for cells in columns], name, comments)


def _labels(array: AnyArray) -> tuple[str, str]:
    """Return the unit and the description among a dataset's attributes."""
    labels = {key.lower(): _text(text) for key, text in getattr(array, "attrs", {}).items()}
    description = labels.get("description", labels.get("long_name", ""))
    return labels.get("unit", labels.get("units", "")), description


def _check_size(size: int, source: str) -> None:
    if size > MAX_BINARY_BYTES:
        raise FileFormatError(
            f"{source} is larger than the limit of {MAX_BINARY_BYTES >> 20} MiB for a file "
            "of arrays, counted after decompression."
        )


def _text(value: object) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)
