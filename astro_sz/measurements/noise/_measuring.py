"""Measuring the power between all pairs of bands, on maps with holes and edges.

A mask moves power between scales, which ruins a steep spectrum and does nothing to a flat
one. So each band is first whitened by a smooth guess of its spectrum, with its holes filled
in and its edges mirrored. The result is masked and transformed, and the guess is put back.
The transforms are into cosines, whose modes are real.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._support import Array, Mask
from ._holes import Filler, taper_of
from ._model import LARGEST_STEP, interpolated, variance_weights
from ._rings import STEEPEST, Guess, Shells

MAX_VALUES = 1 << 27
# A ring has at least so many modes for each band and one more, and a map so many rings' worth.
_MODES_PER_BAND, _FEWEST_RINGS = 16, 4
# Where modes abound, a ring holds this share of those inside it: 10% in ell.
_GROWTH = 0.2
# How well the first rings tell the index below them, and a spectrum its map's variance.
_INDEX_ERROR, _VARIANCE_ERROR = 1.5, 0.03
# A fit measures the same small maps several times, so the last layouts of such are kept.
_MOST_KEPT_PIXELS = 1 << 17


class MeasuredPower(NamedTuple):
    """A table of the power (band, band, ell), and what comes with it."""

    ell: Array
    power: Array
    # The factor at each multipole that makes up for the noise in the power's inverse.
    inflation: Array
    # The power's integral: the covariance between the bands in one pixel.
    covariance: Array


def measured_power(
    values: Array, depth: Array | None, good: Mask, steps: Array
) -> MeasuredPower:
    """Return the spectrum C of maps whose covariance is D C D, from their good pixels.

    ``values`` and the ``depth`` D have the bands first. ``steps`` is the pixels' `sky_steps`.
    """
    _check_enough(int(good.sum()), len(values))
    rows, columns = (np.flatnonzero(good.any(axis=axis)) for axis in (1, 0))
    box = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    values, depth, good = values[:, *box], None if depth is None else depth[:, *box], good[box]
    if good.size <= _MOST_KEPT_PIXELS:
        layout = _kept_layout(good.tobytes(), good.shape, steps.tobytes(), len(values))
    else:
        layout = _Layout(good, steps, len(values))

    maps, weights, sizes = _standardised(values, depth, good)
    white, levels = _whitened(maps, weights, layout)
    white *= layout.taper
    flat = layout.shells.products(_cosines(white), layout.rings) / layout.unit_sums
    flat = interpolated(layout.rings.centres, flat, layout.log_ell)

    log_guess = interpolated(layout.guess.knots, levels, layout.log_ell)
    log_guess = _unsheared(layout.log_ell, log_guess, steps)
    log_guess += _tilt_to_variance(np.einsum("bbn->bn", flat), log_guess, layout)
    sigma = np.exp(log_guess / 2) * sizes[:, None]
    power = flat * sigma[:, None] * sigma
    return MeasuredPower(
        np.exp(layout.log_ell), power, layout.inflation.copy(), power @ layout.variance_weights
    )


class _Layout:
    """All of a measurement that depends on the pixels and their mask, and not on the values."""

    def __init__(self, good: Mask, steps: Array, n_bands: int) -> None:
        self.taper, self.filler = taper_of(good), None if good.all() else Filler(good)
        squares = self.taper**2
        # The share of the modes that stay independent under the taper.
        share = float(squares.mean() ** 2 / np.mean(squares**2))
        _check_enough(int(share * good.size), n_bands)

        # A cosine is two waves. On sheared pixels their multipoles differ: see `_unsheared`.
        upright = np.diag(np.diag(np.linalg.inv(steps.T @ steps)) ** -0.5)
        radians = (np.arange(n) * math.pi / n for n in good.shape)
        self.shells = Shells(lattice_multipoles(upright, *radians))
        covered, fewest = float(good.mean()), _MODES_PER_BAND * (n_bands + 1) / share
        self.guess = guess = Guess(self.shells, covered)
        self.rings = rings = self.shells.rings(lambda inside: max(fewest, _GROWTH * inside))
        # What white noise of unit power adds up to in each ring.
        self.unit_sums = rings.sums(self.shells.sums(_tapered_variances(squares)))
        self.unit_sums /= abs(np.linalg.det(steps))

        # The multipoles of the result.
        first, last = guess.knots[0], max(guess.knots[-1], rings.centres[-1])
        self.log_ell = np.linspace(
            first, last, int((last - first) / math.log(LARGEST_STEP)) + 2
        )
        self.variance_weights = variance_weights(np.exp(self.log_ell), steps)
        in_ring = share * np.interp(self.log_ell, rings.centres, rings.counts)
        in_guess = covered * np.interp(self.log_ell, guess.rings.centres, guess.rings.counts)
        self.inflation = np.maximum(_inflation(in_ring, n_bands), _inflation(in_guess, 1))


@lru_cache(maxsize=4)
def _kept_layout(good: bytes, shape: tuple[int, ...], steps: bytes, n_bands: int) -> _Layout:
    mask = np.frombuffer(good, bool).reshape(shape)
    return _Layout(mask, np.frombuffer(steps).reshape(2, 2), n_bands)


def _check_enough(count: int, n_bands: int) -> None:
    needed = _FEWEST_RINGS * _MODES_PER_BAND * (n_bands + 1)
    if count < needed:
        raise ValueError(
            f"There are too few modes to measure a spectrum: the pixels that have every band "
            f"hold about {count}, and {n_bands} band{'s need' if n_bands > 1 else ' needs'} "
            f"{needed}. Use a larger map or more of it in where=, or state the spectrum "
            "with NoiseSpectrum."
        )


def _standardised(
    values: Array, depth: Array | None, good: Mask
) -> tuple[Array, Array | None, Array]:
    """Return maps of even depth, mean 0 and variance 1; 1 / depth; and each map's former size.

    Both stacks are 0 in the holes. Without the mean, single precision holds a spectrum that
    falls by 1e12, in half the time and memory.
    """
    maps, sizes = np.empty(values.shape, np.float32), np.empty(len(values))
    weights = None if depth is None else np.empty_like(maps)
    holes, weight = np.flatnonzero(~good), good.astype(float)
    for band, given in enumerate(values):
        plane = np.array(given, float, order="C")
        plane.ravel()[holes] = 0
        if weights is not None and depth is not None:
            np.divide(1, depth[band], where=good, out=weight)
            weights[band] = weight
            plane *= weight
        # The zero level does not scale with the depth, so here it has the weights' shape.
        level = np.vdot(plane, weight) / np.vdot(weight, weight)
        plane -= level * weight
        sizes[band] = math.sqrt(np.vdot(plane, plane) / (good.size - holes.size))
        if not sizes[band] > 1e-12 * abs(level):
            raise ValueError(
                f"Band {band} has no noise to measure: its pixels are all the same."
            )
        np.multiply(plane, 1 / sizes[band], out=maps[band])
    return maps, weights, sizes


def _whitened(maps: Array, weights: Array | None, layout: _Layout) -> tuple[Array, Array]:
    """Return `_standardised` maps with a flat spectrum, and the guess that was divided out."""
    guess, unfilled = layout.guess, np.array(np.inf)
    if layout.filler is not None:
        # Holes left at 0 add power to a steep spectrum. Filled, they add it to a flat one, as
        # they spread their rims' noise. So the lower of the two guesses is the better.
        unfilled = guess.levels(_cosines(maps.copy()))
        maps = layout.filler.filled(maps)
        weights = None if weights is None else layout.filler.filled(weights)
    modes = _cosines(maps)
    levels = np.minimum(guess.levels(modes), unfilled)
    if weights is not None:
        # The mean of red noise is not its zero level. The difference would print the depth's
        # fine pattern on the map, so it is fitted where the noise is low, with a unit prior.
        patterns = _cosines(weights)
        weighted = guess.divide(patterns.copy(), levels)
        for own, pattern, filtered in zip(modes, patterns, weighted, strict=True):
            own -= pattern * (np.vdot(filtered, own) / (np.vdot(filtered, pattern) + 1))
        levels = np.minimum(guess.levels(modes), unfilled)
    return _cosines(guess.divide(modes, levels / 2), inverse=True), levels


def _tapered_variances(squares: Array) -> Array:
    """Return the variance of each cosine mode of unit white noise, given the taper's square."""
    from scipy.fft import fft

    # The square of a cosine is a constant plus a wave of twice its frequency.
    for _ in range(2):
        length = squares.shape[1]
        waves = fft(squares, norm="forward")
        waves *= np.exp(-1j * math.pi * np.arange(length) / length)
        squares = (waves.real + waves.real[:, :1]).T
        squares[0] /= 2
    return squares


