"""Evaluating a component that is not ours, in its own units."""

from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Model

from .._support import Array, Values
from ..models._shared import Formula, consistent_units, with_values
from ..units import SPECTRAL, brightness_scale, is_brightness, to_hertz

_PROBE_HERTZ = np.array([9e10, 2.2e11, 6e11])


class ForeignComponent:
    """Any astropy model of one spectral input, as a function of Hz and bare parameters.

    The output is in MJy/sr, in MJy for a flux density, or without a unit.
    """

    def __init__(self, model: Model) -> None:
        self._model = model = model.copy()
        self.name = model.name or type(model).__name__
        if (model.n_inputs, model.n_outputs) != (1, 1):
            raise ValueError(f"{self.name} must have one input and one output.")
        self._x_unit = _input_unit(model)
        self._parameters = [getattr(model, name) for name in model.param_names]
        first = [float(np.ravel(parameter.value)[0]) for parameter in self._parameters]
        self._probe = _PROBE_HERTZ
        if hasattr(model, "lookup_table"):  # it is defined on its own range only
            self._probe = to_hertz("The table's points", model.points[0]).mean(keepdims=True)
        try:
            probe = u.Quantity(self._call(self._probe, first))
        except (u.UnitsError, TypeError) as error:
            raise u.UnitsError(
                f"{self.name} cannot be evaluated at a frequency with a unit ({error}). "
                "Give its parameters units."
            ) from error
        self._y_unit = probe.unit
        self.is_flux = bool(probe.unit.is_equivalent(u.Jy))
        self.emits = not probe.unit.is_equivalent(u.one)
        if self.emits and not (self.is_flux or is_brightness(probe.unit)):
            raise u.UnitsError(
                f"{self.name} returns {probe.unit}, but a component of the sky returns a "
                "surface brightness, a flux density or a plain factor. Give its "
                "parameters units."
            )
        self._scales = self._bare_scales(first, probe.value)
        self._is_analytic = False
        if self._scales is not None and model.fit_deriv is not None:
            # Not every fit_deriv is right: that of astropy's Drude1D is not.
            with np.errstate(all="ignore"):
                numeric = self.jacobian(self._probe, *first)
                self._is_analytic = True
                gap = np.abs(self.jacobian(self._probe, *first) - numeric)
            self._is_analytic = bool((gap <= 1e-3 * np.abs(numeric).max(1)[:, None]).all())

    def formula(self) -> Formula:
        """Return the model's formula. It states no valid ranges."""
        ranges = [(-np.inf, np.inf)] * len(self._parameters)
        return Formula(
            self.name, self.spectrum, self.jacobian, ranges, self.emits, self.is_flux
        )

    def spectrum(self, hertz: Array, *values: Values) -> Array:
        """Return the model. The parameters broadcast with ``hertz``."""
        try:
            return self._broadcasting(hertz, values)
        except (TypeError, ValueError, IndexError):
            if not any(map(np.ndim, values)):
                raise
        # Some models take only scalar parameters.
        points = np.broadcast(hertz, *values)
        each = [self._broadcasting(np.array([nu]), rest) for nu, *rest in points]
        return np.reshape(each, points.shape)

    def _broadcasting(self, hertz: Array, values: Sequence[Values]) -> Array:
        if self._scales is None:
            result = u.Quantity(self._call(hertz, values), self._y_unit).value
        else:
            result = self._model.evaluate(*self._bare(hertz, values, self._scales))
        return np.asarray(result) * self._output_scale(hertz)

    def jacobian(self, hertz: Array, *values: float) -> Array:
        """Return the derivative by each parameter: analytic if the model has it."""
        if self._scales is None or not self._is_analytic:
            rows = [self._difference(hertz, values, i) for i in range(len(values))]
            return np.reshape(rows, (len(values), *hertz.shape))
        rows = self._model.fit_deriv(*self._bare(hertz, values, self._scales))
        if not self._model.col_fit_deriv:
            rows = np.moveaxis(rows, -1, 0)
        output = np.ones(hertz.shape) * self._output_scale(hertz)
        return np.array(
            [row * scale * output for row, scale in zip(rows, self._scales, strict=True)]
        )

    def _difference(self, hertz: Array, values: Sequence[float], index: int) -> Array:
        value, parameter = values[index], self._parameters[index]
        step = 1e-5 * (abs(value) or 1e-3)
        low, high = parameter.bounds
        below = value if low is not None and value - step < low else value - step
        above = value if high is not None and value + step > high else value + step
        if below == above:
            return np.zeros(hertz.shape)
        lower, upper = (
            self.spectrum(hertz, *values[:index], moved, *values[index + 1 :])
            for moved in (below, above)
        )
        return (upper - lower) / (above - below)

    def _input(self, hertz: Array) -> Array:
        return np.asarray(u.Hz.to(self._x_unit, np.atleast_1d(hertz), SPECTRAL)).reshape(
            hertz.shape
        )

    def _call(self, hertz: Array, values: Sequence[Values]) -> Values:
        """Evaluate as a user would: slow, but right for any model."""
        named = dict(zip(self._model.param_names, values, strict=True))
        return with_values(self._model, named)(self._input(hertz) * self._x_unit)

    def _bare(self, hertz: Array, values: Sequence[Values], scales: list[float]) -> list[Array]:
        pairs = zip(values, scales, strict=True)
        x = np.broadcast_to(self._input(hertz), np.broadcast(hertz, *values).shape)
        return [x, *(np.asarray(value * scale) for value, scale in pairs)]

    def _bare_scales(self, values: list[float], expected: Array) -> list[float] | None:
        """Return the factors that let the model's formula run without units, if any do."""
        if isinstance(self._model, CompoundModel):
            return None
        try:
            wanted = consistent_units(self._model, self._x_unit, self._y_unit)
            if wanted is None:
                return None
            scales = [
                1.0 if p.unit is None else float(p.unit.to(wanted.get(p.name, p.unit)))
                for p in self._parameters
            ]
            found = np.asarray(self._model.evaluate(*self._bare(self._probe, values, scales)))
        except (u.UnitsError, TypeError, AttributeError):
            return None
        return scales if np.allclose(found, expected, rtol=1e-9, atol=0) else None

    def _output_scale(self, hertz: Array) -> Values:
        if self.emits and not self.is_flux:
            return brightness_scale(self._y_unit, hertz)
        return self._y_unit.to(u.MJy if self.is_flux else u.one)


def _input_unit(model: Model) -> u.UnitBase:
    try:
        unit = (model.input_units or {}).get(model.inputs[0])
    except KeyError:  # astropy mistakes some type annotations for units
        unit = None
    spectral = isinstance(unit, u.UnitBase) and unit.is_equivalent(u.Hz, SPECTRAL)
    return unit if spectral else u.Hz
