import astropy.units as u
import numpy as np
import pytest
from astropy import nddata
from astropy.table import MaskedColumn, Table
from astropy.tests.helper import assert_quantity_allclose
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal
from specutils import Spectrum

from astro_sz import Bandpass, Photometry
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.helpers import DATA, MJY_SR, T_CMB

NU = [150, 275, 600, 857] * u.GHz
VALUES = [-0.325, 0.21, 0.268, 0.097] * MJY_SR
ERRORS = [0.015, 0.077, 0.031, 0.019] * MJY_SR
BULLET = (DATA / "bullet.csv").read_text()
BANDS = [Bandpass.tophat(nu, 0.1 * nu, name=f"{nu.value:04.0f}") for nu in NU]


def rich(bands=NU):
    covariance = np.diag([4.0, 9, 1, 1]) + 0.5
    return Photometry(
        bands,
        [-800, 500, np.nan, 0.1],
        covariance=covariance,
        unit=["uK_CMB", "uK_RJ", "MJy/sr", "mJy/beam"],
        instruments=['=SUM("a", 1)', '=SUM("a", 1)', "007", " -µ\n#%20 "],
        calibration=[0.01, 0.02, 0, 0.05],
        mask=[0, 0, 1, 0],
        beam=[1, 2, 3, 4] * u.arcmin,
    )


def assert_same(found, data):
    for name in ("row_units", "instruments", "mask", "calibration"):
        assert_array_equal(getattr(found, name), getattr(data, name))
    for name in ("frequencies", "values", "covariance"):
        assert_quantity_allclose(getattr(found, name), getattr(data, name), rtol=1e-13)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Photometry.read(path, **options)

    return read


def with_header(header):
    return header + BULLET[BULLET.index("\n") :]


