"""Integrating radial profiles along lines of sight.

The sky is the x-y plane and z points toward the observer. All lengths are in kpc.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from astropy import units as u

from ..._support import AnyArray, Array, QuantityLike, with_progress
from ...exceptions import OutOfRangeError
from ...units import as_quantity, value_in
from .._arrays import read_block
from .._audit import Audit, CellChecker
from .._layout import DEPTH_PER_CM3_KPC, Layout
from ..profiles._radial import NATIVE_UNITS, ProfileLike
from ._arguments import velocity_fields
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

    @property
    def is_symmetric(self) -> bool:
        """Whether the projected radius alone fixes a line of sight."""
        return self.rotation is None and not callable(self.velocity)

    def __call__(
        self, layout: Layout, *offsets: AnyArray, progress: bool = False
    ) -> tuple[Array, Audit]:
        """Return the planes for radii, or for x and y, each with a last axis of one."""
        planes, audit = layout.empty_map(offsets[0].shape[:-1]), Audit()
        x, y, radius = self._sky(offsets)
        if not radius.size:
            return planes, audit
        if self.is_symmetric:
            _, lines, line_of = np.unique(radius, return_index=True, return_inverse=True)
        else:
            lines = np.argsort(radius)
            line_of = np.argsort(lines)
        pixels = np.bincount(line_of).astype(float)
        inner = radius.min() or _INNERMOST * self.depth
        breaks = find_breaks(self._gas, inner, math.hypot(radius.max(), self.depth))

        # Rising radii need ever fewer nodes, so each block takes what its first needs.
        step = _NODES_PER_BLOCK // (NODES_PER_PANEL * (breaks.size + 1))
        step = min(step, _LINES_PER_BLOCK)
        groups = [
            part[start : start + step]
            for part in np.split(np.arange(lines.size), [np.count_nonzero(radius[lines] == 0)])
            for start in range(0, part.size, step)
        ]
        distinct = np.zeros((len(planes), lines.size))
        for group in with_progress(groups, len(groups), progress):
            chosen = lines[group, None]
            fields = self._fields(x[chosen], y[chosen], radius[chosen], breaks)
            cells = self.check(fields, audit, copies=pixels[group, None])
            if cells is not None:
                layout.add_lines(cells, distinct[:, group[0] : group[-1] + 1])
        np.take(distinct, line_of, axis=1, out=planes.reshape(len(planes), -1), mode="clip")
        return planes, audit

    def _sky(self, offsets: Sequence[AnyArray]) -> tuple[Array, Array, Array]:
        """Return x, y and the radius of every pixel."""
        whole = (slice(None),) * len(offsets[0].shape)
        x, *rest = (
            read_block(a, whole, s).ravel() for a, s in zip(offsets, self.scales, strict=True)
        )
        y = rest[0] if rest else np.zeros_like(x)
        radius = np.hypot(x, y) if rest else x
        is_centre = np.abs(radius) < _ROUNDED_CENTRE * min(self.depth, 1)
        x, y, radius = (np.where(is_centre, 0, values) for values in (x, y, radius))
        if bad := np.count_nonzero(~(np.isfinite(radius) & (radius >= 0))):
            raise OutOfRangeError(
                f"{bad} of {radius.size} radii are negative, NaN or infinite."
            )
        return x, y, radius

    def _fields(self, x: Array, y: Array, radius: Array, breaks: Array) -> list[Array]:
        """Return dtau, kT and the three v/c at the nodes of some lines of sight.

        z = R sinh(t) is linear near the tangent point and logarithmic beyond it. On the
        central line, a tiny length takes the place of R.
        """
        is_central = radius[0, 0] == 0
        knee = radius + is_central * _INNERMOST * self.depth
        span = np.arcsinh(self.depth / knee)
        first = np.full(span.shape, np.arcsinh(float(is_central)))
        crossings = np.sqrt(np.maximum(breaks[breaks > radius[0, 0]] ** 2 - radius**2, 0))
        edges = np.hstack(
            [
                first + (span - first) * even_edges(span.max()),
                np.clip(np.arcsinh(crossings / knee), first, span),
            ]
        )
        edges.sort()
        if callable(self.velocity):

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
            z, dz = np.hstack([knee, z]), np.hstack([knee / (1 - self._slope(knee[0, 0])), dz])
        if self.is_symmetric:
            dz = 2 * dz
        else:
            z, dz = np.hstack([z, -z]), np.hstack([dz, dz])
        density, kT = self._state(np.hypot(radius, z))
        dtau, limit = density * dz * DEPTH_PER_CM3_KPC, self.check.kT_max
        # A cusp in temperature passes any limit, in gas too scarce to change a digit.
        if is_central and dtau[kT > limit].sum() < 1e-12 * dtau.sum():
            kT = np.minimum(kT, limit)
        across, up, along = self._beta(x, y, z)
        return [np.array(a) for a in np.broadcast_arrays(dtau, kT, along, across, up)]

    def _slope(self, inner: float) -> float:
        near, far = self._state(inner * np.array([1, 2]))[0]
        slope = math.log2(near / far) if near > 0 and far > 0 else 0.0
        if slope > 1 - 1e-6:
            raise OutOfRangeError(
                f"The density rises as r^-{slope:.3g} toward the centre, so the optical "
                "depth at radius 0 is infinite. Leave that radius out."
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
        density, kT = self._state(r)
        with np.errstate(invalid="ignore", over="ignore"):  # the audit counts these
            return np.array([density, density * kT])

    def _beta(self, x: Array, y: Array, z: Array) -> list[Array]:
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
