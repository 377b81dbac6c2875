"""Telling dask arrays from others."""

import sys


def is_lazy(values: object) -> bool:
    """Tell whether ``values`` is a dask array, without importing dask."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(values, module.Array)
