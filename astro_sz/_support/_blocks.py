"""Cutting arrays into blocks of bounded size."""

from collections.abc import Iterator
from itertools import product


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
