"""The errors of photometry that are not normal noise: gains, shifts, limits and asymmetry.

Gains and shifts of bands are linear modes of the model, with unit normal amplitudes. A gain
scales the model, not the data: scaling the data would pull a fit toward low values. A shift
adds its size times the reading's change as the band moves.

``excess`` is the model less the measured value, and ``own_variance`` is what the modes
that reach only one row add to its variance.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._support import Array, Mask, Values
from ...measurements import Rows

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# For each number of dimensions: the grid's reach in standard deviations, and its points.
_GRIDS = {1: (7.0, 201), 2: (6.0, 49), 3: (5.4, 19), 4: (4.5, 11)}
MAX_DIMENSIONS = max(_GRIDS)


class GainsAndShifts:
    """The modes of some rows.

    Readings hold the bands' values, and then the slope by frequency of each shifted row.
    A mode that reaches one uncorrelated row is that row's own, and only adds to its
    variance. The others are shared, and each is a vector over the rows.
    """

    def __init__(self, rows: Rows, is_correlated: Mask) -> None:
        self.n_rows = len(rows.bands)
        self.shifted_rows = np.flatnonzero(rows.shift_error)
        owners = {row: name or row for row, name in enumerate(rows.instruments)}
        # A shift belongs to one band of one instrument.
        bands = {
            row: (owners[row], band.nominal, band.centroid, band.variance)
            for row, band in enumerate(rows.channels if self.shifted_rows.size else ())
        }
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
            if self.shifted_rows.size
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

    def own_variance(self, readings: Array) -> Values:
        """Return the variance that each row's own modes add."""
        return (self.own(readings) ** 2).sum(axis=0) if self.has_own else 0.0

    def spread(self, readings: Array) -> Array:
        """Return the standard deviation that all modes together add to each row."""
        return np.sqrt(self.own_variance(readings) + (self.shared(readings) ** 2).sum(axis=-2))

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
        slopes[..., self.shifted_rows] = readings[..., self.n_rows :]
        return slopes


def _split(
    sizes: Array, owners: Mapping[int, Hashable], is_correlated: Mask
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


class RowNoise(NamedTuple):
    """The errors of some rows toward lower and higher true values, and which are limits."""

    below: Array
    above: Array
    is_limit: Mask

    def take(self, rows: Values) -> RowNoise:
        """Return some of the rows."""
        return RowNoise(self.below[rows], self.above[rows], self.is_limit[rows])

    def scale(self, excess: Array, own_variance: Values) -> Array:
        """Return the standard deviation on the model's side of each value."""
        return np.sqrt(np.where(excess > 0, self.above, self.below) ** 2 + own_variance)

    def log_density(self, excess: Array, own_variance: Values) -> Array:
        """Return ln Phi((limit - model) / error) for a limit, else ln of a split normal."""
        from scipy.special import log_ndtr

        limit = (
            log_ndtr(-excess / np.sqrt(self.below**2 + own_variance))
            if self.is_limit.any()
            else 0.0
        )
        if self.is_limit.all():
            return np.asarray(limit)
        norm = np.log(2 / (self.below + self.above)) - _LOG_ROOT_2PI
        if not np.any(own_variance):
            return np.where(
                self.is_limit, limit, norm - 0.5 * (excess / self.scale(excess, 0)) ** 2
            )
        # Each half of the split normal, convolved with the row's own modes.
        halves = []
        for sign, error in ((-1, self.below), (1, self.above)):
            total = np.sqrt(error**2 + own_variance)
            share = log_ndtr(sign * excess * error / (total * np.sqrt(own_variance) + 1e-300))
            halves.append(np.log(error / total) - 0.5 * (excess / total) ** 2 + share)
        return np.where(self.is_limit, limit, norm + np.logaddexp(*halves))

    def cost(self, pull: Array) -> tuple[Array, Array, Array]:
        """Return -ln L but for a constant, its slope and its curvature, by excess / scale."""
        from scipy.special import erfcx, log_ndtr

        # phi / Phi through erfcx, which neither overflows nor cancels far from the limit.
        slope = math.sqrt(2 / math.pi) / erfcx(pull / math.sqrt(2))
        curvature = np.clip(slope * (slope - pull), 1e-300, 1)
        return (
            np.where(self.is_limit, -log_ndtr(-pull), 0.5 * pull * pull),
            np.where(self.is_limit, slope, pull),
            np.where(self.is_limit, np.where(pull > 1e3, 1, curvature), 1),
        )


def grid_size(n_modes: int, n_rows: int) -> int:
    """Return the number of points at which each row is evaluated."""
    n_dimensions = min(n_modes, n_rows)
    return _GRIDS[n_dimensions][1] ** n_dimensions


def log_integral(noise: RowNoise, excess: Array, own_variance: Array, modes: Array) -> Array:
    """Return ln of the mean, over a unit normal z, of the rows' densities at excess + z modes.

    The integrand is log-concave and no wider than a known normal, so an even grid about its
    peak holds all of it. ``excess`` and ``own_variance`` have axes (vector, row), and
    ``modes`` (vector, mode, row).
    """
    from scipy.special import logsumexp

    if excess.shape[-1] == 1:
        return noise.log_density(excess, own_variance + (modes**2).sum(axis=1))[:, 0]
    if modes.shape[1] > modes.shape[2]:  # the rows feel only so many combinations
        modes = np.asarray(np.linalg.qr(modes, mode="r"))
    identity, across = np.eye(modes.shape[1]), modes.swapaxes(1, 2)

    peak = np.zeros((len(modes), 1, modes.shape[1]))
    for _ in range(8):  # Newton's method
        moved = excess + (peak @ modes)[:, 0]
        scale = noise.scale(moved, own_variance)
        _, slope, curvature = noise.cost(moved / scale)
        matrix = identity + (modes * (curvature / scale**2)[:, None]) @ across
        gradient = peak.swapaxes(1, 2) + modes @ (slope / scale)[..., None]
        peak -= np.linalg.solve(matrix, gradient).swapaxes(1, 2)

    least = ~noise.is_limit / (np.maximum(noise.below, noise.above) ** 2 + own_variance)
    factor = np.linalg.cholesky(identity + (modes * least[:, None]) @ across)
    points, log_cell = _grid(modes.shape[1])
    z = peak + points @ np.linalg.inv(factor)
    densities = noise.log_density(excess[:, None] + z @ modes, own_variance[:, None])
    log_volume = log_cell - np.log(np.einsum("nii->ni", factor)).sum(axis=1)
    return logsumexp(densities.sum(axis=2) - 0.5 * (z * z).sum(axis=2), axis=1) + log_volume


@cache
def _grid(n_dimensions: int) -> tuple[Array, float]:
    """Return the points, and ln of each one's volume times a unit normal's normalisation."""
    reach, count = _GRIDS[n_dimensions]
    axis, step = np.linspace(-reach, reach, count, retstep=True)
    points = np.array(list(product(axis, repeat=n_dimensions)))
    inside = np.linalg.norm(points, axis=1) <= reach + step
    return points[inside], n_dimensions * float(np.log(step / np.sqrt(2 * np.pi)))
