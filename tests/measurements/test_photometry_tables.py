"""What a table says about its measurements is followed or refused."""

import io

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose

from astro_sz import Bandpass, Photometry
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.helpers import MJY_SR

NU = np.array([95.0, 220, 345])
VALUES = np.array([-0.21, 0.03, 0.52])
ERRORS = np.array([0.02, 0.04, 0.08])
ABOVE = np.array([0.03, 0.04, 0.05])
HEAD = "nu [GHz],flux [MJy/sr],err"
IN_MJY = {"unit": "MJy/sr"}
UNNAMED = {"columns": (0, 1, 2), "frequency_unit": "GHz"}


def table(head, *more, values=VALUES, errors=ERRORS, between=","):
    columns = [c for c in (NU, values, errors, *more) if c is not None]
    cells = ([c if isinstance(c, str) else f"{c:.10g}" for c in row] for row in zip(*columns))  # noqa: B905
    return "".join(f"{line}\n" for line in (head, *map(between.join, cells)))


def cells(pattern):
    return [pattern.format(v=v, e=e, a=a) for v, e, a in np.c_[VALUES, ERRORS, ABOVE]]


def in_kjy(head, **options):
    return table(head, values=1e3 * VALUES, errors=1e3 * ERRORS, **options)


def in_hundredths(head):
    return table(head, values=100 * VALUES, errors=100 * ERRORS)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.txt").write_text(text, encoding="utf-8")
        return Photometry.read(tmp_path / "data.txt", **options)

    return read


def assert_is_the_data(data, above=ERRORS, limits=(0, 0, 0)):
    assert_allclose(data.frequencies.value, NU, rtol=1e-5)
    assert_allclose(data.values.to_value(MJY_SR), VALUES)
    assert_allclose(data.errors.to_value(MJY_SR), ERRORS)
    assert_allclose(data.errors_above.to_value(MJY_SR), above)
    assert data.upper_limit.tolist() == list(limits)


