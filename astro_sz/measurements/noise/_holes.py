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
        height, width = good.shape
        self._holes = np.flatnonzero(~good)
        rows, columns = np.divmod(self._holes, width)
        self._parents = rows // 2 * ((width + 1) // 2) + columns // 2
        self._neighbours = [
            self._holes - width * (rows > 0),
            self._holes + width * (rows < height - 1),
            self._holes - (columns > 0),
            self._holes + (columns < width - 1),
        ]
        counts = _binned(good[None].astype(np.float32))[0]
        self._counts = np.maximum(counts, 1)
        self._coarser = None if counts.all() else Filler(counts > 0)

    def filled(self, maps: Array) -> Array:
        """Fill a stack of maps that are 0 in the holes. It may be overwritten."""
        coarse = _binned(maps) / self._counts
        if self._coarser is not None:
            coarse = self._coarser.filled(coarse)
        flat = maps.reshape(len(maps), -1)
        flat[:, self._holes] = inside = coarse.reshape(len(maps), -1).take(self._parents, 1)
        for _ in range(_RELAXATIONS):
            for neighbours in self._neighbours:
                inside += flat.take(neighbours, axis=1, mode="wrap")
            inside /= 5
            flat[:, self._holes] = inside
        return flat.reshape(maps.shape)


def _binned(maps: Array) -> Array:
    """Return the sums of 2 x 2 pixels of some maps. An odd last row or column is alone."""
    height, width = maps.shape[1:]
    pairs = maps[:, ::2].copy()
    pairs[:, : height // 2] += maps[:, 1::2]
    sums = pairs[..., ::2].copy()
    sums[..., : width // 2] += pairs[..., 1::2]
    return sums
