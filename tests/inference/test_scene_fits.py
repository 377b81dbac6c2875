"""Fits of scenes to maps, as a user makes them."""

import pickle
from functools import cache

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM, Planck18
from astropy.io import fits
from astropy.modeling import models
from astropy.table import Table
from astropy.wcs import WCS
from scipy import stats

from astro_sz import (
    BandMaps,
    Chain,
    Cluster,
    IsothermalSZ,
    NoiseSpectrum,
    Photometry,
    PointSource,
    Posterior,
    Source,
    ThermalSZ,
    TransferFunction,
    forecast,
    parameter_bias,
    simulate_maps,
)
from astro_sz.exceptions import AstroSZWarning
from astro_sz.gas import (
    BetaProfile,
    BinnedProfile,
    GNFWPressure,
    PolytropicTemperature,
    UniversalPressure,
)
from astro_sz.inference.scenes._field import PixelTerm
from tests.benchmarks.scenes import velocity_problem
from tests.helpers import real_file
from tests.measurements.fields import CENTER, field, grid, red, wave_vectors
from tests.scenes.skies import DISTANCE, PRESSURE, ball, ball_map, beam_of, empty

SHAPE = (32, 32)
PLACE = {"center": CENTER, "distance": DISTANCE}
LOW_PASS = 6000
FREE_CENTRE = {"east": False, "north": False}
# The pressure at the middle of `ball`, for each unit of y.
PER_Y = ball().amplitude.value / 1e-4


def universal(mass, **options):
    gas = UniversalPressure(mass * u.Msun, 0.5, cosmology=Planck18)
    return Cluster(gas, center=CENTER, **options)


def point(mJy, arcmin, **options):
    center = CENTER.directional_offset_by(90 * u.deg, arcmin * u.arcmin)
    return Source(PointSource(mJy * u.mJy, fixed={"alpha": True}), center=center, **options)


def planned(**options):
    """Return three bands of white noise."""
    return empty(beam=[2, 1.4, 1], bands=(90, 150, 280), unit="uK_CMB", errors=8, **options)


def with_noise(noise, y=1e-4, error=1e-5, beam=1.4):
    """Return one band that holds `ball` and this noise, made without `simulate_maps`."""
    wcs = grid(noise.shape, 0.5)
    values = noise + y * unit_ball(noise.shape, beam)
    return BandMaps([150] * u.GHz, values[None], error, unit="y", wcs=wcs, beam=beam * u.arcmin)


@cache
def unit_ball(shape, beam=1.4):
    return ball_map(grid(shape, 0.5), shape, beam_of(beam), y=1, points=2)


def fitted_y(maps, **options):
    best = Posterior(ball(y=5e-5), maps, **options).maximize()
    return best.amplitude.value / PER_Y, best.stds["amplitude"] / PER_Y


def test_an_amplitude_and_its_error_are_those_of_least_squares():
    maps = with_noise(3e-3 + np.random.default_rng(0).normal(0, 1e-5, SHAPE))
    design = np.transpose([unit_ball(SHAPE).ravel(), np.ones(32 * 32)])
    (y, _), squares, *_ = np.linalg.lstsq(design, maps.values.value.ravel())
    error = 1e-5 * np.linalg.inv(design.T @ design)[0, 0] ** 0.5
    best = Posterior(ball(y=1e-6), maps).maximize()
    assert (best.compton_y, best.stds["compton_y"]) == pytest.approx((y, error), rel=1e-3)
    assert (best.chi2, best.dof) == (pytest.approx(squares[0] / 1e-10, abs=0.05), 1022)
    assert forecast(ball(), maps).stds["compton_y"] == pytest.approx(error, rel=1e-3)


