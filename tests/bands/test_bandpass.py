import astropy.units as u
import numpy as np
import pytest
from astropy import constants as const
from astropy.cosmology import WMAP1, default_cosmology
from astropy.modeling.models import BlackBody, PowerLaw1D
from astropy.tests.helper import assert_quantity_allclose
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import astro_sz as sz
from astro_sz import Bandpass, Observed, instrument_bands
from astro_sz.bands import channel_of
from astro_sz.exceptions import AstroSZWarning
from tests.helpers import MJY_SR, NU0, T_CMB, thermal_shape

INSTRUMENTS = [
    "planck",
    "spire",
    "act",
    "spt",
    "so",
    "nika2",
    "mustang2",
    "toltec",
    "ccat",
]
SMOOTH_SKIES = [
    *(sz.IsothermalSZ(kT=kT * u.keV, beta_par=0.002) for kT in (0.1, 20, 200)),
    sz.DispersionSZ(omega1=0.3),
    *(sz.ModifiedBlackBody(temperature=T * u.K, beta=2) for T in (4, 60)),
    *(sz.PointSource(alpha=alpha) for alpha in (-3, 4.5)),
]


def leaky_band(centre, **kwargs):
    """Like Planck's: from 0 Hz to 18 THz, with ripples, a floor and negative samples."""
    nu = np.linspace(0, 18000, 12001)
    core = np.exp(-(((nu - centre) / (0.15 * centre)) ** 6)) * (1 + 0.2 * np.sin(nu / 3))
    floor = 1e-7 * (1 + 2 * np.sin(nu)) / (1 + (nu / centre) ** 6)
    return Bandpass(nu * u.GHz, core + floor, **kwargs)


@pytest.mark.parametrize("centre", [100, 217, 857])
def test_short_rule_equals_the_integral_over_the_linear_curve(centre):
    band = leaky_band(centre)
    assert channel_of(band).rule("compressed").hertz.size < 70
    # Simpson's panels lie between the samples.
    nu = np.linspace(0, 18000, 8 * 12000 + 1)
    response = np.interp(nu, band.frequency.value, band.response)
    for sky in SMOOTH_SKIES[:-2] + SMOOTH_SKIES[-1:]:
        spectrum = np.append(0, sky(nu[1:] * u.GHz).value)
        expected = simpson(response * spectrum, x=nu) / simpson(response, x=nu)
        assert_allclose(band.average(sky).value, expected, rtol=1e-7)


@pytest.mark.parametrize("centre", [100, 857])
def test_full_quadrature_is_the_trapezoid_sum(centre):
    band = leaky_band(centre)
    nu, response = band.frequency, band.response
    for sky in SMOOTH_SKIES:
        spectrum = np.append(0, sky(nu[1:]).value)
        expected = np.trapezoid(response * spectrum, nu) / np.trapezoid(response, nu)
        assert_allclose(band.average(sky, quadrature="full").value, expected, rtol=1e-7)


def test_full_grid_follows_a_line():
    band = Bandpass.tophat(230 * u.GHz, 40 * u.GHz)

    def line(nu):
        return np.exp(-0.5 * ((nu - 225 * u.GHz) / (0.1 * u.GHz)) ** 2) * MJY_SR

    expected = 0.1 * np.sqrt(2 * np.pi) / 40 * MJY_SR
    assert_quantity_allclose(band.average(line, quadrature="full"), expected)


def test_narrow_band_expansion_uses_mean_and_variance():
    band = Bandpass.tophat(100 * u.GHz, 30 * u.GHz)
    assert_quantity_allclose(band.variance, 75 * u.GHz**2, rtol=1e-6)
    quartic = sz.PointSource(1 * MJY_SR, 4, nu_ref=100 * u.GHz)
    assert_allclose(band.average(quartic, quadrature="narrow").value, 1 + 6 * 75e-4, rtol=1e-7)


def test_a_ten_percent_band_barely_biases_the_peak():
    band, sky = Bandpass.tophat(7 * NU0, 0.7 * NU0), sz.IsothermalSZ()
    assert 1 - (band.average(sky) / sky(7 * NU0)).value == pytest.approx(0.0035, abs=1e-4)


def test_a_band_at_its_null_reads_zero():
    sky = sz.IsothermalSZ()
    band = Bandpass.tophat(sky.null(60 * u.GHz), 60 * u.GHz)
    assert abs(band.average(sky)) < 1e-9 * MJY_SR


