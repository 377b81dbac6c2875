"""The gas of a dataset of yt, from the fields that yt gives all codes alike."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from ..._support import Array
from ..deposit._deposit import ParticleShape
from ..deposit._footprints import kernel_named
from ._arguments import LIGHT, in_unit

if TYPE_CHECKING:
    from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
    from yt.data_objects.static_output import Dataset

ELECTRON_DENSITY = "El_number_density"
_VELOCITY = ("velocity_x", "velocity_y", "velocity_z")
_REMEDIES = {
    ELECTRON_DENSITY: 'Load the data with yt.load(path, default_species_fields="ionized"), or '
    "pass that argument to whichever of yt's loaders you use.",
    **dict.fromkeys(
        _VELOCITY,
        "Load the three components of the velocity, or pass moving=False to take the gas as "
        "at rest.",
    ),
}


class YtGas:
    """Reads the columns of a batch from the chunks of a grid, AMR or SPH dataset."""

    def __init__(self, ds: Dataset, kernel: str | None, moving: bool) -> None:
        from yt.geometry.particle_geometry_handler import ParticleIndex

        self._moving = moving
        is_sph = isinstance(ds.index, ParticleIndex)
        sizes = ("smoothing_length", "mass", "density") if is_sph else ("dx",)
        for name in (ELECTRON_DENSITY, "temperature", *sizes, *_VELOCITY * moving):
            if not has_field(ds, name):
                raise missing_field(ds, name)
        if is_sph:
            name = kernel or getattr(ds, "kernel_name", "cubic")
            self.shape = ParticleShape(kernel_named(name))
        elif kernel is not None:
            raise ValueError(f"kernel is for SPH data, and {ds} has cells. Leave it out.")
        else:
            # Refining keeps a cell's proportions, so those of the root grid serve for all.
            sides = np.asarray(ds.domain_width) / ds.domain_dimensions
            self.shape = ParticleShape(sides=tuple(sides / sides[0]))

    def columns(self, chunk: YTSelectionContainer3D) -> dict[str, Array]:
        """Return the columns of a batch, or none if the chunk has no gas."""
        found = {x: column(chunk, x, u.kpc) for x in "xyz"}
        if not found["x"].size:
            return {}
        if self.shape.kernel:
            found["size"] = column(chunk, "smoothing_length", u.kpc)
            with np.errstate(divide="ignore", invalid="ignore"):  # the audit counts these
                volume = column(chunk, "mass", u.g) / column(chunk, "density", u.g / u.kpc**3)
        else:
            sides = np.array([column(chunk, f"d{x}", u.kpc) for x in "xyz"])
            found["size"], volume = sides[0], sides.prod(axis=0)
            if not np.allclose(sides, np.outer(self.shape.sides, sides[0]), rtol=1e-6, atol=0):
                raise ValueError(
                    f"The cells of {chunk.ds} differ in shape, as on a stretched grid. "
                    "Resample it on a regular one, and use from_cube."
                )
        found["electrons"] = column(chunk, ELECTRON_DENSITY, u.kpc**-3) * volume
        found["kT"] = column(chunk, "temperature", u.keV)
        for x, name in zip("xyz", _VELOCITY, strict=True):
            found[f"v{x}"] = (
                column(chunk, name, LIGHT) if self._moving else np.zeros(volume.size)
            )
        return found


def has_field(ds: Dataset, name: str) -> bool:
    """Tell whether yt can give a field of the gas."""
    return ("gas", name) in ds.derived_field_list


def missing_field(ds: Dataset, name: str) -> ValueError:
    """Return the error for a field of the gas that is needed but absent."""
    other = f"Load data that has it, or call ds.add_field(('gas', {name!r}), ...)."
    return ValueError(f"{ds} has no field ('gas', {name!r}). {_REMEDIES.get(name, other)}")


def column(chunk: YTSelectionContainer3D, name: str, unit: u.UnitBase) -> Array:
    """Return a field of the gas as bare numbers in a unit, without a or h."""
    values, scale = in_unit(f"('gas', {name!r})", chunk["gas", name], unit, None)
    return np.multiply(values, scale, dtype=float).ravel()
