"""Reading the maps of several bands from FITS files onto one grid, or onto many in turn."""

from __future__ import annotations

import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from ...._geometry import Frame, is_angular, rotation
from ...._support import Array, Mask, wants_progress, warn, with_progress
from ....bands import Bandpass, Filter, channel_of, with_beams
from ....exceptions import FileFormatError
from ...maps._checks import Bands, checked_planes
from ...maps._planes import Planes, check_size
from ...noise._on_maps import with_resampled_noise
from ._fits_file import OpenFiles
from ._grids import (
    PixelGrid,
    check_on_sky,
    cut_out_sides,
    result_grid,
    tangent_frame,
    tangent_grid,
    tangent_pixel,
)
from ._inputs import ChosenPlane, FileOptions, InputMap, Paths, choose_planes, input_maps
from ._pixels import has_unobserved_zeros
from ._regrid import Regridded, Regridder, regridder, second_moment

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord


def read_maps(
    paths: Paths,
    frequencies_or_bands: Bands | None,
    options: FileOptions,
    *,
    center: SkyCoord | None,
    size: u.Quantity | None,
    pixel_size: u.Quantity | None,
) -> Planes:
    """Return the maps that the files hold for these bands, on one grid."""
    with OpenFiles(options.frame) as files:
        chosen = choose_planes(paths, frequencies_or_bands, options, files)
        whole = _whole_stored(chosen)
        arguments = (*vars(options).values(), center, size, pixel_size)
        if whole and all(argument is None for argument in arguments):
            return replace(whole, bands=tuple(one.band for one in chosen))
        survey = _Survey(chosen, options, files)
        planes = survey.on(result_grid(survey.grids, center, size, pixel_size))
    for band, values in zip(survey.maps, planes.values, strict=True):
        if np.isnan(values).all():
            raise ValueError(
                f"{band.label} has no pixel that is not blank in the field. Check center= and "
                "size=, and that the maps are of the same sky."
            )
    return planes


def read_cutouts(
    paths: Paths,
    frequencies_or_bands: Bands | None,
    options: FileOptions,
    *,
    centers: SkyCoord | Sequence[SkyCoord],
    size: u.Quantity,
    pixel_size: u.Quantity | None,
    progress: bool | None,
) -> Iterator[Planes]:
    """Check the arguments, and return an iterator of the maps about each centre."""
    directions, frame = _directions_of(centers)
    sides = cut_out_sides(size)
    with ExitStack() as on_error:
        files = on_error.enter_context(OpenFiles(options.frame))
        chosen = choose_planes(paths, frequencies_or_bands, options, files)
        survey = _Survey(chosen, options, files)
        check_on_sky(survey.grids)
        pixel = tangent_pixel(survey.grids, pixel_size)

        def field(index: int) -> Planes:
            return survey.on(tangent_grid(directions[index], frame, sides, pixel))

        # Some faults show only once pixels are read, and they too belong to the call.
        ready = [field(0)] if len(directions) else []
        indices = with_progress(
            range(len(directions)), len(directions), wants_progress(progress)
        )
        on_error.pop_all()

    def fields() -> Iterator[Planes]:
        with files:
            for index in indices:
                yield _reported(ready.pop() if ready else field(index), index)

    iterator = fields()
    # A generator that is never started does not leave its ``with``.
    weakref.finalize(iterator, files.close)
    return iterator


def _directions_of(centers: SkyCoord | Sequence[SkyCoord]) -> tuple[Array, Frame]:
    """Return the centres as rows of unit vectors, and the frame of their fields."""
    groups = centers if isinstance(centers, (list, tuple)) else [centers]
    if not all(hasattr(group, "transform_to") and np.ndim(group) < 2 for group in groups):
        raise TypeError("centers must be a SkyCoord with one axis, or a list of SkyCoord.")
    frames = set(map(tangent_frame, groups))
    frame = frames.pop() if len(frames) == 1 else Frame("icrs")
    rows = [frame.direction_of(group).reshape(-1, 3) for group in groups]
    directions = np.concatenate([np.empty((0, 3)), *rows])
    if (unknown := np.flatnonzero(np.isnan(directions).any(axis=1))).size:
        raise ValueError(f"centers has no place at the indices {unknown[:10].tolist()}.")
    return directions, frame


