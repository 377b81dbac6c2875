"""Whole fits, and a posterior."""

import time

import astropy.units as u
import numpy as np
from astropy.modeling.fitting import TRFLSQFitter
from scipy import stats
from scipy.optimize import least_squares

import astro_sz as sz
from tests.helpers import DATA, I0, NU0

from .timing import compare, report, seconds


def run(baseline):
    for n_frequencies in (9, 400):
        _sz_and_dust(baseline, n_frequencies)
    _posterior(baseline)
    _calibration()


def _sz_and_dust(baseline, n_frequencies):
    nu = np.geomspace(30, 857, n_frequencies) * u.GHz
    x = (nu / NU0).value
    guess = sz.IsothermalSZ(fixed={"beta_par": True}) + sz.ModifiedBlackBody()
    truth = sz.IsothermalSZ(0.012, 9 * u.keV) + sz.ModifiedBlackBody(0.05 * I0.unit, 16 * u.K)
    data, weights = truth(nu), np.full(x.size, 1e3)
    peer, scale, ratio = (
        baseline.isothermal(x),
        I0.value * x**3,
        (nu / (353 * u.GHz)).value,
    )
    values = data.value

    def residuals(p):
        planck = np.expm1(x / ratio * 2.7255 / p[3]) / np.expm1(x * 2.7255 / p[3])
        return weights * (p[0] * scale * peer(p[1], 0.0) + p[2] * ratio**4.5 * planck - values)

    def ours():
        return TRFLSQFitter()(guess, nu, data, weights=weights).kT_0.value

    def theirs():
        bounds = ([-np.inf, 0.1, -np.inf, 1], [np.inf, 75, np.inf, np.inf])
        return least_squares(residuals, [0.01, 5, 0.1, 20], bounds=bounds).x[1]

    np.testing.assert_allclose([ours(), theirs()], 9, rtol=1e-4)
    compare(f"TRF fit of SZ + dust, {x.size} frequencies", ours, theirs, baseline)

    photometry = sz.Photometry(nu, data, 1e-3 * data.unit)
    posterior = sz.Posterior(guess, photometry)
    np.testing.assert_allclose(posterior.maximize().kT_0.value, 9, rtol=1e-4)
    compare(
        "the same by Posterior.maximize, with errors", posterior.maximize, theirs, baseline, 3
    )
    compare(
        "  and with making the Posterior",
        lambda: sz.Posterior(guess, photometry).maximize(),
        theirs,
        baseline,
        3,
    )


def _posterior(baseline):
    data = sz.Photometry.read(DATA / "bullet.csv")
    sky = sz.DispersionSZ(fixed={"beta_par": True})
    posterior = sz.Posterior(sky, data, {"tau": stats.norm(0.0138, 0.0016)})
    vectors = np.random.default_rng(0).normal([0.0138, 13.5, 0.8], [0.0016, 1.8, 0.4], (64, 3))
    vectors[:, 2] = np.abs(vectors[:, 2])
    x, values, errors = (
        (data.frequencies / NU0).value,
        data.values.value,
        data.errors.value,
    )
    peer, scale = baseline.dispersion(x), I0.value * x**3

    def theirs():
        spectra = [peer(kT, 0.0, omega1) for _, kT, omega1 in vectors.tolist()]
        misfit = (vectors[:, :1] * scale * spectra - values) / errors
        return -0.5 * ((misfit**2).sum(axis=1) + ((vectors[:, 0] - 0.0138) / 0.0016) ** 2)

    difference = posterior.log_prob(vectors) - theirs()
    np.testing.assert_allclose(difference, difference.mean(), atol=0.02)
    label = "Bullet dispersion log_prob, 64 vectors"
    compare(label, lambda: posterior.log_prob(vectors), theirs, baseline, 20)
    posterior.sample(seed=0)
    start = time.perf_counter()
    chain = posterior.sample(seed=1)
    elapsed = time.perf_counter() - start
    detail = f"{chain.summary()['n_effective'].min()} independent samples"
    report("its chain, run to convergence", elapsed, unit=" s", detail=detail)


def _calibration():
    def fit(n_rows):
        nu = np.geomspace(30, 857, n_rows) * u.GHz
        values = sz.ThermalSZ(2e-4, 9 * u.keV)(nu)
        data = sz.Photometry(nu, values, 1e-3 * values.unit, calibration=0.05)
        return lambda: sz.Posterior(sz.ThermalSZ(), data).maximize()

    few, many = seconds(fit(400), fit(4000))
    report("a fit with a gain a row: 4000 over 400 rows", many / few, at_most=15)
