"""Maps from cells on a regular grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from astropy import units as u
from numpy.lib.array_utils import normalize_axis_index

from ..._geometry import Grid, lengths
from ..._support import AnyArray, Array, QuantityLike, blocks, with_progress
from ...units import positive
from .._arrays import SlicedView, arranged, read_block
from .._audit import Audit, CellChecker
from .._contents import Contents
from .._layout import DEPTH_PER_CM3_KPC, Layout
from ._arguments import (
    ScaledArray,
    check_unit_names,
    common_shape,
    electron_count,
    in_unit,
    velocity_fields,
)
from ._reduction import ReductionOptions

_CELLS_PER_SLAB = 1 << 14
# Each read of a file has a cost of its own, so a file is read in larger pieces.
_CELLS_PER_READ = 1 << 21


@dataclass(frozen=True)
class LineSum:
    """Sums cells over their last axis. ``scales`` gives them the units of `CellChecker`."""

    check: CellChecker
    scales: tuple[float, ...]

    def __call__(
        self, layout: Layout, *arrays: AnyArray, progress: bool = False
    ) -> tuple[Array, Audit]:
        shape = arrays[0].shape
        planes, audit = layout.empty_map(shape[:-1]), Audit()
        is_read = any(isinstance(values, SlicedView) for values in arrays)
        size = _CELLS_PER_READ if is_read else _CELLS_PER_SLAB
        total = sum(1 for _ in blocks(shape, size)) if progress else 0
        for piece in with_progress(blocks(shape, size), total, progress):
            loaded, pixels = [values[piece] for values in arrays], planes[:, *piece[:-1]]
            for slab in blocks(loaded[0].shape, _CELLS_PER_SLAB):
                pairs = zip(loaded, self.scales, strict=True)
                cells = self.check([read_block(a, slab, scale) for a, scale in pairs], audit)
                if cells is not None:
                    layout.add_lines(cells, pixels[:, *slab[:-1]])
        return planes, audit


def project_cells(
    named: Mapping[str, AnyArray],
    axis: int,
    pixel_size: QuantityLike | None,
    options: ReductionOptions,
) -> Contents:
    """See `GasMoments.from_cells`."""
    check_unit_names(options.units, ["kT"])
    fields = {
        name: in_unit(name, values, u.keV if name == "kT" else u.one, options.units)
        for name, values in named.items()
    }
    shape = common_shape(list(fields.items()), broadcast=True) or (1,)
    sizes = None if pixel_size is None else lengths("pixel_size", pixel_size, len(shape) - 1)
    return _along_axis(list(fields.values()), shape, axis, sizes, options)


def project_cube(
    density: AnyArray,
    kT: AnyArray,
    velocity: AnyArray,
    cell_size: QuantityLike,
    axis: int,
    mu_e: float | None,
    options: ReductionOptions,
) -> Contents:
    """See `GasMoments.from_cube`."""
    check_unit_names(options.units, ["density", "kT", "velocity"])
    number = electron_count("density", density, u.cm**3, mu_e is not None, options.units)
    if mu_e is not None:
        number = number.times(1 / positive("mu_e", mu_e))
    temperature = in_unit("kT", kT, u.keV, options.units)
    beta = velocity_fields(velocity, options.units)
    named = [("density", number), ("kT", temperature), *(("velocity", v) for v in beta)]
    shape = common_shape(named, broadcast=False)
    if len(shape) != 3:
        raise ValueError(f"The cube must have three axes, not shape {shape}. See from_cells.")
    axis = normalize_axis_index(axis, 3)
    sizes = lengths("cell_size", cell_size, 3)
    column = number.times(sizes.pop(axis) * DEPTH_PER_CM3_KPC)
    fields = [column, temperature, beta.pop(axis), *beta]
    return _along_axis(fields, shape, axis, sizes, options)


def _along_axis(
    fields: Sequence[ScaledArray],
    shape: tuple[int, ...],
    axis: int,
    sizes: Sequence[float] | None,
    options: ReductionOptions,
) -> Contents:
    axis = normalize_axis_index(axis, len(shape))
    arrays = [arranged(f.values, shape, axis) for f in fields]
    grid = Grid.of(arrays[0].shape[:-1], sizes, options.wcs)
    return options.run(LineSum(options.checker, tuple(f.scale for f in fields)), arrays, grid)
