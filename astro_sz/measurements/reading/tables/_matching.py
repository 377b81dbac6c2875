"""Matching a table's rows to the caller's bandpasses."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from ...._support import Array
from ....bands import LABEL_TOLERANCE, Bandpass, as_bands, channels_of, label_offset
from ...photometry._row_values import RowError

Bands: TypeAlias = (
    Bandpass | u.Quantity | Sequence[Bandpass | u.Quantity] | Mapping[str, Bandpass]
)

# Bands this close are versions of one band, such as those of two arrays.
_TWINS = 0.03


def match_bands(
    bands: Bands, hertz: Array | None, names: Sequence[str] | None, n_rows: int
) -> list[Bandpass]:
    """Return each row's band: by name if all are known, else by frequency, else in order."""
    listed = as_bands(bands)
    nominal = np.array([band.nominal for band in channels_of(listed)])
    if names is not None:
        keys = list(map(str, bands)) if isinstance(bands, Mapping) else []
        labels = keys or [band.name or "" for band in listed]
        named = _by_name(labels, names)
        if (named >= 0).all():
            # A name settles the band, so only a plain contradiction is refused.
            far = label_offset(nominal[named] if hertz is None else hertz, nominal[named])
            if far.max() > 2 * LABEL_TOLERANCE:
                row = int(far.argmax())
                at = f"{nominal[named[row]] / 1e9:g} GHz"
                raise RowError(row, f"band {names[row]!r} is at {at}, far from this frequency.")
            return [listed[band] for band in named]
        if hertz is None or keys:
            row = int(named.argmin())
            raise RowError(row, f"band {names[row]!r} is not exactly one of {labels[:30]}.")
    if hertz is not None:
        return [listed[band] for band in _by_frequency(nominal, hertz)]
    if len(listed) != n_rows:
        raise ValueError(
            f"the rows have no frequency or band name, so bands= needs one band for each of "
            f"the {n_rows}, in order; it has {len(listed)}."
        )
    return list(listed)


def _by_name(labels: list[str], names: Sequence[str]) -> NDArray[np.intp]:
    """Return the one band with each name, or with it as a word of its name, else -1."""
    whole, by_word = defaultdict(list), defaultdict(list)
    for band, label in enumerate(labels):
        whole[label].append(band)
        # A bare number may be GHz in the table and microns in the name.
        for word in set(re.findall(r"\w*[^\W\d]\w*", label.lower())):
            by_word[word].append(band)
    found = [
        (whole.get(name) or by_word.get(name.lower(), [])) if name else [] for name in names
    ]
    return np.array([bands[0] if len(bands) == 1 else -1 for bands in found])


def _by_frequency(nominal: Array, hertz: Array) -> NDArray[np.intp]:
    order = np.argsort(nominal)
    ordered = nominal[order]
    after = ordered.searchsorted(hertz)
    sides = np.clip(np.stack([after - 1, after], axis=1), 0, len(order) - 1)
    distances = label_offset(hertz[:, None], ordered[sides])
    chosen = order[sides[np.arange(len(hertz)), distances.argmin(axis=1)]]
    distance = distances.min(axis=1)
    if distance.max() > LABEL_TOLERANCE:
        row = int(distance.argmax())
        raise RowError(row, f"no band in bands= is near {hertz[row] / 1e9:g} GHz.")

    # A rival is as near as the nearest band, or is its twin and not twice as far.
    tie, loose = distance + 1e-6, 2 * distance + 1e-6
    low = np.minimum(
        hertz / (1 + tie), np.maximum(hertz / (1 + loose), nominal[chosen] * (1 - _TWINS))
    )
    high = np.maximum(
        hertz / (1 - tie), np.minimum(hertz / (1 - loose), nominal[chosen] * (1 + _TWINS))
    )
    if len(hertz) == len(nominal) and ((low <= nominal) & (nominal <= high)).all():
        return np.arange(len(hertz))
    unclear = ordered.searchsorted(high, "right") - ordered.searchsorted(low) > 1
    # One band cannot stand for rows of different frequencies.
    last = np.empty(len(nominal))
    last[chosen] = hertz
    unclear |= ~np.isclose(last[chosen], hertz)
    if unclear.any():
        row = int(unclear.argmax())
        raise RowError(
            row,
            f"it is unclear which band {hertz[row] / 1e9:g} GHz means. Add a 'band' "
            "column, and pass bands= as a dict with those names.",
        )
    return chosen
