"""Maps of gas, reduced to moments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u

from .._support import AnyArray, FilePath, QuantityLike, UnitLike, choose, is_lazy
from ..bands import Bandpass, BandsLike, BeamLike, BeamsLike, as_bands
from ..engine import BETA_MAX, KT_MAX, Basis
from ..measurements import BandMaps
from ..models import DispersionSZ
from ..units import T_CMB, BandUnit
from . import _storage
from ._contents import Contents, Index
from ._layout import statistic
from ._observe import Seed, mock_maps, smoother_for
from ._spectrum import SignalRequest, checked_signal, same_bands
from .deposit._view import Direction
from .profiles._radial import ProfileLike
from .sources._arguments import ArgumentUnits
from .sources._cells import project_cells, project_cube
from .sources._line_integrals import VelocityLike
from .sources._particles import ParticlePlacement, project_particles
from .sources._profiles import ProfilePlacement, project_profiles
from .sources._reduction import ReductionOptions
from .sources._yt import YtLength, YtPlacement, YtSource, project_dataset

if TYPE_CHECKING:
    from astropy.wcs import WCS


def _map(name: str, description: str, unit: u.UnitBase | None = None) -> property:
    """Return the property that computes the map of one statistic."""

    def get(self: GasMoments) -> AnyArray:
        values = self._contents.statistic(name)
        return values if unit is None or is_lazy(values) else values * unit

    return property(get, doc=description)


_EDGES = ("reflect", "wrap", "nearest", "constant")


class GasMoments:
    """The temperature-velocity moments of gas along each line of sight of a map.

    The gas is reduced once; any frequency or band is then one matrix product
    (Chluba et al. 2013, section 2). Make one with `from_cells`, `from_cube`,
    `from_particles`, `from_yt`, `from_profiles` or `read`. `from_cells` describes the
    options that they share.

    The observer is at the far positive end of the line-of-sight axis, so gas with
    a positive velocity along that axis approaches, and brightens the CMB. Means
    are weighted by optical depth, and are NaN where there is no gas.

    With dask arrays as input everything stays lazy. Maps and spectra are then dask
    arrays without units (temperatures are in keV), until `compute`.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import GasMoments
    >>> gas = GasMoments.from_cells([0.008, 0.002], [5, 25] * u.keV)
    >>> print(f"{gas.kT:.1f}, {gas.omega1:.3f}")
    9.0 keV, 0.790
    >>> gas.spectrum([150, 353] * u.GHz, "uK_CMB").round(1)
    <Quantity [-416. ,  856.2] uK>
    """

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
        units: ArgumentUnits = None,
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
        basis : `~astro_sz.engine.Basis`, optional
            The functions of frequency that the moments multiply. The default is
            ``ChebyshevBasis()``, which reaches 200 keV.
        frame : {"gas", "cmb"}
            "cmb" for a simulation's density and optical depth, which are multiplied
            by 1 - beta_par; "gas" for those of the models, which are taken as they are.
        hot : {"raise", "clip", "drop"}
            What to do with gas beyond the basis's range: refuse it, cool it to the limit,
            or leave it out. The last two warn, with its share of the optical depth.
        wcs : `~astropy.wcs.WCS`, optional
            The map's. The default is in kpc: the coordinates of particles, or else
            offsets from the middle of the map.
        units : dict, optional
            The units of arguments that are bare numbers: ``{"kT": "K"}``. An array's own
            unit (astropy, unyt, yt, pint, pynbody, swiftsimio) is always used.
        progress : bool
            Show a progress bar. For dask arrays use dask's own.
        bands : sequence of `Bandpass`, or `~astropy.units.Quantity`, optional
            Keep only the statistics and the signals of these bands or frequencies. A pixel
            then takes 120 bytes and 8 for each band, in place of 888.

        Returns
        -------
        GasMoments
            With the shape of the arrays, less ``axis``.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astro_sz import GasMoments
        >>> gas = GasMoments.from_cells([[0.01, 0.01], [0.03, 0.01]], [4, 8] * u.keV)
        >>> gas.kT
        <Quantity [6., 5.] keV>
        """
        options = ReductionOptions(basis, frame, hot, wcs, units, progress, bands)
        named = {"dtau": dtau, "kT": kT, "beta_par": beta_par, "beta_perp2": beta_perp2}
        return cls._of(project_cells(named, axis, pixel_size, options))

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
        units: ArgumentUnits = None,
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
        basis, frame, hot, wcs, units, progress, bands
            As for `from_cells`, but ``frame`` is "cmb" by default.

        Returns
        -------
        GasMoments
            A map with the cube's other two axes, and their ``pixel_size``.

        Examples
        --------
        >>> import astropy.units as u
        >>> import numpy as np
        >>> from astro_sz import GasMoments
        >>> density = np.full((4, 5, 10), 1e-3) / u.cm**3
        >>> gas = GasMoments.from_cube(density, 5 * u.keV, cell_size=100 * u.kpc)
        >>> print(gas.shape, f"{gas.tau[0, 0]:.5f}")
        (4, 5) 0.00205
        """
        options = ReductionOptions(basis, frame, hot, wcs, units, progress, bands)
        return cls._of(project_cube(density, kT, velocity, cell_size, axis, mu_e, options))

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
        units: ArgumentUnits = None,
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
        shape : int or pair of int, optional
            The rows and columns of the map. By default it holds the periodic box, or
            else the whole of every particle.
        center : `~astropy.units.Quantity`, optional
            The 3-D position of its middle: by default that of the box, or of the particles.
        axis : int
            The coordinate along the line of sight. The observer is at its positive
            end, and the map's axes are the other two, in their order. For 0 and 2
            that is the mirror image of what the observer sees.
        mu_e : float or array-like, optional
            The mass of gas per electron, in atomic mass units.
        smoothing_length : `~astropy.units.Quantity`, optional
            The radius at which each particle's kernel ends, as in Gadget and yt. That is
            ``kernel_gamma`` times SWIFT's smoothing length, and twice pynbody's.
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
        basis, frame, hot, wcs, units, progress, bands
            As for `from_cells`, but ``frame`` is "cmb" by default.

        Returns
        -------
        GasMoments
            A map whose default WCS has the particles' coordinates, in kpc.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astro_sz import GasMoments
        >>> gas = GasMoments.from_particles(
        ...     [[0, 0, 0], [300, 0, 0]] * u.kpc, 1e12 * u.Msun, [4, 8] * u.keV, mu_e=1.14,
        ...     smoothing_length=200 * u.kpc, normal="z", pixel_size=50 * u.kpc,
        ... )
        >>> print(gas.shape, f"{gas.mean().kT:.1f}")
        (9, 15) 6.0 keV
        """
        options = ReductionOptions(basis, frame, hot, wcs, units, progress, bands)
        gas = {
            "position": position,
            "electrons": electrons,
            "kT": kT,
            "velocity": velocity,
            "mu_e": mu_e,
            "smoothing_length": smoothing_length,
            "cell_size": cell_size,
        }
        placement = ParticlePlacement(
            pixel_size, shape, center, axis, normal, north, depth, box_size
        )
        return cls._of(project_particles(gas, kernel, placement, outside, options))

    @classmethod
    def from_yt(
        cls,
        source: YtSource,
        normal: Direction,
        *,
        shape: int | tuple[int, int],
        width: YtLength | None = None,
        center: YtLength | str | None = None,
        north: Direction | None = None,
        depth: YtLength | None = None,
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
        A SWIFT snapshot is read in the units, and with the kernel, that it declares.

        Parameters
        ----------
        source : yt dataset or 3-D region
            Load it with ``default_species_fields="ionized"`` if it has no electron
            density. A region, such as a ``cut_region``, selects the gas. A covering
            or arbitrary grid is refused, since it resamples the gas.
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
            As for `from_particles`. By default the dataset's own.
        moving : bool
            False takes the gas as at rest, and needs no velocity fields.
        basis, frame, hot, wcs, progress, bands
            As for `from_cells`, but ``frame`` is "cmb" by default.

        Returns
        -------
        GasMoments
            A map as the observer sees it, with rows toward ``north``.
        """
        options = ReductionOptions(basis, frame, hot, wcs, None, progress, bands)
        placement = YtPlacement(normal, north, shape, width, center, depth)
        return cls._of(project_dataset(source, placement, kernel, moving, options))

    @classmethod
    def from_profiles(
        cls,
        density: ProfileLike,
        temperature: ProfileLike,
        radius: AnyArray,
        *,
        depth: u.Quantity,
        distance: u.Quantity | None = None,
        velocity: VelocityLike | None = None,
        rotation: u.Quantity | None = None,
        pixel_size: u.Quantity | None = None,
        average: bool = False,
        basis: Basis | None = None,
        frame: str = "cmb",
        hot: str = "raise",
        wcs: WCS | None = None,
        units: ArgumentUnits = None,
        progress: bool = False,
        bands: BandsLike | None = None,
    ) -> Self:
        """Integrate spherical profiles along z, which points toward the observer.

        Parameters
        ----------
        density, temperature : callable or `~astropy.units.Quantity`
            The electron density, or the electron pressure, and the temperature: as
            functions of radius, such as the models of `astro_sz.gas`, or as constants.
            They may have edges, and a cusp shallower than 1/r, or with ``average`` 1/r^3.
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
        average : bool
            False gives the line of sight through each pixel's centre. True gives the mean
            over its area, which is what a telescope's map holds, and keeps the flux of a
            cusp on pixels of any size. The pixels are those of an even grid in ``radius``,
            or else squares of ``pixel_size`` about each (x, y), with sides along x and y.
        basis, frame, hot, wcs, units, progress, bands
            As for `from_cells`, but ``frame`` is "cmb" by default.

        Returns
        -------
        GasMoments
            With the shape of ``radius``. Without ``average``, its `smooth`, `mean` and
            `observe` warn if their result is over 2% from that of the means.

        Examples
        --------
        >>> import astropy.units as u
        >>> import numpy as np
        >>> from astro_sz import GasMoments
        >>> from astro_sz.gas import GNFWPressure
        >>> x = np.arange(-5, 6) * 500 * u.kpc
        >>> for average in (False, True):
        ...     gas = GasMoments.from_profiles(
        ...         GNFWPressure(), 5 * u.keV, (x, x[:, None]), depth=5 * u.Mpc, average=average
        ...     )
        ...     print(f"{gas.compton_y[5, 5]:.2e}")
        7.02e-05
        3.37e-05
        """
        options = ReductionOptions(basis, frame, hot, wcs, units, progress, bands)
        placement = ProfilePlacement(radius, depth, pixel_size, distance, average)
        return cls._of(
            project_profiles(density, temperature, velocity, rotation, placement, options)
        )

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """Read a file that `write` made, in this or an earlier release.

        Parameters
        ----------
        path : str or path-like
            The FITS file, which may be compressed.

        Returns
        -------
        GasMoments
            The map, in memory.
        """
        return cls._of(_storage.read(path))

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a FITS file. If that fails, an older file stays whole.

        Parameters
        ----------
        path : str or path-like
            The file. It is compressed if its name ends in .gz, .bz2 or .xz.
        overwrite : bool
            Whether to replace a file that exists.
        """
        _storage.write(path, self._contents, overwrite)

    tau = _map("tau", "The optical depth, in the gas frame.")
    compton_y = _map("compton_y", "The Compton parameter.")
    kT = _map("kT", "The mean temperature, weighted by optical depth, in keV.", u.keV)
    kT_y = _map("kT_y", "The y-weighted temperature, in keV.", u.keV)
    beta_par = _map("beta_par", "The mean v/c toward the observer.")
    beta_perp2 = _map("beta_perp2", "The mean square of the transverse v/c.")
    omega1 = _map("omega1", "The mean of (T / mean T - 1)^2.")
    omega2 = _map("omega2", "The mean of (T / mean T - 1)^3.")
    omega3 = _map("omega3", "The mean of (T / mean T - 1)^4.")
    sigma1 = _map("sigma1", "The covariance of T / mean T and beta_par.")
    sigma2 = _map("sigma2", "The covariance of (T / mean T - 1)^2 and beta_par.")
    sigma3 = _map("sigma3", "The covariance of (T / mean T - 1)^3 and beta_par.")
    kappa1 = _map("kappa1", "The variance of beta_par.")
    kappa2 = _map("kappa2", "The third central moment of beta_par.")
    kappa3 = _map("kappa3", "The fourth central moment of beta_par.")
    tau_clipped = _map("tau_clipped", 'The optical depth that ``hot="clip"`` cooled.')
    tau_dropped = _map("tau_dropped", 'The optical depth that ``hot="drop"`` left out.')

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the map."""
        return self._contents.shape

    @property
    def basis(self) -> Basis:
        """The basis of the moments."""
        return self._contents.layout.basis

    @property
    def bands(self) -> tuple[Bandpass, ...] | None:
        """The bands whose signals the map keeps, or None if it serves every frequency."""
        return self._contents.bands

    @property
    def wcs(self) -> WCS | None:
        """The map's `~astropy.wcs.WCS`, or None."""
        wcs = self._contents.grid.wcs
        return None if wcs is None else wcs.deepcopy()

    @property
    def pixel_size(self) -> u.Quantity | None:
        """The length of a pixel along each axis of the map, or None."""
        sizes = self._contents.grid.pixel_kpc
        return None if sizes is None else sizes * u.kpc

    def spectrum(
        self,
        frequencies_or_bands: BandsLike,
        unit: UnitLike = "MJy/sr",
        *,
        beam: BeamsLike = None,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
    ) -> AnyArray:
        """Return the SZ signal, with shape ``(frequencies, *shape)``.

        Parameters
        ----------
        frequencies_or_bands : `~astropy.units.Quantity` or sequence of `Bandpass`
            A lone frequency or band gives one map, without the first axis.
        unit : str or `~astropy.units.Unit`
            Such as "MJy/sr", "uK_CMB", "mK_RJ" or "mJy/beam", as for `Observed`.
        beam : `Beam` or `~astropy.units.Quantity`, optional
            For a unit per beam, as for `Observed`: a beam, a FWHM or a solid angle. It only
            converts the unit; `smooth` and `observe` convolve.
        T_cmb : `~astropy.units.Quantity`
            The CMB's temperature today.
        doppler : float
            The observer's Doppler factor toward the gas, as for `IsothermalSZ`.

        Returns
        -------
        `~astropy.units.Quantity`
            The change in brightness. For a lazy map it is a dask array of bare numbers.
        """
        target = BandUnit.parse(unit)
        if beam is not None and target.kind != "beam":
            raise ValueError(
                f"beam= only converts to a unit such as mJy/beam, so it does nothing for "
                f"{target}. To convolve the map, call smooth first."
            )
        request = SignalRequest(frequencies_or_bands, [target], beam, T_cmb, doppler)
        maps = checked_signal(self._contents, request)
        return maps if is_lazy(maps) else u.Quantity(maps, target.unit, copy=False)

    def observe(
        self,
        bands: BandsLike,
        unit: UnitLike | Sequence[UnitLike] = "MJy/sr",
        *,
        distance: QuantityLike | None = None,
        noise: AnyArray | None = None,
        seed: Seed = None,
        mode: str | None = None,
    ) -> BandMaps:
        """Return the maps that a telescope would make, each through its band's own beam.

        Parameters
        ----------
        bands : sequence of `Bandpass`, or `~astropy.units.Quantity`
            A band without a beam, or a bare frequency, is left unsmoothed. A beam's ellipse
            or measured window is followed.
        unit : str or sequence of str
            As for `BandMaps`: one for all bands, or one for each.
        distance : `~astropy.units.Quantity`, optional
            The angular-diameter distance, for a map without a celestial WCS. The
            middle of the map is then put at RA = Dec = 0.
        noise : array-like, optional
            The standard deviation of a pixel, as the ``errors`` of `BandMaps`: one, one
            for each band, or one for each value. It is per pixel, not per beam or square
            arcminute. White noise is added after the beam.
        seed : int or `numpy.random.Generator`, optional
            Makes the noise repeatable.
        mode : {"reflect", "wrap", "nearest", "constant"}, optional
            What lies beyond the edge, as in `smooth`. By default the map is mirrored, with
            a warning if a beam is so wide that the mirror images change the peak.

        Returns
        -------
        BandMaps
            A map for each band, with ``noise`` as its errors.

        Examples
        --------
        >>> import astropy.units as u
        >>> import numpy as np
        >>> from astro_sz import Bandpass, GasMoments
        >>> gas = GasMoments.from_cells(
        ...     np.full((32, 32, 1), 0.01), 5 * u.keV, pixel_size=50 * u.kpc
        ... )
        >>> band = Bandpass.tophat(150 * u.GHz, 30 * u.GHz, beam=1.4 * u.arcmin)
        >>> maps = gas.observe([band], "uK_CMB", distance=1 * u.Gpc)
        >>> print(f"{maps.values[0, 16, 16]:.0f}")
        -244 uK
        """
        choose("mode", mode or "reflect", _EDGES)
        return mock_maps(self._contents, as_bands(bands), unit, distance, noise, seed, mode)

    def smooth(
        self,
        fwhm: BeamLike,
        *,
        distance: u.Quantity | None = None,
        mode: str = "reflect",
    ) -> Self:
        """Average the moments over a beam, which adds to the dispersions.

        Parameters
        ----------
        fwhm : `~astropy.units.Quantity` or `Beam`
            A round Gaussian's FWHM: a length, a number of ``u.pix``, or an angle. Or any
            beam, whose ellipse or measured window is followed.
        distance : `~astropy.units.Quantity`, optional
            The angular-diameter distance, for an angle or a beam on a map without a celestial
            WCS. North is then along the rising rows, and east along the falling columns.
        mode : {"reflect", "wrap", "nearest", "constant"}
            Beyond the edge lies the map's mirror image, the map again, the gas of
            the edge, or none. The first two conserve the total signal.

        Returns
        -------
        GasMoments
            A new map on the same pixels.
        """
        choose("mode", mode, _EDGES)
        if len(self.shape) != 2:
            raise ValueError(f"smooth needs a map with two axes, not shape {self.shape}.")
        smoother = smoother_for(fwhm, distance, self._contents.grid, self.shape)
        return self._of(self._contents.smoothed(smoother, mode))

    def mean(self, mask: AnyArray | None = None) -> Self:
        """Average the moments over the pixels where ``mask`` is True, or over all.

        Parameters
        ----------
        mask : array of bool, optional
            With the shape of the map.

        Returns
        -------
        GasMoments
            One pixel, whose dispersions include the differences among those averaged.
        """
        chosen = (
            np.ones(self.shape, bool) if mask is None else np.asarray(np.ma.filled(mask, False))
        )
        if chosen.dtype != bool or chosen.shape != self.shape or not chosen.any():
            raise ValueError(
                f"mask must be booleans of shape {self.shape} with at least one True; got "
                f"{chosen.dtype} of shape {chosen.shape}, {np.count_nonzero(chosen)} True."
            )
        return self._of(self._contents.weighted(chosen / chosen.sum()))

    def compute(self, **kwargs: object) -> Self:
        """Reduce the gas of a lazy map now, so that later results need not do so again.

        Parameters
        ----------
        **kwargs
            For dask's ``compute``, such as ``scheduler``.

        Returns
        -------
        GasMoments
            The map in memory. One that was there already is returned itself.
        """
        if not self._contents.is_lazy:
            return self
        return self._of(self._contents._replace(planes=self._contents.computed(**kwargs)))

    def to_model(self, **kwargs: AnyArray) -> DispersionSZ:
        """Return the `DispersionSZ` of the same gas, with zeros where there is none.

        Parameters
        ----------
        **kwargs
            For the model, such as ``T_cmb``.

        Returns
        -------
        DispersionSZ
            With parameters in the shape of the map.
        """
        planes = self._contents.sums()
        values: dict[str, AnyArray] = {
            name: np.nan_to_num(statistic(planes, "kappa1" if name == "kappa" else name))
            for name in DispersionSZ.param_names
        }
        # Every cell was inside these limits, so only rounding can put a mean beyond.
        values["kT"] = np.minimum(values["kT"], KT_MAX) * u.keV
        values["beta_par"] = np.clip(values["beta_par"], -BETA_MAX, BETA_MAX)
        values["beta_perp2"] = np.minimum(values["beta_perp2"], BETA_MAX**2)
        return DispersionSZ(**values, **kwargs)

    def __add__(self, other: GasMoments) -> Self:
        """Put two bodies of gas on the same lines of sight."""
        if not isinstance(other, GasMoments):
            return NotImplemented
        if (self.shape, self.basis) != (other.shape, other.basis):
            raise ValueError(f"Cannot add {self!r} and {other!r}: shape and basis must agree.")
        if not same_bands(self.bands, other.bands):
            raise ValueError(f"Cannot add {self!r} and {other!r}: give both the same bands=.")
        return self._of(self._contents.added(other._contents))

    def __radd__(self, other: int) -> Self:
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __getitem__(self, index: Index) -> Self:
        """Return some of the pixels, indexed as an array of this shape would be."""
        return self._of(self._contents.indexed(index))

    def __repr__(self) -> str:
        bands = "" if self.bands is None else f", {len(self.bands)} bands"
        lazy = ", lazy" if self._contents.is_lazy else ""
        return f"<GasMoments(shape={self.shape}, basis={self.basis!r}{bands}{lazy})>"
