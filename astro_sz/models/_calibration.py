"""A factor that multiplies a sky model."""

from __future__ import annotations

import numpy as np

from .._support import Array, QuantityLike, Values
from ._base import SkyModel
from ._formula import Formula
from .astropy_glue._base_classes import CheckedParameter


class Calibration(SkyModel):
    """A gain without a unit: ``sky * Calibration()``.

    astropy's ``Const1D`` would come back from a fit in the data's unit.

    Parameters
    ----------
    gain : float or array
        The factor. The default is 1.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import Calibration, IsothermalSZ
    >>> (IsothermalSZ() * Calibration(2.0))(380 * u.GHz).round(3)
    <Quantity 0.335 MJy / sr>
    """

    gain = CheckedParameter(default=1.0, description="The factor")
    _output_unit = None

    def __init__(self, gain: QuantityLike | None = None, **kwargs: object) -> None:
        super().__init__({"gain": gain}, kwargs)

    def _formula(self) -> Formula:
        return super()._formula()._replace(is_flat=True)

    def _spectrum(self, hertz: Array, gain: Values) -> Array:
        return gain * np.ones(hertz.shape)

    def _jacobian(self, hertz: Array, gain: Values) -> Array:
        return np.ones((1, *hertz.shape))
