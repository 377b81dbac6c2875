"""How a vector of HEALPix pixels lies on the sky."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from ..._support import AnyArray, require

if TYPE_CHECKING:
    from astropy_healpix import HEALPix

# What HEALPix files hold in a missing pixel.
_UNSEEN = -1.6375e30
# astropy's frame for each value of COORDSYS.
FRAMES = {"G": "galactic", "C": "icrs", "E": "barycentricmeanecliptic"}


@dataclass(frozen=True)
class Healpix:
    """A resolution, "RING" or "NESTED", and a key of `FRAMES` if the frame is known."""

    nside: int
    ordering: str
    coordsys: str | None = None

    @classmethod
    def of(cls, pixels: "HEALPix") -> Self:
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

    def to_astropy(self) -> "HEALPix":
        """Return the object of astropy-healpix that finds pixels on the sky."""
        from astropy.coordinates import frame_transform_graph

        library = require("astropy_healpix", "maps", "Placing HEALPix pixels on the sky")
        frame = self.coordsys and frame_transform_graph.lookup_name(FRAMES[self.coordsys])()
        return library.HEALPix(self.nside, self.ordering.lower(), frame)


def is_unseen(values: AnyArray) -> AnyArray:
    """Tell which values are HEALPix's mark of a missing pixel, in any precision."""
    return (values < _UNSEEN * (1 - 1e-5)) & (values > _UNSEEN * (1 + 1e-5))


def without_unseen(values: AnyArray) -> AnyArray:
    """Return the values with NaN for that mark, which a change of unit would disguise."""
    return np.where(is_unseen(values), np.nan, values)
