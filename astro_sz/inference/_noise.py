"""The noise of single rows that are not normal: upper limits, and asymmetric errors.

Each function takes the model's excess over the value, and ``blur``, the variance that
a mode of the row's own adds to the model.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._support import Array, Mask, Values

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Noise(NamedTuple):
    """The errors of some rows toward lower and higher true values, and which are limits."""

    below: Array
    above: Array
    is_limit: Mask

    def take(self, rows: Values) -> Noise:
        """Return some of the rows."""
        return Noise(self.below[rows], self.above[rows], self.is_limit[rows])

    def scale(self, excess: Array, blur: Values) -> Array:
        """Return the standard deviation on the model's side of each value."""
        return np.sqrt(np.where(excess > 0, self.above, self.below) ** 2 + blur)

    def log_density(self, excess: Array, blur: Values) -> Array:
        """Return ln Phi((limit - model) / error) for a limit, else ln of a split normal."""
        from scipy.special import log_ndtr

        limit = (
            log_ndtr(-excess / np.sqrt(self.below**2 + blur)) if self.is_limit.any() else 0.0
        )
        if self.is_limit.all():
            return np.asarray(limit)
        norm = np.log(2 / (self.below + self.above)) - _LOG_ROOT_2PI
        if not np.any(blur):
            return np.where(
                self.is_limit, limit, norm - 0.5 * (excess / self.scale(excess, 0)) ** 2
            )
        # Each half of the split normal, convolved with the blur.
        halves = []
        for sign, error in ((-1, self.below), (1, self.above)):
            total = np.sqrt(error**2 + blur)
            share = log_ndtr(sign * excess * error / (total * np.sqrt(blur) + 1e-300))
            halves.append(np.log(error / total) - 0.5 * (excess / total) ** 2 + share)
        return np.where(self.is_limit, limit, norm + np.logaddexp(*halves))

    def cost(self, pull: Array) -> tuple[Array, Array, Array]:
        """Return -ln L but for a constant, its slope and its curvature, by excess / scale."""
        from scipy.special import erfcx, log_ndtr

        slope = math.sqrt(2 / math.pi) / erfcx(pull / math.sqrt(2))
        curvature = np.clip(slope * (slope - pull), 1e-300, 1)
        return (
            np.where(self.is_limit, -log_ndtr(-pull), 0.5 * pull * pull),
            np.where(self.is_limit, slope, pull),
            np.where(self.is_limit, np.where(pull > 1e3, 1, curvature), 1),
        )
