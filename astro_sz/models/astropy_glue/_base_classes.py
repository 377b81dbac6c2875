"""The base classes that mend how astropy builds, constrains, copies and wraps a model.

They know nothing of frequencies. `KeywordModel` is the base of the other two: use
`CheckedModel` for a model with parameters of its own, and `WrappingModel` for one that
borrows its parameters from another model. All are `Fittable1DModel`; a subclass with more
inputs sets ``n_inputs``.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Fittable1DModel, Model, Parameter
from astropy.modeling.utils import _ConstraintsDict

from ..._support import QuantityLike, Range, Values
from ...units import as_quantity, unmasked, value_in
from ._copying import copy_attributes

_ANY_FINITE = Range()
_CONSTRAINTS = ("fixed", "tied", "bounds")
# Properties of the SZ models that users treat as parameters.
_DERIVED = ("compton_y", "radial_velocity")

# A constructor's parameters by name, with None for a default, and its astropy keywords.
ParameterValues = Mapping[str, QuantityLike | None]
ModelOptions = Mapping[str, Any]
# A flag, a tie or a pair of bounds.
Constraint = bool | Callable[[Model], Values] | Sequence[QuantityLike | None]


class CheckedParameter(Parameter):
    """A parameter with one native unit and a valid range.

    astropy takes whatever unit is assigned and drops the unit of a bound. This
    converts both, also when they are assigned through a compound model.

    Beside astropy's arguments it takes ``valid``, the range outside which the model cannot
    be evaluated, and ``hint``, a sentence for the error about a wrong unit. Its ``unit``
    becomes ``native_unit``, which stays while a fitter has stripped the unit.
    """

    _unit: u.UnitBase | None
    __deepcopy__ = copy_attributes

    def __init__(
        self, *args: object, valid: Range = _ANY_FINITE, hint: str = "", **kwargs: object
    ) -> None:
        self._is_ready = False  # astropy's constructor sets the value before the unit is known
        super().__init__(*args, **kwargs)
        self.valid, self.hint, self.native_unit = valid, hint, self.unit
        # ``compound.kT_0 = ...`` bypasses our model, but not a validator.
        self._validator = self._validate
        self._is_ready = True

    def native(self, value: QuantityLike) -> Values:
        """Return ``value`` in the native unit. Bare numbers are in it already."""
        if not isinstance(value, Parameter) and as_quantity(value) is None:
            numbers = np.asarray(unmasked(value), dtype=float)
        elif isinstance(value, Parameter) and value.unit is None:
            numbers = np.asarray(value.value, dtype=float)
        else:
            numbers = self.convert(value)
        return numbers if numbers.ndim else float(numbers)

    def convert(self, value: QuantityLike) -> Values:
        """Return ``value`` in the native unit, which it must be convertible to."""
        if isinstance(value, Parameter):
            value = value.value if value.unit is None else value.quantity
        try:
            return value_in(self.name, value, self.native_unit or u.one)
        except u.UnitsError as error:
            raise type(error)(f"{error} {self.hint}".rstrip()) from None

    def _validate(self, model: Model, value: QuantityLike) -> None:
        self.valid.check(self.name, self.native(value))

    @Parameter.value.setter
    def value(self, value: QuantityLike) -> None:
        # Model.__setattr__ stores the new unit first and the bare value next.
        if self._is_ready and self._unit is not None and self._unit is not self.native_unit:
            value = self.convert(unmasked(value) * self._unit)
            self._unit = self.native_unit
        elif type(value) is not np.ndarray and as_quantity(value) is not None:
            value = self.convert(value)  # a table's column, or another library's array
        Parameter.value.fset(self, unmasked(value))

    @Parameter.quantity.setter
    def quantity(self, quantity: u.Quantity) -> None:
        numbers = self.convert(quantity)
        self.valid.check(self.name, numbers)
        self._unit = self.native_unit
        self.value = numbers

    @Parameter.bounds.setter
    def bounds(self, bounds: Sequence[QuantityLike | None]) -> None:
        converted = [None if bound is None else self.native(bound) for bound in bounds]
        Parameter.bounds.fset(self, converted)


class _Constraints(_ConstraintsDict):
    """A model's ``fixed``, ``tied`` or ``bounds``, which checks the names that are set.

    astropy would set a constraint on any attribute of the model, to no effect.
    """

    def __setitem__(self, name: str, value: Constraint) -> None:
        if name in self._model.param_names:
            super().__setitem__(name, value)
        else:
            self._model._constrain(self.constraint_type, name, value)


def _constraints(kind: str) -> property:
    """Return astropy's property for one kind of constraint, but giving `_Constraints`."""

    def get(model: Model) -> _Constraints:
        # A fitter turns sync_constraints off, to have the dict built only once.
        cache = model._constraints_cache
        if kind not in cache or model.sync_constraints:
            cache[kind] = _Constraints(model, kind)
        return cache[kind]

    return property(get, doc=getattr(Model, kind).__doc__)


