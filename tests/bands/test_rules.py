"""A fixed rule gives the right number, or notices that it cannot."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import (
    BlackBody,
    Box1D,
    BrokenPowerLaw1D,
    Gaussian1D,
    Lorentz1D,
    Tabular1D,
    custom_model,
)
from astropy.tests.helper import assert_quantity_allclose
from numpy.testing import assert_allclose
from scipy.integrate import quad

import astro_sz as sz
from astro_sz import Bandpass, Observed
from astro_sz.engine import integrate
from astro_sz.exceptions import AstroSZWarning, OutOfRangeError
from tests.helpers import ELECTRON_KEV, I0, MJY_SR, NU0, T_CMB, kinetic_shape

BAND = Bandpass.tophat(100 * u.GHz, 40 * u.GHz)
CLUSTER = sz.IsothermalSZ(0.01, 10 * u.keV)


@pytest.mark.parametrize(
    ("convention", "power"), [("intensity", 0), ("photon", 1), ("rayleigh-jeans", 2)]
)
@pytest.mark.parametrize(
    ("nu", "curve"),
    [([200, 330], [1, 1]), ([60, 90, 95, 160], [0, 1, 0.5, 0.1]), ([5, 900], [0, 1])],
)
def test_a_curve_is_linear_between_its_samples(nu, curve, convention, power):
    def mean(function):
        def weighted(f, g):
            return np.interp(f, nu, curve) / f**power * g(f)

        top, bottom = (
            quad(weighted, nu[0], nu[-1], (g,), points=nu)[0] for g in (function, np.ones_like)
        )
        return top / bottom

    band = Bandpass(nu * u.GHz, curve, convention=convention)
    centroid = mean(lambda f: f)
    assert band.centroid.value == pytest.approx(centroid, rel=1e-8)
    assert band.variance.value == pytest.approx(mean(lambda f: (f - centroid) ** 2), rel=1e-7)
    assert band.average(CLUSTER).value == pytest.approx(
        mean(lambda f: CLUSTER(f * u.GHz).value), rel=1e-7
    )
    slope = (
        mean(lambda f: (f / NU0.value) ** 3 * kinetic_shape(f / NU0.value)) * I0 / T_CMB.value
    )
    assert_quantity_allclose(band.conversion("K_CMB", "MJy/sr"), slope, rtol=1e-7)
    assert band.shifted(0 * u.GHz).centroid.value == pytest.approx(centroid, rel=1e-8)


def test_a_low_pass_band_from_zero():
    band = Bandpass([0, 300] * u.GHz, [1, 1], nominal=150 * u.GHz)
    assert band.average(sz.PointSource(1 * MJY_SR, 2)).value == pytest.approx(4 / 3)


@custom_model
def HardWiredLine(nu, height=1.0):
    return height * np.exp(-0.5 * ((nu.to_value(u.GHz) - 88.6) / 0.05) ** 2) * MJY_SR


@pytest.mark.parametrize(
    ("line", "area"),
    [
        (Gaussian1D(1 * MJY_SR, 88.63 * u.GHz, 30 * u.MHz), 0.03 * np.sqrt(2 * np.pi)),
        (Gaussian1D(1 * MJY_SR, 110.2 * u.GHz, 2 * u.kHz), 2e-6 * np.sqrt(2 * np.pi)),
        (Lorentz1D(1 * MJY_SR, 100 * u.GHz, 0.2 * u.GHz), 0.2 * np.arctan(200)),
        (Box1D(1 * MJY_SR, 93.1 * u.GHz, 7 * u.MHz), 0.007),
        (BrokenPowerLaw1D(1 * MJY_SR, 90 * u.GHz, 0, 2), 10 + 90 * 0.25),
        (Tabular1D([1, 99, 99.1, 99.2, 999] * u.GHz, [0, 0, 1, 0, 0] * MJY_SR), 0.1),
        (HardWiredLine(), 0.05 * np.sqrt(2 * np.pi)),
    ],
)
def test_lines_and_edges_inside_a_band(line, area):
    found = Observed(CLUSTER + line, [BAND])(100 * u.GHz) - BAND.average(CLUSTER)
    assert found.value == pytest.approx(area / 40, rel=1e-4)


def test_a_line_in_a_plain_function():
    def line(nu, width):
        return np.exp(-0.5 * ((nu.value - 88.63) / width) ** 2) * MJY_SR

    assert BAND.average(lambda nu: line(nu, 0.1)).value == pytest.approx(
        0.1 * np.sqrt(2 * np.pi) / 40
    )
    with pytest.raises(ValueError, match="too sharp"):
        BAND.average(lambda nu: line(nu, 0.001))


def test_a_line_that_narrows_later_is_noticed():
    model = Observed(Gaussian1D(1 * MJY_SR, 300 * u.GHz, 90 * u.GHz), [BAND])
    model.mean, model.stddev = 97 * u.GHz, 0.2 * u.GHz
    assert model(100 * u.GHz).value == pytest.approx(0.2 * np.sqrt(2 * np.pi) / 40)
    model.stddev = 1e-4 * u.GHz
    with pytest.raises(ValueError, match="too sharp.*100 GHz"):
        model(100 * u.GHz)


def test_a_line_that_starts_at_zero_amplitude_is_fitted():
    bands = [BAND, Bandpass.tophat(150 * u.GHz, 30 * u.GHz)]
    values = (
        u.Quantity([b.average(CLUSTER) for b in bands])
        + [0.15 * np.sqrt(2 * np.pi) / 40, 0] * MJY_SR
    )
    sky = sz.IsothermalSZ(kT=10 * u.keV, fixed={"kT": True, "beta_par": True}) + HardWiredLine(
        0
    )
    best = sz.Posterior(sky, sz.Photometry(bands, values, 1e-4 * MJY_SR)).maximize()
    assert best.height_1.value == pytest.approx(3)


def test_smooth_foreign_components_keep_the_short_rule():
    model = Observed(CLUSTER + BlackBody(20 * u.K, scale=1e-6 * MJY_SR), [BAND])
    assert model._sky_in_bands.n_frequencies < 20


@pytest.mark.parametrize(("kT", "terahertz"), [(0.5, 1.5), (5, 3), (30, 6)])
def test_the_wien_tail_in_kelvin_is_right_while_it_can_be(kT, terahertz):
    x = (terahertz * u.THz / NU0).to_value("")
    found = Observed(sz.IsothermalSZ(1, kT * u.keV), unit="K_CMB")(terahertz * u.THz)
    assert_quantity_allclose(found, integrate(x, kT) / kinetic_shape(x) * T_CMB, rtol=1e-3)


@pytest.mark.parametrize(
    "act",
    [
        lambda sky, band: Observed(sky, unit="uK_CMB")([150, 4000] * u.GHz),
        lambda sky, band: Observed(sky * sz.Calibration(), [BAND, band], unit="K_CMB")(
            band.nominal
        ),
        lambda sky, band: band.average(sky, "mK_CMB"),
        lambda sky, band: band.conversion("y", "K_CMB", kT=[0.5, 30] * u.keV),
    ],
)
def test_the_far_wien_tail_in_kelvin_is_refused(act):
    with pytest.raises(OutOfRangeError, match="GHz the SZ signal is too far below"):
        act(sz.ThermalSZ(kT=0.5 * u.keV), Bandpass.tophat(4 * u.THz, 0.4 * u.THz))


def test_dust_hides_the_wien_tail():
    with_cluster, alone = (
        Observed(sky, unit="K_CMB")(5 * u.THz)
        for sky in (CLUSTER + sz.ModifiedBlackBody(), sz.ModifiedBlackBody())
    )
    assert_quantity_allclose(with_cluster, alone, rtol=1e-5)


@pytest.mark.parametrize("unit", ["MJy/sr", "uK_CMB", "mK_RJ", "mJy/beam"])
def test_relativistic_conversion_of_y(unit):
    band = Bandpass.tophat(350 * u.GHz, 80 * u.GHz, beam=1 * u.arcmin, reference_index=-1)
    kT = np.array([[2, 15], [np.nan, 40]])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x = (350 + 40 * nodes) / NU0.value
    per_y = x**3 * integrate(x, kT[..., None]) * ELECTRON_KEV / kT[..., None]
    classical = x**3 * kinetic_shape(x) * (x / np.tanh(x / 2) - 4)
    expected = band.conversion("y", unit) * (per_y @ weights) / (classical @ weights)
    assert_quantity_allclose(band.conversion("y", unit, kT=kT * u.keV), expected, rtol=1e-8)
    assert_allclose(
        band.conversion(unit, "y", kT=15 * u.keV), 1 / expected[0, 1].value, rtol=1e-8
    )
    assert_quantity_allclose(band.conversion("y", unit, kT=0 * u.K), band.conversion("y", unit))


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: BAND.conversion("K_CMB", "MJy/sr", kT=5 * u.keV), "only to a conversion"),
        (lambda: BAND.conversion("y", "K_CMB", kT=5), "kT needs a unit"),
        (lambda: BAND.conversion("y", "K_CMB", kT=500 * u.keV), "200 keV"),
        (lambda: Observed(CLUSTER, quadrature="fine"), "quadrature='fine'"),
        (lambda: Observed(sz.ThermalSZ([1, 2, 3]), [BAND])([100, 100] * u.GHz), "own axis"),
    ],
)
def test_bad_input(act, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        act()


def test_stored_maps_keep_a_coarse_curves_convention(tmp_path):
    band = Bandpass([100, 200] * u.GHz, [1, 1], convention="rayleigh-jeans")
    sz.BandMaps([band], np.ones((1, 2, 2)), unit="MJy/sr").write(tmp_path / "maps.fits")
    sz.GasMoments.from_cells(np.full((2, 2, 1), 0.01), 5 * u.keV, bands=[band]).write(
        tmp_path / "gas.fits"
    )
    for stored in (
        sz.BandMaps.read(tmp_path / "maps.fits"),
        sz.GasMoments.read(tmp_path / "gas.fits"),
    ):
        assert stored.bands[0].centroid.value == pytest.approx(200 * np.log(2))


def test_an_axis_that_goes_back_and_forth_is_noticed():
    nu = np.arange(60.0, 181, 2)
    low, high = (np.exp(-(((nu - centre) / 30) ** 2)) for centre in (90, 150))
    with pytest.warns(AstroSZWarning, match="several curves"):
        Bandpass(np.tile(nu, 2) * u.GHz, np.append(low, high))
    with pytest.warns(AstroSZWarning, match="swapped"):
        Bandpass(low * u.GHz, nu)
    for order in (np.random.default_rng(1).permutation(nu.size), np.roll(range(nu.size), 20)):
        assert (
            Bandpass(nu[order] * u.GHz, low[order]).centroid
            == Bandpass(nu * u.GHz, low).centroid
        )
