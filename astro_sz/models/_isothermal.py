"""Gas at one temperature and velocity."""

from typing import Any

from astropy import units as u

from .._support import Array, Values
from ..engine._shared import (
    ELECTRON_KEV,
    MAX_ORDER,
    checked_count,
    isothermal_jacobian,
    isothermal_moments,
    taylor_moments,
    velocity_factors,
)
from ..units import INTENSITY, T_CMB, model_input
from . import _sz_base as sz


class IsothermalSZ(sz.MovingGasModel):
    r"""The thermal and kinetic SZ signal of gas at one temperature, in MJy/sr.

    .. math::

        \Delta I = I_0 x^3 \tau \left[Y + \beta_\parallel D
        + (\beta_\parallel^2 + \beta_\perp^2) M
        + (\beta_\parallel^2 - \beta_\perp^2/2) Q\right]

    It holds from 0 to 200 keV and to second order in speeds up to 0.1 c
    (Chluba et al. 2013).

    Parameters
    ----------
    tau : float or array
        Optical depth in the gas frame. The default is 0.01.
    kT : `~astropy.units.Quantity`
        Electron temperature in keV or K. The default is 5 keV.
    beta_par : float or array
        v/c along the line of sight, positive toward the observer.
    beta_perp2 : float or array
        The square of v/c across the line of sight. Fixed by default.
    T_cmb : `~astropy.units.Quantity`
        The temperature of the CMB.
    doppler : float
        The observer's Doppler factor toward the cluster: see `observer_doppler`.
    radial_velocity : `~astropy.units.Quantity`, optional
        The velocity, positive away from the observer, in place of ``beta_par``.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import IsothermalSZ
    >>> cluster = IsothermalSZ(tau=0.01, kT=5 * u.keV)
    >>> cluster([150, 380] * u.GHz).round(4)
    <Quantity [-0.0978,  0.1675] MJy / sr>
    >>> cluster.null().round(2)
    <Quantity 219.92 GHz>
    """

    tau = sz.optical_depth()
    kT = sz.temperature("Electron temperature")
    beta_par = sz.parallel_velocity()
    beta_perp2 = sz.transverse_velocity()

    def __init__(
        self,
        tau: Any = None,
        kT: Any = None,
        beta_par: Any = None,
        beta_perp2: Any = None,
        *,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
        radial_velocity: u.Quantity | None = None,
        **kwargs: Any,
    ) -> None:
        values = dict(zip(self.param_names, (tau, kT, beta_par, beta_perp2), strict=True))
        super().__init__(values, T_cmb, doppler, radial_velocity, kwargs)

    _moments = staticmethod(isothermal_moments)
    _moment_jacobian = staticmethod(isothermal_jacobian)

    def derivative(
        self, nu: u.Quantity, kT: int = 0, beta_par: int = 0, beta_perp2: int = 0
    ) -> u.Quantity:
        r"""Return a Taylor coefficient of the signal S, in MJy/sr.

        .. math::

            \frac{T^k}{k!\,m!\,n!}
            \frac{\partial^{k+m+n} S}
                 {\partial T^k\,\partial\beta_\parallel^m\,\partial(\beta_\perp^2)^n}

        In the notation of Chluba et al. (2013), ``kT=k`` gives :math:`S^{(k)}`,
        ``kT=k, beta_par=1`` gives :math:`C^{(k)}`, ``beta_par=k`` gives
        :math:`D^{(k)}` and ``beta_perp2=1`` gives :math:`E^{(2)}`.

        Parameters
        ----------
        nu : `~astropy.units.Quantity`
            Frequency, wavelength or wavenumber.
        kT, beta_par, beta_perp2 : int
            The orders k, m and n, each from 0 to 4.
        """
        if len(self) > 1:
            raise ValueError("derivative takes array parameters, but not a model set.")
        k = checked_count("The order in kT", kT, 0, MAX_ORDER)
        m = checked_count("The order in beta_par", beta_par, 0, MAX_ORDER)
        n = checked_count("The order in beta_perp2", beta_perp2, 0, MAX_ORDER)

        def moments(tau: Values, kT: Values, along: Values, across: Values) -> Array:
            factors = {
                (0, 0): [kT / ELECTRON_KEV, *velocity_factors(along, across)],
                (1, 0): [0.0, 1.0, 2 * along, 2 * along],
                (2, 0): [0.0, 0.0, 1.0, 1.0],
                (0, 1): [0.0, 0.0, 1.0, -0.5],
            }.get((m, n), [0.0] * 4)
            # A masked pixel stays masked where the derivative does not depend on it.
            scale = tau + 0 * (along + across)
            weights = [[0.0] * k + [scale * factor] for factor in factors]
            if k:
                weights[0][k - 1] = weights[0][k]
            return taylor_moments(kT, weights)

        values = self._native_values()
        self._check(values)
        return u.Quantity(self._signal(model_input(nu)[0], moments, values), INTENSITY)
