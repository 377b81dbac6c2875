import gzip

import astropy.units as u
import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

from astro_sz import Bandpass
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from astro_sz.tables import _files

NU = np.array([80.0, 85.5, 90.0, 95.25, 100.0])
RESPONSE = np.array([0.0, 0.5, 1.0, 0.75, -0.01])
CLEAN = "frequency [GHz],response\n" + "".join(
    f"{a},{b}\n" for a, b in zip(NU, RESPONSE, strict=True)
)


def rows(pattern, order=1):
    items = list(enumerate(zip(NU, RESPONSE, strict=True)))[::order]
    return "".join(pattern.format(a, b, i=i, mm=299.792458 / a) + "\n" for i, (a, b) in items)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "band.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Bandpass.read(path, **options)

    return read


def assert_is_the_curve(band):
    assert_allclose(band.frequency.value, NU, rtol=1e-6)
    assert_allclose(band.response, RESPONSE, rtol=1e-6)


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "latin-1": ("# Mesuré à 4 K\n" + CLEAN).encode("latin-1"),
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


def write_rimo(path, names, unit):
    hdus = [
        fits.PrimaryHDU(),
        fits.table_to_hdu(Table({"NOISE": [1.0], "FWHM": [2.0]})),
    ]
    for name in names:
        axis = (NU * u.GHz).to(unit or u.GHz, u.spectral()).astype("f4")
        table = Table(
            {
                "WAVENUMBER": axis if unit else axis.value,
                "TRANSMISSION": RESPONSE.astype("f4"),
                "UNCERTAINTY": RESPONSE,
                "FLAG": RESPONSE > 9,
            }
        )
        hdus.append(fits.BinTableHDU(table, name=f"BANDPASS_{name}"))
    fits.HDUList(hdus).writeto(path)
    return path


def test_planck_hfi_rimo(tmp_path):
    path = write_rimo(tmp_path / "hfi.fits", ["F100", "F143"], "1/cm")
    for name in (100, "100", "f100", "BANDPASS_F100"):
        band = Bandpass.read(path, band=name)
        assert_is_the_curve(band)
        assert (band.nominal, band.reference_index) == (100 * u.GHz, -1)
    assert Bandpass.read(path, band=100, reference_index=0).reference_index == 0
    for name in (None, 217):
        with pytest.raises(FileFormatError, match="band=.*BANDPASS_F100, BANDPASS_F143"):
            Bandpass.read(path, band=name)


def test_planck_lfi_rimo_holds_gigahertz(tmp_path):
    band = Bandpass.read(write_rimo(tmp_path / "lfi.fits", ["044", "070"], None), band="70")
    assert_is_the_curve(band)
    assert band.reference_index == 0


def test_act_hdf5_is_cut_and_rayleigh_jeans(tmp_path):
    with h5py.File(tmp_path / "act.h5", "w") as file:
        for name in ("PA5_f090", "PA6_f090"):
            file[f"{name}/frequencies"] = np.r_[10, NU, 300]
            file[f"{name}/mean_band"] = np.r_[5, RESPONSE * (NU / 90) ** 2, 5]
            file[f"{name}/upper_systematic"] = np.ones(7)
            file[f"{name}/integration_bounds"] = [70, 125]
    assert_is_the_curve(Bandpass.read(tmp_path / "act.h5", band="pa5_f090"))


def test_arguments_settle_what_the_file_does_not(read):
    several = "nu,f090,f150\n" + rows("{},{},1")
    assert_is_the_curve(read(several, unit="GHz", columns=("NU", "f090")))
    assert_is_the_curve(read(several, unit=u.GHz, band="f090"))
    assert_is_the_curve(read("freq_GHz,90,150\n" + rows("{},{},1"), band=90))
    assert_is_the_curve(read(rows("7 {1} {0}"), unit="GHz", columns=(2, 1)))
    assert_is_the_curve(read(CLEAN + "3000,0.2\n", limits=[4, 2] * u.mm))
    assert_is_the_curve(read("band,nu_GHz,T\n" + rows("a,{},1") + rows("b,{},{}"), band="b"))
    with pytest.warns(AstroSZWarning, match="overrides"):
        assert read(CLEAN, unit="THz").frequency[0] == 80 * u.THz


def test_a_photon_label_is_reported(read):
    with pytest.warns(AstroSZWarning, match="convention="):
        assert_is_the_curve(read("# DETECTOR photon\n" + CLEAN))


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
    "per cm in a comment": ("# wavenumber in /cm\n" + rows("{},{}"), "Pass unit="),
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
