"""What reading tells of each band's resolution: its filter, and the blur of regridding."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy_healpix import HEALPix

from astro_sz import BandMaps, NoiseSpectrum, TransferFunction
from astro_sz.exceptions import FileFormatError
from astro_sz.measurements.maps._band_maps import planes_of
from astro_sz.measurements.maps._healpix import Healpix
from astro_sz.measurements.stored import _maps as stored_maps
from tests.geometry.skies import PIXEL, sky_of, sky_wcs
from tests.measurements.maps.files import healpix, image

NU = 150 * u.GHz
CENTRE = SkyCoord(104.6, -55.9, unit="deg")
SIDE = np.radians(PIXEL)
SHAPE = (60, 60)


def pixel_means(wcs, shape, sigma):
    """A round Gaussian at CENTRE, averaged over each pixel by Gauss's rule."""
    nodes = np.array([-0.5, 0.5]) / 3**0.5
    rows, columns = (np.add.outer(np.arange(n), nodes).ravel() for n in shape)
    sky = wcs.pixel_to_world(*np.meshgrid(columns, rows))
    values = np.exp(-0.5 * (sky.separation(CENTRE).rad / sigma) ** 2)
    return values.reshape(shape[0], 2, shape[1], 2).mean(axis=(1, 3))


def second_moments(maps, centre=CENTRE):
    """Those of the first band about a place, east and north in the maps' frame."""
    sky = sky_of(maps.wcs, maps.shape)
    centre = centre.transform_to(sky.frame)
    radius, angle = centre.separation(sky).rad, centre.position_angle(sky).rad
    offsets = np.array([radius * np.sin(angle), radius * np.cos(angle)]).reshape(2, -1)
    weights = np.nan_to_num(maps.values.value[0]).ravel()
    return offsets * weights @ offsets.T / weights.sum()


@pytest.mark.parametrize(
    ("cards", "pixel", "centre", "by_hand"),
    [
        ({}, 2, CENTRE, [0, 0]),
        ({"CRPIX1": 30}, 1, CENTRE, [1 / 4, 0]),
        ({}, 0.5, CENTRE, [1 / 8, 1 / 8]),
        ({"CROTA2": 33}, 1.3, CENTRE, [1 / 6, 1 / 6]),
        ({"CDELT1": -PIXEL * 0.6}, 0.83, CENTRE.galactic, None),
    ],
)
def test_the_blur_is_what_a_source_gains(cards, pixel, centre, by_hand):
    wcs, sigma = sky_wcs(shape=SHAPE, **cards), 3 * SIDE
    hdu = image(pixel_means(wcs, SHAPE, sigma), wcs=wcs, BUNIT="K_CMB")
    field = {"size": 32 * PIXEL * u.deg, "pixel_size": pixel * PIXEL * u.deg}
    maps = BandMaps.read(hdu, NU, center=centre, **field)
    gained = second_moments(maps) - np.eye(2) * (sigma**2 + (pixel * SIDE) ** 2 / 12)
    blur = planes_of(maps).blurs[0] / SIDE**2
    assert blur == pytest.approx(gained / SIDE**2, abs=0.005)
    if by_hand:
        assert blur == pytest.approx(np.diag(by_hand), abs=0.003)


def test_a_copy_is_not_blurred():
    hdu = image(np.ones(SHAPE), BUNIT="K_CMB")
    assert not planes_of(BandMaps.read(hdu, NU, center=CENTRE, size=5 * u.arcmin)).blurs.any()


def points_in(pixels, numbers):
    """Four points of each HEALPix pixel, as unit vectors, that integrate a cubic."""
    nodes = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
    return np.array([pixels.healpix_to_xyz(numbers, x, y) for x in nodes for y in nodes])


def test_the_second_moment_of_a_healpix_pixel():
    pixels = HEALPix(32)
    moment = points_in(pixels, np.arange(pixels.npix)).var(axis=0).sum(axis=0).mean() / 2
    assert Healpix(32, "RING").second_moment == pytest.approx(moment * np.eye(2), rel=2e-3)


def test_a_healpix_cut_out_is_blurred_by_its_pixels_twice():
    pixels = HEALPix(128, "ring", "icrs")
    side, centre = pixels.pixel_resolution.to_value(u.rad), SkyCoord(20, 35, unit="deg")
    near = pixels.cone_search_skycoord(centre, 8 * u.deg)
    chords = points_in(pixels, near) - centre.cartesian.xyz.value[:, None]
    values = np.zeros(pixels.npix)
    values[near] = np.exp(-0.5 * (chords**2).sum(axis=1) / (2 * side) ** 2).mean(axis=0)
    hdu = healpix({"T": (values, "K_CMB")}, COORDSYS="C")
    maps = BandMaps.read(hdu, NU, center=centre, size=10 * u.deg)
    gained = np.trace(second_moments(maps, centre)) / 2 - (2 * side) ** 2 - side**2 / 48
    assert planes_of(maps).blurs[0, 0, 0] == pytest.approx(gained, rel=0.05)


def stripes():
    """A filter that removes the modes that are constant along each row."""
    modes = np.ones((16, 16))
    modes[:, 0] = 0
    return TransferFunction.from_image(modes, PIXEL * u.deg)


