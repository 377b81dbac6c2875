"""Composite Gauss rules, for many lines of sight at once."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._support import Array
from ..engine import unit_gauss_rule

_WIDTH = 0.5
NODES_PER_PANEL = 8
_TOLERANCE = 1e-6
_MAX_SPLITS = 400


def even_edges(span: float) -> Array:
    """Return the edges of panels on [0, 1], fine enough for an interval of ``span``."""
    return np.linspace(0, 1, math.ceil(span / _WIDTH) + 1)


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Return the nodes and weights for each line's rising edges."""
    nodes, weights = unit_gauss_rule(NODES_PER_PANEL)
    start, width = edges[:, :-1, None], np.diff(edges)[..., None]
    shape = (len(edges), -1)
    return (start + width * nodes).reshape(shape), (width * weights).reshape(shape)


def refined(edges: Array, integrands: Callable[[Array], Array], what: str) -> Array:
    """Halve each line's worst panel, again and again, until the integrals can be trusted.

    ``integrands`` takes points of shape (lines, n), and puts its results on a first axis.
    """
    lines = np.arange(len(edges))
    start, end = edges[:, :-1].copy(), edges[:, 1:].copy()
    error, size = _errors(start, end, integrands)
    allowed = _TOLERANCE * size.sum(axis=1)
    for _ in range(_MAX_SPLITS):
        if not (error.sum(axis=1) > allowed).any():  # NaN passes: the audit reports it
            return np.sort(np.hstack([start, edges[:, -1:]]))
        worst = (lines, error.argmax(axis=1))
        parts = np.linspace(start[worst], end[worst], 3, axis=1)
        halves = _errors(parts[:, :2], parts[:, 1:], integrands)[0]
        end[worst], error[worst] = parts[:, 1], halves[:, 0]
        start, end = np.hstack([start, parts[:, 1:2]]), np.hstack([end, parts[:, 2:]])
        error = np.hstack([error, halves[:, 1:]])
    raise ValueError(
        f"{what} has too many edges along a line of sight, or is noisy. Smooth it, or put the "
        "gas on a grid and use from_cube."
    )


def _errors(
    start: Array, end: Array, integrands: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Return a bound on each panel's error, and the size of its integrals."""
    points, tail = _probe()
    width = end - start
    where = start[..., None] + width[..., None] * points
    values = integrands(where.reshape(len(start), -1)).reshape(-1, *where.shape)
    error = np.abs(values @ tail).sum(axis=(0, -1))
    return width * error, width * np.abs(values).mean(axis=-1).sum(axis=0)


@cache
def _probe() -> tuple[Array, Array]:
    """Return points that reach a panel's ends, and their map to the last two coefficients."""
    x = np.cos(np.linspace(0, np.pi, 13)) * (1 - 1e-9)
    return (x + 1) / 2, np.linalg.inv(legendre.legvander(x, x.size - 1))[-2:].T.astype(float)
