"""Where profiles are not smooth, and composite Gauss rules for many lines of sight at once."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from ..._support import Array
from ...engine import unit_gauss_rule

# Profiles are tested over windows of this width in ln(r), at so many evenly spaced radii.
_WINDOW = 0.5
_SAMPLES = 513
# They are smooth where a polynomial of this degree follows them to this share.
_DEGREE = 11
_SMOOTH_TOLERANCE = 1e-6
# In ln(r): how finely an edge is placed, and a kink that is only just noticed.
_RESOLUTION = 1e-10
_SLIVER = 3e-4
_MAX_BREAKS = 2000

# In t, where z = R sinh(t). Far along a line that is ln(r), so a panel is one window.
_PANEL_WIDTH = 0.5
NODES_PER_PANEL = 8
# The share of its integrals to which a line with a velocity field is refined.
_PANEL_TOLERANCE = 1e-6
_MAX_SPLITS = 400


def find_breaks(profiles: Callable[[Array], Array], inner: float, outer: float) -> Array:
    """Return radii between which the profiles are smooth in ln(r). Most have none.

    ``profiles`` gives the electron density and the pressure on a new first axis.
    """
    low, high = math.log(inner) + _RESOLUTION, math.log(outer) - _RESOLUTION
    if high <= low:
        return np.empty(0)
    edges = np.linspace(low, high, math.ceil((high - low) / _WINDOW) + 1)
    log_r = np.linspace(edges[:-1], edges[1:], _SAMPLES, axis=-1)
    values = profiles(np.exp(log_r))
    sizes = np.abs(np.where(np.isfinite(values), values, 0)).max(axis=-1)
    # Far out in a tail, the gas is too scarce for its shape to matter.
    radius = np.exp(edges[1:])
    floor = 1e-12 * (sizes * radius).max(axis=1, keepdims=True) / radius
    allowed = _SMOOTH_TOLERANCE * np.maximum(sizes, floor)

    breaks: list[float] = []
    for window in np.flatnonzero(_roughness(values, allowed) > 1):
        start, end = edges[window : window + 2]
        # A break alone would let the lines' own panels straddle a steep neighbour.
        breaks += [start, end]
        while start < end:
            start = _first_rough(profiles, start, end, allowed[:, window])
            breaks.append(start)
            if len(breaks) > _MAX_BREAKS:
                raise ValueError(
                    f"The gas's profile has over {_MAX_BREAKS} edges, or is noisy, "
                    f"by r = {math.exp(start):.4g} kpc. Smooth it, or use from_cells."
                )
    return np.exp(np.unique(breaks))


def _first_rough(
    profiles: Callable[[Array], Array], start: float, end: float, allowed: Array
) -> float:
    """Return the ln(r) just past the longest smooth stretch from ``start``."""

    def roughness(stop: float) -> float:
        return float(_roughness(profiles(np.exp(np.linspace(start, stop, _SAMPLES))), allowed))

    smooth, rough, excess = start, end, roughness(end)
    # What lies between the two ends is missed, so an edge is placed more finely than a kink.
    while excess > 1 and rough - smooth > max(_SLIVER / excess, _RESOLUTION):
        middle = (smooth + rough) / 2
        if (found := roughness(middle)) > 1:
            rough, excess = middle, found
        else:
            smooth = middle
    return rough


def _roughness(values: Array, allowed: Array) -> Array:
    """Return the residual over what is allowed. NaN counts as smooth: the audit reports it."""
    basis = _polynomials()
    with np.errstate(all="ignore"):
        residual = np.abs(values - (values @ basis) @ basis.T).max(axis=-1)
        return np.fmax.reduce(residual / allowed, axis=0)


@cache
def _polynomials() -> Array:
    """Return orthonormal polynomials on the samples."""
    x = np.linspace(-1, 1, _SAMPLES)
    return np.linalg.qr(np.polynomial.legendre.legvander(x, _DEGREE))[0]


def even_edges(span: float) -> Array:
    """Return the edges of panels on [0, 1], fine enough for an interval of ``span``."""
    return np.linspace(0, 1, math.ceil(span / _PANEL_WIDTH) + 1)


def gauss_rule(edges: Array) -> tuple[Array, Array]:
    """Return the nodes and weights for each line's rising edges."""
    nodes, weights = unit_gauss_rule(NODES_PER_PANEL)
    start, width = edges[:, :-1, None], np.diff(edges)[..., None]
    shape = (len(edges), -1)
    return (start + width * nodes).reshape(shape), (width * weights).reshape(shape)


def refined_edges(edges: Array, integrands: Callable[[Array], Array], what: str) -> Array:
    """Halve each line's worst panel, again and again, until the integrals can be trusted.

    ``integrands`` takes points of shape (lines, n), and puts its results on a first axis.
    """
    lines = np.arange(len(edges))
    start, end = edges[:, :-1].copy(), edges[:, 1:].copy()
    error, size = _errors(start, end, integrands)
    allowed = _PANEL_TOLERANCE * size.sum(axis=1)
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