@pytest.mark.parametrize("centre", [CENTRE, CENTRE.galactic])
def test_an_image_of_modes_follows_the_file_s_own_axes(centre):
    wcs = sky_wcs(shape=SHAPE, CROTA2=25)
    field = {"center": centre, "size": 5 * u.arcmin, "pixel_size": 1 * u.arcmin}
    hdu = image(np.ones(SHAPE), wcs=wcs, BUNIT="K_CMB")
    (found,) = planes_of(BandMaps.read(hdu, NU, transfer=stripes(), **field)).filters
    for step, expected in (((0, 1), 0), ((1, 0), 1)):
        angle = centre.position_angle(wcs.pixel_to_world(*(29.5 + np.array(step)))).rad
        wave = np.array([[np.sin(angle)], [np.cos(angle)]]) / SIDE
        assert found.at(*wave) == pytest.approx(expected, abs=1e-3)


def test_options_for_each_band():
    values = np.arange(30.0).reshape(5, 6) % 7
    transfer = TransferFunction([0, 1000], [0, 1])
    maps = BandMaps.read(
        [image(values, BUNIT="K_CMB")] * 2,
        [90, 150] * u.GHz,
        transfer=[None, transfer],
        calibration=[0.01, 0.07],
        blank=[3, None],
    )
    assert maps.transfer[0] is None
    assert maps.transfer[1](250) == 0.25
    assert maps.calibration.tolist() == [0.01, 0.07]
    assert np.array_equal(maps.mask, [values == 3, values < 0])
    with pytest.raises(TypeError, match="bare number"):
        BandMaps.read(image(BUNIT="K_CMB"), NU, blank=True)


def test_a_stored_noise_spectrum_is_carried_to_new_pixels(tmp_path):
    shape, path = (150, 150), tmp_path / "a.fits"
    values = np.random.default_rng(0).normal(size=(2, *shape))
    values[1] = 0.6 * values[0] + 0.8 * values[1]
    whole = BandMaps([90, 150] * u.GHz, values, unit="K_CMB", wcs=sky_wcs(shape=shape))
    power = np.multiply.outer([[1, 0.6], [0.6, 1]], [SIDE**2] * 2)
    whole = whole.with_noise(spectrum=NoiseSpectrum([1, 1e5], power, unit="K_CMB"))
    whole.write(path)

    cut = BandMaps.read(path, center=CENTRE, size=10 * u.arcmin)
    assert np.allclose(cut.covariance.value, [[1, 0.6], [0.6, 1]])
    field = {"center": CENTRE.galactic, "size": 50 * u.arcmin, "pixel_size": 0.7 * u.arcmin}
    moved = BandMaps.read(path, plane=1, **field)
    assert planes_of(moved).noise_model is not None
    assert np.std(moved.values / moved.errors).value == pytest.approx(1, abs=0.04)
    other = fits.HDUList([image(BUNIT="K_CMB"), image(name="RMS")])
    with pytest.raises(FileFormatError, match="other files"):
        BandMaps.read([path, other], [90, 150, 220] * u.GHz)


def test_a_stored_file_keeps_its_resolution_when_it_is_cut(tmp_path):
    whole = BandMaps(
        [90, 150] * u.GHz,
        np.ones((2, 120, 60)),
        unit="K_CMB",
        wcs=sky_wcs(shape=(120, 60), CDELT2=PIXEL / 2, CRPIX2=60),
        transfer=stripes(),
        calibration=[0.02, 0.03],
    )[::2]
    planes = replace(planes_of(whole), blurs=np.array([np.diag([SIDE**2, 0])] * 2))
    stored_maps.write(planes, path := tmp_path / "a.fits", overwrite=False)

    cut = planes_of(BandMaps.read(path, plane=1, center=CENTRE, size=5 * u.arcmin))
    assert (cut.calibration.tolist(), cut.pixel_fill) == ([0.03], (0.5, 1))
    assert np.array_equal(cut.blurs, planes.blurs[1:])
    assert np.allclose(cut.filters[0].axes, planes.filters[1].axes)

    field = {"size": 20 * u.arcmin, "pixel_size": 0.7 * u.arcmin}
    moved = planes_of(BandMaps.read(path, center=CENTRE.galactic, **field))
    east = CENTRE.galactic.position_angle(
        CENTRE.directional_offset_by(90 * u.deg, 1 * u.arcsec)
    )
    along, across = ([np.sin(a), np.cos(a)] for a in (east.rad, east.rad + np.pi / 2))
    expected = (1 + 2 / 12) * np.outer(along, along) + 1.25 / 12 * np.outer(across, across)
    assert moved.pixel_fill == (1, 1)
    assert moved.blurs[0] / SIDE**2 == pytest.approx(expected, abs=0.003)


def test_a_stored_spectrum_is_not_mixed_with_given_errors(tmp_path):
    center, path = SkyCoord(10, 20, unit="deg"), tmp_path / "maps.fits"
    maps = BandMaps.zeros([90, 150] * u.GHz, center, 8 * u.arcmin, 1 * u.arcmin, unit="uK_CMB")
    maps.with_noise(spectrum=NoiseSpectrum.white(7 * u.uK * u.arcmin, unit="uK_CMB")).write(
        path
    )
    with pytest.raises(ValueError, match="Give errors for every band"):
        BandMaps.read(path, errors=[None, 5])
    assert BandMaps.read(path, errors=[4, 5]).errors.value.tolist() == [4, 5]