SCALED = ["10^{-2} MJy/sr", "1e-2 MJy/sr", "0.01 MJy/sr", "10**-2 MJy sr-1", "10-2MJy/sr"]
SCALED += ["10⁻² MJy sr⁻¹", r"$10^{-2}\ \mathrm{MJy~sr^{-1}}$", "10 kJy per steradian"]
FOLLOWED = {
    **{unit: (in_hundredths(f"nu [GHz],I [{unit}],err"), {}) for unit in SCALED},
    "scaled, with the argument": (in_hundredths("nu [GHz],I (1e-2 MJy/sr),err"), IN_MJY),
    "scaled in a comment": (in_hundredths("# in units of 10^-2 MJy/sr\nnu_GHz,I,err"), IN_MJY),
    "SI": (table("# I in 10^-20 W/m^2/Hz/sr; errors in quadrature\nnu_GHz,I,err"), {}),
    "scaled errors": (table(f"{HEAD} [10^-3 MJy/sr]", errors=1e3 * ERRORS), {}),
    "scaled unit row": (in_hundredths("nu,I,err\nGHz,1e-2 MJy/sr,1e-2 MJy/sr"), {}),
    **{
        comment: (in_kjy(f"# {comment}\nnu_GHz,I,err"), {})
        for comment in (
            "intensity in kJy/sr",
            "Units: kJy/sr",
            "BUNIT = 'kJy/sr'",
            "I: kJy/sr",
            "I [kJy sr^-1]",
            "All brightnesses are kJy/sr.",
            "Fluxes and their errors are given in kJy/sr",
            "Fluxes from the 2019 maps, in kJy/sr; the peak is 0.5 MJy/sr",
            "Converted from uK_CMB to kJy/sr",
            "frequency (GHz), brightness, error (kJy/sr)",
            "values in kJy/sr; no upper limits; the errors include a 5% calibration error",
            "values in kJy/sr, 1-sigma errors, beam in arcmin, dust temperature in K",
        )
    },
    **{
        comment: (table(f"# {comment}\n{HEAD}", errors=1e3 * ERRORS), {})
        for comment in (
            "errors in kJy/sr",
            "The flux uncertainties are in kJy/sr",
            "err: the error on the flux, kJy/sr",
            "col 3: rms [kJy/sr]",
            "uncertainty\n# unit = kJy/sr",
        )
    },
    "numbered columns": (
        table(
            "# 1 FREQ Frequency [GHz]\n# 2 FLUX Brightness [MJy/sr]\n# 3 ERR Error [kJy/sr]",
            errors=1e3 * ERRORS,
            between=" ",
        ),
        {},
    ),
    "described columns": (
        table(
            "# Column 1: frequency\n#   unit: GHz\n# Column 2: brightness,\n#   in MJy/sr\n"
            "# Column 3: its uncertainty\n#   units = kJy/sr",
            errors=1e3 * ERRORS,
            between=" ",
        ),
        {},
    ),
    "headings of several words": (
        table(
            "Freq (GHz) Surface brightness (MJy/sr) Total error (kJy/sr)",
            errors=1e3 * ERRORS,
            between=" ",
        ),
        UNNAMED,
    ),
    "a remark as wide as the table": (in_kjy("# values in kJy/sr", between=" "), UNNAMED),
    "unit inside a name": (in_kjy("nu_GHz,flux_kJy_sr_corrected,err"), {}),
    "spectrum's name": (table("nu [GHz],I_nu [MJy/sr],sigma_I"), {}),
    "qualifiers": (table("nu (obs) [GHz],flux (peak) [MJy/sr],error (1 sigma)"), {}),
    **{
        name: (table(f"nu [GHz],flux [MJy/sr],{name}", errors=ERRORS**2), {})
        for name in ("sigma^2", "variance", "flux_var", "err**2", "err [(MJy/sr)^2]", "rms²")
    },
    "variance's unit": (table(f"{HEAD} [kJy2/sr2]", errors=1e6 * ERRORS**2), {}),
    "described variance": (table(f"# err: the variance\n{HEAD}", errors=ERRORS**2), {}),
    **{
        name: (table(f"nu [GHz],flux [MJy/sr],{name}", errors=ERRORS**-2), {})
        for name in ("ivar", "inverse variance", "1/sigma^2", "inv_var")
    },
    **{
        pattern: (table("nu [GHz],I [MJy/sr]", values=cells(pattern), errors=None), {})
        for pattern in ("{v} ± {e}", "{v}+/-{e}", "{v} +- {e}", "({v}±{e})e0")
    },
    **{
        head: (table(head, values=cells("{v} ± {e}"), errors=None, between=" "), {})
        for head in ("nu_GHz I_MJy_sr", "nu_GHz I_MJy_sr err", "nu_GHz I ± err [MJy/sr]")
    },
    "± with decimal commas": (
        table("nu_GHz;I_MJy_sr", values=cells("{v} ± {e}"), errors=None, between=";").replace(
            ".", ","
        ),
        {},
    ),
    "± before the errors": (table(HEAD, errors=cells("±{e}")), {}),
    "units in the cells": (
        table("band,I [MJy/sr],err").replace("5,", "5 GHz,").replace("220,", "0.22 THz,"),
        {},
    ),
    "two axes": (table(f"{HEAD},wavelength [mm]", 299.79 / NU), {}),
    "a column of the axis's unit": (table("nu,I [MJy/sr],err,nu_unit", ["GHz"] * 3), {}),
    "harmless flags": (table(f"{HEAD},flag,detected,ref", [0] * 3, [1] * 3, list("abc")), {}),
    "another quantity's columns": (
        table(f"{HEAD},RA [deg],e_RA,l_RA", NU, ERRORS, ["", "<", ""]),
        {},
    ),
    "underlined": (table("nu_GHz I_MJy_sr err\n------ -------- ---", between=" "), {}),
    "sideways": ("nu_GHz,95,220,345\nI_MJy_sr,-0.21,0.03,0.52\nerr,0.02,0.04,0.08\n", {}),
}


@pytest.mark.parametrize(("text", "options"), FOLLOWED.values(), ids=FOLLOWED)
def test_what_a_file_says_is_followed(read, text, options):
    assert_is_the_data(read(text, **options))


