"""The thermal signal in terms of the Compton parameter."""

from __future__ import annotations

from astropy import units as u

from .._support import QuantityLike
from ..engine import expansions, shortcuts
from ..units import T_CMB
from . import _parameters as shared
from ._astropy import CheckedParameter
from ._sz_base import ThermalGasModel


class ThermalSZ(ThermalGasModel):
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
    kT = shared.temperature("The y-weighted electron temperature")
    omega1 = shared.moment("The y-weighted variance of T over its mean squared")
    omega2 = shared.moment("The y-weighted third central moment of T / mean")
    omega3 = shared.moment("The y-weighted fourth central moment of T / mean")

    _equation = staticmethod(expansions.y_weighted)
    _moment_jacobian = staticmethod(shortcuts.y_weighted_jacobian)

    def __init__(
        self,
        compton_y: QuantityLike | None = None,
        kT: QuantityLike | None = None,
        omega1: QuantityLike | None = None,
        omega2: QuantityLike | None = None,
        omega3: QuantityLike | None = None,
        *,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
        **kwargs: object,
    ) -> None:
        given = (compton_y, kT, omega1, omega2, omega3)
        values = dict(zip(self.param_names, given, strict=True))
        super().__init__(values, T_cmb, doppler, kwargs)
