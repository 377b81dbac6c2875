"""A sky in bands for many pixels at once, with its derivatives.

Pixels are on the last axis. A parameter is a float, or a `Dual` that holds an array.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._support import Array, Dual, Values
from .._formula import BandAverage
from ._tree import OPERATORS, FrequencyGrid, Leaf, Node

# From the parameters of the whole sky to an array with axes (band, pixel).
PixelFunction = Callable[[Sequence[Values]], Values]


def in_bands(node: Node, at: FrequencyGrid, average: BandAverage) -> PixelFunction:
    """Return a tree as a function that sums over the frequencies as early as it can."""
    if isinstance(node, Leaf):
        return _leaf(node, at, average)
    combine = OPERATORS[node.op]
    if node.op in "+-":
        left, right = in_bands(node.left, at, average), in_bands(node.right, at, average)
    elif _is_flat(node.right):  # a gain can wait until after the sum
        left, right = in_bands(node.left, at, average), _at_one_frequency(node.right, at)
    elif _is_flat(node.left) and node.op == "*":
        left, right = _at_one_frequency(node.left, at), in_bands(node.right, at, average)
    else:
        # Two spectra must be multiplied at every frequency first.
        left, right = (in_bands(side, at, np.asarray) for side in (node.left, node.right))
        return lambda values: _averaged(
            average, Dual.of(combine(left(values), right(values))), at
        )
    return lambda values: combine(left(values), right(values))


def _is_flat(node: Node) -> bool:
    return all(leaf.formula.is_flat for leaf in node.leaves())


def _at_one_frequency(node: Node, at: FrequencyGrid) -> PixelFunction:
    return in_bands(node, FrequencyGrid(at.hertz[:1]), np.asarray)


def _averaged(average: BandAverage, spectra: Dual, at: FrequencyGrid) -> Dual:
    """Return spectra and their slopes in the bands."""

    def each(values: Values) -> Array:
        return average(
            np.broadcast_to(values, np.broadcast_shapes(np.shape(values), (at.hertz.size, 1)))
        )

    return Dual(each(spectra.value), {i: each(slope) for i, slope in spectra.slopes.items()})


def _leaf(leaf: Leaf, at: FrequencyGrid, average: BandAverage) -> PixelFunction:
    formula, hertz = leaf.formula, at.hertz[:, None]
    if formula.in_bands is not None:
        own = formula.in_bands(at.hertz, average)
        return lambda values: own(*values[leaf.positions])
    beam = np.reshape(leaf.beam(at), (-1, 1))
    # The bands at unit amplitude, for each shape that all pixels have shared.
    shapes: dict[tuple[float, ...], Array] = {}

    def function(values: Sequence[Values]) -> Values:
        own = values[leaf.positions]
        unit = tuple(1.0 if i in formula.linear else value for i, value in enumerate(own))
        if len(formula.linear) == 1 and not any(isinstance(value, Dual) for value in unit):
            if unit not in shapes:
                shapes[unit] = average(formula.spectrum(hertz, *unit) / beam)
            return own[formula.linear[0]] * shapes[unit]
        duals = list(map(Dual.of, own))
        bare = [dual.value for dual in duals]
        total = Dual(average(formula.spectrum(hertz, *bare) / beam), {})
        if any(dual.slopes for dual in duals):
            for dual, row in zip(duals, formula.jacobian(hertz, *bare), strict=True):
                total = total + dual.through(0.0, average(row / beam)) if dual.slopes else total
        return total

    return function
