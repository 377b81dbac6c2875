"""Aperture photometry, whose errors must be the true scatter."""

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from astropy_healpix import HEALPix
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

from astro_sz import NoiseSpectrum, Posterior, ThermalSZ
from astro_sz.exceptions import AstroSZWarning
from astro_sz.measurements import BandMaps
from tests.geometry.skies import KINDS, sky_of, sky_wcs
from tests.helpers import real_file
from tests.measurements import fields
from tests.measurements.noise import mocks

NU = [90, 150] * u.GHz
CENTRE = SkyCoord(104.6, -55.9, unit="deg")


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def maps_of(values, errors=None, **options):
    defaults = {"unit": "uK_CMB", "wcs": sky_wcs(shape=values.shape[-2:])}
    return BandMaps(NU, values, errors, **{**defaults, **options})


def test_act_maps_give_their_published_figures():
    values = [np.load(real_file("maps", f"act_{name}_data.npy")) for name in (90, 150)]
    centre = SkyCoord(6.37458, -12.37917, unit="deg")
    wcs = sky_wcs(shape=(40, 40), CRVAL1=6.37458, CRVAL2=-12.37917)
    maps = BandMaps([98.3, 149.5] * u.GHz, values, unit="uK_CMB", wcs=wcs)
    inner = maps.aperture(centre, 2 * u.arcmin).values
    ring = inner - maps.aperture(centre, 2 * u.arcmin, background=[2, 4] * u.arcmin).values
    far = maps.with_noise(sky_of(wcs, (40, 40)).separation(centre) > 5 * u.arcmin)
    assert inner.value == pytest.approx([-81.50, -53.65], abs=0.005)
    assert ring.value == pytest.approx([-10.54, 19.75], abs=0.005)
    assert np.allclose(far.covariance.value, [[6608.7, 131.5], [131.5, 7724.2]], atol=0.05)


@pytest.mark.parametrize("kind", ["plain", "plate carree", "sheared CD", "latitude first"])
def test_the_circle_is_round_on_the_sky(kind):
    wcs, values = KINDS[kind](), noise((2, 81, 81))
    centre = wcs.pixel_to_world(38.3, 41.6)
    distance = sky_of(wcs, (81, 81)).separation(centre).arcmin
    inside, ring = distance <= 1.5, (distance > 2) & (distance <= 2.5)
    found = maps_of(values, wcs=wcs).aperture(
        centre.galactic, 1.5 * u.arcmin, background=[2, 2.5] * u.arcmin
    )
    areas = (
        np.cos(sky_of(wcs, (81, 81)).dec).value if kind == "plate carree" else np.ones((81, 81))
    )
    expected = np.subtract(*(np.average(values[:, at], 1, areas[at]) for at in (inside, ring)))
    assert found.values.value == pytest.approx(expected, abs=1e-6)


def test_pixels_are_counted_as_photutils_counts_them():
    apertures = pytest.importorskip("photutils.aperture")
    values = noise((2, 60, 70))
    found = maps_of(values, wcs=None).aperture((30.2, 25.7), 3.3 * u.pix)
    circle = apertures.CircularAperture((25.7, 30.2), 3.3).to_mask(method="center")
    assert found.values.value == pytest.approx([circle.get_values(v).mean() for v in values])


@pytest.mark.parametrize("background", [None, [2, 3] * u.arcmin])
def test_covariance_is_the_true_scatter_of_correlated_noise(background):
    def sky(seed):
        shared, *own = noise((3, 400, 400), seed)
        return 12 * gaussian_filter(shared, 2.5, mode="wrap") + own

    rows, columns = np.indices((400, 400))
    distance = np.hypot(rows - 199.5, columns - 199.5) / 2
    weights = (distance <= 1.5) / np.sum(distance <= 1.5)
    if background is not None:
        ring = (distance > 2) & (distance <= 3)
        weights -= ring / ring.sum()
    shared = np.sum((12 * gaussian_filter(weights, 2.5)) ** 2)
    expected = shared + np.eye(2) * np.sum(weights**2)

    cluster = -300 * np.exp(-(distance**2) / 4)
    found = maps_of(sky(0) + cluster).aperture(CENTRE, 1.5 * u.arcmin, background=background)
    assert np.allclose(found.covariance.value, expected, rtol=0.12)
    assert expected[0, 0] > 4 * np.var(sky(0)) * np.sum(weights**2)