def _cosines(maps: Array, *, inverse: bool = False) -> Array:
    """Transform each of a stack of maps, in place."""
    from scipy.fft import dctn

    return dctn(maps, 3 if inverse else 2, axes=(1, 2), norm="ortho", overwrite_x=True)


def lattice_multipoles(steps: Array, rows: Array, columns: Array) -> Array:
    """Return the multipole of each mode, from its radians per row and per column."""
    metric = np.linalg.inv(steps.T @ steps)
    squares = metric[0, 0] * rows[:, None] ** 2 + metric[1, 1] * columns**2
    return np.sqrt(squares + 2 * metric[0, 1] * np.outer(rows, columns))


def _unsheared(log_ell: Array, log_power: Array, steps: Array) -> Array:
    """Undo, to first order, the blur in ell that cosines have on sheared pixels."""
    down, across = (steps / np.linalg.norm(steps, axis=0)).T
    if abs(down @ across) < 0.01:
        return log_power
    shifts = np.log1p(down @ across * np.cos((np.arange(8) + 0.5) * math.pi / 8)) / 2
    waves = interpolated(log_ell, log_power, log_ell[:, None] + shifts)
    return log_power - np.log(np.mean(np.exp(waves - log_power[..., None]), axis=-1))


def _tilt_to_variance(flat: Array, log_guess: Array, layout: _Layout) -> Array:
    """Return the change in the guess below its first ring that gives each map a variance of 1.

    A steep spectrum has most of its variance there, in a handful of modes. A flat one has next
    to none, and so keeps its index.
    """
    shares = flat * np.exp(log_guess) * layout.variance_weights
    lever = np.maximum(layout.guess.knots[1] - layout.log_ell, 0)
    rise = (log_guess[:, 0] - log_guess[:, np.count_nonzero(lever)]) / lever[0]
    least, most = np.minimum(-rise, 0), -STEEPEST - rise
    tilt, weight = np.zeros(len(shares)), (_VARIANCE_ERROR / _INDEX_ERROR) ** 2
    for _ in range(5):  # Gauss-Newton steps
        tilted = shares * np.exp(tilt[:, None] * lever)
        total = tilted.sum(axis=1)
        gradient = tilted @ lever / total
        tilt -= (gradient * np.log(total) + weight * tilt) / (gradient**2 + weight)
        tilt = np.minimum(np.maximum(tilt, least), most)
    return tilt[:, None] * lever


def _inflation(modes: Array, n_bands: int) -> Array:
    """Return the true variance of an amplitude over that claimed with a measured covariance.

    From n modes of p bands, the inverse is too large by n / (n - p - 1) (Hartlap et al. 2007).
    Its noise also spoils the weights, which costs as much again (Dodelson & Schneider 2013).
    Interpolating between rings gives each scale half as many modes again.
    """
    return (1 - (n_bands + 1) / (1.5 * modes)) ** -2.0
