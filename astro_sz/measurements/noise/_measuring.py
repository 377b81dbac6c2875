"""Measuring the power between all pairs of bands, on maps with holes and edges.

A mask moves power between scales, which ruins a steep spectrum and does nothing to a flat
one. So the maps are first whitened by a smooth guess of their spectrum, with their holes filled
in and their edges mirrored. The result is masked and transformed, and the guess is put back.
The transforms are into cosines, whose modes are real.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..._support import AnyArray, Array, Mask, bounding_box
from ._guess import Guess, Guesser, Shells, row_blocks
from ._holes import Filler, taper_of
from ._model import LARGEST_STEP, interpolated, variance_weights

MAX_VALUES = 1 << 27
# A ring has at least so many modes for each band and one more, and a map so many rings' worth.
_MODES_PER_BAND, _FEWEST_RINGS = 16, 4
# Where modes abound, a ring holds this share of those inside it: 10% in ell.
_GROWTH = 0.18
# The index below the first ring: how well the next rings tell it, and its steepest.
_INDEX_ERROR, _STEEPEST = 1.5, -9.0
# The share by which a spectrum may miss its map's variance, apart from chance. A surplus is the
# safer side, and comes of noise that is not quite even.
_DEFICIT, _SURPLUS = 0.003, 0.03
_MOST_STEPS = 12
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
    box = bounding_box(good)
    values, depth, good = values[:, *box], None if depth is None else depth[:, *box], good[box]
    if good.size <= _MOST_KEPT_PIXELS:
        layout = _kept_layout(good.tobytes(), good.shape, steps.tobytes(), len(values))
    else:
        layout = _Layout(good, steps, len(values))

    stack, sizes = _standardised(values, depth, good)
    white, guess = _whitened(stack, len(values), layout)
    white *= layout.taper
    products = layout.shells.products(_cosines(white)).transpose(1, 2, 0)
    flat = layout.rings.sums(products) / layout.unit_sums
    flat = interpolated(layout.rings.centres, flat, layout.log_ell).transpose(2, 0, 1)

    # The guess is put back, with the multipole on the first axis.
    levels = _unsheared(layout.log_ell, layout.guesser.levels_at(guess, layout.log_ell), steps)
    unmixing = np.linalg.inv(layout.guesser.mixing_at(guess, layout.log_ell).transpose(2, 0, 1))
    roots = unmixing * np.exp(levels.T / 2)[:, None]
    tilt = _tilt_to_variance(roots, flat, levels, layout)
    roots *= np.exp(tilt / 2)[:, None] * sizes[:, None]
    power = roots @ flat @ roots.mT
    power = np.ascontiguousarray((power + power.mT).transpose(1, 2, 0) / 2)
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
        # The share by which the variance under the taper scatters about that of all the pixels.
        self.chance = math.sqrt(2 * max(1 / (share * good.size) - 1 / good.sum(), 0))

        # A cosine is two waves. On sheared pixels their multipoles differ: see `_unsheared`.
        per_radian = np.sqrt(np.diag(np.linalg.inv(steps.T @ steps)))
        spacings = zip(per_radian * math.pi / good.shape, good.shape, strict=True)
        self.shells = Shells(*(spacing * np.arange(length) for spacing, length in spacings))
        covered, fewest = float(good.mean()), _MODES_PER_BAND * (n_bands + 1) / share
        self.guesser = guesser = Guesser(self.shells, covered, fewest)
        self.rings = rings = self.shells.bins.joined(
            lambda inside: max(fewest, _GROWTH * inside)
        )
        # What white noise of unit power adds up to in each ring.
        self.unit_sums = rings.sums(self.shells.sums(_tapered_variances(squares)))
        self.unit_sums /= abs(np.linalg.det(steps))

        # The multipoles of the result.
        first, last = guesser.knots[0], max(guesser.knots[-1], rings.centres[-1])
        self.log_ell = np.linspace(
            first, last, int((last - first) / math.log(LARGEST_STEP)) + 2
        )
        self.variance_weights = variance_weights(np.exp(self.log_ell), steps)
        in_ring = share * np.interp(self.log_ell, rings.centres, rings.counts)
        narrow = guesser.rings
        in_guess = covered * np.interp(self.log_ell, narrow.centres, narrow.counts)
        # The CMB and dust are so steep that the guess's narrow rings pay for regressing them.
        self.inflation = np.maximum(
            _inflation(in_ring, n_bands), _inflation(in_guess, min(n_bands, 3))
        )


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


def _standardised(values: Array, depth: Array | None, good: Mask) -> tuple[Array, Array]:
    """Return maps of even depth, mean 0 and variance 1, and the size that each had.

    With a depth, each band's 1 / depth follows in the same stack. All are 0 in the holes.
    Without the mean, single precision holds a spectrum that falls by 1e12.
    """
    count, holes = len(values), np.flatnonzero(~good)
    stack: AnyArray = np.empty((count if depth is None else 2 * count, *good.shape), np.float32)
    sizes, plane, weight = np.empty(count), np.empty(good.shape), good.astype(float)
    for band, given in enumerate(values):
        plane[...] = given
        plane.ravel()[holes] = 0
        if depth is not None:
            with np.errstate(divide="ignore"):
                np.divide(1, depth[band], out=weight)
            weight.ravel()[holes] = 0
            stack[count + band] = weight
            plane *= weight
        # The zero level does not scale with the depth, so here it has the weights' shape.
        level = np.vdot(plane, weight) / np.vdot(weight, weight)
        for rows in row_blocks(good.shape):
            plane[rows] -= level * weight[rows]
        sizes[band] = math.sqrt(np.vdot(plane, plane) / (good.size - holes.size))
        if not sizes[band] > 1e-12 * abs(level):
            raise ValueError(f"Band {band} has no noise to measure: its pixels are all equal.")
        np.multiply(plane, 1 / sizes[band], out=stack[band])
    return stack, sizes


def _whitened(stack: Array, count: int, layout: _Layout) -> tuple[Array, Guess]:
    """Return the ``count`` bands of a `_standardised` stack made white, and the guess used."""
    shells, guesser = layout.shells, layout.guesser
    unfilled = (
        None if layout.filler is None else shells.products(_cosines(stack[:count].copy()))
    )
    stack = _cosines(stack if layout.filler is None else layout.filler.filled(stack))
    modes, products = stack[:count], shells.products(stack)
    own = products[:, :count, :count]
    guess = guesser.improved(guesser.of_bands(own), own)
    if len(stack) > count:
        # The mean of red noise is not its zero level. The difference would print the depth's
        # fine pattern on the map, so it is fitted where the noise is low, with a unit prior.
        inverse, of_patterns = guesser.inverse_in_bins(guess), products[:, count:]
        precision = np.sum(inverse * of_patterns[..., count:], axis=0) + np.eye(count)
        offsets = np.linalg.solve(precision, np.sum(inverse * of_patterns[..., :count], (0, 2)))
        stack[count:] *= offsets.astype(stack.dtype)[:, None, None]
        modes -= stack[count:]
        subtraction = np.hstack([np.eye(count), -np.diag(offsets)])
        own = subtraction @ products @ subtraction.T
    guess = guesser.improved(guess, own)
    if unfilled is not None:
        # Holes left at 0 add power to a steep spectrum. Filled, they add it to a flat one, as
        # they spread their rims' noise. So the lower of the two guesses is the better.
        lower = np.minimum(guess.levels, guesser.levels(unfilled, guess.mixing))
        guess = guess._replace(levels=lower)
    gains = np.exp(-guesser.levels_at(guess, shells.log_ell) / 2)
    modes = shells.mixed(modes, guesser.mixing_at(guess, shells.log_ell) * gains[:, None])
    return _cosines(modes, inverse=True), guess


def _tapered_variances(squares: Array) -> Array:
    """Return the variance of each cosine mode of unit white noise, given the taper's square."""
    from scipy.fft import fft

    # The square of a cosine is a constant plus a wave of twice its frequency.
    result = squares.copy()
    for lines in result, result.T:
        phases = np.exp(-1j * math.pi * np.arange(lines.shape[1]) / lines.shape[1])
        for rows in row_blocks(lines.shape):
            waves = (fft(lines[rows], norm="forward") * phases).real
            lines[rows] = waves + waves[:, :1]
        lines[:, 0] /= 2
    return result


