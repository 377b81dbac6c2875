import pickle

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.cosmology import Planck18, wpwaCDM
from astropy.modeling.models import BlackBody, PowerLaw1D
from astropy.tests.helper import assert_quantity_allclose
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import astro_sz as sz
from astro_sz import gas
from astro_sz.bands import filter_of
from astro_sz.exceptions import AstroSZWarning
from astro_sz.measurements import planes_of
from tests.helpers import DATA, MJY_SR
from tests.measurements.stored import (
    assert_same_bands,
    bands_with_whole_beams,
    noise_of_the_sky,
    noisy_maps,
    transfer_functions,
    whole_beams,
)
from tests.models.examples import EXAMPLES, FIRST_EXAMPLES, LATER_EXAMPLES

NU = [90, 150] * u.GHz
PROFILES = [
    gas.BetaProfile(beta=0.5),
    gas.PolytropicTemperature(gamma=1.1),
    gas.VikhlininDensity(alpha=1),
    gas.VikhlininTemperature(c=2),
]


PRESSURE = gas.GNFWPressure(r500=900 * u.kpc, gamma=0.4)
NEWER_PROFILES = [
    gas.UniversalPressure(7e14 * u.Msun, 0.4, cosmology=Planck18),
    gas.UniversalPressure(2e14 * u.Msun, 1.1, cosmology=wpwaCDM(68, 0.3, 0.6, -0.9, 0.2, 0.5)),
    gas.BinnedProfile([20, 300, 900] * u.kpc, [0.1, 0.02, 0.001] * u.keV / u.cm**3),
    gas.BinnedProfile([0.1, 1] * u.Mpc, [9, 4] * u.keV, fixed={"T1": True}),
]


def bands():
    options = {"nominal": NU[1], "reference_index": -1, "beam": 2 * u.arcmin}
    return [
        sz.Bandpass.delta(NU[0], beam=1e-7 * u.sr),
        sz.Bandpass([130, 150, 175] * u.GHz, [1, 2, 1], name="=1+1: µ\n", **options),
    ]


def observed():
    sky = sz.DispersionSZ(fixed={"omega2": False, "tau": True}, bounds={"kT": (None, 30)})
    sky += sz.PointSource(3 * u.mJy) + PowerLaw1D(0.1 * MJY_SR, 100 * u.GHz, 1)
    return sz.Observed(sky, bands(), unit="uK_CMB", quadrature="full", name="cluster")


def assert_same_model(found, model):
    assert (type(found), repr(found)) == (type(model), repr(model))
    assert (found.fixed, found.bounds) == (model.fixed, model.bounds)
    x = [10, 90] * u.kpc if model.input_units["x"] == u.kpc else NU
    assert_quantity_allclose(pickle.loads(pickle.dumps(found))(x), model(x), rtol=1e-13)


@pytest.mark.parametrize(
    "model", [*EXAMPLES, *PROFILES, PRESSURE, *NEWER_PROFILES], ids=lambda m: type(m).__name__
)
def test_every_model(round_trip, model):
    model = model.rename("a name")
    assert_same_model(round_trip(model), model)
    for name in model.param_names:
        parameter = getattr(model, name)
        parameter.fixed = not parameter.fixed
        parameter.bounds = (-1, 1e4) if parameter.bounds == (None, None) else (None, None)
    assert_same_model(round_trip(model), model)


def test_compounds_arrays_and_sets(round_trip):
    for model in (
        sz.ThermalSZ() * sz.Calibration(1.1) + sz.ModifiedBlackBody(),
        sz.IsothermalSZ([0.01, np.nan], [5, 6] * u.keV),
        sz.IsothermalSZ([0.01, 0.02], n_models=2),
    ):
        assert_same_model(round_trip(model), model)


def test_observed(round_trip):
    plain = sz.Observed(sz.ThermalSZ(), unit="mJy/beam", beam=1 * u.deg, T_cmb=3 * u.K)
    for model in (observed(), plain):
        assert_same_model(round_trip(model), model)


def test_bandpass(round_trip):
    for found, band in zip(round_trip(bands()), bands(), strict=True):
        assert repr(found) == repr(band)
        assert_array_equal(found.frequency, band.frequency)
        assert_array_equal(found.response, band.response)


@pytest.mark.parametrize("name", ["kT_0", "alpha_2"])
def test_ties_are_dropped_with_a_warning(round_trip, name):
    model = observed()
    getattr(model, name).tied = lambda model: 1.0
    with pytest.warns(AstroSZWarning, match=f"tie on {name[:-2]}"):
        assert not round_trip(model).has_tied


def test_a_black_body_keeps_its_brightness(round_trip):
    model = sz.Observed(BlackBody(20 * u.K, scale=1e-6 * MJY_SR))
    assert_quantity_allclose(round_trip(model)(NU), model(NU))


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_version_1_opens():
    with asdf.open(DATA / "formats" / "models_v1.asdf") as file:
        for found, model in zip(
            file["models"], [*FIRST_EXAMPLES, *PROFILES, observed()], strict=True
        ):
            assert_same_model(found, model)


