"""Electrons with a power law in momentum.

The signal of electrons of one momentum p = beta gamma is smooth in ln p. So its values
at fixed momenta are the spectra, and a distribution gives each of them a weight.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ..._support import Array, Range, Values
from .._product import Spectra
from ..scattering import _planck
from ..scattering._operator import monopole_eigenvalue, panel_rule, unit_gauss_rule

P_MIN, P_MAX = 0.01, 1e6
MOMENTUM_RANGE = Range(P_MIN, P_MAX, remedy="It is beta gamma, the momentum over m_e c.")
INDEX_RANGE = Range(-2.0, 10.0, remedy="The number of electrons per momentum goes as p^-index.")

# The fixed momenta are the Gauss nodes of equal panels in ln p.
N_NODES = 18
_N_PANELS = 20
_ORDERS = np.arange(float(N_NODES))
_START = math.log(P_MIN)
PANEL_WIDTH = math.log(P_MAX / P_MIN) / _N_PANELS
# A range of momenta is at least this share of a panel, which keeps the derivatives by
# its ends defined.
_NARROWEST = 1e-8

# In ln x the CMB's intensity is a sum of waves, and each is an eigenfunction of scattering.
# Their period is long enough, and their frequencies are high enough, for 1e-15.
_WAVES = (np.arange(232) + 0.5) * (2 * np.pi / 52)
# Below the first the signal goes as x^2. Above the second no photon arrives.
_X_LOW, _X_HIGH = 1e-5, 2e14


class MomentumSpectra(Spectra):
    """x^3 Delta n / tau for electrons of each of the fixed momenta."""

    def rows(self, x: Array, n_moments: int) -> Array:
        # A column for each momentum is contiguous, so the first few are quick to use.
        return (_wave_amplitudes()[:, :n_moments].T @ _waves(x).T).T

    def combined(self, x: Array, moments: Array) -> Array:
        return _waves(x) @ (_wave_amplitudes()[:, : len(moments)] @ moments)


MOMENTUM_SPECTRA = MomentumSpectra()


def _waves(x: Array) -> Array:
    """Return the cosines, then the sines, of each wave, with a row for each x."""
    phase = np.multiply.outer(np.log(np.clip(x, _X_LOW, _X_HIGH)), _WAVES)
    envelope = (np.minimum(x, _X_LOW) / _X_LOW) ** 2 * (x < _X_HIGH)
    return np.hstack([np.cos(phase), np.sin(phase)]) * envelope[:, None]


@cache
def _wave_amplitudes() -> Array:
    """Return the amplitudes of the cosines, then of the sines, for each momentum."""
    step = 0.1
    log_x = np.arange(-20, 5, step)
    intensity = np.exp(2 * log_x) * _planck.occupation(np.exp(log_x))
    # The Mellin transform of x^3 n.
    cmb = np.exp(-1j * np.outer(_WAVES, log_x)) @ intensity * step
    # A wave in x^3 n is the power law x^(-3 + i omega) in n.
    eigenvalues = monopole_eigenvalue(-3 + 1j * _WAVES[:, None], np.exp(_log_momenta()))
    change = (eigenvalues - 1) * (cmb * (_WAVES[1] - _WAVES[0]) / np.pi)[:, None]
    return np.vstack([change.real, -change.imag])


@cache
def _log_momenta() -> Array:
    """Return ln p of the fixed momenta."""
    return _START + _N_PANELS * PANEL_WIDTH * panel_rule(_N_PANELS, N_NODES)[0]


@cache
def _from_nodes() -> Array:
    """The matrix that takes values at a panel's nodes to their Chebyshev series."""
    nodes = 2 * unit_gauss_rule(N_NODES)[0] - 1
    return np.linalg.inv(np.cos(np.outer(np.arccos(nodes), _ORDERS)))


def interpolation(position: Values) -> Array:
    """Return each node's weight, on a new last axis, at a position from 0 to 1 in a panel."""
    # The slight shrinking keeps a position on an edge inside, despite rounding.
    angle = np.arccos((position - 0.5) * (2 - 1e-13))
    return np.cos(np.multiply.outer(angle, _ORDERS)) @ _from_nodes()


