"""The ways to state a spectrum, and the errors that each gives a pixel."""

import pickle

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import constants as const
from astropy.modeling.models import BlackBody
from scipy.integrate import dblquad

from astro_sz import (
    BandMaps,
    CMBAnisotropy,
    ModifiedBlackBody,
    NoiseSpectrum,
    PointSource,
    TransferFunction,
)
from tests.helpers import MJY_SR, T_CMB, real_file, thermal_shape
from tests.measurements.fields import ARCMIN, CENTER, UK_ARCMIN, bowl, gaussian, pixel_window

from .mocks import FWHMS, NU, PIXEL, maps_of

SIDE = PIXEL * ARCMIN
BLANK = np.zeros((2, 9, 9))
X = (const.h * NU / (const.k_B * T_CMB)).to_value("")
RJ_PER_CMB = X**2 * np.exp(X) / np.expm1(X) ** 2


def covariance(spectrum, errors=None, **options):
    return maps_of(BLANK, errors, **options).with_noise(spectrum=spectrum).covariance.value


def flat(power, unit="uK_CMB"):
    return NoiseSpectrum([10, 1000], np.multiply.outer(power, [1, 1]), unit=unit)


@pytest.mark.parametrize(
    ("spectrum", "expected"),
    [
        (NoiseSpectrum.white(7 * UK_ARCMIN, unit="uK_CMB"), np.diag([196, 196])),
        (NoiseSpectrum.white([0.18, 0.3] * u.mK * u.arcsec, unit="K_CMB"), np.diag([36, 100])),
        (flat(5 * SIDE**2), np.diag([5, 5])),
        (flat(np.array([5, 3]) * SIDE**2), np.diag([5, 3])),
        (flat(np.array([[5, -2], [-2, 3]]) * SIDE**2), [[5, -2], [-2, 3]]),
        (flat(5e-6 * SIDE**2, "mK_CMB"), np.diag([5, 5])),
        (NoiseSpectrum([1, 99], [2, 2] * UK_ARCMIN**2, unit="mK_CMB"), np.diag([8, 8])),
        (flat(SIDE**2, "uK_RJ"), np.diag(RJ_PER_CMB**-2)),
        (flat([SIDE**2] * 2, ["mK_CMB", "uK_RJ"]), np.diag([1e6, RJ_PER_CMB[1] ** -2])),
        (flat(SIDE**2) + flat(np.array([[2, 1], [1, 2]]) * SIDE**2), [[3, 1], [1, 3]]),
    ],
)
def test_white_noise_in_every_form(spectrum, expected):
    assert covariance(spectrum) == pytest.approx(np.array(expected), rel=1e-6)


def test_a_depth_per_beam_and_one_in_y():
    depths = [2 * u.mJy / u.beam * u.arcmin, 3e-6 * u.arcmin]
    found = covariance(NoiseSpectrum.white(depths, unit=["Jy/beam", "y"]))
    omega = np.pi * (FWHMS[0] * u.arcmin) ** 2 / np.log(16)
    kelvin = (2 * u.mJy / omega).to(u.uK, u.thermodynamic_temperature(NU[0], T_CMB))
    per_y = T_CMB.to_value(u.uK) * (X[1] / np.tanh(X[1] / 2) - 4)
    assert np.diag(found) == pytest.approx(
        np.array([kelvin.value, 3e-6 * per_y]) ** 2 / PIXEL**2
    )


def test_a_correlation_in_y_changes_sign_across_the_null():
    nu = [150, 280] * u.GHz
    maps = BandMaps.zeros(nu, CENTER, 5 * u.arcmin, PIXEL * u.arcmin)
    found = maps.with_noise(spectrum=flat([[1, 0.5], [0.5, 1]], "y")).covariance.value
    x = (const.h * nu / (const.k_B * T_CMB)).to_value("")
    assert np.prod(thermal_shape(x)) < 0
    assert found[0, 1] / np.sqrt(found[0, 0] * found[1, 1]) == pytest.approx(-0.5)


def test_a_table_is_a_power_law_between_its_entries_and_flat_beyond():
    # Falling as ell^-3 from 100 to 10,000, in cycles per angle and in falling order.
    spectrum = NoiseSpectrum([1e4, 1e2] / (2 * np.pi * u.rad), [1e-9, 1e-3], unit="uK_CMB")
    inner = 1e-3 * (100**2 / 2 + 100**3 * (1 / 1e2 - 1 / 1e4)) / (2 * np.pi)
    outer = 1e-9 * (1 / SIDE**2 - 1e8 / (4 * np.pi))
    assert covariance(spectrum) == pytest.approx((inner + outer) * np.eye(2), rel=2e-3)


