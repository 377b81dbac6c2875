"""Rules that turn a band's integral into a weighted sum over frequencies."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._support import Array
from ...engine import panel_rule, unit_gauss_rule
from ...units import KELVIN_PER_HZ, T_CMB, planck_slope

# A short rule must give each probe spectrum this well, so that real ones are good to 1e-6.
_TOLERANCE = 1e-10
_MAX_NODES = 64
# The longest step in ln(nu), over which two Gauss nodes follow the steepest spectrum.
_LOG_STEP = 0.005
# Below this share of its peak, a curve is a far wing.
_FAINT = 1e-4


class Rule(NamedTuple):
    """int R f dnu / int R dnu = sum of weights * f(hertz)."""

    hertz: Array
    weights: Array


def trapezoid_weights(hertz: Array) -> Array:
    """Return each sample's share of the axis. A lone sample is a delta function."""
    if hertz.size == 1:
        return np.ones(1)
    steps = np.diff(hertz)
    return (np.append(steps, 0) + np.append(0, steps)) / 2


def linear_rule(
    hertz: Array,
    response: Array,
    power: int,
    *,
    n_nodes: int = 2,
    longest_step: float = np.inf,
    knots: Array | None = None,
) -> Rule:
    """The integral over a curve that is linear between its samples.

    That curve is nu^power times the ``response``. Its intervals are cut at ``knots``
    and into short steps, each with a Gauss rule.
    """
    if hertz.size == 1:
        return Rule(hertz, np.ones(1))
    # The convention matters across long intervals only. Left out of short ones, it lets a
    # finely sampled band give the very same numbers in each.
    powers = power * (hertz[1:] > 1.01 * hertz[:-1])
    heights = np.maximum(np.abs(response[:-1]), np.abs(response[1:]))
    edges = np.unique(
        hertz if knots is None else np.append(hertz, knots.clip(hertz[0], hertz[-1]))
    )
    interval = hertz.searchsorted(edges[:-1], side="right") - 1
    used = np.flatnonzero((heights[interval] > 0) & (hertz[interval] > 0))
    interval = interval[used]
    # Far wings need no fine steps, and may be far wider than the band.
    longest = np.where(heights[interval] > _FAINT * heights.max(), longest_step, np.inf)
    part, start, stop = _steps(edges[used], edges[used + 1], longest)

    from_zero = _from_zero(hertz, response)
    nodes, node_weights = unit_gauss_rule(n_nodes)
    points = start + np.outer(nodes, stop - start)
    below = interval[part]
    low, high, left, right = (
        hertz[below],
        hertz[below + 1],
        response[below],
        response[below + 1],
    )
    if power:
        left, right = (
            left * (low / points) ** powers[below],
            right * (high / points) ** powers[below],
        )
    height = left + (right - left) * (points - low) / (high - low)
    weights = height * np.outer(node_weights, stop - start)
    points, weights = (
        np.append(a, b.T) for a, b in zip(from_zero, (points, weights), strict=True)
    )
    return Rule(points, weights / weights.sum())


def _from_zero(hertz: Array, response: Array) -> Rule:
    """Return the part of `linear_rule`, not normalised, for an interval that starts at 0 Hz.

    A falling spectrum is infinite there. So where that interval is only a far wing,
    all its weight goes to its upper end.
    """
    top = hertz.searchsorted(0.0, side="right")
    if top == 0 or not response[top - 1 : top + 1].any():
        return Rule(np.zeros(0), np.zeros(0))
    ends = response[top - 1 : top + 1]
    if hertz[top] < 0.05 * hertz[np.abs(response) >= 0.5 * np.abs(response).max()][-1]:
        return Rule(hertz[top : top + 1], ends.mean() * hertz[top : top + 1])
    nodes, weights = panel_rule(64, 4)
    return Rule(hertz[top] * nodes, hertz[top] * weights * np.interp(nodes, [0, 1], ends))


