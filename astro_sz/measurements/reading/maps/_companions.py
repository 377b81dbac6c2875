"""The errors, masks and coverage maps that go with a band's map."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy import units as u

from ...._geometry import same_wcs
from ...._support import AnyArray, Array, Values, choose
from ....exceptions import FileFormatError
from ...maps._checks import bare_floats
from ...maps._units import MapUnit
from ._fits_file import Entry, FitsFile, Layer, Window
from ._header_units import error_factor, power_in
from ._roles import ERROR_POWERS, error_role_of_file
from ._sources import Choices, ErrorReader, Opener, Source, checked_source, chosen_entry

_KINDS = ("rms", "variance", "inverse_variance")


def source_of(
    entry: Entry, layers: Sequence[Layer], plane: int, said: Choices, opener: Opener
) -> Source:
    """Return one plane of an entry as a band's source, with its errors and masks."""
    source = checked_source(entry, layers, plane, said)
    beside = _beside(entry)

    def matching(other: Entry) -> Layer:
        return matching_layer(other, source, plane, len(layers), said.frame)

    masks = [
        _mask(one, matching(one), said.mask, beside) for one in beside if _masks(one, said)
    ]
    if said.errors is None:
        own = _own_errors(entry, beside)
        errors = _error_map(own, matching(own), own.role, source.unit) if own else None
    else:
        errors = given_errors(said.errors, source, entry.file, opener, matching)
    return replace(source, errors=errors, masks=masks)


def _beside(entry: Entry) -> list[Entry]:
    """Return the errors, masks and coverage that are, or may be, those of a map."""
    entries = [
        other
        for other in entry.file.entries()
        if (other.number, other.column) != (entry.number, entry.column)
    ]
    taken = {other.subject for other in entries if other.role == "map"} - {entry.subject}
    return [e for e in entries if e.role not in ("map", "other") and e.subject not in taken]


def _own_errors(entry: Entry, beside: list[Entry]) -> Entry | None:
    candidates = [other for other in beside if other.role in ERROR_POWERS]
    if not candidates:
        return None
    alone = [other.role for other in entry.file.entries()].count("map") <= 1
    own = [other for other in candidates if other.subject == entry.subject]
    pool = own or (candidates if alone else [])
    best = next(
        (found for role in ERROR_POWERS if (found := [e for e in pool if e.role == role])), []
    )
    if len(best) != 1:
        raise FileFormatError(
            f"{entry.label}: it is unclear which of {[e.name for e in candidates]} holds its "
            "errors. Name one with errors=, or pass errors=False for none."
        )
    return best[0]


def given_errors(
    given: object,
    source: Source,
    file: FitsFile,
    opener: Opener,
    matching: Callable[[Entry], Layer],
) -> ErrorReader | None:
    """Return the reader of the errors that the caller gave, or pointed to."""
    if given is False:
        return None
    kind = None
    if isinstance(given, Mapping):
        ((kind, given),) = given.items()
        choose("errors", kind, _KINDS)
    is_key = isinstance(given, int) and kind is not None
    if isinstance(given, str):
        is_key = given.upper() in (entry.name.upper() for entry in file.entries())
        if not is_key and not Path(given).expanduser().exists():
            raise FileNotFoundError(
                f"errors={given!r} is neither a file, nor an extension or column of "
                f"{file.source}."
            )
    roles = tuple(ERROR_POWERS)
    if is_key:
        entry = chosen_entry(file, given, roles, "errors=")  # type: ignore[arg-type]
    elif (
        isinstance(given, (str, Path)) or hasattr(given, "header") or hasattr(given, "filename")
    ):
        other = opener(given)
        named = any(entry.role in roles for entry in other.entries())
        entry = chosen_entry(other, None, roles if named else ("map",), "errors=, as an HDU")
    else:
        return _error_numbers(given, kind, source)
    role = kind or entry.role
    if role == "map" and not is_key:
        role = error_role_of_file(Path(entry.file.source).name)
    return _error_map(entry, matching(entry), role, source.unit)


