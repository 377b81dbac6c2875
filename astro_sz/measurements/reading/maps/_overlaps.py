"""The share of each new pixel's area that each old pixel covers.

The errors need these weights, which reproject does not give. Its exact method also loses
overlaps between arcminute pixels, which puts single pixels several percent off.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._support import Array, blocks
from ...maps._healpix import Healpix

Indices = NDArray[np.intp]

_PAIRS_PER_BLOCK = 1 << 18
# The points that sample a new pixel on HEALPix: at least so many, and so many to an old one.
_FEWEST_POINTS, _POINTS_PER_PIXEL = 144, 20
# A new pixel this many times wider than most lies across the seam of a projection.
_TORN = 8


class Overlaps(NamedTuple):
    """For a block of new pixels, pairs of a new pixel and an old one, by flat index."""

    block: tuple[slice, ...]
    new: Indices
    old: Indices
    share: Array
    # On an image: the second moments of the old centres about the new ones, in old rows and
    # columns, summed over the pairs with their shares.
    spread: Array | None = None


def on_image(corners: Array, shape: tuple[int, ...]) -> Iterator[Overlaps]:
    """Yield exact overlaps, given the new pixels' corners as an image's (row, column)."""
    spans = np.ptp(_quadrilaterals(corners), axis=2)
    whole = np.isfinite(spans).all(axis=-1)
    if not whole.any():
        return
    whole &= spans.max(axis=-1) <= _TORN * np.median(spans[whole].max(axis=-1))
    height, width = np.ceil(spans[whole].max(axis=0)).astype(int) + 1
    for block in blocks(whole.shape, max(1, _PAIRS_PER_BLOCK // int(height * width))):
        # From here on, an old pixel's edges are at whole numbers.
        quads = _quadrilaterals(corners, block)[whole[block]] + 0.5
        first = np.floor(quads.min(axis=1)).astype(int)
        areas = _areas_in_cells(quads - first[:, None], height, width)
        shares = areas / areas.sum(axis=(1, 2), keepdims=True)
        quad, down, across = np.nonzero(shares > 1e-9)
        rows, columns = first[quad, 0] + down, first[quad, 1] + across
        inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        pairs = np.flatnonzero(whole[block])[quad], rows * shape[1] + columns
        share = shares[quad, down, across][inside]
        offsets = (np.stack([rows, columns], axis=1) + 0.5 - quads.mean(axis=1)[quad])[inside]
        yield Overlaps(
            block, pairs[0][inside], pairs[1][inside], share, offsets.T * share @ offsets
        )


def _quadrilaterals(corners: Array, block: tuple[slice, ...] = ()) -> Array:
    """Return each pixel's four corners, in order around it, on the last axis but one."""
    low, high = slice(None, -1), slice(1, None)
    around = ((low, low), (low, high), (high, high), (high, low))
    return np.stack([corners[corner][block] for corner in around], axis=2)


def _areas_in_cells(quads: Array, height: int, width: int) -> Array:
    """Return the signed area of each quadrilateral in each unit cell, by Green's theorem.

    It is the integral around the edge of clip(y - row, 0, 1) dx, within the cell's columns.
    """
    areas = np.zeros((height, width, len(quads)))
    rows, columns = np.arange(height)[:, None, None], np.arange(width)[:, None]
    for corner in range(4):
        (y0, x0), (y1, x1) = quads[:, corner - 1].T, quads[:, corner].T
        left, right = np.clip(x0, columns, columns + 1), np.clip(x1, columns, columns + 1)
        slope = np.divide(y1 - y0, x1 - x0, out=np.zeros(len(quads)), where=x1 != x0)
        start, end = (y0 + slope * (x - x0) - rows for x in (left, right))
        areas += (right - left) * _mean_clipped(np.minimum(start, end), np.maximum(start, end))
    return np.moveaxis(areas, -1, 0)


def _mean_clipped(low: Array, high: Array) -> Array:
    """Return the mean of clip(y, 0, 1) for y between two values."""
    bottom, top = low.clip(0, 1), high.clip(0, 1)
    integral = (top - bottom) * (top + bottom) / 2 + (high.clip(1) - low.clip(1))
    return np.divide(integral, high - low, out=bottom, where=high > low)


def on_healpix(corners: Array, healpix: Healpix, area_ratio: float) -> Iterator[Overlaps]:
    """Yield overlaps, given the corners as unit vectors, by points spread over each pixel."""
    step, count = 1, 2  # a Fibonacci lattice
    while count < max(_FEWEST_POINTS, _POINTS_PER_PIXEL * area_ratio):
        step, count = count, step + count
    y, x = (np.arange(count) + 0.5) / count, (np.arange(count) * step % count + 0.5) / count
    blend = np.transpose([(1 - y) * (1 - x), (1 - y) * x, y * x, y * (1 - x)])
    pixels = healpix.to_astropy()
    shape = (corners.shape[0] - 1, corners.shape[1] - 1)
    for block in blocks(shape, max(1, _PAIRS_PER_BLOCK // count)):
        quads = _quadrilaterals(corners, block).reshape(-1, 4, 3)
        on_sky = np.flatnonzero(np.isfinite(quads).all(axis=(1, 2)))
        points = blend @ quads[on_sky]
        points /= np.linalg.norm(points, axis=-1, keepdims=True)
        found = np.sort(pixels.xyz_to_healpix(*np.moveaxis(points, -1, 0)), axis=1)
        starts = np.flatnonzero(np.diff(found, axis=1, prepend=-1))
        shares = np.diff(starts, append=found.size) / count
        yield Overlaps(block, on_sky[starts // count], found.ravel()[starts], shares)
