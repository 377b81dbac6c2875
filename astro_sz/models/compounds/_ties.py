"""Applying astropy's ties, and the chain rule through them."""

from __future__ import annotations

from collections.abc import Sequence
from threading import Lock

import numpy as np
from astropy import units as u
from astropy.modeling import Model, Parameter

from ..._support import Array, Values, split_unit
from ..astropy_glue._copying import without_units
from ..sz._derived import FixedY

_LOCK = Lock()  # ties read a scratch model, and threads may share one


class Ties:
    """The map from a model's parameters to the same with every tie applied.

    A fixed Compton y is a tie with a value of its own. Those `constants` may follow
    the parameters, so that each pixel can have another.

    It takes any astropy model, and works on a copy without units. ``values`` are bare
    numbers in the order of ``param_names``; ``indices`` are the positions of the tied ones.
    """

    def __init__(self, model: Model) -> None:
        ties = [getattr(model, name).tied for name in model.param_names]
        self.indices = [i for i, tie in enumerate(ties) if tie]
        self._scratch = without_units(model) if self.indices else None
        names = model.param_names if self.indices else ()
        self._parameters = [getattr(self._scratch, name) for name in names]
        self._fixed_y = [p.tied for p in self._parameters if isinstance(p.tied, FixedY)]
        self.fixed_y_names = [
            name.replace("tau", "compton_y")
            for name, tie in zip(model.param_names, ties, strict=True)
            if isinstance(tie, FixedY)
        ]
        self.constants: list[Values] = [tie.value for tie in self._fixed_y]

    def check_current(self) -> None:
        """Refuse a fixed y that the model no longer has."""
        for tie in self._fixed_y:
            tie.check_current()

    def apply(self, values: Sequence[Values]) -> list[Values]:
        """Return ``values``, floats or arrays of one length, with the tied ones replaced."""
        if not self.indices:
            return list(values)
        size = max(map(np.size, values))
        if all(np.ndim(value) == 0 for value in values):
            return [float(value) for value in self._settle(values)]

        def one(pixel: int) -> list[float]:
            return self.apply([v[pixel] if np.ndim(v) else v for v in values])

        tied = self._all_at_once(values, size)
        # A tie that was written for numbers may take arrays, but mix their pixels.
        if tied is None or not all(
            np.allclose(
                tied[:, pixel], np.take(one(pixel), self.indices), 1e-12, 0, equal_nan=True
            )
            for pixel in {0, size // 2, size - 1}
        ):
            tied = np.transpose([np.take(one(pixel), self.indices) for pixel in range(size)])
        result = list(values)
        for index, row in zip(self.indices, tied, strict=True):
            result[index] = row
        return result

    def slopes(self, values: Sequence[Values], free: int) -> list[Values]:
        """Return the derivative of each tied parameter by a free one."""

        def moved(step: Values) -> Array:
            result = self.apply([v + step if i == free else v for i, v in enumerate(values)])
            return np.array([result[i] for i in self.indices])

        found: Values = 0.0
        # The second step is for a parameter so near zero that the first is lost.
        for step in (1e-5 * np.abs(values[free]) + 1e-300, 1e-9):
            above, below = moved(step), moved(-step)
            shows = np.abs(above - below) > 1e-12 * np.abs(above)
            found = np.where(shows & (found == 0), (above - below) / (2 * step), found)
            if np.all(shows.any(axis=0)):
                break
        return list(found)

    def chain_rule(self, values: Sequence[float], free: Sequence[int]) -> Array:
        """Return d(every value)/d(free ones), with one row for each free one."""
        rows = np.eye(len(values))[list(free)]
        for row, index in zip(rows, free, strict=True) if self.indices else ():
            row[self.indices] = self.slopes(values, index)
        return rows

    def _all_at_once(self, values: Sequence[Values], size: int) -> Array | None:
        """Return the tied values of all pixels, or None if a tie does not take arrays."""
        try:
            result = self._settle(values)
            return np.array([np.broadcast_to(result[i], size) for i in self.indices])
        except (TypeError, ValueError):
            return None

    def _settle(self, values: Sequence[Values]) -> list[Values]:
        """Put the values on the scratch model, and return them with its ties applied."""
        result = list(values)
        with _LOCK:
            for holder, value in zip([*self._parameters, *self._fixed_y], result, strict=False):
                holder.value = value
            # A tie may read a later one, so repeat until they settle.
            for _ in self.indices:
                before = list(result)
                for index in self.indices:
                    parameter = self._parameters[index]
                    parameter.value = result[index] = _numbers(parameter.tied(self._scratch))
                if all(np.array_equal(before[i], result[i]) for i in self.indices):
                    break
        return result


def _numbers(value: Values) -> Array:
    """Return a tie's result as plain numbers."""
    own = value.unit if isinstance(value, Parameter) else split_unit(value)[1]
    if own not in (None, u.one):
        raise TypeError(
            f"A tie returned {value}. Ties work on plain numbers, in each parameter's unit."
        )
    return np.array(getattr(value, "value", value), dtype=float)