@pytest.mark.parametrize("noise", ["white", "cmb"])
def test_a_forecast_has_the_errors_of_a_fit(noise):
    free = {"beta_par": False, **FREE_CENTRE}
    scene = universal(9e14, fixed=free, radial_velocity=900 * u.km / u.s) + point(4, 2)
    like = planned(shape=(14, 14), pixel=0.8, calibration=0.02)
    like = like if noise == "white" else like.with_noise(spectrum=NoiseSpectrum.cmb())
    maps, expected = simulate_maps(scene, like), forecast(scene, like)
    scene.M500_0, scene.east_0, scene.beta_par_0 = 5e14 * u.Msun, 0.5 * u.arcmin, 0
    best = Posterior(scene, maps).maximize()
    for name in (*expected.param_names, "integrated_y_0", "radial_velocity_0"):
        assert best.stds[name] == pytest.approx(expected.stds[name], rel=0.01)
    assert best.M500_0.value == pytest.approx(9e14, abs=0.03 * best.stds["M500_0"])
    assert best[0].radial_velocity.value == pytest.approx(900, abs=5)


@pytest.mark.parametrize(
    "guess",
    [{"M500": 2e13}, {"M500": 2e16}, {"east": -2, "north": 1.5}],
    ids=["light", "heavy", "astray"],
)
def test_poor_first_guesses(guess):
    maps = simulate_maps(universal(6e14, east=0.5 * u.arcmin), empty(errors=3e-6))
    scene = universal(6e14, east=0.5 * u.arcmin, fixed=dict.fromkeys(guess, False))
    for name, value in guess.items():
        getattr(scene, name).value = value
    best = Posterior(scene, maps).maximize()
    assert best.M500.value == pytest.approx(6e14, abs=0.1 * best.stds["M500"])
    assert (best.east.value, best.north.value) == pytest.approx((0.5, 0), abs=1e-3)


def test_a_guess_that_the_gas_outgrows_is_refused():
    with pytest.raises(ValueError, match="Start nearer"):
        Posterior(universal(5e12), simulate_maps(universal(6e14), planned())).maximize()


def test_an_ellipse_is_found_from_a_circle():
    truth = ball(axis_ratio=0.35, angle=-70 * u.deg)
    scene = ball(fixed={"axis_ratio": False, "angle": False})
    best = Posterior(scene, simulate_maps(truth, empty(errors=1e-5))).maximize()
    assert (best.axis_ratio.value, best.angle.value % 180) == pytest.approx(
        (0.35, 110), rel=1e-3
    )


def test_the_samples_of_an_angle_keep_to_half_a_turn():
    scene = ball(axis_ratio=0.7, angle=80 * u.deg, fixed={"amplitude": True, "angle": False})
    maps = simulate_maps(scene, empty(shape=(16, 16), errors=4e-5))
    error = forecast(scene, maps).stds["angle"]
    assert 15 < error < 30  # wide enough for walkers to reach the next maximum
    with pytest.warns(UserWarning, match="not converged"):
        chain = Posterior(scene, maps).sample(seed=1, n_walkers=8, n_steps=60)
    assert np.abs(chain["angle"].value - 80).max() < 90.1
    assert np.ptp(chain["angle"].value) > 3 * error


def test_a_temperature_profile_is_measured_by_the_spectrum():
    def cluster(kT):
        profile = BinnedProfile([50, 400] * u.kpc, kT * u.keV)
        return ball(y=1e-3, kT=profile)

    like = empty(bands=(90, 220, 350, 500), unit="MJy/sr", errors=0.003)
    best = Posterior(cluster([5, 5]), simulate_maps(cluster([16, 8]), like)).maximize()
    assert (best.T0.value, best.T1.value) == pytest.approx((16, 8), rel=1e-3)


