"""A compound model as a tree of formulae.

A compound's own ``evaluate`` gives every component the same bare numbers, whatever
unit each expects, and its ``__call__`` is too slow for a sampler. This tree gives each
component what it needs.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Model

from ..._support import Array, Values
from .._base import SkyModel, SpectralModel, formula_of
from ..astropy_glue._copying import copy_of
from ..astropy_glue._inspection import components
from ._foreign import ForeignComponent

OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@dataclass(frozen=True)
class FrequencyGrid:
    """Where the sky is evaluated: frequencies, and the beam in sr at each (NaN if none)."""

    hertz: Array
    solid_angle: Values = np.nan


class Leaf:
    """One of our models, or any other as a whole: one of astropy's, or a pipe.

    ``positions`` are those of its parameters among the whole sky's. ``brightness_power`` is
    the power of MJy/sr in its result: 1, or 0 for a factor.
    """

    def __init__(self, model: Model, start: int) -> None:
        self.positions = slice(start, start + len(model.param_names))
        self.foreign: ForeignComponent | None = None
        # The formula of each component, in order, or None for one that is not ours. It is
        # bound to a copy, so that nothing which is done to the model later reaches it.
        self.parts = [
            formula_of(copy_of(part)) if isinstance(part, SkyModel) else None
            for part in components(model)
        ]
        ours = [formula for formula in self.parts if formula is not None]
        # Sources inside a pipe divide by their own beams, out of a band's reach.
        self._piped_sources = []
        if isinstance(model, SkyModel):
            (self.formula,) = ours
        elif isinstance(model, SpectralModel):
            raise TypeError(
                "This takes the sky itself, in MJy/sr, not an Observed. Pass its .sky."
            )
        else:
            self._piped_sources = [formula for formula in ours if formula.is_flux]
            self._check_piped_beams(np.nan)
            self.foreign = ForeignComponent(model)
            self.formula = self.foreign.formula()
        self.name, self.brightness_power = self.formula.name, int(self.formula.emits)

    def leaves(self) -> Iterator[Leaf]:
        """Yield this leaf."""
        yield self

    def value(self, at: FrequencyGrid, values: Sequence[Values]) -> Array:
        """Return the component, given the parameters of the whole sky."""
        return self._spread(self.formula.spectrum(at.hertz, *values[self.positions]), at)

    def linearised(self, at: FrequencyGrid, values: Sequence[float]) -> tuple[Array, Array]:
        """Return the component, and its derivatives by its own parameters."""
        own = values[self.positions]
        rows = self._spread(np.asarray(self.formula.jacobian(at.hertz, *own)), at)
        if self.foreign is not None or len(self.formula.linear) != 1:
            return self.value(at, values), rows
        # The derivative by the amplitude is the shape, which saves evaluating it again.
        (amplitude,) = self.formula.linear
        return own[amplitude] * rows[amplitude], rows

    def beam(self, at: FrequencyGrid) -> Values:
        """Return what the formula must be divided by: a solid angle for a flux, else 1."""
        self._check_piped_beams(at.solid_angle)
        if not self.formula.is_flux:
            return 1.0
        missing = np.isnan(at.solid_angle)
        if not missing.any():
            return at.solid_angle
        if self.formula.solid_angle is None:
            raise ValueError(
                f"{self.name} is a flux density, which needs a beam to become a surface "
                "brightness. Pass beam= (a FWHM or a solid angle) to every band, to "
                "Observed or to the source."
            )
        return np.where(missing, self.formula.solid_angle, at.solid_angle)

    def _spread(self, spectrum: Array, at: FrequencyGrid) -> Array:
        """Spread a flux over the beam. A surface brightness stays as it is."""
        needs_beam = self.formula.is_flux or self._piped_sources
        return spectrum / self.beam(at) if needs_beam else spectrum

    def _check_piped_beams(self, solid_angle: Values) -> None:
        """Refuse bands whose beams are not those that the sources in a pipe divide by."""
        for source in self._piped_sources:
            own = source.solid_angle
            if own is None or np.any(np.abs(solid_angle - own) > 1e-9 * own):
                raise ValueError(
                    f"{source.name} is a flux density inside a pipe or a power, where it "
                    "cannot take the bands' beams. Combine it with +, -, * or / only, or "
                    "give its amplitude as a surface brightness."
                )


class Branch:
    """A sum, difference, product or ratio."""

    def __init__(self, model: CompoundModel, start: int) -> None:
        self.op = model.op
        self.positions = slice(start, start + len(model.param_names))
        self.left = tree_of(model.left, start)
        self.right = tree_of(model.right, start + len(model.left.param_names))
        # The power of MJy/sr in the result.
        self.brightness_power: int = self.left.brightness_power
        if self.op in "*/":
            self.brightness_power += self.right.brightness_power * (1 if self.op == "*" else -1)
        elif self.left.brightness_power != self.right.brightness_power:
            names = " and ".join(leaf.name for leaf in self.leaves())
            raise u.UnitsError(
                f"The sum of {names} adds a plain number to a brightness. Give every "
                "term a unit such as MJy/sr."
            )

    def leaves(self) -> Iterator[Leaf]:
        """Yield the leaves from left to right."""
        yield from self.left.leaves()
        yield from self.right.leaves()

    def value(self, at: FrequencyGrid, values: Sequence[Values]) -> Array:
        """Return the result, given the parameters of the whole sky."""
        return OPERATORS[self.op](self.left.value(at, values), self.right.value(at, values))

    def linearised(self, at: FrequencyGrid, values: Sequence[float]) -> tuple[Array, Array]:
        """Return the result, and its derivatives by the parameters of both sides."""
        (a, left), (b, right) = (
            self.left.linearised(at, values),
            self.right.linearised(at, values),
        )
        if self.op == "-":
            right = -right
        elif self.op == "*":
            left, right = left * b, right * a
        elif self.op == "/":
            left, right = left / b, -right * a / b**2
        return OPERATORS[self.op](a, b), np.concatenate([left, right])


Node = Leaf | Branch


def tree_of(model: Model, start: int = 0) -> Node:
    """Return the tree of a model whose parameters begin at ``start``."""
    if isinstance(model, CompoundModel) and model.op in OPERATORS:
        return Branch(model, start)
    return Leaf(model, start)


def signed_terms(node: Node, sign: float = 1.0) -> list[tuple[float, Node]]:
    """Return the parts that add up to a tree."""
    if isinstance(node, Leaf) or node.op in "*/":
        return [(sign, node)]
    return signed_terms(node.left, sign) + signed_terms(
        node.right, -sign if node.op == "-" else sign
    )


def is_linear(node: Node, free: set[int]) -> bool:
    """Tell whether a tree is a constant plus a shape times each of the ``free`` parameters."""
    own = {
        i - node.positions.start
        for i in free
        if node.positions.start <= i < node.positions.stop
    }
    if isinstance(node, Leaf):
        return own <= set(node.formula.linear)
    on_left, on_right = (
        any(side.positions.start <= i < side.positions.stop for i in free)
        for side in (node.left, node.right)
    )
    if (node.op == "*" and on_left and on_right) or (node.op == "/" and on_right):
        return False
    return is_linear(node.left, free) and is_linear(node.right, free)
