"""Any radial profile as a plain function of arrays, for fits that evaluate it very often."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Model

from ..._support import Array, Values
from ...exceptions import OutOfRangeError
from ...models import CheckedParameter, with_values
from ...units import as_quantity, value_in
from ._radial import NATIVE_UNITS, ProfileLike, RadialProfile, formula_and_unit, kind_of

# From a radius in kpc and each parameter's bare value, to bare numbers.
_Plain: TypeAlias = Callable[..., Array]

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_PROBE_KPC = np.array([30.0, 100.0, 300.0, 1000.0])


class ProfileFunction(NamedTuple):
    """A radial profile without units or checks. It pickles if the profile does.

    ``evaluate(radius, *values)`` takes kpc, and each parameter in its own unit, as floats
    or arrays that broadcast together. It returns keV/cm^3, cm^-3 or keV. For values outside
    ``ranges`` the result means nothing and may be NaN, but there is no error or warning.
    """

    kind: str  # "pressure", "density" or "temperature"
    evaluate: _Plain
    names: tuple[str, ...]
    ranges: tuple[tuple[float, float], ...]


def profile_function(profile: ProfileLike) -> ProfileFunction:
    """Return the plain form of an astropy model, a function of radius or a constant.

    Ties are not applied: every parameter is an argument.
    """
    names: tuple[str, ...] = ()
    if isinstance(profile, Model):
        names = tuple(profile.param_names)
        if arrays := [name for name in names if np.size(getattr(profile, name).value) != 1]:
            raise ValueError(
                f"A cluster's profile has one value for each parameter, but {arrays[0]} of "
                f"{_name(profile)} is an array."
            )
        function, unit = _plain(profile.copy())
    else:
        unit = _quantity(_called(profile, _PROBE_KPC)).unit
        function = partial(_without_parameters, profile, unit)
    kind = kind_of(_name(profile), unit)
    scale = float(value_in("The profile", 1 * unit, NATIVE_UNITS[kind]))
    ranges = tuple(_valid_range(getattr(profile, name)) for name in names)
    return ProfileFunction(kind, partial(_quietly, function, scale), names, ranges)


def _plain(model: Model) -> tuple[_Plain, u.UnitBase]:
    """Return a model's plain function, and the unit of what that gives."""
    if isinstance(model, RadialProfile):
        return formula_and_unit(model)
    if not (isinstance(model, CompoundModel) and model.op in _ARITHMETIC):
        return _foreign(model)
    (left, unit), (right, other) = _plain(model.left), _plain(model.right)
    combine, scale = _ARITHMETIC[model.op], 1.0
    if model.op in "*/":
        unit = combine(unit, other)
    elif other.is_equivalent(unit):
        scale = other.to(unit)
    else:
        raise u.UnitsError(f"A profile in '{unit}' cannot be added to one in '{other}'.")
    return partial(_combined, combine, left, right, scale, len(model.left.param_names)), unit


def _foreign(model: Model) -> tuple[_Plain, u.UnitBase]:
    """Return the same for a model that is not ours, vectorised if its formula allows it."""
    if (model.n_inputs, model.n_outputs) != (1, 1):
        raise ValueError(f"{_name(model)} must have one input, the radius, and one output.")
    probe = _PROBE_KPC
    if hasattr(model, "lookup_table"):  # it is defined on its own range only
        probe = value_in("The table's radii", model.points[0], u.kpc).mean(keepdims=True)
    try:
        unit = _quantity(model(probe * u.kpc)).unit
    except (u.UnitsError, TypeError) as error:
        raise u.UnitsError(
            f"{_name(model)} cannot be evaluated at a radius in kpc ({error}). Give its "
            "parameters units."
        ) from error
    quick, sure = partial(_by_formula, model, unit), partial(_by_calls, model, unit)
    # Two different rows show up a formula that mixes rows, or wants scalars.
    rows = [
        getattr(model, name).value * np.array([[1.0], [0.97]]) for name in model.param_names
    ]
    with np.errstate(all="ignore"):
        expected = sure(probe, *rows)
        try:
            agrees = np.allclose(quick(probe, *rows), expected, rtol=1e-10, atol=0)
        except (u.UnitsError, TypeError, ValueError, IndexError, AttributeError):
            agrees = False
    return quick if agrees else sure, unit


def _by_formula(model: Model, unit: u.UnitBase, r: Array, *values: Values) -> Array:
    """Evaluate all rows of parameters at once, without astropy's call around the formula."""
    radius = np.broadcast_arrays(r, *values)[0] * u.kpc
    if wanted := (model.input_units or {}).get(model.inputs[0]):
        radius = radius.to(wanted)
    units = (getattr(model, name).unit for name in model.param_names)
    pairs = zip(values, units, strict=True)
    result = model.evaluate(radius, *(np.asarray(v) * (own or 1) for v, own in pairs))
    return np.broadcast_to(u.Quantity(result, unit).value, radius.shape)


def _by_calls(model: Model, unit: u.UnitBase, r: Array, *values: Values) -> Array:
    """Call the model once for each row of parameters: slow, but right for any model."""
    rows = np.broadcast_shapes(*map(np.shape, values))
    row_of, radius = np.broadcast_arrays(np.arange(math.prod(rows)).reshape(rows), r)
    columns = [np.broadcast_to(value, rows).ravel() for value in values]
    result = np.full(radius.shape, np.nan)
    for row in range(math.prod(rows)):
        named = {name: c[row] for name, c in zip(model.param_names, columns, strict=True)}
        chosen = row_of == row
        try:
            found = with_values(model, named)(radius[chosen] * u.kpc)
        except OutOfRangeError:  # a trial value that one of our components refuses
            continue
        result[chosen] = _quantity(found).to_value(unit)
    return result


def _combined(
    combine: Callable[[Array, Array], Array],
    left: _Plain,
    right: _Plain,
    scale: float,
    n_left: int,
    r: Array,
    *values: Values,
) -> Array:
    return combine(left(r, *values[:n_left]), scale * right(r, *values[n_left:]))


def _without_parameters(profile: ProfileLike, unit: u.UnitBase, r: Array) -> Array:
    return np.broadcast_to(value_in("The profile", _called(profile, r), unit), np.shape(r))


def _quietly(function: _Plain, scale: float, r: Array, *values: Values) -> Array:
    # Python's own floats raise on a division by zero, where NumPy's give infinity.
    arrays = [np.float64(v) if type(v) in (float, int) else v for v in values]
    with np.errstate(all="ignore"):
        result = function(r, *arrays)
        return result if scale == 1 else scale * result


def _called(profile: ProfileLike, r: Array) -> Values:
    return profile(r * u.kpc) if callable(profile) else profile


def _quantity(result: Values) -> u.Quantity:
    """Return a result with its unit, of whichever library, or as a plain factor."""
    quantity = as_quantity(result)
    return u.Quantity(result) if quantity is None else quantity


def _valid_range(parameter: object) -> tuple[float, float]:
    if isinstance(parameter, CheckedParameter):
        return parameter.valid.low, parameter.valid.high
    return -math.inf, math.inf


def _name(profile: ProfileLike) -> str:
    is_leaf = isinstance(profile, Model) and not isinstance(profile, CompoundModel)
    return type(profile).__name__ if is_leaf else "The profile"