def test_ties_in_profiles_and_between_components():
    def cluster(scale, tied):
        density = BetaProfile(0.01 / u.cm**3, 100 * u.kpc, fixed={"rc": True, "beta": True})
        kT = PolytropicTemperature(scale * u.keV, 20 * scale * u.kpc, 0.2 * scale**0.5, 1.2)
        kT.gamma.fixed = True
        if tied:  # The second reads a name that the density has too.
            kT.rc.tied, kT.beta.tied = lambda m: 20 * m.T0, lambda m: 0.2 * (m.rc / 20) ** 0.5
        return Cluster(density, kT, r_max=1 * u.Mpc, **PLACE)

    maps = simulate_maps(point(6, -4) + cluster(9, False) + point(3, 3), planned())
    scene = point(1, -4) + cluster(4, True) + point(1, 3)
    scene.amplitude_2.tied = lambda m: m.amplitude_0 / 2
    posterior = Posterior(scene, maps)
    best = posterior.maximize()
    assert posterior.param_names == ("amplitude_0", "n0_1", "T0_1")
    found = [
        getattr(best, name).value for name in ("T0_1", "rc_T_1", "beta_T_1", "amplitude_2")
    ]
    assert found == pytest.approx([9, 180, 0.6, 3], rel=1e-3)
    assert best.stds["rc_T_1"] == pytest.approx(20 * best.stds["T0_1"])
    vectors = np.array([[6, 0.01, 9], [5, 0.011, 7]])
    assert posterior.log_prob(vectors) == pytest.approx(list(map(posterior.log_prob, vectors)))


def test_a_spectrum_keeps_its_fixed_y():
    def source(kT):
        held = {"compton_y": True, "beta_par": True}
        return Source(IsothermalSZ(kT=kT * u.keV, compton_y=1e-3, fixed=held), shape=ball())

    best = Posterior(source(5), simulate_maps(source(12), planned())).maximize()
    assert (best.kT.value, best.spectrum.compton_y) == pytest.approx((12, 1e-3), rel=1e-4)


@pytest.mark.parametrize("name", ["amplitude", "compton_y", "integrated_y", "radial_velocity"])
def test_a_prior_as_wide_as_the_error_moves_the_fit_half_way(name):
    cluster = ball(kT=10 * u.keV, fixed={"beta_par": name != "radial_velocity"})
    maps, error = simulate_maps(cluster, planned()), forecast(cluster, planned()).stds[name]

    def value(model):
        return float(getattr(own := getattr(model, name), "value", own))

    priors = {name: stats.norm(value(cluster) + error, error)}
    if name == "amplitude":  # as the profile's own
        gas = cluster.gas
        gas.amplitude.prior = priors.pop(name)
        cluster = Cluster(gas, 10 * u.keV, r_max=cluster.r_max, **PLACE)
    posterior = Posterior(cluster, maps, priors)
    best = posterior.maximize()
    assert value(best) - value(cluster) == pytest.approx(error / 2, rel=0.02)
    assert best.stds[name] == pytest.approx(error / 2**0.5, rel=0.02)
    vectors = [[getattr(m, n).value for n in posterior.param_names] for m in (cluster, best)]
    assert np.diff(posterior.log_prob(vectors)) == pytest.approx(0.25, abs=0.01)


def test_bounds_hold_and_a_posterior_pickles():
    maps = simulate_maps(ball() + point(3, 2), planned())
    scene = ball(fixed=FREE_CENTRE) + point(1, 2, bounds={"amplitude": (0, 2 * u.mJy)})
    posterior = Posterior(scene, maps)
    with pytest.warns(AstroSZWarning, match="bound of amplitude_1"):
        assert posterior.maximize().amplitude_1.value == 2
    vectors = [[PER_Y * 1e-4, 0.1, 0, flux] for flux in (1, 2.1)]
    found = pickle.loads(pickle.dumps(posterior)).log_prob(vectors)
    assert found.tolist() == [posterior.log_prob(vectors)[0], -np.inf]


def test_maps_on_their_own_grids_add_their_likelihoods():
    def patch(y):
        wcs = grid((5, 5), 1.0, CENTER.directional_offset_by(0 * u.deg, 25 * u.arcmin))
        image = fits.ImageHDU(np.pad(np.ones((3, 3)), 1), wcs.to_header())
        return Source(ThermalSZ(y, 0 * u.keV, fixed={"kT": True}), shape=image)

    def scene(y, mJy):
        return ball(y=y) + point(mJy, 20) + patch(y)

    fine = simulate_maps(ball(), empty((24, 24), 0.2, 0.5, errors=3e-5), noise=True, seed=1)
    like = empty(SHAPE, 2.0, 5.0, bands=(100, 353), unit="MJy/sr", errors=0.002)
    coarse = simulate_maps(scene(1e-4, 50), like, noise=True, seed=2)
    both = Posterior(scene(5e-5, 1), [fine, coarse])
    vectors = np.array([[1e-4 * PER_Y, 50, 1e-4], [0.8e-4 * PER_Y, 30, 2e-4]])
    apart = Posterior(scene(5e-5, 1), coarse).log_prob(vectors)
    apart += Posterior(ball(), fine).log_prob(vectors[:, :1])
    np.testing.assert_allclose(both.log_prob(vectors), apart, atol=0.02)