class PowerLaw:
    """The weight of each fixed momentum in f(p) ~ p^-index, between p_min and p_max.

    The arguments are floats or 1-D, and `weights` has axes (momentum, pixel).
    """

    def __init__(self, index: Values, p_min: Values, p_max: Values) -> None:
        slope, low, high = np.atleast_1d(*np.broadcast_arrays(1 - index, p_min, p_max))
        self._known = ~np.isnan(slope + low + high)
        self._slope = slope[:, None, None]
        self._ends = np.array([low, high])
        # The ends in units of panels, with a row for each.
        ends = (np.log(np.where(self._known, self._ends, 1)) - _START) / PANEL_WIDTH
        lack = np.maximum(_NARROWEST - (ends[1] - ends[0]), 0) / 2
        self._edges = np.clip(ends + np.array([-lack, lack]), 0, _N_PANELS)
        self._panels = np.minimum(self._edges.astype(int), _N_PANELS - 1)
        integrals = self._integrals(0)
        self._norm = integrals.sum(axis=0)
        self.weights = integrals / self._norm

    @property
    def momenta(self) -> Array:
        """The momentum of each weight."""
        return np.exp(_log_momenta()[: len(self.weights)])

    def jacobian(self) -> list[Array]:
        """Return the derivatives of the weights by index, p_min and p_max."""
        changes = [-self._integrals(1)]
        # Moving an end adds or removes the electrons at that end.
        pixels = np.arange(self._edges.shape[1])
        for sign, edge, panel, end in zip(
            (-1, 1), self._edges, self._panels, self._ends, strict=True
        ):
            density = sign * self._density(edge[:, None, None])[:, 0] / end[:, None]
            change = np.zeros((pixels.size, len(self.weights) // N_NODES, N_NODES))
            change[pixels, panel] = density / PANEL_WIDTH * interpolation(edge - panel)
            changes.append(change.reshape(pixels.size, -1).T)
        # The weights stay normalised to one.
        return [(change - self.weights * change.sum(axis=0)) / self._norm for change in changes]

    def _density(self, position: Array) -> Array:
        """p f(p), not normalised, at positions with axes (pixel, panel, node)."""
        return np.exp(self._slope * PANEL_WIDTH * (position - self._edges[0][:, None, None]))

    def _integrals(self, log_power: int) -> Array:
        """Integrate f(p) ln(p)^log_power times each node's interpolating polynomial."""
        nodes, weights = unit_gauss_rule(N_NODES)
        panels = np.arange(self._panels[1].max() + 1)
        first, last = self._panels[..., None]
        low = np.where(panels == first, self._edges[0][:, None], panels)
        high = np.where(panels == last, self._edges[1][:, None], panels + 1)
        span = ((high - low) * ((panels >= first) & (panels <= last)))[..., None]
        position = np.where(
            span == 0, self._edges[0][:, None, None], low[..., None] + span * nodes
        )
        terms = self._density(position) * span * weights
        if log_power:
            terms *= PANEL_WIDTH * (position - self._edges[0][:, None, None])
        # Whole panels use their own nodes. The two at the ends are interpolated.
        ends = (np.arange(len(terms)), self._panels)
        basis = interpolation(np.clip(position[ends] - self._panels[..., None], 0, 1))
        terms[ends] = (terms[ends][..., None, :] @ basis)[..., 0, :]
        terms[~self._known] = np.nan
        return terms.reshape(len(terms), -1).T


def scalar_power_law_weights(index: float, p_min: float, p_max: float) -> Array:
    """`PowerLaw.weights` for floats, in a third of the time."""
    low, high = ((math.log(p) - _START) / PANEL_WIDTH for p in (p_min, p_max))
    if not (high - low > _NARROWEST and math.isfinite(index)):
        return PowerLaw(index, p_min, p_max).weights[:, 0]
    first, last = max(int(low), 0), min(int(high), _N_PANELS - 1)
    nodes, weights = unit_gauss_rule(N_NODES)
    rate = (1 - index) * PANEL_WIDTH
    # In each panel p f(p) is the same function, times a factor.
    factors = np.exp(rate * (np.arange(last + 1) - low))
    terms = np.multiply.outer(factors, np.exp(rate * nodes) * weights)
    terms[:first] = 0
    for panel in {first, last}:
        start = max(low - panel, 0.0)
        span = min(high - panel, 1.0) - start
        position = start + span * nodes
        density = np.exp(rate * position) * weights
        terms[panel] = (factors[panel] * span) * density.dot(interpolation(position))
    return terms.ravel() / terms.sum()