@pytest.mark.parametrize("offset", [0, 1.5, -2])
def test_one_microkelvin_reads_one(offset):
    bands = [
        leaky_band(143),
        *(b for name in INSTRUMENTS for b in instrument_bands(name)),
    ]
    shifted = [band.shifted(offset * u.GHz) for band in bands]
    model = Observed(sz.CMBAnisotropy(1 * u.uK), shifted, unit="uK_CMB")
    assert_quantity_allclose(model(model.frequencies), 1 * u.uK, rtol=1e-13)
    assert_quantity_allclose(shifted[0].centroid, bands[0].centroid + offset * u.GHz, rtol=1e-6)
    assert shifted[0].nominal == bands[0].nominal


@pytest.mark.parametrize(
    ("unit", "plain", "equivalency"),
    [
        ("Jy/sr", u.Jy / u.sr, []),
        ("mJy/arcmin2", u.mJy / u.arcmin**2, []),
        ("nW/(m2 sr um)", u.nW / u.m**2 / u.sr / u.um, u.spectral_density(150 * u.GHz)),
        ("mJy/beam", u.mJy / u.beam, u.beam_angular_area(1e-7 * u.sr)),
        ("mK_CMB", u.mK, u.thermodynamic_temperature(150 * u.GHz, T_CMB)),
        ("µK_RJ", u.uK, u.brightness_temperature(150 * u.GHz)),
    ],
)
def test_a_very_narrow_band_is_one_frequency(unit, plain, equivalency):
    sky, nu, beam = sz.IsothermalSZ(), 150 * u.GHz, 1e-7 * u.sr
    expected = sky(nu).to(plain, equivalency)
    for band in (
        Bandpass.tophat(nu, 1 * u.kHz, beam=beam, reference_index=-1),
        Bandpass.gaussian(nu, 1 * u.MHz, beam=beam),
        Bandpass.delta(nu, beam=beam),
    ):
        assert band.average(sky, unit).unit == plain
        assert_quantity_allclose(band.average(sky, unit), expected, rtol=1e-9)
    assert_quantity_allclose(Observed(sky, unit=unit, beam=beam)(nu), expected, rtol=1e-12)


def test_wavelength_and_conventions_describe_the_same_band():
    nu = np.linspace(120, 170, 200) * u.GHz
    response = np.sin(np.linspace(0, np.pi, 200)) * nu.value
    expected = Bandpass(nu, response).average(sz.IsothermalSZ(), "uK_CMB")
    for band in (
        Bandpass(nu.to(u.AA, u.spectral()), response),
        Bandpass(nu[::-1], response[::-1]),
        Bandpass(nu, response * nu.value**2, convention="rayleigh-jeans"),
        Bandpass(nu, response * nu.value, convention="photon"),
    ):
        assert_quantity_allclose(
            band.average(sz.IsothermalSZ(), "uK_CMB"), expected, rtol=1e-10
        )


def test_a_step_at_a_repeated_frequency_survives_either_order():
    nu, response = [100, 110, 110, 120] * u.GHz, np.array([1, 1, 3, 3])
    for step in (1, -1):
        assert Bandpass(nu[::step], response[::step]).centroid.value == pytest.approx(112.5)


def test_gaussian_has_the_stated_width():
    band = Bandpass.gaussian(150 * u.GHz, 20 * u.GHz)
    assert band.variance.value == pytest.approx(400 / (8 * np.log(2)))


def test_conversions():
    band = Bandpass.tophat(100 * u.GHz, 40 * u.GHz, reference_index=-1)
    assert band.conversion("MJy/sr", "Jy/sr") == 1e6 * u.Jy / u.sr
    assert band.conversion("K_CMB", "mK_CMB") == 1000 * u.mK
    kelvin = 2 * const.k_B / const.c**2 * u.K / u.sr
    expected = kelvin * (120**3 - 80**3) / 3 * u.GHz**2 / (100 * np.log(1.5))
    assert_quantity_allclose(band.conversion("K_RJ", "MJy/sr"), expected, rtol=1e-7)
    x = 3.0
    ratio = thermal_shape(x) * np.expm1(x) ** 2 / (x * np.exp(x))
    assert_quantity_allclose(Bandpass.delta(x * NU0).conversion("y", "K_CMB"), ratio * T_CMB)


