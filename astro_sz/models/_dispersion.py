"""Gas whose temperature and velocity vary about their means."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy import units as u

from .._support import QuantityLike, Values
from ..engine import expansions, shortcuts
from ..units import T_CMB
from . import _parameters as shared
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
    tau, kT, beta_par
        As for `IsothermalSZ`; ``kT`` and ``beta_par`` are means.
    omega1, omega2, omega3 : float or array
        :math:`\omega_k = \langle (T/\bar T - 1)^{k+1} \rangle`. Only ``omega1``
        is free by default.
    sigma1, sigma2, sigma3 : float or array
        :math:`\sigma_k = \langle (T/\bar T - 1)^k
        (\beta_\parallel - \bar\beta_\parallel) \rangle`. Fixed by default.
    kappa : float or array
        The variance of :math:`\beta_\parallel`. Fixed by default.
    beta_perp2, T_cmb, doppler, radial_velocity, compton_y, **kwargs
        As for `IsothermalSZ`.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import DispersionSZ
    >>> DispersionSZ(kT=5 * u.keV, omega1=0.2).null().round(2)
    <Quantity 220.38 GHz>
    """

    tau = shared.optical_depth()
    kT = shared.temperature("Mean electron temperature")
    beta_par = shared.parallel_velocity()
    omega1 = shared.moment("Variance of T over its mean squared", fixed=False)
    omega2 = shared.moment("Third central moment of T over its mean cubed")
    omega3 = shared.moment("Fourth central moment of T over its mean to the fourth")
    sigma1 = shared.moment("Covariance of T / mean and beta_par")
    sigma2 = shared.moment("Covariance of (T / mean - 1)^2 and beta_par")
    sigma3 = shared.moment("Covariance of (T / mean - 1)^3 and beta_par")
    kappa = shared.moment("Variance of beta_par")
    beta_perp2 = shared.transverse_velocity()

    _equation = staticmethod(expansions.about_the_mean)
    _moment_jacobian = staticmethod(shortcuts.about_the_mean_jacobian)
    _kinetic = ("beta_par", "sigma1", "sigma2", "sigma3", "kappa", "beta_perp2")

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

    def _bend(self, values: Sequence[Values], steps: Sequence[Values]) -> dict[int, Values]:
        """Data also measure the y-weighted temperature, kT (1 + omega1), far better than kT."""
        kT, by, omega1, change = values[1], steps[1], values[3], steps[3]
        return {**super()._bend(values, steps), 3: omega1 + np.divide(kT * change, kT + by)}
