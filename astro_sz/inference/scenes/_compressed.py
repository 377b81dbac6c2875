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
from ...scenes import Geometry, View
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
            for own, (maps, band) in enumerate(
                zip(np.split(part, len(field.bands)), field.bands, strict=True)
            ):
                maps[:, own] = view.images(
                    np.eye(len(maps)), view.geometry(values), [band] * len(maps)
                )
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
        radii = {
            view: _trusted_radius(view, around) for view in field.views if field.is_moving(view)
        }
        filters = field.weighting.filters(spanning_maps(field, around, radii))
        readers = [
            _MovingReader(field, view, filters, view.geometry(around.best), radii[view])
            if view in radii
            else _Reader(
                field, view, _readings_at(field, view, filters, view.geometry(around.best))
            )
            for view in field.views
        ]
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
        result[:, -1, -1] += missed
        if self._pixels is not None:
            far = np.flatnonzero(np.isinf(missed) | (result[:, -1, -1] > self._worst))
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
        parts = [
            differences.slopes(totals),
            readings[0, self._field.gained],
            [totals[0] - self._data],
        ]
        rows = np.concatenate(parts)
        return rows @ rows.T

    def _readings(self, values: Sequence[Values], count: int) -> tuple[Array, Array]:
        """Return what the filters read of each band's model, and the chi^2 that they miss."""
        readings, missed = (
            np.zeros((count, len(self._field.bands), self._data.size)),
            np.zeros(count),
        )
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
        """Return the readings (vector, band, filter), and the chi^2 that they miss."""
        return _in_filters(self._field.amplitudes(self._view, values, count), self._table), 0.0


def _in_filters(amplitudes: Array, table: Array) -> Array:
    return (amplitudes.swapaxes(0, 1) @ table).swapaxes(0, 1)


def _readings_at(field: Field, view: View, filters: Array, geometry: Geometry) -> Array:
    shift = view.place.shift(*geometry[:2])
    return view.readings(filters, field.bands, geometry, shift[:, None])[0, 0]


class _MovingReader(_Reader):
    """The same for a component with a free centre, from Chebyshev series in tiles of offsets.

    The filters span its maps within ``radius`` pixels of the best fit. Further away they miss
    more and more of it, and its whole chi^2 is taken to be what it would be at the best fit.
    """

    def __init__(
        self, field: Field, view: View, filters: Array, best: Geometry, radius: float
    ) -> None:
        self._filters, self._best, self._radius = filters, best, radius
        self._middle, self._side = view.place.shift(*best[:2]), 2 * _TILE_REACH * view.detail
        self._tiles: dict[tuple[int, ...], Array] = {}
        super().__init__(field, view, np.zeros(0))
        terms = chebyshev.chebvander(0, _TILE_POINTS - 1)[0]
        self._table = np.einsum(
            "t,btck->bck", np.outer(terms, terms).ravel(), self._tile((0, 0))
        )

    def read(self, values: Sequence[Values], count: int) -> tuple[Array, Values]:
        amplitudes = self._field.amplitudes(self._view, values, count)
        shifts = self._view.place.shift(*self._view.geometry(values)[:2])
        offsets = np.broadcast_to(shifts.T - self._middle, (count, 2))
        tiles = np.rint(offsets / self._side)
        down, across = chebyshev.chebvander(
            2 * (offsets / self._side - tiles).T, _TILE_POINTS - 1
        )
        terms = (down[:, :, None] * across[:, None]).reshape(count, -1)
        readings = np.zeros((count, *self._table.shape[::2]))
        is_served = np.abs(tiles).max(axis=1) <= _MOST_TILES_AWAY
        for tile in set(map(tuple, tiles[is_served].astype(int).tolist())):
            inside = np.flatnonzero((tiles == tile).all(axis=1))
            for band, series in enumerate(self._tile(tile)):
                tables = terms[inside] @ series.reshape(len(series), -1)
                own = amplitudes[inside, band, None] @ tables.reshape(
                    inside.size, *series.shape[1:]
                )
                readings[inside, band] = own[:, 0]

        ramp = (2 * np.abs(offsets).max(axis=1) / self._radius - 2).clip(0, 1)
        if not ramp.any():
            return readings, 0.0
        if self._field.is_small:
            return readings, np.where(ramp > 0, np.inf, 0.0)
        whole, found = (
            np.sum(r.sum(axis=1) ** 2, axis=1)
            for r in (_in_filters(amplitudes, self._table), readings)
        )
        missed = ramp**2 * (3 - 2 * ramp) * np.maximum(whole - found, 0)
        return readings, np.where(is_served, missed, np.inf)

    def _tile(self, tile: tuple[int, ...]) -> Array:
        """Return a tile's series, (band, term, column, filter). It is made on first use."""
        if tile not in self._tiles:
            points = chebyshev.chebpts1(_TILE_POINTS)
            shifts = (self._middle + np.multiply(tile, self._side))[
                :, None
            ] + points * self._side / 2
            found = self._view.readings(self._filters, self._field.bands, self._best, shifts)
            inverse = np.linalg.inv(chebyshev.chebvander(points, _TILE_POINTS - 1))
            series = np.einsum("ir,js,rsbck->bijck", inverse, inverse, found, optimize=True)
            self._tiles[tile] = np.ascontiguousarray(series).reshape(
                len(series), -1, *series.shape[3:]
            )
        return self._tiles[tile]


def _shifts(view: View, vectors: Sequence[Sequence[float]]) -> Array:
    return np.array([view.place.shift(*view.geometry(vector)[:2]) for vector in vectors])


def _trusted_radius(view: View, around: Neighbourhood) -> float:
    """Return the pixels about the best fit in which the filters must follow a component."""
    offsets = _shifts(view, around.near) - _shifts(view, [around.best])
    return float(
        np.clip(np.percentile(np.abs(offsets), 99), 0.2 * view.detail, 5 * view.detail)
    )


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
            yield view.images(
                amplitudes, geometry._replace(east=east, north=north), field.bands
            )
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
