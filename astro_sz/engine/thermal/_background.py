"""The change that thermal electrons make in any smooth isotropic background.

Delta n / tau = (T_0 - 1)[n], with n = I / nu^3. The operator's shifts are moved onto
one even grid by interpolation, so the background is sampled once for all temperatures.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from astropy.units import UnitsError
from numpy.polynomial import chebyshev

from ..._support import Array, Values
from ...exceptions import OutOfRangeError
from .._domain import ELECTRON_KEV, KT_MAX
from .._product import FactoredMoments, Moments, Spectra
from ..scattering._operator import scattering_rule
from ._table import KT_SCALE, TemperatureSeries

_N_TERMS = 12  # of the series in temperature
_STEP = 0.02  # in ln(nu)
# The points of the grid, about a shift, that interpolate it.
_STENCIL = np.arange(-4, 6)
# Cooler gas reaches less far, so each octave below these has its own spectra.
_OCTAVE_TOPS = KT_MAX / 2.0 ** np.arange(8)[::-1]
# The share of the signal from shifts that are left out, for intensities as steep as nu^3.
_NEGLECTED = 1e-10
# The share of the signal that detail finer than the grid may hold.
_ROUGHEST = 1e-3
# The search for such detail samples each step this many times.
_PROBES_PER_STEP = 128
_ROWS_PER_BLOCK = 512


class _ShiftWeights(NamedTuple):
    """Delta I / y = sum over shifts and k of weights[shift, k] T_k(kT) I(nu exp(shift))."""

    series: TemperatureSeries
    shifts: Array
    weights: Array


def octave_top(kT: Values) -> Values:
    """Return the top of each temperature's octave."""
    return _OCTAVE_TOPS[_OCTAVE_TOPS.searchsorted(np.fmax(kT, 0.0))]


class BackgroundSpectra(Spectra):
    """Delta I / y as a series in temperature. Here x is the frequency in Hz."""

    def __init__(self, intensity: Callable[[Array], Array], kT_max: float) -> None:
        self._intensity, self._kT_max = intensity, kT_max

    def moments(self, tau: Values, kT: Values) -> Moments:
        """Return y T_k(kT)."""
        y, polynomials = (
            tau * kT / ELECTRON_KEV,
            _shift_weights(self._kT_max).series.polynomials(kT),
        )
        if type(y) is float:
            return y * polynomials
        return FactoredMoments([y], polynomials.reshape(len(polynomials), -1))

    def moments_by_kT(self, tau: Values, kT: Values) -> Array:
        """Return the derivative of `moments` by kT."""
        value, slope = _shift_weights(self._kT_max).series.derivatives(kT, 2)
        by_kT = (value + slope * kT / (kT + KT_SCALE)) / ELECTRON_KEV
        return tau * (by_kT if type(tau) is float else by_kT.reshape(len(by_kT), -1))

    def rows(self, x: Array, n_moments: int) -> Array:
        result = np.zeros((x.size, n_moments))
        result[np.isnan(x)] = np.nan
        # At 0 Hz there is no light to change.
        lit = np.flatnonzero(x > 0)
        scale = 0.0
        kernel = _shift_weights(self._kT_max)
        # The light that the hottest gas brings in, without the unshifted light that it removes.
        hottest = np.abs(kernel.weights.sum(axis=1)) * (kernel.shifts != 0)
        for start in range(0, lit.size, _ROWS_PER_BLOCK):
            block = lit[start : start + _ROWS_PER_BLOCK]
            samples = self._sample(np.outer(x[block], np.exp(kernel.shifts)))
            result[block] = samples @ kernel.weights
            scale = max(scale, (np.abs(samples) @ hottest).max() / hottest.sum())
        if lit.size and self._detail(x[lit], kernel.shifts, hottest) > _ROUGHEST * scale:
            raise OutOfRangeError(
                "The background is not smooth: it has lines, edges or kinks narrower than "
                "about 5% in frequency. Smooth it, or give a table more points."
            )
        return result

    def _detail(self, hertz: Array, shifts: Array, weights: Array) -> float:
        """Return the most light from detail finer than the grid, even between its points."""
        cells = (np.log(hertz / hertz.min()) / _STEP).astype(int)
        places = np.arange((cells.max() + shifts.size - 1) * _PROBES_PER_STEP) + 0.5
        samples = self._sample(
            hertz.min() * np.exp(shifts[0] + _STEP / _PROBES_PER_STEP * places)
        )
        grids = samples.reshape(-1, _PROBES_PER_STEP)
        # An eighth difference passes only what alternates from one point to the next.
        finest = np.abs(np.diff(grids, 8, axis=0)).mean(axis=1) / 2**8
        return np.correlate(finest, weights[4:-5])[cells].max()

    def _sample(self, hertz: Array) -> Array:
        """Return the background, or say how far it must reach."""
        try:
            samples = self._intensity(hertz)
            cause = None if np.isfinite(samples).all() else "it is not finite"
        except UnitsError:  # a ValueError too, but not about the range
            raise
        except ValueError as error:
            cause = str(error).rstrip(".")
        if cause is not None:
            raise OutOfRangeError(
                f"Gas of up to {self._kT_max:.3g} keV scatters light into these frequencies "
                f"from {hertz.min() / 1e9:.3g} to {hertz.max() / 1e9:.3g} GHz, and the "
                f"background is not defined over all of that ({cause}). Extend it, or keep "
                "kT lower."
            )
        return samples


