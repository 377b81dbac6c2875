"""A map's modes in rings of multipole, and a smooth guess of its spectrum from them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support import Array
from ._model import interpolated

# Modes whose multipoles agree within this share are treated as one shell.
_SHELL_WIDTH = 0.002
# A ring of the guess has at least the first number of modes. Its rings double until they
# hold the second, which gives a power to 8%, and then grow by 16% in ell.
_FEWEST_MODES, _AMPLE_MODES, _GUESS_GROWTH = 12, 300, 0.35
# Below the first ring a spectrum is a power law, whose index is between this and 0.
STEEPEST = -6.0


class Rings(NamedTuple):
    """Runs of shells: the first shell of each, its number of modes, and their mean ln ell."""

    starts: NDArray[np.intp]
    counts: Array
    centres: Array

    def sums(self, of_shells: Array) -> Array:
        """Return the sum in each ring, along a last axis of shells."""
        return np.add.reduceat(of_shells, self.starts, axis=-1)


class Shells:
    """Modes grouped finely by their multipoles ``ell``. The first, the mean, is in no shell."""

    def __init__(self, ell: Array) -> None:
        lowest = ell.ravel()[1:].min()
        places = np.rint(np.log(np.maximum(ell, lowest) / lowest) / _SHELL_WIDTH).astype(
            np.intp
        )
        places[0, 0] = places.max() + 1
        counts = np.bincount(places.ravel())
        occupied = np.flatnonzero(counts)[:-1]
        self.counts = counts[occupied]
        self.log_ell = math.log(lowest) + _SHELL_WIDTH * occupied
        # Each mode's shell. The mean has the number after the last.
        self.of_mode = (np.cumsum(counts > 0) - 1)[places]
        # NumPy sorts 16-bit integers in linear time.
        self._order = np.argsort(self.of_mode.ravel().astype(np.int16), kind="stable")

    def rings(self, size_beyond: Callable[[float], float]) -> Rings:
        """Return at least two rings, given a ring's modes as a function of those inside it."""
        inside = np.append(0, np.cumsum(self.counts))
        starts = [0]
        # The last ring takes what would not fill two.
        while (done := inside[starts[-1]]) + 2 * (size := size_beyond(done)) <= inside[-1]:
            starts.append(int(inside.searchsorted(done + size)))
        if len(starts) < 2:
            starts.append(int(inside.searchsorted(inside[-1] / 2)))
        counts = np.add.reduceat(self.counts, starts)
        centres = np.add.reduceat(self.counts * self.log_ell, starts) / counts
        return Rings(np.array(starts), counts, centres)

    def sums(self, of_modes: Array) -> Array:
        """Return the sum in each shell of one number for each mode."""
        return np.bincount(self.of_mode.ravel(), of_modes.ravel())[:-1]

    def products(self, modes: Array, rings: Rings) -> Array:
        """Return the summed products of each pair of bands' modes, as (band, band, ring)."""
        flat = modes.reshape(len(modes), -1)
        result, end = np.empty((len(modes), len(modes), len(rings.counts))), 0
        for ring, count in enumerate(rings.counts.tolist()):
            # Bands that share the CMB differ only in the last digits of these sums.
            part = flat.take(self._order[end : end + count], axis=1).astype(float)
            result[..., ring], end = part @ part.T, end + count
        return result


class Guess:
    """Spectra that are power laws between the centres of wide rings.

    A band's levels are the logarithms of a mode's variance at the ``knots``, in ln ell.
    ``covered`` is the share of the map that is not in holes.
    """

    def __init__(self, shells: Shells, covered: float) -> None:
        fewest = _FEWEST_MODES / covered
        self._shells = shells
        self.rings = shells.rings(
            lambda inside: max(fewest, min(inside, _AMPLE_MODES), _GUESS_GROWTH * inside)
        )
        self.knots = np.append(shells.log_ell[0], self.rings.centres)
        self._to_shells = interpolated(self.knots, np.eye(self.knots.size), shells.log_ell)
        # The first rings' levels times these give the index of the line through them.
        offsets = self.knots[1:4] - self.knots[1:4].mean()
        self._to_index = offsets / (offsets @ offsets)

    def levels(self, modes: Array) -> Array:
        """Return the levels that make the mean square of each ring's whitened modes 1."""
        sums = np.array([self._shells.sums(np.square(own, dtype=float)) for own in modes])
        means = self.rings.sums(sums) / self.rings.counts
        levels = self._extended(np.log(np.maximum(means, 1e-16 * means.max(1, keepdims=True))))
        # In a wide ring, a steep spectrum's mean is above its value at the centre.
        for _ in range(2):
            excess = (
                self.rings.sums(sums * np.exp(-levels @ self._to_shells)) / self.rings.counts
            )
            levels = self._extended(levels[:, 1:] + np.log(np.maximum(excess, 1e-3)))
        return levels

    def divide(self, modes: Array, levels: Array) -> Array:
        """Divide each band's modes in place by exp(levels), and set their mean to 0."""
        factors = np.zeros((len(levels), self._shells.counts.size + 1), modes.dtype)
        factors[:, :-1] = np.exp(-levels @ self._to_shells)
        for own, factor in zip(modes, factors, strict=True):
            own *= factor.take(self._shells.of_mode)
        return modes

    def _extended(self, levels: Array) -> Array:
        """Add the level at the map's largest scale, from the trend of the first rings."""
        index = np.minimum(np.maximum(levels[:, :3] @ self._to_index, STEEPEST), 0)
        first = levels[:, 0] + index * (self.knots[0] - self.knots[1])
        return np.concatenate([first[:, None], levels], axis=1)
