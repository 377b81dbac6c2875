"""A kernel's mean over the pixels that are not blank, and its error, on one band's map.

Each function takes a map or a chunk of one, the smoother, and the chunk's first pixel.
`over_plane` applies it to a whole map.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._geometry import Smoother
from ..._support import AnyArray, Array, chunk_like, is_lazy

# One covariance serves the pixels whose variance is within this factor of it.
SHARED_VARIANCE = 1.2


def over_plane(
    function: Callable[[Array, Smoother, tuple[int, ...]], Array],
    smoother: Smoother,
    plane: AnyArray,
) -> AnyArray:
    """Apply a function to a whole map, or lazily to each chunk and its surroundings."""
    if smoother.period:
        # The columns beyond the seam are laid beside the map, and cut off afterwards.
        margin, width = smoother.reach[1], plane.shape[1]
        columns = np.arange(-margin, width + margin)
        columns = np.where(
            (columns < 0) | (columns >= width), columns % smoother.period, columns
        )
        moved = replace(smoother, period=None, columns=smoother.columns + margin)
        result = over_plane(function, moved, plane[:, columns])[:, margin : margin + width]
        return result.rechunk(plane.chunks) if is_lazy(plane) else result
    if not is_lazy(plane):
        return function(plane, smoother, (0, 0))
    import dask.array as da

    flat_index = da.arange(plane.shape[0], chunks=plane.chunks[:1])[:, None] * plane.shape[1]
    flat_index = flat_index + da.arange(plane.shape[1], chunks=plane.chunks[1:])

    def on_chunk(chunk: Array, index: Array, width: int = plane.shape[1]) -> Array:
        return function(chunk, smoother, divmod(int(index[0, 0]), width))

    depth = tuple(map(min, smoother.reach, plane.shape))
    result = da.map_overlap(
        on_chunk, plane, flat_index, depth=depth, boundary="none", meta=chunk_like(2)
    )
    return result.rechunk(plane.chunks)


def _sums(plane: Array, smoother: Smoother, origin: tuple[int, ...]) -> Array:
    """Smooth the pixels that are not blank, and leave the others blank."""
    blank = np.isnan(plane)
    sums = smoother.apply(np.where(blank, 0.0, plane), "constant", origin)
    sums[blank] = np.nan
    return sums


def local_mean(plane: Array, smoother: Smoother, origin: tuple[int, ...]) -> Array:
    """Return the beam's mean over the pixels that there are."""
    return _sums(plane, smoother, origin) / _sums(plane * 0 + 1, smoother, origin)


def error_of_mean(
    errors: Array, smoother: Smoother, origin: tuple[int, ...], excess: float
) -> Array:
    """Return the error of `local_mean`. Correlated noise has ``excess`` times the variance."""
    errors = errors.astype(float)
    weights = _sums(errors * 0 + 1, smoother, origin)
    result = np.sqrt(excess * _sums(errors**2, smoother.squared(), origin)) / weights
    if excess > 1:  # beside an edge, that could pass the error of wholly correlated noise
        result = np.minimum(result, _sums(errors, smoother, origin) / weights)
    return result


def depth_of_mean(
    depth: Array, smoother: Smoother, origin: tuple[int, ...], white_share: float
) -> Array:
    """Return the pattern of depth of `local_mean`, for noise that is only partly white."""
    white = error_of_mean(depth, smoother, origin, 1) ** 2 / smoother.middle.squared().total
    return np.sqrt(
        white_share * white + (1 - white_share) * local_mean(depth, smoother, origin) ** 2
    )


def mean_of_equal_noise(plane: Array, smoother: Smoother, origin: tuple[int, ...]) -> Array:
    """Return `local_mean`, blank where too few pixels enter for the shared noise to hold."""
    variance = error_of_mean(plane * 0 + 1, smoother, origin, 1) ** 2
    usual = smoother.squared().apply(np.ones(plane.shape), "nearest", origin)
    return np.where(
        variance <= SHARED_VARIANCE * usual, local_mean(plane, smoother, origin), np.nan
    )
