"""The shapes of arrays: cutting them into blocks, and broadcasting them."""

from __future__ import annotations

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


def check_broadcast(frequencies: tuple[int, ...], parameters: tuple[int, ...]) -> None:
    """Refuse shapes of frequencies and of parameters that do not broadcast."""
    pairs = zip(reversed(frequencies), reversed(parameters), strict=False)
    if any(a != b and 1 not in (a, b) for a, b in pairs):
        raise ValueError(
            f"Frequencies of shape {frequencies} do not broadcast with parameters of shape "
            f"{parameters}. For every frequency at every pixel, give the frequencies "
            "their own axis, as in nu[:, None]."
        )
