"""Reading users' files and framing ours. Nothing here is public."""

from ._cells import FLAGS, MISSING
from ._files import check_version, parsing, replacing
from ._raw_table import Column, RawTable
from ._stored_fits import FitsFormat
from .formats._detect import TableSource, read_tables
from .meaning._axis import (
    axis_candidates,
    axis_hertz,
    axis_unit,
    holds_axis_unit,
    one_of_equal_axes,
)
from .meaning._comments import is_mask, masked_rows
from .meaning._headings import (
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
from .meaning._shapes import split_cells

__all__: list[str] = []
