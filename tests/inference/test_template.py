"""template_photometry, against a dense least squares that shares nothing with it."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18
from astropy.io import fits
from astropy.modeling.models import Gaussian2D
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import erf, j0

from astro_sz import (
    BandMaps,
    Cluster,
    CMBAnisotropy,
    IsothermalSZ,
    ModifiedBlackBody,
    NoiseSpectrum,
    PointSource,
    Posterior,
    Source,
    ThermalSZ,
    simulate_maps,
    stack,
    template_photometry,
)
from astro_sz.exceptions import AstroSZWarning
from astro_sz.gas import UniversalPressure
from tests.helpers import I0, NU0, T_CMB, kinetic_shape, real_file, thermal_shape

NU, FWHM, SIZE = [95, 150, 280] * u.GHz, np.array([3.2, 2.6, 2.2]), 18
SIGMA, ARCMIN = FWHM / np.sqrt(8 * np.log(2)), np.pi / 10800
CENTER = SkyCoord(70, -20, unit="deg")
WCS = BandMaps.zeros(NU, CENTER, SIZE * u.arcmin, 1 * u.arcmin).wcs
# The pixels' centres, in arcmin.
NORTH, WEST = np.indices((SIZE, SIZE)) - (SIZE - 1) / 2
ERRORS = np.array([6, 5, 12])[:, None, None] * (1 + (NORTH + 9) / 18 + (WEST / 12) ** 2)
HOLES = np.array([np.hypot(NORTH - 2, WEST - 3 * k) < 1.6 for k in (-1, 0, 1)]) | (NORTH < -8)
CMB = NoiseSpectrum.cmb()


def maps_of(values, errors=ERRORS, **options):
    defaults = {"unit": "uK_CMB", "wcs": WCS, "beam": FWHM * u.arcmin}
    return BandMaps(NU, values, errors, **defaults | options)


def gaussian(width, east=0.0, north=0.0, beams=SIGMA):
    """Pixel means, through each beam, of a Gaussian of peak 1, or of a point of 1 a beam."""
    total = np.hypot(width, beams)[:, None, None] * 2**0.5
    down, across = (
        (erf((x + 0.5) / total) - erf((x - 0.5) / total)) / 2
        for x in (NORTH - north, WEST + east)
    )
    return 2 * np.pi * (width or beams[:, None, None]) ** 2 * down * across


def blob(width, east=0.0, north=0.0):
    return Source(center=CENTER, shape=Gaussian2D(1, east, north, width, width))


def point(east, north, flux=1):
    offsets = {"east": east * u.arcmin, "north": north * u.arcmin}
    return Source(PointSource(flux * u.mJy), center=CENTER, **offsets)


@pytest.fixture(scope="module")
def cmb_covariance():
    """Between all values, by a Hankel transform. A pixel adds 1/12 to a beam's variance."""
    ell = np.arange(2.0, 8000, 4)
    power = np.interp(ell, CMB.ell, CMB.power) * ell * 4 / (2 * np.pi)
    windows = np.exp(-np.outer(SIGMA**2 + 1 / 12, (ell * ARCMIN) ** 2) / 2)
    apart = np.hypot(*(x.ravel() - x.ravel()[:, None] for x in (NORTH, WEST)))
    distinct, back = np.unique(apart, return_inverse=True)
    table = (windows[:, None] * windows * power) @ j0(np.outer(ell, distinct * ARCMIN))
    return table[:, :, back.reshape(apart.shape)].transpose(0, 2, 1, 3).reshape(ERRORS.size, -1)


def least_squares(values, covariance, shapes, n_background):
    """Return the first shape's amplitude in each band, and their covariance."""
    used = ~HOLES.ravel()
    shapes = [*shapes, *[1 + 0 * NORTH, NORTH, WEST][:n_background]]
    design = np.array(
        [(alone[:, None, None] * s).ravel()[used] for s in shapes for alone in np.eye(3)]
    )
    weighted = np.linalg.solve(covariance[np.ix_(used, used)], design.T).T
    result = np.linalg.inv(weighted @ design.T)
    return (result @ weighted @ values.ravel()[used])[:3], result[:3, :3]


