"""The caller's arrays with their units, taken apart without copying or computing."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
from astropy import constants
from astropy import units as u

from ..._support import AnyArray, UnitLike, is_lazy, split_unit
from ...units import as_quantity, parse_unit, value_in
from .._arrays import SlicedView, component, without_loading

# The unit of each argument that is given as bare numbers.
ArgumentUnits: TypeAlias = Mapping[str, UnitLike] | None

LIGHT = u.Unit(constants.c)
# Libraries differ by this much in their values of a unit such as the solar mass.
_SAME_UNIT = 1e-3


class ScaledArray(NamedTuple):
    """Bare numbers, and the factor that brings them to the wanted unit."""

    values: AnyArray
    scale: float

    def times(self, factor: float) -> ScaledArray:
        """Return the same numbers with a larger scale."""
        return ScaledArray(self.values, self.scale * factor)


class Argument(NamedTuple):
    """An argument's name, its bare numbers and its unit, if it has one."""

    name: str
    values: AnyArray
    unit: u.UnitBase | None

    @classmethod
    def of(cls, name: str, values: AnyArray, units: ArgumentUnits = None) -> Argument:
        """Take an argument apart. ``units`` serves only where it has no unit of its own."""
        if isinstance(values, (list, tuple)):
            if any(map(is_lazy, values)):
                raise TypeError(f"{name} is a list of dask arrays. Join them with da.stack.")
            quantity = as_quantity(values)
            values = values if quantity is None else quantity
        bare, own = split_unit(values)
        stated = (units or {}).get(name)
        stated = None if stated is None else _stated_unit(name, stated)
        unit = stated if own is None else own
        if isinstance(unit, u.FunctionUnitBase):
            raise u.UnitsError(f"{name} is in {unit}, a logarithm. Pass the value itself.")
        if own is not None and stated is not None and not _is_same(own, stated):
            raise u.UnitsError(
                f"{name} is in {own}, but units= says {stated}. Leave it out of units=."
            )
        return cls(name, without_loading(bare), unit)

    def is_like(self, unit: u.UnitBase) -> bool:
        """Tell whether it has a unit of this kind."""
        return self.unit is not None and bool(self.unit.is_equivalent(unit))

    def to(self, wanted: u.UnitBase) -> ScaledArray:
        """Return it in a unit."""
        name, unit = self.name, self.unit
        if unit is None and wanted != u.one:
            raise u.UnitsError(
                f"{name} needs a unit. Pass a Quantity, or name the unit of bare numbers "
                f"with units={{'{name}': ...}}, which copies nothing."
            )
        if wanted is LIGHT and not self.is_like(LIGHT):
            raise u.UnitConversionError(f"{name} must be a speed, such as km/s; got {unit}.")
        one = 1 * (u.one if unit is None else unit)
        return ScaledArray(self.values, float(value_in(name, one, wanted)))


def in_unit(
    name: str, values: AnyArray, wanted: u.UnitBase, units: ArgumentUnits
) -> ScaledArray:
    """Return an input as a `ScaledArray`."""
    return Argument.of(name, values, units).to(wanted)


def electron_count(
    name: str, values: AnyArray, per: u.UnitBase, is_mass: bool, units: ArgumentUnits
) -> ScaledArray:
    """Return electrons ``per`` some unit. A mass is in atomic mass units, to divide by mu_e."""
    given = Argument.of(name, values, units)
    if given.is_like(u.g / per) != is_mass:
        raise u.UnitsError(
            f"Pass mu_e, the mass of gas per electron in atomic mass units (about 1.14), "
            f"if and only if {name} is given as a mass, with its unit."
        )
    return given.to((u.u if is_mass else u.one) / per)


