"""A Gaussian of any covariance, as a few passes along lines of pixels.

Unlike an FFT, the passes leave empty sky exactly empty and no pixel negative.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from .._support import Array

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_REACH = 6  # standard deviations
# The samples of a Gaussian narrower than this many pixels lack some of its variance.
_RESOLVED = 0.8
# A correlation of rows with columns below this changes a width by under 0.05%.
_UNSHEARED = 1e-3
# The least variance across a slanting kernel: in square pixels, or as a share of its own.
_THINNEST, _THINNEST_SHARE = 0.5, 0.25
_PADDING = {"reflect": "symmetric", "wrap": "wrap", "nearest": "edge", "constant": "constant"}


@dataclass(frozen=True, eq=False)
class Kernel:
    """Weights to apply in turn, each along a step of (rows, columns)."""

    passes: tuple[tuple[tuple[int, int], Array], ...]

    @classmethod
    def gaussian(cls, covariance: Array, *, may_be_thin: bool = False) -> Self:
        """Return the Gaussian of this covariance, in square pixels.

        A thin, slanting one would need steps so long that they show. With ``may_be_thin`` it
        is widened and then sharpened again, which takes some weights below zero.
        """
        extra = 0.0
        if may_be_thin and _is_sheared(covariance):
            thinnest = min(_THINNEST, _THINNEST_SHARE * np.trace(covariance))
            extra = max(0.0, thinnest - np.linalg.eigvalsh(covariance)[0])
        lines = _lines(covariance + extra * np.eye(2))
        passes = [(step, _gaussian_taps(v)) for step, v in lines if v > 1e-9]
        if extra:
            sharpening = np.array([-extra / 2, 1 + extra, -extra / 2])
            passes += [((1, 0), sharpening), ((0, 1), sharpening)]
        return cls(tuple(passes))

    @cached_property
    def reach(self) -> tuple[int, int]:
        """How many rows and columns away a pixel is felt."""
        rows, columns = (
            sum(abs(step[axis]) * (len(taps) // 2) for step, taps in self.passes)
            for axis in (0, 1)
        )
        return rows, columns

    @property
    def is_separable(self) -> bool:
        """Whether the passes run along rows and columns alone."""
        return all(sum(map(abs, step)) == 1 for step, _ in self.passes)

    @property
    def total(self) -> float:
        """The sum of the weights."""
        return math.prod(taps.sum() for _, taps in self.passes)

    def window(self, rows: Array, columns: Array) -> Array:
        """Return what the kernel leaves of modes, by radians per row and per column."""
        result = np.ones(np.shape(rows))
        for (down, across), taps in self.passes:
            result *= _cosine_sum(taps, down * rows + across * columns)
        return result

    def squared(self) -> Kernel:
        """Return the kernel that takes the variance of independent pixels to the result's."""
        passes = [(step, taps**2) for step, taps in self.passes]
        if not self.is_separable:
            # Paths of different passes meet, so the sum of squares is not their product.
            point = np.zeros([2 * reach + 1 for reach in self.reach])
            point[self.reach] = 1
            total = np.sum(self.apply(point, "constant") ** 2)
            scale = total / Kernel(tuple(passes)).total
            passes[0] = passes[0][0], passes[0][1] * scale
        return Kernel(tuple(passes))

    def apply(self, plane: Array, mode: str) -> Array:
        """Convolve a whole map. ``mode`` says what lies beyond its edge."""
        from scipy.ndimage import correlate1d

        if not self.is_separable:
            return self.apply_within(plane, mode, *(slice(0, n) for n in plane.shape))
        result = np.array(plane, dtype=float)
        for step, taps in self.passes:
            correlate1d(result, taps, axis=abs(step[1]), output=result, mode=mode)
        return result

    def apply_within(self, plane: Array, mode: str, rows: slice, columns: slice) -> Array:
        """Return a part of the convolved map."""
        from scipy.ndimage import correlate1d

        taken = [
            _extended(length, reach, mode)[part.start : part.stop + 2 * reach]
            for length, reach, part in zip(
                plane.shape, self.reach, (rows, columns), strict=True
            )
        ]
        padded = np.where(np.outer(taken[0] >= 0, taken[1] >= 0), plane[np.ix_(*taken)], 0.0)
        flat = padded.ravel().astype(float, copy=False)
        for (down, across), taps in self.passes:
            # In the flattened map a line of pixels is a stride. It wraps in the margin only.
            stride = abs(down * padded.shape[1] + across)
            lines = np.append(flat, np.zeros(-flat.size % stride)).reshape(-1, stride)
            flat = correlate1d(lines, taps, axis=0, mode="constant").ravel()[: flat.size]
        inner = (slice(r, n - r) for r, n in zip(self.reach, padded.shape, strict=True))
        return flat.reshape(padded.shape)[*inner]


