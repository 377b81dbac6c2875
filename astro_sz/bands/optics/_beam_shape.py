"""A beam as plain numbers: a Gaussian, or a table of a round beam in either of two forms.

On a flat sky these are Hankel transforms of each other. With the window B = 1 at ell = 0
and the profile b = 1 at r = 0,

    B(ell) = (2 pi / Omega) Int b(r) J0(ell r) r dr
    b(r) = (Omega / 2 pi) Int B(ell) J0(ell r) ell d ell
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from astropy import units as u

from ..._geometry import FWHM_PER_SIGMA, ellipse_axes
from ..._support import Array, QuantityLike, blocks, warn
from ...units import beam_solid_angle, check_last_multipole, multipoles, value_in

# Beams whose widths agree within this share count as one.
SAME_BEAM = 0.01
# Beyond its band limit, a beam's window is below this.
_NEGLIGIBLE = 1e-5
MAX_SAMPLES = 1_000_000
# Measured beams are noisy, and may pass their first value by this share.
_MOST_RISE = 0.05
# A table that ends above this share of its peak misses about as much of the solid angle.
_HIGHEST_END = 0.01
# The window of a profile is tabulated to this many radians of phase across its FWHM.
_PHASE_AT_BAND_LIMIT = 16
_TABULATED_MULTIPOLES = 600
# A table is refined to so many samples in all, and to so many for each half width across
# its core. The trapezoid rule then gives a solid angle to 1e-4.
_FEWEST_SAMPLES = 4000
_SAMPLES_PER_HALF_WIDTH = 100
_HALF_WIDTHS_IN_CORE = 10
_TERMS_PER_BLOCK = 1 << 20


def checked_table(
    scale_name: str, scale: Array, name: str, values: Array
) -> tuple[Array, Array]:
    """Return copies of a function of angular scale, in rising order of the scale."""
    if scale.ndim != 1 or scale.shape != values.shape or not 2 <= scale.size <= MAX_SAMPLES:
        raise ValueError(
            f"{scale_name} and {name} must be 1-D and of one length, from 2 to {MAX_SAMPLES}; "
            f"they have the shapes {scale.shape} and {values.shape}."
        )
    if not (np.isfinite(scale).all() and np.isfinite(values).all()):
        raise ValueError(f"{scale_name} and {name} must be finite. Leave out missing rows.")
    order = np.argsort(scale, kind="stable")
    if scale[order[0]] < 0 or not np.diff(scale[order]).all():
        raise ValueError(f"{scale_name} must not be negative, nor hold a value twice.")
    return scale[order], values[order]


def multipole_table(
    scale_name: str, scale: QuantityLike, name: str, values: Array
) -> tuple[Array, Array]:
    """Return a `checked_table` against multipoles. Its scale may have forgotten a unit."""
    ell, values = checked_table(scale_name, multipoles(scale_name, scale), name, values)
    check_last_multipole(scale_name, ell[-1])
    return ell, values


@dataclass(frozen=True, eq=False)
class MeasuredBeam:
    """A window against multipoles, or a profile against radians. It is 1 at 0."""

    kind: Literal["window", "profile"]
    scale: Array
    values: Array

    @classmethod
    def from_window(cls, ell: QuantityLike, window: QuantityLike) -> Self:
        """Check and normalise a caller's window."""
        table = multipole_table("ell", ell, "window", _plain("window", window))
        return cls("window", *_normalised("window", "ell", *table))

    @classmethod
    def from_profile(cls, radius: u.Quantity, response: QuantityLike) -> Self:
        """Check and normalise a caller's profile."""
        radians = value_in("radius", radius, u.rad)
        table = checked_table("radius", radians, "response", _plain("response", response))
        if table[0][-1] > math.pi:
            raise ValueError("The profile's radii pass 180 degrees. Check their unit.")
        return cls("profile", *_normalised("profile", "radius", *table))

    @cached_property
    def solid_angle(self) -> float:
        """The integral of the profile over the sky, in sr."""
        _, weights = self._quadrature
        total = float(weights.sum())
        return 2 * math.pi * (total if self.kind == "profile" else 1 / total)

    @cached_property
    def fwhm(self) -> float:
        """The profile's full width at half maximum, in radians."""
        from scipy.optimize import brentq

        # Sidelobes add to the solid angle, so the half width is below this, unless they
        # are negative.
        radii = math.sqrt(self.solid_angle) * np.linspace(0, 1, 21)
        while not (beyond := int(np.argmax(self.profile(radii) < 0.5))):
            radii *= 2
            if radii[-1] > 2 * math.pi:
                raise ValueError("The beam's profile never falls to half, so it has no FWHM.")
        half = brentq(
            lambda radius: self.profile(np.array([radius]))[0] - 0.5,
            radii[beyond - 1],
            radii[beyond],
            xtol=1e-9 * radii[-1],
        )
        return 2 * float(half)

    @cached_property
    def band_limit(self) -> float:
        """The multipole beyond which the window is 0, or too small to matter."""
        ell, window = self._window_table
        return float(
            ell[min(np.flatnonzero(np.abs(window) > _NEGLIGIBLE)[-1] + 1, ell.size - 1)]
        )

    def window(self, ell: Array) -> Array:
        """Return the window at these multipoles."""
        return np.interp(ell, *self._window_table, right=0.0)

    def profile(self, radius: Array) -> Array:
        """Return the profile at a 1-D array of radians."""
        if self.kind == "window":
            return self._transform(radius)
        return np.interp(radius, *self._refined, right=0.0)

    @cached_property
    def _refined(self) -> tuple[Array, Array]:
        return _refined(self.scale, self.values)

    @cached_property
    def _quadrature(self) -> tuple[Array, Array]:
        """Points, and weights that include the table's value and the factor r or ell."""
        scale, values = self._refined
        weights = np.convolve(np.diff(scale), [0.5, 0.5])
        # On the sphere, a multipole has 2 ell + 1 modes.
        points = scale + 0.5 if self.kind == "window" else scale
        return points, weights * points * values

    def _transform(self, at: Array) -> Array:
        """Return the other form of the beam, which is 1 at 0."""
        from scipy.special import j0

        points, weights = self._quadrature
        result = np.empty(at.shape)
        for block in blocks(at.shape, max(1, _TERMS_PER_BLOCK // points.size)):
            result[block] = j0(np.outer(at[block], points)) @ weights
        return result / weights.sum()

    @cached_property
    def _window_table(self) -> tuple[Array, Array]:
        if self.kind == "window":
            return self._refined
        # Sidelobes show at low multipoles, so the samples crowd there.
        ell = _PHASE_AT_BAND_LIMIT / self.fwhm * np.linspace(0, 1, _TABULATED_MULTIPOLES) ** 2
        return _refined(ell, self._transform(ell))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, MeasuredBeam)
            and self.kind == other.kind
            and np.array_equal(self.scale, other.scale)
            and np.array_equal(self.values, other.values)
        )

    def __hash__(self) -> int:
        return hash((self.kind, self.scale.size, self.values[-1]))


