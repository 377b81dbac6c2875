"""Integrating radial profiles along lines of sight.

The sky is the x-y plane and z points toward the observer. All lengths are in kpc.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy import units as u

from .._support import Array, with_progress
from ..engine._shared import unit_gauss_rule
from ..exceptions import OutOfRangeError
from ..units import unmasked, value_in
from ._audit import Audit
from ._fields import DEPTH_PER_CM3_KPC, velocity_fields
from ._reducer import Reducer

_LINES_PER_BLOCK = 256
_PANEL_WIDTH = 0.5
_NODES_PER_PANEL = 8
# Within this share of the depth, a line through the centre follows a power law.
_INNERMOST = 1e-40


@dataclass(frozen=True)
class Projection:
    """Profiles, a velocity field and a depth, as a function of position on the sky."""

    reducer: Reducer
    density: Any
    temperature: Any
    depth: float
    velocity: Any
    rotation: Array | None  # in c per kpc
    scales: tuple[float, ...]  # of the offsets, to kpc

    @property
    def is_symmetric(self) -> bool:
        """Whether the projected radius alone fixes a line of sight."""
        return self.rotation is None and not callable(self.velocity)

    def __call__(self, *offsets: Any, progress: bool = False) -> tuple[Array, Audit]:
        """Return the planes for radii, or for x and y, each with a last axis of one."""
        shape = offsets[0].shape[:-1]
        planes, audit = self.reducer.empty_map(shape), Audit()
        x, *rest = (
            np.ravel(unmasked(offset)) * np.float64(scale)
            for offset, scale in zip(offsets, self.scales, strict=True)
        )
        y = rest[0] if rest else np.zeros_like(x)
        radius = np.hypot(x, y) if rest else x
        if bad := np.count_nonzero(~(np.isfinite(radius) & (radius >= 0))):
            raise OutOfRangeError(
                f"{bad} of {radius.size} radii are negative, NaN or infinite."
            )

        if self.is_symmetric:
            _, lines, copies = np.unique(radius, return_index=True, return_inverse=True)
        else:
            lines = np.argsort(radius)
            copies = np.argsort(lines)
        # Rising radii need ever fewer nodes, so each block takes what its first needs.
        n_central = np.searchsorted(radius[lines], _INNERMOST * self.depth)
        groups = [
            part[start : start + _LINES_PER_BLOCK]
            for part in np.split(np.arange(lines.size), [n_central])
            for start in range(0, part.size, _LINES_PER_BLOCK)
        ]
        distinct = np.empty((len(planes), lines.size))
        for group in with_progress(groups, len(groups), progress):
            chosen = lines[group, None]
            distinct[:, group], found = self._lines(x[chosen], y[chosen], radius[chosen])
            audit.merge(found)
        np.take(distinct, copies, axis=1, out=planes.reshape(len(planes), -1), mode="clip")
        return planes, audit

    def _lines(self, x: Array, y: Array, radius: Array) -> tuple[Array, Audit]:
        central = radius[0, 0] < _INNERMOST * self.depth
        z, dz = self._central_nodes() if central else self._nodes(radius)
        if self.is_symmetric:
            dz = 2 * dz
        else:
            z, dz = np.hstack([z, -z]), np.hstack([dz, dz])
        r = np.hypot(radius, z)
        dtau = self._profile("density", r, u.cm**-3) * dz * DEPTH_PER_CM3_KPC
        kT = self._profile("temperature", r, u.keV)
        if central:
            # A cusp in temperature passes any limit, in gas too scarce to change a digit.
            limit = self.reducer.basis.kT_max
            if dtau[kT > limit].sum() < 1e-12 * dtau.sum():
                kT = np.minimum(kT, limit)
        across, up, along = self._beta(*np.broadcast_arrays(x, y, z))
        return self.reducer.lines(*np.broadcast_arrays(dtau, kT, along, across, up))

    def _nodes(self, radius: Array) -> tuple[Array, Array]:
        """z = R sinh(t) is linear near the tangent point and logarithmic beyond it."""
        span = np.arcsinh(self.depth / radius)
        t, dt = _panels(span.max())
        return radius * np.sinh(span * t), radius * np.cosh(span * t) * span * dt

    def _central_nodes(self) -> tuple[Array, Array]:
        """Nodes in ln(z), and one more that holds the rest of a cusp n ~ r^-slope."""
        span, inner = -math.log(_INNERMOST), _INNERMOST * self.depth
        t, dt = _panels(span)
        z = inner * np.exp(span * t)
        near, far = self._profile("density", inner * np.array([1, 2]), u.cm**-3)
        slope = math.log2(near / far) if near > 0 and far > 0 else 0.0
        if slope > 1 - 1e-6:
            raise OutOfRangeError(
                f"The density rises as r^-{slope:.3g} toward the centre, so the optical "
                "depth at radius 0 is infinite. Leave that radius out."
            )
        return np.append(inner, z)[None], np.append(inner / (1 - slope), z * span * dt)[None]

    def _profile(self, name: str, r: Array, unit: u.UnitBase) -> Array:
        profile = getattr(self, name)
        values = value_in(name, profile(r * u.kpc) if callable(profile) else profile, unit)
        return np.broadcast_to(values, r.shape)

    def _beta(self, x: Array, y: Array, z: Array) -> list[Array]:
        velocity = self.velocity
        if callable(velocity):
            velocity = velocity(x * u.kpc, y * u.kpc, z * u.kpc)
        beta = [values * scale for values, scale in velocity_fields(velocity, None)]
        if self.rotation is None:
            return beta
        a, b, c = self.rotation
        return [
            beta[0] + b * z - c * y,
            beta[1] + c * x - a * z,
            beta[2] + a * y - b * x,
        ]


def _panels(span: float) -> tuple[Array, Array]:
    """Return a composite Gauss rule on [0, 1], fine enough for an interval of ``span``."""
    count = math.ceil(span / _PANEL_WIDTH)
    nodes, weights = unit_gauss_rule(_NODES_PER_PANEL)
    return np.add.outer(np.arange(count), nodes).ravel() / count, np.tile(
        weights, count
    ) / count
