"""One component of the sky, as plain functions of Hz and bare parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._support import Array, Range, Values

# A name, its range, and its value.
Limit = tuple[str, Range, Values]


def _accept(*values: object) -> None:
    """Check nothing."""


def _no_limits(*values: Values) -> list[Limit]:
    return []


@dataclass(frozen=True)
class Formula:
    """All that evaluating a compound needs to know of one component."""

    name: str
    # spectrum(hertz, *values), whose parameters broadcast with the frequencies.
    spectrum: Callable[..., Array]
    # jacobian(hertz, *values) for scalar parameters, with one row for each.
    jacobian: Callable[..., Array]
    # Each parameter's own valid range.
    ranges: Sequence[tuple[float, float]]
    # The spectrum is in MJy/sr, in MJy if it is a flux, or a factor if it does not emit.
    emits: bool
    is_flux: bool = False
    # The beam in sr that spreads a flux where a band has none.
    solid_angle: float | None = None
    T_cmb: float | None = None
    check: Callable[[Sequence[Values]], None] = _accept
    check_fittable: Callable[[], None] = _accept
    joint_limits: Callable[..., list[Limit]] = _no_limits
