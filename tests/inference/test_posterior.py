import pickle
import sys
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling.models import Const1D, PowerLaw1D
from astropy.tests.helper import assert_quantity_allclose
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import minimize_scalar

import astro_sz as sz
from astro_sz import Chain, Photometry, Posterior
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.helpers import DATA, MJY_SR, central_difference

BULLET = Photometry.read(DATA / "bullet.csv")
TAU = {"tau": stats.norm(0.0138, 0.0016)}
AT_REST = {"beta_par": True}


def level(values, errors=None, **options):
    """Measurements of one constant, whose posterior has a closed form."""
    nu = 100 * np.arange(1, len(values) + 1) * u.GHz
    return Const1D(1 * MJY_SR), Photometry(nu, values, errors, unit="MJy/sr", **options)


def test_log_prob_is_the_multivariate_normal_of_the_readings():
    bands = sz.instrument_bands("so")[1:]
    units = ["uK_CMB", "uK_CMB", "mK_RJ", "MJy/sr", "mJy/beam"]
    sky = sz.ThermalSZ() + sz.PointSource(2 * u.mJy) + PowerLaw1D(0.1 * MJY_SR, 1 * u.THz, -2)
    sky.x_0_2.fixed = True

    def readings(model):
        return np.array(
            [b.average(model, unit).value for b, unit in zip(bands, units, strict=True)]
        )

    values = readings(sky)
    noise = np.outer(values, values) * (0.01 * np.eye(5) + 0.003)
    data = Photometry(
        bands,
        values,
        covariance=noise,
        unit=units,
        instruments=["a", "b", "a", "", ""],
        calibration=[0.02, 0.5, 0.03, 0.04, 0.05],
        mask=[0, 1, 0, 0, 0],
    )
    priors = {"kT_0": stats.gamma(3, scale=2), "alpha_2": stats.uniform(-3, 2)}
    posterior = Posterior(sky, data, priors)
    vectors = np.random.default_rng(0).normal(1, 0.1, (2, 3, 5)) * [1e-4, 5, 2, 0.1, -2]
    gains = np.diag([0, 0, 0, 0.04, 0.05]) ** 2 + np.outer(*[[0.02, 0, 0.03, 0, 0]] * 2)
    used = [0, 2, 3, 4]
    found = pickle.loads(pickle.dumps(posterior)).log_prob(vectors)
    for index in np.ndindex(2, 3):
        model = readings(posterior.to_model(vectors[index]))
        total = (noise + gains * np.outer(model, model))[np.ix_(used, used)]
        expected = stats.multivariate_normal(model[used], total).logpdf(values[used])
        expected += priors["kT_0"].logpdf(vectors[index][1]) - np.log(2)
        assert found[index] == pytest.approx(expected)
        assert posterior.log_prob(vectors[index]) == pytest.approx(expected)


def test_log_prob_is_minus_infinity_outside_the_valid_range():
    sky = sz.TwoTempSZ(bounds={"kT": (None, None), "f_tau": (0.1, 0.9)}, fixed=AT_REST)
    posterior = Posterior(sky, BULLET, {"tau": stats.uniform(0, 1)})
    assert posterior.param_names == ("tau", "kT", "delta_kT", "f_tau")
    good = [0.01, 5, 10, 0.2]
    bad = [
        [-0.01, 5, 10, 0.2],
        [0.01, -1, 10, 0.2],
        [0.01, 150, 60, 0.2],
        [0.01, 5, 10, 0.95],
        [0.01, np.nan, 10, 0.2],
        [np.inf, 5, 10, 0.2],
    ]
    assert_allclose(
        posterior.log_prob([*bad, good]), [-np.inf] * 6 + [posterior.log_prob(good)]
    )
    assert (posterior.log_prob(bad) == -np.inf).all()
    assert all(posterior.log_prob(vector) == -np.inf for vector in bad)
    assert posterior.log_prob(np.empty((0, 4))).shape == (0,)


