"""An astropy 2-D model as a shape: its Fourier integral, by adaptive quadrature.

Square cells along the map's axes have four Gauss points each. A cell that holds a cusp, an
edge or a source smaller than itself is split again and again, and its light is then shared
among the nearest points in a way that no beam can tell from the truth. Lengths are in pixels.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations, product
from typing import Self

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._geometry import Modes
from .._support import Array, bounding_box
from ..measurements import Planes
from ..models import components
from ..units import as_quantity, value_in
from ._images import FixedTransforms, OffMapsError, fourier_sums, surroundings
from ._view import Place, resolution_of

_ARCMIN_PER_RAD = u.rad.to(u.arcmin)
# A cell's side is this share of the beam's sigma, unless that makes too many of them.
_CELL, _MOST_CELLS = 0.8, 1 << 20
_GAUSS = np.array([-1, 1]) / math.sqrt(12)
_POINTS = np.reshape(np.meshgrid(_GAUSS, _GAUSS, indexing="ij"), (2, 1, 4))
_CORNERS = np.sign(_POINTS) / 2
_NINTHS = (np.indices((3, 3)).reshape(2, 1, 9) - 1) / 3
# In each round, at most so many cells are split: those whose doubt passes this share of all
# the light.
_ROUNDS, _MOST_SPLIT, _DOUBT = 8, 600, 1e-6
_STENCIL = 6


def model_function(model: Model) -> Callable[[Array, Array], Array]:
    """Return a 2-D model as a function of the arcminutes east and north."""
    if (model.n_inputs, model.n_outputs) != (2, 1):
        raise ValueError("A model as a shape must take the offsets east and north, in arcmin.")
    has_units = any(getattr(model, name).unit is not None for name in model.param_names)
    unit = u.arcmin if has_units and model.input_units else 1

    def function(east: Array, north: Array) -> Array:
        result = model(east * unit, north * unit)
        quantity = as_quantity(result)
        if quantity is not None and not quantity.unit.is_equivalent(u.one):
            raise u.UnitsError(f"A shape has no unit, but this gives {quantity.unit}.")
        return value_in("shape", result, u.one)

    return function


@dataclass(frozen=True, eq=False)
class ModelOutline:
    """A model's light, at the points of a grid along a map's axes."""

    light: Array
    rows: Array
    columns: Array
    cell: float
    # In radians: how far the grid reaches from the centre.
    extent: float
    is_round, n_columns = False, 1

    @classmethod
    def of(cls, model: Model, place: Place, planes: Planes) -> Self:
        """Integrate a model over the surroundings of some maps."""
        function, reach = model_function(model), surroundings(place, planes.shape)
        cell = _CELL * resolution_of(planes) / np.linalg.norm(place.steps, axis=0).max()
        cell = max(cell, math.sqrt(4 * reach.prod() / _MOST_CELLS))
        middles = [cell * np.arange(-n, n + 1) for n in (reach / cell).astype(int)]

        def at(places: Array) -> Array:
            with np.errstate(all="ignore"):  # a cusp may lie at the very middle of a cell
                return function(*np.tensordot(place.steps * _ARCMIN_PER_RAD, places, 1))

        peaks = np.linalg.solve(place.steps * _ARCMIN_PER_RAD, _likely_peaks(model))
        light = _light_of_cells(at, middles, cell, peaks)
        if not np.isfinite(light).all():
            raise ValueError("The shape's model is not finite everywhere on the maps.")
        if not light.any():
            raise OffMapsError("The shape's model")
        box = bounding_box(np.abs(light) > 1e-10 * np.abs(light).max())
        rows, columns = (_nodes(middles[axis], cell)[box[axis]] for axis in (0, 1))
        extent = np.abs(np.append(rows, columns)).max() * place.pixel_side
        return cls(light[box], rows, columns, cell, extent)

    def on_modes(self, modes: Modes, steps: Array, stretch: float) -> FixedTransforms:
        """Return the model's transform."""
        # Finer modes would show the cells themselves.
        held = np.abs([modes.rows, modes.columns]).max(axis=0) * self.cell < 1.5 * math.pi
        sums = fourier_sums(self.light[None], self.rows, self.columns, modes)
        return FixedTransforms(sums * held * abs(np.linalg.det(steps)))


