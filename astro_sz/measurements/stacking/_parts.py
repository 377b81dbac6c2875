"""What stacks of spectra and of images share: matching the parts, and resampling them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._support import Array, warn
from ...bands import BeamShape, Channel, channels_of, unit_factors
from ...units import T_CMB
from ..maps._noise import fewest_samples
from ..maps._planes import Planes
from ..photometry._rows import Rows

_MOST_LISTED = 100
# Beams whose squared widths agree within this share are one beam, written in two ways.
_SAME_BEAM = 1e-3
_VALUES_PER_BLOCK = 1 << 22


def listed(indices: Sequence[int]) -> str:
    """Return indices for a message."""
    more = len(indices) - _MOST_LISTED
    shown = f"the indices {list(indices[:_MOST_LISTED])}"
    return shown + f" and {more} more" * (more > 0)


def mismatch(index: int, first_index: int, what: str, remedy: str) -> ValueError:
    """Return the error for a part that cannot be averaged with the first."""
    return ValueError(f"Part {index} differs from part {first_index} in {what}. {remedy}")


def check_bands(
    index: int, part: Rows | Planes, first_index: int, first: Rows | Planes
) -> None:
    """Refuse a part whose bands or beams are not those of the first."""
    same_bands = "All need the same bands in one order. Mask a band that an object lacks."
    if len(part.bands) != len(first.bands):
        what = f"its number of bands, {len(part.bands)} against {len(first.bands)}"
        raise mismatch(index, first_index, what, same_bands)
    for own, other in zip(channels_of(part.bands), channels_of(first.bands), strict=True):
        where = f"at {other.nominal / 1e9:.4g} GHz"
        if not _same_curve(own, other):
            raise mismatch(index, first_index, f"its band {where}", same_bands)
        if not _same_beam(own.beam, other.beam):
            remedy = "Smooth the maps to one beam, or stack each survey by itself."
            raise mismatch(index, first_index, f"its beam {where}", remedy)


def _same_curve(one: Channel, other: Channel) -> bool:
    # Parts that were stored, or sent by a worker, hold copies of the bands.
    return one is other or (
        (one.hertz.size, one.power, one.reference_index)
        == (other.hertz.size, other.power, other.reference_index)
        and np.allclose([one.nominal, *one.hertz], [other.nominal, *other.hertz], rtol=1e-6)
        and np.allclose(
            one.response / one.response.max(), other.response / other.response.max(), atol=1e-6
        )
    )


def _same_beam(one: BeamShape | None, other: BeamShape | None) -> bool:
    if one is None or other is None or one == other:
        return one == other
    if one.measured or other.measured:
        return one.measured == other.measured
    return np.abs(one.covariance - other.covariance).max() <= _SAME_BEAM * one.covariance.max()


def factors_to(part: Rows | Planes, first: Rows | Planes) -> Array:
    """Return what takes each band of a part to the unit that it has in the first."""
    return np.array(
        [
            1.0 if own == target else unit_factors([band], [own], target, T_CMB)[0]
            for band, own, target in zip(part.bands, part.units, first.units, strict=True)
        ]
    )


def resampled_weights(
    weights: Array, n_draws: int, n_values: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield blocks of rows, each the objects' weights times how often one resample drew them.

    The blocks are so small that their product with ``n_values`` of each object is too.
    """
    count = weights.size
    size = max(1, _VALUES_PER_BLOCK // max(count, n_values))
    for start in range(0, n_draws, size):
        drawn = rng.integers(count, size=(min(size, n_draws - start), count))
        yield weights * np.array([np.bincount(row, minlength=count) for row in drawn])


def check_enough_objects(weights: Array, n_bands: int) -> None:
    """Refuse or doubt a bootstrap of too few objects for a covariance of so many bands."""
    if weights.size <= n_bands:
        raise ValueError(
            f"This bootstrap needs over {n_bands} objects, and {weights.size} count. Use "
            "errors='propagated'."
        )
    effective = weights.sum() ** 2 / np.sum(weights**2)
    if effective < fewest_samples(n_bands):
        warn(
            f"With their weights the objects are worth {effective:.1f} equal ones. A bootstrap "
            f"of under {fewest_samples(n_bands)} gives errors that are noisy and too small."
        )
