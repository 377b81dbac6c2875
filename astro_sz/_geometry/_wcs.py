"""Cutting, comparing and storing a WCS, with its frame and distortions."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._support import Array
from ..units import as_quantity
from ._frames import Frame, angles_of, in_icrs, unit_vectors
from ._seam import nearest_turn, recentred, with_projection

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.io.fits import HDUList, Header, ImageHDU
    from astropy.wcs import WCS

# Two WCS are the same if they agree within this share of a pixel.
_SAME_PLACE = 1e-3
_LOOKUP_TABLES = {"cpdis1": 0, "cpdis2": 1, "det2im1": 0, "det2im2": 1}


def checked_wcs(wcs: WCS, shape: tuple[int, ...]) -> WCS:
    """Return a copy of a caller's WCS, for a map of this shape."""
    from astropy.wcs import WCS

    if not isinstance(wcs, WCS) or wcs.naxis != len(shape):
        raise ValueError(
            f"wcs must be an astropy WCS with the map's {len(shape)} axes. That of a cube "
            "has its two in wcs.celestial."
        )
    own = wcs.deepcopy()
    own.wcs.set()
    own.array_shape = shape
    return recentred(own, shape)


def in_astropy_frame(wcs: WCS, shape: tuple[int, ...]) -> WCS:
    """Return a WCS, written in ICRS if astropy would mistake or not know its own frame."""
    if not wcs.is_celestial or Frame.of(wcs).is_given_by_astropy:
        return wcs
    turned, probes = in_icrs(with_projection(wcs)), _probes(shape)
    if not _agree(wcs, probes, turned, probes):
        raise ValueError(
            f"The map's WCS, {' and '.join(wcs.wcs.ctype)}, cannot be written in ICRS without "
            "moving its pixels. Pass pixel_size= for a new grid."
        )
    return turned


def tangent_plane(
    shape: tuple[int, ...],
    pixel: Array | float,
    middle: Array | None = None,
    *,
    galactic: bool = False,
) -> WCS:
    """Return a TAN grid with north up about a unit vector, by default RA = Dec = 0.

    ``pixel`` is in radians: one size, or one for each array axis. The frame is ICRS, or else
    Galactic.
    """
    from astropy.wcs import WCS

    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["GLON-TAN", "GLAT-TAN"] if galactic else ["RA---TAN", "DEC--TAN"]
    wcs.wcs.radesys = "" if galactic else "ICRS"
    if middle is not None:
        wcs.wcs.crval = angles_of(middle)
    wcs.wcs.cdelt = np.degrees(np.flip(pixel)) * np.array([-1, 1])
    wcs.wcs.crpix = (np.flip(shape) + 1) / 2
    return wcs


def sliced_wcs(wcs: WCS, index: Sequence[range]) -> WCS:
    """Return the WCS of the pixels that ``index`` picks along each array axis."""
    start, step = np.array([(axis.start, axis.step) for axis in reversed(index)], float).T
    shape = tuple(map(len, index))
    probes = _probes(shape)
    for candidate in _moved(wcs, start, step):
        if _agree(wcs, probes * step + start, candidate, probes):
            candidate.pixel_bounds, candidate.array_shape = None, shape
            return recentred(candidate, shape)
    raise ValueError(
        "The map's WCS has a kind of distortion that cannot be sliced. Slice the arrays "
        "themselves, or reproject the map onto a plain WCS."
    )


def _moved(wcs: WCS, start: Array, step: Array) -> Iterator[WCS]:
    """Yield the ways to write a slice's WCS, the plainest first."""
    # WCS.slice takes a step to mean binning, which would move every pixel.
    moved = wcs.deepcopy()
    moved.wcs.set()
    moved.wcs.crpix = _new_pixel(wcs.wcs.crpix, start, step)
    _move_distortions(moved, start, step)
    if (step == 1).all():
        yield moved
    elif moved.wcs.has_cd() and not moved.wcs.has_pc():
        moved.wcs.cd = moved.wcs.cd * step
        yield moved
    else:
        stretched = moved.deepcopy()
        stretched.wcs.cdelt = moved.wcs.get_cdelt() * step
        yield stretched
        moved.wcs.pc = moved.wcs.get_pc() * step
        yield moved


