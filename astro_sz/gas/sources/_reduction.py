"""Running a reduction of gas to planes: at once, or as a dask graph."""

from __future__ import annotations

import math
import operator
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Protocol, TypeAlias

from ..._geometry import Grid
from ..._support import AnyArray, Array, chunk_like, is_lazy
from ...bands import Bandpass, BandsLike, as_bands
from ...engine import Basis, ChebyshevBasis
from .._arrays import BlockReference, detached
from .._audit import Audit, CellChecker
from .._contents import Contents, LazyPlanes
from .._layout import Layout
from .._spectrum import layout_for
from ._arguments import ArgumentUnits

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from dask.array import Array as DaskArray

_Key: TypeAlias = tuple[object, ...]
_PartialSum: TypeAlias = tuple[Array, Audit]

# A worker holds a few results at once, so planes are made in groups of this size.
_BYTES_PER_TASK = 150 << 20


class Reduction(Protocol):
    """From arrays of one shape to planes. The last axis is summed over."""

    def __call__(
        self, layout: Layout, *arrays: AnyArray, progress: bool = False
    ) -> tuple[Array, Audit]: ...


@dataclass(frozen=True)
class ReductionOptions:
    """The arguments that all constructors share. See `GasMoments.from_cells`."""

    basis: Basis | None
    frame: str
    hot: str
    wcs: WCS | None
    units: ArgumentUnits
    progress: bool
    bands: BandsLike | None

    @cached_property
    def kept_bands(self) -> tuple[Bandpass, ...] | None:
        """The bands whose signals take the place of the moments."""
        return None if self.bands is None else as_bands(self.bands)

    @cached_property
    def layout(self) -> Layout:
        """What each pixel will hold."""
        if not isinstance(self.basis, Basis | None):
            raise TypeError(f"basis must be a basis of astro_sz.engine, not {self.basis!r}.")
        return layout_for(self.basis or ChebyshevBasis(), self.kept_bands)

    @property
    def checker(self) -> CellChecker:
        """What checks the gas."""
        return CellChecker(self.layout.basis.kT_max, self.frame, self.hot)

    def run(
        self,
        reduction: Reduction,
        arrays: Sequence[AnyArray],
        grid: Grid,
        map_shape: tuple[int, ...] = (),
        outside: str = "raise",
    ) -> Contents:
        """Reduce arrays of one shape now or, if any is a dask array, when it is asked for."""
        if not any(map(is_lazy, arrays)):
            found = reduction(self.layout, *arrays, progress=self.progress)
            return self.finish(*found, grid, outside)
        allowed = {"hot": self.hot, "outside": outside}
        report = partial(Audit.report, basis=self.layout.basis, allowed=allowed)
        # The arrays are read later, by when the caller may have changed them.
        recipe = partial(
            reduce_lazily, reduction, list(map(detached, arrays)), report, map_shape
        )
        lazy = LazyPlanes((*arrays[0].shape[:-1], *map_shape), (recipe,))
        return Contents(lazy, self.layout, self.kept_bands, grid)

    def finish(self, planes: Array, audit: Audit, grid: Grid, outside: str) -> Contents:
        """Report what the audit found, and return the map."""
        audit.report(self.layout.basis, {"hot": self.hot, "outside": outside})
        return Contents(planes, self.layout, self.kept_bands, grid)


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

    # All follow the finest chunks, so that no task is larger than the caller planned.
    chunks = max(filter(is_lazy, arrays), key=lambda values: values.npartitions).chunks
    arrays = [values.rechunk(chunks) if is_lazy(values) else values for values in arrays]
    places = product(*(range(len(sizes)) for sizes in chunks))
    inputs = {
        place: [(a.name, *place) if is_lazy(a) else (BlockReference(a, block),) for a in arrays]
        for place, block in zip(places, slices_from_chunks(chunks), strict=True)
    }
    n_pixels = math.prod(map(max, chunks[:-1])) * math.prod(map_shape)
    groups = layout.split(max(1, _BYTES_PER_TASK // (8 * max(n_pixels, 1))))

    name = f"gas-{uuid.uuid4().hex}"
    graph: dict[_Key, object] = {}
    audits: list[_Key] = []
    reported = (f"report-{name}",)
    for number, group in enumerate(groups):
        reduce = partial(reduction, group)
        for pixel in product(*(range(len(sizes)) for sizes in chunks[:-1])):
            line = [(f"reduce-{name}", number, *pixel, k) for k in range(len(chunks[-1]))]
            graph |= {key: (reduce, *inputs[*pixel, k]) for k, key in enumerate(line)}
            total = _add_in_pairs(graph, line, _add, (f"add-{name}", number, *pixel))
            # Every chunk waits for the whole audit, so an error counts all the bad cells.
            graph[name, number, *pixel, *(0,) * len(map_shape)] = (_planes, total, reported)
            # Every group of planes sees the same cells, which must be counted once.
            if number == 0:
                audits.append((f"audit-{name}", *pixel))
                graph[audits[-1]] = (operator.getitem, total, 1)
    graph[reported] = (report, _add_in_pairs(graph, audits, operator.add, (f"audits-{name}",)))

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


def _add(one: _PartialSum, other: _PartialSum) -> _PartialSum:
    return one[0] + other[0], one[1] + other[1]


def _planes(total: _PartialSum, reported: None) -> Array:
    return total[0]
