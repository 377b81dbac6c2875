"""A table as a file holds it, with errors that point back into the file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._support import Array, ColumnKey, Mask, warn
from ..exceptions import FileFormatError
from ._cells import (
    COMMA_NUMBER,
    FLAGS,
    GROUPED_NUMBER,
    MISSING,
    NOT_FINITE,
    POINT_NUMBER,
    TO_PYTHON,
    holds_number,
    looks_numeric,
)

Cells: TypeAlias = list[str] | np.ndarray

_POINT_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_COUNT = re.compile(r"\d{1,9}(?:\.0*)?")


@dataclass(eq=False)
class Column:
    """One column as the file has it: text or numbers, and what is stated about them.

    ``name`` is the whole heading, or "" if there is none. ``unit`` is as the file's
    metadata or its row of units spells it; a unit in the heading stays in ``name``.
    """

    name: str
    cells: Cells
    unit: str = ""
    description: str = ""
    # What cells such as "3 ± 1" hold besides the value: "below", "above", "relation".
    parts: dict[str, Column] = field(default_factory=dict)
    # The numbers that the file declares to stand for a missing value.
    nulls: Sequence[float] = ()

    def __post_init__(self) -> None:
        cells = self.cells
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "USO" and cells.ndim == 1:
            self.cells = self.texts()

    @property
    def is_numeric(self) -> bool:
        """Whether the column is meant to hold one number a row."""
        if isinstance(self.cells, np.ndarray):
            return self.cells.dtype.kind in "fiu" and self.cells.ndim == 1
        # Most cells decide, so that a damaged one is reported with its line later.
        sample = [cell for cell in self.cells[:200] if cell == "nan" or cell not in MISSING]
        return bool(self.parts) or 2 * sum(map(holds_number, sample)) >= max(len(sample), 1)

    @property
    def is_row_index(self) -> bool:
        """Whether the column counts rows from 0 or 1, in either direction."""
        if not isinstance(self.cells, list) or not all(map(_COUNT.fullmatch, self.cells)):
            return False
        counts = sorted(int(cell.partition(".")[0]) for cell in self.cells)
        return counts[0] <= 1 and counts == list(range(counts[0], counts[0] + len(counts)))

    def texts(self) -> list[str]:
        """Return the cells as text."""
        cells = self.cells
        if isinstance(cells, np.ndarray):
            cells = (cells[:, 0] if cells.shape[1:] == (1,) else cells).tolist()
        decoded = (c.decode("latin-1") if isinstance(c, bytes) else c for c in cells)
        return ["" if cell is None else str(cell).strip() for cell in decoded]


@dataclass
class RawTable:
    """Columns, and all the text around them that might say what they mean."""

    source: str
    columns: list[Column]
    name: str = ""
    comments: list[str] = field(default_factory=list)
    # The names of arrays that lie beside the table and are no column of it.
    neighbours: list[str] = field(default_factory=list)
    # For text: each row's line and closing remark, and how the file writes numbers and ends.
    lines: Sequence[int] = ()
    remarks: Sequence[str] = ()
    decimal_comma: bool = False
    ends_mid_line: bool = False
    # What one of our own files keeps in its metadata, still encoded. It is no comment.
    record: list[str] | None = None

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.columns[0].cells) if self.columns else 0

    def part(self, name: str, columns: list[Column], rows: NDArray[np.intp]) -> RawTable:
        """Return some columns and rows as a table of their own."""

        def chosen(cells: Cells) -> Cells:
            return cells[rows] if isinstance(cells, np.ndarray) else [cells[i] for i in rows]

        return replace(
            self,
            name=name,
            columns=[replace(column, cells=chosen(column.cells)) for column in columns],
            lines=self.lines and [self.lines[i] for i in rows],
            remarks=self.remarks and [self.remarks[i] for i in rows],
        )

    def place(self, row: int) -> str:
        """Name a row as someone with the file open would find it."""
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"

    def error(self, message: str, row: int | None = None) -> FileFormatError:
        """Return an error that names the file, and the row if there is one."""
        where = f" [{self.name}]" if self.name else ""
        where += "" if row is None else f", {self.place(row)}"
        return FileFormatError(f"{self.source}{where}: {message}")

    def warn(self, message: str, row: int | None = None) -> None:
        """Give a warning that names the file, and the row if there is one."""
        warn(str(self.error(message, row)))

    def label(self, column: Column) -> str:
        """Name a column for a message."""
        return repr(column.name) if column.name else str(self.columns.index(column))

    def column(self, key: ColumnKey) -> Column:
        """Return a column by its position from 0, or by its name in any case."""
        if isinstance(key, str):
            exact = [c for c in self.columns if c.name == key]
            found = exact or [
                c
                for c in self.columns
                if key.lower() in (c.name.lower(), re.split(r"\s*[\[(]", c.name.lower())[0])
            ]
        elif isinstance(key, (int, np.integer)):
            found = self.columns[key:][:1] if key >= -len(self.columns) else []
        else:
            raise ValueError(f"columns must hold names, or positions from 0; got {key!r}.")
        if len(found) != 1:
            names = ", ".join(map(self.label, self.columns))
            count = "no" if not found else "more than one"
            raise self.error(f"there is {count} column {key!r}. The columns are {names}.")
        return found[0]

    def flags(self, column: Column) -> Mask:
        """Return a column of true and false. An empty cell is false."""
        cells = [cell.lower() for cell in column.texts()]
        for row, cell in enumerate(cells):
            if cell not in FLAGS:
                problem = f"{self.label(column)} is {cell[:40]!r}, but must be true or false."
                raise self.error(problem, row)
        return np.array([FLAGS[cell] for cell in cells])

    def numbers(self, column: Column, may_lack: Mask | bool = False) -> Array:
        """Return a column as finite floats. Rows in ``may_lack`` may be missing (NaN)."""
        if "relation" in column.parts:
            row = int(np.argmax(list(map(bool, column.parts["relation"].cells))))
            raise self.error(f"column {self.label(column)} holds a limit, not a number.", row)
        if isinstance(column.cells, np.ndarray) and column.is_numeric:
            values = np.array(np.ma.filled(column.cells.astype(float), np.nan))
        else:
            texts = column.texts()
            values = np.array([self._number(column, *cell) for cell in enumerate(texts)])
        for null in column.nulls:  # the tolerance is for a column in single precision
            values[np.isclose(values, null, rtol=1e-7, atol=0)] = np.nan
        bad = ~np.isfinite(values) & ~(np.isnan(values) & may_lack)
        if bad.any():
            row = int(bad.argmax())
            problem = "missing or NaN" if np.isnan(values[row]) else "infinite"
            raise self.error(f"the value in column {self.label(column)} is {problem}.", row)
        return values

    def _number(self, column: Column, row: int, cell: str) -> float:
        """Return one cell's number, or NaN if it is missing."""
        if self.decimal_comma and "." not in cell and COMMA_NUMBER.fullmatch(cell):
            return float(cell.translate(TO_PYTHON))
        # Beside decimal commas, 1.200 may well be twelve hundred.
        if POINT_NUMBER.fullmatch(cell) and not (
            self.decimal_comma and _POINT_THOUSANDS.fullmatch(cell)
        ):
            return float(cell.translate(TO_PYTHON))
        if cell.lower() in MISSING or NOT_FINITE.fullmatch(cell):
            return np.nan if cell.lower() in MISSING else float(cell)
        problem = "is not a number"
        if looks_numeric(cell):
            problem = (
                "is ambiguous: its separator may mark decimals or thousands. Write all "
                "numbers with a decimal point and no grouping"
            )
        elif GROUPED_NUMBER.fullmatch(cell):
            problem = "has thousands separators. Save the numbers without them"
        elif holds_number(cell):
            problem += " in a known form. Write it as 3.1, 3.1 ± 0.2 or 3.1 +0.2 -0.1"
        raise self.error(f"{cell[:40]!r} in column {self.label(column)} {problem}.", row)
