"""A unit is spelt alike in an argument, a table, a header and an array's label."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy_healpix import HEALPix

from astro_sz import BandMaps, Bandpass, Photometry
from astro_sz.units import as_quantity

NU, BEAM = [150] * u.GHz, 1 * u.arcmin


class Labelled(np.ndarray):
    """An array as h5py and netCDF label it."""


def labelled(values, text):
    array = np.array(values).view(Labelled)
    array.units = text
    return array


def from_argument(text):
    return Photometry(NU, 2.0, 1.0, unit=text, beam=BEAM)


def from_table(text):
    table = Table({"frequency": NU, "value": [2.0], "error": [1.0], "unit": [text]})
    return Photometry.read(table, beam=BEAM)


def from_header(text, unit=None):
    hdu = fits.PrimaryHDU(np.full((2, 2), 2.0), fits.Header({"BUNIT": text}))
    return BandMaps.read(hdu, NU, beam=BEAM, errors=1.0, unit=unit)[0, 0]


def from_label(text):
    return Photometry(NU, labelled([2.0], text), labelled([1.0], text), beam=BEAM)


ROUTES = [from_argument, from_table, from_header, from_label]
SPELLINGS = {
    "uK_CMB": ["muK_CMB", r"$\mu$K$_{\rm CMB}$", "microkelvin (CMB)", "UK CMB", "1e-6 K_CMB"],
    "mK_CMB": ["MK_CMB", "mK, thermodynamic", "[mKcmb]", "milli_K therm"],
    "nK_RJ": ["nanokelvin Rayleigh-Jeans", "nK antenna", "nK{RJ}"],
    "MJy/sr": ["MJY/SR", "MJy_sr", "megajansky per steradian", "sr-1 MJy", "MJy.sr**-1"],
    "mJy/sr": ["milliJY/SR", "mJy sr^(-1)"],
    "kJy/arcmin2": ["KJY/ARCMIN^2", "kilojanskys arcmin-2"],
    "mJy/beam": ["beam-1 mJy", "mJy_beam", "1e-3 JY/BEAM"],
    "nW/(m2 um sr)": ["nW/m2/micron/sr", "1e-6 W/(m2 millimeter sr)"],
    "y": ["Compton-y", "compton y", "COMPTON_Y", "y_SZ", "Compton parameter", "Y"],
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("standard", "text"), [(unit, text) for unit, texts in SPELLINGS.items() for text in texts]
)
def test_every_route_takes_every_spelling(route, standard, text):
    data = route(text).to(standard)
    assert [data.values.value[0], data.errors.value[0]] == pytest.approx([2, 1], rel=1e-12)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("text", ["MJY/BEAM", "uK", "Jy_CMB", "furlongs", "dex(mJy/sr)"])
def test_every_route_refuses_what_is_open_or_unknown(route, text):
    with pytest.raises((u.UnitsError, ValueError), match="unit|mJy/beam or MJy/beam"):
        route(text)


def test_an_array_of_gas_may_be_in_megakelvin():
    assert as_quantity(labelled([3.0], "MK")) == 3e6 * u.K


def test_a_flux_per_pixel_is_spelt_as_in_a_header():
    maps = BandMaps(NU, np.ones((1, 12)), unit="JY PER PIXEL", wcs=HEALPix(1))
    assert u.allclose(maps.values, 3 / np.pi * u.Jy / u.sr)


@pytest.mark.parametrize(("text", "unit"), [("Tcmb", "mK_CMB"), ("dimensionless", "y")])
def test_the_caller_settles_a_header_that_says_too_little(text, unit):
    assert from_header(text, unit).unit == unit
    with pytest.raises(u.UnitsError, match="unit="):
        from_header(text)


def test_a_pure_number_is_no_temperature():
    with pytest.raises(u.UnitsError, match="both"):
        from_header("dimensionless", "K_CMB")


def test_a_factor_before_y_is_kept():
    assert from_header("10^-6 y").to("y").values.value[0] == pytest.approx(2e-6)
    band = Bandpass.delta(NU[0])
    whole, part = (band.conversion(y, "uK_CMB", kT=8 * u.keV) for y in ("y", "1e-4 y"))
    assert u.isclose(part, 1e-4 * whole)
