"""Finding the frequency at which an SZ spectrum changes sign."""

from collections.abc import Callable, Sequence

import numpy as np
from astropy import units as u

from .._support import Array, Values
from ..engine._shared import unit_gauss_rule
from ..units import as_quantity, positive

_SEARCH_X = np.geomspace(0.05, 30, 256)
_CLASSICAL_NULL = 3.83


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
    from scipy.optimize import brentq

    absolute, relative = _split_width(width)
    nodes, weights = (np.full(1, 0.5), np.ones(1)) if width is None else unit_gauss_rule(24)

    def reading(centre: Values, *parameters: float) -> Values:
        offsets = np.multiply.outer(absolute + relative * centre, nodes - 0.5)
        return spectrum(np.asarray(centre)[..., None] + offsets, *parameters) @ weights

    grid = _SEARCH_X / x_per_hertz
    grid = grid[absolute + relative * grid <= 2 * grid]
    if grid.size < 2:
        raise ValueError(f"A band of width {width} reaches below 0 Hz. Narrow it.")
    points = np.broadcast(*values)
    nulls = np.full(points.size, np.nan)
    for index, point in enumerate(points):
        parameters = tuple(map(float, point))
        if np.isnan(parameters).any() or (points.ndim and parameters[0] == 0):
            continue
        named = dict(zip(names, parameters, strict=True))
        # Past x |beta| = 1 the second-order signal can cross zero where the true one
        # does not.
        centres = grid[grid * x_per_hertz * abs(named.get("beta_par", 0)) < 1]
        signs = np.sign(reading(centres, *parameters))
        crossings = np.flatnonzero((signs[:-1] != signs[1:]) & (signs[:-1] != 0))
        if not crossings.size:
            described = ", ".join(f"{k}={v:g}" for k, v in named.items() if v)
            raise ValueError(
                f"The spectrum with {described or 'all parameters 0'} has no null "
                f"between {centres[0] / 1e9:.3g} and {centres[-1] / 1e9:.4g} GHz. A null "
                "needs a thermal signal that outweighs the kinetic one: raise kT or "
                "lower |beta_par|, with an amplitude other than 0."
            )
        distance = np.abs(np.log(centres[crossings] * x_per_hertz / _CLASSICAL_NULL))
        start = crossings[distance.argmin()]
        nulls[index] = brentq(reading, *centres[start : start + 2], args=parameters, xtol=0.01)
    return nulls.reshape(points.shape)


def _split_width(width: u.Quantity | None) -> tuple[float, float]:
    """Return the width in Hz and as a share of the centre. One of them is 0."""
    if width is None:
        return 0.0, 0.0
    quantity = as_quantity(width)
    if quantity is not None and quantity.unit.is_equivalent(u.one):
        return 0.0, positive("width", quantity)
    return positive("width", width, u.Hz), 0.0
