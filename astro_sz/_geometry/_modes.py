"""From a function of wave vectors to a map of a sky that goes on beyond the map's edge.

An FFT would repeat the sky with the period of its box. So the modes are split by their
size: the small scales, which reach little further than the map, go through an FFT in a box
with a margin, and the large ones through a few short sums in ever larger boxes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from .._support import AnyArray, Array

# Modes pass from one level to the next by exp(-(k / k0)^4). Its kernel falls to 1e-3 within
# this many times 1 / k0, and itself to 1e-6 at the second multiple of k0.
_KERNEL_REACH, _PASSBAND = 8.0, 1.93
# Each level's margin is this many times that of the last.
_GROWTH = 4


@dataclass(frozen=True, eq=False)
class Level:
    """Half of a lattice of modes, in radians per pixel. The other half is its conjugate."""

    rows: Array
    columns: Array
    # Its place in the flat arrays of `Modes`.
    part: slice
    # A source that is cut off between these two distances from the origin, in pixels, adds
    # the same to the map on this level as the whole of it, and does not wrap around.
    clear_radius: float
    last_radius: float

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and columns of modes."""
        return self.rows.size, self.columns.size


class Modes:
    """Wave vectors and weights, whose sum gives the Fourier integral at a map's pixels.

    Parameters
    ----------
    shape
        The rows and columns of the map.
    origin
        The row and column on which the function is centred. It may be off the map.
    limits
        The radians per row, and per column, beyond which the function is 0. They may pass
        pi: those modes are aliased, as they are in a coarse map of the sky.
    reach
        The pixels from the origin that the function's transform extends over.
    blur
        The pixels over which even its small scales are spread, as by a beam.
    is_cut
        Whether the caller will cut the source off at each level's radii. Otherwise only its
        large scales may reach far, as those of a correlation function do.
    room
        The pixels by which the function may be moved from the origin, along each axis.
        Further than that, its next copy would come onto the map.
    stretch
        The factor by which a source that was cut off is then stretched along one axis, and
        squeezed along the other.
    """

    def __init__(
        self,
        shape: Sequence[int],
        origin: Sequence[float] | Array,
        limits: Sequence[float] | Array,
        reach: float,
        blur: float = 0.0,
        *,
        is_cut: bool = True,
        room: float = 0.0,
        stretch: float = 1.0,
    ) -> None:
        from scipy.fft import next_fast_len

        self.shape, self.origin = tuple(shape), np.asarray(origin, float)
        farthest = np.maximum(self.origin, np.array(shape) - 1 - self.origin) + room
        corner = float(np.hypot(*farthest)) if is_cut else 0.0
        # This balances the FFT's margin against the size of the other levels.
        margin = max(blur, 2.5 * math.sqrt(2 * farthest.max()), 8.0)
        self.levels: list[Level] = []
        weights, start, passed = [], 0, math.inf
        while True:
            radii = stretch * (corner + margin), stretch * (corner + 2 * margin)
            cut = stretch * radii[1] + margin if is_cut else margin
            is_last = reach + blur <= 1.3 * cut
            box = farthest + (reach + blur + 1 if is_last else cut)
            if not self.levels:
                self._box = [next_fast_len(math.ceil(side)) for side in box]
                box = np.array(self._box)
            counts = np.ceil(np.minimum(limits, _PASSBAND * passed) * box / (2 * math.pi))
            rows = np.arange(-counts[0], counts[0] + 1) * (2 * math.pi / box[0])
            columns = np.arange(counts[1] + 1) * (2 * math.pi / box[1])
            fourth = (rows[:, None] ** 2 + columns**2) ** 2
            handed_on = _KERNEL_REACH / margin
            share = np.exp(-fourth / passed**4)
            if is_last:
                radii = math.inf, math.inf
            else:
                share -= np.exp(-fourth / handed_on**4)
            weights.append(share * np.where(columns > 0, 2, 1) / box.prod())
            self.levels.append(Level(rows, columns, slice(start, start + share.size), *radii))
            if is_last:
                break
            start, passed, margin = start + share.size, handed_on, _GROWTH * margin
        self.weights = np.concatenate([level.ravel() for level in weights])
        self.rows = np.concatenate([np.repeat(x.rows, x.columns.size) for x in self.levels])
        self.columns = np.concatenate([np.tile(x.columns, x.rows.size) for x in self.levels])
        self._waves = [self._waves_of(level) for level in self.levels[1:]]

    def _waves_of(self, level: Level) -> tuple[AnyArray, Array]:
        """Return each mode along the rows, and its cosine and sine along the columns."""
        down = np.exp(1j * np.outer(np.arange(self.shape[0]), level.rows))
        across = np.exp(-1j * np.outer(np.arange(self.shape[1]), level.columns))
        return down, across.view(float).T.copy()

    def wave_vectors(self, steps: Array) -> tuple[Array, Array]:
        """Return the modes east and north, as multipoles, for pixels with these `sky_steps`."""
        (east_row, east_column), (north_row, north_column) = np.linalg.inv(steps).T
        return (
            east_row * self.rows + east_column * self.columns,
            north_row * self.rows + north_column * self.columns,
        )

    def phases(self, place: Sequence[float] | Array, dtype: DTypeLike = complex) -> AnyArray:
        """Return the factor on each mode that puts a source at this row and column."""
        result = np.empty(self.weights.size, dtype)
        for level in self.levels:
            down = np.exp(-1j * place[0] * level.rows).astype(dtype)
            across = np.exp(-1j * place[1] * level.columns).astype(dtype)
            np.multiply(down[:, None], across, out=result[level.part].reshape(level.shape))
        return result

    def image(self, amplitudes: AnyArray) -> Array:
        """Return the real part of the sum of the modes. ``amplitudes`` holds the weights."""
        from scipy.fft import ifft, irfft

        first, (height, width) = self.levels[0], self._box
        plane = amplitudes[first.part].reshape(first.shape)
        plane = _folded(plane, -(first.rows.size // 2), height, 0)
        plane = ifft(plane, axis=0, norm="forward", overwrite_x=True)
        plane = _one_sided(_repeated(plane, 0, self.shape[0], 0), width)
        plane = irfft(plane, width, axis=1, norm="forward", overwrite_x=True)
        result: Array = _repeated(plane, 0, self.shape[1], 1) / 2
        for level, (down, across) in zip(self.levels[1:], self._waves, strict=True):
            result += (down @ amplitudes[level.part].reshape(level.shape)).view(float) @ across
        return result

    def amplitudes(self, image: Array) -> AnyArray:
        """Return the sum of an image's pixels times each mode: the adjoint of `image`."""
        from scipy.fft import ifft

        first, plane = self.levels[0], image
        for axis, lowest in ((1, 0), (0, -(first.rows.size // 2))):
            plane = ifft(_folded(plane, 0, self._box[axis], axis), axis=axis, norm="forward")
            plane = _repeated(plane, lowest, first.shape[axis], axis)
        others = [
            down.T @ (image @ across.T).view(complex).conj() for down, across in self._waves
        ]
        return np.concatenate([part.ravel() for part in (plane, *others)])


def _folded(array: AnyArray, first: int, period: int, axis: int) -> AnyArray:
    """Add up the entries whose numbers, counted from ``first``, differ by whole periods."""
    shape = list(array.shape)
    shape[axis] = period
    result = np.zeros(shape, np.result_type(array, np.complex64))
    source, target = np.moveaxis(array, axis, 0), np.moveaxis(result, axis, 0)
    done = 0
    while done < len(source):
        start = (first + done) % period
        count = min(period - start, len(source) - done)
        target[start : start + count] += source[done : done + count]
        done += count
    return result


def _one_sided(plane: AnyArray, period: int) -> AnyArray:
    """Return columns whose `irfft` is twice the real part of the sum of these, overwritten."""
    if plane.shape[1] > period:
        plane = _folded(plane, 0, period, 1)
    count, half = plane.shape[1], period // 2
    # A mode beyond the middle is the conjugate of one below it.
    plane[:, period - count + 1 : period - half] += plane[:, :half:-1].conj()
    # These have no conjugate, so `irfft` counts them once.
    plane[:, 0 : half + 1 : half + period % 2] *= 2
    return plane[:, : half + 1]


def _repeated(array: AnyArray, first: int, count: int, axis: int) -> AnyArray:
    """Return ``count`` entries of a periodic array, from number ``first``."""
    if first == 0 and count <= array.shape[axis]:
        return array[:count] if axis == 0 else array[:, :count]
    return array.take(np.arange(first, first + count), axis, mode="wrap")
