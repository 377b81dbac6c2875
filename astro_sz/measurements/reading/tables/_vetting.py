"""Refusing a table that says something about its rows which the reader cannot follow."""

from __future__ import annotations

import re

import numpy as np

from ...._support import warn
from ....tables import FLAGS, MISSING, NOT_LINEAR, Column, RawTable
from ._layout import VARIANCE_NAME, Layout, is_error, side_of, words
from ._stated_units import stem_of

_SIGMAS = r"(?<![\d.])(?!1(?:\.0*)?(?![\d.]))\d+(?:\.\d+)?[\s_-]*(?:sig(?:ma)?|\u03c3)(?![a-z])"
_SIGMAS += r"|\b(?:two|three|five)[\s-]sigma"
_LEVEL = r"(?<![\d.])(?:90|95|99)(?:\.\d+)?"
_ERRORS = r"(?:\berr\b|errors?|uncertaint\w+)"
_SAYS_LIMIT = re.compile(
    r"(?:upper|lower|sigma|\u03c3)[\s_-]*(?:lim|bound)|non[\s_-]?detect|not detected|undetected"
    r"|(?-i:\b(?:UL|LL)\b)|\b(?:up|lo|u)lim|^\W*limit\W*$",
    re.IGNORECASE,
)
_SAYS_MORE = re.compile(
    rf"{_SAYS_LIMIT.pattern}|{_SIGMAS}|^[<>≤≥]|jy\b|k[ _]?(?:cmb|rj)\b"
    r"|\b(?:bad|masked|flagged|exclud\w+|ignor\w+|reject\w*|invalid|do not use|unreliable)\b",
    re.IGNORECASE,
)
_UPPER_LIMIT = re.compile(r"<=?|[≤≲]|ul|up(?:per)?[ _-]?lim(?:it)?", re.IGNORECASE)
_DETECTION = re.compile(r"=|det(?:ect(?:ed|ion))?|meas\w*|0|", re.IGNORECASE)

# Columns that change a row's meaning, and the cells with which they change nothing.
_NOTHING = {cell for cell, flag in FLAGS.items() if not flag} | MISSING | {"ok", "good"}
_ONE = {cell for cell, flag in FLAGS.items() if flag}
_MEANINGFUL = {
    r"(?<!non_)(?<!not_)det(?:ect(?:ed|ion))?|valid|good|use|scale|factor|multiplier": _ONE,
    r"(?:is|up|lo|u|l)?lim(?:it)?s?|(?:upper|lower)(?:lim\w*)?|ul|ll|[lf](?=_)|(?:non?|un)_?det\w*"
    r"|censor\w*|flags?|mask(?:ed)?|bad|qual(?:ity)?|exponent|power|units?|cov\w*|corr"
    r"|correlation|rho|beam|aperture|cal(?:ib\w*)?|gain|sys\w*"
    r"|n_?sig\w*|cl|conf\w*|shift": _NOTHING,
}
_FACTOR = re.compile(
    r"[/*\u00d7]\s*\(?\d|\d\s*[*\u00d7]|(?:^|[\s_])x[\s_]?\d|1e[+-]?\d|10\^|^10+[\s_]|^[-\u2212|]",
    re.IGNORECASE,
)
_RELATIVE = re.compile(r"%|(?:^|[\W_])(?:rel|frac|pct|percent|per cent)", re.IGNORECASE)
_NO_ERROR = re.compile(
    r"^(?:w|wt|weights?|snr?|s_n|signif\w*|signal_to_noise|fwhm)$|(?:^|_)(?:weights?|snr)(?:_|$)"
    r"|(?:sig(?:ma)?|err(?:or)?)_?2$|(?:^|_)(?:ci|cl|hw|full_width)_?\d*$|_(?:90|95|99)$"
    r"|(?:^|_)[pq]_?\d\d+(?:_|$)|percentile|quantile"
)
_MARK_LIMITS = "that there are limits, but no row is marked. Add a column 'upper_limit'"
# Remarks on the gain or the beam, and denials, are not about the columns that are read.
_BESIDE_THE_POINT = re.compile(r"calib|gain|(?<!/)beam|\bno\b|\bnone\b", re.IGNORECASE)
_STATES_A_GAIN_ERROR = re.compile(
    rf"(?:calibration|gain)\s+(?:{_ERRORS}|accuracy)[^;%]{{0,30}}\d\s*(?:%|per)"
    rf"|\d\s*%\s*(?:\w+\s+){{0,2}}(?:calibration|gain)",
    re.IGNORECASE,
)
_IS_INCLUDED = re.compile(r"(?<!not )(?<!n't )\binclud", re.IGNORECASE)
_REMARKS = {
    "that the errors are not 1 sigma. Rescale them": (
        rf"{_ERRORS}[^.;]{{0,40}}?(?:{_SIGMAS}|{_LEVEL}\s*(?:%|per))"
        rf"|(?:{_SIGMAS}|{_LEVEL}\s*%)[^.;,]{{0,25}}{_ERRORS}"
    ),
    "that the errors are relative. Make them absolute": (
        rf"{_ERRORS}\W+(?:(?:are|is|given|quoted|in|as|a)\W+)*"
        r"(?:percent|per cent|relative|fraction)"
        rf"|(?:relative|fractional|percent(?:age)?)\s+{_ERRORS}"
    ),
    "that the errors are variances or weights. Head their column 'variance' or 'ivar'": (
        rf"(?:{_ERRORS}|column)\W+(?:(?:\d|are|is|given|quoted|as|the|holds|inverse)\W+)*"
        r"(?:variance|weight|squared|(?:1/)?(?:sigma|\u03c3)(?:\^|\*\*)2)"
    ),
    "that the numbers are scaled. Put the factor in the unit, as in [1e-3 MJy/sr]": (
        r"(?:multipl\w+|divided?|scaled?)\s+(?:\w+\s+){0,2}?by\s+(?:a factor(?: of)?\s+)?"
        r"(?:10+|1e[+-]?\d+|0\.0*1)(?![\d]|\.\d)|scale[ _]?factor\s*[:=]\s*(?!1(?:\.0*)?\s*$)\d"
        r"|(?:value|flux|intensit|error|sr\b|beam\b|jy\b|cmb\b)\w*\W*?(?:times|[x*\u00d7])\s*(?:10|1e)"
    ),
    "that the values are logarithms, or have lost their sign. Convert them": (
        r"(?:value|flux|intensit)\w*\s+(?:are|is)\s+(?:in\s+)?(?:log|ln\b|dex)"
        r"|signs?\s+(?:\w+\s+){0,2}(?:flipped|reversed|inverted)"
        r"|absolute values? of the (?:dec|sig|fl)"
        r"|decrements?\s+(?:is|are)\s+(?:\w+\s+){0,2}positive"
    ),
}


