"""Grids of pixels, and choosing the one that all bands are brought to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from ...._geometry import (
    Frame,
    checked_wcs,
    in_astropy_frame,
    middle_steps,
    one_place,
    pixel_of,
    pixels_at,
    places,
    same_wcs,
    sky_steps,
    sliced_wcs,
    tangent_plane,
)
from ...._support import Array
from ....units import positive, value_in
from ...maps._healpix import Healpix

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.wcs import WCS

# A tangent plane this wide stretches its corners' pixels to three times their area.
_WIDEST_CUT_OUT = 70 * u.deg


@dataclass(frozen=True, eq=False)
class PixelGrid:
    """The shape of a map, and where its pixels are: by a WCS, on HEALPix, or nowhere."""

    shape: tuple[int, ...]
    wcs: WCS | None = None
    healpix: Healpix | None = None

    @property
    def is_on_sky(self) -> bool:
        """Whether the grid is a celestial image or a HEALPix map."""
        return bool(self.healpix or (self.wcs and self.wcs.is_celestial))

    @cached_property
    def frame(self) -> Frame:
        """The frame of a grid that is on the sky."""
        return self.healpix.frame() if self.healpix else Frame.of(self.wcs)

    @property
    def middle(self) -> Array:
        """The row and the column of an image's middle."""
        return (np.array(self.shape) - 1) / 2

    @cached_property
    def direction(self) -> Array:
        """The unit vector of an image's middle, in its frame."""
        return places(self.wcs, self.middle[::-1])

    @cached_property
    def steps(self) -> Array:
        """The `sky_steps` in an image's middle."""
        return middle_steps(self.wcs, self.shape)

    @property
    def pixel_area(self) -> float:
        """The solid angle of a pixel, in an image's middle, in sr."""
        return self.healpix.pixel_area if self.healpix else abs(np.linalg.det(self.steps))

    @cached_property
    def corners(self) -> Array:
        """The unit vectors of the corners of an image's pixels, on a last axis."""
        rows, columns = np.indices([n + 1 for n in self.shape]) - 0.5
        return places(self.wcs, np.stack([columns, rows], axis=-1))

    def is_same(self, other: PixelGrid) -> bool:
        """Tell whether two grids have the same pixels, and the same north."""
        if (self.shape, self.healpix) != (other.shape, other.healpix):
            return False
        if self.wcs is None or other.wcs is None or self.wcs is other.wcs:
            return self.wcs is other.wcs
        same_places = same_wcs(self.wcs, other.wcs, self.shape)
        return same_places and (not self.is_on_sky or self.frame == other.frame)


def result_grid(
    grids: Sequence[PixelGrid],
    center: SkyCoord | None,
    size: u.Quantity | None,
    pixel_size: u.Quantity | None,
) -> PixelGrid:
    """Return the coarsest image's grid or a part of it, or a new tangent plane."""
    grid = _chosen_grid(list(dict.fromkeys(grids)), center, size, pixel_size)
    if grid.wcs is None or (wcs := in_astropy_frame(grid.wcs, grid.shape)) is grid.wcs:
        return grid
    return PixelGrid(grid.shape, wcs)


def _chosen_grid(
    grids: list[PixelGrid],
    center: SkyCoord | None,
    size: u.Quantity | None,
    pixel_size: u.Quantity | None,
) -> PixelGrid:
    if (center is None) != (size is None):
        raise ValueError("A cut-out needs both center= and size=.")
    if center is None and pixel_size is None:
        if len(grids) == 1:
            return grids[0]
        if all(grid.healpix for grid in grids):
            return _common_healpix([grid.healpix for grid in grids if grid.healpix])
    check_on_sky(grids)
    coarsest = _coarsest_image(grids)
    if center is None:
        if coarsest is None:
            raise ValueError("For HEALPix maps, pixel_size= needs center= and size=.")
        if pixel_size is None:
            return coarsest
        return _rescaled(coarsest, positive("pixel_size", pixel_size, u.rad))

    if pixel_size is None and coarsest is not None:
        return _part_of(coarsest, one_place(center), cut_out_sides(size))
    return field_about(center, size, tangent_pixel(grids, pixel_size) * u.rad)


def field_about(center: SkyCoord, size: u.Quantity, pixel_size: u.Quantity) -> PixelGrid:
    """Check a caller's field, and return its tangent plane."""
    frame = tangent_frame(one_place(center))
    direction = frame.direction_of(center).reshape(3)
    if np.isnan(direction).any():
        raise ValueError("center is masked or NaN, so it has no place on the sky.")
    pixel = positive("pixel_size", pixel_size, u.rad)
    return tangent_grid(direction, frame, cut_out_sides(size), pixel)


