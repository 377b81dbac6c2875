"""Maps, with their colours, coordinates and beams."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from .._support import Array, require
from ._labels import divide_ticks, exponent_of, plain, with_power

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

_COORDINATES = {
    "pos.eq.ra": "right ascension",
    "pos.eq.dec": "declination",
    "pos.galactic.lon": "Galactic longitude",
    "pos.galactic.lat": "Galactic latitude",
}
# A pixel is well measured if its error is within a factor of the best, or its value is sure.
_NEAR_BEST_ERROR, _SURE_SIGMAS = 4, 8


class Panel(NamedTuple):
    """One map, with NaN where it is blank."""

    title: str
    values: Array
    unit: str
    # With errors, only the pixels that are well measured set the colours.
    errors: Array | None = None
    # The FWHMs of the major and minor axes, and the angle east of north, all in degrees.
    beam: tuple[float, float, float] | None = None


def plot_maps(
    panels: Sequence[Panel],
    wcs: WCS | None,
    axes: Axes | Sequence[Axes] | None,
    n_columns: int | None = None,
    *,
    grey_means: str = "blank",
) -> tuple[Axes, ...]:
    """Draw 2-D maps side by side, each with its own colour bar."""
    labelled = 0  # the one panel that has coordinates
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        n_columns = n_columns or min(len(panels), 2 if len(panels) == 4 else 3)
        n_rows = -(-len(panels) // n_columns)
        figure = pyplot.figure(figsize=(4.2 * n_columns, 3.4 * n_rows), layout="constrained")
        axes = [
            figure.add_subplot(n_rows, n_columns, place, projection=wcs)
            for place in range(1, len(panels) + 1)
        ]
        labelled = (n_rows - 1) * n_columns
        if any(np.isnan(panel.values).any() for panel in panels):
            figure.supxlabel(f"Grey pixels are {grey_means}.", fontsize="small", color="0.4")
    drawn = tuple(np.array(axes, dtype=object).ravel())
    if len(drawn) != len(panels):
        raise ValueError(f"axes must be {len(panels)} Axes, one a map, not {len(drawn)}.")
    for place, (ax, panel) in enumerate(zip(drawn, panels, strict=True)):
        _draw_map(ax, panel)
        if panel.beam is not None and wcs is not None and wcs.is_celestial:
            draw_beam(ax, panel.beam, wcs, panel.values.shape)
        label_coordinates(ax, place == labelled)
    return drawn


def label_coordinates(axes: Axes, is_shown: bool) -> None:
    """Give axes with a WCS a few ticks, and name them or leave them bare."""
    for coordinate in getattr(axes, "coords", ()):
        coordinate.set_ticks(number=3)
        coordinate.set_ticklabel(size="small", exclude_overlapping=True, visible=is_shown)
        coordinate.set_auto_axislabel(False)
        if is_shown:
            label = coordinate.default_label
            coordinate.set_axislabel(_COORDINATES.get(label, label))


def _draw_map(axes: Axes, panel: Panel) -> None:
    low, high = colour_range(panel)
    colours = "viridis" if low >= 0 else "Blues_r"
    if low < 0 < high:
        colours, high = "RdBu_r", max(-low, high)
        low = -high
    image = axes.imshow(panel.values, origin="lower", cmap=colours, vmin=low, vmax=high)
    beyond = (panel.values < low).any() + 2 * (panel.values > high).any()
    exponent = exponent_of(max(-low, high))
    bar = axes.figure.colorbar(
        image,
        ax=axes,
        label=with_power(exponent, plain(panel.unit)),
        shrink=0.9,
        extend=("neither", "min", "max", "both")[beyond],
    )
    divide_ticks(bar.ax.yaxis, exponent)
    axes.set_facecolor("0.8")
    axes.set_title(plain(panel.title), fontsize="medium")


def colour_range(panel: Panel) -> tuple[float, float]:
    """Return limits that hold a compact cluster, but no lone or poorly measured pixel."""
    from scipy.ndimage import median_filter

    is_used = np.isfinite(panel.values)
    if panel.errors is not None:
        # A fitted error scatters with its value, so judge a pixel by its neighbours' too.
        errors = np.where(is_used & (panel.errors > 0), panel.errors, np.inf)
        errors = np.maximum(errors, median_filter(errors, 5))
        is_sure = np.abs(panel.values) > _SURE_SIGMAS * errors
        is_used &= is_sure | (errors <= _NEAR_BEST_ERROR * errors.min())
    values = panel.values[is_used]
    if not values.size:
        return 0.0, 1.0
    bottom, middle, top = np.percentile(values, [0.2, 50, 99.8], method="nearest")
    # A median of nine removes a lone pixel, and leaves over 40% of any peak that a beam made.
    smooth = median_filter(np.where(is_used, panel.values, middle), 3) - middle
    bottom = min(bottom, middle + 2.5 * smooth.min())
    top = max(top, middle + 2.5 * smooth.max())
    kept = values[(values >= bottom) & (values <= top)] if top > bottom else values
    low, high = float(kept.min()), float(kept.max())
    if high - low < 1e-4 * abs(high):  # what is left is rounding, or the solver's tolerance
        return low - 0.1 * abs(low), high + 0.1 * abs(high)
    return low, high


def draw_beam(
    axes: Axes, beam: tuple[float, float, float], wcs: WCS, shape: tuple[int, ...]
) -> None:
    """Draw the beam's half-power ellipse in the lower left corner, as it is at the centre."""
    from astropy.coordinates import offset_by

    (major, minor, angle), turn = beam, np.linspace(0, 2 * np.pi, 73)
    along, across = major / 2 * np.cos(turn), minor / 2 * np.sin(turn)
    order = [wcs.wcs.lng, wcs.wcs.lat]
    centre = np.take(wcs.pixel_to_world_values((shape[1] - 1) / 2, (shape[0] - 1) / 2), order)
    # Going through the sky takes care of any rotation, flip or oblong pixel.
    bearing = angle * u.deg + np.arctan2(across, along) * u.rad
    outline = offset_by(*centre * u.deg, bearing, np.hypot(along, across) * u.deg)
    x, y = wcs.world_to_pixel_values(*(outline[k].to_value(u.deg) for k in order))
    margin = 0.04 * min(shape) - 0.5
    axes.set_autoscale_on(False)
    axes.fill(x - x.min() + margin, y - y.min() + margin, fc="white", ec="black", lw=0.8)