@pytest.mark.parametrize("has_cmb", [False, True])
@pytest.mark.parametrize(
    ("background", "n_background"), [("none", 0), ("level", 1), ("plane", 3)]
)
def test_it_is_generalised_least_squares(cmb_covariance, has_cmb, background, n_background):
    covariance = np.diag(ERRORS.ravel() ** 2) + has_cmb * cmb_covariance
    shapes = [gaussian(1.5, 0.4, -0.7), gaussian(2, -4, 3), gaussian(0, 2, 1)]
    noise = np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=ERRORS.size)
    values = noise.reshape(ERRORS.shape) + np.tensordot([-300, -150, 200], shapes, 1)
    values += np.tensordot(
        [1e4, 30, -20][:n_background], np.array([1 + 0 * WEST, WEST, NORTH])[:n_background], 1
    )
    maps = maps_of(values, mask=HOLES)
    maps = maps.with_noise(spectrum=CMB) if has_cmb else maps
    others = [blob(2, -4, 3), point(2, 1)]
    found = template_photometry(
        maps, blob(1.5, 0.4, -0.7), others=others, background=background
    )

    expected, matrix = least_squares(values, covariance, shapes, n_background)
    # Whitened, so that the combination without the CMB is tested as sharply as the rest.
    whiten = np.linalg.inv(np.linalg.cholesky(matrix))
    assert_allclose(whiten @ (found.values.value - expected), 0, atol=0.1 if has_cmb else 0.02)
    assert_allclose(whiten @ found.covariance.value @ whiten.T, np.eye(3), atol=0.01)


def test_noise_that_the_bands_share_in_each_pixel():
    between = np.array([[25.0, 20, 10], [20, 36, 30], [10, 30, 100]])
    values = np.random.default_rng(2).normal(0, 5, ERRORS.shape) + 50 * gaussian(1.5)
    found = template_photometry(
        maps_of(values, None, covariance=between, mask=HOLES), blob(1.5)
    )
    expected, matrix = least_squares(
        values, np.kron(between, np.eye(SIZE**2)), [gaussian(1.5)], 1
    )
    assert_allclose(found.values.value, expected, atol=0.05 * matrix.diagonal().min() ** 0.5)
    assert_allclose(found.covariance.value, matrix, rtol=0.005)


UNSMOOTHED = gaussian(1.5, 1, -2, beams=np.zeros(1))[0]


@pytest.mark.parametrize(
    "component",
    [
        blob(1.5, 1, -2),
        Source(shape=UNSMOOTHED),
        Source(shape=fits.ImageHDU(UNSMOOTHED, WCS.to_header())),
    ],
    ids=["model", "array", "HDU"],
)
def test_a_shape_gives_the_brightness_where_it_is_1_before_the_beam(component):
    spectrum, units = np.array([-200, -0.1, 0.05]), ("uK_CMB", "mK_CMB", "MJy/sr")
    values = spectrum[:, None, None] * gaussian(1.5, 1, -2)
    found = template_photometry(
        maps_of(values, unit=units, calibration=[0.01, 0.02, 0.05]), component
    )
    assert found.row_units == units
    assert_allclose(found.values, maps_of(spectrum, 1, unit=units, wcs=None).values, rtol=1e-3)
    assert_allclose(found.calibration, [0.01, 0.02, 0.05])


def test_a_point_gives_its_flux_density_per_beam():
    maps = maps_of(7 * gaussian(0, -1.3, 0.6), unit="mJy/beam")
    found = template_photometry(maps, point(-1.3, 0.6, flux=99))
    assert_allclose(found.values, 7 * u.mJy / u.beam, rtol=1e-3)


def cluster_of(mass=8e14, kT=0, **options):
    gas = UniversalPressure(mass * u.Msun, 0.4, cosmology=Planck18)
    return Cluster(gas, kT * u.keV, **{"center": CENTER, **options})


def test_a_cluster_gives_its_central_y():
    cluster = cluster_of(axis_ratio=0.7, angle=30 * u.deg, east=1 * u.arcmin)
    found = template_photometry(simulate_maps(cluster, maps_of(0 * ERRORS)), cluster)
    x = (NU / NU0).value
    per_y = 1e6 * T_CMB.value * thermal_shape(x) / kinetic_shape(x)
    assert_allclose(found.values.value, cluster.compton_y * per_y, rtol=1e-3)


