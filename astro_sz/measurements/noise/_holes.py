"""Hiding a map's holes from a Fourier transform: filling them in, and tapering their rims."""

from __future__ import annotations

import numpy as np

from ..._support import Array, Mask

# The taper falls over about this many pixels.
_TAPER = 1.5
_RELAXATIONS = 4


def taper_of(good: Mask) -> Array:
    """Return weights that fall to 0 beside edges and wide holes, and spare lone pixels."""
    from scipy.ndimage import gaussian_filter

    # The share of each pixel's neighbours that are good, and its value away from any rim.
    near = gaussian_filter(good.astype(np.float32), _TAPER, mode="constant", truncate=3)
    sample = near[good]
    sample = np.sort(sample[:: sample.size // 2000 + 1])
    ramp = ((near / sample[3 * sample.size // 4] - 0.65) / 0.33).clip(0, 1)
    return ramp * ramp * (3 - 2 * ramp) * good


class Filler:
    """Fills holes with a smooth surface that meets their rims, from coarse pixels to fine."""

    def __init__(self, good: Mask) -> None:
        from scipy.sparse import csr_array

        height, width = good.shape
        self._holes = holes = np.flatnonzero(~good)
        rows, columns = np.divmod(holes, width)
        self._parents = rows // 2 * ((width + 1) // 2) + columns // 2
        counts = _binned(good[None].astype(np.float32))[0]
        self._counts = np.maximum(counts, 1)
        self._coarser = None if counts.all() else Filler(counts > 0)

        # A step of relaxation gives a hole the mean of itself and its four neighbours. The
        # pixels that it reads are numbered with the holes first, and then their rims.
        moves = [0 * rows, -width * (rows > 0), width * (rows < height - 1)]
        moves += [-1 * (columns > 0), 1 * (columns < width - 1)]
        around = (holes[:, None] + np.transpose(moves)).ravel()
        is_rim = np.zeros(good.size, bool)
        is_rim[around] = True
        self._rims = np.flatnonzero(is_rim & good.ravel())
        numbers = np.empty(good.size, np.int32)
        numbers[np.append(holes, self._rims)] = np.arange(holes.size + self._rims.size)
        starts = np.arange(0, around.size + 1, len(moves), dtype=np.int32)
        self._relaxation = csr_array(
            (np.full(around.size, 1 / len(moves), np.float32), numbers[around], starts),
            (holes.size, holes.size + self._rims.size),
        )

    def filled(self, maps: Array) -> Array:
        """Fill a stack of maps that are 0 in the holes. It may be overwritten."""
        coarse = _binned(maps)
        coarse /= self._counts
        if self._coarser is not None:
            coarse = self._coarser.filled(coarse)
        flat, coarse = maps.reshape(len(maps), -1), coarse.reshape(len(maps), -1)
        pixels = np.hstack([coarse.take(self._parents, 1), flat.take(self._rims, 1)]).T.copy()
        for _ in range(_RELAXATIONS):
            pixels[: self._holes.size] = self._relaxation @ pixels
        for plane, inside in zip(flat, pixels[: self._holes.size].T, strict=True):
            plane[self._holes] = inside
        return flat.reshape(maps.shape)


def _binned(maps: Array) -> Array:
    """Return the sums of 2 x 2 pixels of some maps. An odd last row or column is alone."""
    sums = maps[:, ::2, ::2].copy()
    for row, column in (0, 1), (1, 0), (1, 1):
        part = maps[:, row::2, column::2]
        sums[:, : part.shape[1], : part.shape[2]] += part
    return sums
