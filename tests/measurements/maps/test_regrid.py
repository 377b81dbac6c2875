"""Cut-outs, and maps on different grids."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy_healpix import HEALPix

from astro_sz.measurements import BandMaps
from tests.geometry.skies import PIXEL, sky_of, sky_wcs
from tests.measurements.maps.files import healpix, image

NU = [90, 150] * u.GHz
CENTRE = SkyCoord(104.6, -55.9, unit="deg")
SOURCE = SkyCoord(104.63, -55.91, unit="deg")
GALACTIC = {
    "axes": ("GLON", "GLAT"),
    "CRVAL1": CENTRE.galactic.l.deg,
    "CRVAL2": CENTRE.galactic.b.deg,
}
SHAPE = (60, 60)
FINER = {
    "rotated": sky_wcs(shape=SHAPE, pixel=0.7 * PIXEL, CROTA2=30),
    "half a pixel off": sky_wcs(shape=SHAPE, CRPIX1=30),
    "twice as fine": sky_wcs(shape=SHAPE, pixel=PIXEL / 2),
    "galactic": sky_wcs(shape=SHAPE, pixel=0.8 * PIXEL, **GALACTIC),
    "plate carree": sky_wcs("CAR", SHAPE, CRVAL2=0, CRPIX2=30 + 55.9 * 120),
}


def blob(sky, fwhm=4 * u.arcmin, place=SOURCE):
    return 16.0 ** -((sky.separation(place) / fwhm).to_value("") ** 2)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize("kind", FINER)
def test_brightness_and_flux_are_kept(kind):
    coarse, fine = sky_wcs(shape=(30, 30)), FINER[kind]
    hdus = [
        image(blob(sky_of(wcs, shape)), wcs=wcs, BUNIT="MJy/sr")
        for wcs, shape in ((coarse, (30, 30)), (fine, SHAPE))
    ]
    maps = BandMaps.read(hdus, NU)
    first, second = maps.values.value
    assert np.array_equal(first, hdus[0].data)
    # An old pixel, taken as flat, and the new one add at most this variance to the source's.
    assert np.nanmax(np.abs(second - first)) < (3 / 12) / (8 / 2.3548) ** 2
    assert np.nansum(second) == pytest.approx(first.sum(), rel=2e-3)


@pytest.mark.parametrize("kind", FINER)
def test_pixels_are_the_means_that_reproject_finds(kind):
    reproject = pytest.importorskip("reproject")
    values = noise(SHAPE)
    maps = BandMaps.read(
        [
            image(np.ones((20, 20)), BUNIT="K_CMB"),
            image(values, wcs=FINER[kind], BUNIT="K_CMB"),
        ],
        NU,
    )
    expected, cover = reproject.reproject_exact((values, FINER[kind]), maps.wcs, maps.shape)
    whole = np.abs(cover - 1) < 1e-6  # elsewhere it has lost an overlap
    assert whole.mean() > 0.5
    assert np.abs(maps.values.value[1] - expected)[whole].max() < 1e-3


def test_a_field_across_the_seam_of_an_all_sky_image():
    wcs = sky_wcs("CAR", (90, 360), 1, CRVAL1=0, CRVAL2=0)
    hdu = image(sky_of(wcs, (90, 360)).cartesian.y.value, wcs=wcs, BUNIT="K_CMB")
    field = {
        "center": SkyCoord(180, 10, unit="deg"),
        "size": 21 * u.deg,
        "pixel_size": 1 * u.deg,
    }
    maps = BandMaps.read(hdu, NU[0], **field)
    expected = sky_of(maps.wcs, maps.shape).cartesian.y.value
    assert np.nanmax(np.abs(maps.values.value[0] - expected)) < 0.003
    assert not maps.mask.any()


@pytest.mark.parametrize(("columns", "unit"), [(360, "K_CMB"), (361, "Jy/pixel")])
@pytest.mark.parametrize("ra", [207, 213])
def test_whole_pixels_are_copied_across_the_seam(columns, unit, ra):
    wcs = sky_wcs("CAR", (21, columns), 1, CRVAL1=30, CRVAL2=0, CRPIX1=181)
    values = np.tile((210 - np.arange(columns)) % 360 + 1.0, (21, 1))
    hdus = [image(values, wcs=wcs, BUNIT=unit), image(values / 5, "RMS", wcs, BUNIT=unit)]
    center = SkyCoord(ra, 0, unit="deg")
    maps = BandMaps.read(fits.HDUList(hdus), NU[0], center=center, size=[1, 11] * u.deg)
    longitudes = sky_of(maps.wcs, maps.shape).ra.deg
    assert np.allclose(longitudes, ra + 5 - np.arange(11))
    assert np.allclose(maps.values[0] / maps.values[0, 0, 5], (longitudes + 1) / (ra + 1))
    assert u.allclose(maps.errors, maps.values / 5)


def test_two_whole_skies_with_different_seams():
    grids = [((10, 90), 4, 0), ((30, 240), 1.5, 100)]
    skies = [sky_wcs("CAR", shape, pixel, CRVAL1=ra, CRVAL2=0) for shape, pixel, ra in grids]
    hdus = [
        image(sky_of(wcs, grid[0]).cartesian.x.value, wcs=wcs, BUNIT="K_CMB")
        for wcs, grid in zip(skies, grids, strict=True)
    ]
    first, second = BandMaps.read(hdus, NU).values.value
    assert np.abs(first - second).max() < 0.003


def test_flux_per_pixel_is_converted_on_its_own_grid():
    fine = image(np.ones(SHAPE), wcs=FINER["twice as fine"], BUNIT="Jy/pixel")
    maps = BandMaps.read([fine, image(np.ones((20, 20)), BUNIT="Jy/pixel")], NU, errors=1.0)
    assert np.allclose(maps.values[0] / maps.values[1], 4)
    assert np.allclose(maps.errors[0] / maps.errors[1], 2, rtol=1e-3)


@pytest.mark.parametrize(("pixel", "angle"), [(0.4, 0), (1, 45), (2.3, 10)])
def test_errors_are_the_true_scatter_through_regridding_and_smoothing(pixel, angle):
    side = int(110 * max(pixel, 0.6))
    wcs = sky_wcs(shape=(side, side), CROTA2=angle)
    errors = np.random.default_rng(1).uniform(1, 2, (side, side))
    hdu = image(noise((side, side)) * errors, wcs=wcs, BUNIT="K_CMB", BMAJ=PIXEL)
    maps = BandMaps.read(hdu, NU[0], errors=[errors], pixel_size=pixel * PIXEL * u.deg)
    assert np.nanstd(maps.values / maps.errors).value == pytest.approx(1, abs=0.025)
    smooth = maps.smooth(np.hypot(1, 2 * max(pixel, 1)) * PIXEL * u.deg)
    assert np.nanstd(smooth.values / smooth.errors).value == pytest.approx(1, abs=0.06)


def test_blank_pixels_do_not_darken_their_neighbours():
    values = np.full(SHAPE, 5.0)
    values[20:40, 20:40] = np.nan
    hdu = image(values, wcs=FINER["rotated"], BUNIT="K_CMB")
    found = BandMaps.read(hdu, NU[0], pixel_size=PIXEL * u.deg).values.value
    assert np.allclose(found[~np.isnan(found)], 5)
    assert np.isfinite(found).sum() == pytest.approx((3600 - 400) * 0.7**2, rel=0.01)


def test_a_cut_out_copies_whole_pixels_and_pads():
    values, wcs = noise(SHAPE), FINER["plate carree"]
    shifted = image(values[5:, 3:], wcs=wcs[5:, 3:], BUNIT="K_CMB")
    hdus = [image(values, wcs=wcs, BUNIT="K_CMB"), shifted]
    maps = BandMaps.read(
        hdus, NU, center=wcs.pixel_to_world(30, 6), size=[4.5, 7] * u.arcmin, errors=[1, 2]
    )
    assert maps.shape == (9, 25)  # a column is cos(56 deg) as wide as a row is high
    assert np.array_equal(maps.values.value[0], values[2:11, 18:43])
    assert np.array_equal(maps.values.value[1, 3:], values[5:11, 18:43])
    assert maps.mask[1, :3].all()
    assert maps.errors.value.tolist() == [1, 2]
    assert maps.wcs.pixel_to_world(0, 0).separation(wcs.pixel_to_world(18, 2)).arcsec < 1e-6


def on_sphere(nside, order, values_at, frame="galactic", **cards):
    pixels = HEALPix(nside, order, frame)
    values = values_at(pixels.healpix_to_skycoord(np.arange(pixels.npix)))
    cards = {"COORDSYS": {"galactic": "G", "icrs": "C"}[frame], **cards}
    return healpix({"TEMPERATURE": (values, "K_CMB")}, order.upper(), row=1024, **cards)


def test_healpix_cut_outs_in_any_order_and_frame():
    place = CENTRE.directional_offset_by(40 * u.deg, 2 * u.deg)

    def sky(where):
        return blob(where, 8 * u.deg, place)

    hdus = [on_sphere(64, "ring", sky), on_sphere(64, "nested", sky, "icrs")]
    maps = BandMaps.read(hdus, NU, center=CENTRE, size=20 * u.deg, pixel_size=1 * u.deg)
    assert maps.shape == (20, 20)
    assert np.abs(maps.values.value - sky(sky_of(maps.wcs, maps.shape))).max() < 0.025


@pytest.mark.parametrize("place", [(10, 5), (45, 41.8), (90, 60), (0, 89), (200, -70)])
@pytest.mark.parametrize("degrees", [0.3, 1.1])
def test_a_healpix_cut_out_holds_the_means_over_its_pixels(place, degrees):
    pixels = HEALPix(64, "nested", "icrs")
    values = np.random.default_rng(2).uniform(size=pixels.npix)
    field = {"size": 10 * degrees * u.deg, "pixel_size": degrees * u.deg}
    hdu = healpix({"T": (values, "K_CMB")}, "NESTED", COORDSYS="C")
    maps = BandMaps.read(hdu, NU[0], center=SkyCoord(*place, unit="deg"), **field)
    points = np.meshgrid(*[(np.arange(300) + 0.5) / 30 - 0.5] * 2)
    under = values[pixels.skycoord_to_healpix(maps.wcs.pixel_to_world(*points))]
    assert (
        np.abs(maps.values.value[0] - under.reshape(10, 30, 10, 30).mean((1, 3))).max() < 0.025
    )


def test_errors_of_a_healpix_cut_out():
    hdu = on_sphere(128, "ring", lambda sky: noise(sky.size))
    maps = BandMaps.read(hdu, NU[0], errors=1.0, center=CENTRE.galactic, size=30 * u.deg)
    assert maps.wcs.wcs.ctype[0] == "GLON-TAN"
    assert np.std(maps.values / maps.errors).value == pytest.approx(1, abs=0.03)


def test_healpix_maps_come_to_the_first_order_and_the_lowest_resolution():
    def height(sky):
        return sky.cartesian.x.value + 2 * sky.cartesian.z.value

    maps = BandMaps.read(
        [on_sphere(32, "ring", height), on_sphere(16, "nested", height)], NU, errors=1.0
    )
    assert (maps.healpix.nside, maps.healpix.order) == (16, "ring")
    assert np.abs(np.diff(maps.values.value, axis=0)).max() < 0.02
    assert np.allclose(maps.errors.value.T, [0.5, 1])


def test_a_healpix_frame_is_not_guessed():
    hdu = on_sphere(16, "ring", lambda sky: sky.b.deg, COORDSYS="")
    field = {"center": CENTRE, "size": 4 * u.deg}
    with pytest.raises(ValueError, match="frame="):
        BandMaps.read(hdu, NU[0], **field)
    found = BandMaps.read(hdu, NU[0], frame="galactic", **field).values.value
    assert found.mean() == pytest.approx(CENTRE.galactic.b.deg, abs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": CENTRE}, "both center= and size="),
        ({"center": (1, 2), "size": 1 * u.deg}, "SkyCoord"),
        ({"center": CENTRE, "size": 5}, "needs a unit"),
        ({"center": CENTRE, "size": 100 * u.deg}, "at most"),
        ({"center": SkyCoord(110, -50, unit="deg"), "size": 1 * u.deg}, "no pixel"),
        ({"center": SkyCoord(284, 56, unit="deg"), "size": 1 * u.deg}, "far from"),
        (
            {
                "center": SkyCoord(284, 56, unit="deg"),
                "size": 1 * u.deg,
                "pixel_size": 0.1 * u.deg,
            },
            "no pixel",
        ),
        ({"center": CENTRE, "size": 10 * u.deg, "pixel_size": 0.1 * u.arcsec}, "the limit is"),
        (
            {"center": CENTRE, "size": 2 * u.deg, "pixel_size": 1 * u.arcsec},
            "would be resampled",
        ),
    ],
)
def test_fields_that_cannot_be_read(options, message):
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=message):
        BandMaps.read(image(BUNIT="K_CMB"), NU[0], **options)
