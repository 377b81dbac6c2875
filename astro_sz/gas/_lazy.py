"""Running the same reductions on dask arrays, without computing them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._support import Array, is_lazy
from ._audit import Audit

Reduction = Callable[..., tuple[Array, Audit]]


def reduce_lazily(
    reduction: Reduction,
    fields: Sequence[Any],
    n_planes: int,
    report: Callable[[Audit], None],
    map_shape: tuple[int, ...] = (),
) -> Any:
    """Apply ``reduction`` to each chunk, and add the results along the last axis.

    The fields have one shape. A chunk gives planes over its other axes, followed
    by ``map_shape``.
    """
    import dask
    import dask.array as da

    chunks = max(filter(is_lazy, fields), key=lambda field: field.npartitions).chunks
    parts = [
        (field.rechunk(chunks) if is_lazy(field) else _chunked(field, chunks)).to_delayed()
        for field in fields
    ]
    grid = np.empty(parts[0].shape[:-1] + (1,) * len(map_shape), dtype=object)
    audits = []
    for pixel in np.ndindex(parts[0].shape[:-1]):
        shape = (
            n_planes,
            *(c[i] for c, i in zip(chunks, pixel, strict=False)),
            *map_shape,
        )
        line = []
        for cells in zip(*(part[pixel] for part in parts), strict=True):
            planes, audit = dask.delayed(reduction, nout=2)(*cells)
            line.append(da.from_delayed(planes, shape, meta=np.empty((0,) * len(shape))))
            audits.append(audit)
        grid[pixel + (0,) * len(map_shape)] = da.stack(line).sum(axis=0)
    result = da.block([grid.tolist()])
    # Every chunk waits for the whole audit, so an error counts all the bad cells.
    verdict = dask.delayed(_report_all)(audits, report)
    return result.map_blocks(_after, verdict, meta=result._meta)


def _chunked(field: Array, chunks: Any) -> Any:
    import dask.array as da

    if not any(field.strides):  # a broadcast scalar need not be sent to the workers
        return da.full(field.shape, field.flat[0], chunks=chunks)
    return da.from_array(field, chunks=chunks)


def _report_all(audits: Sequence[Audit], report: Callable[[Audit], None]) -> None:
    total = Audit()
    for audit in audits:
        total.merge(audit)
    report(total)


def _after(planes: Array, verdict: None) -> Array:
    return planes
