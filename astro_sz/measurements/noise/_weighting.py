"""Weighting maps by the inverse of their noise, blind to each band's zero level.

Stacks of maps have the axes (stack, band, row, column), and are 0 in blank pixels.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._support import Array, Mask, choose, warn
from ..maps._planes import Planes
from ._covariance import PixelCovariance, require_noise
from ._model import NoiseModel, nyquist, ring_vectors
from ._on_maps import noise_model_of, sky_power

BACKGROUNDS = {"none": 0, "level": 1, "plane": 3}

# No mode is trusted to have less noise than this share of that on the beam's scale.
_FLOOR = 1e-3
# Noise that falls by this factor within this factor in ell, beyond what the known response
# explains, was low-pass filtered. The CMB's damping tail falls by at most 45.
_CLIFF, _CLIFF_WIDTH = 50, 1.5
# A filter's cut-off has at least so many periods across a map.
_FEWEST_PERIODS = 5
# Beyond such a cliff the noise is taken to rise as this power of ell, by up to this factor.
_DISTRUST_SLOPE, _DISTRUST = 24, 1e3

_MAX_ITERATIONS = 1000
_VALUES_PER_SOLVE, _MOST_PER_SOLVE = 1 << 22, 64


def independent_groups(planes: Planes) -> list[list[int]]:
    """Return the bands that have data, in groups between which there is no shared noise."""
    from scipy.sparse.csgraph import connected_components

    require_noise(planes)
    model = planes.noise_model
    if model is not None:
        shared = np.abs(model.power).max(axis=-1) + len(model.sky)
    else:
        shared = np.eye(len(planes.bands)) if planes.covariance is None else planes.covariance
    _, labels = connected_components(shared != 0)
    has_data = ~np.isnan(planes.values).all(axis=(1, 2))
    return [
        np.flatnonzero(has_data & (labels == k)).tolist() for k in np.unique(labels[has_data])
    ]


class Weighting:
    """N^-1, with each band's background integrated out under a flat prior.

    Parameters
    ----------
    planes
        Maps in memory, with noise, in which every band has data.
    background
        A key of `BACKGROUNDS`.
    most_dense
        Up to this many values, N is inverted as a matrix. Above it, by iteration.
    """

    def __init__(self, planes: Planes, background: str, most_dense: int = 0) -> None:
        choose("background", background, tuple(BACKGROUNDS))
        self.covariance = PixelCovariance(planes, _trusted(planes, noise_model_of(planes)))
        self.valid = self.covariance.valid
        self._weights, self._matrix = None, None
        if (variances := self.covariance.variances) is not None:
            self._weights = np.divide(1, variances, out=0 * variances, where=self.valid)
        elif self.valid.sum() <= most_dense:
            self._matrix = _inverse(self.covariance.matrix())
        self._shapes = [_background_shapes(own, BACKGROUNDS[background]) for own in self.valid]
        self.n_data = int(self.valid.sum()) - sum(map(len, self._shapes))
        # By precision: the weighted background, scaled so that its products are 1.
        self._backgrounds: dict[type, Array] = {}

    @property
    def is_direct(self) -> bool:
        """Whether `approximately` is exact."""
        return self._weights is not None or self._matrix is not None

    def approximately(self, stack: Array, dtype: type = float) -> Array:
        """Return a stack times a quick stand-in for N^-1, which is blind to the background."""
        result, background = self._weighted(stack, dtype), self._background(dtype)
        flat(result)[...] -= (flat(stack) @ background.T) @ background
        return result

    def products(self, stacks: Array, *, is_rough: bool = False) -> Array:
        """Return the products of the maps within each of some stacks, under `approximately`.

        Rough ones are made in single precision, if the weights are approximate anyway.
        """
        rows = stacks.reshape(*stacks.shape[:2], -1)
        listed = stacks.reshape(-1, *self.valid.shape)
        levels = rows @ self._background(float).T
        if is_rough and not self.is_direct:
            white = np.array([self.covariance.whitened(maps) for maps in listed], float)
            rows = weighted = white.reshape(rows.shape)
        else:
            weighted = self._weighted(listed, float).reshape(rows.shape)
        return rows @ weighted.mT - levels @ levels.mT

    def _background(self, dtype: type) -> Array:
        if dtype not in self._backgrounds:
            shapes = np.zeros(
                (sum(map(len, self._shapes)), len(self.valid), self.valid[0].size)
            )
            bands = [band for band, own in enumerate(self._shapes) for _ in own]
            shapes[range(len(bands)), bands] = np.concatenate(self._shapes)
            weighted = flat(self._weighted(shapes.reshape(-1, *self.valid.shape), dtype))
            self._backgrounds[dtype] = orthonormal(flat(shapes) @ weighted.T) @ weighted
        return self._backgrounds[dtype]

    def roughly(self, stack: Array) -> Array:
        """Return `approximately` in single precision, which is enough for a first guess."""
        if self.is_direct:
            return self.approximately(stack)
        return self.without_background(self.approximately(stack, np.float32))

    def _weighted(self, stack: Array, dtype: type) -> Array:
        if self._weights is not None:
            return stack * self._weights
        result = np.zeros(stack.shape)
        if self._matrix is not None:
            result[:, self.valid] = stack[:, self.valid] @ self._matrix
        elif len(stack):
            result = self.covariance.approximate_inverse(stack, dtype)
        return result

    def solve(self, stack: Array, tolerance: float) -> Array:
        """Return N^-1 times a stack, with this relative error in the norm that chi^2 uses."""
        if self.is_direct:
            return self.approximately(stack)
        result = np.empty(stack.shape)
        for part in self._blocks(len(stack)):
            result[part] = _conjugate_gradients(
                lambda maps: self.without_background(self.covariance.times(maps)),
                self.roughly,
                # A background left in would turn the rounding of the weights into signal.
                self.without_background(stack[part]),
                tolerance,
            )
        return result

    def without_background(self, stack: Array) -> Array:
        """Return a stack less the background that fits it best, with equal weights."""
        result = flat(stack).reshape(len(stack), len(self.valid), -1).copy()
        for band, shapes in enumerate(self._shapes):
            result[:, band] -= result[:, band] @ shapes.T @ shapes
        return result.reshape(stack.shape)

    def times(self, stack: Array) -> Array:
        """Return N times a stack."""
        return np.concatenate(
            [self.covariance.times(stack[p]) for p in self._blocks(len(stack))]
        )

    def filters(self, stack: Array, tolerance: float = 1e-3) -> Array:
        """Return filters X with X N X = 1, whose readings hold all there is on these maps."""
        solved = flat(self.solve(stack * self.valid, tolerance))
        # One block of conjugate gradients leaves its errors orthogonal to its solutions.
        is_exact = self.is_direct or len(self._blocks(len(stack))) == 1
        images = stack if is_exact else self.times(solved.reshape(stack.shape))
        return (orthonormal(solved @ flat(images).T) @ solved).reshape(-1, *stack.shape[1:])

    def _blocks(self, count: int) -> list[slice]:
        size = int(np.clip(_VALUES_PER_SOLVE // self.valid.size, 1, _MOST_PER_SOLVE))
        return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def flat(stack: Array) -> Array:
    """Return a stack of maps as the rows of a matrix."""
    return stack.reshape(len(stack), math.prod(stack.shape[1:]))


def orthonormal(products: Array, rounding: float = 1e-12) -> Array:
    """Return the combinations of some vectors that are orthonormal, given their products.

    Those that are lost in ``rounding`` are left out, so there may be fewer rows than vectors.
    """
    norms = np.sqrt(np.diag(products).clip(0))
    scale = np.divide(1, norms, out=0 * norms, where=norms > 0)
    values, vectors = np.linalg.eigh((products + products.T) / 2 * np.outer(scale, scale))
    kept = values > rounding
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale


def _conjugate_gradients(
    times: Callable[[Array], Array],
    approximate_inverse: Callable[[Array], Array],
    targets: Array,
    tolerance: float,
) -> Array:
    """Solve for a stack at once (O'Leary 1980), so that each learns the holes from the rest."""
    shape = targets.shape[1:]
    residuals, solution = flat(targets).astype(float), np.zeros(flat(targets).shape)
    directions = flat(approximate_inverse(targets))
    total, last_gain = np.zeros((2, len(targets)))
    for _ in range(_MAX_ITERATIONS):
        images = flat(times(directions.reshape(-1, *shape)))
        basis = orthonormal(directions @ images.T)
        directions, images = basis @ directions, basis @ images
        steps = residuals @ directions.T
        solution += steps @ directions
        gain = np.sum(steps**2, axis=1)
        total += gain
        # If the gains go on falling as they did, this is what remains. One may be a pause, so
        # they are never taken to fall by over 30 times.
        with np.errstate(invalid="ignore", divide="ignore"):
            fall = np.clip(np.nan_to_num(gain / last_gain), 1 / 30, 0.9)
        if (gain * fall / (1 - fall) <= tolerance**2 * total).all():
            break
        last_gain = gain
        residuals -= steps @ images
        guesses = flat(approximate_inverse(residuals.reshape(-1, *shape)))
        # The stand-in weighs edges and holes too much, if anything, so this is a bound.
        if (np.einsum("kn,kn->k", guesses, residuals) <= tolerance**2 * total).all():
            break
        directions = guesses - (guesses @ images.T) @ directions
    else:
        warn(
            "The weights of the pixels did not converge, so the errors are honest but larger "
            "than they need be. Mask fewer small holes, or pixels of very uneven depth."
        )
    return solution.reshape(targets.shape)


def _inverse(matrix: Array) -> Array:
    from scipy.linalg import lapack

    sigma = np.sqrt(np.diag(matrix))
    factor, failure = lapack.dpotrf(matrix / np.outer(sigma, sigma), lower=True)
    if failure:
        raise ValueError(
            "The covariance of the pixels is not positive definite. Add the instrument's "
            "white noise to the spectrum."
        )
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    return (lower + np.tril(lower, -1).T) / np.outer(sigma, sigma)


def _background_shapes(valid: Mask, count: int) -> Array:
    """Return orthonormal rows that span a level, and then two slopes, on one band's pixels."""
    places = np.indices(valid.shape)
    rows, columns = places - places[:, valid].mean(axis=1)[:, None, None]
    shapes = flat(np.array([valid, rows * valid, columns * valid])[:count])
    return orthonormal(shapes @ shapes.T) @ shapes


def _trusted(planes: Planes, model: NoiseModel) -> NoiseModel:
    """Return the noise that a fit assumes: no mode is so quiet that it rules the result."""
    if model.is_white:
        return model
    ell = model.multipoles_for(planes.steps)
    power = model.at(ell) * np.interp(ell, model.ell, model.inflation)
    held = ell <= nyquist(planes.steps).min()
    vectors = ring_vectors(ell)
    lowest = _FEWEST_PERIODS * 2 * nyquist(planes.steps).min() / min(planes.shape)
    for band, beam in enumerate(planes.known_beams()):
        own: Array = power[band, band]
        at_beam = int(np.argmin(np.abs(beam.window(ell[held]) - 0.5)))
        usual = own[at_beam] or sky_power(planes, model.sky, ell[[at_beam]])[band, band, 0]
        added = np.maximum(_FLOOR * usual - own, 0)
        response = np.mean(np.abs(planes.response(band, *vectors)) ** 2, axis=1)
        if (onset := _cliff(ell[held], own[held], response[held], lowest)) is not None:
            rise = np.minimum(ell / ell[onset], 10) ** _DISTRUST_SLOPE
            added += own[onset] * np.where(ell > ell[onset], np.minimum(rise, _DISTRUST), 0)
        # Bands that are wholly correlated have a mode without noise.
        power[band, band] += added + 1e-9 * own * (np.ptp(own) > 0)
    return replace(model, ell=ell, power=power)


def _cliff(ell: Array, power: Array, response: Array, lowest: float) -> int | None:
    """Return where a low-pass filter that the maps were not told of sets in, if one does.

    It is not sought below ``lowest``, where a measured spectrum is too uncertain.
    """
    # Where the beam has cut the signal anyway, its fall must neither hide a cliff nor make one.
    unexplained = np.log(power.clip(1e-300) / response.clip(1e-3))
    is_steep = (response > 0.1 * response.max()) & (ell > lowest)
    # The rise of a high-pass filter is no fall of the noise, so both must be steep.
    for level in (unexplained, np.log(power.clip(1e-300))):
        is_steep &= level - np.interp(_CLIFF_WIDTH * ell, ell, level) > math.log(_CLIFF)
    if not is_steep.any():
        return None
    first = int(is_steep.argmax())
    # A measured cliff is smeared, so its shoulder may lie well before its steepest part.
    near = np.flatnonzero(np.abs(np.log(ell.clip(1) / ell[first])) <= math.log(_CLIFF_WIDTH))
    return int(near[unexplained[near] >= unexplained[near].max() - 0.1][-1])
