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
_NULL_HZ_PER_K = 79.8e9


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
    ticks = 1e9 * plotting.frequency_ticks(nominal / 1e9)
    lowest = min(0.8 * nominal.min(), 0.95 * ticks[0])
    hertz = np.geomspace(lowest, max(1.15 * nominal.max(), 1.05 * ticks[-1]), _N_FREQUENCIES)
    beams = np.array([band.solid_angle for band in rows.channels])
    size = unit_spectrum(target, hertz, T_cmb, _beam_between(hertz, nominal, beams), hertz)
    if target.kind == "y":  # the unit vanishes at the null, where every curve has a pole
        size = np.where(np.abs(hertz / (_NULL_HZ_PER_K * T_cmb) - 1) < 0.08, np.nan, size)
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
    shown = rows.to(target, T_cmb * u.K)
    decorrelated = _decorrelated(fit, readings)
    return plotting.plot_fit(
        plotting.Points(
            nominal / 1e9,
            shown.values,
            np.array([shown.errors, shown.errors_above]),
            fit.modes.spread(readings) * np.abs(scale),
            rows.shift_error / 1e9,
            rows.upper_limit,
            readings[:n_rows] * scale,
            sources,
            None if decorrelated is None else decorrelated * np.sign(scale),
        ),
        plotting.Curves(
            hertz / 1e9,
            sky.value(at, values) / size,
            curves if len(curves) > 1 else [],
            interval,
        ),
        str(target),
        (fit.chi2, fit.dof),
        axes,
    )


def _decorrelated(fit: FittedSpectrum, readings: Array) -> Array | None:
    """Return residuals that are independent unit normals, or None if the rows are so already.

    Of all ways to whiten them, the symmetric root of the correlation matrix keeps each closest
    to its own band, and does not depend on the rows' order. Limits are left as they are.
    """
    rows, shared = fit.rows, fit.modes.shared(readings)
    if rows.covariance is None and not shared.size:
        return None
    residuals = rows.values - readings[: len(rows.bands)]
    toward_model = np.where(residuals < 0, rows.errors_above, rows.errors)
    errors = np.hypot(toward_model, fit.modes.spread(readings))
    covariance = shared.T @ shared + (0 if rows.covariance is None else rows.covariance)
    correlation = covariance / np.outer(errors, errors)
    np.fill_diagonal(correlation, 0)
    is_linked = ~rows.upper_limit & correlation[~rows.upper_limit].any(axis=0)
    if not is_linked.any():
        return None
    linked = correlation[np.ix_(is_linked, is_linked)] + np.eye(is_linked.sum())
    eigenvalues, vectors = np.linalg.eigh(linked)
    pulls = residuals / errors
    pulls[is_linked] = vectors @ (pulls[is_linked] @ vectors / np.sqrt(eigenvalues))
    return pulls


def _beam_between(hertz: Array, nominal: Array, solid_angles: Array) -> Array:
    """Interpolate the bands' beams, so that a curve in mJy/beam meets the data."""
    order = np.argsort(nominal)
    return np.exp(np.interp(np.log(hertz), np.log(nominal[order]), np.log(solid_angles)[order]))
