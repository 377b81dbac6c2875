"""A WCS keeps every pixel in its place through slices and files, and knows its equals."""

import numpy as np
import pytest
from astropy.io import fits

from astro_sz._geometry import Grid, same_wcs, wcs_from_fits, wcs_to_fits
from tests.geometry.skies import KINDS, PIXEL, cd, sky_of, sky_wcs, with_sip

SHAPE = (81, 81)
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
