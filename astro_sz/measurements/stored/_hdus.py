"""One map as a FITS extension that ordinary viewers show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._geometry import wcs_to_fits
from ..._support import AnyArray
from ..maps._healpix import Healpix

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, Header, ImageHDU
    from astropy.wcs import WCS


def map_hdus(
    maps: Sequence[tuple[str, AnyArray, str]], wcs: WCS | None, healpix: Healpix | None
) -> list[ImageHDU | BinTableHDU]:
    """Return an extension for each (name, map, unit), and then any that the WCS needs."""
    header, tables = (None, []) if wcs is None else wcs_to_fits(wcs, np.shape(maps[0][1]))
    return [*(_map_hdu(*one, header, healpix) for one in maps), *tables]


def _map_hdu(
    name: str, values: AnyArray, unit: str, header: Header | None, healpix: Healpix | None
) -> ImageHDU | BinTableHDU:
    """Return an image under a WCS's ``header``, or else a HEALPix table.

    FITS has no image without axes, so a single number becomes an array of one.
    """
    from astropy.io import fits

    data = np.atleast_1d(values).view()
    data.flags.writeable = False  # or astropy would swap the bytes in place
    if healpix is None:
        image = fits.ImageHDU(data, header, name=name)
        image.header["BUNIT"] = unit
        return image
    table = fits.BinTableHDU(np.array(data).view([(name, data.dtype)]), name=name)
    if unit:
        table.columns[0].unit = unit
    table.header.update(
        PIXTYPE="HEALPIX",
        ORDERING=healpix.ordering,
        NSIDE=healpix.nside,
        FIRSTPIX=0,
        LASTPIX=healpix.size - 1,
        INDXSCHM="IMPLICIT",
        OBJECT="FULLSKY",
    )
    if healpix.coordsys:
        table.header["COORDSYS"] = healpix.coordsys
    return table
