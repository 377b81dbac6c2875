"""from_yt against yt's own projections, of made-up and of real data."""

import warnings

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy import constants as const
from numpy.testing import assert_allclose

from astro_sz import GasMoments
from astro_sz.exceptions import AstroSZWarning
from tests.helpers import real_file

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # yt's own dependencies deprecate things that it uses
    yt = pytest.importorskip("yt")

pytestmark = pytest.mark.filterwarnings(
    "ignore:::yt", "ignore:::unyt", "ignore::ResourceWarning"
)
yt.set_log_level(40)
RNG = np.random.default_rng(0)
IONIZED = {"default_species_fields": "ionized"}
SZY = ("gas", "szy")


def gas_fields(shape):
    return {
        "density": (RNG.uniform(1, 2, shape) * 1e-27, "g/cm**3"),
        "temperature": (RNG.uniform(1, 9, shape) * 1e7, "K"),
        **{f"velocity_{x}": (RNG.normal(200, 500, shape), "km/s") for x in "xyz"},
    }


def grid(shape=(8, 8, 8), without=(), **options):
    data = {k: v for k, v in gas_fields(shape).items() if k not in without}
    return yt.load_uniform_grid(data, shape, length_unit="Mpc", **{**IONIZED, **options})


@pytest.fixture(scope="module")
def amr():
    levels = [(0, [0, 0, 0], [1, 1, 1]), (1, [0.25, 0, 0.5], [0.75, 0.5, 1])]
    grids = [
        {"level": n, "left_edge": a, "right_edge": b, "dimensions": [8] * 3}
        | gas_fields((8, 8, 8))
        for n, a, b in levels
    ]
    return yt.load_amr_grids(grids, [8] * 3, length_unit="Mpc", **IONIZED)


@pytest.fixture(scope="module")
def sph():
    count = 300
    data = {
        **{f"particle_position_{x}": (RNG.uniform(0, 1, count), "Mpc") for x in "xyz"},
        **{f"particle_velocity_{x}": (RNG.normal(0, 500, count), "km/s") for x in "xyz"},
        "particle_mass": (np.full(count, 1e10), "Msun"),
        "smoothing_length": (RNG.uniform(0.08, 0.2, count), "Mpc"),
        **{name: gas_fields(count)[name] for name in ("density", "temperature")},
    }
    return yt.load_particles(data, length_unit="Mpc", bbox=np.array([[0, 1]] * 3), **IONIZED)


def on_axis(ds, field, axis, n):
    center, width = ds.domain_center, ds.domain_width[0]
    projection = ds.proj(field, "xyz".index(axis))
    return projection.to_frb(width, n, center=center, periodic=True)[field].to("").v


def off_axis(ds, normal, n, width, **options):
    size = {"width": width, "buff_size": (n, n)}
    plot = yt.OffAxisProjectionPlot(ds, normal, SZY, ds.domain_center, **size, **options)
    return plot.frb[SZY].to("").v


def summed_error(found, expected):
    return np.abs(found - expected).sum() / np.abs(expected).sum()


@pytest.mark.parametrize("axis", "xyz")
def test_amr_along_an_axis(amr, axis):
    gas = GasMoments.from_yt(amr, axis, shape=16, frame="gas")
    assert_allclose(gas.compton_y, on_axis(amr, SZY, axis, 16), rtol=1e-6)
    kinetic = on_axis(amr, ("gas", "sz_kinetic"), axis, 16)
    assert summed_error(-gas.tau * gas.beta_par, kinetic) < 1e-6
    assert_allclose(gas.pixel_size.to_value(u.kpc), 62.5)


def test_the_box_repeats_about_any_centre(amr):
    whole = GasMoments.from_yt(amr, "z", shape=16).tau
    moved = GasMoments.from_yt(amr, "z", shape=16, center=amr.arr([0.25, 1, 0], "code_length"))
    assert_allclose(moved.tau, np.roll(whole, (8, 4), axis=(0, 1)))
    alone = GasMoments.from_yt(
        grid(periodicity=(True, False, False)), "z", shape=8, center=[0, 0, 0] * u.Mpc
    )
    assert alone.tau[4:].all()
    assert not alone.tau[:4].any()


