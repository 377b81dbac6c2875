"""Where a map's pixels are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from .._support import QuantityLike
from ..units import as_quantity, positive, value_in
from ._kernel import FWHM_PER_SIGMA
from ._scales import is_angular
from ._smoothing import Smoother
from ._wcs import checked_wcs, same_wcs, sliced_wcs

if TYPE_CHECKING:
    from astropy.wcs import WCS


@dataclass(frozen=True)
class Grid:
    """The size of a pixel in kpc along each array axis, and a WCS. Either may be unknown."""

    pixel_kpc: tuple[float, ...] | None = None
    wcs: WCS | None = None

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        pixel_kpc: Sequence[float] | None,
        wcs: WCS | None,
        centre_kpc: Sequence[float] = (0.0, 0.0),
        names: Sequence[str] = ("OFFSET2", "OFFSET1"),
    ) -> Grid:
        """Return the grid of a map. Without a ``wcs``, a 2-D one gets offsets in kpc."""
        sizes = None if pixel_kpc is None else tuple(map(float, pixel_kpc))
        if wcs is not None:
            return cls(sizes, checked_wcs(wcs, shape))
        if sizes is None or len(shape) != 2:
            return cls(sizes)
        from astropy.wcs import WCS

        linear = WCS(naxis=2)
        linear.wcs.ctype, linear.wcs.cunit = list(reversed(names)), ["kpc", "kpc"]
        linear.wcs.cdelt, linear.wcs.crval = np.flip(np.array(sizes)), np.flip(centre_kpc)
        linear.wcs.crpix = (np.flip(shape) + 1) / 2
        return cls(sizes, linear)

    def sliced(self, index: tuple[object, ...], shape: tuple[int, ...]) -> Grid:
        """Return the grid of a cut-out. Only slices leave one."""
        ranges = as_ranges(index, shape)
        if ranges is None or not all(ranges):
            return Grid()
        sizes = self.pixel_kpc and tuple(
            size * abs(axis.step) for size, axis in zip(self.pixel_kpc, ranges, strict=True)
        )
        return Grid(sizes, self.wcs and sliced_wcs(self.wcs, ranges))

    def shared_with(self, other: Grid, shape: tuple[int, ...]) -> Grid:
        """Return what two maps of the same pixels know between them."""
        sizes = (self.pixel_kpc, other.pixel_kpc)
        if sizes[0] and sizes[1] and not np.allclose(sizes[0], sizes[1], rtol=1e-9, atol=0):
            raise ValueError(f"The maps' pixels differ: {sizes[0]} and {sizes[1]} kpc.")
        if self.wcs and other.wcs and not same_wcs(self.wcs, other.wcs, shape):
            raise ValueError(
                "The maps have different WCS: their pixels, frames or distortions differ. "
                "Make them on one grid."
            )
        return Grid(self.pixel_kpc or other.pixel_kpc, self.wcs or other.wcs)

    def smoother(
        self, fwhm: QuantityLike, distance: QuantityLike | None, shape: tuple[int, ...]
    ) -> Smoother:
        """Return a round Gaussian beam, whose width is a length, an angle or in pixels."""
        width = as_quantity(fwhm)
        if width is None:
            raise u.UnitsError("fwhm needs a unit: a length, an angle or u.pix.")
        if width.unit.is_equivalent(u.pix):
            return Smoother.in_pixels(np.array(positive("fwhm", width, u.pix)))
        if width.unit.is_equivalent(u.rad):
            angle = positive("fwhm", width, u.rad)
            # A distance places an angle on pixels of known length, whatever the WCS says.
            if is_angular(self.wcs) and (distance is None or self.pixel_kpc is None):
                return Smoother.on_sky(
                    self.wcs, shape, np.eye(2) * (angle / FWHM_PER_SIGMA) ** 2
                )
            if distance is None:
                raise u.UnitsError(
                    "fwhm is an angle, but the map has no celestial WCS. Pass distance=, "
                    "the angular-diameter distance."
                )
            width = angle * positive("distance", distance, u.kpc) * u.kpc
        length = positive("fwhm", width, u.kpc)
        if self.pixel_kpc is None:
            raise u.UnitsError(
                "The map's pixel size is unknown. Make it with pixel_size=, or give fwhm "
                "in u.pix."
            )
        return Smoother.in_pixels(length / np.array(self.pixel_kpc))


def as_ranges(index: tuple[object, ...], shape: tuple[int, ...]) -> list[range] | None:
    """Return the pixels that an index picks along each axis, if it holds only slices."""
    slices: list[slice] = []
    for item in index:
        if item is Ellipsis:
            slices += [slice(None)] * (len(shape) - len(index) + 1)
        elif isinstance(item, slice):
            slices.append(item)
        else:
            return None
    slices += [slice(None)] * (len(shape) - len(slices))
    return [range(length)[item] for item, length in zip(slices, shape, strict=True)]


def lengths(name: str, value: QuantityLike, count: int) -> list[float]:
    """Return ``count`` positive lengths in kpc, from one or from that many."""
    values = value_in(name, value, u.kpc)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one length or {count}, not {values.size}.")
    return [positive(name, size * u.kpc, u.kpc) for size in np.broadcast_to(values, count)]