def test_maximize_gives_the_least_squares_values():
    best = Posterior(sz.DispersionSZ(0.0138, fixed={"tau": True, **AT_REST}), BULLET).maximize()
    assert_quantity_allclose(best.kT.quantity, 13.196 * u.keV, atol=5e-4 * u.keV)
    assert_allclose([best.omega1.value, best.chi2, best.dof], [0.8278, 0.864, 2], atol=5e-4)
    assert_allclose(best.stds.stds, [0.571, 0.346], atol=5e-4)


def test_maximize_with_a_normal_prior():
    best = Posterior(*level([1, 3], [1, 2]), {"amplitude": stats.norm(5, 0.5)}).maximize()
    assert best.amplitude.value == pytest.approx((1 + 3 / 4 + 20) / 5.25)
    assert best.cov_matrix["amplitude", "amplitude"] == pytest.approx(1 / 5.25)


def test_maximize_with_any_other_prior():
    # ln p = -(a - 1)^2 / 2 + 2 ln a - a peaks at sqrt(2), where its curvature is 2.
    best = Posterior(*level([1], [1]), {"amplitude": stats.gamma(3)}).maximize()
    assert best.amplitude.value == pytest.approx(2**0.5, rel=1e-4)
    assert best.stds["amplitude"] == pytest.approx(0.5**0.5, rel=1e-4)


def test_a_kink_in_a_prior_is_not_taken_for_precision():
    prior = stats.laplace(1, 1)
    best = Posterior(*level([1], [100]), {"amplitude": prior}).maximize()
    assert best.stds["amplitude"] == pytest.approx(prior.ppf(0.8413) - 1, rel=1e-3)


def test_a_model_from_a_vector_carries_no_earlier_fit():
    sky, data = level([1], [1])
    model = Posterior(Posterior(sky, data).maximize(), data).to_model([3])
    assert (model.stds, model.amplitude.std, hasattr(model, "chi2")) == (None, None, False)


def test_a_tie_on_a_tiny_parameter():
    sky, data = level([0], [1])
    sky = sz.ThermalSZ(0, fixed={"compton_y": True, "kT": True}) * sz.Calibration(1e-10) + sky
    sky.amplitude_2.tied = lambda model: (1e10 * model.gain_1.value) ** 3
    assert sz.forecast(sky, data)["gain_1", "gain_1"] ** 0.5 == pytest.approx(
        1e-10 / 3, abs=1e-16
    )


def test_plot_converts_a_chain_in_other_units():
    data = Photometry([90, 150] * u.GHz, [1, 0.7], 0.1, unit="MJy/sr")
    chain = Posterior(sz.PointSource(1 * u.kJy / u.sr), data).sample(1)
    (axes,) = Posterior(sz.PointSource(), data).plot(chain, axes=Figure().subplots())
    assert axes.get_ylim()[1] < 2


def test_maximize_leaves_a_bound_and_stops_at_one():
    sky = sz.IsothermalSZ(0.0138, 0 * u.keV, fixed={"tau": True, **AT_REST})
    assert Posterior(sky, BULLET).maximize().kT.value == pytest.approx(12.913, abs=5e-4)
    capped = Posterior(sky, BULLET, {"kT": stats.uniform(2, 8)})
    with pytest.warns(AstroSZWarning, match="on a bound of kT"):
        assert capped.maximize().kT.value == pytest.approx(10)


@pytest.mark.parametrize(("instruments", "variance"), [("one", 0.25), (None, 0.125)])
def test_calibration_errors_add_variance_without_bias(instruments, variance):
    sky, data = level([10, 10], 0.1, calibration=5 * u.percent, instruments=instruments)
    best = Posterior(sky, data).maximize()
    assert best.amplitude.value == pytest.approx(10)
    assert best.stds["amplitude"] ** 2 == pytest.approx(0.005 + variance)


def test_a_shared_gain_does_not_pull_the_fit_below_the_data():
    sky, data = level([8, 12], 0.1, calibration={"one": 0.2}, instruments="one")
    assert Posterior(sky, data).maximize().amplitude.value == pytest.approx(10)