ASYMMETRIC = {
    **{
        names: table(f"nu [GHz],flux [MJy/sr],{names}", ABOVE)
        for names in (
            "err_lo,err_hi",
            "error,error_above",
            "flux_errn,flux_errp",
            "e_flux,E_flux",
            "-err,+err",
            "sigma-,sigma+",
            "Lower error,Upper error",
            "err (-),err (+)",
        )
    },
    "upper first": table("nu [GHz],flux [MJy/sr],err_plus,err_minus", -ERRORS, errors=ABOVE),
    "sides in two units": table(f"{HEAD}_lo,err_hi [kJy/sr]", 1e3 * ABOVE),
    **{
        pattern: table("nu [GHz],flux [MJy/sr]", values=cells(pattern), errors=None)
        for pattern in ("{v} +{a} -{e}", "{v}^{{+{a}}}_{{-{e}}}", "{v} -{e}/+{a}")
    },
    "sides in one cell": table(HEAD, errors=cells("+{a}/-{e}")),
}


@pytest.mark.parametrize("text", ASYMMETRIC.values(), ids=ASYMMETRIC)
def test_asymmetric_errors(read, text):
    assert_is_the_data(read(text), ABOVE)


def test_naming_one_side_of_an_error_brings_the_other(read):
    for key in ("err_lo", "err_hi"):
        found = read(ASYMMETRIC["err_lo,err_hi"], columns=(0, 1, key))
        assert_is_the_data(found, ABOVE)
    signed = table("", cells("-{e}"), errors=cells("+{a}"), between=" ")
    assert_is_the_data(read(signed, **UNNAMED, **IN_MJY), ABOVE)


LIMITS = {
    **{
        name: table(f"{HEAD},{name}", ["no", "", "yes"])
        for name in ("upper_limit", "Upper Limit", "is_ul", "uplim", "flux_ul", "UpperLimit")
    },
    **{name: table(f"{HEAD},{name}", ["", "", "<"]) for name in ("l_flux", "limit", "x")},
    "words": table(f"{HEAD},type", ["detection", "detection", "upper limit"]),
    "in the cell": table(HEAD).replace("0.52", "<0.52"),
    "spaced": table("nu_GHz I_MJy_sr err", between=" ").replace("0.52", "≤ 0.52"),
    "with a comment": table(f"# upper limits are 3 sigma\n{HEAD},ul", [0, 0, 1]),
}


@pytest.mark.parametrize("text", LIMITS.values(), ids=LIMITS)
def test_upper_limits(read, text):
    assert_is_the_data(read(text), limits=(0, 0, 1))
    assert_is_the_data(read(text, columns=(0, 1, 2)), limits=(0, 0, 1))


@pytest.mark.parametrize(
    "text",
    [
        table(f"{HEAD},bad", [0, 1, 0]),
        table(f"{HEAD},use", [1, 0, 1]),
        table(f"{HEAD},is_valid", ["True", "False", "True"]),
        table(f"{HEAD},flux.mask", [0, 1, 0]).replace(" [MJy/sr]", ""),
        table(f"# mask: 1 = good\n{HEAD},mask", [1, 0, 1]),
        table(f"# Missing values are -999.\n{HEAD}").replace("0.03", "-999"),
        table(HEAD).replace("0.03,0.04", "...,..."),
    ],
)
def test_masks(read, text):
    assert read(text, **IN_MJY).mask.tolist() == [False, True, False]


