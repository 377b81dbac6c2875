"""A declaration is followed or refused. A sentence draws a warning at most."""

import pytest
from numpy.testing import assert_allclose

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
    table,
)

MASK = [0, 0, 1]
HARMLESS = [
    "mask of run 1, good weather throughout",
    "mask: from release 1, valid until 2021",
    "No upper limits were needed",
    "Upper limits are not listed.",
    "Blank fields were checked. The index is -0.21",
    "missing values: 95",
    "errors in bold, fluxes in italics",
    "Errors are in Table 3",
    "Units: see the paper",
    "err: logged on Monday",
    "noise = 0.01 kJy/sr",
    "The flux was converted from uK_CMB",
    "frequency calibration still pending",
    "Calibrator fluxes in Jy",
    "GHz bands listed first",
    "1. Reduced twice\n# 2. Sources removed\n# 3. Calibrated in uK_CMB\n# 4. Checked",
    "maps/coma_kJy_sr.fits",
]
DOUBTFUL = {
    "The mask of 2018 had 1 for the good rows": "read as 1 = bad",
    "For Planck, mask: 1 = good": "read as 1 = bad",
    "We once wrote -0.21 for missing data": "read as a number",
    "The 345 GHz point is an upper limit": "no row is marked",
    "Errors were 2 sigma in the first release": "not 1 sigma",
    "Smith gives fractional errors": "relative",
    "err: found from the variance of jackknives": "variances",
    "The map was divided by 100 for the figure": "scaled",
    "The sign has been flipped": "sign",
    "Smith gives the errors in kJy/sr": "read in MJy/sr",
    "In the first release, errors are in kJy/sr": "read in MJy/sr",
    "Errors in kJy/sr, as Smith has them, were dropped": "read in MJy/sr",
    "The first release gave the\n# errors in kJy/sr": "read in MJy/sr",
    "err: scaled from maps in uK_CMB": "read in MJy/sr",
}


def with_comment(comment, below=False):
    head = f"{HEAD},mask\n# {comment}" if below else f"# {comment}\n{HEAD},mask"
    return table(head, MASK)


def assert_is_untouched(data):
    assert data.mask.tolist() == MASK
    assert_allclose(data.values.to_value(MJY_SR)[:2], VALUES[:2])
    assert_allclose(data.errors.to_value(MJY_SR), ERRORS)


@pytest.mark.parametrize("comment", HARMLESS)
def test_a_harmless_sentence_changes_nothing(read, comment):
    assert_is_untouched(read(with_comment(comment)))
    assert_is_untouched(read(with_comment(comment, below=True)))


@pytest.mark.parametrize(("comment", "message"), DOUBTFUL.items(), ids=DOUBTFUL)
def test_a_doubtful_sentence_only_warns(read, comment, message):
    with pytest.warns(AstroSZWarning, match=message):
        assert_is_untouched(read(with_comment(comment)))


@pytest.mark.parametrize(
    "comment",
    ["95 GHz was in uK_CMB", "values in furlongs", "We give them in units of 1e-2 MJy/sr here"],
)
def test_a_sentence_neither_gives_a_unit_nor_overrules_the_callers(read, comment):
    text = table(f"# {comment}\nnu_GHz,I,err")
    with pytest.raises(FileFormatError, match="has no unit"):
        read(text)
    with pytest.warns(AstroSZWarning, match="read in MJy/sr"):
        assert_is_the_data(read(text, **IN_MJY))


@pytest.mark.parametrize(
    ("head", "options", "message"),
    [
        (
            "# Smith has antenna temperatures\nnu_GHz,dT [uK],err",
            {"unit": "uK_CMB"},
            "which temp",
        ),
        ("# The maps had fluxes per pixel\nnu_GHz,S [mJy/beam],err", {}, "per pixel"),
        ("# Fitted over a range of frequency in MHz\nnu,I [Jy/sr],err", UNNAMED, "read in GHz"),
    ],
)
def test_a_sentence_beside_a_unit_only_warns(read, head, options, message):
    with pytest.warns(AstroSZWarning, match=message):
        data = read(table(head), **options)
    assert_allclose([data.frequencies.value, data.values.value], [NU, VALUES])


