"""The matrix W that takes the sky in MJy/sr to what each band reads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._support import Array, Values, blocks
from ...models import FrequencyGrid
from ...units import (
    BandUnit,
)
from ..curves._channel import Channel
from ..curves._quadrature import Rule
from ..optics._beam import BeamsLike, beam_shapes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Spectrum = Callable[[FrequencyGrid, Sequence[Values]], Values]

_VALUES_PER_BLOCK = 1 << 18
# The step of the difference that gives a reading's slope, as a share of the frequency.
_SLIDE = 1e-4


def solid_angles(beam: BeamsLike, own: Sequence[float]) -> list[float]:
    """Return each band's beam in sr: ``beam`` (one, or one a band), or else its own."""
    pairs = zip(beam_shapes(beam, len(own)), own, strict=True)
    return [area if given is None else given.solid_angle for given, area in pairs]


class Response:
    """Bands with their units and beams, reduced to frequencies and a matrix.

    For each band in ``sliding`` a further reading follows those of all bands: its
    change for each Hz by which the band moves.
    """

    def __init__(
        self,
        bands: Sequence[Channel],
        units: Sequence[BandUnit],
        T_cmb: float,
        beam: BeamsLike = None,
        quadrature: str | Sequence[Rule] = "compressed",
        sliding: Sequence[int] = (),
    ) -> None:
        beams = solid_angles(beam, [band.solid_angle for band in bands])
        for band, unit in zip(bands, units, strict=True):
            if unit.kind == "y":
                band.check_off_null(T_cmb)
        rules = (
            [b.rule(quadrature) for b in bands] if isinstance(quadrature, str) else quadrature
        )

        def row(index: int, shift: float = 0.0) -> Rule:
            rule = Rule(rules[index].hertz + shift, rules[index].weights)
            size = bands[index].unit_size(units[index], rule, T_cmb, beams[index])
            return Rule(rule.hertz, rule.weights / size)

        def slope(index: int) -> Rule:
            # The unit's own spectrum moves with the band, so each side is normalised anew.
            step = min(_SLIDE * bands[index].centroid, rules[index].hertz.min() / 2)
            above, below = row(index, step), row(index, -step)
            weights = np.append(above.weights, -below.weights) / (2 * step)
            return Rule(np.append(above.hertz, below.hertz), weights)

        rows = [*map(row, range(len(bands))), *map(slope, sliding)]
        sizes = [rule.hertz.size for rule in rows]
        self.sampling = FrequencyGrid(
            np.concatenate([rule.hertz for rule in rows]),
            np.repeat(beams + [beams[index] for index in sliding], sizes),
        )
        # Each row of W is nonzero on its own band's frequencies only.
        self._starts = np.cumsum([0, *sizes[:-1]])
        self._weights = np.concatenate([rule.weights for rule in rows])

    def __deepcopy__(self, memo: dict[int, object]) -> Response:
        return self

    def read(self, spectrum: Array) -> Array:
        """Return W times spectra whose last axis runs over the sampled frequencies."""
        weighted = spectrum * self._weights
        if self._starts.size == self._weights.size:  # every band is one frequency
            return weighted
        return np.add.reduceat(weighted, self._starts, axis=-1)

    def read_columns(self, spectra: Array) -> Array:
        """Return W times a matrix with a spectrum in each column."""
        return self._matrix @ spectra

    @cached_property
    def _matrix(self) -> csr_array:
        from scipy.sparse import csr_array

        size = self._weights.size
        return csr_array((self._weights, np.arange(size), np.append(self._starts, size)))

    def observe(self, spectrum: Spectrum, values: Sequence[Values]) -> Array:
        """Return the readings for checked parameters, with the bands on a new last axis."""
        arrays = [value for value in values if type(value) is not float]
        if not arrays:
            return self.read(spectrum(self.sampling, values))
        # A map times all the frequencies would not fit in memory, so it goes in blocks.
        shape = np.broadcast(*arrays).shape
        result = np.empty((*shape, self._starts.size))
        for block in blocks(shape, max(1, _VALUES_PER_BLOCK // self._weights.size)):
            part = [
                v if type(v) is float else np.broadcast_to(v, shape)[block][..., None]
                for v in values
            ]
            result[block] = self.read(spectrum(self.sampling, part))
        return result
