"""Gas whose temperature and velocity vary about their means."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy import units as u

from .._support import Array, Values
from ..engine._shared import ELECTRON_KEV, is_zero, taylor_jacobian, taylor_moments
from ..units import T_CMB
from . import _sz_base as sz


class DispersionSZ(sz.MovingGasModel):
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
    beta_perp2, T_cmb, doppler, radial_velocity, **kwargs
        As for `IsothermalSZ`.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import DispersionSZ
    >>> DispersionSZ(kT=5 * u.keV, omega1=0.2).null().round(2)
    <Quantity 220.38 GHz>
    """

    tau = sz.optical_depth()
    kT = sz.temperature("Mean electron temperature")
    beta_par = sz.parallel_velocity()
    omega1 = sz.moment("Variance of T over its mean squared", fixed=False)
    omega2 = sz.moment("Third central moment of T over its mean cubed")
    omega3 = sz.moment("Fourth central moment of T over its mean to the fourth")
    sigma1 = sz.moment("Covariance of T / mean and beta_par")
    sigma2 = sz.moment("Covariance of (T / mean - 1)^2 and beta_par")
    sigma3 = sz.moment("Covariance of (T / mean - 1)^3 and beta_par")
    kappa = sz.moment("Variance of beta_par")
    beta_perp2 = sz.transverse_velocity()

    def __init__(
        self,
        tau: Any = None,
        kT: Any = None,
        beta_par: Any = None,
        omega1: Any = None,
        omega2: Any = None,
        omega3: Any = None,
        sigma1: Any = None,
        sigma2: Any = None,
        sigma3: Any = None,
        kappa: Any = None,
        beta_perp2: Any = None,
        *,
        T_cmb: u.Quantity = T_CMB,
        doppler: float = 1.0,
        radial_velocity: u.Quantity | None = None,
        **kwargs: Any,
    ) -> None:
        given: tuple[Any, ...] = (tau, kT, beta_par, omega1, omega2, omega3)
        given += (sigma1, sigma2, sigma3, kappa, beta_perp2)
        values = dict(zip(self.param_names, given, strict=True))
        super().__init__(values, T_cmb, doppler, radial_velocity, kwargs)

    @staticmethod
    def _moments(tau: Values, kT: Values, beta: Values, *moments: Values) -> Array:
        omega, sigma, (kappa, across) = moments[:3], moments[3:6], moments[6:]
        theta = kT * (1 / ELECTRON_KEV)
        weights = [[theta * weight for weight in _thermal_weights(omega)]]
        if not (is_zero(beta) and all(map(is_zero, moments[3:]))):
            weights += _kinematic_weights(beta, omega, sigma, kappa, across)
        return taylor_moments(kT, weights, tau)

    @staticmethod
    def _moment_jacobian(tau: float, kT: float, beta: float, *moments: float) -> Array:
        omega, sigma, (kappa, across) = moments[:3], moments[3:6], moments[6:]
        theta, square = kT / ELECTRON_KEV, beta * beta
        thermal = np.array(_thermal_weights(omega))
        kinematic = _kinematic_weights(beta, omega, sigma, kappa, across)
        weights = np.array([theta * thermal, *kinematic])

        partials = np.zeros((11, 4, 5))
        partials[1, 0] = thermal / ELECTRON_KEV
        partials[2, 1] = (1, 0, *omega)
        partials[2, 2:] = 2 * weights[1]
        for k in (1, 2, 3):
            partials[2 + k, :, k + 1] = (theta, beta, square, square)
            partials[2 + k, 0, k] = theta
            partials[5 + k, 1:, k] = (1, 2 * beta, 2 * beta)
        partials[9:, 2:, 0] = ((1, 1), (1, -0.5))
        partials *= tau
        partials[0] = weights
        return taylor_jacobian(kT, partials, tau * weights)


def _thermal_weights(omega: Sequence[Values]) -> list[Values]:
    """The weights of [Y/theta]_j, over theta, in Y + sum_k omega_k [Y]_(k+1)."""
    first, second, third = omega
    return [1.0, first, first + second, second + third, third]


def _kinematic_weights(
    beta: Values,
    omega: Sequence[Values],
    sigma: Sequence[Values],
    kappa: Values,
    across: Values,
) -> list[list[Values]]:
    """The weights of [D]_j, [M]_j and [Q]_j."""
    # The means of beta_par (T/mean - 1)^j and beta_par^2 (T/mean - 1)^j, for j >= 1.
    linear = [sigma[0], beta * omega[0] + sigma[1], beta * omega[1] + sigma[2]]
    square = [beta * (a + b) for a, b in zip(linear, sigma, strict=True)]
    linear.append(beta * omega[2])
    square.append(beta * linear[-1])
    mean_square = beta * beta + kappa
    return [
        [beta, *linear],
        [mean_square + across, *square],
        [mean_square - 0.5 * across, *square],
    ]
