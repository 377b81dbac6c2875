"""Maps as pictures."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from ..._geometry import sliced_wcs, unit_vectors
from ..._support import AnyArray, Array
from ...bands import Bandpass, BeamShape
from ...plotting import Panel, plot_maps
from ._healpix import Healpix
from ._planes import Planes

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

_MAX_PANELS = 36
# A screen shows no more pixels a side than this.
_SHOWN_PIXELS = 2048
_ALL_SKY_SHAPE = (400, 800)


def plot_bands(planes: Planes, axes: Axes | Sequence[Axes] | None) -> tuple[Axes, ...]:
    """Draw each band in its own unit, under its frequency and with its beam."""
    if len(planes.bands) > _MAX_PANELS:
        raise ValueError(f"plot draws at most {_MAX_PANELS} bands, not {len(planes.bands)}.")
    pictures, wcs = as_pictures(planes.values, planes.wcs, planes.healpix)
    errors: Sequence[Array | None] = [None] * len(pictures)
    if planes.has_error_maps:  # so that a noisy rim does not set the colours
        errors = list(as_pictures(planes.errors, planes.wcs, planes.healpix)[0])
    titles, beams = band_titles(planes.bands), list(map(beam_ellipse, planes.beams))
    panels = list(map(Panel, titles, pictures, map(str, planes.units), errors, beams))
    drawn = plot_maps(panels, wcs, axes)
    for panel in drawn if planes.healpix else ():
        panel.set(xticks=[], yticks=[])
    return drawn


def band_titles(bands: Sequence[Bandpass]) -> list[str]:
    """Return each band's frequency, with its name where two are alike."""
    frequencies = [f"{band.nominal.to_value(u.GHz):.4g} GHz" for band in bands]
    return [
        f"{text}\n{band.name}" if band.name and frequencies.count(text) > 1 else text
        for text, band in zip(frequencies, bands, strict=True)
    ]


def beam_ellipse(beam: BeamShape | None) -> tuple[float, float, float] | None:
    """Return the major and minor FWHMs and the position angle, in degrees."""
    if beam is None:
        return None
    fwhm, stretch = math.degrees(beam.fwhm), math.sqrt(beam.ratio)
    return fwhm * stretch, fwhm / stretch, beam.angle


def as_pictures(
    stack: AnyArray, wcs: WCS | None, healpix: Healpix | None
) -> tuple[Array, WCS | None]:
    """Return a stack of maps as images of a size to draw, and their WCS.

    HEALPix maps are put on Mollweide's projection, in their own frame.
    """
    if healpix is not None:
        return _all_sky(stack, healpix), None
    if stack.ndim != 3:
        raise ValueError(f"plot needs images or HEALPix maps, not shape {stack.shape[1:]}.")
    step = -(-max(stack.shape[1:]) // _SHOWN_PIXELS)
    kept = [range(0, length, step) for length in stack.shape[1:]]
    return np.asarray(stack[:, ::step, ::step], dtype=float), wcs and sliced_wcs(wcs, kept)


def _all_sky(stack: AnyArray, healpix: Healpix) -> Array:
    from astropy.wcs import WCS

    rows, columns = _ALL_SKY_SHAPE
    ellipse = WCS(naxis=2)
    ellipse.wcs.ctype = "GLON-MOL", "GLAT-MOL"
    ellipse.wcs.crpix = (columns + 1) / 2, (rows + 1) / 2
    ellipse.wcs.cdelt = np.degrees(8**0.5) / rows * np.array([-1, 1])
    angles = np.array(ellipse.array_index_to_world_values(*np.indices(_ALL_SKY_SHAPE)))
    on_sky = np.isfinite(angles).all(axis=0)
    directions = unit_vectors(*np.radians(angles[:, on_sky])).T
    pixels, back = np.unique(healpix.pixels_at(directions), return_inverse=True)
    pictures = np.full((len(stack), rows, columns), np.nan)
    pictures[:, on_sky] = np.asarray(stack[:, pixels])[:, back]
    return pictures
