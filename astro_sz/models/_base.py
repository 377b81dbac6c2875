"""What all sky models share: units at the edge, checks, and safety in fitters."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._support import Array, QuantityLike, Values, has_unit
from ..engine import are_floats
from ..units import INTENSITY, SPECTRAL, model_input
from ._formula import Formula, JointLimit
from .astropy_glue._base_classes import (
    CheckedModel,
    KeywordModel,
    ModelOptions,
    ParameterValues,
)
from .astropy_glue._fitter_guards import (
    check_data_units,
    check_scheduler,
    check_whole_model,
    fit_in_progress,
)
from .astropy_glue._inspection import components, has_units, is_tied


def _checked_input(spectral: QuantityLike) -> Values:
    """Return an input in Hz, as a Quantity if it had a unit."""
    hertz, with_unit = model_input(spectral)
    return hertz * u.Hz if with_unit else hertz


class SpectralModel(KeywordModel):
    """A function of frequency. It works in Hz, as astropy's BlackBody does.

    A fitter hands every component of a compound the same bare numbers, so two
    components can only be combined if they agree on the unit.
    """

    _input_units_allow_dimensionless = True  # fitters pass bare numbers
    input_units_equivalencies: ClassVar = {"x": SPECTRAL}

    @property
    def input_units(self) -> dict[str, u.UnitBase]:
        """Hz. Any frequency, wavelength or wavenumber is converted to it."""
        return {self.inputs[0]: u.Hz}

    def _call_astropy(self, inputs: Sequence[QuantityLike], options: ModelOptions) -> Values:
        """Take astropy's way, with inputs that it can understand."""
        named = {k: _checked_input(v) if k in self.inputs else v for k, v in options.items()}
        return Model.__call__(self, *map(_checked_input, inputs), **named)

    def _check_data_units(
        self,
        inputs_unit: Mapping[str, u.UnitBase],
        outputs_unit: Mapping[str, u.UnitBase],
        y_unit: u.UnitBase | None,
    ) -> None:
        """Refuse a fit that astropy would get wrong."""
        check_data_units(type(self).__name__, inputs_unit, outputs_unit, y_unit)
        if fit := fit_in_progress(self):
            check_whole_model(fit, y_unit)
            if fit.scheduler is not None:
                check_scheduler(fit.scheduler)