@dataclass(frozen=True, eq=False)
class ImageKernel:
    """Weights of any shape, applied by FFT. It does all that `Kernel` does for a whole map."""

    weights: Array

    @property
    def reach(self) -> tuple[int, int]:
        """How many rows and columns away a pixel is felt."""
        rows, columns = self.weights.shape
        return rows // 2, columns // 2

    @property
    def total(self) -> float:
        """The sum of the weights."""
        return float(self.weights.sum())

    def window(self, rows: Array, columns: Array) -> Array:
        """Return what the kernel leaves of modes, by radians per row and per column."""
        from scipy.fft import fft2, next_fast_len
        from scipy.ndimage import map_coordinates

        # Padding samples the window so finely that a spline follows it.
        box = [next_fast_len(max(2 * n, 256), real=True) for n in self.weights.shape]
        padded = np.pad(self.weights, [(0, n) for n in np.subtract(box, self.weights.shape)])
        modes = fft2(np.roll(padded, np.negative(self.reach), axis=(0, 1))).real
        places = [k * n / (2 * math.pi) for k, n in zip((rows, columns), box, strict=True)]
        return map_coordinates(modes, places, order=3, mode="grid-wrap")

    def squared(self) -> ImageKernel:
        """Return the kernel that takes the variance of independent pixels to the result's."""
        return ImageKernel(self.weights**2)

    def apply(self, plane: Array, mode: str) -> Array:
        """Convolve a whole map. ``mode`` says what lies beyond its edge."""
        from scipy.signal import fftconvolve

        if mode == "constant":
            return fftconvolve(plane, self.weights, mode="same")
        padded = np.pad(plane, [(r, r) for r in self.reach], _PADDING[mode])  # type: ignore[call-overload]
        return fftconvolve(padded, self.weights, mode="valid")


def _cosine_sum(taps: Array, radians: Array) -> Array:
    """Return the Fourier transform of symmetric weights."""
    # A sum of cos(n x) is a Chebyshev series in cos(x).
    middle = len(taps) // 2
    return np.polynomial.chebyshev.chebval(np.cos(radians), 2 * taps[middle:]) - taps[middle]


def _extended(length: int, reach: int, mode: str) -> Array:
    """Return the pixel that stands at each place of a padded axis, or -1 for none."""
    return np.pad(np.arange(1, length + 1), reach, _PADDING[mode]) - 1  # type: ignore[call-overload]


def _gaussian_taps(variance: float) -> Array:
    """Return weights one pixel apart that sum to 1 and have this variance."""
    from scipy.optimize import brentq

    sigma = math.sqrt(variance)
    reach = int(_REACH * max(sigma, 0.5) + 0.5)
    squares = np.arange(-reach, reach + 1) ** 2

    def taps(width: float) -> Array:
        weights = np.exp(-squares / (2 * width**2))
        return weights / weights.sum()

    if sigma < _RESOLVED:
        sigma = brentq(lambda width: taps(width) @ squares - variance, 0.1, 1)
    return taps(sigma)


def _is_sheared(covariance: Array) -> bool:
    return bool(
        covariance[0, 1] ** 2 > _UNSHEARED**2 * abs(covariance[0, 0] * covariance[1, 1])
    )


def _lines(covariance: Array) -> list[tuple[tuple[int, int], float]]:
    """Write a covariance as a sum of variances along whole steps (Selling's reduction)."""
    if not _is_sheared(covariance):
        return [((1, 0), covariance[0, 0]), ((0, 1), covariance[1, 1])]
    base = np.array([[1, 0], [0, 1], [-1, -1]])
    while True:
        products = base @ covariance @ base.T
        i, j = max(combinations(range(3), 2), key=lambda pair: products[pair])
        if products[i, j] <= 0:
            break
        base = np.array([-base[i], base[j], base[i] - base[j]])
    return [((int(-base[k, 1]), int(base[k, 0])), -products[k - 1, k - 2]) for k in range(3)]
