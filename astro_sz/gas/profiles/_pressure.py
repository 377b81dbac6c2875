"""The pressure profile of a cluster, and its scaling with mass and redshift."""

from __future__ import annotations

from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u

from ..._support import Array, QuantityLike, Range, Values
from ...exceptions import OutOfRangeError
from ...models import CheckedParameter
from ...units import positive, value_in
from ._radial import ParameterValue, RadialProfile, amplitude, length, number

if TYPE_CHECKING:
    from astropy.cosmology import FLRW


def _above_zero(default: float, description: str) -> CheckedParameter:
    valid = Range(1e-12, remedy="It must be above 0.")
    return CheckedParameter(
        default=default, bounds=(valid.low, None), valid=valid, description=description
    )


class GNFWPressure(RadialProfile):
    r"""The electron pressure of the generalised NFW profile.

    .. math::

        P = \frac{P_0}{(c x)^\gamma\,[1 + (c x)^\alpha]^{(\beta - \gamma)/\alpha}},
        \qquad x = r/r_{500}

    ``P0`` is a pressure: it includes the :math:`P_{500}` that papers factor out. The
    default shape is the universal profile of Arnaud et al. (2010).

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.cosmology import Planck18
    >>> from astro_sz.gas import GNFWPressure
    >>> pressure = GNFWPressure.from_mass(6e14 * u.Msun, 0.3, cosmology=Planck18)
    >>> print(f"{pressure.r500.quantity:.0f}")
    1180 kpc
    """

    P0 = amplitude(0.02, u.keV / u.cm**3, "The scale of the pressure")
    r500 = length(1000, "The radius within which the mean density is 500 times critical")
    c500 = _above_zero(1.177, "The concentration")
    gamma = number(0.3081, "The central slope")
    alpha = _above_zero(1.0510, "The sharpness of the turn")
    beta = number(5.4905, "The outer slope")
    _output_unit = u.keV / u.cm**3

    def __init__(
        self,
        P0: ParameterValue = None,
        r500: ParameterValue = None,
        c500: ParameterValue = None,
        gamma: ParameterValue = None,
        alpha: ParameterValue = None,
        beta: ParameterValue = None,
        **kwargs: object,
    ) -> None:
        super().__init__((P0, r500, c500, gamma, alpha, beta), kwargs)

    @classmethod
    def from_mass(cls, M500: QuantityLike, z: float, *, cosmology: FLRW) -> Self:
        r"""Return the universal profile of a cluster of this mass and redshift.

        This is the scaling of Arnaud et al. (2010), without their small radial term in
        the exponent of the mass. With :math:`h_{70} = H_0/(70\,\mathrm{km/s/Mpc})`,

        .. math::

            P_0 = 8.403\,h_{70}^{1/2}\,E(z)^{8/3}
                  \left(\frac{h_{70} M_{500}}{3 \times 10^{14} M_\odot}\right)^{2/3 + 0.12}
                  \times 1.65 \times 10^{-3}\,\mathrm{keV/cm^3}

        Parameters
        ----------
        M500 : `~astropy.units.Quantity`
            The mass within ``r500``, with no factor of h. The scaling was fitted to
            hydrostatic masses.
        z : float
            The redshift.
        cosmology : `~astropy.cosmology.FLRW`
            Such as ``astropy.cosmology.Planck18``.
        """
        if not hasattr(cosmology, "critical_density"):
            raise TypeError(
                f"cosmology must be one of astropy's, such as astropy.cosmology.Planck18; got "
                f"{cosmology!r}."
            )
        mass = positive("M500", M500, u.Msun)
        redshift = value_in("z", z, u.one)
        if redshift.ndim or not 0 <= redshift < np.inf:
            raise OutOfRangeError(f"z = {z} must be one finite redshift, 0 or more.")
        h70 = cosmology.H0.to_value(u.km / u.s / u.Mpc) / 70
        scaling = cosmology.efunc(redshift) ** (8 / 3) * (h70 * mass / 3e14) ** (2 / 3 + 0.12)
        volume = mass * u.Msun / (500 * cosmology.critical_density(redshift))
        r500 = np.cbrt(3 / (4 * np.pi) * volume.to_value(u.kpc**3))
        return cls(8.403 * h70**0.5 * scaling * 1.65e-3 * cls._output_unit, r500 * u.kpc)

    @staticmethod
    def _formula(r: Array, *values: Values) -> Array:
        P0, r500, c500, gamma, alpha, beta = values
        x = c500 * r / r500
        return P0 * x**-gamma * (1 + x**alpha) ** ((gamma - beta) / alpha)
