"""Arrays of other libraries, arrays on disk, and zeros without a unit."""

import pickle
import tracemalloc

import astropy.units as u
import dask.array as da
import h5py
import numpy as np
import pytest
from astropy import constants as const
from numpy.testing import assert_allclose

from astro_sz import GasMoments
from astro_sz.exceptions import AstroSZWarning, OutOfRangeError
from astro_sz.gas import BetaProfile, GNFWPressure, PolytropicTemperature

KM_S = u.km / u.s
RNG = np.random.default_rng(0)
CUBE, LIST = RNG.uniform(1, 2, (2, 3, 4)), RNG.uniform(1, 2, (5, 3))
SPELLINGS = {"m**-3": "m^-3", "km/s": "km s^-1", "m/s": "m s^-1", "1/s": "s^-1"}


def by_astropy(values, unit):
    return values * u.Unit(unit)


def by_unyt(values, unit):
    return pytest.importorskip("unyt").unyt_array(values, unit)


def by_pint(values, unit):
    return pytest.importorskip("pint").Quantity(np.array(values, float), unit)


def by_pynbody(values, unit):
    return pytest.importorskip("pynbody").array.SimArray(values, SPELLINGS.get(unit, unit))


def by_xarray(values, unit):
    return pytest.importorskip("xarray").DataArray(values, attrs={"units": unit})


def by_swiftsimio(values, unit):
    """Comoving, at a scale factor of 1/2."""
    objects = pytest.importorskip("swiftsimio.objects")
    factor = objects.cosmo_factor(objects.a, 0.5)
    kind = objects.cosmo_array if np.ndim(values) else objects.cosmo_quantity
    return kind(np.multiply(values, 2.0), unit, comoving=True, cosmo_factor=factor)


def by_dask(values, unit):
    quantity = by_astropy(values, unit)
    return da.from_array(quantity, chunks=2, asarray=False) if quantity.size > 3 else quantity


def cells(own):
    return GasMoments.from_cells(
        CUBE / 100, own(CUBE * 1e7, "K"), pixel_size=own([1, 2], "Mpc")
    )


def cube(own):
    velocity = [own(CUBE * 100, "km/s"), 0, own(CUBE * 1e5, "m/s")]
    size = own([1, 2, 3], "Mpc")
    return GasMoments.from_cube(
        own(CUBE, "m**-3"), own(CUBE * 3, "keV"), velocity, cell_size=size
    )


def particles(own):
    return GasMoments.from_particles(
        own(LIST, "Mpc"),
        own(LIST[:, 0] * 1e40, "kg"),
        own(LIST[:, 1] * 1e7, "K"),
        own(LIST * 300, "km/s"),
        smoothing_length=own(LIST[:, 2] * 2e5, "pc"),
        mu_e=1.14,
        pixel_size=own(0.4, "Mpc"),
        shape=4,
        center=own([1.5, 1.4, 1.3], "Mpc"),
        normal=own([1, 2, 9], "km/s"),
        depth=own(0.9, "Mpc"),
        box_size=own(1.7, "Mpc"),
    )


def profiles(own):
    return GasMoments.from_profiles(
        BetaProfile(own(900, "m**-3"), own(0.2, "Mpc")),
        own(5e7, "K"),
        (own(LIST, "Mpc"), own(0.5, "Mpc")),
        depth=own(3, "Mpc"),
        velocity=own([0, 50, 300], "km/s"),
        rotation=own([0, 3e-18, 0], "1/s"),
        pixel_size=own(0.1, "Mpc"),
    )


def functions(own):
    return GasMoments.from_profiles(
        lambda r: own(1e3 / (1 + r.to_value(u.Mpc)), "m**-3"),
        PolytropicTemperature(own(6e7, "K")),
        own(LIST, "rad") / 1e3,
        depth=1 * u.Mpc,
        distance=own(500, "Mpc"),
    )


FOREIGN = [by_unyt, by_pint, by_pynbody, by_xarray, by_swiftsimio]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # raised as the libraries load
@pytest.mark.parametrize("own", [*FOREIGN, by_dask])
@pytest.mark.parametrize("route", [cells, cube, particles, profiles])
def test_an_arrays_own_unit_is_used(route, own):
    found, expected = route(own).compute(scheduler="synchronous"), route(by_astropy)
    for name in ("tau", "compton_y", "beta_par", "beta_perp2", "pixel_size"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-3)


