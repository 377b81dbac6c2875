"""Matching a table's rows to the caller's bandpasses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._support import Array
from ..bands import Bandpass
from ..bands._shared import as_bands, channel_of, channels_of
from ._row_checks import RowError

# Teams label bands loosely: ACT's "90 GHz" is centred near 95.
_LABEL_TOLERANCE = 0.15


def match_bands(bands: Any, hertz: Array | None, names: Sequence[str] | None) -> list[Bandpass]:
    """Return each row's band: by name if every name is known, else by frequency."""
    listed = as_bands(bands)
    labels = list(map(str, bands)) if isinstance(bands, Mapping) else [b.name for b in listed]
    if names is not None:
        unknown = [row for row, name in enumerate(names) if labels.count(name) != 1]
        if not unknown:
            return [listed[labels.index(name)] for name in names]
        if hertz is None or isinstance(bands, Mapping):
            name = names[unknown[0]]
            raise RowError(unknown[0], f"band {name!r} is not exactly one of {labels}.")
    if hertz is None:
        raise ValueError("The table needs a column of frequencies or of band names.")

    distance = np.abs(hertz[:, None] / [band.nominal for band in channels_of(listed)] - 1)
    nearest = distance <= distance.min(axis=1, keepdims=True) + 1e-6
    if distance.min(axis=1).max() > _LABEL_TOLERANCE:
        row = int(distance.min(axis=1).argmax())
        raise RowError(row, f"no band in bands= is near {hertz[row] / 1e9:g} GHz.")
    if len(hertz) == len(listed) and nearest.diagonal().all():
        return list(listed)
    chosen = nearest.argmax(axis=1)
    for row, band in enumerate(chosen):
        # One band cannot stand for rows of different frequencies.
        if nearest[row].sum() > 1 or not np.allclose(hertz[chosen == band], hertz[row]):
            raise RowError(
                row,
                f"it is unclear which band {hertz[row] / 1e9:g} GHz means. Add a 'band' "
                "column, and pass bands= as a dict with those names.",
            )
    return [listed[band] for band in chosen]


def stored_bands(
    bands: Any, plain: Sequence[Bandpass], centroid: Array, reference_index: Array
) -> list[Bandpass]:
    """Return the very bands that a file was written with. Rows without one stay plain."""
    listed, result = () if bands is None else as_bands(bands), list(plain)
    for row in map(int, np.flatnonzero(~np.isnan(centroid))):
        wanted = (channel_of(plain[row]).nominal, centroid[row], reference_index[row])
        same = [
            band
            for band, own in zip(listed, channels_of(listed), strict=True)
            if np.allclose((own.nominal, own.centroid, own.reference_index), wanted, 1e-7)
        ]
        # Top-hats of different widths agree in all three.
        if len({band.name for band in same}) > 1:
            same = [band for band in same if band.name == plain[row].name]
        if len(set(same)) > 1 and len(listed) == len(plain) and listed[row] in same:
            same = [listed[row]]
        if len(set(same)) != 1:
            raise RowError(
                row,
                "it was measured through a bandpass. Pass bands= with exactly one that has "
                f"nominal={wanted[0] / 1e9:.8g} GHz, centroid={wanted[1] / 1e9:.8g} GHz and "
                f"reference_index={wanted[2]:g}.",
            )
        result[row] = same[0]
    return result
