"""The signal as a linear sum of moments about a pivot temperature."""

from __future__ import annotations

import numpy as np
from astropy import units as u

from .._support import Array, QuantityLike, Values
from ..engine import KT, Expansion, expansions
from ..units import T_CMB, positive
from . import _parameters as shared
from ._astropy import CheckedParameter
from ._sz_base import ThermalGasModel


class MomentSZ(ThermalGasModel):
    r"""The SZ signal in moments about a pivot temperature, in MJy/sr. It is linear in them.

    With :math:`y_k = \int (T/T_0 - 1)^k\,dy` and :math:`y_0 = y`,

    .. math::

        \Delta I = I_0 x^3 \left[\sum_{k=0}^3 y_k \frac{T_0^k}{k!}
        \frac{\partial^k (Y/\theta)}{\partial T^k} + \tau\beta_\parallel D\right]_{T_0}

    (Chluba et al. 2013). Its fits are unbiased at any noise, so they can be stacked. The
    y-weighted temperature is then :math:`T_0 (1 + y_1/y)`.

    Parameters
    ----------
    compton_y : float or array
        The Compton parameter. The default is 1e-4.
    y1, y2, y3 : float or array
        The moments of the temperature. Only ``y1`` is free by default.
    tau_beta : float or array
        :math:`\int\beta_\parallel\,d\tau`, positive toward the observer. Fixed by default.
    pivot : `~astropy.units.Quantity`
        :math:`T_0`, in keV or K, up to 200 keV. Choose it near the gas's temperature.
    T_cmb, doppler, **kwargs
        As for `IsothermalSZ`.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.modeling.fitting import LinearLSQFitter
    >>> from astro_sz import MomentSZ, ThermalSZ
    >>> nu = [90, 150, 220, 280, 350] * u.GHz
    >>> fit = LinearLSQFitter()(MomentSZ(), nu, ThermalSZ(2e-4, 6 * u.keV)(nu))
    >>> print(f"{fit.pivot * (1 + fit.y1.value / fit.compton_y.value):.1f}")
    6.0 keV
    """

    compton_y = CheckedParameter(default=1e-4, description="The Compton parameter")
    y1 = shared.moment("The integral of T / pivot - 1 over y", fixed=False)
    y2 = shared.moment("The integral of (T / pivot - 1)^2 over y")
    y3 = shared.moment("The integral of (T / pivot - 1)^3 over y")
    tau_beta = shared.moment("The integral of beta_par over tau")

    linear = True
    _linear = (0, 1, 2, 3, 4)
    _kinetic = ("tau_beta",)

    def __init__(
        self,
        compton_y: QuantityLike | None = None,
        y1: QuantityLike | None = None,
        y2: QuantityLike | None = None,
        y3: QuantityLike | None = None,
        tau_beta: QuantityLike | None = None,
        *,
        pivot: u.Quantity = 5 * u.keV,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
        **kwargs: object,
    ) -> None:
        self._pivot = positive("pivot", pivot, u.keV)
        KT.check("pivot", self._pivot)
        self._unit_moments = np.asarray(self._moments(*np.eye(5))).T
        values = dict(zip(self.param_names, (compton_y, y1, y2, y3, tau_beta), strict=True))
        super().__init__(values, T_cmb, doppler, kwargs)

    @property
    def pivot(self) -> u.Quantity:
        """The temperature about which the moments are taken."""
        return self._pivot * u.keV

    @property
    def _keywords(self) -> dict[str, object]:
        return {"pivot": self.pivot, **super()._keywords}

    def _equation(self, *values: Values) -> list[Expansion]:
        return expansions.about_a_pivot(self._pivot, *values)

    def _jacobian(self, hertz: Array, *values: float) -> Array:
        return self._signals(hertz, self._unit_moments)

    def _derivatives(self, x: QuantityLike, *parameters: QuantityLike) -> list[Array]:
        # LinearLSQFitter passes the parameters of a whole model set, and none matters.
        return super()._derivatives(x, *(parameters if len(self) == 1 else [0.0] * 5))