@pytest.mark.parametrize("own", [by_unyt, by_pint])
def test_functions_and_angles_of_other_libraries(own):
    assert_allclose(functions(own).compton_y, functions(by_astropy).compton_y, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("own", FOREIGN)
@pytest.mark.parametrize("profile", [BetaProfile(), GNFWPressure()])
def test_a_profile_takes_any_length(profile, own):
    expected = profile([100, 2000] * u.kpc)
    assert u.allclose(profile(own([0.1, 2], "Mpc")), expected, rtol=1e-3)
    assert u.allclose(
        profile.evaluate(own([0.1, 2], "Mpc"), *profile.parameters), expected, 1e-3
    )


@pytest.mark.parametrize("own", [by_astropy, by_unyt, by_pint, by_dask])
def test_units_never_replaces_an_arrays_own(own):
    options = {"kT": 5 * u.keV, "cell_size": 1 * u.kpc}
    with pytest.raises(u.UnitsError, match="units= says 1 / cm3. Leave it out"):
        GasMoments.from_cube(own(CUBE, "m**-3"), units={"density": "cm-3"}, **options)
    GasMoments.from_cube(own(CUBE, "m**-3"), units={"density": "m-3"}, **options)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_pynbodys_smoothing_lengths():
    snapshot = pytest.importorskip("pynbody").new(gas=1)
    snapshot.properties.update(a=0.25, h=0.5)
    for name, values in (("pos", [[1.0, 2, 3]]), ("smooth", [0.08])):
        snapshot.gas[name] = np.array(values)
        snapshot.gas[name].units = "Mpc a h^-1"

    def tau(radius):
        options = {"smoothing_length": radius, "pixel_size": 30 * u.kpc, "shape": 7}
        return GasMoments.from_particles(snapshot.gas["pos"], 1e66, 5 * u.keV, **options).tau

    with pytest.warns(AstroSZWarning, match="pynbody's own 'smooth'.*ends at 2 times"):
        tau(snapshot.gas["smooth"])
    with pytest.raises(u.UnitsError, match="physical_units"):
        tau(2 * snapshot.gas["smooth"])
    snapshot.physical_units()
    assert_allclose(tau(2 * snapshot.gas["smooth"]), tau(80 * u.kpc), rtol=1e-3, atol=1e-9)


def test_units_takes_the_spellings_of_tables_and_headers():
    def tau(spelling):
        units = {"density": spelling, "kT": "keV"}
        return GasMoments.from_cube(CUBE, 5, cell_size=1 * u.kpc, units=units).tau

    assert_allclose(tau("10^{-3} cm^{-3}"), tau(1e3 / u.m**3))
    with pytest.raises(ValueError, match="density in 'code_density', which is not understood"):
        tau("code_density")


def test_MK_is_megakelvin(stored):
    labelled = stored(np.array([50.0]))
    labelled.attrs["units"] = "MK"
    for kT, units in (([50.0], {"kT": "MK"}), (labelled, None)):
        assert u.isclose(GasMoments.from_cells(0.01, kT, units=units).kT, 5e7 * u.K * const.k_B)


def test_what_cannot_be_scaled_is_refused():
    with pytest.raises(u.UnitsError, match="logarithm"):
        GasMoments.from_cells(0.01, [7.5] * u.dex(u.K))
    with pytest.raises(u.UnitsError, match="dtau must have no unit"):
        GasMoments.from_cells(by_unyt([1.0], "cm**-2"), 5 * u.keV)
    with pytest.raises(u.UnitsError, match="units=") as error:
        GasMoments.from_cells(0.01, [5])
    assert "<<" not in str(error.value)


@pytest.mark.parametrize("mass", [1e-3, 1e10, 2e40, 2e47])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_mass_is_not_a_count_of_electrons(mass, wrap):
    options = {"pixel_size": 1 * u.kpc, "shape": 1, "center": [0, 0, 0] * u.kpc}
    arguments = ([[0, 0, 0]] * u.kpc, wrap(np.array([mass])), 5 * u.keV)
    with pytest.raises(u.UnitsError, match="If these are masses.*mu_e"):
        GasMoments.from_particles(*arguments, **options).compute(scheduler="synchronous")


def test_few_electrons_in_small_pixels_are_electrons():
    gas = GasMoments.from_particles([[0, 0, 0]] * u.m, 1e22, 5 * u.keV, pixel_size=1 * u.cm)
    assert gas.tau.sum() == pytest.approx(6.652e-3, rel=1e-3)


ROUTES = [
    lambda v: GasMoments.from_cube(CUBE / u.m**3, 1 * u.keV, v, cell_size=1 * u.kpc),
    lambda v: GasMoments.from_cube(
        CUBE, 1 * u.keV, v, cell_size=1 * u.kpc, units={"density": "m-3"}
    ),
    lambda v: GasMoments.from_particles(LIST * u.pc, 1e60, 1 * u.keV, v, pixel_size=1 * u.kpc),
    *(
        lambda v, wrap=wrap: GasMoments.from_profiles(
            BetaProfile(), 1 * u.keV, (1 * u.kpc, 0 * u.kpc), depth=1 * u.kpc, velocity=wrap(v)
        )
        for wrap in (lambda v: v, lambda v: lambda x, y, z: v)
    ),
]


@pytest.mark.parametrize("route", ROUTES)
def test_a_bare_zero_is_at_rest_and_no_other_bare_number_is_a_speed(route):
    speed = (1e-3 * const.c).to(KM_S)
    for moving in ([0, 0, speed], (0.0, np.float32(0), speed), [np.array(0), 0 * KM_S, speed]):
        assert route(moving).mean().beta_par == pytest.approx(1e-3)
    for still in (0, [0, 0, 0], np.zeros(3)):
        assert route(still).mean().beta_par == 0
    for bare in ([0, 1, speed], [0, 0, 300], np.array([0, 0, 300])):
        with pytest.raises(u.UnitsError, match="velocity needs a unit"):
            route(bare)


def test_bare_zeros_among_particles_and_in_a_rotation():
    gas = ROUTES[2]([[0, 0, 1e-3 * const.c]] * 5)
    assert gas.mean().beta_par == pytest.approx(1e-3)
    arguments = (BetaProfile(), 1 * u.keV, (300 * u.kpc, 0 * u.kpc))
    for rate in (1e-3 * const.c / (300 * u.kpc), 1e-3 * const.c / (300 * u.kpc) * u.rad):
        gas = GasMoments.from_profiles(*arguments, depth=1 * u.kpc, rotation=[0, rate, 0])
        assert gas.beta_par == pytest.approx(-1e-3)
    assert (
        GasMoments.from_profiles(*arguments, depth=1 * u.kpc, rotation=[0, 0, 0]).beta_par == 0
    )


@pytest.fixture
def stored(tmp_path):
    with h5py.File(tmp_path / "gas.h5", "w") as file:
        yield lambda values, **options: file.create_dataset(
            str(len(file)), data=values, **options
        )


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_hdf5_datasets_give_what_arrays_do(stored, axis):
    def maps(wrap):
        units = {"kT": "keV", "velocity": "km/s"}
        arrays = map(wrap, (CUBE, CUBE + 1, np.array([CUBE, CUBE**2, -CUBE])))
        sph = map(wrap, (LIST, LIST[:, 0] * 1e60, LIST[:, 1], LIST**2))
        return (
            GasMoments.from_cube(
                *arrays, cell_size=1 * u.kpc, axis=axis, units={"density": "cm-3", **units}
            ),
            GasMoments.from_cells(
                wrap(CUBE), wrap(CUBE[0, :, :1]), axis=axis, units={"kT": "keV"}
            ),
            GasMoments.from_particles(
                *sph, pixel_size=1 * u.kpc, axis=axis, units={"position": "kpc", **units}
            ),
            GasMoments.from_profiles(
                BetaProfile(), 1 * u.keV, wrap(LIST), depth=1 * u.kpc, units={"radius": "kpc"}
            ),
        )

    for found, expected in zip(maps(stored), maps(np.asarray), strict=True):
        assert_allclose(found.spectrum(90 * u.GHz), expected.spectrum(90 * u.GHz), rtol=1e-12)


def test_an_hdf5_label_is_the_datasets_unit(stored):
    kT = stored(np.array([5e7]))
    kT.attrs["units"] = "K"
    assert u.isclose(GasMoments.from_cells(0.01, kT).kT, 5e7 * u.K * const.k_B)


def test_an_hdf5_dataset_is_read_in_pieces(stored, monkeypatch):
    monkeypatch.setattr("astro_sz.gas.sources._cells._CELLS_PER_READ", 1 << 15)
    dtau = stored(np.full((4, 4, 1 << 16), 1e-6))
    GasMoments.from_cells(0.01, 5 * u.keV)
    tracemalloc.start()
    gas = GasMoments.from_cells(dtau, 5 * u.keV)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < dtau.nbytes / 2
    assert_allclose(gas.tau, 1e-6 * 2**16)


@pytest.mark.parametrize("kind", ["memmap", "quantity", "hdf5"])
def test_a_file_beside_a_dask_array_travels_as_its_address(kind, stored, tmp_path):
    values = RNG.uniform(1, 9, (20, 50, 60))
    np.save(tmp_path / "kT.npy", values[::-1])
    mapped = np.load(tmp_path / "kT.npy", mmap_mode="r")[::-1]
    kT = {"memmap": mapped, "quantity": mapped << u.keV, "hdf5": stored(values)}[kind]
    dtau = da.ones(values.shape, chunks=(10, 25, 60))
    lazy = GasMoments.from_cells(dtau, kT, axis=0, units={"kT": "keV"}).kT
    sent = pytest.importorskip("cloudpickle").dumps(lazy)
    assert len(sent) < values.nbytes / 10
    for maps in (lazy, pickle.loads(sent)):
        assert_allclose(maps.compute(scheduler="synchronous"), values.mean(axis=0))


def test_a_lazy_map_keeps_the_values_that_it_was_given():
    kT = np.array([5.0, 7.0])
    gas = GasMoments.from_cells(da.ones((3, 2)), kT, units={"kT": "keV"})
    kT[:] = 1
    assert_allclose(gas.kT.compute(scheduler="synchronous"), 6)


def test_masks_hold_on_every_route():
    masked = np.ma.array(LIST, mask=LIST[2, 0] == LIST)
    options = {"pixel_size": 1 * u.kpc, "units": {"position": "kpc"}}
    with pytest.raises(OutOfRangeError, match="1 of 5 cells.*masked"):
        GasMoments.from_particles(masked, 1e60, 5 * u.keV, **options)
    with pytest.raises(OutOfRangeError, match="1 of 15 cells.*masked"):
        GasMoments.from_cells(da.ones(3), masked, units={"kT": "keV"}).compute()