def constrained_in_y():
    bounded = sz.TwoTempSZ(bounds={"compton_y": (1e-4, None), "radial_velocity": (-900, 500)})
    return (
        sz.IsothermalSZ(compton_y=3e-4, fixed={"compton_y": True}, second_scattering="sphere")
        + bounded
    )


def assert_constrained_in_y(model):
    data = sz.Photometry(NU, 0, 1e-3, unit="MJy/sr")
    posterior = sz.Posterior(model, data)
    assert posterior.param_names[:3] == ("kT_0", "beta_par_0", "tau_1")
    assert posterior.to_model([20, 0, 0.01, 5, 10, 0.2, 0])[0].compton_y == pytest.approx(3e-4)
    inside, below = posterior.log_prob([[20, 0, tau, 5, 10, 0.2, 0] for tau in (0.01, 0.007)])
    assert (np.isfinite(inside), below) == (True, -np.inf)


def two_edges():
    return sz.Bandpass([100, 200] * u.GHz, [1, 1], convention="rayleigh-jeans")


def test_constraints_on_y(round_trip):
    assert_constrained_in_y(round_trip(constrained_in_y()))


def test_a_coarse_curve_keeps_its_convention(round_trip):
    assert round_trip(two_edges()).centroid.value == pytest.approx(200 * np.log(2))


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_version_1_1_opens():
    extensions = asdf.AsdfFile(version="1.6.0").extension_manager
    if not extensions.handles_tag("tag:stsci.edu:asdf/unit/quantity-1.3.0"):
        pytest.skip("This asdf-astropy is older than the file's quantities.")
    with asdf.open(DATA / "formats" / "models_v1.1.asdf") as file:
        for found, model in zip(file["models"], [*LATER_EXAMPLES, PRESSURE], strict=True):
            assert_same_model(found, model)
        assert_constrained_in_y(file["constrained"])
        assert file["band"].centroid.value == pytest.approx(200 * np.log(2))


def test_a_cosmology(round_trip):
    for pressure in NEWER_PROFILES[:2]:
        assert round_trip(pressure).cosmology == pressure.cosmology


def instruments():
    """One of each kind of thing that describes an instrument."""
    maps = noisy_maps()
    white = sz.NoiseSpectrum.white([3, 4] * u.uK * u.arcmin, unit=["uK_CMB", "uK_RJ"])
    shared = sz.NoiseSpectrum([100, 1e4], [1e-18, 1e-20], unit="y")
    return {
        "bands": bands_with_whole_beams(),
        "beams": [sz.Beam(18 * u.arcsec), *whole_beams()],
        "transfers": [*transfer_functions(), maps.transfer[1]],
        "noise": [white + shared + noise_of_the_sky(), maps.noise_spectrum()],
    }


def assert_same_instruments(found):
    expected, maps, ell = instruments(), noisy_maps(), [0, 700, 5000]
    assert_same_bands(found["bands"], expected["bands"])
    for one, other in zip(found["beams"], expected["beams"], strict=True):
        assert repr(one) == repr(other)
        assert_allclose(one.window(ell), other.window(ell), rtol=1e-12)
    for one, other in zip(found["transfers"], expected["transfers"], strict=True):
        modes = np.array([[900.0, -4000], [2500, 1000]])
        assert_allclose(filter_of(one).at(*modes), filter_of(other).at(*modes), rtol=1e-12)
    assert list(map(repr, found["noise"])) == list(map(repr, expected["noise"]))
    stated = (maps.with_noise(spectrum=one["noise"][0]).errors for one in (found, expected))
    assert_quantity_allclose(*stated)
    # Maps know the spectrum that was measured on them, and how well.
    model = planes_of(maps.with_noise(spectrum=found["noise"][1])).noise_model
    assert model.measured_on.any()
    assert model.inflation.max() > 1


def test_bands_beams_filters_and_noise(round_trip):
    found = round_trip(written := instruments())
    assert_same_instruments(found)
    assert_array_equal(found["noise"][1].power, written["noise"][1].power)


def test_an_edited_beam_is_checked(tmp_path):
    asdf.AsdfFile({"beam": whole_beams()[0]}).write_to(path := tmp_path / "beam.asdf")
    path.write_bytes(path.read_bytes().replace(b"axis_ratio: ", b"axis_ratio: -"))
    # Newer releases of asdf make a warning of it, which is an error in these tests.
    with pytest.raises((ValueError, Warning), match="axis ratio -1"):
        asdf.open(path)


def test_a_prior_is_dropped_with_a_warning(round_trip):
    model = sz.ThermalSZ()
    model.kT.prior = stats.norm(5, 1)
    with pytest.warns(AstroSZWarning, match="prior on kT"):
        assert round_trip(model).kT.prior is None
