"""Our own files: of every version, and with any names in them."""

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.tests.helper import assert_quantity_allclose
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from astro_sz import BandMaps, Bandpass, Photometry, instrument_bands
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.helpers import DATA
from tests.measurements.stored import (
    ERROR,
    VALUE,
    assert_same_bands,
    bands_with_whole_beams,
    curves,
    made_up_rimo,
    shapes,
    whole_beams,
)

SUFFIXES = ["csv", "ecsv", "fits"]
BANDS = [
    Bandpass(
        [120, 130, 160, 190] * u.GHz, [0.2, 1, 0.6, 0.1], nominal=150 * u.GHz, name="coarse"
    ),
    Bandpass.tophat(220 * u.GHz, 40 * u.GHz, reference_index=-1),
]


def every_feature():
    correlated = Photometry(
        BANDS,
        [-300, 12],
        covariance=[[400, 90], [90, 900]],
        unit="uK_CMB",
        instruments="one",
        calibration=0.02,
        shift_error=[1, 2.5] * u.GHz,
    )
    single = Photometry(
        [350, 600, 850] * u.GHz,
        [4 * u.mJy, 0.3 * u.MJy / u.sr, np.nan * u.mJy],
        [1 * u.mJy, 0.1 * u.MJy / u.sr, 1 * u.mJy],
        errors_above=[2 * u.mJy, None, None],
        upper_limit=[False, True, False],
        mask=[False, False, True],
        beam=[3 * u.arcmin**2, None, 20 * u.arcsec],
    )
    return Photometry.join([correlated, single])


