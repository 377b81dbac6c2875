"""Profiles by mass and in bins, and any profile as a plain function."""

import copy
import math
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy import constants as const
from astropy.cosmology import FlatLambdaCDM
from astropy.modeling import custom_model
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import Const1D, Gaussian1D, PowerLaw1D, Scale, Tabular1D
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad

from astro_sz import GasMoments, gas
from astro_sz.gas import BinnedProfile, GNFWPressure, UniversalPressure
from astro_sz.models import arguments_of, with_values
from tests.gas.test_sources import PER_CM3, TAU_PER_CM3_KPC

PRESSURE = u.keV / u.cm**3
COSMOLOGY = FlatLambdaCDM(63, 0.3)
RADII = [50, 200, 800] * u.kpc
R = [7, 50, 130, 800, 2500] * u.kpc


def universal(**options):
    return UniversalPressure(7e14 * u.Msun, 1, cosmology=COSMOLOGY, **options)


def binned(**options):
    return BinnedProfile(RADII, [0.08, 0.04, 0.0025] * PRESSURE, **options)


def test_the_universal_profile_follows_its_mass():
    pressure, e_of_z = universal(), (0.3 * 8 + 0.7) ** 0.5
    for mass in (7e14 * u.Msun, 2e44 * u.kg):
        pressure.M500 = mass
        same = GNFWPressure.from_mass(mass, 1, cosmology=COSMOLOGY)
        assert u.allclose(pressure(R), same(R), rtol=1e-13)
        hubble = e_of_z * 63 * u.km / u.s / u.Mpc
        assert u.isclose(250 * hubble**2 * pressure.r500**3 / const.G, mass)
    pressure.M500 = 2**1.71 * 3.84e14 / e_of_z * u.Msun
    assert u.isclose(pressure.kT, 10 * u.keV)
    assert (pressure.param_names, pressure.z, pressure.cosmology) == (("M500",), 1, COSMOLOGY)


def test_the_mass_scaling_takes_arrays():
    scaling, mass = gas.mass_scaling_of(universal()), np.array([[7e14], [56e14], [-1]])
    assert_allclose(scaling.r500(mass)[:2, 0] / universal().r500.value, [1, 2])
    assert_allclose(scaling.kT(mass)[:, 0] / universal().kT.value, [1, 8 ** (1 / 1.71), np.nan])


@pytest.mark.parametrize(
    ("unit", "symbol", "native"),
    [
        (u.Pa, "P", (1 * u.Pa).to(PRESSURE)),
        (u.m**-3, "n", 1e-6 * PER_CM3),
        (u.MK, "T", (u.MK * const.k_B).to(u.keV)),
    ],
)
def test_bins_are_joined_by_power_laws(unit, symbol, native):
    profile = BinnedProfile(RADII.to(u.Mpc), [32, 16, 1] * unit)
    assert profile.param_names == tuple(symbol + digit for digit in "012")
    found = profile([12.5, 50, 100, 200, 400, 800, 1600] * u.kpc)
    assert found.unit == native.unit
    assert u.allclose(found, [64, 32, 32 / 2**0.5, 16, 4, 1, 0.25] * native)
    assert u.allclose(profile.radii, RADII)


def test_the_centre_of_a_binned_profile():
    for second, centre in ((1, np.inf), (2, 2), (3, 0)):
        assert BinnedProfile(RADII[:2], [2, second] * u.keV)(0 * u.kpc).value == centre


def test_a_binned_profile_keeps_its_own_radii_and_parameters():
    radii = RADII.copy()
    first, second = BinnedProfile(radii, [3, 2, 1] * u.keV), binned()
    radii[0] = first.radii[1] = 1 * u.kpc
    assert u.allclose(first.radii, RADII)
    assert (hasattr(first, "P0"), hasattr(second, "T0")) == (False, False)
    assert (first * second).param_names == ("T0_0", "T1_0", "T2_0", "P0_1", "P1_1", "P2_1")


def twice_the_last(model):
    return 2 * model.parameters[-1]