def test_a_source_fitted_along_does_not_bias_the_velocity():
    cluster = cluster_of(kT=9, radial_velocity=1500 * u.km / u.s)
    source, neighbour = point(1.5, 0.5, flux=30), cluster_of(4e14, 5, north=-4 * u.arcmin)
    maps = simulate_maps(cluster + source + neighbour, maps_of(0 * ERRORS))

    def velocity(others):
        found = template_photometry(maps, cluster, others=others)
        sky = IsothermalSZ(0.01, 9 * u.keV, fixed={"kT": True})
        return Posterior(sky, found).maximize().radial_velocity.to_value(u.km / u.s)

    assert velocity([source, neighbour]) == pytest.approx(1500, abs=3)
    assert velocity(source + neighbour) == pytest.approx(1500, abs=3)
    assert abs(velocity([neighbour]) - 1500) > 500


@pytest.mark.parametrize("has_cmb", [False, True])
def test_a_blank_band_is_masked_and_changes_no_other(has_cmb):
    values = np.random.default_rng(3).normal(0, ERRORS)
    all_three = maps_of(values, mask=np.arange(3)[:, None, None] + 0 * WEST == 1)
    two = BandMaps(
        NU[::2], values[::2], ERRORS[::2], unit="uK_CMB", wcs=WCS, beam=FWHM[::2] * u.arcmin
    )
    found, expected = (
        template_photometry(maps.with_noise(spectrum=CMB) if has_cmb else maps, blob(1.5))
        for maps in (all_three, two)
    )
    assert_array_equal(found.mask, [False, True, False])
    assert_allclose(found[::2].values, expected.values, rtol=1e-3)
    assert_allclose(found[::2].covariance, expected.covariance, rtol=1e-3)


@pytest.mark.parametrize("has_cmb", [False, True])
def test_a_band_with_one_pixel_cannot_tell_the_shape_from_its_level(has_cmb):
    mask = np.zeros(ERRORS.shape, bool)
    mask[0] = (NORTH != 0.5) | (WEST != 0.5)
    maps = maps_of(50 * gaussian(1.5), mask=mask)
    found = template_photometry(maps.with_noise(spectrum=CMB) if has_cmb else maps, blob(1.5))
    assert_allclose(found.values.value, [np.nan, 50, 50], rtol=1e-3)


@pytest.mark.parametrize("has_cmb", [False, True])
def test_others_that_are_repeated_or_unseen_do_no_harm(has_cmb):
    maps = maps_of(50 * gaussian(1.5) + 80 * gaussian(0, 3, 2))
    maps = maps.with_noise(spectrum=CMB) if has_cmb else maps
    once = template_photometry(maps, blob(1.5), others=[point(3, 2)])
    # A catalogue may list a source twice, or one that is off the field.
    others = [point(3, 2), point(3, 2), point(16, 0)]
    found = template_photometry(maps, blob(1.5), others=others)
    assert_allclose(found.values.value, 50, rtol=1e-3)
    assert_allclose(found.errors, once.errors, rtol=0.005)


