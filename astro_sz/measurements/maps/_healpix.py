"""How a vector of HEALPix pixels lies on the sky."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from ..._geometry import unit_vectors
from ..._support import AnyArray, Array, require

if TYPE_CHECKING:
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord
    from astropy_healpix import HEALPix

# What HEALPix files hold in a missing pixel.
_UNSEEN = -1.6375e30
# A pixel's second moment along one axis over its area, as a mean over the sky and over
# directions. A square's is 1/12, and these are stretched.
_SECOND_MOMENT = 0.089
# astropy's frame for each value of COORDSYS.
FRAMES = {"G": "galactic", "C": "icrs", "E": "barycentricmeanecliptic"}


@dataclass(frozen=True)
class Healpix:
    """A resolution, "RING" or "NESTED", and a key of `FRAMES` if the frame is known."""

    nside: int
    ordering: str
    coordsys: str | None = None

    @classmethod
    def of(cls, pixels: HEALPix) -> Self:
        """Describe an object of astropy-healpix."""
        keys = {name: key for key, name in FRAMES.items()}
        if pixels.frame is not None and pixels.frame.name not in keys:
            raise ValueError(
                f"The HEALPix frame is {pixels.frame.name}, but must be one of {list(keys)}."
            )
        coordsys = None if pixels.frame is None else keys[pixels.frame.name]
        return cls(int(pixels.nside), pixels.order.upper(), coordsys)

    @property
    def size(self) -> int:
        """The number of pixels."""
        return 12 * self.nside**2

    @property
    def pixel_area(self) -> float:
        """The solid angle of a pixel, in sr."""
        return 4 * math.pi / self.size

    @property
    def second_moment(self) -> Array:
        """The covariance of the mean pixel about its centre, east and north in rad^2."""
        return _SECOND_MOMENT * self.pixel_area * np.eye(2)

    def to_astropy(self) -> HEALPix:
        """Return the object of astropy-healpix that finds pixels on the sky."""
        from astropy.coordinates import frame_transform_graph

        library = require("astropy_healpix", "maps", "Placing HEALPix pixels on the sky")
        frame = self.coordsys and frame_transform_graph.lookup_name(FRAMES[self.coordsys])()
        return library.HEALPix(self.nside, self.ordering.lower(), frame)

    def frame(self) -> BaseCoordinateFrame:
        """Return the frame of the pixels, which must be known."""
        if self.coordsys is None:
            raise ValueError(
                "The HEALPix map does not say in which frame it is. Pass frame= when you "
                "read it, or to the HEALPix that you give as wcs=."
            )
        return self.to_astropy().frame

    def direction_of(self, center: SkyCoord) -> Array:
        """Return a place on the sky as a unit vector in the map's frame."""
        place = center.transform_to(self.frame()).spherical
        return unit_vectors(place.lon.rad, place.lat.rad).reshape(3)

    def disc(self, direction: Array, radius: float) -> tuple[NDArray[np.intp], Array]:
        """Return the pixels about a unit vector, and their centres' distances in radians."""
        pixels, (x, y, z) = self.to_astropy(), direction
        angles = [math.atan2(y, x), math.atan2(z, math.hypot(x, y)), radius] * u.rad
        found = np.sort(pixels.cone_search_lonlat(*angles))
        chords = np.linalg.norm(np.transpose(pixels.healpix_to_xyz(found)) - direction, axis=1)
        return found, 2 * np.arcsin(np.minimum(chords / 2, 1))


def is_unseen(values: AnyArray) -> AnyArray:
    """Tell which values are HEALPix's mark of a missing pixel, in any precision."""
    return (values < _UNSEEN * (1 - 1e-5)) & (values > _UNSEEN * (1 + 1e-5))


def without_unseen(values: AnyArray) -> AnyArray:
    """Return the values with NaN for that mark, which a change of unit would disguise."""
    return np.where(is_unseen(values), np.nan, values)
