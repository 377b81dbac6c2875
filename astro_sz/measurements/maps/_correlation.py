"""The correlation that smoothing and regridding put between the noise of pixels.

It is kept as one number a band, the noise area: the sum of a pixel's correlations with
all pixels. Its shape is taken to be a round Gaussian.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._support import Array


def correlation_along_axis(area: float) -> Array:
    """Return the correlation at each lag along one axis, with lag 0 in the middle."""
    from scipy.optimize import brentq

    if area <= 1 + 1e-6:
        return np.ones(1)
    length = math.sqrt(area)
    reach = math.ceil(3 * length)
    squares = np.arange(-reach, reach + 1) ** 2

    def correlation(width: float) -> Array:
        return np.exp(-squares / (2 * width**2))

    return correlation(brentq(lambda width: correlation(width).sum() - length, 0.05, length))


def thinned_area(area: float, steps: Sequence[int]) -> float:
    """Return the noise area of a map of which every ``steps``-th pixel is kept."""
    if area == 1 or len(steps) != 2 or max(steps) == 1:
        return area
    line = correlation_along_axis(area)
    return float(math.prod(line[len(line) // 2 % step :: step].sum() for step in steps))
