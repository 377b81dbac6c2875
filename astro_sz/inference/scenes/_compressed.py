"""A field's likelihood from a few numbers.

Filters X, with X N X = 1, turn the data into numbers with unit normal noise. If the maps N X
span the data and all that the scene can make, those numbers hold everything: chi^2 is the
sum of the squares of X (model - data). What each filter reads of each of a component's
columns is found once, so a vector costs one small product. Filters that span a little less
give a likelihood that is still honest, and only a little less sharp.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev

from ..._support import Array, Values
from ...measurements import flat, orthonormal
from ...scenes import View
from ._field import Differences, Field, PixelTerm, vector_of

# With noise that needs iteration, every column is solved for up to this many values in all.
_MOST_SOLVED_VALUES = 3_000_000
# The filters are limited in number, and in the values that they hold together.
_MOST_FILTERS, _MOST_SOLVED_FILTERS, _MOST_FILTER_VALUES = 160, 48, 1 << 25
# A map needs no filter of its own if the others miss no more chi^2 of it than this, and this
# share of its distance from the best fit. The search ends after so many such maps.
_MISSED, _MISSED_SHARE, _PATIENCE = 0.005, 1e-4, 12
# On a small field, a vector so much worse than the best fit is evaluated on the pixels.
_FAR_CHI2 = 50

# A tile of offsets has so many Chebyshev points a side, and reaches so many FWHM each way.
_TILE_POINTS, _TILE_REACH = 14, 1.25
_MOST_TILES_AWAY = 3
# A component's whole chi^2 changes slowly with its place, and needs only so many.
_WHOLE_POINTS = 5


Tile = tuple[int, ...]


class Neighbourhood(NamedTuple):
    """The best fit, and vectors about it: a few errors away, and then much further."""

    best: list[float]
    near: list[list[float]]
    wide: list[list[float]]


def is_cheap_to_span(field: Field) -> bool:
    """Tell whether filters can be made for every column, which serves every vector."""
    if field.moves or field.changes_shape:
        return False
    n_columns = len(field.bands) * sum(view.n_columns for view in field.views)
    is_diagonal = field.weighting.is_direct
    return is_diagonal or n_columns * field.data.size <= _MOST_SOLVED_VALUES


class CompressedTerm:
    """The misfit of what some filters read."""

    def __init__(self, field: Field, filters: Array, readers: Sequence[_Reader]) -> None:
        self._field, self._readers = field, readers
        self._data = flat(filters) @ field.data.ravel()
        # For vectors that the filters do not serve, and the chi^2 beyond which none is served.
        self._pixels: PixelTerm | None = None
        self._worst = np.inf

    @classmethod
    def complete(cls, field: Field, values: Sequence[float]) -> Self:
        """Return the term that is exact for every vector, if no place or shape is free."""
        sizes = [len(field.bands) * view.n_columns for view in field.views]
        stack = np.zeros((sum(sizes) + 1, *field.data.shape))
        parts = np.split(stack[:-1], np.cumsum(sizes[:-1], dtype=int))
        for view, part in zip(field.views, parts, strict=False):
            geometry, count = view.geometry(values), view.n_columns
            for own, band in enumerate(field.bands):
                maps = view.images(np.eye(count), geometry, [band] * count)
                part[own * count : (own + 1) * count, own] = maps
        stack[-1] = field.data
        stack *= field.valid
        distinct = stack
        if not field.weighting.is_direct:
            # Shells within the beam all look alike, which spares half of the solutions.
            products = flat(stack) @ flat(field.weighting.approximately(stack)).T
            distinct = np.tensordot(orthonormal(products, 1e-10), stack, 1)
        filters = field.weighting.filters(distinct, 1e-4 if field.is_small else 1e-3)
        tables = [flat(part) @ flat(filters).T for part in parts[: len(sizes)]]
        readers = [
            _Reader(field, view, table.reshape(len(field.bands), view.n_columns, -1))
            for view, table in zip(field.views, tables, strict=True)
        ]
        return cls(field, filters, readers)

    @classmethod
    def about(cls, field: Field, around: Neighbourhood, pixels: PixelTerm) -> Self:
        """Return the term whose filters span the maps of a neighbourhood."""
        moving = filter(field.is_moving, field.views)
        radii = {view: _trusted_radius(view, around) for view in moving}
        filters = field.weighting.filters(spanning_maps(field, around, radii))
        readers: list[_Reader] = []
        for view in field.views:
            if view in radii:
                readers.append(_MovingReader(field, view, filters, around.best, radii[view]))
            else:
                best = view.geometry(around.best)
                shift = view.place.shift(best.east, best.north)
                table = view.readings(filters, field.bands, best, shift[:, None])[0, 0]
                readers.append(_Reader(field, view, table))
        self = cls(field, filters, readers)
        self._pixels = pixels
        if field.is_small and field.weighting.is_direct:
            self._worst = self.products(around.best, 1)[0, -1, -1] + _FAR_CHI2
        return self

    def products(self, values: Sequence[Values], count: int) -> Array:
        readings, missed = self._readings(values, count)
        rows = (readings.sum(axis=1) - self._data)[:, None]
        if self._field.gained.size:
            rows = np.concatenate([readings[:, self._field.gained], rows], axis=1)
        result = rows @ rows.mT
        if missed.any():
            n_bands = len(self._field.bands)
            in_rows = np.vstack([np.eye(n_bands)[self._field.gained], np.ones(n_bands)])
            result += in_rows @ missed @ in_rows.T
        if self._pixels is not None:
            far = np.flatnonzero(np.isnan(missed[:, 0, 0]) | (result[:, -1, -1] > self._worst))
            if far.size:
                result[far] = self._pixels.products(vector_of(values, far), far.size)
        return result

    def products_with_slopes(
        self, values: Sequence[float], differences: Differences, gains: Array
    ) -> Array:
        count = 2 * len(differences.positions) + 1
        readings, missed = self._readings(differences.vectors(values), count)
        if self._pixels is not None and np.any(missed):
            return self._pixels.products_with_slopes(values, differences, gains)
        totals = gains @ readings
        by_gain, residual = readings[0, self._field.gained], totals[0] - self._data
        rows = np.concatenate([differences.slopes(totals), by_gain, [residual]])
        return rows @ rows.T

    def _readings(self, values: Sequence[Values], count: int) -> tuple[Array, Array]:
        """Return the sums of what each reader reads, and of what it misses."""
        n_bands = len(self._field.bands)
        readings = np.zeros((count, n_bands, self._data.size))
        missed = np.zeros((count, n_bands, n_bands))
        for reader in self._readers:
            own, lost = reader.read(values, count)
            readings += own
            missed += lost
        return readings, missed


class _Reader:
    """What the filters read of a component that stays where it is."""

    def __init__(self, field: Field, view: View, table: Array) -> None:
        self._field, self._view, self._table = field, view, table

    def read(self, values: Sequence[Values], count: int) -> tuple[Array, Values]:
        """Return the readings (vector, band, filter), and what they miss (vector, band, band).

        That is of the products between the bands' maps. It is NaN where it is not known.
        """
        return _in_filters(self._field.amplitudes(self._view, values, count), self._table), 0.0


def _in_filters(amplitudes: Array, table: Array) -> Array:
    return (amplitudes.swapaxes(0, 1) @ table).swapaxes(0, 1)


class _MovingReader(_Reader):
    """The same for a component with a free centre, from Chebyshev series in tiles of offsets.

    The filters span its maps within ``radius`` pixels of the best fit. Further away they miss
    more and more of it. They span the data all the same, so only the component's own chi^2 is
    wanting. That changes with its place, by depth, holes and edges, as the best fit's does.
    """

    def __init__(
        self, field: Field, view: View, filters: Array, best: Sequence[float], radius: float
    ) -> None:
        self._filters, self._radius = filters, radius
        self._best, self._best_amplitudes = view.geometry(best), field.amplitudes(view, best, 1)
        self._middle, self._side = _shifts(view, [best])[0], 2 * _TILE_REACH * view.detail
        # The series of each tile are made on first use.
        self._tiles: dict[Tile, Array] = {}
        self._wholes: dict[Tile, Array] = {}
        super().__init__(field, view, np.zeros(0))
        (at_middle,) = _terms(np.zeros((1, 2)), _TILE_POINTS)
        self._table = np.einsum("t,btck->bck", at_middle, self._reading_series((0, 0)))
        self._whole_at_best = self._whole_at(self._middle)

    def read(self, values: Sequence[Values], count: int) -> tuple[Array, Values]:
        amplitudes = self._field.amplitudes(self._view, values, count)
        shifts = self._view.place.shift(*self._view.geometry(values)[:2])
        offsets = np.broadcast_to(shifts.T - self._middle, (count, 2))
        tiles = np.rint(offsets / self._side)
        in_tile = 2 * (offsets / self._side - tiles)
        # It rises from 0 at the trusted radius to 1 at half as far again.
        ramp = (2 * np.abs(offsets).max(axis=1) / self._radius - 2).clip(0, 1)
        # A small field can afford its pixels wherever the filters miss anything.
        is_near = np.abs(tiles).max(axis=1) <= _MOST_TILES_AWAY
        is_served = ramp == 0 if self._field.is_small else is_near

        readings, growth = np.zeros((count, *self._table.shape[::2])), np.ones(count)
        for tile in set(map(tuple, tiles[is_served].astype(int).tolist())):
            inside = np.flatnonzero((tiles == tile).all(axis=1) & is_served)
            terms = _terms(in_tile[inside], _TILE_POINTS)
            for band, series in enumerate(self._reading_series(tile)):
                tables = (terms @ flat(series)).reshape(inside.size, *series.shape[1:])
                readings[inside, band] = (amplitudes[inside, band, None] @ tables)[:, 0]
            if ramp[inside].any():
                growth[inside] = _terms(in_tile[inside], _WHOLE_POINTS) @ self._growth_series(
                    tile
                )
        if not ramp.any():
            return readings, 0.0

        unmoved = _in_filters(amplitudes, self._table)
        whole, found = (np.sum(own.sum(axis=1) ** 2, axis=1) for own in (unmoved, readings))
        share = ramp**2 * (3 - 2 * ramp) * np.maximum(growth - found / (whole + 1e-300), 0)
        return readings, np.where(is_served, share, np.nan)[
            :, None, None
        ] * unmoved @ unmoved.mT

    def _points(self, tile: Tile, count: int) -> Array:
        """Return the rows and the columns, on a first axis, of a tile's Chebyshev points."""
        middle = self._middle + np.multiply(tile, self._side)
        return middle[:, None] + chebyshev.chebpts1(count) * self._side / 2

    def _reading_series(self, tile: Tile) -> Array:
        """Return the series of the readings, with the axes (band, term, column, filter)."""
        if tile not in self._tiles:
            shifts = self._points(tile, _TILE_POINTS)
            found = self._view.readings(self._filters, self._field.bands, self._best, shifts)
            self._tiles[tile] = _series(found).swapaxes(0, 1).copy()
        return self._tiles[tile]

    def _growth_series(self, tile: Tile) -> Array:
        """Return the series of the best fit's own chi^2, over that at its own place."""
        if tile not in self._wholes:
            rows, columns = self._points(tile, _WHOLE_POINTS)
            found = [[self._whole_at(np.array([r, c])) for c in columns] for r in rows]
            self._wholes[tile] = _series(np.divide(found, self._whole_at_best))
        return self._wholes[tile]

    def _whole_at(self, shift: Array) -> float:
        """Return the best fit's own chi^2, were it moved by some rows and columns."""
        field, (east, north) = self._field, self._view.place.offsets_at(shift)
        moved = self._best._replace(east=east, north=north)
        maps = self._view.images(self._best_amplitudes[0], moved, field.bands) * field.valid
        # A best fit without light is the same everywhere.
        return float(np.vdot(maps, field.weighting.approximately(maps[None]))) + 1e-300


