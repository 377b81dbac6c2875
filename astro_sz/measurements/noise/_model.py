"""The noise of some maps, as plain numbers: N = D C D for the instrument, plus the sky.

C is stationary and the same in every direction, and D is each pixel's error over the
typical one. Powers are in the square of each band's unit, times sr.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..._support import AnyArray, Array, Mask

# Tables are made so fine that a straight line between their entries is a power law.
LARGEST_STEP = 1.03
# Directions in half of the plane, for means over rings of modes.
_ANGLES = (np.arange(24) + 0.5) * math.pi / 24
_FINE_ANGLES = (np.arange(720) + 0.5) * math.pi / 720
# Multipoles over the highest that pixels hold, from below the width of the widest kernel.
_SHARES_OF_CORNER = np.r_[0, np.geomspace(2e-4, 0.1, 94)[:-1], np.linspace(0.1, 1, 130)]


def interpolated(ell: Array, table: Array, at: Array) -> Array:
    """Interpolate along a table's last axis linearly, keeping its end values beyond it."""
    place = np.interp(at, ell, np.arange(ell.size))
    below = np.minimum(place.astype(int), ell.size - 2)
    result = np.diff(table).take(below, axis=-1)
    result *= place - below
    result += table.take(below, axis=-1)
    return result


def refined(ell: Array, power: Array) -> tuple[Array, Array]:
    """Return a table of (band, band, ell) with power laws filled in between its entries."""
    multipoles, columns = [ell[:1]], [power[..., :1]]
    for k, (low, high) in enumerate(pairwise(ell)):
        count = math.ceil(math.log(high / low) / math.log(LARGEST_STEP)) if low > 0 else 1
        if count > 1:
            between = np.geomspace(low, high, count + 1)
            multipoles.append(between[1:-1])
            columns.append(_power_laws(power[..., k], power[..., k + 1], between)[..., 1:-1])
        multipoles.append(ell[k + 1 : k + 2])
        columns.append(power[..., k + 1 : k + 2])
    return np.concatenate(multipoles), np.concatenate(columns, axis=-1)


def _power_laws(first: Array, last: Array, ell: Array) -> Array:
    """Return covariances at multipoles that are even in their logarithm, from the two ends.

    Each combination of bands that is independent of the others at both ends has its own law.
    A law for each band would leave noise where the CMB and dust should cancel.
    """
    sigma = np.sqrt(np.diag(first + last))
    sigma = np.where(sigma > 0, sigma, 1)
    sizes, axes = np.linalg.eigh((first + last) / np.outer(sigma, sigma))
    axes, sizes = axes[:, sizes > 1e-14], sizes[sizes > 1e-14]
    whiten = axes / np.sqrt(sizes) / sigma[:, None]
    _, turn = np.linalg.eigh(whiten.T @ first @ whiten)
    combinations = whiten @ turn
    low, high = (
        np.diag(combinations.T @ end @ combinations).clip(0)[:, None] for end in (first, last)
    )
    share = np.linspace(0, 1, ell.size)
    # No power law starts or ends at 0.
    line = low + (high - low) * (ell - ell[0]) / (ell[-1] - ell[0])
    laws = np.where(np.minimum(low, high) > 1e-13, low ** (1 - share) * high**share, line)
    in_bands = sigma[:, None] * axes * np.sqrt(sizes) @ turn
    return np.einsum("am,bm,mn->abn", in_bands, in_bands, laws)


def ring_vectors(ell: Array) -> tuple[Array, Array]:
    """Return wave vectors, east and north, with the directions on a new last axis."""
    return np.outer(ell, np.sin(_ANGLES)), np.outer(ell, np.cos(_ANGLES))


def nyquist(steps: Array, angles: Array = _ANGLES) -> Array:
    """Return the highest multipole that pixels with these `sky_steps` hold, by direction."""
    directions = np.array([np.sin(angles), np.cos(angles)])
    return math.pi / np.abs(steps.T @ directions).max(axis=0)


