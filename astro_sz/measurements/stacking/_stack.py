"""The weighted mean of a catalogue: which objects count, and with what weight."""

from __future__ import annotations

from collections.abc import Iterable, Sized
from operator import length_hint
from typing import Any, Literal, Protocol, TypeVar

import numpy as np

from ..._support import Array, Mask, QuantityLike, choose, wants_progress, warn, with_progress
from ...units import as_quantity, unmasked
from ..maps._band_maps import BandMaps
from ..photometry._photometry import Photometry
from ._images import ImageSum
from ._parts import listed
from ._spectra import SpectrumSum

_Part = TypeVar("_Part", Photometry, BandMaps)

# A list that is shorter than this is summed before a progress bar could be read.
_FEWEST_FOR_PROGRESS = 100


def stack(
    parts: Iterable[_Part | None],
    weights: QuantityLike | None = None,
    *,
    errors: Literal["propagated", "bootstrap"] = "propagated",
    seed: int | np.random.Generator | None = None,
) -> _Part:
    """Return the weighted mean of many objects' spectra, or of their images.

    Every band is a mean of the same objects with the same weights: the objects differ in y,
    so anything else would bend the spectrum. An object that lacks a band which others have
    is left out of all bands, and a pixel that it lacks in one band is left out of all its
    bands. Warnings give the indices. On a terminal, a long run shows its progress.

    Parameters
    ----------
    parts : iterable of `Photometry`, or of `BandMaps` of one shape
        The objects, in any units. They need the same bands, beams, instruments, filters and
        pixel sizes, and no upper limits or asymmetric errors. None, or blank maps, keep the
        place of a missing object. An iterator is read once, one part at a time.
    weights : array-like or `~astropy.units.Quantity`, optional
        One for each part, missing ones too: 0 or more, on any scale. By default all are
        equal. They must not depend on the noise that was drawn, as a measured y does.
    errors : {"propagated", "bootstrap"}
        "propagated" takes the objects' noise as independent, and keeps the covariance between
        bands and any noise spectrum. Its memory does not grow with the number of images.
        "bootstrap" resamples the objects, so it holds their own scatter too. For images it
        gives the errors of single pixels alone, and takes 2**26 values in all.
    seed : int or `numpy.random.Generator`, optional
        The same seed gives the same bootstrap.

    Returns
    -------
    Photometry or BandMaps
        With the bands, units and WCS of the first part that is not None. The objects share
        their gains and band shifts, whose errors do not average down.

    See Also
    --------
    template_photometry, BandMaps.cutouts

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import Photometry, stack
    >>> nu = [150, 350] * u.GHz
    >>> faint = Photometry(nu, [-100, 200], [20, 40], unit="uK_CMB", calibration=0.02)
    >>> bright = Photometry(nu, [-0.6, 1.2], [0.02, 0.04], unit="mK_CMB", calibration=0.02)
    >>> mean = stack([faint, bright], weights=[3, 4])
    >>> mean.values.round()
    <Quantity [-386.,  771.] uK>
    >>> mean.errors.round(1)
    <Quantity [14.3, 28.6] uK>
    >>> mean.calibration
    array([0.02, 0.02])
    """
    choose("errors", errors, ("propagated", "bootstrap"))
    # One Photometry would iterate over its rows.
    if isinstance(parts, (Photometry, BandMaps)) or not isinstance(parts, Iterable):
        raise TypeError("parts must be a list or an iterator, as in stack([a, b]).")
    shares = None if weights is None else _checked_weights(weights)
    is_sized = isinstance(parts, Sized)
    expected = length_hint(parts, 0 if shares is None else shares.size)
    if is_sized:
        _check_count(shares, expected)
    rng = np.random.default_rng(seed) if errors == "bootstrap" else None
    show = wants_progress(None) and not (is_sized and expected < _FEWEST_FOR_PROGRESS)

    catalogue, count = _Catalogue(rng), 0
    for count, part in enumerate(with_progress(parts, expected, show), 1):
        if shares is not None and count > shares.size:
            _check_count(shares, count, "at least ")
        catalogue.add(count - 1, part, 1.0 if shares is None else shares[count - 1])
    _check_count(shares, count)
    return catalogue.mean()  # type: ignore[return-value]


