"""A telescope's beam: a Gaussian, or a round one as it was measured."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
from astropy import units as u

from ..._support import AnyArray, Array, QuantityLike, UnitLike
from ...units import as_quantity, beam_size, multipoles, positive, value_in
from .._plots import plot_beam
from ._beam_shape import BeamShape, MeasuredBeam

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...tables import TableSource


class Beam:
    """A telescope's response to each direction about the one in which it points.

    The constructor makes a Gaussian. `from_window`, `from_profile` and `read` make a round
    beam as it was measured, with its sidelobes. Every ``beam=`` takes one. A beam never
    changes once it is made.

    Parameters
    ----------
    major : `~astropy.units.Quantity`
        The FWHM along the major axis, an angle.
    minor : `~astropy.units.Quantity`, optional
        The FWHM along the minor axis. By default the beam is round.
    angle : `~astropy.units.Quantity`
        The direction of the major axis, east of north in the frame of the map.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import Beam
    >>> beam = Beam(1.4 * u.arcmin)
    >>> beam.solid_angle.round(3)
    <Quantity 2.221 arcmin2>
    >>> beam.window([0, 3000]).round(3)
    array([1.   , 0.874])
    """

    def __init__(
        self, major: u.Quantity, minor: u.Quantity | None = None, angle: u.Quantity = 0 * u.deg
    ) -> None:
        widest = positive("major", major, u.rad)
        ratio = 1.0 if minor is None else widest / positive("minor", minor, u.rad)
        if ratio < 1 - 1e-9:
            raise ValueError(
                f"minor = {minor} is wider than major = {major}. Swap them, and turn the "
                "angle by 90 degrees."
            )
        degrees = value_in("angle", angle, u.deg)
        if degrees.ndim or not np.isfinite(degrees):
            raise ValueError(f"angle must be one finite angle; got {angle}.")
        width = beam_size(major)
        self._shape = BeamShape(float(width.value), width.unit)
        if ratio > 1 + 1e-9:
            self._shape = BeamShape(
                self._shape.size / math.sqrt(ratio), width.unit, ratio, float(degrees)
            )

    @classmethod
    def _of(cls, shape: BeamShape) -> Self:
        self = cls.__new__(cls)
        self._shape = shape
        return self

    @classmethod
    def from_window(cls, ell: QuantityLike, window: QuantityLike) -> Self:
        """Return the round beam with this window function.

        Parameters
        ----------
        ell : array-like or `~astropy.units.Quantity`
            Multipoles, or cycles per angle, from 0 or near it. At most a million.
        window : array-like
            The beam's transform at each, not its square, with any normalisation. It is
            scaled to 1 at ell = 0, and is 0 beyond the table.

        Returns
        -------
        Beam
            The measured beam, whose solid angle is that of the whole table.
        """
        return cls._of(BeamShape.of_measured(MeasuredBeam.from_window(ell, window)))

    @classmethod
    def from_profile(cls, radius: u.Quantity, response: QuantityLike) -> Self:
        """Return the round beam with this radial profile.

        Parameters
        ----------
        radius : `~astropy.units.Quantity`
            Angles from the beam's centre, from 0 or near it. At most a million.
        response : array-like
            The response at each, not in dB, with any normalisation. It is 0 beyond the table.

        Returns
        -------
        Beam
            The measured beam, whose solid angle is that of the whole table.
        """
        return cls._of(BeamShape.of_measured(MeasuredBeam.from_profile(radius, response)))

    @classmethod
    def read(cls, path: TableSource, *, unit: UnitLike | None = None) -> Self:
        """Read a window function or a radial profile from a team's table.

        Parameters
        ----------
        path : path-like or `~astropy.table.Table`
            A table in any format of `Bandpass.read`. Its first column is the multipole or
            the radius, and its second the beam. Further columns must be errors.
        unit : str or `~astropy.units.Unit`, optional
            "ell", or the angle of a profile's radii, if the file does not say. It never
            replaces what the file states.

        Returns
        -------
        Beam
            The measured beam, as `from_window` or `from_profile` makes it.

        Raises
        ------
        astro_sz.exceptions.FileFormatError
            If the file is damaged, does not settle its unit, or holds no beam.
        """
        from ..reading._scale_tables import read_beam

        return cls._of(BeamShape.of_measured(read_beam(path, unit)))

    @property
    def fwhm(self) -> u.Quantity:
        """The full width at half maximum. For an ellipse it is the geometric mean."""
        shape = self._shape
        if shape.unit.is_equivalent(u.rad):
            return shape.quantity
        return (shape.fwhm * u.rad).to(u.arcmin)

    @property
    def major(self) -> u.Quantity:
        """The FWHM along the major axis."""
        return self.fwhm * math.sqrt(self._shape.ratio)

    @property
    def minor(self) -> u.Quantity:
        """The FWHM along the minor axis."""
        return self.fwhm / math.sqrt(self._shape.ratio)

    @property
    def angle(self) -> u.Quantity:
        """The direction of the major axis, east of north."""
        return self._shape.angle * u.deg

    @property
    def solid_angle(self) -> u.Quantity:
        """The integral of the response over the sky, with its peak as 1."""
        return (self._shape.solid_angle * u.sr).to(u.arcmin**2)

    def window(self, ell: QuantityLike) -> Array:
        """Return the share of each Fourier mode of the sky that the beam passes.

        Parameters
        ----------
        ell : array-like or `~astropy.units.Quantity`
            Multipoles, or cycles per angle.

        Returns
        -------
        numpy.ndarray
            The window, which is 1 at ell = 0. An ellipse's is averaged over directions.
        """
        return self._shape.window(multipoles("ell", ell))

    def plot(self, axes: Sequence[Axes] | None = None) -> tuple[Axes, ...]:
        """Draw the radial profile and the window, beside the Gaussian of the same FWHM.

        Parameters
        ----------
        axes : pair of `~matplotlib.axes.Axes`, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        tuple of `~matplotlib.axes.Axes`
            The profile's axes and the window's.
        """
        return plot_beam(self._shape, axes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Beam) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> Hashable:
        """Return what two beams share if they are the same, whatever their units."""
        shape = self._shape
        angle = round(shape.angle, 9) % 180 if shape.ratio != 1 else 0
        return shape.measured or f"{shape.solid_angle:.11e} {shape.ratio:.11e} {angle:.9f}"

    def __repr__(self) -> str:
        if self._shape.measured is not None:
            return f"<Beam(measured, fwhm={self.fwhm:.4g}, solid_angle={self.solid_angle:.4g})>"
        if self._shape.ratio == 1:
            return f"<Beam({self.fwhm:.6g})>"
        return f"<Beam({self.major:.6g}, {self.minor:.6g}, angle={self.angle:.6g})>"


# A Beam, a radio_beam.Beam, a FWHM or a solid angle.
BeamLike: TypeAlias = Beam | u.Quantity
# One for all bands, or one for each, where None leaves a band its own.
BeamsLike: TypeAlias = BeamLike | Sequence[BeamLike | None] | None


def as_beam(shape: BeamShape) -> Beam:
    """Return the public face of a beam's numbers."""
    return Beam._of(shape)  # noqa: SLF001


