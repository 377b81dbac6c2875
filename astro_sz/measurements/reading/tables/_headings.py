"""What a column's heading says about a measurement: its unit, and what kind of error it is."""

from __future__ import annotations

import re
from functools import lru_cache

from ...._support import SCALE, plain_unit
from ....tables import (
    UNCERTAINTY_NAME,
    VALUES,
    Column,
    declarations,
    described_units,
    split_brackets,
)
from ._brightness_units import is_brightness_unit

VALUE_NAME = re.compile(r"value|flux|intensit|signal|brightness", re.IGNORECASE)

# These patterns only find where a unit stands among other words. They take in units that
# the parser refuses, such as mJy/pixel, so that those are not cut down to one it knows.
_PREFIX = r"(?:(?:milli|micro|mega|kilo|nano|mu)[ -]?|[kmunµμ])?"
_KIND = r"[\s_,(-]*(?:cmb|rj|therm(?:o(?:dynamic)?)?|rayleigh[ -]jeans)(?![a-z])\)?"
_DIVISOR = r"(?:sr|ster[a-z]*|beam|bm|arc(?:min|sec)|deg|pix[a-z]*|c?m|um|nm|[kmg]?hz|s|km)"
_EXPONENT = r"(?:\^|\*\*)?\(?-?\d\)?"
_PER = (
    rf"(?:(?:\s*/\s*|[\s_]per[\s_])\(?[a-z]+(?:{_EXPONENT})?"
    rf"|[\s._*]{_DIVISOR}(?:{_EXPONENT})?(?![a-z]))*"
)
_FACTOR = rf"(?:[x\u00d7]?\s*{SCALE}[\s*]*|(?:\w+ths|tens|hundreds|thousands|millions) of )?"
# These are units wherever they stand, and the next only where a unit is expected.
_ALWAYS_A_UNIT = rf"{_PREFIX}(?:jy|janskys?|(?:k|kelvins?){_KIND})(?![a-z]){_PER}"
_MAYBE_A_UNIT = (
    rf"(?:{_PREFIX}(?:k|kelvins?)|(?-i:[munpk]?W)(?:m-?2)?|ergs?|cgs|si|counts|cts|adu|mags?"
    rf"|magnitudes|dex|(?:compton[ -]?)y|arbitrary|percent|per cent|pct|%)(?![a-z]){_PER}"
)
# In "5%" the number is an amount, and no factor.
ANY_UNIT = rf"(?![\d. ]+(?:%|per)){_FACTOR}(?:{_ALWAYS_A_UNIT}|{_MAYBE_A_UNIT})"
# A unit in running text. After a plain number, as in "a peak of 3 mJy", it is an amount's.
UNIT_AMONG_WORDS = (
    rf"(?:(?<=\bin )|(?<=units of )|(?<=[\[(])(?!\d[\d. ]*[a-z])){ANY_UNIT}"
    rf"|(?<![^\W_])(?<![\d.] )(?:(?=10(?:\^|\*\*|-)){SCALE}\s*)?{_ALWAYS_A_UNIT}"
)

# A number after _ or before a frequency names a band, as in "S_90 mJy" and "90 GHz".
_NAME_THEN_UNIT = re.compile(
    rf"(.+?)(?:\sin\s|_in_|[\s_/,:]+)(?!(?<=_)\d\d+[\s_])"
    rf"((?:{SCALE}[\s_]*)?(?:{_ALWAYS_A_UNIT}|{_MAYBE_A_UNIT})"
    r"|arc(?:min|sec)(?:\^?2)?|deg(?:\^?2)?|sr|(?<!\d[\s_])[kmg]hz)",
    re.IGNORECASE,
)
_GLUED_UNIT = re.compile(r"(?i:jy|k_?cmb|k_?rj|compton)|[munµμ]K$|/")
_KELVIN_NAMES = {
    "K_RJ": r"rj|rayleigh|(?:(?<=t)|(?<![a-z]))ant(?:enna)?|(?<=t_)a",
    "K_CMB": r"cmb|thermo(?:dynamic)?",
}

_VARIANCE_NAME = re.compile(
    r"(?:^|[\W_]|flux)(?:i|inv(?:erse)?[ _-]?)?var(?:iances?)?(?:$|[\W_])"
    r"|(?:sig(?:ma)?|\u03c3|err(?:or)?|std|rms)\w*\s*"
    r"(?:(?:\^|\*\*)\{?-?2|²|[ _]?sq(?:uared)?\b)",
    re.IGNORECASE,
)
_DESCRIBES_A_VARIANCE = (
    rf"(?:inverse[ -]|1 ?/ ?|i)?(?:{VALUES} |noise )?"
    r"(?:var(?:iances?)?|(?:sigma|\u03c3|error|rms)(?:(?:\^|\*\*)-?2| squared))"
    rf"(?: (?:of|on|in) (?:the )?{VALUES})?(?: in \S+| ?[\[(].*[\])])?"
)
_INVERSE = re.compile(r"ivar|inv|^1\s*/|(?:\^|\*\*)\{?-2", re.IGNORECASE)
# The words, the letters and the sign that mark each side of an error.
_SIDES = {
    "below": ("lo|low|lower|minus|neg(?:ative)?|down|dn|below|min|inf|left", "mnl", "-"),
    "above": ("hi|high|upper|plus|pos(?:itive)?|up|above|max|sup|right", "puh", "+"),
}