def test_blank_bands_and_lazy_maps_change_nothing_and_gains_are_found():
    values = simulate_maps(ball(y=1e-3), planned()).values.value * [[[1]], [[1]], [[1.04]]]
    values[1] = np.nan

    def fit(values, chosen):
        maps = BandMaps(
            [planned().bands[b] for b in chosen],
            values[chosen],
            8,
            unit="uK_CMB",
            wcs=grid(SHAPE, 0.5),
            calibration=np.array([0, 0.1, 0.1])[chosen],
        )
        return Posterior(ball(), maps).maximize()

    lazy, plain = fit(da.from_array(values, 16), [0, 1, 2]), fit(values, [0, 2])
    assert (lazy.compton_y, lazy.dof) == (pytest.approx(plain.compton_y), plain.dof)
    assert lazy.gains == {2: pytest.approx(1.04, abs=1e-4)}


def low_passed(rng):
    """Return a map whose sky and noise were cut off at a multipole, with no word of it."""
    maps = with_noise(rng.normal(0, 1e-5, (56, 56)), y=2e-4)
    passed = 1 / (1 + (np.hypot(*wave_vectors(56, 0.5)) / LOW_PASS) ** 40)
    values = np.fft.irfft2(np.fft.rfft2(maps.values.value) * passed)
    return BandMaps(maps.bands, values, unit="y", wcs=maps.wcs)


def measured(maps):
    return maps.with_noise(spectrum=maps.noise_spectrum())


def red_noise(rng, size=64):
    return field(rng, size, 0.5, red(5e-6, 3000, 2.5, lowest=500))[0]


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: measured(low_passed(rng)),
        lambda rng: with_noise(rng.normal(0, 1e-5, SHAPE), y=2e-4).smooth(2.2 * u.arcmin),
        lambda rng: measured(with_noise(red_noise(rng, 40), y=2e-4)),
    ],
    ids=["low-pass", "smoothed", "red"],
)
def test_correlated_noise_gives_honest_errors(make):
    rng, count = np.random.default_rng(5), 8
    y, errors = np.transpose([fitted_y(make(rng)) for _ in range(count)])
    pulls = (y - 2e-4) / errors
    assert errors.max() < 2e-5
    assert abs(pulls.mean()) < 3 / count**0.5
    assert 0.003 < stats.chi2(count).cdf(pulls @ pulls) < 0.997


def test_a_spectrum_measured_on_the_map_does_not_count_the_cluster_as_noise():
    noise = red_noise(np.random.default_rng(1), 48)
    maps = with_noise(noise, y=5e-4)
    y, error = fitted_y(maps.with_noise(spectrum=with_noise(noise, y=0).noise_spectrum()))
    own_y, own_error = fitted_y(measured(maps))
    assert own_y == pytest.approx(y, abs=0.3 * error)
    assert own_error == pytest.approx(error, rel=0.1)


@pytest.mark.parametrize("y", [5e-4, 0], ids=["cluster", "blank field"])
def test_a_forecast_does_not_count_the_cluster_as_noise(y):
    noise = red_noise(np.random.default_rng(1), 48)
    maps = with_noise(noise, y=y)
    clean = maps.with_noise(spectrum=with_noise(noise, y=0).noise_spectrum())
    found, expected = (forecast(ball(y=2e-4), own).stds for own in (measured(maps), clean))
    assert found["compton_y"] == pytest.approx(expected["compton_y"], rel=0.1)


