"""SPH kernels and AMR cells against closed forms and direct integration."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants as const
from numpy.testing import assert_allclose

from astro_sz import GasMoments
from astro_sz.engine import AsymptoticBasis, PivotBasis
from astro_sz.exceptions import AstroSZWarning, OutOfRangeError
from astro_sz.gas.deposit import _deposit

KM_S = u.km / u.s
# So many electrons give a pixel of 1 kpc an optical depth of 1.
ONE = (u.kpc**2 / const.sigma_T).to_value("")
NU = [90, 220, 353] * u.GHz

# Dehnen & Aly (2012), Table 1: each function, and its normalisation in three dimensions.
KERNELS = {
    "cubic": lambda q: 16 / np.pi * ((1 - q) ** 3 - 4 * np.maximum(0.5 - q, 0) ** 3),
    "wendland2": lambda q: 21 / 2 / np.pi * (1 - q) ** 4 * (1 + 4 * q),
    "Wendland C4": lambda q: 495 / 32 / np.pi * (1 - q) ** 6 * (1 + 6 * q + 35 / 3 * q**2),
    "wendland_c6": lambda q: (
        1365 / 64 / np.pi * (1 - q) ** 8 * (1 + 8 * q + 25 * q**2 + 32 * q**3)
    ),
}


def deposit(position, shape=(41, 30), electrons=ONE, kT=5 * u.keV, velocity=None, **options):
    options = {"pixel_size": 1 * u.kpc, "center": [0, 0, 0] * u.kpc, "bands": NU, **options}
    for name in {"smoothing_length", "cell_size", "depth", "box_size"} & set(options):
        options[name] = options[name] * u.kpc
    position = np.atleast_2d(position) * u.kpc
    return GasMoments.from_particles(position, electrons, kT, velocity, shape=shape, **options)


def fine_grid(shape, samples):
    return [(np.arange(n * samples) + 0.5) / samples - n / 2 for n in shape]


def pixel_means(fine, shape):
    return fine.reshape(shape[0], -1, shape[1], len(fine) // shape[0]).mean(axis=(1, 3))


def projected(kernel, radius, place, shape, samples):
    q, z = np.linspace(0, 1, 501), (np.arange(200) + 0.5) / 200
    column = 2 * KERNELS[kernel](np.minimum(np.hypot(q[:, None], z), 1)).mean(axis=1)
    y, x = fine_grid(shape, samples)
    distance = np.hypot(y[:, None] - place[0], x - place[1])
    return pixel_means(np.interp(distance / radius, q, column) / radius**2, shape)


def summed_error(found, expected):
    return np.abs(found - expected).sum() / expected.sum()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    ("radius", "allowed"), [(0.4, 0.01), (2.2, 0.003), (5.5, 0.05), (11, 0.04), (900, 0.003)]
)
def test_one_kernel_has_its_shape(kernel, radius, allowed):
    place, shape = (0.3, -1.2), (25, 26)
    tau = deposit([*place, 0], shape, smoothing_length=radius, kernel=kernel).tau
    expected = projected(kernel, radius, place, shape, 30 if radius < 3 else 4)
    assert summed_error(tau, expected) < allowed


@pytest.mark.parametrize(
    ("kernel", "variance"), [("cubic", 3 / 40), ("quartic", 23 / 375), ("quintic", 7 / 135)]
)
@pytest.mark.parametrize("radius", [9, 12.5, 47])
def test_a_wide_kernel_keeps_its_centre_and_width(kernel, variance, radius):
    tau = deposit([0.4, 0, 0], 131, smoothing_length=radius, kernel=kernel).tau.sum(axis=1)
    offset = np.arange(131) - 65.4
    assert abs(tau @ offset) < 1e-3 * radius
    assert tau @ offset**2 == pytest.approx(variance * radius**2, rel=0.01)


@pytest.mark.parametrize("size", [0, 1e-12, 1e-3])
@pytest.mark.parametrize("name", ["smoothing_length", "cell_size"])
def test_a_tiny_particle_stays_in_its_pixel(name, size):
    assert_allclose(deposit([0.01, -0.99, 0], 2, **{name: size}).tau, [[0, 0], [1, 0]])
    assert_allclose(deposit([0, 0, 0], 2, **{name: size}).tau, 0.25, rtol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (1, 97), (67, 33), (128, 64)])
@pytest.mark.parametrize("name", ["smoothing_length", "cell_size"])
def test_particles_that_fit_keep_all_their_depth(name, shape):
    rng = np.random.default_rng(0)
    size = np.geomspace(1e-3, 0.5, 300) * min(shape)
    position = rng.choice([-1, 0.3, 1], (300, 3)) * (np.array([*shape, 0]) / 2 - size[:, None])
    weight = rng.lognormal(0, 5, 300)
    tau = deposit(position, shape, ONE * weight, **{name: size}).tau
    assert tau.min() >= 0
    assert tau.sum() == pytest.approx(weight.sum(), rel=1e-12)


@pytest.mark.parametrize("radius", [1.5, 3, 7, 30, 500])
def test_the_part_of_a_kernel_that_is_inside_is_added(radius):
    assert deposit([20.5, 15, 0], smoothing_length=min(radius, 30)).tau.sum() == pytest.approx(
        0.25
    )
    for distance in (0.3, 0.7, 0.95):
        place = (20.5 + distance * radius, 2)
        tau = deposit([*place, 0], smoothing_length=radius).tau
        expected = projected("cubic", radius, place, tau.shape, 30 if radius < 5 else 5)
        assert tau.sum() == pytest.approx(expected.sum(), rel=0.02, abs=1e-6)
        assert tau.min() >= 0


@pytest.mark.parametrize("name", ["smoothing_length", "cell_size", None])
@pytest.mark.parametrize(("normal", "north"), [("x", None), ([0, -1, 0], "x")])
def test_a_periodic_box_loses_nothing(name, normal, north):
    rng = np.random.default_rng(1)
    sizes = {name: np.geomspace(0.1, 50, 2000)} if name else {}
    options = {"box_size": [37, 21, 29], "center": [3, 4, 5] * u.kpc, "normal": normal, **sizes}
    options["north"] = north
    position = rng.uniform(-50, 90, (2000, 3))
    whole = deposit(position, None, **options).tau
    assert whole.shape == ((29, 21) if normal == "x" else (37, 29))
    assert whole.sum() == pytest.approx(2000, rel=1e-12)
    depth = 37 if normal == "x" else 21
    assert_allclose(deposit(position, None, depth=depth, **options).tau, whole, rtol=1e-8)


@pytest.mark.parametrize("radius", [1, 5, 6.1, 25, 40])
def test_a_kernel_wraps_round_the_box_without_a_seam(radius):
    options = {"shape": 32, "smoothing_length": radius, "box_size": 32, "center": None}
    for x in (0.3, 6.2):
        corner, middle = (
            deposit([x + shift, x + shift, 0], **options).tau for shift in (0, 16)
        )
        assert_allclose(corner, np.roll(middle, 16, axis=(0, 1)), atol=1e-14)


def test_upright_cells_share_by_area():
    rng = np.random.default_rng(2)
    position, side = rng.uniform(-14, 14, (40, 3)), np.geomspace(0.05, 90, 40)
    expected = 0
    for (y, x, _), s in zip(position, side, strict=True):
        rows, columns = (
            np.diff(np.clip(np.arange(n + 1) - n / 2, c - s / 2, c + s / 2)) / s
            for n, c in ((41, y), (30, x))
        )
        expected = expected + np.outer(rows, columns)
    assert_allclose(deposit(position, cell_size=side).tau, expected, rtol=1e-10, atol=1e-18)


@pytest.mark.parametrize("basis", [None, AsymptoticBasis(4), PivotBasis(0.1, 4)])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_cells_of_a_cube_give_its_map(axis, basis):
    rng = np.random.default_rng(3)
    density, kT = rng.uniform(0, 1, (2, 4, 5, 6)) * [[[[1]]], [[[9]]]]
    velocity = rng.normal(0, 2000, (3, 4, 5, 6)) * KM_S
    options = {"axis": axis, "cell_size": 0.1 * u.kpc, "basis": basis}
    cube = GasMoments.from_cube(density / u.cm**3, kT * u.keV, velocity, **options)
    cells = GasMoments.from_particles(
        (np.indices(kT.shape).reshape(3, -1).T + 0.5) * 0.1 * u.kpc,
        density.ravel() * (0.1 * u.kpc / u.cm).to_value("") ** 3,
        kT.ravel() * u.keV,
        velocity.reshape(3, -1).T,
        pixel_size=0.1 * u.kpc,
        shape=cube.shape,
        **options,
    )
    assert_allclose(cells.spectrum(NU), cube.spectrum(NU), rtol=1e-9)
    for name in ("tau", "omega3", "sigma3", "kappa3", "beta_perp2"):
        assert_allclose(getattr(cells, name), getattr(cube, name), rtol=1e-9)


@pytest.mark.parametrize(("side", "allowed"), [(3, 2e-3), (15, 1e-3), (70, 0.06)])
def test_a_cube_seen_across_an_edge_is_a_ridge(side, allowed):
    tau = deposit([0, 0, 0], 101, cell_size=side, normal=[1, 1, 0], north="z").tau
    y, x = fine_grid(tau.shape, 8)
    chord = np.outer(np.abs(y) < side / 2, np.maximum(2**0.5 * side - 2 * np.abs(x), 0))
    assert tau.sum() == pytest.approx(1, rel=1e-12)
    assert summed_error(tau, pixel_means(chord, tau.shape) / side**3) < allowed


@pytest.mark.parametrize("side", [0.7, 3, 30])
def test_uniform_cells_seen_off_axis_give_a_flat_slab(side):
    position = (np.indices((16,) * 3).reshape(3, -1).T - 7.5) * side
    options = {"cell_size": side, "normal": [1, 2, 9], "outside": "drop"}
    with pytest.warns(AstroSZWarning, match="outside"):
        gas = deposit(position, int(4 * side), ONE * side**3, **options)
    chord, inner = 16 * side * 86**0.5 / 9, slice(int(side), int(3 * side))
    assert_allclose(gas.tau[inner, inner], chord, rtol=2e-3)
    assert_allclose(gas.tau, chord, rtol=0.02)  # wide cells are blurred, but not over the edge
    with pytest.warns(AstroSZWarning, match="outside"):
        slab = deposit(position, int(4 * side), ONE * side**3, depth=8 * side, **options)
    assert slab.tau.mean() == pytest.approx(8 * side, rel=0.01)


def test_a_depth_cuts_through_kernels_and_cells():
    assert deposit([0, 0, 5], depth=10, smoothing_length=3).tau.sum() == pytest.approx(0.5)
    # 1/2 - 2 pi * integral of W(q) q (q - 1/2) from 1/2 to 1 is 7/15 for the cubic spline.
    tau = deposit([0, 0, 3], depth=10, smoothing_length=4).tau
    assert tau.sum() == pytest.approx(0.5 + 7 / 15, rel=1e-4)
    assert deposit([0, 0, -6], depth=10, cell_size=8).tau.sum() == pytest.approx(3 / 8)
    position, kT = [[0, 0, 4.9], [0, 0, 5.1]], [5, np.nan] * u.keV
    assert deposit(position, depth=10, kT=kT).tau.sum() == pytest.approx(1)


def test_rectangular_pixels_keep_a_kernel_round():
    tau = deposit([0, 0, 0], (81, 41), smoothing_length=30, pixel_size=[1, 2] * u.kpc).tau
    y, x = np.arange(-40, 41), 2 * np.arange(-20, 21)
    assert tau.sum() == pytest.approx(0.5)
    assert_allclose([tau.sum(1) @ y**2, tau.sum(0) @ x**2], 0.5 * 30**2 * 3 / 40, rtol=0.01)


@pytest.mark.parametrize(
    ("normal", "north", "right", "up"),
    [
        ("x", None, [0, 1, 0], [0, 0, 1]),
        ("y", None, [0, 0, 1], [1, 0, 0]),
        ("z", None, [1, 0, 0], [0, 1, 0]),
        ([0, 0, -2], "y", [-1, 0, 0], [0, 1, 0]),
        ([3, 4, 0], [3, 4, 9], [-0.8, 0.6, 0], [0, 0, 1]),
    ],
)
def test_normal_gives_the_observers_view(normal, north, right, up):
    toward = np.cross(right, up)
    position = 7 * np.array(right) + 3 * np.array(up)
    velocity = (0.01 * toward + 0.002 * np.array(up)) * const.c
    gas = deposit(position, 21, velocity=velocity, normal=normal, north=north)
    assert gas.tau[13, 17] == pytest.approx(0.99)
    assert_allclose([gas.beta_par[13, 17], gas.beta_perp2[13, 17]], [0.01, 4e-6])
    assert_allclose(gas.wcs.pixel_to_world_values(17, 13), [7, 3])


def test_axis_0_and_2_are_mirror_images():
    position = np.random.default_rng(4).uniform(-5, 5, (20, 3))
    for axis, normal in enumerate("xyz"):
        by_axis = deposit(position, 20, smoothing_length=3, axis=axis).tau
        view = deposit(position, 20, smoothing_length=3, normal=normal).tau
        assert_allclose(by_axis if axis == 1 else by_axis.T, view, atol=1e-4)


def test_by_default_the_map_holds_every_kernel():
    position = np.random.default_rng(5).normal(100, 9, (50, 3))
    for sizes in ({"smoothing_length": 20}, {"cell_size": 20}):
        gas = deposit(position, None, center=None, normal=[1, 1, 1], **sizes)
        assert gas.tau.sum() == pytest.approx(50, rel=1e-12)


def test_order_and_batches_do_not_matter(monkeypatch):
    rng = np.random.default_rng(6)
    position, size, kT = rng.uniform(-15, 15, (500, 3)), *rng.uniform(0, 25, (2, 500))
    whole = deposit(position, kT=kT * u.keV, smoothing_length=size)
    monkeypatch.setattr(_deposit, "PARTICLES_PER_BATCH", 77)
    parts = deposit(position[::-1], kT=kT[::-1] * u.keV, smoothing_length=size[::-1])
    assert_allclose(parts.spectrum(NU), whole.spectrum(NU), rtol=1e-9)


def test_few_particles_on_a_large_map():
    position = [[-190, -190, 0], [0, 0, 0], [199.5, 190, 0]]
    tau = deposit(position, (399, 400), smoothing_length=3).tau
    assert_allclose([tau[:20, :20].sum(), tau[190:210, 190:210].sum(), tau.sum()], [1, 1, 2.5])


def test_each_particle_has_its_own_mu_e():
    gas = deposit([[-5, 0.5, 0], [5, 0.5, 0]], electrons=ONE * u.u, mu_e=[1.25, 2], cell_size=1)
    assert_allclose(gas.tau[[15, 25], 15], [0.8, 0.5])


@pytest.mark.parametrize("hot", ["clip", "drop"])
def test_hot_gas_is_recorded_where_its_kernel_is(hot):
    with pytest.warns(AstroSZWarning, match="1 of 2 cells, with 50% of tau, were above"):
        gas = deposit([[0, 0, 0]] * 2, kT=[5, 900] * u.keV, smoothing_length=14, hot=hot)
    assert_allclose(getattr(gas, f"tau_{hot}ped"), gas.tau / (2 if hot == "clip" else 1))


def test_only_gas_that_reaches_the_map_is_checked():
    position, kT = [[0, 0, 0], [24, 19, 0]], [5, 400] * u.keV
    velocity = [[0, 0, 0], [np.nan, 0, 0]] * KM_S
    with pytest.warns(AstroSZWarning, match="1 of 2 cells, with 50% of tau, were outside"):
        gas = deposit(position, kT=kT, velocity=velocity, smoothing_length=5, outside="drop")
    assert gas.tau.sum() == pytest.approx(1)
    with pytest.raises(OutOfRangeError, match="hotter"):
        deposit(position, kT=kT, smoothing_length=6)


def test_particles_that_span_many_boxes_warn():
    with pytest.warns(AstroSZWarning, match="span 900 times the periodic box along z"):
        deposit([[1, 2, 0], [1, 2, 9000]], 10, box_size=10, cell_size=1)


def test_a_map_of_holes_warns():
    position = np.random.default_rng(7).uniform(-15, 15, (60, 3))
    with pytest.warns(AstroSZWarning, match="mostly holes.*smoothing_length") as seen:
        deposit(position)
    assert seen[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothing_length": 1, "cell_size": 1}, "not both"),
        ({"smoothing_length": -1}, "size that is negative"),
        ({"cell_size": np.nan}, "size that is negative, NaN"),
        ({"smoothing_length": 1e9}, "above 1e6 pixels"),
        ({"smoothing_length": [1, 2, 3]}, r"position \(1,\).*smoothing_length \(3,\)"),
        ({"smoothing_length": 1, "kernel": "gauss"}, "'wendland2'"),
        ({"smoothing_length": 1, "pixel_size": [1, 20] * u.kpc}, "sides"),
        ({"kernel": "wendland2"}, "needs each particle's smoothing_length"),
        ({"normal": "x", "axis": 0}, "either axis or normal"),
        ({"north": "z"}, "Pass normal too"),
        ({"normal": "z", "north": [0, 0, -1]}, "along the line of sight"),
        ({"normal": [0, 0, 0]}, "not zero"),
        ({"normal": "w"}, "'x', 'y', 'z'"),
        ({"depth": -1}, "depth"),
        ({"box_size": 0.01}, "periodic boxes"),
        ({"box_size": 10.5, "shape": None}, "divides it"),
        ({"electrons": 1 * u.Msun, "mu_e": [0]}, "mu_e that is not above 0"),
        ({"shape": (3, 2.5)}, "whole numbers"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        deposit([0, 0, 0], **options)
