"""What the name of a column says about its kind and its unit."""

from __future__ import annotations

import re

from astropy import units as u

from ..._support import parsed_unit, plain_unit, split_scale
from ...units import SPECTRAL
from .._raw_table import Column

# In lower case: no one tabulates a band in mHz or Mm, so case carries no meaning.
_SPELLINGS = {
    u.Hz: "hz hertz",
    u.kHz: "khz",
    u.MHz: "mhz megahertz",
    u.GHz: "ghz gigahertz",
    u.THz: "thz terahertz",
    u.m: "m meter meters metre metres",
    u.cm: "cm",
    u.mm: "mm millimeter millimeters millimetre millimetres",
    u.um: "um µm μm micron microns micrometer micrometers micrometre micrometres",
    u.nm: "nm nanometer nanometers nanometre nanometres",
    u.AA: "aa å angstrom angstroms ångström 0.1nm",
    1 / u.cm: "1/cm /cm cm-1 cm^-1 cm**-1 cm⁻¹ icm invcm inv_cm inversecm percm per_cm kayser",
    1 / u.m: "1/m m-1 m^-1 m**-1",
}
_SPECTRAL_UNITS = {
    word: u.Unit(unit) for unit, words in _SPELLINGS.items() for word in words.split()
}

AXIS_KINDS = {
    u.Hz: r"freq(?:uency|uencies|s)?|nu|ν",  # noqa: RUF001
    1 / u.m: r"wave[ _]?num(?:bers?)?|\bwn",
    u.m: r"wave[ _]?len(?:gths?)?|lambda|lam|wl|λ",
}
AXIS_WORDS = "|".join(AXIS_KINDS.values())
_AXIS_NAME = re.compile(
    rf"(?:^|[\W_])(?:{AXIS_WORDS})(?:$|[\W_\d])|^(?:f|wave?|spectral_axis)$",
    re.IGNORECASE,
)
# "I_nu" and "F_lambda" are spectra.
_SPECTRUM_NAME = re.compile(
    r"(?:^|[\W_Δδd])[a-df-z]_(?:nu|\u03bd|lambda|λ)(?![^\W_])", re.IGNORECASE
)
_BRACKETED = re.compile(r"(.*?)\s*[\[({]((?:[^\[\](){}]|[({][^(){}]*[)}])*)[\])}]")
# What may stand in brackets and is no unit.
_QUALIFIER = re.compile(
    r"[+-]|\d|obs\w*\.?|meas\w*|eff\w*\.?|cent\w+|nominal|peak|tot\w*\.?|stat\w*\.?|sys\w*\.?"
    r"|t?sze?|lo|hi|low(?:er)?|high|up(?:per)?|plus|minus|rms|fwhm|radius"
    r"|[\d.]+\s*-?\s*(?:sig(?:ma)?|\u03c3|%(?:\s*c\.?[li]\.?)?)",
    re.IGNORECASE,
)
NOT_LINEAR = re.compile(r"(?:^|[\W_])(?:log\d*|ln|lg|db)(?:$|[\W_])", re.IGNORECASE)
UNCERTAINTY_NAME = re.compile(
    r"(?:^|[\W_])(?:e|d?err\w*|unc\w*|sig(?:ma)?|std\w*|sd|rms|noise|σ|±)(?:$|[\W_\d])"  # noqa: RUF001
    r"|err(?:or)?s?$",
    re.IGNORECASE,
)


def spectral_unit(text: str) -> u.UnitBase | None:
    """Return the spectral unit that ``text`` spells, if it does."""
    word = re.sub(r"[\s\[\](){}$]|^in\s", "", text.lower().replace("\u2212", "-"))
    return _SPECTRAL_UNITS.get(word.rstrip("."))


def is_qualifier(text: str) -> bool:
    """Tell whether words in brackets qualify a heading, as "peak" and "1 sigma" do."""
    return bool(_QUALIFIER.fullmatch(text.strip()))


def split_brackets(name: str) -> tuple[str, str] | None:
    """Split "flux (peak) [mJy]" into "flux (peak)" and the unit, if brackets hold one."""
    match = _BRACKETED.fullmatch(name)
    if match is None or match[1].endswith(("_", "^")):
        return None
    if not is_qualifier(match[2]):
        return match[1], match[2].strip()
    inner = split_brackets(match[1])
    return inner and (f"{inner[0]} ({match[2]})", inner[1])


def split_heading(name: str) -> tuple[str, str]:
    """Split "freq [GHz]", "freq/GHz" or "nu_ghz" into a name and a possible spectral unit."""
    if bracketed := split_brackets(name):
        return bracketed
    if spectral_unit(name):
        return "", name
    for separator in re.finditer(r"[\s_/,.:-]+|(?<=[a-z])(?=[kMGT]Hz$)", name):
        if separator.start() and spectral_unit(name[separator.end() :]):
            stem = re.sub(r"[\s_]in$", "", name[: separator.start()])
            return stem, name[separator.end() :]
    return name, ""


def names_an_axis(name: str) -> bool:
    """Tell whether a heading is that of a frequency, wavelength or wavenumber."""
    stem, unit = split_heading(name)
    return bool(_AXIS_NAME.search(_SPECTRUM_NAME.sub("", stem)) or spectral_unit(unit))


def scaled_spectral_unit(text: str) -> u.UnitBase | None:
    """Return the spectral unit that ``text`` spells, with any factor before it."""
    if (unit := spectral_unit(text) or spectral_unit(plain_unit(text))) is not None:
        return unit
    scale, rest = split_scale(plain_unit(text))
    unit = spectral_unit(rest) or parsed_unit(rest)
    is_spectral = isinstance(unit, u.UnitBase) and unit.is_equivalent(u.Hz, SPECTRAL)
    return u.Unit(scale * unit) if is_spectral else None


def own_spectral_unit(column: Column) -> u.UnitBase | None:
    """Return the spectral unit in a column's metadata or name."""
    if plain_unit(column.unit):
        return scaled_spectral_unit(column.unit)
    in_name = split_heading(column.name)[1]
    if names_an_axis(column.name):
        return scaled_spectral_unit(in_name)
    return spectral_unit(split_scale(plain_unit(in_name))[1]) and scaled_spectral_unit(in_name)
