"""Columns that say which rows to leave out."""

from __future__ import annotations

import re

import numpy as np

from .._support import Mask
from ._raw_table import Column, RawTable

_LEAVES_OUT = re.compile(
    r"(?:is[ _]?)?(?:mask(?:ed)?|bad|invalid|exclude[d]?|ignore[d]?|reject(?:ed)?|skip|omit)",
    re.IGNORECASE,
)
_KEEPS = re.compile(r"(?:is[ _]?)?(?:use[d]?|good|valid|ok|keep|include[d]?)", re.IGNORECASE)
# Masks of maps often mark the good pixels, the other way round from NumPy's.
_SAYS_TRUE_IS_GOOD = re.compile(
    r"\b(?:1|true)\W+(?:(?:for|if|means|is|marks)\s+)?(?:an?\s+)?(?:good|valid|use|keep|ok)"
    r"|\b(?:0|false)\W+(?:(?:for|if|means|is|marks)\s+)?(?:an?\s+)?(?:bad|masked|invalid|excl)",
    re.IGNORECASE,
)


def is_mask(column: Column) -> bool:
    """Tell whether a column is headed like one that keeps or leaves out rows."""
    return bool(_LEAVES_OUT.fullmatch(column.name) or _KEEPS.fullmatch(column.name))


def masked_rows(table: RawTable) -> Mask:
    """Return True for each row that a column leaves out."""
    masked = np.zeros(table.n_rows, dtype=bool)
    for column in filter(is_mask, table.columns):
        notes = [text for text in table.comments if column.name.lower() in text.lower()]
        says_good = any(map(_SAYS_TRUE_IS_GOOD.search, [column.description, *notes]))
        keeps = says_good or bool(_KEEPS.fullmatch(column.name))
        masked |= table.flags(column) != keeps
    return masked
