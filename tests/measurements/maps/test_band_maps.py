"""Making maps from arrays, and taking them apart."""

import pickle
import warnings

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
import unyt
from astropy.utils.masked import Masked
from astropy_healpix import HEALPix

from astro_sz import Bandpass, Photometry
from astro_sz.exceptions import AstroSZWarning
from astro_sz.measurements import BandMaps, planes_of, warn_if_resolutions_differ
from tests.geometry.skies import sky_of, sky_wcs
from tests.helpers import MJY_SR

NU = [90, 150] * u.GHz
CUBE = np.arange(1.0, 41).reshape(2, 4, 5)


def test_plain_properties():
    maps = BandMaps(NU, CUBE * u.mK, [100, 200] * u.uK, unit="uK_CMB", beam=[2, 1] * u.arcmin)
    assert (maps.shape, maps.unit, maps.wcs, maps.healpix) == ((4, 5), "uK_CMB", None, None)
    assert u.allclose(maps.frequencies, NU)
    assert u.allclose(maps.values, CUBE * u.mK)
    assert u.allclose(maps.covariance, np.diag([1e4, 4e4]) * u.uK**2)
    assert not maps.mask.any()
    assert u.allclose(pickle.loads(pickle.dumps(maps)).errors, [100, 200] * u.uK)


def test_each_band_has_its_own_unit():
    wcs = sky_wcs(shape=(4, 5))
    maps = BandMaps(
        [90, 150, 220] * u.GHz,
        np.ones((3, 4, 5)),
        [1, 2, 3],
        unit=["mK_RJ", "mJy/beam", "Jy/pixel"],
        beam=[None, 1 * u.arcmin, None],
        wcs=wcs,
    )
    expected = [
        (1 * u.mK).to(MJY_SR, u.brightness_temperature(90 * u.GHz)),
        1 * u.mJy / (1.1330900 * u.arcmin**2),
        1 * u.Jy / (30 * u.arcsec) ** 2,
    ]
    assert maps.band_units == ("mK_RJ", "mJy/beam", "MJy/sr")
    assert u.allclose(maps.values[:, 1, 2], expected, rtol=1e-6)
    assert u.allclose(maps.errors / [1, 2, 3], expected, rtol=1e-6)
    assert u.allclose(maps.to("mK_RJ").values[0], 1 * u.mK)


def test_flux_per_pixel_follows_each_pixels_area():
    wcs = sky_wcs("CAR", (60, 2), 1, CRVAL2=0, CRPIX2=1)
    maps = BandMaps(NU[:1], np.ones((1, 60, 2)) * u.Jy / u.pix, 0.1 * u.Jy / u.pix, wcs=wcs)
    expected = 1 * u.Jy / u.deg**2 / np.cos(np.arange(60) * u.deg)
    assert u.allclose(maps.values[0, :, 0], expected, rtol=1e-4)
    assert u.allclose(maps.errors[0, :, 0], expected / 10, rtol=1e-4)
    with pytest.raises(ValueError, match="areas vary"):
        BandMaps(NU[:1], np.ones((1, 60, 2)), covariance=[[1]], unit="Jy/pixel", wcs=wcs)


def test_healpix_vector():
    values = np.ones((2, 48), np.float32)
    values[0, 7] = -1.6375e30
    maps = BandMaps(NU, values, unit="Jy/pixel", wcs=HEALPix(2, "nested", "galactic"))
    assert u.allclose(maps.values[1], 48 * u.Jy / (4 * np.pi * u.sr))
    assert np.argwhere(maps.mask).tolist() == [[0, 7]]
    assert (maps.healpix.order, maps.healpix.frame.name) == ("nested", "galactic")
    assert maps[:10].healpix is None


@pytest.mark.parametrize(
    "make",
    [
        lambda x: unyt.unyt_array(x, "mK"),
        lambda x: Masked(x * u.mK),
        lambda x: [x[0] * u.mK, x[1] * 1e3 * u.uK],
        lambda x: da.from_array(x * u.mK, chunks=2, asarray=False),
    ],
)
def test_an_arrays_own_unit_is_used(make):
    maps = BandMaps(NU, make(CUBE), make(CUBE / 10), unit="uK_CMB").compute()
    assert u.allclose(maps.values, CUBE * u.mK)
    assert u.allclose(maps.errors, CUBE / 10 * u.mK)


@pytest.mark.parametrize("lazy", [False, True])
def test_blank_pixels_are_masked_and_the_input_is_kept(lazy):
    values, errors = np.ma.array(CUBE.copy(), mask=False), np.ones(CUBE.shape)
    values[0, 0, :3] = np.nan, np.inf, 5
    values[0, 0, 2] = np.ma.masked
    errors[1, 0, :3] = 0, np.inf, np.nan
    mask = np.zeros((4, 5), bool)
    mask[3, 4] = True
    given = da.from_array(values, chunks=2, asarray=False) if lazy else values
    maps = BandMaps(NU, given, errors, unit="MJy/sr", mask=mask)
    expected = np.array([mask, mask])
    expected[:, 0, :3] = True
    assert isinstance(maps.mask, da.Array) == lazy
    assert np.array_equal(np.asarray(maps.mask), expected)
    assert np.array_equal(np.isnan(maps.compute().values), expected)
    assert np.isinf(values[0, 0, 1])
    assert values[0, 3, 4] == CUBE[0, 3, 4]


