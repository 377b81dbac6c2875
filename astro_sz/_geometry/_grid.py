"""Where a map's pixels are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u

from ..units import as_quantity, positive, value_in


@dataclass(frozen=True)
class Grid:
    """The size of a pixel in kpc along each array axis, and a WCS. Either may be unknown."""

    pixel_kpc: tuple[float, ...] | None = None
    wcs: Any = None

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        pixel_kpc: Sequence[float] | None,
        wcs: Any,
        centre_kpc: Sequence[float] = (0.0, 0.0),
        names: Sequence[str] = ("OFFSET2", "OFFSET1"),
    ) -> "Grid":
        """Return the grid of a map. Without a ``wcs``, a 2-D one gets offsets in kpc."""
        sizes = None if pixel_kpc is None else tuple(map(float, pixel_kpc))
        if wcs is None and (sizes is None or len(shape) != 2):
            return cls(sizes)
        from astropy.wcs import WCS

        if wcs is not None:
            if not isinstance(wcs, WCS) or wcs.naxis != len(shape):
                raise ValueError(
                    f"wcs must be an astropy WCS with the map's {len(shape)} axes."
                )
            return cls(sizes, wcs.deepcopy())
        linear = WCS(naxis=2)
        linear.wcs.ctype, linear.wcs.cunit = list(reversed(names)), ["kpc", "kpc"]
        linear.wcs.cdelt, linear.wcs.crval = np.flip(np.array(sizes)), np.flip(centre_kpc)
        linear.wcs.crpix = (np.flip(shape) + 1) / 2
        return cls(sizes, linear)

    def sliced(self, index: tuple[Any, ...], shape: tuple[int, ...]) -> "Grid":
        """Return the grid of a cut-out. Only forward slices leave one."""
        for at in (i for i, item in enumerate(index) if item is Ellipsis):
            whole = (slice(None),) * (len(shape) - len(index) + 1)
            return self.sliced(index[:at] + whole + index[at + 1 :], shape)
        if not all(isinstance(item, slice) and (item.step or 1) > 0 for item in index):
            return Grid()
        index += (slice(None),) * (len(shape) - len(index))
        index = tuple(slice(*item.indices(n)) for item, n in zip(index, shape, strict=True))
        sizes = self.pixel_kpc and tuple(
            size * item.step for size, item in zip(self.pixel_kpc, index, strict=True)
        )
        unit_steps = all(item.step == 1 for item in index)
        return Grid(sizes, self.wcs.slice(index) if self.wcs and unit_steps else None)

    def shared_with(self, other: "Grid") -> "Grid":
        """Return what two maps of the same pixels know between them."""
        sizes = (self.pixel_kpc, other.pixel_kpc)
        if sizes[0] and sizes[1] and not np.allclose(sizes[0], sizes[1], rtol=1e-9, atol=0):
            raise ValueError(f"The maps' pixels differ: {sizes[0]} and {sizes[1]} kpc.")
        if self.wcs and other.wcs:
            corners = np.vstack([np.zeros(self.wcs.naxis), 100 * np.eye(self.wcs.naxis)])
            same = list(self.wcs.wcs.ctype) == list(other.wcs.wcs.ctype) and np.allclose(
                other.wcs.wcs_world2pix(self.wcs.wcs_pix2world(corners, 0), 0),
                corners,
                atol=1e-3,
            )
            if not same:
                raise ValueError("The maps have different WCS. Make them on one grid.")
        return Grid(self.pixel_kpc or other.pixel_kpc, self.wcs or other.wcs)

    def in_pixels(self, fwhm: Any, distance: Any) -> Any:
        """Return a width in pixels along each array axis."""
        width = as_quantity(fwhm)
        if width is None:
            raise u.UnitsError("fwhm needs a unit: a length, an angle or u.pix.")
        if width.unit.is_equivalent(u.pix):
            return positive("fwhm", width, u.pix)
        if width.unit.is_equivalent(u.rad):
            if distance is not None:
                width = (
                    positive("fwhm", width, u.rad)
                    * positive("distance", distance, u.kpc)
                    * u.kpc
                )
            elif self.wcs is not None and self.wcs.is_celestial:
                scales = u.Quantity(self.wcs.proj_plane_pixel_scales()[::-1])
                return positive("fwhm", width, u.deg) / scales.to_value(u.deg)
            else:
                raise u.UnitsError(
                    "fwhm is an angle, but the map has no celestial WCS. Pass distance=, "
                    "the angular-diameter distance."
                )
        length = positive("fwhm", width, u.kpc)
        if self.pixel_kpc is None:
            raise u.UnitsError(
                "The map's pixel size is unknown. Make it with pixel_size=, or give fwhm "
                "in u.pix."
            )
        return length / np.array(self.pixel_kpc)


def lengths(name: str, value: Any, count: int) -> list[float]:
    """Return ``count`` positive lengths in kpc, from one or from that many."""
    values = value_in(name, value, u.kpc)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one length or {count}, not {values.size}.")
    return [positive(name, size * u.kpc, u.kpc) for size in np.broadcast_to(values, count)]


def smooth_planes(planes: Any, fwhm_pixels: Any, mode: str) -> Any:
    """Convolve each plane with a Gaussian."""
    from scipy.ndimage import gaussian_filter

    result = np.zeros(planes.shape)
    sigma = fwhm_pixels / math.sqrt(8 * math.log(2))
    for plane, smoothed in zip(planes, result, strict=True):
        if plane.any():  # gas at rest leaves most planes empty
            gaussian_filter(plane, sigma, output=smoothed, mode=mode, truncate=6)
    return result
