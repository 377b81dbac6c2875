"""The shapes of arrays: cutting them into blocks and boxes, and broadcasting them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from ._typing import Mask


def blocks(shape: tuple[int, ...], size: int) -> Iterator[tuple[slice, ...]]:
    """Yield slices that tile ``shape`` with at most ``size`` elements each.

    Later axes are kept whole first.
    """
    per_axis = []
    for length in reversed(shape):
        step = max(1, min(length, size))
        size //= step
        per_axis.append([slice(i, i + step) for i in range(0, length, step)])
    return product(*reversed(per_axis))


def bounding_box(chosen: Mask, margin: int = 0) -> tuple[slice, ...]:
    """Return the rows and columns that hold the chosen pixels."""
    rows, columns = (np.flatnonzero(chosen.any(axis=axis)) for axis in (1, 0))
    return tuple(slice(max(a[0] - margin, 0), a[-1] + 1 + margin) for a in (rows, columns))


def check_broadcast(frequencies: tuple[int, ...], parameters: tuple[int, ...]) -> None:
    """Refuse shapes of frequencies and of parameters that do not broadcast."""
    pairs = zip(reversed(frequencies), reversed(parameters), strict=False)
    if any(a != b and 1 not in (a, b) for a, b in pairs):
        raise ValueError(
            f"Frequencies of shape {frequencies} do not broadcast with parameters of shape "
            f"{parameters}. For every frequency at every pixel, give the frequencies "
            "their own axis, as in nu[:, None]."
        )
