"""The size and shape of pixels on the sky, which vary over a map."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from .._support import Array, Values, blocks
from ._frames import east_and_north
from ._wcs import places

if TYPE_CHECKING:
    from astropy.wcs import WCS

# Pixels whose areas agree within this share count as equal.
_EQUAL_AREAS = 1e-6
_PIXELS_PER_BLOCK = 1 << 16


def is_angular(wcs: WCS | None) -> bool:
    """Tell whether a WCS has two axes that are angles: celestial ones, or plain offsets."""
    if wcs is None or wcs.naxis != 2:
        return False
    return bool(wcs.is_celestial or all(unit.is_equivalent(u.rad) for unit in wcs.wcs.cunit))


def sky_steps(wcs: WCS, rows: Values, columns: Values) -> Array:
    """Return the radians east and north that one row, and one column, moves.

    The last two axes are (east, north) and (row, column). It is NaN off the sky.
    """
    pixels = np.stack(np.broadcast_arrays(columns, rows), axis=-1).astype(float)
    # A tenth of a pixel stays on the sky at the rim of an all-sky map.
    nudges = np.array([[0, 0], [0, 0.05], [0, -0.05], [0.05, 0], [-0.05, 0]])
    here, up, down, right, left = np.moveaxis(places(wcs, pixels[..., None, :] + nudges), -2, 0)
    steps = np.stack([up - down, right - left], axis=-1) * 10
    return east_and_north(here) @ steps if wcs.is_celestial else steps


def middle_steps(wcs: WCS, shape: tuple[int, ...]) -> Array:
    """Return `sky_steps` in the middle of a map."""
    return sky_steps(wcs, *(np.array(shape) - 1) / 2)


def areas_at(wcs: WCS, rows: Values, columns: Values) -> Array:
    """Return the solid angles of some pixels, in sr."""
    steps = sky_steps(wcs, rows, columns)
    return np.abs(steps[..., 0, 0] * steps[..., 1, 1] - steps[..., 0, 1] * steps[..., 1, 0])


def pixel_areas(wcs: WCS, shape: tuple[int, ...]) -> Values:
    """Return each pixel's solid angle in sr: one number, if they are all the same."""
    sample = areas_at(wcs, *np.ix_(*(np.linspace(0, n - 1, 9) for n in shape)))
    if np.ptp(sample) <= _EQUAL_AREAS * sample.mean():
        return float(sample.mean())
    areas = np.empty(shape)
    rows, columns = map(np.arange, shape)
    for down, across in blocks(shape, _PIXELS_PER_BLOCK):
        areas[down, across] = areas_at(wcs, rows[down, None], columns[across])
    return areas