def test_ties_hold_with_their_chain_rule():
    sky = sz.IsothermalSZ(fixed=AT_REST, tied={"tau": lambda model: model.kT / 1000})
    posterior = Posterior(sky, BULLET, TAU)

    def residuals(kT):
        model = sz.IsothermalSZ(kT / 1000, kT * u.keV)(BULLET.frequencies)
        return np.append((model - BULLET.values) / BULLET.errors, (kT - 13.8) / 1.6).value

    expected = minimize_scalar(lambda kT: (residuals(kT) ** 2).sum(), (10, 15)).x
    slope = central_difference(residuals, [expected], 0, 0.01)
    best = posterior.maximize()
    assert_allclose([best.kT.value, 1000 * best.tau.value], expected, rtol=1e-6)
    assert best.stds["kT"] == pytest.approx(1 / np.linalg.norm(slope), rel=1e-5)
    chain = posterior.sample(1, n_walkers=16)
    assert_allclose(chain["tau"].value, chain["kT"].value / 1000)


def test_maximize_warns_of_a_degeneracy():
    posterior = Posterior(sz.IsothermalSZ(fixed=AT_REST) * sz.Calibration(), BULLET)
    with pytest.warns(AstroSZWarning, match="tau_0, gain_1 unconstrained"):
        best = posterior.maximize()
    assert np.isinf(best.stds.stds).tolist() == [True, False, True]


@pytest.fixture(scope="module")
def posterior():
    return Posterior(sz.DispersionSZ(fixed=AT_REST), BULLET, TAU)


@pytest.fixture(scope="module")
def chain(posterior):
    return posterior.sample(seed=1)


def test_a_seed_fixes_the_chain_and_leaves_global_state_alone(posterior, chain, capsys):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    assert_array_equal(posterior.sample(seed=1, progress=True)["kT"], chain["kT"])
    assert "1000" in capsys.readouterr().err
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert posterior.sample(seed=2)["kT"][0] != chain["kT"][0]
    assert not capsys.readouterr().err


def test_chain_gives_quantities_and_a_summary(posterior, chain):
    assert chain.converged
    assert chain["kT"].unit == u.keV
    row = chain.summary().loc["kT"]
    assert row["median"] == np.median(chain["kT"].value)
    assert 1000 < row["n_effective"] < len(chain)
    last = [chain[name][-1].value for name in posterior.param_names]
    assert chain.log_prob[-1] == pytest.approx(posterior.log_prob(last))
    with pytest.raises(KeyError, match="tau, kT, omega1"):
        chain["T"]


def test_a_short_chain_warns(posterior):
    with pytest.warns(AstroSZWarning, match="not converged.*max_steps"):
        assert not posterior.sample(1, max_steps=90).converged


def test_a_parameter_that_fills_its_bounds_warns():
    nu = [30, 90, 150] * u.GHz
    data = Photometry(nu, sz.ThermalSZ()(nu), 0.03 * MJY_SR)
    with pytest.warns(AstroSZWarning, match="leave kT unconstrained"):
        Posterior(sz.ThermalSZ(), data).sample(1)


@pytest.mark.filterwarnings("ignore:The chain has not converged")
def test_a_parameter_that_runs_away_warns():
    sky, data = level([1, 1], 0.1)
    with pytest.warns(AstroSZWarning, match="amplitude_0, amplitude_1 unconstrained"):
        Posterior(sky + sky.copy(), data).sample(1)


def test_chain_round_trip(chain, tmp_path):
    chain.write(tmp_path / "chain.fits")
    found = Chain.read(tmp_path / "chain.fits")
    assert str(found.summary()) == str(chain.summary())
    assert_array_equal(found["kT"], chain["kT"])
    assert_array_equal(found.log_prob, chain.log_prob)
    fits.setval(tmp_path / "chain.fits", "FORMATV", value=2)
    with pytest.raises(FileFormatError, match="version 2.*Upgrade"):
        Chain.read(tmp_path / "chain.fits")


def test_version_1_chain_opens():
    chain = Chain.read(DATA / "formats" / "chain_v1.fits")
    assert_array_equal(chain["kT"], [12, 14] * u.keV)
    assert_array_equal(chain["τ"], [0.01, 0.02])
    assert (chain.log_prob.tolist(), chain.converged) == ([-1, -2], False)


def test_corner_plot(chain):
    figure = chain.corner(["kT", "omega1"], fig=Figure())
    assert figure.axes[2].get_xlabel() == "$kT$ [keV]"


