"""A WCS keeps every pixel in its place through slices and files, and knows its equals."""

import numpy as np
import pytest
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord, Supergalactic
from astropy.io import fits

from astro_sz._geometry import (
    Grid,
    checked_wcs,
    in_astropy_frame,
    pixel_of,
    same_wcs,
    wcs_from_fits,
    wcs_to_fits,
)
from tests.geometry.skies import KINDS, PIXEL, cd, sky_of, sky_wcs, with_sip

SHAPE = (81, 81)
ECLIPTIC_1975 = BarycentricMeanEcliptic(equinox="J1975")
INDICES = [np.s_[5:40, 7:], np.s_[1::2, ::3], np.s_[::-1, 70:3:-4], np.s_[..., -9:]]


def through_a_file(wcs, shape, path):
    header, tables = wcs_to_fits(wcs, shape)
    image = fits.ImageHDU(np.zeros(shape), header)
    fits.HDUList([fits.PrimaryHDU(), image, *tables]).writeto(path, overwrite=True)
    with fits.open(path) as hdus:
        return wcs_from_fits(hdus[1].header, hdus)


@pytest.mark.parametrize("kind", KINDS)
def test_pixels_keep_their_places(kind, tmp_path):
    grid = Grid.of(SHAPE, (2, 3), KINDS[kind]())
    sky = sky_of(grid.wcs, SHAPE)
    for index in INDICES:
        expected, cut = sky[index], grid.sliced(index, SHAPE).wcs
        for wcs in cut, through_a_file(cut, expected.shape, tmp_path / "a.fits"):
            assert sky_of(wcs, expected.shape).separation(expected).arcsec.max() < 1e-4


def test_a_step_widens_the_pixels():
    grid = Grid.of(SHAPE, (2, 3), None).sliced(np.s_[::-2, 1::3], SHAPE)
    assert grid.pixel_kpc == (4, 9)
    assert np.allclose(grid.wcs.pixel_to_world_values(0, 0), (-39 * 3, 40 * 2))


def test_an_alternate_key_is_found_in_a_header():
    assert same_wcs(wcs_from_fits(sky_wcs().to_header(key="A")), sky_wcs(), SHAPE)
    both = sky_wcs().to_header(key="A") + sky_wcs(CRVAL1=3).to_header(key="B")
    with pytest.raises(ValueError, match="no primary WCS"):
        wcs_from_fits(both)


@pytest.mark.parametrize(
    "other",
    [
        sky_wcs(RADESYS="FK4", EQUINOX=1950.0),
        sky_wcs(RADESYS="FK5", EQUINOX=1975.0),
        sky_wcs(axes=("GLON", "GLAT")),
        sky_wcs(axes=("ELON", "ELAT")),
        sky_wcs(CRPIX1=41.01),
        sky_wcs(CROTA2=0.1),
        sky_wcs("TPV", PV1_1=1, PV2_1=1, PV1_4=0.05),
        with_sip(),
        KINDS["lookup tables"](),
        Grid.of(SHAPE, (1, 1), None).wcs,
    ],
)
def test_different_grids_are_told_apart(other):
    with pytest.raises(ValueError, match="different WCS"):
        Grid(None, sky_wcs()).shared_with(Grid(None, other), SHAPE)


def test_one_grid_may_be_written_in_several_ways():
    moved = sky_wcs("CAR", CRVAL2=0, CRVAL1=104.6 - 10 * PIXEL, CRPIX1=51)
    assert same_wcs(sky_wcs("CAR", CRVAL2=0), moved, SHAPE)
    assert same_wcs(sky_wcs(), sky_wcs(**cd(-1, 0, 0, 1)), SHAPE)
    assert same_wcs(sky_wcs(), KINDS["alternate key"](), SHAPE)


def test_a_difference_far_from_the_first_pixel_is_seen():
    wider = sky_wcs(pixel=PIXEL * (1 + 2e-6))
    assert same_wcs(sky_wcs(), wider, SHAPE)
    assert not same_wcs(sky_wcs(), wider, (2000, 2000))


@pytest.mark.parametrize(
    ("cards", "frame"),
    [
        ({"axes": ("ELON", "ELAT")}, BarycentricMeanEcliptic()),
        ({"axes": ("ELON", "ELAT"), "EQUINOX": 1975.0, "RADESYS": "FK5"}, ECLIPTIC_1975),
        ({"axes": ("SLON", "SLAT"), "CROTA2": 20, "LONPOLE": 150}, Supergalactic()),
        (
            {"axes": ("ELON", "ELAT"), "projection": "CAR", "CRVAL2": 0},
            BarycentricMeanEcliptic(),
        ),
        ({"axes": ("SLON", "SLAT"), "projection": "AIT", "pixel": 1}, Supergalactic()),
        ({"CTYPE1": "SLON", "CTYPE2": "SLAT"}, Supergalactic()),
    ],
)
def test_frames_that_astropy_does_not_give(cards, frame):
    wcs = checked_wcs(sky_wcs(**cards), SHAPE)
    sky = SkyCoord(
        *wcs.array_index_to_world_values(*np.indices(SHAPE)), unit="deg", frame=frame
    )
    assert pixel_of(sky[7, 60].galactic, wcs) == pytest.approx([7, 60], abs=1e-4)
    assert sky_of(in_astropy_frame(wcs, SHAPE), SHAPE).separation(sky).arcsec.max() < 1e-4


@pytest.mark.parametrize(
    ("cards", "name"), [({"axes": ("HLON", "HLAT")}, "HLON"), ({"RADESYS": "GAPPT"}, "GAPPT")]
)
def test_other_frames_are_refused_by_name(cards, name):
    with pytest.raises(ValueError, match=name):
        pixel_of(SkyCoord(104, -55, unit="deg"), sky_wcs(**cards))


@pytest.mark.parametrize(
    ("cards", "meridian"),
    [
        ({"projection": "CAR", "CRVAL1": 20, "CRVAL2": 0, "CRPIX1": 41 + 360}, 200),
        ({"projection": "CEA", "CRVAL1": 0, "CRVAL2": 0, "CRPIX1": -400, "PV2_1": 1}, 139.5),
        ({"CTYPE1": "RA", "CTYPE2": "DEC", "CRVAL1": 3, "CRVAL2": 40}, 3),
        ({"CTYPE1": "GLON", "CTYPE2": "GLAT", "CRVAL1": 355, "CRVAL2": -5}, 355),
    ],
)
def test_every_pixel_has_its_place_across_a_seam(cards, meridian):
    given = sky_wcs(pixel=0.5, **cards)
    wcs = checked_wcs(given, SHAPE)
    sky = sky_of(wcs, SHAPE)
    assert np.allclose(sky.spherical.lon.deg, (meridian - (np.arange(81) - 40) / 2) % 360)
    assert np.allclose(sky.spherical.lat.deg[40], cards["CRVAL2"])
    assert np.allclose(wcs.world_to_pixel(sky)[0], np.arange(81))
    assert pixel_of(sky[3, 80], wcs) == pytest.approx([3, 80])
    assert same_wcs(given, wcs, SHAPE)
