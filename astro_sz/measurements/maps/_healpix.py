"""How a vector of HEALPix pixels lies on the sky.

The sphere has 12 faces, each cut into nside x nside cells of equal area. astropy-healpix
finds a place on a face. The cells are numbered here, since it takes only an nside that is
a power of 2, and RING maps may have any.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from ..._geometry import ECLIPTIC, Frame
from ..._support import AnyArray, Array, require

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy_healpix import HEALPix

# What HEALPix files hold in a missing pixel.
_UNSEEN = -1.6375e30
# A pixel's second moment along one axis over its area, as a mean over the sky and over
# directions. A square's is 1/12, and these are stretched.
_SECOND_MOMENT = 0.089
# astropy's frame for each value of COORDSYS.
FRAMES = {"G": "galactic", "C": "icrs", "E": ECLIPTIC}

# Each face's southern corner: its ring over nside, and its longitude in eighths of a turn.
_FACE_RINGS = np.repeat([2, 3, 4], 4)
_FACE_LONGITUDES = np.array([1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7])

Indices = NDArray[np.intp]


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

    def __post_init__(self) -> None:
        if not 0 < self.nside <= 1 << 29:
            raise ValueError(f"NSIDE is {self.nside}, but must be from 1 to 2^29.")
        if self.ordering == "NESTED" and not self.is_hierarchical:
            raise ValueError(f"NSIDE is {self.nside}, but NESTED order needs a power of 2.")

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

    @property
    def is_hierarchical(self) -> bool:
        """Whether nside is a power of 2, as NESTED order needs."""
        return not self.nside & (self.nside - 1)

    def to_astropy(self) -> HEALPix:
        """Return the object of astropy-healpix that describes the same pixels."""
        frame = self.frame().to_astropy() if self.coordsys else None
        return _library_grid(self.nside, self.ordering.lower(), frame)

    def frame(self) -> Frame:
        """Return the frame of the pixels, which must be known."""
        if self.coordsys is None:
            raise ValueError(
                "The HEALPix map does not say in which frame it is. Pass frame= when you "
                "read it, or to the HEALPix that you give as wcs=."
            )
        return Frame(FRAMES[self.coordsys])

    def direction_of(self, center: SkyCoord) -> Array:
        """Return a place on the sky as a unit vector in the map's frame."""
        return self.frame().direction_of(center).reshape(3)

    def on_faces(self, vectors: Array) -> tuple[Indices, Array]:
        """Return the faces of unit vectors, and their x and y on them, from 0 to nside.

        The vectors must be finite. They, and x and y, are on a last axis.
        """
        face, x, y = _library_grid(1, "nested").xyz_to_healpix(
            *np.moveaxis(vectors, -1, 0), return_offsets=True
        )
        return face, np.stack([x, y], axis=-1).clip(0, 1 - 1e-15) * self.nside

    def pixels_at(self, vectors: Array) -> Indices:
        """Return the pixels that hold unit vectors, which are on a last axis."""
        face, place = self.on_faces(vectors)
        return self.numbered(face, *np.moveaxis(place.astype(np.intp), -1, 0))

    def numbered(self, face: Indices, x: Indices, y: Indices) -> Indices:
        """Return the pixel numbers of cells of faces (Gorski et al. 2005, section 4)."""
        n = self.nside
        if self.ordering == "NESTED":
            return face * n**2 + _spread_bits(x) + 2 * _spread_bits(y)
        ring = _FACE_RINGS[face] * n - x - y - 1
        # Rings grow by four pixels in each polar cap, and have 4 nside between the caps.
        quarter = np.minimum(np.minimum(ring, 4 * n - ring), n)
        before = np.where(
            ring > 3 * n,
            self.size - 2 * quarter * (quarter + 1),
            2 * quarter * (quarter - 1) + 4 * n * (ring - quarter),
        )
        # Between the caps, every other ring is shifted by half a pixel.
        shift = np.where(quarter == n, (ring - n) % 2, 0)
        along = (_FACE_LONGITUDES[face] * quarter + x - y - 1 + shift) // 2
        return before + along % (4 * quarter)

    def disc(self, direction: Array, radius: float) -> tuple[Indices, Array]:
        """Return the pixels about a unit vector, and their centres' distances in radians."""
        # Each pixel holds the centre of a pixel of a grid that is over twice as fine.
        nside = self.nside if self.is_hierarchical else 2 << self.nside.bit_length()
        search, (x, y, z) = _library_grid(nside, "nested"), direction
        reach = radius + (0 if self.is_hierarchical else self.pixel_area**0.5)
        angles = [math.atan2(y, x), math.atan2(z, math.hypot(x, y)), reach] * u.rad
        face, place = self.on_faces(
            np.transpose(search.healpix_to_xyz(search.cone_search_lonlat(*angles)))
        )
        cells = place.astype(np.intp).T
        found, first = np.unique(self.numbered(face, *cells), return_index=True)
        centres = _library_grid(1, "nested").healpix_to_xyz(
            face[first], *(cells[:, first] + 0.5) / self.nside
        )
        chords = np.linalg.norm(np.transpose(centres) - direction, axis=1)
        return found, 2 * np.arcsin(np.minimum(chords / 2, 1))


def _library_grid(nside: int, order: str, frame: object = None) -> HEALPix:
    library = require("astropy_healpix", "maps", "Placing HEALPix pixels on the sky")
    return library.HEALPix(nside, order, frame)


def _spread_bits(numbers: Indices) -> Indices:
    """Return numbers with a 0 put before each of their binary digits."""
    for step in (16, 8, 4, 2, 1):
        # The mask has runs of ``step`` ones and of as many zeros, in turn.
        numbers = (numbers | numbers << step) & (2**64 - 1) // (2**step + 1)
    return numbers


def is_unseen(values: AnyArray) -> AnyArray:
    """Tell which values are HEALPix's mark of a missing pixel, in any precision."""
    return (values < _UNSEEN * (1 - 1e-5)) & (values > _UNSEEN * (1 + 1e-5))


def without_unseen(values: AnyArray) -> AnyArray:
    """Return the values with NaN for that mark, which a change of unit would disguise."""
    return np.where(is_unseen(values), np.nan, values)