def _checked_weights(weights: QuantityLike) -> Array:
    """Return the weights over the largest, so that their squares cannot overflow."""
    try:
        quantity = as_quantity(weights)
        numbers = np.array(unmasked(weights) if quantity is None else quantity.value, float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"weights must be numbers, one for each part: {error}") from None
    if numbers.ndim != 1:
        raise ValueError(
            f"weights must be 1-D, not of shape {numbers.shape}. Each object has one weight, "
            "the same in all bands: any other would bend the spectrum."
        )
    if (bad := np.flatnonzero(~(np.isfinite(numbers) & (numbers >= 0)))).size:
        raise ValueError(
            f"weights is negative, masked or not finite at {listed(bad.tolist())}. To leave "
            "an object out, give it the weight 0."
        )
    if not numbers.any():
        raise ValueError("weights has no entry above 0.")
    return numbers / numbers.max()


def _check_count(weights: Array | None, count: int, at_least: str = "") -> None:
    if weights is not None and weights.size != count:
        raise ValueError(
            f"There are {weights.size} weights for {at_least}{count} parts. A missing object "
            "keeps its weight, and its place as None."
        )


class _Sum(Protocol):
    """A running sum: `SpectrumSum` on `Rows`, or `ImageSum` on `Planes`."""

    first: Any

    def checked(self, index: int, part: Any) -> Any: ...  # noqa: ANN401
    def bands_of(self, numbers: Any, /) -> Mask: ...  # noqa: ANN401
    def add(self, index: int, numbers: Any, weight: float, /) -> None: ...  # noqa: ANN401
    def clear(self) -> None: ...
    def mean(self) -> Photometry | BandMaps: ...


class _Catalogue:
    """The running sum of the objects that have every band which any has had so far."""

    def __init__(self, rng: np.random.Generator | None) -> None:
        self._rng = rng
        self._sum: _Sum | None = None
        self._bands: Mask = np.zeros(1, bool)
        self._used: list[int] = []
        self._missing: list[int] = []
        self._incomplete: list[int] = []
        # The bands that the incomplete objects have in common.
        self._shared: Mask = np.ones(1, bool)

    def add(self, index: int, part: Photometry | BandMaps | None, weight: float) -> None:
        """Take the next object, or note why it does not count."""
        if part is None:
            self._missing.append(index)
            return
        total = self._sum_for(index, part)
        if not weight:
            return
        own = total.checked(index, part)
        has = total.bands_of(own)
        if not has.any():
            self._missing.append(index)
            return
        if (has & ~self._bands).any():
            # Only now does it show that all the earlier objects lack a band.
            self._incomplete += self._used
            self._used, self._bands = [], self._bands | has
            total.clear()
        self._shared = self._shared & has
        if (has == self._bands).all():
            self._used.append(index)
            total.add(index, own, weight)
        else:
            self._incomplete.append(index)

    def _sum_for(self, index: int, part: Photometry | BandMaps) -> _Sum:
        """Return the sum, which the first part starts, if this part is of its kind."""
        if not isinstance(part, (Photometry, BandMaps)):
            raise TypeError(
                f"Part {index} is a {type(part).__name__}, not Photometry, BandMaps or None."
            )
        if self._sum is None:
            self._sum = (
                ImageSum(index, part, self._rng)
                if isinstance(part, BandMaps)
                else SpectrumSum(index, part, self._rng)
            )
        if isinstance(part, BandMaps) != isinstance(self._sum, ImageSum):
            raise TypeError(
                f"Part {index} is {type(part).__name__}, unlike those before it. Stack spectra "
                "or images, not both."
            )
        return self._sum

    def mean(self) -> Photometry | BandMaps:
        """Report the objects that were left out, and return the mean of the rest."""
        if self._sum is None or not (self._used or self._incomplete):
            raise ValueError(
                "There is nothing to stack: no part has both data and a weight above 0. (An "
                "iterator is empty once it has been read.)"
            )
        if self._incomplete:
            lost = np.flatnonzero(self._bands & ~self._shared)
            names = ", ".join(f"{self._sum.first.bands[band].nominal:.4g}" for band in lost)
            problem = f"The parts at {listed(sorted(self._incomplete))} lack a band ({names})"
            remedy = "To keep them, leave out or mask that band in every part."
            if not self._used:
                raise ValueError(f"{problem}, and no part has all bands. {remedy}")
            warn(
                f"{problem}. They are left out of every band, since a mean of other objects in "
                f"some would bend the spectrum, and {len(self._used)} remain. {remedy}"
            )
        if self._missing:
            warn(f"The parts at {listed(self._missing)} are None or blank, and are left out.")
        return self._sum.mean()
