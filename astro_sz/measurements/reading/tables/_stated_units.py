"""The units that headings and comments state for a table's values and errors."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from ....tables import (
    FORMER_UNIT,
    SCALE,
    UNCERTAINTY_NAME,
    Column,
    names_an_axis,
    plain_unit,
    scaled_spectral_unit,
    split_brackets,
)

VALUE_NAME = re.compile(r"value|flux|intensit|signal|brightness", re.IGNORECASE)

_PREFIX = r"(?:(?:milli|micro|mega|kilo|nano)[ -]?|[kmunµμ])?"
_KIND = r"[\s_,(-]*(?:cmb|rj|therm(?:o(?:dynamic)?)?|rayleigh[ -]jeans)(?![a-z])\)?"
_AREA = r"(?:sr|ster[a-z]*|beam|bm|arc(?:min|sec)|deg|pix[a-z]*|c?m|um|nm|[kmg]?hz|s|km)"
_EXPONENT = r"(?:\^|\*\*)?\(?-?\d\)?"
_PER = (
    rf"(?:(?:\s*/\s*|[\s_]per[\s_])\(?[a-z]+(?:{_EXPONENT})?"
    rf"|[\s._*]{_AREA}(?:{_EXPONENT})?(?![a-z]))*"
)
# These are units wherever they stand, and the next only after "in" or a bracket.
_SURE = rf"{_PREFIX}(?:jy|janskys?|(?:k|kelvins?){_KIND})(?![a-z]){_PER}"
_LIKELY = (
    rf"(?:{_PREFIX}(?:k|kelvins?)|(?-i:[munpk]?W)(?:m-?2)?|ergs?|cgs|si|counts|cts|adu|mags?"
    rf"|magnitudes|(?:compton[ -]?)y|arbitrary|percent|per cent|pct|%)(?![a-z]){_PER}"
)
_OF_BEAM = r"arc(?:min|sec)(?:\^?2)?|deg(?:\^?2)?|sr|[kmg]hz"
_SUFFIX = re.compile(
    rf"(.+?)(?:\sin\s|_in_|[\s_/,:]+)((?:{SCALE}[\s_]*)?(?:{_SURE}|{_LIKELY})|{_OF_BEAM})|(.+)\sin\s(.+)",
    re.IGNORECASE,
)
_MENTION = re.compile(
    r"(?P<lead>(?:\bin\b|units?\b|[\[(])(?:[\s:=\[(\"']|\b(?:of|is|are|in|units?)\b)*)"
    rf"(?:(?P<unit>(?:[x\u00d7]?\s*{SCALE}[\s*]*)?(?:{_SURE})"
    rf"|(?:{SCALE}\s*)?(?:{_LIKELY})(?![-\s]band))|(?P<unknown>(?=[^\s\[(])))"
    rf"|(?<![^\W_])(?P<number>[x\u00d7]?\s*{SCALE}\s*)?(?P<loose>{_SURE})",
    re.IGNORECASE,
)
_DECLARATION = re.compile(r"units?\s*[:=]|in\s+units\s+of|units\s+(?:is|are)", re.IGNORECASE)
# "flux in furlongs", "I [furlongs]": one word after nothing but the quantity's name.
_BARE_SUBJECT = re.compile(
    rf"\W*(?:the\s+|all\s+)?(?:(?:{VALUE_NAME.pattern}|err|unc|sigma|noise)\w*|d?[IST](?:_\w+)?)"
    r"(?:\s+(?:are|is|given))*\s*",
    re.IGNORECASE,
)
_NO_UNITS = re.compile(
    r"brackets|parentheses|quadrature|italics?|bold|total|\w*apertures?|[\d\W]+"
)
_MULTIPLE_OF = re.compile(
    r"\b(?:\w+ths|tens|hundreds|thousands|millions) of\s*$", re.IGNORECASE
)
_GLUED_UNIT = re.compile(r"(?i:jy|k_?cmb|k_?rj|compton)|[munµμ]K$|/")
_ABOUT_SOMETHING_ELSE = re.compile(
    r"beam|fwhm|aperture|calib|gain|\bx$|band|time|dust|electron|gas|shift", re.IGNORECASE
)
_ABOUT_ERRORS = re.compile(rf"{UNCERTAINTY_NAME.pattern}|varianc", re.IGNORECASE)
_AND_ERRORS = re.compile(
    r"(?:\band\b|\bwith\b|[&±]|\+/-|(?:value|flux|intensity|brightness)\w*\s*[,/])\s*"
    r"(?:[\w\u03c3-]+\s+){0,3}?(?:err|unc|sig|std|noise|rms)",
    re.IGNORECASE,
)
# How a column's name, and how a sentence, may say which temperature is meant.
_TEMPERATURE_KINDS = {
    "K_RJ": (
        r"rj|rayleigh|(?:(?<=t)|(?<![a-z]))ant(?:enna)?|(?<=t_)a",
        r"(?:jeans|\brj|antenna)[\s_-]+(?:brightness\s+)?(?:temp|unit)",
    ),
    "K_CMB": (r"cmb|thermo(?:dynamic)?", r"thermodynamic|\bcmb[\s_-]+(?:temperature\s+)?units"),
}
_PER_AREA = re.compile(
    rf"(?:{VALUE_NAME.pattern})\w*\W+(?:(?:densit\w+|are|is|given|quoted)\W+)*"
    r"(per\s+(?:square\s+|sq\.?\s*)?(?:pix|arc|deg|s(?:te)?r)\w*)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Statement:
    """A unit that a comment states, and what it states it for."""

    unit: str
    of_values: bool
    of_errors: bool
    # "in MJy/sr" or "[MJy/sr]", as against a unit that is only mentioned.
    explicit: bool


@lru_cache(maxsize=4096)
def split_heading(name: str) -> tuple[str, str]:
    """Split "value [MJy/sr]" or "value_uK_CMB" into a name and a unit."""
    name = plain_unit(name) or name
    if re.fullmatch(rf"(?:{SCALE}\s*)?{_SURE}", name, re.IGNORECASE):
        return "", name
    suffix = _SUFFIX.fullmatch(name)
    if suffix and suffix[2]:
        return suffix[1], suffix[2]
    if bracketed := split_brackets(name):
        return bracketed
    return (suffix[suffix.re.groups - 1], suffix[suffix.re.groups]) if suffix else (name, "")


def stem_of(column: Column) -> str:
    """Return a column's name without its unit."""
    return split_heading(column.name)[0]


