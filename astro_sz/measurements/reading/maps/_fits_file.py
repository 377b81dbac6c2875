"""The images and HEALPix columns of a FITS file, whose numbers are read when asked for."""

from __future__ import annotations

import gzip
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeAlias

from ...._support import AnyArray, Array, FilePath, warn
from ....exceptions import FileFormatError
from ....tables import parsing
from ...maps._nddata import is_nddata
from ._grids import PixelGrid
from ._headers import header_healpix, header_wcs, intensity_plane, spectral_axis
from ._names import Role, role_of, subject_of
from ._pipelines import Pipeline, card_text, matches, pipelines_of
from ._pixels import Window, column_reader, image_reader, lists_its_pixels

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, HDUList, Header, ImageHDU, PrimaryHDU
    from astropy.nddata import CCDData

FitsInput: TypeAlias = "FilePath | HDUList | PrimaryHDU | ImageHDU | BinTableHDU | CCDData"

# A checksum needs the whole extension, which a small cut-out should not wait for.
_CHECKED_BYTES = 256 << 20
# A gzipped file is unpacked to a temporary one. astropy unpacks other kinds in memory.
MAX_GZIPPED_BYTES, MAX_PACKED_BYTES = 16 << 30, 4 << 30
_EXTENSIONS = ("IMAGE", "BINTABLE", "TABLE", "A3DTABLE", "FOREIGN")
# How astropy's CCDData says what its uncertainty is.
_UNCERTAINTY_TYPES: dict[str, Role] = {
    "VarianceUncertainty": "variance",
    "InverseVariance": "inverse_variance",
    "UnknownUncertainty": "weight",
}


@dataclass(frozen=True, eq=False)
class Layer:
    """One two-dimensional image or HEALPix vector."""

    grid: PixelGrid
    # Returns new floats, with NaN where the file marks a pixel as missing.
    read: Callable[[Window], Array]
    # Its frequency by a cube's spectral axis, and its place on the STOKES axis.
    hertz: float | None = None
    stokes: int = 0


@dataclass(frozen=True, eq=False)
class FitsArray:
    """An image extension, or a column of a HEALPix table."""

    file: FitsFile
    number: int
    column: str | None
    # The extension's cards as it was opened, and those with the primary header's added.
    own_header: Header
    header: Header

    @cached_property
    def name(self) -> str:
        """The name of the column or the extension."""
        names = (card_text(self.own_header, key) for key in ("POLTYPE", "WTYPE", "EXTNAME"))
        return self.column or next(filter(None, names), "")

    @property
    def label(self) -> str:
        """How messages name the array."""
        return f"{self.file.source}[{self.name or self.number}]"

    @cached_property
    def pipelines(self) -> list[Pipeline]:
        """The pipelines whose conventions the header follows."""
        return pipelines_of(self.header)

    @cached_property
    def role(self) -> Role:
        """What the array holds."""
        role, own = role_of(self.name), self.own_header
        extras = (pattern for pipeline in self.pipelines for pattern in pipeline.extras)
        is_index = self._column_number == 1 and lists_its_pixels(self._hdu, self.header)
        if is_index or any(matches(pattern, self.name) for pattern in extras):
            return "other"
        if role == "rms":
            return _UNCERTAINTY_TYPES.get(own.get("UTYPE"), role)
        is_weight = own.get(f"TISWGT{self._column_number}" if self.column else "ISWEIGHT")
        return "weight" if is_weight and role == "map" else role

    @cached_property
    def subject(self) -> frozenset[str]:
        """The words of the name that tell one map of a file from another."""
        return subject_of(self.name)

    @property
    def version(self) -> object:
        """What tells arrays of one name apart: a column's table, or an image's EXTVER."""
        return ("table", self.number) if self.column else self.own_header.get("EXTVER", 1)

    @cached_property
    def unit(self) -> str:
        """The text of the unit. Only a map takes that of the primary header."""
        keys = [f"TUNIT{self._column_number}"] if self.column else []
        keys += [key for pipeline in reversed(self.pipelines) for key in pipeline.unit_cards]
        headers = (self.own_header, self.header) if self.role == "map" else (self.own_header,)
        text = next(filter(None, (card_text(one, key) for one in headers for key in keys)), "")
        known = (pair for pipeline in self.pipelines for pair in pipeline.units.items())
        return next((unit for pattern, unit in known if matches(pattern, text)), text)

    @cached_property
    def layers(self) -> list[Layer]:
        """The array's maps: one, or a cube's planes of total intensity."""
        with parsing(self.label, "FITS"):
            self.file.verify_checksum(self.number)
            try:
                return [self._column_layer()] if self.column else self._image_layers()
            except ValueError as error:
                raise FileFormatError(f"{self.label}: {str(error).strip()}") from None

    @property
    def _hdu(self) -> ImageHDU | BinTableHDU:
        return self.file.hdus[self.number]

    @property
    def _column_number(self) -> int | None:
        return self._hdu.columns.names.index(self.column) + 1 if self.column else None

    def _image_layers(self) -> list[Layer]:
        header, hdus, shape = self.own_header, self.file.hdus, self._hdu.shape
        grid = PixelGrid(shape[-2:], header_wcs(header, hdus[0].header, hdus, shape[-2:]))
        code = next((one.stokes_i for one in self.pipelines if one.stokes_i is not None), 1)
        # FITS counts the axes from the last of the array.
        axes = dict(zip(range(len(shape), 2, -1), shape, strict=False))
        stokes = {
            axis: intensity_plane(header, axis, length, code)
            for axis, length in axes.items()
            if card_text(header, f"CTYPE{axis}").upper() == "STOKES"
        }
        spare = [axis for axis in axes if axis not in stokes]
        stacked = [axis for axis in spare if axes[axis] > 1]
        if len(stacked) > 1:
            raise ValueError(f"it has the shape {shape}, with two axes besides the sky's.")
        spectra = (spectral_axis(header, axis, axes[axis]) for axis in stacked or spare)
        hertz = next(filter(None, spectra), None)
        read = image_reader(self._hdu, header, in_parts=self.file.is_on_disk)
        layers = []
        for plane in range(axes[stacked[0]] if stacked else 1):
            index = tuple(plane if axis in stacked else stokes.get(axis, 0) for axis in axes)
            reader = partial(self._read, partial(read, index))
            layers.append(
                Layer(grid, reader, hertz[plane] if hertz else None, sum(stokes.values()))
            )
        return layers

    def _column_layer(self) -> Layer:
        assert self.column is not None
        healpix = header_healpix(self.header, self._hdu.data[self.column].size, self.file.frame)
        read = column_reader(self._hdu, self.header, self.column, healpix)
        return Layer(PixelGrid((healpix.size,), None, healpix), partial(self._read, read))

    def _read(self, read: Callable[[Window], Array], window: Window) -> Array:
        with parsing(self.label, "FITS"):
            return read(window)


