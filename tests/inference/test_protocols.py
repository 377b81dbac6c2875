"""The shared code, on a model and a likelihood that are neither a spectrum nor photometry."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Planar2D
from numpy.testing import assert_allclose
from scipy import stats

from astro_sz import Posterior, forecast
from astro_sz.inference import _forecast, _posterior
from astro_sz.inference._parameters import Parameters
from astro_sz.inference._problem import Problem
from astro_sz.inference._protocols import Linearised
from astro_sz.models import Derived

RANDOM = np.random.default_rng(3)
X, Y = RANDOM.normal(size=(2, 40))
# The derivatives by slope_x, slope_y and intercept, which differ greatly in size.
DESIGN = np.array([1e6 * X, Y, np.ones(40)])
DATA = [2e-6, -1, 0.5] @ DESIGN + RANDOM.normal(size=40)


class PlaneFunction:
    names, units = Planar2D.param_names, (None,) * 3
    derived = (Derived("at_y_2", u.one, lambda *values: 2 * values[1] + values[2]),)

    def values_of(self, model):
        return model.parameters.tolist()

    def check(self, values):
        pass

    def valid_ranges(self):
        return [(-np.inf, np.inf)] * 3

    def breaks_joint_limits(self, values):
        return False

    def is_linear(self, free):
        return True

    def periods(self):
        return {}

    def curved_steps(self, values, steps):
        return {}


class NormalEquations:
    n_data, n_nuisance, upper_limits, values_per_vector = 40, 0, (), 40

    def log_likelihood(self, values):
        model = np.stack(np.broadcast_arrays(*values), axis=-1) @ DESIGN
        return -0.5 * ((model - DATA) ** 2).sum(axis=-1)

    def linearised(self, values, varying, nuisance, *, fisher):
        design, residuals = DESIGN[varying], values @ DESIGN - DATA
        return Linearised.from_normal_equations(
            0.5 * residuals @ residuals, design @ residuals, design @ design.T
        )

    def check(self, values):
        pass

    def check_best_fit(self, values, nuisance):
        pass

    def fitted_nuisance(self, values, nuisance):
        return {}


@pytest.fixture(autouse=True)
def _plane_problems(monkeypatch):
    def problem_of(model, data, priors, *_, **__):
        return Problem(Parameters(model, PlaneFunction(), priors), NormalEquations())

    for module in (_posterior, _forecast):
        monkeypatch.setattr(module, "problem_of", problem_of)


def test_maximum_forecast_and_samples_with_a_prior_on_a_derived_quantity():
    priors = {"at_y_2": stats.norm(-1, 0.2)}
    design, data = np.column_stack([DESIGN, [0, 10, 5]]), np.append(DATA, -5)
    covariance = np.linalg.inv(design @ design.T)
    expected, stds = covariance @ design @ data, np.sqrt(np.diag(covariance))

    posterior = Posterior(Planar2D(), None, priors)
    best = posterior.maximize()
    assert_allclose(best.parameters, expected, rtol=1e-6)
    assert_allclose(best.chi2, ((expected @ DESIGN - DATA) ** 2).sum(), rtol=1e-6)
    assert best.dof == 37
    assert_allclose(forecast(Planar2D(), None, priors).cov_matrix, covariance, rtol=1e-6)
    summary = posterior.sample(seed=0, n_walkers=16).summary()[:3]
    assert_allclose((summary["mean"] - expected) / stds, 0, atol=0.15)
    assert_allclose(summary["std"], stds, rtol=0.1)


def test_ties_get_their_chain_rule():
    plane = Planar2D(tied={"slope_y": lambda model: -2 * model.intercept.value})
    design = np.array([DESIGN[0], DESIGN[2] - 2 * DESIGN[1]])
    covariance = np.linalg.inv(design @ design.T)
    best = Posterior(plane, None).maximize()
    assert_allclose(best.parameters[::2], covariance @ design @ DATA, rtol=1e-6)
    assert_allclose(best.cov_matrix.cov_matrix, covariance, rtol=1e-6)


def test_singular_normal_equations_keep_their_gradient_and_rank():
    design = np.array([DESIGN[0], DESIGN[1], 3e-6 * DESIGN[0] - DESIGN[1], 0 * X])
    found = Linearised.from_normal_equations(1.0, design @ DATA, design @ design.T)
    assert_allclose(found.design @ found.residuals, design @ DATA, rtol=1e-10)
    assert_allclose(found.design @ found.design.T, design @ design.T, rtol=1e-10)
    assert np.count_nonzero(found.design.any(axis=0)) == 2
