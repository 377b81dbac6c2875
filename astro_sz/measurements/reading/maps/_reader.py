"""Reading the maps of several bands from FITS files, onto one grid."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from astropy import units as u

from ...._geometry import is_angular, middle_steps
from ...._support import AnyArray, Array, Mask, QuantityLike, choose
from ....bands import Bandpass, BeamsLike, beam_shapes, channel_of, with_beams
from ....exceptions import FileFormatError
from ....units import as_quantity
from ...maps._checks import (
    Bands,
    Transfers,
    Units,
    checked_bands,
    checked_calibration,
    checked_planes,
    one_each,
)
from ...maps._planes import Planes, check_size
from ...stored import _maps as _storage
from ._companions import given_errors, matching_layer, source_of
from ._fits_file import Entry, FitsFile, FitsInput, Layer, Window
from ._headers import is_near
from ._regrid import Regridded, no_overlap, regridded, second_moment, turned
from ._sources import Choices, Opener, Source, chosen_entry, plain_source
from ._target import Target, target_of

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

Keys: TypeAlias = str | int | Sequence[str | int | None] | None
Errors: TypeAlias = (
    "FitsInput | QuantityLike | bool | Mapping[str, object] | Sequence[object] | None"
)


@dataclass(frozen=True)
class Request:
    """The options of `BandMaps.read`."""

    errors: Errors
    unit: Units
    hdu: Keys
    center: SkyCoord | None
    size: u.Quantity | None
    pixel_size: u.Quantity | None
    beam: BeamsLike
    plane: int | Sequence[int | None] | None
    mask: str | bool | Sequence[str | bool | None] | None
    frame: str | None
    transfer: Transfers
    calibration: QuantityLike | None
    blank: float | Sequence[float | None] | None


class _Found(NamedTuple):
    """One plane of a team's file, or one band of our own."""

    file: FitsFile
    plane: int
    entry: Entry | None = None
    layers: Sequence[Layer] = ()
    stored: Planes | None = None


def read(
    paths: FitsInput | Sequence[FitsInput],
    frequencies_or_bands: Bands | None,
    request: Request,
) -> Planes:
    """Return the maps that the files hold for these bands."""
    with ExitStack() as closing:
        opener = partial(FitsFile.open, closing=closing)
        given = None if frequencies_or_bands is None else checked_bands(frequencies_or_bands)
        found = _find([opener(path) for path in _listed(paths)], given, request)
        whole = _whole_stored(found)
        bands = _bands_of(found, given)
        if whole and all(value is None for value in vars(request).values()):
            return replace(whole, bands=tuple(bands))
        sources = [
            _source(one, said, opener)
            for one, said in zip(found, _choices(bands, request), strict=True)
        ]
        if whole and len(whole.shape) != 2 and not whole.healpix:
            target = _catalogue(whole, request)
        else:
            layers = [source.layer for source in sources]
            target = target_of(layers, request.center, request.size, request.pixel_size)
        check_size(len(sources), target.shape, "Read a part with center= and size=.")
        planes, resampled = _assembled(sources, target)
    gains = request.calibration
    if gains is None:
        gains = [one.stored.calibration[one.plane] if one.stored else 0.0 for one in found]
    planes = replace(planes, calibration=checked_calibration(gains, len(found)))
    if request.errors is not None:
        return planes
    planes = _with_covariance(planes, found, resampled)
    if whole and whole.noise_pixels is not None and planes.covariance is not None:
        planes = replace(planes, noise_pixels=_moved(whole.noise_pixels, sources[0], target))
    return planes


def _moved(chosen: Mask, like: Source, target: Target) -> Mask:
    """Return a choice of a source's pixels on the target."""
    layer = replace(like.layer, read=lambda window: chosen[window].astype(float))
    return regridded(replace(like, layer=layer, errors=None, blank=None), target).values == 1


def _listed(paths: FitsInput | Sequence[FitsInput]) -> list[FitsInput]:
    # An HDUList is a list too.
    is_one = (
        isinstance(paths, str) or hasattr(paths, "filename") or not hasattr(paths, "__iter__")
    )
    if isinstance(paths, (Mapping, set)):
        raise TypeError("paths must be a list of files, in the order of the bands.")
    listed = [paths] if is_one else list(paths)  # type: ignore[arg-type]
    if not listed:
        raise ValueError("paths is empty.")
    return listed


