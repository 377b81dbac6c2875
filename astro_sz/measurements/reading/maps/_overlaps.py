"""The share of each new pixel's area that each old pixel covers.

The errors need these weights, which reproject does not give. Its exact method also loses
overlaps between arcminute pixels, which puts single pixels several percent off.

Arrays of quadrilaterals have the axes (corner, coordinate, quadrilateral), since NumPy is
quick only along a long last axis.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ...._support import AnyArray, Array, blocks
from ...maps._healpix import Healpix, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_PAIRS_PER_BLOCK = 1 << 18
# The points that sample a new pixel on HEALPix: at least so many, and so many to an old one.
_FEWEST_POINTS, _POINTS_PER_PIXEL = 144, 20
# A new pixel this many times wider than most lies across a pole, or a projection's rim.
_TORN = 8
# A new pixel is straight on a HEALPix face, to 1% of its side, if its diagonal is below this
# share of its distance from the polar axis.
_STRAIGHT = 0.1


class Overlaps(NamedTuple):
    """The shares of a block of new pixels that the old pixels in it cover."""

    block: tuple[slice, ...]
    # The old pixels, by flat index.
    old: Indices
    # A row for each new pixel and a column for each of those: the shares, and their squares.
    shares: csr_array
    squares: csr_array
    # The second moments of the old centres about the new ones, in an image's rows and
    # columns, summed with the shares.
    moments: Array | float

    @classmethod
    def of_pairs(
        cls,
        block: tuple[slice, ...],
        count: int,
        pairs: tuple[Indices, Indices, Array],
        moments: Array | float = math.nan,
    ) -> Self:
        """Gather the new pixels, old pixels and shares of a block of ``count`` new pixels."""
        from scipy.sparse import csr_array

        new, old, share = pairs
        distinct, column = np.unique(old, return_inverse=True)
        shares = csr_array((share, (new, column)), shape=(count, distinct.size))
        return cls(block, distinct, shares, shares.power(2), moments)


def on_image(corners: Array, shape: tuple[int, ...], period: int | None) -> Iterator[Overlaps]:
    """Yield exact overlaps, given the new pixels' corners as an image's (row, column).

    The image's columns repeat after ``period``, if it runs round the sky.
    """

    def quadrilaterals(block: tuple[slice, ...] = ()) -> Array:
        # From here on, an old pixel's edges are at whole numbers.
        quads = _quadrilaterals(corners, block) + 0.5
        if period:
            quads[:, 1] -= period * np.rint((quads[:, 1] - quads[0, 1]) / period)
        return quads

    grid = (corners.shape[0] - 1, corners.shape[1] - 1)
    spans = np.ptp(quadrilaterals(), axis=0).reshape(2, *grid)
    widest = spans.max(axis=0)
    whole = np.isfinite(widest)
    if not whole.any():
        return
    whole &= widest <= _TORN * np.median(widest[whole])
    cells = math.prod(math.ceil(span[whole].max()) + 1 for span in spans)
    for block in blocks(grid, max(1, _PAIRS_PER_BLOCK // cells)):
        kept = np.flatnonzero(whole[block])
        quads = quadrilaterals(block).take(kept, axis=-1)
        quad, cell, share = _in_cells(quads)
        offsets = cell + 0.5 - quads.mean(axis=0).take(quad, axis=-1)
        rows, columns = cell[0], cell[1] % period if period else cell[1]
        inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
        pairs = kept[quad[inside]], (rows * shape[1] + columns)[inside], share[inside]
        moments = offsets * (share * inside) @ offsets.T
        yield Overlaps.of_pairs(block, whole[block].size, pairs, moments)


def on_healpix(corners: Array, healpix: Healpix, area_ratio: float) -> Iterator[Overlaps]:
    """Yield overlaps, given the new pixels' corners as unit vectors on a last axis.

    On each of its faces HEALPix is an image of equal areas, so most overlaps are found as on
    an image. A new pixel that the faces bend or break is sampled with points.
    """
    on_sky = np.isfinite(corners[..., 0])
    face, place = healpix.on_faces(np.where(on_sky[..., None], corners, [1, 0, 0]))
    # A face has a crease where the polar caps begin.
    sheet = np.where(on_sky, face + 12 * (np.abs(corners[..., 2]) > 2 / 3), -1)
    cells = (2 * math.sqrt(area_ratio) + 1) ** 2
    grid = (corners.shape[0] - 1, corners.shape[1] - 1)
    for block in blocks(grid, max(1, int(_PAIRS_PER_BLOCK / cells))):
        vectors = _quadrilaterals(corners, block)
        sheets = _quadrilaterals(sheet[..., None], block)[:, 0]
        diagonal = np.linalg.norm(vectors[0] - vectors[2], axis=0)
        is_small = diagonal < _STRAIGHT * np.linalg.norm(vectors[0, :2], axis=0)
        is_flat = is_small & (sheets == sheets[0]).all(axis=0)
        flat, bent = map(np.flatnonzero, (is_flat, ~is_flat & (sheets >= 0).all(axis=0)))

        quad, cell, share = _in_cells(_quadrilaterals(place, block).take(flat, axis=-1))
        pairs = [(flat[quad], healpix.numbered(sheets[0, flat[quad]] % 12, *cell), share)]
        for quad, old, share in _sampled(vectors[..., bent], healpix, area_ratio):
            pairs.append((bent[quad], old, share))
        new, old, share = map(np.concatenate, zip(*pairs, strict=True))
        yield Overlaps.of_pairs(block, is_flat.size, (new, old, share))


def _quadrilaterals(corners: AnyArray, block: tuple[slice, ...]) -> AnyArray:
    """Return a block's pixels, with their four corners in order around each."""
    low, high = slice(None, -1), slice(1, None)
    around = ((low, low), (low, high), (high, high), (high, low))
    stacked = np.array([np.moveaxis(corners[corner][block], -1, 0) for corner in around])
    return stacked.reshape(4, corners.shape[-1], -1)