def test_plot_on_the_callers_axes():
    sky = sz.ThermalSZ(name="cluster") + sz.PointSource(2 * u.mJy)
    sky += sz.CMBAnisotropy(9 * u.uK, fixed={"delta_T": True})
    bands = sz.instrument_bands("so")
    values = sz.Observed(sky, bands, unit="uK_CMB")(u.Quantity([b.nominal for b in bands]))
    posterior = Posterior(sky, Photometry(bands, values, 1 * u.uK, unit="uK_CMB"))
    axes = Figure().subplots(2)
    top, bottom = posterior.plot(posterior.sample(1), axes=axes, unit="uK_CMB")
    curves = {line.get_label(): line.get_ydata() for line in top.lines}
    assert top is axes[0]
    assert_allclose(
        curves["cluster"] + curves["CMBAnisotropy"], curves["best model, without point sources"]
    )
    source = sz.Observed(sky[1], bands, unit="uK_CMB")
    assert_allclose(curves["PointSource"], source(source.frequencies).value, rtol=0.05)
    assert_allclose(curves["model in each band"], values.value, atol=0.3)
    assert np.abs(bottom.lines[0].get_ydata()).max() < 0.3
    assert "68% of the posterior" in top.get_legend_handles_labels()[1]


@pytest.mark.parametrize("module", ["emcee", "corner", "matplotlib.ticker"])
def test_a_missing_extra_is_named(module, posterior, chain, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    use = {"emcee": posterior.sample, "corner": chain.corner}.get(module, posterior.plot)
    with pytest.raises(ImportError, match=f"pip install {module.split('.')[0]}"):
        use()


SKY = sz.IsothermalSZ()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Posterior(SKY, BULLET, {"T": TAU["tau"]}), "'T'.*tau, kT, beta_par"),
        (lambda: Posterior(SKY, BULLET, {"beta_perp2": TAU["tau"]}), "which is fixed"),
        (lambda: Posterior(SKY, BULLET, {"tau": stats.norm}), "frozen"),
        (lambda: Posterior(SKY, BULLET, {"tau": stats.norm(0, -1)}), "invalid"),
        (
            lambda: Posterior(SKY, BULLET, {"kT": stats.norm(5 * u.eV, 1 * u.eV)}),
            "Quantity",
        ),
        (lambda: Posterior(SKY, BULLET, {"kT": stats.uniform(300, 1)}), "no room"),
        (lambda: Posterior(sz.Observed(SKY), BULLET), "Pass its .sky"),
        (lambda: Posterior(sz.IsothermalSZ([1, 2]), BULLET), "tau must be one number"),
        (lambda: Posterior(SKY, BULLET.values), "must be a Photometry"),
        (
            lambda: Posterior(SKY, BULLET).log_prob([1, 2]),
            "must hold tau, kT, beta_par",
        ),
        (lambda: Posterior(SKY, BULLET).sample(n_walkers=4), "6 or more walkers"),
        (lambda: Posterior(SKY, BULLET).sample(n_steps=10**9), "limit"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_memory_is_linear_in_the_walkers():
    posterior = Posterior(sz.ThermalSZ(), BULLET)
    tracemalloc.start()
    with pytest.warns(AstroSZWarning, match="not converged"):
        chain = posterior.sample(seed=0, n_walkers=2000, n_steps=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(chain) == 2000 * 7
    assert peak < 16 * 1000**2 / 3  # a third of one list of all pairs in half of the walkers


@pytest.mark.parametrize(
    "damage",
    [
        lambda hdus: hdus[0].header.set("NDERIVED", 40),
        lambda hdus: hdus[0].header.set("CONVERGE", "F"),
        lambda hdus: hdus.__setitem__(3, fits.ImageHDU(np.zeros(3), name="LOG_PROB")),
    ],
)
def test_a_chain_whose_parts_disagree_is_refused(tmp_path, damage):
    with fits.open(DATA / "formats" / "chain_v1_derived.fits") as hdus:
        damage(hdus)
        hdus.writeto(tmp_path / "chain.fits")
    with pytest.raises(FileFormatError, match="disagree"):
        sz.Chain.read(tmp_path / "chain.fits")
