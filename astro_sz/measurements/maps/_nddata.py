"""The errors and the WCS that astropy's NDData and CCDData carry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._geometry import same_wcs
from ..._support import AnyArray, Array

if TYPE_CHECKING:
    from astropy.nddata import NDData
    from astropy.wcs import WCS

# The power of the standard deviation that each of astropy's kinds of uncertainty holds.
_POWERS = {"std": 1, "var": 2, "ivar": -2}


def is_nddata(values: object) -> bool:
    """Tell whether an object is one of astropy's NDData, without importing them."""
    return hasattr(values, "uncertainty") and hasattr(values, "wcs")


def shared_wcs(values: NDData | Sequence[AnyArray]) -> WCS | None:
    """Return the WCS of a cube's planes, or the one that a list of images agrees on."""
    if not isinstance(values, Sequence):
        wcs = _fits_wcs(values)
        # The bands are along the first axis of the array, which is the last of its WCS.
        if wcs is not None and wcs.naxis == np.ndim(values.data):
            return wcs.sub(wcs.naxis - 1)
        return wcs
    placed = [image for image in values if is_nddata(image) and _fits_wcs(image) is not None]
    for image in placed[1:]:
        if not same_wcs(placed[0].wcs, image.wcs, image.data.shape):
            raise ValueError(
                "The bands' images have different WCS. BandMaps.read brings CCDData, FITS "
                "files or HDUs to one grid."
            )
    return placed[0].wcs if placed else None


def _fits_wcs(image: NDData) -> WCS | None:
    from astropy.wcs import WCS

    if image.wcs is not None and not isinstance(image.wcs, WCS):
        raise ValueError(
            f"An image's WCS is a {type(image.wcs).__name__}. Pass an astropy.wcs.WCS as wcs=."
        )
    return image.wcs


def standard_deviations(values: NDData | Sequence[AnyArray]) -> AnyArray | None:
    """Return the errors of a cube, or a list of those of each image, or None for none."""
    if not isinstance(values, Sequence):
        return None if values.uncertainty is None else _errors_of(values)
    lacking = [i for i, one in enumerate(values) if getattr(one, "uncertainty", None) is None]
    if len(lacking) == len(values):
        return None
    if lacking:
        raise ValueError(
            f"Some images have an uncertainty, but band {lacking[0]} has none. Give it one, or "
            "pass errors= for all bands."
        )
    return [_errors_of(image) for image in values]


def _errors_of(image: NDData) -> AnyArray:
    uncertainty = image.uncertainty
    if uncertainty.uncertainty_type not in _POWERS:
        raise ValueError(
            "An image's uncertainty does not say what it holds. Make it a StdDevUncertainty, "
            "a VarianceUncertainty or an InverseVariance, or pass errors=."
        )
    power = _POWERS[uncertainty.uncertainty_type]
    errors = as_errors(np.asarray(uncertainty.array), power)
    return errors if uncertainty.unit is None else errors * uncertainty.unit ** (1 / power)


def as_errors(numbers: Array, power: int) -> Array:
    """Return standard deviations from a power of them. Negatives stay so, to be refused."""
    if power == 1:
        return numbers
    with np.errstate(divide="ignore"):
        # Adding 0 turns -0.0 into 0.
        return np.copysign(np.abs(numbers) ** (1 / power), numbers + 0.0)
