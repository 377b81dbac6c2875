"""Refusing K_CMB far in the Wien tail, where it would magnify a basis's absolute error."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._support import AnyArray, Array, chunk_like, is_lazy
from ..bands import check_wien_tail
from ..engine import ELECTRON_KEV, Basis, ChebyshevBasis
from ..units import BandUnit
from ._contents import Contents
from ._layout import Layout
from ._spectrum import Request
from ._statistics import Cells

# The default basis's error in the tail, in units of I_0 (y + |tau beta|).
_TABLE_ERROR = 3.5e-11
_N_TEMPERATURES = 200


def checked_signal(contents: Contents, request: Request) -> AnyArray:
    """Return the maps that a request asks for, if each is known well enough."""
    basis = contents.layout.basis
    maps = contents.signals(request.weights(basis, contents.bands))
    if not request.reaches_wien_tail:
        return maps
    kT = np.geomspace(1e-3, basis.kT_max, _N_TEMPERATURES)
    error = np.abs(_per_y(basis, request, kT) - _per_y(ChebyshevBasis(), request, kT))
    # An error that passes through zero is as large as it is at the temperatures nearby.
    error = np.lib.stride_tricks.sliding_window_view(np.pad(error, [(0, 0), (4, 4)]), 9, 1)
    table = _TABLE_ERROR * request.intensity_scale.ravel()
    check = partial(
        _checked, request.units, request.hertz.ravel(), table, kT, error.max(axis=-1)
    )
    gas = [contents.statistic(name) for name in ("compton_y", "kT_y", "tau", "beta_par")]
    if not is_lazy(maps):
        return check(maps, *gas)
    whole = maps.rechunk(dict.fromkeys(range(request.hertz.ndim), -1))
    gas = [one.rechunk(whole.chunks[request.hertz.ndim :]) for one in gas]
    return whole.map_blocks(check, *gas, meta=chunk_like(maps.ndim))


def _per_y(basis: Basis, request: Request, kT: Array) -> Array:
    """Return what each band reads, for y = 1 at each temperature."""
    weights = request.weights(basis, None).reshape(-1, basis.n_moments)
    cells = Cells(ELECTRON_KEV / kT, kT, 0 * kT, 0 * kT)
    return Layout(basis, (), weights).of_each(cells)


def _checked(
    units: Sequence[BandUnit],
    hertz: Array,
    table: Array,
    kT: Array,
    error: Array,
    maps: Array,
    *gas: Array,
) -> Array:
    y, kT_y, tau, beta_par = map(np.nan_to_num, gas)
    for index, image in enumerate(np.reshape(maps, (hertz.size, *np.shape(y)))):
        floor = table[index] * (y + np.abs(tau * beta_par))
        check_wien_tail(
            units[index], hertz[index], image, floor + y * np.interp(kT_y, kT, error[index])
        )
    return maps