REFUSED = {
    "another unit in a comment": (in_kjy("# in kJy/sr\nnu_GHz,I,err"), IN_MJY, "both as"),
    "another unit mentioned": (in_kjy("# kJy/sr\nnu_GHz,I,err"), IN_MJY, "both as"),
    "two units in comments": (
        table("# 95 GHz in uK_CMB\n# others in MJy/sr\nnu_GHz,I,err"),
        IN_MJY,
        "both as",
    ),
    **{
        name: (table(f"nu [GHz],{name},err"), IN_MJY, "unit= cannot replace")
        for name in (
            "I [furlongs]",
            "I [x100 MJy/sr]",
            "I in counts",
            "I_kJysr",
            "dTuK",
            "dI/I0",
            "I_cgs",
            "I [W/m2/Hz/pixel]",
        )
    },
    **{
        f"# {comment}": (table(f"# {comment}\nnu_GHz,I,err"), IN_MJY, "unit= cannot replace")
        for comment in (
            "units: furlongs",
            "brightness in W m-2",
            "flux in counts",
            "I [furlongs]",
            "values in furlongs",
            "in hundredths of MJy/sr",
            "column 2: brightness [furlongs]",
        )
    },
    **{
        name: (table(f"nu [GHz],{name} [MJy/sr],err"), {}, "factor or sign")
        for name in ("100*I", "I/1e-2", "I x 1000", "-dI", "|dI|")
    },
    "logarithm": (table("nu [GHz],log I [MJy/sr],err"), {}, "logarithm"),
    "kelvin for intensity": (table("# in mK\nnu_GHz,T,err"), IN_MJY, "both as"),
    "the other kelvin": (table("# in uK_RJ\nnu_GHz,T,err"), {"unit": "uK_CMB"}, "both as"),
    "unknown errors": (table(f"# errors, units: furlongs\n{HEAD}"), {}, "not a unit for"),
    "unknown unit row": (table("nu,I,err\nGHz,furlongs,furlongs"), IN_MJY, "cannot replace"),
    "ratio": (table(f"{HEAD}/flux"), {}, "not a unit for"),
    "percent in a comment": (table(f"# errors in %\n{HEAD}"), {}, "not a unit for"),
    "percent in the cells": (table(HEAD, errors=["5%"] * 3), {}, "not a unit for"),
    "two units of the errors": (table(f"{HEAD}_kJy_sr [Jy/sr]"), {}, "several units"),
    "another axis unit": (table(HEAD), {"frequency_unit": "MHz"}, "cannot replace"),
    **{
        name: (table(f"nu [GHz],I [MJy/sr],{name}"), {}, "not 1 sigma")
        for name in ("err_3sigma", "2-sigma error", "error (95%)")
    },
    **{
        name: (table(f"nu [GHz],I [MJy/sr],{name}"), {"columns": (0, 1, 2)}, message)
        for name, message in {
            "weight": "not plainly",
            "S/N": "not plainly",
            "sigma2": "not plainly",
            "1/sigma": "not plainly",
            "I_min": "one side",
            "err_hi": "one side",
            "errPct": "looks relative",
            "Percent Error": "looks relative",
        }.items()
    },
    **{
        comment: (table(f"# {comment}\n{HEAD}"), {}, f"the comment.*{message}")
        for comment, message in {
            "The 345 GHz point is an upper limit": "no row is marked",
            "Errors are 2 sigma": "not 1 sigma",
            "90% confidence errors": "not 1 sigma",
            "Uncertainties are fractional": "relative",
            "The third column is the variance": "variances",
            "All values have been multiplied by 100": "scaled",
            "The sign has been flipped": "sign",
        }.items()
    },
    **{
        name: (table(f"{HEAD},{name}", flags), {"columns": (0, 1, 2)}, "line 4.*may change")
        for name, flags in {
            "flag": [0, 0, 4],
            "detected": [1, 1, 0],
            "limit": [0, 0, 1],
            "lower_limit": [0, 0, 1],
            "non_detection": [0, 0, 1],
            "f_flux": ["", "", "a"],
            "scale": [1, 1, 10],
            "weight": [1, 2, 0],
            "err_unit": ["", "", "percent"],
            "notes": ["", "ACT", "3 sigma upper limit"],
            "remark": ["", "", "in mJy/beam"],
        }.items()
    },
    "a remark on a row": (
        table("nu_GHz I_MJy_sr err", ["", "", "# upper limit"], between=" "),
        {},
        "line 4.*remark",
    ),
    "grouped digits": (table(HEAD, values=['"-1,250.5"'] * 3), {}, "line 2.*thousands"),
    "lower limit": (table(HEAD).replace("0.52", ">0.52"), {}, "line 4.*lower limit"),
    "limit without noise": (table(HEAD).replace("0.52,0.08", "<0.52,"), {}, "line 4.*noise"),
    "limit without a value": (
        table(f"{HEAD},ul", [0, 0, 1]).replace("0.52", ""),
        {},
        "line 4.*as its value",
    ),
    "limits in their own column": (
        table(f"{HEAD},upper_limit [MJy/sr]", ["", "", 1]),
        {},
        "has a unit",
    ),
    "two errors": (table(f"{HEAD}_stat,err_sys", ERRORS), {}, "in quadrature"),
    "a systematic error": (table(f"{HEAD},sys [%]", [5] * 3), {}, "further error"),
    "two errors in a cell": (
        table("nu_GHz,I_MJy_sr", values=cells("{v} ± {e} ± {a}"), errors=None),
        {},
        "line 2.*known form",
    ),
    "sideways, without headings": (
        "95 150 220 345\n0.2 0.3 0.1 0.5\n0.1 0.1 0.1 0.1\n",
        UNNAMED | IN_MJY,
        "one sample to a row",
    ),
    "flux density": (table("nu_GHz,S_mJy,err"), {}, "flux density. Pass beam="),
    "aperture's angle": (table("nu_GHz,S_mJy,err,aperture [arcmin]", NU), {}, "solid angle"),
    "two beams": (table(f"{HEAD},beam [arcmin]", NU), {"beam": 1 * u.arcmin}, "another beam"),
}