def test_amr_off_axis(amr):
    gas = GasMoments.from_yt(amr, [1, 2, 3], shape=64, width=(1.8, "Mpc"), frame="gas")
    # yt's width runs from its first ray to its last.
    rays = off_axis(amr, [1, 2, 3], 256, (1.8 * 255 / 256, "Mpc"))
    assert summed_error(gas.compton_y, rays.reshape(64, 4, 64, 4).mean(axis=(1, 3))) < 0.005
    whole, straight = (
        GasMoments.from_yt(amr, n, shape=9, frame="gas") for n in ([1, 2, 3], "x")
    )
    totals = [g.tau.sum() * np.prod(g.pixel_size.value) for g in (whole, straight)]
    assert totals[0] == pytest.approx(totals[1], rel=1e-12)


def test_cells_that_are_not_cubes():
    ds = grid((4, 8, 16), nprocs=4, bbox=np.array([[0, 1], [-1, 2], [0, 1]]))
    cells = ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)
    column = (cells["gas", "optical_depth"] * cells["gas", "dz"]).to("").v.sum(axis=2)
    assert_allclose(GasMoments.from_yt(ds, "z", shape=(8, 4), frame="gas").tau, column.T, 1e-6)


def test_a_region_and_a_depth_select_gas(amr, capsys):
    parts = [amr.all_data().cut_region([f"obj['gas', 'temperature'] {s} 5e7"]) for s in "><"]
    hot, cold = (GasMoments.from_yt(part, "x", shape=16, progress=True) for part in parts)
    assert_allclose((hot + cold).tau, GasMoments.from_yt(amr, "x", shape=16).tau)
    assert np.nanmin(hot.kT) > 5e7 * u.K * const.k_B > np.nanmax(cold.kT)
    assert "100%" in capsys.readouterr().err
    slab = GasMoments.from_yt(amr, "x", shape=16, depth=500 * u.kpc)
    assert_allclose(slab.tau, GasMoments.from_yt(amr.r[0.25:0.75, :, :], "x", shape=16).tau)
    empty = amr.all_data().cut_region(["obj['gas', 'temperature'] < 0"])
    assert not GasMoments.from_yt(empty, "x", shape=4).tau.any()


def test_lengths_in_every_form(amr):
    expected = GasMoments.from_yt(amr, "z", shape=16).tau[6:10, 4:12]
    for width in (0.5 * u.Mpc, amr.quan(0.5, "code_length"), ((500, "kpc"), (0.25, "unitary"))):
        found = GasMoments.from_yt(amr, "z", shape=(4, 8), width=width, center="c")
        assert_allclose(found.tau, expected, rtol=1e-7)
    peak = amr.find_max(("gas", "density"))[1].to("kpc").v
    found = GasMoments.from_yt(amr, "z", shape=3, center=("max", ("gas", "density")))
    assert_allclose(found.wcs.pixel_to_world_values(1, 1), peak[:2])


def test_sph_along_an_axis_and_off_it(sph):
    gas = GasMoments.from_yt(sph, "y", shape=64, frame="gas", bands=[150] * u.GHz)
    assert summed_error(gas.compton_y, on_axis(sph, SZY, "y", 64)) < 0.015
    gas = GasMoments.from_yt(sph, [2, -1, 1], shape=64, width=(1, "Mpc"), frame="gas")
    assert summed_error(gas.compton_y, off_axis(sph, [2, -1, 1], 64, (1, "Mpc"))) < 0.015


def test_sph_takes_the_datasets_kernel(sph, monkeypatch):
    cubic = GasMoments.from_yt(sph, "x", shape=32).tau
    chosen = GasMoments.from_yt(sph, "x", shape=32, kernel="wendland6").tau
    monkeypatch.setattr(sph, "kernel_name", "wendland6", raising=False)
    assert_allclose(GasMoments.from_yt(sph, "x", shape=32).tau, chosen)
    assert chosen.std() > 1.1 * cubic.std()


