"""What every basis shares, and the default one: S = F m, with m linear in the gas."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._support import Array, Range, Values, blocks
from ...exceptions import OutOfRangeError
from .._domain import ELECTRON_KEV, KT_MAX, X_RANGE, as_values, checked_count, checked_gas
from ..scattering._integrate import velocity_factors
from ..thermal._table import N_TEMPERATURES, TemperatureSeries, interpolate, load_table

# The weights of this many cells stay in the processor's cache.
CELLS_PER_BLOCK = 4096


class BasisParts(NamedTuple):
    """A basis's work on gas that is checked already: see the methods of `Basis`."""

    arguments: dict[str, float]
    sum_cells: Callable[[Array, Array, Values, Values], Array]
    warn_if_unreliable: Callable[[float], None]
    weights: Callable[[Array], Array]
    thermal_factor: Callable[[Array], Values]


class Basis(ABC):
    """Y, D, M and Q, each as a sum over k of F_k(x) w_k(kT).

    The moments are those of Y, then of D, M and Q. They are linear in the gas, so they add
    over cells and average over a beam, and ``matrix(x) @ moments(...)`` is Delta n.

    A subclass sets ``_kT_max`` and ``_n_weights``, and gives `_weights`, `_matrix` and
    `_arguments`. Other packages reach the unchecked paths through `parts_of`.
    """

    _kT_max: float
    _n_weights: int
    # Y vanishes in cold gas, so it may leave out a leading constant weight.
    _first_thermal = 0

    @property
    def kT_max(self) -> float:
        """The hottest gas that the basis accepts, in keV."""
        return self._kT_max

    @property
    def n_moments(self) -> int:
        """The length of the moment vector."""
        return 4 * self._n_weights - self._first_thermal

    def matrix(self, x: ArrayLike) -> Array:
        """Return the spectra F that the moments multiply.

        Parameters
        ----------
        x : array-like
            h nu / k T_cmb, 0 or more.

        Returns
        -------
        numpy.ndarray
            Delta n for one unit of each moment, of shape ``(*x.shape, n_moments)``.
        """
        frequencies = np.asarray(as_values("x", x))
        X_RANGE.check("x", frequencies)
        rows = self._matrix(frequencies.ravel())
        return rows.reshape(*frequencies.shape, self.n_moments)

    def moments(
        self,
        dtau: ArrayLike,
        kT: ArrayLike,
        beta_par: ArrayLike = 0,
        beta_perp2: ArrayLike = 0,
        *,
        axis: int = -1,
    ) -> Array:
        """Return the moments m of lines of sight.

        Parameters
        ----------
        dtau : array-like
            The optical depth of each cell, in the frame of its gas. The first four
            arguments broadcast together, and scalars are one cell.
        kT : array-like
            Its temperature in keV, from 0 to `kT_max`.
        beta_par : array-like
            Its v/c along the line of sight, positive toward the observer.
        beta_perp2 : array-like
            The square of its v/c across the line of sight.
        axis : int
            The axis along the line of sight, which is summed over.

        Returns
        -------
        numpy.ndarray
            The moments, without a unit, of shape ``(n_moments, *other axes)``.

        Examples
        --------
        >>> from astro_sz.engine import ChebyshevBasis
        >>> ChebyshevBasis(8).moments(0.001, [[4, 6, 9], [5, 5, 5]]).shape
        (32, 2)
        """
        remedy = f"That is the range of {self!r}: choose a basis that reaches further."
        gas = checked_gas(kT, beta_par, beta_perp2, Range(0, self.kT_max, "keV", remedy))
        self._warn_if_unreliable(np.fmax.reduce(gas[0], axis=None, initial=0.0))
        depth = np.atleast_1d(as_values("dtau", dtau))
        cells = [np.moveaxis(a, axis, -1) for a in np.broadcast_arrays(depth, *gas)]
        result = np.zeros((self.n_moments, *cells[0].shape[:-1]))
        for block in blocks(cells[0].shape, CELLS_PER_BLOCK):
            result[:, *block[:-1]] += self._sum_cells(*(a[block] for a in cells))
        return result

    def _parts(self) -> BasisParts:
        return BasisParts(
            self._arguments,
            self._sum_cells,
            self._warn_if_unreliable,
            self._weights,
            self._thermal_factor,
        )

    def _sum_cells(self, dtau: Array, kT: Array, beta_par: Values, beta_perp2: Values) -> Array:
        """Return the moments of a small, checked block, summed over its last axis."""
        shape, depth = kT.shape[:-1], kT.shape[-1]
        factors = np.empty((4, *kT.shape))
        for row, factor in zip(
            factors,
            [self._thermal_factor(kT), *velocity_factors(beta_par, beta_perp2)],
            strict=True,
        ):
            np.multiply(dtau, factor, out=row)
        factors = factors.reshape(4, -1, depth)
        weights = self._weights(kT.reshape(-1, depth))
        # For each line of sight: (spectrum, cell) times (cell, weight).
        sums = factors.transpose(1, 0, 2) @ weights.transpose(1, 2, 0)
        flat = sums.reshape(len(sums), -1).T[self._first_thermal :]
        return flat.reshape(self.n_moments, *shape)

    def _thermal_factor(self, kT: Array) -> Values:
        """Return what multiplies the weights of Y."""
        return 1.0

    def _warn_if_unreliable(self, hottest: float) -> None:  # noqa: B027
        """Warn if the basis accepts gas this hot but represents it badly."""

    @abstractmethod
    def _weights(self, kT: Array) -> Array:
        """Return w_k(kT) along a new first axis."""

    @abstractmethod
    def _matrix(self, x: Array) -> Array:
        """Return F for a checked 1-D x."""

    @property
    @abstractmethod
    def _arguments(self) -> dict[str, float]:
        """The constructor's arguments, which define the basis."""

    def __repr__(self) -> str:
        arguments = ", ".join(f"{k}={v!r}" for k, v in self._arguments.items())
        return f"{type(self).__name__}({arguments})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Basis) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))


