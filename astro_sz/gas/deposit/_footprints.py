"""The shadows that SPH kernels and tilted cells cast on the sky, as tables."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._support import Array, choose
from ...engine import unit_gauss_rule
from ._view import View


def _spline(q: Array, degree: int) -> Array:
    """The B-spline of this degree, stretched to end at q = 1."""
    order = degree + 1
    return sum(
        (-1) ** k * math.comb(order, k) * np.maximum(1 - 2 * k / order - q, 0) ** degree
        for k in range(degree // 2 + 1)
    ) + np.zeros(q.shape)


# W(q) for q = r / (support radius) up to 1, with any normalisation, under yt's names.
KERNELS: dict[str, Callable[[Array], Array]] = {
    "cubic": lambda q: _spline(q, 3),
    "quartic": lambda q: _spline(q, 4),
    "quintic": lambda q: _spline(q, 5),
    "wendland2": lambda q: (1 - q) ** 4 * (1 + 4 * q),
    "wendland4": lambda q: (1 - q) ** 6 * (1 + 6 * q + 35 / 3 * q**2),
    "wendland6": lambda q: (1 - q) ** 8 * (1 + 8 * q + 25 * q**2 + 32 * q**3),
}
PROFILE_STEPS = 8192
# The share of a kernel that its stencil may leave out. The rest is scaled up to make up.
_FRINGE = 2e-3
# The sides of the tables. A cell has sharp edges, so it needs the finer one.
_KERNEL_STEPS = 512
_CELL_STEPS = 1024


@dataclass(frozen=True, eq=False)
class Footprint:
    """A body of unit size and mass. The tables span it, from -1 to 1 of its ``reach``."""

    # Its half extent along the rows, the columns and the line of sight.
    reach: Array
    # The share of it below each row and column, and behind each depth.
    cumulative: Array
    cumulative_depth: Array
    # A round body's column density in even steps of radius squared, the variance of one
    # coordinate, and the radius within which lies all but its faint fringe.
    profile: Array | None = None
    variance: float = 0.0
    core: float = 1.0

    def between(self, rows: Array, columns: Array) -> Array:
        """Return the share between consecutive edges, which are in units of the reach.

        The edges have a particle to each row, and the result is (particles, rows, columns).
        """
        steps = len(self.cumulative) - 1
        (i, down), (j, right) = (_locate(edges, steps) for edges in (rows, columns))
        corner = (i * (steps + 1))[:, :, None] + j[:, None, :]
        # Bilinear interpolation at every corner; two differences then give each pixel.
        table = self.cumulative.ravel()
        near, far = table.take(corner), table[steps + 1 :].take(corner)
        near += right[:, None, :] * (table[1:].take(corner) - near)
        far += right[:, None, :] * (table[steps + 2 :].take(corner) - far)
        near += down[:, :, None] * (far - near)
        shares = np.diff(np.diff(near, axis=1), axis=2)
        shares[shares < 1e-15] = 0  # the rounding of the table
        return shares

    def behind(self, depth: Array) -> Array:
        """Return the share behind each depth, which is in units of the reach."""
        table = self.cumulative_depth
        return np.interp(depth, np.linspace(-1, 1, table.size), table)


def kernel_named(name: str) -> str:
    """Return a key of `KERNELS`. "Wendland C2" is "wendland2"."""
    key = re.sub(r"^wendland[ _-]?c", "wendland", str(name).lower())
    choose("kernel", key if key in KERNELS else name, KERNELS)
    return key


@cache
def kernel_footprint(name: str) -> Footprint:
    """Return the footprint of a kernel whose support radius is 1."""
    squares = np.linspace(0, 1, PROFILE_STEPS + 1)
    nodes, weights = unit_gauss_rule(48)

    def column(square: Array) -> Array:
        chord = np.sqrt(1 - square)
        q = np.sqrt(square[:, None] + np.outer(chord, nodes) ** 2)
        return chord * (KERNELS[name](np.minimum(q, 1)) @ weights)

    # Each step has the value at its middle, and the last entry is all that lies beyond.
    profile = np.append(column((squares[1:] + squares[:-1]) / 2), 0)
    x = _middles(_KERNEL_STEPS)
    density = np.interp(np.add.outer(x * x, x * x), squares, column(squares))
    cumulative = _accumulated(density)
    variance = float(np.diff(cumulative[-1]) @ x**2)
    core = math.sqrt(np.mean(profile.cumsum() < (1 - _FRINGE) * profile.sum()))
    return Footprint(np.ones(3), cumulative, cumulative[-1], profile, variance, core)


@lru_cache(maxsize=2)
def cell_footprint(view: View, sides: tuple[float, ...]) -> Footprint:
    """Return the footprint of a box with these sides along the coordinates."""
    half = np.array(sides) / 2
    reach = view.extent(half)
    if view.is_aligned:
        return Footprint(reach, _accumulated(np.ones((1, 1))), np.array([0.0, 1.0]))
    up, right, toward = np.array(view.axes)
    sky = _chords(half, up * reach[0], right * reach[1], toward)
    side = _chords(half, up * reach[0], toward * reach[2], right)
    return Footprint(reach, _accumulated(sky), _accumulated(side)[-1])


def _chords(half: Array, up: Array, right: Array, along: Array) -> Array:
    """Return the path through a box of the rays that start on a grid of +-up and +-right."""
    x = _middles(_CELL_STEPS)
    enter, leave = np.full((2, x.size, x.size), [[[-np.inf]], [[np.inf]]])
    for axis in range(3):
        start = np.add.outer(x * up[axis], x * right[axis])
        slope = along[axis] or 1e-30  # a ray beside a face meets it very far away
        enter = np.maximum(enter, -start / slope - half[axis] / abs(slope))
        leave = np.minimum(leave, -start / slope + half[axis] / abs(slope))
    return np.maximum(leave - enter, 0)


def _middles(steps: int) -> Array:
    return (2 * np.arange(steps) + 1) / steps - 1


def _accumulated(density: Array) -> Array:
    table = np.pad(density.cumsum(axis=0).cumsum(axis=1), (1, 0))
    return table / table[-1, -1]


def _locate(edges: Array, steps: int) -> tuple[NDArray[np.intp], Array]:
    position = np.clip(edges + 1, 0, 2) * (steps / 2)
    index = np.minimum(position.astype(np.intp), steps - 1)
    return index, position - index
