"""Samples against each other, under their symbols."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from .._support import Array, require
from ._labels import divide_ticks, exponent_of, plain, unit_text, with_power

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLE_INCHES = 0.6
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
    "r500": "r_{500}",
    "c500": "c_{500}",
    "rc": r"r_\mathrm{c}",
    "rs": r"r_\mathrm{s}",
    "rt": r"r_\mathrm{t}",
    "rcool": r"r_\mathrm{cool}",
    "eps": r"\epsilon",
    "n02": "n_{02}",
    "east": r"\Delta_\mathrm{east}",
    "north": r"\Delta_\mathrm{north}",
    "axis_ratio": "q",
    "angle": r"\phi",
    # The values of a binned profile, which has at most 100.
    **{f"{name}{k}": f"{name}_{{{k}}}" for name in "PnT" for k in range(100)},
}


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
    units = [plain(unit_text(samples.unit)) for _, samples in columns]
    # The samples keep their size, so that the caller's truths and ranges hold.
    exponents = [0 if "labels" in options else exponent_of(np.abs(v).max()) for v in values]
    scaled_units = map(with_power, exponents, units)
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
            divide_ticks(grid[-1, k].xaxis, exponent)
            divide_ticks(grid[k, 0].yaxis, exponent)
        if "show_titles" not in options:
            diagonal = grid[::-1, ::-1] if options.get("reverse") else grid
            title = f"{symbols[k]}\n{_quoted(values[k])} {units[k]}".rstrip()
            diagonal[k, k].set_title(title, fontsize="medium")
    if not {"show_titles", "fig"} & set(options):  # corner leaves room for only one line
        figure.subplots_adjust(top=1 - _TITLE_INCHES / figure.get_figheight())
    return figure


def _symbols(names: Sequence[str]) -> list[str]:
    """Return each parameter's symbol, with its component's number only where two are alike."""
    parts = [re.split(r"_(?=\d+$)", name) for name in names]
    stems = [stem for stem, *_ in parts]
    symbols = []
    for name, (stem, *number) in zip(names, parts, strict=True):
        if stem not in _SYMBOLS:
            symbols.append(plain(name))
        elif number and stems.count(stem) > 1:
            symbols.append(f"${{{_SYMBOLS[stem]}}}^{{({number[0]})}}$")
        else:
            symbols.append(f"${_SYMBOLS[stem]}$")
    return symbols


def _quoted(samples: Array) -> str:
    """Write the median and the 68% interval, to two digits of the smaller side."""
    low, median, high = np.percentile(samples, [16, 50, 84])
    exponent = exponent_of(max(abs(median), high - low))
    middle, above, below = np.array([median, high - median, median - low]) / 10.0**exponent
    digits = max(0, 1 - int(np.floor(np.log10(min(above, below) or 1.0))))
    text = f"{middle:.{digits}f}^{{+{above:.{digits}f}}}_{{-{below:.{digits}f}}}"
    return rf"${text} \times 10^{{{exponent}}}$" if exponent else f"${text}$"
