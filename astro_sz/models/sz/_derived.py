"""Compton y and the radial velocity, which follow from parameters but act as if they were."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from ..._support import Dual, QuantityLike, Range, Values, is_zero
from ...engine import BETA_MAX, ELECTRON_KEV, SPEED_RANGE, speed
from ...units import LIGHT_KM_S, as_quantity, value_in
from .._base import formula_of
from .._formula import Bounds, Derived, Formula, JointLimit
from ..astropy_glue._base_classes import CheckedModel, Constraint, ModelOptions, ParameterValues
from ._base import SZModel, ThermalGasModel

_KM_S = u.km / u.s
_MAX_KM_S = BETA_MAX * LIGHT_KM_S
_RADIAL_VELOCITY = Range(-_MAX_KM_S, _MAX_KM_S, "km/s", "That is 0.1 c: check the unit.")
# Colder gas than this cannot hold a fixed y: its tau would overflow.
_COLDEST_KEV = 1e-9


@dataclass
class FixedY:
    """The tie on tau that keeps Compton y at ``value``, in a compound too."""

    owner: OpticalDepthModel
    value: Values

    def __call__(self, model: Model) -> Values:
        return self.owner._tau_for(self.value)  # noqa: SLF001

    def check_current(self) -> None:
        """Refuse to hold a y that the model no longer has."""
        if not np.allclose(self.owner.compton_y, self.value, rtol=1e-6, atol=0, equal_nan=True):
            raise ValueError(
                "compton_y is fixed, but tau or the temperature was changed since. Set "
                "compton_y again, to say which value is meant."
            )


class OpticalDepthModel(SZModel):
    """An SZ model with tau first, whose Compton y is tau times a mean theta."""

    _y_bounds: Bounds = (None, None)

    @abstractmethod
    def _mean_kT(self, *values: Values) -> Values:
        """Return the mean temperature in keV, for floats, arrays or duals."""

    @property
    def compton_y(self) -> Values:
        """The Compton parameter, the integral of theta over tau. Setting it changes tau."""
        return np.asarray(self._compton_y(*self._native_values()))[()]

    @compton_y.setter
    def compton_y(self, compton_y: QuantityLike) -> None:
        y = value_in("compton_y", compton_y, u.one)
        if np.any(self._mean_kT(*self._native_values()) < _COLDEST_KEV):
            raise ValueError("Gas at 0 keV has no Compton y. Set kT first, or use ThermalSZ.")
        self.tau = self._tau_for(y)
        if isinstance(self.tau.tied, FixedY):
            self.tau.tied = FixedY(self, self.compton_y)

    def _compton_y(self, *values: Values) -> Values:
        return values[0] * self._mean_kT(*values) / ELECTRON_KEV

    def _tau_for(self, compton_y: Values) -> Values:
        """Return the tau that gives this Compton y at the present temperature."""
        mean = self._mean_kT(*self._native_values())
        return compton_y * ELECTRON_KEV / np.maximum(mean, _COLDEST_KEV)

    def _derived(self) -> list[Derived]:
        return [Derived("compton_y", u.one, self._compton_y, self._y_bounds)]

    def _formula(self) -> Formula:
        return super()._formula()._replace(derived=self._derived())

    def _constrain(self, kind: str, name: str, value: Constraint) -> None:
        if name != "compton_y":
            super()._constrain(kind, name, value)
        elif kind == "bounds":
            self._y_bounds = _bounds_in(name, value, u.one)
        elif kind == "fixed":
            self._fix_y(bool(value))
        elif value:
            raise ValueError("compton_y cannot be tied here. Tie tau, or use ThermalSZ.")

    def _fix_y(self, fixed: bool) -> None:
        """Hold Compton y by a tie on tau, which every fitter obeys, or let it go."""
        is_fixed = isinstance(self.tau.tied, FixedY)
        if fixed and not is_fixed and (self.tau.fixed or self.tau.tied):
            raise ValueError(
                "A fixed compton_y is held by changing tau, which is itself fixed or tied. "
                "Fix the temperature in its place."
            )
        if fixed or is_fixed:
            self.tau.tied = fixed and FixedY(self, self.compton_y)

    def _check_fittable(self) -> None:
        if isinstance(self.tau.tied, FixedY):
            self.tau.tied.check_current()
        if self._y_bounds != (None, None):
            raise ValueError(
                f"astropy's fitters cannot bound the compton_y of {type(self).__name__}. "
                "Use Posterior or ThermalSZ, or bound tau."
            )


def y_constraints(model: Model) -> dict[str, object]:
    """Return what ``fixed`` and ``bounds`` say of a model's derived Compton y."""
    if not isinstance(model, OpticalDepthModel):
        return {}
    bounds = formula_of(model).derived[0].bounds
    found: dict[str, object] = {} if bounds == (None, None) else {"bounds": list(bounds)}
    if isinstance(model.tau.tied, FixedY):
        model.tau.tied.check_current()
        found["fixed"] = True
    return found


class RadialVelocity(CheckedModel):
    """A model with the parameter beta_par, for which radial_velocity may stand."""

    @property
    def radial_velocity(self) -> u.Quantity:
        """The velocity along the line of sight in km/s, positive away: -c beta_par."""
        # Subtracting from 0.0 keeps gas at rest from printing as -0.
        return _Velocity(0.0 - LIGHT_KM_S * self.beta_par.value, _KM_S)

    @radial_velocity.setter
    def radial_velocity(self, velocity: u.Quantity) -> None:
        self.beta_par = to_beta_par(velocity)

    def _constrain(self, kind: str, name: str, value: Constraint) -> None:
        if name != "radial_velocity":
            super()._constrain(kind, name, value)
        elif kind == "bounds":
            low, high = _bounds_in(name, value, _KM_S)
            # The signs are opposite, so the two sides change places.
            self.beta_par.bounds = (
                -BETA_MAX if high is None else max(-high / LIGHT_KM_S, -BETA_MAX),
                BETA_MAX if low is None else min(-low / LIGHT_KM_S, BETA_MAX),
            )
        else:
            is_tie = kind == "tied" and callable(value)
            setattr(
                self.beta_par, kind, _VelocityTie(cast(Callable, value)) if is_tie else value
            )


