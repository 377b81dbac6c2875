"""What the SZ models share: the CMB, the observer, and the gas's velocity."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from .._support import Array, Range, Values
from ..engine._shared import (
    BETA_MAX,
    BETA_PAR,
    BETA_PERP2,
    ELECTRON_KEV,
    KT,
    KT_MAX,
    SPEED,
    MomentsOf,
    is_zero,
    product,
    project,
    speed,
)
from ..units import KELVIN_PER_HZ, LIGHT_KM_S, intensity_scale, positive, value_in
from ._astropy import CheckedParameter
from ._base import SkyModel
from ._formula import Formula, Limit
from ._null import find_null

_MAX_KM_S = BETA_MAX * LIGHT_KM_S
_RADIAL_VELOCITY = Range(-_MAX_KM_S, _MAX_KM_S, "km/s", "That is 0.1 c: check the unit.")


def optical_depth() -> CheckedParameter:
    """The parameter tau. Noise can make it negative."""
    return CheckedParameter(default=0.01, description="Optical depth, in the gas frame")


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


class SZModel(SkyModel):
    """Delta I = I_0 x^3 Delta n(x / doppler), with Delta n = F(x) m(parameters)."""

    def __init__(
        self,
        values: Mapping[str, Any],
        T_cmb: Any,
        doppler: Any,
        options: dict[str, Any],
    ) -> None:
        self._T_cmb = positive("T_cmb", T_cmb, u.K)
        self._doppler = positive("doppler", doppler)
        # A moving observer sees a CMB that is hotter by the Doppler factor.
        self._x_per_hertz = KELVIN_PER_HZ / (self._T_cmb * self._doppler)
        self._intensity = intensity_scale(self._T_cmb * self._doppler)
        super().__init__(values, options)

    @staticmethod
    @abstractmethod
    def _moments(*values: Any) -> Any:
        """Return m for floats or 1-D blocks of parameters."""

    @staticmethod
    @abstractmethod
    def _moment_jacobian(*values: Any) -> Array:
        """Return dm/dparameter for floats, one row for each parameter."""

    @property
    def T_cmb(self) -> u.Quantity:
        """The temperature of the CMB."""
        return self._T_cmb * u.K

    @property
    def doppler(self) -> float:
        """The observer's Doppler factor toward the cluster."""
        return self._doppler

    @property
    def _keywords(self) -> dict[str, Any]:
        return {"T_cmb": self.T_cmb, "doppler": self.doppler}

    def null(self, width: u.Quantity | None = None) -> u.Quantity:
        """Return the frequency at which the signal changes sign.

        Parameters
        ----------
        width : `~astropy.units.Quantity`, optional
            The full width of a top-hat band, as a frequency or as a share of
            the centre (``10 * u.percent``). The result is then the centre of
            the band that reads zero.

        Raises
        ------
        ValueError
            If there is no null between x = 0.05 and 30.
        """
        values = self._native_values()
        self._check(values)
        hertz = find_null(self._spectrum, self.param_names, values, self._x_per_hertz, width)
        return hertz * 1e-9 * u.GHz

    def _formula(self) -> Formula:
        return replace(super()._formula(), T_cmb=self._T_cmb)

    def _spectrum(self, hertz: Array, *values: Any) -> Array:
        return self._signal(hertz, self._moments, values)

    def _signal(self, hertz: Array, moments_of: MomentsOf, values: Sequence[Values]) -> Array:
        x = np.asarray(hertz * self._x_per_hertz)
        result = product(x, moments_of, values, intensity=True)
        result *= self._intensity
        return result

    def _jacobian(self, hertz: Array, *values: Any) -> Array:
        # BLAS is three times as fast when the columns are laid out so.
        moments = np.multiply(self._moment_jacobian(*values).T, self._intensity, order="C")
        columns = project(np.asarray(hertz * self._x_per_hertz), moments, intensity=True)
        return columns.transpose(-1, *range(hertz.ndim))


class MovingGasModel(SZModel):
    """An SZ model with tau first, beta_perp2 last and beta_par among its parameters."""

    def __init__(
        self,
        values: Mapping[str, Any],
        T_cmb: Any,
        doppler: Any,
        radial_velocity: Any,
        options: dict[str, Any],
    ) -> None:
        if radial_velocity is not None:
            if values["beta_par"] is not None:
                raise ValueError("Give beta_par or radial_velocity, not both.")
            values = {**values, "beta_par": _to_beta_par(radial_velocity)}
        own_bounds = "beta_par" in options.get("bounds", {})
        super().__init__(values, T_cmb, doppler, options)
        across = np.fmax.reduce(self.beta_perp2.value, axis=None, initial=0.0)
        if across and not own_bounds and self.beta_perp2.size == 1:
            room = math.sqrt(BETA_MAX**2 - across)
            self.beta_par.bounds = (-room, room)

    @property
    def radial_velocity(self) -> u.Quantity:
        """The velocity along the line of sight, positive away: -c beta_par."""
        return (0.0 - LIGHT_KM_S * self.beta_par.value) * (u.km / u.s)

    @radial_velocity.setter
    def radial_velocity(self, velocity: u.Quantity) -> None:
        self.beta_par = _to_beta_par(velocity)

    @property
    def compton_y(self) -> Values:
        """The Compton parameter, the integral of theta over tau."""
        return self.tau.value * self._mean_kT() / ELECTRON_KEV

    def _mean_kT(self) -> Values:
        return self.kT.value

    def _joint_limits(self, *values: Any) -> list[Limit]:
        if is_zero(values[-1]):
            return []
        along = values[self.param_names.index("beta_par")]
        return [("|beta|", SPEED, speed(along, values[-1]))]


def _to_beta_par(radial_velocity: Any) -> Values:
    km_s = value_in("radial_velocity", radial_velocity, u.km / u.s)
    _RADIAL_VELOCITY.check("radial_velocity", km_s)
    return (0.0 - km_s) / LIGHT_KM_S
