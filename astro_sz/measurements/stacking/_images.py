"""The running weighted sum of images, each pixel over the objects that have it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._geometry import is_angular
from ..._support import Array, Mask, warn
from ...bands import Filter
from ..maps._band_maps import BandMaps, as_maps, planes_of
from ..maps._planes import Planes, check_size
from ._noise import NoiseSum, by_band
from ._parts import (
    check_bands,
    check_enough_objects,
    factors_to,
    listed,
    mismatch,
    resampled_weights,
)

MAX_BOOTSTRAP_VALUES = 1 << 26
# Each pixel's error is then known to 3%.
_DRAWS = 500
# Pixels whose sides agree within this share are of one size.
_SAME_PIXEL = 0.005


class ImageSum:
    """Maps that have the same bands in use. With ``rng``, they are kept for a bootstrap."""

    def __init__(self, index: int, first: BandMaps, rng: np.random.Generator | None) -> None:
        self._first_index, self.first, self._rng = index, planes_of(first), rng
        check_size(len(first.bands), first.shape, "Stack cut-outs of them.")
        self.clear()

    def clear(self) -> None:
        """Forget the maps that were added."""
        first = self.first
        self._weight, self._coverage = 0.0, np.zeros(first.shape)
        # Sums with the weights.
        self._values = np.zeros(first.values.shape)
        self._blurs, self._calibration = 0 * first.blurs, np.zeros(len(first.bands))
        self._bands: Mask = np.zeros(len(first.bands), bool)
        self._noise = NoiseSum(first)
        # The objects with blank pixels: how many pixels count, and if the bands' blanks differ.
        self._holed: dict[int, tuple[int, bool]] = {}
        self._kept: list[tuple[float, Array, Mask]] = []

    def checked(self, index: int, part: BandMaps) -> Planes:
        """Return a part in memory and in the first one's units, if the two can be averaged."""
        planes, first = planes_of(part), self.first
        check_bands(index, planes, self._first_index, first)
        if what := _pixel_mismatch(planes, first):
            remedy = "BandMaps.cutouts gives fields of one size and pixel_size, with north up."
            raise mismatch(index, self._first_index, what, remedy)
        if not all(map(_same_filter, planes.filters, first.filters)):
            remedy = "Stack their template_photometry, which allows for each one's own."
            raise mismatch(index, self._first_index, "its transfer function", remedy)
        planes = planes.computed()
        if planes.units == first.units:
            return planes
        return replace(planes.scaled(factors_to(planes, first)), units=first.units)

    def bands_of(self, planes: Planes) -> Mask:
        """Return which bands of a part are not wholly blank."""
        return ~np.isnan(planes.values).reshape(len(planes.bands), -1).all(axis=1)

    def add(self, index: int, planes: Planes, weight: float) -> None:
        """Add a part that is `checked`."""
        self._bands = self.bands_of(planes)
        blank = np.isnan(planes.values[self._bands])
        good = ~blank.any(axis=0)
        if not good.all():
            self._holed[index] = int(good.sum()), bool((blank != ~good).any())
        values = np.where(good & by_band(self._bands, planes.values), planes.values, 0.0)
        values = values.astype(float, copy=False)
        self._weight += weight
        self._coverage += weight * good
        self._values += weight * values
        self._calibration += weight * planes.calibration
        # Regridding blurs each field in its own way, and the second moments add.
        turn = np.eye(2)
        if is_angular(planes.wcs):
            turn = self.first.steps @ np.linalg.inv(planes.steps)
        self._blurs += weight * turn @ planes.blurs @ turn.T
        if self._rng is None:
            self._noise.add(index, planes, weight, good)
            return
        self._noise.add_correlations(planes, weight)
        if (len(self._kept) + 1) * values.size > MAX_BOOTSTRAP_VALUES:
            raise ValueError(
                f"A bootstrap keeps every image, and part {index} passes its limit of "
                f"{MAX_BOOTSTRAP_VALUES} values. Use smaller fields or errors='propagated', or "
                "bootstrap the objects' template_photometry."
            )
        self._kept.append((weight, values, good))

    def mean(self) -> BandMaps:
        """Return the weighted mean."""
        is_seen = self._coverage > 0
        if not is_seen.any():
            raise ValueError("No part has a pixel with every band. Stack fewer bands.")
        self._warn_of_holes(int(is_seen.sum()))
        coverage = np.where(is_seen, self._coverage, np.nan)
        planes = replace(
            self.first,
            values=np.where(
                by_band(self._bands, self._values), self._values / coverage, np.nan
            ),
            errors=None,
            covariance=None,
            blurs=self._blurs / self._weight,
            calibration=self._calibration / self._weight,
            noise_areas=self._noise.areas,
            noise_pixels=None,
            noise_model=None,
        )
        if self._rng is None:
            return as_maps(self._noise.put_on(planes, self._weight, coverage))
        return as_maps(self._bootstrapped(planes, self._rng))

    def _warn_of_holes(self, n_seen: int) -> None:
        """Warn of blank pixels, unless every object has the same ones in all its bands."""
        if holed := [i for i, (n, differ) in self._holed.items() if differ or n < n_seen]:
            warn(
                f"The parts at {listed(holed)} lack some pixels. Each pixel is the mean of the "
                "objects that have it in every band. That keeps its spectrum, but leaves steps "
                "where they differ in brightness or zero level. For a fit, stack their "
                "template_photometry instead."
            )

    def _bootstrapped(self, planes: Planes, rng: np.random.Generator) -> Planes:
        """Return the mean with each pixel's scatter over resamples of the objects."""
        weights, values, good = map(np.array, zip(*self._kept, strict=True))
        self._kept.clear()
        check_enough_objects(weights, 1)
        if self._noise.is_correlated:
            warn(
                "A bootstrap gives single pixels' errors, without the parts' correlations "
                "between pixels and bands. To fit the stack, use errors='propagated'."
            )
        values -= np.nan_to_num(planes.values)
        values *= good[:, None]
        squares, n_draws = np.zeros(planes.values.shape), np.zeros(planes.shape)
        covered = good.astype(np.float32)
        for drawn in resampled_weights(weights, _DRAWS, squares.size, rng):
            coverage = np.tensordot(drawn, covered, 1)
            # A resample that misses a pixel says nothing of it.
            offsets = np.tensordot(drawn, values, 1) / np.where(coverage, coverage, 1)[:, None]
            squares += np.sum(offsets**2, axis=0)
            n_draws += np.count_nonzero(coverage, axis=0)
        # One object alone has no scatter, so its pixel has no error, and is blank.
        count = good.sum(axis=0)
        errors = np.sqrt(squares * count / np.where(count > 1, n_draws * (count - 1), np.nan))
        is_known = errors > 0
        if not is_known.any():
            raise ValueError("The objects differ in no pixel, so a bootstrap gives no errors.")
        return replace(
            planes,
            values=np.where(is_known, planes.values, np.nan),
            errors=np.where(is_known, errors, np.nan),
        )