def test_nor_does_a_slice_of_that_map():
    maps, middle = (
        with_noise(red_noise(np.random.default_rng(1), 112), y=5e-4),
        np.s_[22:90, 22:90],
    )
    _, error = fitted_y(measured(maps[middle]))
    assert fitted_y(measured(maps)[middle])[1] == pytest.approx(error, rel=0.1)


def test_the_noise_warning():
    rng = np.random.default_rng(2)
    noise = red_noise(rng)
    with pytest.warns(AstroSZWarning, match=r"times the stated noise.*noise_spectrum\(\)"):
        fitted_y(with_noise(noise, error=noise.std()))
    white = rng.normal(0, 1e-5, (96, 96))
    with pytest.warns(AstroSZWarning, match=r"hold (1\.[89]|2\.[012]) times"):
        fitted_y(with_noise(2 * white))
    # Any warning is an error here. The second has noise only where the beam leaves no signal.
    fitted_y(with_noise(1.2 * white))
    fitted_y(with_noise(white + 3e-5 * (-1) ** np.indices(white.shape).sum(axis=0)))


@pytest.mark.parametrize("seed", [26, 34])
def test_the_cmb_beside_holes_draws_no_noise_warning(seed):
    """On these skies, weights that ignore the holes find twice the noise. A warning fails."""
    truth, guess, like, _ = velocity_problem()
    best = Posterior(guess, simulate_maps(truth, like, noise=True, seed=seed)).maximize()
    assert best.chi2 / best.dof == pytest.approx(1, abs=0.08)


def test_sampling_a_faint_cluster_with_a_free_centre(monkeypatch):
    maps = with_noise(np.random.default_rng(4).normal(0, 1e-5, (66, 66)), y=1.2e-5)
    scene = ball(fixed=FREE_CENTRE, bounds={"east": (-5, 5), "north": (-5, 5)})
    scene.amplitude.bounds = (0, None)
    posterior = Posterior(scene, maps)
    # It stays quick only if no walker needs the pixels.
    monkeypatch.setattr(PixelTerm, "products", None)
    with pytest.warns(AstroSZWarning, match="not converged"):
        chain = posterior.sample(seed=1, n_steps=300)

    # The same posterior on a grid of whole pixels, from the cross-correlation.
    template, data = unit_ball((66, 66)), maps.values.value[0]
    template = template - template.mean()
    shifts, y = np.arange(-10, 11), np.linspace(0, 3e-5, 100)[:, None, None]
    overlap = [
        [np.vdot(np.roll(template, (r, c), (0, 1)), data) for c in shifts] for r in shifts
    ]
    density = np.exp((y * overlap - y**2 * np.sum(template**2) / 2) / 1e-10)
    for found, values in (chain["compton_y"], y), (chain["east"], -shifts / 2):
        mean = np.sum(density * values) / density.sum()
        std = np.sqrt(np.sum(density * (values - mean) ** 2) / density.sum())
        assert found.value.mean() == pytest.approx(mean, abs=0.2 * std)
        assert found.value.std() == pytest.approx(std, rel=0.25)


@pytest.mark.parametrize("slope", [0.95, 1.05])
def test_an_inner_slope_about_minus_one(slope, tmp_path):
    pressures = np.array([0.02 * 4**slope, 0.02, 0.001]) * PRESSURE
    cluster = Cluster(BinnedProfile([30, 120, 600] * u.kpc, pressures), 0 * u.keV, **PLACE)
    posterior = Posterior(cluster, simulate_maps(cluster, empty(errors=2e-6)))
    best = posterior.maximize()
    assert np.isinf(best.compton_y) == np.isinf(best.stds["compton_y"]) == (slope > 1)
    chain = posterior.sample(seed=1, n_walkers=16)
    chain.write(tmp_path / "chain.fits")
    summary = Chain.read(tmp_path / "chain.fits").summary()
    is_steep = chain["P0"] > 4 * chain["P1"]
    assert 0.16 < is_steep.mean() < 0.84
    assert np.mean(np.isinf(chain["compton_y"]) == is_steep) > 0.99
    row = summary.loc["compton_y"]
    assert (row["mean"], row["std"], row["p84"]) == (np.inf,) * 3
    assert 0 < row["p16"] < np.inf
    assert summary.loc["integrated_y"]["std"] == pytest.approx(
        best.stds["integrated_y"], rel=0.2
    )