@pytest.mark.parametrize(("text", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_followed_is_refused(read, text, options, message):
    with pytest.raises(FileFormatError, match=f"data.txt.*{message}"):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(f"{HEAD},err_sys", ERRORS), "further error"),
        (table(f"{HEAD},x", [0, 0, 1]), "flags some rows"),
        (table(f"{HEAD},status", list("DDU")), "flags some rows"),
        (table(f"{HEAD},cluster", ["A1", "A1", "A2"]), "several objects"),
        (table(f"# values in kJy/sr\n{HEAD}"), "a comment says kJy/sr"),
    ],
)
def test_what_may_be_harmless_gives_a_warning(read, text, message):
    with pytest.warns(AstroSZWarning, match=message) as seen:
        assert_is_the_data(read(text, columns=(0, 1, 2)))
    assert seen[0].filename == __file__


def test_kelvin_with_a_factor(read):
    for head, unit in [("T [10^-4 K_CMB]", None), ("T [1e-4 K]", "K_CMB")]:
        data = read(table(f"nu_GHz,{head},err"), unit=unit).to("uK_CMB")
        assert_allclose([data.values.value, data.errors.value], [100 * VALUES, 100 * ERRORS])
    assert read(table("nu_GHz,T [10^-3 K],err"), unit="mK_CMB").values.value[0] == VALUES[0]


def test_one_of_several_sources(read):
    head = "nu [GHz],A [MJy/sr],e_A,l_A,B [MJy/sr],e_B,l_B"
    text = table(head, ["", "", "<"], VALUES, ERRORS, ["<", "", ""])
    assert_is_the_data(read(text, columns=(0, "A", "e_A")), limits=(0, 0, 1))
    assert_is_the_data(read(text, columns=(0, "B", "e_B")), limits=(1, 0, 0))


@pytest.mark.parametrize(
    ("head", "more", "options"),
    [
        ("", [], {"beam": 4 * np.pi * u.arcmin**2}),
        (",aperture [arcmin2]", [4 * np.pi], {}),
        (",aperture_radius [arcsec],beam [arcmin]", [120, 1], {}),
        (",FWHM (arcmin)", [4 * np.log(2) ** 0.5], {}),
        (",bmaj_arcmin,bmin_arcmin", [16 * np.log(2), 1], {}),
    ],
)
def test_flux_densities(read, head, more, options):
    size = (4 * np.pi * u.arcmin**2 * MJY_SR).to_value(u.mJy)
    more = ([number] * 3 for number in more)
    text = table(
        f"nu_GHz,S [mJy],err [Jy]{head}",
        *more,
        values=size * VALUES,
        errors=size * ERRORS / 1e3,
    )
    data = read(text, **options)
    assert data.unit == "mJy/beam"
    assert_is_the_data(data.to("MJy/sr"))


