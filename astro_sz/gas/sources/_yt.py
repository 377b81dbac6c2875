"""Maps from a dataset of yt, or from one of its regions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from astropy import units as u

from ..._geometry import lengths
from ..._support import AnyArray, Array, QuantityLike, blocks, require, with_progress
from .._contents import Contents
from ..deposit._deposit import PARTICLES_PER_BATCH, Batch, Deposit, ParticleShape
from ..deposit._footprints import kernel_named
from ..deposit._view import Direction, MapRegion, View
from ._arguments import LIGHT, in_unit
from ._particles import MapShape, checked_centre, checked_depth, checked_shape, grid_of
from ._reduction import ReductionOptions

if TYPE_CHECKING:
    from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
    from yt.data_objects.static_output import Dataset

YtSource: TypeAlias = "Dataset | YTSelectionContainer3D"
# A quantity of astropy or of yt, or yt's pair of a value and a unit's name.
YtLength: TypeAlias = QuantityLike | tuple[QuantityLike, str]

_DENSITY = "El_number_density"
_VELOCITY = ("velocity_x", "velocity_y", "velocity_z")
_HOW_TO_GET = {
    _DENSITY: 'Load the data with yt.load(path, default_species_fields="ionized"), or pass '
    "that argument to whichever of yt's loaders you use.",
    "velocity_x": "Load the three components of the velocity, or pass moving=False to take "
    "the gas as at rest.",
}


@dataclass(frozen=True)
class YtPlacement:
    """The arguments that place the map."""

    normal: Direction
    north: Direction | None
    shape: MapShape
    width: YtLength | None
    center: YtLength | str | None
    depth: YtLength | None


def project_dataset(
    source: YtSource,
    placement: YtPlacement,
    kernel: str | None,
    moving: bool,
    options: ReductionOptions,
) -> Contents:
    """See `GasMoments.from_yt`."""
    region = _region(source)
    ds = region.ds
    is_sph = _is_sph(ds)
    shape_fields = ("smoothing_length", "mass", "density") if is_sph else ("dx",)
    _check_fields(ds, (_DENSITY, "temperature", *shape_fields, *_VELOCITY * moving))
    if is_sph:
        body = ParticleShape(kernel_named(kernel or getattr(ds, "kernel_name", "cubic")))
    elif kernel is not None:
        raise ValueError(f"kernel is for SPH data, and {ds} has cells. Leave it out.")
    else:
        sides = _kpc("The domain", ds.domain_width) / ds.domain_dimensions
        body = ParticleShape(sides=tuple(sides / sides[0]))
    shown = _map_region(ds, placement)
    grid = grid_of(shown, options.wcs)

    def each_chunk() -> Iterator[Batch]:
        total = sum(1 for _ in region.chunks([], "io")) if options.progress else 0
        for chunk in with_progress(region.chunks([], "io"), total, options.progress):
            yield from _batches(chunk, body, moving)

    planes, audit = Deposit(options.checker, shown, body)(options.layout, each_chunk())
    # A width asks for a cut-out, as it does in yt.
    return options.finish(planes, audit, grid, outside="ignore")


def _region(source: YtSource) -> YTSelectionContainer3D:
    objects = require("yt.data_objects", "yt", "GasMoments.from_yt")
    if isinstance(source, objects.static_output.Dataset):
        source = source.all_data()
    containers = objects.selection_objects.data_selection_objects
    if not isinstance(source, containers.YTSelectionContainer3D):
        raise TypeError(
            "source must be a dataset from yt.load, or a 3-D region of one such as "
            f"ds.sphere(...); got {type(source).__name__}."
        )
    ds = source.ds
    if str(ds.geometry) != "cartesian" or ds.dimensionality != 3:
        raise ValueError(
            f"{ds} is {ds.dimensionality}-D and {ds.geometry}, but only 3-D Cartesian data can "
            "be projected. Resample it, and use from_cube or from_particles."
        )
    return source


def _is_sph(ds: Dataset) -> bool:
    from yt.geometry.particle_geometry_handler import ParticleIndex

    return isinstance(ds.index, ParticleIndex)


def _check_fields(ds: Dataset, names: tuple[str, ...]) -> None:
    for name in names:
        if ("gas", name) not in ds.derived_field_list:
            remedy = _HOW_TO_GET.get(
                "velocity_x" if name in _VELOCITY else name,
                f"Load data that has it, or call ds.add_field(('gas', {name!r}), ...).",
            )
            raise ValueError(f"{ds} has no field ('gas', {name!r}). {remedy}")


def _batches(
    chunk: YTSelectionContainer3D, body: ParticleShape, moving: bool
) -> Iterator[Batch]:
    def column(name: str, unit: u.UnitBase) -> Array:
        values, scale = in_unit(f"('gas', {name!r})", chunk["gas", name], unit, None)
        return np.multiply(values, scale, dtype=float).ravel()

    found = {x: column(x, u.kpc) for x in "xyz"}
    if not found["x"].size:
        return
    if body.kernel:
        found["size"] = column("smoothing_length", u.kpc)
        with np.errstate(divide="ignore", invalid="ignore"):  # the audit counts these
            volume = column("mass", u.g) / column("density", u.g / u.kpc**3)
    else:
        sides = np.array([column(f"d{x}", u.kpc) for x in "xyz"])
        found["size"], volume = sides[0], sides.prod(axis=0)
        if not np.allclose(sides, np.outer(body.sides, sides[0]), rtol=1e-6, atol=0):
            raise ValueError(
                f"The cells of {chunk.ds} differ in shape, as on a stretched grid. Resample "
                "it on a regular one, and use from_cube."
            )
    found["electrons"] = column(_DENSITY, u.kpc**-3) * volume
    found["kT"] = column("temperature", u.keV)
    for x, name in zip("xyz", _VELOCITY, strict=True):
        found[f"v{x}"] = column(name, LIGHT) if moving else np.zeros(volume.size)
    for block in blocks(volume.shape, PARTICLES_PER_BATCH):
        yield {name: values[block] for name, values in found.items()}


def _map_region(ds: Dataset, placement: YtPlacement) -> MapRegion:
    view, shape = View.facing(placement.normal, placement.north), checked_shape(placement.shape)
    domain = _kpc("The domain", ds.domain_width)
    if placement.width is None:
        extent = view.extent(domain)[:2]
        # Off axis the domain has no sides for the pixels to follow, so they are square.
        pixel = extent / shape if view.is_aligned else np.full(2, (extent / shape).max())
    else:
        width = _length(ds, placement.width)
        across, up = lengths("width", width, 2)
        is_one = _kpc("width", width).ndim == 0
        pixel = np.array([across / shape[1] if is_one else up / shape[0], across / shape[1]])
    if placement.center is None:
        centre = ds.domain_center
    elif _names_a_centre(placement.center):
        centre = ds.coordinates.sanitize_center(placement.center, 0)[0]
    else:
        centre = _length(ds, placement.center)
    depth = checked_depth(_length(ds, placement.depth))
    box = np.where(ds.periodicity, domain, np.inf)
    return MapRegion(view, shape, pixel, checked_centre(centre), depth, box)


def _names_a_centre(center: AnyArray) -> bool:
    """Recognise yt's "c", "max" and ("max", field)."""
    return isinstance(center[0] if isinstance(center, tuple) else center, str)


def _length(ds: Dataset, given: AnyArray) -> AnyArray:
    """Return yt's pairs of a value and a unit as quantities, and all else as it is."""
    if not isinstance(given, (tuple, list)):
        return given
    if len(given) == 2 and isinstance(given[1], str):
        return ds.arr(given[0], given[1])
    return [_length(ds, item) for item in given]


def _kpc(name: str, length: AnyArray) -> Array:
    values, scale = in_unit(name, length, u.kpc, None)
    return values * scale
