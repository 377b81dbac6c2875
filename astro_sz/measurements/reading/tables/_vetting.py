"""Whatever else in a table could change the meaning of its numbers.

A heading, a column or a declaration that cannot be followed gets the table refused. A
sentence that hints at the same draws a warning.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from ....tables import (
    ERRORS,
    FLAGS,
    IS_GIVEN,
    MISSING,
    NOT_LINEAR,
    VALUES,
    Column,
    RawTable,
    declarations,
    mentions,
    warn_of_undeclared_nulls,
)
from ._headings import (
    ANY_UNIT,
    error_power,
    is_error,
    is_unit_of_values,
    side_of,
    snake_name,
    stem_of,
)
from ._layout import Layout

_SIGMA = r"[\s_-]*(?:sig(?:ma)?|\u03c3)(?![a-z])"
_NOT_ONE_SIGMA = (
    rf"(?:(?:(?<![\d.])(?!1(?:\.0*)?(?![\d.]))\d+(?:\.\d+)?|\b(?:two|three|five)){_SIGMA}"
    r"|(?<![\d.])(?:90|95|99)(?:\.\d+)?\s*(?:%|per ?cent))"
)
_LIMIT_WORDS = (
    r"(?:upper|lower|sigma|\u03c3)[\s_-]*(?:lim|bound)\w*|non[\s_-]?detect\w*|not detected"
    r"|undetected|(?-i:\b(?:UL|LL)\b)|\b(?:up|lo|u)lim\w*|^\W*limit\W*$"
)
_BAD_WORDS = (
    r"\b(?:bad|masked|flagged|exclud\w+|ignor\w+|reject\w*|invalid|do not use|unreliable)\b"
)
_UPPER_LIMIT = re.compile(
    rf"<=?|[≤≲]|ul|(?:\d{_SIGMA} )?up(?:per)?[ _-]?lim(?:its?)?", re.IGNORECASE
)
_DETECTION = re.compile(r"=|det(?:ect(?:ed|ions?))?|meas\w*|0|", re.IGNORECASE)

# Names of columns that change a row's meaning, and the cells with which they do not.
_ZERO = {cell for cell, flag in FLAGS.items() if not flag} | MISSING | {"ok", "good"}
_ONE = {cell for cell, flag in FLAGS.items() if flag}
_NEUTRAL_CELLS = {
    r"(?<!non_)(?<!not_)det(?:ect(?:ed|ion))?|valid|good|use|scale|factor|multiplier": _ONE,
    r"(?:is|up|lo|u|l)?lim(?:it)?s?|(?:upper|lower)(?:lim\w*)?|ul|ll|[lf](?=_)|(?:non?|un)_?det\w*"
    r"|censor\w*|flags?|mask(?:ed)?|bad|qual(?:ity)?|exponent|power|units?|cov\w*|corr"
    r"|correlation|rho|beam|aperture|cal(?:ib\w*)?|gain|sys\w*"
    r"|n_?sig\w*|cl|conf\w*|shift": _ZERO,
}
_DESCRIBES_FLAGS = r"(?:\w+[ -]){0,2}(?:flags?|limits?|mask)(?: (?:on|for) \S+)?"
_USE_A_COLUMN = (
    "Say it in a column 'upper_limit', 'mask', 'unit' or 'calibration', or remove it if it "
    "changes nothing."
)

_FACTOR_OR_SIGN = re.compile(
    r"[/*\u00d7]\s*\(?\d|\d\s*[*\u00d7]|(?:^|[\s_])x[\s_]?\d|1e[+-]?\d|10\^|^10+[\s_](?!GHz)"
    r"|^[-\u2212|]",
    re.IGNORECASE,
)
_RELATIVE = re.compile(r"%|(?:^|[\W_])(?:rel|frac|pct|percent|per cent)", re.IGNORECASE)
_NO_DEVIATION = re.compile(
    r"^(?:w|wt|weights?|snr?|s_n|signif\w*|signal_to_noise|fwhm)$|(?:^|_)(?:weights?|snr)(?:_|$)"
    r"|(?:sig(?:ma)?|err(?:or)?)_?2$|(?:^|_)(?:ci|cl|hw|full_width)_?\d*$"
    r"|(?:^|_)[pq]_?\d\d+(?:_|$)|percentile|quantile"
)


class _Obstacle(NamedTuple):
    """Something that comments may say of the numbers, and that cannot be followed."""

    claim: str
    remedy: str
    declaration: str
    hint: str


_ARE = rf"{IS_GIVEN} ?[:=]? ?(?:(?:at|as|in) )?(?:the |an? )?"
_ERROR_WORD = r"(?:\berr\b|errors?|uncertaint\w+)"
_VALUE_WORD = r"(?:value|flux|intensit|signal|brightness)\w*"
_POWER_OF_TEN = r"(?:1e[+-]?\d+|10(?:\^|\*\*)[+-]?\d+|10+|0\.0*1)(?!\.?\d)"
_SCALED = (
    r"(?:multipl\w+|divided?|scaled?) (?:\w+ ){0,2}?by (?:a factor (?:of )?)?" + _POWER_OF_TEN
)
_TIMES = rf"(?:times|[x*\u00d7]) ?{_POWER_OF_TEN}"
_PER_AREA = r"per (?:square |sq\.? ?)?(?:pix|arc|deg|s(?:te)?r)\w*"
_SQUARED = r"(?:inverse )?(?:variances?|weights?|squared|(?:1/)?(?:sigma|\u03c3)(?:\^|\*\*)2)"
_CONFIDENCE = r"(?: (?:confidence|credible|c\.?l))?(?: (?:level|interval)s?)?"

_LIMITS = _Obstacle(
    "there are limits, but no row is marked",
    "add a column 'upper_limit'",
    rf"{VALUES}{_ARE}(?:\d{_SIGMA} )?(?:upper|lower) limits",
    _LIMIT_WORDS,
)
_VARIANCES = _Obstacle(
    "the errors are variances or weights",
    "head their column 'variance' or 'ivar'",
    rf"{ERRORS}{_ARE}{_SQUARED}",
    rf"(?:{_ERROR_WORD}|column)\b.{{0,40}}?{_SQUARED}",
)
_PER_PIXEL = _Obstacle(
    "the values are per pixel or solid angle",
    "put that in their unit, or in a column 'aperture [arcmin2]'",
    rf"{VALUES}{_ARE}{_PER_AREA}",
    rf"{_VALUE_WORD}.{{0,25}}?{_PER_AREA}",
)
_OBSTACLES = (
    _LIMITS,
    _VARIANCES,
    _Obstacle(
        "the errors are not 1 sigma",
        "rescale them",
        rf"{ERRORS}{_ARE}\(?{_NOT_ONE_SIGMA}{_CONFIDENCE}\)?"
        rf"|{_NOT_ONE_SIGMA}{_CONFIDENCE} {ERRORS}",
        rf"{_ERROR_WORD}.{{0,40}}?{_NOT_ONE_SIGMA}|{_NOT_ONE_SIGMA}[^,]{{0,25}}{_ERROR_WORD}",
    ),
    _Obstacle(
        "the errors are relative",
        "make them absolute",
        rf"{ERRORS}{_ARE}(?:relative|fractional|(?:%|per ?cent|fraction) of (?:the )?{VALUES})"
        rf"|(?:relative|fractional|percentage) {ERRORS}",
        rf"{_ERROR_WORD}\W+(?:(?:are|is|given|quoted|in|as|a)\W+)*"
        r"(?:per ?cent|relative|fraction)"
        rf"|(?:relative|fractional|percent(?:age)?) {_ERROR_WORD}",
    ),
    _Obstacle(
        "the numbers are scaled",
        "put the factor in the unit, as in [1e-3 MJy/sr]",
        rf"(?:{VALUES}|{ERRORS})(?:(?:{_ARE}| have been ){_SCALED}|(?:{_ARE}\S+)? ?{_TIMES})"
        r"|scale[ _]?factor ?[:=] ?(?!1(?:\.0*)?$)[\d.]+(?:e[+-]?\d+)?",
        rf"{_SCALED}|(?:{_VALUE_WORD}|errors?|sr|beam|jy|cmb)\W*?{_TIMES}",
    ),
    _Obstacle(
        "the values are logarithms, or have lost their sign",
        "convert them",
        rf"{VALUES}{_ARE}(?:log(?:10|arithm\w*)?|ln|dex)(?:(?: of| of the)? {VALUES}|\(.*\))?",
        rf"{_VALUE_WORD}(?::| are| is) (?:in |the )?(?:log(?:10|arithm\w*)?|ln|dex)\b"
        r"|signs? (?:\w+ ){0,2}(?:flipped|reversed|inverted)"
        r"|absolute values? of the (?:dec|sig|fl)|decrements? (?:is|are) (?:\w+ ){0,2}positive",
    ),
)
# Remarks on the gain or the beam, and denials, are not about the columns that are read.
_BESIDE_THE_POINT = re.compile(
    r"calib|gain|(?<!/)beam|\bno\b|\bnone\b|not (?:used|shown|listed)", re.IGNORECASE
)
_GAIN_ERROR = (
    rf"(?:calibration|gain) (?:{_ERROR_WORD}|accuracy)[^%]{{0,30}}\d ?(?:%|per)"
    r"|\d ?% ?(?:\w+ ){0,2}(?:calibration|gain)"
)
_IS_INCLUDED = re.compile(r"(?<!not )(?<!n't )\binclud", re.IGNORECASE)


def limits_in_cells(table: RawTable, column: Column) -> list[bool] | None:
    """Return which rows a column of "<" or "UL" marks, if it is such a column."""
    cells = ["" if cell.lower() in MISSING else cell for cell in column.texts()]
    for row, cell in enumerate(cells):
        if re.fullmatch(r">=?|[≥≳]", cell):
            raise table.error("this is a lower limit, which cannot be fitted. Remove it.", row)
    marked = [bool(_UPPER_LIMIT.fullmatch(cell)) for cell in cells]
    others = (cell for cell, is_limit in zip(cells, marked, strict=True) if not is_limit)
    return marked if any(marked) and all(map(_DETECTION.fullmatch, others)) else None


def vet(layout: Layout, *, knows_limits: bool, chosen_by_caller: bool) -> None:
    """Refuse, or warn of, what the table says of its numbers beyond what is followed."""
    table = layout.table
    for column in layout.measured:
        _vet_heading(layout, column)
    for column in layout.others:
        if limits_in_cells(table, column) is None and not set(_lower(column)) <= MISSING:
            _vet_other(layout, column, chosen_by_caller)
    _vet_remarks(table, list(table.remarks), "in a remark")
    for name in table.neighbours:
        if re.search(r"cov|corr|mask|flag|limit", name, re.IGNORECASE):
            raise table.error(
                f"the array {name!r} beside the table cannot be read with it. Make it a "
                "column, or load the arrays yourself and pass them to Photometry."
            )
    _vet_comments(layout, knows_limits)
    warn_of_undeclared_nulls(table, layout.measured)


def vet_flux_densities(layout: Layout) -> None:
    """Refuse, or warn of, comments that spread a flux density over another solid angle."""
    _vet_obstacle(layout.table, _texts(layout), _PER_PIXEL)


def _lower(column: Column) -> list[str]:
    return [cell.lower() for cell in column.texts()]


def _vet_heading(layout: Layout, column: Column) -> None:
    """Refuse a column of values or errors whose heading says that it is something else."""
    table, stem = layout.table, stem_of(column)
    label, is_value = f"column {table.label(column)}", column is layout.value
    if NOT_LINEAR.search(stem):
        raise table.error(f"{label} is a logarithm. Convert it.")
    # An error may be headed "1/sigma^2" or "-err".
    if _FACTOR_OR_SIGN.search(stem if is_value else re.sub(r"^1\s*/|^-|\*\*-?2", "", stem)):
        raise table.error(
            f"the factor or sign in the heading of {label} is unclear. Put a factor in "
            "the unit, as in 'flux [1e-3 MJy/sr]'."
        )
    names_limits = re.search(_LIMIT_WORDS, stem, re.IGNORECASE)
    if is_value and names_limits:
        raise table.error(
            f"{label} holds limits. Head it 'value', and add a column 'upper_limit' "
            "of true and false."
        )
    if is_value:
        return

    name = snake_name(column)
    if re.search(_NOT_ONE_SIGMA, stem, re.IGNORECASE) and not names_limits:
        raise table.error(f"{label} is not 1 sigma. Rescale it, and head it 'error'.")
    if _RELATIVE.search(re.sub(r"\d\s*%", "", f"{stem} {name}")):
        raise table.error(
            f"{label} looks relative. Give absolute errors, headed like 'error [MJy/sr]'; "
            "an error of the gain goes in a column 'calibration [%]'."
        )
    is_bound = column.name and side_of(column) and not is_error(column)
    # "err_95" is an interval, unless the number is that of the band, as in "S_95".
    is_interval = name.endswith(("_90", "_95", "_99")) and name[-2:] not in layout.value.name
    is_other = is_interval or re.match(r"1\s*/|inv", stem) or _NO_DEVIATION.search(name)
    if is_bound or (is_other and error_power(column) == 1):
        raise table.error(
            f"{label} is not plainly a standard deviation. Make it one, headed 'error', "
            "or head it 'variance' or 'ivar' if it is that."
        )


def _vet_other(layout: Layout, column: Column, chosen_by_caller: bool) -> None:
    """Refuse, or warn of, a column that is not read but may bear on the rows."""
    table, name, cells = layout.table, snake_name(column), _lower(column)
    label = f"column {table.label(column)}"
    if column.is_numeric and (is_error(column) or re.search(r"(?:^|_)sys", name)):
        problem = (
            f"{label} is a further error, which is left out. Add it to the other in "
            "quadrature, or give an error of the gain as 'calibration [%]'."
        )
        if not chosen_by_caller:
            raise table.error(problem)
        if not set(cells) <= _ZERO:
            table.warn(problem)
        return

    if (neutral := _neutral_cells(column)) is not None:
        for row, text in enumerate(column.texts()):
            if text.lower() not in neutral:
                problem = f"{text[:40]!r} in {label} may change what this row means."
                raise table.error(f"{problem} {_USE_A_COLUMN}", row)
        return
    if not column.is_numeric:
        _vet_remarks(table, column.texts(), f"in {label}")

    varies = len(set(cells)) > 1
    is_first = column is table.columns[0]
    is_index = is_first or re.fullmatch(r"i|id|idx|index|row|no|unnamed.*", name)
    is_flag = {FLAGS.get(cell) for cell in cells} == {True, False}
    is_code = varies and name in ("status", "type", "kind", "code", "class", "tag")
    if is_code or (is_flag and not (is_index and column.is_row_index)):
        table.warn(f"{label} flags some rows, and is not understood. {_USE_A_COLUMN}")
    is_object = name in ("cluster", "object", "target", "galaxy")
    if name == "section" and layout.axis is not None:  # or else they are instruments
        is_object = len(set(layout.axis.texts())) < table.n_rows
    if is_object and varies and not layout.has_a_column_for_each_band:
        table.warn(f"{label} names several objects, whose rows are all read as one's.")


def _neutral_cells(column: Column) -> set[str] | None:
    """Return the cells that change nothing, if the column is one that can change a row."""
    name = snake_name(column)
    if name in ("w", "wt", "weight", "weights"):
        return set(_lower(column)) - _ZERO
    for words, cells in _NEUTRAL_CELLS.items():
        if re.search(f"(?:^|_)(?:{words})(?:_|$)", name):
            return cells
    return _ZERO if declarations([column.description], _DESCRIBES_FLAGS) else None


def _vet_remarks(table: RawTable, remarks: list[str], where: str) -> None:
    """Refuse a row whose remark is a verdict such as "bad", and warn if one hints at it."""
    words = rf"{_LIMIT_WORDS}|{_BAD_WORDS}|{_NOT_ONE_SIGMA}"
    verdict = re.compile(rf"(?:{_NOT_ONE_SIGMA} )?(?:{words})|[<>≤≥] ?[-\d.]*", re.IGNORECASE)
    hint = re.compile(rf"{words}|^[<>≤≥]|jy\b|k[ _]?(?:cmb|rj)\b", re.IGNORECASE)
    remarks = [remark.strip(" .") for remark in remarks]
    hinted = [row for row, remark in enumerate(remarks) if hint.search(remark)]

    def problem(row: int) -> str:
        return f"{remarks[row][:60]!r} {where} may change what this row means. {_USE_A_COLUMN}"

    for row in hinted:
        unit = remarks[row].removeprefix("in ")
        if verdict.fullmatch(remarks[row]) or (unit[0].isalpha() and is_unit_of_values(unit)):
            raise table.error(problem(row), row)
    if hinted:
        table.warn(problem(hinted[0]), hinted[0])


def _texts(layout: Layout) -> list[str]:
    """Return the comments, and the descriptions of the columns that are read."""
    texts = list(layout.table.comments)
    for column in layout.measured:
        # A description may leave out its subject, as in "err: 2 sigma".
        subject = "values" if column is layout.value else "errors"
        for part in filter(None, column.description.split("; ")):
            texts += [part, f"{subject}: {part}"]
    return texts


def _vet_comments(layout: Layout, knows_limits: bool) -> None:
    table, texts = layout.table, _texts(layout)
    followed = [_LIMITS] * knows_limits
    followed += [_VARIANCES] * (layout.error is not None and error_power(layout.error) != 1)
    for obstacle in _OBSTACLES:
        if obstacle not in followed:
            _vet_obstacle(table, texts, obstacle)
    if "calibration" not in layout.optional:
        lost = [text for text in texts if not _IS_INCLUDED.search(text)]
        for match in mentions(lost, _GAIN_ERROR)[:1]:
            table.warn(
                f"the comment {match.string[:80]!r} gives an error of the gain, which is left "
                "out. Give it in a column 'calibration [%]'."
            )


def _vet_obstacle(table: RawTable, texts: list[str], obstacle: _Obstacle) -> None:
    form = rf"(?:{obstacle.declaration})(?: in {ANY_UNIT}| ?\[.*\])?"
    for match in declarations(texts, form):
        raise table.error(
            f"the comment {match.string[:80]!r} says that {obstacle.claim}: "
            f"{obstacle.remedy}, and delete the comment."
        )
    for match in mentions(texts, obstacle.hint):
        before, after = match.string[: match.start()], match.string[match.end() :]
        clause = before.rpartition(",")[2] + match[0] + after.partition(",")[0]
        # Beside limits, "3 sigma" is about them.
        of_limits = obstacle is not _LIMITS and re.search(_LIMIT_WORDS, match.string, re.I)
        if not (of_limits or _BESIDE_THE_POINT.search(clause)):
            table.warn(
                f"the comment {match.string[:80]!r} is not followed. It may say that "
                f"{obstacle.claim}; if so, {obstacle.remedy}."
            )
            return