class KeywordModel(Fittable1DModel):
    """A model with keywords in its repr, constraints by checked names, and a quick copy.

    A subclass calls `_build` in place of astropy's constructor, and lists the arguments
    that are not parameters in `_keywords`. It may accept constraints on derived quantities
    in `_constrain`.
    """

    fixed, tied, bounds = map(_constraints, _CONSTRAINTS)
    __deepcopy__ = copy_attributes

    def __setattr__(self, name: str, value: object) -> None:
        # astropy would drop another library's unit before the parameter sees it.
        if name[0] != "_" and name in self.param_names and not isinstance(value, Parameter):
            value = unmasked(value)
        super().__setattr__(name, value)

    def _build(self, arguments: Sequence[object], options: ModelOptions) -> None:
        """Run astropy's constructor, then apply the constraints that name no parameter."""
        plain, others = dict(options), []
        for kind in set(_CONSTRAINTS) & set(options):
            given = options[kind].items()
            plain[kind] = {name: value for name, value in given if name in self.param_names}
            others += [(kind, name, value) for name, value in given if name not in plain[kind]]
        Fittable1DModel.__init__(self, *arguments, **plain)
        # Sorted, so that the outcome does not depend on the order of the caller's dicts.
        for kind, name, value in sorted(others, key=lambda item: item[:2]):
            twin = name.replace("radial_velocity", "beta_par")
            if twin != name and twin in options[kind]:
                raise ValueError(f"{kind} names both {twin} and {name}. Give one of them.")
            self._constrain(kind, name, value)

    def _constrain(self, kind: str, name: str, value: Constraint) -> None:
        """Apply a constraint to something that is no parameter, or refuse it."""
        raise ValueError(
            f"{kind} names {name!r}, which is not a parameter of {type(self).__name__}. "
            f"Those are {', '.join(self.param_names)}."
        )

    @property
    def _keywords(self) -> dict[str, object]:
        """The constructor's arguments that are not parameters."""
        return {}

    def _is_plain_call(self, inputs: tuple[object, ...], options: ModelOptions) -> bool:
        """Tell whether a call needs nothing from astropy but broadcasting."""
        return len(inputs) == 1 and not options and self._n_models == 1

    def __repr__(self) -> str:
        return self._format_repr(kwargs=self._keywords)

    def __str__(self) -> str:
        # astropy prints the parameters as a table, which cannot hold a map.
        if any(np.ndim(getattr(self, name).value) > 1 for name in self.param_names):
            return repr(self)
        return self._format_str(keywords=list(self._keywords.items()))


class CheckedModel(KeywordModel):
    """A model whose parameters are all `CheckedParameter`, declared on the class.

    A subclass's constructor names its parameters, with None for each default, and passes
    them on as ``values``. ``options`` are astropy's keywords, such as ``fixed`` and ``name``.
    `_native_values` then gives plain numbers, and `arguments_of` all that ASDF stores.
    """

    def __init__(self, values: ParameterValues, options: ModelOptions) -> None:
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
        self._build([given[name] for name in self.param_names], options)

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
    static class serves every wrapped model and pickles. The wrapped model may be a
    compound, and is not copied: pass ``copy_of(model)`` to leave the caller's alone. Call
    this constructor before setting any attribute. `_unwrap` gives the model back with its
    present values, and constraints on derived quantities go to the component that has them.
    """

    def __init__(self, wrapped: Model, **options: object) -> None:
        # __setattr__ reads param_names, which needs this.
        self.__dict__["_wrapped"] = wrapped
        self._parameters_ = {name: getattr(wrapped, name) for name in wrapped.param_names}
        self.__dict__.update(self._parameters_)
        # Passing the Parameter objects keeps their values and constraints.
        self._build(list(self._parameters_.values()), options)

    def _constrain(self, kind: str, name: str, value: Constraint) -> None:
        owner, own_name = _owner(self._wrapped, name)
        if not isinstance(owner, KeywordModel) or own_name in owner.param_names:
            return super()._constrain(kind, name, value)
        return owner._constrain(kind, own_name, value)

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the wrapped model's parameters."""
        return self._wrapped.param_names

    def __getattr__(self, name: str) -> Values:
        # Derived quantities read as parameters do, as in observed.compton_y_0.
        if name.startswith(_DERIVED):
            owner, own_name = _owner(self._wrapped, name)
            if _is_property(owner, own_name):
                return getattr(owner, own_name)
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: object) -> None:
        # Set here, a property of a component would become a new attribute that nothing reads.
        if _is_property(*_owner(self._wrapped, name)) and not (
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


class ConstructorArguments(NamedTuple):
    """What a model's constructor needs to make it again."""

    parameters: dict[str, Values]
    keywords: dict[str, object]


def arguments_of(model: CheckedModel) -> ConstructorArguments:
    """Return a model's parameters, in their native units, and its keywords."""
    pairs = zip(model._checked_parameters(), model._native_values(), strict=True)
    parameters = {p.name: v if p.native_unit is None else v * p.native_unit for p, v in pairs}
    return ConstructorArguments(parameters, model._keywords)


def _owner(model: Model, name: str) -> tuple[Model | None, str]:
    """Return the component that a name such as "kT_0" is about, and its own name for it."""
    if not isinstance(model, CompoundModel):
        return model, name
    own_name, _, number = name.rpartition("_")
    is_there = number.isdecimal() and int(number) < model.n_submodels
    return model[int(number)] if is_there else None, own_name


def _is_property(model: Model | None, name: str) -> bool:
    return isinstance(getattr(type(model), name, None), property)


def check_assignments(model: Model) -> None:
    """Refuse a compound that was given ``radial_velocity_0``, which astropy merely keeps."""
    if isinstance(model, CompoundModel):
        for name in vars(model):
            if name.startswith(_DERIVED) and name not in model.param_names:
                raise ValueError(
                    f"{name} was set on the compound, where it changes nothing. Delete it, and "
                    "set it on the component, as in sky[0].radial_velocity = ..."
                )
