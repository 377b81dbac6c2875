"""An aperture's measure, repeated on the sky around it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support import Array, Mask
from ._correlation import correlated
from ._planes import Planes

# A blank aperture may lack this share of its circle, or of its annulus.
_MOST_MISSING = 0.1
# Its stated errors must be within this factor of the source's, and are scaled to them.
_DEPTH_FACTOR = 2
# A source's wings are avoided to these multiples of its radius, while this share of the
# blank apertures remains. The last keeps only the source's circle clear.
_CLEARANCES, _KEPT_SHARE = (8, 6, 4, 3, 2, 1), 0.7
_RINGS_ON_SPHERE = 9


class Samples(NamedTuple):
    """What blank apertures read, bands first, and how many independent ones they are worth."""

    values: Array
    independent: float
    # The share of the variance that goes with the samples' mean.
    lost_to_mean: float

    def covariance(self) -> Array:
        """Return their covariance, widened so that its inverse is unbiased."""
        offsets = self.values - self.values.mean(axis=1, keepdims=True)
        scatter = offsets @ offsets.T / offsets.shape[1] / (1 - self.lost_to_mean)
        freedom = self.independent - 1
        return scatter * freedom / (freedom - len(offsets) - 1)


def blanks_on_image(
    values: Array,
    errors: Array | None,
    allowed: Mask,
    weights: Array,
    source: Array,
    noise_area: float,
) -> Samples:
    """Move the weights by whole pixels to every place that is clear of the source."""
    present = np.asarray(~np.isnan(values).any(axis=0))
    parts = [part for part in (weights.clip(0), (-weights).clip(0)) if part.any()]
    usable = present & allowed
    shares = [_swept(usable, part) for part in parts]
    valid = np.min(shares, axis=0) >= 1 - _MOST_MISSING
    if errors is not None:
        depth = np.array([_depth(error, present, weights, source) for error in errors])
        valid &= (np.abs(np.log(depth)) <= math.log(_DEPTH_FACTOR)).all(axis=0)
    valid = _clear_of_source(valid, weights, source)
    if not valid.any():
        return Samples(np.empty((len(values), 0)), 0, 0)

    def measured(plane: Array) -> Array:
        # An offset would only add to the rounding of the FFT.
        plane = np.where(usable, plane - np.median(plane[usable]), 0)
        means = [_swept(plane, p)[valid] / s[valid] for p, s in zip(parts, shares, strict=True)]
        return means[0] - sum(means[1:])

    samples = np.array([measured(plane) for plane in values])
    if errors is not None:
        samples /= depth[:, valid]
    return Samples(samples, *_worth(valid, weights, noise_area))


def _swept(plane: Array | Mask, weights: Array | Mask) -> Array:
    """Return the weighted sum about each pixel."""
    from scipy.signal import fftconvolve

    return fftconvolve(plane.astype(float), weights[::-1, ::-1].astype(float), mode="same")


def _depth(errors: Array, present: Mask, weights: Array, source: Array) -> Array:
    """Return the stated noise of an aperture at each place, over that at the source."""
    half = np.array(weights.shape) // 2
    under = errors[*map(slice, source - half, source + half + 1)][weights != 0]
    # A map's rim can be so noisy that an FFT would round the rest away.
    variance = np.where(present, np.minimum(errors / under.max(), 1e3) ** 2, 0)
    total = np.sum(weights**2)
    mean = _swept(variance, weights**2) / _swept(present, weights**2).clip(1e-6 * total)
    return np.sqrt(mean.clip(1e-30) / mean[*source])


def _clear_of_source(valid: Mask, weights: Array, source: Array) -> Mask:
    """Drop the places at which an aperture would touch the source, or its wings."""
    from scipy.ndimage import binary_fill_holes, distance_transform_edt

    circle = np.argwhere(weights > 0) - np.array(weights.shape) // 2
    radius = (len(circle) / math.pi) ** 0.5
    marked = np.zeros(valid.shape)
    marked[*(circle + source).T] = 1
    touching = _swept(marked, binary_fill_holes(weights != 0)) > 0.5
    gap = distance_transform_edt(~touching)
    choices = [valid & (gap > (clearance - 1) * radius) for clearance in _CLEARANCES]
    return next(one for one in choices if one.sum() >= _KEPT_SHARE * choices[-1].sum())


def _worth(valid: Mask, weights: Array, noise_area: float) -> tuple[float, float]:
    """Return the independent samples in overlapping ones, and their mean correlation."""
    from scipy.signal import fftconvolve

    overlap = correlated(fftconvolve(weights, weights[::-1, ::-1]), noise_area, grow=True)
    correlation = overlap / overlap.max()
    pairs = valid.sum() ** 2
    return (
        pairs / _swept(valid, correlation**2)[valid].sum(),
        _swept(valid, correlation)[valid].sum() / pairs,
    )


def blanks_on_sphere(
    planes: Planes,
    used: Mask,
    allowed: Mask,
    source: Array,
    outer: float,
    regions_at: Callable[[Array], list[Mask]],
) -> Samples:
    """Measure rings of apertures that do not overlap, around a source on HEALPix maps."""
    assert planes.healpix is not None
    discs = [planes.healpix.disc(place, outer) for place in _rings(source, outer)]
    discs.insert(0, planes.healpix.disc(source, outer))
    pixels = np.concatenate([disc[0] for disc in discs])
    near = planes.take((pixels,)).computed()
    values = near.values[used].astype(float)
    variance = near.errors[used].astype(float) ** 2 if near.has_error_maps else values * 0 + 1
    present = ~np.isnan(values).any(axis=0)

    samples, noise, start = [], [], 0
    for place, (own, distance) in enumerate(discs):
        at = np.arange(start, start := start + len(own))
        usable = present[at] & (allowed[own] if place else True)
        regions = regions_at(distance)
        if place and not all(
            r.any() and usable[r].mean() >= 1 - _MOST_MISSING for r in regions
        ):
            continue
        parts = [at[region & usable] for region in regions]
        means = [values[:, part].mean(axis=1) for part in parts]
        samples.append(means[0] - sum(means[1:]))
        noise.append(sum(variance[:, part].mean(axis=1) / len(part) for part in parts))
    depth = np.sqrt(np.array(noise) / noise[0])[1:]
    alike = (np.abs(np.log(depth)) <= math.log(_DEPTH_FACTOR)).all(axis=1)
    scaled = (np.array(samples)[1:] / depth)[alike].T
    return Samples(scaled, alike.sum(), 1 / max(alike.sum(), 1))


def _rings(source: Array, outer: float) -> list[Array]:
    """Return unit vectors two radii apart, from four radii away from the source."""
    across = np.linalg.svd(source[None])[2][1:]
    centres = []
    for distance in 2 * outer * np.arange(2, _RINGS_ON_SPHERE + 2):
        count = int(math.pi * math.sin(distance) / outer) if distance < math.pi else 0
        for angle in np.linspace(0, 2 * math.pi, count, endpoint=False):
            sideways = np.array([math.cos(angle), math.sin(angle)]) @ across
            centres.append(math.cos(distance) * source + math.sin(distance) * sideways)
    return centres
