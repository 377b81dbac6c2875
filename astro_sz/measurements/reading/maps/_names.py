"""What an extension, a column or a file holds, and whose it is, by the name that it has."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Literal, TypeAlias, TypeVar

Role: TypeAlias = Literal[
    "map", "rms", "variance", "inverse_variance", "weight", "coverage", "mask", "flags", "other"
]
_Key = TypeVar("_Key")

# The power of the error that each kind of error map holds, the plainest kind first. A weight
# may be relative, so "weight" also stands for every name whose kind is unclear.
ERROR_POWERS: dict[str, int] = {"rms": 1, "variance": 2, "inverse_variance": -2, "weight": -2}
MASK_ROLES = ("mask", "flags", "coverage")

_DEVIATION = "RMS SIGMA STD STDDEV STDEV SERROR"
# The first role with a word of the name is taken.
_WORDS: dict[Role, str] = {
    "other": "Q U V QQ UU QU IQ IU TQ TU POLARISATION POLARIZATION PMASK SNR PSF BEAM "
    "WCSDVARR D2IMARR",
    "inverse_variance": "IVAR INVVAR INVVARIANCE INVERSEVAR INVERSEVARIANCE",
    "variance": "VAR VARIANCE IICOV",
    "rms": f"{_DEVIATION} SIGMA2 ERR ERROR ERRORS UNC UNCERT UNCERTAINTY NOISE",
    "weight": "WEIGHT WEIGHTS WHT WGT WT DIV COV",
    "coverage": "HIT HITS NHIT NHITS NOBS COVERAGE EXPOSURE TIME",
    "mask": "MASK TMASK",
    "flags": "FLAG FLAGS DQ",
}
# These change what a map of errors holds.
_INVERSE, _SQUARED = {"INV", "INVERSE"}, {"SQ", "SQR", "SQUARE", "SQUARED"}
_UNCLEAR = {"REL", "RELATIVE", "FRAC", "FRACTIONAL", "PERCENT", "LOG", "SQRT", "SIGMA2"}
# These say only that a map is one of brightness.
_PLAIN = "MAP IMAGE IMG BRIGHTNESS SIGNAL SCI DATA FLUX PRIMARY STOKES TEMPERATURE I II T TT"
_KNOWN = {*" ".join([*_WORDS.values(), _PLAIN]).split(), *_INVERSE, *_SQUARED, *_UNCLEAR}
# Shorter words would be found by chance inside others.
_JOINABLE = "|".join(sorted((w for w in _KNOWN if len(w) > 2), key=lambda w: (-len(w), w)))
# A word that names a band: 150, 2MM, or one of SPIRE's and PACS's.
_BAND = re.compile(r"[\d.]{2,}|[\d.]+MM|P[SML]W|BLUE|GREEN|RED")


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?!(?<=\d)\.\d)[\W_]", " ", name.upper())
    spaced = re.sub(r"SIG(NAL)? ?(TO|2) ?NOISE|S2N", " SNR ", spaced)
    # COV alone may be coverage, but II_COV is the variance of the intensity.
    spaced = re.sub(r"\b(INV|INVERSE|N|II) +(VAR|OBS|HIT|COV)", r"\1\2", spaced)
    # 090 and 90GHz are one band, but NIKA2's 2mm is not its array 2.
    spaced = re.sub(r"(?<![\d.])0+(?=\d)|(?<=\d) ?(GHZ|UM)\b", "", spaced)
    found = re.findall(r"D2IMARR|SIGMA2\b|[\d.]+(?:MM\b)?|[A-Z]+", spaced)
    return [word for joined in found for word in _taken_apart(joined)]


def _taken_apart(word: str) -> list[str]:
    """Split a word such as VARMAP or PSMASK, if nothing of it is left to guess."""
    if word in _KNOWN:
        return [word]
    if "".join(parts := re.findall(_JOINABLE, word)) == word:
        return parts
    return [word.removesuffix("MASK"), "MASK"] if word.endswith("MASK") else [word]


def role_of(name: str) -> Role:
    """Return what a name such as SZ_RMS, Stddev_2mm or II_COV stands for."""
    words = set(_words(name))
    role = _qualified(_first_role(words), words)
    return "other" if role == "map" and "PIXEL" in words else role


def role_as_errors(name: str) -> Role:
    """Return what is in a file or an extension that the caller says holds errors.

    It is "map" if the name does not say.
    """
    words = _words(name)
    # A file's name may hold much else, such as "beam", so only words for errors count.
    roles = {_first_role({word}) for word in words}
    role: Role = next((r for r in _WORDS if r in roles - {"other", "mask", "flags"}), "map")
    if role in ("map", "rms") and not set(_DEVIATION.split()) & set(words):
        hidden = (re.search("VAR|WEIGHT|WHT|WGT", word) for word in set(words) - _KNOWN)
        if any(hidden):
            return "weight"
    return _qualified(role, set(words))


def _first_role(words: set[str]) -> Role:
    return next((role for role, own in _WORDS.items() if words & set(own.split())), "map")


def _qualified(role: Role, words: set[str]) -> Role:
    """Apply a name's other words to the kind of errors that its main word gives."""
    if role in ("variance", "inverse_variance") and words & set(_DEVIATION.split()):
        return "weight"
    if role not in ("rms", "variance"):
        return role
    if words & {*_UNCLEAR, *_WORDS["weight"].split()}:
        return "weight"
    is_squared = role == "variance" or words & _SQUARED
    if words & _INVERSE:
        return "inverse_variance" if is_squared else "weight"
    return "variance" if is_squared else "rms"


def subject_of(name: str) -> frozenset[str]:
    """Return the words that a map's name may share with those of its errors and masks."""
    return frozenset(_words(name)) - _KNOWN


def named_by(subject: frozenset[str], maps: Mapping[_Key, frozenset[str]]) -> list[_Key]:
    """Return the maps whose subjects best fit that of an error map or a mask.

    One that names no map may be any map's. One that names another band is not.
    """
    if same := [key for key, own in maps.items() if own == subject]:
        return same
    bands = set(filter(_BAND.fullmatch, subject))
    shared = {
        key: len(own & subject)
        for key, own in maps.items()
        if not bands or bands & own or not any(map(_BAND.fullmatch, own))
    }
    if any(bands & own for own in maps.values()):
        shared = {key: count for key, count in shared.items() if bands & maps[key]}
    return [key for key, count in shared.items() if count == max(shared.values())]