def beam_shape(beam: BeamLike | BeamShape) -> BeamShape:
    """Return the numbers of whatever ``beam=`` takes. This is the one parser of beams."""
    if isinstance(beam, BeamShape):
        return beam
    if isinstance(beam, Beam):
        return beam._shape  # noqa: SLF001
    # A radio_beam.Beam is a solid angle that also knows its axes.
    if getattr(beam, "pa", None) is not None and np.ndim(beam) == 0:
        return beam_shape(Beam(beam.major, beam.minor, beam.pa))
    size = beam_size(beam)
    return BeamShape(float(size.value), size.unit)


def beam_shapes(beams: AnyArray, count: int) -> list[BeamShape | None]:
    """Return one beam, or None, for each of ``count`` bands, from any `BeamsLike`."""
    if beams is None:
        return [None] * count
    items: Sequence[BeamLike | None]
    if isinstance(beams, (list, tuple)):
        items = beams
    elif np.ndim(beams) == 0:
        return [beam_shape(beams)] * count
    elif hasattr(beams, "pa"):  # radio_beam.Beams
        items = list(map(Beam, beams.major, beams.minor, beams.pa))
    else:
        quantity = as_quantity(beams)
        items = list(beams if quantity is None else quantity)
    if len(items) != count:
        raise ValueError(f"There are {len(items)} beams for {count} bands.")
    return [None if item is None else beam_shape(item) for item in items]
