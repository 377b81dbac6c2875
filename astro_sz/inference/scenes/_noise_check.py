"""Whether a fit's residuals hold more noise than was stated, on the scales that it relies on.

A parameter is measured by the model's derivative, weighted by the noise. The same measure,
moved to every other place on the residuals, shows its true scatter. That is compared with
its scatter on simulations of the stated noise, which have the same holes and edges.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._support import Array, warn
from ...measurements import flat
from ._field import Differences, Field

_MOST_EXCESS = 1.5
_N_SIMULATIONS, _TOLERANCE = 6, 0.05
# An excess that chance gives more often than this is not reported.
_FALSE_ALARM = 1e-5


def warn_if_noisier(
    fields: Sequence[Field],
    values: Sequence[float],
    differences: Differences,
    gains: Sequence[Array],
) -> None:
    """Warn if the noise behind any parameter's error is clearly too small."""
    from scipy.special import fdtri

    pairs = zip(fields, gains, strict=True)
    scatters = [_scatter(field, values, differences, own) for field, own in pairs]
    found, expected, spread = np.sum(scatters, axis=0)
    known = expected > 0
    ratio, modes = found[known] / expected[known], expected[known] ** 2 / spread[known]
    by_chance = fdtri(modes, _N_SIMULATIONS * modes, 1 - _FALSE_ALARM)
    if (is_noisier := ratio > np.maximum(_MOST_EXCESS**2, by_chance)).any():
        warn(
            f"On the scales that the fit relies on, its residuals hold "
            f"{np.sqrt(ratio[is_noisier].max()):.1f} times the stated noise, so its errors are "
            "too small by about as much. If the noise is correlated, measure it: "
            "maps.with_noise(spectrum=maps.noise_spectrum()). If the scene lacks a source, "
            "add it or mask it."
        )


def _scatter(
    field: Field, values: Sequence[float], differences: Differences, gains: Array
) -> Array:
    """Return three rows, with an entry for each varying value.

    They are the field's information on it, times the residuals' variance over the stated;
    that information; and its square over the number of modes that measure the ratio.
    """
    from scipy.fft import rfft2

    weighting, shape = field.weighting, field.data.shape[1:]
    slopes = field.derivatives(values, differences)
    information = np.array(
        [np.vdot(one, weighting.approximately(one * field.valid)) for one in slopes[:, None]]
    )
    # The largest scales of a wide cluster would otherwise meet at the edges as a step.
    fade = np.outer(*(np.sin(np.pi * (np.arange(n) + 0.5) / n) ** 0.5 for n in shape))
    sides = slopes[..., 0, :], slopes[..., -1, :], slopes[..., 0], slopes[..., -1]
    edge = np.concatenate(sides, axis=-1)
    templates = rfft2((slopes - np.median(edge, axis=-1)[..., None, None]) * fade).conj()

    def powers(maps: Array) -> Array:
        # Scaling by the depth makes the weighted noise alike all over the map.
        modes = rfft2(maps * weighting.covariance.depth)
        return flat(np.abs(np.einsum("kbyx,byx->kyx", templates, modes)) ** 2)

    residual = gains[:, None, None] * field.model(values) - field.data
    draws = weighting.covariance.draw(np.random.default_rng(0), _N_SIMULATIONS)
    # Approximate weights would let a bright sky in at each hole, and raise false alarms.
    weighted = weighting.solve(np.concatenate([[residual * field.valid], draws]), _TOLERANCE)
    found, expected = powers(weighted[0]).sum(axis=1), sum(map(powers, weighted[1:]))
    total = np.sum(expected, axis=1).clip(1e-300)
    shares = expected / total[:, None]
    # Each complex mode is two, and holes tie them together.
    modes = 2 * field.valid.mean() / np.sum(shares**2, axis=1).clip(1e-300)
    ratio = found * _N_SIMULATIONS / total
    return np.array([information * ratio, information, information**2 / modes])
