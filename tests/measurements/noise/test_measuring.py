"""Spectra measured on maps whose true spectrum is known, and on real ones."""

import astropy.units as u
import dask.array as da
import numpy as np
import pytest

from astro_sz import BandMaps
from astro_sz.exceptions import AstroSZWarning
from astro_sz.measurements import planes_of
from astro_sz.measurements.noise._on_maps import remeasured
from tests.geometry.skies import cd, sky_wcs
from tests.helpers import real_file
from tests.measurements.fields import ARCMIN, bowl, field, grid, holes, red

from . import mocks
from .mocks import maps_of

SIZE = 128
ROWS, COLUMNS = np.indices((SIZE, SIZE))
RADIUS = np.hypot(ROWS - 60, COLUMNS - 70)
SPECTRA = {"white": red(10, 0, 1), "red": red(10, 2500, 3), "steep": red(10, 6000, 4.5)}
MASKS = {
    "none": RADIUS < 0,
    "holes": holes(np.random.default_rng(0), SIZE, 25, 5),
    "lone pixels": np.random.default_rng(0).random((SIZE, SIZE)) < 0.03,
    "one large hole": RADIUS < 35,
    "a round field": RADIUS > 57,
}
# On 1' pixels, each range has several times the modes of the last.
RANGES = [(500, 1200), (1200, 3000), (3000, 7000), (7000, 13_000)]


def separate(values, errors=None, **options):
    """Maps whose bands are independent draws, so that their mean is a good measure."""
    options = {"unit": "uK_CMB", "wcs": grid(np.shape(values)[1:], 1), **options}
    return BandMaps(np.linspace(90, 150, len(values)) * u.GHz, values, errors, **options)


def draws(power, count=6, seed=1):
    rng = np.random.default_rng(seed)
    return np.concatenate([field(rng, SIZE, 1, power) for _ in range(count)])


def over_truth(spectrum, power, ranges=RANGES):
    """Return the measured power over the true one in each range, as a mean over bands."""
    ell = spectrum.ell
    ratio = np.einsum("bbn->n", spectrum.power) / len(spectrum.power) / power(ell)
    return np.array([ratio[(ell > low) & (ell < high)].mean() for low, high in ranges])


def assert_within_scatter(ratios):
    # Three times the scatter of six maps. In the first range, a steep spectrum with holes is
    # also too high by a tenth.
    assert (np.abs(ratios - 1) < [0.3, 0.09, 0.04, 0.025][-len(ratios) :]).all(), ratios


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("kind", SPECTRA)
def test_holes_and_edges_leak_no_power(kind, mask):
    maps = separate(draws(SPECTRA[kind]) + 1e6, mask=MASKS[mask])
    assert_within_scatter(over_truth(maps.noise_spectrum(), SPECTRA[kind]))


@pytest.mark.parametrize("mask", ["none", "one large hole", "a round field"])
def test_white_noise_is_flat_to_the_largest_scales(mask):
    values = np.random.default_rng(2).normal(size=(8, 3, SIZE, SIZE))
    spectra = [separate(three, mask=MASKS[mask]).noise_spectrum() for three in values]
    lowest = [over_truth(one, lambda _: ARCMIN**2, [(0, 300)]) for one in spectra]
    assert np.mean(lowest) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("kind", SPECTRA)
