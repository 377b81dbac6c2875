"""Finding each band's map in a file, with the errors and masks that belong to it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from ..._geometry import same_wcs
from ..._support import AnyArray, Array, UnitLike, Values, choose
from ...bands import Bandpass
from ...exceptions import AstroSZWarning, FileFormatError
from ._beams import Elongation, with_beams
from ._checks import bare_floats
from ._fits_file import Entry, FitsFile, FitsInput, Layer, Window
from ._header_units import error_factor, map_unit, power_in
from ._headers import is_near, other_frequency, settled_beam
from ._roles import ERROR_POWERS, error_role_of_file
from ._units import MapUnit

if TYPE_CHECKING:
    from astropy.io.fits import Header

Opener = Callable[[FitsInput], FitsFile]
# From a window and its pixels' solid angles to errors in the stored unit: a map or a number.
ErrorReader = Callable[[Window, Values], Values]

_KINDS = ("rms", "variance", "inverse_variance")


class Choices(NamedTuple):
    """What the caller said of one band."""

    band: Bandpass
    unit: UnitLike | None
    beam: u.Quantity | None
    errors: object
    mask: str | bool | None
    frame: str | None


@dataclass(frozen=True, eq=False)
class Source:
    """One band's map, not yet read."""

    label: str
    layer: Layer
    unit: MapUnit
    elongation: Elongation
    errors: ErrorReader | None = None
    # Each tells which pixels of a window are left out.
    masks: Sequence[Callable[[Window], AnyArray]] = ()
    noise_area: float = 1.0

    def read(self, window: Window, areas: Values) -> tuple[Array, Values]:
        """Return the values and errors of a window in the stored unit, NaN where blank."""
        values = self.layer.read(window)
        for masked in self.masks:
            values[masked(window)] = np.nan
        if self.unit.per_pixel:
            values = values * self.unit.factor(None, areas)
        errors: Values = None if self.errors is None else self.errors(window, areas)
        if np.ndim(errors):
            if (errors[~np.isnan(values)] < 0).any():
                raise FileFormatError(
                    f"{self.label}: its map of errors has negative pixels, as a realisation of "
                    "the noise would. Pass other errors=, or errors=False for none."
                )
            values[~((errors > 0) & (errors < np.inf))] = np.nan
        return values, errors


def chosen_entry(
    file: FitsFile,
    key: str | int | None,
    roles: Sequence[str] = ("map",),
    argument: str = "hdu=",
) -> Entry:
    """Return the entry of this name or number, or else the only one in these roles."""
    entries = file.entries()
    if not entries:
        raise FileFormatError(f"{file.source} holds no image and no HEALPix map.")
    if key is None:
        found = [entry for entry in entries if entry.role in roles]
    else:
        wanted = str(key).upper()
        found = [entry for entry in entries if entry.name.upper() == wanted] or [
            entry
            for entry in entries
            if wanted in (str(entry.number), file.hdus[entry.number].name.upper())
        ]
        if len({entry.number for entry in found}) == 1 and len(found) > 1:
            found = [entry for entry in found if entry.role in roles]
    if len(found) != 1:
        listed = ", ".join(f"{entry.number} {entry.name}".strip() for entry in entries[:30])
        what = "the map" if key is None else repr(key)
        raise FileFormatError(
            f"{file.source}: {len(found) or 'none'} of its images or columns could be {what}. "
            f"Choose one by name or number with {argument}. It has: {listed}."
        )
    return found[0]


def source_of(
    entry: Entry, layers: Sequence[Layer], plane: int, said: Choices, opener: Opener
) -> Source:
    """Return one plane of an entry as a band's source."""
    layer, band = layers[plane], said.band
    if entry.header.get("WEIGHTED") is True and "MAPTYPE" in entry.header:
        raise FileFormatError(
            f"{entry.label} is multiplied by its weights (WEIGHTED = T). Remove them first."
        )
    if layer.hertz is not None and not is_near(layer.hertz, band):
        raise FileFormatError(
            f"{entry.label}: plane {plane} is at {layer.hertz / 1e9:.4g} GHz, but its band is "
            f"at {band.nominal:.4g}. Give the bands in the cube's order, or choose with plane=."
        )
    if (
        len(layers) == 1
        and layer.hertz is None
        and (card := other_frequency(entry.header, band))
    ):
        warnings.warn(
            f"{entry.label} has {card}, but its band is at {band.nominal:.4g}. Check that "
            "the files and the bands are in the same order.",
            AstroSZWarning,
            stacklevel=2,
        )
    source = plain_source(entry.label, layer, entry.unit, entry.header, said)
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


def plain_source(
    label: str, layer: Layer, unit: str, header: "Header", said: Choices
) -> Source:
    """Return a source with its unit and beam settled, and no errors."""
    try:
        beam, elongation = settled_beam(header, said.band, said.beam)
        (band,) = with_beams([said.band], [beam])
        return Source(
            label, layer, MapUnit.of(band, map_unit(unit, said.unit), None), elongation
        )
    except (u.UnitsError, ValueError) as error:
        kind = u.UnitsError if isinstance(error, u.UnitsError) else FileFormatError
        raise kind(f"{label}: {error}") from None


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
