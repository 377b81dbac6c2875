"""Drawing, on plain arrays. Nothing here is public: see ``Posterior.plot``."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._support import Array, require

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

__all__: list[str] = []


class Points(NamedTuple):
    """Measurements in GHz, and what the model reads in the same bands."""

    frequency: Array
    value: Array
    error: Array
    model: Array
    # Components that have no curve.
    sources: Sequence[tuple[str, Array]]


class Curves(NamedTuple):
    """The model against GHz: in all, by component, and its lower and upper bound."""

    frequency: Array
    total: Array
    components: Sequence[tuple[str, Array]]
    band: Array | None


def axis_label(name: str, unit: Any) -> str:
    """Return "name [unit]", as plain text."""
    return _plain(f"{name} [{unit}]" if str(unit) else name)


def plot_fit(points: Points, curves: Curves, unit: str, axes: Any) -> tuple[Any, ...]:
    """Draw a spectrum on the first axes, and the residuals on the second if there is one."""
    ticker = require("matplotlib.ticker", "plot", "Plotting")
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        _, axes = pyplot.subplots(2, sharex=True, height_ratios=(3, 1), layout="constrained")
    panels = tuple(np.ravel(axes))
    if len(panels) not in (1, 2):
        raise ValueError(f"axes must be one Axes or two, not {len(panels)}.")
    spectrum = panels[0]

    if curves.band is not None:
        spectrum.fill_between(
            curves.frequency,
            *curves.band,
            color="C0",
            alpha=0.25,
            lw=0,
            label="68% of the posterior",
        )
    label = "best model, without point sources" if points.sources else "best model"
    spectrum.plot(curves.frequency, curves.total, color="C0", label=label)
    for index, (name, values) in enumerate(points.sources, start=1 + len(curves.components)):
        spectrum.plot(
            points.frequency, values, "x", color=f"C{index}", label=axis_label(name, "")
        )
    for index, (name, curve) in enumerate(curves.components, start=1):
        spectrum.plot(
            curves.frequency,
            curve,
            "--",
            color=f"C{index}",
            lw=1,
            label=axis_label(name, ""),
        )
    spectrum.plot(
        points.frequency,
        points.model,
        "s",
        color="C0",
        mfc="none",
        ms=8,
        label="model in each band",
    )
    spectrum.errorbar(
        points.frequency, points.value, points.error, fmt="ko", ms=4, label="data"
    )
    typical = np.percentile(np.abs(points.value), 25)
    if np.abs(points.value).max() > 100 * typical > 0:  # as K_CMB does at high frequencies
        spectrum.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(typical)), linscale=2)
    spectrum.set_ylabel(axis_label("signal", unit))
    spectrum.legend(frameon=False, fontsize="small")

    for residuals in panels[1:]:
        pulls = (points.value - points.model) / points.error
        residuals.errorbar(points.frequency, pulls, 1, fmt="ko", ms=4)
        residuals.set_ylabel("residual / error")
    for panel in panels:
        panel.axhline(0, color="0.7", lw=0.8, zorder=0)
        panel.set_xscale("log")
        panel.set_xlim(curves.frequency[0], curves.frequency[-1])
        panel.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(ticker.NullFormatter())
    panels[-1].set_xlabel("frequency [GHz]")
    return panels


class Panel(NamedTuple):
    """One map, with NaN where it is blank."""

    title: str
    values: Array
    unit: str


def plot_maps(
    panels: Sequence[Panel], wcs: "WCS | None", axes: "Axes | Sequence[Axes] | None"
) -> "tuple[Axes, ...]":
    """Draw 2-D maps side by side, each with its own colour bar."""
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        n_columns = min(len(panels), 2 if len(panels) == 4 else 3)
        n_rows = -(-len(panels) // n_columns)
        figure = pyplot.figure(figsize=(4.2 * n_columns, 3.4 * n_rows), layout="constrained")
        axes = [
            figure.add_subplot(n_rows, n_columns, place, projection=wcs)
            for place in range(1, len(panels) + 1)
        ]
    drawn = tuple(np.array(axes, dtype=object).ravel())
    if len(drawn) != len(panels):
        raise ValueError(f"axes must be {len(panels)} Axes, one a map, not {len(drawn)}.")
    for place, (ax, panel) in enumerate(zip(drawn, panels, strict=True)):
        image = ax.imshow(panel.values, origin="lower", **_colours(panel.values))
        bar = ax.figure.colorbar(image, ax=ax, label=_plain(panel.unit), shrink=0.9)
        bar.formatter.set_powerlimits((-2, 4))
        ax.set_facecolor("0.8")
        ax.set_title(_plain(panel.title), fontsize="medium")
        for coordinate in getattr(ax, "coords", ()):
            coordinate.set_ticks(number=3)
            coordinate.set_ticklabel(size="small", exclude_overlapping=True, visible=not place)
            coordinate.set_auto_axislabel(not place)
    return drawn


def _colours(values: Array) -> dict[str, str | float]:
    """Centre a map of both signs on zero, and let no lone pixel set the scale."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.2, 99.8]) if finite.size else (0, 1)
    if low >= 0:
        return {"cmap": "viridis", "vmin": low, "vmax": high}
    return {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