def test_gas_without_velocities():
    ds = grid(without=["velocity_x", "velocity_y", "velocity_z"])
    with pytest.raises(ValueError, match="velocity_x.*moving=False"):
        GasMoments.from_yt(ds, "z", shape=8)
    assert not GasMoments.from_yt(ds, "z", shape=8, moving=False).beta_par.any()


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (lambda ds: grid(default_species_fields=None), {}, 'default_species_fields="ionized"'),
        (lambda ds: grid(without=["temperature"]), {}, "temperature.*add_field"),
        (lambda ds: grid(geometry="spherical"), {}, "Cartesian"),
        (lambda ds: ds.slice(0, 0.5), {}, "3-D region"),
        (lambda ds: ds.smoothed_covering_grid(1, [0, 0, 0], [16] * 3), {}, "ds.box.*from_cube"),
        (lambda ds: ds.r[::4j, ::4j, ::4j], {}, "YTArbitraryGrid, which resamples"),
        (lambda ds: "snapshot.hdf5", {}, "yt.load"),
        (lambda ds: ds, {"width": 0.5}, "width needs a unit"),
        (lambda ds: ds, {"center": [0.5, 0.5, 0.5]}, "center needs a unit"),
        (lambda ds: ds, {"kernel": "cubic"}, "has cells"),
        (lambda ds: ds, {"shape": 5000}, "limit is 4096"),
    ],
)
def test_bad_input(amr, source, options, message):
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=message):
        GasMoments.from_yt(source(amr), "z", **{"shape": 8, **options})


def gadget_lattice(path, sides, corner, **options):
    """Particles 1 kpc apart, in a file whose header gives a cube of 3 kpc."""
    position = np.indices(sides).reshape(3, -1).T + 0.5 + corner
    counts = [len(position), 0, 0, 0, 0, 0]
    with h5py.File(path, "w") as file:
        header = file.create_group("Header").attrs
        header.update(NumPart_ThisFile=counts, NumPart_Total=counts, MassTable=np.zeros(6))
        header.update(NumFilesPerSnapshot=1, BoxSize=3.0, Time=0.0, Redshift=0.0)
        header.update(Omega0=0.0, OmegaLambda=0.0, HubbleParam=1.0)
        file["PartType0/Coordinates"] = position
        for name in ("Masses", "Density", "SmoothingLength", "InternalEnergy"):
            file[f"PartType0/{name}"] = np.ones(len(position))
    return yt.load(path, **IONIZED, **options)


def test_a_box_that_is_longer_than_yt_found(tmp_path):
    def tau(name, *lattice, **options):
        ds = gadget_lattice(tmp_path / f"{name}.hdf5", *lattice, **options)
        return GasMoments.from_yt(ds, "x", shape=3, moving=False).tau.mean()

    with pytest.warns(AstroSZWarning, match="along y, and have been folded.*bounding_box"):
        folded = tau("long", (3, 6, 3), 0)
    # A box about the origin is one period all the same, and draws no warning.
    assert tau("centred", (3, 3, 3), -1.5) == pytest.approx(folded / 2)
    roomy = tau("roomy", (3, 6, 3), 0, bounding_box=[[-1, 7]] * 3)
    assert roomy * 8**2 == pytest.approx(folded * 3**2)


def test_the_gadget_snapshot():
    ds = yt.load(real_file("snapshots", "snapshot_004.hdf5"), **IONIZED)
    options = {"shape": 256, "width": (50, "Mpccm/h"), "frame": "gas", "bands": 150 * u.GHz}
    for axis in "xyz":
        found = GasMoments.from_yt(ds, axis, **options).compton_y
        assert summed_error(found, on_axis(ds, SZY, axis, 256)) < 0.015
    found = GasMoments.from_yt(ds, [1, 2, 3], **options).compton_y
    assert summed_error(found, off_axis(ds, [1, 2, 3], 256, options["width"])) < 0.015


def test_the_enzo_snapshot():
    ds = yt.load(real_file("snapshots", "DD0010/moving7_0010"), **IONIZED)
    gas = GasMoments.from_yt(ds, "y", shape=2048, frame="gas", bands=150 * u.GHz, moving=False)
    assert summed_error(gas.compton_y, on_axis(ds, SZY, "y", 2048)) < 1e-6
