"""Depositing particles on a map."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import Array, blocks, with_progress
from ..units import unmasked
from ._audit import Audit
from ._reducer import Reducer

_PARTICLES_PER_BLOCK = 1 << 14


@dataclass(frozen=True)
class Deposit:
    """Cloud-in-cell: a particle is a square of one pixel, shared among up to four.

    What overhangs the map's edge goes to the edge pixels, so no optical depth is lost.
    """

    reducer: Reducer
    shape: tuple[int, ...]
    centre: tuple[float, ...]  # in pixels, as the positions times ``scale`` are
    scale: float

    def __call__(
        self, rows: Any, columns: Any, *fields: Any, progress: bool = False
    ) -> tuple[Array, Audit]:
        from scipy.sparse import csr_array

        planes, audit = self.reducer.empty_map(self.shape), Audit()
        flat = planes.reshape(len(planes), -1)
        total = math.ceil(len(rows) / _PARTICLES_PER_BLOCK)
        for block in with_progress(blocks(rows.shape, _PARTICLES_PER_BLOCK), total, progress):
            each, found = self.reducer.lines(*(field[block][:, None] for field in fields))
            audit.merge(found)
            position = (
                np.array(unmasked([rows[block], columns[block]]), dtype=float).T * self.scale
            )
            position += np.divide(self.shape, 2) - self.centre
            known = np.isfinite(position).all(axis=1)
            inside = ((position >= 0) & (position <= self.shape)).all(axis=1)
            audit.flag("nan", ~known, each[0])
            audit.flag("outside", known & ~inside, each[0])

            pixels, weights = self._corners(position[inside])
            touched, index = np.unique(pixels, return_inverse=True)
            particle = np.tile(np.flatnonzero(inside), 4)
            share = csr_array((weights, (index, particle)), shape=(touched.size, inside.size))
            flat[:, touched] += (share @ each.T).T
        return planes, audit

    def _corners(self, position: Array) -> tuple[Any, Array]:
        """Return the flat index and the weight of each particle's four pixels."""
        below = np.floor(position - 0.5)
        fraction = position - 0.5 - below
        pixels, weights = [], []
        for corner in np.ndindex(2, 2):
            index = (below + corner).astype(np.intp).T
            pixels.append(np.ravel_multi_index(tuple(index), self.shape, mode="clip"))
            weights.append(np.where(corner, fraction, 1 - fraction).prod(axis=1))
        return np.concatenate(pixels), np.concatenate(weights)
