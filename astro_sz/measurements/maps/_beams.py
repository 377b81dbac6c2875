"""The beams of maps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy import units as u

from ..._geometry import FWHM_PER_SIGMA
from ..._support import Array, QuantityLike
from ...bands import Bandpass, channel_of, with_beam
from ...units import as_quantity, beam_solid_angle

# Beams whose widths agree within this share count as one.
SAME_BEAM = 0.01


class Elongation(NamedTuple):
    """A beam's major axis over its minor one, and the major one's degrees east of north."""

    ratio: float = 1.0
    angle: float = 0.0


def one_beam_each(
    beam: QuantityLike | Sequence[u.Quantity | None] | None, count: int
) -> list[u.Quantity | None]:
    """Return the argument ``beam`` as one beam, or None, for each band."""
    if beam is None:
        return [None] * count
    items = beam if isinstance(beam, (list, tuple)) else as_quantity(beam)
    if items is None or (isinstance(items, u.Quantity) and items.isscalar):
        items = [beam] * count
    if len(items) != count:
        raise ValueError(f"There are {len(items)} beams for {count} bands.")
    for item in items:
        if item is not None:
            beam_solid_angle(item)
    return [None if item is None else as_quantity(item) for item in items]


def with_beams(
    bands: Sequence[Bandpass], beams: Sequence[u.Quantity | None]
) -> tuple[Bandpass, ...]:
    """Return the bands with these beams. None leaves a band its own."""
    return tuple(
        band if beam is None else with_beam(band, beam)
        for band, beam in zip(bands, beams, strict=True)
    )


def beam_covariance(band: Bandpass, elongation: Elongation) -> Array:
    """Return the Gaussian of a beam's solid angle, east and north in rad^2. NaN if unknown."""
    sine, cosine = (f(math.radians(elongation.angle)) for f in (math.sin, math.cos))
    axes = np.array([[sine, cosine], [cosine, -sine]])
    variance = channel_of(band).solid_angle / (2 * math.pi)
    return variance * axes @ np.diag([elongation.ratio, 1 / elongation.ratio]) @ axes.T


def major_fwhm(covariance: Array) -> u.Quantity:
    """Return the widest FWHM of a Gaussian."""
    sigma = math.sqrt(np.linalg.eigvalsh(covariance)[-1])
    return (FWHM_PER_SIGMA * sigma * u.rad).to(u.arcmin)
