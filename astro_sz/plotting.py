"""Drawing, on plain arrays. Nothing here is public: see ``Posterior.plot``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ._support import Array, Mask, UnitLike, Values, require

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__: list[str] = []

_COORDINATES = {
    "pos.eq.ra": "right ascension",
    "pos.eq.dec": "declination",
    "pos.galactic.lon": "Galactic longitude",
    "pos.galactic.lat": "Galactic latitude",
}


class Points(NamedTuple):
    """Measurements in GHz, and what the model reads in the same bands."""

    frequency: Array
    value: Array
    # Below and above, in two rows.
    errors: Array
    # What gains and shifts add to the errors, and the errors of the frequencies.
    systematic: Array
    shift_error: Array
    is_limit: Mask
    model: Array
    # Components that have no curve.
    sources: Sequence[tuple[str, Array]]


class Curves(NamedTuple):
    """The model against GHz: in all, by component, and its lower and upper bound."""

    frequency: Array
    total: Array
    components: Sequence[tuple[str, Array]]
    band: Array | None


def axis_label(name: str, unit: UnitLike) -> str:
    """Return "name [unit]", as plain text."""
    return _plain(f"{name} [{unit}]" if str(unit) else name)


def plot_fit(
    points: Points, curves: Curves, unit: str, axes: Axes | Sequence[Axes] | None
) -> tuple[Axes, ...]:
    """Draw a spectrum on the first axes, and the residuals on the second if there is one."""
    ticker = require("matplotlib.ticker", "plot", "Plotting")
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        _, axes = pyplot.subplots(2, sharex=True, height_ratios=(3, 1), layout="constrained")
    panels = tuple(np.array(axes, dtype=object).ravel())
    if len(panels) not in (1, 2):
        raise ValueError(f"axes must be one Axes or two, not {len(panels)}.")

    _draw_model(panels[0], points, curves)
    _draw_data(panels[0], points, 0.0, 1.0, labelled=True)
    _scale_to_data(panels[0], points, curves)
    panels[0].set_ylabel(axis_label("signal", unit))
    panels[0].legend(frameon=False, fontsize="small")
    for residuals in panels[1:]:
        toward_model = np.where(points.model > points.value, *points.errors[::-1])
        _draw_data(residuals, points, points.model, np.hypot(toward_model, points.systematic))
        residuals.set_ylabel("residual / error")
    for panel in panels:
        panel.axhline(0, color="0.7", lw=0.8, zorder=0)
        panel.set_xscale("log")
        panel.set_xlim(curves.frequency[0], curves.frequency[-1])
        is_narrow = curves.frequency[-1] < 5 * curves.frequency[0]
        locator = ticker.MaxNLocator(6) if is_narrow else ticker.LogLocator(subs=(1, 2, 3, 5))
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(ticker.NullFormatter())
    panels[-1].set_xlabel("frequency [GHz]")
    return panels


def _draw_model(axes: Axes, points: Points, curves: Curves) -> None:
    if curves.band is not None:
        label = "68% of the posterior"
        axes.fill_between(
            curves.frequency, *curves.band, color="C0", alpha=0.25, lw=0, label=label
        )
    label = "best model, without point sources" if points.sources else "best model"
    axes.plot(curves.frequency, curves.total, color="C0", label=label)
    for index, (name, curve) in enumerate(curves.components, start=1):
        axes.plot(curves.frequency, curve, "--", color=f"C{index}", lw=1, label=_plain(name))
    for index, (name, values) in enumerate(points.sources, start=1 + len(curves.components)):
        axes.plot(points.frequency, values, "x", color=f"C{index}", label=_plain(name))
    label = "model in each band"
    axes.plot(points.frequency, points.model, "s", color="C0", mfc="none", ms=8, label=label)


def _draw_data(
    axes: Axes,
    points: Points,
    zero: Array | float,
    unit: Array | float,
    *,
    labelled: bool = False,
) -> None:
    """Draw (data - zero) / unit."""
    heights, seen = (points.value - zero) / unit, ~points.is_limit

    def draw(rows: Mask, errors: Array | None, label: str, style: Mapping[str, Values]) -> None:
        if rows.any():
            sideways = points.shift_error[rows] if points.shift_error[rows].any() else None
            upright = None if errors is None else (errors / unit)[:, rows]
            name = label if labelled else None
            axes.errorbar(
                points.frequency[rows], heights[rows], upright, sideways, label=name, **style
            )

    total = np.hypot(points.errors, points.systematic)
    wider = seen & (points.systematic > 0)
    draw(
        wider,
        total,
        "with gains and shifts",
        {"fmt": "none", "ecolor": "0.65", "elinewidth": 3},
    )
    draw(seen, points.errors, "data", {"fmt": "ko", "ms": 4})
    draw(points.is_limit, None, "upper limit", {"fmt": "kv", "mfc": "none", "ms": 7})


def _scale_to_data(axes: Axes, points: Points, curves: Curves) -> None:
    """Keep the decrement visible where K_CMB makes the high frequencies enormous."""
    sizes = np.abs(points.value) + points.errors.max(axis=0)
    decrement = -min(points.value.min(), points.model.min())
    typical = decrement if decrement > np.percentile(sizes, 25) else np.percentile(sizes, 25)
    if not max(sizes.max(), np.abs(curves.total).max()) > 30 * typical > 0:
        return
    highest = max((points.value + points.errors[1]).max(), points.model.max(), 3 * typical)
    lowest = min((points.value - points.errors[0]).min(), points.model.min(), -typical)
    # Linear about zero and logarithmic far from it, with no kink between.
    axes.set_yscale("asinh", linear_width=typical / 5)
    axes.set_ylim(1.5 * lowest, 3 * highest)
    exponents = np.arange(np.ceil(np.log10(typical / 8)), np.log10(3 * max(highest, -lowest)))
    sizes = np.outer(10.0**exponents, [1, 3] if exponents.size < 6 else [1]).ravel()
    sizes = sizes[sizes > typical / 4]
    ticks = np.concatenate([-sizes, [0], sizes])
    ticks = ticks[(ticks >= 1.5 * lowest) & (ticks <= 3 * highest)]
    labels = [f"{tick:g}".replace("e+0", "e").replace("-", "\N{MINUS SIGN}") for tick in ticks]
    axes.set_yticks(ticks, labels)
    axes.set_yticks([], minor=True)


def plot_corner(
    columns: Sequence[tuple[str, Array, str]], options: Mapping[str, object]
) -> Figure:
    """Draw samples, each with a name and a unit, against each other."""
    corner = require("corner", "plot", "A corner plot")
    for name, values, _ in columns:
        if np.ptp(values) == 0 and "range" not in options:
            raise ValueError(f"{name} is the same in every sample. Leave it out of names.")
    defaults = {
        "labels": [axis_label(name, unit) for name, _, unit in columns],
        "levels": (0.68, 0.95),
        "plot_datapoints": False,
        "smooth": 1.0,
        "bins": 30,
        "max_n_ticks": 4,
        "labelpad": 0.12,
    }
    figure = corner.corner(np.transpose([c[1] for c in columns]), **{**defaults, **options})
    if "show_titles" not in options:
        for axes, (name, values, unit) in zip(
            figure.axes[:: len(columns) + 1], columns, strict=False
        ):
            axes.set_title(
                f"{_plain(name)}\n{_quoted(values)} {_plain(unit)}", fontsize="medium"
            )
    return figure


def _quoted(samples: Array) -> str:
    """Write the median and the 68% interval, to two digits of the smaller side."""
    low, median, high = np.percentile(samples, [16, 50, 84])
    size = max(abs(median), high - low) or 1.0
    exponent = 0 if 1e-2 <= size < 1e5 else int(np.floor(np.log10(size)))
    middle, above, below = np.array([median, high - median, median - low]) / 10.0**exponent
    digits = max(0, 1 - int(np.floor(np.log10(min(above, below) or 1.0))))
    text = f"{middle:.{digits}f}^{{+{above:.{digits}f}}}_{{-{below:.{digits}f}}}"
    return rf"${text} \times 10^{{{exponent}}}$" if exponent else f"${text}$"


class Panel(NamedTuple):
    """One map, with NaN where it is blank."""

    title: str
    values: Array
    unit: str
    errors: Array | None = None


def plot_maps(
    panels: Sequence[Panel],
    wcs: WCS | None,
    axes: Axes | Sequence[Axes] | None,
    n_columns: int | None = None,
) -> tuple[Axes, ...]:
    """Draw 2-D maps side by side, each with its own colour bar."""
    labelled = 0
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
            figure.supxlabel("Grey pixels are blank or flagged.", fontsize="small", color="0.4")
    drawn = tuple(np.array(axes, dtype=object).ravel())
    if len(drawn) != len(panels):
        raise ValueError(f"axes must be {len(panels)} Axes, one a map, not {len(drawn)}.")
    for place, (ax, panel) in enumerate(zip(drawn, panels, strict=True)):
        image = ax.imshow(panel.values, origin="lower", **_colours(panel))
        low, high = image.get_clim()
        beyond = (panel.values < low).any() + 2 * (panel.values > high).any()
        extend = ("neither", "min", "max", "both")[beyond]
        bar = ax.figure.colorbar(
            image, ax=ax, label=_plain(panel.unit), shrink=0.9, extend=extend
        )
        bar.formatter.set_powerlimits((-2, 4))
        ax.set_facecolor("0.8")
        ax.set_title(_plain(panel.title), fontsize="medium")
        for coordinate in getattr(ax, "coords", ()):
            coordinate.set_ticks(number=3)
            coordinate.set_ticklabel(
                size="small", exclude_overlapping=True, visible=place == labelled
            )
            coordinate.set_auto_axislabel(False)
            if place == labelled:
                label = coordinate.default_label
                coordinate.set_axislabel(_COORDINATES.get(label, label))
    return drawn


def _colours(panel: Panel) -> dict[str, str | float]:
    """Centre a map of both signs on zero, and let no lone or noisy pixel set the scale."""
    known = np.isfinite(panel.values + (0 if panel.errors is None else panel.errors))
    values = panel.values[known]
    low, high = np.percentile(values, [0.2, 99.8]) if values.size else (0, 1)
    if panel.errors is not None and values.size:
        errors, (lower, upper) = panel.errors[known], np.percentile(values, [10, 90])
        low = max(low, min(lower, (values + 2 * errors).min()))
        high = min(high, max(upper, (values - 2 * errors).max()))
    if high - low < 1e-4 * abs(high):  # what is left is rounding, or the solver's tolerance
        low, high = low - 0.1 * abs(low), high + 0.1 * abs(high)
    if low >= 0 or high <= 0:
        return {"cmap": "viridis" if low >= 0 else "Blues_r", "vmin": low, "vmax": high}
    return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
