"""The matrix W that takes the sky in MJy/sr to what each band reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._sky import Sampling, SkyFunction
from .._support import Array, Values, blocks
from ..units import (
    BandUnit,
    as_quantity,
    beam_solid_angle,
)
from ._channel import Channel

_VALUES_PER_BLOCK = 1 << 18


def solid_angles(beam: Any, own: Sequence[float]) -> list[float]:
    """Return each band's beam in sr: ``beam`` (one, or one a band), or else its own."""
    if beam is None:
        return list(own)
    beams = as_quantity(beam)
    if beams is None or beams.isscalar:
        return [beam_solid_angle(beam)] * len(own)
    if beams.shape != (len(own),):
        raise ValueError(f"There are {beams.size} beams for {len(own)} bands.")
    return [beam_solid_angle(one) for one in beams]


class Response:
    """Bands with their units and beams, reduced to frequencies and a matrix."""

    def __init__(
        self,
        bands: Sequence[Channel],
        units: Sequence[BandUnit],
        T_cmb: float,
        beam: Any = None,
        quadrature: str = "compressed",
    ) -> None:
        beams = solid_angles(beam, [band.solid_angle for band in bands])
        rules = [band.rule(quadrature) for band in bands]
        sizes = [rule.hertz.size for rule in rules]
        self.sampling = Sampling(
            np.concatenate([rule.hertz for rule in rules]), np.repeat(beams, sizes)
        )
        # Each row of W is nonzero on its own band's frequencies only.
        self._starts = np.cumsum([0, *sizes[:-1]])
        self._weights = np.concatenate(
            [
                rule.weights / band.unit_size(unit, rule, T_cmb, solid_angle)
                for band, unit, rule, solid_angle in zip(
                    bands, units, rules, beams, strict=True
                )
            ]
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "Response":
        return self

    def read(self, spectrum: Array) -> Array:
        """Return W times spectra whose last axis runs over the sampled frequencies."""
        weighted = spectrum * self._weights
        if self._starts.size == self._weights.size:
            return weighted
        return np.add.reduceat(weighted, self._starts, axis=-1)

    def observe(self, sky: SkyFunction, values: Sequence[Values]) -> Array:
        """Return the readings for checked parameters, with the bands on a new last axis."""
        arrays = [value for value in values if type(value) is not float]
        if not arrays:
            return self.read(sky.value(self.sampling, values))
        shape = np.broadcast(*arrays).shape
        result = np.empty((*shape, self._starts.size))
        for block in blocks(shape, max(1, _VALUES_PER_BLOCK // self._weights.size)):
            part = [
                v if type(v) is float else np.broadcast_to(v, shape)[block][..., None]
                for v in values
            ]
            result[block] = self.read(sky.value(self.sampling, part))
        return result
