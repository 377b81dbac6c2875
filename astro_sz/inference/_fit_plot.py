"""What the plot of a fit shows."""

from typing import Any

import numpy as np
from astropy import units as u

from .. import plotting
from .._sky import Sampling
from .._support import Array
from ..bands._shared import unit_spectrum
from ..units import BandUnit
from . import _optimize
from ._chain import Chain
from ._problem import Problem

_N_FREQUENCIES = 300
_N_DRAWS = 1000


def plot(problem: Problem, chain: Chain | None, axes: Any, unit: Any) -> Any:
    """See `Posterior.plot`."""
    target, data = BandUnit.parse(unit), problem.rows
    scale = data.scale(target, problem.T_cmb * u.K)
    bands = data.channels
    nominal = np.array([band.nominal for band in bands])
    hertz = np.geomspace(0.7 * nominal.min(), 1.15 * nominal.max(), _N_FREQUENCIES)
    beams = np.array([band.solid_angle for band in bands])
    size = unit_spectrum(target, hertz, problem.T_cmb, _between(hertz, nominal, beams), hertz)
    # A flux density seen in different beams is no curve, so it is shown band by band.
    by_band = problem.function.has_flux and np.unique(beams).size > 1
    at = Sampling(hertz, np.inf if by_band else beams[0])

    band = None
    if chain is None:
        best = _optimize.best_fit(problem)
    else:
        units = [problem.function.units[index] or u.one for index in problem.free]
        pairs = zip(problem.free_names, units, strict=True)
        samples = np.transpose([chain[name].to_value(unit) for name, unit in pairs])
        best = samples[chain.log_prob.argmax()]
        draws = problem.full_values(samples[:: max(1, len(samples) // _N_DRAWS)])
        columns = [v if type(v) is float else v[:, None] for v in draws]
        band = np.percentile(problem.function.value(at, columns) / size, [16, 84], axis=0)
    values = problem.full_values(best)
    terms = problem.function.terms(at, values)
    response = problem.likelihood.response
    readings = problem.function.terms(response.sampling, values)
    sources = [
        (name, response.read(reading) * scale)
        for (name, reading), (_, curve) in zip(readings, terms, strict=True)
        if by_band and not curve.any()
    ]
    curves = [(name, curve / size) for name, curve in terms if curve.any() or not by_band]
    return plotting.plot_fit(
        plotting.Points(
            nominal / 1e9,
            data.values * scale,
            data.errors * scale,
            problem.predict(values) * scale,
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


def _between(hertz: Array, nominal: Array, solid_angles: Array) -> Any:
    """Interpolate the bands' beams, so that a curve in mJy/beam meets the data."""
    order = np.argsort(nominal)
    return np.exp(np.interp(np.log(hertz), np.log(nominal[order]), np.log(solid_angles)[order]))
