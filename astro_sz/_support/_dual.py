"""Values that carry their derivatives through arithmetic."""

from __future__ import annotations

from collections.abc import Mapping

from ._typing import Values


def is_zero(value: Values) -> bool:
    """Tell whether ``value`` is the scalar zero."""
    return type(value) is float and value == 0


class Dual:
    """A float or array, and its derivative by each numbered parameter that it depends on.

    A product with the scalar zero is that zero, so terms that a model switches off
    cost nothing.
    """

    __slots__ = ("slopes", "value")
    __array_ufunc__ = None  # so that array * Dual is ours to compute

    def __init__(self, value: Values, slopes: Mapping[int, Values]) -> None:
        self.value, self.slopes = value, slopes

    @classmethod
    def of(cls, value: Values) -> Dual:
        """Return a constant as a Dual, and a Dual as it is."""
        return value if isinstance(value, Dual) else cls(value, {})

    def through(self, value: Values, derivative: Values) -> Dual:
        """Return f(self), given f and its derivative there."""
        return Dual(value, {i: _times(slope, derivative) for i, slope in self.slopes.items()})

    def __add__(self, other: Values) -> Dual:
        if not isinstance(other, Dual):
            return self if is_zero(other) else Dual(self.value + other, self.slopes)
        slopes = dict(self.slopes)
        for i, slope in other.slopes.items():
            slopes[i] = slopes[i] + slope if i in slopes else slope
        return Dual(self.value + other.value, slopes)

    def __mul__(self, other: Values) -> Values:
        if not isinstance(other, Dual):
            return 0.0 if is_zero(other) else self.through(_times(other, self.value), other)
        return _product(self, other)

    def __sub__(self, other: Values) -> Dual:
        return self + -1.0 * other

    def __rsub__(self, other: Values) -> Dual:
        return -1.0 * self + other

    def __truediv__(self, other: Values) -> Values:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Values) -> Values:
        inverse = 1 / self.value
        return self.through(inverse, -inverse * inverse) * other

    __radd__, __rmul__ = __add__, __mul__


def _product(left: Dual, right: Dual) -> Dual:
    """The product rule."""
    slopes = {i: _times(slope, right.value) for i, slope in left.slopes.items()}
    for i, slope in right.slopes.items():
        term = _times(slope, left.value)
        slopes[i] = slopes[i] + term if i in slopes else term
    return Dual(left.value * right.value, slopes)


def _times(factor: Values, values: Values) -> Values:
    """Multiply, but spare an array the pass for a factor of 1, as most slopes start."""
    return values if type(factor) is float and factor == 1 else factor * values