def _new_pixel(fits_pixel: Array, start: Array, step: Array) -> Array:
    return (fits_pixel - 1 - start) / step + 1


def _move_distortions(wcs: WCS, start: Array, step: Array) -> None:
    from astropy.wcs import DistortionLookupTable, Sip

    def stretched(terms: Array | None, axis: int) -> Array | None:
        if terms is None:
            return None
        powers = np.arange(len(terms))
        return terms * np.outer(step[0] ** powers, step[1] ** powers) / step[axis]

    if (sip := wcs.sip) is not None:
        polynomials = map(stretched, (sip.a, sip.b, sip.ap, sip.bp), (0, 1, 0, 1))
        wcs.sip = Sip(*polynomials, _new_pixel(sip.crpix, start, step))
    for name, axis in _LOOKUP_TABLES.items():
        if (table := getattr(wcs, name)) is not None:
            offsets = (table.data / step[axis]).astype(np.float32)
            place = tuple(_new_pixel(table.crval, start, step)), tuple(table.cdelt / step)
            setattr(wcs, name, DistortionLookupTable(offsets, tuple(table.crpix), *place))


def same_wcs(first: WCS, second: WCS, shape: tuple[int, ...]) -> bool:
    """Tell whether two WCS put every pixel of a map in the same place."""
    probes = _probes(shape)
    return _kinds(first) == _kinds(second) and _agree(first, probes, second, probes)


def _kinds(wcs: WCS) -> list[tuple[str, str]]:
    """Return what each world axis measures. Those of the sky are alike in any frame."""
    wcs.wcs.set()
    return [
        ("sky" if axis in (wcs.wcs.lng, wcs.wcs.lat) else name, unit.physical_type)
        for axis, (name, unit) in enumerate(zip(wcs.wcs.ctype, wcs.wcs.cunit, strict=True))
    ]


def _probes(shape: tuple[int, ...]) -> Array:
    """Return pixels all over a map, one a row, in the order of a WCS's axes."""
    lines = [np.linspace(0, max(n - 1, 1), 7 if len(shape) < 4 else 2) for n in shape[::-1]]
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(shape))


def _agree(first: WCS, first_pixels: Array, second: WCS, second_pixels: Array) -> bool:
    here = places(first, first_pixels)
    there = places(second, second_pixels, frame_of=first)
    pixel = np.fmin.reduce(
        [
            np.linalg.norm(places(first, first_pixels + step) - here, axis=-1)
            for step in np.eye(first.naxis)
        ]
    )
    apart = np.linalg.norm(there - here, axis=-1)
    same_blanks = np.array_equal(np.isnan(here), np.isnan(there))
    return same_blanks and not (apart > _SAME_PLACE * pixel).any()


def places(wcs: WCS, pixels: Array, frame_of: WCS | None = None) -> Array:
    """Return pixels' places as vectors: unit vectors on the sky, and other axes in SI.

    The last axis of ``pixels`` is in the order of the WCS's axes. With ``frame_of``, the
    result is in that WCS's celestial frame.
    """
    listed = nearest_turn(wcs, pixels.reshape(-1, wcs.naxis), wcs.wcs.crpix - 1)
    world = wcs.all_pix2world(listed, 0)
    on_sky = [wcs.wcs.lng, wcs.wcs.lat] if wcs.has_celestial else []
    columns = [
        world[:, axis] * getattr(unit.si, "scale", 1)
        for axis, unit in enumerate(wcs.wcs.cunit)
        if axis not in on_sky
    ]
    if on_sky:
        vectors = unit_vectors(*np.radians(world[:, on_sky].T))
        # Two maps with the same cards can be compared even if their frame is unknown.
        if frame_of is not None and _frame_cards(frame_of) != _frame_cards(wcs):
            vectors = Frame.of(wcs).convert(vectors.T, Frame.of(frame_of)).T
        columns += list(vectors)
    return np.stack(columns, axis=-1).reshape(*pixels.shape[:-1], -1)


