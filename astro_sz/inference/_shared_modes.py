"""Integrating limits and asymmetric errors over gains and shifts that several rows share.

Given the normal rows, the modes are normal too. What is left is an integral over those
few that reach the other rows. Its integrand is log-concave and no wider than a known
normal, so an even grid about its peak holds all of it.
"""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np

from .._support import Array
from ._noise import Noise

# For each number of dimensions: the grid's reach in standard deviations, and its points.
_GRIDS = {1: (7.0, 201), 2: (6.0, 49), 3: (5.4, 19), 4: (4.5, 11)}
MAX_DIMENSIONS = max(_GRIDS)


def grid_size(n_modes: int, n_rows: int) -> int:
    """Return the number of points at which each row is evaluated."""
    n_dimensions = min(n_modes, n_rows)
    return _GRIDS[n_dimensions][1] ** n_dimensions


def log_integral(noise: Noise, excess: Array, blur: Array, modes: Array) -> Array:
    """Return ln of the mean, over a unit normal z, of the rows' densities at excess + z modes.

    ``excess`` and ``blur`` have axes (vector, row), and ``modes`` (vector, mode, row).
    """
    from scipy.special import logsumexp

    if excess.shape[-1] == 1:
        return noise.log_density(excess, blur + (modes**2).sum(axis=1))[:, 0]
    if modes.shape[1] > modes.shape[2]:  # the rows feel only so many combinations
        modes = np.asarray(np.linalg.qr(modes, mode="r"))
    identity, across = np.eye(modes.shape[1]), modes.swapaxes(1, 2)

    peak = np.zeros((len(modes), 1, modes.shape[1]))
    for _ in range(8):  # Newton's method
        moved = excess + (peak @ modes)[:, 0]
        scale = noise.scale(moved, blur)
        _, slope, curvature = noise.cost(moved / scale)
        matrix = identity + (modes * (curvature / scale**2)[:, None]) @ across
        gradient = peak.swapaxes(1, 2) + modes @ (slope / scale)[..., None]
        peak -= np.linalg.solve(matrix, gradient).swapaxes(1, 2)

    least = ~noise.is_limit / (np.maximum(noise.below, noise.above) ** 2 + blur)
    factor = np.linalg.cholesky(identity + (modes * least[:, None]) @ across)
    points, log_cell = _grid(modes.shape[1])
    z = peak + points @ np.linalg.inv(factor)
    densities = noise.log_density(excess[:, None] + z @ modes, blur[:, None])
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
