"""Non-thermal electrons, other backgrounds, and the second scattering."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import BlackBody, Box1D, Const1D, Gaussian1D, PowerLaw1D, Tabular1D
from astropy.tests.helper import assert_quantity_allclose
from numpy.testing import assert_allclose

import astro_sz as sz
from astro_sz.engine import integrate_distribution
from astro_sz.engine._build_table import build_second_piece
from astro_sz.engine.thermal import _table
from astro_sz.exceptions import OutOfRangeError
from tests.helpers import (
    ELECTRON_KEV,
    I0,
    MJY_SR,
    NU0,
    T_CMB,
    central_difference,
    occupation,
    peak_error,
    reference,
    spectra,
)

X = np.geomspace(0.1, 30, 25)
BACKGROUNDS = {
    "dust": sz.ModifiedBlackBody(1 * MJY_SR, 18 * u.K, 1.5),
    "radio": PowerLaw1D(1 * MJY_SR, 1 * u.GHz, 0.59),
}


def scaled(model, x):
    return (model(x * NU0) / I0).to_value("")


def assert_near_peak(found, expected, share):
    assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


@pytest.mark.parametrize(("state", "rows"), spectra("quadrature_power_law"))
def test_power_laws(state, rows):
    *shape, pseudo_temperature = state
    model = sz.NonThermalSZ(1, *shape)
    assert_near_peak(scaled(model, rows["x"]), rows["x3_dn"], 1e-9)
    assert model.pseudo_temperature.value == pytest.approx(pseudo_temperature, rel=1e-8)
    assert model.compton_y == pytest.approx(pseudo_temperature / ELECTRON_KEV, rel=1e-8)


@pytest.mark.parametrize(("state", "rows"), spectra("quadrature_one_momentum"))
def test_one_momentum(state, rows):
    assert_near_peak(
        scaled(sz.NonThermalSZ(1, 2, *state, *state), rows["x"]), rows["x3_dn"], 1e-8
    )


@pytest.mark.parametrize(
    "shape", [(10, 0.01, 0.011), (-2, 0.01, 3), (2, 30, 31), (10, 700, 1e4), (1, 9.99e5, 1e6)]
)
def test_the_ends_of_the_ranges_at_every_frequency(shape):
    x = np.geomspace(1e-7, 1e15, 60)
    direct = integrate_distribution(x, lambda p: p ** -float(shape[0]), *shape[1:])
    assert peak_error(x, occupation(sz.NonThermalSZ(1, *shape), x), direct) < 1e-8


def test_fast_electrons_only_remove_photons():
    assert_near_peak(scaled(sz.NonThermalSZ(1, 3, 1e5, 1e6), X), -(X**3) / np.expm1(X), 1e-8)


@pytest.mark.parametrize(
    "model",
    [
        sz.NonThermalSZ(1, 2, 0.01, 1e6),
        sz.NonThermalSZ(1, -2, 0.3, 5),
        sz.IsothermalSZ(1, 60 * u.keV, second_scattering="sphere"),
        sz.ScatteredBackground(1, 40 * u.keV, background=BACKGROUNDS["dust"]),
    ],
    ids=repr,
)
def test_photons_are_conserved(model):
    log_x = np.arange(-13, 34, 0.1)
    change = scaled(model, np.exp(log_x))
    assert abs(change.sum()) < 1e-9 * np.abs(change).sum()


def test_non_thermal_null():
    model = sz.NonThermalSZ(p_min=[0.1, 1], p_max=10)
    for null, p_min in zip((model.null() / NU0).value, (0.1, 1), strict=True):
        below, above = integrate_distribution(
            null * np.r_[1 - 1e-6, 1 + 1e-6], lambda p: p**-2.5, p_min, 10
        )
        assert below < 0 < above


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p_min": 0.001}, "p_min = 0.001.*0.01 to 1000000"),
        ({"index": 11}, "index = 11.*-2 to 10"),
        ({"p_min": 5, "p_max": 4}, "p_max must be at least p_min"),
    ],
)
def test_non_thermal_ranges(arguments, message):
    with pytest.raises(OutOfRangeError, match=message):
        sz.NonThermalSZ(**arguments)


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_backgrounds(name):
    table = reference("quadrature_background")
    for kT in np.unique(table["kT_keV"]):
        rows = table[(table["background"] == name) & (table["kT_keV"] == kT)]
        model = sz.ScatteredBackground(1, kT * u.keV, background=BACKGROUNDS[name])
        assert_near_peak(model(rows["frequency_GHz"] * u.GHz).value, rows["dI_over_tau"], 1e-8)


def test_the_cmb_as_background_at_all_temperatures():
    kT, nu = [0, 1e-3, 1.5, 1.6, 9, 30, 99, 200] * u.keV, X[:, None] * NU0
    found = sz.ScatteredBackground(0.01, kT, background=BlackBody(T_CMB))(nu)
    for column, expected in zip(found.T, sz.IsothermalSZ(0.01, kT)(nu).T, strict=True):
        assert_near_peak(column.value, expected.value, 1e-9)


def test_a_table_must_reach_as_far_as_scattering_does():
    points = np.geomspace(20, 4000, 6000) * u.GHz
    table = Tabular1D(points.to(u.um, u.spectral())[::-1], BACKGROUNDS["dust"](points)[::-1])
    nu = [150, 353, 600] * u.GHz
    exact = sz.ScatteredBackground(background=BACKGROUNDS["dust"])(nu)
    assert_near_peak(sz.ScatteredBackground(background=table)(nu).value, exact.value, 1e-3)
    with pytest.raises(OutOfRangeError, match="Gas of up to 50 keV.*not defined"):
        sz.ScatteredBackground(kT=40 * u.keV, background=table)(nu)


@pytest.mark.parametrize(
    ("background", "error", "message"),
    [
        (Box1D(1 * MJY_SR, 150 * u.GHz, 40 * u.GHz), OutOfRangeError, "not smooth"),
        (Gaussian1D(1 * MJY_SR, 171 * u.GHz, 0.03 * u.GHz), OutOfRangeError, "not smooth"),
        (Const1D(np.nan * MJY_SR), OutOfRangeError, "not finite"),
        (Const1D(1 * u.K), u.UnitsError, "returns K"),
        (sz.PointSource([1, 2] * MJY_SR), ValueError, "one spectrum"),
        (np.sqrt, TypeError, "astropy model"),
    ],
)
def test_bad_backgrounds(background, error, message):
    with pytest.raises(error, match=message):
        sz.ScatteredBackground(background=background)(150 * u.GHz)


def test_the_background_is_held_fixed():
    background = sz.PointSource()
    model = sz.ScatteredBackground(background=background)
    before = model(90 * u.GHz)
    background.alpha = model.background.alpha = 2
    assert model(90.000001 * u.GHz).value == pytest.approx(before.value, rel=1e-7)


@pytest.mark.parametrize(("state", "rows"), spectra("quadrature_second_scattering"))
@pytest.mark.parametrize(
    ("geometry", "t0", "t2"),
    [("isotropic", 1, 0), ("sphere", 0.86685, 0.14606), ((0.5, 0.4), 0.5, 0.4)],
)
def test_second_scattering(state, rows, geometry, t0, t2):
    once, twice = (
        occupation(sz.IsothermalSZ(0.5, state[0] * u.keV, 0.01, second_scattering=g), rows["x"])
        for g in (None, geometry)
    )
    expected = 0.5**2 / 2 * (t0 * rows["T0_of_Y"] + t2 * rows["T2_of_Y"] - rows["Y"])
    assert peak_error(rows["x"], twice - once, expected) < 1e-7


@pytest.mark.parametrize(("geometry", "percent"), [("isotropic", -0.028), ("sphere", -0.085)])
def test_second_scattering_at_low_frequency(geometry, percent):
    once, twice = (
        sz.IsothermalSZ(0.01, 15 * u.keV, second_scattering=g)(NU0 / 100)
        for g in (None, geometry)
    )
    assert 100 * (twice / once - 1).value == pytest.approx(percent, abs=5e-4)


def test_second_scattering_enters_the_derivatives():
    def signal(kT):
        return sz.IsothermalSZ(1, kT * u.keV, second_scattering="sphere")

    expected = 20 * central_difference(lambda kT: signal(kT)(X * NU0).value, [20], 0, 0.02)
    assert_near_peak(signal(20).derivative(X * NU0, kT=1).value, expected, 1e-9)
    twice = central_difference(
        lambda kT: signal(kT).derivative(X * NU0, kT=1).value / kT, [20], 0, 0.02
    )
    assert_near_peak(signal(20).derivative(X * NU0, kT=2).value, 200 * twice, 1e-8)


@pytest.mark.parametrize("geometry", ["slab", True, (1, 2, 3), (-1, 0), (1, np.nan)])
def test_bad_geometry(geometry):
    with pytest.raises(ValueError, match="second_scattering"):
        sz.IsothermalSZ(second_scattering=geometry)


def test_the_shipped_table_is_what_the_builder_makes():
    assert_allclose(
        build_second_piece(3), np.load(_table.SECOND_TABLE_PATH)[3], rtol=0, atol=1e-7
    )


FITS = {
    "non-thermal": (
        sz.NonThermalSZ(2e-3, 2.8, 0.4, 30),
        sz.NonThermalSZ(1e-3, 2.5, 0.5, 30, fixed={"index": False, "p_min": False}),
    ),
    "background": (
        sz.ScatteredBackground(
            0.02, 14 * u.keV, background=sz.ModifiedBlackBody(20 * MJY_SR, 6 * u.K)
        ),
        sz.ScatteredBackground(background=sz.ModifiedBlackBody(20 * MJY_SR, 6 * u.K)),
    ),
    "twice": (
        sz.IsothermalSZ(0.2, 14 * u.keV, 0.002, second_scattering="sphere"),
        sz.IsothermalSZ(second_scattering="sphere"),
    ),
}


@pytest.mark.parametrize(("truth", "guess"), FITS.values(), ids=FITS)
def test_every_way_to_fit(truth, guess):
    bands = sz.instrument_bands("planck")
    seen = sz.Observed(truth, bands)
    nu, data = seen.frequencies, seen(seen.frequencies)
    weights, error = np.full(9, 1e5), 1e-5 * MJY_SR
    best = sz.Posterior(guess, sz.Photometry(bands, data, error)).maximize()
    with_beam = sz.BandMaps(bands, data[:, None] * np.ones(3), error, beam=1 * u.arcmin)
    maps = sz.fit_maps(guess, with_beam)
    for fit in (
        best,
        TRFLSQFitter()(guess, nu, truth(nu), weights=weights, maxiter=1000),
        TRFLSQFitter()(sz.Observed(guess, bands), nu, data, weights=weights, maxiter=1000),
    ):
        assert_allclose(fit.parameters, truth.parameters, rtol=1e-4)
    for name in maps.param_names:
        assert_quantity_allclose(maps[name].value, getattr(truth, name).value, rtol=1e-4)
        assert_allclose(maps.stds[name].value, best.stds[name], rtol=1e-3)
