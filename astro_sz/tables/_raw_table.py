"""A table as a file holds it, with errors that point back into the file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._support import Array, Mask
from ..exceptions import FileFormatError

_EXPONENT = r"(?:[eEdD][+\-\u2212]?\d+)?"
_POINT_NUMBER = re.compile(rf"[+\-\u2212]?(?:\d+\.?\d*|\.\d+){_EXPONENT}")
COMMA_NUMBER = re.compile(rf"[+\-\u2212]?\d*,\d+{_EXPONENT}")
_POINT_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_COUNT = re.compile(r"\d{1,9}(?:\.0*)?")
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_TO_PYTHON = str.maketrans("\u2212dD,", "-ee.")


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell is meant as a number, even if it is NaN."""
    return bool(
        _POINT_NUMBER.fullmatch(cell)
        or COMMA_NUMBER.fullmatch(cell)
        or _NOT_FINITE.fullmatch(cell)
    )


@dataclass(eq=False)
class Column:
    """A name, the unit that the file gives apart from it, and text or numbers."""

    name: str
    cells: Any
    unit: str = ""

    @property
    def is_numeric(self) -> bool:
        """Whether the column is meant to hold one number a row."""
        if isinstance(self.cells, np.ndarray):
            return self.cells.dtype.kind in "fiu" and self.cells.ndim == 1
        sample = [cell for cell in self.cells[:200] if cell]
        return 2 * sum(map(looks_numeric, sample)) >= max(len(sample), 1)

    @property
    def is_row_index(self) -> bool:
        """Whether the column counts rows from 0 or 1, in either direction."""
        if not isinstance(self.cells, list) or not all(map(_COUNT.fullmatch, self.cells)):
            return False
        counts = sorted(int(cell.partition(".")[0]) for cell in self.cells)
        return counts[0] <= 1 and counts == list(range(counts[0], counts[0] + len(counts)))

    def texts(self) -> list[str]:
        """Return the cells as text."""
        cells = self.cells if isinstance(self.cells, list) else self.cells.tolist()
        decoded = (c.decode("latin-1") if isinstance(c, bytes) else c for c in cells)
        return ["" if cell is None else str(cell).strip() for cell in decoded]


@dataclass
class RawTable:
    """Columns, and all the text around them that might state a unit."""

    source: str
    columns: list[Column]
    name: str = ""
    comments: list[str] = field(default_factory=list)
    # For text: the line of each row, and how the file writes numbers and ends.
    lines: Sequence[int] = ()
    decimal_comma: bool = False
    ends_mid_line: bool = False

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.columns[0].cells) if self.columns else 0

    def part(self, name: str, columns: list[Column], rows: Any) -> "RawTable":
        """Return some columns and rows as a table of their own."""

        def chosen(cells: Any) -> Any:
            return cells[rows] if isinstance(cells, np.ndarray) else [cells[i] for i in rows]

        columns = [replace(column, cells=chosen(column.cells)) for column in columns]
        return replace(
            self, name=name, columns=columns, lines=self.lines and chosen(self.lines)
        )

    def place(self, row: int) -> str:
        """Name a row as someone with the file open would find it."""
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"

    def error(self, message: str, row: int | None = None) -> FileFormatError:
        """Return an error that names the file, and the row if there is one."""
        where = f" [{self.name}]" if self.name else ""
        where += "" if row is None else f", {self.place(row)}"
        return FileFormatError(f"{self.source}{where}: {message}")

    def label(self, column: Column) -> str:
        """Name a column for a message."""
        return repr(column.name) if column.name else str(self.columns.index(column))

    def column(self, key: str | int) -> Column:
        """Return a column by its position from 0, or by its name in any case."""
        if isinstance(key, str):
            exact = [c for c in self.columns if c.name == key]
            found = exact or [
                c
                for c in self.columns
                if key.lower() in (c.name.lower(), re.split(r"\s*[\[(]", c.name.lower())[0])
            ]
        else:
            found = self.columns[key:][:1] if key >= -len(self.columns) else []
        if len(found) != 1:
            names = ", ".join(map(self.label, self.columns))
            count = "no" if not found else "more than one"
            raise self.error(f"there is {count} column {key!r}. The columns are {names}.")
        return found[0]

    def numbers(self, column: Column, may_lack: Mask | bool = False) -> Array:
        """Return a column as finite floats. Rows in ``may_lack`` may be missing (NaN)."""
        if isinstance(column.cells, np.ndarray) and column.is_numeric:
            values = np.array(np.ma.filled(column.cells.astype(float), np.nan))
        else:
            texts = column.texts()
            values = np.array([self._number(column, *cell) for cell in enumerate(texts)])
        bad = ~np.isfinite(values) & ~(np.isnan(values) & may_lack)
        if bad.any():
            row = int(bad.argmax())
            problem = "missing or NaN" if np.isnan(values[row]) else "infinite"
            raise self.error(f"the value in column {self.label(column)} is {problem}.", row)
        return values

    def _number(self, column: Column, row: int, cell: str) -> float:
        if self.decimal_comma and "." not in cell and COMMA_NUMBER.fullmatch(cell):
            return float(cell.translate(_TO_PYTHON))
        if _POINT_NUMBER.fullmatch(cell) and not (
            self.decimal_comma and _POINT_THOUSANDS.fullmatch(cell)
        ):
            return float(cell.translate(_TO_PYTHON))
        if cell.lower() in _MISSING or _NOT_FINITE.fullmatch(cell):
            return np.nan if cell.lower() in _MISSING else float(cell)
        problem = "is not a number"
        if looks_numeric(cell):
            problem = (
                "is ambiguous: its separator may mark decimals or thousands. Write all "
                "numbers with a decimal point and no grouping"
            )
        raise self.error(f"{cell[:40]!r} in column {self.label(column)} {problem}.", row)
