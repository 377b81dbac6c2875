"""The bands of the stored fixtures, made by calls that every release understands."""

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from astro_sz import Bandpass, instrument_bands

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