def _steps(low: Array, high: Array, longest: Array) -> tuple[NDArray[np.intp], Array, Array]:
    """Cut intervals into steps of equal ratio. Return each one's interval and ends."""
    span = np.log(high / low)
    counts = np.ceil(span / np.minimum(_LOG_STEP, longest / high)).astype(int).clip(1)
    interval = np.repeat(np.arange(low.size), counts)
    number = np.arange(interval.size) - (np.cumsum(counts) - counts)[interval]
    stop = low[interval] * np.exp(span[interval] * (number + 1) / counts[interval])
    stop = np.where(number + 1 == counts[interval], high[interval], stop)
    return interval, np.where(number == 0, low[interval], np.roll(stop, 1)), stop


def centroid_and_variance(rule: Rule) -> tuple[float, float]:
    """Return the mean and the variance of the frequency, weighted by the response."""
    centroid = float(rule.weights @ rule.hertz)
    return centroid, float(rule.weights @ (rule.hertz - centroid) ** 2)


def full_rule(hertz: Array, response: Array) -> Rule:
    """The trapezoid sum over every sample.

    A sample at 0 Hz is left out: no power arrives there, and nu^-1 is infinite.
    """
    weights = response * trapezoid_weights(hertz)
    used = (weights != 0) & (hertz > 0)
    return Rule(hertz[used], weights[used] / weights.sum())


def narrow_rule(mean: float, variance: float) -> Rule:
    """S(mean) + variance S''(mean) / 2, with S'' as a central difference."""
    step = 2e-4 * mean
    side = variance / (2 * step**2)
    return Rule(mean + step * np.array([-1, 0, 1]), np.array([side, 1 - 2 * side, side]))


def compressed_rule(full: Rule) -> Rule:
    """A short rule that gives the same sum as ``full`` for any smooth spectrum.

    It is Gauss's rule in ln(nu) for the curve itself, with as many nodes as a set
    of hard spectra needs. Gauss's rule needs a positive weight function, so
    negative samples get a rule of their own.
    """
    probes = _probe_spectra(full.hertz)
    allowed = _TOLERANCE * (np.abs(probes) @ np.abs(full.weights))
    parts = []
    for sign in (1, -1):
        chosen = sign * full.weights > 0
        part = Rule(full.hertz[chosen], sign * full.weights[chosen])
        hertz, weights = _shortest_rule(part, probes[:, chosen] @ part.weights, allowed)
        parts.append((hertz, sign * weights))
    return Rule(*map(np.concatenate, zip(*parts, strict=True)))


def _shortest_rule(full: Rule, expected: Array, allowed: Array) -> Rule:
    """Grow a Gauss rule by Lanczos's method until it is good enough."""
    if full.hertz.size <= 8:
        return full
    total = full.weights.sum()
    centre = full.hertz @ full.weights / total
    position = np.log(full.hertz / centre)
    size = min(_MAX_NODES, full.hertz.size - 1)
    vectors = np.empty((size + 1, full.hertz.size))
    vectors[0] = np.sqrt(full.weights / total)
    jacobi = np.zeros((size + 1, size + 1))
    for n in range(1, size + 1):
        following = position * vectors[n - 1]
        jacobi[n - 1, n - 1] = following @ vectors[n - 1]
        nodes, eigenvectors = np.linalg.eigh(jacobi[:n, :n])
        rule = Rule(centre * np.exp(nodes), total * eigenvectors[0] ** 2)
        if (np.abs(_probe_spectra(rule.hertz) @ rule.weights - expected) <= allowed).all():
            return rule
        for _ in range(2):  # once is not enough against rounding
            following -= (vectors[:n] @ following) @ vectors[:n]
        length = np.linalg.norm(following)
        if length < 1e-15:
            break
        jacobi[n, n - 1] = length
        vectors[n] = following / length
    return full


def _probe_spectra(hertz: Array) -> Array:
    """Power laws, dust and CMB-like spectra as steep as any that a sky holds."""
    scaled = hertz / 1e11
    with np.errstate(under="ignore", over="ignore"):
        laws = [scaled**index for index in (-4, -2, 0, 2, 4, 6)]
        dust = [
            scaled**5 / np.expm1(hertz * (KELVIN_PER_HZ / temperature))
            for temperature in (5, 20, 100)
        ]
        slope = planck_slope(hertz, T_CMB.value)
        return np.array([*laws, *dust, slope, slope * scaled, slope * scaled**4])
