"""Valid ranges and options, and the errors that name what left them."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..exceptions import OutOfRangeError
from ._typing import Values

_LARGEST = sys.float_info.max


@dataclass(frozen=True)
class Range:
    """A closed interval, finite by default. NaN marks a masked value and passes."""

    low: float = -_LARGEST
    high: float = _LARGEST
    unit: str = ""
    remedy: str = "Pass a finite value, or NaN for a masked one."

    def excludes(self, values: Values) -> Values:
        """Tell, for each value, whether it is outside."""
        return (values < self.low) | (values > self.high)

    def check(self, name: str, values: Values) -> None:
        """Raise `OutOfRangeError` if any value is outside."""
        if isinstance(values, float):
            least = greatest = values
        elif np.size(values):
            # Reductions, so that a large map needs no temporary of its size.
            least = np.fmin.reduce(values, axis=None)
            greatest = np.fmax.reduce(values, axis=None)
        else:
            return
        if least < self.low or greatest > self.high:
            worst = least if least < self.low else greatest
            count = np.count_nonzero(self.excludes(values))
            among = f" ({count} of {np.size(values)} values)" * (np.size(values) > 1)
            raise OutOfRangeError(
                f"{name} = {self._format(worst)}{among} is outside the valid range, "
                f"{self._describe()}. {self.remedy}"
            )

    def __deepcopy__(self, memo: dict[int, object]) -> Range:
        return self  # fitters copy models several times a fit

    def _format(self, value: float) -> str:
        return f"{value:.12g} {self.unit}".rstrip()

    def _describe(self) -> str:
        if self.high < _LARGEST:
            return f"{self.low:g} to {self._format(self.high)}"
        if self.low > -_LARGEST:
            finite = "" if math.isinf(self.high) else " and finite"
            return f"{self._format(self.low)} or more{finite}"
        return "any finite number"


def choose(name: str, value: str, choices: Collection[str]) -> None:
    """Refuse an option that is not among the choices."""
    if value not in choices:
        raise ValueError(f"{name}={value!r} is not one of {', '.join(map(repr, choices))}.")