def test_pulls_have_unit_width_on_small_maps():
    pulls = []
    for seed in range(120):
        values = gaussian_filter(noise((2, 40, 40), seed), (0, 1, 1), mode="wrap")
        found = maps_of(values, wcs=None).aperture((19.5, 19.5), 4 * u.pix)
        pulls += list(found.values / found.errors)
    assert np.std(pulls) == pytest.approx(1, abs=0.12)


def test_a_shallow_rim_does_not_set_the_error():
    rows, columns = np.indices((200, 200))
    errors = np.broadcast_to(1 + (np.hypot(rows - 100, columns - 100) / 60) ** 4, (2, 200, 200))
    found = maps_of(noise((2, 200, 200)) * errors, errors).aperture(CENTRE, 1 * u.arcmin)
    assert found.errors.value == pytest.approx(12**-0.5, rel=0.06)


def test_other_sources_can_be_avoided():
    values = noise((2, 120, 120))
    values[:, 20:24, 30:34] += 1e3
    found = maps_of(values).aperture(CENTRE, 1 * u.arcmin, where=values[0] < 100)
    assert found.errors.value == pytest.approx(12**-0.5, rel=0.06)


def test_blank_pixels_and_bands():
    values = noise((2, 80, 80))
    values[1, 30:50, 30:50] = np.nan
    assert maps_of(values).aperture(CENTRE, 2 * u.arcmin).mask.tolist() == [False, True]
    values = noise((2, 80, 80))
    values[1, 40:, 40:] = np.nan
    values[0, 40:, 40:] = 1e3
    with pytest.warns(AstroSZWarning, match="25% of the circle"):
        assert abs(maps_of(values).aperture(CENTRE, 2 * u.arcmin).values[0].value) < 1


def test_lazy_maps_and_different_beams():
    values = noise((2, 80, 80))
    lazy = maps_of(da.from_array(values, 30), beam=[1, 2] * u.arcmin)
    with pytest.warns(AstroSZWarning, match="smooth"):
        found = lazy.aperture(CENTRE, 1 * u.arcmin)
    assert u.allclose(
        found.covariance, maps_of(values).aperture(CENTRE, 1 * u.arcmin).covariance
    )


def test_on_healpix():
    pixels = HEALPix(64, "nested", "galactic")
    values = noise((2, pixels.npix))
    inside = pixels.healpix_to_skycoord(np.arange(pixels.npix)).separation(CENTRE) <= 3 * u.deg
    found = maps_of(values, wcs=pixels).aperture(CENTRE, 3 * u.deg)
    assert found.values.value == pytest.approx(values[:, inside].mean(axis=1))
    assert found.errors.value.mean() == pytest.approx(inside.sum() ** -0.5, rel=0.12)
    with pytest.raises(ValueError, match="too few"):
        maps_of(values, wcs=pixels).aperture(CENTRE, 50 * u.deg)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radius": 5 * u.arcmin}, "too few blank"),
        ({"radius": 9 * u.arcmin}, "too few blank"),
        ({"radius": 20 * u.arcmin}, "More than half"),
        ({"radius": 1 * u.arcsec}, "no pixel"),
        ({"radius": 10 * u.deg}, "limit is 500"),
        ({"radius": 2}, "needs a unit"),
        ({"background": [0.5, 3] * u.arcmin}, "outside radius"),
        ({"background": 3 * u.arcmin}, "inner and outer"),
        ({"center": SkyCoord(284.6, 55.9, unit="deg")}, "off the map"),
        ({"center": (104.6, -55.9)}, "off the map"),
        ({"center": [104.6, -55.9] * u.deg}, "SkyCoord"),
    ],
)
def test_what_cannot_be_measured(changes, message):
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=message):
        maps_of(noise((2, 40, 40))).aperture(
            **{"center": CENTRE, "radius": 1 * u.arcmin, **changes}
        )


def test_maps_without_noise_are_refused():
    with pytest.raises(ValueError, match="no noise"):
        maps_of(np.full((2, 60, 60), 0.3), [1, 1]).aperture(CENTRE, 1 * u.arcmin)


def test_the_edge_of_a_map_that_falls_short_of_a_circle_warns():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ["RA---CAR", "DEC--CAR"], [-0.5, 0.5]
    wcs.wcs.crpix = [360.5, 60.5]
    noise = np.random.default_rng(1).normal(size=(1, 120, 700))
    maps = BandMaps([90] * u.GHz, noise, unit="uK_CMB", wcs=wcs)
    with pytest.warns(AstroSZWarning, match="2[0-9]% of the circle"):
        maps.aperture(wcs.pixel_to_world(1, 40), 2 * u.deg)