@pytest.mark.parametrize(
    "model",
    [
        sz.PointSource(1 * u.Jy, 2),
        sz.PointSource(1 * MJY_SR, 2),
        PowerLaw1D(1, 50 * u.GHz, -2),
        lambda nu: nu**2,
    ],
)
def test_colour_correction(model):
    band = Bandpass.tophat(100 * u.GHz, 40 * u.GHz, reference_index=-1)
    expected = 100**3 * np.log(1.5) / ((120**3 - 80**3) / 3)
    assert band.colour_correction(model) == pytest.approx(expected, rel=1e-7)


def test_a_black_body_in_the_rayleigh_jeans_limit_reads_its_temperature():
    band = Bandpass.tophat(100 * u.GHz, 40 * u.GHz)
    assert_quantity_allclose(band.average(BlackBody(1e7 * u.K), "K_RJ"), 1e7 * u.K, rtol=1e-6)


def test_the_default_cosmology_changes_nothing():
    def reading():
        band = Bandpass.tophat(150 * u.GHz, 30 * u.GHz)
        return band.average(sz.IsothermalSZ(), "K_CMB"), band.conversion("K_CMB", "MJy/sr")

    before = reading()
    with default_cosmology.set(WMAP1.clone(Tcmb0=4 * u.K)):
        assert reading() == before


def test_the_callers_arrays_are_neither_changed_nor_kept():
    nu, response = [120.0, 110, 100] * u.Hz * 1e9, np.array([1.0, 2, 3])
    band = Bandpass(nu, response)
    assert response.tolist() == [1, 2, 3]
    response[:] = band.response[:] = 0
    assert band.response.tolist() == [3, 2, 1]


@pytest.mark.parametrize("mean", [0, 0.01])
def test_noise_that_outweighs_the_band_warns(mean):
    nu = np.arange(1.0, 3000)
    noise = mean + (0.02 - 2 * mean) * (-1) ** nu
    with pytest.warns(AstroSZWarning, match="limits="):
        Bandpass(nu * u.GHz, (abs(nu - 90) < 12) + noise)


def test_a_nominal_frequency_outside_the_band_warns():
    with pytest.warns(AstroSZWarning, match="nominal = 1199 GHz lies outside"):
        Bandpass.tophat(500 * u.um, 200 * u.GHz, nominal=250 * u.um)


def test_instrument_bands_are_labelled_and_ordered():
    for name in INSTRUMENTS:
        bands = instrument_bands(name)
        assert all("approximate" in band.name for band in bands)
        assert (np.diff([band.nominal.value for band in bands]) > 0).all()
    assert [b.reference_index for b in instrument_bands("Planck")] == [-1] * 9
    assert len(instrument_bands("MUSTANG-2")) == 1


NU = [90, 100, 110] * u.GHz


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Bandpass([90, 100], [1, 1]), "spectral_axis needs a unit"),
        (lambda: Bandpass(NU, [1, 1]), "one length"),
        (lambda: Bandpass(NU, [1, np.nan, 1]), "NaN.*index 1"),
        (lambda: Bandpass(NU, [0, -1, 0]), "integrates to zero or less"),
        (lambda: Bandpass(-NU, [1, 1, 1]), "frequency = -11"),
        (lambda: Bandpass(NU, [1, 1, 1], convention="energy"), "'rayleigh-jeans'"),
        (lambda: Bandpass(np.ones(1_000_001) * u.GHz, np.ones(1_000_001)), "limit"),
        (lambda: Bandpass.tophat(100 * u.GHz, 300 * u.GHz), "reaches 0 Hz"),
        (lambda: Bandpass.tophat(2 * u.mm, 0.2 * u.mm), "width must be in Hz"),
        (lambda: Bandpass(NU, [1, 1, 1]).shifted(-100 * u.GHz), "below 0 Hz"),
        (lambda: Bandpass.delta(NU[0]).conversion("uK", "MJy/sr"), "ambiguous.*uK_CMB"),
        (lambda: Bandpass.delta(NU[0]).conversion("Jy/beam", "MJy/sr"), "needs a beam"),
        (lambda: Bandpass.delta(1 * u.um).conversion("MJy/sr", "K_CMB"), "not defined"),
        (lambda: Bandpass.delta(NU[0]).average(lambda nu: 1 * u.uK), "ambiguous"),
        (lambda: instrument_bands("hubble"), "Choose from planck"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        make()
