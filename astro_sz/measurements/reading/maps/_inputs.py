"""From the caller's files and options to one map for each band, whose pixels are not read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from astropy import units as u

from ...._geometry import is_angular
from ...._support import AnyArray, Array, QuantityLike, UnitLike, Values, choose
from ....bands import (
    Bandpass,
    BeamShape,
    BeamsLike,
    Filter,
    TransferFunction,
    beam_shapes,
    channel_of,
    filter_of,
    is_label_of,
    with_beams,
)
from ....exceptions import FileFormatError
from ....units import as_quantity
from ...maps._checks import (
    Bands,
    Transfers,
    Units,
    checked_bands,
    checked_calibration,
    one_each,
)
from ...maps._planes import Planes
from ...maps._units import MapUnit
from ...stored import _maps as stored_maps
from ._band_cards import agreed_beam, check_frequency, settled_beam
from ._companions import (
    ErrorReader,
    MaskReader,
    Principal,
    given_errors,
    is_fits_object,
    own_errors,
    own_masks,
)
from ._fits_file import FitsArray, FitsFile, FitsInput, OpenFiles
from ._grids import PixelGrid
from ._header_units import map_unit
from ._pipelines import card_text
from ._pixels import Window

Paths: TypeAlias = "FitsInput | Sequence[FitsInput]"
Keys: TypeAlias = str | int | Sequence[str | int | None] | None
Errors: TypeAlias = (
    "FitsInput | QuantityLike | bool | Mapping[str, object] | Sequence[object] | None"
)


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """The options of `BandMaps.read` that say what the files hold."""

    errors: Errors = None
    unit: Units = None
    hdu: Keys = None
    beam: BeamsLike = None
    plane: int | Sequence[int | None] | None = None
    mask: str | bool | Sequence[str | bool | None] | None = None
    frame: str | None = None
    transfer: Transfers = None
    calibration: QuantityLike | None = None
    blank: float | Sequence[float | None] | None = None


class _BandOptions(NamedTuple):
    """One band's share of the options."""

    unit: UnitLike | None
    beam: BeamShape | None
    errors: object
    mask: str | Literal[False] | None
    transfer: TransferFunction | None
    calibration: float | None
    blank: float | None


class ChosenPlane(NamedTuple):
    """Where a band is: in a plane of a team's array, or among the maps of a file of our own."""

    file: FitsFile
    plane: int
    band: Bandpass
    array: FitsArray | None = None
    stored: Planes | None = None


@dataclass(frozen=True, eq=False)
class InputMap:
    """One band's map on its own grid, with all that is known of it."""

    label: str
    grid: PixelGrid
    unit: MapUnit
    pixels: Callable[[Window], Array]
    errors: ErrorReader | None = None
    masks: Sequence[MaskReader] = ()
    # What unobserved pixels hold: NaN if only the file's own marks, and None if it is unknown.
    blank: float | None = None
    # `Planes` explains the rest.
    filter: Filter | None = None
    calibration: float = 0.0
    noise_area: float = 1.0
    blur: Array = field(default_factory=lambda: np.zeros((2, 2)))
    pixel_fill: tuple[float, ...] = (1.0, 1.0)

    def read(self, window: Window, areas: Values) -> tuple[Array, Values]:
        """Return the values and errors of a window in the stored unit, NaN where blank."""
        values = self.pixels(window)
        if self.blank is not None:
            values[values == values.dtype.type(self.blank)] = np.nan
        for left_out in self.masks:
            values[left_out(window)] = np.nan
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


def choose_planes(
    paths: Paths, frequencies_or_bands: Bands | None, options: FileOptions, files: OpenFiles
) -> list[ChosenPlane]:
    """Open the files, and return the plane that holds each band."""
    bands = None if frequencies_or_bands is None else checked_bands(frequencies_or_bands)
    opened = [files.open(path) for path in _listed(paths)]
    # One file serves for as many bands as there are extensions or planes named.
    lists = [len(x) for x in (options.hdu, options.plane) if isinstance(x, (list, tuple))]
    if len(opened) == 1 and lists:
        opened *= lists[0]
    keys = one_each("hdu", options.hdu, len(opened), "files")
    wanted = one_each("plane", options.plane, len(opened), "files")
    stored = {file: _stored_maps(file) for file in dict.fromkeys(opened)}

    found: list[tuple[FitsFile, int, FitsArray | None]] = []
    for file, key, plane in zip(opened, keys, wanted, strict=True):
        if (own := stored[file]) is None:
            array = file.choose(key, ("map",), "hdu=")
            count = len(array.layers)
        elif key is None:
            array, count = None, len(own.bands)
        else:
            raise ValueError(f"{file.source} holds whole bands. Choose with plane=, not hdu=.")
        if plane is not None and plane not in range(count):
            raise ValueError(f"plane={plane!r}, but {file.source} has planes 0 to {count - 1}.")
        found += [(file, index, array) for index in range(count) if plane in (None, index)]
    if bands is not None and len(found) != len(bands):
        raise FileFormatError(
            f"The files hold {len(found)} maps for {len(bands)} bands. Give one file for each "
            "band, or choose extensions with hdu=, or a cube's planes with plane=. Of I, Q "
            "and U, plane=0 is the intensity."
        )
    return [
        ChosenPlane(file, plane, _band_of(file, stored[file], plane, band), array, stored[file])
        for (file, plane, array), band in zip(found, bands or [None] * len(found), strict=True)
    ]