SAVED = {
    "as it is": BULLET,
    "utf-16": BULLET.replace("\n", "\r\n").encode("utf-16"),
    "semicolons": BULLET.replace(",", ";").replace(".", ","),
    "spaces": BULLET.replace(",", "  "),
    "title": "Bullet cluster, 2012\n\n" + BULLET,
    "upper case": BULLET.upper(),
    "lower case": BULLET.lower(),
    "unit row": with_header("nu,dI,sigma\nGHz,MJy/sr,MJy/sr"),
    "units in names": with_header("freq_GHz,flux_MJy_sr,flux_err"),
    "units in comments": with_header("# frequency in GHz, values in MJy/sr\nnu,value,error"),
    "band as frequency": with_header("band (GHz),signal (MJy/sr),uncertainty"),
    "errors in kJy": BULLET.replace("error [MJy", "error [kJy")
    .replace(",0.015", ",15")
    .replace(",0.077", ",77")
    .replace(",0.031", ",31")
    .replace(",0.019", ",19"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it(read, content):
    assert_same(read(content), Photometry(NU, VALUES, ERRORS))


@pytest.mark.parametrize("suffix", ["fits", "ecsv", "vot"])
def test_tables_from_astropy(tmp_path, suffix):
    table = Table({"wavelength": NU.to(u.um, u.spectral()), "flux": VALUES, "err": ERRORS})
    table.write(
        tmp_path / "t",
        format={"vot": "votable", "ecsv": "ascii.ecsv"}.get(suffix, suffix),
    )
    assert_same(Photometry.read(tmp_path / "t"), Photometry(NU, VALUES, ERRORS))


def test_arguments_settle_what_the_file_does_not(read):
    options = {"unit": "MJy/sr", "frequency_unit": "GHz", "columns": (0, "b", 2)}
    assert_same(read(with_header("a,b,c"), **options), Photometry(NU, VALUES, ERRORS))
    kelvin = read(with_header("nu [GHz],value [mK],error [uK]"), unit="mK_CMB")
    assert kelvin.unit == "mK_CMB"
    assert_quantity_allclose(kelvin.errors, ERRORS.value * u.uK)


def test_an_empty_value_is_masked(read):
    assert read(BULLET.replace("-0.325,0.015", ",")).mask.tolist() == [
        True,
        False,
        False,
        False,
    ]


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_round_trip(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    for data in (Photometry(NU[:1], VALUES[:1], ERRORS[:1]), rich()):
        data.write(path, overwrite=True)
        assert_same(Photometry.read(path), data)
    assert b"=SUM" not in path.read_bytes()
    with pytest.raises(FileExistsError):
        data.write(path)
    rich(BANDS).write(path, overwrite=True)
    assert_same(Photometry.read(path, bands=BANDS[::-1]), rich(BANDS))
    if suffix == "csv":
        with pytest.raises(FileFormatError, match="bandpass. Pass bands="):
            Photometry.read(path)
    else:
        assert_same(Photometry.read(path), rich(BANDS))


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_version_1_opens(suffix):
    assert_same(Photometry.read(DATA / "formats" / f"photometry_v1.{suffix}"), rich())


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits"])
def test_version_1_with_bandpasses_opens(suffix):
    path = DATA / "formats" / f"photometry_with_bands_v1.{suffix}"
    found = Photometry.read(path, bands=BANDS[::-1])
    assert_same(found, rich(BANDS))
    for band, expected in zip(found.bands, BANDS, strict=True):
        assert (band.name, band.variance) == (expected.name, expected.variance)


def test_a_stored_file_takes_only_its_own_bands(tmp_path):
    Photometry([BANDS[0], 270 * u.GHz], VALUES[:2], ERRORS[:2]).write(tmp_path / "data.csv")
    found = Photometry.read(tmp_path / "data.csv", bands=BANDS)
    assert (found.bands[0], found.bands[1].variance.value) == (BANDS[0], 0)
    with pytest.raises(FileFormatError, match="line 2.*centroid=150 GHz"):
        Photometry.read(tmp_path / "data.csv", bands=BANDS[0].shifted(1 * u.GHz))


def test_units_of_every_column_count(read):
    data = read(
        "# flux in MJy/sr, errors in kJy/sr\nnu_GHz,flux,err,beam_arcmin,cal %\n90,1,5,2,3\n"
    )
    assert_quantity_allclose([data.values[0], data.errors[0]], [1, 0.005] * MJY_SR)
    assert_quantity_allclose(data.bands[0].beam, np.pi / np.log(16) * (2 * u.arcmin) ** 2)
    assert data.calibration == pytest.approx(0.03)
    table = Table({"nu": NU[:1], "flux": VALUES[:1], "cov_1": [225] * (u.kJy / u.sr) ** 2})
    assert_quantity_allclose(Photometry.read(table).errors, ERRORS[:1])


@pytest.mark.parametrize("kind", ["fits", "ascii.ipac", None])
def test_declared_nulls_are_masked(tmp_path, kind):
    flux = MaskedColumn([1, 2, 3, 4], unit="Jy/sr", mask=[0, 1, 0, 0])
    source = Table({"nu": NU, "flux": flux, "err": np.ones(4)})
    if kind:
        source.write(tmp_path / "t", format=kind)
        source = tmp_path / "t"
    if kind == "ascii.ipac":
        source.write_text(source.read_text().replace("null", "-999"))
    assert Photometry.read(source).mask.tolist() == [False, True, False, False]


def test_masked_rows_cannot_reach_a_fitter():
    data = Photometry(NU, list(Masked(VALUES, mask=[0, 1, 0, 0])), ERRORS)
    assert np.isnan(data.values).tolist() == [False, True, False, False]
    assert_same(
        data[~data.mask], Photometry(NU[[0, 2, 3]], VALUES[[0, 2, 3]], ERRORS[[0, 2, 3]])
    )
    assert_quantity_allclose(rich()[:2].covariance, rich().covariance[:2, :2])


def test_rows_find_their_bands(read):
    assert read(BULLET, bands=BANDS[::-1]).bands == tuple(BANDS)
    named = "band,value [K_CMB],error\nb,1,1\na,2,1\n"
    assert read(named, bands={"a": BANDS[0], "b": BANDS[1]}).bands == (
        BANDS[1],
        BANDS[0],
    )
    with pytest.raises(FileFormatError, match="line 5: no band.*857"):
        read(BULLET, bands=BANDS[:3])
    with pytest.raises(FileFormatError, match="line 2: it is unclear"):
        read(BULLET, bands=[*BANDS, BANDS[0].shifted(1 * u.GHz)])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_header("nu [GHz],value,error"), {}, "line 2.*no unit"),
        (with_header("nu,value [MJy/sr],error"), {}, "frequency_unit="),
        (with_header("nu [GHz],value [uK],error"), {}, "ambiguous"),
        (with_header("NU [GHZ],VALUE [MJY/BEAM],ERROR"), {}, "mJy/beam or MJy/beam"),
        (with_header("nu [GHz],a [MJy/sr],b"), {}, "'a .*' or 'b'.*columns="),
        (with_header("nu_GHz,flux_MJy_sr,rel_err"), {}, "looks relative"),
        (with_header("nu_GHz,flux_MJy_sr,err_kJy"), {}, "not understood"),
        (with_header("nu_GHz,flux_MJy_sr,err_percent"), {}, "'percent' is not a unit"),
        (with_header("nu_GHz,flux_MJy_sr,freq_err"), {}, "headed like the error"),
        (with_header("# errors in kJy/sr\nnu_GHz,flux,err"), {}, "'flux' has no unit"),
        (BULLET, {"unit": "Jy/sr"}, "both as"),
        (BULLET.replace("0.077", "0"), {}, "line 3: the error is 0"),
        (BULLET.replace("0.077", ""), {}, "line 3.*missing"),
        (BULLET.replace("0.268", "about 0.3"), {}, "line 4.*not a number"),
        (
            "nu_GHz,value_K_CMB,cov_1,cov_2\n90,1,1,2\n150,1,2,1\n",
            {},
            "line 3.*positive definite",
        ),
        (
            "nu_GHz,value_K_CMB,error,astro_sz_format\n90,1,1,4\n",
            {},
            "version 4.*Upgrade",
        ),
    ],
)
def test_a_broken_or_ambiguous_file(read, content, options, message):
    with pytest.raises(FileFormatError, match=f"data.csv.*{message}"):
        read(content, **options)


