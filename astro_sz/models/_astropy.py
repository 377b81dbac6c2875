"""Access to astropy.modeling's private state, in one place."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Fittable1DModel, Model, Parameter
from astropy.modeling.physical_models import BlackBody

from .._support import Range, Values
from ..units import unmasked, value_in

_ANY_FINITE = Range()


class CheckedParameter(Parameter):
    """A parameter with one native unit and a valid range.

    astropy takes whatever unit is assigned and drops the unit of a bound. This
    converts both, also when they are assigned through a compound model.
    """

    _unit: u.UnitBase | None

    def __init__(
        self, *args: Any, valid: Range = _ANY_FINITE, hint: str = "", **kwargs: Any
    ) -> None:
        self._is_ready = False
        super().__init__(*args, **kwargs)
        self.valid, self.hint, self.native_unit = valid, hint, self.unit
        self._validator = self._validate
        self._is_ready = True

    def native(self, value: Any) -> Values:
        """Return ``value`` in the native unit. Bare numbers are in it already."""
        if getattr(value, "unit", None) is None:
            numbers = np.asarray(unmasked(value), dtype=float)
        else:
            numbers = self.convert(value)
        return numbers if numbers.ndim else float(numbers)

    def convert(self, value: Any) -> Values:
        """Return ``value`` in the native unit, which it must be convertible to."""
        if isinstance(value, Parameter):
            value = value.value if value.unit is None else value.quantity
        try:
            return value_in(self.name, value, self.native_unit or u.one)
        except u.UnitsError as error:
            raise type(error)(f"{error} {self.hint}".rstrip()) from None

    def _validate(self, model: Model, value: Any) -> None:
        self.valid.check(self.name, self.native(value))

    @Parameter.value.setter
    def value(self, value: Any) -> None:
        # Model.__setattr__ stores the new unit first and the bare value next.
        if self._is_ready and self._unit is not None and self._unit is not self.native_unit:
            value = self.convert(unmasked(value) * self._unit)
            self._unit = self.native_unit
        elif type(value) is not np.ndarray and getattr(value, "unit", None) is not None:
            value = self.convert(value)  # a table's column
        Parameter.value.fset(self, unmasked(value))

    @Parameter.quantity.setter
    def quantity(self, quantity: u.Quantity) -> None:
        numbers = self.convert(quantity)
        self.valid.check(self.name, numbers)
        self._unit = self.native_unit
        self.value = numbers

    @Parameter.bounds.setter
    def bounds(self, bounds: Any) -> None:
        converted = [None if bound is None else self.native(bound) for bound in bounds]
        Parameter.bounds.fset(self, converted)


class KeywordModel(Fittable1DModel):
    """A model whose repr shows its keywords, and that can skip astropy's call overhead."""

    @property
    def _keywords(self) -> dict[str, Any]:
        """The constructor's arguments that are not parameters."""
        return {}

    def _is_plain_call(self, inputs: tuple[Any, ...], options: Mapping[str, Any]) -> bool:
        """Tell whether a call needs nothing from astropy but broadcasting."""
        return len(inputs) == 1 and not options and self._n_models == 1

    def __repr__(self) -> str:
        return self._format_repr(kwargs=self._keywords)

    def __str__(self) -> str:
        if any(np.ndim(getattr(self, name).value) > 1 for name in self.param_names):
            return repr(self)
        return self._format_str(keywords=list(self._keywords.items()))


class CheckedModel(KeywordModel):
    """A model whose parameters are all `CheckedParameter`."""

    def __init__(self, values: Mapping[str, Any], options: dict[str, Any]) -> None:
        given = {}
        for name, value in values.items():
            parameter = getattr(self, name)
            if value is None:
                numbers = np.asarray(parameter.default, dtype=float)
            else:
                numbers = parameter.convert(value)
            # astropy wants every parameter of a model set, defaults too, as an array.
            if numbers.ndim == 0 and (options.get("n_models") or 1) > 1:
                shape = (1,) * (options.get("model_set_axis") or 0) + (options["n_models"],)
                numbers = np.full(shape, numbers)
            unit = parameter.native_unit
            given[name] = numbers if unit is None else u.Quantity(numbers, unit)
        super().__init__(**given, **options)

    def _set_native_unit(self, name: str, unit: u.UnitBase) -> None:
        """Give this instance's parameter another native unit, before ``__init__``."""
        parameter = copy.deepcopy(getattr(type(self), name))
        parameter.native_unit = parameter._unit = unit
        parameter.model = self
        self.__dict__[name] = parameter

    def _checked_parameters(self) -> list[CheckedParameter]:
        members = self.__dict__
        return [members[name] for name in self.param_names]

    def _native_values(self) -> list[Values]:
        """The parameters as floats or arrays, each in its native unit."""
        members = self.__dict__
        arrays = [members[name]._value for name in self.param_names]
        return [array if array.ndim else float(array) for array in arrays]

    def _native_units(self) -> dict[str, u.UnitBase]:
        parameters = self._checked_parameters()
        return {p.name: p.native_unit for p in parameters if p.native_unit is not None}