def _sampled(
    quads: Array, healpix: Healpix, area_ratio: float
) -> Iterator[tuple[Indices, Indices, Array]]:
    """Yield quadrilaterals on the sphere, the pixels in them, and their shares of points."""
    step, count = 1, 2  # a Fibonacci lattice
    while count < max(_FEWEST_POINTS, _POINTS_PER_PIXEL * area_ratio):
        step, count = count, step + count
    y, x = (np.arange(count) + 0.5) / count, (np.arange(count) * step % count + 0.5) / count
    blend = np.transpose([(1 - y) * (1 - x), (1 - y) * x, y * x, y * (1 - x)])
    for (block,) in blocks(quads.shape[2:], max(1, _PAIRS_PER_BLOCK // count)):
        points = blend @ np.moveaxis(quads[..., block], -1, 0)
        points /= np.linalg.norm(points, axis=-1, keepdims=True)
        found = np.sort(healpix.pixels_at(points), axis=1)
        starts = np.flatnonzero(np.diff(found, axis=1, prepend=-1))
        shares = np.diff(starts, append=found.size) / count
        yield block.start + starts // count, found.ravel()[starts], shares


def _in_cells(quads: Array) -> tuple[Indices, Indices, Array]:
    """Return quadrilaterals, the two coordinates of the unit cells in them, and the shares."""
    first = np.floor(quads.min(axis=0))
    quads = quads - first
    height, width = (math.ceil(quads[:, axis].max(initial=1)) for axis in (0, 1))
    areas = _areas_in_cells(quads, height, width)
    shares = areas / areas.sum(axis=(0, 1))
    down, across, quad = np.nonzero(is_met := shares > 1e-9)
    return (
        quad,
        first.astype(np.intp).take(quad, axis=-1) + np.array([down, across]),
        shares[is_met],
    )


def _areas_in_cells(quads: Array, height: int, width: int) -> Array:
    """Return the signed area of each quadrilateral in each unit cell, by Green's theorem.

    Its area above a line y = k, within a column, is the integral around its edge of
    max(y - k, 0) dx. A cell's is the difference between the lines below and above it.
    """
    above = np.zeros((height + 1, width, quads.shape[-1]))
    columns = np.arange(width)[:, None]
    for corner in range(4):
        (y0, x0), (y1, x1) = quads[corner - 1], quads[corner]
        left, right = np.clip(x0, columns, columns + 1), np.clip(x1, columns, columns + 1)
        slope = np.divide(y1 - y0, x1 - x0, out=np.zeros(x0.size), where=x1 != x0)
        start, end = y0 + slope * (left - x0), y0 + slope * (right - x0)
        low, high = np.minimum(start, end), np.maximum(start, end)
        # Nothing lies below the first line, nor above the last.
        above[0] += (right - left) * (low + high) / 2
        for line in range(1, height):
            above[line] += (right - left) * _mean_positive(low - line, high - line)
    return above[:-1] - above[1:]


def _mean_positive(low: Array, high: Array) -> Array:
    """Return the mean of max(y, 0) for y between two values."""
    bottom, top = np.maximum(low, 0), np.maximum(high, 0)
    # The share of the range that is positive. A range of no width counts whole.
    share = (top - bottom + 1e-300) / (high - low + 1e-300)
    return share * (top + bottom) / 2
