"""Running the same reductions on dask arrays, without computing them.

Every step from gas to a map treats the planes one by one. So a lazy map is a recipe,
and the graph for a result reduces only the planes which that result needs.
"""

from __future__ import annotations

import math
import operator
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, TypeAlias

from .._support import AnyArray, Array, chunk_like, is_lazy
from ._arrays import Piece
from ._audit import Audit
from ._layout import Layout
from ._reducer import Reduction

if TYPE_CHECKING:
    from dask.array import Array as DaskArray

Recipe: TypeAlias = "Callable[[Layout], DaskArray]"
_Key: TypeAlias = tuple[object, ...]
_Partial: TypeAlias = tuple[Array, Audit]

# A worker holds a few results at once, so planes are made in groups of this size.
_BYTES_PER_TASK = 150 << 20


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
        for block in reversed(slices_from_chunks(lazy.chunks)):
            planes[block] = chunks.pop()
        return planes


def recipe_of(planes: Array) -> Recipe:
    """Return the recipe of planes that are in memory already."""
    return partial(_picked, planes)


def reduce_lazily(
    reduction: Reduction,
    arrays: Sequence[AnyArray],
    report: Callable[[Audit], None],
    map_shape: tuple[int, ...],
    layout: Layout,
) -> DaskArray:
    """Apply ``reduction`` to each chunk, and add the results along the last axis.

    The arrays have one shape. A chunk gives planes over its other axes, followed
    by ``map_shape``. The graph is written out, which takes time linear in the chunks.
    """
    import dask.array as da
    from dask.array.core import slices_from_chunks
    from dask.highlevelgraph import HighLevelGraph

    chunks = max(filter(is_lazy, arrays), key=lambda values: values.npartitions).chunks
    arrays = [values.rechunk(chunks) if is_lazy(values) else values for values in arrays]
    places = product(*(range(len(sizes)) for sizes in chunks))
    inputs = {
        place: [(a.name, *place) if is_lazy(a) else (Piece(a, block),) for a in arrays]
        for place, block in zip(places, slices_from_chunks(chunks), strict=True)
    }
    n_pixels = math.prod(map(max, chunks[:-1])) * math.prod(map_shape)
    groups = layout.split(max(1, _BYTES_PER_TASK // (8 * max(n_pixels, 1))))

    name = f"gas-{uuid.uuid4().hex}"
    graph: dict[_Key, object] = {}
    audits: list[_Key] = []
    verdict = (f"verdict-{name}",)
    for number, group in enumerate(groups):
        reduce = partial(reduction, group)
        for pixel in product(*(range(len(sizes)) for sizes in chunks[:-1])):
            line = [(f"reduce-{name}", number, *pixel, k) for k in range(len(chunks[-1]))]
            graph |= {key: (reduce, *inputs[*pixel, k]) for k, key in enumerate(line)}
            total = _add_in_pairs(graph, line, _add, (f"add-{name}", number, *pixel))
            # Every chunk waits for the whole audit, so an error counts all the bad cells.
            graph[name, number, *pixel, *(0,) * len(map_shape)] = (_planes, total, verdict)
            if number == 0:
                audits.append((f"audit-{name}", *pixel))
                graph[audits[-1]] = (operator.getitem, total, 1)
    graph[verdict] = (report, _add_in_pairs(graph, audits, operator.add, (f"audits-{name}",)))

    whole = HighLevelGraph.from_collections(name, graph, list(filter(is_lazy, arrays)))
    sizes = (tuple(g.n_planes for g in groups), *chunks[:-1], *((n,) for n in map_shape))
    return da.Array(whole, name, sizes, meta=chunk_like(len(sizes)))


def _add_in_pairs(
    graph: dict[_Key, object], keys: list[_Key], add: Callable[..., object], prefix: _Key
) -> _Key:
    """Put a tree of sums in the graph, and return the key of its root."""
    waiting = list(keys)
    for index in range(len(keys) - 1):
        waiting.append((*prefix, index))
        graph[waiting[-1]] = (add, waiting[2 * index], waiting[2 * index + 1])
    return waiting[-1]


def _add(one: _Partial, other: _Partial) -> _Partial:
    return one[0] + other[0], one[1] + other[1]


def _planes(total: _Partial, verdict: None) -> Array:
    return total[0]


def _after_step(
    step: Callable[[AnyArray], AnyArray], before: Recipe, layout: Layout
) -> DaskArray:
    return step(before(layout))


def _picked(planes: Array, layout: Layout) -> DaskArray:
    import dask.array as da

    return da.from_array(layout.pick(planes), name=False)