@pytest.mark.parametrize(
    "text",
    [
        table(f"{HEAD},shift_error [MHz]", 10 * NU),
        table(f"{HEAD},shift_err [%]", [1] * 3),
        table(f"{HEAD},e_nu", NU / 100),
        table(f"{HEAD},frequency_shift_uncertainty_GHz", NU / 100),
        table(f"{HEAD},wavelength error [um]", 2997.92458 / NU),
        table(HEAD)
        .replace("95", "95±0.95")
        .replace("220", "220±2.2")
        .replace("345", "345±3.45"),
    ],
)
def test_shift_errors(read, text):
    data = read(text)
    assert_is_the_data(data)
    assert_allclose(data.shift_error.to_value(u.GHz), NU / 100)


def test_units_of_the_optional_columns_in_comments(read):
    data = read(table(f"# cal in percent; beam in arcsec\n{HEAD},cal,beam", [0.5] * 3, [9] * 3))
    assert_allclose(data.calibration, 0.005)
    assert u.isclose(data.bands[0].beam, np.pi / np.log(16) * (9 * u.arcsec) ** 2)


def test_rows_without_frequencies_take_the_bands_in_order(read):
    text = "I [MJy/sr],err\n" + "".join(f"{cell}\n" for cell in cells("{v},{e}"))
    assert_is_the_data(read(text, bands=NU * u.GHz))
    assert_is_the_data(read(text, bands=NU * u.GHz, columns=(None, 0, 1)))
    with pytest.raises(FileFormatError, match="one band for each of the 3"):
        read(text, bands=NU[:2] * u.GHz)


def test_two_arrays_of_one_band_are_told_apart_by_name(read):
    twins = [
        Bandpass.delta(nu * u.GHz, name=f"ACT {n} (DR6)")
        for nu, n in [(148, "PA4"), (148.6, "PA5")]
    ]
    with pytest.raises(FileFormatError, match="unclear which band 150"):
        read(f"{HEAD}\n150,1,1\n", bands=twins)
    assert read(f"{HEAD},band\n150,1,1,pa4\n", bands=twins).bands == (twins[0],)
    with pytest.raises(FileFormatError, match="far from this frequency"):
        read(f"{HEAD},band\n90,1,1,pa4\n", bands=twins)


CONTAINERS = {
    "fits": {},
    "ascii.ecsv": {},
    "hdf5": {"path": "a/b", "serialize_meta": True},
}


@pytest.mark.parametrize("kind", CONTAINERS)
@pytest.mark.parametrize("method", ["data_mask", "null_value"])
@pytest.mark.parametrize("as_quantities", [False, True])
def test_masks_as_astropy_writes_them(tmp_path, kind, method, as_quantities):
    if kind == "hdf5" and method == "null_value":
        method = None
    mask = [False, True, False]
    flux = MaskedColumn(VALUES, unit=MJY_SR, mask=mask)
    flux = Masked(VALUES * MJY_SR, mask) if as_quantities else flux
    source = (QTable if as_quantities else Table)(
        {"nu": NU * u.GHz, "flux": flux, "err": (ERRORS * MJY_SR).to("kJy/sr")}
    )
    source.write(tmp_path / "t", format=kind, serialize_method=method, **CONTAINERS[kind])
    data = Photometry.read(tmp_path / "t")
    assert data.mask.tolist() == mask
    assert_allclose(data.values.value[::2], VALUES[::2])
    assert_allclose(data.errors.value, ERRORS)


@pytest.mark.parametrize("kind", [*CONTAINERS, "votable", None])
def test_a_covariance_in_one_column_and_a_unit_in_a_description(tmp_path, kind):
    matrix = np.diag(ERRORS**2) + 1e-4 * (1 - np.eye(3))
    source = Table({"nu": NU * u.GHz, "flux": 1e3 * VALUES, "cov": 1e6 * matrix})
    source["flux"].description = "The peak, in kJy/sr"
    if kind:
        source.write(tmp_path / "t", format=kind, **CONTAINERS.get(kind, {}))
    data = Photometry.read(tmp_path / "t" if kind else source)
    assert_is_the_data(data)
    assert_allclose(data.covariance.to_value(MJY_SR**2), matrix)


