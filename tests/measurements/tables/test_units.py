"""The units of values and errors, in headings and in declarations."""

import astropy.units as u
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

from astro_sz import Photometry
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.measurements.tables.samples import (
    ERRORS,
    HEAD,
    IN_MJY,
    NU,
    UNNAMED,
    VALUES,
    assert_is_the_data,
    in_hundredths,
    in_kjy,
    table,
)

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
            "BUNIT   = 'kJy/sr'  / of the second column",
            "Note: fluxes in kJy/sr (background subtracted)",
            "frequency in GHz and flux in kJy/sr",
            "Units: GHz, kJy/sr, kJy/sr",
            "Units: GHz kJy/sr",
            "Frequencies in GHz, specific intensities and errors in kJy/sr",
            "The second column is the peak of the map in kJy/sr",
            "In this table, fluxes are in kJy/sr",
            "Abell 2163 (fluxes in kJy/sr)",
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
            "Errors, in kJy/sr",
            "Errors (1 sigma) in kJy/sr",
            "flux in MJy/sr (errors in kJy/sr)",
            "errors, units: kJy/sr",
            "fluxes in MJy/sr, with errors in kJy/sr",
            "ERRUNIT = kJy/sr",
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
}


@pytest.mark.parametrize(("text", "options"), FOLLOWED.values(), ids=FOLLOWED)
def test_what_a_file_says_is_followed(read, text, options):
    assert_is_the_data(read(text, **options))


REFUSED = {
    "another unit in a comment": (in_kjy("# in kJy/sr\nnu_GHz,I,err"), IN_MJY, "both as"),
    "another unit mentioned": (in_kjy("# kJy/sr\nnu_GHz,I,err"), IN_MJY, "both as"),
    "two units in comments": (
        table("# in uK_CMB\n# unit: MJy/sr\nnu_GHz,I,err"),
        {},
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
            "values in kJysr",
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
}


@pytest.mark.parametrize(("text", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_followed_is_refused(read, text, options, message):
    with pytest.raises(FileFormatError, match=f"data.txt.*{message}"):
        read(text, **options)


def test_kelvin_with_a_factor(read):
    for head, unit in [("T [10^-4 K_CMB]", None), ("T [1e-4 K]", "K_CMB")]:
        data = read(table(f"nu_GHz,{head},err"), unit=unit).to("uK_CMB")
        assert_allclose([data.values.value, data.errors.value], [100 * VALUES, 100 * ERRORS])
    assert read(table("nu_GHz,T [10^-3 K],err"), unit="mK_CMB").values.value[0] == VALUES[0]


def test_a_unit_in_the_metadata_is_not_replaced(tmp_path):
    source = Table({"nu": NU * u.GHz, "I": VALUES, "err": ERRORS}, meta={"BUNIT": "kJy/sr"})
    source.write(tmp_path / "t.fits")
    for path in (source, tmp_path / "t.fits"):
        assert Photometry.read(path).unit == "kJy/sr"
        with pytest.raises(FileFormatError, match="both as"):
            Photometry.read(path, **IN_MJY)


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