def test_the_power_is_that_at_the_median_of_a_sharp_pattern_of_depth(kind):
    depth = bowl(SIZE, 3) * np.where(COLUMNS // 7 % 2, 1.6, 1)
    depth /= np.median(depth[~MASKS["holes"]])
    values = draws(SPECTRA[kind]) * depth + 300
    maps = separate(values, [5 * depth] * 6, mask=MASKS["holes"])
    assert_within_scatter(over_truth(maps.noise_spectrum(), SPECTRA[kind]))


@pytest.mark.parametrize("rows", [SIZE, 40])
@pytest.mark.parametrize("kind", SPECTRA)
def test_a_map_s_errors_are_its_own_scatter(kind, rows):
    maps = separate(draws(SPECTRA[kind]), mask=MASKS["holes"])[:rows]
    errors = maps.with_noise(spectrum=maps.noise_spectrum()).errors
    assert u.allclose(errors, np.nanstd(maps.values, axis=(1, 2)), rtol=0.05)


@pytest.mark.parametrize(
    "matrix", [(-2, 0, 0, 1), (-1.6, 0.6, 1.2, 0.8), (-1.5, 0.6, 0, 1.5)], ids=str
)
def test_oblong_turned_and_sheared_pixels(matrix):
    shape, power, rng = (100, 150), SPECTRA["steep"], np.random.default_rng(3)
    steps = np.reshape(matrix, (2, 2)) * ARCMIN / 2
    cycles = np.meshgrid(np.fft.fftfreq(300), np.fft.fftfreq(200))
    ell = 2 * np.pi * np.hypot(*np.tensordot(np.linalg.inv(steps).T, cycles, 1))
    sigma = np.sqrt(power(ell) / abs(np.linalg.det(steps)))
    values = np.fft.ifft2(np.fft.fft2(rng.normal(size=(6, 200, 300))) * sigma).real
    maps = separate(values[:, :100, :150], wcs=sky_wcs(shape=shape, **cd(*matrix)))
    assert_within_scatter(over_truth(maps.noise_spectrum(), power, RANGES[1:]))


def test_the_power_between_bands_in_their_own_units():
    rng = np.random.default_rng(4)
    values = mocks.instrument_noise(rng, 256) * [[[-1e-6]], [[1]]]
    maps = maps_of(values, unit=["K_CMB", "uK_RJ"], mask=holes(rng, 256, 30, 6))
    found = maps.noise_spectrum()
    assert found.unit == ("K_CMB", "uK_RJ")
    shared = -1e-6 * mocks.SHARED.prod() * mocks.atmosphere(found.ell)
    chosen = (found.ell > 1000) & (found.ell < 4000)
    assert np.mean((found.power[0, 1] / shared)[chosen]) == pytest.approx(1, abs=0.1)
    assert np.array_equal(found.power[0, 1], found.power[1, 0])


def test_a_bright_sky_cancels_between_bands():
    """The CMB and dust have up to 1e6 times the power of what is left, on which a fit lives."""
    rng, reads = np.random.default_rng(5), np.array([[1, 1, 1, 1], [0.1, 0.3, 1, 20]])
    nulls = np.linalg.svd(reads)[2][2:]
    ratios = []
    for _ in range(4):
        values = rng.normal(0, 10, (4, SIZE, SIZE))
        values += field(rng, SIZE, 1, red(1, 20_000, 3.5), reads[0])
        values += field(rng, SIZE, 1, red(1, 9000, 2.6), reads[1])
        found = separate(values, mask=MASKS["holes"]).noise_spectrum()
        left = np.einsum("ka,abn,kb->n", nulls, found.power, nulls) / 2 / (10 * ARCMIN) ** 2
        ratios.append([left[(found.ell > a) & (found.ell < b)].mean() for a, b in RANGES])
    assert_within_scatter(np.mean(ratios, axis=0))


def test_copies_of_one_map_are_wholly_correlated():
    (values,) = draws(SPECTRA["red"], 1)
    alone = separate([values]).noise_spectrum()
    maps = separate([values, -2 * values, values])
    found = maps.noise_spectrum()
    assert np.allclose(found.power / found.power[0, 0], np.outer(*[[1, -2, 1]] * 2)[..., None])
    assert np.median(found.power[0, 0] / alone.power[0, 0]) == pytest.approx(1, abs=0.01)
    with pytest.raises(ValueError, match="no noise of its own"):
        maps.with_noise(spectrum=found)


@pytest.mark.parametrize(("count", "shape"), [(1, (15, 15)), (6, (25, 25)), (2, (4, 128))])
def test_the_smallest_maps(count, shape):
    rng, depth = np.random.default_rng(7), np.ones(shape) + np.arange(shape[1]) / shape[1]
    maps = separate(rng.normal(size=(count, *shape)) * depth, [depth] * count)
    maps = maps.with_noise(spectrum=maps.noise_spectrum())
    assert np.std((maps.values / maps.errors).value) == pytest.approx(1, abs=0.06)


def test_where_leaves_pixels_out_and_nothing_is_changed():
    values, far = draws(SPECTRA["red"], 2).astype(np.float32), ~MASKS["one large hole"]
    expected = separate(values, mask=~far).noise_spectrum().power
    values[:, ~far] += 1e4
    for maps in separate(values), separate(da.from_array(values, chunks=50)):
        assert np.array_equal(maps.noise_spectrum(far).power, expected)
        assert np.array_equal(np.asarray(maps.values), values)


def test_only_the_measured_maps_are_measured_again_without_a_source():
    rng, depth = np.random.default_rng(6), [bowl(64, 2)] * 2
    noise = mocks.instrument_noise(rng, 64) * depth
    source = 900 * np.exp(-(RADIUS[28:92, 38:102] ** 2) / 18)
    maps = maps_of(noise + source, depth)
    spectrum = maps.noise_spectrum()
    again = remeasured(planes_of(maps.to("K_CMB").with_noise(spectrum=spectrum)), source / 1e6)
    clean = maps_of(noise, depth)
    expected = clean.with_noise(spectrum=clean.noise_spectrum()).errors.to_value(u.K)
    assert again.errors == pytest.approx(expected, rel=1e-4)
    jackknife = maps_of(mocks.instrument_noise(rng, 64) * depth, depth).noise_spectrum()
    assert planes_of(maps.with_noise(spectrum=jackknife)).noise_model.measured_on is None


def test_what_cannot_be_measured():
    values = draws(SPECTRA["white"], 2)
    maps = separate(values)
    for call, message in [
        (lambda: maps[:13, :13].noise_spectrum(), "too few modes.*169, and 2 bands need 192"),
        (lambda: maps.noise_spectrum(RADIUS < 0), "too few modes"),
        (lambda: maps.noise_spectrum(RADIUS < 9), "too few modes"),
        (lambda: maps.noise_spectrum(RADIUS), "where must be booleans"),
        (lambda: separate([values[0], RADIUS * 0 + 0.1]).noise_spectrum(), "Band 1 has no"),
        (lambda: maps[5].noise_spectrum(), "WCS in angles"),
        (lambda: separate(da.zeros((2, 9000, 9000))).noise_spectrum(), "at most 1.34e\\+08"),
        (
            lambda: BandMaps([150, 90] * u.GHz, values, unit="K_CMB", wcs=maps.wcs).with_noise(
                spectrum=maps.noise_spectrum()
            ),
            "same bands, in one order",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("arcsec", [30, 45])
def test_nika2_s_errors_are_its_scatter_after_smoothing(arcsec):
    path = real_file("maps", "nika2_actj0215.fits")
    with pytest.warns(AstroSZWarning, match="checksum"):
        maps = BandMaps.read(
            [path] * 2, [150, 260] * u.GHz, hdu=["Brightness_2", "Brightness_1mm"], mask=False
        )
    offsets = np.indices(maps.shape) - (np.array(maps.shape)[:, None, None] - 1) / 2
    far = np.hypot(*offsets) > 35
    smooth = maps.with_noise(spectrum=maps.noise_spectrum(far)).smooth(arcsec * u.arcsec)
    scatter = np.nanstd((smooth.values / smooth.errors).value[:, far], axis=1)
    assert scatter == pytest.approx(1, abs=0.25)
