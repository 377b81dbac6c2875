"""The operators T_l of Thomson scattering on thermal electrons, as quadrature rules.

An electron of Lorentz factor gamma Doppler-shifts the outgoing and the incoming
photon by d and d'. With c and c* the scattering cosines in the frames of the
electron and of the gas,

    T_l[g](x) = < int dmu/2 dmu'/2 dphi/2pi  3/4 (1 + c^2) P_l(c*)
                  g(x d'/d) / (gamma d^3) >.

g enters only through the shift s = ln(d'/d), so the other angles are summed
once and T_l[g](x) = sum_i w_li g(x exp(s_i)).
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._support import Array

_MAX_KINETIC_ENERGY = 64.0  # in units of kT
_N_ENERGIES = 64
_N_SHIFTS = 32
_N_DIRECTIONS = 20


@cache
def unit_gauss_rule(n_nodes: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


def scattering_rule(theta: float, l_max: int) -> tuple[Array, Array]:
    """Return the shifts s_i and the weights w_li, for l = 0 ... l_max."""
    if theta == 0:
        # The Legendre moments of 3/4 (1 + c^2).
        return np.zeros(1), np.array([1, 0, 0.1] + [0] * (l_max - 2))[:, None]
    kinetic, share = _maxwell_juttner(theta)
    per_electron = [_one_electron(energy, l_max) for energy in kinetic]
    shifts = np.concatenate([shift for shift, _ in per_electron])
    weights = np.hstack(
        [part * weight for part, (_, weight) in zip(share, per_electron, strict=True)]
    )
    # Exchanging the two photons reverses s and changes only the factor 1/d^3.
    return (
        np.concatenate([shifts, -shifts]),
        np.hstack([weights, weights * np.exp(-3 * shifts)]),
    )


def _maxwell_juttner(theta: float) -> tuple[Array, Array]:
    """Return gamma - 1 and weights for the average over p^2 exp(-gamma/theta) dp."""
    nodes, weights = unit_gauss_rule(_N_ENERGIES)
    energy = _MAX_KINETIC_ENERGY * nodes**2
    kinetic = theta * energy
    share = weights * energy * np.sqrt(2 + kinetic) * (1 + kinetic) * np.exp(-energy)
    return kinetic, share / share.sum()


def _one_electron(kinetic: float, l_max: int) -> tuple[Array, Array]:
    """Return the shifts s > 0 and their weights at gamma = 1 + kinetic."""
    momentum = np.sqrt(kinetic * (2 + kinetic))
    rapidity = np.arcsinh(momentum)

    # The range of ln d has a kink at s = 0, so each sign of s has its own rule.
    nodes, weights = unit_gauss_rule(_N_SHIFTS)
    shift, shift_weight = 2 * rapidity * nodes, 2 * rapidity * weights
    nodes, weights = unit_gauss_rule(_N_DIRECTIONS + l_max)
    span = (2 * rapidity - shift)[:, None]
    log_out = span * nodes - rapidity
    log_in = log_out + shift[:, None]

    mu_out = (np.expm1(log_out) - kinetic) / momentum
    mu_in = (np.expm1(log_in) - kinetic) / momentum
    sines = np.sqrt((1 - mu_out**2) * (1 - mu_in**2))
    # Midpoints are exact for a polynomial of degree l + 2 in cos(phi).
    n_azimuths = l_max // 2 + 2
    cos_azimuth = np.cos(np.pi * (np.arange(n_azimuths) + 0.5) / n_azimuths)
    cosine = mu_out * mu_in + sines * cos_azimuth[:, None, None]
    gas_cosine = 1 - (1 - cosine) * np.exp(-log_out - log_in)

    # dmu = d dln(d) / p, and likewise for the incoming photon.
    measure = span * weights * np.exp(log_in - 2 * log_out) / (4 * momentum**2)
    integrand = 0.75 * (1 + cosine**2) * measure / (n_azimuths * (1 + kinetic))
    polynomials = legendre.legvander(gas_cosine, l_max)
    return shift, shift_weight * np.einsum("psa,psal->ls", integrand, polynomials)
