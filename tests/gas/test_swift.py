"""SWIFT snapshots through yt, against what was written and against swiftsimio."""

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy import constants as const
from numpy.testing import assert_allclose

from astro_sz import GasMoments
from astro_sz.exceptions import AstroSZWarning
from tests.gas.test_yt import IONIZED, pytestmark, yt  # noqa: F401

RNG = np.random.default_rng(0)
COUNT, BOX = 30, 6000.0
# As the file holds them: in comoving kpc, 1e10 Msun and km/s.
POSITION, VELOCITY = RNG.uniform(0, BOX, (COUNT, 3)), RNG.normal(0, 700, (COUNT, 3))
MASS, H, KELVIN = RNG.uniform(1, 3, (3, COUNT)) * [[20], [300], [2e7]]
# Fully ionized, with 76% hydrogen.
MU, MU_E = 0.59242, 1.14427
ENERGY = (1.5 * const.k_B * KELVIN * u.K / (MU * u.u)).to_value(u.km**2 / u.s**2)
MAP = {"shape": 24, "bands": [150] * u.GHz}


def describe_run(file, a, kernel="Wendland C2", gamma=1.936492):
    """Add the groups that SWIFT writes and yt needs."""
    stated = {
        "Kernel function": kernel and np.bytes_(kernel),
        "Kernel gamma": gamma and [gamma],
    }
    groups = {
        "Header": {
            "Code": np.bytes_("SWIFT"),
            "Time": 0.1,
            "Redshift": 1 / a - 1,
            "Dimension": 3,
        },
        "Policy": {"cosmological integration": int(a != 1)},
        "Parameters": {"InitialConditions:periodic": 1, "Cosmology:h": 0.68},
        "HydroScheme": {key: value for key, value in stated.items() if value},
        "SubgridScheme": {},
    }
    groups["Parameters"] |= {"Cosmology:Omega_m": 0.31, "Cosmology:Omega_lambda": 0.69}
    for name, attributes in groups.items():
        file.require_group(name).attrs.update(attributes)


@pytest.fixture
def snapshot(tmp_path):
    def write(a=0.4, change=None, header=(), load=IONIZED, kelvin=1.0, **kernel):
        """``change`` maps datasets to their values and attributes, or to None."""
        datasets = {
            "Coordinates": (POSITION, {}),
            "Velocities": (VELOCITY, {"a-scale exponent": [0.0]}),
            "Masses": (MASS, {}),
            "SmoothingLengths": (H, {"a-scale exponent": [1.0]}),
            "Densities": (MASS / H**3, {"a-scale exponent": [-3.0]}),
            "Temperatures": (KELVIN / kelvin, {"a-scale exponent": [0.0]}),
            **(change or {}),
        }
        path, counts = tmp_path / "snap.hdf5", [COUNT, 0, 0, 0, 0, 0]
        with h5py.File(path, "w") as file:
            describe_run(file, a, **kernel)
            file["Header"].attrs.update(
                {"BoxSize": [BOX] * 3, "NumPart_ThisFile": counts, "Scale-factor": [a]}
                | dict(header)
            )
            file.create_group("Units").attrs.update(
                {
                    "Unit length in cgs (U_L)": u.kpc.to(u.cm),
                    "Unit mass in cgs (U_M)": 1e10 * u.Msun.to(u.g),
                    "Unit time in cgs (U_t)": u.kpc.to(u.km),
                    "Unit temperature in cgs (U_T)": kelvin,
                }
            )
            for name, content in datasets.items():
                if content:
                    file[f"PartType0/{name}"] = content[0].astype(
                        "f8" if name[0] in "CE" else "f4"
                    )
                    file[f"PartType0/{name}"].attrs.update(content[1])
        return yt.load(path, **load)

    return write


def written(a=0.4, kernel="wendland2", gamma=1.936492, chosen=..., mu_e=MU_E):
    return GasMoments.from_particles(
        a * POSITION[chosen] * u.kpc,
        1e10 * MASS[chosen] * u.Msun,
        KELVIN[chosen] * u.K,
        VELOCITY[chosen] * u.km / u.s,
        smoothing_length=a * gamma * H[chosen] * u.kpc,
        kernel=kernel,
        mu_e=mu_e,
        normal="y",
        box_size=a * BOX * u.kpc,
        pixel_size=a * BOX / 24 * u.kpc,
        **MAP,
    )


def assert_same(source, expected, **options):
    found = GasMoments.from_yt(source, "y", **MAP, **options)
    assert u.allclose(found.pixel_size, expected.pixel_size)
    for name in ("compton_y", "beta_par", "beta_perp2"):
        ours, theirs = (np.nan_to_num(g.tau * getattr(g, name)) for g in (found, expected))
        assert_allclose(ours, theirs, rtol=0, atol=3e-4 * np.abs(theirs).max())


@pytest.mark.parametrize(
    ("a", "name", "stated", "kernel", "gamma"),
    [
        (0.4, "Quartic spline (M5)", 2.5, "quartic", 2.5),
        (1, "Wendland C6", None, "wendland6", 2.449490),
    ],
)
def test_velocities_kernels_and_temperatures(snapshot, a, name, stated, kernel, gamma):
    assert_same(snapshot(a, kernel=name, gamma=stated), written(a, kernel, gamma))


