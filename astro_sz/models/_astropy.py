"""Access to astropy.modeling's private state, in one place."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Fittable1DModel, Model, Parameter
from astropy.modeling.physical_models import BlackBody
from astropy.modeling.utils import _ConstraintsDict

from .._support import QuantityLike, Range, Values
from ..units import SPECTRAL, as_quantity, unmasked, value_in

if TYPE_CHECKING:
    from astropy.modeling.fitting import Covariance, StandardDeviations

_ANY_FINITE = Range()
_CONSTRAINTS = ("fixed", "tied", "bounds")

# A constructor's parameters by name, with None for a default, and its astropy keywords.
Given = Mapping[str, QuantityLike | None]
Options = Mapping[str, Any]
# A flag, a tie or a pair of bounds.
Constraint = bool | Callable[[Model], Values] | Sequence[QuantityLike | None]


class CheckedParameter(Parameter):
    """A parameter with one native unit and a valid range.

    astropy takes whatever unit is assigned and drops the unit of a bound. This
    converts both, also when they are assigned through a compound model.
    """

    _unit: u.UnitBase | None

    def __init__(
        self, *args: object, valid: Range = _ANY_FINITE, hint: str = "", **kwargs: object
    ) -> None:
        self._is_ready = False
        super().__init__(*args, **kwargs)
        self.valid, self.hint, self.native_unit = valid, hint, self.unit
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
    """astropy would set a constraint on any attribute of the model, to no effect."""

    def __setitem__(self, name: str, value: Constraint) -> None:
        if name in self._model.param_names:
            super().__setitem__(name, value)
        else:
            self._model._constrain(self.constraint_type, name, value)


def _constraints(kind: str) -> property:
    inherited = getattr(Model, kind)

    def get(model: Model) -> _Constraints:
        found = inherited.fget(model)
        found.__class__ = _Constraints
        return found

    return property(get, doc=inherited.__doc__)


class KeywordModel(Fittable1DModel):
    """A model with keywords in its repr, constraints by checked names, and a quick call."""

    fixed, tied, bounds = map(_constraints, _CONSTRAINTS)

    def __setattr__(self, name: str, value: object) -> None:
        # astropy would drop another library's unit before the parameter sees it.
        if name[0] != "_" and name in self.param_names and not isinstance(value, Parameter):
            value = unmasked(value)
        super().__setattr__(name, value)

    def _build(self, arguments: Sequence[object], options: Options) -> None:
        """Run astropy's constructor, then apply the constraints that name no parameter."""
        plain, others = dict(options), []
        for kind in set(_CONSTRAINTS) & set(options):
            given = options[kind].items()
            plain[kind] = {name: value for name, value in given if name in self.param_names}
            others += [(kind, name, value) for name, value in given if name not in plain[kind]]
        Fittable1DModel.__init__(self, *arguments, **plain)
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

    def _is_plain_call(self, inputs: tuple[object, ...], options: Options) -> bool:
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

    def __init__(self, values: Given, options: Options) -> None:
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
    static class serves every wrapped model and pickles.
    """

    def __init__(self, wrapped: Model, **options: object) -> None:
        self.__dict__["_wrapped"] = wrapped
        self._parameters_ = {name: getattr(wrapped, name) for name in wrapped.param_names}
        self.__dict__.update(self._parameters_)
        # Passing the Parameter objects keeps their values and constraints.
        self._build(list(self._parameters_.values()), options)

    def _constrain(self, kind: str, name: str, value: Constraint) -> None:
        owner, own_name = self._wrapped, name
        if isinstance(owner, CompoundModel):
            own_name, _, number = name.rpartition("_")
            owner = {str(i): leaf for i, leaf in enumerate(components(owner))}.get(number)
        if not isinstance(owner, KeywordModel) or own_name in owner.param_names:
            return super()._constrain(kind, name, value)
        return owner._constrain(kind, own_name, value)

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the wrapped model's parameters."""
        return self._wrapped.param_names

    def __setattr__(self, name: str, value: object) -> None:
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


class FitInProgress(NamedTuple):
    """The whole model that one of astropy's fitters is stripping of units, and that fitter."""

    model: Model
    fitter: object | None
    # The components that astropy gives the same unit of y as the caller.
    fellows: list[Model]


def fit_in_progress(model: Model) -> FitInProgress | None:
    """Describe the fit that a component's unit hook prepares, or None once it is over.

    astropy gives a component no link to its compound, so this looks at the callers.
    """
    from astropy.modeling.fitting import Fitter

    whole, fitter, fellows = None, None, None
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        code = frame.f_code
        if code is CompoundModel._parameter_units_for_data_units.__code__:
            fellows = fellows or components(frame.f_locals["self"])
        elif code.co_name == "without_units_for_data":
            whole = frame.f_locals["self"]
        elif whole is not None and code.co_name in ("wrapper", "parallel_fit_dask"):
            callers = map(frame.f_locals.get, ("self", "fitter"))
            fitter = fitter or next((c for c in callers if isinstance(c, Fitter)), None)
    return None if whole is None else FitInProgress(whole, fitter, fellows or [model])


def black_body_unit(model: Model) -> u.UnitBase | None:
    """Return the unit that an astropy BlackBody returns, and None for any other model.

    It is set by the scale's unit and then hidden, so fitters miss it.
    """
    return model._output_units if isinstance(model, BlackBody) else None


def spectral_input_unit(model: Model) -> u.UnitBase:
    """Return the unit in which a model wants its spectral input: by default Hz."""
    try:
        unit = (model.input_units or {}).get(model.inputs[0])
    except KeyError:  # astropy mistakes some type annotations for units
        unit = None
    spectral = isinstance(unit, u.UnitBase) and unit.is_equivalent(u.Hz, SPECTRAL)
    return unit if spectral else u.Hz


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
    for name in ("_cov_matrix", "_stds", "chi2", "dof", "gains", "shifts"):
        fresh.__dict__.pop(name, None)
    for name in fresh.param_names:
        getattr(fresh, name).std = None
    return fresh


def set_errors(model: Model, covariance: "Covariance", stds: "StandardDeviations") -> None:
    """Put a fit's errors on a model as astropy's fitters do, but without their slow setter."""
    model.__dict__.update(_cov_matrix=covariance, _stds=stds)
    for name in stds.param_names:
        getattr(model, name).std = stds[name]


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