@dataclass(frozen=True)
class BeamShape:
    """A beam as plain numbers: all that the rest of the package needs of a `Beam`.

    A measured beam is round, and ``size`` is its solid angle.
    """

    # The mean FWHM or the solid angle, in the caller's own unit.
    size: float
    unit: u.UnitBase
    # The major axis over the minor one, and the major one's degrees east of north.
    ratio: float = 1.0
    angle: float = 0.0
    measured: MeasuredBeam | None = None

    @classmethod
    def of_measured(cls, measured: MeasuredBeam) -> Self:
        """Return the beam that a table describes."""
        return cls(measured.solid_angle * u.sr.to(u.arcmin**2), u.arcmin**2, measured=measured)

    @property
    def quantity(self) -> u.Quantity:
        """The FWHM or solid angle."""
        return self.size * self.unit

    @cached_property
    def solid_angle(self) -> float:
        """The integral of the response over the sky, in sr."""
        return beam_solid_angle(self.quantity)

    @property
    def fwhm(self) -> float:
        """The full width at half maximum in radians: for an ellipse, the geometric mean."""
        if self.measured is not None:
            return self.measured.fwhm
        return FWHM_PER_SIGMA * math.sqrt(self.solid_angle / (2 * math.pi))

    @property
    def covariance(self) -> Array:
        """The Gaussian with the beam's widths, east and north in rad^2."""
        axes = ellipse_axes(self.angle)
        variance = (self.fwhm / FWHM_PER_SIGMA) ** 2
        return variance * axes @ np.diag([self.ratio, 1 / self.ratio]) @ axes.T

    @property
    def band_limit(self) -> float:
        """The multipole beyond which the beam passes nothing, in any direction."""
        if self.measured is not None:
            return self.measured.band_limit
        narrowest = self.fwhm / FWHM_PER_SIGMA / math.sqrt(self.ratio)
        return math.sqrt(-2 * math.log(_NEGLIGIBLE)) / narrowest

    def window(self, ell: Array) -> Array:
        """Return the window at these multipoles, averaged over directions."""
        from scipy.special import i0e

        if self.measured is not None:
            return self.measured.window(ell)
        least, most = np.linalg.eigvalsh(self.covariance)
        return np.exp(-least * ell**2 / 2) * i0e((most - least) * ell**2 / 4)

    def window_at(self, east: Array, north: Array) -> Array:
        """Return the window at wave vectors, whose length is the multipole."""
        if self.measured is not None:
            return self.measured.window(np.hypot(east, north))
        return gaussian_window(self.covariance, east, north)

    def with_size_of(self, other: BeamShape) -> BeamShape:
        """Return ``other``, with this ellipse if all that ``other`` gives is a size."""
        if other.measured is not None or other.ratio != 1:
            return other
        return replace(self, size=other.size, unit=other.unit, measured=None)


