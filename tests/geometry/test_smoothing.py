"""A beam is round on the sky, whatever the pixels."""

import astropy.units as u
import numpy as np
import pytest
from astropy.wcs import WCS
from scipy.ndimage import gaussian_filter

from astro_sz._geometry import Grid, Smoother, pixel_areas
from tests.geometry.skies import KINDS, sky_of, sky_wcs, widths_on_sky

MODES = ["reflect", "wrap", "nearest", "constant"]


def smoother(wcs, shape, fwhm):
    return Grid.of(shape, None, wcs).smoother(fwhm, None, shape)


def point(shape, row, column):
    image = np.zeros(shape)
    image[row, column] = 1
    return image


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_becomes_the_gaussian_on_the_sky(kind):
    wcs, shape = KINDS[kind](), (81, 81)
    image = smoother(wcs, shape, 3 * u.arcmin).apply(point(shape, 36, 44), "reflect")
    sky = sky_of(wcs, shape)
    expected = 16 ** -((sky[36, 44].separation(sky).arcmin / 3) ** 2)
    assert np.abs(image / image.max() - expected).max() < 0.005
    assert widths_on_sky(image, wcs, 36, 44) == pytest.approx(3, rel=0.003)
    assert image.min() == 0


WIDE = {
    "CAR": sky_wcs("CAR", (240, 120), 0.25, CRVAL2=0, CRPIX2=290),
    "SFL": sky_wcs("SFL", (240, 120), 0.25, CRVAL2=0, CRPIX1=-20, CRPIX2=250),
    "TAN": sky_wcs("TAN", (240, 120), 0.25),
}


@pytest.mark.parametrize("kind", WIDE)
def test_the_beam_is_the_same_all_over_a_wide_map(kind):
    wcs, shape = WIDE[kind], (240, 120)
    beam = smoother(wcs, shape, 1 * u.deg)
    areas = np.broadcast_to(pixel_areas(wcs, shape), shape)
    for row, column in (20, 25), (111, 70), (220, 95):
        image = beam.apply(point(shape, row, column), "constant") * areas
        assert widths_on_sky(image, wcs, row, column) == pytest.approx(60, rel=0.004)
        assert image.sum() == pytest.approx(areas[row, column], rel=0.002)
    assert np.allclose(beam.apply(np.ones(shape), "reflect"), 1, rtol=1e-12)


@pytest.mark.parametrize("kind", ["plain", "sheared CD"])
def test_a_beam_below_a_pixel_keeps_its_width(kind):
    wcs = KINDS[kind]()
    image = smoother(wcs, (81, 81), 12 * u.arcsec).apply(point((81, 81), 40, 40), "reflect")
    assert widths_on_sky(image, wcs, 40, 40) == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_edges_are_scipys(mode):
    image = np.random.default_rng(0).random((20, 9))
    sigma = np.array([1.5, 4.0])
    beam = Smoother.in_pixels(sigma * np.sqrt(8 * np.log(2)))
    expected = gaussian_filter(image, sigma, mode=mode, truncate=6)
    assert np.allclose(beam.apply(image, mode), expected, rtol=1e-12)
    part = beam.kernels[0].apply_within(image, mode, slice(3, 20), slice(0, 5))
    assert np.allclose(part, expected[3:, :5], rtol=1e-12)


@pytest.mark.parametrize("kind", ["plain", "sheared PC"])
def test_the_squared_kernel_gives_the_variance(kind):
    beam = smoother(KINDS[kind](), (81, 81), 2 * u.arcmin)
    expected = np.sum(beam.apply(point((81, 81), 40, 40), "constant") ** 2)
    variance = beam.squared().apply(np.ones((81, 81)), "constant")
    assert variance[40, 40] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("projection", ["CAR", "AIT"])
def test_the_whole_sky_is_refused(projection):
    wcs = sky_wcs(projection, (180, 360), 1, CRVAL2=0)
    with pytest.raises(ValueError, match="cannot be kept round"):
        smoother(wcs, (180, 360), 3 * u.deg)


def test_offsets_in_angles_need_no_distance():
    wcs = WCS({"CUNIT1": "arcsec", "CUNIT2": "arcmin", "CDELT1": 10, "CDELT2": 0.5})
    widths = np.sqrt(8 * np.log(2) * np.diag(smoother(wcs, (9, 9), 1 * u.arcmin).covariance))
    assert widths == pytest.approx([2, 6])


@pytest.mark.parametrize(("kind", "fwhm"), [("plain", 100), ("sheared CD", 3)])
def test_too_wide_a_beam_is_refused(kind, fwhm):
    with pytest.raises(ValueError, match="the limit is"):
        smoother(KINDS[kind](), (3, 3), fwhm * u.deg)


def test_pixel_areas_add_up_to_a_zone_of_the_sphere():
    wcs = sky_wcs("CAR", (60, 360), 1, CRVAL2=0, CRPIX2=0.5)
    assert pixel_areas(wcs, (60, 360)).sum() == pytest.approx(np.pi * 3**0.5, rel=1e-4)