def _cosines(maps: Array, *, inverse: bool = False) -> Array:
    """Transform each of a stack of maps, in place."""
    from scipy.fft import dctn

    transform = partial(
        dctn, type=3 if inverse else 2, axes=(-2, -1), norm="ortho", overwrite_x=True
    )
    height, width = maps.shape[1:]
    if width % 256:
        return transform(maps)
    # Such rows put a whole column in one slot of the cache, which halves the speed.
    spaced = np.empty((height, width + 16), maps.dtype)[:, :width]
    for plane in maps:
        spaced[...] = plane
        plane[...] = transform(spaced)
    return maps


def _unsheared(log_ell: Array, log_power: Array, steps: Array) -> Array:
    """Undo, to first order, the blur in ell that cosines have on sheared pixels."""
    down, across = (steps / np.linalg.norm(steps, axis=0)).T
    if abs(down @ across) < 0.01:
        return log_power
    shifts = np.log1p(down @ across * np.cos((np.arange(8) + 0.5) * math.pi / 8)) / 2
    waves = interpolated(log_ell, log_power, log_ell[:, None] + shifts)
    return log_power - np.log(np.mean(np.exp(waves - log_power[..., None]), axis=-1))


def _tilt_to_variance(roots: Array, flat: Array, levels: Array, layout: _Layout) -> Array:
    """Return the change below the first ring that gives each map a variance of 1.

    A steep spectrum has most of its variance there, in a handful of modes. A flat one has next
    to none, and so keeps its index. The power is ``roots @ flat @ roots.mT``, with ell first.
    """
    lever = np.maximum(layout.guesser.knots[1] - layout.log_ell, 0)
    count, flat = np.count_nonzero(lever), flat * layout.variance_weights[:, None, None]
    beyond = np.sum(roots[count:] @ flat[count:] * roots[count:], axis=(0, 2))
    rise = (levels[:, 0] - levels[:, count]) / lever[0]
    least, most = np.minimum(-rise, 0), -_STEEPEST - rise
    prior = _INDEX_ERROR**-2

    def misfit(tilt: Array) -> tuple[float, Array]:
        """Return the cost of a change in the indices, and the Gauss-Newton step from it."""
        tilted = roots[:count] * np.exp(lever[:count, None, None] * tilt / 2)
        shares = tilted @ flat[:count] * tilted
        variances = beyond + shares.sum(axis=(0, 2))
        errors = np.hypot(np.where(variances > 1, _SURPLUS, _DEFICIT), layout.chance)
        excess = np.log(variances) / errors
        slopes = shares.transpose(1, 2, 0) @ lever[:count] / (variances * errors)[:, None]
        curvature = slopes.T @ slopes + prior * np.eye(tilt.size)
        step = np.linalg.solve(curvature, excess @ slopes + prior * tilt)
        return excess @ excess + prior * tilt @ tilt, -step / max(1, abs(step).max() / 2)

    tilt = np.zeros(len(levels))
    cost, step = misfit(tilt)
    for _ in range(_MOST_STEPS):
        trial = np.clip(tilt + step, least, most)
        if abs(trial - tilt).max() < 0.02:
            break
        if (found := misfit(trial))[0] < cost:
            tilt, (cost, step) = trial, found
        else:
            step /= 3
    return lever[:, None] * tilt


def _inflation(modes: Array, n_bands: int) -> Array:
    """Return the true variance of an amplitude over that claimed with a measured covariance.

    From n modes of p bands, the inverse is too large by n / (n - p - 1) (Hartlap et al. 2007).
    Its noise also spoils the weights, which costs as much again (Dodelson & Schneider 2013).
    Interpolating between rings gives each scale about twice the modes of one, as the scatter
    of simulations confirms.
    """
    return (1 - (n_bands + 1) / (2 * modes)) ** -2.0
