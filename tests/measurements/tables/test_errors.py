"""Errors in their many forms, and upper limits."""

import pytest

from astro_sz.exceptions import FileFormatError
from tests.measurements.tables.samples import (
    ABOVE,
    ERRORS,
    HEAD,
    IN_MJY,
    UNNAMED,
    assert_is_the_data,
    cells,
    table,
)

FOLLOWED = {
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
    "an ordinal": (table(f"# The third column is the variance\n{HEAD}", errors=ERRORS**2), {}),
    "described weight": (table(f"# err: inverse variance\n{HEAD}", errors=ERRORS**-2), {}),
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


REFUSED = {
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
}


@pytest.mark.parametrize(("text", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_followed_is_refused(read, text, options, message):
    with pytest.raises(FileFormatError, match=f"data.txt.*{message}"):
        read(text, **options)