def check_on_sky(grids: Sequence[PixelGrid]) -> None:
    """Refuse maps that cannot be placed on the sky."""
    for grid in grids:
        if len(grid.shape) != 2 and not grid.healpix:
            raise ValueError(f"Maps of the shape {grid.shape} cannot be cut out on the sky.")
        if not grid.is_on_sky:
            raise ValueError(
                "To cut maps out or bring them to one grid, each header needs a celestial WCS."
            )


def _coarsest_image(grids: Sequence[PixelGrid]) -> PixelGrid | None:
    images = (grid for grid in grids if grid.wcs)
    # Rounding lets the first of equal grids win.
    return max(images, key=lambda grid: round(math.log(grid.pixel_area), 3), default=None)


def _common_healpix(grids: list[Healpix]) -> PixelGrid:
    if len({grid.coordsys for grid in grids}) > 1:
        raise ValueError(
            "The HEALPix maps are in different frames, or only some say theirs. Read a cut-out "
            "with center= and size=, or name the missing frame with frame=."
        )
    if not all(grid.is_hierarchical for grid in grids):
        raise ValueError(
            f"HEALPix maps of NSIDE {[grid.nside for grid in grids]} do not nest. "
            "Read a cut-out with center= and size=."
        )
    common = Healpix(min(grid.nside for grid in grids), grids[0].ordering, grids[0].coordsys)
    return PixelGrid((common.size,), None, common)


def cut_out_sides(size: u.Quantity) -> Array:
    """Return a cut-out's height and width in radians."""
    sides = value_in("size", size, u.rad)
    is_possible = ((sides > 0) & (sides * u.rad <= _WIDEST_CUT_OUT)).all()
    if sides.shape not in ((), (2,)) or not is_possible:
        raise ValueError(
            f"size must be one angle, or a height and a width, above 0 and at most "
            f"{_WIDEST_CUT_OUT}; got {size}."
        )
    return np.broadcast_to(sides, 2)


def _counts(sides: Array, pixel: Array | float) -> tuple[int, ...]:
    return tuple(max(1, round(count)) for count in sides / pixel)


def _part_of(grid: PixelGrid, center: SkyCoord, sides: Array) -> PixelGrid:
    """Return whole pixels of an image's own grid, which may run past its edge."""
    middle = pixel_of(center, grid.wcs)
    pixel = np.linalg.norm(sky_steps(grid.wcs, *middle), axis=0)
    if not np.isfinite(pixel).all():
        raise ValueError("center is far from the maps. Check it, and its frame.")
    shape = _counts(sides, pixel)
    # The last term settles a centre on a pixel's edge, whichever way it was rounded.
    first = np.floor(middle - PixelGrid(shape).middle + 0.5 + 1e-6).astype(int)
    return PixelGrid(shape, sliced_wcs(grid.wcs, list(map(range, first, first + shape))))


def _rescaled(grid: PixelGrid, pixel: float) -> PixelGrid:
    """Return a tangent plane that holds the whole of an image."""
    frame = grid.frame if grid.frame.name == "galactic" else Frame("icrs")
    direction = grid.frame.convert(grid.direction, frame)
    plane = tangent_grid(direction, frame, np.full(2, pixel), pixel)
    lines = (np.linspace(-0.5, n - 0.5, 9) for n in grid.shape[::-1])
    rim = grid.frame.convert(places(grid.wcs, np.stack(np.meshgrid(*lines), axis=-1)), frame)
    sides = 2 * pixel * np.abs(pixels_at(plane.wcs, rim)).max(axis=(0, 1))
    if not (sides * u.rad <= _WIDEST_CUT_OUT).all():
        raise ValueError("The map is too wide for one plane. Pass center= and size= too.")
    return tangent_grid(direction, frame, sides, pixel)


def tangent_frame(center: SkyCoord) -> Frame:
    """Return the frame of a new grid: Galactic if its centre is, and otherwise ICRS."""
    return Frame("galactic" if center.name == "galactic" else "icrs")


def tangent_pixel(grids: Sequence[PixelGrid], pixel_size: u.Quantity | None) -> float:
    """Return the side of a new grid's pixels in radians: the caller's, or one for the maps."""
    from astropy.wcs.utils import proj_plane_pixel_area

    if pixel_size is not None:
        return positive("pixel_size", pixel_size, u.rad)
    if (coarsest := _coarsest_image(grids)) is not None:
        # This is the size that a survey quotes, though a CAR pixel narrows towards the poles.
        return math.radians(proj_plane_pixel_area(coarsest.wcs) ** 0.5)
    return min(grid.pixel_area for grid in grids) ** 0.5 / 2


def tangent_grid(direction: Array, frame: Frame, sides: Array, pixel: float) -> PixelGrid:
    """Return a TAN grid with north up about a unit vector. Its sizes are in radians."""
    shape = _counts(sides, pixel)
    wcs = tangent_plane(shape, pixel, direction, galactic=frame.name == "galactic")
    return PixelGrid(shape, checked_wcs(wcs, shape))
