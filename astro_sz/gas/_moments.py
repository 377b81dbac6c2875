"""Maps of gas, reduced to moments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u

from .._support import AnyArray, FilePath, QuantityLike, UnitLike, choose, is_lazy
from ..bands import Bandpass, BandsLike, as_bands
from ..engine import BETA_MAX, KT_MAX, Basis
from ..measurements import BandMaps
from ..models import DispersionSZ
from ..units import T_CMB, BandUnit
from . import _observe, _storage
from ._constructors import Constructors
from ._contents import Index
from ._observe import Seed
from ._spectrum import Request, same_bands
from ._statistics import statistic
from ._wien import checked_signal

if TYPE_CHECKING:
    from astropy.wcs import WCS


def _map(name: str, description: str, unit: u.UnitBase | None = None) -> property:
    def get(self: GasMoments) -> AnyArray:
        values = self._contents.statistic(name)
        return values if unit is None or is_lazy(values) else values * unit

    return property(get, doc=description)


_EDGES = ("reflect", "wrap", "nearest", "constant")


class GasMoments(Constructors):
    """The temperature-velocity moments of gas along each line of sight of a map.

    The gas is reduced once; any frequency or band is then one matrix product
    (Chluba et al. 2013, section 2). Make one with `from_cells`, `from_cube`,
    `from_particles`, `from_yt`, `from_profiles` or `read`.

    The observer is at the far positive end of the line-of-sight axis, so gas with
    a positive velocity along that axis approaches, and brightens the CMB. Means
    are weighted by optical depth, and are NaN where there is no gas.

    With dask arrays as input everything stays lazy. Maps and spectra are then dask
    arrays without units (temperatures are in keV), until `compute`.

    The constructors share these options:

    bands
        Keep only the statistics and the signals of these bands or frequencies. A pixel
        then takes 120 bytes and 8 for each band, in place of 888.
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
        The units of arguments that are bare numbers: ``{"kT": "K"}``. An array's own
        unit (astropy, unyt, yt, pint, pynbody, swiftsimio) is always used.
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

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """Read a file that `write` made."""
        return cls._of(_storage.read(path))

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a FITS file. If that fails, an older file stays whole."""
        _storage.write(path, self._contents, overwrite)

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
        beam: u.Quantity | None = None,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
    ) -> AnyArray:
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
        request = Request(frequencies_or_bands, [target], beam, T_cmb, doppler)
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
            A band without a beam, or a bare frequency, is left unsmoothed. Beams are
            Gaussian.
        unit : str or sequence of str
            As for `BandMaps`: one for all bands, or one for each.
        distance : `~astropy.units.Quantity`, optional
            The angular-diameter distance, for a map without a celestial WCS. The
            middle of the map is then put at RA = Dec = 0.
        noise : array-like, optional
            The standard deviation of a pixel, as the ``errors`` of `BandMaps`: one, one
            for each band, or one for each value. White noise is added after the beam.
        seed : int or `numpy.random.Generator`, optional
            Makes the noise repeatable.
        mode : {"reflect", "wrap", "nearest", "constant"}, optional
            What lies beyond the edge, as in `smooth`. By default the map is mirrored, with
            a warning if a beam is so wide that the mirror images change the peak.
        """
        choose("mode", mode or "reflect", _EDGES)
        listed, contents = as_bands(bands), self._contents

        def signal(units: Sequence[BandUnit]) -> AnyArray:
            return checked_signal(contents, Request(listed, units))

        grid = _observe.on_sky(contents.grid, self.shape, distance)
        blank = contents.zeros(len(listed))
        return _observe.observe(signal, blank, grid, listed, unit, noise, seed, mode)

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
            A length, a number of ``u.pix``, or an angle.
        distance : `~astropy.units.Quantity`, optional
            The angular-diameter distance, for an angle without a celestial WCS.
        mode : {"reflect", "wrap", "nearest", "constant"}
            Beyond the edge lies the map's mirror image, the map again, the gas of
            the edge, or none. The first two conserve the total signal.
        """
        choose("mode", mode, _EDGES)
        if len(self.shape) != 2:
            raise ValueError(f"smooth needs a map with two axes, not shape {self.shape}.")
        grid = self._contents.grid
        smoother = grid.smoother(fwhm, distance, self.shape)
        return self._of(self._contents.smoothed(smoother, mode))

    def mean(self, mask: AnyArray | None = None) -> Self:
        """Average the moments over the pixels where ``mask`` is True, or over all."""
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
        """Return these moments in memory. The arguments go to dask's ``compute``."""
        if not self._contents.is_lazy:
            return self
        return self._of(self._contents._replace(planes=self._contents.computed(**kwargs)))

    def to_model(self, **kwargs: AnyArray) -> DispersionSZ:
        """Return the `DispersionSZ` of the same gas, with zeros where there is none.

        The arguments, such as ``T_cmb``, go to the model.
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
