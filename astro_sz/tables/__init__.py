"""Reading users' tables, and framing our own files. Nothing here is public.

A reader calls `read_tables`, which gives a `RawTable` for each table in a file of any
format. It picks columns by their headings or with `RawTable.column`, and takes their
cells with `RawTable.numbers`. `RawTable.error` and `RawTable.warn` name the file and the
line. In comments it follows only what `declarations` and `declared_units` find, and at
most warns of what `mentions` finds.
"""

from ._cells import FLAGS, MISSING
from ._files import MAX_BINARY_BYTES, check_version, parsing, replacing
from ._raw_table import Column, RawTable
from ._records import RECORD_KEY, as_text, from_text
from ._stored_fits import FitsFormat, record_in
from .formats._detect import TableSource, read_tables
from .meaning._axis import (
    axis_candidates,
    axis_hertz,
    axis_unit,
    holds_axis_unit,
    one_of_equal_axes,
)
from .meaning._clauses import (
    ERRORS,
    IS_GIVEN,
    NOUN_PHRASE,
    VALUES,
    declarations,
    declared_units,
    described_units,
    mentions,
)
from .meaning._comments import is_mask, masked_rows, warn_of_undeclared_nulls
from .meaning._headings import (
    NOT_LINEAR,
    UNCERTAINTY_NAME,
    names_an_axis,
    own_spectral_unit,
    scaled_spectral_unit,
    split_brackets,
    split_heading,
)
from .meaning._shapes import split_cells

__all__: list[str] = []