def _listed(paths: Paths) -> list[FitsInput]:
    if isinstance(paths, (Mapping, set)):
        raise TypeError("paths must be a list of files, in the order of the bands.")
    # An HDUList is a list too.
    is_one = isinstance(paths, str) or is_fits_object(paths) or not hasattr(paths, "__iter__")
    listed = [paths] if is_one else list(paths)  # type: ignore[arg-type]
    if not listed:
        raise ValueError("paths is empty.")
    return listed


def _stored_maps(file: FitsFile) -> Planes | None:
    is_ours = file.is_on_disk and stored_maps.is_stored(file.hdus[0].header)
    return stored_maps.read(file.source) if is_ours else None


def _band_of(
    file: FitsFile, stored: Planes | None, plane: int, given: Bandpass | None
) -> Bandpass:
    """Return the caller's band. Our own files keep their beams, and curves if none is given."""
    if stored is None:
        if given is None:
            raise TypeError(
                f"{file.source} does not hold its bands. Pass their frequencies or bandpasses."
            )
        return given
    own = stored.bands[plane]
    if given is None:
        return own
    new, old = channel_of(given), channel_of(own)
    if not is_label_of(new.nominal, old.nominal):
        raise FileFormatError(
            f"{file.source} holds a map at {own.nominal:.4g}, but its band is at "
            f"{given.nominal:.4g}. Leave the bands out: the file has them."
        )
    is_label = not new.has_curve and (old.has_curve or math.isclose(new.nominal, old.nominal))
    return own if is_label else with_beams([given], [old.beam])[0]


def input_maps(
    chosen: Sequence[ChosenPlane], options: FileOptions, files: OpenFiles
) -> list[InputMap]:
    """Settle each band's unit, beam, errors and masks. Bands on one grid share its object."""
    maps: list[InputMap] = []
    grids: list[PixelGrid] = []
    for one, own in zip(chosen, _band_options(options, len(chosen)), strict=True):
        if one.array:
            band = _team_map(one, own, files)
        else:
            band = _stored_map(one, own, files, keeps_spectrum=options.errors is None)
        band = _with_options(band, own)
        grid = next(filter(band.grid.is_same, grids), None)
        if grid is None:
            grids.append(grid := band.grid)
        maps.append(replace(band, grid=grid))
    files.warn_of_checksums()
    lacking = [band.label for band in maps if band.errors is None]
    if 0 < len(lacking) < len(maps):
        raise FileFormatError(
            f"Some maps have errors, but {', '.join(lacking)} has none. Give them in "
            "errors=, a list with None for the others; or pass errors=False, and call "
            "with_noise()."
        )
    return maps


def _band_options(options: FileOptions, count: int) -> list[_BandOptions]:
    masks = one_each("mask", options.mask, count)
    for mask in masks:
        if mask is not None and mask is not False:
            choose("mask", mask, ("nonzero", "zero"))
    gains = options.calibration
    columns = (
        one_each("unit", options.unit, count),
        beam_shapes(options.beam, count),
        _errors_of_each(options.errors, count),
        masks,
        one_each("transfer", options.transfer, count),
        [None] * count if gains is None else checked_calibration(gains, count),
        map(_checked_blank, one_each("blank", options.blank, count)),
    )
    return list(map(_BandOptions, *columns))


def _checked_blank(blank: object) -> float | None:
    if blank is None or blank is False:
        return None if blank is None else math.nan
    if blank is True or not isinstance(blank, Real):
        raise TypeError(
            f"blank must be the bare number in unobserved pixels, such as 0; got {blank!r}."
        )
    return float(blank)


