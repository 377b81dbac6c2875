"""Mock maps: the signal on the sky, through each band's beam, with noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from astropy import units as u

from .._geometry import (
    FWHM_PER_SIGMA,
    Grid,
    Smoother,
    is_angular,
    sky_steps,
    smooth_planes,
    tangent_plane,
)
from .._support import AnyArray, Array, QuantityLike, UnitLike, is_lazy, lazy_call, warn
from ..bands import Bandpass, Beam, BeamLike, BeamShape, beam_shape, channels_of
from ..measurements import BandMaps, planes_of
from ..units import as_quantity, positive
from ._contents import Contents
from ._spectrum import SignalRequest, checked_signal

Seed: TypeAlias = int | np.random.Generator | None


def on_sky(grid: Grid, shape: tuple[int, ...], distance: QuantityLike | None) -> Grid:
    """Return the grid with a WCS in angles, if it has one or a distance gives it one."""
    if distance is None:
        return grid
    kpc = positive("distance", distance, u.kpc)
    if grid.wcs is not None and is_angular(grid.wcs):
        check_distance(grid, shape, kpc)
        return grid
    if grid.pixel_kpc is None or len(shape) != 2:
        raise ValueError(
            "distance= needs a map with two axes whose pixel size is known. Make it with "
            "pixel_size=, or with a celestial wcs=."
        )
    wcs = tangent_plane(shape, np.divide(grid.pixel_kpc, kpc))
    if grid.wcs is not None and all(unit == u.kpc for unit in grid.wcs.wcs.cunit):
        # A slice stays where it lay in the whole map.
        wcs.wcs.crpix = grid.wcs.wcs.crpix
        wcs.wcs.cdelt *= np.where(np.diag(grid.wcs.pixel_scale_matrix) < 0, -1, 1)
    return Grid.of(shape, grid.pixel_kpc, wcs)


def check_distance(grid: Grid, shape: tuple[int, ...], kpc: float) -> None:
    """Refuse a distance at which the pixels' lengths are not the angles of their WCS."""
    if grid.pixel_kpc and is_angular(grid.wcs):
        own = np.linalg.norm(sky_steps(grid.wcs, *(np.array(shape) - 1) / 2), axis=0)
        if not np.allclose(own * kpc, grid.pixel_kpc, rtol=1e-2, atol=0):
            stated, implied = u.Quantity([own, np.divide(grid.pixel_kpc, kpc)], u.rad).to(
                u.arcmin
            )
            raise ValueError(
                f"The map's own WCS has pixels of {stated.round(4)}, but at that distance "
                f"they span {implied.round(4)}. Correct the distance or the WCS."
            )


def mock_maps(
    contents: Contents,
    bands: Sequence[Bandpass],
    unit: UnitLike | Sequence[UnitLike],
    distance: QuantityLike | None,
    noise: AnyArray,
    seed: Seed,
    mode: str | None,
) -> BandMaps:
    """See `GasMoments.observe`."""
    shape, blank = contents.shape, contents.zeros(len(bands))
    grid = on_sky(contents.grid, shape, distance)
    shapes = [channel.beam for channel in channels_of(bands)]
    beams = [None if own is None else _beam_smoother(own, grid, shape) for own in shapes]
    # BandMaps settles what the units and the noise mean, so that both read as they do there.
    empty = planes_of(BandMaps(bands, blank, noise, unit=unit, wcs=grid.wcs))
    # Each band has its own seed, so that lazy bands give the same noise in any order.
    seeds = np.random.default_rng(seed).integers(2**63, size=len(bands))
    exposures = [
        _Exposure(beam, own, mode) for beam, own in zip(beams, seeds.tolist(), strict=True)
    ]
    errors = [None] * len(bands) if empty.errors is None else list(empty.errors)
    maps = checked_signal(contents, SignalRequest(bands, empty.units))
    contents.warn_if_undersampled([partial(_averaged, beam, mode) for beam in beams])
    if is_lazy(maps):
        each = zip(exposures, list(maps), errors, strict=True)
        maps = np.stack([lazy_call(_Exposure.take, shape, *one) for one in each])
    else:
        for index, exposure in enumerate(exposures):
            maps[index] = exposure.take(maps[index], errors[index])
    return BandMaps(bands, maps, empty.errors, unit=list(map(str, empty.units)), wcs=grid.wcs)


@dataclass(frozen=True)
class _Exposure:
    """One band's beam and noise, as a step that a dask worker can take."""

    beam: Smoother | None
    seed: int
    mode: str | None

    def take(self, sky: Array, error: Array | None) -> Array:
        seen = sky if self.beam is None else self.beam.apply(sky, self.mode or "reflect")
        if self.beam is not None and self.mode is None:
            _warn_of_mirror_images(self.beam, sky, seen)
        if error is None:
            return seen
        return seen + error * np.random.default_rng(self.seed).standard_normal(np.shape(sky))


def _averaged(beam: Smoother | None, mode: str | None, planes: Array) -> Array:
    """Return planes through a beam. Without one, pixels stay samples, and their sum counts."""
    if beam is None:
        return planes.reshape(len(planes), -1).sum(axis=1)
    return smooth_planes(planes, beam, mode or "reflect")


def _warn_of_mirror_images(beam: Smoother, sky: Array, seen: Array) -> None:
    """A beam that spans half of the map also sees the mirror images of its middle."""
    if (FWHM_PER_SIGMA * np.sqrt(np.diag(beam.covariance)) < np.divide(sky.shape, 2)).all():
        return
    peak, without = (np.abs(plane).max() for plane in (seen, beam.apply(sky, "nearest")))
    if peak > 1.01 * without:
        warn(
            f"A beam is so wide that the map's mirror images raise its peak by "
            f"{peak / without - 1:.0%}. Make the map wider, or pass mode='constant' for no gas "
            "beyond its edge."
        )


def smoother_for(
    beam: BeamLike, distance: QuantityLike | None, grid: Grid, shape: tuple[int, ...]
) -> Smoother:
    """Return the kernel of a beam, or of a FWHM that is an angle, a length or in pixels."""
    width = None if isinstance(beam, Beam) else as_quantity(beam)
    if isinstance(beam, Beam) or (width is not None and width.unit.is_equivalent(u.sr)):
        own = beam_shape(beam)
        if own.measured is not None or own.ratio != 1:
            return _beam_smoother(own, on_sky(grid, shape, distance), shape)
        beam = own.fwhm * u.rad
    return grid.smoother(beam, distance, shape)


def _beam_smoother(beam: BeamShape, grid: Grid, shape: tuple[int, ...]) -> Smoother:
    """Return the kernel of a beam on a map whose WCS gives the pixels' angles and north."""
    if len(shape) != 2:
        raise ValueError(f"A band's beam needs a map with two axes, not shape {shape}.")
    if not is_angular(grid.wcs):
        raise u.UnitsError(
            "A beam is given in angles, but the map has no celestial WCS. Pass distance=, the "
            "angular-diameter distance."
        )
    if beam.measured is None:
        return Smoother.on_sky(grid.wcs, shape, beam.covariance)
    return Smoother.of_window(grid.wcs, shape, beam.window_at)
