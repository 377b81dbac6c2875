"""Bands on one grid that share their noise, and a scene's misfit on their pixels.

A term of the likelihood gives the products x N^-1 y of some maps: the model's derivatives,
the model in each band alone if the gains are uncertain, and last the residual.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..._support import Array, Values
from ...measurements import Planes, Weighting, flat, independent_groups, orthonormal, remeasured
from ...scenes import View

# Up to this many values the noise is a matrix, and every vector can afford the exact chi^2.
SMALL = 4200
_VALUES_PER_BLOCK = 1 << 21
# The noise is measured again until the amplitudes move by less than this in chi^2.
_MOST_REMEASUREMENTS, _SETTLED_CHI2 = 5, 2.0
# Shapes are drawn to about a tenth of this share of their peak.
_LEAST_SEEN = 1e-4


class Differences(NamedTuple):
    """The positions of some values, and where to move each to find a derivative."""

    positions: Sequence[int]
    below: Array
    above: Array

    def vectors(self, values: Sequence[float]) -> list[Values]:
        """Return a batch: the values, then each moved down, and then each moved up."""
        count, batch = len(self.positions), list[Values](values)
        for k, position in enumerate(self.positions):
            batch[position] = np.full(2 * count + 1, values[position])
            batch[position][[1 + k, 1 + count + k]] = self.below[k], self.above[k]
        return batch

    def slopes(self, results: Array) -> Array:
        """Return the derivatives, from the results for `vectors` along a first axis."""
        below, above = np.split(results[1:], 2)
        return ((above - below).T / (self.above - self.below)).T


class Term(Protocol):
    """One field's share of the likelihood."""

    def products(self, values: Sequence[Values], count: int) -> Array:
        """Return a matrix of products for each of a batch of vectors, without derivatives."""

    def products_with_slopes(
        self, values: Sequence[float], differences: Differences, gains: Array
    ) -> Array:
        """Return the matrix for one vector, with these factors on the model in each band."""


class Field:
    """Some bands of a set of maps, whose noise is independent of all others.

    ``views`` are the parts of the scene on the whole set, and ``varying`` the positions of
    the values that a fit changes.
    """

    def __init__(
        self,
        planes: Planes,
        bands: list[int],
        views: Sequence[View],
        background: str,
        varying: Sequence[int] = (),
    ) -> None:
        self.planes, self.bands, self.views = planes.of_bands(bands), bands, list(views)
        self._varying = set(varying)
        self.moves = any(map(self.is_moving, views))
        self.changes_shape = any(self._varying & set(view.ellipse_positions) for view in views)
        is_free = self.moves or self.changes_shape
        self.weighting = Weighting(self.planes, background, SMALL if is_free else 0)
        self.valid = self.weighting.valid
        self.is_small = self.valid.sum() <= SMALL
        values = self.planes.values.astype(float)
        if background != "none":  # which spares the sums the rounding of a large zero level
            values -= np.nanmean(values, axis=(1, 2), keepdims=True)
        self.data = np.where(self.valid, values, 0.0)
        # The bands, among the field's own, whose gains are uncertain.
        self.gained = np.flatnonzero(self.planes.calibration)
        self._unit_maps: dict[View, Array] = {}

    @classmethod
    def all_of(
        cls, planes: Planes, views: Sequence[View], background: str, varying: Sequence[int] = ()
    ) -> list[Field]:
        """Return the fields of a set of maps. Bands without data are in none."""
        return [
            cls(planes, bands, views, background, varying)
            for bands in independent_groups(planes)
        ]

    def is_moving(self, view: View) -> bool:
        """Tell whether a fit changes a component's place."""
        return bool(self._varying & set(view.offset_positions))

    def is_rigid(self, view: View) -> bool:
        """Tell whether a fit changes only a component's amplitudes."""
        return not self._varying & {*view.offset_positions, *view.ellipse_positions}

    def amplitudes(self, view: View, values: Sequence[Values], count: int) -> Array:
        """Return a component's amplitudes, with the axes (vector, band, column)."""
        own = view.amplitudes(values)[..., self.bands, :]
        return np.broadcast_to(own, (count, *own.shape[-2:]))

    def maps(
        self, view: View, amplitudes: Array, values: Sequence[float], dtype: type = float
    ) -> Array:
        """Return a component's maps for one vector. They are not 0 in blank pixels."""
        if not np.isfinite(amplitudes).all():
            return np.full(self.data.shape, np.nan)
        if view.n_columns > 1 or not self.is_rigid(view):
            return view.images(amplitudes, view.geometry(values), self.bands, dtype)
        if view not in self._unit_maps:
            ones = np.ones(amplitudes.shape)
            self._unit_maps[view] = view.images(ones, view.geometry(values), self.bands)
        return amplitudes[..., None] * self._unit_maps[view]

    def component(self, view: View, values: Sequence[float]) -> Array:
        """Return the same, from the values alone."""
        return self.maps(view, self.amplitudes(view, values, 1)[0], values)

    def model(self, values: Sequence[float]) -> Array:
        """Return the scene's maps."""
        return sum((self.component(view, values) for view in self.views), 0 * self.data)

    def derivatives(self, values: Sequence[float], differences: Differences) -> Array:
        """Return the derivative of the scene's maps by each of some values."""
        count, batch = len(differences.positions), differences.vectors(values)
        result = np.zeros((count, *self.data.shape))
        for view in self.views:
            amplitudes = self.amplitudes(view, batch, 2 * count + 1)
            slopes = differences.slopes(amplitudes)
            for k, position in enumerate(differences.positions):
                if position in view.amplitude_positions:
                    result[k] = self.maps(view, slopes[k], values)
                elif position in (*view.offset_positions, *view.ellipse_positions):
                    ends = (vector_of(batch, 1 + k), vector_of(batch, 1 + count + k))
                    below, above = (self.maps(view, amplitudes[0], end) for end in ends)
                    result[k] = (above - below) / (differences.above[k] - differences.below[k])
        return result

    def by_gain(self, model: Array) -> Array:
        """Return a stack with the model in one band alone, for each band with a gain."""
        return np.eye(len(self.bands))[self.gained][..., None, None] * model

    def columns(self, shapes: Array) -> Array:
        """Return a stack with each shape in each band alone, or 0 if it is unseen."""
        whole = shapes[:, self.bands]
        seen = whole * self.valid
        # What a hole or the background leaves of a shape may be mere rounding. Scaled up to a
        # filter, that would pass for a measurement.
        left = np.abs(self.weighting.without_background(seen)).max(axis=(2, 3))
        seen[left <= _LEAST_SEEN * np.abs(whole).max(axis=(2, 3))] = 0
        alone = np.eye(len(self.bands))[..., None, None] * seen[:, None]
        return alone.reshape(-1, *self.data.shape)


