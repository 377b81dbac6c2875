"""Made-up FITS files, laid out as teams lay out theirs."""

import numpy as np
from astropy.io import fits

from tests.geometry.skies import sky_wcs

IMAGE = np.arange(1.0, 31).reshape(5, 6)


def image(data=IMAGE, name=None, wcs=None, **cards):
    header = (wcs or sky_wcs(shape=np.shape(data)[-2:])).to_header(relax=True)
    header.update(cards)
    return fits.ImageHDU(np.array(data), header, name=name)


def healpix(columns, ordering="RING", row=1, **cards):
    """``columns`` maps each name to its values and its unit."""
    table = fits.BinTableHDU.from_columns(
        [
            fits.Column(
                name,
                f"{row}{'J' if name in ('HITS', 'PIXEL') else 'E'}",
                unit,
                array=np.reshape(values, (-1, row)).squeeze(),
            )
            for name, (values, unit) in columns.items()
        ]
    )
    nside = int((np.size(next(iter(columns.values()))[0]) / 12) ** 0.5)
    table.header.update({"PIXTYPE": "HEALPIX", "ORDERING": ordering, "NSIDE": nside, **cards})
    return table


def saved(path, *hdus, checksum=False, **cards):
    primary = fits.PrimaryHDU()
    primary.header.update(cards)
    fits.HDUList([primary, *hdus]).writeto(path, overwrite=True, checksum=checksum)
    return path
