"""Finding one band's map in a file, with its unit and its beam."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from ...._support import AnyArray, Array, UnitLike, Values, warn
from ....bands import Bandpass, BeamShape, Filter, TransferFunction, filter_of, with_beams
from ....exceptions import FileFormatError
from ...maps._units import MapUnit
from ._fits_file import Entry, FitsFile, FitsInput, Layer, Window
from ._header_units import map_unit
from ._headers import is_near, other_frequency, settled_beam

if TYPE_CHECKING:
    from astropy.io.fits import Header

Opener = Callable[[FitsInput], FitsFile]
# From a window and its pixels' solid angles to errors in the stored unit: a map or a number.
ErrorReader = Callable[[Window, Values], Values]


class Choices(NamedTuple):
    """What the caller said of one band."""

    band: Bandpass
    unit: UnitLike | None
    beam: BeamShape | None
    errors: object
    mask: str | bool | None
    frame: str | None
    blank: float | None
    transfer: TransferFunction | None


@dataclass(frozen=True, eq=False)
class Source:
    """One band's map, not yet read."""

    label: str
    layer: Layer
    unit: MapUnit
    errors: ErrorReader | None = None
    # Each tells which pixels of a window are left out.
    masks: Sequence[Callable[[Window], AnyArray]] = ()
    # The value that the caller says unobserved pixels hold.
    blank: float | None = None
    filter: Filter | None = None
    # The rest is known only of our own files. `Planes` explains it.
    noise_area: float = 1.0
    blur: Array = field(default_factory=lambda: np.zeros((2, 2)))
    pixel_fill: tuple[float, ...] = (1.0, 1.0)

    def read(self, window: Window, areas: Values) -> tuple[Array, Values]:
        """Return the values and errors of a window in the stored unit, NaN where blank."""
        values = self.layer.read(window)
        if self.blank is not None:
            values[values == values.dtype.type(self.blank)] = np.nan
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


def plain_source(label: str, layer: Layer, unit: str, header: Header, said: Choices) -> Source:
    """Return a source with its unit and beam settled, and no errors."""
    try:
        beam = settled_beam(header, said.band, said.beam)
        (band,) = with_beams([said.band], [beam])
        return Source(
            label,
            layer,
            MapUnit.of(band, map_unit(unit, said.unit), None),
            blank=said.blank,
            filter=None if said.transfer is None else filter_of(said.transfer),
        )
    except (u.UnitsError, ValueError) as error:
        kind = u.UnitsError if isinstance(error, u.UnitsError) else FileFormatError
        raise kind(f"{label}: {error}") from None


def checked_source(entry: Entry, layers: Sequence[Layer], plane: int, said: Choices) -> Source:
    """Return one plane of an entry, if the header lets it be this band's map."""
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
        warn(
            f"{entry.label} has {card}, but its band is at {band.nominal:.4g}. Check that "
            "the files and the bands are in the same order."
        )
    return plain_source(entry.label, layer, entry.unit, entry.header, said)