class SkyModel(SpectralModel, CheckedModel):
    """A component of the sky, from frequency to MJy/sr.

    A subclass declares its parameters as `CheckedParameter`, and gives `_spectrum` and
    `_jacobian` on bare numbers. Units, range checks, broadcasting, fitting and `Formula`
    come from here.
    """

    _output_unit: ClassVar[u.UnitBase | None] = INTENSITY
    # The positions of the parameters in which the model is linear.
    _linear_in: tuple[int, ...] = (0,)

    def __init__(self, values: ParameterValues, options: ModelOptions) -> None:
        CheckedModel.__init__(self, values, options)
        # Looked up once, because every call checks them.
        self._ranges = tuple(parameter.valid for parameter in self._checked_parameters())
        self._check(self._native_values())

    @abstractmethod
    def _spectrum(self, hertz: Array, *values: Values) -> Array:
        """Return the model for checked parameters. They broadcast with ``hertz``."""

    @abstractmethod
    def _jacobian(self, hertz: Array, *values: Values) -> Sequence[Array] | Array:
        """Return the derivative by each checked parameter: see `Formula.jacobian`."""

    def _joint_limits(self, *values: Values) -> list[JointLimit]:
        """Return the limits that involve more than one parameter."""
        return []

    def _check_fittable(self) -> None:
        """Raise if astropy's fitters would go wrong on this model."""

    def _per_steradian(self, spectrum: Array) -> Array:
        """Turn what `_spectrum` returns into the model's output."""
        return spectrum

    def _formula(self) -> Formula:
        """Return the model as plain functions. Subclasses add what more they can tell."""
        return Formula(
            name=self.name or type(self).__name__,
            spectrum=self._spectrum,
            jacobian=self._jacobian,
            ranges=[(valid.low, valid.high) for valid in self._ranges],
            emits=self._output_unit is not None,
            check=self._check,
            linear=self._linear_in,
            joint_limits=self._joint_limits,
        )

    @property
    def return_units(self) -> dict[str, u.UnitBase] | None:
        """MJy/sr for every component that emits."""
        unit = self._output_unit
        return None if unit is None else {self.outputs[0]: unit}

    def __call__(self, *inputs: QuantityLike, **options: object) -> Values:
        """Evaluate the model.

        Parameters
        ----------
        *inputs : `~astropy.units.Quantity`
            One frequency, wavelength or wavenumber, of any shape that broadcasts with the
            parameters. Bare numbers are in Hz.
        **options
            astropy's keywords for a call, such as ``model_set_axis`` and ``equivalencies``.

        Returns
        -------
        `~astropy.units.Quantity`
            The surface brightness in MJy/sr; for `Calibration`, a plain factor. It has no
            unit if neither the input nor any parameter has one.
        """
        # astropy's own call costs several times as much as the spectrum.
        if not self._is_plain_call(inputs, options):
            return self._call_astropy(inputs, options)
        hertz, with_unit = model_input(inputs[0])
        result = self._output(hertz, self._native_values(), with_unit or has_units(self))
        return result if result.ndim else result[()]

    def evaluate(self, x: QuantityLike, *parameters: QuantityLike) -> Array:
        """Evaluate the model with other parameters than its own.

        Parameters
        ----------
        x : `~astropy.units.Quantity` or array-like
            The frequency, wavelength or wavenumber. Bare numbers are in Hz.
        *parameters : `~astropy.units.Quantity` or array-like
            One for each of ``param_names``. Bare numbers are in the parameter's own unit.

        Returns
        -------
        `~astropy.units.Quantity` or numpy.ndarray
            The model in MJy/sr, with that unit if any argument has one.
        """
        hertz, with_unit = model_input(x)
        values, any_quantity = self._to_native(parameters)
        return self._output(hertz, values, with_unit or any_quantity)

    @property
    def fit_deriv(self) -> Callable[..., list[Array]] | None:
        """The analytic derivatives, as a function with the arguments of `evaluate`.

        It is None while a parameter is tied: astropy's fitters would leave out the
        chain rule, and without it they estimate the whole Jacobian.
        """
        return None if is_tied(self) else self._derivatives

    def _derivatives(self, x: QuantityLike, *parameters: QuantityLike) -> list[Array]:
        # A list, because astropy 7.0 joins those of a compound with +.
        hertz, _ = model_input(x)
        values, _ = self._to_native(parameters)
        self._check(values)
        if are_floats(values):
            return list(self._per_steradian(np.asarray(self._jacobian(hertz, *values))))
        # Array parameters are rare here, so each point goes by itself.
        points = np.broadcast(hertz, *values)
        columns = [self._jacobian(np.array(nu), *map(float, rest)) for nu, *rest in points]
        return list(self._per_steradian(np.transpose(columns).reshape(-1, *points.shape)))

    def _output(self, hertz: Array, values: Sequence[Values], with_unit: bool) -> Array:
        """Check the parameters and return the model, as a Quantity if ``with_unit``."""
        self._check(values)
        result = np.asarray(self._per_steradian(self._spectrum(hertz, *values)))
        if with_unit and self._output_unit is not None:
            return u.Quantity(result, self._output_unit, copy=False)
        return result

    def _to_native(self, parameters: Sequence[Values]) -> tuple[list[Values], bool]:
        """Return the parameters in their native units, and whether any had a unit."""
        if len(parameters) != len(self.param_names):
            raise TypeError(f"Expected the parameters {', '.join(self.param_names)}.")
        for value in parameters:
            if not isinstance(value, float):
                break
        else:
            return list(map(float, parameters)), False
        pairs = zip(self._checked_parameters(), parameters, strict=True)
        return (
            [parameter.native(value) for parameter, value in pairs],
            any(map(has_unit, parameters)),
        )

    def _check(self, values: Sequence[Values]) -> None:
        """Raise if a parameter is outside its range, alone or together with others."""
        for i, valid in enumerate(self._ranges):
            value = values[i]
            # A float in its range, the usual case, needs no call.
            if type(value) is not float or not valid.low <= value <= valid.high:
                valid.check(self.param_names[i], value)
        for name, valid, value in self._joint_limits(*values):
            valid.check(name, value)

    def _parameter_units_for_data_units(
        self,
        inputs_unit: Mapping[str, u.UnitBase],
        outputs_unit: Mapping[str, u.UnitBase],
    ) -> dict[str, u.UnitBase]:
        # This is the only hook that a fitter gives a component, so the guards are here.
        self._check_data_units(inputs_unit, outputs_unit, self._output_unit)
        self._check_fittable()
        return self._native_units()


def check_fittable(sky: Model) -> None:
    """Raise if astropy's fitters would go wrong on one of our components."""
    for leaf in components(sky):
        if isinstance(leaf, SkyModel):
            leaf._check_fittable()  # noqa: SLF001


def formula_of(model: SkyModel) -> Formula:
    """Return a model's formula, which ignores its present parameters."""
    return model._formula()  # noqa: SLF001
