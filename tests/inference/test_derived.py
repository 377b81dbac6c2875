"""Compton y and the radial velocity in fits, and fits that say when they did not work."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import BlackBody, Const1D
from astropy.tests.helper import assert_quantity_allclose
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize_scalar

import astro_sz as sz
from astro_sz import Chain, Photometry, Posterior
from astro_sz.exceptions import AstroSZWarning
from tests.helpers import DATA, ELECTRON_KEV, MJY_SR, needs_newer_distributions

C = 299_792.458
NU = [90, 150, 220, 280, 350, 545] * u.GHz
TRUTH = sz.IsothermalSZ(0.012, 10 * u.keV, radial_velocity=600 * u.km / u.s)
DATA_POINTS = Photometry(NU, TRUTH(NU), 1e-3 * MJY_SR)


@pytest.fixture(scope="module")
def chain():
    sky = sz.PointSource(0 * MJY_SR, fixed={"amplitude": True}) + TRUTH
    return Posterior(sky, DATA_POINTS).sample(1)


@pytest.mark.parametrize("suffix", ["", "_1"])
def test_a_prior_is_one_more_factor(suffix):
    sky = sz.PointSource(0 * MJY_SR, fixed={"amplitude": True}) + TRUTH if suffix else TRUTH
    on_y, on_velocity = stats.gamma(9, scale=3e-5), stats.norm(0, 300)
    priors = {f"compton_y{suffix}": on_y, f"radial_velocity{suffix}": on_velocity}
    vectors = np.array([[0.011, 11, -0.001], [0.013, 9, 0.002], [-0.01, 9, 0]])
    factor = on_y.logpdf(vectors[:, 0] * vectors[:, 1] / ELECTRON_KEV) + on_velocity.logpdf(
        -C * vectors[:, 2]
    )
    expected = Posterior(sky, DATA_POINTS).log_prob(vectors) + factor
    assert_allclose(Posterior(sky, DATA_POINTS, priors).log_prob(vectors), expected, rtol=1e-12)


def test_a_velocity_prior_equals_that_on_beta_par():
    first = Posterior(TRUTH, DATA_POINTS, {"radial_velocity": stats.norm(100, 50)}).maximize()
    second = Posterior(
        TRUTH, DATA_POINTS, {"beta_par": stats.norm(-100 / C, 50 / C)}
    ).maximize()
    assert_allclose(first.parameters, second.parameters, rtol=1e-6)
    assert first.stds["radial_velocity"] == pytest.approx(C * second.stds["beta_par"], rel=1e-6)


def test_the_error_of_y_is_that_of_the_model_in_y():
    at_rest = sz.IsothermalSZ(0.012, 10 * u.keV, fixed={"radial_velocity": True})
    data = Photometry(NU, at_rest(NU), 1e-3 * MJY_SR)
    best, direct = (Posterior(sky, data).maximize() for sky in (at_rest, sz.ThermalSZ()))
    assert best.stds["compton_y"] == pytest.approx(direct.stds["compton_y"], rel=1e-6)
    expected = direct.cov_matrix["compton_y", "kT"]
    for covariance in (pickle.loads(pickle.dumps(best)).cov_matrix, sz.forecast(at_rest, data)):
        assert covariance["compton_y", "kT"] == pytest.approx(expected, rel=1e-5)
        assert covariance.cov_matrix.shape == (2, 2)
    assert (best.stds.param_names, best.stds["radial_velocity"]) == (["tau", "kT"], 0)
    assert best.kT.std == best.stds["kT"]


@pytest.mark.parametrize("how", ["fixed", "bounds", "prior"])
def test_y_held_away_from_its_best_value(how):
    y, at_rest = 1.01 * TRUTH.compton_y, {"radial_velocity": True}
    data = Photometry(NU, sz.IsothermalSZ(0.012, 10 * u.keV)(NU), 1e-3 * MJY_SR)
    expected = Posterior(sz.ThermalSZ(y, fixed={"compton_y": True}), data)
    if how == "fixed":
        best = Posterior(
            sz.IsothermalSZ(compton_y=y, fixed={**at_rest, "compton_y": True}), data
        ).maximize()
    else:
        sky = sz.IsothermalSZ(
            fixed=at_rest, bounds={"compton_y": (y, None)} if how == "bounds" else {}
        )
        posterior = Posterior(
            sky, data, {"compton_y": stats.uniform(y, 1)} if how == "prior" else None
        )
        with pytest.warns(AstroSZWarning, match="on a bound of compton_y"):
            best = posterior.maximize()
        assert np.isfinite(posterior.log_prob(best.parameters[:2]))
    assert best.compton_y == pytest.approx(y, rel=1e-7)
    assert best.kT.value == pytest.approx(expected.maximize().kT.value, rel=1e-5)


def test_samples_and_summaries(chain, tmp_path):
    assert chain.param_names == ("tau_1", "kT_1", "beta_par_1")
    assert_quantity_allclose(chain["radial_velocity_1"], -C * chain["beta_par_1"] * u.km / u.s)
    assert_allclose(chain["compton_y_1"], chain["tau_1"] * chain["kT_1"].value / ELECTRON_KEV)
    row = chain.summary().loc["radial_velocity_1"]
    assert (row["unit"], row["mean"]) == ("km / s", chain["radial_velocity_1"].value.mean())
    chain.write(tmp_path / "chain.fits")
    found = Chain.read(tmp_path / "chain.fits")
    assert found.param_names == chain.param_names
    assert_array_equal(found["compton_y_1"], chain["compton_y_1"])


def test_a_stored_chain_with_derived_quantities_opens():
    stored = Chain.read(DATA / "formats" / "chain_v1_derived.fits")
    assert stored.param_names == ("beta_par",)
    assert_quantity_allclose(stored["radial_velocity"], [-C / 1000, C / 500] * (u.km / u.s))


def test_the_corner_plot_shows_velocities_and_quotes_values(chain):
    figure = chain.corner(fig=Figure())
    assert figure.axes[-1].get_xlabel() == r"$v_\mathrm{r}$ [km s⁻¹]"
    assert f"${np.median(chain['radial_velocity_1'].value):.0f}^" in figure.axes[-1].get_title()
    title = chain.corner(["compton_y_1", "kT_1"], fig=Figure()).axes[0].get_title()
    assert "$2.3" in title
    assert "10^{-4}" in title


def test_the_plot_splits_thermal_from_kinetic_and_marks_limits():
    data = Photometry(NU, TRUTH(NU), 1e-3 * MJY_SR, upper_limit=[0, 0, 0, 0, 0, 1])
    posterior = Posterior(TRUTH, data)
    (axes,) = posterior.plot(axes=Figure().subplots(), split=True)
    curves = {line.get_label(): line.get_data() for line in axes.lines}
    nu, thermal = curves["IsothermalSZ, thermal"]
    best = posterior.maximize()
    assert_allclose(thermal, sz.IsothermalSZ(best.tau, best.kT)(nu * u.GHz).value)
    assert_allclose(thermal + curves["IsothermalSZ, kinetic"][1], best(nu * u.GHz).value)
    assert "upper limit" in axes.get_legend_handles_labels()[1]


def test_the_decrement_stays_visible_beside_857_ghz_in_kelvin():
    bands, sky = sz.instrument_bands("planck")[3:], sz.ThermalSZ(2e-4) + sz.ModifiedBlackBody()
    values = u.Quantity([band.average(sky) for band in bands])
    posterior = Posterior(sky, Photometry(bands, values, 1e-3 * MJY_SR))
    (axes,) = posterior.plot(axes=Figure().subplots(), unit="uK_CMB")
    points = [[100, bands[0].average(sky, "uK_CMB").value], [100, 0]]
    lowest, zero = (axes.transData - axes.transAxes).transform(points)[:, 1]
    assert 0 < lowest < zero - 0.15


@needs_newer_distributions
@pytest.mark.parametrize(
    ("make", "frozen"),
    [
        (lambda: stats.Normal(mu=9, sigma=0.3), stats.norm(9, 0.3)),
        (lambda: stats.Uniform(a=5, b=15), stats.uniform(5, 10)),
        (
            lambda: stats.truncate(0.5 * stats.Normal() + 9, lb=8),
            stats.truncnorm(-2, np.inf, 9, 0.5),
        ),
    ],
)
def test_newer_distributions(make, frozen):
    newer, older = (Posterior(TRUTH, DATA_POINTS, {"kT": prior}) for prior in (make(), frozen))
    vectors = [[0.012, 10, -0.002], [0.012, 4, -0.002]]
    assert_allclose(newer.log_prob(vectors), older.log_prob(vectors), rtol=1e-10)
    assert_allclose(newer.maximize().parameters, older.maximize().parameters, rtol=1e-5)


@pytest.mark.parametrize(
    "prior",
    [
        stats.laplace(1.02, 0.01),
        stats.laplace(1.3, 0.2),
        stats.triang(0.3, 0.9, 0.4),
        stats.cauchy(3, 0.1),
        stats.loguniform(0.1, 9),
        stats.beta(2, 5, 0.9, 1),
    ],
    ids=lambda prior: prior.dist.name,
)
def test_the_maximum_under_any_prior(prior):
    nu, values = [100, 200] * u.GHz, np.array([1.0, 3.0])
    sky = Const1D(1.05 * MJY_SR) + sz.PointSource(alpha=1, nu_ref=100 * u.GHz)
    best = Posterior(
        sky, Photometry(nu, values + 2, 0.1, unit="MJy/sr"), {"amplitude_0": prior}
    ).maximize()
    # With the slope at its best, the two points give the level as 1 +- 0.1 sqrt(5).
    expected = minimize_scalar(
        lambda a: (a - 1) ** 2 / 0.1 - prior.logpdf(a),
        bounds=(0.9001, 1.2999),
        options={"xatol": 1e-9},
    ).x
    assert best.amplitude_0.value == pytest.approx(expected, abs=1e-4)


def test_a_prior_on_the_parameter_itself():
    sky, prior = TRUTH + Const1D(0 * MJY_SR), stats.norm(0.01, 0.001)
    expected = Posterior(sky, DATA_POINTS, {"amplitude_1": prior}).maximize().parameters
    sky.amplitude_1.prior = prior
    assert_array_equal(Posterior(sky, DATA_POINTS).maximize().parameters, expected)
    with pytest.raises(ValueError, match="another in priors"):
        Posterior(sky, DATA_POINTS, {"amplitude_1": prior})
    sky.amplitude_1.fixed = True
    with pytest.raises(ValueError, match="amplitude_1, which is fixed"):
        Posterior(sky, DATA_POINTS)


@pytest.mark.parametrize("name", ["compton_y", "radial_velocity"])
def test_a_prior_on_what_is_fixed_is_refused(name):
    with pytest.raises(ValueError, match=f"{name}, which is fixed"):
        Posterior(sz.IsothermalSZ(fixed={name: True}), DATA_POINTS, {name: stats.norm()})


STEEP = Photometry(NU, sz.PointSource(0.01 * MJY_SR, 3.8)(NU), 0.01 * MJY_SR)


@pytest.mark.parametrize(
    ("sky", "data", "message"),
    [
        (
            sz.IsothermalSZ(bounds={"radial_velocity": (-100, 100)}),
            DATA_POINTS,
            "on a bound of beta_par",
        ),
        (
            sz.ThermalSZ(),
            Photometry(
                NU,
                1.1 * sz.ThermalSZ(kT=0 * u.keV)(NU) - 0.1 * sz.ThermalSZ()(NU),
                1e-4 * MJY_SR,
            ),
            "on a bound of kT",
        ),
        (sz.ThermalSZ(), Photometry(NU, sz.ThermalSZ()(NU), 1 * MJY_SR), "kT unconstrained"),
        (sz.ModifiedBlackBody(), STEEP, "temperature run away"),
        (
            BlackBody(20 * u.K, scale=1e-5 * MJY_SR),
            STEEP,
            "temperature.* (run away|unconstrained)",
        ),
        (
            sz.IsothermalSZ(
                tied={"kT": lambda m: 1000 * m.tau.value}, bounds={"kT": (0, 10.5)}
            ),
            DATA_POINTS,
            "on a bound of kT",
        ),
    ],
)
def test_a_fit_that_did_not_work_names_the_parameter(sky, data, message):
    with pytest.warns(AstroSZWarning, match=message):
        Posterior(sky, data).maximize()


def test_a_chain_that_runs_away_is_stopped_and_named():
    with pytest.warns(AstroSZWarning) as seen:
        chain = Posterior(sz.ModifiedBlackBody(), STEEP).sample(1, max_steps=300)
    assert "temperature unconstrained" in str(seen[0].message)
    assert chain["temperature"].max() <= 2e5 * u.K


def test_an_amplitude_that_only_limits_hold_is_named():
    limits = Photometry([280, 350] * u.GHz, [0.1, 0.1], 0.03, unit="MJy/sr", upper_limit=[1, 1])
    posterior = Posterior(sz.ThermalSZ(fixed={"kT": True}), limits)
    with pytest.warns(AstroSZWarning, match="Only upper limits hold compton_y"):
        posterior.maximize()
    with pytest.warns(AstroSZWarning) as caught:
        assert not posterior.sample(1).converged
    assert "leave compton_y unconstrained" in str(caught[0].message)


def test_a_positive_amplitude_under_a_limit_has_its_posterior():
    limit = Photometry([350] * u.GHz, [1.0], 0.01, unit="MJy/sr", upper_limit=[1])
    chain = Posterior(Const1D(0.3 * MJY_SR, bounds={"amplitude": (0, None)}), limit).sample(1)
    assert_allclose(np.percentile(chain["amplitude"].value, [50, 90]), [0.5, 0.9], atol=0.03)


def test_derived_names_on_wrapped_and_compound_models():
    sky = TRUTH + sz.ModifiedBlackBody()
    assert_quantity_allclose(sz.Observed(sky).radial_velocity_0, 600 * u.km / u.s)
    assert_allclose(sz.Observed(TRUTH).compton_y, 0.12 / ELECTRON_KEV)
    assert not hasattr(sz.Observed(sky), "radial_velocity_1")
    with pytest.raises(AttributeError, match="belongs to the sky"):
        sz.Observed(sky).compton_y_0 = 1e-4
    sky.radial_velocity_0 = 0 * u.km / u.s
    with pytest.raises(ValueError, match="changes nothing"):
        Posterior(sky, DATA_POINTS)


def test_small_errors_are_printed_with_their_digits():
    best = Posterior(TRUTH, DATA_POINTS).maximize()
    assert f"| {best.stds['compton_y']:.3g}" in repr(best.stds)
    assert f"{best.cov_matrix['tau', 'beta_par']:.3g}" in repr(best.cov_matrix)
