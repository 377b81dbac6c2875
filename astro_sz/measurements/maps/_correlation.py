"""The correlation that smoothing and regridding put between the noise of pixels.

It is kept as one number a band, the noise area: the sum of a pixel's correlations with
all pixels. Its shape is taken to be a round Gaussian.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._geometry import Smoother
from ..._support import Array


def _along_axis(area: float) -> Array:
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


def white_shape(area: float, rows: Array, columns: Array) -> Array:
    """Return the noise's power at some radians per row and per column, over that at 0."""
    line = _along_axis(area)
    lags = np.arange(line.size) - line.size // 2
    down, across = (np.cos(np.multiply.outer(k, lags)) @ line for k in (rows, columns))
    return (down * across / line.sum() ** 2).clip(0)


def thinned_area(area: float, steps: Sequence[int]) -> float:
    """Return the noise area of a map of which every ``steps``-th pixel is kept."""
    if area == 1 or len(steps) != 2 or max(steps) == 1:
        return area
    line = _along_axis(area)
    return float(math.prod(line[len(line) // 2 % step :: step].sum() for step in steps))


def correlated(image: Array, area: float, *, grow: bool = False) -> Array:
    """Convolve an image with the correlation. It may ``grow`` to hold all of the result."""
    from scipy.signal import fftconvolve

    line = _along_axis(area)
    if line.size == 1:
        return image
    return fftconvolve(image, np.outer(line, line), mode="full" if grow else "same")


def smoothed_covariance(first: Smoother | None, second: Smoother | None, area: float) -> float:
    """Return the factor by which smoothing two bands changes their covariance in a pixel."""
    kernels = [smoother and smoother.middle for smoother in (first, second)]
    reach = np.max([kernel.reach if kernel else (0, 0) for kernel in kernels], axis=0)
    point = np.pad([[1.0]], reach[:, None])
    one, other = (kernel.apply(point, "constant") if kernel else point for kernel in kernels)
    return float(np.sum(one * correlated(other, area)))


def resampled_excess(area: float, area_ratio: float) -> float:
    """Return the variance of a new pixel's mean, over that for independent old pixels."""
    line, side = _along_axis(area), math.sqrt(area_ratio)
    lags = np.arange(line.size) - line.size // 2
    # How much a window of this side, placed at random, weighs two old pixels so far apart.
    fine = (np.arange(64) + 0.5) / 32 - 1
    pairs = (1 - np.abs(lags[:, None] + fine) / max(side, 0.1)).clip(0) @ (1 - np.abs(fine))
    return float(line @ pairs / pairs.max()) ** 2
