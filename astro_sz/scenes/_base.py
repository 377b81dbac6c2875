"""What `Cluster` and `Source` share as astropy models."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._geometry import angles_of, one_place, unit_vectors
from .._support import Array, QuantityLike, Range, Values
from ..models import (
    CheckedParameter,
    ComposedModel,
    ModelOptions,
    with_values,
)
from ..units import INTENSITY, as_quantity, to_hertz, value_in
from ._components import PlainComponent
from ._view import ICRS

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord


class SceneModel(ComposedModel):
    """A part of a scene: a function of right ascension, declination and frequency."""

    n_inputs = 3
    _plain: PlainComponent

    def __init__(
        self, parameters: Mapping[str, CheckedParameter], options: ModelOptions
    ) -> None:
        super().__init__(parameters, options)
        self.inputs, self.outputs = ("ra", "dec", "frequency"), ("intensity",)

    @property
    def center(self) -> SkyCoord | None:
        """The place, in the ICRS, from which ``east`` and ``north`` are measured."""
        from astropy.coordinates import SkyCoord

        center = self._plain.center
        return None if center is None else SkyCoord(*angles_of(center), unit="deg")

    def __call__(self, *inputs: u.Quantity, **options: object) -> u.Quantity:
        """Return the brightness of the sky, with no instrument.

        Parameters
        ----------
        *inputs : `~astropy.units.Quantity`
            The right ascension and declination in the ICRS, and a frequency or wavelength.
            They broadcast together.
        **options
            astropy's keywords for a call.

        Returns
        -------
        `~astropy.units.Quantity`
            In MJy/sr. A point source is 0 here: it shows only through a beam.
        """
        if len(inputs) != 3 or options:
            return Model.__call__(self, *inputs, **options)
        return self.evaluate(*inputs, *self._native_values())

    def evaluate(
        self, ra: u.Quantity, dec: u.Quantity, frequency: u.Quantity, *parameters: QuantityLike
    ) -> u.Quantity:
        """Return the brightness for other parameters, as astropy's compounds ask for it.

        Parameters
        ----------
        ra, dec, frequency : `~astropy.units.Quantity`
            As for a call.
        *parameters : float or `~astropy.units.Quantity`
            One value for each of ``param_names``.

        Returns
        -------
        `~astropy.units.Quantity`
            In MJy/sr.
        """
        own = self._checked_parameters()
        values = [p.native(value) for p, value in zip(own, parameters, strict=True)]
        values = single_values(self.param_names, values)
        self._plain.check(values)
        angles = value_in("ra", ra, u.rad), value_in("dec", dec, u.rad)
        hertz = to_hertz("frequency", frequency)
        if not (hertz > 0).all() or (np.abs(angles[1]) > np.pi / 2 + 1e-9).any():
            raise ValueError("frequency must be above 0, and dec within 90 degrees of 0.")
        directions = np.moveaxis(unit_vectors(*np.broadcast_arrays(*angles)), 0, -1)
        return self._plain.brightness(directions, hertz, values) * INTENSITY

    def _with_own_values(self, part: Model, first: int) -> Model:
        """Return a copy of a profile or spectrum, with the present values of its parameters."""
        values = self._native_values()[first:]
        return with_values(part, dict(zip(part.param_names, values, strict=False)))

    @abstractmethod
    def _description(self) -> dict[str, str]:
        """Return what is printed beside the parameters, each on part of one line."""

    def __repr__(self) -> str:
        (_, first), *others = self._description().items()
        return self._format_repr([_Text(first)], {key: _Text(text) for key, text in others})

    def __str__(self) -> str:
        return self._format_str(keywords=list(self._description().items()))


def plain_component(model: SceneModel) -> PlainComponent:
    """Return a cluster or a source on bare numbers."""
    return model._plain  # noqa: SLF001


def single_values(names: Sequence[str], values: Sequence[Values]) -> list[float]:
    """Return parameters as floats. A scene has one number for each."""
    for name, value in zip(names, values, strict=False):
        if np.size(value) != 1 or np.isnan(value):
            raise ValueError(f"In a scene, {name} must be one number, not an array or NaN.")
    return [float(np.squeeze(value)) for value in values]


class _Text(str):
    """Text that astropy prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def printed_name(part: object) -> str:
    """Return the name by which a profile, a spectrum or a shape is printed."""
    name = getattr(part, "name", None) or getattr(part, "__name__", None)
    return name or type(part).__name__


def center_text(center: Array) -> str:
    """Return a unit vector as it is printed."""
    return "({:.5f}, {:.5f}) deg".format(*angles_of(center))


def with_unit_if_zero(value: Values, unit: u.UnitBase) -> QuantityLike:
    """Return a bare 0 in a unit, since it is the same in any, and all else as it is."""
    is_bare_zero = as_quantity(value) is None and np.ndim(value) == 0 and value == 0
    return 0 * unit if is_bare_zero else value


def fixed_parameter(
    name: str,
    value: QuantityLike,
    unit: u.UnitBase | None,
    valid: Range,
    bounds: tuple[float | None, float | None] = (None, None),
) -> CheckedParameter:
    """Return a parameter that is fixed at one number."""
    unit_or_one = unit or u.one
    numbers = value_in(name, with_unit_if_zero(value, unit_or_one), unit_or_one)
    (number,) = single_values([name], [numbers])
    valid.check(name, number)
    return CheckedParameter(default=number, unit=unit, fixed=True, bounds=bounds, valid=valid)


def offset_parameters(east: QuantityLike, north: QuantityLike) -> dict[str, CheckedParameter]:
    """Return the parameters east and north."""
    given = {"east": east, "north": north}
    return {name: fixed_parameter(name, given[name], u.arcmin, Range()) for name in given}


def joined_parameters(
    borrowed: dict[str, CheckedParameter], own: dict[str, CheckedParameter]
) -> dict[str, CheckedParameter]:
    """Return the parameters of a model's parts, and then its own."""
    taken = {*own, "center", "distance", "gas", "r_max", "shape", "spectrum"}
    if clashes := taken & set(borrowed):
        raise ValueError(f"A part of the model has a parameter {clashes.pop()!r}. Rename it.")
    return borrowed | own


def checked_center(center: SkyCoord) -> Array:
    """Return a place as a unit vector in the ICRS."""
    direction = ICRS.direction_of(one_place(center)).reshape(3)
    if not np.isfinite(direction).all():
        raise ValueError("center is NaN or masked.")
    return direction
