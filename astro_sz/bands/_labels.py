"""Which band a frequency labels: loosely in a team's file, and exactly as a model's input."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._support import Array, Values
from .curves._channel import Channel

# Teams label bands loosely: ACT's "90 GHz" is centred near 98, and NIKA2's "1mm" at 260.
LABEL_TOLERANCE = 0.17
# A model's input matches within this share, which forgives float32.
_TOLERANCE = 1e-6
# Bands that share a nominal frequency get labels this share apart.
_NUDGE = 1e-9


def label_offset(hertz: Values, nominal: Values) -> Values:
    """Return how far a label lies from a band, as a share of the nominal frequency."""
    return np.abs(hertz / nominal - 1)


def is_label_of(hertz: float, nominal: float) -> bool:
    """Tell whether a frequency in a table or a header could be a team's label for a band."""
    return bool(label_offset(hertz, nominal) <= LABEL_TOLERANCE)


class Labels:
    """One distinct frequency for each band."""

    def __init__(self, bands: Sequence[Channel]) -> None:
        nominal = np.array([band.nominal for band in bands])
        self._order = np.argsort(nominal, kind="stable")
        ordered = nominal[self._order]
        starts = np.append(True, np.diff(ordered) > 2 * _TOLERANCE * ordered[1:])
        group = np.cumsum(starts) - 1
        first = np.flatnonzero(starts)[group]
        shared = np.bincount(group)[group] > 1
        # Every band of a group is nudged, so that the plain frequency picks none.
        rank = np.arange(ordered.size) - first + 1
        self._ordered = np.where(shared, ordered[first] * (1 + _NUDGE * rank), ordered)
        self._allowed = self._ordered * np.where(shared, _NUDGE / 4, _TOLERANCE)
        self._between = (self._ordered[1:] + self._ordered[:-1]) / 2
        self.hertz = np.empty_like(nominal)
        self.hertz[self._order] = self._ordered

    def index(self, hertz: Array) -> NDArray[np.intp]:
        """Return the band that each frequency labels."""
        nearest = self._between.searchsorted(hertz)
        matched = np.abs(hertz - self._ordered[nearest]) <= self._allowed[nearest]
        if not matched.all():
            wanted = hertz[~matched][0]
            if np.isclose(self._ordered, wanted, rtol=2 * _TOLERANCE).any():
                problem = "is the nominal frequency of several bands"
            else:
                listed = ", ".join(f"{label / 1e9:.8g}" for label in self.hertz[:20])
                problem = f"is not the nominal frequency of a band ({listed} GHz)"
            raise ValueError(
                f"{wanted / 1e9:.8g} GHz {problem}. Take the input from the model's "
                ".frequencies, which tell all bands apart."
            )
        return self._order[nearest]
