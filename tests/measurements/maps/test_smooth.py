"""Smoothing to one beam, and the noise that is measured or carried along."""

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from astro_sz import BandMaps, Beam, NoiseSpectrum
from tests.geometry.skies import KINDS, sky_of, sky_wcs, widths_on_sky
from tests.measurements import fields

NU, BEAMS = [90, 150] * u.GHz, [2.1, 1.4] * u.arcmin


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def maps_of(values, errors=None, **options):
    defaults = {"unit": "uK_CMB", "wcs": sky_wcs(shape=values.shape[1:]), "beam": BEAMS}
    return BandMaps(NU, values, errors, **{**defaults, **options})


@pytest.mark.parametrize("kind", ["plain", "plate carree", "sheared CD"])
def test_a_point_source_keeps_its_flux_per_beam(kind):
    wcs = KINDS[kind]()
    sky = sky_of(wcs, (81, 81))
    distance = sky.separation(sky[40, 40])
    seen = np.array([16.0 ** -((distance / beam).to_value("") ** 2) for beam in BEAMS])
    maps = maps_of(seen, unit="mJy/beam", wcs=wcs)
    for fwhm, width in (None, 2.1), (3 * u.arcmin, 3):
        smooth = maps.smooth(fwhm)
        assert (
            np.abs(smooth.values.value - 16.0 ** -((distance.arcmin / width) ** 2)).max() < 3e-3
        )
        assert u.allclose([band.beam for band in smooth.bands], width * u.arcmin)


def test_a_flat_sky_stays_flat_beside_edges_and_holes():
    values = np.full((2, 30, 40), 7.0)
    values[1, 10:14, 5:9] = np.nan
    smooth = maps_of(values, [1, 2]).smooth(3 * u.arcmin)
    assert np.allclose(smooth.values.value, values, equal_nan=True)


def test_errors_are_exact_for_independent_pixels():
    """Smoothing is linear, so a pixel's variance is the sum over what each pixel adds."""
    shape, count = (9, 11), 99
    errors = np.random.default_rng(1).uniform(1, 5, shape)
    mask = np.zeros(shape, bool)
    mask[4, 3:6] = True
    options = {
        "unit": "mJy/beam",
        "wcs": sky_wcs(shape=shape),
        "beam": 1 * u.arcmin,
        "mask": mask,
    }
    each_alone = np.eye(count).reshape(count, *shape) * errors
    parts = BandMaps([90] * count * u.GHz, each_alone, **options).smooth(2 * u.arcmin).values
    found = BandMaps(NU[:1], [errors * 0], [errors], **options).smooth(2 * u.arcmin).errors[0]
    assert u.allclose(found[~mask], np.sqrt(np.sum(parts**2, axis=0))[~mask], rtol=1e-9)


def test_smoothing_twice_knows_that_the_noise_is_correlated():
    maps = maps_of(noise((2, 60, 60)), [1, 2])
    once, twice = maps.smooth(4 * u.arcmin), maps.smooth(3 * u.arcmin).smooth(4 * u.arcmin)
    assert u.allclose(twice.errors[:, 30, 30], once.errors[:, 30, 30], rtol=1e-3)


def test_a_covariance_follows_the_true_scatter():
    matrix = np.array([[4, 3], [3, 9]])
    values = np.einsum("ij,jyx->iyx", np.linalg.cholesky(matrix), noise((2, 500, 500)))
    smooth = maps_of(values, covariance=matrix).smooth(2.2 * u.arcmin)
    kept = ~smooth.mask.any(axis=0)
    assert np.allclose(np.cov(smooth.values.value[:, kept]), smooth.covariance.value, rtol=0.05)
    assert not kept[0].any()
    assert kept[3:-3, 3:-3].all()


def test_a_measured_covariance_is_measured_again():
    values = gaussian_filter(noise((2, 200, 200)), (0, 4, 4))
    smooth = maps_of(values).with_noise().smooth(3 * u.arcmin)
    # Independent pixels would keep under a twentieth of their variance.
    assert np.allclose(
        np.diag(smooth.covariance.value), np.nanvar(smooth.values.value, (1, 2)), rtol=0.02
    )


