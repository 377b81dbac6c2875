"""What the radial profiles share, as astropy models."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from astropy import units as u

from ..._support import Array, QuantityLike, Range, Values, has_unit
from ...models import CheckedModel, CheckedParameter
from ...units import as_quantity, value_in

# A parameter's value, or None for its default.
ParameterValue: TypeAlias = QuantityLike | None
# A function of radius, such as an astropy model, or a constant.
ProfileLike: TypeAlias = Callable[[u.Quantity], QuantityLike] | QuantityLike

# The unit in which each kind of profile is evaluated. Radii are in kpc.
NATIVE_UNITS = {"pressure": u.keV / u.cm**3, "density": u.cm**-3, "temperature": u.keV}

_NOT_NEGATIVE = Range(0.0, remedy="Check its sign.")
_SCALE_LENGTH = Range(1e-12, unit="kpc", remedy="A scale length must be above 0.")


def kind_of(name: str, unit: u.UnitBase) -> str:
    """Return the key of `NATIVE_UNITS` that a unit measures. Kelvin is a temperature."""
    for kind, native in NATIVE_UNITS.items():
        if unit.is_equivalent(native, u.temperature_energy()):
            return kind
    given = "no unit" if unit == u.one else unit
    raise u.UnitsError(
        f"{name} must give an electron pressure, an electron density or a temperature, as in "
        f"keV/cm3, 1/cm3 or keV; got {given}."
    )


def length(default: float, description: str) -> CheckedParameter:
    """Return a scale length."""
    return CheckedParameter(
        default=default,
        unit=u.kpc,
        bounds=(_SCALE_LENGTH.low, None),
        valid=_SCALE_LENGTH,
        description=description,
    )


def amplitude(default: float, unit: u.UnitBase | None, description: str) -> CheckedParameter:
    """Return a parameter that cannot be negative."""
    return CheckedParameter(
        default=default,
        unit=unit,
        bounds=(0.0, None),
        valid=_NOT_NEGATIVE,
        description=description,
    )


def number(default: float, description: str) -> CheckedParameter:
    """Return a parameter without a unit or limits."""
    return CheckedParameter(default=default, description=description)


class RadialProfile(CheckedModel):
    """A function of radius. It works in kpc, and in cm^-3, keV or keV/cm^3."""

    _output_unit: u.UnitBase

    def __init__(self, values: tuple[ParameterValue, ...], options: dict[str, object]) -> None:
        super().__init__(dict(zip(self.param_names, values, strict=True)), options)

    @abstractmethod
    def _formula(self, r: Array, *values: Values) -> Array:
        """Return the profile, with everything in native units."""

    @property
    def input_units(self) -> dict[str, u.UnitBase]:
        """kpc. Any length is converted to it."""
        return {self.inputs[0]: u.kpc}

    @property
    def return_units(self) -> dict[str, u.UnitBase]:
        """cm^-3 for a density, keV for a temperature and keV/cm^3 for a pressure."""
        return {self.outputs[0]: self._output_unit}

    def prepare_inputs(self, r: QuantityLike, **kwargs: object) -> tuple[object, object]:
        """Take a radius with the unit of any library, which astropy itself would drop.

        Parameters
        ----------
        r : array-like
            The radius.
        **kwargs
            As for astropy's method.

        Returns
        -------
        tuple
            As astropy's method does.
        """
        return super().prepare_inputs(as_quantity(r) if has_unit(r) else r, **kwargs)

    def evaluate(self, r: QuantityLike, *parameters: QuantityLike) -> Array:
        """Evaluate the profile with other values of its parameters.

        Parameters
        ----------
        r : `~astropy.units.Quantity` or array-like
            The radius. Bare numbers are in kpc.
        *parameters : `~astropy.units.Quantity` or array-like
            In the order of ``param_names``. Bare numbers are in each one's own unit.

        Returns
        -------
        `~astropy.units.Quantity` or `~numpy.ndarray`
            In keV/cm^3, cm^-3 or keV, which is attached if ``r`` has a unit.
        """
        with_unit = has_unit(r)
        radius = value_in("radius", r, u.kpc) if with_unit else value_in("radius", r, u.one)
        _NOT_NEGATIVE.check("radius", radius)
        pairs = zip(self._checked_parameters(), parameters, strict=True)
        with np.errstate(divide="ignore"):  # a cusp is infinite at the centre
            result = self._formula(radius, *(p.native(value) for p, value in pairs))
        return result * self._output_unit if with_unit else result

    def _parameter_units_for_data_units(
        self,
        inputs_unit: Mapping[str, u.UnitBase],
        outputs_unit: Mapping[str, u.UnitBase],
    ) -> dict[str, u.UnitBase]:
        # A fitter strips all units, so the data must be in the native ones already.
        given = (*inputs_unit.values(), *outputs_unit.values())
        if given != (u.kpc, self._output_unit):
            raise u.UnitsError(
                f"To fit {type(self).__name__}, put it first in a compound and give y in "
                f"{self._output_unit}. The fitter has x in '{given[0]}' and y in '{given[1]}'."
            )
        return self._native_units()


def formula_and_unit(profile: RadialProfile) -> tuple[Callable[..., Array], u.UnitBase]:
    """Return a profile's function of bare numbers in native units, and its result's unit."""
    return profile._formula, profile._output_unit  # noqa: SLF001
