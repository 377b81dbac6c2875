from math import factorial

import astropy.units as u
import numpy as np
import pytest
from astropy import constants as const
from astropy.coordinates import SkyCoord
from astropy.tests.helper import assert_quantity_allclose
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from astro_sz import (
    Bandpass,
    CMBAnisotropy,
    DispersionSZ,
    IsothermalSZ,
    ThermalSZ,
    TwoTempSZ,
    observer_doppler,
)
from astro_sz.engine import integrate
from astro_sz.exceptions import OutOfRangeError
from tests.helpers import (
    ELECTRON_KEV,
    I0,
    NU0,
    occupation,
    peak_error,
    reference,
    spectra,
    thermal_shape,
)

X = np.geomspace(0.1, 30, 40)
NU = X * NU0


@pytest.mark.parametrize(("state", "rows"), spectra("szpack_isothermal"))
def test_isothermal_matches_szpack(state, rows):
    model = IsothermalSZ(1, state[0] * u.keV, *state[1:])
    assert peak_error(rows["x"], occupation(model, rows["x"]), rows["dn"]) < 1e-7


@pytest.mark.parametrize(("state", "rows"), spectra("szpack_dispersion"))
def test_dispersion_matches_szpack(state, rows):
    model = DispersionSZ(1, state[0] * u.keV, *state[1:])
    assert peak_error(rows["x"], occupation(model, rows["x"]), rows["dn"]) < 3e-6


@pytest.mark.parametrize(("state", "rows"), spectra("szpack_y_weighted"))
def test_thermal_matches_szpack(state, rows):
    model = ThermalSZ(1, state[0] * u.keV, state[1])
    assert peak_error(rows["x"], occupation(model, rows["x"]), rows["dn_per_y"]) < 1e-6


def test_two_temperatures_add():
    model = TwoTempSZ(1, 5 * u.keV, 40 * u.keV, 0.3, 0.01, 1e-4)
    expected = integrate(X[:, None], [5, 45], 0.01, 1e-4) @ [0.7, 0.3]
    assert peak_error(X, occupation(model, X), expected) < 1e-9


def test_peak_of_the_papers_example():
    x = np.linspace(6, 7.5, 151)
    spectrum = IsothermalSZ(0.01, 5 * u.keV, T_cmb=2.726 * u.K)(x * NU0).value
    assert spectrum.max() == pytest.approx(0.1676, abs=5e-5)
    assert x[spectrum.argmax()] == pytest.approx(6.7, abs=0.05)


def test_zero_temperature_is_the_classical_effect():
    assert peak_error(X, occupation(ThermalSZ(1, 0 * u.keV), X), thermal_shape(X)) < 1e-12


def test_slope_at_zero_temperature():
    slope = IsothermalSZ().fit_deriv(NU.to_value(u.Hz), 1.0, 0.0, 0.0, 0.0)[1]
    assert peak_error(X, slope / I0.value / X**3, thermal_shape(X) / ELECTRON_KEV) < 1e-11


def test_receding_gas_dims_the_cmb():
    model = IsothermalSZ(0.01, 0 * u.keV, radial_velocity=1000 * u.km / u.s)
    kelvin = model(30 * u.GHz) / CMBAnisotropy(1 * u.K)(30 * u.GHz)
    assert kelvin.value / 2.7255 == pytest.approx(-3.34e-5, rel=3e-3)
    assert model.beta_par.value == pytest.approx(-1e6 / const.c.value)
    model.radial_velocity = -3e5 * u.m / u.s
    assert_quantity_allclose(model.radial_velocity, -300 * u.km / u.s)
    assert model.beta_par.value > 0


@given(st.floats(-1, 1), st.floats(0, 100))
@pytest.mark.parametrize("kind", [IsothermalSZ, DispersionSZ, TwoTempSZ])
def test_signal_is_linear_in_tau(kind, tau, kT):
    one = kind(1, kT * u.keV, beta_par=0.01)(NU).value
    found = kind(tau, kT * u.keV, beta_par=0.01)(NU).value
    assert_allclose(found, tau * one, rtol=0, atol=1e-13 * np.abs(one).max())


