"""Evaluating a component that is not ours, in its own units."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import permutations
from typing import cast

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Model, Parameter

from ..._support import Array, Values, warn
from ...engine import panel_rule
from ...units import SPECTRAL, brightness_scale, is_brightness, to_hertz
from .._formula import Formula
from ..astropy_glue._copying import with_values
from ..astropy_glue._inspection import consistent_units, spectral_input_unit

# Where a model is tried, to learn its unit and to check its shortcuts.
_PROBE_HERTZ = np.array([9e10, 2.2e11, 6e11])
# Smoothness is tried in each such step from 1 GHz to 20 THz.
_PANEL_RATIO = 1.25
_PANEL_STARTS = 1e9 * _PANEL_RATIO ** np.arange(45)


class ForeignComponent:
    """Any astropy model of one spectral input, as a function of Hz and bare parameters.

    The output is in MJy/sr, in MJy for a flux density, or without a unit. Such a model
    declares little, so what a `Formula` needs is found by trying it.
    """

    def __init__(self, model: Model) -> None:
        self._model = model = model.copy()
        self.name = model.name or type(model).__name__
        if (model.n_inputs, model.n_outputs) != (1, 1):
            raise ValueError(f"{self.name} must have one input and one output.")
        self._x_unit = spectral_input_unit(model)
        self._parameters = [getattr(model, name) for name in model.param_names]
        first = [_first_known(parameter.value) for parameter in self._parameters]
        self._warn_of_lost_units(first)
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
        # A zero amplitude would hide every fault and every line from the checks below.
        self._typical = list(map(_not_zero, first, self._parameters))
        lines = self.features(self._typical)
        if not hasattr(model, "lookup_table"):
            # Just off a line's centre, where its slope is not zero.
            self._probe = np.concatenate([self._probe, 1.0003 * lines[lines > 1e9]])
        self._scales = self._bare_scales(self._typical)
        self._is_analytic = self._has_right_fit_deriv()

    def formula(self) -> Formula:
        """Return the model's formula. It states no valid ranges."""
        ranges = [(-np.inf, np.inf)] * len(self._parameters)
        linear = [i for i in range(len(ranges)) if self._is_amplitude(i)][:1]
        return Formula(
            self.name,
            self.spectrum,
            self.jacobian,
            ranges,
            self.emits,
            self.is_flux,
            linear=linear,
        )

    def features(self, values: Sequence[float]) -> Array:
        """Return the frequencies at which the parameters may put a line or an edge."""
        spectral = self._spectral(values)
        # Which is a centre and which a width is unknown, so each pair is taken both ways.
        pairs = (
            pair
            for pair in permutations(spectral, 2)
            if pair[0].unit.is_equivalent(pair[1].unit)
        )
        edges = [centre + side * width for centre, width in pairs for side in (-0.5, 0.5)]
        hertz = np.array([to_hertz(self.name, place) for place in spectral + edges])
        return hertz[np.isfinite(hertz) & (hertz > 0)]

    @cached_property
    def is_smooth(self) -> bool:
        """Whether a short rule can average it over any band, wherever a fit moves it."""
        # A centre and a width make a line, however broad it is at present.
        if hasattr(self._model, "lookup_table") or len(self._spectral(self._typical)) > 1:
            return False
        try:
            with np.errstate(all="ignore"):
                (coarse, _), (fine, size) = map(self._panel_means, (1, 128))
        except ValueError:  # it is not defined everywhere
            return False
        return bool((np.abs(coarse - fine) <= 1e-7 * size + 1e-15 * size.max()).all())

    def _warn_of_lost_units(self, values: Sequence[float]) -> None:
        for value, parameter in zip(values, self._parameters, strict=True):
            low, high = parameter.bounds
            is_outside = (low is not None and value < low) or (
                high is not None and value > high
            )
            if is_outside and _is_spectral(parameter.unit) and not parameter.fixed:
                warn(
                    f"{parameter.name} of {self.name} is {value:g} {parameter.unit}, outside "
                    f"its bounds {parameter.bounds}. astropy drops a bound's unit, so give "
                    f"them in {parameter.unit}."
                )

    def _panel_means(self, n_parts: int) -> tuple[Array, Array]:
        """Return the mean of the model, and of its size, over each trial panel."""
        nodes, weights = panel_rule(n_parts, 8)
        spectrum = self.spectrum(
            np.outer(_PANEL_STARTS, _PANEL_RATIO**nodes).ravel(), *self._typical
        )
        by_panel = spectrum.reshape(_PANEL_STARTS.size, -1)
        return by_panel @ weights, np.abs(by_panel) @ weights

    def _spectral(self, values: Sequence[float]) -> list[u.Quantity]:
        """Return the parameters that are frequencies, wavelengths or wavenumbers."""
        pairs = zip(values, self._parameters, strict=True)
        return [v * p.unit for v, p in pairs if _is_spectral(p.unit)]

    def _is_amplitude(self, index: int) -> bool:
        """Tell whether the model is proportional to one parameter."""
        if isinstance(self._model, CompoundModel):
            return False
        scaled = [v * (0.5 if i == index else 1) for i, v in enumerate(self._typical)]
        with np.errstate(all="ignore"):
            whole, half = (self.spectrum(self._probe, *v) for v in (self._typical, scaled))
        return bool(whole.any() and np.allclose(2 * half, whole, rtol=1e-12, atol=0))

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

    def jacobian(self, hertz: Array, *values: Values) -> Array:
        """Return the derivative by each parameter: analytic if the model has it."""
        if self._is_analytic and not any(map(np.ndim, values)):
            return self._fit_deriv(hertz, values)
        return self._differences(hertz, values)

    def _has_right_fit_deriv(self) -> bool:
        """Compare fit_deriv with differences. That of astropy's Drude1D is wrong."""
        if self._scales is None or self._model.fit_deriv is None:
            return False
        with np.errstate(all="ignore"):
            numeric = self._differences(self._probe, self._typical)
            gap = np.abs(self._fit_deriv(self._probe, self._typical) - numeric)
        return bool((gap <= 1e-3 * np.abs(numeric).max(1)[:, None]).all())

    def _fit_deriv(self, hertz: Array, values: Sequence[Values]) -> Array:
        """Return the model's own derivatives, in our units."""
        scales = cast(list[float], self._scales)
        rows = self._model.fit_deriv(*self._bare(hertz, values, scales))
        if not self._model.col_fit_deriv:
            rows = np.moveaxis(rows, -1, 0)
        output = np.ones(hertz.shape) * self._output_scale(hertz)
        return np.array([row * scale * output for row, scale in zip(rows, scales, strict=True)])

    def _differences(self, hertz: Array, values: Sequence[Values]) -> Array:
        """Return the derivatives by central differences, which stay inside the bounds."""
        rows = [self._difference(hertz, values, i) for i in range(len(values))]
        return np.reshape(rows, (len(values), *np.broadcast(hertz, *values).shape))

    def _difference(self, hertz: Array, values: Sequence[Values], index: int) -> Array:
        value, (low, high) = values[index], self._parameters[index].bounds
        # A parameter that a fit has taken to nearly 0 still needs a step that shows.
        step = 1e-5 * np.maximum(np.abs(value), 1e-3 * abs(self._typical[index]))
        below = np.where(low is not None and value - step < low, value, value - step)
        above = np.where(high is not None and value + step > high, value, value + step)
        lower, upper = (
            self.spectrum(hertz, *values[:index], moved[()], *values[index + 1 :])
            for moved in (below, above)
        )
        return (upper - lower) / np.where(below == above, np.inf, above - below)

    def _input(self, hertz: Array) -> Array:
        return np.asarray(u.Hz.to(self._x_unit, np.atleast_1d(hertz), SPECTRAL)).reshape(
            hertz.shape
        )

    def _call(self, hertz: Array, values: Sequence[Values]) -> Values:
        """Evaluate as a user would: slow, but right for any model."""
        named = dict(zip(self._model.param_names, values, strict=True))
        return with_values(self._model, named)(self._input(hertz) * self._x_unit)

    def _bare(self, hertz: Array, values: Sequence[Values], scales: list[float]) -> list[Array]:
        """Return the arguments of the model's ``evaluate``, without units."""
        pairs = zip(values, scales, strict=True)
        x = np.broadcast_to(self._input(hertz), np.broadcast(hertz, *values).shape)
        return [x, *(np.asarray(value * scale) for value, scale in pairs)]

    def _bare_scales(self, values: list[float]) -> list[float] | None:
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
            with np.errstate(all="ignore"):
                found = np.asarray(
                    self._model.evaluate(*self._bare(self._probe, values, scales))
                )
                expected = u.Quantity(self._call(self._probe, values), self._y_unit).value
        except (u.UnitsError, TypeError, AttributeError):
            return None
        return scales if np.allclose(found, expected, rtol=1e-9, atol=0) else None

    def _output_scale(self, hertz: Array) -> Values:
        if self.emits and not self.is_flux:
            return brightness_scale(self._y_unit, hertz)
        return self._y_unit.to(u.MJy if self.is_flux else u.one)


def _is_spectral(unit: u.UnitBase | None) -> bool:
    return unit is not None and any(map(unit.is_equivalent, (u.Hz, u.m, 1 / u.m)))


def _first_known(values: Values) -> float:
    """Return the first value that is not masked."""
    flat = np.ravel(values)
    return float(flat[np.isnan(flat).argmin()])


def _not_zero(value: float, parameter: Parameter) -> float:
    """Return the value, or in place of 0 a modest one inside the bounds."""
    low, high = parameter.bounds
    if value:
        return value
    room = 1.0 if high is None else min(high, 1.0)
    return 0.37 * (room if room > 0 else max(-1.0, low or -1.0))
