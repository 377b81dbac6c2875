"""Maps that keep only some bands, and mock observations."""

import astropy.units as u
import dask
import dask.array as da
import numpy as np
import pytest
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from astro_sz import Bandpass, Beam, GasMoments, IsothermalSZ, Observed
from astro_sz.engine import ChebyshevBasis, integrate
from astro_sz.exceptions import AstroSZWarning, OutOfRangeError
from tests.gas import test_dask
from tests.gas.test_moments import random_cells
from tests.geometry.skies import cd, sky_wcs
from tests.helpers import NU0, kinetic_shape

BANDS = [
    Bandpass.tophat(90 * u.GHz, 30 * u.GHz, beam=2 * u.arcmin, name="low"),
    Bandpass.gaussian(350 * u.GHz, 40 * u.GHz, beam=0.9 * u.arcmin**2, reference_index=-1),
    Bandpass.delta(150 * u.GHz),
]
DISTANCE = 1 * u.Gpc
PIXEL = (DISTANCE * (0.25 * u.arcmin) / u.rad).to(u.kpc)


def point(wrap=np.asarray, **options):
    dtau = np.zeros((41, 45, 1))
    dtau[20, 22] = 0.01
    return GasMoments.from_cells(
        wrap(dtau), 9 * u.keV, 1e-3, **{"pixel_size": PIXEL, **options}
    )


@pytest.mark.parametrize("unit", ["MJy/sr", "uK_CMB", "mK_RJ", "mJy/beam"])
def test_kept_bands_read_as_the_moments_do(unit):
    full, kept = (
        GasMoments.from_cells(*random_cells((4, 5, 6)), bands=bands) for bands in (None, BANDS)
    )
    full, kept = ((gas + gas).smooth(2 * u.pix)[1:] for gas in (full, kept))
    beam = 1 * u.arcmin if "beam" in unit else None
    again = Bandpass.tophat(90 * u.GHz, 30 * u.GHz, reference_index=2)
    for asked in (BANDS, BANDS[1::-1], again, 150 * u.GHz, [[150], [150]] * u.GHz):
        found, expected = (gas.spectrum(asked, unit, beam=beam) for gas in (kept, full))
        assert found.shape == expected.shape
        assert u.allclose(found, expected, rtol=1e-10)
    assert_allclose(kept.sigma3, full.sigma3)
    assert_allclose(kept.mean().to_model().parameters, full.mean().to_model().parameters)
    assert (kept.bands, full.bands) == (tuple(BANDS), None)