def test_a_field_on_the_sky_is_seen_through_beam_filter_and_pixel():
    dust = ModifiedBlackBody(2 * MJY_SR, 18 * u.K, 1.7, nu_ref=300 * u.GHz)
    spectrum = NoiseSpectrum.of_sky(dust, [100, 9000], [1e-6, 1e-6 / 90**2] * u.sr)
    transfer = TransferFunction([0, 2000], [0, 1])
    found = covariance(spectrum, [0.01, 0.02], unit="MJy/sr", transfer=[transfer, None])

    planck = BlackBody(18 * u.K)
    reads = (2 * (NU / (300 * u.GHz)) ** 1.7 * planck(NU) / planck(300 * u.GHz)).to_value("")
    ell, angle = np.linspace(0, 9000, 3001)[:, None], np.linspace(0, np.pi, 40, endpoint=False)
    pixel = pixel_window(ell * np.sin(angle), ell * np.cos(angle), PIXEL)
    seen = [gaussian(ell, fwhm) * pixel * read for fwhm, read in zip(FWHMS, reads, strict=True)]
    seen[0] *= np.minimum(ell / 2000, 1)
    modes = 1e-6 * np.minimum(1, 1e4 / (ell**2 + 1e-9)) * ell / (2 * np.pi)
    sky = [[np.trapezoid((a * b * modes).mean(axis=1), dx=3) for a in seen] for b in seen]
    assert found - np.diag([1e-4, 4e-4]) == pytest.approx(np.array(sky), rel=3e-3)


def test_a_sky_finer_than_the_pixels_is_aliased_into_them():
    """White noise on the sky, through a narrow beam, is nearly white in the pixels."""
    spectrum = NoiseSpectrum.of_sky(CMBAnisotropy(1 * u.uK), [1, 1e7], [SIDE**2] * 2)
    found = covariance(spectrum, [1, 1], beam=0.3 * u.arcmin)[0, 1]
    sigma = 0.3 / PIXEL / np.sqrt(8 * np.log(2))
    along, _ = dblquad(lambda a, b: np.exp(-((a - b) ** 2) / (4 * sigma**2)), 0, 1, 0, 1)
    assert found == pytest.approx(along**2 / (4 * np.pi * sigma**2), rel=2e-3)


def test_the_sky_adds_to_the_noise_and_the_instrument_replaces_it():
    depth, white = bowl(9, 3), NoiseSpectrum.white(5 * UK_ARCMIN, unit="uK_CMB")
    sky = np.diag(covariance(NoiseSpectrum.cmb(), [1, 1]))[:, None, None] - 1
    with_sky = maps_of(BLANK, [depth, 2 * depth]).with_noise(spectrum=NoiseSpectrum.cmb())
    assert with_sky.errors.value**2 == pytest.approx(np.array([depth, 2 * depth]) ** 2 + sky)
    for maps, pattern in (with_sky, depth), (with_sky[2:7, 2:7], depth[2:7, 2:7]):
        own = np.array([10 * pattern / np.median(pattern)] * 2)
        assert maps.with_noise(spectrum=white).errors.value == pytest.approx(own)
        both = maps.with_noise(spectrum=NoiseSpectrum.cmb() + white)
        assert both.errors.value**2 == pytest.approx(own**2 + sky)


def test_the_cmb_has_its_known_first_peak_and_rms():
    cmb = NoiseSpectrum.cmb()
    band_power = cmb.ell * (cmb.ell + 1) * cmb.power / (2 * np.pi)
    # Planck Collaboration I (2020), table 5: 5733 +- 39 uK^2 at ell = 220.6.
    assert cmb.ell[band_power.argmax()] == 220
    assert band_power.max() == pytest.approx(5733, abs=39)
    # On the sphere a multipole has 2 ell + 1 modes, and on a flat sky 2 ell.
    ell = np.arange(2, 10_000)
    modes = (2 * ell + 1) / (4 * np.pi) * gaussian(ell, 2.1) * gaussian(ell, 1.4)
    rms = np.sqrt(modes @ np.interp(ell, cmb.ell, cmb.power))
    assert np.sqrt(covariance(cmb, [1, 1])[0, 1]) == pytest.approx(rms, rel=0.01)


def test_the_cmb_agrees_with_another_table():
    ell, band_power = np.loadtxt(real_file("beams", "planck_lensedCls.dat"), usecols=(0, 1)).T
    cmb = NoiseSpectrum.cmb()
    ours = np.exp(np.interp(ell, cmb.ell[1:], np.log(cmb.power[1:]))) * ell * (ell + 1)
    # The other table is of an earlier cosmology, whose first peak is 3% below Planck's.
    assert (ours / (2 * np.pi * band_power))[ell > 30] == pytest.approx(1.03, abs=0.05)


