"""Maps of gas, reduced to moments."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from astropy import units as u

from .._geometry import Grid, smooth_planes
from .._support import FilePath, choose, is_lazy
from ..engine import ChebyshevBasis
from ..engine._shared import BETA_MAX, KT_MAX, Basis
from ..models import DispersionSZ
from ..units import T_CMB, BandUnit
from . import _sources, _storage
from ._sources import Options
from ._spectrum import reading_matrix
from ._statistics import N_SUMS, statistic

_MAX_FWHM_PIXELS = 10_000


def _map(name: str, description: str, unit: u.UnitBase | None = None) -> Any:
    def get(self: "GasMoments") -> Any:
        if is_lazy(self._planes):
            meta = np.empty((0,) * len(self.shape))
            return self._planes.map_blocks(statistic, name, drop_axis=0, meta=meta)
        values = statistic(self._planes, name)
        return values if unit is None else values * unit

    return property(get, doc=description)


class GasMoments:
    """The temperature-velocity moments of gas along each line of sight of a map.

    The gas is reduced once; any frequency or band is then one matrix product
    (Chluba et al. 2013, section 2). Make one with `from_cells`, `from_cube`,
    `from_particles`, `from_profiles` or `read`.

    The observer is at the far positive end of the line-of-sight axis, so gas with
    a positive velocity along that axis approaches, and brightens the CMB. Means
    are weighted by optical depth, and are NaN where there is no gas.

    With dask arrays as input everything stays lazy. Maps and spectra are then dask
    arrays without units (temperatures are in keV), until `compute`.

    The constructors share these options:

    basis
        A basis of `astro_sz.engine`. The default is ``ChebyshevBasis()``.
    frame
        "cmb" for a simulation's density and optical depth, which are multiplied
        by 1 - beta_par; "gas" for those of the models, which are taken as they are.
    hot
        What to do with gas beyond the basis's range: "raise", or "clip" its
        temperature or "drop" it, with a warning that gives its share of tau.
    wcs
        An `astropy.wcs.WCS` for the map. The default is in kpc: the
        coordinates of particles, or else offsets from the middle of the map.
    units
        The units of arguments that cannot carry their own, such as dask arrays:
        ``{"kT": "K"}``.
    progress
        Show a progress bar. For dask arrays use dask's own.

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

    _planes: Any
    _basis: Basis
    _grid: Grid

    def __init__(self) -> None:
        raise TypeError(
            "Use GasMoments.from_cells, from_cube, from_particles, from_profiles or read."
        )

    @classmethod
    def _of(cls, basis: Basis, planes: Any, grid: Grid) -> Self:
        self = object.__new__(cls)
        self._basis, self._planes, self._grid = basis, planes, grid
        return self

    @classmethod
    def from_cells(
        cls,
        dtau: Any,
        kT: Any,
        beta_par: Any = 0,
        beta_perp2: Any = 0,
        *,
        axis: int = -1,
        basis: Basis | None = None,
        frame: str = "gas",
        hot: str = "raise",
        pixel_size: u.Quantity | None = None,
        wcs: Any = None,
        units: Mapping[str, Any] | None = None,
        progress: bool = False,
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
        options = Options(basis or ChebyshevBasis(), frame, hot, wcs, units, progress)
        named = {"dtau": dtau, "kT": kT, "beta_par": beta_par, "beta_perp2": beta_perp2}
        return cls._of(options.basis, *_sources.cells(named, axis, pixel_size, options))

    @classmethod
    def from_cube(
        cls,
        density: Any,
        kT: Any,
        velocity: Any = None,
        *,
        cell_size: u.Quantity,
        axis: int = -1,
        mu_e: float | None = None,
        basis: Basis | None = None,
        frame: str = "cmb",
        hot: str = "raise",
        wcs: Any = None,
        units: Mapping[str, Any] | None = None,
        progress: bool = False,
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
        options = Options(basis or ChebyshevBasis(), frame, hot, wcs, units, progress)
        found = _sources.cube(density, kT, velocity, cell_size, axis, mu_e, options)
        return cls._of(options.basis, *found)

    @classmethod
    def from_particles(
        cls,
        position: Any,
        electrons: Any,
        kT: Any,
        velocity: Any = None,
        *,
        pixel_size: u.Quantity,
        shape: int | tuple[int, int] | None = None,
        center: u.Quantity | None = None,
        axis: int = -1,
        mu_e: float | None = None,
        outside: str = "raise",
        basis: Basis | None = None,
        frame: str = "cmb",
        hot: str = "raise",
        wcs: Any = None,
        units: Mapping[str, Any] | None = None,
        progress: bool = False,
    ) -> Self:
        """Deposit particles on a map by cloud-in-cell, which conserves optical depth.

        Parameters
        ----------
        position, velocity : `~astropy.units.Quantity`
            Proper positions and peculiar velocities, of shape (particles, 3).
        electrons : array-like
            The number of electrons in each particle, or with ``mu_e`` its mass.
        kT : `~astropy.units.Quantity`
            The temperature, in keV or K.
        pixel_size : `~astropy.units.Quantity`
            The proper length of a pixel.
        shape, center : optional
            The map's shape, and the 3-D position of its middle. By default it
            holds every particle.
        axis : int
            The coordinate along the line of sight. The observer is at its
            positive end, and the map's axes are the other two, in their order.
        mu_e : float, optional
            The mass of gas per electron, in atomic mass units.
        outside : {"raise", "drop"}
            What to do with particles beyond the map.
        """
        options = Options(basis or ChebyshevBasis(), frame, hot, wcs, units, progress)
        gas = {
            "position": position,
            "electrons": electrons,
            "kT": kT,
            "velocity": velocity,
        }
        found = _sources.particles(gas, pixel_size, shape, center, axis, mu_e, outside, options)
        return cls._of(options.basis, *found)

    @classmethod
    def from_profiles(
        cls,
        density: Any,
        temperature: Any,
        radius: Any,
        *,
        depth: u.Quantity,
        velocity: Any = None,
        rotation: u.Quantity | None = None,
        pixel_size: u.Quantity | None = None,
        basis: Basis | None = None,
        frame: str = "cmb",
        hot: str = "raise",
        wcs: Any = None,
        units: Mapping[str, Any] | None = None,
        progress: bool = False,
    ) -> Self:
        """Integrate spherical profiles along z, which points toward the observer.

        Parameters
        ----------
        density, temperature : callable or `~astropy.units.Quantity`
            The electron density and the temperature as functions of radius, such
            as the models of `astro_sz.gas`, or as constants. They must be smooth,
            but a cusp shallower than 1/r is integrated to the centre.
        radius : `~astropy.units.Quantity` or tuple
            The projected radius of each pixel, or the tuple (x, y) of its offsets.
        depth : `~astropy.units.Quantity`
            The integral runs from z = -depth to +depth.
        velocity : `~astropy.units.Quantity` or callable, optional
            A bulk velocity (vx, vy, vz), or a function of (x, y, z) that returns one.
        rotation : `~astropy.units.Quantity`, optional
            The angular velocity vector of a rigid rotation, as in km/s/kpc.
        pixel_size : `~astropy.units.Quantity`, optional
            A length, or one for each axis of the map, for `smooth`.
        """
        options = Options(basis or ChebyshevBasis(), frame, hot, wcs, units, progress)
        found = _sources.profiles(
            density, temperature, radius, depth, velocity, rotation, pixel_size, options
        )
        return cls._of(options.basis, *found)

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """Read a file that `write` made."""
        planes, basis, grid = _storage.read(path)
        return cls._of(basis, planes, grid)

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a FITS file. If that fails, an older file stays whole."""
        _storage.write(path, self.compute()._planes, self._basis, self._grid, overwrite)

    tau = _map("tau", "The optical depth, in the gas frame.")
    compton_y = _map("compton_y", "The Compton parameter.")
    kT = _map("kT", "The mean temperature.", u.keV)
    kT_y = _map("kT_y", "The y-weighted temperature.", u.keV)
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
        return tuple(self._planes.shape[1:])

    @property
    def basis(self) -> Basis:
        """The basis of the moments."""
        return self._basis

    @property
    def wcs(self) -> Any:
        """The map's `~astropy.wcs.WCS`, or None."""
        return None if self._grid.wcs is None else self._grid.wcs.deepcopy()

    @property
    def pixel_size(self) -> u.Quantity | None:
        """The length of a pixel along each axis of the map, or None."""
        return None if self._grid.pixel_kpc is None else self._grid.pixel_kpc * u.kpc

    def spectrum(
        self,
        frequencies_or_bands: Any,
        unit: str | u.UnitBase = "MJy/sr",
        *,
        beam: u.Quantity | None = None,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
    ) -> Any:
        """Return the SZ signal, with shape ``(frequencies, *shape)``.

        Parameters
        ----------
        frequencies_or_bands : `~astropy.units.Quantity` or sequence of `Bandpass`
            A lone frequency or band gives one map, without the first axis.
        unit, beam, T_cmb
            As for `Observed`. The beam only converts the unit: `smooth` convolves.
        doppler : float
            As for `IsothermalSZ`.
        """
        target = BandUnit.parse(unit)
        if beam is not None and target.kind != "beam":
            raise ValueError(
                f"beam= only converts to a unit such as mJy/beam, so it does nothing for "
                f"{target}. To convolve the map, call smooth first."
            )
        matrix = reading_matrix(self._basis, frequencies_or_bands, target, beam, T_cmb, doppler)
        maps = np.tensordot(matrix, self._planes[N_SUMS:], axes=1)
        return maps if is_lazy(maps) else u.Quantity(maps, target.unit, copy=False)

    def smooth(
        self,
        fwhm: u.Quantity,
        *,
        distance: u.Quantity | None = None,
        mode: str = "reflect",
    ) -> Self:
        """Average the moments over a Gaussian beam, which adds to the dispersions.

        Parameters
        ----------
        fwhm : `~astropy.units.Quantity`
            A length, a number of ``u.pix``, or an angle. It should span at least
            two pixels.
        distance : `~astropy.units.Quantity`, optional
            The angular-diameter distance, for an angle without a celestial WCS.
        mode : {"reflect", "wrap", "nearest", "constant"}
            Beyond the edge lies the map's mirror image, the map again, the gas of
            the edge, or none. The first two conserve the total signal.
        """
        choose("mode", mode, ("reflect", "wrap", "nearest", "constant"))
        if len(self.shape) != 2:
            raise ValueError(f"smooth needs a map with two axes, not shape {self.shape}.")
        width = self._grid.in_pixels(fwhm, distance)
        if np.max(width) > _MAX_FWHM_PIXELS:
            raise ValueError(
                f"fwhm = {fwhm} is {np.max(width):.3g} pixels, and the limit is "
                f"{_MAX_FWHM_PIXELS}. Check its unit, or use mean()."
            )
        if is_lazy(self._planes):
            whole = self._planes.rechunk(("auto", -1, -1))
            planes = whole.map_blocks(smooth_planes, width, mode, meta=np.empty((0, 0, 0)))
            return self._of(self._basis, planes.rechunk(self._planes.chunks), self._grid)
        return self._of(self._basis, smooth_planes(self._planes, width, mode), self._grid)

    def mean(self, mask: Any = None) -> Self:
        """Average the moments over the pixels where ``mask`` is True, or over all."""
        chosen = (
            np.ones(self.shape, bool) if mask is None else np.asarray(np.ma.filled(mask, False))
        )
        if chosen.dtype != bool or chosen.shape != self.shape or not chosen.any():
            raise ValueError(
                f"mask must be booleans of shape {self.shape} with at least one True; got "
                f"{chosen.dtype} of shape {chosen.shape}, {np.count_nonzero(chosen)} True."
            )
        planes = np.tensordot(self._planes, chosen / chosen.sum(), axes=chosen.ndim)
        return self._of(self._basis, planes, Grid())

    def compute(self, **kwargs: Any) -> Self:
        """Return these moments in memory. The arguments go to dask's ``compute``."""
        if not is_lazy(self._planes):
            return self
        return self._of(self._basis, self._planes.compute(**kwargs), self._grid)

    def to_model(self, **kwargs: Any) -> DispersionSZ:
        """Return the `DispersionSZ` of the same gas, with zeros where there is none.

        The arguments, such as ``T_cmb``, go to the model.
        """
        planes = self.compute()._planes
        values: dict[str, Any] = {
            name: np.nan_to_num(statistic(planes, "kappa1" if name == "kappa" else name))
            for name in DispersionSZ.param_names
        }
        # Every cell was inside these limits, so only rounding can put a mean beyond.
        values["kT"] = np.minimum(values["kT"], KT_MAX) * u.keV
        values["beta_par"] = np.clip(values["beta_par"], -BETA_MAX, BETA_MAX)
        values["beta_perp2"] = np.minimum(values["beta_perp2"], BETA_MAX**2)
        return DispersionSZ(**values, **kwargs)

    def __add__(self, other: "GasMoments") -> Self:
        """Put two bodies of gas on the same lines of sight."""
        if not isinstance(other, GasMoments):
            return NotImplemented
        if (self.shape, self._basis) != (other.shape, other._basis):
            raise ValueError(f"Cannot add {self!r} and {other!r}: shape and basis must agree.")
        grid = self._grid.shared_with(other._grid)
        return self._of(self._basis, self._planes + other._planes, grid)

    def __radd__(self, other: int) -> Self:
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __getitem__(self, index: Any) -> Self:
        """Return some of the pixels, indexed as an array of this shape would be."""
        index = index if isinstance(index, tuple) else (index,)
        if len(index) == 1 and np.shape(index[0]) == self.shape and np.ndim(index[0]) > 1:
            mask = np.asarray(index[0])
            if mask.dtype == bool:  # dask cannot take such a mask on several axes
                flat = self._planes.reshape(len(self._planes), -1)
                return self._of(self._basis, flat[:, np.flatnonzero(mask)], Grid())
        last = np.moveaxis(self._planes, 0, -1)[*index, slice(None)]
        grid = self._grid.sliced(index, self.shape)
        return self._of(self._basis, np.moveaxis(last, -1, 0), grid)

    def __repr__(self) -> str:
        lazy = ", lazy" if is_lazy(self._planes) else ""
        return f"<GasMoments(shape={self.shape}, basis={self._basis!r}{lazy})>"
