"""The signal of any isotropic electrons, by direct quadrature."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Array, Range
from .._domain import X_RANGE, as_values, reciprocal
from ..scattering import _planck
from ..scattering._integrate import LARGEST_X, in_blocks_of_x
from ..scattering._operator import electron_rule, unit_gauss_rule
from ._power_law import N_NODES, P_MAX, P_MIN, PANEL_WIDTH, interpolation

_ANY_MOMENTUM = Range(0.0, P_MAX, remedy="It is beta gamma, the momentum over m_e c.")
# The adaptive rule starts from this many parts, so that it does not step over a peak.
_PARTS_PER_PANEL = 16
# A range from p = 0 starts at this share of its first panel's top.
_SLOWEST = 1e-20


def integrate_distribution(
    x: ArrayLike, density: Callable[[float], float], p_min: float, p_max: float
) -> Array:
    """Compute Delta n per unit optical depth for any isotropic electrons at rest.

    It costs from a fraction of a second to several, by the range of momenta.

    Parameters
    ----------
    x : array-like
        h nu / k T_cmb, 0 or more.
    density : callable
        f(p), the number of electrons per unit of momentum, in any normalisation.
        It may have edges and peaks. Put ``p_min`` and ``p_max`` close around a peak
        that is narrower than 0.1% of its momentum.
    p_min, p_max : float
        The range of p = beta gamma, between 0 and 1e6. It is in units of m_e c.

    Returns
    -------
    numpy.ndarray or float
        Delta n / tau, without a unit, in the shape of ``x``.

    Examples
    --------
    >>> from astro_sz.engine import integrate_distribution
    >>> print(f"{integrate_distribution(1.0, lambda p: p**-2.5, 0.1, 10):.8f}")
    -0.04213485
    """
    frequencies = np.asarray(as_values("x", x))
    X_RANGE.check("x", frequencies)
    low, high = as_values("p_min", p_min), as_values("p_max", p_max)
    if np.ndim(low) or np.ndim(high) or not low < high:
        raise ValueError(f"p_min and p_max must be two rising numbers; got {p_min}, {p_max}.")
    _ANY_MOMENTUM.check("p_min", low)
    _ANY_MOMENTUM.check("p_max", high)

    panels = [_panel(density, *edges) for edges in pairwise(_panel_edges(low, high))]
    total = sum(count for *_, count in panels)
    if not total > 0:
        raise ValueError(f"The density is zero wherever it was tried from {low} to {high}.")
    flat = np.minimum(frequencies.ravel(), LARGEST_X)
    scaled = np.zeros(flat.shape)
    for momenta, shares, count in panels:
        if count and flat.size:
            scaled += _signal(flat, momenta, shares / total)
    return (scaled * reciprocal(flat)).reshape(frequencies.shape)[()]


def _panel_edges(low: float, high: float) -> list[float]:
    """Cut the range into parts across which the signal of one momentum changes little."""
    start = max(low, min(P_MIN, high))
    count = math.ceil(math.log(high / start) / PANEL_WIDTH)
    return [low] * (low < start) + np.geomspace(start, high, count + 1).tolist()


def _panel(
    density: Callable[[float], float], low: float, high: float
) -> tuple[Array, Array, float]:
    """Return a panel's momenta, the electrons that each stands for, and their number."""
    from scipy.integrate import quad_vec

    nodes = unit_gauss_rule(N_NODES)[0]
    # The signal of slow electrons is p^2 times a series in p^2.
    is_slow = high <= P_MIN
    log_span = math.log(high / max(low, _SLOWEST * high))
    momenta = high * (np.sqrt(nodes) if is_slow else np.exp(log_span * (nodes - 1)))

    def integrand(log_ratio: float) -> Array:
        """Return p f(p) times each node's share of that momentum, and last p f(p) alone."""
        p = high * math.exp(log_ratio)
        count = p * _checked(density, p)
        if is_slow:
            return count * np.append(interpolation((p / high) ** 2) * (p / momenta) ** 2, 1)
        return count * np.append(interpolation(1 + log_ratio / log_span), 1)

    breaks = np.linspace(-log_span, 0, _PARTS_PER_PANEL + 1)[1:-1]
    sums, error = quad_vec(integrand, -log_span, 0, epsrel=1e-12, limit=2000, points=breaks)
    left_out = integrand(-log_span)[-1] if low < _SLOWEST * high else 0.0
    if error + left_out > 1e-7 * np.abs(sums).max() + 1e-190:
        raise ValueError(
            f"The density's integral from {low:g} to {high:g} does not converge. Smooth "
            "it, or leave out the momentum at which it is infinite."
        )
    return momenta, sums[:-1], float(sums[-1])


def _checked(density: Callable[[float], float], p: float) -> float:
    """Return the caller's density at one momentum."""
    with np.errstate(under="ignore"):
        value = as_values("The density", density(np.float64(p)))
    if np.ndim(value) or not 0 <= value < math.inf:
        raise ValueError(
            f"The density must be one finite number, 0 or more; at p = {p:g} it is {value}."
        )
    return float(value)


def _signal(x: Array, momenta: Array, shares: Array) -> Array:
    """x Delta n, with Delta n = T_0[n] - n."""
    n_panels = math.ceil(math.asinh(momenta.max()) / 2)
    kinetic = momenta**2 / (1 + np.hypot(1, momenta))
    shifts, (weights,) = electron_rule(kinetic, shares, 0, n_panels, n_panels)
    with np.errstate(under="ignore"):
        return in_blocks_of_x(
            lambda c: _planck.occupation_change(c, shifts) @ weights, x, shifts.size
        )