@pytest.mark.parametrize("route", test_dask.ROUTES)
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_every_constructor_takes_bands(route, wrap):
    kept = route(wrap, bands=BANDS).compute(scheduler="synchronous")
    assert u.allclose(kept.spectrum(BANDS), route(np.asarray).spectrum(BANDS), rtol=1e-9)
    assert kept._contents.planes.shape[0] == 18


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda gas: gas.spectrum(90 * u.GHz), r"made with bands=.*\(90, 350, 150 GHz\)"),
        (lambda gas: gas.spectrum(BANDS[0].shifted(1 * u.MHz)), "none has the curve"),
        (lambda gas: gas.spectrum(BANDS, T_cmb=2.7 * u.K), "without bands="),
        (lambda gas: gas.spectrum(BANDS, doppler=1.001), "doppler = 1 only"),
        (lambda gas: gas + point(), "same bands="),
        (lambda gas: gas + point(bands=BANDS[::-1]), "same bands="),
    ],
)
def test_what_kept_bands_cannot_give(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(point(bands=BANDS))


@pytest.mark.parametrize("bands", [None, [150, 1500, 5000] * u.GHz])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_kelvin_in_the_wien_tail_is_right_or_refused(wrap, bands):
    def kelvin(frequencies, **options):
        dtau = wrap(np.array([[0.01], [0.0]]))
        gas = GasMoments.from_cells(dtau, 1 * u.keV, bands=bands, **options)
        return np.asarray(gas.spectrum(frequencies * u.GHz, "K_CMB"))

    x = (1500 * u.GHz / NU0).to_value("")
    expected = 0.01 * 2.7255 * integrate(x, 1.0) / kinetic_shape(x)
    assert_allclose(kelvin([150, 1500])[1], [expected, 0], rtol=1e-3)
    with pytest.raises(OutOfRangeError, match="At 5000 GHz.*MJy/sr"):
        kelvin([150, 5000])
    with pytest.raises(OutOfRangeError, match="At 1500 GHz"):
        kelvin(1500, basis=ChebyshevBasis(4))
    cool = GasMoments.from_cells(0.01, 1 * u.keV)
    with pytest.raises(OutOfRangeError, match="At 5000 GHz"):
        cool.observe([150, 9000, 5000] * u.GHz, ["K_CMB", "MJy/sr", "K_CMB"])


def widths(image, wcs):
    sky = wcs.array_index_to_world(*np.indices(image.shape))
    offsets = sky[20, 22].spherical_offsets_to(sky)
    return [(8 * np.log(2) * np.average(d.arcmin**2, weights=image)) ** 0.5 for d in offsets]


def plate_carree():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ["RA---CAR", "DEC--CAR"], [-1 / 120, 1 / 240]
    wcs.wcs.crpix = [23, 21 + 56 * 240]
    return wcs


@pytest.mark.parametrize("bands", [None, BANDS])
@pytest.mark.parametrize("wcs", [None, plate_carree()])
def test_each_band_has_its_own_round_beam(wcs, bands):
    gas = point(wcs=wcs, bands=bands)
    maps = gas.observe(BANDS, "uK_CMB", distance=None if wcs else DISTANCE)
    images = maps.values.to_value(u.uK)
    for image, fwhm in zip(images, [2, (0.9 * np.log(16) / np.pi) ** 0.5, 0], strict=True):
        assert_allclose(widths(image, maps.wcs), fwhm, rtol=2e-3, atol=1e-9)
    model = Observed(IsothermalSZ(0.01, 9 * u.keV, 1e-3), BANDS, unit="uK_CMB")
    assert_allclose(images.sum(axis=(1, 2)), model(model.frequencies).value, rtol=1e-4)
    assert (maps.errors, maps.bands[0].beam, maps.bands[2].beam) == (None, 2 * u.arcmin, None)


def through(beam, route, wcs=None):
    """Return a point seen through a beam, and each pixel's arcmin east and north of it."""
    gas, distance = point(wcs=wcs, bands=BANDS), None if wcs else DISTANCE
    maps = gas.observe([Bandpass.delta(150 * u.GHz, beam=beam)], distance=distance)
    image = (
        maps.values.value[0] if route == "observe" else gas.smooth(beam, distance=distance).tau
    )
    sky = maps.wcs.array_index_to_world(*np.indices(image.shape))
    return image / image.sum(), *(d.arcmin for d in sky[20, 22].spherical_offsets_to(sky))


@pytest.mark.parametrize("route", ["observe", "smooth"])
@pytest.mark.parametrize("wcs", [None, plate_carree()])
def test_an_ellipse_lies_east_of_north(wcs, route):
    image, east, north = through(Beam(2 * u.arcmin, 1 * u.arcmin, 30 * u.deg), route, wcs)
    along, across = east / 2 + 0.75**0.5 * north, 0.75**0.5 * east - north / 2
    expected = 0.5 ** (along**2 + 4 * across**2)
    assert_allclose(image, expected / expected.sum(), atol=5e-3 * image.max())


@pytest.mark.parametrize("route", ["observe", "smooth"])
def test_a_measured_beam_has_its_sidelobes(route):
    def response(r):
        return 0.5 ** (2 * r) ** 2 + 0.1 * 0.5 ** (r / 1.2) ** 2

    radius = np.linspace(0, 6, 200)
    image, east, north = through(Beam.from_profile(radius * u.arcmin, response(radius)), route)
    expected = response(np.hypot(east, north))
    assert_allclose(image, expected / expected.sum(), atol=1e-3 * image.max())


def test_every_form_of_a_beam():
    gas, width = point(bands=BANDS), 1.5 * u.arcmin
    smoothed = gas.smooth(width, distance=DISTANCE).tau
    per_beam = gas.spectrum([150, 150] * u.GHz) * np.pi * width**2 / np.log(16)
    for beam in (Beam(width), np.pi * width**2 / np.log(16)):
        assert_allclose(gas.smooth(beam, distance=DISTANCE).tau, smoothed, atol=1e-15)
        for given in (beam, [beam, width]):
            assert u.allclose(
                gas.spectrum([150, 150] * u.GHz, "mJy/beam", beam=given) * u.beam, per_beam
            )
    with pytest.raises(u.UnitsError, match="Pass distance="):
        gas.smooth(Beam(width, width / 2))


def test_a_radio_beam_keeps_its_ellipse():
    axes = (2 * u.arcmin, 1 * u.arcmin, -50 * u.deg)
    theirs = pytest.importorskip("radio_beam").Beam(*axes)
    assert_allclose(
        through(theirs, "smooth")[0], through(Beam(*axes), "observe")[0], atol=1e-12
    )


def test_cold_gas_at_rest_reads_as_its_y():
    gas = GasMoments.from_cells([[0.01], [0.03]], 1 * u.eV)
    assert_allclose(gas.spectrum(BANDS, "y").value, [gas.compton_y] * 3, rtol=1e-4)


def test_each_band_has_its_own_unit():
    gas = point()
    maps = gas.observe(BANDS, ["mJy/beam", "K_RJ", "Jy/pixel"], distance=DISTANCE)
    assert maps.band_units[:2] == ("mJy/beam", "K_RJ")
    assert u.allclose(maps.values, gas.observe(BANDS, distance=DISTANCE).values, rtol=1e-8)


def test_noise_is_white_and_repeatable():
    def noise(level, seed):
        maps = point().observe(BANDS, "uK_CMB", distance=DISTANCE, noise=level, seed=seed)
        assert u.allclose(maps.errors, [5, 20, 9] * u.uK)
        return ((maps.values - clean) / maps.errors[:, None, None]).value

    clean = point().observe(BANDS, "uK_CMB", distance=DISTANCE).values
    pulls = noise([5, 20, 9], 1)
    assert_allclose(pulls.std(axis=(1, 2)), 1, atol=0.06)
    neighbours = np.corrcoef([*pulls.reshape(3, -1), np.roll(pulls[0], 1).ravel()])
    assert_allclose(neighbours, np.eye(4), atol=0.08)
    assert_allclose(
        noise([0.005, 0.02, 0.009] * u.mK, np.random.default_rng(1)), pulls, atol=1e-9
    )
    assert not np.allclose(noise([5, 20, 9], 2), pulls)


@pytest.mark.parametrize("noise", [None, 3e-3, np.full((3, 41, 45), 2e-3)])
def test_a_lazy_map_is_observed_lazily(noise):
    options = {"distance": DISTANCE, "noise": noise, "seed": 0}
    with dask.config.set(scheduler=test_dask.refuse_to_compute):
        lazy = point(lambda a: da.from_array(a, chunks=25)).observe(BANDS, **options).values
    found = lazy.compute(scheduler="synchronous")
    assert_allclose(found.value, point().observe(BANDS, **options).values.value, atol=1e-15)
    assert_array_equal(found, lazy.compute(scheduler="synchronous"))


def test_without_beams_any_shape_is_observed():
    gas = GasMoments.from_cells(*random_cells((5, 2)))
    assert u.allclose(gas.observe([90, 150] * u.GHz).values, gas.spectrum([90, 150] * u.GHz))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: point().observe(BANDS), "Pass distance="),
        (lambda: point(pixel_size=None).observe(BANDS, distance=DISTANCE), "pixel_size="),
        (lambda: point(wcs=plate_carree()).observe(BANDS, distance=1 * u.Mpc), "own WCS"),
        (lambda: point()[0].observe(BANDS), "two axes"),
        (lambda: point().observe(BANDS, distance=DISTANCE, noise=-1), "above 0"),
        (lambda: point().observe(BANDS, distance=DISTANCE, noise=[1, 2]), "3 bands"),
    ],
)
def test_bad_observations(make, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        make()


def test_a_beam_wider_than_the_map():
    tau = np.zeros((21, 21, 1))
    tau[10, 10] = 0.01
    wcs = sky_wcs("TAN", (21, 21), **cd(-2, 0, 0, 2))  # 1 arcmin
    gas = GasMoments.from_cells(tau, 5 * u.keV, wcs=wcs)
    band = Bandpass.tophat(30 * u.GHz, 6 * u.GHz, beam=30 * u.arcmin)
    with pytest.warns(AstroSZWarning, match="mirror images"):
        gas.observe([band])
    diluted = gas.spectrum([band])[0, 10, 10] / (np.pi * 30**2 / np.log(16))
    assert u.allclose(gas.observe([band], mode="constant").values[0, 10, 10], diluted, 1e-3)
