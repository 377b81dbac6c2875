"""A spherical cluster as a sum of shells, whose Fourier transforms are found once.

The emission is a cubic spline in ln r. The 3-D transform of a node's share of it is also the
2-D transform of that share's projection, so no line of sight is ever integrated. Lengths
here are angles on the sky, in radians.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._geometry import Level, Modes, ellipse_axes
from .._support import AnyArray, Array, Values
from ._cluster_gas import within_first

# Nodes are so far apart in ln r, and further where the beam sees only their sum.
_SPACING, _UNRESOLVED_SPACING = 0.22, 0.4
# The spline is of the emission times this power of r, which evens out its slopes.
_POWER = 1.5
_KNOTS_PER_NODE = 6
# The transforms are tabulated at so many points in a period of the outermost shell's.
_POINTS_PER_PERIOD = 20
# An edge that moves with the fit has room to grow by this factor.
EDGE_ROOM = 4


class ShellOutline:
    """The nodes for a cluster, seen with a beam whose sigma is ``resolution``.

    Its columns are the nodes, and then all the gas inside the first.
    """

    is_round = True

    def __init__(
        self, edge: float, resolution: float, kinks: Sequence[float], *, edge_moves: bool
    ) -> None:
        first, last = min(resolution / 30, edge / 300), edge * (EDGE_ROOM if edge_moves else 1)
        breaks = {first, last, *(r for r in kinks if 1.01 * first < r < last / 1.01)}
        # However small the cluster, most of its flux is in the outer shells.
        fine = min(resolution / 3, edge / 30)
        if first < fine < last and min(abs(math.log(fine / r)) for r in breaks) > 0.5:
            breaks.add(fine)
        # Each piece has its own spline, so that a kink stays one.
        self._pieces = []
        for low, high in pairwise(np.log(sorted(breaks))):
            spacing = _UNRESOLVED_SPACING if high < math.log(fine) + 0.5 else _SPACING
            count = max(math.ceil((high - low) / spacing), 3)
            self._pieces.append(np.linspace(low, high, count + 1))
        self._logs = np.unique(np.concatenate(self._pieces))
        self.radii = np.exp(self._logs)
        self.radii[-1] = last
        self.extent, self.n_columns = last, self.radii.size + 1

    def columns(self, emission: Array, edge: Values = None) -> Array:
        """Return the columns' amplitudes from the emission at the nodes, on the last axis.

        The emission is per radian of path. A moving ``edge`` takes away the share of each
        node that lies beyond it, so that the result changes smoothly.
        """
        step = self._logs[1] - self._logs[0]
        # The brightest band's slope is not upset by a null.
        total = np.abs(emission[..., :2]).sum(axis=-2, keepdims=True) * self.radii[:2] ** 3
        core = emission[..., 0] * within_first(total, step)
        if edge is not None:
            inside = (np.log(edge)[..., None, None] - self._logs) / np.gradient(self._logs)
            inside = inside.clip(-1, 1)
            share = 0.5 + inside - inside * np.abs(inside) / 2
            emission = np.where(share > 0, emission * share, 0.0)
        return np.concatenate([emission, core[..., None]], axis=-1)

    def on_modes(self, modes: Modes, steps: Array, stretch: float) -> ShellTransforms:
        """Return the columns' transforms, for an ellipse that stretches modes by so much."""
        return ShellTransforms(self, modes, steps, stretch)

    def table(self, ell: Array, clear: float, last: float) -> Array:
        """Return each column's transform, with the gas faded out between two radii."""
        from scipy.interpolate import CubicSpline

        pieces = [
            np.linspace(piece[0], piece[-1], _KNOTS_PER_NODE * (piece.size - 1) + 1)
            for piece in self._pieces
        ]
        logs = np.unique(np.concatenate(pieces))
        shares = np.zeros((self.radii.size, logs.size))
        for piece, knots in zip(self._pieces, pieces, strict=True):
            places = np.ix_(self._logs.searchsorted(piece), logs.searchsorted(knots))
            shares[places] = CubicSpline(piece, np.eye(piece.size))(knots).T
        r = np.exp(logs)
        shares *= r * (self.radii[:, None] / r) ** _POWER
        if last < r[-1]:
            fade = ((last - r) / (last - clear)).clip(0, 1)
            kept = min(r.searchsorted(last) // 2 * 2 + 3, r.size)
            r, shares = r[:kept], (shares * fade**2 * (3 - 2 * fade))[:, :kept]
        core = np.full((1, ell.size), 4 * math.pi * self.radii[0] ** 3)
        return np.concatenate([_spherical_transform(r, shares, ell), core])


def _spherical_transform(r: Array, f: Array, ell: Array) -> Array:
    """Return (4 pi / k) Int f sin(k r) dr, for rows of f that are given at an odd number of r.

    With f straight between its points the integral is exact at any k. The same with every
    other point has four times the error, which takes that out.
    """

    def kinks(stride: int) -> Array:
        slopes = np.diff(f[:, ::stride]) / np.diff(r[::stride])
        result = np.zeros(f.shape)
        result[:, ::stride] = -np.diff(slopes, prepend=0, append=0)
        return result

    k = np.maximum(ell, 1e-6 / r[-1])
    x = np.outer(r, k)
    # Their first terms cancel, and are left out: sin x - x, and cos x - 1.
    sines = np.where(x < 0.03, x**3 * (x**2 / 120 - 1 / 6), np.sin(x) - x)
    cosines = -2 * np.sin(x[[0, -1]] / 2) ** 2
    ends = (f[:, [0, -1]] * [1, -1]) @ cosines
    return 4 * math.pi * (ends + (4 * kinks(1) - kinks(2)) / 3 @ sines / k) / k**2


class ShellTransforms:
    """The transforms of a cluster's columns, to be read at the modes of one map."""

    def __init__(
        self, outline: ShellOutline, modes: Modes, steps: Array, stretch: float
    ) -> None:
        multipoles, self._per_mode = (
            np.hypot(*modes.wave_vectors(steps)),
            np.linalg.inv(steps).T,
        )
        pixel = abs(np.linalg.det(steps)) ** 0.5
        tables: list[Array] = []
        self._levels: list[tuple[Level, float, int, int]] = []
        for level in modes.levels:
            last = level.last_radius * pixel
            step = 2 * math.pi / (_POINTS_PER_PERIOD * min(last, outline.extent))
            highest = stretch * multipoles[level.part].max()
            ell = step * np.arange(max(math.ceil(highest / step), 2) + 2)
            table = outline.table(ell, level.clear_radius * pixel, last)
            # Straight lines between the entries then err as much above as below.
            table[:, :-1] -= np.diff(table, 2, prepend=table[:, 1:2]) / 12
            self._levels.append((level, step, sum(t.shape[1] for t in tables), ell.size - 2))
            tables.append(table)
        self._table = np.concatenate(tables, axis=1)
        self._last: tuple[tuple[object, ...], tuple[Values, Values]] | None = None

    def at(self, amplitudes: AnyArray, axis_ratio: float, angle: float) -> AnyArray:
        """Return the modes of rows of the columns' amplitudes, in their precision."""
        dtype = amplitudes.dtype
        below, share = self._places(axis_ratio, angle if axis_ratio != 1 else 0.0, dtype)
        table = (amplitudes @ self._table).astype(dtype)
        result: Values = np.diff(table).take(below, axis=1, mode="clip")
        result *= share
        result += table.take(below, axis=1, mode="clip")
        return result

    def _places(
        self, axis_ratio: float, angle: float, dtype: np.dtype
    ) -> tuple[Values, Values]:
        """Return the table's entry below each mode, and the share of the way to the next."""
        last, key = self._last, (axis_ratio, angle, dtype)
        if last is not None and last[0] == key:
            return last[1]
        # What is stretched on the sky is squeezed among the modes.
        axes = ellipse_axes(angle) * [[axis_ratio**-0.5], [axis_ratio**0.5]]
        # Turned so that the second axis depends on the rows alone, which spares a pass.
        (by_column, by_both), (_, by_row) = np.linalg.qr(axes @ self._per_mode[:, ::-1], "r")
        place = np.empty(self._levels[-1][0].part.stop, dtype)
        for level, step, first, count in self._levels:
            own = place[level.part].reshape(level.shape)
            rows, columns = level.rows[:, None] / step, level.columns / step
            np.add((by_both * rows).astype(dtype), (by_column * columns).astype(dtype), out=own)
            own *= own
            own += ((by_row * rows) ** 2).astype(dtype)
            np.minimum(np.sqrt(own, out=own), count, out=own)
            own += first
        whole = np.floor(place)
        found = whole.astype(np.intp), np.subtract(place, whole, out=place)
        self._last = key, found
        return found