@lru_cache(maxsize=4096)
def name_and_unit(heading: str) -> tuple[str, str]:
    """Split "value [MJy/sr]" or "value_uK_CMB" into a name and a unit."""
    heading = plain_unit(heading) or heading
    if re.fullmatch(rf"(?:{SCALE}\s*)?{_ALWAYS_A_UNIT}", heading, re.IGNORECASE):
        return "", heading
    if match := _NAME_THEN_UNIT.fullmatch(heading):
        return match[1], match[2]
    if bracketed := split_brackets(heading):
        return bracketed
    name, _, unit = heading.rpartition(" in ")
    return (name, unit) if name else (heading, "")


def stem_of(column: Column) -> str:
    """Return a column's name without its unit."""
    return name_and_unit(column.name)[0]


def snake_name(column: Column) -> str:
    """Return a column's name in lower case, without its unit, and with _ between words."""
    stem = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", stem_of(column))
    return re.sub(r"[\W_]+", "_", stem.lower()).strip("_")


def is_unit_of_values(text: str) -> bool:
    """Tell whether ``text`` is meant as the unit of a measurement, understood or not."""
    glued = rf"{_PREFIX}(?:jy|k_?cmb|k_?rj)[a-z_/]*"
    if re.fullmatch(f"{ANY_UNIT}|{glued}", text, re.IGNORECASE):
        return True
    # astropy takes long to give up on a word, so it sees only what begins like a unit.
    return bool(re.match(ANY_UNIT, text, re.IGNORECASE)) and is_brightness_unit(text)


def headed_units(column: Column) -> list[str]:
    """Return the units in a column's metadata and name, or else in its description."""
    stem, in_name = name_and_unit(column.name)
    found = [plain_unit(column.unit), plain_unit(in_name)]
    found += [match[0] for match in re.finditer(UNIT_AMONG_WORDS, stem, re.IGNORECASE)]
    if not any(found):
        found = described_units(column.description, is_unit_of_values)
    if not any(found) and _GLUED_UNIT.search(re.sub(r"^1\s*/|\+/-|^S/N$", "", stem)):
        return [stem]  # It holds a unit or a ratio, which will not be understood.
    return list(dict.fromkeys(filter(None, found)))


def is_brightness(column: Column) -> bool:
    """Tell whether a column is headed with a unit of brightness or of flux density."""
    return any(map(is_brightness_unit, headed_units(column)))


def kelvin_kinds(column: Column) -> list[str]:
    """Return "K_RJ" for a column named like "T_RJ", and "K_CMB" for one like "dT_CMB"."""
    return [
        kind
        for kind, pattern in _KELVIN_NAMES.items()
        if re.search(rf"(?:{pattern})(?![a-z])", stem_of(column), re.IGNORECASE)
    ]


def is_error(column: Column) -> bool:
    """Tell whether a column is headed like an uncertainty of any kind."""
    stem = stem_of(column)
    return bool(UNCERTAINTY_NAME.search(stem) or _VARIANCE_NAME.search(stem))


def error_power(column: Column) -> int:
    """Return 2 for a column of variances, -2 for their inverses, and else 1."""
    words = [stem_of(column)] if _VARIANCE_NAME.search(stem_of(column)) else []
    words += [match[0] for match in declarations([column.description], _DESCRIBES_A_VARIANCE)]
    if not words:
        return 1
    return -2 if any(map(_INVERSE.search, words)) else 2


def side_of(column: Column) -> str:
    """Return "below" or "above" for one side of an asymmetric error, else ""."""
    name, stem = snake_name(column), stem_of(column)
    for side, (words, letters, sign) in _SIDES.items():
        worded = rf"(?:^|_|err(?:or)?|sig(?:ma)?|unc)(?:{words})(?:$|_|err)"
        lettered = rf"(?:err(?:or)?|sig(?:ma)?|unc)_?[{letters}]$|(?:^|_)[{letters}]_?err"
        signed = re.search(rf"^\{sign}(?![/-])|(?<![+/])\{sign}\)?$", stem)
        unnamed = not column.name and all(cell[:1] == sign for cell in column.texts())
        if re.search(f"{worded}|{lettered}", name) or signed or unnamed:
            return side
    return ""
