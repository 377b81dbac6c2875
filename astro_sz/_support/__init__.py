"""Small tools that every package uses. They know nothing of the SZ effect."""

from ._array_units import has_unit, split_unit
from ._blocks import blocks
from ._lazy import is_lazy
from ._optional import require
from ._progress import with_progress
from ._ranges import Range, choose
from ._typing import AnyArray, Array, ColumnKey, FilePath, Mask, QuantityLike, UnitLike, Values

__all__ = [
    "AnyArray",
    "Array",
    "ColumnKey",
    "FilePath",
    "Mask",
    "QuantityLike",
    "Range",
    "UnitLike",
    "Values",
    "blocks",
    "choose",
    "has_unit",
    "is_lazy",
    "require",
    "split_unit",
    "with_progress",
]
