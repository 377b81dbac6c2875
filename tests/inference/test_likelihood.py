"""Each likelihood against a closed form or a direct integral."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize, minimize_scalar

import astro_sz as sz
from astro_sz import Photometry, Posterior
from tests.helpers import MJY_SR

NU = np.array([100.0, 150, 220, 350])
VALUES, BELOW = np.array([1.1, 0.8, 1.2, 1.05]), np.array([0.1, 0.15, 0.08, 0.2])
ABOVE = np.array([0.1, 0.3, 0.08, 0.07])
LIMITS = np.array([False, False, True, False])
Z = np.linspace(-8, 8, 4001)


def photometry(**options):
    return Photometry(NU * u.GHz, VALUES, BELOW, unit="MJy/sr", **options)


def row_densities(model, above=BELOW, limits=(False,) * 4):
    """The rows are on the last axis."""
    sides = np.where(model > VALUES, above, BELOW)
    split = 2 / (BELOW + above) * stats.norm.pdf((model - VALUES) / sides)
    return np.where(limits, stats.norm.cdf((VALUES - model) / BELOW), split)


def mean_over_z(values):
    return np.trapezoid(values * stats.norm.pdf(Z), Z)


KINDS = {
    "normal": ({}, {}),
    "limit": ({"upper_limit": LIMITS}, {"limits": LIMITS}),
    "limits": ({"upper_limit": ~LIMITS}, {"limits": ~LIMITS}),
    "asymmetric": ({"errors_above": ABOVE}, {"above": ABOVE}),
    "both": (
        {"errors_above": ABOVE, "upper_limit": LIMITS},
        {"above": ABOVE, "limits": LIMITS},
    ),
}
each_kind = pytest.mark.parametrize(("options", "noise"), KINDS.values(), ids=KINDS)
LEVELS = np.array([0.6, 1.0, 1.5])


def assert_log_prob(data, expected, atol, sky=None):
    posterior = Posterior(sky or Const1D(1 * MJY_SR), data)
    assert_allclose(posterior.log_prob(LEVELS[:, None]), np.log(expected), rtol=0, atol=atol)
    assert posterior.log_prob(LEVELS[:1]) == pytest.approx(np.log(expected[0]), abs=atol)


@each_kind
def test_without_modes(options, noise):
    expected = row_densities(LEVELS[:, None], **noise).prod(axis=1)
    assert_log_prob(photometry(**options), expected, 1e-11)


@each_kind
def test_a_gain_for_each_row(options, noise):
    models = LEVELS[:, None, None] * (1 + 0.2 * Z[:, None])
    expected = mean_over_z(row_densities(models, **noise).swapaxes(1, 2)).prod(axis=1)
    assert_log_prob(photometry(calibration=0.2, **options), expected, 1e-7)


@each_kind
def test_one_gain_for_all_rows(options, noise):
    models = LEVELS[:, None, None] * (1 + 0.2 * Z[:, None])
    expected = mean_over_z(row_densities(models, **noise).prod(axis=2))
    assert_log_prob(photometry(calibration=0.2, instruments="a", **options), expected, 1e-5)


@each_kind
def test_a_shared_gain_and_a_shift_of_each_band(options, noise):
    """For I ~ nu^alpha a shift changes a reading by alpha I shift / nu."""
    z = Z[::8]
    weights, shape = stats.norm.pdf(z) * (z[1] - z[0]), (NU / 200) ** 0.2
    expected = []
    for level in LEVELS:
        models = level * shape * (1 + 0.1 * z[:, None, None] + 0.2 * 40 / NU * z[:, None])
        expected.append(weights @ (weights @ row_densities(models, **noise)).prod(axis=1))
    data = photometry(calibration=0.1, instruments="a", shift_error=40 * u.GHz, **options)
    assert_log_prob(data, expected, 1e-5, sz.PointSource(alpha=0.2, nu_ref=200 * u.GHz))


def test_rows_of_one_band_share_its_shift():
    data = Photometry(
        [100] * 4 * u.GHz,
        VALUES,
        BELOW,
        unit="MJy/sr",
        errors_above=ABOVE,
        upper_limit=LIMITS,
        instruments="a",
        calibration=[0.1, 0.1, 0.2, 0.05],
        shift_error=4 * u.GHz,
    )
    z = Z[::8]
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    models = 1 + data.calibration * z[:, None, None] + 2 * 0.04 * z[:, None]
    expected = [
        weights @ row_densities(level * models, ABOVE, LIMITS).prod(axis=2) @ weights
        for level in LEVELS
    ]
    assert_log_prob(data, expected, 1e-4, sz.PointSource(alpha=2, nu_ref=100 * u.GHz))


@pytest.mark.parametrize("unit", ["MJy/sr", "uK_CMB"])
def test_a_shift_is_that_of_the_whole_band_in_its_unit(unit):
    bands, sky = sz.instrument_bands("planck")[3:8], sz.IsothermalSZ(0.01, 12 * u.keV)

    def readings(shift):
        return np.array(
            [band.shifted(shift * u.GHz).average(sky, unit).value for band in bands]
        )

    model, slope = readings(0), (readings(0.01) - readings(-0.01)) / 0.02
    errors = 0.01 * np.abs(model)
    covariance = np.diag(errors**2 + (1.5 * slope) ** 2)
    data = Photometry(bands, 1.02 * model, errors, unit=unit, shift_error=1.5 * u.GHz)
    expected = stats.multivariate_normal.logpdf(1.02 * model, model, covariance)
    assert Posterior(sky, data).log_prob([0.01, 12, 0]) == pytest.approx(expected, abs=1e-5)

    wider = Photometry(bands, model, covariance=covariance, unit=unit)
    assert_allclose(
        sz.forecast(sky, data).cov_matrix, sz.forecast(sky, wider).cov_matrix, rtol=1e-5
    )


def test_correlated_rows_beside_a_limit():
    covariance = np.outer(BELOW, BELOW)[:2, :2] * [[1, 0.6], [0.6, 1]]
    common = {"unit": "MJy/sr", "calibration": 0.1, "instruments": "a"}
    data = Photometry.join(
        [
            Photometry(NU[:2] * u.GHz, VALUES[:2], covariance=covariance, **common),
            Photometry(NU[2:] * u.GHz, VALUES[2:], BELOW[2:], upper_limit=True, **common),
        ]
    )
    models = LEVELS[:, None, None] * (1 + 0.1 * Z[:, None])
    pair = stats.multivariate_normal.pdf(models - VALUES[:2], cov=covariance)
    limits = row_densities(models, limits=True)[..., 2:].prod(axis=2)
    assert_log_prob(data, mean_over_z(pair * limits), 1e-8)


@each_kind
def test_the_maximum_and_the_gain(options, noise):
    def cost(level, z):
        return z * z / 2 - np.log(row_densities(level * (1 + 0.2 * z), **noise)).sum()

    plain = Posterior(Const1D(1 * MJY_SR), photometry(**options)).maximize()
    expected = minimize_scalar(cost, (0.5, 1), args=(0,), tol=1e-12).x
    assert plain.amplitude.value == pytest.approx(expected, abs=1e-6)
    assert (plain.gains, plain.shifts) == ({}, {})

    data = photometry(calibration=0.2, instruments="a", **options)
    best = Posterior(Const1D(1 * MJY_SR), data, {"amplitude": stats.norm(1.3, 0.1)}).maximize()
    found = minimize(
        lambda p: cost(*p) + 50 * (p[0] - 1.3) ** 2, [1, 0], method="Nelder-Mead", tol=1e-12
    ).x
    assert (best.amplitude.value, best.gains["a"]) == pytest.approx(
        (found[0], 1 + 0.2 * found[1]), abs=1e-6
    )


def test_own_gains_and_shifts_are_fitted_and_reported_by_row():
    sky, shape = sz.PointSource(alpha=0.5, nu_ref=200 * u.GHz), (NU / 200) ** 0.5
    used = np.array([0, 2, 3])

    def cost(p):
        model = (p[0] * shape)[used] * (1 + 0.1 * p[1:4] + 0.5 * 10 / NU[used] * p[4:])
        return (((model - VALUES[used]) / BELOW[used]) ** 2).sum() + p[1:] @ p[1:]

    found = minimize(cost, [1, *[0] * 6], tol=1e-10)
    data = photometry(calibration=0.1, shift_error=10 * u.GHz, mask=[False, True, False, False])
    best = Posterior(sky, data).maximize()
    assert (best.amplitude.value, best.chi2) == pytest.approx((found.x[0], found.fun), abs=1e-5)
    assert list(best.gains) == list(best.shifts) == [0, 2, 3]
    assert_allclose(list(best.gains.values()), 1 + 0.1 * found.x[1:4], atol=1e-5)
    assert_allclose(
        u.Quantity(list(best.shifts.values())).to_value(u.GHz), 10 * found.x[4:], atol=1e-4
    )


def test_forecasts_of_limits_and_asymmetric_errors():
    def precision(level, **options):
        data = Photometry(100 * u.GHz, 1, 0.1, unit="MJy/sr", **options)
        return 1 / sz.forecast(Const1D(level * MJY_SR), data).cov_matrix.item()

    assert precision(1, errors_above=0.4) == pytest.approx(1 / (0.1 * 0.4))
    # -d^2 ln Phi / dt^2 is 2 / pi at t = 0, and tends to 1 far beyond the limit.
    assert precision(1, upper_limit=True) == pytest.approx(100 * 2 / np.pi)
    assert precision(50, upper_limit=True) == pytest.approx(100, rel=1e-4)
    assert precision(0.5, upper_limit=True) < 1e-3


def test_samples_follow_limits_and_asymmetric_errors():
    options, noise = KINDS["both"]
    levels = np.linspace(0, 2, 2001)
    weights = row_densities(levels[:, None], **noise).prod(axis=1)
    mean = np.average(levels, weights=weights)
    std = np.average((levels - mean) ** 2, weights=weights) ** 0.5
    samples = Posterior(Const1D(1 * MJY_SR), photometry(**options)).sample(1)["amplitude"].value
    assert_allclose([samples.mean(), samples.std()], [mean, std], atol=0.05 * std)