def test_a_unit_in_the_metadata_is_not_replaced(tmp_path):
    source = Table({"nu": NU * u.GHz, "I": VALUES, "err": ERRORS}, meta={"BUNIT": "kJy/sr"})
    source.write(tmp_path / "t.fits")
    for path in (source, tmp_path / "t.fits"):
        assert Photometry.read(path).unit == "kJy/sr"
        with pytest.raises(FileFormatError, match="both as"):
            Photometry.read(path, **IN_MJY)


def test_a_covariance_beside_the_table_is_refused(tmp_path):
    source = Table({"nu": NU * u.GHz, "I": VALUES * MJY_SR, "err": ERRORS})
    hdus = [fits.PrimaryHDU(), fits.table_to_hdu(source), fits.ImageHDU(np.eye(3), name="COV")]
    fits.HDUList(hdus).writeto(tmp_path / "t.fits")
    with pytest.raises(FileFormatError, match="'COV' beside the table"):
        Photometry.read(tmp_path / "t.fits")


@pytest.mark.parametrize("kind", ["mrt", "latex", "aastex", "rst", "fixed_width_two_line"])
def test_tables_that_astropy_writes_for_journals(read, kind):
    columns = {
        "Freq": NU * u.GHz,
        "Flux": VALUES * MJY_SR,
        "e_Flux": 1e3 * ERRORS * u.kJy / u.sr,
    }
    if kind in ("rst", "fixed_width_two_line"):
        columns = {f"{name} [{c.unit}]": c.value for name, c in columns.items()}
    Table(columns).write(text := io.StringIO(), format=f"ascii.{kind}")
    assert_is_the_data(read(text.getvalue()))


RULE = "-" * 80
BYTES = f"""Byte-by-byte Description of file: data.txt
{RULE}
   Bytes Format Units       Label  Explanations
{RULE}
   1-  8 A8     ---         Inst   Telescope
  10- 14 F5.1   GHz         Freq   Observed frequency
      16 A1     ---       l_Snu    Limit flag on Snu
  17- 19 I3     10-2MJy/sr  Snu    ?=-99 Surface brightness
  21- 22 I2     kJy/sr    e_Snu    ? Lower uncertainty in Snu
  24- 25 I2     kJy/sr    E_Snu    ? Upper uncertainty in Snu (1)
{RULE}
Note (1): Blank for upper limits, which are 3{{sigma}}.
{RULE}
"""
RECORDS = "One dish  95.0  -21 20 30\nAnother  220.0    3 40 40\nAnother  345.0 < 52 80\n"


def test_a_machine_readable_table(read, tmp_path):
    above, limits = [0.03, 0.04, 0.08], (0, 0, 1)
    assert_is_the_data(read(f"Title: A cluster\n{'=' * 80}\n{BYTES}{RECORDS}"), above, limits)
    assert read(BYTES + RECORDS.replace("  3 40", "-99 40")).mask.tolist() == [0, 1, 0]
    with pytest.raises(FileFormatError, match="line 15: the error is 0"):
        read(BYTES + RECORDS.replace("3 40", "3  0"))
    # In this format, brackets around a unit mean its logarithm.
    with pytest.raises(FileFormatError, match="dex"):
        read(BYTES.replace("10-2MJy/sr", "[MJy/sr]  ") + RECORDS)
    (tmp_path / "ReadMe").write_text(f"J/A+A/1/1  A cluster\n{BYTES}")
    assert_is_the_data(read(RECORDS), above, limits)


