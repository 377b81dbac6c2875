"""Which celestial frame a WCS is in, and turning directions from one frame to another.

astropy takes every WCS with a RADESYS to be equatorial, ecliptic ones among them. So the
package never asks a WCS for a SkyCoord: it works with unit vectors, and these frames.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from .._support import Array

if TYPE_CHECKING:
    from astropy.coordinates import BaseCoordinateFrame, SkyCoord
    from astropy.wcs import WCS

ECLIPTIC = "barycentricmeanecliptic"
# astropy's names of the frames, by RADESYS and by the axis of longitude.
EQUATORIAL = {"ICRS": "icrs", "FK5": "fk5", "FK4": "fk4", "FK4-NO-E": "fk4noeterms"}
_WITHOUT_EQUINOX = {"GLON": "galactic", "SLON": "supergalactic"}


class Frame(NamedTuple):
    """A frame by astropy's name, with its equinox, such as "B1950.0", if it has one."""

    name: str
    equinox: str | None = None

    @classmethod
    def of(cls, wcs: WCS) -> Self:
        """Return the frame of a celestial WCS, or refuse it by name."""
        wcs.wcs.set()
        axis, system, year = wcs.wcs.lngtyp.strip(), wcs.wcs.radesys.upper(), wcs.wcs.equinox
        if axis in _WITHOUT_EQUINOX:
            return cls(_WITHOUT_EQUINOX[axis])
        if axis not in ("RA", "ELON") or system not in EQUATORIAL:
            card = f"RADESYS = {wcs.wcs.radesys!r}" if axis in ("RA", "ELON") else axis
            raise ValueError(
                f"The frame of the WCS, {card}, cannot be placed on the sky. It must be "
                "equatorial (ICRS, FK5 or FK4), Galactic, supergalactic or ecliptic."
            )
        equinox = None
        if system != "ICRS" and not math.isnan(year):
            equinox = f"{'J' if system == 'FK5' else 'B'}{year}"
        return cls(EQUATORIAL[system] if axis == "RA" else ECLIPTIC, equinox)

    @property
    def is_given_by_astropy(self) -> bool:
        """Whether astropy makes the right SkyCoord of a pixel of a WCS in this frame."""
        return self.name in (*EQUATORIAL.values(), "galactic")

    def to_astropy(self) -> BaseCoordinateFrame:
        """Return astropy's frame."""
        from astropy.coordinates import frame_transform_graph

        kind = frame_transform_graph.lookup_name(self.name)
        return kind(equinox=self.equinox) if self.equinox else kind()

    def direction_of(self, place: SkyCoord) -> Array:
        """Return places on the sky as unit vectors in this frame, on a last axis.

        A place that is masked is NaN.
        """
        from astropy.coordinates import SkyCoord

        moved = SkyCoord(place).transform_to(self.to_astropy(), merge_attributes=False)
        angles = moved.represent_as("unitspherical")
        vectors = np.moveaxis(unit_vectors(angles.lon.rad, angles.lat.rad), 0, -1)
        return np.where(np.asarray(moved.mask)[..., None], np.nan, vectors)

    def convert(self, vectors: Array, other: Frame) -> Array:
        """Return unit vectors of this frame, which are on a last axis, in another."""
        if self == other:
            return vectors
        # FK4 holds some of the aberration, so it alone is more than a rotation.
        if "fk4" in (self.name, other.name):
            return _converted(vectors, self, other)
        return vectors @ _rotation(self, other)

    def north_in(self, other: Frame, place: Array) -> float:
        """Return the degrees east of another frame's north at which this one's lies.

        ``place`` is a unit vector in the other frame.
        """
        if self == other:
            return 0.0
        pole = self.convert(np.array([0.0, 0.0, 1.0]), other)
        east, north = east_and_north(place) @ pole
        return math.degrees(math.atan2(east, north))


@lru_cache(maxsize=64)
def _rotation(own: Frame, other: Frame) -> Array:
    return _converted(np.eye(3), own, other)


def _converted(vectors: Array, own: Frame, other: Frame) -> Array:
    from astropy.coordinates import SkyCoord

    return other.direction_of(SkyCoord(*angles_of(vectors), unit="deg", frame=own.to_astropy()))


def unit_vectors(longitude: Array, latitude: Array) -> Array:
    """Return x, y and z on a new first axis, for angles in radians."""
    across = np.cos(latitude)
    return np.array([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)])


def angles_of(vectors: Array) -> tuple[Array, Array]:
    """Return the longitudes and latitudes, in degrees, of vectors on a last axis."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def rotation(degrees: float) -> Array:
    """Return the matrix on (east, north) that turns north so far towards east."""
    sine, cosine = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
    return np.array([[cosine, sine], [-sine, cosine]])


def ellipse_axes(degrees: float) -> Array:
    """Return an ellipse's major and minor axis, as rows of (east, north).

    The major one lies so far east of north.
    """
    minor, major = rotation(degrees).T
    return np.array([major, minor])


def one_place(center: SkyCoord) -> SkyCoord:
    """Return a caller's ``center``, if it is a single place on the sky."""
    if not hasattr(center, "transform_to") or np.size(center) != 1:
        raise TypeError(f"center must be a SkyCoord of one place, not {center!r}.")
    return center


def east_and_north(vectors: Array) -> Array:
    """Return the two unit vectors along the sky at some places, on the last axis but one."""
    longitude = np.arctan2(vectors[..., 1], vectors[..., 0])
    east = np.stack([-np.sin(longitude), np.cos(longitude), 0 * longitude], axis=-1)
    return np.stack([east, np.cross(vectors, east)], axis=-2)


def in_icrs(wcs: WCS) -> WCS:
    """Return the same projection of the same sky, written in ICRS.

    Only the rotation from the projection's own sphere changes, so no pixel moves.
    """
    own, icrs, old = Frame.of(wcs), Frame("icrs"), wcs.wcs
    reference = own.convert(unit_vectors(*np.radians(old.crval[[old.lng, old.lat]])), icrs)
    # Where the new pole lies on that sphere (Calabretta & Greisen 2002, equation 5).
    longitude, colatitude, lonpole = old.cel.euler[:3]
    native_pole = unit_vectors(*np.radians([longitude, 90 - colatitude]))
    pole = icrs.convert(np.array([0.0, 0.0, 1.0]), own)
    east = np.array([-math.sin(math.radians(longitude)), math.cos(math.radians(longitude)), 0])
    bearing = math.degrees(math.atan2(east @ pole, np.cross(native_pole, east) @ pole))

    turned = wcs.deepcopy()
    new = turned.wcs
    for axis, name, angle in zip(
        (old.lng, old.lat), ("RA--", "DEC-"), angles_of(reference), strict=True
    ):
        new.ctype[axis], new.crval[axis] = name + old.ctype[axis][4:], angle
    new.lonpole = (lonpole - bearing) % 360
    new.latpole = math.degrees(math.asin(np.clip(native_pole @ pole, -1, 1)))
    # These two parameters are other names of LONPOLE and LATPOLE.
    new.set_pv([pv for pv in old.get_pv() if pv[0] != old.lng + 1 or pv[1] not in (3, 4)])
    new.radesys, new.equinox = "ICRS", math.nan
    new.set()
    return turned
