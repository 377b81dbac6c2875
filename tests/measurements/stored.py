"""The bands of the stored fixtures, made by calls that every release understands."""

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

from astro_sz import (
    BandMaps,
    Bandpass,
    Beam,
    ModifiedBlackBody,
    NoiseSpectrum,
    TransferFunction,
    instrument_bands,
)
from tests.geometry.skies import sky_wcs

VALUE, ERROR = -120.0, 7.0


def made_up_rimo(path):
    nu = np.array([24.0, 25, 27, 30, 32, 33])
    table = Table({"WAVENUMBER": nu, "TRANSMISSION": [0, 0.7, 1, 0.9, 0.5, 0]})
    fits.BinTableHDU(table, name="BANDPASS_030").writeto(path, overwrite=True)
    return path


def curves(folder):
    """Bands whose centroid, nominal frequency or index differ between the versions."""
    rimo = made_up_rimo(folder / "rimo.fits")
    coarse = [120, 130, 160, 190] * u.GHz, [0.2, 1, 0.6, 0.1]
    return [
        *instrument_bands("planck")[:4],
        instrument_bands("planck")[1].shifted(0.4 * u.GHz),
        Bandpass.read(rimo),
        Bandpass.read(rimo, name="named"),
        Bandpass.read(rimo, nominal=30 * u.GHz, name="at 30"),
        Bandpass.read(rimo, reference_index=2, name="index"),
        Bandpass.read(rimo, convention="rayleigh-jeans", name="convention"),
        Bandpass.read(rimo, name="shifted").shifted(-0.3 * u.GHz),
        Bandpass(*coarse),
        Bandpass(*coarse, convention="photon", nominal=150 * u.GHz),
        Bandpass(*coarse, convention="rayleigh-jeans", reference_index=-1),
        Bandpass(*coarse).shifted(2 * u.GHz),
        Bandpass([200, 260] * u.GHz, [1, 0.5]),
        Bandpass([200, 260] * u.GHz, [1, 1], convention="rayleigh-jeans"),
    ]


def shapes():
    """Bands whose samples, or the curve between them, differ between the releases."""
    coarse = [120, 130, 160, 190] * u.GHz, [0.2, 1, 0.6, 0.1]
    return [
        Bandpass.gaussian(90 * u.GHz, 20 * u.GHz),
        Bandpass.gaussian(100 * u.GHz, 50 * u.GHz),
        Bandpass.gaussian(150 * u.GHz, 60 * u.GHz, convention="photon"),
        Bandpass.gaussian(220 * u.GHz, 70 * u.GHz, convention="rayleigh-jeans"),
        Bandpass.gaussian(240 * u.GHz, 85 * u.GHz, convention="rayleigh-jeans"),
        Bandpass.tophat(270 * u.GHz, 200 * u.GHz, convention="rayleigh-jeans"),
        Bandpass(*coarse, convention="rayleigh-jeans").shifted(3 * u.GHz),
        Bandpass(*coarse, convention="photon").shifted(-1 * u.GHz),
        Bandpass([100, 300] * u.GHz, [0, 1]).shifted(5 * u.GHz),
    ]


def whole_beams():
    """An ellipse, and a measured beam in each form. Neither of those two is Gaussian."""
    x = np.linspace(0, 6, 25)
    curve = 0.9 * np.exp(-(x**2)) + 0.1 * np.exp(-(x**2) / 4)
    return [
        Beam(3 * u.arcmin, 100 * u.arcsec, 25 * u.deg),
        Beam.from_window(4000 * x, curve),
        Beam.from_profile(x * u.arcmin, curve),
    ]


def bands_with_whole_beams():
    coarse = [120, 130, 160, 190] * u.GHz, [0.2, 1, 0.6, 0.1]
    ellipse, window, profile = whole_beams()
    return [
        Bandpass.delta(90 * u.GHz, reference_index=2, beam=ellipse),
        Bandpass(*coarse, convention="photon", nominal=150 * u.GHz, beam=window, name="µ\n"),
        Bandpass([250, 300] * u.GHz, [1, 0.5], beam=profile, name="mask: 1 = good"),
    ]


def assert_same_bands(found, expected):
    assert list(map(repr, found)) == list(map(repr, expected))
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one.frequency, other.frequency)
        assert_allclose(one.response / one.response[0], other.response / other.response[0])
    beams, wanted = (
        BandMaps(b, np.ones(len(b)), unit="K_CMB").beams for b in (found, expected)
    )
    for one, other in zip(beams, wanted, strict=True):
        assert u.allclose([one.major, one.angle], [other.major, other.angle], rtol=1e-9)
        assert_allclose(one.window([3000, 9000]), other.window([3000, 9000]), rtol=1e-9)


def transfer_functions():
    """A table, and an image that is complex and has a direction."""
    rows, columns = np.fft.fftfreq(9)[:, None], np.fft.fftfreq(7)
    image = -np.expm1(-((columns / 0.1) ** 2)) * np.exp(0.3j * rows)
    return [
        TransferFunction([0, 900, 8000], [0.1, 0.8, 1]),
        TransferFunction.from_image(image, [30, 40] * u.arcsec),
    ]


def noise_of_the_sky():
    return NoiseSpectrum.of_sky(ModifiedBlackBody(), [100, 20000], [1e-5, 1e-10])


def noisy_maps():
    """Two bands with whole beams, filters, gains, a hole and uneven depth."""
    shape = (36, 40)
    errors = np.broadcast_to(np.linspace(1, 2, shape[1]), (2, *shape)) * [[[1]], [[1e-6]]]
    # As good as random, and the same in every release of NumPy.
    values = errors * np.sin(np.arange(errors.size) ** 2).reshape(errors.shape)
    values[:, 3, 4] = np.nan
    return BandMaps(
        bands_with_whole_beams()[:2],
        values,
        errors,
        unit=["uK_CMB", "y"],
        wcs=sky_wcs(shape=shape),
        transfer=transfer_functions(),
        calibration=[0.02, 0.05],
    )
