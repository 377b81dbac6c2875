"""The gas of a SWIFT snapshot, in the units that the file itself declares.

yt selects and streams the particles, but as of version 4.4 it misreads their fields. It
multiplies velocities by the scale factor, takes h for the kernel's radius, and leaves
``Temperatures`` without a unit. So only the file's own numbers are taken from it.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from astropy import constants
from astropy import units as u

from ..._support import AnyArray, Array, require, warn
from ..deposit._deposit import ParticleShape
from ..deposit._footprints import kernel_footprint, kernel_named
from ._arguments import LIGHT
from ._yt_fields import ELECTRON_DENSITY, column, has_field, missing_field

if TYPE_CHECKING:
    from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
    from yt.data_objects.static_output import Dataset

_GAS = "PartType0"
# Each quantity's datasets, today's name first. Then the powers of the units of length, mass,
# time and temperature in it, and that of the scale factor in files too old to state it.
_DATASETS = {
    "position": (("Coordinates",), (1, 0, 0, 0), 1),
    "velocity": (("Velocities",), (1, 0, -1, 0), 0),
    "mass": (("Masses",), (0, 1, 0, 0), 0),
    "h": (("SmoothingLengths", "SmoothingLength"), (1, 0, 0, 0), 1),
    "temperature": (("Temperatures", "Temperature"), (0, 0, 0, 1), 0),
    "energy": (("InternalEnergies", "InternalEnergy"), (2, 0, -2, 0), -2),
    "density": (("Densities", "Density"), (-3, 1, 0, 0), -3),
    "electron density": (("ElectronNumberDensities",), (-3, 0, 0, 0), 0),
}
# The units in which yt gives back the file's own numbers.
_VECTORS = {"position": "code_length", "velocity": "code_velocity"}
_BASE_UNITS = {
    "Unit length in cgs (U_L)": u.cm,
    "Unit mass in cgs (U_M)": u.g,
    "Unit time in cgs (U_t)": u.s,
    "Unit temperature in cgs (U_T)": u.K,
}
# The mass per electron and per particle of what yt calls ionized: 76% hydrogen and the rest
# helium, by mass.
_MASS_PER_ELECTRON = 1 / (0.76 / 1.00794 + 2 * 0.24 / 4.002602) * u.u
_MASS_PER_PARTICLE = 1 / (2 * 0.76 / 1.00794 + 3 * 0.24 / 4.002602) * u.u


class SwiftGas:
    """Reads the columns of a batch from the chunks of a SWIFT dataset."""

    def __init__(self, ds: Dataset, kernel: str | None, moving: bool) -> None:
        self._ds, self._moving = ds, moving
        self._units = _declared_units(ds)
        for needed in ("mass", "h", *["velocity"] * moving):
            if needed not in self._units:
                remedy = " Pass moving=False for gas at rest." * (needed == "velocity")
                raise ValueError(f"{ds} has no {_GAS}/{_DATASETS[needed][0][0]}.{remedy}")
        self._temperature_source = self._find_temperature()
        self._electron_source = self._find_electrons()
        _warn_if_partial(ds)

        hydro = ds.parameters["hydro"]
        self._adiabatic_index = _number(hydro.get("Adiabatic index", 5 / 3))
        name = kernel_named(kernel) if kernel else _stated_kernel(ds)
        self.shape = ParticleShape(name)
        # SWIFT's h is twice the kernel's standard deviation (Dehnen & Aly 2012).
        own_gamma = 0.5 / math.sqrt(kernel_footprint(name).variance)
        self._kernel_gamma = _number(hydro.get("Kernel gamma", own_gamma))

    def columns(self, chunk: YTSelectionContainer3D) -> dict[str, Array]:
        """Return the columns of a batch, or none if the chunk has no gas."""
        position = self._read(chunk, "position", u.kpc)
        if not position.size:
            return {}
        beta = (
            self._read(chunk, "velocity", LIGHT) if self._moving else np.zeros(position.shape)
        )
        return {
            **dict(zip("xyz", position, strict=True)),
            **dict(zip(("vx", "vy", "vz"), beta, strict=True)),
            "size": self._kernel_gamma * self._read(chunk, "h", u.kpc),
            "electrons": self._electrons(chunk),
            "kT": self._kT(chunk),
        }

    def _find_temperature(self) -> str:
        """Return where the temperature comes from: a user's field, the file, or the energy."""
        ds = self._ds
        if has_field(ds, "temperature") and not ds.field_info["gas", "temperature"].is_alias:
            return "yt"
        if "temperature" in self._units:
            return "file"
        # A run without cooling stores no temperature.
        if "energy" in self._units and ds.default_species_fields == "ionized":
            return "energy"
        raise missing_field(ds, "temperature")

    def _find_electrons(self) -> str:
        """Return where the electrons come from: yt's field, the file, or the mass."""
        if has_field(self._ds, ELECTRON_DENSITY) and "density" in self._units:
            return "yt"
        if {"electron density", "density"} <= set(self._units):
            return "file"
        if self._ds.default_species_fields == "ionized":
            return "mass"
        raise missing_field(self._ds, ELECTRON_DENSITY)

    def _kT(self, chunk: YTSelectionContainer3D) -> Array:
        if self._temperature_source == "yt":
            return column(chunk, "temperature", u.keV)
        if self._temperature_source == "file":
            return self._read(chunk, "temperature", u.Unit(u.keV / constants.k_B))
        energy = self._read(chunk, "energy", u.Unit(u.keV / _MASS_PER_PARTICLE))
        return (self._adiabatic_index - 1) * energy

    def _electrons(self, chunk: YTSelectionContainer3D) -> Array:
        grams = self._read(chunk, "mass", u.g)
        if self._electron_source == "mass":
            return grams / _MASS_PER_ELECTRON.to_value(u.g)
        if self._electron_source == "yt":  # it derives the one from the other
            number = column(chunk, ELECTRON_DENSITY, u.cm**-3)
            density = column(chunk, "density", u.g / u.cm**3)
        else:
            number = self._read(chunk, "electron density", u.cm**-3)
            density = self._read(chunk, "density", u.g / u.cm**3)
        with np.errstate(divide="ignore", invalid="ignore"):  # the audit counts these
            return grams * (number / density)

    def _read(self, chunk: YTSelectionContainer3D, quantity: str, wanted: u.UnitBase) -> Array:
        """Return a proper or peculiar quantity in a unit, with any components first."""
        name, unit = self._units[quantity]
        if quantity in _VECTORS:  # a cut_region cannot select from a field with components
            parts = (chunk[_GAS, f"particle_{quantity}_{x}"] for x in "xyz")
            stored = [part.to_value(_VECTORS[quantity]) for part in parts]
        else:
            stored = chunk[_GAS, "Mass" if name == "Masses" else name]  # yt renames this one
        return np.multiply(np.asarray(stored), unit.to(wanted), dtype=float)


