"""What the engine accepts: its constants, ranges and argument checks."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from astropy import constants
from numpy.typing import ArrayLike

from .._support import AnyArray, Array, Range, Values
from ..units import as_quantity, unmasked

ELECTRON_KEV = float((constants.m_e * constants.c**2).to_value("keV"))
# The table reaches this kT in keV.
KT_MAX = 200.0
# At this speed the terms beyond second order are 4% of the signal.
BETA_MAX = 0.1

X_RANGE = Range(0.0, math.inf, remedy="A frequency cannot be negative: check its sign.")
KT_RANGE = Range(0.0, KT_MAX, "keV", "Check the unit; mask hotter or missing gas with NaN.")
BETA_PAR_RANGE = Range(
    -BETA_MAX, BETA_MAX, remedy="It is v/c: divide the velocity by the speed of light."
)
BETA_PERP2_RANGE = Range(0.0, BETA_MAX**2, remedy="It is the square of the transverse v/c.")
# The slack lets (0.06, 0.08) pass despite rounding.
SPEED_RANGE = Range(
    0.0,
    BETA_MAX * (1 + 1e-14),
    remedy="The speed is sqrt(beta_par**2 + beta_perp2): lower one of the two.",
)

# Delta n grows as 1/x; below this x it would overflow.
_SMALLEST_X = 1e-300
_FLOAT = np.dtype(float)


def as_values(name: str, values: AnyArray) -> Values:
    """Return a Python float or a float array. Masked entries become NaN."""
    if type(values) is np.ndarray:
        if values.dtype is _FLOAT and values.ndim:
            return values
    elif isinstance(values, (float, int)):
        return float(values)
    else:
        quantity = as_quantity(values)
        if quantity is not None and not quantity.unit.is_equivalent(""):
            raise TypeError(
                f"{name} has the unit {quantity.unit}, but the engine takes plain numbers "
                "(x, kT in keV, v/c). Convert it to one of those, or use a model."
            )
        values = unmasked(values) if quantity is None else quantity.to_value("")
    array = np.asarray(values)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex.")
    return array.astype(float, copy=False) if array.ndim else float(array)


def speed(beta_par: Values, beta_perp2: Values) -> Values:
    """Return |beta|."""
    return abs(beta_par * beta_par + beta_perp2) ** 0.5


def checked_gas(
    kT: ArrayLike, beta_par: ArrayLike, beta_perp2: ArrayLike, kT_range: Range = KT_RANGE
) -> tuple[Values, Values, Values]:
    """Return the state of the gas as floats or arrays, each inside its range."""
    temperature = _in_range("kT", kT, kT_range)
    along = _in_range("beta_par", beta_par, BETA_PAR_RANGE)
    across = _in_range("beta_perp2", beta_perp2, BETA_PERP2_RANGE)
    # Without a transverse velocity, the limit on beta_par is that on the speed.
    if type(across) is not float or across:
        SPEED_RANGE.check("|beta|", speed(along, across))
    return temperature, along, across


def _in_range(name: str, values: AnyArray, valid: Range) -> Values:
    """Return `as_values`, checked against a range."""
    # A whole call on four frequencies takes microseconds, so a plain number goes at once.
    if isinstance(values, (float, int)) and valid.low <= values <= valid.high:
        return float(values)
    numbers = as_values(name, values)
    valid.check(name, numbers)
    return numbers


def reciprocal(x: Array) -> Array:
    """Return 1/x, and 0 at x = 0, where there are no photons and no intensity."""
    return 1 / np.where(x < _SMALLEST_X, np.inf, x)


def checked_count(name: str, value: int, low: int, high: int) -> int:
    """Return a whole number from ``low`` to ``high``."""
    if not isinstance(value, (int, np.integer)):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    Range(low, high, remedy="Choose a number in that range.").check(name, float(value))
    return int(value)


def are_floats(values: Iterable[Values]) -> bool:
    """Tell whether every value is a Python float, for which there are quicker paths."""
    for value in values:  # noqa: SIM110  (a loop is three times as quick)
        if type(value) is not float:
            return False
    return True