def test_the_names_of_older_snapshots(snapshot):
    old = {"SmoothingLength": (H, {}), "Density": (MASS, {}), "Temperature": (KELVIN / 1e4, {})}
    old |= dict.fromkeys(["SmoothingLengths", "Densities", "Temperatures"])
    assert_same(snapshot(change=old, kelvin=1e4), written())


def test_declared_powers_of_the_scale_factor_are_followed(snapshot):
    change = {
        "Temperatures": None,
        "Densities": None,
        "InternalEnergies": (ENERGY * 0.4**2, {"a-scale exponent": [-2.0]}),
        "Velocities": (VELOCITY, {"a-scale exponent": [1.0], "Value stored as physical": [1]}),
    }
    assert_same(snapshot(change=change), written())


def test_the_snapshots_own_electrons_and_a_users_temperature(snapshot):
    per_kpc3 = MASS / (0.4 * H) ** 3 * (1e10 * u.Msun / (1.3 * u.u)).to_value("")
    ds = snapshot(
        change={"ElectronNumberDensities": (per_kpc3, {}), "Temperatures": (H, {})}, load={}
    )

    def temperature(field, data):
        return data.ds.arr(np.interp(data["PartType0", "Temperatures"].d, *table), "K")

    table = np.sort(H), KELVIN[np.argsort(H)]
    ds.add_field(("gas", "temperature"), temperature, "local", units="K", force_override=True)
    assert_same(ds, written(mu_e=1.3))


def test_a_region_selects_and_a_kernel_can_be_named(snapshot):
    ds = snapshot(kernel=None, gamma=None)
    hot = ds.all_data().cut_region(["obj['gas', 'temperature'] > 4e7"])
    assert_same(hot, written(chosen=KELVIN > 4e7), kernel="wendland2")
    with pytest.raises(ValueError, match="does not name its kernel"):
        GasMoments.from_yt(ds, "y", **MAP)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": "Gaussian"}, "unknown kernel.*Pass kernel="),
        ({"load": {}}, 'default_species_fields="ionized"'),
        ({"change": {"Temperatures": None}}, "no field.*temperature"),
        ({"change": {"Velocities": None}}, "moving=False"),
        ({"change": {"Coordinates": (POSITION, {"a-scale exponent": [0]})}}, "not comoving"),
        ({"header": {"Scale-factor": [0.5]}}, "Scale-factor of 0.5, but yt found 0.4"),
    ],
)
def test_what_is_refused(snapshot, options, message):
    with pytest.raises(ValueError, match=message):
        GasMoments.from_yt(snapshot(**options), "y", **MAP)


def test_what_draws_a_warning(snapshot):
    masses = {"Masses": (MASS / 0.4, {"a-scale exponent": [1.0]})}
    with pytest.warns(AstroSZWarning) as seen:
        assert_same(snapshot(change=masses, header={"NumFilesPerSnapshot": [8]}), written())
    told = " ".join(str(one.message) for one in seen)
    assert "Masses scale as a^1" in told
    assert "one of 8 files" in told


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # raised as the library loads
def test_against_swiftsimio(tmp_path):
    swiftsimio, a = pytest.importorskip("swiftsimio"), 0.25

    def comoving(values, unit, power):
        return swiftsimio.cosmo_array(
            np.array(values), unit, comoving=True, scale_factor=a, scale_exponent=power
        )

    writer = swiftsimio.Writer(boxsize=comoving([BOX] * 3, "kpc", 1), scale_factor=a)
    writer.gas.coordinates = comoving(POSITION, "kpc", 1)
    writer.gas.smoothing_lengths = comoving(H, "kpc", 1)
    writer.gas.velocities = comoving(VELOCITY, "km/s", 0.0)
    writer.gas.masses = comoving(1e10 * MASS, "Msun", 0.0)
    writer.gas.internal_energy = comoving(ENERGY * a**2, "km**2/s**2", -2)
    writer.write(str(tmp_path / "ics.hdf5"))
    gas = swiftsimio.load(str(tmp_path / "ics.hdf5")).gas
    energy = gas.internal_energy.to_physical().to("km**2/s**2").value * u.km**2 / u.s**2
    arguments = (gas.coordinates, gas.masses, energy * MU * u.u / 1.5, gas.velocities)
    options = {"kernel": "wendland2", "mu_e": MU_E, "normal": "y", **MAP}
    options |= {"box_size": a * BOX * u.kpc, "pixel_size": a * BOX / 24 * u.kpc}
    h = gas.smoothing_lengths
    theirs = GasMoments.from_particles(*arguments, smoothing_length=1.936492 * h, **options)
    with pytest.warns(AstroSZWarning, match="swiftsimio's own.*Kernel gamma"):
        GasMoments.from_particles(*arguments, smoothing_length=h, **options)

    # The writer leaves out what only a run knows, without which yt cannot open the file.
    with h5py.File(tmp_path / "ics.hdf5") as old, h5py.File(tmp_path / "run.hdf5", "w") as new:
        for group in old:
            old.copy(group, new)
        describe_run(new, a)
        # yt 4.4 calls float() on these, which new releases of NumPy refuse for an array.
        new["Units"].attrs.update({key: item[0] for key, item in old["Units"].attrs.items()})
    ds = yt.load(tmp_path / "run.hdf5", **IONIZED)
    assert_same(ds, theirs)
    assert_same(ds, written(a))
