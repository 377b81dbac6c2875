"""Checking the arguments of `BandMaps`, without copying or computing large ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from astropy import units as u

from ..._geometry import checked_wcs, is_angular, middle_steps
from ..._support import (
    AnyArray,
    Array,
    QuantityLike,
    UnitLike,
    blocks,
    chunk_like,
    is_lazy,
    split_unit,
)
from ...bands import (
    Bandpass,
    BeamsLike,
    Filter,
    TransferFunction,
    as_bands,
    beam_shapes,
    filter_of,
    with_beams,
)
from ...units import as_quantity, unmasked, value_in
from ._healpix import Healpix, is_unseen, without_unseen
from ._nddata import is_nddata, shared_wcs, standard_deviations
from ._planes import Planes
from ._units import MapUnit, pixel_solid_angles

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from astropy_healpix import HEALPix

Bands: TypeAlias = u.Quantity | Bandpass | Sequence[Bandpass | u.Quantity]
Transfers: TypeAlias = TransferFunction | Sequence[TransferFunction | None] | None
Units: TypeAlias = UnitLike | Sequence[UnitLike | None] | None

MAX_BANDS = 5000
# A larger array is shared with the caller, if it needs no change.
_COPIED_BYTES = 32 << 20
_VALUES_PER_BLOCK = 1 << 20


def checked_planes(
    frequencies_or_bands: Bands,
    values: AnyArray,
    errors: AnyArray | None = None,
    *,
    covariance: QuantityLike | None = None,
    unit: Units = None,
    wcs: WCS | HEALPix | Healpix | None = None,
    beam: BeamsLike = None,
    mask: AnyArray | None = None,
    transfer: Transfers = None,
    calibration: QuantityLike | None = None,
) -> Planes:
    """Return the arguments of `BandMaps` as planes."""
    bands = checked_bands(frequencies_or_bands)
    count = len(bands)
    bands = with_beams(bands, beam_shapes(beam, count))
    if errors is not None and covariance is not None:
        raise ValueError("Give errors or covariance, not both.")

    if is_nddata(values) or (isinstance(values, (list, tuple)) and any(map(is_nddata, values))):
        wcs = shared_wcs(values) if wcs is None else wcs
        if errors is None and covariance is None:
            errors = standard_deviations(values)
    maps, own = _split("values", values, count)
    shapes = {np.shape(one) for one in maps} if isinstance(maps, list) else {maps.shape[1:]}
    if len(shapes) > 1:
        raise ValueError(
            f"The bands' maps have different shapes: {sorted(shapes)}. BandMaps.read brings "
            "FITS files or HDUs to one grid."
        )
    shape = shapes.pop()
    if not np.prod(shape) > 0:
        raise ValueError(f"The maps have the shape {shape}, which is empty or unknown.")
    flat, healpix = _geometry(wcs, shape)

    stated = one_each("unit", unit, count)
    units = [MapUnit.of(*row) for row in zip(bands, stated, own, strict=True)]
    areas = pixel_solid_angles(flat, healpix, shape) if any(x.per_pixel for x in units) else 1.0
    numbers = _stacked(
        maps, [x.factor(o, areas) for x, o in zip(units, own, strict=True)], shape
    )
    noise = None if errors is None else _errors(errors, units, areas, shape)
    numbers, noise = _blanked(numbers, noise, _mask(mask, numbers.shape))
    return Planes(
        bands,
        tuple(x.stored for x in units),
        numbers,
        noise,
        None if covariance is None else _covariance(covariance, units, areas),
        flat,
        healpix,
        filters=tuple(
            placed_filter(one, flat, shape) for one in one_each("transfer", transfer, count)
        ),
        blurs=np.zeros((count, 2, 2)),
        calibration=checked_calibration(calibration, count),
        noise_areas=(1.0,) * count,
    )


def checked_bands(frequencies_or_bands: Bands) -> tuple[Bandpass, ...]:
    """Return the bands, if there are not too many."""
    if (count := getattr(frequencies_or_bands, "size", 0)) <= MAX_BANDS:
        bands = as_bands(frequencies_or_bands)
        count = len(bands)
    if count > MAX_BANDS:
        raise ValueError(f"There are {count} bands, and the limit is {MAX_BANDS}. Bin them.")
    return bands


def one_each(name: str, items: object, count: int, of: str = "bands") -> list[AnyArray]:
    """Return one item for each band, from one item or from a list of that many."""
    if not isinstance(items, (list, tuple, np.ndarray)):
        return [items] * count
    if len(items) != count:
        raise ValueError(f"{name} has {len(items)} entries for {count} {of}.")
    return list(items)


def placed_filter(
    transfer: TransferFunction | None, wcs: WCS | None, shape: tuple[int, ...]
) -> Filter | None:
    """Return a caller's transfer function. An image of modes runs along the map's axes."""
    if transfer is None:
        return None
    numbers = filter_of(transfer)
    if numbers.pixel is None:
        return numbers
    if not is_angular(wcs):
        raise ValueError("A 2-D transfer function needs images with a WCS in angles.")
    return numbers.on_map(middle_steps(wcs, shape))


def checked_calibration(calibration: QuantityLike | None, count: int) -> Array:
    """Return the fractional error of each band's gain."""
    fractions = value_in("calibration", 0.0 if calibration is None else calibration, u.one)
    if fractions.shape not in ((), (count,)):
        raise ValueError(f"calibration has {fractions.size} entries for {count} bands.")
    if not ((fractions >= 0) & (fractions < 1)).all():
        raise ValueError(f"calibration = {calibration} is outside 0 to 1. Give 5% as 0.05.")
    return np.resize(fractions, count)