def pixel_multipoles(steps: Array) -> Array:
    """Return multipoles that resolve what smoothing does to the modes of such pixels."""
    return nyquist(steps, _FINE_ANGLES).max() * _SHARES_OF_CORNER


def ring_products(factors: AnyArray, ell: Array, steps: Array) -> Array:
    """Return the mean of each pair's product over the modes that the pixels hold.

    ``factors`` has the axes (band, ell, direction), at `ring_vectors`.
    """
    limits = nyquist(steps)
    # Beyond the corners there are none, and the nearest stand in for them.
    weights = np.minimum(ell, limits.max())[:, None] <= limits * (1 + 1e-9)
    weights = weights / weights.sum(axis=1, keepdims=True)
    return np.einsum("ale,ble->abl", factors * weights, factors.conj()).real


def pixel_variance(ell: Array, power: Array, steps: Array) -> Array:
    """Return the integral of a table's power over the modes that the pixels hold."""
    return power @ variance_weights(ell, steps)


def variance_weights(ell: Array, steps: Array) -> Array:
    """Return what unit power at each entry of a table adds to the variance of a pixel."""
    limits = np.sort(nyquist(steps, _FINE_ANGLES))
    grid = np.union1d(ell[ell < limits[-1]], limits[-1] * _SHARES_OF_CORNER)
    # The modes within each multipole: a disc, cut off in the directions that it passes.
    passed = limits.searchsorted(grid)
    within = np.append(0, np.cumsum(limits**2))[passed] + (limits.size - passed) * grid**2
    # Against their number, the trapezoid rule is exact for white noise.
    weights = np.convolve(np.diff(within), [0.5, 0.5]) / within[-1] / abs(np.linalg.det(steps))
    place = np.interp(grid, ell, np.arange(ell.size))
    below = np.minimum(place.astype(int), ell.size - 2)
    upper, result = weights * (place - below), np.zeros(ell.size)
    np.add.at(result, below, weights - upper)
    np.add.at(result, below + 1, upper)
    return result


