"""Maps of the sky in several bands."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from astropy import units as u

from ..._support import AnyArray, Array, FilePath, QuantityLike, UnitLike, chunk_like, is_lazy
from ...bands import Bandpass, Beam, BeamsLike, TransferFunction, as_beam, as_transfer
from ...units import T_CMB, BandUnit, as_quantity
from ..noise._on_maps import measured_term, with_terms
from ..noise._spectrum import NoiseSpectrum, as_spectrum, terms_of
from ..photometry._photometry import Photometry
from ..reading.maps._grids import field_about
from ..reading.maps._inputs import Errors, FileOptions, Keys, Paths
from ..reading.maps._reader import read_cutouts, read_maps
from ..stored import _maps as stored_maps
from ._aperture import Centre, aperture_photometry, pixel_photometry
from ._checks import Bands, Transfers, Units, checked_bands, checked_planes
from ._noise import checked_where, with_measured_noise
from ._planes import Planes, check_size, times_bands
from ._plot import plot_bands
from ._smoothing import smoothed

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.wcs import WCS
    from astropy_healpix import HEALPix
    from matplotlib.axes import Axes


class BandMaps:
    """One map of the same pixels for each band, with units, beams and noise.

    Parameters
    ----------
    frequencies_or_bands : `~astropy.units.Quantity` or sequence of `Bandpass`
        The band of each map.
    values : array-like, or a list with one array for each band
        The bands first, and then any shape: an image, a HEALPix vector or a catalogue.
        A dask array stays lazy. An array of over 32 MiB is shared, not copied, if it
        needs no change.
    errors : like ``values``, optional
        Standard deviations: one for each band, or one for each value.
    covariance : `~astropy.units.Quantity` or array-like, optional
        The covariance between the bands in any one pixel, in place of ``errors``.
    unit : str or sequence of str, optional
        Any unit of `Photometry`, or "Jy/pixel", for all bands or for each. It is the unit
        of bare numbers, and tells K_CMB from K_RJ. A map per pixel is kept in MJy/sr.
    wcs : `~astropy.wcs.WCS` or ``astropy_healpix.HEALPix``, optional
        Where the pixels are.
    beam : `Beam` or `~astropy.units.Quantity`, optional
        One beam, FWHM or solid angle, or a list with one for each band, in place of the
        bands' own. A ``radio_beam.Beam`` does too.
    mask : array-like of bool, optional
        True for a pixel to leave out, of all bands or of each. Values that are masked
        or not finite are left out too, as are those whose error is 0 or not finite.
    transfer : `TransferFunction`, optional
        What the map-making left of each scale: one for all bands, or a list.
    calibration : float or array-like, optional
        The fractional error of the gain: one for all bands, or one for each. The bands'
        gains are independent. It reaches fits of scenes, and `Photometry` made from the maps.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> from astro_sz.measurements import BandMaps
    >>> maps = BandMaps([90, 150] * u.GHz, np.ones((2, 30, 40)), [5, 7], unit="uK_CMB")
    >>> maps
    <BandMaps(2 bands in uK_CMB, shape=(30, 40))>
    >>> maps[3, 4].errors
    <Quantity [5., 7.] uK>
    """

    def __init__(
        self,
        frequencies_or_bands: Bands,
        values: AnyArray,
        errors: AnyArray | None = None,
        *,
        covariance: QuantityLike | None = None,
        unit: Units = None,
        wcs: WCS | HEALPix | None = None,
        beam: BeamsLike = None,
        mask: AnyArray | None = None,
        transfer: Transfers = None,
        calibration: QuantityLike | None = None,
    ) -> None:
        self._planes = checked_planes(
            frequencies_or_bands,
            values,
            errors,
            covariance=covariance,
            unit=unit,
            wcs=wcs,
            beam=beam,
            mask=mask,
            transfer=transfer,
            calibration=calibration,
        )

    @classmethod
    def _of(cls, planes: Planes) -> Self:
        self = cls.__new__(cls)
        self._planes = planes
        return self

    @classmethod
    def zeros(
        cls,
        bands: Bands,
        center: SkyCoord,
        size: u.Quantity,
        pixel_size: u.Quantity,
        **options: Any,  # noqa: ANN401
    ) -> Self:
        """Return empty maps on a TAN grid with north up, to plan an observation.

        Parameters
        ----------
        bands : `~astropy.units.Quantity` or sequence of `Bandpass`
            The band of each map.
        center : `~astropy.coordinates.SkyCoord`
            The middle. The grid is Galactic if this is, and otherwise ICRS.
        size : `~astropy.units.Quantity`
            The side, or the height and the width, as angles.
        pixel_size : `~astropy.units.Quantity`
            A pixel's side, an angle.
        **options
            The constructor's ``errors``, ``unit``, ``beam`` and others, but not ``wcs``.
            The unit is MJy/sr unless one is given.

        Returns
        -------
        BandMaps
            For `simulate_maps` and `forecast`.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astropy.coordinates import SkyCoord
        >>> from astro_sz import BandMaps
        >>> center = SkyCoord(150, 2, unit="deg")
        >>> BandMaps.zeros([90, 150] * u.GHz, center, 1 * u.deg, 30 * u.arcsec, unit="uK_CMB")
        <BandMaps(2 bands in uK_CMB, shape=(120, 120))>
        """
        bands = checked_bands(bands)
        grid = field_about(center, size, pixel_size)
        check_size(len(bands), grid.shape, "Use a larger pixel_size.")
        values = np.zeros((len(bands), *grid.shape))
        return cls(bands, values, wcs=grid.wcs, **{"unit": "MJy/sr", **options})

    @classmethod
    def read(
        cls,
        paths: Paths,
        frequencies_or_bands: Bands | None = None,
        *,
        errors: Errors = None,
        unit: Units = None,
        hdu: Keys = None,
        center: SkyCoord | None = None,
        size: u.Quantity | None = None,
        pixel_size: u.Quantity | None = None,
        beam: BeamsLike = None,
        plane: int | Sequence[int | None] | None = None,
        mask: str | bool | Sequence[str | bool | None] | None = None,
        frame: str | None = None,
        transfer: Transfers = None,
        calibration: QuantityLike | None = None,
        blank: float | Sequence[float | None] | None = None,
    ) -> Self:
        """Read FITS images, cubes or HEALPix maps, and bring them to one grid.

        Units, beams, error maps and WCS come from the files, as :doc:`/map_files` lists.
        Where a file leaves one open, the error names the argument that settles it. An
        argument that contradicts a header is refused. Each of ``errors``, ``unit``, ``hdu``,
        ``beam``, ``plane``, ``mask``, ``transfer`` and ``blank`` is one for all, or a list in
        which None leaves a band to its file.

        Parameters
        ----------
        paths : path-like, HDU, HDUList or `~astropy.nddata.CCDData`, or a list of them
            One file for each band, or files whose planes are the bands in turn.
        frequencies_or_bands : `~astropy.units.Quantity` or sequence of `Bandpass`, optional
            The bands. Files from `write` hold their own.
        errors : array-like, str, path-like, HDU, dict or False, optional
            Standard deviations, in the map's unit unless they have their own, or a file,
            extension or column of errors. To say what it holds, give ``{"rms": ...}``,
            ``{"variance": ...}`` or ``{"inverse_variance": ...}``. False reads no errors.
        unit : str, optional
            The unit, if the header has none, an ambiguous one such as uK, or one that is not
            understood. A map of Compton y has "y".
        hdu : str or int, optional
            The extension or HEALPix column, if several could be the map.
        center : `~astropy.coordinates.SkyCoord`, optional
            The middle of a cut-out. Only that field is read.
        size : `~astropy.units.Quantity`, optional
            Its side, or its height and width, as angles.
        pixel_size : `~astropy.units.Quantity`, optional
            The angle of the pixels of a new TAN grid. By default the coarsest image's grid is
            kept, and cut-outs of HEALPix maps alone get pixels half as wide as the finest's.
        beam : `Beam` or `~astropy.units.Quantity`, optional
            The beam, its FWHM or its solid angle, if the header has none or an unclear one.
            A header's beam takes the place of the band's own.
        plane : int, optional
            The plane of a cube, from 0.
        mask : {"nonzero", "zero", False}, optional
            Which pixels a file's mask leaves out. False ignores masks and coverage maps.
        frame : {"galactic", "icrs", "ecliptic"}, optional
            The frame of HEALPix maps that state none.
        transfer : `TransferFunction`, optional
            What the map-making left of each scale. An image of modes runs along the axes of
            the file's own image.
        calibration : float or array-like, optional
            The fractional error of the gain of all bands, or of each: 0.05 for 5%.
        blank : float or False, optional
            The bare number that unobserved pixels hold, such as 0. Without it, patches of
            zeros draw a warning. False says that they are sky.

        Returns
        -------
        BandMaps

        Raises
        ------
        astro_sz.exceptions.FileFormatError
            If a file is damaged, or leaves open what no argument settles.

        See Also
        --------
        cutouts : The fields about many places.

        Examples
        --------
        >>> import astropy.units as u
        >>> import numpy as np
        >>> from astropy.coordinates import SkyCoord
        >>> from astropy.io import fits
        >>> from astro_sz import BandMaps
        >>> header = fits.Header(dict(
        ...     CTYPE1="RA---TAN", CRVAL1=104.6, CRPIX1=60.5, CDELT1=-1 / 120,
        ...     CTYPE2="DEC--TAN", CRVAL2=-55.9, CRPIX2=60.5, CDELT2=1 / 120, BUNIT="uK"))
        >>> image = fits.PrimaryHDU(np.ones((120, 120)), header)  # or the path of a file
        >>> BandMaps.read(
        ...     image, 150 * u.GHz, unit="uK_CMB", errors=20, beam=1.4 * u.arcmin,
        ...     center=SkyCoord(104.6, -55.9, unit="deg"), size=10 * u.arcmin)
        <BandMaps(1 band in uK_CMB, shape=(20, 20))>
        """
        options = FileOptions(
            errors=errors,
            unit=unit,
            hdu=hdu,
            beam=beam,
            plane=plane,
            mask=mask,
            frame=frame,
            transfer=transfer,
            calibration=calibration,
            blank=blank,
        )
        planes = read_maps(
            paths,
            frequencies_or_bands,
            options,
            center=center,
            size=size,
            pixel_size=pixel_size,
        )
        return cls._of(planes)

    @classmethod
    def cutouts(
        cls,
        paths: Paths,
        bands: Bands | None,
        centers: SkyCoord | Sequence[SkyCoord],
        *,
        size: u.Quantity,
        pixel_size: u.Quantity | None = None,
        progress: bool | None = None,
        **as_read: Any,  # noqa: ANN401
    ) -> Iterator[Self]:
        """Cut the field about each of many places from a survey's maps, one at a time.

        Each file is opened once, and only the pixels of a field are read. Every field is a
        TAN grid of one shape with north up, so that they can be stacked. It is what `read`
        gives for the same ``center``, ``size`` and ``pixel_size``, unless the object is
        missing: if the pixels at the centre are off a band's map or masked, a warning names
        the object's index, and that band of its field is wholly blank.

        Parameters
        ----------
        paths : path-like, HDU or HDUList, or a list of them
            The survey's HEALPix maps or images, as `read` takes them.
        bands : `~astropy.units.Quantity`, sequence of `Bandpass`, or None
            The frequencies or bands. Files from `write` hold their own.
        centers : `~astropy.coordinates.SkyCoord`
            The places, as one array or a list. The fields are Galactic if these are, and
            otherwise in ICRS.
        size : `~astropy.units.Quantity`
            A field's side, or its height and width, as angles.
        pixel_size : `~astropy.units.Quantity`, optional
            The angle of the fields' pixels. By default that of the coarsest image, or for
            HEALPix maps alone half that of the finest.
        progress : bool, optional
            Show a progress bar. By default only on a terminal.
        **as_read
            The other options of `read`, such as ``unit``, ``errors`` and ``beam``.

        Returns
        -------
        iterator of BandMaps
            One for each place, in their order. The files stay open until it ends or is dropped.

        Examples
        --------
        >>> import astropy.units as u
        >>> import numpy as np
        >>> from astropy.coordinates import SkyCoord
        >>> from astropy.io import fits
        >>> from astro_sz import BandMaps
        >>> header = fits.Header(dict(
        ...     CTYPE1="RA---CAR", CRVAL1=0, CRPIX1=720.5, CDELT1=-0.25,
        ...     CTYPE2="DEC--CAR", CRVAL2=0, CRPIX2=120.5, CDELT2=0.25, BUNIT="uK_CMB"))
        >>> survey = fits.PrimaryHDU(np.ones((240, 1440)), header)  # or the path of a file
        >>> centers = SkyCoord([10, 180], [-20, 5], unit="deg")
        >>> for maps in BandMaps.cutouts(survey, 150 * u.GHz, centers, size=4 * u.deg):
        ...     print(maps.shape, maps.wcs.wcs.crval)
        (16, 16) [ 10. -20.]
        (16, 16) [180.   5.]
        """
        if unknown := sorted(set(as_read) - set(vars(FileOptions()))):
            raise TypeError(f"cutouts() got an unexpected keyword argument {unknown[0]!r}")
        fields = read_cutouts(
            paths,
            bands,
            FileOptions(**as_read),
            centers=centers,
            size=size,
            pixel_size=pixel_size,
            progress=progress,
        )
        return (cls._of(planes) for planes in fields)

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write one FITS file that viewers show, and that `read` opens whole.

        If that fails, an older file stays whole. Lazy maps are computed for it.

        Parameters
        ----------
        path : path-like
            The file. A name that ends in .gz is compressed.
        overwrite : bool
            Whether to replace a file that exists.
        """
        stored_maps.write(self._planes, path, overwrite)

    def plot(self, axes: Axes | Sequence[Axes] | None = None) -> tuple[Axes, ...]:
        """Draw each band in its own unit, with its beam.

        Parameters
        ----------
        axes : sequence of `~matplotlib.axes.Axes`, optional
            One for each band. By default a new figure.

        Returns
        -------
        tuple of `~matplotlib.axes.Axes`
        """
        return plot_bands(self._planes, axes)

    @property
    def bands(self) -> tuple[Bandpass, ...]:
        """The band of each map, with the map's beam."""
        return self._planes.bands

    @property
    def beams(self) -> tuple[Beam | None, ...]:
        """The beam of each map, or None where it is unknown."""
        return tuple(None if beam is None else as_beam(beam) for beam in self._planes.beams)

    @property
    def transfer(self) -> tuple[TransferFunction | None, ...]:
        """The transfer function of each map, or None where it has none."""
        return tuple(None if one is None else as_transfer(one) for one in self._planes.filters)

    @property
    def calibration(self) -> Array:
        """The fractional error of each map's gain."""
        return self._planes.calibration.copy()

    @property
    def frequencies(self) -> u.Quantity:
        """The nominal frequency of each band."""
        return as_quantity([band.nominal for band in self.bands])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one band's map."""
        return self._planes.shape

    @property
    def unit(self) -> str:
        """The unit of `values`: that of all bands, or MJy/sr if they differ."""
        return str(self._planes.common_unit)

    @property
    def band_units(self) -> tuple[str, ...]:
        """The unit in which each band is kept, and is fitted."""
        return tuple(map(str, self._planes.units))

    @property
    def values(self) -> u.Quantity:
        """The maps in `unit`, bands first, with NaN in masked pixels. They are read-only."""
        return self._in_common_unit(self._planes.values)

    @property
    def errors(self) -> u.Quantity | None:
        """The standard deviations in `unit`: one a band, one a value, or None if unknown."""
        errors, matrix = self._planes.errors, self._planes.covariance
        if matrix is not None:
            errors = np.sqrt(np.diag(matrix))
        return None if errors is None else self._in_common_unit(errors, signed=False)

    @property
    def covariance(self) -> u.Quantity | None:
        """The covariance between the bands in `unit` squared, if all pixels share one."""
        planes, unit = self._planes, self._planes.common_unit
        if planes.covariance is not None:
            scale = planes.scale(unit)
            return planes.covariance * np.outer(scale, scale) * unit.unit**2
        errors = None if planes.has_error_maps else self.errors
        return None if errors is None else np.diag(errors**2)

    @property
    def mask(self) -> AnyArray:
        """True for each value that is left out, in the shape of `values`."""
        return np.isnan(self._planes.values)

    @property
    def wcs(self) -> WCS | None:
        """The `~astropy.wcs.WCS` of one band's map, or None."""
        return self._planes.wcs and self._planes.wcs.deepcopy()

    @property
    def healpix(self) -> HEALPix | None:
        """The ``astropy_healpix.HEALPix`` of a HEALPix vector, or None."""
        return self._planes.healpix and self._planes.healpix.to_astropy()

    def smooth(self, fwhm: u.Quantity | None = None) -> Self:
        """Return the maps as one round Gaussian beam sees them, with their errors.

        Each pixel is the beam's mean over the pixels that are not masked, so its error
        grows beside an edge or a hole. One ``covariance`` cannot say that, so with one
        the pixels whose error would be 10% larger are masked. Plain errors are taken as
        independent: for real maps, put a noise spectrum on them first.

        Parameters
        ----------
        fwhm : `~astropy.units.Quantity` or `Beam`, optional
            The beam of the result, not of the kernel. By default the widest band's, or the
            narrowest that amplifies the noise of no scale over twice.

        Returns
        -------
        BandMaps
            Maps per beam come back per new beam. A covariance that `with_noise` measured
            is measured again.
        """
        return self._of(smoothed(self._planes, fwhm))

    def noise_spectrum(self, where: AnyArray | None = None) -> NoiseSpectrum:
        """Measure the power of the maps on each scale, between all pairs of bands.

        The maps may have holes, edges and a steep spectrum. If they have maps of errors,
        the power is that at the median error. All that they hold but their zero level counts
        as noise: the CMB and dust too, so add no term of the sky for those. A jackknife holds
        the instrument's noise alone.

        Parameters
        ----------
        where : array-like of bool, optional
            True for the pixels to use. By default all. Only pixels that have every band
            count. A cluster that is fitted later may stay in: the fit measures the spectrum
            again without it.

        Returns
        -------
        NoiseSpectrum
            A term of the instrument, for `with_noise`.
        """
        return as_spectrum(measured_term(self._planes, checked_where(where, self.shape)))

    def with_noise(
        self, where: AnyArray | None = None, *, spectrum: NoiseSpectrum | None = None
    ) -> Self:
        """Return the maps with a noise spectrum, or with the covariance that their pixels show.

        Without ``spectrum``, the covariance between the bands is measured on the pixels,
        which are taken as independent, and it replaces any errors. Lazy maps stay lazy.

        Parameters
        ----------
        where : array-like of bool, optional
            True for the pixels to measure, such as those far from a cluster. By default all.
            Only pixels that have every band count.
        spectrum : `NoiseSpectrum`, optional
            Its terms of the sky add to the noise that the maps have. Its terms of the
            instrument replace that noise, and keep its pattern of depth: they hold for a
            pixel of the median error. It sets `errors`, and follows the maps through `to`,
            slices, regridding and `smooth`.

        Returns
        -------
        BandMaps

        Examples
        --------
        >>> import astropy.units as u
        >>> from astropy.coordinates import SkyCoord
        >>> from astro_sz import BandMaps, NoiseSpectrum
        >>> maps = BandMaps.zeros(
        ...     [150] * u.GHz, SkyCoord(0, 0, unit="deg"), 1 * u.deg, 30 * u.arcsec,
        ...     unit="uK_CMB", beam=1.4 * u.arcmin,
        ... )
        >>> white = NoiseSpectrum.white(10 * u.uK * u.arcmin, unit="uK_CMB")
        >>> maps = maps.with_noise(spectrum=white)
        >>> maps.errors.round()
        <Quantity [20.] uK>
        >>> maps.with_noise(spectrum=NoiseSpectrum.cmb()).errors.round()
        <Quantity [113.] uK>
        """
        if isinstance(where, NoiseSpectrum) or (spectrum is not None and where is not None):
            raise TypeError("Pass a spectrum as spectrum=, and where= to noise_spectrum.")
        if spectrum is not None:
            return self._of(with_terms(self._planes, terms_of(spectrum)))
        return self._of(with_measured_noise(self._planes, checked_where(where, self.shape)))

    def aperture(
        self,
        center: Centre,
        radius: u.Quantity,
        *,
        background: u.Quantity | None = None,
        where: AnyArray | None = None,
    ) -> Photometry:
        """Return the mean brightness of the pixels whose centres lie in a circle.

        The covariance is that of the same measure on the sky around it, so it holds for
        noise that is correlated between pixels. If the map is too small for enough such blank
        apertures, it comes from the maps' noise spectrum, and without one is refused.

        Parameters
        ----------
        center : `~astropy.coordinates.SkyCoord` or (row, column)
            The middle of the circle.
        radius : `~astropy.units.Quantity`
            An angle, or a number of ``u.pix``.
        background : `~astropy.units.Quantity`, optional
            The inner and outer radius of an annulus, whose mean is subtracted.
        where : array-like of bool, optional
            True for the pixels that blank apertures may use. By default all.

        Returns
        -------
        Photometry
            In the maps' units, with their `calibration`.
        """
        return aperture_photometry(self._planes, center, radius, background, where)

    def to(self, unit: UnitLike, *, T_cmb: u.Quantity = T_CMB) -> Self:
        """Return the same maps in one unit, converted band by band.

        Parameters
        ----------
        unit : str or `~astropy.units.Unit`
            Any unit of `Observed`. In "y", a band below the null of the thermal effect changes
            its sign, and one at the null is refused.
        T_cmb : `~astropy.units.Quantity`, optional
            The temperature of the CMB that defines K_CMB and y, in kelvin.

        Returns
        -------
        BandMaps
            New maps, with values and noise in ``unit``.
        """
        target = BandUnit.parse(unit)
        planes = self._planes.scaled(self._planes.scale(target, T_cmb))
        return self._of(replace(planes, units=(target,) * len(self.bands)))

    def compute(self, **kwargs: object) -> Self:
        """Return these maps in memory.

        Parameters
        ----------
        **kwargs
            For dask's ``compute``, such as ``scheduler``.

        Returns
        -------
        BandMaps
            The same maps and noise, as NumPy arrays.
        """
        return self._of(self._planes.computed(**kwargs))

    def __getitem__(self, index: object) -> Photometry | Self:
        """Return one pixel as `Photometry`, or several as maps. The index has no band axis."""
        planes = self._planes.take(index if isinstance(index, tuple) else (index,))
        if planes.shape:
            return self._of(planes)
        return pixel_photometry(planes.computed())

    # Python would otherwise iterate by indexing, which gives rows where bands are expected.
    __iter__ = None

    def __repr__(self) -> str:
        units = ", ".join(dict.fromkeys(self.band_units))
        lazy = ", lazy" * is_lazy(self._planes.values)
        bands = f"{len(self.bands)} band{'s' * (len(self.bands) != 1)}"
        return f"<BandMaps({bands} in {units}, shape={self.shape}{lazy})>"

    def _in_common_unit(self, array: AnyArray, *, signed: bool = True) -> u.Quantity:
        unit = self._planes.common_unit
        scale = self._planes.scale(unit)
        scaled = times_bands(array, scale if signed else abs(scale))
        if is_lazy(scaled):
            meta = chunk_like(scaled.ndim, scaled.dtype) * unit.unit
            return scaled.map_blocks(u.Quantity, unit.unit, meta=meta)
        quantity = u.Quantity(scaled, unit.unit, copy=False)
        quantity.flags.writeable = False
        return quantity


def planes_of(maps: BandMaps) -> Planes:
    """Return the maps as plain arrays."""
    return maps._planes  # noqa: SLF001


def as_maps(planes: Planes) -> BandMaps:
    """Return the public face of plain arrays."""
    return BandMaps._of(planes)  # noqa: SLF001
