"""Stacks of BandMaps, against closed forms and the scatter of simulations."""

import pickle
import weakref

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.modeling.models import Gaussian2D
from numpy.testing import assert_allclose, assert_array_equal

from astro_sz import (
    BandMaps,
    Beam,
    CMBAnisotropy,
    ModifiedBlackBody,
    NoiseSpectrum,
    PointSource,
    Source,
    TransferFunction,
    simulate_maps,
    stack,
    template_photometry,
)
from astro_sz.exceptions import AstroSZWarning
from astro_sz.measurements import planes_of
from astro_sz.measurements.stacking import _images, _noise

NU, BEAMS = [95, 150] * u.GHz, [2.5, 2] * u.arcmin
CENTER = SkyCoord(40, -30, unit="deg")
SPECTRUM = np.array([-3.0, -2.0])[:, None, None]
COVARIANCE = np.array([[4.0, 3], [3, 9]])
BLOB = Source(CMBAnisotropy(100 * u.uK), center=CENTER, shape=Gaussian2D(1, 0, 0, 1.5, 1.5))


def wcs_of(size=12, pixel=1, turn=0):
    wcs = BandMaps.zeros(NU, CENTER, size * pixel * u.arcmin, pixel * u.arcmin).wcs
    wcs.wcs.pc = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    return wcs


WCS = wcs_of()


def image(size=1.0, errors=1.0, **options):
    values = size * SPECTRUM * np.ones((12, 12))
    return BandMaps(
        NU, values, errors, **{"unit": "uK_CMB", "wcs": WCS, "beam": BEAMS, **options}
    )


def hole(*index):
    mask = np.zeros((2, 12, 12), bool)
    mask[index] = True
    return mask


def white(depth):
    return NoiseSpectrum.white(depth * u.uK * u.arcmin, unit="uK_CMB")


def dust(amplitude, temperature=20):
    model = ModifiedBlackBody(amplitude * u.MJy / u.sr, temperature * u.K)
    return NoiseSpectrum.of_sky(model, [100, 5000], [1e-5, 1e-10])


def test_values_errors_units_and_gains():
    errors = np.random.default_rng(0).uniform(1, 2, (2, 12, 12))
    lazy = da.from_array(0.04 * SPECTRUM * np.ones((12, 12)), chunks=6)
    second = BandMaps(
        NU, lazy, 1e-3 * errors, unit="mK_CMB", wcs=WCS, beam=BEAMS, calibration=0.02
    )
    mean = stack(iter([image(10, [2, 3], calibration=0.02), second]), [1, 3])
    assert mean.unit == "uK_CMB"
    assert_allclose(mean.wcs.wcs.crval, [40, -30])
    assert_allclose(mean.values.value, image(32.5).values.value)
    assert_allclose(mean.errors.value.T, np.hypot([2, 3], 3 * errors.T) / 4)
    assert_allclose(mean.calibration, 0.02)


def test_even_noise_keeps_one_covariance_and_unknown_noise_stays_so():
    part = image(1, None, covariance=COVARIANCE)
    mean = stack([part, part.to("y"), image(1, [1, 2])])
    assert_allclose(mean.covariance.value, (2 * COVARIANCE + np.diag([1, 4])) / 9)
    assert_allclose(stack([image(1, [1, 2])] * 4).errors.value, [0.5, 1])
    assert stack([image(1, None)] * 2).errors is None


def test_a_pixel_that_an_object_lacks_in_one_band_counts_in_none():
    parts = [image(1, None, covariance=COVARIANCE, mask=m) for m in (None, hole(0, 3, 4))]
    with pytest.warns(AstroSZWarning, match=r"\[1, 2\] lack some pixels"):
        mean = stack([*parts, image(7, [2, 3], mask=hole(1, 3, 4))])
    assert_allclose(mean[3, 4].values.value, SPECTRUM.ravel())
    assert_allclose(mean[0, 0].values.value, 3 * SPECTRUM.ravel())
    assert_allclose(mean[3, 4].errors.value, [2, 3])
    assert_allclose(mean[0, 0].covariance.value, (2 * COVARIANCE + np.diag([4, 9])) / 9)


def test_without_a_wcs_uneven_pixels_cannot_keep_a_covariance():
    parts = [
        image(1, None, covariance=COVARIANCE, mask=m, wcs=None) for m in (None, hole(0, 3, 4))
    ]
    with (
        pytest.warns(AstroSZWarning, match="lack some pixels"),
        pytest.warns(AstroSZWarning, match="so 1 whose error is off"),
    ):
        mean = stack(parts)
    assert_array_equal(mean.mask, hole(slice(None), 3, 4))
    assert_allclose(mean.covariance.value, COVARIANCE / 2)


