"""The errors, masks and coverage maps that go with a band's map."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
from astropy import units as u

from ...._geometry import same_wcs
from ...._support import AnyArray, Array, Mask, Values, blocks, choose, warn
from ....exceptions import FileFormatError
from ...maps._checks import bare_floats
from ...maps._nddata import as_errors
from ...maps._units import MapUnit
from ._fits_file import FitsArray, FitsFile, Layer, OpenFiles
from ._grids import PixelGrid
from ._header_units import error_factor, is_understood, power_in
from ._names import ERROR_POWERS, MASK_ROLES, named_by, role_as_errors
from ._pixels import Window

# From a window and its pixels' solid angles to errors in the stored unit: a map or a number.
ErrorReader: TypeAlias = Callable[[Window, Values], Values]
# From a window to the pixels that are left out.
MaskReader: TypeAlias = Callable[[Window], Mask]

_KINDS = ("rms", "variance", "inverse_variance")
_PIXELS_PER_BLOCK = 1 << 20


@dataclass(frozen=True)
class Principal:
    """The map for which companions are sought: one of ``count`` planes of an array."""

    label: str
    grid: PixelGrid
    unit: MapUnit
    # The unit as the header spells it.
    unit_text: str = ""
    plane: int = 0
    count: int = 1

    def layer_of(self, other: FitsArray) -> Layer:
        """Return the plane of an error map or a mask that goes with this map."""
        layers = other.layers
        # Errors of the intensity alone may go with a cube of I, Q and U.
        is_shared = len(layers) == 1 and (other.role in MASK_ROLES or self.plane == 0)
        layer = layers[self.plane if len(layers) == self.count else 0]
        own, grid = self.grid, layer.grid
        healpix = grid.healpix
        if healpix and own.healpix and healpix.coordsys is None:
            healpix = replace(healpix, coordsys=own.healpix.coordsys)
        if (
            not (len(layers) == self.count or is_shared)
            or (grid.shape, healpix) != (own.shape, own.healpix)
            or (grid.wcs and own.wcs and not same_wcs(own.wcs, grid.wcs, own.shape))
        ):
            raise FileFormatError(
                f"{other.label} is not on the pixels of {self.label}. Pass other errors=, or "
                "leave it out with errors=False or mask=False."
            )
        return layer


def _companions(array: FitsArray, roles: tuple[str, ...]) -> dict[FitsArray, list[FitsArray]]:
    """Return a map's companions in these roles, each with all the maps that it may serve."""
    arrays = array.file.arrays
    maps = [one for one in arrays if one.role == "map" or one is array]
    owners = {
        one: _owners(one, maps) for one in arrays if one.role in roles and one is not array
    }
    owners |= _paired_by_order(owners, arrays)
    found = {one: served for one, served in owners.items() if array in served}
    for one, served in owners.items():
        if not served and one.role not in {other.role for other in found}:
            warn(f"{one.label} seems to be of another band than {array.name}, and is not used.")
    return found


def _owners(companion: FitsArray, maps: list[FitsArray]) -> list[FitsArray]:
    named = named_by(companion.subject, {one: one.subject for one in maps})
    return [one for one in named if one.version == companion.version] or named


def _twins(one: FitsArray, owners: Mapping[FitsArray, list[FitsArray]]) -> list[FitsArray]:
    """Return the companions, such as MASK1 and MASK2, that only a number tells from this."""

    def kind(other: FitsArray) -> tuple[object, ...]:
        return other.role, owners[other], {word for word in other.subject if not word.isdigit()}

    return [other for other in owners if kind(other) == kind(one)]


def _paired_by_order(
    owners: Mapping[FitsArray, list[FitsArray]], arrays: list[FitsArray]
) -> dict[FitsArray, list[FitsArray]]:
    """Give each of several twins to the map before it, if maps and twins take turns."""
    paired = {}
    for one, served in owners.items():
        if len(served) > 1:
            twins = _twins(one, owners)
            in_turn = [other in served for other in arrays if other in served or other in twins]
            if in_turn == [True, False] * len(served):
                paired[one] = [served[twins.index(one)]]
    return paired


def own_masks(array: FitsArray, principal: Principal, meaning: str | None) -> list[MaskReader]:
    """Return the readers of the masks, flags and coverage maps that a file has for a map.

    ``meaning`` says whether the "zero" or the "nonzero" pixels of a mask are left out.
    """
    found = _companions(array, MASK_ROLES)
    readers: list[MaskReader] = []
    # CCDData marks its uncertainty, and its mask is true for a bad pixel.
    is_astropys = any("UTYPE" in one.own_header for one in array.file.arrays)
    for one, served in found.items():
        if len(served) > 1 and len(twins := _twins(one, found)) > 1:
            raise FileFormatError(
                f"{array.label}: it is unclear which of {[twin.name for twin in twins]} is its "
                "own. Pass mask=False, or an HDUList that holds only the map and its own."
            )
        layer = principal.layer_of(one)
        bad = "zero" if one.role == "coverage" else meaning
        if bad is None and (one.role == "flags" or is_astropys):
            bad = "nonzero"
        if bad is not None:
            readers.append(partial(_left_out, layer, bad))
        elif _holds_both(layer):
            raise FileFormatError(
                f"{one.label} is a mask, and teams differ on which value is bad. Pass "
                "mask='nonzero' or mask='zero' for the pixels to leave out, or mask=False."
            )
    return readers