def _error_numbers(given: object, kind: str | None, source: Source) -> ErrorReader:
    numbers, own = bare_floats("errors", given)
    power = ERROR_POWERS[kind or "rms"]
    if numbers.shape not in ((), source.layer.shape):
        raise ValueError(
            f"{source.label} has the shape {source.layer.shape}, but its errors have "
            f"{numbers.shape}."
        )
    if not numbers.ndim and not 0 < numbers < np.inf:
        raise ValueError(
            f"The error of {source.label} is {numbers}, but must be above 0 and finite."
        )

    def read(window: Window, areas: Values) -> Values:
        errors = _as_errors(np.asarray(numbers[window] if numbers.ndim else numbers), power)
        return errors * source.unit.factor(own and own ** (1 / power), areas, "errors")

    return read


def _error_map(entry: Entry, layer: Layer, role: str, unit: MapUnit) -> ErrorReader:
    by_unit = power_in(entry.unit)
    # A variance often keeps the header of its map, so a plain unit does not contradict it.
    power = ERROR_POWERS.get(role, by_unit or 1)
    unsure = role not in (*_KINDS, "map") and by_unit != -2
    if unsure or by_unit not in (None, 1, power):
        raise FileFormatError(
            f"{entry.label}, in {entry.unit or 'no unit'}, may be relative weights or another "
            "kind of map than its name says. Say what it is, as in "
            f"errors={{'inverse_variance': {entry.name or entry.file.source!r}}}, with one of "
            f"{', '.join(_KINDS)}; or pass errors=False for none."
        )

    def read(window: Window, areas: Values) -> Array:
        try:
            factor = error_factor(entry.unit, unit, areas)
        except u.UnitsError as error:
            raise u.UnitsError(f"{entry.label}: {error}") from None
        return _as_errors(layer.read(window), power) * factor

    return read


def _as_errors(numbers: Array, power: int) -> Array:
    """Return standard deviations. A negative number stays negative, to be refused."""
    if power == 1:
        return numbers
    with np.errstate(divide="ignore"):
        return np.copysign(np.abs(numbers) ** (1 / power), numbers + 0.0)


def matching_layer(
    other: Entry, source: Source, plane: int, count: int, frame: str | None
) -> Layer:
    """Return the plane of an error map or a mask that goes with a source."""
    layers, own = other.layers(frame), source.layer
    shared = len(layers) == 1 and other.role in ("mask", "flags", "coverage")
    # Errors of the intensity alone may go with a cube of I, Q and U.
    layer = layers[plane] if len(layers) == count else layers[0]
    fits = len(layers) == count or shared or (len(layers) == 1 and plane == 0)
    if layer.healpix and own.healpix and layer.healpix.coordsys is None:
        layer = replace(layer, healpix=replace(layer.healpix, coordsys=own.healpix.coordsys))
    if (
        not fits
        or (layer.shape, layer.healpix) != (own.shape, own.healpix)
        or (layer.wcs and own.wcs and not same_wcs(own.wcs, layer.wcs, own.shape))
    ):
        raise FileFormatError(
            f"{other.label} is not on the pixels of {source.label}. Pass other errors=, or "
            "leave it out with errors=False or mask=False."
        )
    return layer


def _masks(entry: Entry, said: Choices) -> bool:
    return entry.role in ("mask", "flags", "coverage") and said.mask is not False


def _mask(
    entry: Entry, layer: Layer, meaning: str | bool | None, beside: list[Entry]
) -> Callable[[Window], AnyArray]:
    """Return what tells the pixels that a mask, flags or a coverage map leaves out."""
    if entry.role == "coverage":
        meaning = "zero"
    elif meaning is None and (
        entry.role == "flags" or any("UTYPE" in e.header for e in beside)
    ):
        meaning = "nonzero"

    def masked(window: Window) -> AnyArray:
        flags = np.nan_to_num(layer.read(window), nan=meaning == "nonzero")
        if meaning is None and flags.any() != flags.all():
            raise FileFormatError(
                f"{entry.label} is a mask, and teams differ on which value is bad. Pass "
                "mask='nonzero' or mask='zero' for the pixels to leave out, or mask=False."
            )
        return (flags != 0 if meaning == "nonzero" else flags == 0) & (meaning is not None)

    return masked