@pytest.mark.parametrize("spectrum", [None, white(2) + NoiseSpectrum.cmb()])
def test_holes_and_bands_that_all_lack_stay_blank_without_a_warning(spectrum):
    mask = hole(0) | hole(1, 5, 5)
    part = image(2, np.linspace(1, 2, 288).reshape(2, 12, 12), mask=mask)
    part = part.with_noise(spectrum=spectrum) if spectrum else part
    mean = stack([part] * 4)
    assert_array_equal(mean.mask, mask)
    assert_allclose(mean.errors[~mask], part.errors[~mask] / 2)
    one, four = (template_photometry(maps, BLOB) for maps in (part, mean))
    assert_allclose(four.errors[1], one.errors[1] / 2, rtol=1e-3)


def test_blank_objects_and_bands_keep_their_places():
    parts = [image(5, mask=hole()), image(100, mask=hole(1)), image(10), None, image(40)]
    with (
        pytest.warns(AstroSZWarning, match=r"\[0, 3\] are None or blank"),
        pytest.warns(AstroSZWarning, match=r"\[1\] lack a band \(150 GHz\)"),
    ):
        mean = stack(parts, [9, 9, 1, 9, 3])
    assert_allclose(mean.values.value, image(32.5).values.value)
    assert_allclose(mean.errors.value, 10**0.5 / 4)


def test_spectra_add_with_the_squared_weights(tmp_path):
    def red(size):
        return NoiseSpectrum(
            [300, 3000, 9000], size * np.array([1e-3, 1e-5, 1e-5]), unit="uK_CMB"
        )

    cmb, like = NoiseSpectrum.cmb(), image(1, np.linspace(1, 2, 288).reshape(2, 12, 12))
    first = like.with_noise(spectrum=red(1) + cmb + dust(1))
    second = like.with_noise(spectrum=white(10) + cmb + dust(2)).to("MJy/sr")
    stack([first, second], [3, 1]).write(tmp_path / "stack.fits")
    mean = BandMaps.read(tmp_path / "stack.fits")
    less_cmb = NoiseSpectrum.of_sky(CMBAnisotropy(10**0.5 / 4 * u.uK), cmb.ell, cmb.power)
    expected = like.with_noise(spectrum=red(9 / 16) + white(2.5) + less_cmb + dust(13**0.5 / 4))
    assert_allclose(mean.errors, np.hypot(3 * first.errors, second.to("uK_CMB").errors) / 4)
    assert len(planes_of(mean).noise_model.sky) == 2
    found, wanted = (template_photometry(maps, BLOB) for maps in (mean, expected))
    assert_allclose(found.covariance, wanted.covariance, rtol=2e-3)


def test_the_errors_of_a_fit_to_a_stack_are_its_scatter():
    # One draw on a large field holds many small ones, and costs far less than as many draws.
    large = BandMaps.zeros(NU, CENTER, 2 * u.deg, 1 * u.arcmin, unit="uK_CMB", beam=BEAMS)
    likes = [large.with_noise(spectrum=white(d) + NoiseSpectrum.cmb()) for d in (3, 6, 12)]
    nothing, rng = Source(PointSource(0 * u.mJy), center=CENTER), np.random.default_rng(5)
    mean = stack((simulate_maps(nothing, m, noise=True, seed=rng) for m in likes), [3, 2, 1])
    shape = Source(shape=Gaussian2D(1, 5.5, 5.5, 2, 2)(*np.indices((12, 12))))
    chi2 = []
    for row, column in 15 * np.array(list(np.ndindex(8, 8))):
        found = template_photometry(mean[row : row + 12, column : column + 12], shape)
        values = found.values.value
        chi2.append(values @ np.linalg.solve(found.covariance.value, values))
    assert np.mean(chi2) == pytest.approx(2, abs=2.5 * 2 / 64**0.5)


def test_spectra_measured_on_the_fields_do_not_count_the_stacked_signal_as_noise():
    like = BandMaps.zeros(
        NU, CENTER, 40 * u.arcmin, 1 * u.arcmin, errors=1, unit="uK_CMB", beam=BEAMS
    )
    fields = [simulate_maps(BLOB, like, noise=True, seed=seed) for seed in range(4)]
    mean = stack(maps.with_noise(spectrum=maps.noise_spectrum()) for maps in fields)
    found, best = template_photometry(mean, BLOB), template_photometry(like, BLOB).errors / 2
    assert_allclose(found.errors, best, rtol=0.3)
    assert (abs(found.values - 100 * u.uK) < 3 * found.errors).all()


def test_regridded_fields_keep_their_blur_and_the_correlation_of_their_pixels():
    header = {"CTYPE1": "RA---CAR", "CRVAL1": 40, "CRPIX1": 60, "CDELT1": -1 / 60}
    header |= {"CTYPE2": "DEC--CAR", "CRVAL2": 0, "CRPIX2": 1860, "CDELT2": 1 / 60}
    survey = fits.PrimaryHDU(np.ones((120, 120)), fits.Header(header | {"BUNIT": "uK_CMB"}))
    centers = SkyCoord([40, 40.3], [-30, -29.703], unit="deg")
    options = {
        "size": 8 * u.arcmin,
        "pixel_size": 0.5 * u.arcmin,
        "errors": 1,
        "beam": BEAMS[0],
    }
    fields = list(BandMaps.cutouts(survey, NU[0], centers, **options))
    one, other, mean = map(planes_of, [*fields, stack(fields)])
    assert mean.noise_areas[0] > 2
    # The noise on large scales is the variance times that area.
    powers = [np.mean(p.errors**2) * p.noise_areas[0] for p in (one, other, mean)]
    assert powers[2] == pytest.approx((powers[0] + powers[1]) / 4)
    assert_allclose(mean.blurs, (one.blurs + other.blurs) / 2, atol=1e-6 * one.blurs.max())