TABULAR = r"""
\begin{table*}[t]
\caption{The spectrum.}\label{tab:one}
\centering \begin{tabular}{@{}lcc@{}}
\toprule \noalign{\smallskip}
Survey & $\nu$ & \multicolumn{1}{c}{$\Delta I_\nu$} \\ % a remark & another
 & (GHz) & ($10^{-2}$\,MJy\,sr$^{-1}$) \\[2pt] \midrule
A \& B & \phantom{0}95 & $-21^{+3}_{-2}$ \\ C & 220$^{a}$ &
   $3 \pm 4$ \\
%C & 270 & $1 \pm 1$ \\
D & 345 & $52_{-8}^{+5}$\tablefootmark{b}
\\ \bottomrule
\end{tabular}
\tablefoot{Errors are $1\sigma$.}
\end{table*}
"""
DELUXE = r"""\begin{deluxetable}{ccrr}
\tablecaption{Brightness in MJy sr$^{-1}$}
\tablehead{
\colhead{Band} & \colhead{Wavelength} & \colhead{Signal} & \colhead{Noise} \\
\colhead{} & \colhead{($\mu$m)} & \colhead{} & \colhead{(kJy sr$^{-1}$)} \\
\colhead{(1)} & \colhead{(2)} & \colhead{(3)} & \colhead{(4)}
}
\startdata
W & 3155.71 & --0.21 & 20 \\
G & 1362.69 & \phs0.03 & 40 \\
S & 868.96 & $<$0.52\tablenotemark{a} & 80
\enddata
\tablenotetext{a}{An upper limit.}
\end{deluxetable}
"""


def test_latex_as_authors_write_it(read):
    for line_end in ("\n", "\r"):
        assert_is_the_data(read(TABULAR.replace("\n", line_end)), ABOVE)
    assert_is_the_data(read(DELUXE), limits=(0, 0, 1))
    aligned = r"\begin{tabular}{cr@{$\pm$}l} $\nu$ [GHz] & \multicolumn{2}{c}{I [MJy/sr]}\\"
    assert_is_the_data(
        read(table(aligned, between="&").replace("\n", r"\\") + r"\end{tabular}")
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DELUXE.replace("$<$", ""), "no row is marked"),
        (TABULAR.replace(r"1\sigma", r"2\sigma"), "not 1 sigma"),
        (TABULAR.replace(r"\,MJy", r"\,\myunit"), "not a unit"),
        (TABULAR.replace("345", "high"), "line 11: 'high'"),
        (TABULAR[: TABULAR.index("D &")], "cut off"),
        (TABULAR + DELUXE, "2 tables"),
    ],
)
def test_latex_that_is_refused(read, text, message):
    with pytest.raises(FileFormatError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("head", "options", "message"),
    [
        ("nu [GHz],T_RJ [uK],err", {"unit": "uK_CMB"}, "both as"),
        ("nu [GHz],dT_CMB,err", {"unit": "uK_RJ"}, "in K_CMB"),
        ("nu [GHz],T_antenna [uK],err", {"unit": "uK_CMB"}, "both as"),
        ("# Rayleigh-Jeans temperatures\nnu [GHz],dT [uK],err", {"unit": "uK_CMB"}, "in K_RJ"),
        (
            "# fluxes are per pixel\nnu [GHz],flux [mJy],err",
            {"beam": 1 * u.arcmin},
            "per pixel",
        ),
        ("nu [GHz],flux [MJy/sr],p16", {"columns": (0, 1, 2)}, "not plainly a standard"),
    ],
)
def test_words_beside_the_unit_are_not_passed_over(tmp_path, head, options, message):
    (path := tmp_path / "a.csv").write_text(table(head))
    with pytest.raises(FileFormatError, match=message):
        Photometry.read(path, **options)


def test_a_gain_that_the_errors_leave_out_warns_and_the_rest_is_followed(read):
    comment = "# values in kJy/sr; no upper limits; a 5% calibration error is not included"
    with pytest.warns(AstroSZWarning, match="error of the gain"):
        assert_is_the_data(read(in_kjy(f"{comment}\nnu [GHz],flux,err")))


def test_a_name_settles_the_kelvin_and_a_gain_in_a_comment_warns(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        table("# 5% calibration error\nnu [GHz],T_RJ [mK],err")
    )
    with pytest.warns(AstroSZWarning, match="error of the gain"):
        data = Photometry.read(path)
    assert data.unit == "mK_RJ"
    assert_allclose([data.values.value, data.errors.value], [VALUES, ERRORS])