def test_a_large_array_is_shared_but_never_changed():
    values = np.zeros((2, 2100, 2100), np.float32)
    assert np.shares_memory(BandMaps(NU, values, unit="MJy/sr").values, values)
    values[1, -1, -1] = np.inf
    maps = BandMaps(NU, values, unit="MJy/sr")
    assert maps.mask.sum() == 1
    assert np.isinf(values[1, -1, -1])
    with pytest.raises(ValueError, match="read-only"):
        maps.values[0] = 0


def test_a_pixel_is_photometry():
    values = CUBE.copy()
    values[1, 0, 0] = values[:, 1, 1] = np.nan
    matrix = np.array([[4, 1], [1, 9]])
    maps = BandMaps(NU, values, covariance=matrix, unit="uK_CMB")
    pixel = maps[2, -1]
    assert isinstance(pixel, Photometry)
    assert u.allclose(pixel.values, [15, 35] * u.uK)
    assert u.allclose(pixel.covariance, matrix * u.uK**2)
    assert maps[0, 0].mask.tolist() == [False, True]
    with pytest.raises(ValueError, match="masked in every band"):
        maps[1, 1]
    with pytest.raises(ValueError, match="with_noise"):
        BandMaps(NU, CUBE, unit="uK_CMB")[0, 0]


@pytest.mark.parametrize(
    "index", [np.s_[1:3], np.s_[::-2, 1::2], np.s_[2], np.s_[[0, 3], [1, 2]], CUBE[0] > 7]
)
@pytest.mark.parametrize("make", [np.asarray, da.from_array])
def test_slices_are_numpys(index, make):
    wcs = sky_wcs(shape=(4, 5))
    maps = BandMaps(NU, make(CUBE), CUBE / 2, unit="MJy/sr", wcs=wcs)[index].compute()
    assert np.array_equal(maps.values.value, [plane[index] for plane in CUBE])
    assert np.array_equal(maps.errors, maps.values / 2)
    if len(maps.shape) == 2:
        assert (
            sky_of(maps.wcs, maps.shape).separation(sky_of(wcs, (4, 5))[index]).deg.max() < 1e-9
        )
    else:
        assert maps.wcs is None


def test_beams_that_differ_give_a_warning():
    def planes(beam):
        return planes_of(BandMaps(NU, CUBE, unit="MJy/sr", beam=beam))

    with pytest.warns(AstroSZWarning, match="smooth"):
        warn_if_resolutions_differ(planes([1.4, 1.5] * u.arcmin))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warn_if_resolutions_differ(planes([1 * u.arcmin, 1.133 * u.arcmin**2]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": None}, "unit="),
        ({"unit": None, "values": CUBE * u.uK}, "ambiguous"),
        ({"values": CUBE * u.m}, "cannot be put"),
        ({"unit": None, "values": CUBE * MJY_SR, "errors": [1, 2]}, "errors has no unit"),
        ({"unit": "Jy/beam"}, "beam="),
        ({"unit": "Jy/pixel"}, "wcs="),
        ({"unit": ["MJy/sr"] * 3}, "3 entries"),
        ({"values": CUBE.T}, "first axis"),
        ({"values": [CUBE[0], CUBE[1, :2]]}, "different shapes"),
        ({"values": CUBE[:, :0]}, "empty"),
        ({"values": CUBE * 1j}, "real numbers"),
        ({"errors": [1, 0]}, "above 0"),
        ({"errors": -CUBE}, "negative"),
        ({"errors": CUBE[:, 0]}, "one for each band"),
        ({"errors": 1, "covariance": np.eye(2)}, "not both"),
        ({"covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"covariance": np.eye(3)}, "2 x 2"),
        ({"mask": np.ones((4, 5))}, "booleans"),
        ({"mask": np.ones(5, bool)}, "of shape"),
        ({"beam": [1, 2]}, "angle"),
        ({"beam": [1, 2, 3] * u.arcmin}, "3 beams"),
        ({"wcs": sky_wcs().sub([1, 2, 0])}, "2 axes"),
        ({"wcs": HEALPix(1)}, "12 pixels"),
        ({"frequencies_or_bands": [Bandpass.delta(NU[0])] * 5001}, "limit is 5000"),
    ],
)
def test_bad_input(changes, message):
    arguments = {"frequencies_or_bands": NU, "values": CUBE, "unit": "MJy/sr", **changes}
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=message):
        BandMaps(**arguments)
