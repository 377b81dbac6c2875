"""Radial profiles of density and temperature."""

from __future__ import annotations

import numpy as np
from astropy import units as u

from ..._support import Array, Values
from ._radial import ParameterValue, RadialProfile, amplitude, length, number

_DENSITY = u.cm**-3


def _beta_model(r: Array, n0: Values, rc: Values, beta: Values) -> Array:
    return n0 * (1 + (r / rc) ** 2) ** (-1.5 * beta)


class BetaProfile(RadialProfile):
    r"""The electron density :math:`n_0 [1 + (r/r_c)^2]^{-3\beta/2}`.

    This is the model of Cavaliere & Fusco-Femiano (1978).

    Parameters
    ----------
    n0 : `~astropy.units.Quantity`
        The central electron density, by default 0.001 cm^-3.
    rc : `~astropy.units.Quantity`
        The core radius, by default 100 kpc.
    beta : float
        A third of the outer slope, by default 2/3.
    **kwargs
        astropy's ``name``, ``fixed``, ``tied``, ``bounds`` and so on.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz.gas import BetaProfile
    >>> BetaProfile(0.01 * u.cm**-3, 100 * u.kpc, 2 / 3)(0.1 * u.Mpc)
    <Quantity 0.005 1 / cm3>
    """

    n0 = amplitude(1e-3, _DENSITY, "The central density")
    rc = length(100, "The core radius")
    beta = number(2 / 3, "A third of the outer slope")
    _output_unit = _DENSITY

    def __init__(
        self,
        n0: ParameterValue = None,
        rc: ParameterValue = None,
        beta: ParameterValue = None,
        **kwargs: object,
    ) -> None:
        super().__init__((n0, rc, beta), kwargs)

    def _formula(self, r: Array, *values: Values) -> Array:
        return _beta_model(r, *values)


class PolytropicTemperature(RadialProfile):
    r"""The temperature :math:`T_0 (n/n_0)^{\gamma-1}` of gas with a `BetaProfile`.

    Parameters
    ----------
    T0 : `~astropy.units.Quantity`
        The central temperature, in keV or K; by default 5 keV.
    rc : `~astropy.units.Quantity`
        The density's core radius, by default 100 kpc.
    beta : float
        The density's beta, by default 2/3.
    gamma : float
        The polytropic index, by default 1.2. At 1 the gas is isothermal.
    **kwargs
        astropy's ``name``, ``fixed``, ``tied``, ``bounds`` and so on.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz.gas import PolytropicTemperature
    >>> PolytropicTemperature(8 * u.keV, 100 * u.kpc, gamma=2)([0, 100] * u.kpc)
    <Quantity [8., 4.] keV>
    """

    T0 = amplitude(5, u.keV, "The central temperature")
    rc = length(100, "The density's core radius")
    beta = number(2 / 3, "The density's beta")
    gamma = number(1.2, "The polytropic index")
    _output_unit = u.keV

    def __init__(
        self,
        T0: ParameterValue = None,
        rc: ParameterValue = None,
        beta: ParameterValue = None,
        gamma: ParameterValue = None,
        **kwargs: object,
    ) -> None:
        super().__init__((T0, rc, beta, gamma), kwargs)

    def _formula(self, r: Array, *values: Values) -> Array:
        T0, rc, beta, gamma = values
        return _beta_model(r, T0, rc, beta * (gamma - 1))


