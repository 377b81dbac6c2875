"""Dask arrays, handled without importing dask for those who have none."""

from __future__ import annotations

import sys
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ._typing import AnyArray


def is_lazy(values: object) -> bool:
    """Tell whether ``values`` is a dask array."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(values, module.Array)


def in_memory(*arrays: AnyArray, **options: object) -> tuple[AnyArray, ...]:
    """Compute the lazy ones of these together, so that they share their work."""
    if not any(map(is_lazy, arrays)):
        return arrays
    import dask

    return dask.compute(*arrays, **options)


def runs_in_threads(scheduler: object) -> bool:
    """Tell whether ``array.compute(scheduler=scheduler)`` works in threads of this process."""
    from concurrent.futures import ThreadPoolExecutor

    import dask.array as da
    from dask import base, config, threaded

    if isinstance(scheduler or config.get("scheduler", None), ThreadPoolExecutor):
        return True
    get = base.get_scheduler(scheduler=scheduler, cls=da.Array)
    # A distributed Client gives a method of its own. Its address tells where it works.
    cluster = getattr(getattr(get, "__self__", None), "scheduler", None)
    return get is threaded.get or getattr(cluster, "address", "").startswith("inproc:")


def chunk_like(ndim: int, dtype: DTypeLike = float) -> AnyArray:
    """Return dask's ``meta``. Without it dask calls a function on dummy data to learn it."""
    return np.empty((0,) * ndim, dtype)


def lazy_call(
    function: Callable[..., AnyArray], shape: tuple[int, ...], *arguments: object
) -> AnyArray:
    """Return a function's array of floats as one lazy chunk. It sees whole arguments."""
    import dask
    import dask.array as da

    return da.from_delayed(dask.delayed(function)(*arguments), shape, dtype=float)
