"""The spectra F(x) that moments multiply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cache

import numpy as np

from .._support import Array
from . import _table
from ._cache import ArrayCache
from ._domain import X
from ._temperature import SERIES

MAX_CACHED_X = 4096
_ROUNDING = 2e-13
_MATRICES = ArrayCache(max_bytes=16 << 20)


class Spectra(ABC):
    """A set of spectra. A vector of moments may stop before the last of them."""

    @abstractmethod
    def rows(self, x: Array, n_moments: int) -> Array:
        """Return F for a checked 1-D x, with a column for each moment."""

    def combined(self, x: Array, moments: Array) -> Array:
        """Return F m for a checked 1-D x and the columns of ``moments``, with no cache."""
        return self.rows(x, len(moments)) @ moments

    def matrix(self, x: Array, n_moments: int) -> Array:
        """Return `rows` for any x, from the cache if they were asked for before."""
        # The key copies the values, so a later change to x cannot fool it.
        key = (self, x.tobytes(), n_moments)
        matrix = _MATRICES.get(key)
        if matrix is None:
            X.check("x", x)
            matrix = self.rows(x.ravel(), n_moments)
            if x.size <= MAX_CACHED_X:
                _MATRICES.put(key, matrix, x.nbytes)
        return matrix

    def __deepcopy__(self, memo: dict[int, object]) -> Spectra:
        return self  # fitters copy models, and the copies must find the same cache


class ThermalSpectra(Spectra):
    """The spectra of an `Expansion`, each as its series in temperature."""

    def __init__(self, *, intensity: bool) -> None:
        self._intensity = intensity

    def rows(self, x: Array, n_moments: int) -> Array:
        return _table.interpolate(_columns(n_moments), x, intensity=self._intensity)

    def combined(self, x: Array, moments: Array) -> Array:
        series = _columns(len(moments)) @ moments
        return _table.interpolate(series, x, intensity=self._intensity)


class ThermalErrors(Spectra):
    """A bound on the absolute error of each spectrum in x^3 Delta n, from its last terms."""

    def rows(self, x: Array, n_moments: int) -> Array:
        series = THERMAL.rows(x, n_moments * SERIES.n_terms).reshape(x.size, n_moments, -1)
        return np.abs(series[..., -2:]).sum(axis=-1) + _ROUNDING

    @staticmethod
    def sizes(moments: Array) -> Array:
        """Return what multiplies each bound: the largest moment of its spectrum."""
        return np.abs(moments).reshape(-1, SERIES.n_terms, *moments.shape[1:]).max(axis=1)


THERMAL_ERRORS = ThermalErrors()
OCCUPATION = ThermalSpectra(intensity=False)  # Delta n
THERMAL = ThermalSpectra(intensity=True)  # x^3 Delta n


def _columns(n_moments: int) -> Array:
    return _coefficients(twice=n_moments > 4 * SERIES.n_terms)[..., :n_moments]


@cache
def _coefficients(*, twice: bool) -> Array:
    tables = [_table.load_table(), *([np.load(_table.SECOND_TABLE_PATH)] if twice else [])]
    return SERIES.expand(np.concatenate(tables, axis=2))
