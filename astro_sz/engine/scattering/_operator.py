"""The operators T_l of Thomson scattering on isotropic electrons, as quadrature rules.

An electron of Lorentz factor gamma Doppler-shifts the outgoing and the incoming
photon by d and d'. With c and c* the scattering cosines in the frames of the
electron and of the gas,

    T_l[g](x) = < int dmu/2 dmu'/2 dphi/2pi  3/4 (1 + c^2) P_l(c*)
                  g(x d'/d) / (gamma d^3) >.

g enters only through the shift s = ln(d'/d), so the other angles are summed
once and T_l[g](x) = sum_i w_li g(x exp(s_i)).
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ..._support import Array, Values

_MAX_KINETIC_ENERGY = 64.0  # in units of kT
# The nodes of the three integrals: over the electron's energy, s and ln d.
_N_ENERGIES = 64
_N_SHIFTS = 32
_N_DIRECTIONS = 20


@cache
def unit_gauss_rule(n_nodes: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


def panel_rule(n_panels: int, n_nodes: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre rules on equal parts of [0, 1], joined."""
    nodes, weights = unit_gauss_rule(n_nodes)
    joined = np.add.outer(np.arange(n_panels), nodes).ravel()
    return joined / n_panels, np.tile(weights, n_panels) / n_panels


def scattering_rule(theta: float, l_max: int, n_panels: int = 1) -> tuple[Array, Array]:
    """Return the shifts s_i and the weights w_li of thermal electrons, for l up to l_max."""
    if theta == 0:
        # The Legendre moments of 3/4 (1 + c^2).
        return np.zeros(1), np.array([1, 0, 0.1] + [0] * (l_max - 2))[: l_max + 1, None]
    return electron_rule(*_maxwell_juttner(theta), l_max, n_panels)


def electron_rule(
    kinetic: Array, share: Array, l_max: int, n_panels: int = 1, n_direction_panels: int = 1
) -> tuple[Array, Array]:
    """Return the rule for electrons of these gamma - 1, each with its share.

    One panel of shifts, and one of directions, serves a rapidity of about 4.
    """
    shifts, weights = _each_electron(
        kinetic[:, None, None], l_max, n_panels, n_direction_panels
    )
    shifts, weights = shifts.ravel(), (weights * share[:, None]).reshape(l_max + 1, -1)
    # Exchanging the two photons reverses s and changes only the factor 1/d^3.
    return (
        np.concatenate([shifts, -shifts]),
        np.hstack([weights, weights * np.exp(-3 * shifts)]),
    )


def monopole_eigenvalue(s: NDArray[np.complex128], momentum: Array) -> NDArray[np.complex128]:
    """Return lambda in T_0[x^s] = lambda x^s, for electrons of one momentum.

    Over phi, 3/4 (1 + c^2) averages to 1 + P_2(mu) P_2(mu')/2, so the operator falls
    into one integral for each photon. The arguments broadcast.
    """
    outgoing, incoming = (_doppler_multipoles(power, momentum) for power in (-3 - s, s))
    total = outgoing[0] * incoming[0] + outgoing[1] * incoming[1] / 2
    return total / np.hypot(1, momentum)


def _doppler_multipoles(power: Values, momentum: Array) -> tuple[Values, Values]:
    """int dmu/2 P_l(mu) d^power for l = 0 and 2, with mu = (d - gamma) / p."""
    gamma, rapidity = np.hypot(1, momentum), np.arcsinh(momentum)
    rising, falling, edge = (
        np.exp(power * rapidity),
        np.exp(-power * rapidity),
        gamma + momentum,
    )
    plain, times_d, times_d2 = (
        (rising * edge**k - falling / edge**k) / (2 * momentum * (power + k)) for k in (1, 2, 3)
    )
    times_mu2 = (times_d2 - 2 * gamma * times_d + gamma**2 * plain) / momentum**2
    return plain, (3 * times_mu2 - plain) / 2


def _maxwell_juttner(theta: float) -> tuple[Array, Array]:
    """Return gamma - 1 and weights for the average over p^2 exp(-gamma/theta) dp."""
    nodes, weights = unit_gauss_rule(_N_ENERGIES)
    # In the root of the energy the integrand is smooth at p = 0.
    energy = _MAX_KINETIC_ENERGY * nodes**2
    kinetic = theta * energy
    share = weights * energy * np.sqrt(2 + kinetic) * (1 + kinetic) * np.exp(-energy)
    return kinetic, share / share.sum()


def _each_electron(
    kinetic: Array, l_max: int, n_panels: int, n_direction_panels: int
) -> tuple[Array, Array]:
    """Return the shifts s > 0 and their weights. The axes are (electron, shift, direction)."""
    momentum = np.sqrt(kinetic * (2 + kinetic))
    rapidity = np.arcsinh(momentum)

    # The range of ln d has a kink at s = 0, so each sign of s has its own rule.
    nodes, weights = panel_rule(n_panels, _N_SHIFTS)
    shift, shift_weight = 2 * rapidity * nodes[:, None], 2 * rapidity[..., 0] * weights
    nodes, weights = panel_rule(n_direction_panels, _N_DIRECTIONS + l_max)
    span = 2 * rapidity - shift
    # ln d and ln d' both lie between -rapidity and rapidity.
    log_out = span * nodes - rapidity
    log_in = log_out + shift

    # d = gamma + p mu, with gamma - 1 taken out so that slow electrons lose no digits.
    mu_out = (np.expm1(log_out) - kinetic) / momentum
    mu_in = (np.expm1(log_in) - kinetic) / momentum
    # dmu = d dln(d) / p, and likewise for the incoming photon.
    measure = np.exp(shift - log_out) * (span * weights / (4 * momentum**2 * (1 + kinetic)))
    if l_max == 0:
        # Over phi, 3/4 (1 + c^2) averages to 1 + P_2(mu) P_2(mu')/2.
        phase = 1 + (3 * mu_out**2 - 1) * (3 * mu_in**2 - 1) / 8
        return shift, shift_weight * np.einsum("esd,esd->es", phase, measure)[None]

    sines = np.sqrt((1 - mu_out**2) * (1 - mu_in**2))
    # Midpoints are exact for a polynomial of degree l + 2 in cos(phi).
    n_azimuths = l_max // 2 + 2
    total = np.zeros((l_max + 1, *shift_weight.shape))
    for azimuth in np.pi * (np.arange(n_azimuths) + 0.5) / n_azimuths:
        cosine = mu_out * mu_in + sines * np.cos(azimuth)  # c
        gas_cosine = 1 - (1 - cosine) * np.exp(-log_out - log_in)  # c*
        integrand = 0.75 * (1 + cosine**2) * measure / n_azimuths
        total += np.einsum("esd,esdl->les", integrand, legendre.legvander(gas_cosine, l_max))
    return shift, shift_weight * total
