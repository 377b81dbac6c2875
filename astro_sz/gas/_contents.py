"""The planes of a map, in memory or lazy, and the linear steps that act on them.

Every step from gas to a map treats the planes one by one. So a lazy map is a recipe,
and the graph for a result reduces only the planes which that result needs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import EllipsisType
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from .._geometry import Grid, Smoother, smooth_planes
from .._support import AnyArray, Array, chunk_like, is_lazy, warn
from ..bands import Bandpass
from ._layout import N_SUMS, TAU_AND_PRESSURE, Layout, statistic, sums_behind

if TYPE_CHECKING:
    from dask.array import Array as DaskArray

Recipe: TypeAlias = "Callable[[Layout], DaskArray]"

# The share of its peak by which an average of lines of sight may be off without a warning.
_SAMPLING_TOLERANCE = 0.02

# Whatever indexes a NumPy array.
Index: TypeAlias = int | slice | EllipsisType | AnyArray | tuple["Index", ...]


@dataclass(frozen=True)
class LazyPlanes:
    """A map that is the sum of what its recipes make."""

    shape: tuple[int, ...]
    recipes: tuple[Recipe, ...]

    def __call__(self, layout: Layout) -> DaskArray:
        """Return the planes of ``layout``."""
        import dask.array as da

        parts = [recipe(layout) for recipe in self.recipes]
        return parts[0] if len(parts) == 1 else da.stack(parts).sum(axis=0, split_every=2)

    def then(self, step: Callable[[AnyArray], AnyArray], shape: tuple[int, ...]) -> LazyPlanes:
        """Return the map after a step that treats every plane alike."""
        return LazyPlanes(shape, (partial(_after_step, step, self),))

    def compute(self, layout: Layout, **options: object) -> Array:
        """Return the planes in memory. They are joined here, so no worker holds them all."""
        import dask
        from dask.array.core import slices_from_chunks

        planes, lazy = layout.empty_map(self.shape), self(layout)
        chunks = list(dask.compute(*lazy.to_delayed().ravel(), **options))
        # Each chunk is freed as it is copied.
        for block in reversed(slices_from_chunks(lazy.chunks)):
            planes[block] = chunks.pop()
        return planes


def recipe_of(planes: Array) -> Recipe:
    """Return the recipe of planes that are in memory already."""
    return partial(_picked, planes)


def _after_step(
    step: Callable[[AnyArray], AnyArray], before: Recipe, layout: Layout
) -> DaskArray:
    return step(before(layout))


def _picked(planes: Array, layout: Layout) -> DaskArray:
    import dask.array as da

    return da.from_array(layout.pick(planes), name=False)


class Contents(NamedTuple):
    """All that a `GasMoments` is. With ``bands``, its signals are their mean intensities."""

    planes: Array | LazyPlanes
    layout: Layout
    bands: tuple[Bandpass, ...] | None
    grid: Grid
    # Where pixels are lines of sight through profiles: by how much their tau and pressure
    # pass the means over the pixels, on a first axis.
    sampling_error: Array | None = None

    @property
    def is_lazy(self) -> bool:
        """Whether results are dask arrays."""
        return isinstance(self.planes, LazyPlanes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the map."""
        return self.planes.shape if self.is_lazy else self.planes.shape[1:]

    def computed(self, **options: object) -> Array:
        """Return every plane in memory."""
        if isinstance(self.planes, LazyPlanes):
            return self.planes.compute(self.layout, **options)
        return self.planes

    def sums(self) -> Array:
        """Return the planes of all the sums in memory."""
        if isinstance(self.planes, LazyPlanes):
            return self.planes.compute(self.layout.only_sums(range(N_SUMS)))
        return self.planes[:N_SUMS]

    def statistic(self, name: str) -> AnyArray:
        """Return the map of one statistic."""
        if not isinstance(self.planes, LazyPlanes):
            return statistic(self.planes, name)
        sums = sums_behind(name)
        planes, meta = (
            self.planes(self.layout.only_sums(sums)),
            np.empty((0,) * len(self.shape)),
        )
        return planes.map_blocks(
            partial(statistic, name=name, sums=sums), drop_axis=0, meta=meta
        )

    def signals(self, weights: Array) -> AnyArray:
        """Return new maps that are ``weights`` times the signals, over their last axis."""
        if not isinstance(self.planes, LazyPlanes):
            return np.tensordot(weights, self.planes[N_SUMS:], axes=1)
        if not weights.size:
            return self.zeros(*weights.shape[:-1])
        maps = self.planes(self.layout.only_signals(weights.reshape(-1, weights.shape[-1])))
        return maps[0] if weights.ndim == 1 else maps.reshape(*weights.shape[:-1], *self.shape)

    def zeros(self, *counts: int) -> AnyArray:
        """Return maps of zeros that take no memory, lazy if these are."""
        if not self.is_lazy:
            return np.broadcast_to(0.0, (*counts, *self.shape))
        import dask.array as da

        return da.zeros((*counts, *self.shape))

    def added(self, other: Contents) -> Contents:
        """Return the sum with a map of the same layout and shape."""
        grid = self.grid.shared_with(other.grid, self.shape)
        errors = [one.sampling_error for one in (self, other) if one.sampling_error is not None]
        total = self._replace(grid=grid, sampling_error=np.sum(errors, 0) if errors else None)
        if isinstance(self.planes, LazyPlanes) or isinstance(other.planes, LazyPlanes):
            recipes = _recipes(self.planes) + _recipes(other.planes)
            return total._replace(planes=LazyPlanes(self.shape, recipes))
        return total._replace(planes=self.planes + other.planes)

    def smoothed(self, smoother: Smoother, mode: str) -> Contents:
        """Return the map through a beam."""
        return self._averaged(partial(_smoothed, smoother, mode), self.shape, self.grid)

    def weighted(self, weights: Array) -> Contents:
        """Return the sum of the pixels, each times its weight."""
        return self._averaged(partial(_weighted, weights), (), Grid())

    def indexed(self, index: Index) -> Contents:
        """Return some of the pixels."""
        parts = index if isinstance(index, tuple) else (index,)
        # A dask mask must be computed, since it decides the shape.
        parts = tuple(np.asarray(part) if is_lazy(part) else part for part in parts)
        shape = np.broadcast_to(False, self.shape)[parts].shape
        return self._after(partial(_indexed, parts), shape, self.grid.sliced(parts, self.shape))

    def warn_if_undersampled(self, averages: Sequence[Callable[[Array], Array]]) -> None:
        """Warn if an average over pixels is far off, because they are only lines of sight."""
        if self.sampling_error is None or isinstance(self.planes, LazyPlanes):
            return
        both = np.concatenate([self.planes[list(TAU_AND_PRESSURE)], self.sampling_error])
        worst = 0.0
        for average in averages:
            found, errors = average(both).reshape(2, 2, -1)
            peaks = (found - errors).max(axis=1)
            worst = max([worst, *(np.abs(errors).max(axis=1)[peaks > 0] / peaks[peaks > 0])])
        if worst > _SAMPLING_TOLERANCE:
            warn(
                f"This average is off by about {worst:.0%} of its peak, because from_profiles "
                "took the line of sight through each pixel's centre, and the gas changes "
                "within a pixel. Make the map with average=True."
            )

    def _averaged(
        self, step: Callable[[AnyArray], AnyArray], shape: tuple[int, ...], grid: Grid
    ) -> Contents:
        """Return the map after an average. One warning is enough, so its error is dropped."""
        self.warn_if_undersampled([step])
        return self._after(step, shape, grid)._replace(sampling_error=None)

    def _after(
        self, step: Callable[[AnyArray], AnyArray], shape: tuple[int, ...], grid: Grid
    ) -> Contents:
        planes = self.planes
        found = planes.then(step, shape) if isinstance(planes, LazyPlanes) else step(planes)
        error = None if self.sampling_error is None else step(self.sampling_error)
        return self._replace(planes=found, grid=grid, sampling_error=error)


