"""Gas whose temperature varies, as an expansion in its moments.

The three models differ in what the moments are about: the mean weighted by optical depth,
the mean weighted by pressure, or a fixed pivot.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy import units as u

from ..._support import Array, QuantityLike, Values
from ...engine import KT_RANGE, Expansion, equations, jacobians
from ...units import T_CMB, positive
from ..astropy_glue._base_classes import CheckedParameter
from ._base import (
    ThermalGasModel,
    moment,
    optical_depth,
    parallel_velocity,
    temperature,
    transverse_velocity,
)
from ._derived import MovingGasModel


class DispersionSZ(MovingGasModel):
    r"""The SZ signal expanded about the mean temperature and velocity, in MJy/sr.

    With S the isothermal signal and :math:`S_k = (T^k/k!)\,\partial^k S/\partial T^k`,

    .. math::

        \Delta I = S + \sum_{k=1}^3 \omega_k S_{k+1}
        + \sum_{k=1}^3 \sigma_k \frac{\partial S_k}{\partial\beta_\parallel}
        + \frac{\kappa}{2} \frac{\partial^2 S}{\partial\beta_\parallel^2}
        + \beta_\perp^2 \frac{\partial S}{\partial\beta_\perp^2}

    (Chluba et al. 2013, section 3.2). Means are weighted by optical depth. It
    suits gas whose moments fall with their order; the ranges are those of
    `IsothermalSZ`.

    Parameters
    ----------
    tau : float or array
        Optical depth in the gas frame. The default is 0.01.
    kT : `~astropy.units.Quantity`
        The mean electron temperature, in keV or K. The default is 5 keV.
    beta_par : float or array
        The mean v/c along the line of sight, positive toward the observer.
    omega1, omega2, omega3 : float or array
        :math:`\omega_k = \langle (T/\bar T - 1)^{k+1} \rangle`. Only ``omega1``
        is free by default.
    sigma1, sigma2, sigma3 : float or array
        :math:`\sigma_k = \langle (T/\bar T - 1)^k
        (\beta_\parallel - \bar\beta_\parallel) \rangle`. Fixed by default.
    kappa : float or array
        The variance of :math:`\beta_\parallel`. Fixed by default.
    beta_perp2 : float or array
        The mean square of v/c across the line of sight. Fixed by default.
    T_cmb : `~astropy.units.Quantity`
        The temperature of the CMB, in K.
    doppler : float
        The observer's Doppler factor toward the cluster: see `observer_doppler`.
    radial_velocity : `~astropy.units.Quantity`, optional
        The velocity, positive away from the observer, in place of ``beta_par``.
    compton_y : float or array, optional
        The Compton parameter, in place of ``tau``.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``. As in
        `IsothermalSZ`, constraints may name "radial_velocity" and "compton_y".

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import DispersionSZ
    >>> DispersionSZ(kT=5 * u.keV, omega1=0.2).null().round(2)
    <Quantity 220.38 GHz>
    """

    tau = optical_depth()
    kT = temperature("Mean electron temperature")
    beta_par = parallel_velocity()
    omega1 = moment("Variance of T over its mean squared", fixed=False)
    omega2 = moment("Third central moment of T over its mean cubed")
    omega3 = moment("Fourth central moment of T over its mean to the fourth")
    sigma1 = moment("Covariance of T / mean and beta_par")
    sigma2 = moment("Covariance of (T / mean - 1)^2 and beta_par")
    sigma3 = moment("Covariance of (T / mean - 1)^3 and beta_par")
    kappa = moment("Variance of beta_par")
    beta_perp2 = transverse_velocity()

    _equation = staticmethod(equations.about_the_mean)
    _moment_jacobian = staticmethod(jacobians.about_the_mean_jacobian)
    _kinetic_names = ("beta_par", "sigma1", "sigma2", "sigma3", "kappa", "beta_perp2")

    def __init__(
        self,
        tau: QuantityLike | None = None,
        kT: QuantityLike | None = None,
        beta_par: QuantityLike | None = None,
        omega1: QuantityLike | None = None,
        omega2: QuantityLike | None = None,
        omega3: QuantityLike | None = None,
        sigma1: QuantityLike | None = None,
        sigma2: QuantityLike | None = None,
        sigma3: QuantityLike | None = None,
        kappa: QuantityLike | None = None,
        beta_perp2: QuantityLike | None = None,
        *,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
        radial_velocity: u.Quantity | None = None,
        compton_y: QuantityLike | None = None,
        **kwargs: object,
    ) -> None:
        given: tuple[QuantityLike | None, ...] = (tau, kT, beta_par, omega1, omega2, omega3)
        given += (sigma1, sigma2, sigma3, kappa, beta_perp2)
        values = dict(zip(self.param_names, given, strict=True))
        super().__init__(values, T_cmb, doppler, compton_y, radial_velocity, kwargs)

    def _curved_steps(
        self, values: Sequence[Values], steps: Sequence[Values]
    ) -> dict[int, Values]:
        """Data also measure the y-weighted temperature, kT (1 + omega1), far better than kT."""
        kT, by, omega1, change = values[1], steps[1], values[3], steps[3]
        return {
            **super()._curved_steps(values, steps),
            3: omega1 + np.divide(kT * change, kT + by),
        }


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
    T_cmb : `~astropy.units.Quantity`
        The temperature of the CMB, in K.
    doppler : float
        The observer's Doppler factor toward the cluster: see `observer_doppler`.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import ThermalSZ
    >>> ThermalSZ(1e-4, kT=0 * u.keV).null().round(2)
    <Quantity 217.51 GHz>
    """

    compton_y = CheckedParameter(default=1e-4, description="The Compton parameter")
    kT = temperature("The y-weighted electron temperature")
    omega1 = moment("The y-weighted variance of T over its mean squared")
    omega2 = moment("The y-weighted third central moment of T / mean")
    omega3 = moment("The y-weighted fourth central moment of T / mean")

    _equation = staticmethod(equations.y_weighted)
    _moment_jacobian = staticmethod(jacobians.y_weighted_jacobian)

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
    T_cmb : `~astropy.units.Quantity`
        The temperature of the CMB, in K.
    doppler : float
        The observer's Doppler factor toward the cluster: see `observer_doppler`.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.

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
    y1 = moment("The integral of T / pivot - 1 over y", fixed=False)
    y2 = moment("The integral of (T / pivot - 1)^2 over y")
    y3 = moment("The integral of (T / pivot - 1)^3 over y")
    tau_beta = moment("The integral of beta_par over tau")

    linear = True
    _linear_in = (0, 1, 2, 3, 4)
    _kinetic_names = ("tau_beta",)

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
        KT_RANGE.check("pivot", self._pivot)
        # The model is linear, so its Jacobian is the moments of each parameter at 1.
        self._unit_moments = np.asarray(self._moments(*np.eye(5))).T
        values = dict(zip(self.param_names, (compton_y, y1, y2, y3, tau_beta), strict=True))
        super().__init__(values, T_cmb, doppler, kwargs)

    @property
    def pivot(self) -> u.Quantity:
        """The temperature about which the moments are taken, in keV."""
        return self._pivot * u.keV

    @property
    def _keywords(self) -> dict[str, object]:
        return {"pivot": self.pivot, **super()._keywords}

    def _equation(self, *values: Values) -> list[Expansion]:
        return equations.about_a_pivot(self._pivot, *values)

    def _jacobian(self, hertz: Array, *values: float) -> Array:
        return self._signal_of_each(hertz, self._unit_moments)

    def _derivatives(self, x: QuantityLike, *parameters: QuantityLike) -> list[Array]:
        # LinearLSQFitter passes the parameters of a whole model set, and none matters.
        return super()._derivatives(x, *(parameters if len(self) == 1 else [0.0] * 5))
