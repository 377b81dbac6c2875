"""Maps beside their model, their radial profiles, and the profiles of the gas."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support import Array, require
from ._labels import axis_label, divide_ticks, exponent_of, plain, with_power
from ._maps import Panel, colour_range, draw_beam, label_coordinates

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Rings(NamedTuple):
    """Means in rings, against their radii in arcmin."""

    radius: Array
    data: Array
    errors: Array
    model: Array


class FittedBand(NamedTuple):
    """One band's map, whose title names the band, and what was fitted to it."""

    data: Panel
    model: Array
    wcs: WCS
    rings: Rings
    # What was done to the maps for display.
    note: str


class GasCurve(NamedTuple):
    """One cluster's profile against kpc, with its lower and upper bound."""

    cluster: str
    radius: Array
    best: Array
    interval: Array | None
    # The radii between which the maps resolve it.
    seen: tuple[float, float]


def plot_fitted_maps(
    bands: Sequence[FittedBand],
    pressures: Sequence[GasCurve],
    temperatures: Sequence[GasCurve],
    goodness: tuple[float, int],
    axes: Axes | Sequence[Axes] | None,
) -> tuple[Axes, ...]:
    """Draw four panels for each band, and one each for any pressures and temperatures."""
    kinds = (pressures, "pressure [keV cm⁻³]", "log"), (temperatures, "kT [keV]", "linear")
    gas = [kind for kind in kinds if kind[0]]
    panels = tuple(np.array(_new_axes(bands, len(gas)) if axes is None else axes, object).flat)
    if len(panels) != (count := 4 * len(bands) + len(gas)):
        raise ValueError(
            f"axes must be {count} Axes, four for each band and {len(gas)} for the gas, not "
            f"{len(panels)}."
        )
    # The bands' rings are compared by eye, so all have the same kind of axis.
    is_log = all(radii[-1] > 50 * radii[0] > 0 for radii in (band.rings[0] for band in bands))
    for k, band in enumerate(bands):
        # A grid's coordinates are shown once, under its last band.
        is_last = k + 1 == len(bands) or bands[k + 1].wcs is not band.wcs
        exponent = _draw_maps(panels[4 * k : 4 * k + 3], band, is_last)
        _draw_rings(panels[4 * k + 3], band, exponent, is_log)
    chi2, dof = goodness
    panels[3].legend(frameon=False, fontsize="small")
    title = rf"$\chi^2$ = {chi2:.1f} for {dof} degrees of freedom"
    panels[3].set_title(title, loc="right", fontsize="medium")
    names = [curve.cluster for curve in pressures]
    for panel, (curves, label, scale) in zip(panels[4 * len(bands) :], gas, strict=True):
        _draw_gas(panel, curves, names)
        panel.set(xscale="log", yscale=scale, xlabel="radius [kpc]", ylabel=label)
        panel.xaxis.set_major_formatter("{x:g}")
    return panels


def _new_axes(bands: Sequence[FittedBand], n_gas: int) -> list[Axes]:
    """Return a row for each band and one for the gas. A lone band's rings go in the latter."""
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    widths = [1, 1, 1] if len(bands) == 1 else [1, 1, 1, 1.35]
    n_below = n_gas + (len(bands) == 1)
    heights = [2.7 * len(bands) + 0.7, 3.1][: 1 + bool(n_below)]
    size = (2.8 * sum(widths) + 1.6, sum(heights))
    figure: Figure = pyplot.figure(figsize=size, layout="constrained")
    # Grids within a grid keep the margins of the maps apart from those of the row below.
    parts = figure.add_gridspec(len(heights), height_ratios=heights)
    grid = parts[0].subgridspec(len(bands), len(widths), width_ratios=widths)
    axes = [
        figure.add_subplot(grid[row, column], projection=band.wcs if column < 3 else None)
        for row, band in enumerate(bands)
        for column in range(len(widths))
    ]
    if n_below == 1:  # which would be far too wide on its own
        axes.append(figure.add_subplot(parts[1].subgridspec(1, 3, width_ratios=[1, 2, 1])[1]))
    elif n_below:
        below = parts[1].subgridspec(1, n_below)
        axes += [figure.add_subplot(below[k]) for k in range(n_below)]
    return axes


def _draw_maps(panels: Sequence[Axes], band: FittedBand, has_coordinates: bool) -> int:
    """Draw the data, model and residual in one set of colours. Return their power of ten."""
    data = band.data
    images = np.array([data.values, band.model, data.values - band.model])
    # The colours hold the model and the noise, but no bright source that was not fitted.
    peak, noise = np.nanmax(np.abs(band.model)), 6 * np.nanmedian(np.abs(images[2]))
    limit = max(peak, min(np.abs(colour_range(data)).max(), peak + noise)) or 1.0
    titles = f"{data.title} data", "model", "residual"
    for axes, image, title in zip(panels, images, titles, strict=True):
        drawn = axes.imshow(image, origin="lower", cmap="RdBu_r", vmin=-limit, vmax=limit)
        axes.set_facecolor("0.8")
        axes.set_title(plain(title), fontsize="medium")
        label_coordinates(axes, has_coordinates and axes is panels[0])
    if data.beam is not None:
        draw_beam(panels[0], data.beam, band.wcs, data.values.shape)
    if band.note:
        box = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 2}
        style = {"ha": "right", "va": "top", "size": "x-small", "bbox": box}
        panels[0].annotate(band.note, (0.97, 0.97), xycoords="axes fraction", **style)  # type: ignore[arg-type]
    beyond = (images < -limit).any() + 2 * (images > limit).any()
    exponent = exponent_of(limit)
    bar = panels[2].figure.colorbar(
        drawn,
        cax=panels[2].inset_axes((1.05, 0, 0.05, 1)),
        label=with_power(exponent, plain(data.unit)),
        extend=("neither", "min", "max", "both")[beyond],
    )
    divide_ticks(bar.ax.yaxis, exponent)
    return exponent


def _draw_rings(axes: Axes, band: FittedBand, exponent: int, is_log: bool) -> None:
    radius, data, errors, model = band.rings
    axes.plot(radius, model, color="C0", label="model")
    axes.errorbar(radius, data, errors, fmt="ko", ms=3, lw=1, label="data")
    axes.axhline(0, color="0.7", lw=0.8, zorder=0)
    if is_log:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("radius [arcmin]")
    axes.set_ylabel(axis_label(band.data.title, with_power(exponent, band.data.unit)))
    divide_ticks(axes.yaxis, exponent)


def _draw_gas(axes: Axes, curves: Sequence[GasCurve], names: list[str]) -> None:
    for curve in curves:
        colour = f"C{names.index(curve.cluster)}"
        label = plain(curve.cluster) if len(names) > 1 else "best model"
        axes.plot(curve.radius, curve.best, color=colour, label=label)
        if curve.interval is not None:
            label = "68% of the posterior" if curve is curves[-1] else "_"
            axes.fill_between(
                curve.radius, *curve.interval, color=colour, alpha=0.25, lw=0, label=label
            )
    first, last = min(c.radius[0] for c in curves), max(c.radius[-1] for c in curves)
    inner, outer = min(c.seen[0] for c in curves), max(c.seen[1] for c in curves)
    label = "within the beam, or off the maps" if outer < last else "within the beam"
    axes.axvspan(first, inner, color="0.93", zorder=0, label=label)
    if outer < last:
        axes.axvspan(outer, last, color="0.93", zorder=0)
    axes.set_xlim(first, last)
    axes.legend(frameon=False, fontsize="small")
