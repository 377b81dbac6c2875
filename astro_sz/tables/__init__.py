"""Reading users' files and framing ours. Nothing here is public."""

from ._axis import axis_candidates, axis_hertz, axis_unit, holds_axis_unit, one_of_equal_axes
from ._cells import FLAGS, MISSING
from ._files import check_version, parsing, replacing
from ._flags import is_mask, masked_rows
from ._formats import TableSource, read_tables
from ._headings import (
    FORMER_UNIT,
    NOT_LINEAR,
    SCALE,
    UNCERTAINTY_NAME,
    names_an_axis,
    own_unit,
    parsed_unit,
    plain_unit,
    scaled_spectral_unit,
    split_brackets,
    split_heading,
    split_scale,
)
from ._raw_table import Column, RawTable
from ._shapes import split_cells
from ._stored_fits import FitsFormat

__all__: list[str] = []
