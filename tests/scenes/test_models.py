"""Clusters and sources as astropy models."""

import copy
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18
from astropy.io import fits
from astropy.modeling import models
from scipy import integrate

from astro_sz import Cluster, IsothermalSZ, PointSource, Source, ThermalSZ
from astro_sz.exceptions import OutOfRangeError
from astro_sz.gas import (
    BetaProfile,
    BinnedProfile,
    GNFWPressure,
    PolytropicTemperature,
    UniversalPressure,
)
from tests.measurements.fields import CENTER, grid
from tests.scenes.skies import DISTANCE, PRESSURE, Y_PER_KPC, ball, blob, ellipse

PLACE = {"center": CENTER, "distance": DISTANCE}
EDGE = {**PLACE, "r_max": 2 * u.Mpc}
OWN = ("beta_par", "east", "north", "axis_ratio", "angle")
NU = [90, 217, 350] * u.GHz


def beside(arcmin, degrees=0):
    """Return the right ascension and declination at some distance from the centre."""
    place = CENTER.directional_offset_by(degrees * u.deg, arcmin * u.arcmin)
    return place.ra, place.dec


def falling(r):
    return 0.02 * PRESSURE / (1 + (r / (200 * u.kpc)) ** 2)


def test_a_cluster_takes_over_its_profiles_parameters():
    density = BetaProfile(rc=0.2 * u.Mpc, fixed={"beta": True}, bounds={"rc": (50, 500)})
    kT = PolytropicTemperature(9 * u.keV, 300 * u.kpc)
    cluster = Cluster(density, kT, **EDGE, east=30 * u.arcsec, angle=0.5 * u.rad)
    assert cluster.param_names == ("n0", "rc", "beta", "T0", "rc_T", "beta_T", "gamma", *OWN)
    assert (cluster.rc.value, cluster.rc_T.value, cluster.rc.bounds) == (200, 300, (50, 500))
    assert [name for name, flag in cluster.fixed.items() if flag] == ["beta", *OWN]
    assert cluster.east.quantity == 0.5 * u.arcmin
    assert cluster.angle.value == pytest.approx(28.6479, abs=1e-4)

    cluster.rc_T = 0.4 * u.Mpc
    assert (cluster.temperature.rc.value, cluster.gas.rc.value, kT.rc.value) == (400, 200, 300)
    with pytest.raises(u.UnitsError):
        cluster.rc = 3 * u.keV


def test_keywords_free_and_bound_parameters():
    cluster = ball(
        kT=5 * u.keV,
        fixed={"kT": False, "radial_velocity": False},
        bounds={"east": (-30 * u.arcsec, 1), "radial_velocity": (-3000, 1500)},
        name="main",
    )
    assert not cluster.kT.fixed
    assert not cluster.beta_par.fixed
    assert cluster.east.bounds == (-0.5, 1)
    assert cluster.beta_par.bounds == pytest.approx((-1500 / 299792.458, 3000 / 299792.458))
    with pytest.raises(ValueError, match="'esat', which is not a parameter"):
        ball(fixed={"esat": False})


def test_a_universal_pressure_brings_its_temperature_distance_and_edge():
    cluster = Cluster(UniversalPressure(3e14 * u.Msun, 0.4, cosmology=Planck18), center=CENTER)
    cluster.M500 = mass = 8e14 * u.Msun
    r500 = np.cbrt(mass / (4 / 3 * np.pi * 500 * Planck18.critical_density(0.4)))
    kT = 5 * u.keV * (Planck18.efunc(0.4) * 8 / 3.84) ** (1 / 1.71)
    distance = Planck18.angular_diameter_distance(0.4)
    assert cluster.param_names == ("M500", *OWN)
    assert u.allclose(cluster.r_max, 5 * r500)
    assert u.allclose(cluster.temperature, kT)
    assert u.allclose(cluster.distance, distance)
    gas = GNFWPressure.from_mass(mass, 0.4, cosmology=Planck18)
    spelt_out = Cluster(gas, kT, center=CENTER, distance=distance)
    assert u.allclose(cluster(*beside(2), NU), spelt_out(*beside(2), NU))


PROFILES = {
    "gnfw": (GNFWPressure(), {}, 5000, 1000),
    "binned": (
        BinnedProfile([50, 200, 900] * u.kpc, [0.1, 0.04, 0.001] * PRESSURE),
        {"y_radius": 5 * u.arcmin},
        900,
        500,
    ),
    "density": (BetaProfile(), {"r_max": 20 * u.arcmin}, 2000, 2000),
    "foreign": (models.PowerLaw1D(0.01 * PRESSURE, 0.1 * u.Mpc, 0.7), EDGE, 2000, 2000),
    "function": (falling, {**EDGE, "y_radius": 9 * u.Mpc}, 2000, 2000),
    "sum": (GNFWPressure() + GNFWPressure(r500=200 * u.kpc), EDGE, 2000, 2000),
}