def _nodes(middles: Array, cell: float) -> Array:
    """Return the Gauss points of a row of cells."""
    return (middles[:, None] + cell * _GAUSS).ravel()


def _likely_peaks(model: Model) -> Array:
    """Return the origin, and the centres that a model's parts state, in arcmin on a first axis.

    A source there may be too narrow for any point of a cell to feel it.
    """
    peaks = [[0.0, 0.0]]
    for part, names in product(components(model), (("x_mean", "y_mean"), ("x_0", "y_0"))):
        if set(names) <= set(part.param_names):
            own = [getattr(part, name) for name in names]
            peaks.append([(p.unit or u.arcmin).to(u.arcmin, p.value) for p in own])
    return np.transpose(peaks)


def _light_of_cells(
    at: Callable[[Array], Array], middles: list[Array], cell: float, peaks: Array
) -> Array:
    """Return a function times the weight of each Gauss point of a grid of cells."""
    axes, (height, width) = [_nodes(own, cell) for own in middles], map(len, middles)
    grid, total = np.zeros((2 * height, 2 * width)), 0.0
    centres, size = np.reshape(np.meshgrid(*middles, indexing="ij"), (2, -1)), cell
    for depth in range(_ROUNDS + 1):
        light, doubt = _gauss_light(at, centres, size)
        for peak in peaks.T:
            doubt[np.abs(centres.T - peak).max(axis=1) < size] = np.inf
        known = total + np.abs(light[np.isfinite(light)]).sum()
        doubtful = np.flatnonzero((doubt > _DOUBT * known) & (depth < _ROUNDS))
        split = doubtful[np.argsort(doubt[doubtful])[-_MOST_SPLIT:]]
        light[split] = 0
        total += np.abs(light).sum()
        if depth == 0:
            grid += light.reshape(height, width, 2, 2).swapaxes(1, 2).reshape(grid.shape)
        else:
            places = (centres[..., None] + size * _POINTS).reshape(2, -1)
            _share(light.ravel(), places, grid, axes)
        if not split.size:
            break
        centres, size = (centres[:, split, None] + size * _NINTHS).reshape(2, -1), size / 3
    return grid


def _gauss_light(
    at: Callable[[Array], Array], centres: Array, size: float
) -> tuple[Array, Array]:
    """Return the light at each of some cells' Gauss points, and the doubt about each cell's."""
    light = np.transpose([at(centres + size * point) for point in _POINTS.T.mT]) * size**2 / 4
    # This rule is of the same order, and feels an edge that only cuts a corner.
    corners = sum(at(centres + size * corner) for corner in _CORNERS.T.mT)
    other = (2 / 3 * at(centres) + corners / 12) * size**2
    with np.errstate(invalid="ignore"):
        return light, np.nan_to_num(np.abs(light.sum(axis=1) - other), nan=np.inf)


def _share(light: Array, places: Array, grid: Array, axes: list[Array]) -> None:
    """Add light at any places to a grid, with the weights of Lagrange's interpolation."""
    stencils = []
    for own, nodes in zip(places, axes, strict=True):
        first = (nodes.searchsorted(own) - _STENCIL // 2).clip(0, nodes.size - _STENCIL)
        nearest = first + np.arange(_STENCIL)[:, None]
        near, weights = nodes[nearest], np.ones(nearest.shape)
        for this, other in permutations(range(_STENCIL), 2):
            weights[this] *= (own - near[other]) / (near[this] - near[other])
        stencils.append((nearest, weights))
    (rows, down), (columns, across) = stencils
    cells = rows[:, None] * grid.shape[1] + columns
    np.add.at(grid.ravel(), cells.ravel(), (light * down[:, None] * across).ravel())
