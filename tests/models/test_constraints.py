"""A stated constraint is obeyed or refused."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.fitting import DogBoxLSQFitter, LevMarLSQFitter, TRFLSQFitter
from astropy.modeling.models import BlackBody, Gaussian1D, Lorentz1D, PowerLaw1D
from scipy import stats

import astro_sz as sz
from astro_sz.gas import BetaProfile
from tests.helpers import ELECTRON_KEV, MJY_SR

C = 299_792.458
KM_S = u.km / u.s
NU, WEIGHTS = np.linspace(60, 400, 120) * u.GHz, np.full(120, 1e3)
CLUSTER = sz.IsothermalSZ(0.012, 11 * u.keV, radial_velocity=700 * KM_S)


def fit(model, truth=CLUSTER, fitter=TRFLSQFitter):
    return fitter()(model, NU, truth(NU), weights=WEIGHTS, maxiter=1000)


@pytest.mark.parametrize("kind", ["fixed", "tied", "bounds"])
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (sz.IsothermalSZ, "doppler"),
        (sz.IsothermalSZ, "Te"),
        (sz.ThermalSZ, "radial_velocity"),
        (sz.ModifiedBlackBody, "redshift"),
        (BetaProfile, "name"),
        (lambda **k: sz.Observed(sz.ThermalSZ(), **k), "unit"),
        (lambda **k: sz.Observed(CLUSTER + sz.PointSource(), **k), "kT"),
        (lambda **k: sz.Observed(CLUSTER + sz.PointSource(), **k), "nu_ref_1"),
    ],
)
def test_unknown_names_are_refused(kind, make, name):
    value = {"fixed": True, "tied": lambda model: 1, "bounds": (0, 1)}[kind]
    with pytest.raises(ValueError, match=f"{kind} names .* not a parameter"):
        make(**{kind: {name: value}})
    with pytest.raises(ValueError, match="not a parameter"):
        getattr(make(), kind)[name] = value


@pytest.mark.parametrize("kind", [sz.IsothermalSZ, sz.DispersionSZ, sz.TwoTempSZ])
@pytest.mark.parametrize("bounds", [(-300, 600), [-3e5, 6e5] * (u.m / u.s)])
def test_velocity_constraints_act_on_beta_par(kind, bounds):
    model = kind(fixed={"radial_velocity": True}, bounds={"radial_velocity": bounds})
    assert model.beta_par.fixed
    assert model.beta_par.bounds == pytest.approx((-600 / C, 300 / C))
    model.fixed["radial_velocity"], model.bounds["radial_velocity"] = False, (0, None)
    assert (model.beta_par.fixed, model.beta_par.bounds) == (False, (-0.1, 0))


def test_velocity_constraints_hold_in_a_fit():
    bounded = sz.IsothermalSZ(bounds={"radial_velocity": (-300, 600)})
    assert fit(bounded).radial_velocity.value == pytest.approx(600)
    tied = sz.IsothermalSZ(tied={"radial_velocity": lambda model: 700 * KM_S})
    assert fit(sz.Observed(tied)).kT.value == pytest.approx(11)
    compound = sz.Observed(sz.PointSource() + CLUSTER, fixed={"radial_velocity_1": True})
    assert compound.sky.beta_par_1.fixed


@pytest.mark.parametrize("wrap", [lambda sky: sky, sz.Observed])
def test_a_fixed_y_holds_in_astropys_fitters(wrap):
    y = CLUSTER.compton_y
    guess = sz.PointSource() + sz.IsothermalSZ(compton_y=y, fixed={"compton_y": True})
    found = fit(wrap(guess))
    assert found.kT_1.value == pytest.approx(11, rel=1e-5)
    assert found.tau_1.value * found.kT_1.value == pytest.approx(y * ELECTRON_KEV)


def test_y_in_place_of_tau():
    model = sz.TwoTempSZ(kT=5 * u.keV, delta_kT=10 * u.keV, f_tau=0.5, compton_y=2e-4)
    assert model.tau.value == pytest.approx(2e-4 * ELECTRON_KEV / 10)


def stale_y():
    model = sz.IsothermalSZ(fixed={"compton_y": True})
    model.kT = 9 * u.keV
    return model


def with_prior(model, name):
    getattr(model, name).prior = stats.norm(1, 1)
    return model


def line(**options):
    return Gaussian1D(0.03 * MJY_SR, 230 * u.GHz, 4 * u.GHz, **options)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: sz.IsothermalSZ(0.01, compton_y=1e-4), "not both"),
        (lambda: sz.IsothermalSZ(kT=0 * u.keV, compton_y=1e-4), "0 keV"),
        (lambda: sz.IsothermalSZ(fixed={"compton_y": True, "tau": True}), "itself fixed"),
        (lambda: sz.IsothermalSZ(tied={"compton_y": abs}), "cannot be tied"),
        (lambda: sz.IsothermalSZ(fixed={"radial_velocity": True, "beta_par": False}), "both"),
        (lambda: sz.IsothermalSZ(bounds={"radial_velocity": (5, -5)}), "must rise"),
        (lambda: setattr(CLUSTER.radial_velocity, "fixed", True), "has no .fixed"),
        (lambda: fit(stale_y()), "changed since"),
        (lambda: fit(sz.IsothermalSZ(bounds={"compton_y": (0, 1)})), "cannot bound"),
        (lambda: fit(with_prior(sz.IsothermalSZ(), "kT")), "kT has a prior"),
        (lambda: fit(with_prior(sz.Observed(CLUSTER), "tau")), "tau has a prior"),
        (
            lambda: fit(CLUSTER + with_prior(BlackBody(9 * u.K, scale=1e-9 * MJY_SR), "scale")),
            "scale_1 has a prior",
        ),
        (
            lambda: fit(CLUSTER + line(bounds={"stddev": (1, 9)}), fitter=LevMarLSQFitter),
            "stddev_1.*bounds",
        ),
        (
            lambda: fit(CLUSTER + line(tied={"mean": lambda m: 230}), fitter=LevMarLSQFitter),
            "mean_1.*tie",
        ),
        (
            lambda: fit(
                CLUSTER
                + PowerLaw1D(5 * u.kJy / u.sr, 1 * u.GHz, 1, bounds={"amplitude": (1, 9)})
            ),
            "amplitude_1.*bounds",
        ),
        (lambda: fit((CLUSTER + line()) * sz.Calibration()), "hold mean_1 as 2.3e"),
        (lambda: fit(CLUSTER + line(), fitter=DogBoxLSQFitter), "hold mean_1"),
        (
            lambda: fit(sz.Observed(CLUSTER + Lorentz1D(1 * MJY_SR, 2e11 * u.Hz, 1e9 * u.Hz))),
            "hold x_0_1",
        ),
    ],
)
def test_what_cannot_be_obeyed_is_refused(act, message):
    with pytest.raises((ValueError, u.UnitsError, AttributeError), match=message):
        act()


def test_the_remedy_for_a_free_frequency_works():
    truth = CLUSTER + Gaussian1D(0.05 * MJY_SR, 232 * u.GHz, 5 * u.GHz)
    found = fit(sz.Observed(sz.IsothermalSZ() + line(bounds={"mean": (220, 240)})), truth)
    assert (found.mean_1.value, found.kT_0.value) == pytest.approx((232, 11))
    found = fit(sz.IsothermalSZ() + line(), truth, LevMarLSQFitter)
    assert (found.mean_1.value, found.kT_0.value) == pytest.approx((232e9, 11))
