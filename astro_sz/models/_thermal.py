"""The thermal signal in terms of the Compton parameter."""

from typing import Any

import numpy as np
from astropy import units as u

from .._support import Array, Values
from ..engine._shared import taylor_jacobian, taylor_moments
from ..units import T_CMB
from . import _sz_base as sz
from ._astropy import CheckedParameter


class ThermalSZ(sz.SZModel):
    r"""The thermal SZ signal for a Compton y and a y-weighted temperature, in MJy/sr.

    With :math:`f = Y/\theta` and :math:`f_k = (T^k/k!)\,\partial^k f/\partial T^k`,

    .. math::

        \Delta I = I_0 x^3 y \left[f + \sum_{k=1}^3 \omega_k f_{k+1}\right]

    (Lee, Chluba, Kay & Barnes 2020). Means are weighted by pressure. It holds
    from 0 to 200 keV, and at 0 keV it is the classical effect.

    Parameters
    ----------
    compton_y : float or array
        The Compton parameter. The default is 1e-4.
    kT : `~astropy.units.Quantity`
        The y-weighted temperature, in keV or K. The default is 5 keV.
    omega1, omega2, omega3 : float or array
        The y-weighted :math:`\langle (T/\bar T - 1)^{k+1} \rangle`. Fixed by default.
    T_cmb, doppler, **kwargs
        As for `IsothermalSZ`.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import ThermalSZ
    >>> ThermalSZ(1e-4, kT=0 * u.keV).null().round(2)
    <Quantity 217.51 GHz>
    """

    compton_y = CheckedParameter(default=1e-4, description="The Compton parameter")
    kT = sz.temperature("The y-weighted electron temperature")
    omega1 = sz.moment("The y-weighted variance of T over its mean squared")
    omega2 = sz.moment("The y-weighted third central moment of T / mean")
    omega3 = sz.moment("The y-weighted fourth central moment of T / mean")

    def __init__(
        self,
        compton_y: Any = None,
        kT: Any = None,
        omega1: Any = None,
        omega2: Any = None,
        omega3: Any = None,
        *,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
        **kwargs: Any,
    ) -> None:
        given = (compton_y, kT, omega1, omega2, omega3)
        values = dict(zip(self.param_names, given, strict=True))
        super().__init__(values, T_cmb, doppler, kwargs)

    @staticmethod
    def _moments(compton_y: Values, kT: Values, *omega: Values) -> Array:
        return taylor_moments(kT, [[1.0, 0.0, *omega]], compton_y)

    @staticmethod
    def _moment_jacobian(compton_y: float, kT: float, *omega: float) -> Array:
        weights = np.array([[1.0, 0.0, *omega]])
        partials = np.diag([0, 0, compton_y, compton_y, compton_y])[:, None].astype(float)
        partials[0] = weights
        return taylor_jacobian(kT, partials, compton_y * weights)