def is_positive_definite(matrix: Array) -> bool:
    """Tell whether a covariance is finite, symmetric and more than singular by rounding."""
    variance = np.diag(matrix)
    if not (np.isfinite(matrix).all() and (variance > 0).all()):
        return False
    correlation = matrix / np.outer(variance**0.5, variance**0.5)
    symmetric = np.allclose(correlation, correlation.T, rtol=0, atol=1e-6)
    return bool(symmetric and np.linalg.eigvalsh(correlation)[0] > 1e-13)


def _split(name: str, given: AnyArray, count: int) -> tuple[AnyArray, list[u.UnitBase | None]]:
    """Return bare maps, as one array or a list, and the unit that each band carried."""
    if isinstance(given, (list, tuple)):
        pairs = [bare_floats(name, item) for item in given]
        maps, units = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
        found = len(maps)
    else:
        maps, unit = bare_floats(name, given)
        if name == "errors" and not maps.ndim:
            maps = [maps] * count
        units, found = [unit] * count, len(maps) if np.ndim(maps) else 0
    if found != count:
        raise ValueError(
            f"{name} must have the {count} bands along its first axis, but has {found} "
            "entries there. np.moveaxis moves the bands first, and [image] makes one band."
        )
    return maps, units


def bare_floats(name: str, given: AnyArray) -> tuple[AnyArray, u.UnitBase | None]:
    """Return floats, with NaN where they were masked, and their own unit."""
    if isinstance(given, (list, tuple)):
        quantity = as_quantity(given)
        given = np.array(unmasked(given)) if quantity is None else quantity
    if is_nddata(given) and given.unit is None:
        given = given.data if given.mask is None else np.ma.array(given.data, mask=given.mask)
    bare, unit = split_unit(given)
    if not is_lazy(bare):
        bare = np.asarray(unmasked(bare))
    if bare.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be real numbers, not of type {bare.dtype}.")
    if bare.dtype.kind != "f" or bare.dtype.itemsize not in (4, 8):
        bare = bare.astype(float)
    if is_lazy(bare):
        bare = bare.map_blocks(unmasked, meta=chunk_like(bare.ndim, bare.dtype))
    return bare, unit


def _stacked(maps: AnyArray, factors: Sequence[AnyArray], shape: tuple[int, ...]) -> AnyArray:
    """Return the maps, each times its factor, as one array."""
    unchanged = [np.ndim(factor) == 0 and factor == 1 for factor in factors]
    if all(unchanged) and not isinstance(maps, list):
        if is_lazy(maps):
            return maps
        return maps.copy() if maps.nbytes <= _COPIED_BYTES else maps.view()
    layers = [
        np.broadcast_to(one if same else without_unseen(one) * factor, shape)
        for one, factor, same in zip(maps, factors, unchanged, strict=True)
    ]
    return np.stack(layers)


def _geometry(
    wcs: WCS | HEALPix | Healpix | None, shape: tuple[int, ...]
) -> tuple[WCS | None, Healpix | None]:
    if wcs is None:
        return None, None
    if not hasattr(wcs, "nside"):
        return checked_wcs(wcs, shape), None
    healpix = wcs if isinstance(wcs, Healpix) else Healpix.of(wcs)
    if shape != (healpix.size,):
        raise ValueError(
            f"A HEALPix map of nside {healpix.nside} has {healpix.size} pixels, but the maps "
            f"have the shape {shape}."
        )
    return None, healpix