def pixels_at(wcs: WCS, vectors: Array) -> Array:
    """Return the rows and columns, on a last axis, of unit vectors in a WCS's own frame."""
    angles = angles_of(vectors)
    pixels = np.stack(wcs.world_to_pixel_values(*angles[:: -1 if wcs.wcs.lng else 1]), axis=-1)
    # On a cylinder a place has many pixels, and the one nearest to the map is meant.
    shape = wcs.pixel_shape
    middle = wcs.wcs.crpix - 1 if shape is None else (np.array(shape) - 1) / 2
    return nearest_turn(wcs, pixels, middle)[..., ::-1]


def pixel_of(center: SkyCoord | tuple[float, float], wcs: WCS | None) -> Array:
    """Return the row and the column of a place on the sky, or of a (row, column)."""
    if not hasattr(center, "transform_to"):
        pixel = None if as_quantity(center) is not None else np.asarray(center)
        if pixel is None or pixel.shape != (2,) or pixel.dtype.kind not in "fiu":
            raise TypeError(f"center must be a SkyCoord or a (row, column), not {center!r}.")
        return pixel.astype(float)
    if wcs is None or not wcs.is_celestial:
        raise ValueError(
            "center is on the sky, but the map has no celestial WCS. Give it as (row, column)."
        )
    if np.size(center) != 1:
        raise ValueError(f"center must be one place, not {np.size(center)}.")
    return pixels_at(wcs, Frame.of(wcs).direction_of(center).reshape(3))


def _frame_cards(wcs: WCS) -> tuple[str, str, str]:
    return wcs.wcs.lngtyp, wcs.wcs.radesys, str(wcs.wcs.equinox)


def wcs_to_fits(wcs: WCS, shape: tuple[int, ...]) -> tuple[Header, list[ImageHDU]]:
    """Return a WCS as the primary one of a header, and the HDUs of its distortion tables."""
    from astropy.wcs import WCSHDO_P17, WCSHDO_all
    from astropy.wcs.wcs import WCSHDO_SIP

    primary = wcs.deepcopy()
    primary.wcs.alt = " "
    hdus = primary.to_fits(relax=WCSHDO_all | WCSHDO_SIP | WCSHDO_P17)
    try:
        stored = wcs_from_fits(hdus[0].header, hdus)
    except (ValueError, KeyError):
        stored = None
    if stored is None or not same_wcs(wcs, stored, shape):
        raise ValueError(
            "The map's WCS cannot be written to a FITS header without moving its pixels. "
            "Reproject the map onto a plain WCS."
        )
    return hdus[0].header.copy(strip=True), list(hdus[1:])


def wcs_from_fits(header: Header, hdus: HDUList | None = None) -> WCS | None:
    """Return a header's primary WCS, or else its only alternate one, or None."""
    from astropy.wcs import WCS, FITSFixedWarning

    keys = {card[6:] or " " for card in header if card[:6] in ("CRPIX1", "CTYPE1")}
    if not keys:
        return None
    if " " not in keys and len(keys) > 1:
        raise ValueError(f"The header has no primary WCS, and the alternates {sorted(keys)}.")
    with warnings.catch_warnings():
        # These repair spellings and dates, and move no pixel.
        warnings.filterwarnings("ignore", "'(dat|unit|obs|spc)fix'", FITSFixedWarning)
        warnings.filterwarnings("ignore", "(?s).*(RADECSYS|deprecated)", FITSFixedWarning)
        warnings.filterwarnings("ignore", "The WCS transformation has more", FITSFixedWarning)
        return WCS(header, hdus, key=min(keys))
