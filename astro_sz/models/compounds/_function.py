"""Any sky model as a fast function of Hz and bare parameters."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Self

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Model, Parameter

from ..._support import Array, Dual, QuantityLike, Values
from ...units import T_CMB, as_quantity, positive, unmasked
from .._formula import BandAverage, Derived, Formula
from ..astropy_glue._base_classes import check_assignments
from ..astropy_glue._inspection import components
from ._foreign import ForeignComponent
from ._in_bands import in_bands
from ._tree import (
    OPERATORS,
    Branch,
    FrequencyGrid,
    Leaf,
    Node,
    is_linear,
    signed_terms,
    tree_of,
)


class SkyFunction:
    """A sky model's formula, in MJy/sr, detached from its parameter values.

    Making one checks that the model is a sky. Its methods then take ``values``: one bare
    float or array for each of `names`, in `units`, such as `values_of` returns. They apply
    no ties (see `Ties`), and only `check` looks at the ranges. It never changes, so threads
    and copies of a model share it.

    Attributes
    ----------
    names : tuple of str
        The sky's ``param_names``.
    units : list
        The unit of each, or None.
    derived : list of `Derived`
        Compton y and the like, named as parameters are, as functions of all the values.
    has_flux, is_all_flux : bool
        Whether some, or all, of what emits is a flux density, which needs a beam.
    """

    def __init__(self, sky: Model) -> None:
        if not isinstance(sky, Model):
            raise TypeError(f"The sky must be an astropy model, not {type(sky).__name__}.")
        if len(sky) > 1:
            raise ValueError("The sky is a model set. Use array parameters, without n_models.")
        check_assignments(sky)
        root = tree_of(sky)
        if root.brightness_power != 1:
            raise u.UnitsError(
                "The sky must return a surface brightness. Give its amplitude a unit "
                "such as MJy/sr, and multiply it only by plain factors."
            )
        self._terms = signed_terms(root)
        leaves = list(root.leaves())
        self.has_flux = any(leaf.formula.is_flux for leaf in leaves)
        self.is_all_flux = all(leaf.formula.is_flux for leaf in leaves if leaf.brightness_power)
        self.names: tuple[str, ...] = tuple(sky.param_names)
        parameters = [getattr(sky, name) for name in self.names]
        self.units = [getattr(p, "native_unit", p.unit) for p in parameters]

        # Our own components, those inside pipes too, with their parameters' places.
        self._own: list[tuple[slice, Formula]] = []
        self.derived: list[Derived] = []
        start = 0
        formulae = [formula for leaf in leaves for formula in leaf.parts]
        for number, (component, formula) in enumerate(
            zip(components(sky), formulae, strict=True)
        ):
            positions = slice(start, start := start + len(component.param_names))
            if formula is not None:
                suffix = f"_{number}" * isinstance(sky, CompoundModel)
                self._own.append((positions, formula))
                self.derived += [
                    Derived(
                        d.name + suffix,
                        d.unit,
                        partial(_of_part, d.function, positions),
                        d.bounds,
                    )
                    for d in formula.derived
                ]

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # fitters copy models, and this holds nothing that can change

    def value(self, at: FrequencyGrid, values: Sequence[Values]) -> Array:
        """Return the sky for checked parameters, which broadcast with the frequencies."""
        total = None
        for sign, node in self._terms:
            term = node.value(at, values) if sign > 0 else -node.value(at, values)
            total = term if total is None else total + term
        return np.asarray(total)

    def linearised(self, at: FrequencyGrid, values: Sequence[float]) -> Array:
        """Return the derivative by each checked parameter, then the sky, along a new axis."""
        rows = np.zeros((len(self.names) + 1, *at.hertz.shape))
        for sign, node in self._terms:
            value, jacobian = node.linearised(at, values)
            rows[node.positions] = jacobian if sign > 0 else -jacobian
            rows[-1] += value if sign > 0 else -value
        return rows

    def in_bands(
        self, at: FrequencyGrid, average: BandAverage
    ) -> Callable[[Sequence[Values]], Dual]:
        """Return a function from many pixels' parameters, as duals, to their bands."""
        terms = [(sign, in_bands(node, at, average)) for sign, node in self._terms]
        return lambda values: sum((sign * term(values) for sign, term in terms), Dual(0.0, {}))

    def error_floor(self, at: FrequencyGrid, values: Sequence[Values]) -> Values:
        """Return the absolute error of the components that have no relative accuracy."""

        def floor(node: Node) -> Values:
            if isinstance(node, Leaf):
                own = node.formula.error_floor
                return 0.0 if own is None else own(at.hertz, *values[node.positions])
            if node.op in "+-":
                return floor(node.left) + floor(node.right)
            emitting, factor = _emitting_and_factor(node)
            return OPERATORS[node.op](floor(emitting), np.abs(factor.value(at, values)))

        return sum(floor(node) for _, node in self._terms)

    def components(
        self, at: FrequencyGrid, values: Sequence[Values], *, split: bool = False
    ) -> list[tuple[str, Array]]:
        """Return the named components that add up to the sky, each with its factors.

        With ``split``, moving gas is two: its signal at rest, and what motion adds.
        """

        def expand(node: Node) -> list[tuple[str, Array]]:
            if isinstance(node, Leaf):
                whole = node.value(at, values)
                moving = {node.positions.start + i for i in node.formula.kinetic}
                if not (split and any(np.any(values[i]) for i in moving)):
                    return [(node.name, whole)]
                at_rest = node.value(
                    at, [0.0 if i in moving else v for i, v in enumerate(values)]
                )
                return [
                    (f"{node.name}, thermal", at_rest),
                    (f"{node.name}, kinetic", whole - at_rest),
                ]
            if node.op in "+-":
                return signed(signed_terms(node))
            emitting, factor = _emitting_and_factor(node)
            scale = factor.value(at, values)
            return [(n, OPERATORS[node.op](v, scale)) for n, v in expand(emitting)]

        def signed(terms: Sequence[tuple[float, Node]]) -> list[tuple[str, Array]]:
            return [(name, sign * v) for sign, node in terms for name, v in expand(node)]

        return signed(self._terms)

    def smooth_and_rough(self) -> tuple[Self | None, Self | None]:
        """Split the sum into the terms without lines or edges and those with them."""
        return (
            self._part(lambda node: all(f.is_smooth for f in _foreign(node))),
            self._part(lambda node: not all(f.is_smooth for f in _foreign(node))),
        )

    def foreign_part(self) -> Self | None:
        """Return the terms that hold a component which is not ours."""
        return self._part(lambda node: any(_foreign(node)))

    def features(self, values: Sequence[float]) -> Array:
        """Return the frequencies at which the parameters may put a line or an edge."""
        found = [
            leaf.foreign.features(values[leaf.positions])
            for leaf in self._leaves()
            if leaf.foreign is not None
        ]
        return np.concatenate([np.zeros(0), *found])

    def periods(self) -> dict[int, float]:
        """Return nothing: no spectrum is known to repeat in a parameter."""
        return {}

    def curved_steps(
        self, values: Sequence[Values], steps: Sequence[Values]
    ) -> dict[int, Values]:
        """Return better ends than straight steps give for some parameters: see `Formula`."""
        return {
            positions.start + i: end
            for positions, formula in self._own
            if formula.curved_steps is not None
            for i, end in formula.curved_steps(values[positions], steps[positions]).items()
        }

    def is_linear(self, free: Sequence[int]) -> bool:
        """Tell whether the sky is a constant plus a shape times each of these parameters."""
        return all(is_linear(node, set(free)) for _, node in self._terms)

    def bare(self, parameters: Sequence[QuantityLike | Parameter]) -> list[Values]:
        """Return parameters as floats or arrays in this function's units."""
        values: list[Values] = []
        for given, unit in zip(parameters, self.units, strict=True):
            if isinstance(given, float):
                values.append(float(given))
                continue
            if isinstance(given, Parameter):
                numbers, own = given.value, given.unit
            elif (quantity := as_quantity(given)) is not None:
                numbers, own = quantity.value, quantity.unit
            else:
                numbers, own = unmasked(given), None
            array = np.asarray(numbers, dtype=float)
            if own is not None and own is not unit:
                array = np.asarray(own.to(unit or u.one, array, u.temperature_energy()))
            values.append(array if array.ndim else float(array))
        return values

    def values_of(self, model: Model) -> list[Values]:
        """Return the present parameters of the sky, or of a model that wraps it."""
        return self.bare([getattr(model, name) for name in self.names])

    def check(self, values: Sequence[Values]) -> None:
        """Raise if a parameter is outside its valid range."""
        for positions, formula in self._own:
            formula.check(values[positions])

    def valid_ranges(self) -> list[tuple[float, float]]:
        """Return each parameter's own valid range."""
        ranges = [(-np.inf, np.inf)] * len(self.names)
        for positions, formula in self._own:
            ranges[positions] = formula.ranges
        return ranges

    def breaks_joint_limits(self, values: Sequence[Values]) -> Values:
        """Tell where parameters that are each valid are not valid together."""
        broken: Values = False
        for positions, formula in self._own:
            for _, valid, value in formula.joint_limits(*values[positions]):
                broken = broken | valid.excludes(value)
        return broken

    def cmb_temperature(self, given: u.Quantity | None) -> float:
        """Return the T_cmb in K that defines K_CMB: the one given, or else the sky's."""
        if given is not None:
            return positive("T_cmb", given, u.K)
        found = {formula.T_cmb for _, formula in self._own if formula.T_cmb}
        if len(found) > 1:
            raise ValueError(
                f"The sky's components disagree on T_cmb: {sorted(found)} K. Give them "
                "all the same one."
            )
        return found.pop() if found else float(T_CMB.value)

    def _leaves(self) -> Iterator[Leaf]:
        return (leaf for _, node in self._terms for leaf in node.leaves())

    def _part(self, keeps: Callable[[Node], bool]) -> Self | None:
        """Return the sum of some terms, with the parameters of the whole, or None."""
        terms = [(sign, node) for sign, node in self._terms if keeps(node)]
        part = copy.copy(self)
        vars(part)["_terms"] = terms
        return part if terms else None


def _of_part(function: Callable[..., Values], positions: slice, *values: Values) -> Values:
    """Call a component's function with its own share of the sky's values."""
    return function(*values[positions])


def _foreign(node: Node) -> Iterator[ForeignComponent]:
    return (leaf.foreign for leaf in node.leaves() if leaf.foreign is not None)


def _emitting_and_factor(node: Branch) -> tuple[Node, Node]:
    """Return the two sides of a product or ratio, the one that emits first."""
    swap = node.op == "*" and node.right.brightness_power == 1
    return (node.right, node.left) if swap else (node.left, node.right)
