"""Arrays that may be too large to load: views of them, and pieces to send to workers."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from mmap import mmap
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._support import AnyArray, Array, is_lazy, require
from ..units import unmasked

Block = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class SlicedView:
    """A view of an array that NumPy cannot view: an HDF5 dataset, or one with a mask."""

    source: AnyArray
    shape: tuple[int, ...]
    # The axis of the source behind each axis of the view, or None for a new one.
    axes: tuple[int | None, ...]
    # An axis of the source that is held at one index, and that index.
    held: tuple[int, int] | None = None

    def __getitem__(self, block: Block) -> Array:
        index: list[slice | int] = [slice(None)] * len(self.source.shape)
        for axis, part in zip(self.axes, block, strict=True):
            if axis is not None and self.source.shape[axis] > 1:
                index[axis] = part
        if self.held:
            index[self.held[0]] = self.held[1]
        values = np.asarray(unmasked(self.source[tuple(index)]))
        kept = [axis for axis in self.axes if axis is not None]
        # The source gave its axes in its own order, and none of the new ones.
        values = values.transpose([sorted(kept).index(axis) for axis in kept])
        new = [i for i, axis in enumerate(self.axes) if axis is None]
        shape = [len(range(n)[part]) for n, part in zip(self.shape, block, strict=True)]
        return np.broadcast_to(np.expand_dims(values, new), shape)


def without_loading(bare: AnyArray) -> AnyArray:
    """Return bare numbers as a NumPy array, a dask array or `SlicedView`."""
    if is_lazy(bare):
        return bare
    # h5py and zarr call it chunks, and netCDF chunking.
    is_stored = hasattr(bare, "chunks") or hasattr(bare, "chunking")
    if (is_stored or isinstance(bare, np.ma.MaskedArray)) and bare.shape:
        return SlicedView(bare, tuple(bare.shape), tuple(range(len(bare.shape))))
    array = np.asarray(unmasked(bare))
    return array.astype(float) if array.dtype == object else array  # as 10**66 is


def component(values: AnyArray, axis: int, index: int) -> AnyArray:
    """Return the view at one index of an axis."""
    if not isinstance(values, SlicedView):
        return values[(slice(None),) * axis + (index, ...)]
    others = [i for i in range(len(values.shape)) if i != axis]
    shape = tuple(values.shape[i] for i in others)
    return SlicedView(values.source, shape, tuple(others), (axis, index))


def arranged(values: AnyArray, shape: tuple[int, ...], last: int | None = -1) -> AnyArray:
    """Return a view of this ``shape``, with one axis moved last or, for None, added there."""
    if not isinstance(values, SlicedView):
        whole = np.broadcast_to(values, shape)
        return whole[..., None] if last is None else np.moveaxis(whole, last, -1)
    axes = [None] * (len(shape) - len(values.shape)) + list(values.axes)
    pairs = list(zip(shape, axes, strict=True))
    pairs.append((1, None) if last is None else pairs.pop(last))
    return SlicedView(
        values.source, tuple(n for n, _ in pairs), tuple(a for _, a in pairs), values.held
    )


def read_block(values: AnyArray, block: Block, scale: float = 1.0) -> Array:
    """Return a block as new floats, with NaN for masked ones."""
    with np.errstate(invalid="ignore", over="ignore"):  # the audit counts these
        return np.multiply(unmasked(values[block]), scale, dtype=float, order="C")


def detached(values: AnyArray) -> AnyArray:
    """Return an array that later changes to the caller's do not reach, unless on disk."""
    if isinstance(values, SlicedView):
        in_memory = isinstance(values.source, np.ndarray) and not _mapping(values.source)
        return replace(values, source=copy.deepcopy(values.source)) if in_memory else values
    if is_lazy(values) or _mapping(values):
        return values
    return np.broadcast_to(_distinct(values).copy(), values.shape)


@dataclass(frozen=True, eq=False)
class BlockReference:
    """A block of an array in a dask graph. One in a file reaches a worker as its address."""

    values: AnyArray
    block: Block

    def __call__(self) -> Array:
        return self.values[self.block]

    def __reduce__(self) -> tuple[Callable[..., object], tuple[object, ...]]:
        values = self.values
        if isinstance(values, SlicedView) and hasattr(values.source, "file"):  # h5py
            dataset = values.source
            # A file that exists only in this process has no address to send.
            if dataset.file.driver not in ("core", "fileobj"):
                if dataset.file.mode != "r":
                    dataset.file.flush()
                path = str(Path(dataset.file.filename).resolve())
                view = replace(values, source=None)
                return _DeferredRead, (_from_hdf5, (path, dataset.name, view, self.block))
        part = self()
        # The last array before the mapping itself is the memmap, which knows the path.
        file = _mapping(part)[-2:-1]
        # Changes to a copy-on-write map are not in its file.
        if file and getattr(file[0], "filename", None) and file[0].mode != "c":
            path, start = str(file[0].filename), file[0].offset
            start += part.ctypes.data - file[0].ctypes.data
            return _DeferredRead, (
                _from_file,
                (path, start, part.shape, part.strides, part.dtype),
            )
        return _DeferredRead, (np.broadcast_to, (_distinct(part), part.shape))


@dataclass(frozen=True, eq=False)
class _DeferredRead:
    function: Callable[..., Array]
    arguments: Sequence[object]

    def __call__(self) -> Array:
        return self.function(*self.arguments)


def _from_hdf5(path: str, name: str, view: SlicedView, block: Block) -> Array:
    h5py = require("h5py", "hdf5", "Reading an HDF5 dataset")
    try:
        file = h5py.File(path, "r", locking=False)  # the caller may have it open to write
    except OSError:  # in the caller's own process the flags must be the caller's
        file = h5py.File(path, "r")
    with file:
        return replace(view, source=file[name])[block]


def _from_file(
    path: str, start: int, shape: tuple[int, ...], strides: tuple[int, ...], dtype: np.dtype
) -> Array:
    return np.ndarray(shape, dtype, np.memmap(path, np.uint8, "r"), start, strides)


def _mapping(values: NDArray[np.generic]) -> list[AnyArray]:
    """Return the views that lead from an array down to a mapped file, or none."""
    chain: list[AnyArray] = [values]
    while getattr(chain[-1], "base", None) is not None:
        chain.append(chain[-1].base)
    return chain if isinstance(chain[-1], mmap) else []


def _distinct(values: Array) -> Array:
    """Undo broadcasting."""
    return values[*(slice(None) if stride else slice(1) for stride in values.strides), ...]