def _find(
    files: list[FitsFile], bands: Sequence[Bandpass] | None, request: Request
) -> list[_Found]:
    """Return the planes in the files, in order: one for each band."""
    lists = [len(x) for x in (request.hdu, request.plane) if isinstance(x, (list, tuple))]
    if len(files) == 1 and lists:
        files = files * lists[0]
    keys = one_each("hdu", request.hdu, len(files), "files")
    chosen = one_each("plane", request.plane, len(files), "files")
    found: list[_Found] = []
    for file, key, plane in zip(files, keys, chosen, strict=True):
        if file.is_on_disk and _storage.is_stored(file.hdus[0].header):
            if key is not None:
                raise ValueError(
                    f"{file.source} holds whole bands. Choose with plane=, not hdu=."
                )
            stored = _storage.read(file.source)
            own = [_Found(file, index, stored=stored) for index in range(len(stored.bands))]
        else:
            entry = chosen_entry(file, key)
            layers = entry.layers(request.frame)
            own = [_Found(file, index, entry, layers) for index in range(len(layers))]
        if plane is not None and plane not in range(len(own)):
            raise ValueError(
                f"plane={plane!r}, but {file.source} has planes 0 to {len(own) - 1}."
            )
        found += own if plane is None else [own[plane]]
    if bands is not None and len(found) != len(bands):
        raise FileFormatError(
            f"The files hold {len(found)} maps for {len(bands)} bands. Give one file for each "
            "band, or choose extensions with hdu=, or a cube's planes with plane=. Of I, Q "
            "and U, plane=0 is the intensity."
        )
    return found


def _whole_stored(found: list[_Found]) -> Planes | None:
    """Return our own file's maps, if they are all that is read."""
    stored = found[0].stored
    same = stored and all(one.stored is stored for one in found)
    return stored if stored and same and len(found) == len(stored.bands) else None


def _catalogue(stored: Planes, request: Request) -> Target:
    if any(x is not None for x in (request.center, request.size, request.pixel_size)):
        raise ValueError(f"Maps of the shape {stored.shape} cannot be cut out on the sky.")
    return Target(stored.shape, stored.wcs)


def _bands_of(found: list[_Found], given: Sequence[Bandpass] | None) -> list[Bandpass]:
    return [_band_of(one, given[i] if given else None) for i, one in enumerate(found)]


def _band_of(found: _Found, given: Bandpass | None) -> Bandpass:
    """Return the caller's band. Our own files keep their beams, and curves if none is given."""
    if found.stored is None:
        if given is None:
            raise TypeError(
                f"{found.file.source} does not hold its bands. Pass their frequencies or "
                "bandpasses."
            )
        return given
    own = found.stored.bands[found.plane]
    if given is not None and not is_near(channel_of(given).nominal, own):
        raise FileFormatError(
            f"{found.file.source} holds a map at {own.nominal:.4g}, but its band is at "
            f"{given.nominal:.4g}. Leave the bands out: the file has them."
        )
    return (
        with_beams([given], [channel_of(own).beam])[0]
        if given and _adds_to(given, own)
        else own
    )


def _adds_to(given: Bandpass, stored: Bandpass) -> bool:
    """Tell whether a band is more than the label of a stored one."""
    new, old = channel_of(given), channel_of(stored)
    return new.has_curve or not (old.has_curve or math.isclose(new.nominal, old.nominal))


def _choices(bands: Sequence[Bandpass], request: Request) -> list[Choices]:
    count = len(bands)
    masks = one_each("mask", request.mask, count)
    for mask in masks:
        if mask is not None and mask is not False:
            choose("mask", mask, ("nonzero", "zero"))
    columns = (
        bands,
        one_each("unit", request.unit, count),
        beam_shapes(request.beam, count),
        _errors_of_each(request.errors, count),
        masks,
        [request.frame] * count,
        map(_checked_blank, one_each("blank", request.blank, count)),
        one_each("transfer", request.transfer, count),
    )
    return list(map(Choices, *columns))


def _checked_blank(blank: object) -> float | None:
    if isinstance(blank, bool) or not isinstance(blank, (Real, type(None))):
        raise TypeError(
            f"blank must be the bare number in unobserved pixels, such as 0; got {blank!r}."
        )
    return None if blank is None else float(blank)


def _errors_of_each(errors: AnyArray, count: int) -> list[object]:
    if isinstance(errors, Mapping):
        if len(errors) != 1:
            raise ValueError(
                "errors takes one kind, as in {'variance': ...}, or a list of such."
            )
        ((kind, given),) = errors.items()
        return [{kind: one} for one in _errors_of_each(given, count)]
    if hasattr(errors, "filename") or hasattr(errors, "header"):
        return [errors] * count
    if hasattr(errors, "shape") and (quantity := as_quantity(errors)) is not None:
        errors = quantity
    return one_each("errors", errors, count) if getattr(errors, "ndim", 1) else [errors] * count


