"""Gas at one temperature and velocity."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from astropy import units as u

from .._support import Array, QuantityLike, Values, choose
from ..engine import (
    Expansion,
    Moments,
    checked_count,
    expansions,
    moments_of,
    shortcuts,
)
from ..units import INTENSITY, T_CMB, model_input, value_in
from . import _parameters as shared
from ._derived import MovingGasModel

# (t_0, t_2): the multipoles of the optical depth, as the scattering electrons see it.
_GEOMETRIES = {"isotropic": (1.0, 0.0), "sphere": (0.86685, 0.14606)}


class IsothermalSZ(MovingGasModel):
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
    compton_y : float or array, optional
        The Compton parameter, in place of ``tau``.
    second_scattering : {"isotropic", "sphere"} or pair of float, optional
        Add the thermal term :math:`(\tau^2/2)(t_0 T_0[Y] + t_2 T_2[Y] - Y)`, for gas
        that is equally deep in all directions, for the centre of a uniform sphere, or
        for the multipoles :math:`(t_0, t_2)` (Chluba, Dai & Kamionkowski 2014).
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.
        The first three also take "radial_velocity", whose bare numbers are km/s, and
        ``fixed`` and ``bounds`` take "compton_y".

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

    tau = shared.optical_depth()
    kT = shared.temperature("Electron temperature")
    beta_par = shared.parallel_velocity()
    beta_perp2 = shared.transverse_velocity()

    _moment_jacobian: Callable[..., Array] | None = staticmethod(shortcuts.isothermal_jacobian)

    def __init__(
        self,
        tau: QuantityLike | None = None,
        kT: QuantityLike | None = None,
        beta_par: QuantityLike | None = None,
        beta_perp2: QuantityLike | None = None,
        *,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
        radial_velocity: u.Quantity | None = None,
        compton_y: QuantityLike | None = None,
        second_scattering: str | Sequence[float] | None = None,
        **kwargs: object,
    ) -> None:
        self._multipoles = _multipoles(second_scattering)
        is_named = isinstance(second_scattering, str)
        self._second_scattering = str(second_scattering) if is_named else self._multipoles
        if self._multipoles is not None:
            self._moment_jacobian, self._linear = None, ()
        values = dict(zip(self.param_names, (tau, kT, beta_par, beta_perp2), strict=True))
        super().__init__(values, T_cmb, doppler, compton_y, radial_velocity, kwargs)

    @property
    def second_scattering(self) -> str | tuple[float, float] | None:
        """The geometry of the second scattering, or None for single scattering."""
        return self._second_scattering

    @property
    def _keywords(self) -> dict[str, object]:
        if self._multipoles is None:
            return super()._keywords
        return {**super()._keywords, "second_scattering": self.second_scattering}

    def _equation(self, *values: Values) -> list[Expansion]:
        if self._multipoles is None:
            return expansions.isothermal(*values)
        return expansions.scattered_twice(*self._multipoles, *values)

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
        k = checked_count("The order in kT", kT, 0, expansions.MAX_ORDER)
        m = checked_count("The order in beta_par", beta_par, 0, expansions.MAX_ORDER)
        n = checked_count("The order in beta_perp2", beta_perp2, 0, expansions.MAX_ORDER)

        def moments(*block: Values) -> Moments:
            signal = (
                expansions.velocity_derivative(m, n, *block)
                if m or n
                else self._equation(*block)[0]
            )
            return moments_of([expansions.taylor_coefficient(signal, k)])

        values = self._native_values()
        self._check(values)
        return u.Quantity(self._signal(model_input(nu)[0], moments, values), INTENSITY)


def _multipoles(geometry: str | Sequence[float] | None) -> tuple[float, float] | None:
    if geometry is None:
        return None
    if isinstance(geometry, str):
        choose("second_scattering", geometry, _GEOMETRIES)
        return _GEOMETRIES[geometry]
    pair = value_in("second_scattering", geometry, u.one)
    # An optical depth that is nowhere negative has such multipoles.
    if pair.shape != (2,) or not (0 < pair[0] < np.inf and -2.5 <= pair[1] / pair[0] <= 5):
        raise ValueError(
            "second_scattering must be 'isotropic', 'sphere' or (t0, t2), with t0 above 0 and "
            f"t2 from -2.5 t0 to 5 t0; got {geometry!r}."
        )
    return float(pair[0]), float(pair[1])
