"""Clusters, sources and their sums in ASDF."""

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import Angle, SkyCoord
from astropy.cosmology import Planck18
from astropy.io import fits
from astropy.modeling.models import Gaussian2D, PowerLaw1D
from astropy.tests.helper import assert_quantity_allclose
from scipy import stats

import astro_sz as sz
from astro_sz import gas
from astro_sz.exceptions import AstroSZWarning
from tests.geometry.skies import sky_wcs
from tests.helpers import DATA, MJY_SR
from tests.serialization.test_asdf import (
    NEWER_PROFILES,
    assert_same_instruments,
    assert_same_model,
)

CENTER = SkyCoord(104.6, -55.9, unit="deg")
IMAGE = 1 + np.sin(np.arange(12 * 16)).reshape(12, 16)
PLACE = {"center": CENTER.galactic, "distance": 900 * u.Mpc}


def by_mass(**options):
    return sz.Cluster(
        gas.UniversalPressure(5e14 * u.Msun, 0.3, cosmology=Planck18), center=CENTER, **options
    )


def binned():
    cluster = sz.Cluster(
        gas.BinnedProfile([50, 300, 900] * u.kpc, [0.1, 0.02, 0.001] * u.keV / u.cm**3),
        gas.BinnedProfile([100, 800] * u.kpc, [9, 4] * u.keV),
        **PLACE,
        y_radius=Angle(2, u.arcmin),
        radial_velocity=700 * u.km / u.s,
        east=20 * u.arcsec,
        axis_ratio=0.7,
        angle=30 * u.deg,
        fixed={"east": False, "T1": True},
        bounds={"east": (-1, 1), "P0": (None, None)},
        name="north",
    )
    cluster.P1 = 0.03 * u.keV / u.cm**3
    return cluster


def dust():
    return sz.ModifiedBlackBody(fixed={"beta": False})


COMPONENTS = {
    "by mass": by_mass,
    "one temperature": lambda: by_mass(kT=11 * u.keV, r_max=8 * u.arcmin, fixed={"kT": False}),
    "binned": binned,
    "names that clash": lambda: sz.Cluster(
        gas.BetaProfile(beta=0.8), gas.PolytropicTemperature(), **PLACE, r_max=2 * u.Mpc
    ),
    "astropy's profile": lambda: sz.Cluster(
        PowerLaw1D(2e-3 / u.cm**3, 0.1 * u.Mpc, 0.3), 6 * u.keV, **PLACE, r_max=1 * u.Mpc
    ),
    "a point": lambda: sz.Source(
        sz.PointSource(2 * u.mJy), center=CENTER, north=0.3 * u.arcmin
    ),
    "a 2-D model": lambda: sz.Source(
        dust(), center=CENTER, shape=Gaussian2D(1, 0, 0, 1, 2, 0.3)
    ),
    "a cluster's shape": lambda: sz.Source(dust() + sz.CMBAnisotropy(), shape=binned()),
    "an HDU": lambda: sz.Source(
        PowerLaw1D(0.1 * MJY_SR, 100 * u.GHz, 1),
        shape=fits.ImageHDU(IMAGE, sky_wcs(shape=IMAGE.shape).to_header()),
    ),
    "an array": lambda: sz.Source(dust(), shape=IMAGE),
}


def whole_scene():
    first, *others = (make() for make in COMPONENTS.values())
    return sum(others, first)


def assert_same_scene(found, scene):
    assert (type(found), repr(found)) == (type(scene), repr(scene))
    assert (found.fixed, found.bounds) == (scene.fixed, scene.bounds)
    like = sz.BandMaps(
        [90, 270] * u.GHz,
        np.zeros((2, *IMAGE.shape)),
        unit="MJy/sr",
        wcs=sky_wcs(shape=IMAGE.shape),
        beam=1.5 * u.arcmin,
    )
    one, other = (sz.simulate_maps(model, like).values for model in (found, scene))
    assert_quantity_allclose(one, other, atol=1e-8 * abs(other).max())


@pytest.mark.parametrize("kind", COMPONENTS)
def test_a_component(round_trip, kind):
    model = COMPONENTS[kind]()
    found = round_trip(model)
    assert_same_scene(found, model)
    if isinstance(model, sz.Cluster):
        assert_quantity_allclose(found.integrated_y, model.integrated_y)


def test_a_sum_keeps_flags_and_bounds_that_were_set_on_it(round_trip):
    scene = by_mass() + COMPONENTS["a point"]() + binned()
    for name in scene.param_names:
        parameter = getattr(scene, name)
        parameter.fixed = not parameter.fixed
        parameter.bounds = (-9, 1e4) if parameter.bounds == (None, None) else (None, None)
    assert_same_scene(round_trip(scene), scene)


def test_the_edge_still_follows_the_mass(round_trip):
    found = round_trip(by_mass())
    found.M500 = 8 * found.M500.quantity
    assert_quantity_allclose(found.r_max, 2 * by_mass().r_max)


def test_a_shape_without_a_spectrum(round_trip):
    assert np.array_equal(round_trip(sz.Source(shape=IMAGE)).shape, IMAGE)


def test_a_tie_and_a_prior_warn_once_each(round_trip):
    pressure = gas.GNFWPressure(tied={"r500": lambda model: 900.0})
    pressure.P0.prior = stats.norm(0.05, 0.01)
    cluster = sz.Cluster(pressure, 5 * u.keV, **PLACE)
    with pytest.warns(AstroSZWarning, match="(tie on r500|prior on P0) of Cluster") as told:
        assert not round_trip(cluster).has_tied
    assert len({str(one.message) for one in told}) == 2
    assert cluster.gas.P0.prior is not None


def test_a_function_is_refused(round_trip):
    cluster = by_mass(kT=lambda r: 5 * u.keV * np.ones(r.shape))
    with pytest.raises(TypeError, match="cannot store a function.*kT"):
        round_trip(cluster)


@pytest.mark.filterwarnings("ignore::asdf.exceptions.AsdfPackageVersionWarning")
def test_version_1_2_opens():
    extensions = asdf.AsdfFile(version="1.6.0").extension_manager
    if not extensions.handles_tag("tag:stsci.edu:asdf/unit/quantity-1.3.0"):
        pytest.skip("This asdf-astropy is older than the file's quantities.")
    with asdf.open(DATA / "formats" / "models_v1.2.asdf") as file:
        assert_same_instruments(file["instruments"])
        # As it was measured then, whatever the method is now.
        measured = file["instruments"]["noise"][1].power
        assert measured.shape == (2, 2, 131)
        assert measured[0, 0, -1] == pytest.approx(2.598902e-08, rel=1e-6, abs=0)
        assert_same_scene(file["scene"], whole_scene())
        for found, model in zip(file["profiles"], NEWER_PROFILES, strict=True):
            assert_same_model(found, model)