def limits_in_cells(table: RawTable, column: Column) -> list[bool] | None:
    """Return which rows a column of "<" or "UL" marks, if it is such a column."""
    cells = ["" if cell.lower() in MISSING else cell for cell in column.texts()]
    for row, cell in enumerate(cells):
        if re.fullmatch(r">=?|[≥≳]", cell):
            raise table.error("this is a lower limit, which cannot be fitted. Remove it.", row)
    marked = [bool(_UPPER_LIMIT.fullmatch(cell)) for cell in cells]
    plain = [bool(_DETECTION.fullmatch(cell)) for cell in cells]
    return marked if any(marked) and all(np.logical_or(marked, plain)) else None


def vet(layout: Layout, *, knows_limits: bool, chosen_by_caller: bool) -> None:
    """Refuse whatever else in the table would change the meaning of its numbers."""
    table = layout.table
    _vet_headings(layout)
    for column in layout.others:
        if limits_in_cells(table, column) is None:
            _vet_other(table, column, chosen_by_caller)
    for row, remark in enumerate(table.remarks):
        if _SAYS_MORE.search(remark.strip()):
            raise table.error(
                f"the remark {remark.strip()[:60]!r} may change what this row means. Say it "
                "in a column 'upper_limit', 'mask' or 'unit', and delete the remark.",
                row,
            )
    for name in table.neighbours:
        if re.search(r"cov|corr|mask|flag|limit", name, re.IGNORECASE):
            raise table.error(
                f"the array {name!r} beside the table cannot be read with it. Make it a "
                "column, or load the arrays yourself and pass them to Photometry."
            )
    _vet_comments(layout, knows_limits)


