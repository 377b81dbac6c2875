"""What a map-maker's filtering leaves of each angular scale."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u

from ..._geometry import rotation
from ..._support import AnyArray, Array, ColumnKey, QuantityLike, UnitLike, Values
from ...units import multipoles, value_in
from .._plots import plot_transfer
from ._beam_shape import multipole_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...tables import TableSource

MAX_IMAGE_PIXELS = 1 << 24
# No filter of a map multiplies a mode by more. A percentage or an error column would.
_LARGEST_GAIN = 10


@dataclass(frozen=True, eq=False)
class Filter:
    """A transfer function as plain numbers: against multipoles, or an image of modes."""

    values: AnyArray
    ell: Array | None = None
    # For an image: the radians that its rows, and its columns, are apart.
    pixel: Array | None = None
    # The directions, east and north, of its rows and columns, once it is on a map.
    axes: Array | None = None

    def on_map(self, steps: Array) -> Filter:
        """Return the filter with its image along a map's axes, unless it has a direction."""
        if self.pixel is None or self.axes is not None:
            return self
        return replace(self, axes=steps / np.linalg.norm(steps, axis=0))

    def turned(self, degrees: float) -> Filter:
        """Return the filter in a frame where the old north lies so far east of north."""
        if self.axes is None:
            return self
        return replace(self, axes=rotation(degrees) @ self.axes)

    def at(self, east: Array, north: Array) -> Values:
        """Return the factor at wave vectors, whose length is the multipole."""
        if self.ell is not None:
            return np.interp(np.hypot(east, north), self.ell, self.values)
        from scipy.ndimage import map_coordinates

        assert self.pixel is not None
        axes = np.eye(2) if self.axes is None else self.axes
        places = []
        for length, pixel, (to_east, to_north) in zip(
            self.values.shape, self.pixel, axes.T, strict=True
        ):
            cycles = (east * to_east + north * to_north) * pixel / (2 * math.pi)
            places.append(np.clip(cycles, -0.5, 0.5) * length)
        return map_coordinates(self.values, places, order=1, mode="grid-wrap")

    def ring_mean(self, ell: Array) -> Array:
        """Return the size of the factor at these multipoles, averaged over directions."""
        if self.ell is not None:
            return np.interp(ell, self.ell, self.values)
        angles = np.linspace(0, math.pi, 36, endpoint=False)
        east, north = (
            np.multiply.outer(ell, np.sin(angles)),
            np.multiply.outer(ell, np.cos(angles)),
        )
        return np.abs(self.at(east, north)).mean(axis=-1)

    @property
    def last_ell(self) -> float:
        """The multipole beyond which the factor no longer changes."""
        if self.ell is not None:
            return float(self.ell[-1])
        assert self.pixel is not None
        return math.pi / float(self.pixel.max())


