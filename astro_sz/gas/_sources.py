"""From each description of gas to the planes and the grid of its map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from astropy import units as u
from numpy.lib.array_utils import normalize_axis_index

from .._geometry import Grid, lengths
from .._support import choose, is_lazy
from ..engine._shared import Basis
from ..units import positive, value_in
from . import _fields
from ._audit import Audit
from ._fields import DEPTH_PER_CM3_KPC, LIGHT, Field, field
from ._lazy import Reduction, reduce_lazily
from ._particles import Deposit
from ._projection import Projection
from ._reducer import Reducer, check_size


@dataclass(frozen=True)
class Options:
    """The arguments that every constructor of `GasMoments` takes."""

    basis: Basis
    frame: str
    hot: str
    wcs: Any
    units: Mapping[str, Any] | None
    progress: bool

    def reducer(self, fields: Sequence[Field]) -> Reducer:
        """Return the reducer for these fields."""
        return Reducer(self.basis, self.frame, self.hot, tuple(f.scale for f in fields))


def cells(
    named: Mapping[str, Any], axis: int, pixel_size: Any, options: Options
) -> tuple[Any, Grid]:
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
    density: Any,
    kT: Any,
    velocity: Any,
    cell_size: Any,
    axis: int,
    mu_e: Any,
    options: Options,
) -> tuple[Any, Grid]:
    """See `GasMoments.from_cube`."""
    _fields.check_unit_names(options.units, ["density", "kT", "velocity"])
    number = _fields.electrons("density", density, u.cm**3, mu_e, options.units)
    temperature = field("kT", kT, u.keV, options.units)
    beta = _fields.velocity_fields(velocity, options.units)
    named = [("density", number), ("kT", temperature), *(("velocity", v) for v in beta)]
    shape = _fields.common_shape(named, broadcast=False)
    if len(shape) != 3:
        raise ValueError(f"The cube must have three axes, not shape {shape}. See from_cells.")
    axis = normalize_axis_index(axis, 3)
    sizes = lengths("cell_size", cell_size, 3)
    column = Field(number.values, number.scale * sizes.pop(axis) * DEPTH_PER_CM3_KPC)
    return _along_axis(
        [column, temperature, beta.pop(axis), *beta], shape, axis, sizes, options
    )


def particles(
    gas: Mapping[str, Any],
    pixel_size: Any,
    shape: Any,
    center: Any,
    axis: int,
    mu_e: Any,
    outside: str,
    options: Options,
) -> tuple[Any, Grid]:
    """See `GasMoments.from_particles`."""
    _fields.check_unit_names(options.units, list(gas))
    choose("outside", outside, ("raise", "drop"))
    axis = normalize_axis_index(axis, 3)
    size = positive("pixel_size", pixel_size, u.kpc)
    position = field("position", gas["position"], u.kpc, options.units)
    velocity = Field(np.zeros(3), 1.0)
    if gas["velocity"] is not None:
        velocity = field("velocity", gas["velocity"], LIGHT, options.units)
    if position.values.shape[1:] != (3,) or velocity.values.shape not in (
        position.values.shape,
        (3,),
    ):
        raise ValueError(
            "position and velocity must have shape (particles, 3); got "
            f"{position.values.shape} and {velocity.values.shape}."
        )
    number = _fields.electrons("electrons", gas["electrons"], u.one, mu_e, options.units)
    per_area = DEPTH_PER_CM3_KPC * (u.cm**3).to(u.kpc**3) / size**2
    beta = [Field(velocity.values[..., i], velocity.scale) for i in range(3)]
    fields = [
        Field(number.values, number.scale * per_area),
        field("kT", gas["kT"], u.keV, options.units),
        beta.pop(axis),
        *beta,
    ]
    on_sky = [position.values[:, i] for i in range(3) if i != axis]
    named = [
        ("position", Field(on_sky[0], 1)),
        ("electrons", fields[0]),
        ("kT", fields[1]),
    ]
    count = _fields.common_shape(named, broadcast=False)

    centre, shape = _map_extent(on_sky, position.scale, size, center, shape, axis)
    reducer = options.reducer(fields)
    check_size(shape, reducer.n_planes)
    grid = Grid.of(shape, (size, size), options.wcs, centre, "XYZ".replace("XYZ"[axis], ""))
    deposit = Deposit(reducer, shape, tuple(c / size for c in centre), position.scale / size)
    arrays = [*on_sky, *(np.broadcast_to(f.values, count) for f in fields)]
    return _run(deposit, arrays, reducer, options, shape, outside), grid


def profiles(
    density: Any,
    temperature: Any,
    radius: Any,
    depth: Any,
    velocity: Any,
    rotation: Any,
    pixel_size: Any,
    options: Options,
) -> tuple[Any, Grid]:
    """See `GasMoments.from_profiles`."""
    _fields.check_unit_names(options.units, ["radius"])
    is_pair = isinstance(radius, tuple) and len(radius) == 2
    offsets = [
        field("radius", r, u.kpc, options.units) for r in (radius if is_pair else [radius])
    ]
    shape = _fields.common_shape([("radius", f) for f in offsets], broadcast=True)
    if rotation is not None:
        per_second = u.Quantity(rotation).to(1 / u.s, u.dimensionless_angles())
        rotation = (per_second * u.kpc).to_value(LIGHT)
    for name, vector in (("rotation", rotation), ("velocity", velocity)):
        if vector is not None and not callable(vector) and np.shape(u.Quantity(vector)) != (3,):
            raise ValueError(f"{name} must have three components, (x, y, z).")
    reducer = Reducer(options.basis, options.frame, options.hot, (1.0,) * 5)
    projection = Projection(
        reducer,
        density,
        temperature,
        positive("depth", depth, u.kpc),
        velocity,
        rotation,
        tuple(f.scale for f in offsets),
    )
    if not (projection.is_symmetric or is_pair):
        raise ValueError(
            "A velocity that varies with position needs both offsets on the sky: pass "
            "radius=(x, y)."
        )
    sizes = None if pixel_size is None else lengths("pixel_size", pixel_size, len(shape))
    grid = Grid.of(shape, sizes, options.wcs)
    arrays = [np.broadcast_to(f.values, shape)[..., None] for f in offsets]
    return _run(projection, arrays, reducer, options), grid


def _along_axis(
    fields: Sequence[Field],
    shape: tuple[int, ...],
    axis: int,
    sizes: Any,
    options: Options,
) -> tuple[Any, Grid]:
    arrays = [np.moveaxis(np.broadcast_to(f.values, shape), axis, -1) for f in fields]
    grid = Grid.of(arrays[0].shape[:-1], sizes, options.wcs)
    reducer = options.reducer(fields)
    return _run(reducer.lines, arrays, reducer, options), grid


def _run(
    reduction: Reduction,
    arrays: Sequence[Any],
    reducer: Reducer,
    options: Options,
    map_shape: tuple[int, ...] = (),
    outside: str = "raise",
) -> Any:
    allowed = {"hot": options.hot, "outside": outside}
    if any(map(is_lazy, arrays)):
        report = partial(Audit.report, basis=reducer.basis, allowed=allowed)
        return reduce_lazily(reduction, arrays, reducer.n_planes, report, map_shape)
    planes, audit = reduction(*arrays, progress=options.progress)
    audit.report(reducer.basis, allowed)
    return planes


def _map_extent(
    on_sky: Sequence[Any], scale: float, size: float, center: Any, shape: Any, axis: int
) -> tuple[list[float], tuple[int, ...]]:
    """Return the map's centre in kpc and its shape. By default it holds every particle."""
    if center is None or shape is None:
        if is_lazy(on_sky[0]) or not len(on_sky[0]):
            raise ValueError("For dask arrays, or no particles, pass both center and shape.")
        limits = scale * np.nan_to_num(
            [[float(np.fmin.reduce(x)), float(np.fmax.reduce(x))] for x in on_sky],
            posinf=0,
            neginf=0,
        )
    if center is None:
        centre = limits.mean(axis=1)
    else:
        centre = value_in("center", center, u.kpc)
        if centre.shape != (3,) or not np.isfinite(centre).all():
            raise ValueError("center must be one finite position, with three components.")
        centre = np.delete(centre, axis)
    if shape is None:
        reach = np.abs(limits - centre[:, None]).max(axis=1)
        shape = [int(n) + 1 for n in np.ceil(2 * reach / size)]
    elif np.ndim(shape) == 0:
        shape = (shape, shape)
    if len(shape) != 2 or not all(isinstance(n, (int, np.integer)) and n > 0 for n in shape):
        raise ValueError(f"shape must be two positive whole numbers, not {shape}.")
    return centre.tolist(), tuple(map(int, shape))
