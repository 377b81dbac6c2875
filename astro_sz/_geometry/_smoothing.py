"""Smoothing with a beam that has the same shape on the sky all over a map."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Self

import numpy as np

from .._support import Array
from ._kernel import FWHM_PER_SIGMA, ImageKernel, Kernel
from ._scales import middle_steps, sky_steps

if TYPE_CHECKING:
    from astropy.wcs import WCS

MAX_FWHM_PIXELS = 10_000
# A sheared or varying kernel pads the map by its reach.
MAX_PADDED_FWHM_PIXELS = 300

# Changes of a pixel's shape, as shares of a squared length: the most for which one kernel
# serves a whole axis, the most between blended kernels, and the most across the beam.
_UNIFORM, _BETWEEN_NODES, _ACROSS_BEAM = 0.004, 0.1, 0.2
_MAX_NODES = 129
# Sidelobes are followed to this many pixels, or until they hold this share of the weight.
_MOST_REACH, _LEFT_OUT = 512, 1e-4


@dataclass(frozen=True, eq=False)
class Smoother:
    """Kernels for a lattice of places on a map. Between those, their results are blended."""

    rows: Array
    columns: Array
    kernels: tuple[Kernel | ImageKernel, ...]
    # In square pixels, at the middle of the map.
    covariance: Array
    # The columns after which the map repeats, if it runs round the sky.
    period: int | None = None

    @classmethod
    def in_pixels(cls, fwhm: Array) -> Self:
        """Return a Gaussian of these widths along the rows and columns."""
        covariance = np.diag(np.broadcast_to(fwhm / FWHM_PER_SIGMA, 2) ** 2)
        return cls._of(np.zeros(1), np.zeros(1), covariance[None, None])

    @classmethod
    def on_sky(cls, wcs: WCS, shape: tuple[int, ...], covariance: Array) -> Self:
        """Return a Gaussian whose covariance, east and north in rad^2, is this everywhere."""
        rows, columns = (_nodes(wcs, shape, covariance, axis) for axis in (0, 1))
        to_pixels = np.linalg.inv(sky_steps(wcs, rows[:, None], columns))
        least, most = np.linalg.eigvalsh(covariance)
        is_oblong = least < 0.9 * most
        return cls._of(rows, columns, to_pixels @ covariance @ to_pixels.mT, is_oblong)

    @classmethod
    def of_window(
        cls, wcs: WCS, shape: tuple[int, ...], window: Callable[[Array, Array], Array]
    ) -> Self:
        """Return the kernel that multiplies each mode of the pixels by a window.

        The window is a function of wave vectors east and north, as multipoles.
        """
        from scipy import fft

        steps = middle_steps(wcs, shape)
        corners = sky_steps(wcs, *np.ix_(*([0, n - 1] for n in shape)))
        if not _change(steps.T @ steps, corners.mT @ corners).max() <= _BETWEEN_NODES:
            raise _too_distorted("has pixels that differ by over 5%, and a measured beam")
        reach = [min(max(n - 1, 32), _MOST_REACH) for n in shape]
        box = [fft.next_fast_len(3 * r, real=True) for r in reach]
        phases = np.broadcast_arrays(fft.fftfreq(box[0])[:, None], fft.rfftfreq(box[1]))
        vectors = np.einsum("ae,arc->erc", np.linalg.inv(steps), phases) * (2 * math.pi)
        rows, columns = (np.arange(-r, r + 1) for r in reach)
        weights = fft.irfft2(window(*vectors), box)[np.ix_(rows, columns)]

        distance = np.maximum(np.abs(rows)[:, None], np.abs(columns))
        beyond = np.cumsum(np.bincount(distance.ravel(), np.abs(weights).ravel())[::-1])[::-1]
        last = max(int(np.sum(beyond > _LEFT_OUT)), 1)
        weights = weights[np.ix_(np.abs(rows) <= last, np.abs(columns) <= last)]
        weights /= weights.sum()
        # The Gaussian with the same peak stands for its width.
        covariance = np.eye(2) / (2 * math.pi * weights.max())
        return cls(np.zeros(1), np.zeros(1), (ImageKernel(weights),), covariance)

    @classmethod
    def _of(
        cls, rows: Array, columns: Array, covariances: Array, is_oblong: bool = False
    ) -> Self:
        check_width(covariances, MAX_FWHM_PIXELS)
        kernels = tuple(
            Kernel.gaussian(one, may_be_thin=is_oblong) for one in covariances.reshape(-1, 2, 2)
        )
        if len(kernels) > 1 or not kernels[0].is_separable:
            check_width(covariances, MAX_PADDED_FWHM_PIXELS)
        return cls(rows, columns, kernels, covariances[len(rows) // 2, len(columns) // 2])

    @property
    def reach(self) -> tuple[int, ...]:
        """How many rows and columns away a pixel is felt."""
        return tuple(map(int, np.max([kernel.reach for kernel in self.kernels], axis=0)))

    @property
    def middle(self) -> Kernel | ImageKernel:
        """The kernel at the middle of the map."""
        return self.kernels[len(self.kernels) // 2]

    def squared(self) -> Self:
        """Return what takes the variance of independent pixels to that of the result."""
        return replace(self, kernels=tuple(kernel.squared() for kernel in self.kernels))

    def apply(self, plane: Array, mode: str, origin: tuple[int, ...] = (0, 0)) -> Array:
        """Smooth a map, or the part of one whose first pixel is ``origin``."""
        if len(self.kernels) == 1:
            return self.kernels[0].apply(plane, mode)
        result = np.zeros(plane.shape)
        shares = map(_shares, (self.rows, self.columns), origin, plane.shape)
        for kernel, ((rows, down), (columns, across)) in zip(
            self.kernels, product(*shares), strict=True
        ):
            assert isinstance(kernel, Kernel)
            if down.size and across.size:
                part = kernel.apply_within(plane, mode, rows, columns)
                result[rows, columns] += part * np.outer(down, across)
        return result


def smooth_planes(planes: Array, smoother: Smoother, mode: str) -> Array:
    """Smooth each of a stack of maps."""
    result = np.zeros(planes.shape)
    for plane, smoothed in zip(planes, result, strict=True):
        if plane.any():  # gas at rest leaves most planes empty
            smoothed[...] = smoother.apply(plane, mode)
    return result


def check_width(covariances: Array, limit: int) -> None:
    """Refuse Gaussians whose FWHM is more than ``limit`` pixels."""
    pixels = FWHM_PER_SIGMA * np.sqrt(np.linalg.eigvalsh(covariances).max())
    if pixels > limit:
        raise ValueError(
            f"fwhm is {pixels:.3g} pixels, and the limit is {limit} on a map of this "
            "geometry. Check its unit, or use larger pixels."
        )


def _shares(nodes: Array, first: int, length: int) -> list[tuple[slice, Array]]:
    """Return, for each node, the pixels of an axis that it serves and its share of them."""
    shares = []
    for own in np.eye(len(nodes)):
        weights = np.interp(first + np.arange(length), nodes, own)
        served = np.flatnonzero(weights)
        part = slice(served[0], served[-1] + 1) if served.size else slice(0, 0)
        shares.append((part, weights[part]))
    return shares


def _nodes(wcs: WCS, shape: tuple[int, ...], covariance: Array, axis: int) -> Array:
    """Return the places along an axis that need a kernel of their own."""
    lines = [
        np.linspace(0, n - 1, min(n, _MAX_NODES if a == axis else 9))
        for a, n in enumerate(shape)
    ]
    steps = np.moveaxis(sky_steps(wcs, *np.ix_(*lines)), axis, 0)
    along = lines[axis]
    if not np.isfinite(steps).all() or not np.linalg.det(steps).all():
        raise _too_distorted("reaches a pole, or beyond the rim of its projection")
    to_pixels = np.linalg.inv(steps)
    # A round beam is added so that a kernel with no width has a shape to compare.
    shapes = to_pixels @ (covariance + 0.1 * np.trace(covariance) * np.eye(2)) @ to_pixels.mT
    middle = len(along) // 2
    if not covariance.any() or _change(shapes[middle], shapes).max() <= _UNIFORM:
        return np.array([(shape[axis] - 1) / 2])

    changes = _change(shapes[:-1], shapes[1:])
    fwhm = FWHM_PER_SIGMA * np.sqrt(shapes[1:, :, axis, axis])
    if (changes * fwhm / np.diff(along)[:, None]).max() > _ACROSS_BEAM or changes.max() > 0.5:
        raise _too_distorted("has pixels whose shape changes too fast, as near a pole")
    # Nodes crowd where the shape changes fast. Half are spread evenly, for where it curves.
    largest = changes.max(axis=1)
    total = np.append(0, np.cumsum(largest + largest.mean()))
    intervals = max(total[-1] / _BETWEEN_NODES, np.sqrt(total[-1] / _UNIFORM))
    return np.interp(np.linspace(0, total[-1], 2 * math.ceil(intervals / 2) + 1), total, along)


def _change(first: Array, second: Array) -> Array:
    """Return the largest share by which a squared width differs between two covariances."""
    whiten = np.linalg.inv(np.linalg.cholesky(first))
    return np.abs(np.linalg.eigvalsh(whiten @ second @ whiten.mT) - 1).max(axis=-1)


def _too_distorted(reason: str) -> ValueError:
    return ValueError(
        f"The beam cannot be kept round on the sky: the map {reason}. Smooth a smaller "
        "part of the map, or put it on a TAN projection about its own centre."
    )
