"""The covariance between bands, measured on the maps themselves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._support import AnyArray, Array, Mask, blocks, is_lazy
from ._checks import is_positive_definite
from ._planes import Planes

_VALUES_PER_BLOCK = 1 << 20


def fewest_samples(n_bands: int) -> int:
    """Return how many independent samples a covariance of so many bands needs."""
    return n_bands + 7


def checked_where(where: AnyArray | None, shape: tuple[int, ...]) -> Mask:
    """Return the caller's choice of pixels, or all of them."""
    if where is None:
        return np.broadcast_to(True, shape)
    chosen = np.array(np.ma.filled(where, False))
    if chosen.dtype != bool or chosen.shape != shape:
        raise ValueError(
            f"where must be booleans of shape {shape}, True for the pixels that hold noise "
            f"alone; got {chosen.dtype} of shape {chosen.shape}."
        )
    return chosen


def with_measured_noise(planes: Planes, where: Mask) -> Planes:
    """Return the maps with the covariance of the chosen pixels that have every band."""
    n_bands = len(planes.bands)
    count, matrix = _scatter(planes.values, where)
    independent = count / max(planes.noise_areas)
    if independent < fewest_samples(n_bands):
        raise ValueError(
            f"The noise would be measured on {count} pixels that have every band, worth "
            f"{independent:.0f} independent ones, and {n_bands} bands need "
            f"{fewest_samples(n_bands)}. Call with_noise with more pixels in where=."
        )
    covariance = checked_scatter(matrix / (count - 1), "pixels")
    return replace(
        planes, errors=None, covariance=covariance, noise_pixels=where, noise_model=None
    )


def checked_scatter(covariance: Array, samples: str) -> Array:
    """Refuse a measured covariance that cannot be inverted."""
    if not is_positive_definite(covariance):
        raise ValueError(
            f"The covariance of the {samples} is singular: a band has no noise, or is a "
            "combination of the others. Leave that band out, or add noise to a mock map."
        )
    return covariance


def _scatter(values: AnyArray, where: Mask) -> tuple[int, Array]:
    """Return the number of pixels, and the summed products of their offsets from the mean."""
    if is_lazy(values):
        import dask
        import dask.array as da

        whole = values.rechunk({0: -1})
        chunks = whole.to_delayed().ravel()
        flags = da.from_array(where, chunks=whole.chunks[1:]).to_delayed().ravel()
        parts = dask.compute(*map(dask.delayed(_block_scatter), chunks, flags))
    else:
        size = max(1, _VALUES_PER_BLOCK // len(values))
        parts = [_block_scatter(values[:, *at], where[at]) for at in blocks(where.shape, size)]
    counts, means, products = map(np.array, zip(*parts, strict=True))
    offsets = means - counts @ means / max(counts.sum(), 1)
    return int(counts.sum()), products.sum(axis=0) + offsets.T * counts @ offsets


def _block_scatter(values: Array, where: Mask) -> tuple[int, Array, Array]:
    samples = values[:, where & ~np.isnan(values).any(axis=0)].astype(float)
    mean = samples.sum(axis=1) / max(samples.shape[1], 1)
    samples -= mean[:, None]
    return samples.shape[1], mean, samples @ samples.T
