"""What each pixel of a map holds, what gas adds to it, and the statistics that follow.

Sums add over cells and average over a beam; statistics do neither. So maps hold
the sums, and a statistic is computed when it is asked for.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb
from typing import NamedTuple

import numpy as np
from astropy import constants
from astropy import units as u
from numpy.typing import NDArray

from .._support import Array, Values, blocks
from ..engine import CELLS_PER_BLOCK, ELECTRON_KEV, Basis, parts_of, velocity_factors

MAX_PIXELS = 4096 * 4096
# The optical depth of one electron per cm^3 over one kpc, and of one electron per kpc^2.
DEPTH_PER_CM3_KPC = float((constants.sigma_T * u.kpc / u.cm**3).to_value(u.one))
DEPTH_PER_KPC2 = float(constants.sigma_T.to_value(u.kpc**2))

# The powers of kT and beta_par in each sum over dtau. This order is stored in files.
POWERS = (
    *((k, 0) for k in range(5)),
    *((k, 1) for k in range(4)),
    *((0, m) for m in range(2, 5)),
)
TRANSVERSE, CLIPPED, DROPPED = range(len(POWERS), len(POWERS) + 3)
N_SUMS = DROPPED + 1

# The sum that a statistic is, or the two whose ratio it is.
_TAU, _PRESSURE = POWERS.index((0, 0)), POWERS.index((1, 0))
TAU_AND_PRESSURE = (_TAU, _PRESSURE)
_SIMPLE: dict[str, tuple[int, ...]] = {
    "tau": (_TAU,),
    "compton_y": (_PRESSURE,),
    "kT": (_PRESSURE, _TAU),
    "kT_y": (POWERS.index((2, 0)), _PRESSURE),
    "beta_par": (POWERS.index((0, 1)), _TAU),
    "beta_perp2": (TRANSVERSE, _TAU),
    "tau_clipped": (CLIPPED,),
    "tau_dropped": (DROPPED,),
}
# The orders in kT and beta_par of each central moment.
_CENTRAL = {
    **{f"omega{k}": (k + 1, 0) for k in (1, 2, 3)},
    **{f"sigma{k}": (k, 1) for k in (1, 2, 3)},
    **{f"kappa{k}": (0, k + 1) for k in (1, 2, 3)},
}


class Cells(NamedTuple):
    """Checked gas, in keV and v/c. The last two are None where none was too hot."""

    dtau: Array
    kT: Array
    beta_par: Array
    beta_perp2: Array
    clipped: Array | None = None
    dropped: Array | None = None

    def part(self, index: Values) -> Cells:
        """Return some of the cells."""
        return Cells._make(None if values is None else values[index] for values in self)

    def times(self, factors: Array) -> Cells:
        """Return the same gas with so many times the optical depth."""
        hot = (
            None if dtau is None else dtau * factors for dtau in (self.clipped, self.dropped)
        )
        return Cells(self.dtau * factors, self.kT, self.beta_par, self.beta_perp2, *hot)


def terms(cells: Cells, sums: Sequence[int]) -> list[Array | None]:
    """Return what each cell adds to the chosen sums, or None for nothing."""
    powers = {(0, 0): cells.dtau}
    # Each power is one product away from an earlier one.
    for k, m in POWERS[1 : max(sums, default=0) + 1]:
        powers[k, m] = powers[k - 1, m] * cells.kT if k else powers[0, m - 1] * cells.beta_par
    found: dict[int, Array | None] = dict(enumerate(powers.values()))
    found |= {CLIPPED: cells.clipped, DROPPED: cells.dropped}
    if TRANSVERSE in sums:
        found[TRANSVERSE] = cells.dtau * cells.beta_perp2
    return [found[index] for index in sums]


def sums_behind(name: str) -> tuple[int, ...]:
    """Return the sums that a statistic needs."""
    if name not in _CENTRAL:
        return _SIMPLE[name]
    k, m = _CENTRAL[name]
    return tuple(i for i, power in enumerate(POWERS) if power[0] <= k and power[1] <= m)


def statistic(planes: Array, name: str, sums: Sequence[int] = range(N_SUMS)) -> Array:
    """Return one map from the planes of ``sums``. It is NaN where there is no gas."""

    def total(k: int, m: int) -> Array:
        return planes[sums.index(POWERS.index((k, m)))]

    def mean(k: int, m: int) -> Array:
        return _ratio(total(k, m), total(0, 0))

    if name in _SIMPLE:
        first, *divisor = (planes[sums.index(index)] for index in _SIMPLE[name])
        if divisor:
            return _ratio(first, divisor[0])
        return first / (ELECTRON_KEV if name == "compton_y" else 1.0)
    k, m = _CENTRAL[name]
    kT, beta = mean(1, 0) if k else 1.0, mean(0, 1) if m else 0.0
    # The binomial expansion of the mean of (T - mean T)^k (beta - mean beta)^m.
    central = sum(
        comb(k, i) * comb(m, j) * mean(i, j) * (-kT) ** (k - i) * (-beta) ** (m - j)
        for i in range(k + 1)
        for j in range(m + 1)
    )
    return _ratio(central, kT**k)


def _ratio(numerator: Values, denominator: Values) -> Array:
    return numerator / np.where(denominator == 0, np.nan, denominator)


@dataclass(frozen=True, eq=False)
class Layout:
    """The planes of a map: some of the sums, and then the signals.

    The signals are the basis's moments, or ``matrix`` times them.
    """

    basis: Basis
    sums: tuple[int, ...] = tuple(range(N_SUMS))
    matrix: Array | None = None
    # The signals in terms of those of the layout that this one was chosen from.
    weights: Array | None = None

    @property
    def n_signals(self) -> int:
        """The number of planes that follow the sums."""
        return self.basis.n_moments if self.matrix is None else len(self.matrix)

    @property
    def n_planes(self) -> int:
        """The number of values that each pixel holds."""
        return len(self.sums) + self.n_signals

    def only_sums(self, sums: Sequence[int]) -> Layout:
        """Return the layout of these sums, without signals."""
        return replace(self.only_signals(np.empty((0, self.n_signals))), sums=tuple(sums))

    def only_signals(self, weights: Array) -> Layout:
        """Return the layout of ``weights`` times the signals, without sums."""
        matrix = weights if self.matrix is None else weights @ self.matrix
        return Layout(self.basis, (), matrix, weights)

    def pick(self, planes: Array) -> Array:
        """Return these planes from those of the layout that this one was chosen from."""
        if self.weights is None:
            return planes
        signals = np.tensordot(self.weights, planes[N_SUMS:], axes=1)
        return np.concatenate([planes[list(self.sums)], signals]) if self.sums else signals

    def split(self, most: int) -> list[Layout]:
        """Return the planes in order, in the fewest even groups of at ``most`` so many."""
        if self.n_planes <= most:
            return [self]
        matrix = np.eye(self.n_signals) if self.matrix is None else self.matrix
        groups = np.array_split(np.arange(self.n_planes), math.ceil(self.n_planes / most))
        count = len(self.sums)
        return [
            Layout(self.basis, self.sums[g[0] : g[-1] + 1], matrix[g[g >= count] - count])
            for g in groups
        ]

    def check_size(self, shape: tuple[int, ...]) -> None:
        """Refuse a map that is too large to hold."""
        if math.prod(shape) > MAX_PIXELS:
            raise ValueError(
                f"A map of shape {shape} needs {8e-9 * self.n_planes * math.prod(shape):.3g} "
                "GB, and the limit is 4096 x 4096 pixels. Use larger pixels, or work in tiles."
            )

    def empty_map(self, shape: tuple[int, ...]) -> Array:
        """Return planes of zeros."""
        self.check_size(shape)
        return np.zeros((self.n_planes, *shape))

    def add_lines(self, cells: Cells, planes: Array) -> None:
        """Add cells to the planes, summed over their last axis."""
        # A product with ones is several times quicker than a sum over a short axis.
        ones = np.ones(cells.dtau.shape[-1])
        for index, term in enumerate(terms(cells, self.sums)):
            if term is not None:
                planes[index] += term @ ones
        sum_moments, signals = parts_of(self.basis).sum_cells, planes[len(self.sums) :]
        for block in blocks(cells.dtau.shape, CELLS_PER_BLOCK) if self.n_signals else ():
            found = sum_moments(*cells.part(block)[:4])
            if self.matrix is not None:
                found = np.tensordot(self.matrix, found, axes=1)
            signals[:, *block[:-1]] += found

    def planes_reached(self, cells: Cells) -> NDArray[np.intp]:
        """Return the planes that these cells can add to. Gas at rest leaves most empty."""
        # One cell, with 1 wherever any has a value, shows which products can be above 0.
        signs = Cells._make(None if a is None else np.array([float(a.any())]) for a in cells)
        sums = [term is not None and term[0] > 0 for term in terms(signs, self.sums)]
        signals = np.ones(self.n_signals, bool)
        if self.matrix is None and not (signs.beta_par or signs.beta_perp2):
            # The moments of D, M and Q come last, and each has a factor of the velocity.
            signals[-3 * len(parts_of(self.basis).weights(signs.kT)) :] = False
        return np.flatnonzero([*sums, *signals])

    def of_each(self, cells: Cells) -> Array:
        """Return what each of a list of cells adds, with shape (planes, cells)."""
        values = np.empty((self.n_planes, cells.dtau.size))
        for row, term in zip(values, terms(cells, self.sums), strict=False):
            row[:] = 0 if term is None else term
        if self.n_signals:
            values[len(self.sums) :] = self._signals_of_each(cells)
        return values

    def _signals_of_each(self, cells: Cells) -> Array:
        parts = parts_of(self.basis)
        weights = parts.weights(cells.kT)
        kinetic = velocity_factors(cells.beta_par, cells.beta_perp2)
        factors = np.array([cells.dtau * f for f in (parts.thermal_factor(cells.kT), *kinetic)])
        # A basis may leave out the first moments of Y.
        left_out = 4 * len(weights) - self.basis.n_moments
        if self.matrix is None:
            return (factors[:, None] * weights).reshape(-1, cells.dtau.size)[left_out:]
        # Each signal's Y, D, M and Q are fewer numbers than the moments.
        series = np.hstack([np.zeros((self.n_signals, left_out)), self.matrix])
        spectra = series.reshape(-1, len(weights)) @ weights
        return np.einsum("bsn,sn->bn", spectra.reshape(self.n_signals, 4, -1), factors)
