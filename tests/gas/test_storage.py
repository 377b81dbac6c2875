import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.tests.helper import assert_quantity_allclose
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from astro_sz import Bandpass, Beam, GasMoments, IsothermalSZ, Observed
from astro_sz.bands import as_beam, channel_of
from astro_sz.engine import AsymptoticBasis, ChebyshevBasis, PivotBasis
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.gas.test_moments import random_cells
from tests.gas.test_sources import TAU_PER_CM3_KPC
from tests.helpers import DATA

NU = [90, 353] * u.GHz


@pytest.fixture
def path(tmp_path):
    GasMoments.from_cells(*random_cells((2, 3, 4))).write(tmp_path / "gas.fits")
    return tmp_path / "gas.fits"


@pytest.mark.parametrize("name", ["gas.fits", "gas.fits.gz", "gas.fits.bz2"])
@pytest.mark.parametrize(
    ("shape", "basis"),
    [
        ((4,), ChebyshevBasis(9, 100 / 3)),
        ((1, 4), AsymptoticBasis(3)),
        ((2, 3, 4), PivotBasis(5e-4, 6)),
    ],
)
def test_round_trip(tmp_path, name, shape, basis):
    gas = GasMoments.from_cells(*random_cells(shape, hottest=9), basis=basis)
    gas.write(tmp_path / name)
    found = GasMoments.read(tmp_path / name)
    assert (found.shape, found.basis, found.wcs) == (shape[:-1], basis, None)
    assert_array_equal(found.spectrum(NU), gas.spectrum(NU))
    assert_array_equal(found.sigma3, gas.sigma3)


def test_wcs_and_units_are_in_the_file(tmp_path):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [104.6, -55.9]
    gas = GasMoments.from_cells(*random_cells((2, 3, 4)), wcs=wcs, pixel_size=[1, 2] * u.kpc)
    gas.write(tmp_path / "gas.fits")
    found = GasMoments.read(tmp_path / "gas.fits")
    assert_allclose(found.wcs.pixel_to_world_values(1, 2), wcs.pixel_to_world_values(1, 2))
    assert_quantity_allclose((found + gas).pixel_size, [1, 2] * u.kpc)
    assert u.Unit(fits.getval(tmp_path / "gas.fits", "BUNIT", "SUM_T2B0")) == u.keV**2


def test_version_1_opens():
    """The file holds one cell in each of 1 x 2 pixels."""
    gas = GasMoments.read(DATA / "formats" / "gas_moments_v1.fits")
    cells = IsothermalSZ([[0.01, 0.02]], [[5, 40]] * u.keV, [[0.01, 0]], 1e-4)
    assert_quantity_allclose(gas.spectrum(NU), cells(NU[:, None, None]), rtol=1e-8)
    assert_quantity_allclose(gas.kT, [[5, 40]] * u.keV)
    assert_allclose(gas.wcs.pixel_to_world_values(0, 0), (-10, 0))


def test_version_2_opens():
    """The cells of version 1, for a top-hat from 80 to 100 GHz and for 353 GHz."""
    gas = GasMoments.read(DATA / "formats" / "gas_moments_v2.fits")
    cells = IsothermalSZ([[0.01, 0.02]], [[5, 40]] * u.keV, [[0.01, 0]], 1e-4)
    band = Bandpass(np.linspace(80, 100, 21) * u.GHz, np.ones(21), reference_index=-1)
    expected = Observed(cells, [band], unit="uK_CMB")(band.nominal)
    assert_quantity_allclose(gas.spectrum(band, "uK_CMB"), expected, rtol=1e-4)
    assert_quantity_allclose(gas.spectrum(NU[1]), cells(NU[1]), rtol=1e-8)
    assert_quantity_allclose(gas.kT, [[5, 40]] * u.keV)
    first = gas.bands[0]
    assert (first.name, first.beam, first.reference_index) == ("W", 2 * u.arcmin, -1)


def test_version_3_opens():
    """Lines through the default beta model at 6 keV, for an ellipse and a measured beam."""
    gas = GasMoments.read(DATA / "formats" / "gas_moments_v3.fits")
    width = np.hypot(100, np.hypot([0, 300], [[0], [300]]))
    tau = 1e-3 * TAU_PER_CM3_KPC * 2e4 / width * np.arctan(3000 / width)
    expected = IsothermalSZ(tau, 6 * u.keV)(NU[:, None, None])
    assert_quantity_allclose(gas.spectrum(NU), expected, rtol=1e-8)
    ellipse, measured = (as_beam(channel_of(band).beam) for band in gas.bands)
    assert ellipse == Beam(3 * u.arcmin, 2 * u.arcmin, 40 * u.deg)
    assert "measured" in repr(measured)
    assert_allclose(measured.window([2000, 8000]), np.exp([-0.25, -4]), rtol=1e-4)
    with pytest.warns(AstroSZWarning, match="average=True"):
        gas.mean()