@pytest.mark.parametrize(
    ("maps", "component", "options", "message"),
    [
        (maps_of(ERRORS, None), blob(1), {}, "no noise"),
        (maps_of(ERRORS, beam=None), blob(1), {}, "beam at 95 GHz is unknown"),
        (maps_of(ERRORS, wcs=None), blob(1), {}, "celestial WCS"),
        (maps_of(np.nan * ERRORS), blob(1), {}, "maps are blank.*None"),
        (maps_of(ERRORS), point(100, 0), {}, "far off the maps"),
        (maps_of(ERRORS, mask=WEST > -6), point(-5, 0), {}, "cannot be measured"),
        (maps_of(ERRORS), blob(1e4), {}, "like the background"),
        (maps_of(ERRORS), blob(1), {"others": [blob(1)]}, "just like one of the others"),
        (maps_of(ERRORS), blob(1), {"background": "mean"}, "level"),
        (maps_of(ERRORS), blob(1) + blob(2), {}, "one Cluster or Source"),
        (maps_of(ERRORS), ThermalSZ(), {}, "one Cluster or Source"),
        (maps_of(ERRORS), UNSMOOTHED, {}, r"Source\(shape="),
        (maps_of(ERRORS), blob(1), {"others": [CENTER]}, "others must be"),
        (maps_of(ERRORS), blob(1), {"others": [point(0, 0)] * 700}, "limit of 2000"),
        (ERRORS, blob(1), {}, "needs BandMaps"),
    ],
)
def test_what_cannot_be_measured_is_refused(maps, component, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        template_photometry(maps, component, **options)


@pytest.mark.parametrize("as_one_table", [False, True])
def test_six_bands_give_the_exact_matched_multi_filter(as_one_table):
    file = np.load(real_file("maps", "six_bands.npz"))
    nu, ell, fwhm = file["GHz"] * u.GHz, file["ell"], file["fwhm_arcmin"]
    x = (nu / NU0).value
    if as_one_table:
        beams = np.exp(-(np.outer(fwhm * ARCMIN, ell) ** 2) / (16 * np.log(2)))
        dust = np.multiply.outer(np.outer(*[file["dust_spectrum"]] * 2), file["dust_power"])
        white = np.diag(file["white_uK_arcmin"] * ARCMIN)[..., None] ** 2
        power = beams[:, None] * beams * (file["cmb_power"] + dust) + white
        noise = NoiseSpectrum(ell, power, unit="uK_CMB")
    else:
        microkelvin = I0 * x[3] ** 3 * kinetic_shape(x[3]) / (1e6 * T_CMB.value)
        dust = ModifiedBlackBody(microkelvin, 20 * u.K, 1.6, nu_ref=nu[3])
        noise = (
            NoiseSpectrum.white(file["white_uK_arcmin"] * u.uK * u.arcmin, unit="uK_CMB")
            + NoiseSpectrum.of_sky(CMBAnisotropy(1 * u.uK), ell, file["cmb_power"])
            + NoiseSpectrum.of_sky(dust, ell, file["dust_power"])
        )
    wcs = BandMaps.zeros(nu, CENTER, 192 * u.arcmin, 1.5 * u.arcmin).wcs
    maps = BandMaps(nu, file["uK_CMB"], unit="uK_CMB", wcs=wcs, beam=fwhm * u.arcmin)
    found = template_photometry(maps.with_noise(spectrum=noise), Source(shape=file["shape"]))

    per_y = 1e6 * T_CMB.value * thermal_shape(x) / kinetic_shape(x)
    weights = np.linalg.solve(found.covariance.value, per_y)
    y, error = weights @ found.values.value / (weights @ per_y), (weights @ per_y) ** -0.5
    assert y == pytest.approx(1.949e-4, abs=0.25 * 0.0884e-4)
    assert error == pytest.approx(0.0884e-4, rel=0.03)


def test_workers_read_and_measure_their_own_fields(client, tmp_path):
    # In pixels. The third is off the map, and the last is masked at 150 GHz.
    columns, rows = np.array([[20, 60, 200, 20, 60], [20, 20, 40, 60, 60]])
    sizes, weights = [100, 200, 0, 400, 800], [1, 2, 3, 4, 5]
    wcs = BandMaps.zeros(NU, CENTER, 80 * u.arcmin, 1 * u.arcmin).wcs
    values = np.zeros((3, 80, 80))
    for row, column, size in zip(rows, columns, sizes, strict=True):
        if size:
            values[:, row - 9 : row + 9, column - 9 : column + 9] = size * gaussian(1.5)
    values[1, 55:65, 55:65] = np.nan
    path = tmp_path / "survey.fits"
    maps_of(values, [1, 1, 2], wcs=wcs).write(path)
    centers = wcs.pixel_to_world(columns - 0.5, rows - 0.5)

    def measure(centers):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Object .* is off the map")
            fields = BandMaps.cutouts(path, None, centers, size=16 * u.arcmin, blank=False)
            shapes = (Source(center=c, shape=Gaussian2D(1, 0, 0, 1.5, 1.5)) for c in centers)
            return [
                None if maps.mask.all() else template_photometry(maps, shape)
                for maps, shape in zip(fields, shapes, strict=True)
            ]

    batches = client.map(measure, [centers[:3], centers[3:]])
    with (
        pytest.warns(AstroSZWarning, match=r"\[2\] are None or blank"),
        pytest.warns(AstroSZWarning, match=r"\[4\] lack a band \(150 GHz\)"),
    ):
        mean, here = (
            stack(parts, weights)
            for parts in (
                (one for batch in batches for one in batch.result()),
                measure(centers),
            )
        )
    assert_allclose(mean.values.value, (100 + 2 * 200 + 4 * 400) / 7, rtol=0.005)
    assert_allclose(mean.covariance, here.covariance)