def test_the_bias_of_a_missed_source_is_its_overlap_with_the_cluster():
    like = empty(errors=1e-5)
    source = simulate_maps(point(2, 1), like).values.value[0]
    shift = np.vdot(source, unit_ball(SHAPE)) / np.sum(unit_ball(SHAPE) ** 2)
    bias = parameter_bias(point(2, 1) + ball(), ball(y=2e-4), like, background="none")
    assert bias["amplitude"].to_value(PRESSURE) == pytest.approx(shift * PER_Y, rel=1e-3)


def test_true_components_are_matched_by_place():
    moved = CENTER.directional_offset_by(0 * u.deg, 0.5 * u.arcmin)
    shape = {"axis_ratio": 0.6, "kT": 8 * u.keV}
    true = point(5, 4) + point(3, -4) + ball(center=moved, angle=170 * u.deg, **shape)
    free = dict.fromkeys(["kT", "north", "angle"], False)
    fitted = ball(fixed=free, **shape) + point(1, -4) + point(1, 0.5) + point(1, 4)
    bias = parameter_bias(true, fitted, planned())
    assert len(bias) == 7
    for name, value in bias.items():
        assert abs(value.value) < 0.01, name


def test_profiles_and_shapes_compare_only_where_they_mean_the_same():
    law = models.PowerLaw1D(0.02 * PRESSURE, 100 * u.kpc, 0.8)
    true = Cluster(law, 0 * u.keV, r_max=500 * u.kpc, **PLACE)
    binned = BinnedProfile([50, 500] * u.kpc, [0.01, 0.001] * PRESSURE)
    fitted, like = Cluster(binned, 0 * u.keV, **PLACE), empty(errors=1e-5)
    assert abs(parameter_bias(true, fitted, like)["P0"]) < 1e-5 * PRESSURE
    gnfw = Cluster(GNFWPressure(), 0 * u.keV, **PLACE)
    for name in gnfw.param_names[1:]:
        gnfw.fixed[name] = True
    assert np.isnan(parameter_bias(fitted, gnfw, like)["P0"])

    def source(y, sigma):
        return Source(ThermalSZ(y, 0 * u.keV, fixed={"kT": True}), shape=ball(sigma))

    assert abs(parameter_bias(source(2e-4, 1), source(1e-4, 1), like)["compton_y"]) < 1e-9
    assert np.isnan(parameter_bias(source(2e-4, 1), source(1e-4, 2), like)["compton_y"])


