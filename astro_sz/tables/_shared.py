"""What `tables` offers to the other packages."""

from ._files import check_version, replacing
from ._formats import parsing, read_tables
from ._headings import (
    NOT_LINEAR,
    UNCERTAINTY_NAME,
    axis_candidates,
    axis_hertz,
    names_an_axis,
    own_unit,
    split_heading,
)
from ._raw_table import Column, RawTable
from ._stored_fits import FitsFormat

__all__ = [
    "NOT_LINEAR",
    "UNCERTAINTY_NAME",
    "Column",
    "FitsFormat",
    "RawTable",
    "axis_candidates",
    "axis_hertz",
    "check_version",
    "names_an_axis",
    "own_unit",
    "parsing",
    "read_tables",
    "replacing",
    "split_heading",
]
