"""Pictures of a bandpass, a beam and a transfer function."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u

from .._support import Array, Values, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .curves._channel import Channel
    from .optics._beam_shape import BeamShape

_ARCMIN_PER_RAD = u.rad.to(u.arcmin)
_GUIDE: dict[str, Any] = {"color": "0.5", "lw": 1, "ls": "--"}


def new_axes(count: int = 1) -> tuple[Axes, ...]:
    """Return the axes of a new figure, side by side."""
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    size = (1.2 + 4.2 * count, 3.6)
    return tuple(
        pyplot.subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]
    )


def plot_bandpass(band: Channel, axes: Axes | None) -> Axes:
    """Draw the response to intensity, with its peak as 1."""
    from ..plotting import plain

    axes = new_axes()[0] if axes is None else axes
    label = plain(band.name or f"{band.nominal / 1e9:.4g} GHz")
    hertz, response = band.true_curve()
    gigahertz, response = hertz / 1e9, response / response.max()
    # The curve is 0 beyond its samples, which closes a top-hat and raises a line.
    closed = np.concatenate([gigahertz[:1], gigahertz, gigahertz[-1:]])
    is_first = not axes.lines
    (line,) = axes.plot(closed, np.pad(response, 1), label=label)
    axes.axvline(band.nominal / 1e9, color=line.get_color(), lw=0.8, ls=":")
    # Measured curves run far into the noise on both sides.
    low, high = gigahertz[response > 0.02][[0, -1]]
    margin = max(0.2 * (high - low), 0.02 * high)
    limits = [low - margin, high + margin, *([] if is_first else axes.get_xlim())]
    axes.set(xlim=(min(limits), max(limits)), xlabel="frequency [GHz]", ylabel="response")
    # The curves fill the panel up to 1, so the legend gets room above them.
    legend = axes.legend(frameon=False, fontsize="small", loc="upper right")
    axes.set_ylim(top=1.1 + 0.11 * min(len(legend.get_texts()), 10))
    axes.set_yticks(np.linspace(0, 1, 6))
    return axes


def plot_beam(beam: BeamShape, axes: Sequence[Axes] | None) -> tuple[Axes, ...]:
    """Draw the profile and the window."""
    from ..plotting import angle_text

    panels = new_axes(2) if axes is None else tuple(np.array(axes, dtype=object).ravel())
    if len(panels) != 2:
        raise ValueError(f"axes must be two Axes, not {len(panels)}.")
    left, right = panels
    radii = beam.fwhm * beam.ratio**0.5 * np.linspace(0, 2 if beam.measured is None else 5, 400)
    ell = np.linspace(0, 9 / beam.fwhm, 400)

    def gaussian(fwhm: float) -> Array:
        return 16 ** -((radii / fwhm) ** 2)

    right.plot(ell, beam.window(ell))
    label = f"FWHM {angle_text(beam.fwhm)}"
    if beam.measured is not None:
        left.plot(radii * _ARCMIN_PER_RAD, np.abs(beam.measured.profile(radii)), label=label)
        left.plot(radii * _ARCMIN_PER_RAD, gaussian(beam.fwhm), label="Gaussian", **_GUIDE)
        right.plot(ell, np.exp(-((ell * beam.fwhm) ** 2) / math.log(2**16)), **_GUIDE)
    elif beam.ratio == 1:
        left.plot(radii * _ARCMIN_PER_RAD, gaussian(beam.fwhm), label=label)
    else:
        for name, power in (("major", 0.5), ("minor", -0.5)):
            fwhm = beam.fwhm * beam.ratio**power
            left.plot(
                radii * _ARCMIN_PER_RAD,
                gaussian(fwhm),
                label=f"{name} axis, {angle_text(fwhm)}",
            )
    left.set(yscale="log", ylim=(1e-5, 1.5), xlabel="radius [arcmin]", ylabel="|response|")
    left.legend(frameon=False, fontsize="small")
    right.set(xlabel=r"multipole $\ell$", ylabel=r"window $B_\ell$")
    for panel in panels:
        panel.margins(x=0)
        panel.locator_params(axis="x", nbins=5)
    return panels


def plot_transfer(ell: Array, factors: Array, axes: Axes | None) -> Axes:
    """Draw a transfer function against the multipole."""
    axes = new_axes()[0] if axes is None else axes
    axes.axhline(1, **_GUIDE)
    axes.plot(ell, factors)
    axes.set(ylabel="transfer function", ylim=(0, None))
    label_multipoles(axes)
    return axes


def label_multipoles(axes: Axes) -> None:
    """Make the x axis one of multipoles, with the wavelength on the sky along the top."""
    from matplotlib.ticker import LogLocator

    def converted(values: Values) -> Array:
        return 2 * math.pi * _ARCMIN_PER_RAD / np.maximum(values, 1e-30)

    axes.set(xscale="log", xlabel=r"multipole $\ell$")
    axes.margins(x=0)
    if not axes.child_axes:
        top = axes.secondary_xaxis("top", functions=(converted, converted))
        top.set_xlabel("wavelength [arcmin]")
        top.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        top.xaxis.set_major_formatter("{x:g}")
        top.xaxis.set_minor_formatter("")
