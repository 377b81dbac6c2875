"""The fields of a catalogue, from surveys that are opened once."""

import gc
import gzip
import tempfile
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.utils.masked import Masked
from astropy_healpix import HEALPix

from astro_sz import BandMaps
from astro_sz.exceptions import AstroSZWarning
from tests.geometry.skies import sky_of, sky_wcs
from tests.measurements.maps.files import healpix, image, saved

NU = [90, 150] * u.GHz
SIZE = 8 * u.deg
CENTERS = SkyCoord([12, 180, 301], [-3, 20, -31], unit="deg")
STRIP = sky_wcs("CAR", (80, 360), 1, CRVAL1=0, CRVAL2=0)


def slope(sky):
    return 2 + sky.icrs.cartesian.xyz.value.T.dot([0.5, 1, -0.7]).T


def strip(values=None):
    values = slope(sky_of(STRIP, (80, 360))) if values is None else values
    return image(values, wcs=STRIP, BUNIT="K_CMB")


def sphere(order="ring"):
    pixels = HEALPix(32, order, "galactic")
    values = slope(pixels.healpix_to_skycoord(np.arange(pixels.npix)))
    return healpix({"T": (values, "K_CMB")}, order.upper(), COORDSYS="G")


@pytest.mark.parametrize(
    ("surveys", "degrees"),
    [((strip, strip), 1), ((sphere, sphere), 0.9162), ((sphere, strip), 1)],
)
def test_fields_have_one_shape_and_are_what_read_gives(surveys, degrees):
    hdus, options = [make() for make in surveys], {"size": SIZE, "errors": [1, 2]}
    fields = list(BandMaps.cutouts(hdus, NU, CENTERS, **options))
    assert len(fields) == 3
    for maps, center in zip(fields, CENTERS, strict=True):
        pixel = maps.wcs.wcs.cdelt[1]
        assert pixel == pytest.approx(degrees, rel=1e-3)
        assert maps.shape == (round(8 / degrees),) * 2
        assert np.abs(maps.values.value - slope(sky_of(maps.wcs, maps.shape))).max() < 0.025
        one = BandMaps.read(hdus, NU, center=center, pixel_size=pixel * u.deg, **options)
        assert np.allclose([maps.values, maps.errors], [one.values, one.errors], rtol=1e-9)


def test_a_list_of_galactic_centres():
    (maps,) = BandMaps.cutouts(strip(), NU[0], [CENTERS[0].galactic], size=SIZE)
    assert maps.wcs.wcs.ctype[0] == "GLON-TAN"
    assert maps.values.value.mean() == pytest.approx(slope(CENTERS[0]), abs=0.005)
    assert not list(BandMaps.cutouts(strip(), NU[0], CENTERS[:0], size=SIZE))


def test_a_missing_object_keeps_its_place():
    holed = np.where(sky_of(STRIP, (80, 360)).separation(CENTERS[0]).deg < 2, np.nan, 1)
    centers = [CENTERS[0], SkyCoord(40, 75, unit="deg"), CENTERS[2]]
    with pytest.warns(AstroSZWarning) as seen:
        fields = list(
            BandMaps.cutouts([strip(), strip(holed)], NU, centers, size=SIZE, errors=1)
        )
    assert [str(one.message).split(".")[0] for one in seen] == [
        "Object 0 is off the map or masked at 150 GHz",
        "Object 1 is off the map or masked in every band",
    ]
    assert [maps.mask.mean(axis=(1, 2)).tolist() for maps in fields] == [[0, 1], [1, 1], [0, 0]]
    assert fields[1].shape == fields[1].errors.shape[1:] == (8, 8)
    assert fields[1].wcs.wcs.crval == pytest.approx([40, 75])


def test_a_file_is_unpacked_once_warns_once_and_is_let_go(tmp_path, monkeypatch):
    hdus = [strip(np.zeros((80, 360))), strip()]
    hdus[0].header["FREQ"] = 353
    path = saved(tmp_path / "a.fits.gz", *hdus)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    calls = []
    for module in (gzip, fits):
        monkeypatch.setattr(
            module, "open", lambda *a, real=module.open, **k: calls.append(1) or real(*a, **k)
        )
    with warnings.catch_warnings(record=True, action="always") as seen:
        assert len(list(BandMaps.cutouts(path, NU, CENTERS, size=SIZE, hdu=[1, 2]))) == 3
    assert (len(calls), len(seen)) == (2, 2)
    assert not list(scratch.iterdir())

    unused = BandMaps.cutouts(path, NU[1], CENTERS, size=SIZE, hdu=2)
    assert list(scratch.iterdir())
    del unused
    gc.collect()
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"centers": [(1, 2)]}, "SkyCoord"),
        ({"centers": SkyCoord([1, np.nan], [2, 3], unit="deg")}, r"indices \[1\]"),
        ({"centers": SkyCoord(Masked([1, 2] * u.deg, [0, 1]), 3 * u.deg)}, r"indices \[1\]"),
        ({"size": 3}, "needs a unit"),
        ({"pixel_size": 1 * u.arcsec}, "limit"),
        ({"unit": "MJy/sr"}, "both"),
        ({"center": CENTERS[0]}, "unexpected keyword argument 'center'"),
        ({"paths": healpix({"T": (np.ones(48), "K_CMB")})}, "frame="),
        ({"paths": fits.ImageHDU(np.ones((4, 4))), "unit": "K_CMB"}, "celestial WCS"),
    ],
)
def test_arguments_are_checked_at_the_call(options, message):
    usual = {"paths": strip(), "bands": NU[0], "centers": CENTERS, "size": SIZE}
    with pytest.raises((TypeError, ValueError, u.UnitsError), match=message):
        BandMaps.cutouts(**usual | options)


def test_progress_is_shown(capsys):
    pytest.importorskip("tqdm")
    list(BandMaps.cutouts(strip(), NU[0], CENTERS, size=SIZE, progress=True))
    assert "3/3" in capsys.readouterr().err
