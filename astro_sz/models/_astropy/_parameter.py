"""A parameter that keeps its unit and its valid range."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy import units as u
from astropy.modeling import Model, Parameter

from ..._support import QuantityLike, Range, Values
from ...units import as_quantity, unmasked, value_in

_ANY_FINITE = Range()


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
