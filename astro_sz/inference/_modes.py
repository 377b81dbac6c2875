"""Gains and shifts of bands, as linear modes of the model with unit normal amplitudes.

A gain scales the model, not the data: scaling the data would pull a fit toward low
values. A shift adds its size times the reading's change as the band moves.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from .._support import Array, Mask, Values
from ..measurements import Rows


class Modes:
    """The modes of some rows. Readings hold the bands' values, then the slopes of `sliding`.

    A mode that reaches one uncorrelated row is that row's own, and only adds to its
    variance. The others are shared, and each is a vector over the rows.
    """

    def __init__(self, rows: Rows, is_correlated: Mask) -> None:
        self.n_rows = len(rows.bands)
        self.sliding = np.flatnonzero(rows.shift_error)
        owners = [name or row for row, name in enumerate(rows.instruments)]
        bands = [
            (owner, band.nominal, band.centroid, band.variance)
            for owner, band in zip(owners, rows.channels, strict=True)
        ]
        self._own_gains, shared_gains = _split(rows.calibration, owners, is_correlated)
        self._own_shifts, shared_shifts = _split(rows.shift_error, bands, is_correlated)
        self._gains = np.concatenate([shared_gains, 0 * shared_shifts])
        self._shifts = np.concatenate([0 * shared_gains, shared_shifts])
        self.n_shared = len(self._gains)
        self.has_own = bool(self._own_gains.any() or self._own_shifts.any())

    @property
    def reach(self) -> Mask:
        """Which rows each shared mode reaches."""
        return (self._gains != 0) | (self._shifts != 0)

    def shared(self, readings: Array) -> Array:
        """Return the shared modes, on a new axis before that of the rows."""
        modes = readings[..., None, : self.n_rows] * self._gains
        return (
            modes + self._slopes(readings)[..., None, :] * self._shifts
            if self.sliding.size
            else modes
        )

    def own(self, readings: Array) -> Array:
        """Return what each row's own gain and own shift add, along a new first axis."""
        return np.array(
            [
                readings[..., : self.n_rows] * self._own_gains,
                self._slopes(readings) * self._own_shifts,
            ]
        )

    def blur(self, readings: Array) -> Values:
        """Return the variance that each row's own modes add."""
        return (self.own(readings) ** 2).sum(axis=0) if self.has_own else 0.0

    def spread(self, readings: Array) -> Array:
        """Return the standard deviation that all modes together add to each row."""
        return np.sqrt(self.blur(readings) + (self.shared(readings) ** 2).sum(axis=-2))

    def moved(self, readings: Array, amplitudes: Array) -> Array:
        """Return the model with the shared modes at these amplitudes."""
        model = readings[..., : self.n_rows]
        if not self.n_shared:
            return model
        return model * (1 + amplitudes @ self._gains) + self._slopes(readings) * (
            amplitudes @ self._shifts
        )

    def sizes(self, amplitudes: Array, own: Array) -> tuple[Array, Array]:
        """Return each row's gain, and its band's shift in Hz, for shared and own amplitudes."""
        return (
            1 + amplitudes @ self._gains + own[0] * self._own_gains,
            amplitudes @ self._shifts + own[1] * self._own_shifts,
        )

    def _slopes(self, readings: Array) -> Array:
        slopes = np.zeros((*readings.shape[:-1], self.n_rows))
        slopes[..., self.sliding] = readings[..., self.n_rows :]
        return slopes


def _split(
    sizes: Array, owners: Sequence[Hashable], is_correlated: Mask
) -> tuple[Array, Array]:
    """Return the sizes of the rows' own modes, and a row of sizes for each shared one."""
    groups: dict[Hashable, list[int]] = {}
    for row in np.flatnonzero(sizes).tolist():
        groups.setdefault(owners[row], []).append(row)
    members = [rows for rows in groups.values() if len(rows) > 1 or is_correlated[rows[0]]]
    shared = np.zeros((len(members), sizes.size))
    for vector, rows in zip(shared, members, strict=True):
        vector[rows] = sizes[rows]
    return sizes - shared.sum(axis=0), shared
