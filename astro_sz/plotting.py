"""Drawing, on plain arrays. Nothing here is public: see ``Posterior.plot``."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ._support import Array, require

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
    return (f"{name} [{unit}]" if str(unit) else name).replace("$", r"\$")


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
