"""The CMB's own anisotropy, and the observer's motion through it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from astropy.modeling import Parameter

from .._support import Array, QuantityLike, Values
from ..units import LIGHT_KM_S, T_CMB, as_quantity, named_kelvin, planck_slope, positive
from ._base import SkyModel
from ._formula import Formula
from .astropy_glue._base_classes import CheckedParameter

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

_SOLAR_BETA = 369.82 / LIGHT_KM_S
_APEX_GALACTIC = (264.021 * u.deg, 48.253 * u.deg)


class CMBAnisotropy(SkyModel):
    r"""A small change in the CMB's temperature, in MJy/sr.

    .. math::

        \Delta I = \Delta T\,\partial B_\nu/\partial T

    Its spectrum is that of the kinetic SZ effect in cold gas, so a fit can
    hardly tell ``delta_T`` from ``beta_par`` without a prior.

    Parameters
    ----------
    delta_T : `~astropy.units.Quantity`
        The change in thermodynamic temperature. It is held in uK; the default is 0.
    T_cmb : `~astropy.units.Quantity`
        The temperature of the CMB, in K.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import CMBAnisotropy
    >>> CMBAnisotropy(100 * u.uK)(217 * u.GHz).round(4)
    <Quantity 0.0484 MJy / sr>
    """

    delta_T = CheckedParameter(
        default=0.0, unit=u.uK, description="The change in thermodynamic temperature"
    )

    def __init__(
        self,
        delta_T: QuantityLike | None = None,
        *,
        T_cmb: u.Quantity = T_CMB,
        **kwargs: object,
    ) -> None:
        self._T_cmb = positive("T_cmb", T_cmb, u.K)
        # PySM's K_CMB is a unit of its own, which astropy does not convert to kelvin.
        given = None if isinstance(delta_T, Parameter) else as_quantity(delta_T)
        if given is not None and (named := named_kelvin(given.unit)) and named[0] == "K_CMB":
            delta_T = given.value * named[1]
        super().__init__({"delta_T": delta_T}, kwargs)

    @property
    def T_cmb(self) -> u.Quantity:
        """The temperature of the CMB, in K."""
        return self._T_cmb * u.K

    @property
    def _keywords(self) -> dict[str, object]:
        return {"T_cmb": self.T_cmb}

    def _formula(self) -> Formula:
        return super()._formula()._replace(T_cmb=self._T_cmb)

    def _spectrum(self, hertz: Array, delta_T: Values) -> Array:
        return 1e-6 * delta_T * planck_slope(hertz, self._T_cmb)

    def _jacobian(self, hertz: Array, delta_T: Values) -> Array:
        return np.array([self._spectrum(hertz, 1.0)])


def observer_doppler(skycoord: SkyCoord) -> Values:
    """Return the Doppler factor of the Solar System's motion toward a position.

    The motion is 369.82 km/s toward l = 264.021 deg, b = 48.253 deg. Pass the
    result to an SZ model as ``doppler``.

    Parameters
    ----------
    skycoord : `~astropy.coordinates.SkyCoord`
        The position as observed.

    Returns
    -------
    float or numpy.ndarray
        The factor by which the CMB seems hotter there, in the shape of ``skycoord``.

    Examples
    --------
    >>> from astropy.coordinates import SkyCoord
    >>> from astro_sz import observer_doppler
    >>> apex = SkyCoord(264.021, 48.253, unit="deg", frame="galactic")
    >>> print(f"{observer_doppler(apex):.6f}")
    1.001234
    """
    from astropy.coordinates import SkyCoord, angular_separation

    if not isinstance(skycoord, SkyCoord):
        raise TypeError(f"Expected a SkyCoord, not {type(skycoord).__name__}.")
    position = skycoord.galactic.spherical
    angle = angular_separation(position.lon, position.lat, *_APEX_GALACTIC)
    return math.sqrt(1 - _SOLAR_BETA**2) / (1 - _SOLAR_BETA * np.cos(angle).value)
