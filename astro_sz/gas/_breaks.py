"""Finding the radii at which profiles have an edge, a kink or a sharp turn."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from .._support import Array

# Profiles are tested over windows of this width in ln(r), at so many evenly spaced radii.
_WINDOW = 0.5
_SAMPLES = 513
# They are smooth where a polynomial of this degree follows them to this share.
_DEGREE = 11
_TOLERANCE = 1e-6
_RESOLUTION = 1e-10
_SLIVER = 3e-4
_MAX_BREAKS = 2000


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
    allowed = _TOLERANCE * np.maximum(sizes, floor)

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