def _vet_headings(layout: Layout) -> None:
    table, value = layout.table, layout.value
    for column in filter(None, (value, layout.error, layout.error_above)):
        stem, label = stem_of(column), f"column {table.label(column)}"
        text = f"{stem}; {column.description}"
        if NOT_LINEAR.search(stem) or re.match(r"\s*(?:log|ln\b)", column.description, re.I):
            raise table.error(f"{label} is a logarithm. Convert it.")
        plain = stem if column is value else re.sub(r"^1\s*/|^-|\*\*-?2", "", stem)
        if _FACTOR.search(plain):
            raise table.error(
                f"the factor or sign in the heading of {label} is unclear. Put a factor in "
                "the unit, as in 'flux [1e-3 MJy/sr]'."
            )
        if column is value:
            if _SAYS_LIMIT.search(stem):
                raise table.error(
                    f"{label} holds limits. Head it 'value', and add a column 'upper_limit' "
                    "of true and false."
                )
            continue
        if re.search(rf"{_SIGMAS}|{_LEVEL}\s*%", text, re.I) and not _SAYS_LIMIT.search(text):
            raise table.error(f"{label} is not 1 sigma. Rescale it, and head it 'error'.")
        if _RELATIVE.search(re.sub(r"\d\s*%", "", f"{stem} {words(column)}")):
            raise table.error(
                f"{label} looks relative. Give absolute errors, headed like 'error [MJy/sr]'; "
                "an error of the gain goes in a column 'calibration [%]'."
            )
        is_bound = column.name and side_of(column) and not is_error(column)
        is_other = re.match(r"1\s*/|inv", stem) or _NO_ERROR.search(words(column))
        if is_bound or (is_other and not VARIANCE_NAME.search(stem)):
            raise table.error(
                f"{label} is not plainly a standard deviation. Make it one, headed 'error', "
                "or head it 'variance' or 'ivar' if it is that."
            )


def _vet_other(table: RawTable, column: Column, chosen_by_caller: bool) -> None:
    name, label = words(column), f"column {table.label(column)}"
    cells = [cell.lower() for cell in column.texts()]
    advice = (
        "Say it in a column 'upper_limit', 'mask', 'unit' or 'calibration', or remove the "
        "column if it changes nothing."
    )
    if set(cells) <= MISSING:
        return
    if column.is_numeric and (is_error(column) or re.search(r"(?:^|_)sys", name)):
        problem = (
            f"{label} is a further error, which is left out. Add it to the other in "
            "quadrature, or give an error of the gain as 'calibration [%]'."
        )
        if not chosen_by_caller:
            raise table.error(problem)
        if not set(cells) <= _NOTHING:
            _warn(table, problem)
        return
    harmless = next(
        (
            same
            for key, same in _MEANINGFUL.items()
            if re.search(f"(?:^|_)(?:{key})(?:_|$)", name)
        ),
        None,
    )
    if harmless is None and re.search(r"limit|flag|mask", column.description, re.IGNORECASE):
        harmless = _NOTHING
    if re.fullmatch("w|wt|weights?", name):
        harmless = {cell for cell in cells if cell not in _NOTHING}
    for row, (cell, text) in enumerate(zip(cells, column.texts(), strict=True)):
        if _SAYS_MORE.search(text) or (harmless is not None and cell not in harmless):
            problem = f"{text[:40]!r} in {label} may change what this row means. {advice}"
            raise table.error(problem, row)
    is_index = (
        re.fullmatch(r"i|id|idx|index|row|no|unnamed.*", name) or column is table.columns[0]
    )
    is_flag = {FLAGS.get(cell) for cell in cells} == {True, False}
    is_code = re.fullmatch("status|type|kind|code|class|tag", name) and len(set(cells)) > 1
    if harmless is None and (is_code or (is_flag and not (is_index and column.is_row_index))):
        _warn(table, f"{label} flags some rows, and is not understood. {advice}")
    if re.fullmatch("cluster|object|target|galaxy", name) and len(set(cells)) > 1:
        _warn(table, f"{label} names several objects, whose rows are all read as one's.")


def _vet_comments(layout: Layout, knows_limits: bool) -> None:
    columns = filter(None, (layout.value, layout.error, layout.error_above))
    is_variance = layout.error is not None and VARIANCE_NAME.search(
        f"{layout.error.name} {layout.error.description}"
    )
    for text in (*layout.table.comments, *(column.description for column in columns)):
        is_lost = "calibration" not in layout.optional and not _IS_INCLUDED.search(text)
        if is_lost and _STATES_A_GAIN_ERROR.search(text):
            _warn(
                layout.table,
                f"the comment {text.strip()[:80]!r} gives an error of the gain, which is left "
                "out. Give it in a column 'calibration [%]'.",
            )
        for sentence in re.split(r";|\.\s", text):
            clause = ",".join(c for c in sentence.split(",") if not _BESIDE_THE_POINT.search(c))
            said = [what for what, how in _REMARKS.items() if re.search(how, clause, re.I)]
            if _SAYS_LIMIT.search(clause):
                # "3 sigma" is then about the limits.
                said = [] if knows_limits else [_MARK_LIMITS]
            said = [what for what in said if not (is_variance and "variances" in what)]
            if said:
                raise layout.table.error(
                    f"the comment {clause.strip()[:80]!r} says {said[0]}, and delete "
                    "the comment."
                )


def _warn(table: RawTable, problem: str) -> None:
    warn(str(table.error(problem)))
