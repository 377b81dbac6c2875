"""Maps on a cylinder, whose longitude comes round again.

wcslib gives no place to a pixel more than 180 degrees from the reference point, though
surveys write such maps: a patch cut from a CAR map keeps the whole map's CRVAL.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._support import Array

if TYPE_CHECKING:
    from astropy.wcs import WCS

# In these, x is the longitude. The last is that of axes such as RA and DEC, which name none.
_CYLINDRICAL = ("CAR", "CEA", "MER", "")
# A turn may miss a whole number of columns by this much, since headers round CDELT.
_WHOLE_COLUMNS = 0.05


def _is_cylindrical(wcs: WCS) -> bool:
    return bool(
        wcs.is_celestial
        and wcs.wcs.ctype[wcs.wcs.lng][5:] in _CYLINDRICAL
        and not wcs.has_distortion
    )


def nearest_turn(wcs: WCS, pixels: Array, about: Array) -> Array:
    """Return pixels moved round the sky to lie within 180 degrees of another.

    The last axis of both is in the order of the WCS's axes.
    """
    if not _is_cylindrical(wcs):
        return pixels
    scale = wcs.pixel_scale_matrix
    turns = np.rint((pixels - about) @ scale[wcs.wcs.lng] / 360)
    return pixels - turns[..., None] * 360 * np.linalg.inv(scale)[:, wcs.wcs.lng]


def columns_round_sky(wcs: WCS | None, shape: tuple[int, ...]) -> int | None:
    """Return the columns after which a map repeats, if its rows run round the whole sky."""
    if wcs is None or not _is_cylindrical(wcs):
        return None
    columns, rows = np.abs(360 * np.linalg.inv(wcs.pixel_scale_matrix)[:, wcs.wcs.lng])
    count = round(columns)
    is_whole = max(rows, abs(columns - count)) <= _WHOLE_COLUMNS
    return count if is_whole and count <= shape[1] else None


def recentred(wcs: WCS, shape: tuple[int, ...]) -> WCS:
    """Return the WCS, written about the map's own meridian if astropy would lose pixels."""
    if not _is_cylindrical(wcs):
        return wcs
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * (np.flip(shape) - 1)
    old = wcs.wcs
    x = (corners + 1 - old.crpix) @ wcs.pixel_scale_matrix[old.lng]
    if _has_projection(wcs):
        # An oblique cylinder's x is no celestial longitude, so its reference cannot move.
        upright = not old.crval[old.lat] and not old.lonpole % 360 and old.latpole > 0
        loses_pixels = upright and np.abs(x).max() > 180
    else:
        # astropy does not wrap plain axes at 0 and 360 degrees.
        loses_pixels = ((old.crval[old.lng] + x) // 360).any()
    return _moved_reference(with_projection(wcs), old.lng, x.mean()) if loses_pixels else wcs


def with_projection(wcs: WCS) -> WCS:
    """Return a celestial WCS, with plain axes written as the CAR that they are."""
    if _has_projection(wcs):
        return wcs
    car = _moved_reference(wcs, wcs.wcs.lat, -wcs.wcs.crval[wcs.wcs.lat])
    car.wcs.ctype = [f"{name:-<5}CAR" for name in wcs.wcs.ctype]
    car.wcs.lonpole, car.wcs.latpole = 0, 90
    car.wcs.set()
    return car


def _has_projection(wcs: WCS) -> bool:
    return bool(wcs.wcs.ctype[wcs.wcs.lng][5:])


def _moved_reference(wcs: WCS, axis: int, degrees: float) -> WCS:
    """Return a copy whose reference point lies further along a linear world axis."""
    moved = wcs.deepcopy()
    moved.wcs.crpix += degrees * np.linalg.inv(wcs.pixel_scale_matrix)[:, axis]
    moved.wcs.crval[axis] += degrees
    moved.wcs.crval[wcs.wcs.lng] %= 360
    moved.wcs.set()
    return moved