def _left_out(layer: Layer, bad: str, window: Window) -> Mask:
    flags = layer.read(window)
    return np.isnan(flags) | (flags == 0 if bad == "zero" else flags != 0)


def _holds_both(layer: Layer) -> bool:
    """Tell whether a mask has zeros and other values. A field may lie wholly in either."""
    seen: set[bool] = set()
    for window in blocks(layer.grid.shape, _PIXELS_PER_BLOCK):
        flags = layer.read(window)
        seen.update(np.unique(flags[~np.isnan(flags)] == 0).tolist())
        if len(seen) == 2:
            return True
    return False


def own_errors(array: FitsArray, principal: Principal) -> ErrorReader | None:
    """Return the reader of the errors that a file has for a map, if it has any."""
    found = _companions(array, tuple(ERROR_POWERS))
    if not found:
        return None
    # Errors that several maps could claim are none's.
    own = [one for one, served in found.items() if len(served) == 1]
    own = [one for one in own if one.subject == array.subject] or own
    by_role = ([one for one in own if one.role == role] for role in ERROR_POWERS)
    plainest = next(filter(None, by_role), [])
    if len(plainest) != 1:
        raise FileFormatError(
            f"{array.label}: it is unclear which of {[one.name for one in found]} holds its "
            "errors. Name one with errors=, or pass errors=False for none."
        )
    return _error_map(plainest[0], plainest[0].role, principal)


def given_errors(
    given: AnyArray, principal: Principal, file: FitsFile, files: OpenFiles
) -> ErrorReader | None:
    """Return the reader of the errors that the caller gave, or pointed to."""
    if given is False:
        return None
    kind = None
    if isinstance(given, Mapping):
        ((kind, given),) = given.items()
        choose("errors", kind, _KINDS)
    # A bare number is an error. It is that of an extension only with a kind.
    is_key = isinstance(given, int) and kind is not None
    if isinstance(given, str):
        is_key = given.upper() in (array.name.upper() for array in file.arrays)
        if not is_key and not Path(given).expanduser().exists():
            raise FileNotFoundError(
                f"errors={given!r} is neither a file, nor an extension or column of "
                f"{file.source}."
            )
    roles = tuple(ERROR_POWERS)
    if is_key:
        array = file.choose(given, roles, "errors=")
    elif isinstance(given, (str, Path)) or is_fits_object(given):
        other = files.open(given)
        is_named = any(array.role in roles for array in other.arrays)
        array = other.choose(None, roles if is_named else ("map",), "errors=, as an HDU")
    else:
        return _error_numbers(given, kind, principal)
    role = kind or array.role
    if role == "map":
        role = role_as_errors(array.name)
    if role == "map" and not is_key:
        role = role_as_errors(Path(array.file.source).name)
    return _error_map(array, role, principal)


def is_fits_object(given: object) -> bool:
    """Tell whether an argument is an HDU or an HDUList."""
    return hasattr(given, "header") or hasattr(given, "filename")


def _error_numbers(given: object, kind: str | None, principal: Principal) -> ErrorReader:
    numbers, own = bare_floats("errors", given)
    power = ERROR_POWERS[kind or "rms"]
    if numbers.shape not in ((), principal.grid.shape):
        raise ValueError(
            f"{principal.label} has the shape {principal.grid.shape}, but its errors have "
            f"{numbers.shape}."
        )
    if not numbers.ndim and not 0 < numbers < np.inf:
        raise ValueError(
            f"The error of {principal.label} is {numbers}, but must be above 0 and finite."
        )
    return _scaled_errors(
        lambda window: np.asarray(numbers[window] if numbers.ndim else numbers),
        power,
        lambda areas: principal.unit.factor(own and own ** (1 / power), areas, "errors"),
        principal,
    )


def _error_map(array: FitsArray, role: str, principal: Principal) -> ErrorReader:
    layer, text = principal.layer_of(array), array.unit
    # The caller's unit= settles the map's card, and so a copy of it.
    if text == principal.unit_text and not is_understood(text):
        text = ""
    by_unit = power_in(text)
    # A variance often keeps the header of its map, so a plain unit does not contradict it.
    power = ERROR_POWERS.get(role, by_unit or 1)
    is_unsure = role not in (*_KINDS, "map") and by_unit != -2
    if is_unsure or by_unit not in (None, 1, power):
        raise FileFormatError(
            f"{array.label}, in {array.unit or 'no unit'}, may be relative weights or another "
            "kind of map than its name says. Say what it is, as in "
            f"errors={{'inverse_variance': {array.name or array.file.source!r}}}, with one of "
            f"{', '.join(_KINDS)}; or pass errors=False for none."
        )

    def factor(areas: Values) -> Values:
        try:
            return error_factor(text, principal.unit, areas)
        except u.UnitsError as error:
            raise u.UnitsError(f"{array.label}: {error}") from None

    return _scaled_errors(layer.read, power, factor, principal)


def _scaled_errors(
    read: Callable[[Window], Array],
    power: int,
    factor: Callable[[Values], Values],
    principal: Principal,
) -> ErrorReader:
    """Return the reader of errors from that of a power of them, and their unit's factor."""
    # Converting a unit is slow beside reading a small field, and only areas change it.
    constant = factor(1.0)
    if principal.unit.per_pixel:
        return lambda window, areas: as_errors(read(window), power) * factor(areas)
    return lambda window, _: as_errors(read(window), power) * constant
