"""One component of the sky, as plain functions of Hz and bare parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from astropy import units as u

from .._support import Array, Dual, Range, Values

# A name, its range, and its value.
JointLimit = tuple[str, Range, Values]
Bounds = tuple[float | None, float | None]
# Sums spectra over their first axis, the frequencies, into readings such as bands.
BandAverage = Callable[[Array], Array]


class Derived(NamedTuple):
    """A quantity that follows from a component's parameters, and can stand beside them."""

    name: str
    unit: u.UnitBase
    # function(*values), for floats, arrays or duals.
    function: Callable[..., Values]
    bounds: Bounds = (None, None)


def _accept(values: Sequence[Values]) -> None:
    """Check nothing."""


def _no_limits(*values: Values) -> list[JointLimit]:
    return []


@dataclass(frozen=True)
class Formula:
    """All that evaluating a compound needs to know of one component."""

    name: str
    # spectrum(hertz, *values), whose parameters broadcast with the frequencies.
    spectrum: Callable[..., Array]
    # jacobian(hertz, *values), with one row for each parameter. They broadcast too,
    # unless there is `in_bands`.
    jacobian: Callable[..., Sequence[Array] | Array]
    # Each parameter's own valid range.
    ranges: Sequence[tuple[float, float]]
    # The spectrum is in MJy/sr, in MJy if it is a flux, or a factor if it does not emit.
    emits: bool
    is_flux: bool = False
    # The beam in sr that spreads a flux where a band has none.
    solid_angle: float | None = None
    T_cmb: float | None = None
    check: Callable[[Sequence[Values]], None] = _accept
    joint_limits: Callable[..., list[JointLimit]] = _no_limits
    derived: Sequence[Derived] = ()
    # The spectrum is a sum of these parameters, each times a shape.
    linear: Sequence[int] = ()
    # These parameters are zero for gas at rest.
    kinetic: Sequence[int] = ()
    # curved_steps(values, steps) gives better ends for some parameters' steps, by position. It
    # keeps the products that data measure where straight steps would take them.
    curved_steps: Callable[[Sequence[Values], Sequence[Values]], dict[int, Values]] | None = (
        None
    )
    # Whether it is the same at every frequency.
    is_flat: bool = False
    # error_floor(hertz, *values), where the spectrum is good to an absolute error only.
    error_floor: Callable[..., Values] | None = None
    # in_bands(hertz, read) gives a function from the parameters of many pixels, as
    # duals, to the readings: a quicker way than through every frequency.
    in_bands: Callable[[Array, BandAverage], Callable[..., Dual]] | None = None