@given(st.floats(3, 60), st.floats(0.05, 0.3), st.floats(-0.01, 0.01))
def test_two_temperatures_approach_their_dispersion_model(kT, f_tau, beta):
    def error(contrast):
        model = TwoTempSZ(1, kT * u.keV, contrast * kT * u.keV, f_tau, beta, doppler=1.001)
        return np.abs(model(NU) - model.to_dispersion()(NU)).max().value

    # The first term left out is of fifth order, so halving the step gains about 32.
    assert 20 < error(0.2) / error(0.1) < 40


def test_two_temperature_moments_follow_the_paper():
    f, delta = 0.2, 4.0
    model = TwoTempSZ(0.01, 5 * u.keV, 20 * u.keV, f)
    same = model.to_dispersion()
    assert same.kT.value == pytest.approx(5 * (1 + f * delta))
    assert same.omega1.value == pytest.approx(f * (1 - f) * delta**2 / (1 + f * delta) ** 2)
    assert same.omega2.value == pytest.approx(
        f * (1 - f) * (1 - 2 * f) * delta**3 / (1 + f * delta) ** 3
    )
    assert model.compton_y == same.compton_y == pytest.approx(0.01 * 9 / ELECTRON_KEV)


@pytest.mark.parametrize("kT", [0.5, 5.0, 30.0, 100.0])
def test_temperature_derivatives_match_direct_integration(kT):
    x = np.geomspace(0.1, 200, 30)
    offsets = 0.4 * np.cos(np.linspace(0, np.pi, 17))
    samples = integrate(x, kT * (1 + offsets[:, None]), 0.01)
    series = np.polynomial.chebyshev.chebfit(offsets / 0.4, samples, 16)
    model = IsothermalSZ(1, kT * u.keV, 0.01)
    for order in range(5):
        slope = np.polynomial.chebyshev.chebder(series, order, scl=1 / 0.4)
        expected = np.polynomial.chebyshev.chebval(0, slope) / factorial(order)
        found = (model.derivative(x * NU0, kT=order) / I0).value
        peak = np.abs(x**3 * samples[8]).max()
        assert np.abs(found - x**3 * expected).max() < 1e-7 * peak


def test_velocity_derivatives_match_the_quadrature_table():
    rows = reference("quadrature_ydmq")
    rows = rows[np.isclose(rows["kT_keV"], 10)]
    x, model = rows["x"], IsothermalSZ(1, rows["kT_keV"][0] * u.keV, 0.02)
    both = rows["M"] + rows["Q"]
    for orders, expected in [
        ({"beta_par": 1}, rows["D"] + 0.04 * both),
        ({"beta_par": 2}, both),
        ({"beta_perp2": 1}, rows["M"] - rows["Q"] / 2),
    ]:
        found = (model.derivative(x * NU0, **orders) / I0).value / x**3
        assert peak_error(x, found, expected) < 1e-9
    assert not model.derivative(NU, beta_par=3).value.any()
    with pytest.raises(OutOfRangeError, match="0 to 4"):
        model.derivative(NU, kT=5)


def test_mixed_derivative_is_the_spectrum_of_sigma():
    state = (0.01, 8 * u.keV, 0.01)
    expected = DispersionSZ(*state, sigma2=1)(NU) - DispersionSZ(*state)(NU)
    found = IsothermalSZ(*state).derivative(NU, kT=2, beta_par=1)
    assert_allclose(found.value, expected.value, atol=1e-13)


def test_null_matches_the_quadrature_table():
    rows = reference("quadrature_null")
    model = DispersionSZ(0.01, rows["kT_keV"] * u.keV, rows["beta_par"], rows["omega1"])
    assert_quantity_allclose(model.null(), rows["x_null"] * NU0, rtol=1e-9)


def test_null_of_a_band_shifts_with_the_variance():
    model = IsothermalSZ(kT=5 * u.keV)
    for width in (2 * u.GHz, 1 * u.percent):
        shift = model.null(width) - model.null()
        span = width if width.unit == u.GHz else width * model.null(width)
        variance = (span / NU0).to_value("") ** 2 / 12
        assert (shift / NU0).to_value("") / variance == pytest.approx(-0.0362, abs=1e-4)
    with pytest.raises(u.UnitsError, match="width needs a unit"):
        model.null(0.1)


@pytest.mark.parametrize(
    "model",
    [
        IsothermalSZ(kT=1 * u.keV, beta_par=0.02),
        IsothermalSZ(kT=0 * u.keV, beta_par=-0.1),
        IsothermalSZ(kT=0 * u.keV),
        ThermalSZ(0),
    ],
)
def test_a_spectrum_with_no_null(model):
    with pytest.raises(ValueError, match="no null between .* GHz.*raise kT"):
        model.null()


