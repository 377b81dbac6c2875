"""Which column is which, and the columns beside the values and errors."""

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

from astro_sz import Bandpass, Photometry
from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.helpers import MJY_SR
from tests.measurements.tables.samples import (
    ERRORS,
    HEAD,
    IN_MJY,
    NU,
    UNNAMED,
    VALUES,
    assert_is_the_data,
    cells,
    table,
)

FOLLOWED = {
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
    assert seen[0].filename == read.__code__.co_filename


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


def test_numbers_in_the_headings_of_other_quantities_are_no_bands(read):
    with pytest.raises(FileFormatError, match="headed like the frequency"):
        read("flux [MJy/sr],err,r500 [Mpc],r200 [Mpc]\n-0.2,0.1,1.1,1.7\n")


BY_BAND = {
    "numbers": "cluster,z,S95 [MJy/sr],err95,S220 [MJy/sr],err220,S345 [MJy/sr],err345",
    "after a gap": "name,z,I_95_MJy_sr,err_95,I_220_MJy_sr,err_220,I_345_MJy_sr,err_345",
    "units": "id,z,95 GHz,e_95,220 GHz,e_220,345 GHz,e_345\n[],[]" + ",[MJy/sr]" * 6,
}


@pytest.mark.parametrize("head", BY_BAND.values(), ids=BY_BAND)
def test_the_refusal_of_a_column_for_each_band_shows_lines_that_read_it(tmp_path, head):
    first = ",".join(cells("{v},{e}"))
    (path := tmp_path / "wide.csv").write_text(f"{head}\nA,0.2,{first}\nB,0.5,1,1,,,3,1\n")
    with pytest.raises(FileFormatError, match="a column for each band") as refused:
        Photometry.read(path)
    lines = [line[4:] for line in str(refused.value).splitlines() if line.startswith("    ")]
    names = {"Photometry": Photometry, "path": path, "u": u}
    exec("\n".join(lines), names)
    assert_is_the_data(names["data"])
    assert ("guess" in lines[0]) == ("GHz" not in head)