def _source(found: _Found, said: Choices, opener: Opener) -> Source:
    from astropy.io.fits import Header

    planes, index = found.stored, found.plane
    if planes is None:
        assert found.entry is not None
        return source_of(found.entry, found.layers, index, said, opener)

    def part(array: Array, window: Window) -> Array:
        return np.array(array[index][window])

    layer = Layer(planes.shape, planes.wcs, planes.healpix, partial(part, planes.values))
    header = Header()
    header.update(_storage.beam_cards(planes.beams[index]))
    if said.beam is None:
        said = said._replace(beam=planes.beams[index])
    source = plain_source(found.file.source, layer, str(planes.units[index]), header, said)
    source = replace(
        source,
        filter=source.filter or planes.filters[index],
        noise_area=planes.noise_areas[index],
        blur=planes.blurs[index],
        pixel_fill=planes.pixel_fill,
    )
    if said.errors is not None:
        matching = partial(matching_layer, source=source, plane=0, count=1, frame=said.frame)
        return replace(
            source, errors=given_errors(said.errors, source, found.file, opener, matching)
        )
    errors = planes.errors if planes.covariance is None else np.diag(planes.covariance) ** 0.5
    if errors is None:
        return source
    return replace(
        source, errors=lambda window, _: part(errors, window if errors.ndim > 1 else ())
    )


def _assembled(sources: list[Source], target: Target) -> tuple[Planes, bool]:
    """Return the bands on the target, and whether any was resampled."""
    lacking = [source.label for source in sources if source.errors is None]
    if 0 < len(lacking) < len(sources):
        raise FileFormatError(
            f"Some maps have errors, but {', '.join(lacking)} has none. Give them in "
            "errors=, a list with None for the others; or pass errors=False, and call "
            "with_noise()."
        )
    values = np.zeros((len(sources), *target.shape), np.float32)
    parts: list[Regridded] = []
    for index, source in enumerate(sources):
        part = regridded(source, target)
        if np.isnan(part.values).all():
            raise no_overlap(source)
        values = values.astype(np.result_type(values, part.values), copy=False)
        values[index] = part.values
        parts.append(part._replace(values=np.empty(0)))
    sources = [turned(source, target) for source in sources]
    planes = checked_planes(
        [source.unit.band for source in sources],
        values,
        None if lacking else [part.errors for part in parts],
        unit=[str(source.unit.stored) for source in sources],
        wcs=target.healpix or target.wcs,
    )
    blurs = np.array([one.blur + part.blur for one, part in zip(sources, parts, strict=True)])
    fills = [
        (1.0, 1.0) if part.resampled else one.pixel_fill
        for one, part in zip(sources, parts, strict=True)
    ]
    if len(set(fills)) > 1 and is_angular(target.wcs):
        # All bands share one fill, so a narrower pixel is told as a negative blur.
        steps = middle_steps(target.wcs, target.shape)
        blurs += [second_moment(steps, fill) - second_moment(steps) for fill in fills]
    planes = replace(
        planes,
        filters=tuple(source.filter for source in sources),
        blurs=blurs,
        pixel_fill=fills[0] if len(set(fills)) == 1 else (1.0, 1.0),
        noise_areas=tuple(part.noise_area for part in parts),
    )
    return planes, any(part.resampled for part in parts)


def _with_covariance(planes: Planes, found: list[_Found], resampled: bool) -> Planes:
    """Give back the correlations between bands that our own files hold."""
    if not any(one.stored and one.stored.covariance is not None for one in found):
        return planes
    matrix = np.eye(len(found))
    for i, j in zip(*np.triu_indices(len(found), 1), strict=True):
        stored = found[i].stored
        if stored and stored.covariance is not None and found[i].file is found[j].file:
            own = stored.covariance[np.ix_(*[[found[i].plane, found[j].plane]] * 2)]
            matrix[i, j] = matrix[j, i] = own[0, 1] / (own[0, 0] * own[1, 1]) ** 0.5
    if planes.errors is None or resampled or planes.has_error_maps:
        if np.count_nonzero(matrix) == len(found):
            return planes
        raise FileFormatError(
            "A file's covariance between bands does not hold on other pixels, or beside maps "
            "of errors. Pass errors=False, and call with_noise()."
        )
    return replace(
        planes, errors=None, covariance=matrix * np.outer(planes.errors, planes.errors)
    )
