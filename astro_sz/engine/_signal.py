"""The fast isothermal signal."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._support import Array
from ._domain import as_values, checked_gas
from ._expansion import isothermal
from ._product import thermal_product
from ._spectra import OCCUPATION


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

    Examples
    --------
    >>> from astro_sz.engine import signal
    >>> signal([2.0, 7.0], kT=10.0).round(6)
    array([-0.009105,  0.000339])
    """
    frequencies = np.asarray(as_values("x", x))
    gas = (1.0, *checked_gas(kT, beta_par, beta_perp2))
    result = thermal_product(OCCUPATION, frequencies, isothermal, gas)
    return result if result.ndim else result[()]
