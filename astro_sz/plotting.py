"""Drawing, on plain arrays. Nothing here is public: see ``Posterior.plot``."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from ._support import Array, Mask, UnitLike, Values, require

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

__all__: list[str] = []

_COORDINATES = {
    "pos.eq.ra": "right ascension",
    "pos.eq.dec": "declination",
    "pos.galactic.lon": "Galactic longitude",
    "pos.galactic.lat": "Galactic latitude",
}
_SYMBOLS = {
    "tau": r"\tau",
    "kT": "kT",
    "delta_kT": r"\Delta kT",
    "f_tau": r"f_\tau",
    "compton_y": "y",
    "integrated_y": "Y",
    "beta_par": r"\beta_\parallel",
    "beta_perp2": r"\beta_\perp^2",
    "radial_velocity": r"v_\mathrm{r}",
    "tau_beta": r"\tau\beta_\parallel",
    "kappa": r"\kappa",
    **{f"{name}{k}": rf"\{name}_{k}" for name in ("omega", "sigma") for k in (1, 2, 3)},
    **{f"y{k}": f"y_{k}" for k in (1, 2, 3)},
    "amplitude": "A",
    "temperature": "T",
    "pseudo_temperature": r"k\tilde{T}",
    "delta_T": r"\Delta T",
    "alpha": r"\alpha",
    "beta": r"\beta",
    "gamma": r"\gamma",
    "M500": "M_{500}",
}
_MINUS = "\N{MINUS SIGN}"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# A pixel is well measured if its error is within a factor of the best, or its value is sure.
_NEAR_BEST_ERROR, _SURE_SIGMAS = 4, 8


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


def axis_label(name: str, unit: UnitLike) -> str:
    """Return "name [unit]", as plain text."""
    return _plain(f"{name} [{unit}]" if str(unit) else name)


def unit_text(unit: u.UnitBase) -> str:
    """Return a unit as a journal prints it, such as km s⁻¹."""
    return str(unit.to_string("unicode"))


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
    labels = [f"{tick:g}".replace("e+0", "e").replace("-", _MINUS) for tick in ticks]
    axes.set_yticks(ticks, labels)
    axes.set_yticks([], minor=True)


def plot_corner(
    columns: Sequence[tuple[str, u.Quantity]], options: Mapping[str, object]
) -> Figure:
    """Draw named samples against each other. ``options`` go to ``corner``."""
    corner = require("corner", "plot", "A corner plot")
    for name, samples in columns:
        if np.ptp(samples.value) == 0 and "range" not in options:
            raise ValueError(f"{name} is the same in every sample. Leave it out of names.")
    symbols = _symbols([name for name, _ in columns])
    values = [samples.value for _, samples in columns]
    units = [_plain(unit_text(samples.unit)) for _, samples in columns]
    # The samples keep their size, so that the caller's truths and ranges hold.
    exponents = [0 if "labels" in options else _exponent(np.abs(v).max()) for v in values]
    scaled_units = map(_with_power, exponents, units)
    defaults = {
        "labels": [
            f"{symbol} [{unit}]" if unit else symbol
            for symbol, unit in zip(symbols, scaled_units, strict=True)
        ],
        "levels": (0.68, 0.95),
        "plot_datapoints": False,
        "smooth": 1.0,
        "bins": 30,
        "max_n_ticks": 4,
        "labelpad": 0.05,
        "label_kwargs": {"fontsize": "large"},
    }
    figure = corner.corner(np.transpose(values), **{**defaults, **options})
    size = len(columns)
    grid = np.reshape(figure.axes[: size * size], (size, size))
    for k, exponent in enumerate(exponents):
        if exponent and not options.get("reverse"):
            _divide_ticks(grid[-1, k].xaxis, exponent)
            _divide_ticks(grid[k, 0].yaxis, exponent)
        if "show_titles" not in options:
            diagonal = grid[::-1, ::-1] if options.get("reverse") else grid
            title = f"{symbols[k]}\n{_quoted(values[k])} {units[k]}".rstrip()
            diagonal[k, k].set_title(title, fontsize="medium")
    return figure


def _symbols(names: Sequence[str]) -> list[str]:
    """Return each parameter's symbol, with its component's number only where two are alike."""
    parts = [re.split(r"_(?=\d+$)", name) for name in names]
    stems = [stem for stem, *_ in parts]
    symbols = []
    for name, (stem, *number) in zip(names, parts, strict=True):
        if stem not in _SYMBOLS:
            symbols.append(_plain(name))
        elif number and stems.count(stem) > 1:
            symbols.append(f"${{{_SYMBOLS[stem]}}}^{{({number[0]})}}$")
        else:
            symbols.append(f"${_SYMBOLS[stem]}$")
    return symbols


def _exponent(size: float) -> int:
    """Return the power of ten that belongs in an axis's label, for numbers up to ``size``."""
    return 0 if size == 0 or 1e-2 <= size < 1e5 else math.floor(math.log10(size))


def _with_power(exponent: int, unit: str) -> str:
    return f"10{str(exponent).translate(_SUPERSCRIPTS)} {unit}".rstrip() if exponent else unit


def _divide_ticks(axis: Axis, exponent: int) -> None:
    """Label ticks in a power of ten, which matplotlib would leave astray at the axis's end."""

    def label(tick: float, _: float) -> str:
        ticks = axis.get_majorticklocs() / 10.0**exponent
        digits = next((n for n in range(9) if np.allclose(ticks.round(n), ticks, 0, 1e-9)), 9)
        return f"{round(tick / 10.0**exponent, digits) + 0:.{digits}f}".replace("-", _MINUS)

    axis.set_major_formatter(label)


def _quoted(samples: Array) -> str:
    """Write the median and the 68% interval, to two digits of the smaller side."""
    low, median, high = np.percentile(samples, [16, 50, 84])
    exponent = _exponent(max(abs(median), high - low))
    middle, above, below = np.array([median, high - median, median - low]) / 10.0**exponent
    digits = max(0, 1 - int(np.floor(np.log10(min(above, below) or 1.0))))
    text = f"{middle:.{digits}f}^{{+{above:.{digits}f}}}_{{-{below:.{digits}f}}}"
    return rf"${text} \times 10^{{{exponent}}}$" if exponent else f"${text}$"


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
            _draw_beam(ax, panel.beam, wcs, panel.values.shape)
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


def _draw_map(axes: Axes, panel: Panel) -> None:
    low, high = _colour_range(panel)
    colours = "viridis" if low >= 0 else "Blues_r"
    if low < 0 < high:
        colours, high = "RdBu_r", max(-low, high)
        low = -high
    image = axes.imshow(panel.values, origin="lower", cmap=colours, vmin=low, vmax=high)
    beyond = (panel.values < low).any() + 2 * (panel.values > high).any()
    exponent = _exponent(max(-low, high))
    bar = axes.figure.colorbar(
        image,
        ax=axes,
        label=_with_power(exponent, _plain(panel.unit)),
        shrink=0.9,
        extend=("neither", "min", "max", "both")[beyond],
    )
    _divide_ticks(bar.ax.yaxis, exponent)
    axes.set_facecolor("0.8")
    axes.set_title(_plain(panel.title), fontsize="medium")


def _colour_range(panel: Panel) -> tuple[float, float]:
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


def _draw_beam(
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


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
