"""One component of the sky, as plain functions of Hz and bare parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from astropy import units as u

from .._support import Array, Dual, Range, Values

# A limit on several parameters together: a name for the message, a range, and the value.
JointLimit = tuple[str, Range, Values]
Bounds = tuple[float | None, float | None]
# Sums spectra over their first axis, the frequencies, into bands.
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


class Formula(NamedTuple):
    """All that evaluating a compound needs to know of one component.

    Its functions take the parameters as arguments, as bare numbers in their native units
    and in the order of ``param_names``. Parameters are named by those positions.
    """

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
    # In K, if the component depends on it.
    T_cmb: float | None = None
    # check(values) raises OutOfRangeError.
    check: Callable[[Sequence[Values]], None] = _accept
    joint_limits: Callable[..., list[JointLimit]] = _no_limits
    derived: Sequence[Derived] = ()
    # The spectrum is a sum of these parameters, each times a shape.
    linear: Sequence[int] = ()
    # These parameters are zero for gas at rest.
    kinetic: Sequence[int] = ()
    # curved_steps(values, steps) gives a solver better ends for some parameters' steps. Data
    # measure products such as tau kT, and a straight step leaves the valley that they make.
    curved_steps: Callable[..., dict[int, Values]] | None = None
    # Whether it is the same at every frequency.
    is_flat: bool = False
    # error_floor(hertz, *values), where the spectrum is good to an absolute error only.
    error_floor: Callable[..., Values] | None = None
    # in_bands(hertz, average) gives a function from the parameters of many pixels, as
    # duals, to the signal in the bands: a quicker way than through every frequency.
    in_bands: Callable[[Array, BandAverage], Callable[..., Dual]] | None = None