def test_a_fit_of_one_pixel_warns_if_the_beams_differ():
    maps = BandMaps(
        [90, 150] * u.GHz, np.ones((2, 3, 3)), 1, unit="uK_CMB", beam=[2, 1] * u.arcmin
    )
    with pytest.warns(AstroSZWarning, match="smooth"):
        Posterior(ThermalSZ(fixed={"kT": True}), maps[1, 1])


@pytest.mark.parametrize("background", [None, [3, 4.5] * u.arcmin])
def test_on_a_small_map_the_covariance_comes_from_the_spectrum(background):
    """It is held against the scatter of the same weights over many draws of the noise."""
    rng, depth = np.random.default_rng(3), fields.bowl(20, 2)
    mask = np.zeros((20, 20), bool)
    mask[9, 8:11] = True
    depth /= np.median(depth[~mask])
    maps = mocks.maps_of(np.zeros((2, 20, 20)), [depth] * 2, mask=mask)
    with pytest.raises(ValueError, match="with_noise\\(spectrum=\\)"):
        maps.aperture((9, 10), 2.4 * u.arcmin, background=background)
    maps = maps.with_noise(spectrum=mocks.instrument_spectrum() + mocks.sky_spectrum())
    with pytest.warns(AstroSZWarning, match="beams differ"):
        found = maps.aperture((9, 10), 2.4 * u.arcmin, background=background)

    arcmin = np.hypot(*np.ogrid[-9:11, -10:10]) * mocks.PIXEL
    weights = (inside := (arcmin <= 2.4) & ~mask) / inside.sum()
    if background is not None:
        weights = weights - (ring := (arcmin > 3) & (arcmin <= 4.5)) / ring.sum()
    means = sum(
        fftconvolve(draw(rng, 700), part[None, ::-1, ::-1], "valid", axes=(1, 2))
        for draw, part in (
            (mocks.instrument_noise, weights * depth),
            (mocks.sky_noise, weights),
        )
    )
    expected = np.cov(means.reshape(2, -1))
    assert found.covariance.value == pytest.approx(expected, rel=0.1)


def test_a_white_spectrum_gives_the_error_of_a_mean():
    values = noise((2, 15, 15))
    values[0] = np.nan
    white = NoiseSpectrum.white([1, 6] * fields.UK_ARCMIN, unit="uK_CMB")
    maps = maps_of(values).with_noise(spectrum=white)
    with pytest.warns(AstroSZWarning, match="off the map"):
        found = maps.aperture((2, 7), 5.2 * u.pix)
    count = np.sum(np.hypot(*np.ogrid[-2:13, -7:8]) <= 5.2)
    assert found.mask.tolist() == [True, False]
    assert found.errors[1].value == pytest.approx(12 / np.sqrt(count))


def test_the_spectrum_s_covariance_has_a_limit_of_size():
    maps = BandMaps.zeros(np.linspace(90, 150, 60) * u.GHz, CENTRE, 70 * u.arcmin, 1 * u.arcmin)
    maps = maps.with_noise(spectrum=NoiseSpectrum.white(1 * u.arcmin, unit="y"))
    with pytest.raises(ValueError, match="too large for errors from the spectrum"):
        maps.aperture(CENTRE, 33 * u.arcmin)


def test_act_s_measured_spectrum_gives_errors_to_a_wide_aperture():
    values = [np.load(real_file("maps", f"act_{name}_data.npy")) for name in (90, 150)]
    maps = maps_of(np.array(values), beam=[2.1, 1.4] * u.arcmin)
    far = sky_of(maps.wcs, (40, 40)).separation(CENTRE) > 5 * u.arcmin
    maps = maps.with_noise(spectrum=maps.noise_spectrum(far))
    assert maps.errors.value**2 == pytest.approx([6608.7, 7724.2], rel=0.05)
    smooth = maps.smooth(2.5 * u.arcmin)
    pulls = (smooth.values / smooth.errors).value[:, far]
    assert pulls.std(axis=1) == pytest.approx(1, abs=0.25)
    found = smooth.aperture(CENTRE, 3 * u.arcmin, background=[5, 9] * u.arcmin)
    assert (found.values < -found.errors).all()
