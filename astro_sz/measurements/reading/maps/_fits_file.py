"""The images and HEALPix columns of a FITS file, whose numbers are read when asked for."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from astropy import units as u

from ...._geometry import checked_wcs
from ...._support import AnyArray, Array, FilePath, warn
from ....exceptions import FileFormatError
from ....tables import parsing
from ...maps._healpix import Healpix, is_unseen
from ._headers import header_healpix, header_wcs
from ._roles import Role, role_of, subject_of

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, HDUList, Header, ImageHDU, PrimaryHDU
    from astropy.wcs import WCS

FitsInput: TypeAlias = "FilePath | HDUList | PrimaryHDU | ImageHDU | BinTableHDU"
# Slices of an image, or a slice or the numbers of HEALPix pixels.
Window: TypeAlias = tuple[AnyArray, ...]

# A checksum needs the whole extension, which a small cut-out should not wait for.
_CHECKED_BYTES = 256 << 20
# A compressed file is unpacked in memory.
MAX_PACKED_BYTES = 4 << 30
_EXTENSIONS = ("IMAGE", "BINTABLE", "TABLE", "A3DTABLE", "FOREIGN")
# How astropy's CCDData says what its uncertainty is.
_UNCERTAINTY_TYPES: dict[str, Role] = {
    "VarianceUncertainty": "variance",
    "InverseVariance": "inverse_variance",
}


@dataclass(frozen=True, eq=False)
class Layer:
    """One image or HEALPix vector."""

    shape: tuple[int, ...]
    wcs: WCS | None
    healpix: Healpix | None
    read: Callable[[Window], Array]
    # Its place on a cube's spectral axis.
    hertz: float | None = None


@dataclass(frozen=True, eq=False)
class Entry:
    """An image extension, or a column of a HEALPix table."""

    file: FitsFile
    number: int
    column: str | None
    # The extension's cards, and those of the primary header that it lacks.
    header: Header

    @property
    def name(self) -> str:
        """The name of the column or the extension."""
        keys = ("POLTYPE", "WTYPE", "EXTNAME")
        own = self.file.hdus[self.number].header
        return self.column or next((str(own[key]) for key in keys if key in own), "")

    @property
    def label(self) -> str:
        """How messages name it."""
        return f"{self.file.source}[{self.name or self.number}]"

    @property
    def role(self) -> Role:
        """What it holds."""
        role, own = role_of(self.name), self.file.hdus[self.number].header
        if role == "rms":
            return _UNCERTAINTY_TYPES.get(own.get("UTYPE"), role)
        is_weight = own.get(f"TISWGT{self._column_number}" if self.column else "ISWEIGHT")
        return "weight" if is_weight and role == "map" else role

    @property
    def subject(self) -> tuple[frozenset[str], object]:
        """What it shares with the other entries of the same map."""
        return subject_of(self.name), self.number if self.column else self.header.get(
            "EXTVER", 1
        )

    @property
    def unit(self) -> str:
        """The text of its unit. Only a map takes that of the primary header."""
        header = self.header if self.role == "map" else self.file.hdus[self.number].header
        keys = ["BUNIT", "UNIT", "UNITS", "TUNIT"]
        if self.column:
            keys.insert(0, f"TUNIT{self._column_number}")
        own = self.file.hdus[self.number].header
        texts = (str(cards.get(key) or "").strip() for cards in (own, header) for key in keys)
        return next(filter(None, texts), "")

    @property
    def _column_number(self) -> int:
        return int(self.file.hdus[self.number].columns.names.index(self.column) + 1)

    def layers(self, frame: str | None) -> list[Layer]:
        """Return its maps: one, or a cube's planes of total intensity."""
        hdu = self.file.hdus[self.number]
        with parsing(self.label, "FITS"):
            damaged = self._fails_checksum(hdu)
            try:
                layers = [self._column(hdu, frame)] if self.column else self._planes(hdu)
            except ValueError as error:
                raise FileFormatError(f"{self.label}: {str(error).strip()}") from None
        if damaged:
            warn(f"{self.label} fails its checksum: it is damaged, or was edited since.")
        return layers

    def _fails_checksum(self, hdu: ImageHDU | BinTableHDU) -> bool:
        from astropy.io.fits import CompImageHDU

        checked = (
            self.file.is_on_disk and "DATASUM" in hdu.header and hdu.size <= _CHECKED_BYTES
        )
        return checked and not isinstance(hdu, CompImageHDU) and hdu.verify_datasum() == 0

    def _planes(self, hdu: ImageHDU) -> list[Layer]:
        shape, whole = hdu.shape[-2:], header_wcs(hdu.header, self.file.hdus)
        if whole is None and "CTYPE1" in self.header:
            whole = header_wcs(self.header, self.file.hdus)
        wcs = whole and checked_wcs(whole if whole.naxis == 2 else whole.sub([1, 2]), shape)
        index, stacked, hertz = [], None, None
        for axis, length in zip(range(len(hdu.shape), 2, -1), hdu.shape, strict=False):
            if str(hdu.header.get(f"CTYPE{axis}")).strip().upper() == "STOKES":
                index.append(_intensity_plane(hdu.header, axis, length))
                continue
            if length > 1 and stacked is not None:
                raise ValueError(
                    f"it has the shape {hdu.shape}, with two axes besides the sky's."
                )
            if length > 1 or stacked is None:
                hertz = _spectral_axis(whole, hdu.header, axis, length) or (
                    hertz if length == 1 else None
                )
            if length > 1:
                stacked = len(index)
            index.append(0)
        layers = []
        for plane in range(1 if stacked is None else hdu.shape[stacked]):
            at = [plane if axis == stacked else own for axis, own in enumerate(index)]
            read = partial(self._read, partial(self._section, hdu, tuple(at)))
            layers.append(Layer(shape, wcs, None, read, hertz and hertz[plane]))
        return layers

    def _section(self, hdu: ImageHDU, at: tuple[int, ...], window: Window) -> AnyArray:
        scaled = any(key in hdu.header for key in ("BSCALE", "BZERO", "BLANK"))
        # A section reads a part of what cannot be mapped into memory.
        in_parts = self.file.is_on_disk and (scaled or hasattr(hdu, "compression_type"))
        return (hdu.section if in_parts else hdu.data)[*at, *window]

    def _column(self, hdu: BinTableHDU, frame: str | None) -> Layer:
        numbers = hdu.data[self.column]
        healpix = header_healpix(self.header, numbers.size, frame)
        if str(self.header.get("INDXSCHM")).strip() == "EXPLICIT" or _has_pixel_column(hdu):
            listed = np.ravel(hdu.data.field(0))
            order = np.argsort(listed)
            if listed.dtype.kind not in "iu" or listed.size != numbers.size or not listed.size:
                raise ValueError("its first column does not number the pixels.")
            if (
                listed.min() < 0
                or listed.max() >= healpix.size
                or not np.diff(listed[order]).all()
            ):
                raise ValueError(
                    f"its pixels are repeated, or not those of NSIDE {healpix.nside}."
                )
            pick = partial(
                _listed_pixels, np.ravel(numbers)[order], listed[order], healpix.size
            )
        elif numbers.size == healpix.size:
            pick = partial(_all_pixels, numbers)
        else:
            raise ValueError(
                f"it has {numbers.size} values, but NSIDE {healpix.nside} has {healpix.size}."
            )
        return Layer((healpix.size,), None, healpix, partial(self._read, pick))

    def _read(self, pick: Callable[[Window], AnyArray], window: Window) -> Array:
        """Return new floats, with NaN where the file marks a pixel as missing."""
        with parsing(self.label, "FITS"):
            stored = np.asarray(pick(window))
            single = stored.dtype.kind == "f" and stored.dtype.itemsize == 4
            values = stored.astype(np.float32 if single else float)
            missing = is_unseen(values) | np.isinf(values)
            if isinstance(mark := self.header.get("BAD_DATA"), (int, float)):
                missing |= values == values.dtype.type(mark)
        values[missing] = np.nan
        return values


