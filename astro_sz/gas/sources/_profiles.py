"""Maps from spherical profiles, at lengths or at angles from their centre."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u

from ..._geometry import Grid, lengths, tangent_plane
from ..._support import AnyArray, Array, QuantityLike
from ...units import as_quantity, positive, value_in
from .._arrays import arranged
from .._contents import Contents
from .._observe import check_distance
from ..profiles._radial import ProfileLike
from ._arguments import (
    LIGHT,
    Argument,
    ScaledArray,
    check_unit_names,
    common_shape,
    is_bare_zero,
    velocity_fields,
    with_zeros_in,
)
from ._line_integrals import LineIntegrals, VelocityLike, sampling_error
from ._pixel_rules import PixelShape, Places
from ._reduction import ReductionOptions

if TYPE_CHECKING:
    from astropy.wcs import WCS


@dataclass(frozen=True)
class ProfilePlacement:
    """The arguments that place the lines of sight. Each length may be an angle."""

    radius: AnyArray
    depth: QuantityLike
    pixel_size: QuantityLike | None
    distance: QuantityLike | None
    average: bool

    def kpc_per_radian(self, name: str) -> float:
        """Return the distance, which the angle ``name`` needs."""
        if self.distance is None:
            raise u.UnitsError(
                f"{name} is an angle. Pass distance=, the angular-diameter distance, as from "
                "cosmology.angular_diameter_distance(z)."
            )
        return positive("distance", self.distance, u.kpc)

    def length(self, name: str, value: QuantityLike) -> QuantityLike:
        """Return an angle as a length, and all else as it is."""
        angle = as_quantity(value)
        if angle is None or not angle.unit.is_equivalent(u.rad):
            return value
        return angle.to_value(u.rad) * self.kpc_per_radian(name) * u.kpc

    def offset(self, given: Argument) -> ScaledArray:
        """Return radii or offsets in kpc."""
        if given.is_like(u.rad):
            return given.to(u.rad).times(self.kpc_per_radian(given.name))
        return given.to(u.kpc)


class _EvenGrid(NamedTuple):
    """The centres, x + iy in kpc, of pixels that tile the sky in rectangles."""

    centres: Places
    pixel: PixelShape


def project_profiles(
    density: ProfileLike,
    temperature: ProfileLike,
    velocity: VelocityLike | None,
    rotation: QuantityLike | None,
    placement: ProfilePlacement,
    options: ReductionOptions,
) -> Contents:
    """See `GasMoments.from_profiles`."""
    check_unit_names(options.units, ["radius"])
    is_pair = isinstance(placement.radius, tuple) and len(placement.radius) == 2
    given = [
        Argument.of("radius", r, options.units)
        for r in (placement.radius if is_pair else [placement.radius])
    ]
    offsets = list(map(placement.offset, given))
    shape = common_shape([("radius", f) for f in offsets], broadcast=True)
    if not callable(velocity):
        parts = velocity_fields(velocity, None)
        velocity = (
            _vector("velocity", [f.values for f in parts]) * [f.scale for f in parts] * LIGHT
        )
    integrals = LineIntegrals(
        options.checker,
        density,
        temperature,
        positive("depth", placement.length("depth", placement.depth), u.kpc),
        velocity,
        _spin(rotation),
        tuple(f.scale for f in offsets),
    )
    if not (integrals.is_symmetric or is_pair):
        raise ValueError(
            "A velocity that varies with position needs both offsets on the sky: pass "
            "radius=(x, y)."
        )
    even = None
    if all(isinstance(f.values, np.ndarray) for f in offsets):
        options.layout.check_size(shape)  # before two thin axes are broadcast to a huge map
        even = _even_grid(offsets, shape)
    grid = _grid(placement, even if is_pair else None, shape, options.wcs)
    if placement.average:
        pixel = even.pixel if even else _stated_pixel(placement, is_pair)
        if even and not is_pair:
            offsets = [
                ScaledArray(part, 1.0) for part in (even.centres.real, even.centres.imag)
            ]
        integrals = replace(integrals, pixel=pixel, scales=tuple(f.scale for f in offsets))
    contents = options.run(integrals, [arranged(f.values, shape, None) for f in offsets], grid)
    if placement.average or even is None:
        return contents
    # Found now, since the map does not keep the profiles, which may change or not pickle.
    return contents._replace(sampling_error=sampling_error(integrals, *even))


def _stated_pixel(placement: ProfilePlacement, is_pair: bool) -> PixelShape:
    """Return the square about each place (x, y), where those are not known to be a grid."""
    size = placement.pixel_size
    if size is None or not is_pair or getattr(size, "ndim", 0) > 0:
        raise ValueError(
            "average=True needs the pixels' shape. Pass radius=(x, y) of an even grid, such as "
            "(x, x[:, None]). For other places, or dask arrays, pass (x, y) and one pixel_size."
        )
    side = positive("pixel_size", placement.length("pixel_size", size), u.kpc)
    return PixelShape(1j * side, side + 0j)


def _grid(
    placement: ProfilePlacement,
    even: _EvenGrid | None,
    shape: tuple[int, ...],
    wcs: WCS | None,
) -> Grid:
    """Return the pixels, on which the offsets, ``pixel_size`` and the WCS must agree."""
    if placement.pixel_size is None and placement.distance is None and not placement.average:
        return Grid.of(shape, None, wcs)
    sizes = steps = None if even is None else list(map(abs, even.pixel))
    if placement.pixel_size is not None:
        sizes = lengths(
            "pixel_size", placement.length("pixel_size", placement.pixel_size), len(shape)
        )
        if steps and not np.allclose(sizes, steps, rtol=1e-2, atol=0):
            raise ValueError(
                f"pixel_size is {np.round(sizes, 3)} kpc, but the offsets in radius step by "
                f"{np.round(steps, 3)} kpc. Make the two agree."
            )
    if placement.distance is None:
        return Grid.of(shape, sizes, wcs)
    distance = positive("distance", placement.distance, u.kpc)
    if wcs is None and sizes is not None and len(shape) == 2:
        wcs = tangent_plane(shape, np.divide(sizes, distance))
    grid = Grid.of(shape, sizes, wcs)
    check_distance(grid, shape, distance)
    return grid


def _vector(name: str, parts: Sequence[AnyArray] | Array) -> Array:
    if len(parts) != 3 or any(part.shape for part in parts):
        raise ValueError(f"{name} must have three components, (x, y, z).")
    return np.array(parts, dtype=float)


def _spin(rotation: QuantityLike | None) -> Array | None:
    """Return an angular velocity in c per kpc, or None for a bare zero."""
    if rotation is None or is_bare_zero(Argument.of("rotation", _in_hertz(rotation))):
        return None
    per_second = value_in("rotation", _in_hertz(rotation), u.s**-1)
    return _vector("rotation", np.atleast_1d(per_second)) * (u.kpc / u.s).to(LIGHT)


def _in_hertz(rotation: AnyArray) -> AnyArray:
    """Take the radians out of an angular velocity, and give its bare zeros a unit."""
    if isinstance(rotation, (list, tuple)):
        return with_zeros_in(u.s**-1, list(map(_in_hertz, rotation)))
    quantity = as_quantity(rotation)
    is_angular = quantity is not None and quantity.unit.is_equivalent(u.rad / u.s)
    return quantity / u.rad if is_angular else rotation


def _even_grid(offsets: Sequence[ScaledArray], shape: tuple[int, ...]) -> _EvenGrid | None:
    """Return the even, rectangular grid that offsets (x, y) or radii form, if any."""
    if len(shape) != 2 or min(shape) < 2:
        return None
    x, *y = (
        np.multiply(np.broadcast_to(f.values, shape), f.scale, dtype=float) for f in offsets
    )
    with np.errstate(all="ignore"):  # offsets that are not finite are refused later
        centres = x + 1j * y[0] if y else _offsets_behind(x)
        if centres is None:
            return None
        steps = [np.diff(centres, axis=axis) for axis in (0, 1)]
        down, across = (complex(step.mean()) for step in steps)
        is_even = all(np.abs(s - s.flat[0]).max() <= 1e-4 * abs(s.flat[0]) for s in steps)
    is_square = abs((down * across.conjugate()).real) < 1e-4 * abs(down * across)
    return _EvenGrid(centres, PixelShape(down, across)) if is_even and is_square else None


def _offsets_behind(radius: Array) -> Places | None:
    """Return x + iy of the even grid that has these radii, if there is one.

    Along each axis of such a grid R^2 is a parabola, which gives the step and the origin.
    """
    if min(radius.shape) < 3:
        return None
    offsets = []
    for squares in (radius[:, 0] ** 2, radius[0] ** 2):
        step = np.sqrt(np.diff(squares, 2).mean() / 2)
        middle = (squares[-1] - squares[0]) / (2 * step * (squares.size - 1))
        offsets.append(middle + step * (np.arange(squares.size) - (squares.size - 1) / 2))
    centres = offsets[1] + 1j * offsets[0][:, None]
    return centres if np.abs(np.abs(centres) - radius).max() < 1e-3 * step else None
