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
from ..deposit._deposit import PARTICLES_PER_BATCH, Batch, Deposit
from ..deposit._view import Direction, MapRegion, View
from ._arguments import in_unit
from ._particles import MapShape, checked_centre, checked_depth, checked_shape, grid_of
from ._reduction import ReductionOptions
from ._swift import SwiftGas
from ._yt_fields import YtGas

if TYPE_CHECKING:
    from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
    from yt.data_objects.static_output import Dataset

YtSource: TypeAlias = "Dataset | YTSelectionContainer3D"
# A quantity of astropy or of yt, or yt's pair of a value and a unit's name.
YtLength: TypeAlias = QuantityLike | tuple[QuantityLike, str]

# Codes let particles drift a little past the edge before they wrap them.
_WIDEST_SPAN = 1.05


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
    gas = (SwiftGas if ds.dataset_type == "swift" else YtGas)(ds, kernel, moving)
    shown = _map_region(ds, placement)
    grid = grid_of(shown, options.wcs)

    def each_chunk() -> Iterator[Batch]:
        total = sum(1 for _ in region.chunks([], "io")) if options.progress else 0
        for chunk in with_progress(region.chunks([], "io"), total, options.progress):
            columns = gas.columns(chunk)
            for block in blocks(columns["x"].shape, PARTICLES_PER_BATCH) if columns else ():
                yield {name: values[block] for name, values in columns.items()}

    planes, audit = Deposit(options.checker, shown, gas.shape)(options.layout, each_chunk())
    # yt takes many codes' boxes to be periodic cubes, whatever the run was.
    audit.warn_of_folding(
        _WIDEST_SPAN,
        f"If the box of {ds} is longer than yt found, or is not periodic, load it with a "
        "bounding_box= that is the true box or holds all the gas.",
    )
    # A width asks for a cut-out, as it does in yt.
    return options.finish(planes, audit, grid, outside="ignore")


def _region(source: YtSource) -> YTSelectionContainer3D:
    """Return the part of a dataset to project, if it can be."""
    objects = require("yt.data_objects", "yt", "GasMoments.from_yt")
    if isinstance(source, objects.static_output.Dataset):
        source = source.all_data()
    containers = objects.selection_objects.data_selection_objects
    if not isinstance(source, containers.YTSelectionContainer3D):
        raise TypeError(
            "source must be a dataset from yt.load, or a 3-D region of one such as "
            f"ds.sphere(...); got {type(source).__name__}."
        )
    built = objects.construction_data_containers
    if isinstance(source, (built.YTCoveringGrid, built.YTOctree)):
        # Its cells are resampled, which keeps neither the pressure nor the mass of SPH gas.
        raise TypeError(
            f"source is a {type(source).__name__}, which resamples the gas. Pass the region "
            "that it covers, as ds.box(left_edge, right_edge), or give its arrays to from_cube."
        )
    ds = source.ds
    if str(ds.geometry) != "cartesian" or ds.dimensionality != 3:
        raise ValueError(
            f"{ds} is {ds.dimensionality}-D and {ds.geometry}, but only 3-D Cartesian data can "
            "be projected. Resample it, and use from_cube or from_particles."
        )
    return source


def _map_region(ds: Dataset, placement: YtPlacement) -> MapRegion:
    """Return the map's place. By default it holds the whole domain."""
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
