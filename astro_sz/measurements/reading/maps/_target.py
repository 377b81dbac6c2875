"""Choosing the one grid that all bands are brought to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from ...._geometry import (
    areas_at,
    checked_wcs,
    is_angular,
    pixel_of,
    same_wcs,
    sky_steps,
    sliced_wcs,
    tangent_plane,
)
from ...._support import Array
from ....units import positive, value_in
from ...maps._healpix import Healpix
from ._fits_file import Layer

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.wcs import WCS

# A tangent plane this wide stretches its corners' pixels to three times their area.
_WIDEST_CUT_OUT = 70 * u.deg


class Target(NamedTuple):
    """The pixels of the result."""

    shape: tuple[int, ...]
    wcs: WCS | None = None
    healpix: Healpix | None = None


def target_of(
    layers: Sequence[Layer],
    center: SkyCoord | None,
    size: u.Quantity | None,
    pixel_size: u.Quantity | None,
) -> Target:
    """Return the coarsest image's grid or a part of it, or a new tangent plane."""
    if (center is None) != (size is None):
        raise ValueError("A cut-out needs both center= and size=.")
    first, as_they_are = layers[0], center is None and pixel_size is None
    if as_they_are and all(layer.healpix for layer in layers):
        return _common_healpix([layer.healpix for layer in layers if layer.healpix])
    if as_they_are and all(_same_pixels(first, layer) for layer in layers):
        return Target(first.shape, first.wcs)
    if not all(layer.healpix or (layer.wcs and layer.wcs.is_celestial) for layer in layers):
        raise ValueError(
            "To cut maps out or bring them to one grid, each header needs a celestial WCS."
        )
    images = [layer for layer in layers if layer.wcs]
    # Rounding lets the first of equal grids win.
    coarsest = max(images, key=lambda one: round(math.log(pixel_area(one)), 3), default=None)
    if center is None:
        if coarsest is None:
            raise ValueError("For HEALPix maps, pixel_size= needs center= and size=.")
        if pixel_size is None:
            return Target(coarsest.shape, coarsest.wcs)
        return _rescaled(coarsest, positive("pixel_size", pixel_size, u.rad))

    if not hasattr(center, "transform_to") or np.size(center) != 1:
        raise TypeError(f"center must be a SkyCoord of one place, not {center!r}.")
    sides = _sides(size)
    if pixel_size is not None:
        return _new_grid(center, sides, positive("pixel_size", pixel_size, u.rad))
    if coarsest is not None:
        return _part_of(coarsest, center, sides)
    return _new_grid(center, sides, min(map(pixel_area, layers)) ** 0.5 / 2)


def pixel_area(grid: Layer | Target) -> float:
    """Return the solid angle of the pixel in the middle, in sr."""
    if grid.healpix:
        return grid.healpix.pixel_area
    assert is_angular(grid.wcs)
    return float(areas_at(grid.wcs, *_middle(grid.shape)))


def _middle(shape: tuple[int, ...]) -> Array:
    return (np.array(shape) - 1) / 2


def _same_pixels(first: Layer, other: Layer) -> bool:
    if first.shape != other.shape or (first.wcs is None) != (other.wcs is None):
        return False
    return first.wcs is None or same_wcs(first.wcs, other.wcs, first.shape)


def _common_healpix(grids: list[Healpix]) -> Target:
    if len({grid.coordsys for grid in grids}) > 1:
        raise ValueError(
            "The HEALPix maps are in different frames, or only some say theirs. Read a cut-out "
            "with center= and size=, or name the missing frame with frame=."
        )
    common = Healpix(min(grid.nside for grid in grids), grids[0].ordering, grids[0].coordsys)
    return Target((common.size,), None, common)


def _sides(size: u.Quantity) -> Array:
    """Return a cut-out's height and width in radians."""
    sides = value_in("size", size, u.rad)
    if (
        sides.shape not in ((), (2,))
        or not ((sides > 0) & (sides * u.rad <= _WIDEST_CUT_OUT)).all()
    ):
        raise ValueError(
            f"size must be one angle, or a height and a width, above 0 and at most "
            f"{_WIDEST_CUT_OUT}; got {size}."
        )
    return np.broadcast_to(sides, 2)


def _counts(sides: Array, pixel: Array | float) -> tuple[int, ...]:
    return tuple(max(1, round(count)) for count in sides / pixel)


def _pixel_sides(layer: Layer, at: Array) -> Array:
    return np.linalg.norm(sky_steps(layer.wcs, *at), axis=0)


def _part_of(layer: Layer, center: SkyCoord, sides: Array) -> Target:
    """Return whole pixels of an image's own grid, which may run past its edge."""
    middle = pixel_of(center, layer.wcs)
    pixel = _pixel_sides(layer, middle)
    if not np.isfinite(pixel).all():
        raise ValueError("center is far from the maps. Check it, and its frame.")
    shape = _counts(sides, pixel)
    first = np.floor(middle - _middle(shape) + 0.5 + 1e-6).astype(int)
    return Target(shape, sliced_wcs(layer.wcs, list(map(range, first, first + shape))))


def _rescaled(layer: Layer, pixel: float) -> Target:
    """Return a tangent plane that holds the whole of an image."""
    assert layer.wcs is not None
    center = layer.wcs.pixel_to_world(*_middle(layer.shape)[::-1])
    plane = _new_grid(center, np.full(2, pixel), pixel)
    assert plane.wcs is not None
    rim = np.meshgrid(*(np.linspace(-0.5, n - 0.5, 9) for n in layer.shape[::-1]))
    reach = np.abs(plane.wcs.world_to_pixel(layer.wcs.pixel_to_world(*rim))).max(axis=(1, 2))
    if not (2 * reach * pixel * u.rad <= _WIDEST_CUT_OUT).all():
        raise ValueError("The map is too wide for one plane. Pass center= and size= too.")
    return _new_grid(center, 2 * reach[::-1] * pixel, pixel)


def _new_grid(center: SkyCoord, sides: Array, pixel: float) -> Target:
    """Return a TAN grid with north up: Galactic if the centre is, and otherwise ICRS."""
    from astropy.coordinates import SkyCoord

    center = SkyCoord(center).reshape(())
    place = center if center.frame.name == "galactic" else center.icrs
    shape = _counts(sides, pixel)
    return Target(shape, checked_wcs(tangent_plane(shape, pixel, place), shape))