@dataclass(frozen=True, eq=False)
class FitsFile:
    """An open file, or HDUs that the caller opened."""

    source: str
    hdus: HDUList
    is_on_disk: bool
    # The caller's frame for HEALPix maps that state none.
    frame: str | None
    # For each extension that was checked, whether it passed its checksum.
    checksums: dict[int, bool] = field(default_factory=dict)

    @cached_property
    def arrays(self) -> list[FitsArray]:
        """Every image of two or more axes, and every column of a HEALPix table."""
        found = []
        with parsing(self.source, "FITS"):
            for number, hdu in enumerate(self.hdus):
                own, header = hdu.header.copy(), hdu.header.copy()
                header.extend(
                    card for card in self.hdus[0].header.cards if card.keyword not in own
                )
                if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape):
                    found.append(FitsArray(self, number, None, own, header))
                elif hasattr(hdu, "columns") and _is_healpix(hdu, header):
                    found += [
                        FitsArray(self, number, name, own, header) for name in hdu.columns.names
                    ]
        return found

    def table(self, name: str) -> BinTableHDU | None:
        """Return the table of this name, if there is one."""
        tables = (hdu for hdu in self.hdus if hasattr(hdu, "columns"))
        return next((table for table in tables if table.name.upper() == name), None)

    def choose(self, key: str | int | None, roles: tuple[str, ...], argument: str) -> FitsArray:
        """Return the array of this name or number, or else the only one in these roles."""
        if not self.arrays:
            raise FileFormatError(f"{self.source} holds no image and no HEALPix map.")
        if key is None:
            found = [array for array in self.arrays if array.role in roles]
        else:
            wanted = str(key).upper()
            found = [array for array in self.arrays if array.name.upper() == wanted] or [
                array
                for array in self.arrays
                if wanted in (str(array.number), self.hdus[array.number].name.upper())
            ]
            # The key may be that of a table, of which the role then picks a column.
            if len(found) > 1 and len({array.number for array in found}) == 1:
                found = [array for array in found if array.role in roles]
        if len(found) != 1:
            listed = ", ".join(f"{one.number} {one.name}".strip() for one in self.arrays[:30])
            raise FileFormatError(
                f"{self.source}: {len(found) or 'none'} of its images or columns could be "
                f"{'the map' if key is None else repr(key)}. Choose one by name or number with "
                f"{argument}. It has: {listed}."
            )
        return found[0]

    def verify_checksum(self, number: int) -> None:
        """Note whether an extension passes its checksum, if it has one that is cheap."""
        hdu = self.hdus[number]
        is_cheap = hdu.size <= _CHECKED_BYTES and not hasattr(hdu, "compression_type")
        is_due = self.is_on_disk and "DATASUM" in hdu.header and number not in self.checksums
        if is_due and is_cheap:
            self.checksums[number] = hdu.verify_datasum() != 0