def _pixel_mismatch(planes: Planes, first: Planes) -> str:
    """Say in what a part's pixels differ from those of the first, if they do."""
    if planes.shape != first.shape:
        return f"its shape, {planes.shape} against {first.shape}"
    if planes.healpix != first.healpix or is_angular(planes.wcs) != is_angular(first.wcs):
        return "its kind of WCS"
    if not is_angular(first.wcs):
        return ""
    # From the part's directions on the sky to those of the same pixels in the first.
    turn = first.steps @ np.linalg.inv(planes.steps)
    stretch = np.abs(np.linalg.svd(turn, compute_uv=False) - 1).max()
    if stretch > _SAME_PIXEL or not np.allclose(planes.pixel_fill, first.pixel_fill):
        return "its pixel size"
    has_direction = any(beam and beam.ratio != 1 for beam in first.beams) or any(
        one and one.pixel is not None for one in first.filters
    )
    if has_direction and np.abs(turn - np.eye(2)).max() > 2 * _SAME_PIXEL:
        return "its orientation, and so in that of its beam or filter"
    return ""


def _same_filter(one: Filter | None, other: Filter | None) -> bool:
    if one is None or other is None or one is other:
        return one is other
    return all(
        np.shape(a) == np.shape(b)
        and (a is b or np.abs(a - b).max() <= _SAME_PIXEL * np.abs(a).max())
        for a, b in zip(vars(one).values(), vars(other).values(), strict=True)
    )
