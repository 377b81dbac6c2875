"""The unit of one band's map, which may be a flux density per pixel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Self

from astropy import units as u

from ..._geometry import is_angular, pixel_areas
from ..._support import UnitLike, Values
from ...bands import Bandpass, channel_of, check_units
from ...units import INTENSITY, BandUnit, parse_unit
from ._healpix import Healpix

if TYPE_CHECKING:
    from astropy.wcs import WCS


@dataclass(frozen=True)
class MapUnit:
    """The unit in which a band is kept, and the one that the caller stated for bare numbers."""

    band: Bandpass
    stored: BandUnit
    stated: UnitLike | None
    per_pixel: bool

    @classmethod
    def of(cls, band: Bandpass, stated: UnitLike | None, own: u.UnitBase | None) -> Self:
        """Settle a band's unit. A flux density per pixel is kept as MJy/sr."""
        unit = own if stated is None else stated
        if unit is None:
            raise u.UnitsError(
                f"The map at {band.nominal:.4g} has no unit. Attach one, or pass unit=."
            )
        try:
            stored = BandUnit.parse(INTENSITY if is_per_pixel(unit) else unit)
        except u.UnitsError as error:
            raise u.UnitsError(
                f"The map at {band.nominal:.4g}: {error} Maps also take 'Jy/pixel'. "
                "(Pass it as unit=.)"
            ) from None
        if stored.kind == "beam" and math.isnan(channel_of(band).solid_angle):
            raise ValueError(
                f"The map at {band.nominal:.4g} is in {stored}, but its beam is unknown. "
                "Pass beam=, a FWHM or a solid angle."
            )
        check_units([band], [stored])
        return cls(band, stored, stated, is_per_pixel(unit) or is_per_pixel(own))

    def factor(self, own: u.UnitBase | None, areas: Values, name: str = "values") -> Values:
        """Return what takes numbers in ``own``, or bare ones, to the stored unit."""
        unit = self.stated if own is None else own
        if unit is None:
            raise u.UnitsError(f"{name} has no unit. Attach one, or pass unit=.")
        if is_per_pixel(unit):
            if not self.per_pixel:
                raise u.UnitsError(f"{name} is in {unit}, but the values are not per pixel.")
            return (
                self.factor(INTENSITY, areas, name) * parse_unit(unit).to(u.MJy / u.pix) / areas
            )
        if own is None:
            return 1.0
        if own.is_equivalent(self.stored.unit):
            return float(own.to(self.stored.unit))
        try:
            factor = float(self.band.conversion(own, str(self.stored)).value)
        except (u.UnitsError, ValueError) as error:
            raise u.UnitsError(f"{name} cannot be put in {self.stored}. {error}") from None
        # Below the null, y has the opposite sign to a brightness, which errors do not take.
        return abs(factor) if name == "errors" else factor


@lru_cache(maxsize=256)
def is_per_pixel(unit: UnitLike | None) -> bool:
    """Tell whether a unit is a flux density per pixel."""
    return unit is not None and bool(parse_unit(unit).is_equivalent(u.Jy / u.pix))


def pixel_solid_angles(
    wcs: WCS | None, healpix: Healpix | None, shape: tuple[int, ...]
) -> Values:
    """Return the pixels' solid angles in sr, as one number or a map."""
    if healpix is not None:
        return healpix.pixel_area
    if not is_angular(wcs):
        raise ValueError(
            "A flux density per pixel needs the pixels' size on the sky. Pass a celestial wcs=."
        )
    return pixel_areas(wcs, shape)