def without_shapes(
    planes: Planes, shapes: Array, background: str
) -> tuple[Planes, list[Field]]:
    """Return maps whose noise does not hold some shapes, and their fields.

    If the maps gave their own spectrum, the shapes are fitted and it is measured without them,
    until they settle. The result then no longer depends on how bright they are.
    """
    fields, amplitudes = Field.all_of(planes, [], background), np.zeros(shapes.shape[:2])
    if not planes.holds_own_spectrum:
        return planes, fields
    for _ in range(_MOST_REMEASUREMENTS):
        moved = 0.0
        for field in fields:
            # Approximate weights are enough to take the shapes out.
            columns = field.columns(shapes)
            weighted = flat(field.weighting.roughly(columns))
            products = weighted @ flat(columns).T
            basis = orthonormal(products, 1e-6)
            found = basis.T @ (basis @ (weighted @ field.data.ravel()))
            change = found - amplitudes[:, field.bands].ravel()
            amplitudes[:, field.bands] = found.reshape(len(shapes), -1)
            moved += float(change @ products @ change)
        if moved < _SETTLED_CHI2:
            break
        planes = remeasured(planes, np.einsum("sb,sbyx->byx", amplitudes, shapes))
        fields = Field.all_of(planes, [], background)
    return planes, fields


def vector_of(batch: Sequence[Values], index: Values) -> list[Values]:
    """Return one vector of a batch, or some of them."""
    return [value[index] if np.ndim(value) else value for value in batch]


class PixelTerm:
    """The misfit on the pixels.

    If N^-1 needs iteration, it is solved for ``exact_for`` alone. Products are then exact if
    either map is a combination of those, and the rest are weighted approximately.
    """

    def __init__(self, field: Field, exact_for: Array | None = None) -> None:
        self._field, self._filters = field, None
        if exact_for is not None and not field.weighting.is_direct:
            filters = field.weighting.filters(exact_for)
            self._filters, self._spanned = flat(filters), flat(field.weighting.times(filters))

    @classmethod
    def about(
        cls, field: Field, values: Sequence[float], differences: Differences, *others: Array
    ) -> PixelTerm:
        """Return the term that is exact to second order about one vector."""
        if field.weighting.is_direct:
            return cls(field)
        model = field.model(values)
        slopes, by_gain = field.derivatives(values, differences), field.by_gain(model)
        return cls(field, np.concatenate([slopes, by_gain, [model - field.data], *others]))

    def products(self, values: Sequence[Values], count: int) -> Array:
        field = self._field
        # Without derivatives, single precision is enough. It halves the time of large maps.
        dtype = float if field.is_small else np.float32
        amplitudes = [field.amplitudes(view, values, count) for view in field.views]
        size = field.gained.size + 1
        result = np.empty((count, size, size))
        # Vectors go in blocks where they meet a matrix, which is then read once for all.
        has_matrix = field.is_small or self._filters is not None
        step = max(1, _VALUES_PER_BLOCK // (size * field.data.size)) if has_matrix else 1
        for start in range(0, count, step):
            vectors = range(start, min(start + step, count))
            stack = np.zeros((len(vectors), size, *field.data.shape))
            for maps, k in zip(stack, vectors, strict=True):
                for view, own in zip(field.views, amplitudes, strict=True):
                    maps[-1] += field.maps(view, own[k], vector_of(values, k), dtype)
                if field.gained.size:
                    maps[:-1] = field.by_gain(maps[-1])
                maps[-1] -= field.data
            result[start : start + step] = self._products(stack, is_rough=True)
        return result

    def products_with_slopes(
        self, values: Sequence[float], differences: Differences, gains: Array
    ) -> Array:
        field, factors = self._field, gains[:, None, None]
        model, slopes = field.model(values), field.derivatives(values, differences)
        residual = factors * model - field.data
        stack = np.concatenate([factors * slopes, field.by_gain(model), [residual]])
        return self._products(stack[None])[0]

    def _products(self, stacks: Array, *, is_rough: bool = False) -> Array:
        """Return the products within each of several stacks, which are overwritten."""
        stacks *= self._field.valid
        rows, exact = stacks.reshape(*stacks.shape[:2], -1), np.zeros(1)
        if self._filters is not None:
            listed = rows.reshape(-1, rows.shape[-1])
            readings = listed @ self._filters.T
            listed -= readings @ self._spanned
            readings = readings.reshape(*rows.shape[:2], -1)
            exact = readings @ readings.mT
        return exact + self._field.weighting.products(stacks, is_rough=is_rough)
