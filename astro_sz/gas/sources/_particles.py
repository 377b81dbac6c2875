"""Maps from lists of particles or of AMR cells."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from astropy import units as u

from ..._geometry import Grid, lengths
from ..._support import AnyArray, Array, QuantityLike, choose, is_lazy, warn
from ...units import positive, value_in
from .._arrays import arranged, component
from .._contents import Contents
from ..deposit._deposit import Batch, Deposit, DepositColumns, ParticleShape, batches
from ..deposit._footprints import kernel_named
from ..deposit._view import Direction, MapRegion, View
from ._arguments import (
    ScaledArray,
    check_unit_names,
    common_shape,
    electron_count,
    in_unit,
    velocity_fields,
    with_zeros_in,
)
from ._reduction import ReductionOptions

if TYPE_CHECKING:
    from astropy.wcs import WCS

MapShape: TypeAlias = int | Sequence[int]

# A library's name for smoothing lengths h, and the multiple of h at which a kernel ends.
_KERNEL_ENDS = {
    "pynbody": ("smooth", "2"),
    "swiftsimio": ("smoothing_length", "the snapshot's 'Kernel gamma'"),
}
_SIZES = ("smoothing_length", "cell_size")


@dataclass(frozen=True)
class ParticlePlacement:
    """The arguments that place the map."""

    pixel_size: QuantityLike
    shape: MapShape | None
    center: QuantityLike | None
    axis: int
    normal: Direction | None
    north: Direction | None
    depth: QuantityLike | None
    box_size: QuantityLike | None

    def view(self) -> View:
        """Return the direction from which the gas is seen."""
        if self.normal is None:
            if self.north is not None:
                raise ValueError("north turns the view that normal gives. Pass normal too.")
            return View.along(self.axis)
        if self.axis != -1:
            raise ValueError("Pass either axis or normal: each sets the line of sight.")
        return View.facing(self.normal, self.north)


def project_particles(
    gas: Mapping[str, AnyArray],
    kernel: str,
    placement: ParticlePlacement,
    outside: str,
    options: ReductionOptions,
) -> Contents:
    """See `GasMoments.from_particles`."""
    check_unit_names(options.units, [name for name in gas if name != "mu_e"])
    choose("outside", outside, ("raise", "drop"))
    body = _body(gas, kernel_named(kernel))
    columns = _columns(gas, options)
    scales = {name: column.scale for name, column in columns.items()}
    region = _map_region(placement, body, columns)
    options.layout.check_size(region.shape)
    deposit = DepositColumns(Deposit(options.checker, region, body), scales)
    arrays = [column.values for column in columns.values()]
    return options.run(deposit, arrays, grid_of(region, options.wcs), region.shape, outside)


def grid_of(region: MapRegion, wcs: WCS | None) -> Grid:
    """Return the grid of a region. Its own WCS has the coordinates of the gas."""
    centre = region.view.turn(region.centre)[:2]
    return Grid.of(region.shape, region.pixel.tolist(), wcs, centre.tolist(), region.view.names)


def checked_shape(shape: MapShape) -> tuple[int, int]:
    """Return the rows and columns of a map."""
    sides = list(shape) if isinstance(shape, Iterable) else [shape, shape]
    if len(sides) != 2 or not all(isinstance(n, (int, np.integer)) and n > 0 for n in sides):
        raise ValueError(f"shape must be two positive whole numbers, not {shape}.")
    return int(sides[0]), int(sides[1])


def checked_centre(center: QuantityLike) -> Array:
    """Return a position in kpc."""
    centre = value_in("center", with_zeros_in(u.kpc, center), u.kpc)
    if centre.shape != (3,) or not np.isfinite(centre).all():
        raise ValueError("center must be one finite position, with three components.")
    return centre.copy()


def checked_depth(depth: QuantityLike | None) -> float:
    """Return a depth in kpc, which without one is infinite."""
    return math.inf if depth is None else positive("depth", depth, u.kpc)


def _body(gas: Mapping[str, AnyArray], kernel: str) -> ParticleShape | None:
    if gas["smoothing_length"] is not None:
        if gas["cell_size"] is not None:
            raise ValueError("Pass smoothing_length for SPH or cell_size for AMR, not both.")
        _warn_if_only_h(gas["smoothing_length"])
        return ParticleShape(kernel)
    if kernel != "cubic":
        raise ValueError(f"kernel={kernel!r} needs each particle's smoothing_length.")
    return None if gas["cell_size"] is None else ParticleShape()


def _warn_if_only_h(lengths: AnyArray) -> None:
    """Warn of a snapshot's own smoothing lengths, if its kernels end further out.

    Both libraries name the array that they read, and drop the name from a product.
    """
    library = type(lengths).__module__.partition(".")[0]
    if library in _KERNEL_ENDS:
        name, factor = _KERNEL_ENDS[library]
        if name in str(getattr(lengths, "name", "")):
            warn(
                f"smoothing_length is the radius at which a kernel ends, but this is "
                f"{library}'s own {name!r}, whose kernel ends at {factor} times that. Multiply "
                "by that factor, or by 1 if the lengths are such radii already."
            )


def _columns(gas: Mapping[str, AnyArray], options: ReductionOptions) -> dict[str, ScaledArray]:
    """Return the columns of a `Batch`, all of one length."""
    units, mu_e = options.units, gas["mu_e"]
    position = in_unit("position", gas["position"], u.kpc, units)
    if position.values.shape[1:] != (3,):
        raise ValueError(
            f"position must have shape (particles, 3); got {position.values.shape}."
        )
    velocity = velocity_fields(gas["velocity"], units, per_particle=True)
    number = electron_count("electrons", gas["electrons"], u.one, mu_e is not None, units)
    found = [
        *(
            (x, "position", ScaledArray(component(position.values, 1, i), position.scale))
            for i, x in enumerate("xyz")
        ),
        *((f"v{x}", "velocity", part) for x, part in zip("xyz", velocity, strict=True)),
        ("electrons", "electrons", number),
        ("kT", "kT", in_unit("kT", gas["kT"], u.keV, units)),
        *(("size", n, in_unit(n, gas[n], u.kpc, units)) for n in _SIZES if gas[n] is not None),
    ]
    if mu_e is not None:
        found.append(("mu_e", "mu_e", in_unit("mu_e", mu_e, u.one, None)))
    named = {name: column for _, name, column in found}
    count = common_shape(list(named.items()), broadcast=False)
    return {key: ScaledArray(arranged(f.values, count), f.scale) for key, _, f in found}


def _map_region(
    placement: ParticlePlacement, body: ParticleShape | None, columns: Mapping[str, ScaledArray]
) -> MapRegion:
    """Return the map's place. By default it holds the box, or else every particle whole."""
    view, pixel = placement.view(), np.array(lengths("pixel_size", placement.pixel_size, 2))
    is_periodic = placement.box_size is not None
    box = np.array(
        lengths("box_size", placement.box_size, 3) if is_periodic else [math.inf] * 3
    )
    centre = box / 2 if is_periodic else np.zeros(3)
    if placement.center is not None:
        centre = checked_centre(placement.center)
    region = MapRegion(view, (1, 1), pixel, centre, checked_depth(placement.depth), box)
    shape = placement.shape
    if shape is None and is_periodic and view.is_aligned:
        sides = region.periods[:2] / pixel
        # Otherwise the map would not be one period, and would lose or repeat a strip.
        if not np.allclose(sides, sides.round(), rtol=1e-6, atol=0):
            raise ValueError(
                f"The box is {sides[0]:.7g} by {sides[1]:.7g} pixels. Choose a pixel_size "
                "that divides it, or pass shape."
            )
        shape = [round(n) for n in sides]
    finds_centre = placement.center is None and not is_periodic
    if shape is None or finds_centre:
        limits = _limits(region, body, columns)
        if finds_centre:
            middle = limits.mean(axis=1)
            region, limits = (
                replace(region, centre=middle @ view.axes),
                limits - middle[:, None],
            )
        if shape is None:
            # The extra pixel holds what cloud-in-cell spreads beyond the last particle.
            shape = [int(n) + 1 for n in np.ceil(2 * np.abs(limits[:2]).max(axis=1) / pixel)]
    return replace(region, shape=checked_shape(shape))


def _limits(
    region: MapRegion, body: ParticleShape | None, columns: Mapping[str, ScaledArray]
) -> Array:
    """Return the least and the greatest offset of the gas, along each axis of the view."""
    placing = {name: columns[name] for name in ("x", "y", "z", "size") if name in columns}
    if any(is_lazy(f.values) for f in placing.values()) or not columns["x"].values.shape[0]:
        raise ValueError("For dask arrays, or no particles, pass both center and shape.")
    is_cell = body is not None and body.kernel is None
    reach = region.view.extent(np.full(3, 0.5)) if is_cell else np.ones(3)

    def ends(batch: Batch) -> Array:
        offsets = region.offsets([batch[x] for x in "xyz"])
        size = batch.get("size", np.zeros(1))
        margin = np.outer(reach, np.where(np.isfinite(size), np.abs(size), 0))
        low, high = offsets - margin, offsets + margin
        return np.array([np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)])

    scales = {name: f.scale for name, f in placing.items()}
    found = np.vstack(list(map(ends, batches(scales, *(f.values for f in placing.values())))))
    limits = np.array([np.fmin.reduce(found), np.fmax.reduce(found)]).T
    return np.nan_to_num(limits, posinf=0, neginf=0)  # the audit reports bad positions
