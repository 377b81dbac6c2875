"""The caller's arrays with their units, taken apart without copying or computing."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy import constants
from astropy import units as u

from .._support import is_lazy
from ..units import as_quantity, positive, unmasked, value_in

LIGHT = u.Unit(constants.c)
# The optical depth of one electron per cm^3 over one kpc.
DEPTH_PER_CM3_KPC = float((constants.sigma_T * u.kpc / u.cm**3).to_value(u.one))


class Field(NamedTuple):
    """Bare numbers, and the factor that brings them to the wanted unit."""

    values: Any
    scale: float


def split_unit(name: str, values: Any, units: Mapping[str, Any] | None) -> tuple[Any, Any]:
    """Return bare values and their unit (or None), from a Quantity or from ``units``."""
    stated = (units or {}).get(name)
    stated = None if stated is None else u.Unit(stated)
    if is_lazy(values):
        return values, stated
    quantity = as_quantity(values)
    if quantity is None:
        return np.asarray(unmasked(values)), stated
    if stated is not None and stated != quantity.unit:
        raise u.UnitsError(f"{name} is in {quantity.unit}, but units= says {stated}.")
    return np.asarray(quantity.value), quantity.unit


def field(name: str, values: Any, wanted: u.UnitBase, units: Mapping[str, Any] | None) -> Field:
    """Return an input as a `Field`."""
    bare, unit = split_unit(name, values, units)
    if unit is None and wanted != u.one:
        raise u.UnitsError(
            f"{name} needs a unit. Attach one without a copy, as in array << unit, or "
            f"pass units={{'{name}': ...}}, which also serves dask arrays."
        )
    if wanted is LIGHT and not unit.is_equivalent(LIGHT):
        raise u.UnitConversionError(f"{name} must be a speed, such as km/s; got {unit}.")
    return Field(bare, float(value_in(name, 1 * (u.one if unit is None else unit), wanted)))


def electrons(
    name: str,
    values: Any,
    per: u.UnitBase,
    mu_e: float | None,
    units: Mapping[str, Any] | None,
) -> Field:
    """Return a number of electrons ``per`` some unit, from a number or from a mass."""
    unit = split_unit(name, values, units)[1]
    is_mass = unit is not None and unit.is_equivalent(u.g / per)
    if is_mass != (mu_e is not None):
        raise u.UnitsError(
            f"Pass mu_e, the mass of gas per electron in atomic mass units (about 1.14), "
            f"if and only if {name} is given as a mass."
        )
    if not is_mass:
        return field(name, values, per**-1, units)
    return field(name, values, u.Unit(positive("mu_e", mu_e) * u.u / per), units)


def velocity_fields(velocity: Any, units: Mapping[str, Any] | None) -> list[Field]:
    """Return three components in units of c. None is gas at rest."""
    if velocity is None:
        return [Field(np.zeros(()), 1.0)] * 3
    shape = velocity.shape if hasattr(velocity, "shape") else (len(velocity),)
    if shape[:1] != (3,):
        raise ValueError(
            "velocity must have its three components first, as (v0, v1, v2) or shape "
            f"(3, ...); got shape {shape}."
        )
    # Zero is the same in every unit.
    parts = [velocity[i] for i in range(3)]
    parts = [
        0 * LIGHT if type(v) in (int, float) and v == 0 and not units else v for v in parts
    ]
    return [field("velocity", part, LIGHT, units) for part in parts]


def common_shape(named: Sequence[tuple[str, Field]], *, broadcast: bool) -> tuple[int, ...]:
    """Return the shape of the cells. Scalars always fit."""
    shapes = [item.values.shape for _, item in named]
    try:
        if broadcast or len(set(shapes) - {()}) <= 1:
            return np.broadcast_shapes(*shapes)
    except ValueError:
        pass
    listed = ", ".join(
        f"{name} {item.values.shape} ({item.values.size} cells)"
        for name, item in named
        if item.values.shape
    )
    raise ValueError(f"The shapes do not match: {listed}.")


def check_unit_names(units: Mapping[str, Any] | None, names: Sequence[str]) -> None:
    """Refuse a unit for an argument that does not exist."""
    if unknown := set(units or ()) - set(names):
        raise ValueError(f"units= has {sorted(unknown)}, but takes only {list(names)}.")
