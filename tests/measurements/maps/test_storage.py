"""Our own files, and pictures."""

from dataclasses import fields, is_dataclass, replace

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from astropy_healpix import HEALPix
from matplotlib import pyplot

from astro_sz import Bandpass, IsothermalSZ, TransferFunction
from astro_sz.exceptions import FileFormatError
from astro_sz.measurements import BandMaps, NoiseModel, planes_of
from astro_sz.measurements.noise._model import SkyField
from tests.geometry.skies import KINDS, sky_of, sky_wcs
from tests.helpers import DATA
from tests.measurements.stored import assert_same_bands, noise_of_the_sky, noisy_maps

BANDS = [
    Bandpass([80, 90, 105] * u.GHz, [0, 1, 0.5], name=" =λ 90 ", beam=2 * u.arcmin),
    Bandpass.delta(600 * u.GHz, reference_index=-1, beam=1.5 * u.arcmin**2),
]
UNITS = ("uK_CMB", "mJy/beam")
CENTRE = SkyCoord(104.6, -55.9, unit="deg")


def example(shape=(12, 16), **options):
    values = np.sin(np.arange(2 * np.prod(shape, dtype=int)) ** 2).reshape(2, *shape)
    values.flat[0] = np.nan
    wcs = sky_wcs(shape=shape) if len(shape) == 2 else None
    return BandMaps(BANDS, values, **{"unit": UNITS, "wcs": wcs, **options})


def assert_same(found, expected):
    assert (found.band_units, found.shape) == (expected.band_units, expected.shape)
    for name in "values", "errors", "covariance":
        one, other = getattr(found, name), getattr(expected, name)
        assert (one is None) == (other is None)
        assert one is None or u.allclose(one, other, rtol=1e-12, equal_nan=True)
    for one, other in zip(found.bands, expected.bands, strict=True):
        assert (one.name, one.beam, one.reference_index) == (
            other.name,
            other.beam,
            other.reference_index,
        )
        assert u.allclose(
            one.average(IsothermalSZ()), other.average(IsothermalSZ()), rtol=1e-12
        )
    if expected.wcs is not None:
        skies = [sky_of(maps.wcs, maps.shape) for maps in (found, expected)]
        assert skies[0].separation(skies[1]).arcsec.max() < 1e-6


EXAMPLES = {
    "no errors": example,
    "errors": lambda: example(errors=[1, 2], wcs=KINDS["lookup tables"]()),
    "error maps": lambda: example(errors=[1, 2]).smooth(3 * u.arcmin),
    "covariance": lambda: example(covariance=[[4, 1], [1, 9]]),
    "catalogue": lambda: example((7,), errors=np.ones((2, 7))),
    "one pixel": lambda: example((), errors=[1, 2]),
    "healpix": lambda: example((48,), wcs=HEALPix(2, "nested", "icrs")).with_noise(),
}


@pytest.mark.parametrize("kind", EXAMPLES)
def test_a_file_opens_whole(kind, tmp_path):
    maps = EXAMPLES[kind]()
    maps.write(tmp_path / "a.fits")
    assert_same(BandMaps.read(tmp_path / "a.fits"), maps)
    assert_same(BandMaps.read([tmp_path / "a.fits"], maps.frequencies), maps)
    with pytest.raises(FileExistsError):
        maps.write(tmp_path / "a.fits")


@pytest.mark.parametrize("maps", [EXAMPLES["error maps"](), example((30, 30)).with_noise()])
@pytest.mark.parametrize("bands", [None, BANDS])
def test_what_is_known_of_the_noise_is_stored(maps, bands, tmp_path):
    maps.write(tmp_path / "a.fits")
    found = BandMaps.read(tmp_path / "a.fits", bands)
    fwhm = 1.1 * maps.bands[0].beam
    assert_same(found.smooth(fwhm), maps.smooth(fwhm))


def test_version_1_opens():
    maps = BandMaps.read(DATA / "formats" / "band_maps_v1.fits")
    assert_same(maps, example(errors=np.full((2, 12, 16), 0.5)))
    maps = BandMaps.read(DATA / "formats" / "band_maps_healpix_v1.fits")
    assert_same(maps, EXAMPLES["healpix"]())
    assert (maps.healpix.nside, maps.healpix.order, maps.healpix.frame.name) == (
        2,
        "nested",
        "icrs",
    )


