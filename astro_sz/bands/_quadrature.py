"""Rules that turn a band's integral into a weighted sum over frequencies."""

from typing import NamedTuple

import numpy as np

from .._support import Array
from ..units import KELVIN_PER_HZ, T_CMB, planck_slope

_TOLERANCE = 1e-10
_MAX_NODES = 64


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


def centroid_and_variance(hertz: Array, response: Array) -> tuple[float, float]:
    """Return the mean and the variance of the frequency, weighted by the response."""
    weights = response * trapezoid_weights(hertz)
    centroid = float(weights @ hertz / weights.sum())
    return centroid, float(weights @ (hertz - centroid) ** 2 / weights.sum())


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