def test_an_aside_under_the_header_is_no_unit(read):
    assert_is_the_data(read(table("nu_GHz,I,err\n# (preliminary)"), **IN_MJY))


def test_a_sentence_gives_no_unit_to_a_gain(read):
    with pytest.warns(AstroSZWarning, match="read as fractions"):
        data = read(table(f"# cal is good to a few percent\n{HEAD},cal", [0.05] * 3))
    assert_allclose(data.calibration, 0.05)


def test_a_sentence_on_one_row_only_warns(read):
    notes = ["", "bad weather on the first night", ""]
    with pytest.warns(AstroSZWarning, match="line 3: 'bad weather"):
        assert_is_the_data(read(table(f"{HEAD},notes", notes)))
    remarks = [note and f"# {note}" for note in notes]
    with pytest.warns(AstroSZWarning, match="line 3: 'bad weather"):
        assert_is_the_data(read(table("nu_GHz I_MJy_sr err", remarks, between=" ")))


@pytest.mark.parametrize(
    "legend",
    [
        "mask: 0 = bad",
        "mask = 1 for valid points",
        "mask (1=good, 0=bad)",
        "The mask is true where the data are good",
        "values in MJy/sr; mask: good = 1",
        "Column 4: quality (1 = keep)",
    ],
)
def test_a_legend_turns_the_mask_round(read, legend):
    assert read(with_comment(legend)).mask.tolist() == [1, 1, 0]


def test_legends_that_disagree_are_refused(read):
    with pytest.raises(FileFormatError, match="both for good rows and for bad"):
        read(with_comment("mask: 1 = good; mask: 0 = good"))


@pytest.mark.parametrize(
    ("comment", "null"),
    [
        ("null = -88", "-88.0"),
        ("_FillValue = 1e+20", "1.0e20"),
        ("-1 means no data", "-1"),
        ("Note:-999 = missing", "-999"),
        ("A value of 9999 marks missing data.", "9999"),
        ("fluxes in MJy/sr, bad values are set to -99.", "-99"),
        ("flux: the peak (-99 if not measured)", "-99"),
    ],
)
def test_a_declared_null_masks_its_row(read, comment, null):
    text = table(f"# {comment}\nnu_GHz,flux,err").replace("0.03", null)
    assert read(text, **IN_MJY).mask.tolist() == [0, 1, 0]


def test_a_sentence_on_nulls_does_not_refuse_a_table_with_limits(read):
    text = table(f"# Smith lists -99 where a band is missing\n{HEAD}").replace("0.52", "<0.52")
    assert_is_the_data(read(text), limits=(0, 0, 1))


def test_the_null_of_one_column_is_a_number_in_another(read):
    assert_is_the_data(read(table(f"# z: -0.21 = missing\n{HEAD},z", [0.1] * 3)))


@pytest.mark.parametrize(
    ("comment", "message"),
    [
        ("All values are upper limits", "no row is marked"),
        ("Errors are 2 sigma", "not 1 sigma"),
        ("90% confidence errors", "not 1 sigma"),
        ("err: 3-sigma", "not 1 sigma"),
        ("Uncertainties are fractional", "relative"),
        ("Errors are variances", "variances"),
        ("All values have been multiplied by 100", "scaled"),
        ("values in MJy/sr x 1e-2", "scaled"),
        ("SCALE_FACTOR = 0.01", "scaled"),
        ("Column 2: log of the flux", "logarithms"),
    ],
)
def test_a_declaration_that_cannot_be_followed_is_refused(read, comment, message):
    with pytest.raises(FileFormatError, match=f"the comment.*{message}"):
        read(with_comment(comment))