def parts_of(basis: Basis) -> BasisParts:
    """Return the parts of a basis that work on gas which is checked already."""
    return basis._parts()  # noqa: SLF001


class ChebyshevBasis(Basis):
    """Weights T_k(u), with u linear in ln(1 + kT / 15 keV); times theta for Y.

    One series covers every temperature from 0 to ``kT_max``, so there are no
    seams. The defaults are good to 1e-9 of the spectrum's peak.

    Parameters
    ----------
    n_terms : int
        The number of weights, from 2 to 36. There are four moments for each.
    kT_max : float
        The hottest gas, in keV, at most 200. A lower one needs fewer terms.

    Examples
    --------
    >>> from astro_sz.engine import ChebyshevBasis
    >>> basis = ChebyshevBasis(12, 75)
    >>> two_cells = basis.moments([0.008, 0.002], [5.0, 25.0])
    >>> print(f"{basis.matrix(7.0) @ two_cells:.4e}")
    2.8764e-06
    """

    def __init__(self, n_terms: int = 24, kT_max: float = KT_MAX) -> None:
        self._n_weights = checked_count("n_terms", n_terms, 2, N_TEMPERATURES)
        self._kT_max = float(as_values("kT_max", kT_max))
        if not 0 < self._kT_max <= KT_MAX:
            raise OutOfRangeError(
                f"kT_max = {kT_max} keV must be above 0 and at most {KT_MAX:g} keV."
            )
        self._series = TemperatureSeries(self._n_weights, self._kT_max)

    @property
    def n_terms(self) -> int:
        """The number of weights."""
        return self._n_weights

    @property
    def _arguments(self) -> dict[str, float]:
        return {"n_terms": self.n_terms, "kT_max": self.kT_max}

    def _weights(self, kT: Array) -> Array:
        return self._series.polynomials(kT)

    def _thermal_factor(self, kT: Array) -> Values:
        return kT * (1 / ELECTRON_KEV)

    def _matrix(self, x: Array) -> Array:
        coefficients = _expanded_table(self._n_weights, self._kT_max)
        return interpolate(coefficients, x, intensity=False)


@lru_cache(maxsize=8)
def _expanded_table(n_terms: int, kT_max: float) -> Array:
    """Return the table in the series of one `ChebyshevBasis`."""
    return TemperatureSeries(n_terms, kT_max).expand(load_table())