def gaussian_window(covariance: Array, east: Array, north: Array) -> Array:
    """Return the Fourier transform of a Gaussian of unit integral."""
    (east_east, east_north), (_, north_north) = covariance
    exponent = east_east * east**2 + 2 * east_north * east * north + north_north * north**2
    return np.exp(-exponent / 2)


def _refined(scale: Array, values: Array) -> tuple[Array, Array]:
    """Return a table with enough samples that straight lines between them are true."""
    from scipy.interpolate import CubicSpline

    # A long table may spend nearly all of its rows on the wings.
    half = scale[np.argmax(values < 0.5)] or scale[-1]
    in_core = np.diff(np.minimum(scale, _HALF_WIDTHS_IN_CORE * half))
    steps = np.maximum(_FEWEST_SAMPLES / in_core.size, _SAMPLES_PER_HALF_WIDTH * in_core / half)
    ends = np.append(0, np.ceil(steps).cumsum())
    if ends[-1] == in_core.size:
        return scale, values
    finer = np.interp(np.arange(ends[-1] + 1), ends, scale)
    # A profile is flat at its centre. So is a window, unless the beam's wings fall as
    # slowly as an Airy pattern's, and then only the first steps are a little off.
    return finer, CubicSpline(scale, values, bc_type=("clamped", "not-a-knot"))(finer)


def _plain(name: str, values: QuantityLike) -> Array:
    """Return values whose normalisation is free, so that any linear unit will do."""
    unit = getattr(values, "unit", None) or u.one
    if isinstance(unit, u.FunctionUnitBase) or unit in (u.dB, u.dex, u.mag):
        raise u.UnitsError(f"{name} is in {unit}. Convert it to a ratio.")
    return value_in(name, values, unit)


def _normalised(kind: str, axis: str, scale: Array, values: Array) -> tuple[Array, Array]:
    """Return a table that starts with 1 at 0, if it can be a beam."""
    if not values[0] > 0 or values.max() > (1 + _MOST_RISE) * values[0]:
        raise ValueError(
            f"The beam's {kind} rises from {values[0]:.3g} at its first {axis} to "
            f"{values.max():.3g}, but a beam is positive and greatest at {axis} = 0. Is it a "
            "transfer function, in dB, or are its columns swapped?"
        )
    if not (values < values[0] / 2).any():
        raise ValueError(
            f"The beam's {kind} never falls to half, so its width is unknown. Give it to a "
            f"larger {axis}."
        )
    around = np.argmax(values < values[0] / 2) - np.arange(2)
    half = np.interp(values[0] / 2, values[around], scale[around])
    if scale[0] > 0.2 * half:
        raise ValueError(
            f"The beam's {kind} starts too far from {axis} = 0 to tell its peak. Give it "
            "from nearer to 0."
        )
    if scale[0] > 0:
        # The Gaussian of the same width carries the first sample to the centre.
        values = np.append(values[0] * 2 ** (scale[0] ** 2 / (half**2 - scale[0] ** 2)), values)
        scale = np.append(0.0, scale)
    values = values / values[0]
    if abs(values[-1]) > _HIGHEST_END:
        warn(
            f"The beam's {kind} ends at {values[-1]:.1%} of its peak, and is taken as 0 "
            f"beyond. That puts its solid angle off by as much or more: give it to a larger "
            f"{axis}."
        )
    if not np.trapezoid(values * scale, scale) > 0:
        raise ValueError(f"The beam's {kind} is mostly negative, so it has no solid angle.")
    return scale, values