def _recipes(planes: Array | LazyPlanes) -> tuple[Recipe, ...]:
    return planes.recipes if isinstance(planes, LazyPlanes) else (recipe_of(planes),)


def _smoothed(smoother: Smoother, mode: str, planes: AnyArray) -> AnyArray:
    smooth = partial(smooth_planes, smoother=smoother, mode=mode)
    if not is_lazy(planes):
        return smooth(planes)
    if planes.numblocks[1:] == (1, 1):
        return planes.map_blocks(smooth, meta=chunk_like(3))
    # A beam mixes all the pixels of a plane, so a chunk must hold whole planes.
    whole = planes.rechunk(("auto", -1, -1))
    return whole.map_blocks(smooth, meta=chunk_like(3)).rechunk(planes.chunks)


def _weighted(weights: Array, planes: AnyArray) -> AnyArray:
    return np.tensordot(planes, weights, axes=weights.ndim)


def _indexed(index: tuple[AnyArray, ...], planes: AnyArray) -> AnyArray:
    if len(index) == 1 and np.shape(index[0]) == planes.shape[1:] and planes.ndim > 2:
        mask = np.asarray(index[0])
        if mask.dtype == bool:  # dask cannot take such a mask on several axes
            return planes.reshape(len(planes), -1)[:, np.flatnonzero(mask)]
    # With the planes last, NumPy places the axes of fancy indices as it would for one map.
    return np.moveaxis(np.moveaxis(planes, 0, -1)[*index, slice(None)], -1, 0)