def assert_same_numbers(found, expected):
    """Compare every field, so that one which a file leaves out cannot go unnoticed."""
    if is_dataclass(expected):
        for field in fields(expected):
            if field.name not in ("bands", "wcs"):
                assert_same_numbers(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same_numbers(*pair)
    elif isinstance(expected, (np.ndarray, float)):
        np.testing.assert_allclose(found, expected, rtol=1e-9, strict=True)
    else:
        assert found == expected


def regridded(folder):
    """Maps that were regridded and thinned, with a spectrum measured and one of the sky."""
    noisy_maps().write(folder / "first.fits")
    maps = BandMaps.read(folder / "first.fits", pixel_size=24 * u.arcsec)[:, ::2]
    return maps.with_noise(spectrum=maps.noise_spectrum() + noise_of_the_sky())


@pytest.mark.parametrize("kind", ["regridded", "lazy", "one band"])
def test_all_that_maps_know_is_stored(kind, tmp_path):
    maps = noisy_maps()
    options = {"unit": "MJy/sr", "wcs": maps.wcs}
    if kind == "regridded":
        maps = regridded(tmp_path)
    elif kind == "lazy":
        lazy = BandMaps(maps.bands, da.asarray(maps.values.value), maps.errors, **options)
        maps = lazy.with_noise(spectrum=noise_of_the_sky())
    else:
        maps = BandMaps(maps.bands[1], maps.values[1:].astype("f4"), **options).to("y")
    maps.write(tmp_path / "a.fits")
    found = BandMaps.read(tmp_path / "a.fits")
    assert_same_bands(found.bands, maps.bands)
    assert_same_numbers(planes_of(found), planes_of(maps.compute()))


def planes_of_version_2():
    """Plain numbers in every field, so that no change of a method can alter them."""
    planes = planes_of(noisy_maps())
    ell, matrix = np.array([0, 2e3, 3e4]), np.array([[1, 2e-7], [2e-7, 1e-12]])
    model = NoiseModel(
        ell,
        matrix[..., None] * [9e-8, 3e-8, 2e-8],
        inflation=np.array([1.5, 1.1, 1]),
        depth=planes.errors / [[[1]], [[1e-6]]],
        sky=(SkyField(ell, np.array([0, 1e-9, 1e-12]), np.array([1, -4e-7])),),
        instrument_covariance=matrix,
        sky_covariance=matrix / 100,
        measured_on=planes.errors[0] > 1.2,
    )
    blurs = np.multiply.outer([1, -2], [[3e-10, 1e-10], [1e-10, 2e-10]])
    return replace(
        planes, blurs=blurs, pixel_fill=(1.0, 0.5), noise_areas=(1.0, 2.5), noise_model=model
    )


def test_version_2_opens():
    found, planes = BandMaps.read(DATA / "formats" / "band_maps_v2.fits"), planes_of_version_2()
    assert_same_bands(found.bands, planes.bands)
    assert_same_numbers(planes_of(found), planes)


def test_a_filter_of_all_bands_is_stored_once(tmp_path):
    image = TransferFunction.from_image(np.ones((64, 64)), 1 * u.arcmin)
    example(transfer=image).write(tmp_path / "a.fits")
    assert fits.getdata(tmp_path / "a.fits", "ARRAYS").size < 1.1 * 64**2


def test_viewers_see_images_with_units_beams_and_wcs(tmp_path):
    example().write(tmp_path / "a.fits")
    header = fits.getheader(tmp_path / "a.fits", "MAP1")
    assert (header["BUNIT"], header["BMAJ"]) == ("uK_CMB", pytest.approx(2 / 60))
    assert WCS(header).pixel_to_world(7.5, 5.5).separation(CENTRE).arcsec < 1e-6


def test_our_files_can_be_cut_and_combined(tmp_path):
    maps, paths = EXAMPLES["covariance"](), [tmp_path / "a.fits", tmp_path / "b.fits"]
    maps.write(paths[0])
    assert_same(BandMaps.read(paths[0], center=CENTRE, size=2 * u.arcmin), maps[4:8, 6:10])
    with pytest.raises(FileFormatError, match="with_noise"):
        BandMaps.read(paths[0], pixel_size=1 * u.arcmin)
    with pytest.raises(FileFormatError, match="Leave the bands out"):
        BandMaps.read(paths[0], BANDS[::-1])

    example(errors=[1, 2]).write(paths[0], overwrite=True)
    wcs = sky_wcs(shape=(6, 8), pixel=1 / 60)
    BandMaps(30 * u.GHz, da.ones((1, 6, 8)), 3, unit="K_RJ", wcs=wcs).write(paths[1])
    joined = BandMaps.read(paths)
    assert joined.band_units == (*UNITS, "K_RJ")
    assert joined.to("uK_CMB").errors.value[0, 3, 3] == pytest.approx(0.5, rel=1e-3)


def test_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "a.fits"
    EXAMPLES["error maps"]().write(path)
    whole = path.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(b"XTENSION", 3000) - 2000] ^= 1
    for content in [flipped, *(whole[:n] for n in range(2880, len(whole), 1440))]:
        path.write_bytes(content)
        with pytest.raises(FileFormatError):
            BandMaps.read(path)
    path.write_bytes(whole)
    fits.setval(path, "FORMATV", value=3)
    with pytest.raises(FileFormatError, match="Upgrade"):
        BandMaps.read(path)


def test_too_large_a_lazy_map_is_not_computed(tmp_path):
    maps = BandMaps(BANDS, da.zeros((2, 30000, 30000), chunks=10000), unit=UNITS)
    with pytest.raises(ValueError, match="the limit is"):
        maps.write(tmp_path / "a.fits")


def test_plot_shows_each_band_in_its_own_unit():
    maps = example()
    axes = maps.plot()
    assert [ax.get_title() for ax in axes] == ["93.59 GHz", "600 GHz"]
    assert np.allclose(
        axes[1].images[0].get_array(), maps.to("MJy/sr").to("mJy/beam").values.value[1]
    )
    pixels = HEALPix(8)
    latitude = pixels.healpix_to_lonlat(np.arange(pixels.npix))[1].deg
    (ax,) = BandMaps(BANDS[:1], [latitude], unit="K_CMB", wcs=pixels).plot()
    assert ax.images[0].get_array()[[5, 200, -5], 400].tolist() == pytest.approx(
        [-85, 0, 85], abs=7
    )
    pyplot.close("all")
    with pytest.raises(ValueError, match="images or HEALPix"):
        example((7,)).plot()
