"""Small tools that every package uses. They know nothing of the SZ effect."""

from ._blocks import blocks
from ._lazy import is_lazy
from ._optional import require
from ._progress import with_progress
from ._ranges import Range, choose
from ._typing import Array, ColumnKey, FilePath, Mask, QuantityLike, UnitLike, Values

__all__ = [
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
    "is_lazy",
    "require",
    "with_progress",
]