def test_units_may_differ_from_band_to_band():
    kelvin = VALUES.to(u.uK, u.thermodynamic_temperature(NU, T_CMB))
    data = Photometry(
        NU,
        [kelvin[0], kelvin[1].to(u.mK), VALUES[2].to(u.Jy / u.sr), VALUES[3]],
        ERRORS,
        unit=["K_CMB", "K_CMB", None, None],
    )
    assert data.row_units == ("K_CMB", "K_CMB", "Jy/sr", "MJy/sr")
    assert_quantity_allclose(data.values, VALUES)
    assert_quantity_allclose(data.errors, ERRORS)
    assert_quantity_allclose(data.to("uK_CMB").values, kelvin)


def test_masked_arrays_set_the_mask():
    values = np.ma.array(VALUES.value, mask=[0, 1, 0, 0])
    assert Photometry(NU, values, 1, unit="MJy/sr").mask.tolist() == [
        False,
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    "uncertainty",
    [
        nddata.StdDevUncertainty(ERRORS.value),
        nddata.StdDevUncertainty(ERRORS.to(u.Jy / u.sr)),
        nddata.VarianceUncertainty(ERRORS.to(u.kJy / u.sr) ** 2),
        nddata.InverseVariance(ERRORS.to(u.Jy / u.arcmin**2) ** -2),
        nddata.InverseVariance(ERRORS.value**-2),
    ],
)
def test_from_spectrum_takes_any_uncertainty(uncertainty):
    mask = np.array([False, True, False, False])
    axis = NU.to(u.um, u.spectral())
    spectrum = Spectrum(flux=VALUES, spectral_axis=axis, uncertainty=uncertainty, mask=mask)
    assert_same(Photometry.from_spectrum(spectrum), Photometry(NU, VALUES, ERRORS, mask=mask))


@pytest.mark.skipif(not hasattr(nddata, "Covariance"), reason="this astropy lacks Covariance")
def test_from_spectrum_takes_a_covariance():
    matrix = np.array([[4.0, 1], [1, 9]])
    spectrum = Spectrum(flux=VALUES[:2], spectral_axis=NU[:2])
    spectrum.uncertainty = nddata.Covariance(matrix, unit=(u.kJy / u.sr) ** 2)
    found = Photometry.from_spectrum(spectrum)
    assert_quantity_allclose(found.covariance, 1e-6 * matrix * MJY_SR**2)


def test_spectrum_round_trip_keeps_bands_and_kelvin():
    bands = [BANDS[1], BANDS[0], BANDS[0].shifted(3 * u.GHz)]
    data = Photometry(bands, [3, 1, 2], [6, 4, 5], unit="uK_CMB", mask=[1, 0, 0])
    spectrum = data.to_spectrum()
    assert_quantity_allclose(spectrum.flux, [1, 2, 3] * u.uK)
    assert_allclose(spectrum.uncertainty.array, [4, 5, 6])
    back = Photometry.from_spectrum(spectrum)
    assert (back.unit, back.bands) == ("uK_CMB", (bands[1], bands[2], bands[0]))
    assert back.mask.tolist() == [False, False, True]
    with pytest.warns(AstroSZWarning, match="correlations"):
        rich().to_spectrum()


def covariance(entry):
    matrix = np.eye(4)
    matrix[1, 2] = matrix[2, 1] = entry
    return matrix * MJY_SR**2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": VALUES.value}, "Row 1.*no unit"),
        ({"errors": ERRORS.value}, "Row 1.*error has no unit"),
        ({"values": VALUES.value * u.uK}, "Row 1.*ambiguous"),
        ({"errors": ERRORS * [1, 1, -1, 1]}, r"Row 3 \(index 2\): the error is -0.031"),
        ({"values": VALUES * [1, np.nan, 1, 1]}, "Row 2.*nan.*mask"),
        ({"values": VALUES[:3]}, "each of the 4 bands"),
        ({"errors": None}, "either errors or covariance"),
        (
            {"errors": None, "covariance": covariance(1.5)},
            "Row 3.*not positive definite",
        ),
        ({"errors": None, "covariance": covariance(1)}, "Row 3.*not positive definite"),
        ({"errors": None, "covariance": np.triu(covariance(0.5))}, "Row 2.*symmetric"),
        ({"errors": None, "covariance": np.eye(4)}, "covariance has no unit"),
        ({"calibration": 5}, "5% as 0.05"),
        ({"calibration": {"ACT": 0.01}}, "instruments="),
        ({"mask": True}, "Every row"),
        ({"mask": [0, 1, 2, 3]}, "mask must"),
        ({"frequencies_or_bands": np.ones(10**6) * u.GHz}, "limit is 5000"),
    ],
)
def test_bad_input(arguments, message):
    given = {
        "frequencies_or_bands": NU,
        "values": VALUES,
        "errors": ERRORS,
        **arguments,
    }
    with pytest.raises((ValueError, u.UnitsError), match=message):
        Photometry(**given)
