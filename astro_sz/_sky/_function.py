"""Any sky model as a fast function of Hz and bare parameters.

A compound's own ``evaluate`` gives every component the same bare numbers, whatever
unit each expects, and its ``__call__`` is too slow for a sampler. This walks the
tree and gives each component what it needs.
"""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Model

from .._support import Array, Values
from ..models._shared import Formula, SkyModel, SpectralModel, formula_of
from ..units import T_CMB, positive, unmasked
from ._foreign import ForeignComponent

_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}


@dataclass(frozen=True)
class Sampling:
    """Where the sky is evaluated: frequencies, and the beam in sr at each (NaN if none)."""

    hertz: Array
    solid_angle: Values = np.nan


def _formula(model: Model) -> Formula:
    if isinstance(model, SkyModel):
        return formula_of(model)
    if isinstance(model, SpectralModel):
        raise TypeError("This takes the sky itself, in MJy/sr, not an Observed. Pass its .sky.")
    return ForeignComponent(model).formula()


class _Leaf:
    def __init__(self, model: Model, start: int) -> None:
        self.where = slice(start, start + len(model.param_names))
        self.formula = _formula(model)
        self.name, self.power = self.formula.name, int(self.formula.emits)

    def leaves(self) -> Iterator["_Leaf"]:
        yield self

    def value(self, at: Sampling, values: Sequence[Values]) -> Array:
        result = self.formula.spectrum(at.hertz, *values[self.where])
        return result / self._beam(at) if self.formula.is_flux else result

    def jacobian(self, at: Sampling, values: Sequence[float]) -> Array:
        result = self.formula.jacobian(at.hertz, *values[self.where])
        return result / self._beam(at) if self.formula.is_flux else result

    def _beam(self, at: Sampling) -> Values:
        missing = np.isnan(at.solid_angle)
        if not missing.any():
            return at.solid_angle
        fallback = self.formula.solid_angle
        if fallback is None:
            raise ValueError(
                f"{self.name} is a flux density, which needs a beam to become a surface "
                "brightness. Pass beam= (a FWHM or a solid angle) to every band, to "
                "Observed or to the source."
            )
        return np.where(missing, fallback, at.solid_angle)


class _Branch:
    def __init__(self, model: CompoundModel, start: int) -> None:
        self.op = model.op
        self.left = _node(model.left, start)
        self.right = _node(model.right, start + len(model.left.param_names))
        # The power of MJy/sr in the result.
        self.power: int = self.left.power
        if self.op in "*/":
            self.power += self.right.power * (1 if self.op == "*" else -1)
        elif self.left.power != self.right.power:
            names = " and ".join(leaf.name for leaf in self.leaves())
            raise u.UnitsError(
                f"The sum of {names} adds a plain number to a brightness. Give every "
                "term a unit such as MJy/sr."
            )

    def leaves(self) -> Iterator[_Leaf]:
        yield from self.left.leaves()
        yield from self.right.leaves()

    def value(self, at: Sampling, values: Sequence[Values]) -> Array:
        return _OPERATORS[self.op](self.left.value(at, values), self.right.value(at, values))

    def jacobian(self, at: Sampling, values: Sequence[float]) -> Array:
        left, right = self.left.jacobian(at, values), self.right.jacobian(at, values)
        if self.op == "-":
            right = -right
        elif self.op != "+":
            a, b = self.left.value(at, values), self.right.value(at, values)
            left, right = (
                (left * b, right * a) if self.op == "*" else (left / b, -right * a / b**2)
            )
        return np.concatenate([left, right])


def _node(model: Model, start: int) -> _Leaf | _Branch:
    if isinstance(model, CompoundModel) and model.op in _OPERATORS:
        return _Branch(model, start)
    return _Leaf(model, start)


