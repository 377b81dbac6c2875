"""Applying astropy's ties, and the chain rule through them."""

from collections.abc import Sequence
from threading import Lock
from typing import Any

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._support import Array
from ..models._shared import without_units

_LOCK = Lock()  # ties read a scratch model, and threads may share one


class Ties:
    """The map from a model's parameters to the same with every tie applied."""

    def __init__(self, model: Model) -> None:
        self._scratch = without_units(model)
        self._parameters = [getattr(self._scratch, name) for name in model.param_names]
        self.indices = [i for i, p in enumerate(self._parameters) if p.tied]

    def apply(self, values: Sequence[float] | Array) -> Array:
        """Return ``values`` with the tied ones replaced."""
        result = np.array(values, dtype=float)
        if not self.indices:
            return result
        with _LOCK:
            for parameter, value in zip(self._parameters, result, strict=True):
                parameter.value = value
            # A tie may read a later one, so repeat until they settle.
            for _ in self.indices:
                before = result.copy()
                for index in self.indices:
                    parameter = self._parameters[index]
                    parameter.value = result[index] = _number(parameter.tied(self._scratch))
                if np.array_equal(before, result):
                    break
        return result

    def chain_rule(self, values: Sequence[float] | Array, free: Sequence[int]) -> Array:
        """Return d(every parameter)/d(free ones), with one row for each free one."""
        rows = np.eye(len(values))[list(free)]
        for row, index in zip(rows, free, strict=True):
            # The second step is for a parameter so near zero that the first is lost.
            for step in (1e-5 * abs(values[index]), 1e-9) if self.indices else ():
                above, below = (
                    self.apply(values + sign * step * np.eye(len(values))[index])[self.indices]
                    for sign in (1, -1)
                )
                if (np.abs(above - below) > 1e-12 * np.abs(above)).any():
                    row[self.indices] = (above - below) / (2 * step)
                    break
        return rows


def _number(value: Any) -> float:
    if getattr(value, "unit", None) not in (None, u.one):
        raise TypeError(
            f"A tie returned {value}. Ties work on plain numbers, in each parameter's unit."
        )
    return float(getattr(value, "value", value))
