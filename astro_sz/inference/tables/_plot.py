"""What the plot of a fit to photometry shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from ... import plotting
from ..._support import Array, UnitLike, Values
from ...bands import SkyInBands, unit_spectrum
from ...measurements import Rows
from ...models import FrequencyGrid, SkyFunction
from ...units import BandUnit
from ._row_errors import GainsAndShifts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_FREQUENCIES = 300


class FittedSpectrum(NamedTuple):
    """Measurements, and the sky that was fitted to them."""

    rows: Rows
    sky: SkyFunction
    in_bands: SkyInBands
    modes: GainsAndShifts
    # The best parameters, and a batch of them from the posterior.
    values: Sequence[float]
    draws: Sequence[Values] | None
    chi2: float
    dof: int


def plot_spectrum(
    fit: FittedSpectrum, axes: Axes | Sequence[Axes] | None, unit: UnitLike, split: bool
) -> tuple[Axes, ...]:
    """Draw the data, the model and the residuals. See `Posterior.plot`."""
    target, rows, sky, values = BandUnit.parse(unit), fit.rows, fit.sky, fit.values
    T_cmb = sky.cmb_temperature(None)
    scale, n_rows = rows.scale(target, T_cmb * u.K), len(rows.bands)
    nominal = np.array([band.nominal for band in rows.channels])
    hertz = np.geomspace(0.7 * nominal.min(), 1.15 * nominal.max(), _N_FREQUENCIES)
    beams = np.array([band.solid_angle for band in rows.channels])
    size = unit_spectrum(target, hertz, T_cmb, _beam_between(hertz, nominal, beams), hertz)
    # A flux density seen in different beams is no curve, so it is shown band by band.
    by_band = sky.has_flux and np.unique(beams).size > 1
    at = FrequencyGrid(hertz, np.inf if by_band else beams[0])

    interval = None
    if fit.draws is not None:
        columns = [v if type(v) is float else v[:, None] for v in fit.draws]
        interval = np.percentile(sky.value(at, columns) / size, [16, 84], axis=0)
    components = sky.components(at, values, split=split)
    in_bands = fit.in_bands.components(values, split=split)
    sources = [
        (name, reading[:n_rows] * scale)
        for (name, reading), (_, curve) in zip(in_bands, components, strict=True)
        if by_band and not curve.any()
    ]
    curves = [(name, curve / size) for name, curve in components if curve.any() or not by_band]

    readings = fit.in_bands.observe(values)
    model, spread = readings[:n_rows], fit.modes.spread(readings)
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
            sky.value(at, values) / size,
            curves if len(curves) > 1 else [],
            interval,
        ),
        str(target),
        axes,
    )


def _beam_between(hertz: Array, nominal: Array, solid_angles: Array) -> Array:
    """Interpolate the bands' beams, so that a curve in mJy/beam meets the data."""
    order = np.argsort(nominal)
    return np.exp(np.interp(np.log(hertz), np.log(nominal[order]), np.log(solid_angles)[order]))
