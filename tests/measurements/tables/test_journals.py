"""Tables as journals publish them: machine-readable, and in LaTeX."""

import io

import astropy.units as u
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

from astro_sz.exceptions import AstroSZWarning, FileFormatError
from tests.helpers import MJY_SR
from tests.measurements.tables.samples import (
    ABOVE,
    ERRORS,
    NU,
    VALUES,
    assert_is_the_data,
    table,
)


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
    ("null", "cell"), [("?=-99.0", "-99"), ("?=0", "000"), ("?=1e2", "100")]
)
def test_a_null_is_compared_as_a_number_and_only_in_its_column(read, null, cell):
    records = RECORDS.replace("  3 40", f"{cell} 40").replace(" 95.0", "100.0")
    assert read(BYTES.replace("?=-99", null) + records).mask.tolist() == [0, 1, 0]


def test_sigma_in_braces(read):
    with pytest.raises(FileFormatError, match="not 1 sigma"):
        read(BYTES.replace("Lower uncertainty in Snu", "2{sigma} uncertainty") + RECORDS)
    with pytest.warns(AstroSZWarning, match="not 1 sigma"):
        read(BYTES.replace("Lower uncertainty", "Lower 2-{sigma} uncertainty") + RECORDS)
    one = BYTES.replace("Lower uncertainty", "Lower 1{sigma} uncertainty")
    assert_is_the_data(read(one + RECORDS), [0.03, 0.04, 0.08], (0, 0, 1))


def test_a_footnote_on_limits_that_no_row_has_draws_a_warning(read):
    with pytest.warns(AstroSZWarning, match="no row is marked"):
        assert_is_the_data(read(DELUXE.replace("$<$", "")))


LONGTABLE = r"""\begin{longtable}[c]{rrr}
\caption[Short]{Brightness in MJy\,sr$^{-1}$.\label{tab:long}}\\ \hline
$\nu$ [GHz] & $I$ & $\sigma$ \\ \hline
\endfirsthead
\caption[]{continued.}\\
\multicolumn{3}{c}{Table 2 (continued)}\\
$\nu$ [GHz] & $I$ & $\sigma$ \\ \hline
\endhead
\hline \multicolumn{3}{r}{See page 2}\\
\endfoot
\multicolumn{3}{l}{Errors are $1\sigma$.}
\endlastfoot
95 & -0.21 & 0.02 \\
220 & 0.03 & 0.04 \\ \pagebreak
345 & 0.52 & 0.08 \\
\end{longtable}
\tablefoot{The fluxes are from 2019.}
"""


def test_a_longtables_captions_and_feet_are_notes(read):
    assert_is_the_data(read(LONGTABLE))
    assert_is_the_data(read(LONGTABLE.replace("longtable", "longtable*")))
    with pytest.raises(FileFormatError, match="line 14: 'x'"):
        read(LONGTABLE.replace("0.04", "x"))
    for old in (r"Errors are $1\sigma$", "The fluxes are from 2019", "continued."):
        with pytest.raises(FileFormatError, match="not 1 sigma"):
            read(LONGTABLE.replace(old, r"Errors are $2\sigma$"))


def tabular(rows, more=""):
    head = rf"\multirow{{2}}{{*}}{{Instrument}} & $\nu$ & $I$ {more} \\ & (GHz) & (MJy/sr) \\"
    return rf"\begin{{tabular}}{{llll}} {head} {rows} \end{{tabular}}"


ROWS = (r"& 95 & $-0.21\pm0.02$", r"& 220 & $0.03\pm0.04$", r"& 345 & $0.52\pm0.08$")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (r"\multirow{2}{*}{SPT} {0} & \multirow{2}*{3}", "{1} &"),
        (r"\multirow[t]{2}{2cm}[1pt]{\textbf{SPT}} {0} & 3", "{1} & 3"),
        ("{0} & 3", r"\multirow{-2}{=}{SPT} {1} & 3"),
    ],
)
def test_a_multirow_holds_in_all_its_rows_and_no_others(read, first, second):
    rows = rf"{first} \\ {second} \\ {ROWS[2]} &".replace("{0}", ROWS[0]).replace(
        "{1}", ROWS[1]
    )
    data = read(tabular(rows, r"& Cal. (\%)"))
    assert_is_the_data(data)
    assert data.instruments == ("SPT", "SPT", "")
    assert_allclose(data.calibration, [0.03, 0.03, 0])


@pytest.mark.parametrize(
    "head", [r"\cutinhead{@}", r"\sidehead{@}", r"\multicolumn{3}{c}{@}\\"]
)
def test_a_heading_between_rows_holds_until_the_next(read, head):
    def rows(*titles):
        pairs = zip(titles, ROWS, strict=True)
        return tabular("".join((t and head.replace("@", t)) + row + r" \\" for t, row in pairs))

    assert_is_the_data(read(rows("", r"$3\sigma$ upper limits", "")), limits=(0, 1, 1))
    assert_is_the_data(read(rows("Upper limits", "Detections", "")), limits=(1, 0, 0))
    assert_is_the_data(read(rows("Ground", "", "Balloon")))
    with pytest.raises(FileFormatError, match="'Lower limits'.*may change"):
        read(rows("", "", "Lower limits"))
    with pytest.warns(AstroSZWarning, match="several objects"):
        read(rows("Coma", "", "A2163").replace("345", "95"))
