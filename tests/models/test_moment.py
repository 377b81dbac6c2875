import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import LinearLSQFitter
from numpy.testing import assert_allclose

from astro_sz import IsothermalSZ, MomentSZ, Observed, instrument_bands
from astro_sz.engine import integrate
from astro_sz.exceptions import OutOfRangeError
from tests.helpers import ELECTRON_KEV, I0, MJY_SR, NU0, occupation, peak_error

X = np.geomspace(0.5, 15, 12)


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_each_moment_gains_an_order_in_the_distance_from_the_pivot(order):
    def error(t):
        moments = [t**k * (k <= order) for k in range(4)]
        exact = integrate(X, 8 * (1 + t)) * ELECTRON_KEV / (8 * (1 + t))
        return peak_error(X, occupation(MomentSZ(*moments, pivot=8 * u.keV), X), exact)

    assert error(0.1) / error(0.05) == pytest.approx(2 ** (order + 1), rel=0.03)


def test_the_kinetic_term_is_that_of_the_pivot():
    dipole = (integrate(X, 8, 1e-3) - integrate(X, 8, -1e-3)) / 2
    assert (
        peak_error(X, occupation(MomentSZ(0, tau_beta=1e-3, pivot=8 * u.keV), X), dipole) < 1e-9
    )


def test_linear_fitter_with_weights_fixed_moments_and_errors():
    truth, free = MomentSZ(2e-4, 6e-5, 3e-5, 0, -4e-5), {"tau_beta": False}
    data, sigma = truth(X * NU0), np.linspace(1e-3, 3e-3, X.size)
    fit = LinearLSQFitter()(MomentSZ(y2=3e-5, fixed=free), X * NU0, data, weights=1 / sigma)
    assert_allclose(fit.parameters, truth.parameters, rtol=1e-9)
    with pytest.raises(u.UnitsError, match="returns MJy / sr"):
        LinearLSQFitter()(MomentSZ(), X * NU0, data.to(u.Jy / u.sr))


def test_linear_fitter_on_a_model_set():
    y = np.array([1e-4, 3e-4])
    classical = integrate(X, 5) * ELECTRON_KEV / 5 * X**3 * I0.to(MJY_SR)
    fit = LinearLSQFitter()(MomentSZ(n_models=2), X * NU0, y[:, None] * classical)
    assert_allclose([fit.compton_y.value, fit.y1.value], [y, 0 * y], atol=1e-12)


@pytest.mark.parametrize("pivot", [0, 201])
def test_the_pivot_is_checked(pivot):
    with pytest.raises(OutOfRangeError, match="pivot"):
        MomentSZ(pivot=pivot * u.keV)


def test_linear_fitter_through_bands():
    bands = instrument_bands("so")
    truth = Observed(MomentSZ(2e-4, 6e-5), bands, unit="uK_CMB")
    nu = truth.frequencies
    fit = LinearLSQFitter()(Observed(MomentSZ(), bands, unit="uK_CMB"), nu, truth(nu))
    assert_allclose(fit.parameters, [2e-4, 6e-5, 0, 0, 0], rtol=1e-9)
    assert not Observed(IsothermalSZ(), bands).linear
