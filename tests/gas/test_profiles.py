"""Profiles with edges, pressure profiles, and profiles on the sky."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants as const
from astropy.cosmology import FlatLambdaCDM
from numpy.testing import assert_allclose
from scipy.integrate import quad

from astro_sz import GasMoments
from astro_sz.exceptions import AstroSZWarning
from astro_sz.gas import BetaProfile, GNFWPressure, PolytropicTemperature, VikhlininTemperature
from tests.gas.test_sources import PER_CM3, TAU_PER_CM3_KPC
from tests.helpers import ELECTRON_KEV

RADII = np.array([0, 1e-3, 120, 690, 699.99, 701, 2500])
PRESSURE = u.keV / u.cm**3


def half_chord(sphere):
    return np.sqrt(np.maximum(sphere**2 - RADII**2, 0))


def project(density, temperature=5 * u.keV, radius=RADII * u.kpc, **options):
    options = {"depth": 4 * u.Mpc, "frame": "gas", **options}
    return GasMoments.from_profiles(density, temperature, radius, **options)


@pytest.mark.parametrize("inner", [0, 500, 698])
def test_a_sphere_or_a_shell_with_sharp_edges(inner):
    gas = project(lambda r: ((r.value >= inner) & (r.value < 700)) * 1e-3 * PER_CM3)
    expected = 2e-3 * TAU_PER_CM3_KPC * (half_chord(700) - half_chord(inner))
    assert_allclose(gas.tau, expected, rtol=2e-5)


def test_a_shock_in_temperature():
    gas = project(1e-3 * PER_CM3, lambda r: np.where(r.value < 700, 12, 4) * u.keV)
    assert_allclose(gas.kT.value, 4 + 8 * half_chord(700) / 4000, rtol=1e-6)


@pytest.mark.parametrize(
    "shape",
    [
        lambda r: np.interp(r, [0, 90, 400, 1100, 1500], [9, 8, 2, 1, 0]),
        lambda r: 1 - np.tanh((r - 1100) / 3),
        lambda r: np.sqrt(np.maximum(1 - (r / 1500) ** 2, 0)),
        lambda r: np.exp(-((r / 400) ** 2)),
    ],
)
def test_kinks_and_steep_turns(shape):
    radii = [0, 350, 1090]
    gas = project(lambda r: shape(r.value) * PER_CM3, radius=radii * u.kpc)
    for radius, tau in zip(radii, gas.tau, strict=True):
        points = [(r**2 - radius**2) ** 0.5 for r in (90, 400, 1100, 1500) if r > radius]
        column = quad(
            lambda z, R=radius: shape(np.hypot(R, z)), 0, 4000, points=points, limit=200
        )
        assert tau == pytest.approx(2 * TAU_PER_CM3_KPC * column[0], rel=1e-6)


def test_a_core_that_moves():
    def velocity(x, y, z):
        return (
            0,
            0,
            (x**2 + y**2 + (z - 900 * u.kpc) ** 2 < (700 * u.kpc) ** 2) * 0.01 * const.c,
        )

    gas = project(1e-3 * PER_CM3, radius=(RADII[2:4] * u.kpc, 0 * u.kpc), velocity=velocity)
    assert_allclose(gas.beta_par, 0.01 * half_chord(700)[2:4] / 4000, rtol=1e-5)


def test_noise_is_refused(monkeypatch):
    monkeypatch.setattr("astro_sz.gas.sources._quadrature._MAX_BREAKS", 5)
    monkeypatch.setattr("astro_sz.gas.sources._quadrature._MAX_SPLITS", 20)
    noise = np.random.default_rng(0).random
    with pytest.raises(ValueError, match="edges, or is noisy"):
        project(lambda r: noise(r.shape) * PER_CM3)
    with pytest.raises(ValueError, match="velocity has too many edges"):
        project(
            BetaProfile(),
            radius=(1 * u.Mpc, 0 * u.Mpc),
            velocity=lambda x, y, z: (0, 0, noise(z.shape) * u.km / u.s),
        )


def test_a_centre_that_rounding_moved_is_the_centre():
    cusps = (GNFWPressure(gamma=0.9), VikhlininTemperature(a=0.01))
    gas = project(*cusps, radius=[0, 0.1 + 0.2 - 0.3, 0.3 - 0.2 - 0.1] * u.Mpc)
    assert_allclose(gas.tau, gas.tau[0])


def test_a_share_of_tau_counts_pixels():
    x = np.linspace(-900, 900, 19) * u.kpc
    temperature = PolytropicTemperature(400 * u.keV, gamma=1.3)
    with pytest.warns(AstroSZWarning) as seen:
        gas = project(BetaProfile(), temperature, (x, x[:, None]), hot="clip")
    assert f"with {100 * gas.tau_clipped.sum() / gas.tau.sum():.3g}% of" in str(seen[0].message)


@pytest.mark.parametrize("temperature", [7 * u.keV, PolytropicTemperature(9 * u.keV)])
def test_y_is_the_integral_of_the_pressure(temperature):
    pressure = GNFWPressure(0.03 * PRESSURE, 1.2 * u.Mpc, 1.5, 0.4, 1.3, 4.5)

    def formula(z, radius):
        x = 1.5 * np.hypot(radius, z) / 1200
        return 0.03 / x**0.4 / (1 + x**1.3) ** (4.1 / 1.3)

    expected = [2 * quad(formula, 0, 4000, (r,))[0] for r in (0, 300)]
    found = project(pressure, temperature, [0, 300] * u.kpc).compton_y
    assert_allclose(found, np.multiply(expected, TAU_PER_CM3_KPC / ELECTRON_KEV), rtol=1e-7)


def test_a_pressure_in_any_unit():
    gas = project(lambda r: 1e-11 * u.erg / u.cm**3, radius=5 * u.kpc)
    expected = const.sigma_T * 1e-11 * u.erg / u.cm**3 * 8 * u.Mpc / (const.m_e * const.c**2)
    assert gas.compton_y == pytest.approx(expected.to_value(""))


def test_pressure_from_mass():
    pivot = GNFWPressure.from_mass(3e14 * u.Msun, 0, cosmology=FlatLambdaCDM(70, 0.3))
    assert pivot.P0.value == pytest.approx(1.65e-3 * 8.403)
    assert_allclose(pivot.parameters[2:], [1.177, 0.3081, 1.0510, 5.4905])
    other = GNFWPressure.from_mass(1e15 * u.Msun, 1, cosmology=FlatLambdaCDM(63, 0.3))
    e_squared = 0.3 * 8 + 0.7
    scaling = e_squared ** (4 / 3) * 3 ** (2 / 3 + 0.12) * 0.9**2 * 0.9**-1.5
    assert other.P0.value / pivot.P0.value == pytest.approx(scaling)
    hubble = 63 * u.km / u.s / u.Mpc
    mass = 250 * e_squared * hubble**2 * other.r500**3 / const.G
    assert u.isclose(mass, 1e15 * u.Msun)


def test_angles_give_a_map_on_the_sky():
    x, distance = np.linspace(-4, 4, 17) * u.arcmin, 900 * u.Mpc
    y, kpc = x[::2, None], (distance * u.arcmin / u.rad).to(u.kpc)
    gas = project(GNFWPressure(), radius=(x, y), distance=distance, depth=20 * u.arcmin)
    same = project(GNFWPressure(), radius=(x.value * kpc, y.value * kpc), depth=20 * kpc)
    assert_allclose(gas.compton_y, same.compton_y)
    assert u.allclose(gas.pixel_size, [1, 0.5] * kpc)
    middle, corner = gas.wcs.pixel_to_world([8, 0], [4, 0])
    assert middle.separation(corner).arcmin == pytest.approx(32**0.5, rel=1e-5)
    gas = project(GNFWPressure(), radius=(x, y), distance=distance, average=True)
    assert_allclose(gas.smooth(3 * u.arcmin).tau, gas.smooth(3 * kpc).tau, rtol=1e-5)
    uneven = project(GNFWPressure(), radius=(x**3 / u.arcmin**2, y), distance=distance)
    assert (uneven.pixel_size, uneven.wcs) == (None, None)


COSMOLOGY = FlatLambdaCDM(70, 0.3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: project(BetaProfile(), radius=1 * u.arcmin), "Pass distance="),
        (lambda: project(BetaProfile(), distance=-1 * u.Mpc), "distance"),
        (lambda: project(GNFWPressure(), 0 * u.keV), "temperature is 0"),
        (lambda: project(1 * u.g / u.cm**3), "density must be in"),
        (lambda: GNFWPressure.from_mass(3e14, 0, cosmology=COSMOLOGY), "M500 needs a unit"),
        (lambda: GNFWPressure.from_mass(1 * u.Msun, -1, cosmology=COSMOLOGY), "z = -1"),
        (lambda: GNFWPressure.from_mass(1 * u.Msun, 0, cosmology=None), "Planck18"),
        (lambda: GNFWPressure(P0=8.403), "P0 needs a unit"),
        (lambda: GNFWPressure(alpha=0), "alpha"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=message):
        make()


def test_the_offsets_the_pixel_size_and_the_wcs_must_agree():
    def cluster(step, **options):
        x = np.arange(-2, 3) * step * u.arcmin
        place = {"depth": 5 * u.Mpc, "distance": 1 * u.Gpc}
        return GasMoments.from_profiles(
            GNFWPressure(), 5 * u.keV, (x, x[:, None]), **place, **options
        )

    with pytest.raises(ValueError, match="Make the two agree"):
        cluster(0.5, pixel_size=2 * u.arcmin)
    with pytest.raises(ValueError, match="Correct the distance or the WCS"):
        cluster(0.5, wcs=cluster(2).wcs)


@pytest.mark.parametrize("step", [1, -2])
def test_a_slice_keeps_its_place_on_the_sky(step):
    cube = np.ones((8, 8, 2))
    gas = GasMoments.from_cube(1e-3 * cube / u.cm**3, 5 * cube * u.keV, cell_size=50 * u.kpc)
    whole, part = (
        g.observe([90] * u.GHz, distance=1 * u.Gpc) for g in (gas, gas[2:6, 5::step])
    )
    apart = whole.wcs.pixel_to_world(5 + step, 2).separation(part.wcs.pixel_to_world(1, 0))
    assert apart.arcsec < 1e-6