@pytest.mark.parametrize("name", PROFILES)
def test_derived_values_and_brightness_against_quadrature(name):
    gas, options, edge, sphere = PROFILES[name]
    cluster = Cluster(gas, 7 * u.keV, **PLACE | options)

    def y(r):
        amount = gas(r * u.kpc) * (7 * u.keV if name == "density" else 1)
        return amount.to_value(PRESSURE) * Y_PER_KPC

    def integral(function, end):
        logs = np.linspace(-45, 0, 30_001)
        return integrate.simpson(function(end * np.exp(logs)) * end * np.exp(logs), x=logs)

    total = integral(lambda r: 4 * np.pi * r**2 * y(r), sphere) / 100**2
    along = 2 * integral(lambda z: y(np.hypot(z, 150)), np.sqrt(edge**2 - 150**2))
    assert cluster.compton_y == pytest.approx(2 * integral(y, edge), rel=1e-4)
    assert cluster.integrated_y.to_value(u.arcmin**2) == pytest.approx(total, rel=1e-4)
    assert u.allclose(cluster(*beside(1.5), NU), ThermalSZ(along, 7 * u.keV)(NU), rtol=1e-4)
    assert not cluster(*beside(edge / 99), NU).value.any()


def test_each_shell_has_its_own_temperature_and_a_depth_in_the_cmb_frame():
    density, kT = BetaProfile(), PolytropicTemperature(40 * u.keV)
    velocity = -6000 * u.km / u.s
    cluster = Cluster(density, kT, **EDGE, radial_velocity=velocity)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    half = np.sqrt(2000**2 - 100**2)
    r = np.hypot(100, half * (nodes + 1) / 2) * u.kpc
    tau = (constants.sigma_T * density(r) * weights * half * u.kpc).to_value(u.one)
    # Moving gas has 1 - beta_par times that depth in its own frame.
    own = tau * (1 - 6000 / 299792.458)
    shells = IsothermalSZ(own[:, None], kT(r)[:, None], radial_velocity=velocity)
    assert u.allclose(cluster.radial_velocity, velocity)
    assert u.allclose(cluster(*beside(1), NU), shells(NU).sum(axis=0), rtol=1e-5)


def test_the_ellipse_is_east_of_north_and_about_the_offset():
    cluster = ball(axis_ratio=0.25, angle=30 * u.deg, east=2 * u.arcmin)
    middle = CENTER.directional_offset_by(90 * u.deg, 2 * u.arcmin)
    places = middle.directional_offset_by([30, 120, 0] * u.deg, [2, 0.5, 0] * u.arcmin)
    expected = ThermalSZ(1e-4, 0 * u.keV)(NU[0]) * np.exp([-0.5, -0.5, 0])
    assert u.allclose(cluster(places.ra, places.dec, NU[0]), expected, rtol=1e-3)


def test_a_sum_broadcasts_places_and_frequencies():
    spectrum = ThermalSZ(2e-5, 0 * u.keV)
    halo = Source(spectrum, center=CENTER.galactic, shape=models.Gaussian2D(1, 0, 1, 2, 2))
    scene = ball() + halo + Source(center=CENTER) + Source(spectrum, shape=ball(3))
    arcmin = np.array([[0.0], [1.0], [3.0]])
    y = (
        5 * np.exp(-(arcmin**2) / 2)
        + np.exp(-((arcmin - 1) ** 2) / 8)
        + np.exp(-(arcmin**2) / 18)
    )
    found = scene(*beside(arcmin), NU.to(u.mm, u.spectral()))
    assert found.unit == u.MJy / u.sr
    assert u.allclose(found, y * spectrum(NU), rtol=1e-5)


def test_an_image_is_read_at_its_own_place():
    wcs = grid((41, 41), 0.2)
    image = blob(wcs, (41, 41), ellipse(1), north=1) * 2 * np.pi
    source = Source(ThermalSZ(), shape=fits.ImageHDU(image, wcs.to_header()), east=1 * u.arcmin)
    image[:] = 0
    found = source(*beside(np.array([2**0.5, 0, 30]), 45), NU[0]) / ThermalSZ()(NU[0])
    np.testing.assert_allclose(found, [1, np.exp(-1), 0], atol=0.005)


@pytest.mark.parametrize(
    "twin_of", [copy.deepcopy, lambda m: m.copy(), lambda m: pickle.loads(pickle.dumps(m))]
)
def test_copies_are_whole_and_apart(twin_of):
    cluster = Cluster(falling, PolytropicTemperature(), **EDGE, fixed={"east": False})
    scene = cluster + Source(shape=ball()) + Source(center=CENTER)
    before, twin = scene(*beside(1), NU), twin_of(scene)
    assert u.allclose(twin(*beside(1), NU), before, rtol=0)
    assert twin.fixed == scene.fixed
    twin.T0_0 = 30 * u.keV
    assert 30 * u.keV == twin[0].temperature.T0
    assert not u.allclose(twin(*beside(1), NU), before)
    assert u.allclose(scene(*beside(1), NU), before, rtol=0)


