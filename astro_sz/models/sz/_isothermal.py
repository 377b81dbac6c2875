"""Gas at one temperature, and at two that move together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
from astropy import units as u

from ..._support import Array, QuantityLike, Range, Values, choose
from ...engine import (
    KT_MAX,
    KT_RANGE,
    Expansion,
    Moments,
    checked_count,
    equations,
    jacobians,
    moments_of,
)
from ...units import INTENSITY, T_CMB, model_input, value_in
from .._formula import JointLimit
from ..astropy_glue._base_classes import CheckedParameter, ModelOptions
from ._base import optical_depth, parallel_velocity, temperature, transverse_velocity
from ._derived import MovingGasModel
from ._expansions import DispersionSZ

# (t_0, t_2): the multipoles of the optical depth, as the scattering electrons see it.
_GEOMETRIES = {"isotropic": (1.0, 0.0), "sphere": (0.86685, 0.14606)}
_SHARE = Range(0.0, 1.0, remedy="It is the hotter gas's share of tau, as a fraction.")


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
        The temperature of the CMB, in K.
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

    tau = optical_depth()
    kT = temperature("Electron temperature")
    beta_par = parallel_velocity()
    beta_perp2 = transverse_velocity()

    _moment_jacobian: Callable[..., Array] | None = staticmethod(jacobians.isothermal_jacobian)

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
            # The written-out Jacobian lacks the second scattering, which goes as tau squared.
            self._moment_jacobian, self._linear_in = None, ()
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
            return equations.isothermal(*values)
        return equations.scattered_twice(*self._multipoles, *values)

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

        Returns
        -------
        `~astropy.units.Quantity`
            The coefficient in MJy/sr, in the shape of ``nu`` broadcast with the parameters.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astro_sz import IsothermalSZ
        >>> IsothermalSZ().derivative(353 * u.GHz, kT=2).round(4)
        <Quantity -0.0119 MJy / sr>
        """
        if len(self) > 1:
            raise ValueError("derivative takes array parameters, but not a model set.")
        k = checked_count("The order in kT", kT, 0, equations.MAX_ORDER)
        m = checked_count("The order in beta_par", beta_par, 0, equations.MAX_ORDER)
        n = checked_count("The order in beta_perp2", beta_perp2, 0, equations.MAX_ORDER)

        def moments(*block: Values) -> Moments:
            signal = (
                equations.velocity_derivative(m, n, *block)
                if m or n
                else self._equation(*block)[0]
            )
            return moments_of([equations.taylor_coefficient(signal, k)])

        values = self._native_values()
        self._check(values)
        return u.Quantity(self._signal(model_input(nu)[0], moments, values), INTENSITY)


def _multipoles(geometry: str | Sequence[float] | None) -> tuple[float, float] | None:
    """Return (t_0, t_2) for the argument ``second_scattering``."""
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
    beta_par : float or array
        v/c along the line of sight, positive toward the observer.
    beta_perp2 : float or array
        The square of v/c across the line of sight. Fixed by default.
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
    >>> from astro_sz import TwoTempSZ
    >>> shocked = TwoTempSZ(kT=5 * u.keV, delta_kT=20 * u.keV, f_tau=0.2)
    >>> print(shocked.to_dispersion().kT.quantity)
    9.0 keV
    """

    tau = optical_depth()
    # Bounds cannot limit a sum, so each of the two has half of the table's range.
    kT = temperature("The cooler temperature", upper=KT_MAX / 2)
    delta_kT = temperature("How much hotter the other gas is", 10.0, KT_MAX / 2)
    f_tau = CheckedParameter(
        default=0.2,
        bounds=(0.0, 1.0),
        valid=_SHARE,
        description="The hotter gas's share",
    )
    beta_par = parallel_velocity()
    beta_perp2 = transverse_velocity()

    _equation = staticmethod(equations.two_temperatures)
    _moment_jacobian = staticmethod(jacobians.two_temperatures_jacobian)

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
        own_bounds = {"kT", "delta_kT"} & set(cast(ModelOptions, kwargs).get("bounds", {}))
        super().__init__(values, T_cmb, doppler, compton_y, radial_velocity, kwargs)
        cool, step = (np.max(np.nan_to_num(p.value)) for p in (self.kT, self.delta_kT))
        if not own_bounds and max(cool, step) > KT_MAX / 2 and cool + step <= KT_MAX:
            # Move the default bounds so that they hold the first guess.
            split = (KT_MAX + cool - step) / 2
            self.kT.max, self.delta_kT.max = split, KT_MAX - split

    def to_dispersion(self) -> DispersionSZ:
        """Return the `DispersionSZ` whose moments are those of this gas.

        Returns
        -------
        `DispersionSZ`
            A model of the same optical depth and velocity, with the mean temperature in keV
            and ``omega1`` to ``omega3``. Constraints and priors are not carried over.
        """
        self._check(self._native_values())
        mean, hot = self._mean_kT(*self._native_values()), self.f_tau.value
        contrast = self.delta_kT.value / np.where(mean == 0, np.inf, mean)
        # The central moments of a distribution with two values.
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

    def _joint_limits(self, *values: Values) -> list[JointLimit]:
        hotter = ("kT + delta_kT", KT_RANGE, values[1] + values[2])
        return [hotter, *super()._joint_limits(*values)]
