"""The numbers of images and HEALPix columns: their scaling, their blanks and their layouts."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ...._support import AnyArray, Array
from ...maps._healpix import Healpix, Indices, is_unseen
from ._headers import card_number
from ._pipelines import card_text

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, Header, ImageHDU

# Slices of an image, or a slice or the numbers of HEALPix pixels.
Window: TypeAlias = tuple[AnyArray, ...]

# A patch of zeros is so many runs, of so many zeros each, as a square of that side has.
_ZERO_RUNS, _ZERO_RUN = 8, 4


def image_reader(
    hdu: ImageHDU, header: Header, *, in_parts: bool
) -> Callable[[tuple[int, ...], Window], Array]:
    """Return what reads a window of one plane of an image, however the image was opened.

    ``header`` is from before the data were touched: astropy drops the cards that it applies.
    """
    # A section unpacks only the tiles that it needs.
    stored = hdu.section if in_parts and hasattr(hdu, "compression_type") else hdu.data
    scale, zero = card_number(header, "BSCALE", 1), card_number(header, "BZERO", 0)
    # astropy keeps the cards if it only shifts integers to those of the other signedness.
    kind, size = stored.dtype.kind, stored.dtype.itemsize
    other_kind, shift = ("i", -128) if size == 1 else ("u", 2 ** (8 * size - 1))
    is_shifted = (kind, scale, zero) == (other_kind, 1, shift)
    is_raw = ("BSCALE" in hdu.header or "BZERO" in hdu.header) and not is_shifted
    blank = _Blank(header, "BLANK", scale, zero, header["BITPIX"] > 0)

    def read(plane: tuple[int, ...], window: Window) -> Array:
        numbers = np.asarray(stored[*plane, *window])
        if is_raw and (scale, zero) != (1, 0):
            numbers = numbers.astype(float) * scale + zero
        return blank.as_floats(numbers)

    return read


class _Blank:
    """The values that mark a missing pixel, once they are scaled.

    The standard has BLANK and TNULL for integers only, but floats are written with them too.
    """

    def __init__(
        self, header: Header, key: str, scale: float, zero: float, is_integer: bool
    ) -> None:
        # Scaling rounds, so an integer's mark is anything nearer than the next one.
        width = abs(scale) / 4 if is_integer else 0.0
        self._marks = [
            (card_number(header, name) * factor + offset, within)
            for name, factor, offset, within in (
                (key, scale, zero, width),
                ("BAD_DATA", 1, 0, 0),
            )
            if card_text(header, name)
        ]

    def as_floats(self, numbers: AnyArray) -> Array:
        """Return new floats, with NaN for every mark. Single precision stays so."""
        is_single = numbers.dtype.kind == "f" and numbers.dtype.itemsize == 4
        values = numbers.astype(np.float32 if is_single else float)
        missing = is_unseen(values) | np.isinf(values)
        for mark, width in self._marks:
            missing |= np.abs(values - values.dtype.type(mark)) <= width
        values[missing] = np.nan
        return values


def has_unobserved_zeros(values: Array) -> bool:
    """Tell whether zeros lie in patches, unlike those of rounded numbers or of a model."""
    zeros = values == 0
    if np.count_nonzero(zeros) < _ZERO_RUN + _ZERO_RUNS - 1:
        return False
    runs, by_chance, rims = 0, 0.0, []
    for axis in range(values.ndim):
        line, numbers = np.moveaxis(zeros, axis, 0), np.moveaxis(values, axis, 0)
        starts, ends = line[1:] & ~line[:-1], line[:-1] & ~line[1:]
        rims += [numbers[:-1][starts], numbers[1:][ends]]
        # How often a zero follows another value shows how common they are outside patches.
        odds = np.count_nonzero(starts) / max(int(np.count_nonzero(~line[:-1])), 1)
        by_chance += zeros.size * odds**_ZERO_RUN
        for _ in range(_ZERO_RUN - 1):
            line = line[1:] & line[:-1]
        runs += int(np.count_nonzero(line))
    # A model without noise is a few single pixels, or fades until its numbers underflow.
    sky = np.abs(values[~zeros & ~np.isnan(values)])
    rim = np.nanmax(np.abs(np.concatenate(rims)), initial=0)
    is_model = sky.size and (sky.size < _ZERO_RUN**2 or 0 < rim < 1e-12 * sky.max())
    return not is_model and runs >= _ZERO_RUNS + int(5 * by_chance)


def lists_its_pixels(table: BinTableHDU, header: Header) -> bool:
    """Tell whether the first column of a HEALPix table holds the numbers of its pixels."""
    scheme = card_text(header, "INDXSCHM").upper()
    if scheme == "EXPLICIT" or table.columns.names[0].upper() == "PIXEL":
        return True
    is_partial = card_text(header, "OBJECT").upper() == "PARTIAL"
    return is_partial and not scheme and "FIRSTPIX" not in header


def column_reader(
    table: BinTableHDU, header: Header, name: str, healpix: Healpix
) -> Callable[[Window], Array]:
    """Return what reads some pixels of a HEALPix column, whole or partial."""
    # astropy scales a column, but leaves its nulls.
    numbers, n = np.asarray(table.data[name]), table.columns.names.index(name) + 1
    numbers = numbers.reshape(len(numbers), -1) if numbers.ndim > 2 else numbers
    scale, zero = card_number(header, f"TSCAL{n}", 1), card_number(header, f"TZERO{n}", 0)
    blank = _Blank(header, f"TNULL{n}", scale, zero, table.columns[name].dtype.base.kind != "f")

    places_of = None
    if lists_its_pixels(table, header):
        places_of = _listed_places(np.ravel(table.data.field(0)), numbers.size, healpix)
    elif numbers.size != healpix.size:
        places_of = _places_in_range(header, numbers.size, healpix)

    def at(places: Indices) -> Array:
        # Rows of many values lie apart in the file, and flattening would read them all.
        index = np.divmod(places, numbers.shape[1]) if numbers.ndim == 2 else places
        return blank.as_floats(numbers[index])

    def read(window: Window) -> Array:
        (pixels,) = window
        if isinstance(pixels, slice):
            if places_of is None and pixels == slice(None):
                return blank.as_floats(numbers).ravel()
            pixels = np.arange(*pixels.indices(healpix.size))
        if places_of is None:
            return at(pixels)
        places = places_of(pixels)
        return np.where(places >= 0, at(places.clip(0)), np.nan)

    return read


def _listed_places(
    listed: AnyArray, count: int, healpix: Healpix
) -> Callable[[Indices], Indices]:
    """Return what finds pixels' places in a table that numbers them, or -1."""
    if listed.dtype.kind not in "iu" or listed.size != count or not count:
        raise ValueError("its first column does not number the pixels.")
    order = np.argsort(listed)
    rising = listed[order].astype(np.intp)
    if rising[0] < 0 or rising[-1] >= healpix.size or not np.diff(rising).all():
        raise ValueError(f"its pixels are repeated, or not those of NSIDE {healpix.nside}.")

    def places_of(pixels: Indices) -> Indices:
        found = np.searchsorted(rising, pixels).clip(max=count - 1)
        return np.where(rising[found] == pixels, order[found], -1)

    return places_of


def _places_in_range(
    header: Header, count: int, healpix: Healpix
) -> Callable[[Indices], Indices]:
    """Return what finds pixels' places in a table from FIRSTPIX to LASTPIX, or -1."""
    first, last = (int(card_number(header, key, -1)) for key in ("FIRSTPIX", "LASTPIX"))
    if not 0 <= first <= last < healpix.size or last - first + 1 != count:
        raise ValueError(
            f"it has {count} values, but NSIDE {healpix.nside} has {healpix.size}."
        )
    return lambda pixels: np.where((pixels >= first) & (pixels <= last), pixels - first, -1)
