"""Gas at two temperatures that move together."""

from __future__ import annotations

from typing import cast

import numpy as np
from astropy import units as u

from .._support import QuantityLike, Range, Values
from ..engine import KT, KT_MAX, expansions, shortcuts
from ..units import T_CMB
from . import _parameters as shared
from ._astropy import CheckedParameter, Options
from ._derived import MovingGasModel
from ._dispersion import DispersionSZ
from ._formula import Limit

_SHARE = Range(0.0, 1.0, remedy="It is the hotter gas's share of tau, as a fraction.")


class TwoTempSZ(MovingGasModel):
    r"""The SZ signal of a cooler and a hotter gas, in MJy/sr.

    .. math::

        \Delta I = (1 - f_\tau)\,S(kT) + f_\tau\,S(kT + \Delta kT)

    S is the signal of `IsothermalSZ` (Chluba et al. 2013, section 3.3).

    Parameters
    ----------
    tau : float or array
        The optical depth of both together. The default is 0.01.
    kT : `~astropy.units.Quantity`
        The cooler temperature, in keV or K. The default is 5 keV.
    delta_kT : `~astropy.units.Quantity`
        How much hotter the other gas is. The default is 10 keV. The sum is at
        most 200 keV, so by default a fit gives each of the two up to 100 keV.
    f_tau : float or array
        The hotter gas's share of ``tau``, from 0 to 1. The default is 0.2.
    beta_par, beta_perp2, T_cmb, doppler, radial_velocity, compton_y, **kwargs
        As for `IsothermalSZ`.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import TwoTempSZ
    >>> shocked = TwoTempSZ(kT=5 * u.keV, delta_kT=20 * u.keV, f_tau=0.2)
    >>> print(shocked.to_dispersion().kT.quantity)
    9.0 keV
    """

    tau = shared.optical_depth()
    kT = shared.temperature("The cooler temperature", upper=KT_MAX / 2)
    delta_kT = shared.temperature("How much hotter the other gas is", 10.0, KT_MAX / 2)
    f_tau = CheckedParameter(
        default=0.2,
        bounds=(0.0, 1.0),
        valid=_SHARE,
        description="The hotter gas's share",
    )
    beta_par = shared.parallel_velocity()
    beta_perp2 = shared.transverse_velocity()

    _equation = staticmethod(expansions.two_temperatures)
    _moment_jacobian = staticmethod(shortcuts.two_temperatures_jacobian)

    def __init__(
        self,
        tau: QuantityLike | None = None,
        kT: QuantityLike | None = None,
        delta_kT: QuantityLike | None = None,
        f_tau: QuantityLike | None = None,
        beta_par: QuantityLike | None = None,
        beta_perp2: QuantityLike | None = None,
        *,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
        radial_velocity: u.Quantity | None = None,
        compton_y: QuantityLike | None = None,
        **kwargs: object,
    ) -> None:
        given = (tau, kT, delta_kT, f_tau, beta_par, beta_perp2)
        values = dict(zip(self.param_names, given, strict=True))
        own_bounds = {"kT", "delta_kT"} & set(cast(Options, kwargs).get("bounds", {}))
        super().__init__(values, T_cmb, doppler, compton_y, radial_velocity, kwargs)
        cool, step = (np.max(np.nan_to_num(p.value)) for p in (self.kT, self.delta_kT))
        if not own_bounds and max(cool, step) > KT_MAX / 2 and cool + step <= KT_MAX:
            # Move the default bounds so that they hold the first guess.
            split = (KT_MAX + cool - step) / 2
            self.kT.max, self.delta_kT.max = split, KT_MAX - split

    def to_dispersion(self) -> DispersionSZ:
        """Return the `DispersionSZ` whose moments are those of this gas."""
        self._check(self._native_values())
        mean, hot = self._mean_kT(*self._native_values()), self.f_tau.value
        contrast = self.delta_kT.value / np.where(mean == 0, np.inf, mean)
        omega1, omega2, omega3 = [
            contrast**n * (hot * (1 - hot) ** n + (1 - hot) * (-hot) ** n) for n in (2, 3, 4)
        ]
        return DispersionSZ(
            self.tau.value,
            mean * u.keV,
            self.beta_par.value,
            omega1,
            omega2,
            omega3,
            beta_perp2=self.beta_perp2.value,
            n_models=len(self),
            model_set_axis=self.model_set_axis,
            T_cmb=self.T_cmb,
            doppler=self.doppler,
        )

    def _mean_kT(self, *values: Values) -> Values:
        _, kT, delta_kT, f_tau, *_ = values
        return kT + f_tau * delta_kT

    def _joint_limits(self, *values: Values) -> list[Limit]:
        hotter = ("kT + delta_kT", KT, values[1] + values[2])
        return [hotter, *super()._joint_limits(*values)]