def _reported(planes: Planes, index: int) -> Planes:
    """Return a field with the bands blank that lack its centre, and warn of those."""
    middle = (slice((n - 1) // 2, n // 2 + 1) for n in planes.shape)
    lacking = np.isnan(planes.values[:, *middle]).all(axis=(1, 2))
    if not lacking.any():
        return planes
    names = (
        f"{band.nominal:.4g}" for band, lost in zip(planes.bands, lacking, strict=True) if lost
    )
    where = "in every band" if lacking.all() else f"at {', '.join(names)}"
    warn(f"Object {index} is off the map or masked {where}. It keeps its place, blank there.")
    return replace(planes, values=np.where(lacking[:, None, None], np.nan, planes.values))


def _whole_stored(chosen: Sequence[ChosenPlane]) -> Planes | None:
    """Return our own file's maps, if they are all that is read, and in their own order."""
    stored = chosen[0].stored
    if stored is None or any(one.stored is not stored for one in chosen):
        return None
    return stored if [one.plane for one in chosen] == list(range(len(stored.bands))) else None


class _Survey:
    """The open maps of all bands, which can be put on any grid."""

    def __init__(
        self, chosen: Sequence[ChosenPlane], options: FileOptions, files: OpenFiles
    ) -> None:
        self.maps = input_maps(chosen, options, files)
        self.grids = list(dict.fromkeys(band.grid for band in self.maps))
        self._chosen = chosen
        self._keeps_stored_noise = options.errors is None
        # The bands that may yet draw the warning about zeros.
        self._unwarned = {i for i, band in enumerate(self.maps) if band.blank is None}

    def on(self, grid: PixelGrid) -> Planes:
        """Return all bands on a grid. A band that has nothing there is blank."""
        check_size(len(self.maps), grid.shape, "Read a part with center= and size=.")
        regridders = {old: regridder(old, grid) for old in self.grids}
        values = np.zeros((len(self.maps), *grid.shape), np.float32)
        parts: list[Regridded] = []
        for index, band in enumerate(self.maps):
            part = regridders[band.grid](band)
            self._warn_of_zeros(index, part.values)
            # Single precision is kept if all bands have it.
            values = values.astype(np.result_type(values, part.values), copy=False)
            values[index] = part.values
            parts.append(part._replace(values=np.empty(0)))

        turned = [_turned(band, regridders[band.grid]) for band in self.maps]
        bands, filters, blurs = zip(*turned, strict=True)
        planes = checked_planes(
            bands,
            values,
            None if self.maps[0].errors is None else [part.errors for part in parts],
            unit=[str(band.unit.stored) for band in self.maps],
            wcs=grid.healpix or grid.wcs,
            calibration=[band.calibration for band in self.maps],
        )
        planes = replace(
            planes,
            filters=filters,
            blurs=np.add(blurs, [part.blur for part in parts]),
            noise_areas=tuple(part.noise_area for part in parts),
        )
        planes = _with_pixel_fill(planes, self.maps, parts, grid)
        if not self._keeps_stored_noise:
            return planes
        return self._with_stored_noise(planes, parts, regridders[self.maps[0].grid])

    def _with_stored_noise(
        self, planes: Planes, parts: Sequence[Regridded], first: Regridder
    ) -> Planes:
        """Give back what our own files know of their noise, beyond the pixels' errors."""
        chosen, resampled = self._chosen, any(part.resampled for part in parts)
        if any(one.stored and one.stored.noise_model for one in chosen):
            stored = chosen[0].stored
            if stored is None or any(one.stored is not stored for one in chosen):
                raise FileFormatError(
                    "A file's noise spectrum says nothing of the bands of other files. Pass "
                    "errors=False, and call with_noise()."
                )
            old = stored.of_bands([one.plane for one in chosen])
            return with_resampled_noise(old, planes, [np.trace(x.spread) / 2 for x in parts])
        planes, whole = _with_covariance(planes, chosen, resampled), _whole_stored(chosen)
        if whole and whole.noise_pixels is not None and planes.covariance is not None:
            return replace(planes, noise_pixels=_moved(whole.noise_pixels, self.maps[0], first))
        return planes

    def _warn_of_zeros(self, index: int, values: Array) -> None:
        if index in self._unwarned and has_unobserved_zeros(values):
            self._unwarned.remove(index)
            warn(
                f"{self.maps[index].label} has patches of pixels that are exactly 0, which "
                "would count as quiet sky. Pass blank=0 if they are unobserved, or blank=False."
            )


def _turned(band: InputMap, way: Regridder) -> tuple[Bandpass, Filter | None, Array]:
    """Return a map's band, filter and blur, with their directions from the new north."""
    own, transfer, angle = band.unit.band, band.filter, way.north_angle
    if transfer is not None and transfer.pixel is not None:
        transfer = transfer.on_map(way.old_steps).turned(angle)
    beam = channel_of(own).beam
    if angle and beam is not None and beam.ratio != 1:
        (own,) = with_beams([own], [replace(beam, angle=beam.angle + angle)])
    return own, transfer, rotation(angle) @ band.blur @ rotation(angle).T


def _with_pixel_fill(
    planes: Planes, maps: Sequence[InputMap], parts: Sequence[Regridded], grid: PixelGrid
) -> Planes:
    """Keep the narrow pixels of maps that a slice had thinned before they were stored."""
    fills = [
        (1.0, 1.0) if part.resampled else band.pixel_fill
        for band, part in zip(maps, parts, strict=True)
    ]
    if len(set(fills)) == 1 or not is_angular(grid.wcs):
        return replace(planes, pixel_fill=fills[0])
    # All bands share one fill, so a narrower pixel is told as a negative blur.
    lacking = [second_moment(grid.steps, fill) - second_moment(grid.steps) for fill in fills]
    return replace(planes, blurs=planes.blurs + lacking)


def _moved(chosen: Mask, like: InputMap, way: Regridder) -> Mask:
    """Return a choice of a map's pixels on the new grid."""
    flags = replace(like, pixels=lambda at: chosen[at].astype(float), errors=None, blank=None)
    return way(flags).values == 1


def _with_covariance(planes: Planes, chosen: Sequence[ChosenPlane], resampled: bool) -> Planes:
    """Give back the correlations between bands that our own files hold."""
    if not any(one.stored and one.stored.covariance is not None for one in chosen):
        return planes
    matrix = np.eye(len(chosen))
    for i, j in combinations(range(len(chosen)), 2):
        stored, pair = chosen[i].stored, [chosen[i].plane, chosen[j].plane]
        is_pair = chosen[i].file is chosen[j].file and pair[0] != pair[1]
        if stored and stored.covariance is not None and is_pair:
            own = stored.covariance[np.ix_(pair, pair)]
            matrix[i, j] = matrix[j, i] = own[0, 1] / (own[0, 0] * own[1, 1]) ** 0.5
    if planes.errors is None or resampled or planes.has_error_maps:
        if np.count_nonzero(matrix) == len(chosen):
            return planes
        raise FileFormatError(
            "A file's covariance between bands does not hold on other pixels, or beside maps "
            "of errors. Pass errors=False, and call with_noise()."
        )
    return replace(
        planes, errors=None, covariance=matrix * np.outer(planes.errors, planes.errors)
    )