@dataclass(frozen=True, eq=False)
class FitsFile:
    """An open file, or HDUs that the caller opened."""

    source: str
    hdus: HDUList
    is_on_disk: bool

    @classmethod
    def open(cls, path: FitsInput, closing: ExitStack) -> FitsFile:
        """Open a local file, which may be compressed, and read all its headers."""
        from astropy.io import fits

        if isinstance(path, fits.HDUList):
            return cls(path.filename() or "HDUList", path, False)
        if hasattr(path, "header"):
            return cls("HDU", fits.HDUList([path]), False)
        # Given a name, astropy would also take it for a URL.
        file = closing.enter_context(Path(path).expanduser().open("rb"))
        packed = not file.peek(6).startswith(b"SIMPLE")
        with parsing(path, "FITS"):
            hdus = closing.enter_context(fits.open(file))
            for hdu in hdus:
                for card in hdu.header.cards:
                    card.verify("silentfix+ignore")  # such as text without its quotes
                if hdu is not hdus[0] and hdu.header.get("XTENSION") not in _EXTENSIONS:
                    raise FileFormatError(
                        f"{path} is damaged: an extension is of no known kind."
                    )
                if packed and hdu.size > MAX_PACKED_BYTES:
                    raise FileFormatError(
                        f"{path} is compressed, and holds over {MAX_PACKED_BYTES >> 30} GiB in "
                        "one extension. Unpack it first."
                    )
        return cls(str(path), hdus, True)

    def entries(self) -> list[Entry]:
        """Return every image of two or more axes, and every column of a HEALPix table."""
        found = []
        with parsing(self.source, "FITS"):
            for number, hdu in enumerate(self.hdus):
                header = hdu.header.copy()
                inherited = [
                    card for card in self.hdus[0].header.cards if card.keyword not in header
                ]
                header.extend(inherited)
                if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape):
                    found.append(Entry(self, number, None, header))
                elif hasattr(hdu, "columns") and _is_healpix(hdu, header):
                    found += [Entry(self, number, name, header) for name in hdu.columns.names]
        return found


