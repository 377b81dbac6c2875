"""The share of each new pixel's area that each old pixel covers.

The errors need these weights, which reproject does not give. Its exact method also loses
overlaps between arcminute pixels, which puts single pixels several percent off.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._support import Array, blocks
from ...maps._healpix import Healpix, Indices

_PAIRS_PER_BLOCK = 1 << 18
# The points that sample a new pixel on HEALPix: at least so many, and so many to an old one.
_FEWEST_POINTS, _POINTS_PER_PIXEL = 144, 20
# A new pixel this many times wider than most lies across the seam of a projection.
_TORN = 8
# A new pixel is straight on a face, to 1% of its side, if its diagonal is below this share
# of its distance from the polar axis.
_STRAIGHT = 0.1


class Overlaps(NamedTuple):
    """For a block of new pixels, pairs of a new pixel and an old one, by flat index."""

    block: tuple[slice, ...]
    new: Indices
    old: Indices
    share: Array
    # The second moments of the old centres about the new ones, in an image's rows and
    # columns, summed over the pairs with their shares.
    moments: Array | float = math.nan


def on_image(corners: Array, shape: tuple[int, ...], period: int | None) -> Iterator[Overlaps]:
    """Yield exact overlaps, given the new pixels' corners as an image's (row, column).

    The image's columns repeat after ``period``, if it runs round the sky.
    """

    def quadrilaterals(block: tuple[slice, ...] = ()) -> Array:
        # From here on, an old pixel's edges are at whole numbers.
        quads = _quadrilaterals(corners, block) + 0.5
        if period:
            quads[..., 1] -= period * np.rint((quads[..., 1] - quads[..., :1, 1]) / period)
        return quads

    spans = np.ptp(quadrilaterals(), axis=2)
    whole = np.isfinite(spans).all(axis=-1)
    if not whole.any():
        return
    whole &= spans.max(axis=-1) <= _TORN * np.median(spans[whole].max(axis=-1))
    cells = np.prod(np.ceil(spans[whole].max(axis=0)) + 1)
    for block in blocks(whole.shape, max(1, _PAIRS_PER_BLOCK // int(cells))):
        quads = quadrilaterals(block)[whole[block]]
        quad, rows, columns, share = _in_cells(quads)
        offsets = np.stack([rows, columns], axis=1) + 0.5 - quads.mean(axis=1)[quad]
        columns = columns % period if period else columns
        inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        new, old = np.flatnonzero(whole[block])[quad], rows * shape[1] + columns
        share, offsets = share[inside], offsets[inside]
        yield Overlaps(block, new[inside], old[inside], share, offsets.T * share @ offsets)


def on_healpix(corners: Array, healpix: Healpix, area_ratio: float) -> Iterator[Overlaps]:
    """Yield overlaps, given the new pixels' corners as unit vectors.

    On each of its faces HEALPix is an image of equal areas, so most overlaps are found as on
    an image. A new pixel that the faces bend or break is sampled with points.
    """
    on_sky = np.isfinite(corners[..., 0])
    face, place = healpix.on_faces(np.where(on_sky[..., None], corners, [1, 0, 0]))
    # A face has a crease where the polar caps begin.
    sheet = np.where(on_sky, face + 12 * (np.abs(corners[..., 2]) > 2 / 3), -1)
    cells = (2 * math.sqrt(area_ratio) + 1) ** 2
    shape = (corners.shape[0] - 1, corners.shape[1] - 1)
    for block in blocks(shape, max(1, int(_PAIRS_PER_BLOCK / cells))):
        vectors = _quadrilaterals(corners, block).reshape(-1, 4, 3)
        sheets = _quadrilaterals(sheet, block).reshape(-1, 4)
        diagonal = np.linalg.norm(vectors[:, 0] - vectors[:, 2], axis=-1)
        is_small = diagonal < _STRAIGHT * np.hypot(vectors[:, 0, 0], vectors[:, 0, 1])
        is_flat = is_small & (sheets == sheets[:, :1]).all(axis=1)
        flat, bent = (
            np.flatnonzero(is_flat),
            np.flatnonzero(~is_flat & (sheets >= 0).all(axis=1)),
        )

        quad, x, y, share = _in_cells(_quadrilaterals(place, block).reshape(-1, 4, 2)[flat])
        pairs = [(flat[quad], healpix.numbered(sheets[flat[quad], 0] % 12, x, y), share)]
        for quad, old, share in _sampled(vectors[bent], healpix, area_ratio):
            pairs.append((bent[quad], old, share))
        yield Overlaps(block, *map(np.concatenate, zip(*pairs, strict=True)))


def _sampled(
    quads: Array, healpix: Healpix, area_ratio: float
) -> Iterator[tuple[Indices, Indices, Array]]:
    """Yield quadrilaterals on the sphere, the pixels in them, and their shares of points."""
    step, count = 1, 2  # a Fibonacci lattice
    while count < max(_FEWEST_POINTS, _POINTS_PER_PIXEL * area_ratio):
        step, count = count, step + count
    y, x = (np.arange(count) + 0.5) / count, (np.arange(count) * step % count + 0.5) / count
    blend = np.transpose([(1 - y) * (1 - x), (1 - y) * x, y * x, y * (1 - x)])
    for (block,) in blocks((len(quads),), max(1, _PAIRS_PER_BLOCK // count)):
        points = blend @ quads[block]
        points /= np.linalg.norm(points, axis=-1, keepdims=True)
        found = np.sort(healpix.pixels_at(points), axis=1)
        starts = np.flatnonzero(np.diff(found, axis=1, prepend=-1))
        shares = np.diff(starts, append=found.size) / count
        yield block.start + starts // count, found.ravel()[starts], shares


def _in_cells(quads: Array) -> tuple[Indices, Indices, Indices, Array]:
    """Return quadrilaterals, the rows and columns of the unit cells in them, and the shares."""
    first = np.floor(quads.min(axis=1)).astype(np.intp)
    quads = quads - first[:, None]
    areas = _areas_in_cells(quads, *np.ceil(quads.max(axis=(0, 1), initial=1)).astype(int))
    shares = areas / areas.sum(axis=(1, 2), keepdims=True)
    quad, down, across = np.nonzero(shares > 1e-9)
    return quad, first[quad, 0] + down, first[quad, 1] + across, shares[quad, down, across]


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