@pytest.mark.parametrize("shape", [(4,), (2, 3, 4)])
def test_bands_are_stored_whole(tmp_path, shape):
    name = "\u00e9t\u00e9 'one' & " * 20
    bands = [Bandpass.tophat(1 * u.mm, 60 * u.GHz, name=name, beam=1e-7 * u.sr), *NU]
    gas = GasMoments.from_cells(*random_cells(shape), bands=bands)
    gas.write(tmp_path / "gas.fits")
    found = GasMoments.read(tmp_path / "gas.fits")
    assert list(map(repr, found.bands)) == list(map(repr, gas.bands))
    assert_array_equal(found.spectrum(bands, "K_CMB"), gas.spectrum(bands, "K_CMB"))
    assert_allclose((found + gas).spectrum(found.bands), 2 * gas.spectrum(bands))


def test_without_bands_the_file_is_version_1_with_sound_checksums(path):
    old = fits.open(DATA / "formats" / "gas_moments_v1.fits")
    with old, fits.open(path) as hdus:
        hdus.verify("exception")
        assert [hdu.name for hdu in hdus] == [hdu.name for hdu in old]
        assert hdus[0].header["FORMATV"] == 1
        assert {(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus} == {(1, 1)}


def test_writing_copies_little(tmp_path):
    gas = GasMoments.from_cells(np.ones((200, 200, 1)), 5 * u.keV)
    tracemalloc.start()
    gas.write(tmp_path / "gas.fits")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "gas.fits").stat().st_size / 4


def test_a_wcs_survives_steps_files_and_sums(tmp_path):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["GLON-TAN", "GLAT-TAN"], [266, -21.3]
    wcs.wcs.cd = [[-0.01, 0.004], [0.002, 0.01]]
    alternate = WCS(wcs.to_header(key="B"), key="B")
    cut = GasMoments.from_cells(*random_cells((9, 8, 1)), wcs=alternate)[7::-3, 1::2]
    cut.write(tmp_path / "gas.fits")
    found = (GasMoments.read(tmp_path / "gas.fits") + cut).wcs
    assert_allclose(found.pixel_to_world_values(3, 2), wcs.pixel_to_world_values(7, 1))


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    before, gas = path.read_bytes(), GasMoments.from_cells(0.01, 5 * u.keV)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        gas.write(path)

    def fill_the_disk(self, target, **options):
        target.write_bytes(b"SIMPLE")
        raise OSError("No space left on device")

    monkeypatch.setattr(fits.HDUList, "writeto", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        gas.write(path, overwrite=True)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_newer_version_is_refused(path):
    fits.setval(path, "FORMATV", value=4)
    with pytest.raises(FileFormatError, match="version 3.*Upgrade"):
        GasMoments.read(path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-3000],
        lambda data: data[:5760],
        lambda data: data[:-5000] + b"\x01" + data[-4999:],
        lambda data: b"",
    ],
)
def test_a_damaged_file_is_refused(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(FileFormatError, match="gas.fits.*damaged"):
        GasMoments.read(path)


@pytest.mark.parametrize(
    ("card", "value"),
    [("MAPDIM", 0), ("MAPDIM", 10**9), ("KTMAX", None), ("PIXKPC1", -2.0), ("PIXKPC2", None)],
)
def test_a_card_that_cannot_be_right_is_refused(tmp_path, card, value):
    path = tmp_path / "gas.fits"
    GasMoments.from_cells(*random_cells((2, 3, 4)), pixel_size=5 * u.kpc).write(path)
    if value is None:
        fits.delval(path, card)
    else:
        fits.setval(path, card, value=value)
    with pytest.raises(FileFormatError, match=f"gas.fits.*{card}"):
        GasMoments.read(path)


def test_another_fits_file_is_refused(tmp_path):
    fits.writeto(tmp_path / "image.fits", np.ones((2, 2)))
    with pytest.raises(FileFormatError, match="not written by GasMoments"):
        GasMoments.read(tmp_path / "image.fits")