@cache
def _shift_weights(kT_max: float) -> _ShiftWeights:
    """Return T_0 - 1 on the even grid, as a series over the octave below ``kT_max``."""
    # The coolest octave reaches down to 0 keV.
    series = TemperatureSeries(_N_TERMS, kT_max, 0.49 * kT_max * (kT_max > _OCTAVE_TOPS[0]))
    u = chebyshev.chebpts1(series.n_terms)
    thetas = series.temperatures(u) / ELECTRON_KEV
    # Hot gas spreads its shifts further, and needs more of them to sample as finely.
    rules = [scattering_rule(theta, 0, math.ceil(kT_max**0.5 / 3)) for theta in thetas]
    reach = math.ceil(rules[-1][0].max() / _STEP) + _STENCIL.size
    shifts = _STEP * np.arange(-reach, reach + 1)
    values = np.array([_on_grid(s, w[0], reach) for s, w in rules]) / thetas[:, None]
    weights: Values = np.linalg.solve(chebyshev.chebvander(u, u.size - 1), values).T
    needed = np.flatnonzero(np.abs(values[-1]) * np.exp(3 * np.abs(shifts)) > _NEGLECTED)
    kept = slice(needed[0], needed[-1] + 1)
    return _ShiftWeights(series, shifts[kept], weights[kept])


def _on_grid(shifts: Array, weights: Array, reach: int) -> Array:
    """Return the weights of T_0 - 1 on the intensity at even shifts from -reach to reach."""
    below = np.floor(shifts / _STEP)
    places, offsets = below.astype(int) + reach + _STENCIL[0], shifts / _STEP - below - 0.5
    # n = I / nu^3, and the weights of T_0 sum to one.
    shares, size = weights * np.exp(-3 * shifts), 2 * reach + 2 - _STENCIL.size
    # Lagrange's polynomials are sums of powers of the offset, so each cell's sums will do.
    sums = np.empty((_STENCIL.size, size))
    for row in sums:
        row[:], shares = np.bincount(places, shares, size), shares * offsets
    grid = np.zeros(2 * reach + 1)
    for start, part in enumerate(
        np.linalg.solve(np.vander(_STENCIL - 0.5, increasing=True).T, sums)
    ):
        grid[start : start + size] += part
    grid[reach] -= weights.sum()
    return grid