class MovingGasModel(RadialVelocity, OpticalDepthModel, ThermalGasModel):
    """Thermal gas with tau first, kT second, beta_perp2 last, and beta_par."""

    _kinetic_names: ClassVar[tuple[str, ...]] = ("beta_par", "beta_perp2")

    def __init__(
        self,
        values: ParameterValues,
        T_cmb: u.Quantity,
        doppler: float,
        compton_y: QuantityLike | None,
        radial_velocity: u.Quantity | None,
        options: ModelOptions,
    ) -> None:
        if radial_velocity is not None:
            if values["beta_par"] is not None:
                raise ValueError("Give beta_par or radial_velocity, not both.")
            values = {**values, "beta_par": to_beta_par(radial_velocity)}
        if compton_y is not None:
            if values["tau"] is not None:
                raise ValueError("Give tau or compton_y, not both.")
            # astropy lets a parameter keep only its first shape.
            blanks = (np.zeros(np.shape(cast(Values, value))) for value in values.values())
            values = {
                **values,
                "tau": self._mean_kT(*blanks) * np.zeros(np.shape(cast(Values, compton_y))),
            }
        super().__init__(values, T_cmb, doppler, options)
        if compton_y is not None:
            self.compton_y = compton_y
        # Narrow the default bounds, so that a fit cannot pass the limit on the whole speed.
        across = np.fmax.reduce(self.beta_perp2.value, axis=None, initial=0.0)
        own_bounds = {"beta_par", "radial_velocity"} & set(options.get("bounds", {}))
        if across and not own_bounds and self.beta_perp2.size == 1:
            room = math.sqrt(BETA_MAX**2 - across)
            self.beta_par.bounds = (-room, room)

    def _radial_velocity(self, *values: Values) -> Values:
        return 0.0 - LIGHT_KM_S * values[self.param_names.index("beta_par")]

    def _mean_kT(self, *values: Values) -> Values:
        return values[1]

    def _formula(self) -> Formula:
        return super()._formula()._replace(curved_steps=self._curved_steps)

    def _curved_steps(
        self, values: Sequence[Values], steps: Sequence[Values]
    ) -> dict[int, Values]:
        """Return the ends for tau and beta_par that make straight steps in their products.

        The signal is nearly linear in tau kT and tau beta_par, and far from it in tau.
        """
        if is_zero(steps[0]):
            return {}
        pairs, along = list(zip(values, steps, strict=True)), self.param_names.index("beta_par")
        mean = Dual.of(self._mean_kT(*(Dual(value, {0: step}) for value, step in pairs)))
        (tau, by), (beta, change) = pairs[0], pairs[along]
        new_mean = self._mean_kT(*(value + step for value, step in pairs))
        new_tau = np.divide((tau + by) * mean.value + tau * mean.slopes[0], new_mean)
        return {0: new_tau, along: ((tau + by) * beta + tau * change) / new_tau}

    def _derived(self) -> list[Derived]:
        return [*super()._derived(), Derived("radial_velocity", _KM_S, self._radial_velocity)]

    def _joint_limits(self, *values: Values) -> list[JointLimit]:
        if is_zero(values[-1]):
            return []
        along = values[self.param_names.index("beta_par")]
        return [("|beta|", SPEED_RANGE, speed(along, values[-1]))]


@dataclass
class _VelocityTie:
    """A tie that gives km/s, as one on beta_par."""

    tie: Callable[[Model], Values]

    def __call__(self, model: Model) -> Values:
        return -_in_unit("radial_velocity", self.tie(model), _KM_S) / LIGHT_KM_S


class _Velocity(u.Quantity):
    """A plain Quantity would take ``.fixed = True``, and forget it."""

    def __quantity_subclass__(self, unit: u.UnitBase) -> tuple[type, bool]:
        return u.Quantity, False

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("fixed", "tied", "bounds", "min", "max", "prior"):
            raise AttributeError(
                f"radial_velocity has no .{name}. Use model.fixed['radial_velocity'], or "
                "likewise .bounds and .tied, or give Posterior its prior."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return repr(self.view(u.Quantity))


def _in_unit(name: str, value: QuantityLike, unit: u.UnitBase) -> Values:
    """A bare number is in ``unit`` already, as a parameter's bounds and ties are."""
    return (
        np.asarray(value, float) if as_quantity(value) is None else value_in(name, value, unit)
    )


def _bounds_in(name: str, bounds: Constraint, unit: u.UnitBase) -> Bounds:
    """Return a pair of bounds as floats in ``unit``."""
    given = cast(Sequence[QuantityLike | None], bounds)
    low, high = (None if side is None else float(_in_unit(name, side, unit)) for side in given)
    if low is not None and high is not None and not low < high:
        raise ValueError(f"The bounds of {name} must rise; got {bounds}.")
    return low, high


def to_beta_par(radial_velocity: u.Quantity) -> Values:
    """Return v / c toward the observer."""
    km_s = value_in("radial_velocity", radial_velocity, _KM_S)
    _RADIAL_VELOCITY.check("radial_velocity", km_s)
    return (0.0 - km_s) / LIGHT_KM_S
