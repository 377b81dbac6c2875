"""WCS of many kinds, and measures of a source on the sky that use astropy alone."""

import astropy.units as u
import numpy as np
from astropy.wcs import WCS, DistortionLookupTable, Sip

PIXEL = 1 / 120  # degrees


def sky_wcs(projection="TAN", shape=(81, 81), pixel=PIXEL, axes=("RA--", "DEC-"), **cards):
    header = {
        "CTYPE1": f"{axes[0]}-{projection}",
        "CTYPE2": f"{axes[1]}-{projection}",
        "CRVAL1": 104.6,
        "CRVAL2": -55.9,
        "CRPIX1": (shape[1] + 1) / 2,
        "CRPIX2": (shape[0] + 1) / 2,
    }
    if "CD1_1" not in cards:
        header.update(CDELT1=-pixel, CDELT2=pixel)
    return WCS({**header, **cards})


def with_sip():
    wcs = sky_wcs("TAN-SIP")
    a, b = np.zeros((2, 3, 3))
    a[2, 0], a[1, 1], b[0, 2], b[2, 0] = 4e-4, -3e-4, 5e-4, 2e-4
    wcs.sip = Sip(a, b, None, None, wcs.wcs.crpix)
    return wcs


def with_lookup_tables():
    wcs = sky_wcs()
    ramp = np.add.outer(np.arange(12), 2 * np.arange(12)).astype(np.float32) / 30
    wcs.cpdis1 = DistortionLookupTable(ramp, (1, 1), (-5, -5), (10, 10))
    wcs.cpdis2 = DistortionLookupTable(-ramp.T.copy(), (1, 1), (-5, -5), (10, 10))
    return wcs


def cd(*matrix):
    return dict(
        zip(("CD1_1", "CD1_2", "CD2_1", "CD2_2"), np.array(matrix) * PIXEL, strict=True)
    )


KINDS = {
    "plain": sky_wcs,
    "plate carree": lambda: sky_wcs("CAR", CRVAL2=0, CRPIX2=41 + 62 * 120),
    "sinusoidal, off its meridian": lambda: sky_wcs(
        "SFL", CRVAL2=0, CRPIX1=41 - 30 * 120, CRPIX2=41 + 45 * 120
    ),
    "rotated, oblong pixels": lambda: sky_wcs(CDELT2=PIXEL * 0.6, CROTA2=33),
    "sheared PC": lambda: sky_wcs(PC1_2=0.7, PC2_1=-0.1),
    "sheared CD": lambda: sky_wcs(**cd(-0.9, 1.3, 0.3, 0.8)),
    "latitude first": lambda: sky_wcs(
        axes=("DEC-", "RA--"), CRVAL1=-55.9, CRVAL2=104.6, CDELT2=PIXEL * 0.7
    ),
    "galactic, across zero": lambda: sky_wcs(axes=("GLON", "GLAT"), CRVAL1=0),
    "on the pole": lambda: sky_wcs("ZEA", CRVAL2=90),
    "FK4": lambda: sky_wcs(RADESYS="FK4", EQUINOX=1950.0),
    "SIP": with_sip,
    "TPV": lambda: sky_wcs(
        "TPV", **cd(-1, 0.1, 0.1, 1), PV1_1=1, PV2_1=1, PV1_4=0.05, PV2_5=-0.04
    ),
    "lookup tables": with_lookup_tables,
    "alternate key": lambda: WCS(sky_wcs().to_header(key="B"), key="B"),
}


def sky_of(wcs, shape):
    return wcs.array_index_to_world(*np.indices(shape))


def widths_on_sky(image, wcs, row, column):
    """The least and the greatest FWHM, in arcmin, of a source at a pixel."""
    sky, centre = sky_of(wcs, image.shape), wcs.array_index_to_world(row, column)
    radius, angle = centre.separation(sky).arcmin, centre.position_angle(sky).to_value(u.rad)
    offsets = np.array([radius * np.sin(angle), radius * np.cos(angle)]).reshape(2, -1)
    moments = offsets * image.ravel() @ offsets.T / image.sum()
    return np.sqrt(8 * np.log(2) * np.linalg.eigvalsh(moments))