class TransferFunction:
    """The share of each Fourier mode of the sky that a map keeps, apart from the beam.

    Removing the atmosphere from the data also removes the largest scales. Pass this to
    `BandMaps` as ``transfer=``, and models are filtered as the data were.

    Parameters
    ----------
    scale : array-like or `~astropy.units.Quantity`
        Multipoles, or cycles per angle. One cycle per arcsecond is ell = 1,296,000.
    values : array-like
        The factor on the amplitude, not on the power, at each scale. It is linear between
        them, and keeps its end values beyond them.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import TransferFunction
    >>> transfer = TransferFunction([0, 0.2, 1] / u.arcmin, [0, 0.8, 1])
    >>> transfer([2160, 50000])
    array([0.4, 1. ])
    """

    def __init__(self, scale: QuantityLike, values: QuantityLike) -> None:
        ell, factors = multipole_table(
            "scale", scale, "values", value_in("values", values, u.one)
        )
        if factors.max() <= 0 and factors.any():
            raise ValueError("The transfer function is negative throughout. Is it in dB?")
        self._filter = Filter(_checked_gains(factors), ell)

    @classmethod
    def _of(cls, numbers: Filter) -> Self:
        self = cls.__new__(cls)
        self._filter = numbers
        return self

    @classmethod
    def from_image(cls, values: AnyArray, pixel_size: u.Quantity) -> Self:
        """Return a transfer function that depends on direction, as scanning makes it.

        Parameters
        ----------
        values : array-like
            The factor on each mode, real or complex, in the order of `numpy.fft.fft2`: the
            mean is at [0, 0]. Its axes run along those of the map that it is given with,
            and it need not have the map's shape. At most 4096 x 4096.
        pixel_size : `~astropy.units.Quantity`
            The angle, or the height and the width, of the pixels that were transformed.

        Returns
        -------
        TransferFunction
            The filter, which is linear between the modes.
        """
        if (
            np.ndim(values) != 2
            or min(np.shape(values)) < 2
            or np.size(values) > MAX_IMAGE_PIXELS
        ):
            raise ValueError(
                f"values must be an image of at least 2 x 2 and at most {MAX_IMAGE_PIXELS} "
                f"modes; got the shape {np.shape(values)}."
            )
        image = value_in("values", np.real(values), u.one).copy()
        if np.iscomplexobj(values):
            image = image + 1j * value_in("values", np.imag(values), u.one)
        if not np.isfinite(image).all():
            raise ValueError("values must be finite. Put 0 for a mode that the map lacks.")
        pixel = value_in("pixel_size", pixel_size, u.rad)
        if pixel.shape not in ((), (2,)) or not ((pixel > 0) & (pixel < 1)).all():
            raise ValueError(f"pixel_size must be one or two small angles; got {pixel_size}.")
        _check_order_of_modes(image)
        return cls._of(Filter(_checked_gains(image), pixel=np.resize(pixel, 2)))

    @classmethod
    def read(
        cls, path: TableSource, *, column: ColumnKey | None = None, unit: UnitLike | None = None
    ) -> Self:
        """Read a transfer function from a team's table.

        Parameters
        ----------
        path : path-like or `~astropy.table.Table`
            A table in any format of `Bandpass.read`, whose first column is the scale.
        column : str or int, optional
            The column of the factors, by name or by position from 0, if several could be.
        unit : str or `~astropy.units.Unit`, optional
            "ell", or cycles per angle such as "1/arcsec", if the file does not say. It never
            replaces what the file states.

        Returns
        -------
        TransferFunction
            The filter, against multipoles.

        Raises
        ------
        astro_sz.exceptions.FileFormatError
            If the file is damaged, or does not settle the column or the unit.
        """
        from ..reading._scale_tables import read_transfer

        return read_transfer(cls, path, column, unit)

    def __call__(self, scale: QuantityLike) -> Array:
        """Return the factor at some scales. An image's is its mean size over directions.

        Parameters
        ----------
        scale : array-like or `~astropy.units.Quantity`
            Multipoles, or cycles per angle.

        Returns
        -------
        numpy.ndarray
            The factors, in the shape of ``scale``.
        """
        return self._filter.ring_mean(multipoles("scale", scale))

    def plot(self, axes: Axes | None = None) -> Axes:
        """Draw the factor against the multipole and the angular scale.

        Parameters
        ----------
        axes : `~matplotlib.axes.Axes`, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        `~matplotlib.axes.Axes`
            The axes that were drawn on.
        """
        numbers = self._filter
        if numbers.ell is None:
            first = 2 * numbers.last_ell / max(numbers.values.shape)
        else:
            first = numbers.ell[numbers.ell > 0][0] / 2
        ell = np.geomspace(first, numbers.last_ell, 400)
        return plot_transfer(ell, numbers.ring_mean(ell), axes)

    def __repr__(self) -> str:
        numbers = self._filter
        if numbers.ell is None:
            return f"<TransferFunction(image of {numbers.values.shape} modes)>"
        return f"<TransferFunction(ell from {numbers.ell[0]:.6g} to {numbers.ell[-1]:.6g})>"


def _checked_gains(values: AnyArray) -> AnyArray:
    largest = np.abs(values).max()
    if not 0 < largest <= _LARGEST_GAIN:
        raise ValueError(
            f"The transfer function reaches {largest:.3g}, but must be a ratio that is near 1 "
            "on the scales that the map keeps. Is it in per cent, or the wrong column?"
        )
    return values


def _check_order_of_modes(image: AnyArray) -> None:
    """Refuse an image that is half of a plane, or has the mean in its middle."""
    # A real map stays real only if opposite modes have conjugate factors. The last mode of
    # an even axis is its own opposite, and a shift rightly breaks that rule there.
    opposite = np.roll(image[::-1, ::-1], 1, axis=(0, 1)).conj()
    paired = np.ix_(*(2 * np.arange(length) != length for length in image.shape))
    mismatch, size = np.abs(image - opposite)[paired], np.abs(image)
    is_lopsided = np.median(mismatch) > 0.1 * np.median(size) or mismatch.max() > size.max() / 2

    # On even axes fftshift keeps that rule. But filters act about the mean, and none has a
    # hole or a peak at the very finest modes while it leaves the coarsest alike.
    def range_about(share: float) -> float:
        near = [int(share * n) + np.arange(-(n // 8), n // 8 + 1) for n in size.shape]
        return float(np.ptp(size[np.ix_(*near)]))

    if is_lopsided or range_about(0.5) > max(0.3 * size.max(), 5 * range_about(0)):
        raise ValueError(
            "values is not in the order of numpy.fft.fft2: the mean must be at [0, 0], and "
            "opposite modes must have conjugate factors. Pass the whole plane, and undo any "
            "fftshift."
        )


def filter_of(transfer: TransferFunction) -> Filter:
    """Return a transfer function's numbers."""
    if not isinstance(transfer, TransferFunction):
        raise TypeError(f"transfer must be a TransferFunction, not {type(transfer).__name__}.")
    return transfer._filter  # noqa: SLF001


def as_transfer(numbers: Filter) -> TransferFunction:
    """Return the public face of a transfer function's numbers."""
    return TransferFunction._of(numbers)  # noqa: SLF001
