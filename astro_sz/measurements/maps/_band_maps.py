"""Maps of the sky in several bands."""

from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u

from ..._support import AnyArray, QuantityLike, UnitLike, is_lazy
from ...bands import Bandpass
from ...units import BandUnit, as_quantity
from .._photometry import Photometry
from ._checks import Bands, Beams, Units, checked_planes
from ._planes import Planes, times_bands

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from astropy_healpix import HEALPix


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
    beam : `~astropy.units.Quantity`, optional
        One FWHM or solid angle, or one for each band, in place of the bands' own.
    mask : array-like of bool, optional
        True for a pixel to leave out, of all bands or of each. Values that are masked
        or not finite are left out too, as are those whose error is 0 or not finite.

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
        wcs: "WCS | HEALPix | None" = None,
        beam: Beams = None,
        mask: AnyArray | None = None,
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
        )

    @classmethod
    def _of(cls, planes: Planes) -> Self:
        self = cls.__new__(cls)
        self._planes = planes
        return self

    @property
    def bands(self) -> tuple[Bandpass, ...]:
        """The band of each map, with the map's beam."""
        return self._planes.bands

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
        return None if errors is None else self._in_common_unit(errors)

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
    def wcs(self) -> "WCS | None":
        """The `~astropy.wcs.WCS` of one band's map, or None."""
        return self._planes.wcs and self._planes.wcs.deepcopy()

    @property
    def healpix(self) -> "HEALPix | None":
        """The ``astropy_healpix.HEALPix`` of a HEALPix vector, or None."""
        return self._planes.healpix and self._planes.healpix.to_astropy()

    def to(self, unit: UnitLike) -> Self:
        """Return the same maps in one unit, converted band by band."""
        target = BandUnit.parse(unit)
        planes = self._planes.scaled(self._planes.scale(target))
        return self._of(replace(planes, units=(target,) * len(self.bands)))

    def compute(self, **kwargs: object) -> Self:
        """Return these maps in memory. The arguments go to dask's ``compute``."""
        return self._of(self._planes.computed(**kwargs))

    def __getitem__(self, index: object) -> "Photometry | Self":
        """Return one pixel as `Photometry`, or several as maps. The index has no band axis."""
        planes = self._planes.take(index if isinstance(index, tuple) else (index,))
        return self._of(planes) if planes.shape else _photometry(planes.computed())

    # Python would otherwise iterate by indexing, which gives rows where bands are expected.
    __iter__ = None

    def __repr__(self) -> str:
        units = ", ".join(dict.fromkeys(self.band_units))
        lazy = ", lazy" * is_lazy(self._planes.values)
        return f"<BandMaps({len(self.bands)} bands in {units}, shape={self.shape}{lazy})>"

    def _in_common_unit(self, array: AnyArray) -> u.Quantity:
        unit = self._planes.common_unit
        scaled = times_bands(array, self._planes.scale(unit))
        if is_lazy(scaled):
            meta = np.empty((0,) * scaled.ndim, scaled.dtype) * unit.unit
            return scaled.map_blocks(u.Quantity, unit.unit, meta=meta)
        quantity = u.Quantity(scaled, unit.unit, copy=False)
        quantity.flags.writeable = False
        return quantity


def planes_of(maps: BandMaps) -> Planes:
    """Return the maps as plain arrays."""
    return maps._planes  # noqa: SLF001


def _photometry(pixel: Planes) -> Photometry:
    if pixel.errors is None and pixel.covariance is None:
        raise ValueError(
            "The maps have no errors, which Photometry needs. Pass errors= or call "
            "with_noise(); the values alone are in maps.values."
        )
    blank = np.isnan(pixel.values)
    if blank.all():
        raise ValueError("That pixel is masked in every band.")
    return Photometry(
        pixel.bands,
        pixel.values,
        pixel.errors,
        covariance=pixel.covariance,
        unit=list(map(str, pixel.units)),
        mask=blank,
    )
