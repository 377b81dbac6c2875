"""Expansions for many pixels at once, with their derivatives, in a few bands.

A band here is any fixed sum over frequencies. The spectra are summed into the bands once,
so that a pixel costs one product with its Chebyshev polynomials.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._support import Array, Dual, Values, is_zero
from ._equations import Expansion
from ._table import KT_SCALE, KT_SERIES

# A spectrum, and an order in temperature.
_Term = tuple[int, int]


class BandSpectra:
    """The thermal spectra in some bands, as a function of expansions.

    ``matrix_for(n_moments)`` gives the spectra, with one row for each band.
    """

    def __init__(self, matrix_for: Callable[[int], Array]) -> None:
        self._matrix_for = matrix_for
        self._series: dict[tuple[_Term, ...], Array] = {}

    def __call__(self, expansions: Sequence[Expansion]) -> Dual:
        """Return the sum of the expansions, with axes (band, pixel).

        Their entries may be duals. The value is the scalar 0 if every weight is.
        """
        parts = [self._signal(expansion) for expansion in expansions]
        return Dual.of(sum(parts[1:], parts[0]))

    def _signal(self, expansion: Expansion) -> Values:
        kT, weights = expansion.kT, expansion.weights
        # Terms without weight, such as those of fixed moments, cost nothing.
        terms = [
            (f, j) for f, row in enumerate(weights) for j, w in enumerate(row) if not is_zero(w)
        ] or [(0, 0)]
        # [f]_j is this ratio to the power j times the series' own derivative.
        powers: list[Values] = [1.0]
        for _ in range(max(j for _, j in terms)):
            powers.append(powers[-1] * kT / (kT + KT_SCALE))
        total: Values = 0.0
        for (f, j), spectrum in zip(
            terms, self._spectra(tuple(terms), Dual.of(kT)), strict=True
        ):
            total = total + spectrum * (weights[f][j] * powers[j])
        return total * expansion.amplitude

    def _spectra(self, terms: tuple[_Term, ...], kT: Dual) -> list[Dual]:
        """Return each term in the bands, with its slope if kT is being fitted."""
        if terms not in self._series:
            self._series[terms] = self._reduced(terms)
        series = self._series[terms][: 2 if kT.slopes else 1]
        polynomials = KT_SERIES.polynomials(kT.value).reshape(KT_SERIES.n_terms, -1)
        values = series.reshape(-1, KT_SERIES.n_terms) @ polynomials
        values = values.reshape(*series.shape[:-1], -1)
        if not kT.slopes:
            return [Dual(value, {}) for value in values[0]]
        values[1] *= 1 / (kT.value + KT_SCALE)
        return [kT.through(value, slope) for value, slope in zip(*values, strict=True)]

    def _reduced(self, terms: tuple[_Term, ...]) -> Array:
        """Return each term's series and (kT + KT_SCALE) times its slope's, for each band."""
        size = KT_SERIES.n_terms
        matrix = self._matrix_for((max(f for f, _ in terms) + 1) * size)
        spectra = matrix.reshape(len(matrix), -1, size)
        operators = KT_SERIES.operators.reshape(-1, size, size)
        values = [spectra[:, f] @ operators[j] for f, j in terms]
        slopes = [
            spectra[:, f] @ (j * operators[j] + (j + 1) * operators[j + 1]) for f, j in terms
        ]
        return np.array([values, slopes])