def velocity_fields(
    velocity: AnyArray, units: ArgumentUnits, *, per_particle: bool = False
) -> list[ScaledArray]:
    """Return three components in units of c. A bare zero is at rest in any unit.

    The components are on the first axis, or for particles on the last.
    """
    if velocity is None or (isinstance(velocity, Real) and velocity == 0):
        velocity = (0, 0, 0)
    if isinstance(velocity, (list, tuple)):
        if per_particle and any(map(_has_axes, velocity)):
            velocity = with_zeros_in(LIGHT, velocity)
        elif len(velocity) == 3:
            return [_speed(Argument.of("velocity", part, units)) for part in velocity]
    whole = _speed(Argument.of("velocity", velocity, units))
    shape = tuple(whole.values.shape)
    axis = len(shape) - 1 if per_particle else 0
    if shape[axis : axis + 1] != (3,):
        wanted = (
            "shape (particles, 3), or be one vector"
            if per_particle
            else "its three components first, as (v0, v1, v2) or shape (3, ...)"
        )
        raise ValueError(f"velocity must have {wanted}; got shape {shape}.")
    return [ScaledArray(component(whole.values, axis, i), whole.scale) for i in range(3)]


def with_zeros_in(unit: u.UnitBase, values: AnyArray) -> AnyArray:
    """Give the bare zeros of a list this unit, if other items of it have one."""

    def leaves(item: AnyArray) -> list[AnyArray]:
        is_list = isinstance(item, (list, tuple))
        return [leaf for part in item for leaf in leaves(part)] if is_list else [item]

    def filled(item: AnyArray) -> AnyArray:
        if isinstance(item, (list, tuple)):
            return list(map(filled, item))
        return item * unit if is_bare_zero(Argument.of("", item)) else item

    has_units = any(split_unit(leaf)[1] is not None for leaf in leaves(values))
    return filled(values) if has_units else values


def is_bare_zero(given: Argument) -> bool:
    """Tell whether an argument has no unit and, being all zero, needs none."""
    is_loaded = not (is_lazy(given.values) or isinstance(given.values, SlicedView))
    return given.unit is None and is_loaded and not given.values.any()


def common_shape(
    named: Sequence[tuple[str, ScaledArray]], *, broadcast: bool
) -> tuple[int, ...]:
    """Return the shape of the cells. Scalars always fit."""
    shapes = [item.values.shape for _, item in named]
    for (name, _), shape in zip(named, shapes, strict=True):
        if math.isnan(sum(shape)):
            raise ValueError(f"{name} has an unknown shape. Call its compute_chunk_sizes().")
    try:
        if broadcast or len(set(shapes) - {()}) <= 1:
            return np.broadcast_shapes(*shapes)
    except ValueError:
        pass
    listed = ", ".join(
        f"{name} {shape} ({math.prod(shape)} cells)"
        for (name, _), shape in zip(named, shapes, strict=True)
        if shape
    )
    raise ValueError(f"The shapes do not match: {listed}.")


def check_unit_names(units: ArgumentUnits, names: Sequence[str]) -> None:
    """Refuse a unit for an argument that does not exist."""
    if unknown := set(units or ()) - set(names):
        raise ValueError(f"units= has {sorted(unknown)}, but takes only {list(names)}.")


def _stated_unit(name: str, spelling: UnitLike) -> u.UnitBase:
    """Return the unit that ``units=`` gives an argument."""
    # astropy's reading comes first: for gas "MK" is megakelvin, not a header's millikelvin.
    unit = u.Unit(spelling, parse_strict="silent")
    if isinstance(unit, u.UnrecognizedUnit):
        unit = parse_unit(spelling)
    if isinstance(unit, u.UnrecognizedUnit):
        raise ValueError(f"units= gives {name} in '{spelling}', which is not understood.")
    return unit


def _speed(given: Argument) -> ScaledArray:
    return ScaledArray(given.values, 1.0) if is_bare_zero(given) else given.to(LIGHT)


def _has_axes(item: AnyArray) -> bool:
    return isinstance(item, (list, tuple)) or bool(getattr(item, "shape", ()))


def _is_same(one: u.UnitBase, other: u.UnitBase) -> bool:
    return one.is_equivalent(other) and math.isclose(one.to(other), 1, rel_tol=_SAME_UNIT)
