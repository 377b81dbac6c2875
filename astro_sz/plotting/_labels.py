"""Text and numbers on axes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from .._support import UnitLike

if TYPE_CHECKING:
    from matplotlib.axis import Axis

MINUS = "\N{MINUS SIGN}"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain(text: str) -> str:
    """Return text that matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def axis_label(name: str, unit: UnitLike) -> str:
    """Return "name [unit]", as plain text."""
    return plain(f"{name} [{unit}]" if str(unit) else name)


def unit_text(unit: u.UnitBase) -> str:
    """Return a unit as a journal prints it, such as km s⁻¹."""
    return str(unit.to_string("unicode"))


def angle_text(radians: float, arcsec_digits: int = 3) -> str:
    """Return an angle in arcminutes, or below one in arcseconds."""
    arcmin = radians * u.rad.to(u.arcmin)
    if arcmin >= 1:
        return f"{arcmin:.3g}\N{PRIME}"
    return f"{60 * arcmin:.{arcsec_digits}g}\N{DOUBLE PRIME}"


def exponent_of(size: float) -> int:
    """Return the power of ten that belongs in an axis's label, for numbers up to ``size``."""
    return 0 if size == 0 or 1e-2 <= size < 1e5 else math.floor(math.log10(size))


def with_power(exponent: int, unit: str) -> str:
    """Return a unit with a power of ten before it."""
    return f"10{str(exponent).translate(_SUPERSCRIPTS)} {unit}".rstrip() if exponent else unit


def divide_ticks(axis: Axis, exponent: int) -> None:
    """Label ticks in a power of ten, which matplotlib would leave astray at the axis's end."""

    def label(tick: float, _: float) -> str:
        ticks = axis.get_majorticklocs() / 10.0**exponent
        digits = next((n for n in range(9) if np.allclose(ticks.round(n), ticks, 0, 1e-9)), 9)
        return f"{round(tick / 10.0**exponent, digits) + 0:.{digits}f}".replace("-", MINUS)

    axis.set_major_formatter(label)
