"""What the plot of a fit shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from .. import plotting
from .._support import Array, UnitLike
from ..bands import unit_spectrum
from ..models import FrequencyGrid
from ..units import BandUnit
from ._chain import Chain
from ._problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_FREQUENCIES = 300
_N_DRAWS = 1000


def plot(
    problem: Problem,
    chain: Chain | None,
    axes: Axes | Sequence[Axes] | None,
    unit: UnitLike,
    split: bool,
) -> tuple[Axes, ...]:
    """See `Posterior.plot`."""
    target, rows, parameters = BandUnit.parse(unit), problem.rows, problem.parameters
    scale, n_rows = rows.scale(target, problem.T_cmb * u.K), len(rows.bands)
    nominal = np.array([band.nominal for band in rows.channels])
    hertz = np.geomspace(0.7 * nominal.min(), 1.15 * nominal.max(), _N_FREQUENCIES)
    beams = np.array([band.solid_angle for band in rows.channels])
    size = unit_spectrum(target, hertz, problem.T_cmb, _between(hertz, nominal, beams), hertz)
    # A flux density seen in different beams is no curve, so it is shown band by band.
    by_band = problem.function.has_flux and np.unique(beams).size > 1
    at = FrequencyGrid(hertz, np.inf if by_band else beams[0])

    band = None
    if chain is None:
        from ._results import warn_of_failures

        best, found = problem.best()
        warn_of_failures(parameters, found)
    else:
        pairs = zip(parameters.free_names, parameters.units, strict=False)
        samples = np.array([chain[name].to_value(own) for name, own in pairs])
        best = samples[:, chain.log_prob.argmax()]
        draws = parameters.complete(list(samples[:, :: max(1, len(chain) // _N_DRAWS)]))
        columns = [v if type(v) is float else v[:, None] for v in draws]
        band = np.percentile(problem.function.value(at, columns) / size, [16, 84], axis=0)
    values = problem.values_at(best)
    components = problem.function.components(at, values, split=split)
    in_bands = problem.reading.components(values, split=split)
    sources = [
        (name, reading[:n_rows] * scale)
        for (name, reading), (_, curve) in zip(in_bands, components, strict=True)
        if by_band and not curve.any()
    ]
    curves = [(name, curve / size) for name, curve in components if curve.any() or not by_band]

    readings = problem.reading.observe(values)
    model, spread = readings[:n_rows], problem.likelihood.modes.spread(readings)
    return plotting.plot_fit(
        plotting.Points(
            nominal / 1e9,
            rows.values * scale,
            np.array([rows.errors, rows.errors_above]) * scale,
            spread * np.abs(scale),
            rows.shift_error / 1e9,
            rows.upper_limit,
            model * scale,
            sources,
        ),
        plotting.Curves(
            hertz / 1e9,
            problem.function.value(at, values) / size,
            curves if len(curves) > 1 else [],
            band,
        ),
        str(target),
        axes,
    )


def _between(hertz: Array, nominal: Array, solid_angles: Array) -> Array:
    """Interpolate the bands' beams, so that a curve in mJy/beam meets the data."""
    order = np.argsort(nominal)
    return np.exp(np.interp(np.log(hertz), np.log(nominal[order]), np.log(solid_angles)[order]))
