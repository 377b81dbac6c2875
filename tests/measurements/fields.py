"""Made-up maps with known noise, drawn with NumPy alone on a box larger than the map."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS

ARCMIN = np.radians(1 / 60)
CENTER = SkyCoord(150, 20, unit="deg")


def grid(shape, arcmin, center=CENTER):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    wcs.wcs.crval = center.ra.deg, center.dec.deg
    wcs.wcs.crpix = (np.flip(np.resize(shape, 2)) + 1) / 2
    wcs.wcs.cdelt = -arcmin / 60, arcmin / 60
    return wcs


def wave_vectors(size, arcmin):
    """Return the multipoles along the rows and the columns of numpy.fft.rfft2's modes."""
    scale = 2 * np.pi / (arcmin * ARCMIN)
    return scale * np.fft.fftfreq(size)[:, None], scale * np.fft.rfftfreq(size)


def gaussian(ell, fwhm_arcmin):
    return np.exp(-((ell * fwhm_arcmin * ARCMIN) ** 2) / np.log(2**16))


def pixel_window(rows, columns, arcmin):
    return np.sinc(rows * arcmin * ARCMIN / 2 / np.pi) * np.sinc(
        columns * arcmin * ARCMIN / 2 / np.pi
    )


def field(rng, size, arcmin, power, windows=(1,), box=None):
    """Return one Gaussian field through each window, cut from a periodic box."""
    box = box or 2 * size
    ell = np.hypot(*wave_vectors(box, arcmin))
    modes = (
        np.fft.rfft2(rng.standard_normal((box, box))) * np.sqrt(power(ell)) / (arcmin * ARCMIN)
    )
    return np.array([np.fft.irfft2(modes * window)[:size, :size] for window in windows])


def holes(rng, size, count, radius):
    rows, columns = np.indices((size, size))
    places = rng.uniform(0, size, (count, 2))
    return np.any([np.hypot(rows - r, columns - c) < radius for r, c in places], axis=0)


def bowl(size, rim):
    """Return a pattern of depth that rises from 1 in the middle to ``rim`` at the edges."""
    rows, columns = np.indices((size, size)) / (size - 1) * 2 - 1
    return 1 + (rim - 1) * (rows**2 + columns**2)


def red(white, knee, slope, lowest=50):
    """Return a spectrum of white noise of so many uK arcmin, with a red rise."""
    return lambda ell: (white * ARCMIN) ** 2 * (1 + (knee / np.maximum(ell, lowest)) ** slope)


UK_ARCMIN = u.uK * u.arcmin
