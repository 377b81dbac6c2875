"""The reader that bandpasses and photometry share."""

import gzip
import io
from functools import partial

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table
from numpy.testing import assert_allclose

from astro_sz import Bandpass
from astro_sz.exceptions import FileFormatError
from astro_sz.tables import _files
from tests.tables.curves import CLEAN, NU, RESPONSE, assert_is_the_curve, read_saved, rows


@pytest.fixture
def read(tmp_path):
    return partial(read_saved, tmp_path)


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "latin-1": ("# Mesuré à 4 K\n" + CLEAN).encode("latin-1"),
    "a stray byte": b"# Mesur\xe9\n" + ("\u03bb [mm],T\n" + rows("{mm},{1}")).encode(),
    "a keyword after cut prose": "# Take 90 GHz as the\n# xunit: GHz\n" + rows("{} {}"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted": '"frequency [GHz]","response"\n' + rows('"{}","{}"'),
    "titles": "90 GHz\nArray 3, 2019,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,\n\n"),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "descending": "nu_ghz passband\n" + rows("{} {}", -1),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "unit row": "freq,trans\nGHz,\n" + rows("{},{}"),
    "short unit row": " FREQ TRANSMISSION UNCERTAINTY F\n  [GHz]\n" + rows(" {} {} 0.1 F"),
    "unit in a comment": "# The 2 mm band; frequency in GHz\n" + rows("{} {}"),
    "unit keyword": "# WAVELENGTH_UNIT\tmm\nWAVELENGTH,THROUGHPUT\n" + rows("{mm},{1}"),
    "commented header": "#nu(GHz)   fnu\tfnu_err\n" + rows("{} {} 0.1"),
    "numbered columns": "#col0: frequency [GHz]\n#col1: gain\n#col2: error\n" + rows("{} {} 1"),
    "loose header": "Frequency GHz Transmission\n" + rows("{} {}"),
    "row index": ",nu/GHz,tau\n" + rows("{i},{0},{1}"),
    "response first": "T,FreqGHz\n" + rows("{1},{0}"),
    "two axes": "wl (mm),f (GHz),throughput\n" + rows("{mm},{0},{1}"),
    "fortran": "freq_GHz resp\n" + rows("{:.5E} {:.5E}").replace("E", "D"),
    "line break in a cell": "freq_GHz,resp,note\n" + rows('{},{},"a\nb"'),
    "row index last": "nu/GHz,tau,\n" + rows("{0},{1},{i}.0"),
    "count of rows": "# frequency in GHz\n5\n" + rows("{} {}"),
    "padding tabs": "freq_GHz\t\tresp\n" + rows("{}\t\t{}"),
    "keywords": "# xref (xunit): 90\n# xtype: nu\n# xunit: GHz\n" + rows("{} {}"),
    "scaled axis": "freq [10^9 Hz],T\n" + rows("{},{}"),
    "scaled axis in a comment": "# frequency in 1e9 Hz\n" + rows("{} {}"),
    "former unit": "# Converted from wavelength in mm\n# frequency in GHz\n" + rows("{} {}"),
    "another unit in a sentence": "# The lab gave the frequency in MHz\n# xunit: GHz\n"
    + rows("{} {}"),
    "a remark under the header": CLEAN.replace("\n", "\n# wavelength drift\n", 1),
    "columns in one line": "# First column: frequency (GHz), second column: gain\n"
    + rows("{} {}"),
    "described columns": "# Column 1: x\n#   unit: GHz\n# Column 2: response\n" + rows("{} {}"),
    "errors in the cells": "nu_GHz,T\n" + rows("{},{} ± 0.1"),
    "underlined": "nu_GHz  T\n------  ---\n" + rows("{} {}"),
    "numbers in a name": "nu_GHz,T,run\n" + rows("{},{},2019 2020"),
    "trailing remarks": "freq_GHz resp\n" + rows("{} {}  # ok"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it(read, content):
    assert_is_the_curve(read(content))


@pytest.fixture(params=["fits", "votable", "ascii.ecsv", "ascii.ipac"])
def written(request, tmp_path):
    table = Table({"x": (NU * u.GHz).to(u.nm, u.spectral()), "y": RESPONSE})
    table.write(tmp_path / "table", format=request.param)
    return (tmp_path / "table").read_bytes()


def test_astropys_formats(read, written):
    assert_is_the_curve(read(written))
    assert_is_the_curve(read(gzip.compress(written)))
    if not written.startswith(b"SIMPLE"):
        assert_is_the_curve(read(written.decode().replace("\n", "\r\n").encode("utf-16")))


def test_astropys_formats_cut_off(read, written):
    end = 5790 if written.startswith(b"SIMPLE") else len(written) - 12
    with pytest.raises(FileFormatError, match="band.dat.*(cut off|missing)"):
        read(written[:end])


BROKEN = {
    "empty": (b"", "is empty"),
    "blank": ("\n \n", "is empty"),
    "header only": ("freq_GHz,resp\n", "no rows"),
    "binary": (b"PK\x03\x04\x00" + bytes(range(256)), "not text"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "cut off"),
    "cut row": (CLEAN[: CLEAN.rindex(",")], "line 6.*cut off"),
    "cut in the band": (CLEAN[: CLEAN.index("0.75") + 3], "line 5.*cut off"),
    "text": (CLEAN.replace("0.5\n", "oops\n"), "line 3: 'oops'.*not a number"),
    "text in the first row": (CLEAN.replace("80.0,", "eighty,"), "line 2: 'eighty'"),
    "damaged first row": (
        "# frequency [GHz]\n" + rows("{} {}").replace(" 0.0", " x"),
        "line 2",
    ),
    "nan": (CLEAN.replace("1.0\n", "NaN\n"), "line 4.*NaN"),
    "hole": (CLEAN.replace("1.0\n", "\n"), "line 4.*missing"),
    "second table": (CLEAN + CLEAN, "line 7"),
    "negative axis": (CLEAN.replace("80.0", "-80.0"), "line 2: -80 GHz"),
    "zero": ("freq_GHz resp\n" + rows("{} 0"), "line 2 to line 6.*zero or less"),
    "no unit": ("# The 90 GHz band\n" + rows("{} {}"), "no unit. Pass unit="),
    "unit of something else": (
        "# centre frequency [GHz]: 90\n" + rows("{} {}"),
        "unit=",
    ),
    "two units": ("# frequency in GHz\n# units: MHz\n" + rows("{} {}"), "GHz or MHz"),
    "two responses": ("freq_GHz,a,b\n" + rows("{},{},1"), "'a' or 'b'.*columns="),
    "unnamed columns": (
        "# frequency in GHz, then data\n" + rows("{} {} 1"),
        "columns=",
    ),
    "remark like a header": (
        "# New curve, frequency in GHz\n" + rows("{},{}"),
        "columns=",
    ),
    "failed cell": (CLEAN.replace("85.5", "#DIV/0!"), "line 3: '#DIV/0!'"),
    "narrow cell": (CLEAN.replace("85.5", "#####"), "line 3: '#####'"),
    "thousands with a point": (
        "freq_GHz;resp\n999;0,5\n1.200;0,1\n",
        "line 3.*ambiguous",
    ),
    "grouped digits": ("wl_AA;resp\n" + "3 348 961,8;0,5\n" * 3, "line 2.*thousands"),
    "only an index": (
        ",nu_GHz\n" + rows("{i},{0}"),
        "no column of numbers is the response",
    ),
    "per cm": ("wavenumber/cm,T\n" + rows("{},{}"), "unclear. Pass unit="),
    "per cm in a comment": ("# wavenumber/cm\n" + rows("{},{}"), "unclear. Pass unit="),
    "unit in a sentence": (
        "# We scanned the frequency in GHz steps\n" + rows("{} {}"),
        "no unit",
    ),
    "declared decibels": ("# response in dB\n" + CLEAN, "in dB"),
    "scaled axis": ("freq/100 GHz,T\n" + rows("{},{}"), "unclear"),
    "logarithm": ("log10_freq_GHz,T\n" + rows("{},{}"), "logarithm"),
    "decibels in a name": (CLEAN.replace("response", "gain_dB"), "in dB"),
    "stacked tables": (("# freq_GHz resp\n" + rows("{} {}")) * 2, "line 7.*several tables"),
    "long first row": ("# frequency in GHz\n70 0.1 note\n" + rows("{} {}"), "line 2"),
    "short first row": ("# frequency in GHz\n70.5\n" + rows("{} {}"), "line 2"),
    "labelled bands": ("band,nu_GHz,T\n" + rows("a,{},{}") + rows("b,{},1"), "band=.*a, b"),
    "decibels": (CLEAN.replace("response", "gain [dB]"), "in dB"),
    "thousands": ("freq_GHz\tresp\n999\t0.5\n1,200\t0.1\n", "line 3.*ambiguous"),
}


@pytest.mark.parametrize(("content", "message"), BROKEN.values(), ids=BROKEN)
def test_a_broken_or_ambiguous_file(read, content, message):
    with pytest.raises(FileFormatError, match=f"band.dat.*{message}"):
        read(content)


def test_size_limit_counts_after_decompression(read):
    with pytest.raises(FileFormatError, match="limit of 32 MiB"):
        read(gzip.compress(b"1 1\n" * (_files.MAX_TEXT_BYTES // 4 + 1), compresslevel=1))


def test_size_limit_counts_hdf5_datasets(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("frequency", shape=(10**10,), dtype="f8", chunks=True)
    with pytest.raises(FileFormatError, match="limit of 512 MiB"):
        Bandpass.read(tmp_path / "huge.h5")


def test_size_limit_counts_the_arrays_of_an_archive(tmp_path, monkeypatch):
    monkeypatch.setattr("astro_sz.tables.formats._arrays.MAX_BINARY_BYTES", 1 << 20)
    np.savez_compressed(tmp_path / "a.npz", nu=np.zeros(1 << 18))
    with pytest.raises(FileFormatError, match="limit of 1 MiB"):
        Bandpass.read(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("content", "unit", "message"),
    [
        (CLEAN, "THz", "in GHz, and unit='THz' cannot replace"),
        ("# frequency in MHz\n" + rows("{} {}"), "GHz", "in MHz, and"),
        ("# xunit: micron\n" + rows("{} {}"), "GHz", "in um, and"),
        ("# frequency in units of 100 GHz\n" + rows("{} {}"), "GHz", "in 100 GHz, and"),
        ("freq/100 GHz,T\n" + rows("{},{}"), "GHz", "in 100 GHz, and"),
        ("wavenumber/cm,T\n" + rows("{},{}"), "cm", "in 1 / cm, and"),
        ("freq,T,unit\n" + rows("{},{},MHz"), "GHz", "in MHz, and"),
        ("freq [rad/s],T\n" + rows("{},{}"), "GHz", "no spectral unit"),
        ("# xunit: furlong\n" + rows("{} {}"), "GHz", "no spectral unit"),
        ("freq*10 [GHz],T\n" + rows("{},{}"), "GHz", "factor.*unclear"),
    ],
)
def test_the_argument_never_replaces_a_stated_unit(read, content, unit, message):
    with pytest.raises(FileFormatError, match=message):
        read(content, unit=unit)


@pytest.mark.parametrize(
    ("heading", "hertz"),
    [
        ("freq/100 GHz,T", 1e11),
        ("wavenumber/cm,T", 29979245800),
        ("# wavenumber in cm\nx,T", 29979245800),
    ],
)
def test_the_advice_on_an_unclear_unit_gives_the_right_curve(read, heading, hertz):
    content = (
        heading + "\n" + "".join(f"{a * 1e9 / hertz},{b}\n" for a, b in np.c_[NU, RESPONSE])
    )
    with pytest.raises(FileFormatError, match="unclear") as refused:
        read(content)
    assert_is_the_curve(read(content, unit=str(refused.value).split("unit='")[1].split("'")[0]))


RECORDS = np.rec.fromarrays([NU, RESPONSE], names="frequency,response")
ARRAYS = {
    "named vectors": {"response": RESPONSE, "freq": NU, "bounds": [80, 100]},
    "unnamed vectors": {"arr_0": NU, "arr_1": RESPONSE},
    "records": {"band": np.asarray(RECORDS)},
    "matrix": {"band": np.c_[NU, RESPONSE]},
}


@pytest.mark.parametrize("arrays", ARRAYS.values(), ids=ARRAYS)
def test_numpy_and_hdf5_files(tmp_path, arrays):
    np.savez_compressed(tmp_path / "a.npz", **arrays, unit="GHz")
    assert_is_the_curve(Bandpass.read(tmp_path / "a.npz"))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
        file.attrs["frequency_unit"] = "GHz"
    assert_is_the_curve(Bandpass.read(tmp_path / "a.h5"))
    if len(arrays) == 1:
        np.save(tmp_path / "a.npy", *arrays.values())
        assert_is_the_curve(Bandpass.read(tmp_path / "a.npy", unit="GHz"))


def test_pickled_arrays_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", {"nu": NU})
    with pytest.raises(FileFormatError, match="Python objects"):
        Bandpass.read(tmp_path / "a.npy")


def test_astropy_tables_open_or_in_hdf5(tmp_path):
    table = QTable({"x": (NU * u.GHz).to(u.mm, u.spectral()), "y": RESPONSE})
    assert_is_the_curve(Bandpass.read(table))
    assert_is_the_curve(Bandpass.read(Table(table)))
    for path, saved in {"bands/a": table, "bands/b": table[:3]}.items():
        saved.write(tmp_path / "a.h5", path=path, serialize_meta=True, append=True)
    assert_is_the_curve(Bandpass.read(tmp_path / "a.h5", band="a"))
    with pytest.raises(FileFormatError, match="bands/a, bands/b"):
        Bandpass.read(tmp_path / "a.h5")
    with pytest.raises(TypeError, match="path or an astropy Table"):
        Bandpass.read([NU, RESPONSE])


@pytest.mark.parametrize("kind", ["mrt", "latex", "aastex"])
def test_journals_formats(read, kind):
    Table({"Freq": NU * u.GHz, "T": RESPONSE}).write(
        text := io.StringIO(), format=f"ascii.{kind}"
    )
    assert_is_the_curve(read(text.getvalue()))


@pytest.mark.parametrize("save", [np.savetxt, np.save])
@pytest.mark.parametrize("n_samples", [9, 400])
def test_a_curve_saved_as_two_rows(tmp_path, save, n_samples):
    nu = np.linspace(200, 240, n_samples)
    save(tmp_path / "rows.npy", [nu, nu / 240])
    for columns in (None, (0, 1)):
        band = Bandpass.read(tmp_path / "rows.npy", unit="GHz", columns=columns)
        assert_allclose([band.frequency.value, band.response], [nu, nu / 240])


def test_two_short_rows_are_refused_and_two_edges_are_not(read):
    with pytest.raises(FileFormatError, match="one sample to a row"):
        read("140 150 160\n0.5 1 0.5\n", unit="GHz", columns=(0, 1))
    edges = read("140 1 0.1\n160 1 0.1\n", unit="GHz", columns=(0, 1))
    assert edges.frequency.value.tolist() == [140, 160]


@pytest.mark.parametrize("name", ["CURVE", ""])
def test_hdus_that_share_a_name(tmp_path, name):
    def saved(*responses):
        tables = (Table({"nu": NU * u.GHz, "T": response}) for response in responses)
        hdus = [fits.BinTableHDU(table, name=name) for table in tables]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "a.fits", overwrite=True)
        return tmp_path / "a.fits"

    assert_is_the_curve(Bandpass.read(saved(RESPONSE, RESPONSE)))
    with pytest.raises(FileFormatError, match=f"band= with one of: {name}#1, {name}#2"):
        Bandpass.read(saved(NU, RESPONSE), band=name or None)
    assert_is_the_curve(Bandpass.read(saved(NU, RESPONSE), band=f"{name}#2"))
