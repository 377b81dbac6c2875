"""Measuring the power between all pairs of bands, on maps with holes and edges.

A mask moves power between scales, which ruins a steep spectrum and does nothing to a flat
one. So each band is first whitened by a smooth guess of its spectrum, with its holes filled
in and its edges mirrored. The result is masked and transformed, and the guess is put back.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support import Array, Mask
from ._model import interpolated

MAX_VALUES = 1 << 27
# A ring of the guess, and of the result for each band and one more, has so many modes.
_MODES_IN_GUESS, _MODES_PER_BAND = 12, 16
# Where modes abound, a ring holds this share of those inside it: 16% and 10% in ell.
_GUESS_GROWTH, _GROWTH = 0.35, 0.2
# The mask is tapered over about this many pixels.
_TAPER = 1.5
_RELAXATIONS = 4
_ENTRIES_PER_RING = 4

Rings = NDArray[np.intp]


class MeasuredPower(NamedTuple):
    """Multipoles, the power (band, band, ell), and the factor that its inverse needs."""

    ell: Array
    power: Array
    inflation: Array


def measured_power(values: Array, good: Mask, steps: Array) -> MeasuredPower:
    """Return the spectrum of stationary maps, from their good pixels.

    ``values`` has the bands first, and is overwritten. ``steps`` is the pixels' `sky_steps`.
    """
    from scipy import fft

    n_bands, needed = len(values), _MODES_PER_BAND * (len(values) + 1)
    _check_enough(int(good.sum()), needed, n_bands)
    rows, columns = (np.flatnonzero(good.any(axis=axis)) for axis in (1, 0))
    box = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    values, good = values[:, *box], good[box]
    taper = _taper(good)
    # The share of the modes that are independent.
    share = np.mean(taper**2) ** 2 / np.mean(taper**4) if taper.any() else 0.0
    _check_enough(int(share * good.size), needed, n_bands)

    cosines = lattice_multipoles(steps, *(np.arange(n) * math.pi / n for n in good.shape))
    guess = _Guess(cosines, good.mean())
    waves = lattice_multipoles(
        steps,
        2 * math.pi * fft.fftfreq(good.shape[0]),
        2 * math.pi * fft.rfftfreq(good.shape[1]),
    )
    # Half of the plane is kept, so each complex mode is two real ones.
    rings, centres, counts = _rings(waves, needed / share / 2, _GROWTH)
    order = np.argsort(rings.ravel().astype(np.int16), kind="stable")
    filler, levels = _Filler(good), []
    modes = np.empty((n_bands, waves.size), complex)
    for band, plane in enumerate(values):
        transform = fft.dctn(filler.filled(plane), norm="ortho", overwrite_x=True)
        levels.append(guess.whiten(transform))
        white = fft.idctn(transform, norm="ortho", overwrite_x=True)
        white *= taper
        modes[band] = fft.rfft2(white).ravel()[order]

    # Ring 0 holds only the mean, which the zero level hides.
    parts = np.split(modes.view(float), 2 * np.cumsum([1, *counts[:-1]]), axis=1)[1:]
    flat = np.stack([part @ part.T for part in parts], axis=-1) / counts
    flat *= abs(np.linalg.det(steps)) / np.sum(taper**2)

    knots = np.log(np.union1d(guess.ell, centres))
    places = np.arange(_ENTRIES_PER_RING * (knots.size - 1) + 1) / _ENTRIES_PER_RING
    log_ell = np.interp(places, np.arange(knots.size), knots)
    sigma = np.exp(interpolated(np.log(guess.ell), np.array(levels), log_ell) / 2)
    power = interpolated(np.log(centres), flat, log_ell) * sigma[:, None] * sigma
    inflation = _inflation(np.interp(log_ell, np.log(centres), 2 * share * counts), n_bands)
    in_guess = np.interp(log_ell, np.log(guess.ell), good.mean() * guess.counts)
    return MeasuredPower(np.exp(log_ell), power, np.maximum(inflation, _inflation(in_guess, 1)))


def _inflation(modes: Array, n_bands: int) -> Array:
    """Return the true variance of an amplitude over that claimed with a measured covariance.

    From n modes of p bands, the inverse is too large by n / (n - p - 1) (Hartlap et al. 2007).
    Its noise also spoils the weights, which costs as much again (Dodelson & Schneider 2013).
    Interpolating between rings gives each scale half as many modes again.
    """
    return (1 - (n_bands + 1) / (1.5 * modes)) ** -2.0


def _check_enough(count: int, needed: int, n_bands: int) -> None:
    if count < 4 * needed:
        raise ValueError(
            f"There are too few modes to measure a spectrum: the pixels that have every band "
            f"hold about {count}, and {n_bands} band{'s need' if n_bands > 1 else ' needs'} "
            f"{4 * needed}. Use a larger map or more of it in where=, or state the spectrum "
            "with NoiseSpectrum."
        )


def lattice_multipoles(steps: Array, rows: Array, columns: Array) -> Array:
    """Return the multipole of each mode, from its radians per row and per column."""
    metric = np.linalg.inv(steps.T @ steps)
    squares = metric[0, 0] * rows[:, None] ** 2 + metric[1, 1] * columns**2
    return np.sqrt(squares + 2 * metric[0, 1] * np.outer(rows, columns))


def _rings(ell: Array, least: float, growth: float) -> tuple[Rings, Array, Array]:
    """Return each mode's ring from 1, or 0 for the mean, and the rings' centres and sizes."""
    # Counting in fine steps of ell spares a sort.
    fine = np.ceil(ell * (8 * max(ell.shape) / ell.max())).astype(np.intp)
    inside = np.cumsum(np.bincount(fine.ravel())[1:])
    ends = [0]
    while True:
        # The first rings double, so that few modes are not cut finer still.
        size = max(
            least, growth * ends[-1], min(ends[-1], 25 * _MODES_IN_GUESS) * (growth > _GROWTH)
        )
        if ends[-1] + 2 * size > inside[-1]:
            break
        ends.append(inside[inside.searchsorted(ends[-1] + size)])
    if len(ends) < 2:
        ends.append(inside[inside.searchsorted(inside[-1] / 2)])
    ring_of_step = np.append(0, np.maximum(np.searchsorted(ends, inside), 1))
    rings = ring_of_step[fine]
    counts = np.bincount(rings.ravel())[1:]
    logs = np.bincount(rings.ravel()[1:], np.log(ell.ravel()[1:]))[1:]
    return rings, np.exp(logs / counts), counts


class _Guess:
    """A spectrum that is a power law between the centres of wide rings."""

    def __init__(self, ell: Array, covered: float) -> None:
        rings, centres, counts = _rings(ell, _MODES_IN_GUESS / covered, _GUESS_GROWTH)
        self._rings, self._covered = rings.ravel(), covered
        lowest = min(ell[0, 1:].min(initial=np.inf), ell[1:, 0].min(initial=np.inf))
        # The first slope goes on to the largest scale of the map.
        self.ell, self.counts = np.append(lowest, centres), np.append(counts[0], counts)
        self._log_ell = np.log(np.maximum(ell, lowest))
        self._first_rings = np.flatnonzero((self._rings > 0) & (self._rings < 12))

    def whiten(self, transform: Array) -> Array:
        """Divide a map's cosine modes by their guessed size. Return ln of that power."""
        transform[0, 0] = 0
        squares = transform.ravel() ** 2
        mean = np.bincount(self._rings, squares)[1:] / self.counts[1:] / self._covered
        if not mean.max() > 0:
            raise ValueError("A band has no noise to measure: its pixels are all the same.")
        mean = mean.clip(1e-20 * mean.max())
        levels, knots = self._extended(np.log(mean)), np.log(self.ell)
        # In a wide ring, a steep spectrum's mean is above its value at the centre.
        some = self._first_rings
        for _ in range(2):
            ratios = squares[some] * np.exp(-np.interp(self._log_ell.flat[some], knots, levels))
            excess = np.bincount(self._rings[some], ratios)[1:]
            excess /= self.counts[1 : excess.size + 1] * self._covered
            levels[1 : excess.size + 1] += np.log(excess.clip(1e-3))
            levels = self._extended(levels[1:])
        transform *= np.exp(np.interp(self._log_ell, knots, -levels / 2))
        return levels

    def _extended(self, levels: Array) -> Array:
        knots = np.log(self.ell)
        slope = np.clip((levels[1] - levels[0]) / (knots[2] - knots[1]), -5, 0)
        return np.append(levels[0] + slope * (knots[0] - knots[1]), levels)


