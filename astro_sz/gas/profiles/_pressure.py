"""The pressure profile of a cluster, and its scaling with mass and redshift."""

from __future__ import annotations

from dataclasses import dataclass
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


# The universal profile of Arnaud et al. (2010): c500, gamma, alpha and beta.
_C500, _GAMMA, _ALPHA, _BETA = 1.177, 0.3081, 1.0510, 5.4905
# The powers of the mass in P0 and in the temperature.
_P0_SLOPE, _KT_SLOPE = 2 / 3 + 0.12, 1 / 1.71
_MASS = Range(1e-12, unit="solMass", remedy="A mass must be above 0.")


@dataclass(frozen=True)
class MassScaling:
    """How a cluster scales with M500 at one redshift. Masses are bare numbers in Msun."""

    z: float
    cosmology: FLRW
    # Each quantity at a mass of 1 Msun, so that no later call needs the cosmology.
    r500_scale: float
    P0_scale: float
    kT_scale: float

    @classmethod
    def at(cls, z: float, cosmology: FLRW) -> MassScaling:
        """Check a redshift and a cosmology, and evaluate the one at the other."""
        if not hasattr(cosmology, "critical_density"):
            raise TypeError(
                f"cosmology must be one of astropy's, such as astropy.cosmology.Planck18; got "
                f"{cosmology!r}."
            )
        redshift = value_in("z", z, u.one)
        if redshift.ndim or not 0 <= redshift < np.inf:
            raise OutOfRangeError(f"z = {z} must be one finite redshift, 0 or more.")
        h70 = float(cosmology.H0.to_value(u.km / u.s / u.Mpc)) / 70
        e_of_z = float(cosmology.efunc(redshift))
        volume = (u.Msun / (500 * cosmology.critical_density(redshift))).to_value(u.kpc**3)
        return cls(
            float(redshift),
            cosmology,
            r500_scale=float(np.cbrt(3 / (4 * np.pi) * volume)),
            P0_scale=8.403 * 1.65e-3 * h70**0.5 * e_of_z ** (8 / 3) * (h70 / 3e14) ** _P0_SLOPE,
            kT_scale=5 * (e_of_z / 3.84e14) ** _KT_SLOPE,
        )

    def r500(self, mass: Values) -> Values:
        """Return the radius in kpc within which the mean density is 500 times critical."""
        return self.r500_scale * np.cbrt(mass)

    def P0(self, mass: Values) -> Values:
        """Return the scale of the universal profile, in keV/cm^3."""
        return self.P0_scale * _power(mass, _P0_SLOPE)

    def kT(self, mass: Values) -> Values:
        """Return the temperature in keV, by the relation of Arnaud et al. (2005)."""
        return self.kT_scale * _power(mass, _KT_SLOPE)

    def __deepcopy__(self, memo: dict[int, object]) -> MassScaling:
        return self  # fitters copy models several times a fit, and a cosmology is large


def _power(mass: Values, slope: float) -> Values:
    with np.errstate(invalid="ignore"):  # a sampler's negative trial mass gives NaN
        return np.power(mass, slope)


def _gnfw(x: Array, gamma: Values, alpha: Values, beta: Values) -> Array:
    """Return the generalised NFW shape, at x = c500 r / r500."""
    return x**-gamma * (1 + x**alpha) ** ((gamma - beta) / alpha)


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

    Parameters
    ----------
    P0 : `~astropy.units.Quantity`
        The scale of the pressure, as in keV/cm^3.
    r500 : `~astropy.units.Quantity`
        The radius within which the mean density is 500 times critical, a length.
    c500 : float
        The concentration.
    gamma, alpha, beta : float
        The central slope, the sharpness of the turn, and the outer slope.
    **kwargs
        astropy's ``name``, ``fixed``, ``tied``, ``bounds`` and so on.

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
    c500 = _above_zero(_C500, "The concentration")
    gamma = number(_GAMMA, "The central slope")
    alpha = _above_zero(_ALPHA, "The sharpness of the turn")
    beta = number(_BETA, "The outer slope")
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

        Returns
        -------
        GNFWPressure
            With all six parameters free. To fit the mass, use `UniversalPressure`.
        """
        scaling, mass = MassScaling.at(z, cosmology), positive("M500", M500, u.Msun)
        return cls(scaling.P0(mass) * cls._output_unit, scaling.r500(mass) * u.kpc)

    def _formula(self, r: Array, *values: Values) -> Array:
        P0, r500, c500, *slopes = values
        return P0 * _gnfw(c500 / r500 * r, *slopes)


class UniversalPressure(RadialProfile):
    """The universal pressure profile of Arnaud et al. (2010), with the mass as its parameter.

    At any mass it equals `GNFWPressure.from_mass`, which gives the formula.

    Parameters
    ----------
    M500 : `~astropy.units.Quantity`
        The mass within ``r500``, with no factor of h. It is kept in solar masses. The
        scaling was fitted to hydrostatic masses.
    z : float
        The redshift.
    cosmology : `~astropy.cosmology.FLRW`
        Such as ``astropy.cosmology.Planck18``.
    **kwargs
        astropy's ``name``, ``fixed``, ``tied``, ``bounds`` and so on.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.cosmology import Planck18
    >>> from astro_sz.gas import UniversalPressure
    >>> pressure = UniversalPressure(6e14 * u.Msun, 0.3, cosmology=Planck18)
    >>> print(f"{pressure.r500:.0f}, {pressure.kT:.1f}")
    1180 kpc, 7.1 keV
    """

    M500 = CheckedParameter(
        default=3e14,
        unit=u.Msun,
        bounds=(_MASS.low, None),
        valid=_MASS,
        description="The mass within r500",
    )
    _output_unit = u.keV / u.cm**3

    def __init__(
        self, M500: QuantityLike, z: float, *, cosmology: FLRW, **kwargs: object
    ) -> None:
        if M500 is None:  # which would stand for the default
            raise TypeError("M500 must be a mass, such as 6e14 * u.Msun.")
        self._scaling = MassScaling.at(z, cosmology)
        super().__init__((M500,), kwargs)

    @property
    def z(self) -> float:
        """The redshift."""
        return self._scaling.z

    @property
    def cosmology(self) -> FLRW:
        """The cosmology."""
        return self._scaling.cosmology

    @property
    def r500(self) -> u.Quantity:
        """The radius within which the mean density is 500 times critical, in kpc."""
        return self._scaling.r500(self.M500.value) * u.kpc

    @property
    def kT(self) -> u.Quantity:
        """The temperature, 5 keV (E(z) M500 / 3.84e14 Msun)^(1/1.71) (Arnaud et al. 2005)."""
        return self._scaling.kT(self.M500.value) * u.keV

    @property
    def _keywords(self) -> dict[str, object]:
        return {"z": self.z, "cosmology": self.cosmology}

    def _formula(self, r: Array, *values: Values) -> Array:
        (mass,), scaling = values, self._scaling
        return scaling.P0(mass) * _gnfw(_C500 / scaling.r500(mass) * r, _GAMMA, _ALPHA, _BETA)


def mass_scaling_of(pressure: UniversalPressure) -> MassScaling:
    """Return a profile's r500 and kT as plain functions of the mass."""
    return pressure._scaling  # noqa: SLF001