def _declared_units(ds: Dataset) -> dict[str, tuple[str, u.UnitBase]]:
    """Return each quantity's dataset, and the proper unit of the numbers in it."""
    h5py = require("h5py", "hdf5", "Reading a SWIFT snapshot")
    a, units = _scale_factor(ds), {}
    with h5py.File(ds.filename, "r") as file:
        gas = file.get(_GAS, {})
        if "Coordinates" not in gas:
            raise ValueError(f"{ds} has no gas: there is no {_GAS}/Coordinates.")
        bases = [
            u.Unit(_number(file["Units"].attrs[key]) * b) for key, b in _BASE_UNITS.items()
        ]
        for quantity, (names, powers, usual) in _DATASETS.items():
            name = next((one for one in names if one in gas), None)
            if name is None:
                continue
            attributes = gas[name].attrs
            exponent = _number(attributes.get("a-scale exponent", usual))
            if _number(attributes.get("Value stored as physical", 0)):
                exponent = 0
            if a != 1 and exponent != usual:
                _check_exponent(ds, name, exponent)
            units[quantity] = name, u.CompositeUnit(a**exponent, bases, powers)
    return units


def _check_exponent(ds: Dataset, name: str, exponent: float) -> None:
    """Refuse, or warn of, a power of the scale factor that SWIFT itself never writes."""
    if name == "Coordinates":
        raise ValueError(
            f"The Coordinates of {ds} are not comoving, as yt takes them and the box to be. "
            "Read the file with swiftsimio, and use from_particles."
        )
    if name == "Masses":
        warn(
            f"{ds} declares that its Masses scale as a^{exponent:g}, and that is followed. "
            "swiftsimio's writer can put 1 for 0: check the 'a-scale exponent' of the Masses "
            "and the Velocities."
        )


def _scale_factor(ds: Dataset) -> float:
    """Return the scale factor, on which yt and the header must agree."""
    a = 1 / (1 + ds.current_redshift) if ds.cosmological_simulation else 1.0
    stated = _number(ds.parameters["header"].get("Scale-factor", a))
    if not math.isclose(stated, a, rel_tol=1e-4):
        raise ValueError(
            f"{ds} has a Scale-factor of {stated:.6g}, but yt found {a:.6g} from its Redshift, "
            "Policy and Parameters. Read it with swiftsimio, and use from_particles."
        )
    return a


def _stated_kernel(ds: Dataset) -> str:
    """Return our name for a kernel such as "Quartic spline (M5)" or "Wendland C2"."""
    stated = ds.parameters["hydro"].get("Kernel function")
    if stated is None:
        raise ValueError(f"{ds} does not name its kernel in HydroScheme. Pass kernel=.")
    text = stated.decode() if isinstance(stated, bytes) else str(stated)
    try:
        return kernel_named(text.partition(" spline")[0].strip())
    except ValueError as error:
        raise ValueError(f"{ds} has an unknown kernel: {error} Pass kernel=.") from None


def _warn_if_partial(ds: Dataset) -> None:
    count = _number(ds.parameters["header"].get("NumFilesPerSnapshot", 1))
    if count > 1:
        warn(
            f"{ds} is one of {count:.0f} files, and yt reads no other. Load the snapshot's "
            "virtual file, which has no number before .hdf5, or add the maps of all parts."
        )


def _number(attribute: AnyArray) -> float:
    """Return an attribute that SWIFT stores as an array of one number."""
    return float(np.ravel(attribute)[0])
