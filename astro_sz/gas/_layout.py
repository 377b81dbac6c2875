"""What each pixel of a map holds, and what gas adds to it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._support import Array, blocks
from ..engine import CELLS_PER_BLOCK, Basis, parts_of, velocity_factors
from ._statistics import N_SUMS, Cells, terms

MAX_PIXELS = 4096 * 4096


@dataclass(frozen=True, eq=False)
class Layout:
    """The planes of a map: some of the sums, and then the signals.

    The signals are the basis's moments, or ``matrix`` times them.
    """

    basis: Basis
    sums: tuple[int, ...] = tuple(range(N_SUMS))
    matrix: Array | None = None
    # The signals in terms of those of the layout that this one was chosen from.
    weights: Array | None = None

    @property
    def n_signals(self) -> int:
        """The number of planes that follow the sums."""
        return self.basis.n_moments if self.matrix is None else len(self.matrix)

    @property
    def n_planes(self) -> int:
        """The number of values that each pixel holds."""
        return len(self.sums) + self.n_signals

    def only_sums(self, sums: Sequence[int]) -> Layout:
        """Return the layout of these sums, without signals."""
        return replace(self.only_signals(np.empty((0, self.n_signals))), sums=tuple(sums))

    def only_signals(self, weights: Array) -> Layout:
        """Return the layout of ``weights`` times the signals, without sums."""
        matrix = weights if self.matrix is None else weights @ self.matrix
        return Layout(self.basis, (), matrix, weights)

    def pick(self, planes: Array) -> Array:
        """Return these planes from those of the layout that this one was chosen from."""
        if self.weights is None:
            return planes
        signals = np.tensordot(self.weights, planes[N_SUMS:], axes=1)
        return np.concatenate([planes[list(self.sums)], signals]) if self.sums else signals

    def split(self, most: int) -> list[Layout]:
        """Return the planes in order, in the fewest even groups of at ``most`` so many."""
        if self.n_planes <= most:
            return [self]
        matrix = np.eye(self.n_signals) if self.matrix is None else self.matrix
        groups = np.array_split(np.arange(self.n_planes), math.ceil(self.n_planes / most))
        count = len(self.sums)
        return [
            Layout(self.basis, self.sums[g[0] : g[-1] + 1], matrix[g[g >= count] - count])
            for g in groups
        ]

    def check_size(self, shape: tuple[int, ...]) -> None:
        """Refuse a map that is too large to hold."""
        if math.prod(shape) > MAX_PIXELS:
            raise ValueError(
                f"A map of shape {shape} needs {8e-9 * self.n_planes * math.prod(shape):.3g} "
                "GB, and the limit is 4096 x 4096 pixels. Use larger pixels, or work in tiles."
            )

    def empty_map(self, shape: tuple[int, ...]) -> Array:
        """Return planes of zeros."""
        self.check_size(shape)
        return np.zeros((self.n_planes, *shape))

    def add_lines(self, cells: Cells, planes: Array) -> None:
        """Add cells to the planes, summed over their last axis."""
        ones = np.ones(cells.dtau.shape[-1])
        for index, term in enumerate(terms(cells, self.sums)):
            if term is not None:
                planes[index] += term @ ones
        sum_moments, signals = parts_of(self.basis).sum_cells, planes[len(self.sums) :]
        for block in blocks(cells.dtau.shape, CELLS_PER_BLOCK) if self.n_signals else ():
            found = sum_moments(*cells.part(block)[:4])
            if self.matrix is not None:
                found = np.tensordot(self.matrix, found, axes=1)
            signals[:, *block[:-1]] += found

    def planes_reached(self, cells: Cells) -> NDArray[np.intp]:
        """Return the planes that these cells can add to. Gas at rest leaves most empty."""
        signs = Cells._make(None if a is None else np.array([float(a.any())]) for a in cells)
        sums = [term is not None and term[0] > 0 for term in terms(signs, self.sums)]
        signals = np.ones(self.n_signals, bool)
        if self.matrix is None and not (signs.beta_par or signs.beta_perp2):
            signals[-3 * len(parts_of(self.basis).weights(signs.kT)) :] = False
        return np.flatnonzero([*sums, *signals])

    def of_each(self, cells: Cells) -> Array:
        """Return what each of a list of cells adds, with shape (planes, cells)."""
        values = np.empty((self.n_planes, cells.dtau.size))
        for row, term in zip(values, terms(cells, self.sums), strict=False):
            row[:] = 0 if term is None else term
        if self.n_signals:
            values[len(self.sums) :] = self._signals_of_each(cells)
        return values

    def _signals_of_each(self, cells: Cells) -> Array:
        parts = parts_of(self.basis)
        weights = parts.weights(cells.kT)
        kinetic = velocity_factors(cells.beta_par, cells.beta_perp2)
        factors = np.array([cells.dtau * f for f in (parts.thermal_factor(cells.kT), *kinetic)])
        # A basis may leave out the first moments of Y.
        left_out = 4 * len(weights) - self.basis.n_moments
        if self.matrix is None:
            return (factors[:, None] * weights).reshape(-1, cells.dtau.size)[left_out:]
        # Each signal's Y, D, M and Q are fewer numbers than the moments.
        series = np.hstack([np.zeros((self.n_signals, left_out)), self.matrix])
        spectra = series.reshape(-1, len(weights)) @ weights
        return np.einsum("bsn,sn->bn", spectra.reshape(self.n_signals, 4, -1), factors)
