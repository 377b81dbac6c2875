"""A smooth guess of the spectrum of maps, from their modes in rings of multipole.

Where the CMB and dust are far above the instrument's noise, a fit lives on the differences
between bands in which they cancel. Those have a spectrum of their own. So the guess is of
*residuals*: each band less its regression on the bands before it (Pourahmadi 1999).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support import Array
from ._model import interpolated

# Modes whose multipoles agree within this share are one shell, and are filtered alike.
_SHELL_WIDTH = 0.002
# A bin of shells holds this share of the modes inside it: 5% in ell. Rings are made of bins.
_BIN_GROWTH = 0.1
# A ring of the guess has at least the first number of modes. Its rings double until they
# hold the second, which gives a power to 8%, and then grow by 16% in ell.
_FEWEST_MODES, _AMPLE_MODES, _GUESS_GROWTH = 12, 300, 0.3
# The regressions change slowly: the modes between their knots grow by this factor.
_KNOT_GROWTH = 2.5
# Below the first ring a spectrum is a power law, whose index is between this and 0.
_STEEPEST = -6.0
# Maps in single precision hold no power below this share of their greatest.
_ROUNDING = 1e-15
_MODES_PER_BLOCK = 1 << 14


def row_blocks(shape: tuple[int, ...]) -> list[slice]:
    """Return runs of a map's rows that are small enough to work on in the cache."""
    size = max(1, _MODES_PER_BLOCK // shape[1])
    return [slice(first, first + size) for first in range(0, shape[0], size)]


class Rings(NamedTuple):
    """Runs of finer rings: the first of each, its number of modes, and their mean ln ell."""

    starts: NDArray[np.intp]
    counts: NDArray[np.intp]
    centres: Array

    def sums(self, of_parts: Array) -> Array:
        """Return the sum in each ring, along a last axis of the finer rings."""
        return np.add.reduceat(of_parts, self.starts, axis=-1)

    def joined(self, size_beyond: Callable[[float], float]) -> Rings:
        """Return two or more wider rings, given a ring's modes from those inside it."""
        inside = np.append(0, np.cumsum(self.counts))
        starts, done = [0], 0
        # The last ring takes what would not fill two.
        while done + 2 * (size := size_beyond(done)) <= inside[-1]:
            end = int(inside.searchsorted(done + size))
            if end == self.counts.size:
                break
            starts.append(end)
            done = int(inside[end])
        if len(starts) < 2:
            starts.append(int(inside.searchsorted(inside[-1] / 2)))
        counts = np.add.reduceat(self.counts, starts)
        centres = np.add.reduceat(self.counts * self.centres, starts) / counts
        return Rings(np.array(starts), counts, centres)


class Shells:
    """Modes grouped finely by multipole. The first, the mean, is in no shell.

    ``rows`` and ``columns`` are the multipoles along the two axes, from 0.
    """

    def __init__(self, rows: Array, columns: Array) -> None:
        lowest = min([*rows[1:2], *columns[1:2]])
        places = np.empty((rows.size, columns.size), np.int16)
        for part in row_blocks(places.shape):
            squares = np.maximum((rows[part, None] ** 2 + columns**2) / lowest**2, 1)
            places[part] = np.rint(np.log(squares) / (2 * _SHELL_WIDTH))
        places[0, 0] = places.max() + 1
        counts = np.bincount(places.ravel())
        occupied = np.flatnonzero(counts)[:-1]
        self.log_ell = math.log(lowest) + _SHELL_WIDTH * occupied
        shells = Rings(np.arange(occupied.size), counts[occupied], self.log_ell)
        self.bins = shells.joined(lambda inside: max(1, _BIN_GROWTH * inside))
        # Each mode's shell. The mean has the number after the last.
        self._of_mode = (np.cumsum(counts > 0) - 1).astype(np.int16)[places]

        # The modes by bin, without the mean. NumPy sorts 16-bit integers in linear time.
        edges = np.append(self.bins.starts, occupied.size)
        bin_of_shell = edges.searchsorted(np.arange(occupied.size + 1), "right")
        order = np.argsort(bin_of_shell.astype(np.int16)[self._of_mode.ravel()], kind="stable")
        firsts = np.cumsum(self.bins.counts) - self.bins.counts
        cuts = np.union1d(firsts, np.arange(0, order.size - 1, _MODES_PER_BLOCK))
        self._pieces = np.split(order[:-1], cuts[1:])
        self._first_pieces = cuts.searchsorted(firsts)

    def sums(self, of_modes: Array) -> Array:
        """Return the sum in each bin of one number for each mode."""
        sums = [of_modes.take(piece).sum(dtype=float) for piece in self._pieces]
        return np.add.reduceat(sums, self._first_pieces)

    def products(self, modes: Array) -> Array:
        """Return the summed products of each pair of maps' modes, as (bin, map, map)."""
        flat = modes.reshape(len(modes), -1)
        # No index wraps, but NumPy takes twice as fast in that mode. Bands that share the CMB
        # differ only in the last digits of these sums, so they need double precision.
        parts = (flat.take(piece, axis=1, mode="wrap").astype(float) for piece in self._pieces)
        return np.add.reduceat([part @ part.T for part in parts], self._first_pieces)

    def mixed(self, modes: Array, matrices: Array) -> Array:
        """Multiply modes in place by lower triangles (band, band, shell); the mean by 0."""
        factors = np.zeros((*matrices.shape[:2], self.log_ell.size + 1), modes.dtype)
        factors[..., :-1] = matrices
        for rows in row_blocks(self._of_mode.shape):
            shells, block = self._of_mode[rows].astype(np.intp), modes[:, rows]
            for band in reversed(range(len(modes))):
                own = factors[band, : band + 1].take(shells, axis=1, mode="wrap")
                block[band] = np.einsum("byx,byx->yx", own, block[: band + 1])
        return modes


class Guess(NamedTuple):
    """The regressions between bands, and the spectra of what they leave."""

    # What takes the bands to their residuals, a lower triangle: (band, band, knot).
    mixing: Array
    # The logarithm of the variance of a residual's mode: (band, knot).
    levels: Array


class Guesser:
    """Fits a `Guess` to the `Shells.products` of maps.

    Its spectra are power laws between the centres of wide rings. Its regressions are linear
    in ell^2 between a few knots, as the ratio of two beams is at first.

    Parameters
    ----------
    shells
        The maps' modes.
    covered
        The share of the map that is not in holes.
    fewest
        The modes that a covariance between the bands needs.
    """

    def __init__(self, shells: Shells, covered: float, fewest: float) -> None:
        bins, least = shells.bins, _FEWEST_MODES / covered
        self.rings = bins.joined(
            lambda inside: max(least, min(inside, _AMPLE_MODES), _GUESS_GROWTH * inside)
        )
        self.knots = np.append(shells.log_ell[0], self.rings.centres)
        self._levels_in_bins = interpolated(self.knots, np.eye(self.knots.size), bins.centres)
        # The first rings' levels times these give the index of the line through them.
        offsets = self.knots[1:4] - self.knots[1:4].mean()
        self._to_index = offsets / (offsets @ offsets)

        wide = bins.joined(lambda inside: max(2 * fewest, (_KNOT_GROWTH - 1) * inside))
        # A map with too few modes for a slope has one regression for all of them.
        ends = [*wide.starts[1:], -1] if wide.counts[0] >= 2 * fewest else []
        self._squares = np.append(0, np.exp(2 * bins.centres[ends]))
        self._mixing_in_bins = self._hats(bins.centres)

    def of_bands(self, products: Array) -> Guess:
        """Return a first guess, in which the bands are independent."""
        mixing = np.eye(products.shape[-1])[..., None].repeat(self._squares.size, axis=-1)
        return Guess(mixing, self.levels(products, mixing))

    def improved(self, guess: Guess, products: Array) -> Guess:
        """Fit the regressions, weighting each mode by its residual's guessed inverse power."""
        mixing = self._regressions(products, np.exp(-guess.levels @ self._levels_in_bins))
        return Guess(mixing, self.levels(products, mixing))

    def levels(self, products: Array, mixing: Array) -> Array:
        """Return the levels that make the mean square of each ring's whitened residuals 1."""
        matrices = self._in_bins(mixing)
        sums = np.einsum("nab,nab->an", matrices @ products, matrices)
        sums = np.maximum(
            sums, _ROUNDING * np.einsum("nbb->bn", products).max(1, keepdims=True)
        )
        levels = self._extended(np.log(self.rings.sums(sums) / self.rings.counts))
        # In a wide ring, a steep spectrum's mean is above its value at the centre.
        for _ in range(2):
            excess = self.rings.sums(sums * np.exp(-levels @ self._levels_in_bins))
            levels = self._extended(levels[:, 1:] + np.log(excess / self.rings.counts))
        return levels

    def mixing_at(self, guess: Guess, log_ell: Array) -> Array:
        """Return what takes the bands to their residuals, as (band, band, ell)."""
        return guess.mixing @ self._hats(log_ell)

    def levels_at(self, guess: Guess, log_ell: Array) -> Array:
        """Return the logarithm of the residuals' variance in a mode, as (band, ell)."""
        return interpolated(self.knots, guess.levels, log_ell)

    def inverse_in_bins(self, guess: Guess) -> Array:
        """Return the inverse of a mode's covariance, as (bin, band, band)."""
        matrices = self._in_bins(guess.mixing)
        return matrices.mT * np.exp(-guess.levels @ self._levels_in_bins).T[:, None] @ matrices

    def _in_bins(self, mixing: Array) -> Array:
        return (mixing @ self._mixing_in_bins).transpose(2, 0, 1)

    def _hats(self, log_ell: Array) -> Array:
        """Return the share of each knot of the regressions, as (knot, ell)."""
        if self._squares.size == 1:
            return np.ones((1, log_ell.size))
        return interpolated(self._squares, np.eye(self._squares.size), np.exp(2 * log_ell))

    def _regressions(self, products: Array, weights: Array) -> Array:
        """Fit each band by those before it, with its own weight (band, bin) on the modes."""
        hats, count = self._mixing_in_bins, len(weights)
        size, pairs = len(hats), (hats[:, None] * hats).reshape(-1, hats.shape[1])
        mixing = np.eye(count)[..., None].repeat(size, axis=-1)
        for band in range(1, count):
            weighted = products[:, :band, : band + 1] * weights[band, :, None, None]
            sums = pairs @ weighted.reshape(len(weighted), -1)
            sums = sums.reshape(size, size, band, band + 1).transpose(2, 0, 3, 1)
            normal = sums[:, :, :band].reshape(band * size, -1).copy()
            # Two bands may be copies of each other.
            normal.ravel()[:: len(normal) + 1] *= 1 + 1e-12
            slopes = np.linalg.solve(normal, sums[:, :, band].sum(axis=-1).ravel())
            mixing[band, :band] = -slopes.reshape(band, size)
        return mixing

    def _extended(self, levels: Array) -> Array:
        """Add the level at the map's largest scale, from the trend of the first rings."""
        index = np.minimum(np.maximum(levels[:, :3] @ self._to_index, _STEEPEST), 0)
        first = levels[:, 0] + index * (self.knots[0] - self.knots[1])
        return np.concatenate([first[:, None], levels], axis=1)
