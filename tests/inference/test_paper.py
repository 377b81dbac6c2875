"""The estimates of Chluba et al. (2013), against an independent recomputation."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from numpy.testing import assert_allclose
from scipy import stats

import astro_sz as sz
from astro_sz import Photometry, Posterior, forecast, parameter_bias
from tests.helpers import DATA, MJY_SR, NU0

BULLET = Photometry.read(DATA / "bullet.csv")
NU, VALUES, ERRORS = BULLET.frequencies, BULLET.values, BULLET.errors
TAU = {"tau": stats.norm(0.0138, 0.0016)}
AT_REST = {"beta_par": True}


def sample(sky, data=BULLET, **options):
    return Posterior(sky, data, TAU).sample(seed=2013, **options)


def assert_close(found, quoted, monte_carlo_error):
    """Allow the rounding of the quoted figure, and three Monte Carlo errors."""
    rounding = 0.5 * 10.0 ** -len(quoted.partition(".")[2])
    assert found == pytest.approx(float(quoted), abs=rounding + 3 * monte_carlo_error)


DISPERSION = sz.DispersionSZ(fixed=AT_REST)
ROWS = {
    "isothermal": (sz.IsothermalSZ(fixed=AT_REST), BULLET, {"kT": "14.8 2.1"}, {}),
    "dispersion": (
        DISPERSION,
        BULLET,
        {"kT": "13.5 1.8", "omega1": "0.81 0.39"},
        {("kT", "omega1"): "-0.39"},
    ),
    "with beta_par": (
        sz.DispersionSZ(),
        BULLET,
        {"kT": "13.1 2.0", "omega1": "1.07 0.56", "beta_par": "-0.0017 0.0021"},
        {("beta_par", "omega1"): "-0.57"},
    ),
    "with omega2": (
        sz.DispersionSZ(fixed={**AT_REST, "omega2": False}),
        BULLET,
        {"omega1": "1.18 0.57", "omega2": "2.2 2.6"},
        {("omega1", "omega2"): "0.76"},
    ),
    "without 857 GHz": (
        DISPERSION,
        Photometry(NU, VALUES, ERRORS, mask=800 * u.GHz < NU),
        {"omega1": "0.40 0.69"},
        {},
    ),
    "10% bands": (
        DISPERSION,
        Photometry([sz.Bandpass.tophat(nu, 0.1 * nu) for nu in NU], VALUES, ERRORS),
        {"kT": "13.5 1.8", "omega1": "0.78 0.39"},
        {},
    ),
    "errors / 5": (
        DISPERSION,
        Photometry(NU, VALUES, ERRORS / 5),
        {},
        {("kT", "omega1"): "-0.89"},
    ),
}


@pytest.mark.parametrize(("sky", "data", "moments", "correlations"), ROWS.values(), ids=ROWS)
def test_bullet_posteriors(sky, data, moments, correlations):
    # The quoted figures have a Monte Carlo error of their own, so ours must be smaller.
    chain = sample(sky, data, n_walkers=400)
    summary = chain.summary()
    noise = 4000**-0.5  # that of a default chain
    for name, quoted in moments.items():
        row = summary.loc[name]
        for found, figure in zip((row["mean"], row["std"]), quoted.split(), strict=True):
            assert_close(found, figure, row["std"] * noise)
    for (first, second), quoted in correlations.items():
        found = np.corrcoef(chain[first].value, chain[second].value)[0, 1]
        assert_close(found, quoted, (1 - found**2) * noise)


def test_bullet_with_two_temperatures():
    summary = sample(sz.TwoTempSZ(fixed=AT_REST, bounds={"delta_kT": (0, 55)})).summary()
    quoted = {"kT": "7.1 4.0", "delta_kT": "27 16 12", "f_tau": "0.26 0.27 0.15"}
    for name, figures in quoted.items():
        row = summary.loc[name]
        sides = [row["p84"] - row["median"], row["median"] - row["p16"]]
        # The temperature is quoted with one error, the mean of two sides that differ by 7%.
        found = [row["median"], *([np.mean(sides)] if name == "kT" else sides)]
        for value, figure in zip(found, figures.split(), strict=True):
            # A percentile of a normal is about 1.5 times as noisy as its mean.
            assert_close(value, figure, 1.5 * row["std"] / row["n_effective"] ** 0.5)


@pytest.mark.parametrize("kT", [2, 5, 15, 30, 50])
def test_degeneracy_coefficients(kT):
    data = Photometry(np.geomspace(0.1, 30, 200) * NU0, 0, 1, unit="Jy/sr")
    truth = sz.DispersionSZ(0.01, kT * u.keV, omega1=1e-3)
    bias = parameter_bias(truth, sz.IsothermalSZ(fixed=AT_REST), data)
    assert -bias["tau"].value / 1e-5 == pytest.approx(1 / (1 + 0.027 * kT**0.86), rel=0.02)
    assert bias["kT"].value / (1e-3 * kT) == pytest.approx(np.exp(-0.026 * kT**0.86), rel=0.02)


@pytest.mark.parametrize(("kT", "quoted"), [(5, 0.19), (30, 0.13)])
def test_temperature_bias_from_the_null(kT, quoted):
    truth = sz.DispersionSZ(0.01, kT * u.keV, omega1=0.2)
    guess = sz.IsothermalSZ(0.01, kT * u.keV, fixed={"tau": True, **AT_REST})
    bias = parameter_bias(truth, guess, Photometry(truth.null(), 0, 1, unit="Jy/sr"))
    # The paper's figure comes from a fitting formula that is good to 4%.
    assert bias["kT"].value / kT == pytest.approx(quoted, abs=0.005 + 0.04 * quoted)


def test_bias_matches_components_by_kind():
    data = Photometry(sz.instrument_bands("planck"), 0, 1, unit="kJy/sr")
    truth = sz.ModifiedBlackBody(30 * u.kJy / u.sr) + sz.IsothermalSZ(0.02, 9 * u.keV, 0.001)
    bias = parameter_bias(truth, sz.DispersionSZ() + sz.ModifiedBlackBody(), data)
    assert len(bias) == 6
    assert_allclose([value.value for value in bias.values()], 0, atol=1e-6)


def test_bias_is_nan_where_no_true_value_compares():
    data = Photometry(sz.instrument_bands("planck"), 0, 1, unit="kJy/sr")
    fitted = sz.IsothermalSZ() + sz.ModifiedBlackBody(nu_ref=545 * u.GHz)
    bias = parameter_bias(sz.ThermalSZ() + sz.ModifiedBlackBody(), fitted, data)
    assert [name for name, value in bias.items() if np.isnan(value)] == ["tau_0", "amplitude_1"]


# Three gases, by their temperatures in keV and their shares of the optical depth.
KT, SHARES = np.array([9.0, 11, 14]), np.array([0.3, 0.5, 0.2])


def moments(weights, kT=KT):
    mean = np.average(kT, weights=weights)
    omegas = {
        f"omega{k}": np.average((kT / mean - 1) ** (k + 1), weights=weights) for k in (1, 2, 3)
    }
    return {"kT": mean * u.keV, **omegas}


BY_TAU, BY_Y = moments(SHARES), moments(SHARES * KT)
ABOUT_A_PIVOT = [2e-4 * np.average((KT / 12 - 1) ** k, weights=SHARES * KT) for k in range(4)]
FREE_MOMENT = {"omega1": False}


@pytest.mark.parametrize(
    ("truth", "fitted", "expected"),
    [
        (sz.DispersionSZ(**BY_TAU), sz.ThermalSZ(fixed=FREE_MOMENT), BY_Y),
        (sz.ThermalSZ(**BY_Y), sz.DispersionSZ(fixed=AT_REST), BY_TAU),
        (sz.MomentSZ(*ABOUT_A_PIVOT, pivot=12 * u.keV), sz.ThermalSZ(fixed=FREE_MOMENT), BY_Y),
        (sz.ThermalSZ(**BY_Y), sz.IsothermalSZ(), BY_Y),
        (
            sz.IsothermalSZ(kT=7 * u.keV),
            sz.ThermalSZ(fixed=FREE_MOMENT),
            moments([1], np.array([7])),
        ),
        (
            sz.TwoTempSZ(0.01, 4 * u.keV, 12 * u.keV, 0.25),
            sz.ThermalSZ(fixed=FREE_MOMENT),
            moments([3, 4], np.array([4, 16])),
        ),
    ],
)
def test_bias_weights_the_true_temperatures_as_the_fitted_model_does(truth, fitted, expected):
    nu = np.geomspace(40, 800, 9) * u.GHz
    data = Photometry(nu, truth(nu), 0.1 * u.kJy / u.sr)
    best, bias = Posterior(fitted, data).maximize(), parameter_bias(truth, fitted, data)
    # From y to tau is a series, which is off by up to the first moment that the model lacks.
    omitted = np.average((KT / BY_Y["kT"].value - 1) ** 5, weights=SHARES * KT)
    share = omitted if expected is BY_TAU else 1e-7
    for name in {"kT", "omega1"} & set(bias):
        true = getattr(best, name).value - bias[name].value
        assert true == pytest.approx(u.Quantity(expected[name]).value, rel=share, abs=share)


def test_no_true_value_compares_with_the_cooler_of_two_temperatures():
    data = Photometry(sz.instrument_bands("planck"), 0, 1, unit="kJy/sr")
    fitted = sz.TwoTempSZ(fixed={"f_tau": True, **AT_REST})
    bias = parameter_bias(sz.DispersionSZ(**BY_TAU), fitted, data)
    assert [name for name, value in bias.items() if np.isnan(value)] == ["kT", "delta_kT"]


def test_forecast_gives_the_bullet_errors():
    sky = sz.DispersionSZ(0.0138, 13.196 * u.keV, omega1=0.8278, fixed={"tau": True, **AT_REST})
    assert_allclose(np.diag(forecast(sky, BULLET).cov_matrix) ** 0.5, [0.571, 0.346], atol=5e-4)
    stds = forecast(sky, BULLET).stds
    assert stds["omega1"] == pytest.approx(0.346, abs=5e-4)
    assert stds["compton_y"] == pytest.approx(0.0138 * 0.571 / 511, rel=1e-3)


def test_forecast_with_correlated_errors_and_a_prior():
    data = Photometry(NU[:2], 0, covariance=[[1, 0.5], [0.5, 1]], unit="MJy/sr")
    found = forecast(Const1D(1 * MJY_SR), data, {"amplitude": stats.norm(0, 2)})
    assert found["amplitude", "amplitude"] == pytest.approx(1 / (4 / 3 + 1 / 4))


def test_forecast_refuses_what_the_bands_cannot_tell():
    with pytest.raises(ValueError, match="tau, kT, beta_par unconstrained"):
        forecast(sz.IsothermalSZ(), Photometry(NU[:2], 0, 1, unit="Jy/sr"))