def _taper(good: Mask) -> Array:
    """Return weights that fall to 0 beside edges and wide holes, and spare lone pixels."""
    from scipy.ndimage import gaussian_filter, gaussian_filter1d

    if good.all():
        down, across = (
            gaussian_filter1d(np.ones(n), _TAPER, mode="constant") for n in good.shape
        )
        near = np.outer(down, across)
    else:
        near = gaussian_filter(good.astype(np.float32), _TAPER, mode="constant", truncate=3)
    usual = np.percentile(near[::3, ::3][good[::3, ::3]], 75) if good[::3, ::3].any() else 1.0
    ramp = ((near / usual - 0.65) / 0.33).clip(0, 1)
    return ramp * ramp * (3 - 2 * ramp) * good


class _Filler:
    """Fills holes with a smooth surface that meets their rims, from coarse pixels to fine."""

    def __init__(self, good: Mask) -> None:
        self._good, self._coarser = good, None
        if good.all():
            return
        rows, columns = np.nonzero(~good)
        height, width = good.shape
        self._holes = rows * width + columns
        self._parents = rows // 2 * ((width + 1) // 2) + columns // 2
        self._neighbours = [
            (rows + down).clip(0, height - 1) * width + (columns + across).clip(0, width - 1)
            for down, across in ((1, 0), (-1, 0), (0, 1), (0, -1))
        ]
        self._counts = _binned(good.astype(float))
        self._coarser = _Filler(self._counts > 0)

    def filled(self, plane: Array) -> Array:
        """Return a copy of a map with its holes filled."""
        if self._coarser is None:
            return plane.copy()
        result = np.where(self._good, plane, 0.0)
        coarse = self._coarser.filled(_binned(result) / self._counts.clip(1))
        flat = result.ravel()
        flat[self._holes] = coarse.ravel()[self._parents]
        for _ in range(_RELAXATIONS):
            around = sum(flat[neighbours] for neighbours in self._neighbours)
            flat[self._holes] = (around + flat[self._holes]) / 5
        return result


def _binned(plane: Array) -> Array:
    """Return the sums of 2 x 2 pixels."""
    even = (
        np.pad(plane, [(0, n % 2) for n in plane.shape])
        if sum(n % 2 for n in plane.shape)
        else plane
    )
    pairs = even[::2] + even[1::2]
    return pairs[:, ::2] + pairs[:, 1::2]