class SkyField(NamedTuple):
    """A Gaussian field that every band sees through its own beam, filter and pixels."""

    ell: Array
    # In sr. It is 0 beyond the table.
    power: Array
    # What each band reads where the field is 1.
    spectrum: Array

    def at(self, ell: Array) -> Array:
        """Return the power at these multipoles."""
        return np.interp(ell, self.ell, self.power, right=0.0)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The instrument's spectrum and pattern of depth, and any fields on the sky."""

    ell: Array
    # C, with the axes (band, band, ell). It is linear between entries, and constant beyond.
    power: Array
    # For a measured C, the factor at each ell that makes up for the noise in its inverse.
    inflation: Array
    # D, in the shape of the maps, or None if it is 1 everywhere. It may be lazy.
    depth: AnyArray
    sky: tuple[SkyField, ...]
    # What C, and the sky, add to the covariance between the bands in one pixel.
    instrument_covariance: Array
    sky_covariance: Array
    # The pixels on which C was measured, if they were these maps' own, with any signal.
    measured_on: Mask | None = None

    @property
    def is_white(self) -> bool:
        """Whether the pixels' noise is independent."""
        return not self.sky and bool((self.power == self.power[..., :1]).all())

    def at(self, ell: Array) -> Array:
        """Return C at these multipoles, with two axes of bands before theirs."""
        return interpolated(self.ell, self.power, ell)

    def covariance_at(self, depth: Array) -> Array:
        """Return the covariances of pixels whose depths have the axes (pixel, band)."""
        scale = depth[..., None] * depth[..., None, :]
        return scale * self.instrument_covariance + self.sky_covariance

    def correlations(self, errors: Array) -> Array:
        """Return the correlations between bands of pixels whose errors are (band, pixel)."""
        own, sky = np.diag(self.instrument_covariance), np.diag(self.sky_covariance)
        depth = np.sqrt((errors.T**2 - sky).clip(0) / np.where(own > 0, own, 1))
        return self.covariance_at(depth) / (errors.T[..., None] * errors.T[:, None])

    def errors(self) -> AnyArray:
        """Return each value's standard deviation, if the depth is uneven."""
        by_band = (slice(None), *[None] * (self.depth.ndim - 1))
        own, sky = (
            np.diag(c)[by_band] for c in (self.instrument_covariance, self.sky_covariance)
        )
        return np.sqrt(self.depth**2 * own + sky) if self.sky else self.depth * np.sqrt(own)

    def of_bands(self, bands: list[int]) -> Self:
        """Return the noise of some of the bands."""
        pairs = np.ix_(bands, bands)
        return replace(
            self,
            power=self.power[pairs],
            depth=None if self.depth is None else self.depth[bands],
            sky=tuple(f._replace(spectrum=f.spectrum[bands]) for f in self.sky),
            instrument_covariance=self.instrument_covariance[pairs],
            sky_covariance=self.sky_covariance[pairs],
        )

    def scaled(self, scale: Array) -> Self:
        """Return the noise of the maps times one factor for each band."""
        factors = np.outer(scale, scale)
        return replace(
            self,
            power=self.power * factors[..., None],
            sky=tuple(f._replace(spectrum=f.spectrum * scale) for f in self.sky),
            instrument_covariance=self.instrument_covariance * factors,
            sky_covariance=self.sky_covariance * factors,
        )

    def multipoles_for(self, steps: Array) -> Array:
        """Return multipoles that resolve both C and the modes of such pixels."""
        ell = pixel_multipoles(steps)
        return np.union1d(ell, self.ell[self.ell < ell[-1]])

    def with_power(self, steps: Array, power_at: Callable[[Array], Array]) -> Self:
        """Return the noise with another C, tabulated finely enough for these pixels."""
        ell = self.multipoles_for(steps)
        power = power_at(ell)
        return replace(
            self,
            ell=ell,
            power=power,
            inflation=np.interp(ell, self.ell, self.inflation),
            instrument_covariance=pixel_variance(ell, power, steps),
        )

    def thinned(self, steps: Array, strides: list[int]) -> Self:
        """Return C for every so-many-th row and column, whose variance is as it was."""
        count = len(self.power)

        def white_at(ell: Array) -> Array:
            return np.full((count, ell.size), float(math.prod(strides)))

        thinned = self.resampled(steps, steps * strides, np.zeros(count), white_at)
        return replace(thinned, instrument_covariance=self.instrument_covariance)

    def resampled(
        self,
        old_steps: Array,
        new_steps: Array,
        spreads: Array,
        white_at: Callable[[Array], Array],
    ) -> Self:
        """Return C for new pixels, each a weighted mean of old ones.

        ``spreads`` holds each band's variance of the weights along one axis, in rad^2, and
        ``white_at`` gives what becomes of white noise of unit power, by band and multipole.
        The weights' window passes the old modes. What white noise has beyond that has been
        aliased, from the old modes that the new pixels are too coarse to hold.
        """

        def window(ell: Array) -> Array:
            return np.exp(-np.outer(spreads, ell**2) / 2)

        highest = nyquist(old_steps).mean()
        lost = np.linspace(min(nyquist(new_steps).mean(), highest), highest, 50)
        # A box's window falls as a power, far more slowly than its Gaussian.
        weights = lost / (1 + spreads.mean() * lost**2 / 2) ** 2
        aliased = self.at(lost) @ weights / weights.sum()

        def power_at(ell: Array) -> Array:
            white = white_at(ell)
            passed = np.minimum(window(ell), np.sqrt(white))
            rest = np.sqrt((white - passed**2).clip(0))
            own = self.at(np.minimum(ell, highest))
            return own * passed[:, None] * passed + aliased[..., None] * rest[:, None] * rest

        return self.with_power(new_steps, power_at)