class WrappingModel(KeywordModel):
    """A model whose parameters are the very parameters of another.

    They belong to the instance, as those of astropy's polynomials do, so one
    static class serves every wrapped model and pickles.
    """

    def __init__(self, wrapped: Model, **options: Any) -> None:
        self.__dict__["_wrapped"] = wrapped
        self._parameters_ = {name: getattr(wrapped, name) for name in wrapped.param_names}
        self.__dict__.update(self._parameters_)
        # Passing the Parameter objects keeps their values and constraints.
        super().__init__(*self._parameters_.values(), **options)

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the wrapped model's parameters."""
        return self._wrapped.param_names

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(getattr(type(self._wrapped), name, None), property) and not (
            hasattr(type(self), name) or hasattr(CompoundModel, name)
        ):
            raise AttributeError(f"{name} belongs to the sky. Set it on .sky.")
        super().__setattr__(name, value)

    def _unwrap(self) -> Model:
        """Return the wrapped model, told of any change in its parameters' shapes."""
        nodes = [self._wrapped]
        if isinstance(self._wrapped, CompoundModel):
            nodes = self._wrapped.traverse_postorder()
        for node in nodes:
            node._initialize_slices()
        return self._wrapped


class Arguments(NamedTuple):
    """What a model's constructor needs to make it again."""

    parameters: dict[str, Values]
    keywords: dict[str, object]


def arguments_of(model: CheckedModel) -> Arguments:
    """Return a model's parameters, in their native units, and its keywords."""
    pairs = zip(model._checked_parameters(), model._native_values(), strict=True)
    parameters = {p.name: v if p.native_unit is None else v * p.native_unit for p, v in pairs}
    return Arguments(parameters, model._keywords)


def components(model: Model) -> list[Model]:
    """Return the leaves of a compound in order, or any other model alone."""
    if not isinstance(model, CompoundModel):
        return [model]
    return [model[index] for index in range(model.n_submodels)]


def fellow_components() -> list[Model]:
    """Return the components of the compound whose unit hook is running, if one is.

    astropy gives a component no link to its compound, so this looks at the callers.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code is CompoundModel._parameter_units_for_data_units.__code__:
            return components(frame.f_locals["self"])
    return []


def black_body_unit(model: Model) -> u.UnitBase | None:
    """Return the unit that an astropy BlackBody returns, and None for any other model.

    It is set by the scale's unit and then hidden, so fitters miss it.
    """
    return model._output_units if isinstance(model, BlackBody) else None


def has_units(model: Model) -> bool:
    """Tell whether any parameter has a unit. A fitter strips them while it works."""
    members = model.__dict__
    return any(members[name]._unit is not None for name in model.param_names)


def is_tied(model: Model) -> bool:
    """Tell whether any parameter is tied, faster than ``model.has_tied`` does."""
    members = model.__dict__
    return any(members[name]._tied for name in model.param_names)


def without_units(model: Model) -> Model:
    """Return a copy with bare parameters, which is what ties are written for."""
    bare = model.copy()
    for name in bare.param_names:
        getattr(bare, name)._set_unit(None, force=True)
    return bare


def without_fit_results(model: Model) -> Model:
    """Return a copy that carries nothing from an earlier fit but the values."""
    fresh = model.copy()
    for name in ("_cov_matrix", "_stds", "chi2", "dof"):
        fresh.__dict__.pop(name, None)
    for name in fresh.param_names:
        getattr(fresh, name).std = None
    return fresh


def consistent_units(
    model: Model, x_unit: u.UnitBase, y_unit: u.UnitBase
) -> dict[str, u.UnitBase] | None:
    """Return the units in which a model's formula holds for bare numbers, if it says."""
    hook = getattr(model, "_parameter_units_for_data_units", None)
    return hook and hook({model.inputs[0]: x_unit}, {model.outputs[0]: y_unit})


def with_values(model: Model, values: Mapping[str, Values]) -> Model:
    """Return a copy with these bare values, of any shape, in the same units."""
    changed = model.copy()
    for name, value in values.items():
        getattr(changed, name).value = value
    return changed