@pytest.mark.parametrize("make", [universal, binned])
def test_they_copy_pickle_and_print_with_their_constraints(make):
    name = make().param_names[0]
    value = getattr(make(), name).quantity
    model = make(
        name="A",
        fixed={name: True},
        bounds={name: (value.si / 2, None)},
        tied={name: twice_the_last},
    )
    getattr(model, name).prior = stats.norm(3, 1)
    for twin in (model.copy(), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert (repr(twin), str(twin)) == (repr(model), str(model))
        parameter = getattr(twin, name)
        assert (parameter.fixed, parameter.tied, parameter.prior.mean()) == (
            True,
            twice_the_last,
            3,
        )
        assert parameter.bounds[0] == pytest.approx(value.value / 2)
        setattr(twin, name, 2 * value)
        assert twin(R[0]) > 1.5 * model(R[0])
    parameters, keywords = arguments_of(model)
    assert u.allclose(type(model)(**parameters, **keywords)(R), make()(R))
    assert all(word in repr(model) and word in str(model) for word in (name, *keywords))


def test_astropy_fits_the_bins():
    r = np.geomspace(30, 1200, 12) * u.kpc
    start = BinnedProfile(RADII, [0.05, 0.05, 0.0025] * PRESSURE, fixed={"P2": True})
    found = TRFLSQFitter()(start, r, binned()(r), weights=1e3 / binned()(r).value)
    assert_allclose(found.parameters, [0.08, 0.04, 0.0025], rtol=1e-6)


def test_a_binned_profile_is_projected():
    def column(z):
        r = np.hypot(120, z)
        return 0.04 * (r / 200) ** (-0.5 if r < 200 else -2) / 4

    found = GasMoments.from_profiles(binned(), 4 * u.keV, 120 * u.kpc, depth=2 * u.Mpc)
    expected = 2 * TAU_PER_CM3_KPC * quad(column, 0, 2000, points=[160])[0]
    assert found.tau == pytest.approx(expected, rel=1e-7)


@custom_model
def scalars_only(r, depth=2.0):
    return math.exp(depth.item()) / (1 + r.to_value(u.Mpc)) * u.eV


@custom_model
def mixes_rows(r, depth=2.0):
    return np.max(depth) / (1 + r.to_value(u.Mpc)) * u.MK


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (universal(), "pressure"),
        (binned(), "pressure"),
        (GNFWPressure() + binned(), "pressure"),
        (gas.VikhlininDensity(alpha=1, n02=1 * PER_CM3), "density"),
        (gas.BetaProfile() * gas.PolytropicTemperature(), "pressure"),
        (universal() / gas.VikhlininTemperature(c=1), "density"),
        (gas.BetaProfile() - Gaussian1D(3 * u.m**-3, 0.1 * u.Mpc, 90 * u.kpc), "density"),
        (Const1D(2) * GNFWPressure(), "pressure"),
        (Scale(2) | gas.BetaProfile(), "density"),
        (PowerLaw1D(1e-12 * u.Pa, 1 * u.Mpc, 0.7), "pressure"),
        (Tabular1D([1e-3, 3] * u.Mpc, [9, 2] * u.keV), "temperature"),
        (scalars_only(), "temperature"),
        (mixes_rows(), "temperature"),
    ],
)
def test_a_plain_function_gives_what_the_model_does(model, kind):
    function = gas.profile_function(model)
    unit = {"pressure": PRESSURE, "density": PER_CM3, "temperature": u.keV}[kind]
    rows = model.parameters * np.random.default_rng(0).uniform(
        0.8, 1.2, (3, len(function.names))
    )
    radius = R.value * [[1], [1.1], [0.9]]
    found = function.evaluate(radius, *rows.T[..., None])
    assert (function.kind, function.names) == (kind, model.param_names)
    for row, r, own in zip(rows, radius, found, strict=True):
        moved = with_values(model, dict(zip(model.param_names, row, strict=True)))
        expected = moved(r * u.kpc).to_value(unit, u.temperature_energy())
        assert_allclose(own, expected, rtol=1e-10)
        assert_allclose(function.evaluate(r, *row.tolist()), expected, rtol=1e-10)


@pytest.mark.parametrize("model", [universal(), binned(), GNFWPressure() + binned()])
def test_a_plain_function_takes_any_trial_value(model):
    function = pickle.loads(pickle.dumps(gas.profile_function(model)))
    for value in (0.0, -1.0, np.nan, np.inf):
        assert function.evaluate(R.value, *[value] * len(function.names)).shape == R.shape
    assert 0 < function.ranges[-1][0] < model.parameters[-1] < function.ranges[-1][1]
    mixed = function.evaluate(
        R.value, np.full((2, 1), model.parameters[0]), *model.parameters[1:]
    )
    assert_allclose(mixed, [model(R).value] * 2)


def test_constants_and_functions_have_no_parameters():
    constant = gas.profile_function(3000 * u.eV)
    assert (constant.kind, constant.names) == ("temperature", ())
    assert_allclose(constant.evaluate(R.value), [3] * 5)
    falling = gas.profile_function(lambda r: 1 / (r * u.m**2))
    assert_allclose(falling.evaluate(R.value), (1 / (R * u.m**2)).to_value(PER_CM3))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: UniversalPressure(3e14, 0.1, cosmology=COSMOLOGY), "M500 needs a unit"),
        (lambda: UniversalPressure(None, 0.1, cosmology=COSMOLOGY), "must be a mass"),
        (lambda: UniversalPressure(0 * u.Msun, 0.1, cosmology=COSMOLOGY), "above 0"),
        (lambda: UniversalPressure(1 * u.Msun, [0, 1], cosmology=COSMOLOGY), "one finite"),
        (lambda: BinnedProfile(RADII.value, [3, 2, 1] * u.keV), "radii needs a unit"),
        (lambda: BinnedProfile(RADII[::-1], [3, 2, 1] * u.keV), "rising"),
        (lambda: BinnedProfile([0, 1] * u.kpc, [3, 2] * u.keV), "above 0"),
        (lambda: BinnedProfile(RADII[:1], [3] * u.keV), "from 2 to 100"),
        (lambda: BinnedProfile(np.arange(1, 102) * u.kpc, np.ones(101) * u.keV), "2 to 100"),
        (lambda: BinnedProfile(RADII, [3, 2] * u.keV), "3 radii"),
        (lambda: BinnedProfile(RADII, [3, 2, 1]), "keV/cm3.*got no unit"),
        (lambda: BinnedProfile(RADII, [3, 0, 1] * u.keV), "T1 = 0.*cannot reach 0"),
        (lambda: BinnedProfile(RADII, T0=1 * u.keV), "all of its parameters"),
        (lambda: binned(fixed={"P3": True}), "not a parameter"),
        (lambda: gas.profile_function(Const1D(2)), "Const1D must give.*no unit"),
        (lambda: gas.profile_function(Gaussian1D()), "Give its parameters units"),
        (lambda: gas.profile_function(gas.BetaProfile() + binned()), "cannot be added"),
        (lambda: gas.profile_function(gas.BetaProfile(beta=[1, 2])), "beta.*is an array"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=message):
        make()
