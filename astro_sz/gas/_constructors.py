"""The ways to make a `GasMoments`, and what each of their arguments means."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

from astropy import units as u

from .._support import AnyArray
from ..bands import BandsLike
from ..engine import Basis
from . import _from_cells
from ._contents import Contents
from ._fields import Units
from ._from_particles import Framing, particles
from ._from_profiles import Sky, profiles
from ._from_yt import Aim, Length, Source, snapshot
from ._options import Options
from ._projection import Profile, Velocity
from ._view import Direction

if TYPE_CHECKING:
    from astropy.wcs import WCS


class Constructors:
    """The class methods of `GasMoments` that start from gas."""

    _contents: Contents

    def __init__(self) -> None:
        raise TypeError(
            "Use GasMoments.from_cells, from_cube, from_particles, from_yt, from_profiles "
            "or read."
        )

    @classmethod
    def _of(cls, contents: Contents) -> Self:
        self = object.__new__(cls)
        self._contents = contents
        return self

    @classmethod
    def from_cells(
        cls,
        dtau: AnyArray,
        kT: AnyArray,
        beta_par: AnyArray = 0,
        beta_perp2: AnyArray = 0,
        *,
        axis: int = -1,
        basis: Basis | None = None,
        frame: str = "gas",
        hot: str = "raise",
        pixel_size: u.Quantity | None = None,
        wcs: WCS | None = None,
        units: Units = None,
        progress: bool = False,
        bands: BandsLike | None = None,
    ) -> Self:
        """Sum cells along one axis. The four arrays broadcast together.

        Parameters
        ----------
        dtau : array-like
            The optical depth of each cell, by default in the gas frame.
        kT : `~astropy.units.Quantity`
            Its temperature, in keV or K.
        beta_par, beta_perp2 : array-like
            Its v/c toward the observer, and the square of its transverse v/c.
        axis : int
            The line of sight.
        pixel_size : `~astropy.units.Quantity`, optional
            A length, or one for each axis of the map, for `smooth`.
        """
        options = Options(basis, frame, hot, wcs, units, progress, bands)
        named = {"dtau": dtau, "kT": kT, "beta_par": beta_par, "beta_perp2": beta_perp2}
        return cls._of(_from_cells.cells(named, axis, pixel_size, options))

    @classmethod
    def from_cube(
        cls,
        density: AnyArray,
        kT: AnyArray,
        velocity: AnyArray | None = None,
        *,
        cell_size: u.Quantity,
        axis: int = -1,
        mu_e: float | None = None,
        basis: Basis | None = None,
        frame: str = "cmb",
        hot: str = "raise",
        wcs: WCS | None = None,
        units: Units = None,
        progress: bool = False,
        bands: BandsLike | None = None,
    ) -> Self:
        """Project a cube along one axis. The map has the other two, in their order.

        Parameters
        ----------
        density : `~astropy.units.Quantity`
            The proper number density of electrons, or with ``mu_e`` the mass density.
        kT : `~astropy.units.Quantity`
            The temperature, in keV or K: a cube or one value.
        velocity : `~astropy.units.Quantity`, optional
            The peculiar velocity's three components, each a cube or one value.
            Component i points along array axis i.
        cell_size : `~astropy.units.Quantity`
            The proper length of a cell, or three lengths.
        axis : int
            The line of sight. The observer is beyond its highest index.
        mu_e : float, optional
            The mass of gas per electron, in atomic mass units.
        """
        options = Options(basis, frame, hot, wcs, units, progress, bands)
        return cls._of(_from_cells.cube(density, kT, velocity, cell_size, axis, mu_e, options))

    @classmethod
    def from_particles(
        cls,
        position: AnyArray,
        electrons: AnyArray,
        kT: AnyArray,
        velocity: AnyArray | None = None,
        *,
        pixel_size: u.Quantity,
        shape: int | tuple[int, int] | None = None,
        center: u.Quantity | None = None,
        axis: int = -1,
        mu_e: AnyArray | None = None,
        smoothing_length: AnyArray | None = None,
        kernel: str = "cubic",
        cell_size: AnyArray | None = None,
        normal: Direction | None = None,
        north: Direction | None = None,
        depth: u.Quantity | None = None,
        box_size: u.Quantity | None = None,
        outside: str = "raise",
        basis: Basis | None = None,
        frame: str = "cmb",
        hot: str = "raise",
        wcs: WCS | None = None,
        units: Units = None,
        progress: bool = False,
        bands: BandsLike | None = None,
    ) -> Self:
        """Deposit SPH particles, AMR cells or points on a map. Optical depth is conserved.

        Parameters
        ----------
        position, velocity : `~astropy.units.Quantity`
            Proper positions and peculiar velocities, of shape (particles, 3).
        electrons : array-like
            The number of electrons in each particle, or with ``mu_e`` its mass.
        kT : `~astropy.units.Quantity`
            The temperature, in keV or K.
        pixel_size : `~astropy.units.Quantity`
            The proper length of a pixel, or its height and width.
        shape, center : optional
            The map's shape, and the 3-D position of its middle. By default it
            holds the periodic box, or else the whole of every particle.
        axis : int
            The coordinate along the line of sight. The observer is at its positive
            end, and the map's axes are the other two, in their order. For 0 and 2
            that is the mirror image of what the observer sees.
        mu_e : float or array-like, optional
            The mass of gas per electron, in atomic mass units.
        smoothing_length : `~astropy.units.Quantity`, optional
            The radius at which each particle's kernel ends.
        kernel : {"cubic", "wendland2", "wendland4", "wendland6", "quartic", "quintic"}
            The spline, or Wendland's C2, C4 or C6 function.
        cell_size : `~astropy.units.Quantity`, optional
            The side of each particle, as a cube. With neither size, particles are
            points, which cloud-in-cell shares among four pixels.
        normal, north : "x", "y", "z" or vector, optional
            In place of ``axis``: the direction toward the observer, and the one that
            is up. Rows run north and columns along north x normal, so that
            ``imshow(origin="lower")`` shows what the observer sees, as in yt.
        depth : `~astropy.units.Quantity`, optional
            The full thickness of the slab about ``center`` that is projected.
        box_size : `~astropy.units.Quantity`, optional
            The side of a periodic box, or its three sides. Seen along an axis it
            repeats; off axis it is taken once, centred on ``center``.
        outside : {"raise", "drop"}
            What to do with particles of which no part reaches the map.
        """
        options = Options(basis, frame, hot, wcs, units, progress, bands)
        gas = {
            "position": position,
            "electrons": electrons,
            "kT": kT,
            "velocity": velocity,
            "mu_e": mu_e,
            "smoothing_length": smoothing_length,
            "cell_size": cell_size,
        }
        framing = Framing(pixel_size, shape, center, axis, normal, north, depth, box_size)
        return cls._of(particles(gas, kernel, framing, outside, options))

    @classmethod
    def from_yt(
        cls,
        source: Source,
        normal: Direction,
        *,
        shape: int | tuple[int, int],
        width: Length | None = None,
        center: Length | str | None = None,
        north: Direction | None = None,
        depth: Length | None = None,
        kernel: str | None = None,
        moving: bool = True,
        basis: Basis | None = None,
        frame: str = "cmb",
        hot: str = "raise",
        wcs: WCS | None = None,
        progress: bool = False,
        bands: BandsLike | None = None,
    ) -> Self:
        """Project grid, AMR or SPH data that yt has loaded, a chunk at a time.

        Lengths are quantities of astropy or yt, or yt's pairs such as ``(5, "Mpccm/h")``.
        Gas beyond the map is left out, and the dataset's periodicity is followed.

        Parameters
        ----------
        source : yt dataset or 3-D region
            Load it with ``default_species_fields="ionized"`` if it has no electron
            density. A region, such as a ``cut_region``, selects the gas.
        normal, north, depth
            As for `from_particles`.
        shape : int or pair of int
            The rows and columns of the map.
        width : length, optional
            The width of a map of square pixels, or yt's pair of a width and a height.
            By default the map holds the whole domain.
        center : position or str, optional
            The middle of the map, or yt's "max" and its like. By default the domain's.
        kernel : str, optional
            As for `from_particles`. By default the dataset's ``kernel_name``.
        moving : bool
            False takes the gas as at rest, and needs no velocity fields.
        """
        options = Options(basis, frame, hot, wcs, None, progress, bands)
        aim = Aim(normal, north, shape, width, center, depth)
        return cls._of(snapshot(source, aim, kernel, moving, options))

    @classmethod
    def from_profiles(
        cls,
        density: Profile,
        temperature: Profile,
        radius: AnyArray,
        *,
        depth: u.Quantity,
        distance: u.Quantity | None = None,
        velocity: Velocity | None = None,
        rotation: u.Quantity | None = None,
        pixel_size: u.Quantity | None = None,
        basis: Basis | None = None,
        frame: str = "cmb",
        hot: str = "raise",
        wcs: WCS | None = None,
        units: Units = None,
        progress: bool = False,
        bands: BandsLike | None = None,
    ) -> Self:
        """Integrate spherical profiles along z, which points toward the observer.

        Parameters
        ----------
        density, temperature : callable or `~astropy.units.Quantity`
            The electron density, or the electron pressure, and the temperature: as
            functions of radius, such as the models of `astro_sz.gas`, or as constants.
            They may have edges, and a cusp shallower than 1/r.
        radius : `~astropy.units.Quantity` or tuple
            The projected radius of each pixel, or the tuple (x, y) of its offsets.
        depth : `~astropy.units.Quantity`
            The integral runs from z = -depth to +depth.
        distance : `~astropy.units.Quantity`, optional
            The angular-diameter distance. With it ``radius``, ``depth`` and
            ``pixel_size`` may be angles, an even grid (x, y) needs no ``pixel_size``,
            and the default WCS is celestial, with the map's middle at RA = Dec = 0.
        velocity : `~astropy.units.Quantity` or callable, optional
            A bulk velocity (vx, vy, vz), or a function of (x, y, z) that returns one.
        rotation : `~astropy.units.Quantity`, optional
            The angular velocity vector of a rigid rotation, as in km/s/kpc.
        pixel_size : `~astropy.units.Quantity`, optional
            A length, or one for each axis of the map, for `smooth`.
        """
        options = Options(basis, frame, hot, wcs, units, progress, bands)
        sky = Sky(radius, depth, pixel_size, distance)
        return cls._of(profiles(density, temperature, velocity, rotation, sky, options))
