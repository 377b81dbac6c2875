"""Finding the frequency at which an SZ spectrum changes sign, for many pixels at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from astropy import units as u
from numpy.polynomial import polynomial

from ..._support import Array, Values
from ...engine import unit_gauss_rule
from ...units import as_quantity, positive

_CLASSICAL_NULL = 3.83  # in x
_SEARCH_X = np.geomspace(0.05, 30, 256)
_LOG_STEP = np.log(_SEARCH_X[1] / _SEARCH_X[0])
# Most nulls lie within this factor of the classical one, so that is searched first.
_NEARBY = 1.3
# A polynomial through this many points of the search gives the null to 1e-12.
_STENCIL = np.arange(-3, 5)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_STENCIL, _STENCIL.size - 1))
_VALUES_PER_BLOCK = 1 << 20


def find_null(
    spectrum: Callable[..., Array],
    names: Sequence[str],
    values: Sequence[Values],
    x_per_hertz: float,
    width: u.Quantity | None,
) -> Values:
    """Return the null in Hz for each set of parameters, and NaN for a masked or empty pixel.

    Of several, it is the one nearest to the classical null.
    """
    absolute, relative = _split_width(width)
    nodes, weights = (np.full(1, 0.5), np.ones(1)) if width is None else unit_gauss_rule(24)
    centres = _SEARCH_X / x_per_hertz
    # A band must not reach below 0 Hz.
    fits = absolute + relative * centres <= 2 * centres
    if fits.sum() < _STENCIL.size:
        raise ValueError(f"A band of width {width} reaches below 0 Hz. Narrow it.")
    x, centres = _SEARCH_X[fits], centres[fits]
    hertz = centres[:, None] + np.outer(absolute + relative * centres, nodes - 0.5)

    shape = np.broadcast(*values).shape
    flat: list[Values] = [
        v if type(v) is float else np.broadcast_to(v, shape).ravel() for v in values
    ]
    nulls = np.full(shape, np.nan).ravel()
    # An empty pixel of a map gives NaN, but a single spectrum without a null is an error.
    wanted = ~np.isnan(sum(flat)) & ((flat[0] != 0) | (not shape))
    pixels = np.flatnonzero(np.broadcast_to(wanted, nulls.shape))
    nearby = np.abs(np.log(x / _CLASSICAL_NULL)) < np.log(_NEARBY)
    # Only the pixels without a null nearby go on to the whole range.
    for window in [nearby] * bool(nearby.sum() >= _STENCIL.size) + [slice(None)]:
        step = _VALUES_PER_BLOCK // hertz[window].size
        for block in (pixels[i : i + step] for i in range(0, pixels.size, step)):
            named = {
                n: v if type(v) is float else v[block] for n, v in zip(names, flat, strict=True)
            }
            signals = weights @ spectrum(hertz[window, :, None], *named.values())
            nulls[block] = _nearest_null(x[window], signals, named.get("beta_par", 0.0))
        pixels = pixels[np.isnan(nulls[pixels])]
    if pixels.size:
        first = (v if type(v) is float else v[pixels[0]] for v in flat)
        described = ", ".join(f"{n}={v:g}" for n, v in zip(names, first, strict=True) if v)
        raise ValueError(
            f"The spectrum with {described or 'all parameters 0'} has no null "
            f"between {centres[0] / 1e9:.3g} and {centres[-1] / 1e9:.4g} GHz. A null "
            "needs a thermal signal that outweighs the kinetic one: raise kT or "
            "lower |beta_par|, with an amplitude other than 0. That of very fast "
            "electrons lies higher."
        )
    return nulls.reshape(shape) / x_per_hertz


def _nearest_null(x: Array, signals: Array, beta_par: Values) -> Array:
    """Return the x of each column's null, or NaN. The rows are evenly spaced in ln x."""
    crossing = (signals[:-1] * np.sign(signals[1:]) <= 0) & (signals[:-1] != 0)
    # Past x |beta| = 1 the second-order signal can cross zero where the true one does not.
    crossing &= x[1:, None] * np.abs(beta_par) < 1
    by_distance = np.argsort(np.abs(np.log(x[:-1] / _CLASSICAL_NULL)))
    row, column = (
        by_distance[crossing[by_distance].argmax(axis=0)],
        np.arange(crossing.shape[1]),
    )

    # The polynomial through the points around the crossing, in steps of the search.
    middle = np.clip(row, -_STENCIL[0], x.size - 1 - _STENCIL[-1])
    powers = _TO_POWERS @ signals[middle + _STENCIL[:, None], column]
    slopes = powers[1:] * np.arange(1, _STENCIL.size)[:, None]
    below, above, start = signals[row, column], signals[row + 1, column], row - middle
    with np.errstate(divide="ignore", invalid="ignore"):  # where there is no crossing
        offset = start + below / (below - above)
        for _ in range(4):  # Newton's method, kept between the two points
            value, slope = (
                polynomial.polyval(offset, p, tensor=False) for p in (powers, slopes)
            )
            offset = np.clip(offset - value / slope, start, start + 1)
    return np.where(crossing[row, column], x[middle] * np.exp(_LOG_STEP * offset), np.nan)


def _split_width(width: u.Quantity | None) -> tuple[float, float]:
    """Return the width in Hz and as a share of the centre. One of them is 0."""
    if width is None:
        return 0.0, 0.0
    quantity = as_quantity(width)
    if quantity is not None and quantity.unit.is_equivalent(u.one):
        return 0.0, positive("width", quantity)
    return positive("width", width, u.Hz), 0.0
