"""What an extension, a column or a file holds, by the names that teams give them."""

from __future__ import annotations

import re
from typing import Literal, TypeAlias

Role: TypeAlias = Literal[
    "map", "rms", "variance", "inverse_variance", "weight", "coverage", "mask", "flags", "other"
]

# The power of the error that each kind of error map holds, the plainest kind first.
ERROR_POWERS: dict[str, int] = {"rms": 1, "variance": 2, "inverse_variance": -2, "weight": -2}

# The first role with a word of the name is taken.
_WORDS: dict[Role, str] = {
    "other": "Q U V QQ UU QU IQ IU TQ TU POLARISATION POLARIZATION PMASK SNR S2N PSF BEAM "
    "PIXEL WCSDVARR D2IMARR",
    "inverse_variance": "IVAR INVVAR INVVARIANCE INVERSEVAR INVERSEVARIANCE",
    "variance": "VAR VARIANCE IICOV",
    "rms": "RMS ERR ERROR ERRORS SIGMA SIGMA2 STD STDDEV STDEV UNC UNCERT UNCERTAINTY NOISE",
    "weight": "WEIGHT WEIGHTS WHT WGT WT DIV COV",
    "coverage": "HIT HITS NHIT NHITS NOBS COVERAGE EXPOSURE TIME",
    "mask": "MASK TMASK",
    "flags": "FLAG FLAGS DQ",
}
# These change what a map of errors holds.
_INVERSE, _SQUARED = {"INV", "INVERSE"}, {"SQ", "SQR", "SQUARE", "SQUARED"}
_UNCLEAR = {"REL", "RELATIVE", "FRAC", "FRACTIONAL", "PERCENT", "LOG", "SQRT", "SIGMA2"}
# These say only that a map is one of brightness.
_PLAIN_WORDS = (
    "MAP IMAGE IMG BRIGHTNESS SIGNAL SCI DATA FLUX PRIMARY STOKES TEMPERATURE I II T TT"
)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"[\W_]+", " ", name.upper())
    # COV alone may be coverage, but II_COV is the variance of the intensity.
    joined = re.sub(r"\b(INV|INVERSE|N|II) (VAR|OBS|HIT|COV)", r"\1\2", spaced)
    joined = joined.replace("SIGNAL TO NOISE", "SNR")
    return re.findall(r"S2N|D2IMARR|SIGMA2\b|[A-Z]+|\d+", joined)


def role_of(name: str) -> Role:
    """Return what a name such as SZ_RMS, Stddev_2mm or II_COV stands for."""
    words = set(_words(name))
    return _qualified(_first_role(words), words)


def error_role_of_file(name: str) -> Role:
    """Return what a file of errors holds, by the last word of its name that says."""
    words = _words(name)
    roles = (_first_role({word}) for word in reversed(words))
    role: Role = next((r for r in roles if r in ERROR_POWERS or r == "coverage"), "map")
    return _qualified(role, set(words))


def _first_role(words: set[str]) -> Role:
    return next((role for role, own in _WORDS.items() if words & set(own.split())), "map")


def _qualified(role: Role, words: set[str]) -> Role:
    """Apply a name's other words. What is unclear counts as a weight, which must be named."""
    if role not in ("rms", "variance"):
        return role
    if words & {*_UNCLEAR, *_WORDS["weight"].split()}:
        return "weight"
    is_squared = role == "variance" or words & _SQUARED
    if words & _INVERSE:
        return "inverse_variance" if is_squared else "weight"
    return "variance" if is_squared else "rms"


def subject_of(name: str) -> frozenset[str]:
    """Return the words that a map's name shares with those of its errors and masks."""
    known = " ".join([*_WORDS.values(), _PLAIN_WORDS, *_INVERSE, *_SQUARED, *_UNCLEAR])
    return frozenset(_words(name)) - set(known.split())
