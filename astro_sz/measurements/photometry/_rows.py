"""Photometry as plain arrays: what readers return, and writers and likelihoods take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from ..._support import Array, Mask
from ...bands import Bandpass, Channel, channels_of
from ...units import INTENSITY, T_CMB, BandUnit


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked measurements, each in the unit of its own row.

    ``errors_above`` equals ``errors`` where the error is symmetric, as it is for every
    upper limit. Limits and asymmetric rows are correlated with no other row in use.
    ``shift_error`` is in Hz, and 0 for a band whose position is exact. A fit warns of
    the ``caveat``.
    """

    bands: tuple[Bandpass, ...]
    units: tuple[BandUnit, ...]
    values: Array
    errors: Array
    covariance: Array | None
    mask: Mask
    calibration: Array
    instruments: tuple[str, ...]
    upper_limit: Mask
    errors_above: Array
    shift_error: Array
    caveat: str = ""

    @property
    def asymmetric(self) -> Mask:
        """True for each row whose error has two different sides."""
        return (self.errors_above != self.errors) & ~np.isnan(self.errors_above)

    @property
    def channels(self) -> list[Channel]:
        """The numbers of each row's band."""
        return channels_of(self.bands)

    @property
    def common_unit(self) -> BandUnit:
        """The unit of all rows, or MJy/sr if they differ."""
        return self.units[0] if len(set(self.units)) == 1 else BandUnit.parse(INTENSITY)

    def scale(self, target: BandUnit, T_cmb: u.Quantity = T_CMB) -> Array:
        """Return the factor that takes each row to ``target``."""
        return np.array(
            [
                1.0
                if unit == target
                else band.conversion(str(unit), str(target), T_cmb=T_cmb).value
                for band, unit in zip(self.bands, self.units, strict=True)
            ]
        )

    def to(self, target: BandUnit, T_cmb: u.Quantity = T_CMB) -> Self:
        """Return the rows in one unit."""
        scale = self.scale(target, T_cmb)
        matrix = self.covariance
        return replace(
            self,
            units=(target,) * len(self.bands),
            values=self.values * scale,
            errors=self.errors * scale,
            errors_above=self.errors_above * scale,
            covariance=None if matrix is None else matrix * np.outer(scale, scale),
        )

    def take(self, chosen: NDArray[np.intp]) -> Rows:
        """Return the rows at these positions."""
        matrix = self.covariance
        return Rows(
            bands=tuple(self.bands[row] for row in chosen),
            units=tuple(self.units[row] for row in chosen),
            values=self.values[chosen],
            errors=self.errors[chosen],
            covariance=None if matrix is None else matrix[np.ix_(chosen, chosen)],
            mask=self.mask[chosen],
            calibration=self.calibration[chosen],
            instruments=tuple(self.instruments[row] for row in chosen),
            upper_limit=self.upper_limit[chosen],
            errors_above=self.errors_above[chosen],
            shift_error=self.shift_error[chosen],
            caveat=self.caveat,
        )

    def in_use(self) -> Rows:
        """Return the rows that are not masked."""
        return self.take(np.flatnonzero(~self.mask))


def joined(parts: Sequence[Rows]) -> Rows:
    """Return several sets of rows as one, with no noise in common between them."""
    covariance = None
    if any(part.covariance is not None for part in parts):
        from scipy.linalg import block_diag

        covariance = block_diag(
            *(np.diag(p.errors**2) if p.covariance is None else p.covariance for p in parts)
        )
    return Rows(
        bands=tuple(chain.from_iterable(part.bands for part in parts)),
        units=tuple(chain.from_iterable(part.units for part in parts)),
        values=np.concatenate([part.values for part in parts]),
        errors=np.concatenate([part.errors for part in parts]),
        covariance=covariance,
        mask=np.concatenate([part.mask for part in parts]),
        calibration=np.concatenate([part.calibration for part in parts]),
        instruments=tuple(chain.from_iterable(part.instruments for part in parts)),
        upper_limit=np.concatenate([part.upper_limit for part in parts]),
        errors_above=np.concatenate([part.errors_above for part in parts]),
        shift_error=np.concatenate([part.shift_error for part in parts]),
        caveat=max(part.caveat for part in parts),
    )
