"""What bands read of a sky, by rules that suit it, and the checks on those rules."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._support import Array, Dual, Values
from ...models import FrequencyGrid, SkyFunction
from ...units import BandUnit
from ..curves._channel import Channel
from ..curves._unit_spectra import check_wien_tail, reaches_wien_tail
from ..optics._beam import BeamsLike
from ._response import Response

# Two fine rules must agree within this share of what a band reads of a rough term.
_TOLERANCE = 1e-3
# A line is as sharp in one pixel as in the next, and a fine rule for each would be slow.
_PIXELS_CHECKED = 8


class SkyInBands:
    """A sky's readings. Terms with lines or edges get a fine rule, and the rest a short one.

    ``values`` are the parameters at which the fine rule is laid out. ``sliding`` lists
    the bands whose position is uncertain, as for `Response`.
    """

    def __init__(
        self,
        sky: SkyFunction,
        values: Sequence[Values],
        bands: Sequence[Channel],
        units: Sequence[BandUnit],
        T_cmb: float,
        beam: BeamsLike = None,
        quadrature: str = "compressed",
        sliding: Sequence[int] = (),
    ) -> None:
        self._sky, self._bands, self._units = sky, bands, units
        self._response_for = partial(Response, bands, units, T_cmb, beam, sliding=sliding)
        self._has_curves = any(band.hertz.size > 1 for band in bands)
        self._quadrature = quadrature
        self.n_readings = len(bands) + len(sliding)
        smooth, rough = sky, None
        if self._has_curves and quadrature != "full":
            smooth, rough = sky.smooth_and_rough()  # type: ignore[assignment]
        self._parts = [] if smooth is None else [(smooth, self._response_for(quadrature))]
        self._fine_response = None
        if rough is not None:
            self._fine_response = self._fine(rough, _sample_of_pixels(values)[0], 2)
            self._parts.append((rough, self._fine_response))

    def __deepcopy__(self, memo: dict[int, object]) -> SkyInBands:
        return self

    @property
    def n_frequencies(self) -> int:
        """The number of frequencies at which the sky is evaluated."""
        return sum(response.sampling.hertz.size for _, response in self._parts)

    def observe(self, values: Sequence[Values]) -> Array:
        """Return the readings for checked parameters, with the bands on a new last axis."""
        first, *rest = (response.observe(sky.value, values) for sky, response in self._parts)
        return sum(rest, first)

    def linearised(self, values: Sequence[float]) -> Array:
        """Return their derivatives, with one row for each parameter, and then themselves."""
        first, *rest = [r.read(sky.linearised(r.sampling, values)) for sky, r in self._parts]
        return sum(rest, first)

    def components(
        self, values: Sequence[float], *, split: bool = False
    ) -> list[tuple[str, Array]]:
        """Return the readings of each named component of the sky."""
        response = self._parts[-1][1]
        found = self._sky.components(response.sampling, values, split=split)
        return [(name, response.read(spectrum)) for name, spectrum in found]

    def for_pixels(self) -> Callable[[Sequence[Values]], Dual]:
        """Return a function from the parameters of many pixels, as duals, to their readings."""
        parts = [sky.in_bands(r.sampling, r.read_columns) for sky, r in self._parts]
        return lambda values: sum((part(values) for part in parts[1:]), parts[0](values))

    def check_resolved(self, values: Sequence[Values]) -> None:
        """Raise if a component that is not ours has detail that its rule misses."""
        foreign = self._sky.foreign_part()
        if foreign is None or not self._has_curves or self._quadrature == "full":
            return
        n_bands = len(self._bands)
        for pixel in _sample_of_pixels(values):
            finer = self._fine(foreign, pixel, 3)
            spectrum = foreign.value(finer.sampling, pixel)
            found = sum(
                response.read(part.value(response.sampling, pixel))
                for sky, response in self._checked_parts(finer)
                if (part := sky.foreign_part()) is not None
            )
            check_agreement(
                self._bands,
                *(
                    a[:n_bands]
                    for a in (
                        np.asarray(found),
                        finer.read(spectrum),
                        finer.read(np.abs(spectrum)),
                    )
                ),
            )

    def check_wien_tail(
        self, values: Sequence[Values], readings: Array, chosen: Values
    ) -> None:
        """Raise if a reading of the ``chosen`` bands is lost in the signal's error."""
        hertz = np.array([band.centroid for band in self._bands])
        if reaches_wien_tail(self._units[0], hertz[chosen]):
            floor = sum(r.observe(partial(_error_floor, sky), values) for sky, r in self._parts)
            check_wien_tail(
                self._units[0],
                hertz[chosen],
                readings[..., chosen],
                np.asarray(floor)[..., chosen],
            )

    def _checked_parts(self, finer: Response) -> list[tuple[SkyFunction, Response]]:
        # The narrow-band expansion is approximate by choice, for what is smooth.
        is_narrow = self._quadrature == "narrow"
        return [
            (sky, finer if is_narrow and r is not self._fine_response else r)
            for sky, r in self._parts
        ]

    def _fine(self, sky: SkyFunction, values: Sequence[float], n_nodes: int) -> Response:
        """Return the response by rules that crowd about the lines and edges of a sky."""
        features = sky.features(values)
        return self._response_for([band.fine_rule(features, n_nodes) for band in self._bands])


def check_agreement(bands: Sequence[Channel], found: Array, finer: Array, size: Array) -> None:
    """Refuse readings that change with the rule. The bands are on the last axis."""
    differs = np.abs(found - finer) > _TOLERANCE * np.abs(size) + 1e-12 * np.abs(size).max()
    if differs.any():
        band = bands[np.nonzero(differs)[-1][0]]
        raise ValueError(
            f"The spectrum has a line or an edge that is too sharp for the band at "
            f"{band.nominal / 1e9:.6g} GHz. Give the band's curve more samples around it. "
            "If the line has moved or narrowed since the bands were applied, start again "
            "from its present parameters."
        )


def _error_floor(sky: SkyFunction, at: FrequencyGrid, values: Sequence[Values]) -> Array:
    return sky.error_floor(at, values) * np.ones(at.hertz.shape)


def _sample_of_pixels(values: Sequence[Values]) -> list[list[float]]:
    """Return the parameters of a few pixels that are not masked, spread over the map."""
    arrays = np.broadcast_arrays(*values, 0.0)
    known = np.flatnonzero(~np.isnan(sum(values, arrays[-1])))
    chosen = known[:: -(-known.size // _PIXELS_CHECKED)] if known.size else [0]
    return [[float(a.flat[i]) if a.size else np.nan for a in arrays[:-1]] for i in chosen]