class VikhlininDensity(RadialProfile):
    r"""The density profile of Vikhlinin et al. (2006).

    .. math::

        n^2 = \frac{n_0^2\,(r/r_c)^{-\alpha}}
              {[1 + (r/r_c)^2]^{3\beta - \alpha/2}\,[1 + (r/r_s)^3]^{\epsilon/3}}
            + \frac{n_{02}^2}{[1 + (r/r_{c2})^2]^{3\beta_2}}

    The model returns n. That paper's fits are of :math:`n^2 = n_p n_e`; to get the
    electron density from them, multiply ``n0`` and ``n02`` by
    :math:`\sqrt{n_e/n_p}`, about 1.1. The defaults are a plain `BetaProfile`.

    Parameters
    ----------
    n0 : `~astropy.units.Quantity`
        The main component's number density, as in cm^-3.
    rc, rs : `~astropy.units.Quantity`
        Its core radius, and the radius at which it steepens: lengths.
    alpha : float
        Twice the slope of the cusp.
    beta : float
        A third of the slope beyond the core.
    eps : float
        Twice the steepening beyond ``rs``.
    n02, rc2 : `~astropy.units.Quantity`
        The inner component's number density, and its core radius.
    beta2 : float
        A third of the inner component's outer slope.
    **kwargs
        astropy's ``name``, ``fixed``, ``tied``, ``bounds`` and so on.
    """

    n0 = amplitude(1e-3, _DENSITY, "The main component's density")
    rc = length(100, "Its core radius")
    rs = length(1000, "The radius at which it steepens")
    alpha = number(0, "Twice the slope of the cusp")
    beta = number(2 / 3, "A third of the slope beyond the core")
    eps = number(0, "Twice the steepening")
    n02 = amplitude(0, _DENSITY, "The inner component's density")
    rc2 = length(10, "Its core radius")
    beta2 = number(1, "Its beta")
    _output_unit = _DENSITY

    def __init__(
        self,
        n0: ParameterValue = None,
        rc: ParameterValue = None,
        rs: ParameterValue = None,
        alpha: ParameterValue = None,
        beta: ParameterValue = None,
        eps: ParameterValue = None,
        n02: ParameterValue = None,
        rc2: ParameterValue = None,
        beta2: ParameterValue = None,
        **kwargs: object,
    ) -> None:
        super().__init__((n0, rc, rs, alpha, beta, eps, n02, rc2, beta2), kwargs)

    def _formula(self, r: Array, *values: Values) -> Array:
        n0, rc, rs, alpha, beta, eps, n02, rc2, beta2 = values
        main = _beta_model(r, n0, rc, beta - alpha / 6) * (r / rc) ** (-alpha / 2)
        main = main * (1 + (r / rs) ** 3) ** (-eps / 6)
        return np.hypot(main, _beta_model(r, n02, rc2, beta2))


class VikhlininTemperature(RadialProfile):
    r"""The temperature profile of Vikhlinin et al. (2006).

    .. math::

        T = T_0\,\frac{z + T_\mathrm{min}/T_0}{1 + z}\,
            \frac{(r/r_t)^{-a}}{[1 + (r/r_t)^b]^{c/b}},
        \qquad z = (r/r_\mathrm{cool})^{a_\mathrm{cool}}

    The defaults are isothermal.

    Parameters
    ----------
    T0 : `~astropy.units.Quantity`
        The temperature scale, in keV or K.
    rt : `~astropy.units.Quantity`
        The radius of the outer decline, a length.
    a, b, c : float
        The slope inside ``rt``, the sharpness of the turn, and the added slope outside.
    Tmin_T0 : float
        The temperature of the cool core, as a share of ``T0``.
    rcool : `~astropy.units.Quantity`
        The radius of the cool core, a length.
    acool : float
        The sharpness of its edge.
    **kwargs
        astropy's ``name``, ``fixed``, ``tied``, ``bounds`` and so on.
    """

    T0 = amplitude(5, u.keV, "The temperature scale")
    rt = length(1000, "The radius of the outer decline")
    a = number(0, "The slope inside it")
    b = number(2, "The sharpness of the turn")
    c = number(0, "The added slope outside it")
    Tmin_T0 = amplitude(1, None, "The depth of the cool core, as a share of T0")
    rcool = length(100, "The radius of the cool core")
    acool = number(2, "The sharpness of the cool core")
    _output_unit = u.keV

    def __init__(
        self,
        T0: ParameterValue = None,
        rt: ParameterValue = None,
        a: ParameterValue = None,
        b: ParameterValue = None,
        c: ParameterValue = None,
        Tmin_T0: ParameterValue = None,
        rcool: ParameterValue = None,
        acool: ParameterValue = None,
        **kwargs: object,
    ) -> None:
        super().__init__((T0, rt, a, b, c, Tmin_T0, rcool, acool), kwargs)

    def _formula(self, r: Array, *values: Values) -> Array:
        T0, rt, a, b, c, Tmin_T0, rcool, acool = values
        # This form of the first factor stays finite where z is 0 or infinite.
        core = 1 - (1 - Tmin_T0) / (1 + (r / rcool) ** acool)
        return T0 * core * (r / rt) ** -a * (1 + (r / rt) ** b) ** (-c / b)