def _is_healpix(table: BinTableHDU, header: Header) -> bool:
    if "NSIDE" in table.header or "HEALPIX" in str(table.header.get("PIXTYPE")).upper():
        return True
    # WMAP's keywords are in the primary header, which also speaks for tables of beams.
    cells = header["NAXIS2"] * max(
        (column.format.repeat for column in table.columns), default=0
    )
    return bool(cells == 12 * header.get("NSIDE", -1) ** 2)


def _has_pixel_column(table: BinTableHDU) -> bool:
    return bool(table.columns.names[0].upper() == "PIXEL")


def _all_pixels(numbers: AnyArray, window: Window) -> AnyArray:
    if isinstance(window[0], slice):
        return np.ravel(numbers)[window]
    # Rows of many values lie apart in the file, and flattening would read them all.
    return numbers[np.unravel_index(window[0], numbers.shape)]


def _listed_pixels(numbers: AnyArray, listed: AnyArray, size: int, window: Window) -> AnyArray:
    wanted = np.arange(size)[window] if isinstance(window[0], slice) else window[0]
    at = np.searchsorted(listed, wanted).clip(max=listed.size - 1)
    return np.where(listed[at] == wanted, numbers[at], np.nan)


def _intensity_plane(header: Header, axis: int, length: int) -> int:
    """Return the place of Stokes I, which FITS numbers 1."""
    start, step, pixel = (header.get(f"{key}{axis}", 1) for key in ("CRVAL", "CDELT", "CRPIX"))
    codes = start + step * (np.arange(length) + 1 - pixel)
    if 1 not in codes:
        raise ValueError(f"its STOKES axis holds {codes.tolist()}, and not total intensity, 1.")
    return int(np.argmax(codes == 1))


def _spectral_axis(
    wcs: WCS | None, header: Header, axis: int, length: int
) -> list[float] | None:
    """Return the frequencies along a cube's axis, if the header gives them."""
    is_spectral = str(header.get(f"CTYPE{axis}"))[:4] in ("FREQ", "WAVE", "WAVN", "ENER")
    if wcs is None or not is_spectral or not header.get(f"CRVAL{axis}"):
        return None
    line = wcs.sub([axis])
    world = line.wcs_pix2world(np.arange(length), 0)[0] * line.wcs.cunit[0]
    return list(world.to_value(u.Hz, u.spectral()))