def _terms(places: Array, count: int) -> Array:
    """Return the terms of a 2-D Chebyshev series, for rows of two numbers from -1 to 1."""
    down, across = chebyshev.chebvander(places.T, count - 1)
    return flat(down[:, :, None] * across[:, None])


def _series(values: Array) -> Array:
    """Return the series, on one first axis, of values at a square of Chebyshev points."""
    count = len(values)
    inverse = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
    series = np.einsum("ir,js,rs...->ij...", inverse, inverse, values, optimize=True)
    return series.reshape(count**2, *values.shape[2:])


def _shifts(view: View, vectors: Sequence[Sequence[float]]) -> Array:
    return np.array([view.place.shift(*view.geometry(vector)[:2]) for vector in vectors])


def _trusted_radius(view: View, around: Neighbourhood) -> float:
    """Return the pixels about the best fit in which the filters must follow a component."""
    offsets = _shifts(view, around.near) - _shifts(view, [around.best])
    radius = np.percentile(np.abs(offsets), 99)
    return float(np.clip(radius, 0.2 * view.detail, 5 * view.detail))


def spanning_maps(
    field: Field, around: Neighbourhood, radii: dict[View, float], most: int | None = None
) -> Array:
    """Return the residual, and maps that span what the scene makes in a neighbourhood."""
    most = most or (_MOST_FILTERS if field.weighting.is_direct else _MOST_SOLVED_FILTERS)
    span = _Span(field, min(most, _MOST_FILTER_VALUES // field.data.size))
    at_best = {view: field.component(view, around.best) for view in field.views}
    model = sum(at_best.values(), 0 * field.data)
    span.extend([*at_best.values(), *field.by_gain(model)], lambda _: 0.0)
    for vectors in (around.near, around.wide):
        for view, best in at_best.items():
            changes = (maps - best for maps in _drawn(field, view, vectors, around.best, radii))
            span.extend(changes, lambda chi2: _MISSED + _MISSED_SHARE * chi2, _PATIENCE)
    return span.with_one_more(model - field.data)


def _drawn(
    field: Field,
    view: View,
    vectors: Iterable[list[float]],
    best: list[float],
    radii: dict[View, float],
) -> Iterator[Array]:
    """Yield a component's maps, with a moving one spread evenly over its trusted offsets."""
    rng, middle = np.random.default_rng(0), _shifts(view, [best])[0]
    for vector in vectors:
        geometry, amplitudes = view.geometry(vector), field.amplitudes(view, vector, 1)[0]
        if not np.isfinite(amplitudes).all():
            continue
        if view in radii:
            # The rim is the hardest to span, so it gets half of the draws.
            shift = middle + radii[view] * rng.uniform(-1.5, 1.5, 2).clip(-1.1, 1.1)
            east, north = view.place.offsets_at(shift)
            moved = geometry._replace(east=east, north=north)
            yield view.images(amplitudes, moved, field.bands)
        else:
            yield field.maps(view, amplitudes, vector)


class _Span:
    """Maps that are orthonormal under the approximate weights, by Gram and Schmidt."""

    def __init__(self, field: Field, most: int) -> None:
        self._field, self._count = field, 0
        # Rows that are never written take no memory.
        self._maps, self._weighted = np.empty((2, most + 1, field.data.size))

    def extend(
        self,
        candidates: Iterable[Array],
        allowed: Callable[[float], float],
        patience: float = np.inf,
    ) -> None:
        """Add the candidates of whose chi^2 more than ``allowed`` lies outside the span."""
        spanned = 0
        for candidate in candidates:
            if self._count == len(self._maps) - 1 or spanned >= patience:
                return
            own = candidate * self._field.valid
            own, weighted = own.ravel(), self._field.weighting.approximately(own[None]).ravel()
            shares, chi2 = self._weighted[: self._count] @ own, float(own @ weighted)
            outside = chi2 - shares @ shares
            spanned += 1
            if outside > allowed(chi2) + 1e-9 * chi2:
                for rows, new in ((self._maps, own), (self._weighted, weighted)):
                    rows[self._count] = (new - shares @ rows[: self._count]) / outside**0.5
                self._count, spanned = self._count + 1, 0

    def with_one_more(self, maps: Array) -> Array:
        """Return the span's maps, and these."""
        self._maps[self._count] = (maps * self._field.valid).ravel()
        return self._maps[: self._count + 1].reshape(-1, *maps.shape).copy()
