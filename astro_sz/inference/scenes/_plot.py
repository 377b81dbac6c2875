"""What the plot of a scene's fit shows: maps, radial profiles, and the gas."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import constants
from astropy import units as u

from ..._geometry import FWHM_PER_SIGMA
from ..._support import Array, UnitLike, Values
from ...measurements import BACKGROUNDS, Planes, Weighting, band_titles, beam_ellipse, flat
from ...plotting import FittedBand, GasCurve, Panel, Rings, angle_text, plot_fitted_maps
from ...scenes import PlainCluster, SceneFunction
from ...units import BandUnit
from ._field import Field

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BANDS = 12
_TOLERANCE = 1e-3
# Maps whose model peaks below so many times their speckle are smoothed, by a share of a beam.
_CLEAR_SIGMAS, _SMOOTHING = 8, 0.7
# A ring is half a beam wide, or this share of its radius if that is more.
_RING_GROWTH = 0.2
_N_RADII = 200
_ARCMIN_PER_RAD = u.rad.to(u.arcmin)
# The pressure, in keV / cm^3, that adds 1 to y in each kpc.
_PRESSURE = (constants.m_e * constants.c**2 / constants.sigma_T / u.kpc).to_value("keV / cm3")


class Gas(NamedTuple):
    """The curves of a scene's clusters."""

    pressures: list[GasCurve]
    temperatures: list[GasCurve]


def plot_scene(
    fields: Sequence[Field],
    background: str,
    values: Sequence[float],
    gas: Gas,
    goodness: tuple[float, int],
    axes: Axes | Sequence[Axes] | None,
    unit: UnitLike,
) -> tuple[Axes, ...]:
    """Draw the data, the model and the residual of each band. See `Posterior.plot`."""
    bands = [band for field in fields for band in field.planes.bands]
    if len(bands) > _MAX_BANDS:
        raise ValueError(
            f"plot draws at most {_MAX_BANDS} bands, not {len(bands)}. For some of them, draw "
            "simulate_maps(best, maps) with BandMaps.plot."
        )
    target, titles = BandUnit.parse(unit), iter(band_titles(bands))
    fitted = [
        band for f in fields for band in _fitted_bands(f, background, values, target, titles)
    ]
    return plot_fitted_maps(fitted, *gas, goodness, axes)


def _fitted_bands(
    field: Field,
    background: str,
    values: Sequence[float],
    unit: BandUnit,
    titles: Iterator[str],
) -> Iterator[FittedBand]:
    """Yield each band of a field as it is drawn."""
    planes, signal = field.planes, _with_gains(field, field.model(values) * field.valid)
    data = np.where(field.valid, planes.values, 0.0)
    levels, doubts = _background(field, background, data - signal)
    radius = _radii(field, values)
    for b, scale in enumerate(planes.scale(unit)):
        band = planes.of_bands([b])
        pair = scale * np.array([data[b], signal[b] + levels[b]])
        notes = []
        # A zero level that dwarfs the signal would leave the residual no colours.
        level = scale * levels[b][field.valid[b]].mean()
        if abs(level) > np.abs(pair - level)[:, field.valid[b]].max() / 4:
            pair -= level
            notes.append(f"less a zero level of {level:.3g}")
        rings = _rings(band, radius, pair, doubts[:, b], abs(scale))

        errors = _errors(band)
        pair[:, ~field.valid[b]] = np.nan
        if np.abs(scale * signal[b]).max() < _CLEAR_SIGMAS * _speckle(pair[0] - pair[1]):
            fwhm = _SMOOTHING * band.known_beams()[0].fwhm
            sigmas = fwhm / FWHM_PER_SIGMA / np.linalg.norm(planes.steps, axis=0)
            if sigmas.min() > 0.5:  # or the pixels are as wide as the beam already
                pair = _smoothed(pair, np.nan_to_num(errors**-2), sigmas)
                notes.append(f"smoothed by {angle_text(fwhm, arcsec_digits=2)} for display")
        beam = beam_ellipse(band.beams[0])
        panel = Panel(next(titles), pair[0], str(unit), abs(scale) * errors, beam)
        yield FittedBand(panel, pair[1], planes.wcs, rings, "\n".join(notes))


def _with_gains(field: Field, model: Array) -> Array:
    """Return the model times the gains that suit it best, given their priors."""
    if not field.gained.size:
        return model
    sizes = field.planes.calibration[field.gained]
    changes = field.by_gain(model) * sizes[:, None, None, None]
    weighted = flat(field.weighting.solve(changes, _TOLERANCE))
    precision = weighted @ flat(changes).T + np.eye(sizes.size)
    amounts = np.linalg.solve(precision, weighted @ (field.data - model).ravel())
    return model + np.tensordot(amounts, changes, 1)