def test_a_source_refuses_a_value_that_would_change_nothing():
    with pytest.raises(AttributeError, match="Set it on the spectrum"):
        Source(IsothermalSZ(), shape=ball()).compton_y = 1e-3
    source = Source(ThermalSZ(), shape=ball())
    source.compton_y = 1e-3
    assert source.spectrum.compton_y == 1e-3


def test_printing():
    cluster = Cluster(falling, PolytropicTemperature(), **EDGE)
    source = Source(PointSource(2 * u.mJy), center=CENTER, name="quasar")
    assert repr(cluster).startswith("<Cluster(falling, T0=")
    assert "temperature: PolytropicTemperature" in str(cluster)
    assert "center=(150.00000, 20.00000) deg" in repr(source)
    assert "name='quasar'" in repr(source)
    assert "shape: image" in str(Source(shape=np.ones((3, 3))))
    assert "Expression: [0] + [1]" in str(cluster + source)


def power_law(slope):
    return models.PowerLaw1D(0.01 * PRESSURE, 100 * u.kpc, slope)


def test_y_is_infinite_through_a_steep_cusp_whose_flux_is_not():
    cluster = Cluster(power_law(2), 0 * u.keV, **EDGE)
    assert cluster.compton_y == np.inf
    assert cluster.integrated_y.value == pytest.approx(4 * np.pi * 0.01 * 2000 * Y_PER_KPC)


HOT = BinnedProfile([100, 1000] * u.kpc, [20, 150] * u.keV)
KT = 5 * u.keV


@pytest.mark.parametrize(
    ("make", "kind", "message"),
    [
        (lambda: Cluster(power_law(3), KT, **EDGE), ValueError, "diverges at its centre"),
        (lambda: Cluster(lambda r: falling(r) * np.nan, KT, **EDGE), ValueError, "not defined"),
        (lambda: Cluster(falling, 201 * u.keV, **EDGE), OutOfRangeError, "200"),
        (lambda: Cluster(falling, HOT, **EDGE), OutOfRangeError, "kpc, and must be .* 200 keV"),
        (lambda: ball(radial_velocity=500 * u.km / u.s), ValueError, "no optical depth"),
        (lambda: Cluster(falling, **EDGE), TypeError, "needs kT"),
        (lambda: Cluster(GNFWPressure(), KT, center=CENTER), TypeError, "needs distance"),
        (lambda: Cluster(falling, KT, **PLACE), TypeError, "needs r_max"),
        (lambda: Cluster(HOT, KT, **EDGE), u.UnitsError, "pressure or a density"),
        (
            lambda: Cluster(falling, BetaProfile(), **EDGE),
            u.UnitsError,
            "must be a temperature",
        ),
        (lambda: Cluster(falling, [3, 4] * u.keV, **EDGE), ValueError, "one number"),
        (lambda: Cluster(falling, 5, **EDGE), u.UnitsError, "kT"),
        (lambda: ball(east=1), u.UnitsError, "east"),
        (lambda: ball(axis_ratio=1.5), OutOfRangeError, "minor axis over the major"),
        (lambda: ball(center=(150, 20)), TypeError, "SkyCoord"),
        (lambda: ball(center=SkyCoord([1, 2], [3, 4], unit="deg")), TypeError, "one place"),
        (lambda: ball(n_models=2), ValueError, "model set"),
        (lambda: ball()(150, 20, NU), u.UnitsError, "ra"),
        (lambda: Source(), TypeError, "needs center="),
        (lambda: Source(shape=ball(), center=CENTER), TypeError, "its own place"),
        (lambda: Source(ThermalSZ(), center=CENTER), u.UnitsError, "flux density"),
        (lambda: Source(PointSource(1 * u.mJy), shape=ball()), u.UnitsError, "brightness"),
        (
            lambda: Source(shape=Cluster(power_law(1), KT, **EDGE)),
            ValueError,
            "central y is inf",
        ),
        (lambda: Source(shape=np.full((3, 3), np.nan)), ValueError, "finite"),
        (lambda: Source(shape=np.broadcast_to(1, (4097, 4097))), ValueError, "16777216 pixels"),
        (lambda: Source(shape=fits.ImageHDU(np.ones((3, 3)))), ValueError, "celestial WCS"),
        (
            lambda: Source(shape=models.Gaussian1D(), center=CENTER),
            ValueError,
            "east and north",
        ),
        (lambda: Source(shape=models.Disk2D(1 * u.K), center=CENTER), u.UnitsError, "no unit"),
        (lambda: Source(shape=np.ones((3, 3)))(*beside(0), NU), ValueError, "only on maps"),
    ],
)
def test_errors_name_their_cause(make, kind, message):
    with pytest.raises(kind, match=message):
        make()