def _errors(
    errors: AnyArray, units: Sequence[MapUnit], areas: AnyArray, shape: tuple[int, ...]
) -> AnyArray:
    maps, own = _split("errors", errors, len(units))
    shapes = {np.shape(one) for one in maps}
    if not shapes <= {(), shape}:
        raise ValueError(
            f"errors must be one for each band, or have the values' shape "
            f"{(len(units), *shape)}; a band's have the shape {max(shapes - {(), shape})}."
        )
    for band, one in enumerate(maps):
        if not np.ndim(one) and not 0 < one < np.inf:
            raise ValueError(
                f"The error of band {band} is {one}, but must be above 0 and finite."
            )
    factors = [x.factor(o, areas, "errors") for x, o in zip(units, own, strict=True)]
    if shapes == {()} and not any(map(np.ndim, factors)):
        return np.array([float(one) for one in maps]) * factors
    return _stacked(maps if shapes == {shape} else list(maps), factors, shape)


def _covariance(covariance: QuantityLike, units: Sequence[MapUnit], areas: AnyArray) -> Array:
    quantity = as_quantity(covariance)
    matrix = np.array(unmasked(covariance) if quantity is None else quantity.value, dtype=float)
    if matrix.shape != (len(units),) * 2:
        raise ValueError(f"covariance must be {len(units)} x {len(units)}, not {matrix.shape}.")
    area = np.nanmean(areas)
    if np.nanmax(np.abs(areas / area - 1)) > 0.01:
        raise ValueError(
            "The pixels' areas vary, so one covariance per pixel is not one of surface "
            "brightness. Leave it out, and call with_noise()."
        )
    own = None if quantity is None else quantity.unit**0.5
    scale = np.array([unit.factor(own, area, "covariance") for unit in units])
    if not is_positive_definite(matrix):
        raise ValueError("covariance must be finite, symmetric and positive definite.")
    return matrix * np.outer(scale, scale)


def _mask(mask: AnyArray | None, shape: tuple[int, ...]) -> AnyArray | None:
    if mask is None:
        return None
    flags = mask if is_lazy(mask) else np.asarray(np.ma.filled(mask, True))
    # A survey's mask of ones and zeros means the opposite, so numbers are not taken.
    if flags.dtype != bool or flags.shape not in (shape, shape[1:], ()):
        raise ValueError(
            f"mask must be booleans, True for a pixel to leave out, of shape {shape[1:]} or "
            f"{shape}; got {flags.dtype} of shape {flags.shape}. For a map in which 1 marks "
            "good sky, pass mask=(good == 0)."
        )
    return np.broadcast_to(flags, shape)


def _blanked(
    values: AnyArray, errors: AnyArray | None, mask: AnyArray | None
) -> tuple[AnyArray, AnyArray | None]:
    """Put NaN in each value that is masked, infinite, or has no usable error."""
    error_maps = errors if errors is not None and errors.ndim > 1 else None
    arrays: list[AnyArray] = [values, error_maps, mask]
    if any(map(is_lazy, arrays)):
        import dask.array as da

        chunks = next(array.chunks for array in arrays if is_lazy(array))
        lazy = [a if a is None else da.asarray(a).rechunk(chunks) for a in arrays]
        meta = chunk_like(values.ndim, values.dtype)
        blanked = da.map_blocks(_blanked_block, *lazy, meta=meta)
        return blanked, errors if error_maps is None else lazy[1]

    result = values
    for block in blocks(values.shape, _VALUES_PER_BLOCK):
        parts: list[AnyArray] = [a if a is None else a[block] for a in arrays]
        newly = _newly_blank(*parts)
        if newly.any():
            if not result.flags.owndata:
                result = values.copy()
            result[block][newly] = np.nan
    return result, errors


def _blanked_block(values: Array, errors: Array | None, mask: AnyArray | None) -> Array:
    return np.where(_newly_blank(values, errors, mask), np.nan, values)


def _newly_blank(values: Array, errors: Array | None, mask: AnyArray | None) -> AnyArray:
    blank = np.isinf(values) | is_unseen(values)
    if mask is not None:
        blank |= mask
    present = ~np.isnan(values)
    if errors is not None:
        if (present & ~blank & (errors < 0) & ~is_unseen(errors)).any():
            raise ValueError("Some errors are negative. Mend them, or mask those pixels.")
        blank |= ~((errors > 0) & (errors < np.inf))
    return blank & present