def test_null_of_a_masked_or_empty_pixel_is_nan():
    assert np.isnan(IsothermalSZ([0.01, 0]).null()).tolist() == [False, True]
    assert np.isnan(IsothermalSZ(kT=[5, np.nan] * u.keV).null()).tolist() == [
        False,
        True,
    ]


def test_moving_observer():
    model = IsothermalSZ(1, 10 * u.keV, doppler=1.01)
    assert peak_error(X, occupation(model, X), integrate(X / 1.01, 10)) < 1e-9
    beta = 369.82e3 / const.c.value
    axis = SkyCoord([264.021, 84.021], [48.253, -48.253], unit="deg", frame="galactic")
    toward = np.sqrt((1 + beta) / (1 - beta))
    assert_allclose(observer_doppler(axis.icrs), [toward, 1 / toward], rtol=1e-13)


def test_other_cmb_temperature():
    hot = IsothermalSZ(T_cmb=2 * 2.7255 * u.K)
    assert_quantity_allclose(hot(2 * NU), 8 * IsothermalSZ()(NU), rtol=1e-12)


def test_zero_and_huge_frequencies_give_zero():
    assert not DispersionSZ(beta_par=0.01)([0, 1e200] * u.GHz).value.any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: IsothermalSZ(kT=250 * u.keV),
            "kT = 250 keV.*0 to 200 keV.*Check the unit",
        ),
        (lambda: IsothermalSZ(kT=5), "kT needs a unit"),
        (lambda: IsothermalSZ(beta_par=0.2), "beta_par = 0.2.*-0.1 to 0.1"),
        (lambda: IsothermalSZ(beta_par=0.09, beta_perp2=0.009), r"\|beta\|"),
        (lambda: IsothermalSZ(beta_par=300 * u.km / u.s), "use radial_velocity"),
        (lambda: IsothermalSZ(radial_velocity=300), "radial_velocity needs a unit"),
        (
            lambda: IsothermalSZ(radial_velocity=4e4 * u.km / u.s),
            "radial_velocity = 40000",
        ),
        (lambda: IsothermalSZ(beta_par=0, radial_velocity=1 * u.km / u.s), "not both"),
        (lambda: IsothermalSZ(doppler=0), "doppler = 0"),
        (lambda: IsothermalSZ(T_cmb=2.7), "T_cmb needs a unit"),
        (lambda: IsothermalSZ(kT=[1, 2] * u.keV)(NU), r"nu\[:, None\]"),
        (lambda: IsothermalSZ(n_models=2).derivative(NU), "model set"),
        (lambda: TwoTempSZ(f_tau=1.2), "f_tau = 1.2.*0 to 1"),
        (
            lambda: TwoTempSZ(kT=150 * u.keV, delta_kT=60 * u.keV),
            r"kT \+ delta_kT = 210",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        make()


@pytest.mark.parametrize("kT", [5, 150])
def test_default_bounds_keep_joint_limits(kT):
    model = TwoTempSZ(kT=kT * u.keV, beta_perp2=0.005)
    assert model.kT.max > kT
    corner = (0.01, model.kT.max, model.delta_kT.max, 1, model.beta_par.max, 0.005)
    assert np.isfinite(model.evaluate(1e11, *corner))


@pytest.mark.parametrize("width", [None, 30 * u.GHz])
def test_nulls_of_many_pixels_near_and_far_from_the_classical_one(width):
    kT, beta = np.geomspace(3, 200, 30), np.array([[0], [-0.012], [0.008]])
    nulls = IsothermalSZ(0.01, kT * u.keV, beta).null(width)
    assert nulls.min() < 160 * u.GHz < 290 * u.GHz < nulls.max()
    for row, column in ((0, 0), (0, 29), (1, 0), (2, 0), (1, 17)):
        model, null = (
            IsothermalSZ(0.01, kT[column] * u.keV, beta[row, 0]),
            nulls[row, column],
        )
        below, above = (
            model(nu) if width is None else Bandpass.tophat(nu, width).average(model)
            for nu in null * np.r_[1 - 1e-8, 1 + 1e-8]
        )
        assert below < 0 < above