class SkyFunction:
    """A sky model's formula, in MJy/sr, detached from its parameter values."""

    def __init__(self, sky: Model) -> None:
        if not isinstance(sky, Model):
            raise TypeError(f"The sky must be an astropy model, not {type(sky).__name__}.")
        if len(sky) > 1:
            raise ValueError("The sky is a model set. Use array parameters, without n_models.")
        sky = sky.copy()
        self._root = _node(sky, 0)
        if self._root.power != 1:
            raise u.UnitsError(
                "The sky must return a surface brightness. Give its amplitude a unit "
                "such as MJy/sr, and multiply it only by plain factors."
            )
        self._leaves = list(self._root.leaves())
        self.has_flux = any(leaf.formula.is_flux for leaf in self._leaves)
        self.is_all_flux = all(leaf.formula.is_flux for leaf in self._leaves if leaf.power)
        self.names: tuple[str, ...] = tuple(sky.param_names)
        parameters = [getattr(sky, name) for name in self.names]
        self.units = [getattr(p, "native_unit", p.unit) for p in parameters]

    def __deepcopy__(self, memo: dict[int, Any]) -> "SkyFunction":
        return self

    def value(self, at: Sampling, values: Sequence[Values]) -> Array:
        """Return the sky for checked parameters, which broadcast with the frequencies."""
        return self._root.value(at, values)

    def jacobian(self, at: Sampling, values: Sequence[float]) -> Array:
        """Return the derivative by each checked parameter, along a new first axis."""
        return self._root.jacobian(at, values)

    def terms(self, at: Sampling, values: Sequence[Values]) -> list[tuple[str, Array]]:
        """Return the named components that add up to the sky, each with its factors."""

        def expand(node: _Leaf | _Branch) -> list[tuple[str, Array]]:
            if isinstance(node, _Leaf):
                return [(node.name, node.value(at, values))]
            if node.op in "+-":
                sign = 1 if node.op == "+" else -1
                return expand(node.left) + [(n, sign * v) for n, v in expand(node.right)]
            swap = node.op == "*" and node.right.power == 1
            summed, factor = (node.right, node.left) if swap else (node.left, node.right)
            scale = factor.value(at, values)
            return [(n, _OPERATORS[node.op](v, scale)) for n, v in expand(summed)]

        return expand(self._root)

    def bare(self, parameters: Sequence[Any]) -> list[Values]:
        """Return parameters as floats or arrays in this function's units."""
        values: list[Values] = []
        for value, unit in zip(parameters, self.units, strict=True):
            if not isinstance(value, float):
                given = getattr(value, "unit", None)
                value = unmasked(value)
                value = np.asarray(getattr(value, "value", value), dtype=float)
                if given is not None and given is not unit:
                    value = np.asarray(given.to(unit or u.one, value, u.temperature_energy()))
                if value.ndim:
                    values.append(value)
                    continue
            values.append(float(value))
        return values

    def values_of(self, model: Model) -> list[Values]:
        """Return the present parameters of the sky, or of a model that wraps it."""
        return self.bare([getattr(model, name) for name in self.names])

    def check(self, values: Sequence[Values]) -> None:
        """Raise if a parameter is outside its valid range."""
        for leaf in self._leaves:
            leaf.formula.check(values[leaf.where])

    def check_fittable(self) -> None:
        """Raise if astropy's fitters would go wrong on a component."""
        for leaf in self._leaves:
            leaf.formula.check_fittable()

    def valid_ranges(self) -> list[tuple[float, float]]:
        """Return each parameter's own valid range."""
        return [valid for leaf in self._leaves for valid in leaf.formula.ranges]

    def breaks_joint_limits(self, values: Sequence[Values]) -> Values:
        """Tell where parameters that are each valid are not valid together."""
        broken: Values = False
        for leaf in self._leaves:
            for _, valid, value in leaf.formula.joint_limits(*values[leaf.where]):
                broken = broken | valid.excludes(value)
        return broken

    def cmb_temperature(self, given: u.Quantity | None) -> float:
        """Return the T_cmb in K that defines K_CMB: the one given, or else the sky's."""
        if given is not None:
            return positive("T_cmb", given, u.K)
        found = {leaf.formula.T_cmb for leaf in self._leaves if leaf.formula.T_cmb}
        if len(found) > 1:
            raise ValueError(
                f"The sky's components disagree on T_cmb: {sorted(found)} K. Give them "
                "all the same one."
            )
        return found.pop() if found else float(T_CMB.value)