MAPS = empty((8, 8), errors=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Posterior(ball(), empty()), "no noise. Pass errors="),
        (lambda: Posterior(ball(), empty(beam=None, errors=1)), "Pass beam="),
        (lambda: Posterior(ball(), BandMaps(MAPS.bands, MAPS.values, 1, unit="y")), "WCS"),
        (lambda: Posterior(ball(east=1 * u.deg), MAPS), "far off the maps"),
        (lambda: Posterior(ball(), empty(errors=1, mask=np.ones(SHAPE, bool))), "is blank"),
        (lambda: Posterior(ball(), [MAPS, MAPS]), "same maps twice"),
        (lambda: Posterior(ball(), []), "empty"),
        (lambda: Posterior(ball(), MAPS, background="slope"), "plane"),
        (lambda: Posterior(ball(fixed={"beta_par": False}), MAPS), "no optical depth"),
        (lambda: Posterior(ball(), MAPS, {"radial_velocity": stats.norm()}), "is fixed"),
        (lambda: Posterior(ThermalSZ(), MAPS), "see fit_maps"),
        (lambda: Posterior(ball(), Photometry([90] * u.GHz, 0, 1, unit="y")), "to BandMaps"),
    ],
)
def test_errors_name_their_cause(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_profile_that_passes_200_kev_or_diverges_has_no_probability():
    gas = BinnedProfile([50, 100, 500] * u.kpc, [0.05, 0.03, 0.001] * PRESSURE)
    cluster = Cluster(gas, BinnedProfile([100, 200] * u.kpc, [9, 9] * u.keV), **PLACE)
    vectors = [[0.05, 0.03, 0.001, 9, 9], [0.05, 0.03, 0.001, 9, 50], [0.3, 0.03, 0.001, 9, 9]]
    found = Posterior(cluster, MAPS).log_prob(vectors)
    assert np.isneginf(found).tolist() == [False, True, True]


def test_the_mass_of_a_cluster_that_nika2_saw():
    """Against a brute-force fit that shares no code with this package."""
    path = real_file("beams", "nika2_transfer_function.fits")
    options = {"hdu": "Brightness_2", "mask": False}
    options["transfer"] = TransferFunction.read(path, column="tf_2mm")
    path = real_file("maps", "nika2_actj0215.fits")
    with pytest.warns(AstroSZWarning, match="checksum"):
        maps = BandMaps.read(path, [150] * u.GHz, **options)
    gas = UniversalPressure(3e14 * u.Msun, 0.865, cosmology=FlatLambdaCDM(70, 0.3))
    scene, priors = Cluster(gas, 6 * u.keV, center=SkyCoord(33.86875, 0.510361, unit="deg")), {}
    for k, row in enumerate(Table.read(real_file("maps", "nika2_actj0215_sources.fits")), 1):
        spectrum = PointSource(1e3 * row[2] * u.mJy, fixed={"alpha": True})
        scene += Source(spectrum, center=SkyCoord(row[1]))
        priors[f"amplitude_{k}"] = stats.norm(1e3 * row[2], 1e3 * row[3])

    with pytest.warns(AstroSZWarning, match="times the stated noise"):
        best = Posterior(scene, maps, priors).maximize()
    assert best.M500_0.value == pytest.approx(3.409e14, abs=0.03e14)
    assert best.stds["M500_0"] == pytest.approx(0.079e14, rel=0.03)
    fluxes = [getattr(best, name).value for name in priors]
    assert fluxes == pytest.approx([0.353, 0.221, 0.117, 0.767, 0.364, 0.770], abs=0.005)
    best = Posterior(scene, measured(maps), priors).maximize()
    assert best.M500_0.value == pytest.approx(3.35e14, abs=0.125e14)
    assert best.stds["M500_0"] == pytest.approx(0.25e14, rel=0.2)


def test_the_pressures_of_panco2s_mock():
    with fits.open(real_file("maps", "panco2_C2_nk2.fits")) as hdus:
        values, errors, wcs = hdus["TOTAL"].data, hdus["RMS"].data, WCS(hdus["TOTAL"].header)
        transfer = TransferFunction.read(real_file("beams", "nk2_tf.npz"))
        # panco2 takes -12 Jy/beam for y = 1, and fits the middle of the map.
        options = {"unit": "y", "wcs": wcs, "beam": 18 * u.arcsec, "transfer": transfer}
        maps = BandMaps([150] * u.GHz, values[None] / -12, errors[None] / 12, **options)
    middle = slice(maps.shape[0] // 2 - 65, maps.shape[0] // 2 + 66)
    radii = [18.313, 109.876, 251.611, 576.179, 1319.425] * u.kpc
    gas = BinnedProfile(radii, GNFWPressure(0.1 * PRESSURE)(radii))
    cluster = Cluster(
        gas, 0 * u.keV, center=SkyCoord(180, 0, unit="deg"), distance=1259.08 * u.Mpc
    )
    best = Posterior(cluster, maps[middle, middle]).maximize()
    theirs, log_errors = (
        [0.2684, 0.05907, 0.02512, 0.005883, 0.000366],
        [0.48, 0.115, 0.05, 0.055, 0.37],
    )
    assert np.abs(np.log(best.parameters[:5] / theirs) / log_errors).max() < 0.4
    assert best.chi2 == pytest.approx(17038.1, abs=0.5)
