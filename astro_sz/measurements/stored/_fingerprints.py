"""Recognising, among the caller's bands, those that a table of ours was written with.

A CSV file, and any file before version 3, holds no curves: only a few moments of each.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from astropy import units as u

from ..._support import Array
from ...bands import Bandpass, Channel, as_bands, channel_of, channels_of, instrument_bands
from ..photometry._row_values import RowError
from ..reading.tables._matching import Bands

_TOLERANCE = 1e-7
_LFI_HERTZ = (28.4e9, 44.1e9, 70.4e9)
_LFI_NAME = re.compile(r"BANDPASS_F?0(30|44|70)|LFI", re.IGNORECASE)


class Fingerprint(NamedTuple):
    """What a table records of a row's band, in Hz. A plain frequency has no centroid."""

    nominal: float
    centroid: float
    reference_index: float
    sigma: float  # 0 if it is not recorded
    name: str


def recognised_bands(
    bands: Bands | None, stored: Sequence[Fingerprint], version: int
) -> list[Bandpass]:
    """Return the very bands that a file was written with. Rows without one stay plain."""
    listed = () if bands is None else as_bands(bands)
    distinct = list(dict.fromkeys(listed))
    recorded = {band: recorded_moments(channel_of(band), version) for band in distinct}
    distinct.sort(key=recorded.__getitem__)
    ordered = np.array([recorded[band][0] for band in distinct])

    def is_same(band: Bandpass, wanted: Fingerprint) -> bool:
        return _is_same(band, *recorded[band], wanted)

    @cache
    def matches(wanted: Fingerprint) -> list[Bandpass]:
        low, high = ordered.searchsorted(wanted.centroid * (1 + np.array([-2, 2]) * _TOLERANCE))
        same = [band for band in distinct[low:high] if is_same(band, wanted)]
        if not same and version == 1:
            same = [band for band in distinct if _was_lfi(channel_of(band), wanted)]
        # In version 1, top-hats of different widths agree in all else.
        if len({band.name for band in same}) > 1:
            same = [band for band in same if (band.name or "") == wanted.name]
        return same

    @cache
    def plain(hertz: float, name: str) -> Bandpass:
        return Bandpass.delta(hertz * u.Hz, name=name or None)

    result = []
    for row, wanted in enumerate(stored):
        in_place = listed[row] if len(listed) == len(stored) else None
        if math.isnan(wanted.centroid):
            is_own = version > 2 and in_place and _is_plain(channel_of(in_place), wanted)
            result.append(
                in_place if in_place and is_own else plain(wanted.nominal, wanted.name)
            )
        elif in_place and (in_place.name or "") == wanted.name and is_same(in_place, wanted):
            result.append(in_place)
        elif len(same := matches(wanted)) == 1:
            result.append(same[0])
        elif in_place in same:
            result.append(in_place)
        else:
            width = f", sigma={wanted.sigma / 1e9:.5g} GHz" if wanted.sigma else ""
            raise RowError(
                row,
                "it was measured through a bandpass. Pass bands= with exactly one that has "
                f"nominal={wanted.nominal / 1e9:.8g} GHz, centroid="
                f"{wanted.centroid / 1e9:.8g} GHz{width} and reference_index="
                f"{wanted.reference_index:g}"
                + (f" ({wanted.name!r})." if wanted.name else "."),
            )
    return result


def recorded_moments(band: Channel, version: int) -> tuple[float, float]:
    """Return a curve's centroid and standard deviation, as a version of the format has them.

    They come from the samples alone, so that no change of quadrature can orphan a file.
    """
    if version == 1 or band.hertz.size == 1:
        return _sampled_centroid(band), 0.0
    # Simpson's rule on each step is exact for a curve that is linear between its samples.
    hertz, curve = (
        np.array([x[:-1], (x[:-1] + x[1:]) / 2, x[1:]]) for x in (band.hertz, band.response)
    )
    weights = curve * np.outer([1, 4, 1], np.diff(band.hertz))
    centroid = float(np.average(hertz, weights=weights))
    return centroid, float(abs(np.average((hertz - centroid) ** 2, weights=weights)) ** 0.5)


def _is_plain(band: Channel, wanted: Fingerprint) -> bool:
    return (
        not band.has_curve
        and math.isclose(band.nominal, wanted.nominal, rel_tol=1e-14)
        and (band.name or "") == wanted.name
    )


def _is_same(band: Bandpass, centroid: float, sigma: float, wanted: Fingerprint) -> bool:
    return (
        _close(centroid, wanted.centroid)
        and math.isclose(band.reference_index, wanted.reference_index, abs_tol=_TOLERANCE)
        and (not wanted.sigma or math.isclose(sigma, wanted.sigma, rel_tol=1e-4))
        and (_close(channel_of(band).nominal, wanted.nominal) or _had_default(band, wanted))
    )


def _had_default(band: Bandpass, wanted: Fingerprint) -> bool:
    """Tell whether both nominal frequencies are the centroid from before any shift."""
    channel, shift = channel_of(band), wanted.centroid - wanted.nominal
    if abs(channel.centroid - channel.nominal - shift) > 0.01 * channel.centroid:
        return False
    unshifted = band if _close(wanted.centroid, wanted.nominal) else band.shifted(-shift * u.Hz)
    return _close(channel_of(unshifted).centroid, channel.nominal)


def _was_lfi(band: Channel, wanted: Fingerprint) -> bool:
    """Tell whether this is the band of Planck LFI that version 1 recorded.

    That release read LFI's curves as a response to intensity, with the centroid as
    the nominal frequency and an index of 0, and had top-hats about the nominal one.
    """
    if not any(abs(band.centroid / hertz - 1) < 0.1 for hertz in _LFI_HERTZ):
        return False
    if "(approximate top-hat)" in wanted.name and band.name == wanted.name:
        unshifted = {b.name: b for b in channels_of(instrument_bands("planck")[:3])}
        now = unshifted.get(band.name)
        return (
            now is not None
            and _close(wanted.nominal, band.nominal)
            and _close(wanted.centroid, now.nominal + band.centroid - now.centroid)
        )
    has_lfi_nominal = any(_close(band.nominal, hertz) for hertz in _LFI_HERTZ)
    if not (has_lfi_nominal or band.reference_index == -1 or _LFI_NAME.search(band.name or "")):
        return False
    if wanted.reference_index not in (0, band.reference_index):
        return False
    # A default nominal frequency lies as far from the centroid as the band was shifted.
    shifts = [0.0] if _close(band.nominal, wanted.nominal) else []
    if has_lfi_nominal:
        shifts.append(wanted.centroid - wanted.nominal)
    return any(
        _close(_sampled_centroid(band, (band.hertz - shift) ** power), wanted.centroid)
        for shift in shifts
        for power in (0, 2)
    )


def _sampled_centroid(band: Channel, weights: Array | float = 1.0) -> float:
    """Return the centroid by the trapezoid rule, as version 1 records it."""
    if band.hertz.size == 1:
        return float(band.hertz[0])
    curve = band.response * weights
    return float(np.trapezoid(curve * band.hertz, band.hertz) / np.trapezoid(curve, band.hertz))


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_TOLERANCE)
