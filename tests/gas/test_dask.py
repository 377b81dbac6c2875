import astropy.units as u
import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from astro_sz import GasMoments, instrument_bands
from astro_sz.exceptions import OutOfRangeError
from astro_sz.gas import BetaProfile, PolytropicTemperature
from astro_sz.gas._layout import Layout

RNG = np.random.default_rng(0)
DENSITY, KT = RNG.uniform(0, 1e-3, (8, 9, 10)), RNG.uniform(0, 50, (8, 9, 10))
VELOCITY = RNG.normal(0, 900, (3, 8, 9, 10))
SIZE = 50 * u.kpc
STATISTICS = [
    *("tau", "compton_y", "kT", "kT_y", "beta_par", "beta_perp2", "tau_clipped", "tau_dropped"),
    *(f"{name}{order}" for name in ("omega", "sigma", "kappa") for order in (1, 2, 3)),
]


def by_cube(wrap, **options):
    units = {"density": "cm-3", "kT": "keV", "velocity": "km/s"}
    return GasMoments.from_cube(
        wrap(DENSITY), KT, wrap(VELOCITY), cell_size=SIZE, axis=1, units=units, **options
    )


def by_cells(wrap, **options):
    return GasMoments.from_cells(wrap(DENSITY), 5 * u.keV, 0.01, pixel_size=SIZE, **options)


def by_particles(wrap, **options):
    return GasMoments.from_particles(
        wrap(VELOCITY.reshape(-1, 3)[:12] / 30),
        1e66,
        wrap(KT.ravel()[:12]),
        pixel_size=SIZE,
        shape=(5, 6),
        center=[0, 0, 0] * u.kpc,
        units={"position": "kpc", "kT": "keV"},
        **options,
    )


def by_profiles(wrap, **options):
    return GasMoments.from_profiles(
        BetaProfile(),
        PolytropicTemperature(),
        wrap(KT[0]),
        depth=1 * u.Mpc,
        pixel_size=SIZE,
        units={"radius": "kpc"},
        **options,
    )


def by_kernels(wrap, **options):
    sizes = KT.ravel()[12:24] * 9 * u.kpc
    return by_particles(wrap, normal=[1, 2, 3], smoothing_length=sizes, **options)


ROUTES = [by_cube, by_cells, by_particles, by_kernels, by_profiles]


def results(gas):
    seen = (gas + gas).smooth(2 * SIZE)
    bands = instrument_bands("act")
    return (
        seen.spectrum(bands, "uK_CMB"),
        seen[1:].omega1,
        seen.mean().kT,
        gas[1, 2].tau,
    )


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("computed too early")


@pytest.mark.parametrize("route", ROUTES)
def test_two_worker_processes_agree_with_numpy(route, client):
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = route(lambda array: da.from_array(array, chunks=5))
        pending = results(lazy)
    eager = route(np.asarray)
    found = dask.compute(*pending, scheduler=client)
    for actual, expected in zip(found, results(eager), strict=True):
        assert_allclose(actual, u.Quantity(expected).value, rtol=1e-9, atol=1e-13)
    assert_allclose(lazy.compute(scheduler=client).tau, eager.tau)


def test_bad_cells_are_counted_across_chunks():
    dtau = da.from_array(np.array([[1, -1, 1, 1], [1, 1, 1, -1.0]]), chunks=(1, 2))
    gas = GasMoments.from_cells(dtau, 5 * u.keV)
    with pytest.raises(OutOfRangeError, match="2 of 8 cells, with 25% of tau"):
        gas[0].compute(scheduler="synchronous")


def test_masked_cells_are_not_gas():
    dtau = da.ma.masked_greater(da.from_array(np.array([[0.004, 0.5]])), 0.1)
    with pytest.raises(OutOfRangeError, match="1 of 2 cells.*masked"):
        GasMoments.from_cells(dtau, 5 * u.keV).compute(scheduler="synchronous")


def test_a_lazy_map_takes_a_mask():
    mask = KT[..., 0] > 25
    found = by_cells(da.from_array)[mask].compute(scheduler="synchronous")
    assert_allclose(found.tau, DENSITY.sum(-1)[mask])


def test_a_lazy_map_adds_to_one_in_memory():
    eager, bands = by_cells(np.asarray), instrument_bands("act")
    total = sum([eager, by_cells(da.from_array), eager])
    found = dask.compute(total.tau, total.spectrum(bands), scheduler="synchronous")
    assert_allclose(found[0], 3 * eager.tau)
    assert_allclose(found[1], 3 * eager.spectrum(bands).value)
    assert_allclose(total.compute(scheduler="synchronous").omega1, eager.omega1, atol=1e-12)
    assert_allclose(total.to_model().tau, 3 * eager.tau)


@pytest.mark.parametrize("name", STATISTICS)
def test_a_lazy_statistic_reduces_only_the_planes_that_it_needs(name, monkeypatch):
    expected, held = getattr(by_cube(np.asarray), name), []
    empty_map = Layout.empty_map
    monkeypatch.setattr(
        Layout,
        "empty_map",
        lambda self, shape: held.append(self.n_planes) or empty_map(self, shape),
    )
    found = getattr(by_cube(da.from_array), name).compute(scheduler="synchronous")
    assert_allclose(found, u.Quantity(expected).value, rtol=1e-9)
    assert max(held) <= (1 if name in ("tau", "compton_y") else 8)


@pytest.mark.parametrize("bands", [None, [90, 150, 220] * u.GHz])
def test_large_maps_are_made_a_few_planes_at_a_time(bands, monkeypatch):
    monkeypatch.setattr("astro_sz.gas.sources._reduction._BYTES_PER_TASK", 8 * 30 * 7)
    lazy, eager = by_kernels(da.from_array, bands=bands), by_kernels(np.asarray, bands=bands)
    assert_allclose(lazy.sigma3.compute(scheduler="synchronous"), eager.sigma3, atol=1e-15)
    found = lazy.smooth(2 * u.pix).compute(scheduler="synchronous")
    assert_allclose(found._contents.planes, eager.smooth(2 * u.pix)._contents.planes)


def test_the_graph_grows_as_the_chunks_do():
    def edges(count):
        tau = GasMoments.from_cells(da.ones((count, 4), chunks=(1, 2)), 5 * u.keV).tau
        return sum(map(len, tau.dask.get_all_dependencies().values()))

    assert edges(200) < 10.5 * edges(20)


def test_a_lazy_map_obeys_the_size_limit(tmp_path):
    gas = GasMoments.from_cells(da.ones((5000, 5000, 1), chunks=1000), 5 * u.keV)
    with dask.config.set(scheduler=refuse_to_compute):
        for call in (gas.compute, gas.to_model, lambda: gas.write(tmp_path / "gas.fits")):
            with pytest.raises(ValueError, match="limit is 4096"):
                call()
    assert not list(tmp_path.iterdir())
    assert gas.compton_y.shape == (5000, 5000)
