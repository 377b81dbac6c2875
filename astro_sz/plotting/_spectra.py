"""A spectrum with its model, and the residuals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._support import Array, Mask, Values, require
from ._labels import MINUS, axis_label, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    # The residuals over their errors, decorrelated. None if the rows are independent.
    decorrelated: Array | None


class Curves(NamedTuple):
    """The model against GHz: in all, by component, and its lower and upper bound."""

    frequency: Array
    total: Array
    components: Sequence[tuple[str, Array]]
    interval: Array | None


def frequency_ticks(frequency: Array) -> Array:
    """Return round numbers for a logarithmic axis, from below the data to above them."""
    ticker = require("matplotlib.ticker", "plot", "Plotting")
    low, high = frequency.min(), frequency.max()
    if high < 2.5 * low:
        return ticker.MaxNLocator(5).tick_values(min(low, 0.8 * high), max(high, 1.1 * low))
    decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.log10(high) + 1)
    fine = np.outer(decades, [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9]).ravel().round(12)
    first, last = fine[fine <= 1.000001 * low][-1], fine[fine >= 0.999999 * high][0]
    span = last / first
    steps = [1, 1.5, 2, 3, 4, 6] if span < 10 else [1, 2, 3, 5] if span < 200 else [1]
    inner, gap = np.outer(decades, steps).ravel(), span**0.08  # room for a label
    return np.array([first, *inner[(inner > first * gap) & (inner < last / gap)], last])


def plot_fit(
    points: Points,
    curves: Curves,
    unit: str,
    goodness: tuple[float, int],
    axes: Axes | Sequence[Axes] | None,
) -> tuple[Axes, ...]:
    """Draw a spectrum on the first axes, and the residuals on the second if there is one.

    ``goodness`` is chi^2 and its degrees of freedom.
    """
    if axes is None:
        pyplot = require("matplotlib.pyplot", "plot", "Plotting")
        _, axes = pyplot.subplots(2, sharex=True, height_ratios=(3, 1), layout="constrained")
    panels = tuple(np.array(axes, dtype=object).ravel())
    if len(panels) not in (1, 2):
        raise ValueError(f"axes must be one Axes or two, not {len(panels)}.")

    spectrum, (chi2, dof) = panels[0], goodness
    _draw_model(spectrum, points, curves)
    _draw_data(spectrum, points, 0.0, 1.0, labelled=True)
    _scale_to_data(spectrum, points, curves)
    spectrum.set_ylabel(axis_label("signal", unit))
    spectrum.legend(frameon=False, fontsize="small")
    freedom = f"{dof} degree{'s' * (dof != 1)} of freedom"
    spectrum.set_title(rf"$\chi^2$ = {chi2:.2f} for {freedom}", loc="right", fontsize="medium")
    for residuals in panels[1:]:
        _draw_residuals(residuals, points)
    for panel in panels:
        panel.axhline(0, color="0.7", lw=0.8, zorder=0)
        panel.set_xscale("log")
        panel.set_xticks(frequency_ticks(points.frequency))
        panel.set_xlim(curves.frequency[0], curves.frequency[-1])
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter("")
    panels[-1].set_xlabel("frequency [GHz]")
    return panels


def _draw_residuals(axes: Axes, points: Points) -> None:
    if points.decorrelated is None:
        toward_model = np.where(points.model > points.value, *points.errors[::-1])
        _draw_data(axes, points, points.model, np.hypot(toward_model, points.systematic))
        axes.set_ylabel("residual / error")
        return
    ones = np.ones_like(points.errors)
    pulls = points._replace(value=points.decorrelated, errors=ones, systematic=0 * ones[0])
    _draw_data(axes, pulls, 0.0, 1.0)
    axes.set_ylabel("decorrelated\nresidual / error")


def _draw_model(axes: Axes, points: Points, curves: Curves) -> None:
    if curves.interval is not None:
        label = "68% of the posterior"
        axes.fill_between(
            curves.frequency, *curves.interval, color="C0", alpha=0.25, lw=0, label=label
        )
    label = "best model, without point sources" if points.sources else "best model"
    axes.plot(curves.frequency, curves.total, color="C0", label=label)
    for index, (name, curve) in enumerate(curves.components, start=1):
        axes.plot(curves.frequency, curve, "--", color=f"C{index}", lw=1, label=plain(name))
    for index, (name, values) in enumerate(points.sources, start=1 + len(curves.components)):
        axes.plot(points.frequency, values, "x", color=f"C{index}", label=plain(name))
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
    if not max(sizes.max(), np.nanmax(np.abs(curves.total), initial=0)) > 30 * typical > 0:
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
    labels = [f"{tick:g}".replace("e+0", "e").replace("-", MINUS) for tick in ticks]
    axes.set_yticks(ticks, labels)
    axes.set_yticks([], minor=True)