def headed_units(column: Column) -> list[str]:
    """Return the units in a column's metadata and name, or else in its description."""
    stem, in_name = split_heading(column.name)
    found = [plain_unit(column.unit), plain_unit(in_name)]
    found += [statement.unit for statement in statements([stem])]
    if not any(found):
        described = list(statements([column.description]))
        found = [s.unit for s in [s for s in described if s.explicit] or described]
        found = found or re.findall(r"\[([^\]]*[A-Za-z][^\]]*)\]\W*$", column.description)
    if not any(found) and _GLUED_UNIT.search(re.sub(r"^1\s*/|\+/-|^S/N$", "", stem)):
        return [stem]  # It holds a unit or a ratio, which will not be understood.
    return list(dict.fromkeys(filter(None, found)))


def kinds_in_name(column: Column) -> list[str]:
    """Return "K_RJ" for a column named like "T_RJ", and "K_CMB" for one like "dT_CMB"."""
    return [
        kind
        for kind, (pattern, _) in _TEMPERATURE_KINDS.items()
        if re.search(rf"(?:{pattern})(?![a-z])", stem_of(column), re.IGNORECASE)
    ]


def kinds_in_words(texts: list[str]) -> list[str]:
    """Return the kinds of temperature that sentences name, but for those converted from."""
    return [
        kind
        for kind, (_, pattern) in _TEMPERATURE_KINDS.items()
        for text in texts
        if re.search(pattern, text, re.IGNORECASE) and not re.search(r"\b(?:from|not)\b", text)
    ]


def stated_area(texts: list[str]) -> str:
    """Return "per pixel" or the like, if a sentence says that of the values."""
    return next((match[1] for text in texts if (match := _PER_AREA.search(text))), "")


def statements(comments: list[str]) -> Iterator[Statement]:
    """Yield each unit that comments state for a brightness or for its error."""
    text, start = "\n".join(map(plain_unit, comments)), 0
    for match in _MENTION.finditer(text):
        subject = _subject(text[max(start, match.start() - 400) : match.start()])
        unit = match["unit"] or match["loose"] or _unknown_unit(subject, match)
        if not unit:
            continue
        start = match.end()
        if match["number"] and not re.search(r"\^|\*\*|10-", match["number"]):
            continue  # "a peak of 0.3 MJy/sr"
        multiple = _MULTIPLE_OF.search(subject)
        unit = (multiple[0] if multiple else match["number"] or "") + unit
        if FORMER_UNIT.search(subject) or _is_about_something_else(subject, unit, match):
            continue
        of_errors = bool(_ABOUT_ERRORS.search(subject))
        of_values = not of_errors or bool(_AND_ERRORS.search(subject))
        yield Statement(unit.strip(), of_values, of_errors, bool(match["lead"]))


def _unknown_unit(subject: str, match: re.Match[str]) -> str:
    """Return what follows a word such as "in", if it is surely meant as a unit."""
    rest = re.split(r"[,;\n\])]", match.string[match.end() : match.end() + 80])[0]
    rest = plain_unit(rest.strip(" .\"'"))
    is_one_word = " " not in rest and not _NO_UNITS.fullmatch(rest) and "(" not in match["lead"]
    is_stated = _DECLARATION.match(match["lead"]) or (
        is_one_word and _BARE_SUBJECT.fullmatch(subject)
    )
    return rest if is_stated else ""


def _subject(before: str) -> str:
    """Return the clause that a unit ends, with the one before it if it says nothing."""
    *earlier, clause = re.split(r"[;\n]|\.\s", before)
    is_empty = not re.search(r"[^\W\d_]{2}", re.sub(r"(?i)\b(?:the|its|are|is)\b", "", clause))
    return f"{earlier[-1]} {clause}" if earlier and is_empty else clause


def _is_about_something_else(subject: str, unit: str, match: re.Match[str]) -> bool:
    if re.search(_SURE, unit, re.IGNORECASE):
        return False
    last_words = re.split(r",|\band\b", subject.rstrip(", \n"))[-1].strip(" _")
    if scaled_spectral_unit(unit) is not None or scaled_spectral_unit(unit.split()[0]):
        return True
    # "(5%)" is a number, and "(K)" may be anything.
    is_named = VALUE_NAME.search(last_words) or _BARE_SUBJECT.fullmatch(last_words)
    is_aside = match["lead"].strip() in "[(" and not is_named
    is_number = bool(re.fullmatch(r"[\d.]+\s*(?:%|percent|per cent)", unit))
    is_other = names_an_axis(last_words) or _ABOUT_SOMETHING_ELSE.search(last_words)
    return is_number or bool(is_other) or (is_aside and not re.search("K|%|W", unit))
