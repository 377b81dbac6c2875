"""Maps from cells on a regular grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from astropy import units as u
from numpy.lib.array_utils import normalize_axis_index

from .._geometry import Grid, lengths
from .._support import AnyArray, QuantityLike
from ..units import positive
from . import _fields
from ._arrays import arranged
from ._contents import Contents
from ._fields import DEPTH_PER_CM3_KPC, Field, field
from ._options import Options
from ._reducer import Lines


def cells(
    named: Mapping[str, AnyArray], axis: int, pixel_size: QuantityLike | None, options: Options
) -> Contents:
    """See `GasMoments.from_cells`."""
    _fields.check_unit_names(options.units, ["kT"])
    fields = {
        name: field(name, values, u.keV if name == "kT" else u.one, options.units)
        for name, values in named.items()
    }
    shape = _fields.common_shape(list(fields.items()), broadcast=True) or (1,)
    sizes = None if pixel_size is None else lengths("pixel_size", pixel_size, len(shape) - 1)
    return _along_axis(list(fields.values()), shape, axis, sizes, options)


def cube(
    density: AnyArray,
    kT: AnyArray,
    velocity: AnyArray,
    cell_size: QuantityLike,
    axis: int,
    mu_e: float | None,
    options: Options,
) -> Contents:
    """See `GasMoments.from_cube`."""
    _fields.check_unit_names(options.units, ["density", "kT", "velocity"])
    number = _fields.electrons("density", density, u.cm**3, mu_e is not None, options.units)
    if mu_e is not None:
        number = number.times(1 / positive("mu_e", mu_e))
    temperature = field("kT", kT, u.keV, options.units)
    beta = _fields.velocity_fields(velocity, options.units)
    named = [("density", number), ("kT", temperature), *(("velocity", v) for v in beta)]
    shape = _fields.common_shape(named, broadcast=False)
    if len(shape) != 3:
        raise ValueError(f"The cube must have three axes, not shape {shape}. See from_cells.")
    axis = normalize_axis_index(axis, 3)
    sizes = lengths("cell_size", cell_size, 3)
    column = number.times(sizes.pop(axis) * DEPTH_PER_CM3_KPC)
    fields = [column, temperature, beta.pop(axis), *beta]
    return _along_axis(fields, shape, axis, sizes, options)


def _along_axis(
    fields: Sequence[Field],
    shape: tuple[int, ...],
    axis: int,
    sizes: Sequence[float] | None,
    options: Options,
) -> Contents:
    axis = normalize_axis_index(axis, len(shape))
    arrays = [arranged(f.values, shape, axis) for f in fields]
    grid = Grid.of(arrays[0].shape[:-1], sizes, options.wcs)
    return options.run(Lines(options.checker, tuple(f.scale for f in fields)), arrays, grid)