FILTER = TransferFunction([0, 1000], [0, 1])


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (image()[:6], r"shape, \(6, 12\) against \(12, 12\)"),
        (image(wcs=wcs_of(pixel=1.1)), "pixel size"),
        (image(wcs=None), "kind of WCS"),
        (image(beam=[2.5, 2.1] * u.arcmin), "beam at 150 GHz"),
        (image(transfer=FILTER), "transfer function"),
        (image(1, None), "it has no noise, and the other has errors"),
        (image().with_noise(spectrum=white(1)), "it has a noise spectrum"),
    ],
)
def test_other_maps_are_refused_by_index(part, message):
    with pytest.raises(ValueError, match=f"Part 2 differs from part 0 in .*{message}"):
        stack([image(), image(), part])


def test_filters_are_compared_by_value():
    part = image(transfer=FILTER)
    assert_allclose(stack([part, pickle.loads(pickle.dumps(part))]).transfer[0](500), 0.5)
    with pytest.raises(ValueError, match="transfer function"):
        stack([part, image(transfer=TransferFunction([0, 1500], [0, 1]))])


def test_fields_may_be_turned_unless_their_beam_has_a_direction():
    turned, ellipse = wcs_of(turn=0.5), Beam(3 * u.arcmin, 2 * u.arcmin)
    assert_allclose(stack([image(1), image(3, wcs=turned)]).values, image(2).values)
    with pytest.raises(ValueError, match="Part 1 .* orientation"):
        stack([image(beam=ellipse), image(beam=ellipse, wcs=turned)])


def test_the_number_of_spectra_on_the_sky_is_limited(monkeypatch):
    monkeypatch.setattr(_noise, "MAX_SKY_SPECTRA", 2)
    with pytest.raises(ValueError, match="With part 2, .* over 2 different spectra"):
        stack(image().with_noise(spectrum=dust(1, kelvin)) for kelvin in (15, 20, 25))


def test_only_the_first_and_the_latest_images_are_held():
    held = []

    def parts():
        for _ in range(8):
            assert sum(one() is not None for one in held) <= 2
            part = image(1, np.ones((2, 12, 12))).with_noise(spectrum=white(1))
            held.append(weakref.ref(planes_of(part).values))
            yield part

    assert_allclose(stack(parts()).errors.value, 8**-0.5)


def test_a_bootstrap_gives_each_pixels_scatter(monkeypatch):
    rng = np.random.default_rng(2)
    values, weights = rng.normal(5, 2, (60, 2, 12, 12)), rng.uniform(0.5, 2, 60)
    values[:30, :, :4], values[1:, :, 0, 0] = np.nan, np.nan
    values[0, :, 0, 0] = 1
    parts = [BandMaps(NU, one, unit="uK_CMB") for one in values]
    with pytest.warns(AstroSZWarning, match="lack some pixels"):
        mean, again = (stack(parts, weights, errors="bootstrap", seed=4) for _ in range(2))
    assert_array_equal(mean.errors, again.errors)
    # One object alone has no scatter.
    assert_array_equal(mean.mask, hole(slice(None), 0, 0))
    shares = weights[:, None, None, None] * ~np.isnan(values)
    shares /= shares.sum(axis=0)
    expected = np.nansum(shares * values, axis=0)
    sandwich = np.nansum((shares * (values - expected)) ** 2, axis=0) ** 0.5
    assert_allclose(mean.values.value[~mean.mask], expected[~mean.mask])
    assert_allclose(mean.errors.value[~mean.mask], sandwich[~mean.mask], rtol=0.15)
    assert np.mean(mean.errors.value[:, 4:] ** 2) == pytest.approx(
        4 * np.sum(weights**2) / weights.sum() ** 2, rel=0.05
    )

    with pytest.warns(AstroSZWarning, match="without the parts' correlations"):
        stack(
            [image(k, None, covariance=COVARIANCE) for k in range(9)],
            errors="bootstrap",
            seed=0,
        )
    with pytest.raises(ValueError, match="differ in no pixel"):
        stack([image(0.1)] * 9, rng.uniform(1, 2, 9), errors="bootstrap", seed=0)
    monkeypatch.setattr(_images, "MAX_BOOTSTRAP_VALUES", 3 * 288)
    with pytest.raises(ValueError, match="part 3 passes its limit"):
        stack(parts, errors="bootstrap")