def _background(field: Field, background: str, residual: Array) -> tuple[Array, Array]:
    """Return each band's best level or plane, and a stack of its independent errors."""
    count, shape = BACKGROUNDS[background], field.planes.shape
    if not count:
        return 0 * residual, np.zeros((0, *residual.shape))
    slopes = np.indices(shape) / max(shape) - 0.5
    shapes = np.array([np.ones(shape), *slopes])[:count]
    stack = np.einsum("ab,kyx->akbyx", np.eye(len(residual)), shapes) * field.valid
    stack = stack.reshape(-1, *residual.shape)
    filters = flat(Weighting(field.planes, "none").filters(stack, _TOLERANCE))
    # Each filter reads unit noise, and moves the background by one of these maps.
    doubts = np.tensordot(np.linalg.pinv(flat(stack) @ filters.T), stack, 1)
    return np.tensordot(filters @ residual.ravel(), doubts, 1), doubts


def _radii(field: Field, values: Sequence[float]) -> Array:
    """Return each pixel's radians from the first cluster, or else from the first source."""
    shape = field.planes.shape
    centre, steps = (np.array(shape) - 1) / 2, field.planes.steps
    if field.views:
        view = next((view for view in field.views if view.ellipse_positions), field.views[0])
        centre = view.place.pixel + view.place.shift(*view.geometry(values)[:2])
        steps = view.place.steps
    offsets = np.indices(shape) - centre[:, None, None]
    return np.hypot(*np.tensordot(steps, offsets, 1))


def _errors(band: Planes) -> Array:
    """Return the error of each pixel of a lone band, and NaN where it is blank."""
    errors = band.errors[0] if band.covariance is None else math.sqrt(band.covariance[0, 0])
    return np.where(np.isnan(band.values[0]), np.nan, errors)


def _rings(band: Planes, radius: Array, pair: Array, doubts: Array, scale: float) -> Rings:
    """Return the means of a lone band's data and model in rings, weighted by depth."""
    weighting, weights = Weighting(band, "none"), np.nan_to_num(_errors(band) ** -2)
    width = max(band.known_beams()[0].fwhm / 2, np.linalg.norm(band.steps, axis=0).max())
    # The corners of a map hold little of a ring, so the rings end at its farthest side.
    edges, last = [0.0], radius[weighting.valid[0]].max() / math.sqrt(2)
    while edges[-1] <= max(last, radius[weighting.valid[0]].min()):
        edges.append(edges[-1] + max(width, _RING_GROWTH * edges[-1]))
    numbers, rows = np.searchsorted(edges, radius, side="right"), []
    for number in range(1, len(edges)):
        ring = weights * (numbers == number)
        if not ring.any():
            continue
        ring /= ring.sum()
        variance = np.vdot(ring, weighting.times(ring[None, None]))
        # The fitted background takes up the noise that is common to all rings.
        variance -= np.sum((flat(doubts) @ ring.ravel()) ** 2)
        data, model = flat(pair) @ ring.ravel()
        rows.append(
            (
                np.vdot(ring, radius) * _ARCMIN_PER_RAD,
                data,
                scale * max(variance, 0) ** 0.5,
                model,
            )
        )
    return Rings(*np.transpose(rows))


def _speckle(residual: Array) -> float:
    """Return the noise from pixel to pixel, which smoothing lowers. The CMB has little."""
    steps = np.diff(residual)
    steps = steps[np.isfinite(steps)]
    return math.sqrt(np.sum(steps**2) / max(2 * steps.size, 1))


def _smoothed(maps: Array, weights: Array, sigmas: Array) -> Array:
    """Return weighted means under a Gaussian. Pixels without weight stay blank."""
    from scipy.ndimage import gaussian_filter

    stack = np.array([weights, *np.nan_to_num(maps * weights)])
    total, *sums = gaussian_filter(stack, (0, *sigmas), mode="constant")
    return np.array(sums) / np.where(weights > 0, total, np.nan)


def gas_curves(
    scene: SceneFunction,
    fields: Sequence[Field],
    values: Sequence[float],
    draws: Sequence[Values] | None,
    varying: Sequence[int],
) -> Gas:
    """Return each cluster's pressure, and its temperature if that is a fitted profile."""
    beam = min(beam.fwhm for field in fields for beam in field.planes.known_beams())
    reach = max(_radii(field, values).max() for field in fields)
    result = Gas([], [])
    for component, positions, label in scene.parts:
        if not isinstance(component, PlainCluster):
            continue
        gas = component.gas
        edge = gas.r_max(values[positions])
        seen = beam / 2 * gas.distance, reach * gas.distance
        radii = np.geomspace(min(seen[0] / 3, edge / 30), edge, _N_RADII)
        radii = np.union1d(radii, [r for r in gas.kinks if radii[0] < r < edge])
        best = gas.shells(radii, values[positions])
        drawn = None if draws is None else gas.shells(radii, draws[positions])
        interval = drawn and _interval(drawn.y * _PRESSURE)
        result.pressures.append(GasCurve(label, radii, best.y * _PRESSURE, interval, seen))
        # Among the profiles' values, the temperature's follow those of the gas.
        first = positions.start
        own = range(first + len(gas.gas.names), first + component.n_profile_values)
        if best.kT.size > 1 and set(own) & set(varying):
            interval = drawn and _interval(drawn.kT)
            result.temperatures.append(GasCurve(label, radii, best.kT, interval, seen))
    return result


def _interval(draws: Array) -> Array | None:
    """Return the bounds of 68% of some curves, or None if no parameter moves them."""
    return np.nanpercentile(draws, [16, 84], axis=0) if draws.ndim > 1 else None
