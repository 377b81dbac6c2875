"""The parameters that several SZ models share."""

from __future__ import annotations

from astropy import units as u

from ..engine import BETA_MAX, BETA_PAR, BETA_PERP2, KT, KT_MAX
from ._astropy import CheckedParameter


def optical_depth(default: float = 0.01) -> CheckedParameter:
    """The parameter tau. Noise can make it negative."""
    return CheckedParameter(default=default, description="Optical depth, in the gas frame")


def temperature(
    description: str, default: float = 5.0, upper: float = KT_MAX
) -> CheckedParameter:
    """A temperature in keV, bounded to the engine's range."""
    return CheckedParameter(
        default=default,
        unit=u.keV,
        bounds=(0.0, upper),
        valid=KT,
        hint="Kelvin is accepted too.",
        description=description,
    )


def parallel_velocity() -> CheckedParameter:
    """The parameter beta_par."""
    return CheckedParameter(
        default=0.0,
        bounds=(-BETA_MAX, BETA_MAX),
        valid=BETA_PAR,
        hint="It is v/c, positive toward the observer. For a velocity, which is "
        "positive away, use radial_velocity.",
        description="v/c along the line of sight, positive toward the observer",
    )


def transverse_velocity() -> CheckedParameter:
    """The parameter beta_perp2."""
    return CheckedParameter(
        default=0.0,
        fixed=True,
        bounds=(0.0, BETA_MAX**2),
        valid=BETA_PERP2,
        description="Mean square of v/c across the line of sight",
    )


def moment(description: str, *, fixed: bool = True) -> CheckedParameter:
    """A moment of the gas about its mean. Noise can make it negative."""
    return CheckedParameter(default=0.0, fixed=fixed, description=description)
