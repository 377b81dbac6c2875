"""From the design of a fit to the errors of its quantities, for many pixels at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support import Array, Dual, Mask
from ._solver import gram

# A combination of parameters that is this much less certain than each alone is free.
_SINGULAR = 1e-7
# Below this pivot the normal equations have lost too many digits.
_DOUBTFUL = 1e-9


class Errors(NamedTuple):
    """Standard deviations, infinite for what is unconstrained, and perhaps the covariance."""

    stds: Array
    covariance: Array | None
    # Each parameter's standard deviation with all the others held.
    conditional: Array


def errors_of(design: Array, quantities: Sequence[Dual], *, covariance: bool) -> Errors:
    """Return the errors of ``quantities``, given a design with axes (parameter, row, pixel)."""
    curvature = gram(design)
    norms = np.sqrt(np.einsum("iin->in", curvature))
    scale = 1 / np.where(norms == 0, 1, norms)
    slopes = np.zeros((len(quantities), *scale.shape))
    for row, quantity in zip(slopes, quantities, strict=True):
        for k, slope in quantity.slopes.items():
            row[k] = slope * scale[k]

    if design.shape[-1] == 1:
        roots, is_loose = _by_singular_values(design * scale[:, None], slopes)
    else:
        roots, is_doubtful = _by_cholesky(curvature * scale * scale[:, None], slopes)
        is_loose, some = (
            np.zeros((len(quantities), is_doubtful.size), bool),
            np.flatnonzero(is_doubtful),
        )
        if some.size:
            scaled = design[..., some] * scale[:, None, some]
            roots[..., some], is_loose[:, some] = _by_singular_values(scaled, slopes[..., some])
    stds = np.where(is_loose, np.inf, np.sqrt(np.einsum("qin,qin->qn", roots, roots)))
    matrix = None
    if covariance:
        matrix = np.where(is_loose | is_loose[:, None], np.nan, gram(roots))
        np.einsum("iin->in", matrix)[is_loose] = np.inf
    return Errors(stds, matrix, 1 / norms)


def _by_cholesky(curvature: Array, slopes: Array) -> tuple[Array, Mask]:
    """Return vectors whose products are the covariances, and the pixels that need more care."""
    roots, is_doubtful = slopes.copy(), np.zeros(slopes.shape[-1], bool)
    for k in range(len(curvature)):
        is_doubtful |= ~(curvature[k, k] > _DOUBTFUL)
        pivot = np.sqrt(curvature[k, k])
        column = curvature[k + 1 :, k] / pivot
        curvature[k + 1 :, k + 1 :] -= column[:, None] * column
        roots[:, k] /= pivot
        roots[:, k + 1 :] -= roots[:, k, None] * column
    return roots, is_doubtful


def _by_singular_values(design: Array, slopes: Array) -> tuple[Array, Mask]:
    """Return the same vectors, and the quantities that move along a free combination."""
    n_parameters, n_rows, size = design.shape
    # Padding gives a singular value for every parameter, however few the data are.
    padded = np.zeros((size, max(n_rows, n_parameters), n_parameters))
    padded[:, :n_rows] = design.T
    padded[~np.isfinite(padded).all(axis=(1, 2))] = 0
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    is_known = singular.T > _SINGULAR
    along = np.einsum("nki,qin->qkn", directions, slopes)
    is_loose = (np.abs(along) > 1e-4 * np.abs(along).max(axis=1, keepdims=True)) & ~is_known
    return np.where(is_known, along / singular.T, 0), is_loose.any(axis=1)
