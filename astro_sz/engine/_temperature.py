"""Chebyshev series in ln(1 + kT / 15 keV), and their derivatives."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from .._support import Array, Values
from . import _table
from ._domain import ELECTRON_KEV, KT_MAX
from ._expansion import MAX_ORDER

# Stored moments depend on this scale: changing it needs a new file format.
KT_SCALE = 15.0


class TemperatureSeries:
    """The polynomials T_k(u), with u from -1 at ``kT_min`` to 1 at ``kT_max``."""

    def __init__(self, n_terms: int, kT_max: float, kT_min: float = 0.0) -> None:
        self.n_terms = n_terms
        start, stop = math.log1p(kT_min / KT_SCALE), math.log1p(kT_max / KT_SCALE)
        # du / dln(1 + kT/KT_SCALE)
        self._stretch = 2 / (stop - start)
        self._offset = 1 + self._stretch * start
        self._orders = np.arange(float(n_terms))

    def temperatures(self, u: Array) -> Array:
        """Return the kT of each u."""
        return KT_SCALE * np.expm1((u + self._offset) / self._stretch)

    def polynomials(self, kT: Values) -> Array:
        """Return T_k along a new first axis."""
        # Rounding can put u just above 1 at kT_max.
        if isinstance(kT, float):
            u = min(self._stretch * math.log1p(kT / KT_SCALE) - self._offset, 1.0)
            return np.cos(self._orders * math.acos(u))
        # log is quicker than log1p, and u needs only absolute precision.
        u = np.minimum(self._stretch * np.log(kT * (1 / KT_SCALE) + 1) - self._offset, 1.0)
        return _table.chebyshev_polynomials(u, self.n_terms)

    def derivatives(self, kT: Values, n_orders: int) -> Array:
        """Return ((kT + KT_SCALE)^j / j!) d^jT_k/dkT^j, with axes (j, k, *kT.shape)."""
        flat = self.operators[: n_orders * self.n_terms].dot(self.polynomials(kT))
        return flat.reshape(n_orders, self.n_terms, *flat.shape[1:])

    @cached_property
    def operators(self) -> Array:
        """The matrices that map T_k to `derivatives`, stacked for each j.

        With v = ln(kT + KT_SCALE), (kT + KT_SCALE)^j d^j/dkT^j is the falling
        factorial of d/dv, and d/dv maps a Chebyshev series to another.
        """
        identity = np.eye(self.n_terms)
        derivative = np.zeros_like(identity)
        derivative[:, :-1] = chebyshev.chebder(identity, scl=self._stretch).T
        operators = [identity]
        for j in range(MAX_ORDER + 1):
            operators.append(operators[-1] @ (derivative - j * identity) / (j + 1))
        return np.concatenate(operators)

    def expand(self, table: Array) -> Array:
        """Return a shipped table in this series, with its spectra side by side."""
        u = chebyshev.chebpts2(_table.N_TEMPERATURES)
        values = _table.temperature_polynomials(self.temperatures(u) / ELECTRON_KEV)
        series = np.linalg.solve(chebyshev.chebvander(u, u.size - 1), values)
        kept = series[: self.n_terms]
        # The last term takes over what the dropped ones add at kT = 0, so that the
        # classical spectra stay exact.
        signs = (-1.0) ** np.arange(1, u.size - self.n_terms + 1)
        kept[-1] += signs @ series[self.n_terms :]
        expanded = table.reshape(-1, _table.N_TEMPERATURES) @ kept.T
        return expanded.reshape(*table.shape[:2], -1)


# The series of every model, and of the default basis.
SERIES = TemperatureSeries(24, KT_MAX)