class OpenFiles(ExitStack):
    """The files of one call, each opened once however many bands it holds."""

    def __init__(self, frame: str | None) -> None:
        super().__init__()
        self._frame = frame
        self._files: dict[object, FitsFile] = {}
        # An object that is kept cannot lend its id to another.
        self._given: list[FitsInput] = []

    def open(self, path: FitsInput) -> FitsFile:
        """Return a local file, which may be compressed, or the caller's HDUs."""
        is_path = not (hasattr(path, "header") or hasattr(path, "filename"))
        key = Path(path).expanduser().resolve() if is_path else id(path)
        if key not in self._files:
            self._given.append(path)
            self._files[key] = self._from_disk(path) if is_path else self._from_memory(path)
        return self._files[key]

    def warn_of_checksums(self) -> None:
        """Warn once for each file, of the extensions in use that fail their checksums."""
        for file in self._files.values():
            names = [file.hdus[n].name or str(n) for n, ok in file.checksums.items() if not ok]
            if names:
                warn(
                    f"{file.source} fails its checksum in {', '.join(names)}: it is damaged, "
                    "or was edited since."
                )

    def _from_memory(self, given: AnyArray) -> FitsFile:
        from astropy.io import fits

        if isinstance(given, fits.HDUList):
            return FitsFile(given.filename() or "HDUList", given, False, self._frame)
        if is_nddata(given):
            # Under this name, what is true in the mask is left out.
            return FitsFile("CCDData", given.to_hdu(hdu_mask="FLAGS"), False, self._frame)
        return FitsFile("HDU", fits.HDUList([given]), False, self._frame)

    def _from_disk(self, path: FilePath) -> FitsFile:
        from astropy.io import fits

        # Given a name, astropy would also take it for a URL.
        file = self.enter_context(Path(path).expanduser().open("rb"))
        with parsing(path, "FITS"):
            if file.peek(2).startswith(b"\x1f\x8b"):
                file = self.enter_context(self._unzipped(file, path).open("rb"))
            packed = not file.peek(6).startswith(b"SIMPLE")
            # Scaled images can be mapped into memory only if astropy leaves them as they are.
            hdus = self.enter_context(fits.open(file, do_not_scale_image_data=True))
            for hdu in hdus:
                for card in hdu.header.cards:
                    card.verify("silentfix+ignore")  # such as text without its quotes
                if hdu is not hdus[0] and hdu.header.get("XTENSION") not in _EXTENSIONS:
                    raise FileFormatError(
                        f"{path} is damaged: an extension is of no known kind."
                    )
                if packed and hdu.size > MAX_PACKED_BYTES:
                    raise _too_large(path, MAX_PACKED_BYTES)
            self.callback(_release_columns, [hdu for hdu in hdus if hasattr(hdu, "columns")])
        return FitsFile(str(path), hdus, True, self._frame)

    def _unzipped(self, file: BinaryIO, path: FilePath) -> Path:
        """Unpack a file in one pass, so that it can be mapped into memory like any other."""
        folder = self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        plain = Path(folder, "map.fits")
        with gzip.open(file) as packed, plain.open("wb") as unpacked:
            while block := packed.read(1 << 20):
                if unpacked.tell() > MAX_GZIPPED_BYTES:
                    raise _too_large(path, MAX_GZIPPED_BYTES)
                try:
                    unpacked.write(block)
                except OSError as error:
                    raise FileFormatError(
                        f"{path} cannot be unpacked in {folder}: {error}. Unpack it elsewhere."
                    ) from error
        return plain


def _release_columns(tables: list[BinTableHDU]) -> None:
    """Detach tables' columns from their file. On closing it, astropy would copy them whole."""
    for table in tables:
        for column in table.columns:
            del column.array


def _too_large(path: FilePath, limit: int) -> FileFormatError:
    return FileFormatError(
        f"{path} is compressed, and holds over {limit >> 30} GiB. Unpack it first."
    )


def _is_healpix(table: BinTableHDU, header: Header) -> bool:
    if "NSIDE" in table.header or "HEALPIX" in card_text(table.header, "PIXTYPE").upper():
        return True
    # WMAP's keywords are in the primary header, which also speaks for tables of beams.
    per_row = max((column.format.repeat for column in table.columns), default=0)
    return bool(header["NAXIS2"] * per_row == 12 * header.get("NSIDE", -1) ** 2)