def assert_same(found, data):
    for name in ("row_units", "instruments", "mask", "calibration", "upper_limit"):
        assert_array_equal(getattr(found, name), getattr(data, name))
    for name in ("frequencies", "values", "covariance", "errors_above", "shift_error"):
        assert_quantity_allclose(getattr(found, name), getattr(data, name), rtol=1e-13)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_version_2_opens(suffix):
    found = Photometry.read(DATA / "formats" / f"photometry_v2.{suffix}", bands=BANDS[::-1])
    assert_same(found, every_feature())
    assert found.bands[:2] == tuple(BANDS)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_round_trip(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    for data in (every_feature(), every_feature()[2:3], every_feature()[3:]):
        data.write(path, overwrite=True)
        assert_same(Photometry.read(path, bands=BANDS if len(data) == 5 else None), data)
    bands = curves(tmp_path)
    Photometry(bands, VALUE, ERROR, unit="uK_CMB").write(path, overwrite=True)
    assert [b.name for b in Photometry.read(path, bands=bands[::-1]).bands] == [
        band.name for band in bands
    ]


def with_whole_beams():
    bands = bands_with_whole_beams()
    in_y = Photometry(bands[1], 2e-4, 1e-5, unit="y")
    return Photometry.join([Photometry(bands, [-3, -2, 4], 0.5, unit="mJy/beam"), in_y])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_version_3_opens(tmp_path, suffix):
    data = with_whole_beams()
    data.write(tmp_path / f"new.{suffix}")
    for path in (DATA / "formats" / f"photometry_v3.{suffix}", tmp_path / f"new.{suffix}"):
        found = Photometry.read(path, bands=data.bands if suffix == "csv" else None)
        assert_same(found, data)
        assert_same_bands(found.bands, data.bands)


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_a_file_holds_every_kind_of_curve(tmp_path, suffix):
    bands = [*curves(tmp_path), *shapes()]
    Photometry(bands, VALUE, ERROR, unit="uK_CMB").write(path := tmp_path / f"a.{suffix}")
    for found, band in zip(Photometry.read(path).bands, bands, strict=True):
        assert repr(found) == repr(band)
        assert u.isclose(*(b.conversion("K_CMB", "MJy/sr") for b in (found, band)), rtol=1e-12)
    with pytest.raises(FileFormatError, match="through a bandpass"):
        Photometry.read(path, bands=BANDS)


def test_an_edited_table_keeps_its_bands_or_is_refused(tmp_path):
    data = with_whole_beams()
    data.write(tmp_path / "a.ecsv")
    table = Table.read(tmp_path / "a.ecsv")[[2, 1]]
    assert_same_bands(Photometry.read(table).bands, data[[2, 1]].bands)
    table["beam"][0] = 1e-6
    assert Photometry.read(table).bands[0].beam == 1e-6 * u.sr
    for column, cell, message in [
        ("frequency", 280, "a bandpass"),
        ("stored_band", 3, "from 0"),
    ]:
        table[column][0] = cell
        with pytest.raises(FileFormatError, match=f"row 1.*{message}"):
            Photometry.read(table)


def test_damaged_curves_are_refused(tmp_path):
    with_whole_beams().write(tmp_path / "a.ecsv")
    table = Table.read(tmp_path / "a.ecsv")
    (code,) = table.meta["astro_sz_record"]
    for damaged in (code[:-40], code[:200] + code[200:].swapcase(), 3):
        table.meta["astro_sz_record"] = [damaged]
        with pytest.raises(FileFormatError, match="damaged"):
            Photometry.read(table)
    with_whole_beams().write(path := tmp_path / "a.fits")
    whole = path.read_bytes()
    for content in (
        whole[: whole.index(b"XTENSION= 'IMAGE")],
        whole[:-2880] + b"\x01" + whole[-2879:],
    ):
        path.write_bytes(content)
        with pytest.raises(FileFormatError, match="damaged"):
            Photometry.read(path)


def test_a_changed_header_draws_a_warning(tmp_path):
    with_whole_beams().write(tmp_path / "a.fits")
    with fits.open(tmp_path / "a.fits") as hdus:
        hdus[1].header["OBJECT"] = "A2163"
        hdus.writeto(tmp_path / "b.fits")
    with pytest.warns(AstroSZWarning, match="has changed since it was written"):
        assert_same(Photometry.read(tmp_path / "b.fits"), with_whole_beams())


def test_curves_too_long_for_ecsv_are_left_out_with_a_warning(tmp_path):
    band = Bandpass(np.linspace(80, 100, 500_001) * u.GHz, np.ones(500_001))
    with pytest.warns(AstroSZWarning, match="at most 500000.*bands="):
        Photometry(band, 1, 1, unit="K_CMB").write(tmp_path / "a.ecsv")
    assert Photometry.read(tmp_path / "a.ecsv", bands=band).bands == (band,)


def test_a_beam_that_is_given_keeps_its_shape():
    table = Table({"nu": [90, 150, 220] * u.GHz, "flux [mJy]": [1, 2, 3], "error": [1, 1, 1]})
    bands = Photometry.read(table, beam=whole_beams()).bands
    assert list(BandMaps(bands, np.ones(3), unit="K_CMB").beams) == whole_beams()


def test_the_recorded_moments_are_those_of_the_linear_curve(tmp_path):
    Photometry(Bandpass([100, 190] * u.GHz, [0, 1]), 1, 1, unit="K_CMB").write(
        tmp_path / "a.ecsv"
    )
    row = Table.read(tmp_path / "a.ecsv")[0]
    assert_allclose([row["band_centroid"], row["band_sigma"]], [160, 90 / 18**0.5])


def test_a_top_hat_of_another_width_is_refused():
    wider = Bandpass.tophat(220 * u.GHz, 41 * u.GHz, reference_index=-1)
    with pytest.raises(FileFormatError, match="line 3.*sigma=11.547 GHz"):
        Photometry.read(DATA / "formats" / "photometry_v2.csv", bands=[BANDS[0], wider])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_version_1_opens_with_the_same_call_though_bands_have_changed(tmp_path, suffix):
    bands = curves(tmp_path)
    for given_bands in (bands, bands[::-1]):
        path = DATA / "formats" / f"photometry_with_curves_v1.{suffix}"
        found = Photometry.read(path, bands=given_bands)
        assert_allclose(
            [found.values.value, found.errors.value], np.outer([VALUE, ERROR], [1] * 17)
        )
        for band, expected in zip(found.bands, bands, strict=True):
            assert (band.name, band.centroid) == (expected.name, expected.centroid)


def test_version_1_opens_though_bands_are_sampled_and_shifted_otherwise():
    bands = shapes()
    found = Photometry.read(
        DATA / "formats" / "photometry_with_shapes_v1.csv", bands=bands[::-1]
    )
    assert found.bands == tuple(bands)


def test_version_1_still_refuses_other_bands(tmp_path):
    coarse = [120, 130, 160, 190] * u.GHz, [0.2, 1, 0.6, 0.1]
    rimo = made_up_rimo(tmp_path / "rimo.fits")
    lines = (DATA / "formats" / "photometry_with_curves_v1.csv").read_text().splitlines()
    for row, wrong in [
        (0, instrument_bands("planck")[0].shifted(0.1 * u.GHz)),
        (0, instrument_bands("act")[0]),
        (5, Bandpass.read(rimo, convention="photon")),
        (5, Bandpass.read(rimo).shifted(0.1 * u.GHz)),
        (5, Bandpass.read(rimo, nominal=30 * u.GHz)),
        (8, Bandpass.read(rimo)),
        (11, Bandpass(*coarse, convention="rayleigh-jeans")),
        (11, Bandpass(*coarse, reference_index=-1)),
        (11, Bandpass(*coarse, nominal=150 * u.GHz)),
    ]:
        (tmp_path / "row.csv").write_text(f"{lines[0]}\n{lines[row + 1]}\n")
        with pytest.raises(FileFormatError, match="through a bandpass"):
            Photometry.read(tmp_path / "row.csv", bands=wrong)


def test_any_unit_survives(tmp_path):
    units = ["W/(micron sr m2)", "erg/(s Hz sr cm2)", "nW/(m2 sr)", "Jy/arcsec2", "mJy/mas2"]
    units += ["1e-20 W/(m2 Hz sr)", "2.5 MJy/sr", "MJy/beam", "1e-4 Jy/beam", "nK_RJ", "kK_CMB"]
    data = Photometry([90 * u.GHz] * len(units), 3, 1, unit=units, beam=1 * u.arcmin)
    data.write(tmp_path / "data.csv")
    found = Photometry.read(tmp_path / "data.csv")
    assert_quantity_allclose([found.values, found.errors], [data.values, data.errors])


TRICKY = [
    "2019 2020",
    "1,5",
    "3 ± 1",
    "<2",
    "150 GHz",
    "GHz",
    "nan",
    "--",
    "---",
    "# a",
    "None",
]
TRICKY += ["upper limit", "\\begin{tabular}", "Byte-by-byte Description", "1 2 3", "a.mask"]


@settings(max_examples=15)
@given(
    names=st.lists(st.sampled_from(TRICKY) | st.text(max_size=6), min_size=1, max_size=3),
    suffix=st.sampled_from(SUFFIXES),
)
def test_any_name_survives(tmp_path_factory, names, suffix):
    names = [name.encode(errors="replace").decode() for name in names]
    bands = [Bandpass.delta(90 * u.GHz, name=name or None) for name in names]
    path = tmp_path_factory.mktemp("names") / f"data.{suffix}"
    Photometry(bands, 1, 1, unit="1e-2 MJy/sr", instruments=names).write(path)
    found = Photometry.read(path)
    assert list(found.instruments) == [band.name or "" for band in found.bands] == names
    assert found.values[0] == 0.01 * u.MJy / u.sr