@pytest.mark.parametrize(
    "wcs", [sky_wcs(), sky_wcs("CAR", pixel=0.25, CRVAL2=0, CRPIX2=-150)], ids=["TAN", "wide"]
)
def test_lazy_maps_stay_lazy_and_agree(wcs):
    values = noise((2, 70, 50))
    values[0, 33:37, 20:30] = np.nan
    beam = np.array([2, 2.5]) * wcs.wcs.cdelt[1] * u.deg
    eager = maps_of(values, [1, 2], wcs=wcs, beam=beam).smooth(1.5 * beam[0])
    lazy = maps_of(da.from_array(values, (1, 35, 25)), [1, 2], wcs=wcs, beam=beam)
    lazy = lazy.smooth(1.5 * beam[0])
    assert isinstance(lazy.values, da.Array)
    assert u.allclose(lazy.compute().values, eager.values, equal_nan=True)
    assert u.allclose(lazy.compute().errors, eager.errors, equal_nan=True)


@pytest.mark.parametrize(
    ("options", "fwhm", "message"),
    [
        ({"beam": None}, None, "beam="),
        ({"wcs": None}, None, "wcs="),
        ({}, 2 * u.arcmin, "narrower"),
        ({}, 3, "must be an angle"),
        ({}, 3 * u.deg, "limit is 300"),
    ],
)
def test_what_cannot_be_smoothed(options, fwhm, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        maps_of(noise((2, 9, 9)), **options).smooth(fwhm)


@pytest.mark.parametrize("make", [np.asarray, lambda x: da.from_array(x, (1, 17, 30))])
def test_with_noise_is_the_covariance_of_the_chosen_pixels(make):
    values = noise((2, 40, 50)) + 1e6
    values[1, :3] = np.nan
    where = noise((40, 50), 1) > 0
    maps = maps_of(make(values), [1, 1]).with_noise(where)
    assert np.allclose(maps.covariance.value, np.cov(values[:, 3:][:, where[3:]]), rtol=1e-7)
    assert type(maps.mask) is type(make(values))


def test_with_noise_refuses_what_it_cannot_measure():
    values = noise((2, 9, 9))
    with pytest.raises(ValueError, match="more pixels in where="):
        maps_of(values).with_noise(values[0] > 2)
    with pytest.raises(ValueError, match="booleans of shape"):
        maps_of(values).with_noise(np.ones((9, 9)))
    with pytest.raises(ValueError, match="singular"):
        maps_of(values[[0, 0]]).with_noise()


def with_sidelobe(fwhm, share):
    """A beam of which ``share`` of the solid angle is four times as wide, and its profile."""
    ell = np.linspace(0, 30_000 / fwhm, 2000)
    window = (1 - share) * fields.gaussian(ell, fwhm) + share * fields.gaussian(ell, 4 * fwhm)
    height = share / (1 - share) / 16

    def profile(arcmin):
        core, wings = (16.0 ** -((arcmin / width) ** 2) for width in (fwhm, 4 * fwhm))
        return (core + height * wings) / (1 + height)

    return Beam.from_window(ell, window), profile


@pytest.mark.parametrize("kind", ["plain", "rotated, oblong pixels"])
@pytest.mark.parametrize("fwhm", [None, 3 * u.arcmin])
def test_measured_beams_become_one_gaussian(kind, fwhm):
    wcs = KINDS[kind]()
    sky = sky_of(wcs, (81, 81))
    arcmin = sky.separation(sky[40, 40]).arcmin
    beams, profiles = zip(with_sidelobe(1.6, 0.3), with_sidelobe(1.2, 0.1), strict=True)
    seen = np.array([profile(arcmin) for profile in profiles])
    smooth = maps_of(seen, unit="mJy/beam", wcs=wcs, beam=beams).smooth(fwhm)
    assert (
        smooth.beams[0]
        == smooth.beams[1]
        == Beam(smooth.beams[0].fwhm if fwhm is None else fwhm)
    )
    expected = 16.0 ** -((arcmin / smooth.beams[0].fwhm.value) ** 2)
    assert np.abs(smooth.values.value - expected).max() < 2e-3
    flux = smooth.to("mJy/arcmin2").values.value.sum(axis=(1, 2)) * wcs.proj_plane_pixel_area()
    assert flux.to_value(u.arcmin**2) == pytest.approx([1, 1], abs=2e-3)


def test_a_measured_beam_is_not_divided_out_without_bound():
    # A dish passes nothing beyond its own width, and a Gaussian never ends.
    ell = np.linspace(0, 9000, 300)
    dish = Beam.from_window(ell, np.cos(ell / 9000 * np.pi / 2) ** 2)
    maps = maps_of(noise((2, 128, 128)), [1, 1], beam=dish)
    with pytest.raises(ValueError, match="amplify their noise over 2 times"):
        maps.smooth(1.02 * dish.fwhm)
    smooth = maps.smooth()
    assert smooth.beams[0].fwhm < 1.6 * dish.fwhm
    assert smooth.errors[0, 64, 64].value < 1


@pytest.mark.parametrize("kind", ["plain", "sheared CD"])
@pytest.mark.parametrize(
    "beam", [BEAMS, [Beam(2 * u.arcmin, 1 * u.arcmin, 30 * u.deg)] * 2, None]
)
def test_a_flat_spectrum_smooths_as_independent_pixels_do(kind, beam):
    """Their errors are exact, beside edges and holes too, and come by another road."""
    wcs, mask = KINDS[kind](), fields.holes(np.random.default_rng(0), 40, 3, 4)
    errors = np.array([fields.bowl(40, 3)] * 2)
    beam = with_sidelobe(1.5, 0.2)[0] if beam is None else beam
    maps = maps_of(errors * 0, errors, wcs=wcs, beam=beam, mask=mask)
    depth = np.median(errors[0, ~mask]) * u.uK * wcs.proj_plane_pixel_area() ** 0.5
    found = maps.with_noise(spectrum=NoiseSpectrum.white(depth, unit="uK_CMB"))
    found, expected = (one.smooth(3 * u.arcmin).errors for one in (found, maps))
    assert u.allclose(found, expected, rtol=3e-3, equal_nan=True)


def test_a_spectrum_is_multiplied_by_both_bands_kernels():
    ell = np.linspace(0, 20_000, 4001)
    shared = 1e-4 / (1 + (ell / 700) ** 3)
    power = np.multiply.outer([[1, 0.8], [0.8, 1]], shared)
    maps = maps_of(np.zeros((2, 41, 41)), unit="uK_CMB")
    maps = maps.with_noise(spectrum=NoiseSpectrum(ell, power, unit="uK_CMB"))
    kernels = fields.gaussian(ell, np.sqrt(4**2 - BEAMS.value[:, None] ** 2))
    expected = np.trapezoid(power * kernels * kernels[:, None] * ell, ell) / (2 * np.pi)
    for smooth in maps.smooth(4 * u.arcmin), maps.smooth(3 * u.arcmin).smooth(4 * u.arcmin):
        assert smooth[20, 20].covariance.value == pytest.approx(expected, rel=3e-3)


def test_the_blur_of_regridding_counts_as_smoothing(tmp_path):
    wcs = sky_wcs(shape=(61, 61), pixel=1 / 60)
    sky = sky_of(wcs, (61, 61))
    arcmin = sky.separation(sky[30, 30]).arcmin
    # A pixel is a mean over its area, which adds this to the square of a FWHM, in pixels.
    of_pixel = 8 * np.log(2) / 12
    seen = np.array([16.0 ** -(arcmin**2 / (fwhm**2 + of_pixel)) for fwhm in (3, 2.5)])
    maps_of(seen, wcs=wcs, beam=[3, 2.5] * u.arcmin).write(tmp_path / "a.fits")
    field = {"size": 41 * 0.7 * u.arcmin, "pixel_size": 0.7 * u.arcmin}
    moved = BandMaps.read(tmp_path / "a.fits", center=sky[30, 30].galactic, **field)

    def widths(maps):
        return np.array([widths_on_sky(one, maps.wcs, 20, 20) for one in maps.values.value])

    wanted = np.sqrt(4**2 + 0.7**2 * of_pixel)
    assert widths(moved.smooth(4 * u.arcmin)) == pytest.approx(wanted, rel=4e-3)
    # The widest band is already beyond its own beam, and the other follows it there.
    assert widths(moved.smooth()) == pytest.approx(widths(moved)[0, 0], rel=4e-3)
