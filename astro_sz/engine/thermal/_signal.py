"""The fast signal of thermal gas: from an equation to its moments, and on to F m."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Array, Values, is_zero
from .._domain import are_floats, as_values, checked_gas
from .._product import (
    FactoredMoments,
    Moments,
    Spectra,
    broadcast_product,
    dense_moments,
    matrix_product,
    stack_rows,
)
from ._equations import MAX_ORDER, Expansion, isothermal
from ._table import KT_SCALE, KT_SERIES, OCCUPATION_SPECTRA

_ORDERS = np.arange(MAX_ORDER + 1.0)


def signal(
    x: ArrayLike, kT: ArrayLike, beta_par: ArrayLike = 0, beta_perp2: ArrayLike = 0
) -> Array:
    """Compute Delta n per unit optical depth, to second order in the velocity.

    The result is within 1e-8 of the peak of x^3 Delta n, and within 1e-8 of its
    own value below x = 1. The arguments broadcast together, and NaN in any of
    them gives NaN in that place.

    Parameters
    ----------
    x : array-like
        h nu / k T_cmb, 0 or more. Delta n grows as 1/x toward x = 0, where the
        intensity vanishes; at x = 0 itself the result is defined as 0.
    kT : array-like
        The electron temperature in keV, from 0 to 200.
    beta_par : array-like
        v/c along the line of sight, positive toward the observer.
    beta_perp2 : array-like
        The square of v/c across the line of sight. The speed is at most 0.1.

    Returns
    -------
    numpy.ndarray or float
        Delta n / tau, without a unit, in the shape of the broadcast arguments.

    Raises
    ------
    ~astro_sz.exceptions.OutOfRangeError
        If an argument is outside its range.

    See Also
    --------
    integrate : The same by direct quadrature.
    astro_sz.IsothermalSZ : The same as an astropy model, with units.

    Examples
    --------
    >>> from astro_sz.engine import signal
    >>> signal([2.0, 7.0], kT=10.0).round(6)
    array([-0.009105,  0.000339])
    """
    frequencies = np.asarray(as_values("x", x))
    gas = (1.0, *checked_gas(kT, beta_par, beta_perp2))
    result = thermal_product(OCCUPATION_SPECTRA, frequencies, isothermal, gas)
    return result if result.ndim else result[()]


def thermal_product(
    spectra: Spectra,
    x: Array,
    equation: Callable[..., list[Expansion]],
    parameters: Sequence[Values],
) -> Array:
    """Return `broadcast_product` for one of the equations of thermal gas."""
    if are_floats(parameters):
        return matrix_product(spectra, x, scalar_moments(equation(*parameters)))
    return broadcast_product(
        spectra, x, lambda *block: moments_of(equation(*block)), parameters
    )


def moments_of(expansions: Sequence[Expansion]) -> Moments:
    """Return the moments of a sum of expansions, with a column for each pixel.

    Their entries are floats or 1-D arrays.
    """
    if len(expansions) == 1:
        return _moments(expansions[0])
    parts = [dense_moments(_moments(expansion)) for expansion in expansions]
    return sum(parts[1:], parts[0])


def scalar_moments(expansions: Sequence[Expansion]) -> Array:
    """Return `moments_of` as one vector, for one state of the gas given as Python floats.

    At that size NumPy's cost is per call, not per element, so this makes few calls.
    """
    if len(expansions) > 1:
        first, *rest = (scalar_moments([expansion]) for expansion in expansions)
        return sum(rest, first)
    expansion = expansions[0]
    amplitude, kT, weights = expansion.amplitude, expansion.kT, expansion.weights
    # Gas at rest needs only Y. Moving gas mostly shows at once, in the first weight of D.
    if len(weights) > 1 and not weights[1][0] and not any(map(any, weights[1:])):
        weights = weights[:1]
    n_orders = len(weights[0])
    if n_orders == 1:
        factors = []
        for (weight,) in weights:  # a comprehension would cost one more call
            factors.append(amplitude * weight)
        return np.array(factors)[:, None].dot(KT_SERIES.polynomials(kT)[None]).ravel()
    scale = amplitude * (kT / (kT + KT_SCALE)) ** _ORDERS[:n_orders]
    return (np.array(weights) * scale).dot(KT_SERIES.derivatives(kT, n_orders)).ravel()


def _moments(expansion: Expansion) -> Moments:
    """m_fk = amplitude sum_j weights[f][j] [T_k]_j."""
    amplitude, kT, n_orders = expansion.amplitude, expansion.kT, len(expansion.weights[0])
    flat = [weight for row in _rows_in_use(expansion.weights) for weight in row]
    if n_orders == 1:
        polynomials = KT_SERIES.polynomials(kT).reshape(KT_SERIES.n_terms, -1)
        return FactoredMoments([amplitude * weight for weight in flat], polynomials)
    # The series' derivatives hold (kT + KT_SCALE)^j where [T_k]_j has kT^j.
    scale = amplitude * (kT / (kT + KT_SCALE)) ** np.arange(n_orders)[:, None]
    table = stack_rows(flat).reshape(len(flat) // n_orders, n_orders, -1) * scale
    derivatives = KT_SERIES.derivatives(kT, n_orders).reshape(n_orders, KT_SERIES.n_terms, -1)
    moments = np.einsum("fjn,jkn->fkn", table, derivatives)
    return moments.reshape(-1, moments.shape[-1])


def _rows_in_use(weights: Sequence[Sequence[Values]]) -> Sequence[Sequence[Values]]:
    """Leave out the spectra after Y if they have no weight, as for gas at rest."""
    return weights[:1] if all(is_zero(w) for row in weights[1:] for w in row) else weights