def _errors_of_each(errors: AnyArray, count: int) -> list[object]:
    if isinstance(errors, Mapping):
        if len(errors) != 1:
            raise ValueError(
                "errors takes one kind, as in {'variance': ...}, or a list of such."
            )
        ((kind, given),) = errors.items()
        return [{kind: one} for one in _errors_of_each(given, count)]
    if is_fits_object(errors):
        return [errors] * count
    if hasattr(errors, "shape") and (quantity := as_quantity(errors)) is not None:
        errors = quantity
    return one_each("errors", errors, count) if getattr(errors, "ndim", 1) else [errors] * count


def _with_options(band: InputMap, options: _BandOptions) -> InputMap:
    """Add what only the caller can know of a map, in place of what our own file held."""
    if options.transfer is not None:
        band = replace(band, filter=filter_of(options.transfer))
    if band.filter and band.filter.pixel is not None and not is_angular(band.grid.wcs):
        raise ValueError(
            f"{band.label}: a 2-D transfer function needs an image with a WCS in angles."
        )
    if options.calibration is not None:
        band = replace(band, calibration=options.calibration)
    return band if options.blank is None else replace(band, blank=options.blank)


@contextmanager
def _naming(label: str) -> Iterator[None]:
    """Put a map's name before any complaint about its header."""
    try:
        yield
    except (u.UnitsError, ValueError) as error:
        kind = u.UnitsError if isinstance(error, u.UnitsError) else FileFormatError
        raise kind(f"{label}: {error}") from None


def _team_map(chosen: ChosenPlane, options: _BandOptions, files: OpenFiles) -> InputMap:
    array, plane = chosen.array, chosen.plane
    assert array is not None
    with _naming(array.label):
        for key in (key for pipeline in array.pipelines for key in pipeline.weighted_cards):
            if card_text(array.header, key) in ("True", "T"):
                raise ValueError(f"it is multiplied by its weights ({key} = T). Remove them.")
        check_frequency(array, plane, chosen.band)
        beam = settled_beam(array, plane, chosen.band, options.beam)
        stated = map_unit(array.unit, options.unit, array.pipelines)
        unit = MapUnit.of(with_beams([chosen.band], [beam])[0], stated, None)
    layer = array.layers[plane]
    principal = Principal(array.label, layer.grid, unit, array.unit, plane, len(array.layers))
    masks = [] if options.mask is False else own_masks(array, principal, options.mask)
    if options.errors is None:
        errors = own_errors(array, principal)
    else:
        errors = given_errors(options.errors, principal, chosen.file, files)
    return InputMap(array.label, layer.grid, unit, layer.read, errors, masks)


def _stored_map(
    chosen: ChosenPlane, options: _BandOptions, files: OpenFiles, *, keeps_spectrum: bool
) -> InputMap:
    planes, index, label = chosen.stored, chosen.plane, chosen.file.source
    assert planes is not None
    with _naming(label):
        beam = agreed_beam(planes.beams[index], options.beam)
        stated = map_unit(str(planes.units[index]), options.unit)
        unit = MapUnit.of(with_beams([chosen.band], [beam])[0], stated, None)
    grid = PixelGrid(planes.shape, planes.wcs, planes.healpix)
    if options.errors is None and planes.noise_model is not None and not keeps_spectrum:
        raise ValueError(
            f"{label} has a noise spectrum, which cannot be mixed with other bands' errors=. "
            "Give errors for every band, or for none."
        )
    if options.errors is None:
        errors = _stored_errors(planes, index)
    else:
        errors = given_errors(options.errors, Principal(label, grid, unit), chosen.file, files)
    return InputMap(
        label,
        grid,
        unit,
        lambda window: np.array(planes.values[index][window]),
        errors,
        blank=math.nan,
        filter=planes.filters[index],
        calibration=planes.calibration[index],
        noise_area=planes.noise_areas[index],
        blur=planes.blurs[index],
        pixel_fill=planes.pixel_fill,
    )


def _stored_errors(planes: Planes, index: int) -> ErrorReader | None:
    errors = planes.errors if planes.covariance is None else np.diag(planes.covariance) ** 0.5
    if (model := planes.noise_model) is not None:
        # Only the pattern of depth is regridded. The spectrum then gives the errors.
        errors = np.ones(len(planes.bands)) if model.depth is None else model.depth
    if errors is None:
        return None
    return lambda window, _: np.array(errors[index][window if errors.ndim > 1 else ()])
