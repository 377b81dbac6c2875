"""Scenes and gas as maps see them."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.modeling import models
from astropy.table import Table
from astropy_healpix import HEALPix
from scipy import integrate, special

from astro_sz import (
    BandMaps,
    Beam,
    Cluster,
    GasMoments,
    NoiseSpectrum,
    PointSource,
    Source,
    ThermalSZ,
    TransferFunction,
    simulate_maps,
)
from astro_sz.exceptions import AstroSZWarning
from astro_sz.gas import GNFWPressure, PolytropicTemperature
from tests.helpers import real_file
from tests.measurements.fields import ARCMIN, CENTER, bowl, gaussian, grid, red, wave_vectors
from tests.scenes.skies import (
    DISTANCE,
    PRESSURE,
    SIGMA_PER_FWHM,
    Y_PER_KPC,
    assert_near,
    ball,
    ball_map,
    beam_of,
    blob,
    ellipse,
    empty,
    offsets,
)

SHAPE = (32, 32)
WCS = grid(SHAPE, 0.5)
UNIT_Y = ThermalSZ(1.0, 0 * u.keV)


def turned(shape, pixel, degrees, flip=1, center=CENTER):
    wcs, angle = grid(shape, pixel, center), np.radians(degrees)
    wcs.wcs.pc = [[flip * np.cos(angle), -np.sin(angle)], [flip * np.sin(angle), np.cos(angle)]]
    return wcs


def galactic(shape, pixel):
    wcs = grid(shape, pixel)
    wcs.wcs.ctype = "GLON-TAN", "GLAT-TAN"
    wcs.wcs.crval = CENTER.galactic.l.deg, CENTER.galactic.b.deg
    return wcs


def plate_carree(shape, pixel):
    wcs = grid(shape, pixel)
    wcs.wcs.ctype, wcs.wcs.crval = ("RA---CAR", "DEC--CAR"), (150, 0)
    wcs.wcs.crpix[1] -= 20 * 60 / pixel
    return wcs


def oblong(shape, pixel):
    wcs = grid(shape, pixel)
    wcs.wcs.cdelt *= [0.6, 1.3]
    return wcs


@pytest.mark.parametrize("case", ["gaussian", "measured", "filtered"])
def test_reference_maps(case):
    pixel, optics, place = 1.7, {"beam": 5}, {}
    if case == "measured":
        path = real_file("beams", "coadd_pa5_f150_night_beam_tform_jitter_mono.txt")
        pixel, optics = 0.5, {"beam": Beam.read(path, unit="ell")}
        place = {"east": 0.7 * u.arcmin, "north": 0.4 * u.arcmin}
        place |= {"axis_ratio": 0.6, "angle": 30 * u.deg}
    elif case == "filtered":
        transfer = TransferFunction.read(real_file("beams", "nk2_tf.npz"))
        pixel, optics = 0.1, {"beam": 0.3, "transfer": transfer}
    gas = GNFWPressure(0.05 * PRESSURE, 1 * u.Mpc)
    cluster = Cluster(gas, 0 * u.keV, center=CENTER, distance=1200 * u.Mpc, **place)
    image = simulate_maps(cluster, empty((41, 41), pixel, **optics)).values.value[0]
    table = Table.read(Path(__file__).parents[1] / "data" / "cluster_maps.csv")
    table = table[table["case"] == case]
    assert_near(image[table["row"], table["column"]], table["y"], 3e-4)


GRIDS = {
    "north up": grid,
    "galactic": galactic,
    "rotated": lambda shape, pixel: turned(shape, pixel, 35),
    "flipped": lambda shape, pixel: turned(shape, pixel, -70, flip=-1),
    "plate carree": plate_carree,
    "oblong pixels": oblong,
}


@pytest.mark.parametrize("name", GRIDS)
def test_ellipses_on_any_grid(name):
    shape = (24, 37)
    wcs = GRIDS[name](shape, 0.5)
    moved = {"east": 1.3 * u.arcmin, "north": -0.8 * u.arcmin}
    cluster = ball(0.8, axis_ratio=0.5, angle=25 * u.deg, **moved)
    beam = Beam(2 * u.arcmin, 1.2 * u.arcmin, 110 * u.deg)
    # A beam's angle is from the north of the maps' own frame.
    north = CENTER.galactic.directional_offset_by(0, 1 * u.arcsec)
    turn = CENTER.position_angle(north).deg if name == "galactic" else 0
    seen = beam_of(2, 1.2, 110 + turn)
    expected = ball_map(wcs, shape, seen, 0.8, ratio=0.5, angle=25, east=1.3, north=-0.8)
    assert_near(simulate_maps(cluster, empty(shape, wcs=wcs, beam=beam)), expected)


@pytest.mark.parametrize(
    ("sigma", "fwhm", "ratio"),
    [(0.003, 1.4, 1), (1, 30, 1), (1, 0.05, 1), (8, 1.4, 1), (400, 1.4, 1), (8, 1.4, 0.1)],
    ids=["a point", "wide beam", "narrow beam", "map-sized", "vast", "long"],
)
def test_any_size_beside_the_map_and_the_beam(sigma, fwhm, ratio):
    cluster = ball(sigma, axis_ratio=ratio, angle=40 * u.deg, east=6 * u.arcmin)
    expected = ball_map(WCS, SHAPE, beam_of(fwhm), sigma, ratio=ratio, angle=40, east=6)
    assert_near(simulate_maps(cluster, empty(beam=fwhm)), expected)


def test_a_sharp_edge_inside_the_map():
    edge, sigma = 4.0, 1.4 * SIGMA_PER_FWHM
    cluster = Cluster(
        0.01 * PRESSURE, 0 * u.keV, center=CENTER, distance=DISTANCE, r_max=edge * u.arcmin
    )
    radii = np.linspace(0, 12, 600)

    def ring(r):
        blur = np.exp(-((r - radii) ** 2) / (2 * sigma**2)) * special.i0e(r * radii / sigma**2)
        return 2 * Y_PER_KPC * np.sqrt(edge**2 - r**2) * blur * r / sigma**2

    east, north, weights = offsets(WCS, SHAPE)
    blurred = np.interp(np.hypot(east, north), radii, integrate.quad_vec(ring, 0, edge)[0])
    assert_near(simulate_maps(cluster, empty()), np.sum(blurred * weights, axis=(2, 3)))


@pytest.fixture(scope="module")
def moving_gas():
    """A cluster with a temperature profile and a velocity, and the same as `GasMoments`."""
    density = models.Gaussian1D(0.02 / u.cm**3, 0 * u.kpc, 120 * u.kpc)
    kT = PolytropicTemperature(25 * u.keV, 150 * u.kpc, 1.0, 1.3)
    speed = 4000 * u.km / u.s
    cluster = Cluster(
        density, kT, center=CENTER, distance=DISTANCE, r_max=720 * u.kpc, radial_velocity=speed
    )
    x = (np.arange(40) - 19.5) * 30 * u.kpc
    options = {"depth": 720 * u.kpc, "velocity": [0, 0, -1] * speed, "average": True}
    return cluster, lambda **more: GasMoments.from_profiles(
        density, kT, (x, x[:, None]), **options, **more
    )


def test_a_cluster_is_its_gas_moments(moving_gas):
    cluster, gas = moving_gas
    like = empty((40, 40), 0.3, [1.6, 1.2, 1.0, 1.0], (90, 217, 350, 600), unit="MJy/sr")
    expected = gas(distance=DISTANCE).observe(like.bands, mode="constant").values.value
    for found, band in zip(simulate_maps(cluster, like).values, expected, strict=True):
        assert_near(found, band)


@pytest.mark.parametrize("has_wcs", [False, True])
@pytest.mark.parametrize("name", ["north up", "galactic"])
def test_gas_moments_with_and_without_a_place(moving_gas, name, has_wcs):
    cluster, gas = moving_gas
    shape = (20, 27)
    like = empty(shape, wcs=GRIDS[name](shape, 0.7), bands=(90, 280), unit=["uK_CMB", "y"])
    if has_wcs:
        found = simulate_maps(gas(wcs=turned((40, 40), 0.3, 20)), like)
    else:
        found = simulate_maps(gas(), like, distance=DISTANCE)
    assert found.band_units == like.band_units
    assert_near(found, simulate_maps(cluster, like).values.value)


def test_gas_without_a_place_has_north_along_its_rows():
    tau = np.zeros((21, 31, 1))
    tau[14, 21] = 0.01
    gas = GasMoments.from_cells(tau, 5 * u.keV, pixel_size=[50, 25] * u.kpc)
    image = simulate_maps(gas, empty((33, 33)), distance=DISTANCE).values.value[0]
    assert np.unravel_index(image.argmax(), image.shape) == (16 + 4, 16 + 3)


def test_a_point_has_its_flux_in_any_unit():
    spectrum = PointSource(3 * u.mJy, -0.7, nu_ref=150 * u.GHz)
    source = Source(spectrum, center=CENTER, east=7.3 * u.arcmin)
    like = empty(beam=[2.0, 1.0], bands=(90, 220), unit=["mJy/beam", "MJy/sr"])
    found = simulate_maps(source, like).to("MJy/sr").values.value
    for image, ghz, fwhm in zip(found, (90, 220), (2, 1), strict=True):
        flux = 3e-9 * (ghz / 150) ** -0.7
        assert_near(image, flux / ARCMIN**2 * blob(WCS, SHAPE, beam_of(fwhm), east=7.3), 1e-4)


@pytest.mark.parametrize("unit", [1, u.arcsec], ids=["bare", "with units"])
@pytest.mark.parametrize("sigma", [0.004, 0.08, 0.3, 2, 20])
def test_models_of_any_width(sigma, unit):
    scale = 1 if unit == 1 else 60 * unit
    shape = models.Gaussian2D(1, 1.13 * scale, -0.71 * scale, sigma * scale, sigma / 2 * scale)
    source = Source(UNIT_Y, center=CENTER, shape=shape, north=2 * u.arcmin)
    covariance = ellipse(sigma, sigma / 2, 90) + beam_of(1.4)
    expected = np.pi * sigma**2 * blob(WCS, SHAPE, covariance, 1.13, 1.29)
    assert_near(simulate_maps(source, empty()), expected)


@pytest.mark.parametrize(
    ("shape", "flux"),
    [
        (models.Disk2D(1, 0.2, 0, 1.5), np.pi * 1.5**2),
        (models.Disk2D(1, 0, 0, 0.02), np.pi * 0.02**2),
        (
            models.custom_model(lambda x, y: np.exp(-2 * np.hypot(x, y)) / np.hypot(x, y))(),
            np.pi,
        ),
    ],
    ids=["disc", "small disc", "cusp"],
)
def test_edges_and_cusps_keep_their_flux(shape, flux):
    image = simulate_maps(Source(UNIT_Y, center=CENTER, shape=shape), empty()).values.value
    assert image.sum() * 0.5**2 == pytest.approx(flux, rel=1e-3)


def test_a_cluster_as_a_shape_is_its_y_over_the_central_y():
    cluster = ball(y=3e-4, kT=9 * u.keV, axis_ratio=0.7, angle=80 * u.deg, east=1 * u.arcmin)
    source = Source(UNIT_Y, shape=cluster, north=-1 * u.arcmin)
    expected = ball_map(WCS, SHAPE, beam_of(1.4), y=1, ratio=0.7, angle=80, east=1, north=-1)
    assert_near(simulate_maps(source, empty()), expected)


FAR = CENTER.directional_offset_by(70 * u.deg, 30 * u.arcmin)
IMAGES = {
    "array": (SHAPE, WCS),
    "finer": ((70, 60), grid((70, 60), 0.2)),
    "coarser": ((20, 20), grid((20, 20), 0.8)),
    "rotated": ((40, 40), turned((40, 40), 0.4, 30)),
    "galactic": ((40, 40), galactic((40, 40), 0.4)),
    "far larger": ((100, 100), grid((100, 100), 0.8, FAR)),
}


@pytest.mark.parametrize("name", IMAGES)
def test_images_hold_means_over_their_own_pixels(name):
    shape, wcs = IMAGES[name]
    own = ellipse(1.4, 1.0, 60)
    image = blob(wcs, shape, own, 0.5, -0.3, points=3)
    given = image if name == "array" else fits.ImageHDU(image, wcs.to_header())
    source = Source(UNIT_Y, shape=given, east=-1.2 * u.arcmin)
    expected = blob(WCS, SHAPE, own + beam_of(1.4), -0.7, -0.3)
    assert_near(simulate_maps(source, empty()), expected)


def test_a_round_filter_takes_away_a_wider_gaussian():
    ell = np.linspace(0, 30_000, 3000)
    transfer = TransferFunction(ell, 1 - gaussian(ell, 12))
    wide, narrow = (ball_map(WCS, SHAPE, beam_of(f)) for f in (np.hypot(12, 1.4), 1.4))
    assert_near(simulate_maps(ball(), empty(transfer=transfer)), narrow - wide)


@pytest.mark.parametrize("moved", [(0, 0), (1.5, -1)], ids=["real", "complex"])
def test_a_filter_in_two_dimensions(moved):
    # It blurs along the rows alone, and its phase moves the sky by some rows and columns.
    rows = 2 * np.pi * np.fft.fftfreq(256)[:, None]
    values = np.exp(-2 * rows.T**2 - 1j * (rows * moved[0] + rows.T * moved[1]))
    transfer = TransferFunction.from_image(np.real_if_close(values), 0.5 * u.arcmin)
    seen = beam_of(1.4) + np.diag([1.0, 0.0])
    expected = ball_map(WCS, SHAPE, seen, east=-moved[1] / 2, north=moved[0] / 2)
    assert_near(simulate_maps(ball(), empty(transfer=transfer)), expected)


def observed(shape=(72, 72), pixel=0.25):
    wcs = grid(shape, pixel)
    values = ball_map(wcs, shape, beam_of(1.0), 0.5, east=0.4, points=3)
    return BandMaps([150] * u.GHz, values[None], 1e-6, unit="y", wcs=wcs, beam=1 * u.arcmin)


@pytest.mark.parametrize("step", ["strided", "smoothed", "rebinned", "galactic", "stored"])
def test_a_model_is_seen_as_the_data_were(step, tmp_path):
    maps, path = observed(), tmp_path / "map.fits"
    cut = {"center": CENTER, "size": 10 * u.arcmin, "pixel_size": 0.6 * u.arcmin}
    if step == "strided":
        maps = maps[1::3, ::2]
    elif step == "smoothed":
        maps = maps.smooth(2.5 * u.arcmin)
    elif step == "stored":
        maps.smooth(1.5 * u.arcmin)[::2, ::2].write(path)
        maps = BandMaps.read(path)
    else:
        fits.writeto(path, maps.values.value[0], maps.wcs.to_header())
        cut["center"] = CENTER.galactic if step == "galactic" else CENTER
        maps = BandMaps.read(path, [150] * u.GHz, unit="y", beam=1 * u.arcmin, **cut)
    found = simulate_maps(ball(0.5, east=0.4 * u.arcmin), maps)
    assert_near(found, maps.values.value, 1e-2 if step in ("rebinned", "galactic") else 1e-3)


def test_healpix_pixels_widen_the_beam(tmp_path):
    sphere, sigma, fwhm = HEALPix(128, frame="icrs"), 30.0, 80.0
    # Each pixel is the mean of its 16 parts, as a survey's samples make it.
    near = sphere.cone_search_skycoord(CENTER, 7 * u.deg)[:, None]
    dx, dy = (np.indices((4, 4)).reshape(2, 1, -1) + 0.5) / 4
    apart = CENTER.separation(sphere.healpix_to_skycoord(near, dx, dy)).arcmin
    variance, values = sigma**2 + (fwhm * SIGMA_PER_FWHM) ** 2, np.zeros(sphere.npix)
    values[near[:, 0]] = 1e-4 * sigma**2 / variance * np.exp(-(apart**2) / variance / 2).mean(1)
    table = fits.BinTableHDU(Table({"Y": values + 1e-20}))
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=128, COORDSYS="C")
    table.writeto(path := tmp_path / "sphere.fits")
    cut = {"center": CENTER, "size": 6 * u.deg, "pixel_size": 20 * u.arcmin}
    maps = BandMaps.read(path, [150] * u.GHz, unit="y", beam=fwhm * u.arcmin, **cut)
    # Single pixels show the pattern of the two grids, so the amplitudes are compared.
    data, seen = maps.values.value[0], simulate_maps(ball(sigma), maps).values.value[0]
    naive = ball_map(maps.wcs, maps.shape, beam_of(fwhm), sigma)
    assert np.vdot(data, seen) / np.vdot(seen, seen) == pytest.approx(1, abs=0.005)
    assert np.vdot(data, naive) / np.vdot(naive, naive) < 0.98


def test_components_add_and_blanks_stay_blank():
    mask = np.zeros(SHAPE, bool)
    mask[3:6, 20:] = True
    found = simulate_maps(ball() + ball(2, east=-3 * u.arcmin), empty(mask=mask))
    expected = sum(ball_map(WCS, SHAPE, beam_of(1.4), s, east=e) for s, e in [(1, 0), (2, -3)])
    assert np.array_equal(found.mask[0], mask)
    assert_near(found.values.value[0][~mask], expected[~mask])


def test_drawn_noise_follows_the_errors_and_the_seed():
    errors = 1e-6 * np.array([bowl(64, 3), 2 * bowl(64, 2)])
    like = empty((64, 64), bands=(90, 150), errors=errors)
    first, again, other = (simulate_maps(ball(), like, noise=True, seed=s) for s in (1, 1, 2))
    pulls = (first.values - simulate_maps(ball(), like).values).value / errors
    np.testing.assert_allclose(np.cov(pulls.reshape(2, -1)), np.eye(2), atol=0.07)
    np.testing.assert_allclose(first.errors.value, errors)
    assert np.array_equal(first.values, again.values)
    assert not np.array_equal(first.values, other.values)


def test_drawing_a_spectrum_that_holds_the_cluster_warns():
    maps = simulate_maps(ball(), empty((64, 64), errors=1e-6), noise=True, seed=1)
    like = maps.with_noise(spectrum=maps.noise_spectrum())
    simulate_maps(ball(), like)  # any warning is an error
    with pytest.warns(AstroSZWarning, match="drawn as noise too"):
        simulate_maps(ball(), like, noise=True, seed=2)


def test_drawn_noise_has_the_stated_spectrum_between_bands():
    size, power, ell = 128, red(10, 4000, 2, 1000), np.geomspace(100, 40_000, 200)
    mixing = np.array([[1, 1.2], [1.2, 4]])
    spectrum = NoiseSpectrum(ell, mixing[..., None] * power(ell), unit="uK_CMB")
    like = empty((size, size), bands=(90, 150), unit="uK_CMB").with_noise(spectrum=spectrum)
    modes = np.fft.rfft2(simulate_maps(ball(y=1e-12), like, noise=True, seed=0).values.value)
    ell = np.hypot(*wave_vectors(size, 0.5))
    modes *= 0.5 * ARCMIN / size / np.sqrt(power(ell))
    for chosen in (ell > 1500) & (ell < 7000), ell > 7000:
        found = (modes[:, chosen] @ modes[:, chosen].conj().T).real / chosen.sum()
        np.testing.assert_allclose(found, mixing, rtol=5 / np.sqrt(chosen.sum()))


def at(degrees):
    return SkyCoord(150, 20 + degrees, unit="deg")


def plain(**options):
    return BandMaps([150] * u.GHz, np.zeros((1, 8, 8)), unit="y", **options)


GAS = GasMoments.from_cells(np.full((4, 4, 1), 0.01), 5 * u.keV, pixel_size=50 * u.kpc)
POINT = Source(center=CENTER)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate_maps(POINT, plain(beam=1 * u.arcmin)), "celestial WCS"),
        (lambda: simulate_maps(POINT, plain(wcs=grid((8, 8), 1))), "beam at 150 GHz"),
        (lambda: simulate_maps(POINT, empty(), noise=True), "no noise"),
        (lambda: simulate_maps(POINT, empty(), noise=0.1), "True or False"),
        (lambda: simulate_maps(POINT, np.zeros((8, 8))), "needs BandMaps"),
        (lambda: simulate_maps(POINT, empty(beam=0.01)), "too narrow"),
        (lambda: simulate_maps(POINT, empty(), distance=DISTANCE), "is for GasMoments"),
        (lambda: simulate_maps(POINT * POINT, empty()), "a sum of them"),
        (lambda: simulate_maps(ThermalSZ(), empty()), "Put a spectrum in a Source"),
        (lambda: simulate_maps(GAS, empty()), "Pass distance="),
        (lambda: simulate_maps(ball(center=at(1)), empty()), "Cluster is far off the maps"),
        (lambda: simulate_maps(POINT + ball(center=at(-105)), empty()), "Cluster 1 is far off"),
        (lambda: simulate_maps(Source(shape=np.ones((4, 4))), empty()), "the maps' shape"),
        (lambda: simulate_maps(POINT, empty(pixel=240, beam=600)), "flat sky"),
        (lambda: simulate_maps(POINT, empty((1449, 1449))), "2097152 pixels"),
        (lambda: simulate_maps(POINT, empty((2, 2), bands=range(30, 95))), "64 bands"),
        (lambda: simulate_maps(POINT, empty((600, 600), bands=range(30, 80))), "16777216 val"),
    ],
)
def test_errors_name_their_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_an_image_that_lies_elsewhere_is_refused():
    hdu = fits.ImageHDU(np.ones((8, 8)), grid((8, 8), 1, at(3)).to_header())
    with pytest.raises(ValueError, match="Source is 0 everywhere on the maps"):
        simulate_maps(Source(shape=hdu), empty())
