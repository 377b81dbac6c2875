"""Small tools that every package uses. They know nothing of the SZ effect."""

from ._array_units import has_unit, split_unit
from ._blocks import blocks, bounding_box, check_broadcast
from ._dual import Dual, is_zero
from ._lazy import chunk_like, in_memory, is_lazy, lazy_call, runs_in_threads
from ._markup import plain_text
from ._on_demand import on_demand, public_dir
from ._optional import require
from ._progress import wants_progress, with_progress
from ._ranges import Range, choose
from ._typing import (
    AnyArray,
    Array,
    ColumnKey,
    FilePath,
    Mask,
    QuantityLike,
    Record,
    UnitLike,
    Values,
)
from ._unit_spellings import (
    COMPTON_Y,
    KELVINS,
    SCALE,
    parsed_unit,
    plain_unit,
    split_scale,
    unit_readings,
)
from ._warnings import warn