def test_a_spectrum_keeps_its_own_copy_and_pickles():
    ell, power, model = np.array([10.0, 90]), np.array([4.0, 1]), CMBAnisotropy(1 * u.uK)
    own, sky = NoiseSpectrum(ell, power, unit="K_RJ"), NoiseSpectrum.of_sky(model, ell, power)
    before = covariance(own + sky)
    ell *= 2
    power[:] = own.power[:] = 7
    model.amplitude = 1 * u.K
    assert (own.ell.tolist(), own.power.tolist(), own.unit) == ([10, 90], [4, 1], "K_RJ")
    assert np.array_equal(covariance(pickle.loads(pickle.dumps(own + sky))), before)


def test_plot_draws_each_band_and_each_field():
    white = NoiseSpectrum.white([12, 6] * UK_ARCMIN, unit="uK_CMB")
    field = NoiseSpectrum.of_sky(CMBAnisotropy(3 * u.uK), [100, 1000], [1e-2, 1e-4])
    axes = (white + field).plot()
    first, second, sky = (line.get_xydata() for line in axes.lines)
    plt.close(axes.figure)
    assert [*first[:, 1], *second[:, 1]] == pytest.approx((np.repeat([12, 6], 2) * ARCMIN) ** 2)
    assert sky[:, 1] == pytest.approx(900 / sky[:, 0] ** 2)


@pytest.mark.parametrize(
    ("ell", "power", "unit", "message"),
    [
        ([10, 300], [1, -1], "K_CMB", "negative or not finite at ell = 300"),
        ([0, 300], [np.inf, 1], "K_CMB", "negative or not finite at ell = 0"),
        ([10, 300], np.ma.array([1, 1], mask=[0, 1]), "K_CMB", "not finite at ell = 300"),
        ([10, 300], [[1, 1], [0, 0]], "K_CMB", "0 at every ell"),
        ([10, 300], [[[1, 1], [0, 2]], [[0, 2], [1, 1]]], "K_CMB", "definite at ell = 300"),
        ([10, 300], [[[1, 1], [0, 0]], [[0.5, 0], [1, 1]]], "K_CMB", "symmetric"),
        ([10, 300], np.ones((2, 3, 2)), "K_CMB", "not \\(band, band, ell\\)"),
        ([10, 300], np.ones((1, 1, 1, 2)), "K_CMB", "must have the axes"),
        ([10, 300], np.ones((65, 2)), "K_CMB", "at most 64 bands"),
        (np.arange(5000), np.ones((60, 5000)), "K_CMB", "limit of 16777216"),
        ([10, 300], [1, 1, 1], "K_CMB", "one for each along the last axis"),
        ([300, 300], [1, 1], "K_CMB", "no value twice"),
        ([0.001, 0.2], [1, 1], "K_CMB", "attach that unit"),
        ([10, 300], [1, 1], ["K_CMB", "y"], "2 entries for 1 band"),
        ([10, 300], [1, 1] * u.K**2, "K_CMB", "sr"),
        ([10, 300], [1, 1], "K", "K_CMB"),
    ],
)
def test_bad_tables(ell, power, unit, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        NoiseSpectrum(ell, power, unit=unit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NoiseSpectrum.white(10 * u.uK, unit="uK_CMB"), "depth"),
        (lambda: NoiseSpectrum.white(10, unit="uK_CMB"), "depth"),
        (lambda: NoiseSpectrum.white(-1 * UK_ARCMIN, unit="uK_CMB"), "above 0"),
        (
            lambda: NoiseSpectrum.of_sky(PointSource(u.mJy * 1), [1, 99], [1, 1]),
            "surface brightness",
        ),
        (lambda: NoiseSpectrum.of_sky(CMBAnisotropy(), [1, 99], [1, -1]), "negative"),
        (lambda: NoiseSpectrum.of_sky(CMBAnisotropy(), [1, 99], [[1, 1]] * 2), "one value"),
        (lambda: covariance(flat([1, 1, 1])), "3 bands, and the maps have 2"),
        (lambda: covariance(flat(1), wcs=None), "WCS in angles"),
        (lambda: covariance(NoiseSpectrum.cmb(), [1, 1], beam=None), "beam at 90 GHz"),
        (lambda: covariance(NoiseSpectrum.cmb(), beam=2 * u.arcmin), "no noise of its own"),
        (lambda: covariance(np.ones(3)), "must be a NoiseSpectrum"),
        (lambda: maps_of(BLANK).with_noise(flat(1)), "as spectrum="),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((TypeError, ValueError, u.UnitsError), match=message):
        call()


def test_maps_of_too_many_bands_are_refused():
    def zeros(count):
        nu = np.linspace(90, 150, count) * u.GHz
        return BandMaps.zeros(nu, CENTER, 3 * u.arcmin, 1 * u.arcmin)

    with pytest.raises(ValueError, match="at most 64 bands"):
        zeros(65).with_noise(spectrum=flat(1))
    with pytest.raises(ValueError, match="Bin the spectrum"):
        zeros(60).with_noise(spectrum=NoiseSpectrum(np.arange(5000), np.ones(5000), unit="y"))
