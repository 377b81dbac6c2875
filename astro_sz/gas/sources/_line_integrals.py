"""Integrating radial profiles along lines of sight.

The sky is the x-y plane and z points toward the observer. All lengths are in kpc, and a
place on the sky is the complex number x + iy.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from ..._support import AnyArray, Array, QuantityLike, blocks, with_progress
from ...engine import ChebyshevBasis
from ...exceptions import OutOfRangeError
from ...units import as_quantity, value_in
from .._arrays import read_block
from .._audit import Audit, CellChecker
from .._layout import DEPTH_PER_CM3_KPC, TAU_AND_PRESSURE, Layout
from ..profiles._radial import NATIVE_UNITS, ProfileLike
from ._arguments import velocity_fields
from ._pixel_rules import NEAR, PixelShape, Places, on_lattice, pixel_rule
from ._quadrature import NODES_PER_PANEL, even_edges, find_breaks, gauss_rule, refined_edges

VelocityLike: TypeAlias = (
    Callable[[u.Quantity, u.Quantity, u.Quantity], QuantityLike] | QuantityLike
)

_PRESSURE = NATIVE_UNITS["pressure"]
_LINES_PER_BLOCK = 256
_NODES_PER_BLOCK = 1 << 18
# Within this share of the depth, a line through the centre follows a power law.
_INNERMOST = 1e-40
# A radius under this many kpc, and this share of the depth, is what rounding left of 0.
_ROUNDED_CENTRE = 1e-9
# Round gas shares its lines of sight among pixels. Other gas needs up to 100 for each.
_ROUND_PIXELS_PER_BLOCK, _OTHER_PIXELS_PER_BLOCK = 1 << 14, 1 << 9
_ANGLES_PER_ARC = 4


class _Precision(NamedTuple):
    """How finely means over pixels are found."""

    core: float  # the share of a pixel's width within which a cusp is a power law
    lattice_steps: int  # radii for each factor of e


_FINE, _ROUGH = _Precision(1e-9, 256), _Precision(1e-3, 16)


@dataclass(frozen=True)
class LineIntegrals:
    """Profiles, a velocity field and a depth, as a function of position on the sky."""

    check: CellChecker
    density: ProfileLike  # or pressure
    temperature: ProfileLike
    depth: float
    velocity: VelocityLike | None
    rotation: Array | None  # in c per kpc
    scales: tuple[float, ...]  # of the offsets, to kpc
    pixel: PixelShape | None = None  # to average over, in place of one line of sight

    @property
    def is_symmetric(self) -> bool:
        """Whether the projected radius alone fixes a line of sight."""
        return self.rotation is None and not callable(self.velocity)

    def __call__(
        self, layout: Layout, *offsets: AnyArray, progress: bool = False
    ) -> tuple[Array, Audit]:
        """Return the planes for radii, or for x and y, each with a last axis of one."""
        planes, audit = layout.empty_map(offsets[0].shape[:-1]), Audit()
        places = self._places(offsets)
        if not places.size:
            return planes, audit
        flat = planes.reshape(len(planes), -1)
        if self.pixel is None:
            self.sample(layout, places, flat, audit, progress)
        else:
            self.average(layout, places, self.pixel, flat, audit, progress)
        return planes, audit

    def sample(
        self, layout: Layout, places: Places, out: Array, audit: Audit, progress: bool = False
    ) -> None:
        """Fill ``out`` with the planes of the line of sight through each place."""
        lines, line_of = self._distinct(places)
        inner = abs(lines[0]) or _INNERMOST * self.depth
        breaks = find_breaks(self._gas, inner, math.hypot(abs(lines[-1]), self.depth))
        copies = np.bincount(line_of).astype(float)
        found = self._integrate(layout, lines, copies, breaks, audit, progress)
        np.take(found, line_of, axis=1, out=out, mode="clip")  # "raise" would buffer the map

    def average(
        self,
        layout: Layout,
        centres: Places,
        pixel: PixelShape,
        out: Array,
        audit: Audit,
        progress: bool = False,
        precision: _Precision = _FINE,
    ) -> None:
        """Fill ``out`` with the planes' means over the pixel about each centre."""
        from scipy.sparse import csr_array

        radius = np.abs(centres)
        core = precision.core * min(abs(pixel.down), abs(pixel.across), self.depth)
        inner = max(radius.min() - pixel.diagonal, core)
        outer = math.hypot(radius.max() + pixel.diagonal, self.depth)
        breaks = find_breaks(self._gas, inner, outer)
        area = self._core_area(core, precision is _FINE) if inner == core else 0.0

        # Pixels of like radius go together, so that they share their lines of sight.
        order = np.argsort(radius)
        size = _ROUND_PIXELS_PER_BLOCK if self.is_symmetric else _OTHER_PIXELS_PER_BLOCK
        groups = [order[block] for block in blocks(order.shape, size)]
        for group in with_progress(groups, len(groups), progress):
            n_angles = 1 if self.is_symmetric else _ANGLES_PER_ARC
            rule = pixel_rule(centres[group], pixel, breaks, (core, area), n_angles)
            if self.is_symmetric:
                rule = on_lattice(rule, breaks, precision.lattice_steps)
            lines, line_of = self._distinct(rule.place)
            copies = np.bincount(line_of, rule.weight).astype(float)
            found = self._integrate(layout, lines, copies, breaks, audit)
            out[:, group] = (csr_array((rule.weight, (rule.pixel, line_of))) @ found.T).T

    def _distinct(self, places: Places) -> tuple[Places, NDArray[np.intp]]:
        """Return the distinct lines of sight by rising radius, and each place's line."""
        radius = np.abs(places)
        if self.is_symmetric:
            distinct, line_of = np.unique(radius, return_inverse=True)
            return distinct + 0j, line_of
        order = np.argsort(radius)
        return places[order], np.argsort(order)

    def _integrate(
        self,
        layout: Layout,
        lines: Places,
        copies: Array,
        breaks: Array,
        audit: Audit,
        progress: bool = False,
    ) -> Array:
        """Return the planes of lines of rising radius, each worth so many pixels."""
        # Rising radii need ever fewer nodes, so each block takes what its first needs.
        step = min(_NODES_PER_BLOCK // (NODES_PER_PANEL * (breaks.size + 1)), _LINES_PER_BLOCK)
        # Lines through the centre have a rule of their own.
        ends = (0, int(np.count_nonzero(lines == 0)), lines.size)
        groups = [
            slice(start, min(start + step, stop))
            for first, stop in pairwise(ends)
            for start in range(first, stop, step)
        ]
        planes = np.zeros((layout.n_planes, lines.size))
        for group in with_progress(groups[::-1], len(groups), progress):
            place, weight = lines[group, None], copies[group, None]
            fields = self._fields(place.real, place.imag, np.abs(place), breaks)
            if self.pixel is not None:  # going inward, the audit holds the gas further out
                self._hold_cusp(fields[0] * weight, fields[1], audit.depths.get("all", 0.0))
            elif place[0, 0] == 0:
                self._hold_cusp(fields[0], fields[1], 0.0)
            cells = self.check(fields, audit, copies=weight)
            if cells is not None:
                layout.add_lines(cells, planes[:, group])
        return planes

    def _hold_cusp(self, dtau: Array, kT: Array, other_depth: float) -> None:
        """Hold a cusp in temperature at the limit, in gas too scarce to change a digit."""
        is_hot = kT > self.check.kT_max
        if is_hot.any() and dtau[is_hot].sum() < 1e-12 * (dtau.sum() + other_depth):
            kT[is_hot] = self.check.kT_max

    def _core_area(self, radius: float, must_converge: bool) -> float:
        """Return the area for which the column at a tiny radius stands in the disc inside."""
        slope = self._slope(radius)
        if slope < 3 - 1e-6:
            # The column of n ~ r^-slope goes as R^(1 - slope), or else is flat.
            return 2 * math.pi * radius**2 / (3 - max(slope, 1))
        if must_converge:
            raise OutOfRangeError(
                f"The density rises as r^-{slope:.3g} toward the centre, so the central pixel "
                "holds infinite gas. Give the profile a core, or a slope above -3."
            )
        return math.pi * radius**2

    def _places(self, offsets: Sequence[AnyArray]) -> Places:
        """Return x + iy of every pixel. A bare radius is put on the x axis."""
        whole = (slice(None),) * len(offsets[0].shape)
        pairs = zip(offsets, self.scales, strict=True)
        x, *rest = (read_block(values, whole, scale).ravel() for values, scale in pairs)
        places = x.astype(complex)
        places.imag = rest[0] if rest else 0
        places = _centred(places, self.depth)
        is_negative = False if rest else places.real < 0
        if bad := np.count_nonzero(~np.isfinite(places) | is_negative):
            raise OutOfRangeError(
                f"{bad} of {places.size} radii are negative, NaN or infinite."
            )
        return places

    def _fields(self, x: Array, y: Array, radius: Array, breaks: Array) -> list[Array]:
        """Return dtau, kT and the three v/c at the nodes of some lines of sight.

        z = R sinh(t) is linear near the tangent point and logarithmic beyond it. On the
        central line, a tiny length takes the place of R.
        """
        is_central = radius[0, 0] == 0
        knee = radius + is_central * _INNERMOST * self.depth
        span = np.arcsinh(self.depth / knee)
        first = np.full(span.shape, np.arcsinh(float(is_central)))
        # Panels end where a line crosses a sphere on which the gas is not smooth.
        crossings = np.sqrt(np.maximum(breaks[breaks > radius[0, 0]] ** 2 - radius**2, 0))
        edges = np.hstack(
            [
                first + (span - first) * even_edges(span.max()),
                np.clip(np.arcsinh(crossings / knee), first, span),
            ]
        )
        edges.sort()
        if callable(self.velocity):
            # A velocity field may have edges anywhere, so those are sought line by line.
            def momenta(t: Array) -> Array:
                z = knee * np.sinh(t)
                column = self._gas(np.hypot(radius, z))[0] * np.hypot(knee, z)
                return np.array(
                    [column * v for side in (z, -z) for v in self._beta(x, y, side)]
                )

            edges = refined_edges(edges, momenta, "The velocity")
        t, dt = gauss_rule(edges)
        z, dz = knee * np.sinh(t), knee * np.cosh(t) * dt
        if is_central:  # one more node holds the rest of a cusp n ~ r^-slope
            z, dz = (
                np.hstack([knee, z]),
                np.hstack([knee / (1 - self._central_slope(knee[0, 0])), dz]),
            )
        if self.is_symmetric:
            dz = 2 * dz  # the far half equals the near one
        else:
            z, dz = np.hstack([z, -z]), np.hstack([dz, dz])
        density, kT = self._state(np.hypot(radius, z))
        dtau = density * dz * DEPTH_PER_CM3_KPC
        across, up, along = self._beta(x, y, z)
        return [np.array(a) for a in np.broadcast_arrays(dtau, kT, along, across, up)]

    def _slope(self, r: float) -> float:
        """Return the power by which the density falls at a radius."""
        near, far = self._state(r * np.array([1, 2]))[0]
        return math.log2(near / far) if near > 0 and far > 0 else 0.0

    def _central_slope(self, r: float) -> float:
        slope = self._slope(r)
        if slope > 1 - 1e-6:
            raise OutOfRangeError(
                f"The density rises as r^-{slope:.3g} toward the centre, so the optical "
                "depth at radius 0 is infinite. Leave that radius out, or pass average=True."
            )
        return slope

    def _state(self, r: Array) -> tuple[Array, Array]:
        """Return the electron density in cm^-3 and the temperature in keV."""
        first, second = (
            p(r * u.kpc) if callable(p) else p for p in (self.density, self.temperature)
        )
        kT = np.broadcast_to(value_in("temperature", second, u.keV), r.shape)
        quantity = as_quantity(first)
        if quantity is None or not quantity.unit.is_equivalent(_PRESSURE):
            return np.broadcast_to(value_in("density", first, u.cm**-3), r.shape), kT
        pressure = np.broadcast_to(value_in("pressure", quantity, _PRESSURE), r.shape)
        if (is_cold := (kT == 0) & (pressure > 0)).any():
            raise OutOfRangeError(
                f"At r = {r[is_cold].min():.4g} kpc there is pressure but the temperature is "
                "0, so the density is infinite. Pass a temperature above 0."
            )
        return pressure / np.where(kT == 0, 1, kT), kT

    def _gas(self, r: Array) -> Array:
        """Return the electron density and the pressure, on a new first axis."""
        density, kT = self._state(r)
        with np.errstate(invalid="ignore", over="ignore"):  # the audit counts these
            return np.array([density, density * kT])

    def _beta(self, x: Array, y: Array, z: Array) -> list[Array]:
        """Return the three components of v/c, with the rotation."""
        x, y, z = np.broadcast_arrays(x, y, z)
        velocity = self.velocity
        if callable(velocity):
            velocity = velocity(x * u.kpc, y * u.kpc, z * u.kpc)
        beta = [
            read_block(values, (slice(None),) * len(values.shape), scale)
            for values, scale in velocity_fields(velocity, None)
        ]
        if self.rotation is None:
            return beta
        a, b, c = self.rotation
        return [beta[0] + b * z - c * y, beta[1] + c * x - a * z, beta[2] + a * y - b * x]


def sampling_error(gas: LineIntegrals, centres: Places, pixel: PixelShape) -> Array | None:
    """Estimate by how much lines through these centres pass the pixels' true tau and pressure.

    Only pixels near the origin are tried: further out the errors are small, or at an edge
    cancel. The result is None if there is no such pixel, or the gas cannot be averaged.
    """
    near = np.abs(centres) < NEAR * pixel.diagonal
    if not near.any():
        return None
    still = replace(
        gas, check=CellChecker(math.inf, "gas", "raise"), velocity=None, rotation=None
    )
    layout, audit = Layout(ChebyshevBasis()).only_sums(TAU_AND_PRESSURE), Audit()
    places = _centred(centres[near], gas.depth)
    sampled, means = np.zeros((2, layout.n_planes, places.size))
    try:
        with np.errstate(all="ignore"):
            still.sample(layout, places, sampled, audit)
            still.average(layout, places, pixel, means, audit, precision=_ROUGH)
    except ValueError:  # a table, say, that covers only the radii that were asked for
        return None
    if audit.has_faults:
        return None
    error = np.zeros((layout.n_planes, *centres.shape))
    error[:, near] = sampled - means
    return error


def _centred(places: Places, depth: float) -> Places:
    """Put what rounding left of the origin back on it, where a cusp is treated exactly."""
    return np.where(np.abs(places) < _ROUNDED_CENTRE * min(depth, 1), 0, places)
