"""Reading a file's bytes within limits, decoding them, and writing safely."""

from __future__ import annotations

import codecs
import gzip
import os
import secrets
import shutil
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._support import FilePath
from ..exceptions import FileFormatError

MAX_BINARY_BYTES = 512 << 20
MAX_TEXT_BYTES = 32 << 20

FITS_SIGNATURE = b"SIMPLE  ="
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
NPY_SIGNATURE = b"\x93NUMPY"
ZIP_SIGNATURE = b"PK\x03\x04"
_BINARY = (FITS_SIGNATURE, HDF5_SIGNATURE, NPY_SIGNATURE, ZIP_SIGNATURE)
_GZIP_SIGNATURE = b"\x1f\x8b"

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FROM_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}


def read_bytes(path: FilePath) -> bytes:
    """Return a table file's content, decompressed if it is gzipped."""
    with Path(path).expanduser().open("rb") as raw:
        compressed = raw.peek(2).startswith(_GZIP_SIGNATURE)
        stream = gzip.GzipFile(fileobj=raw) if compressed else raw
        try:
            head = stream.read(len(FITS_SIGNATURE))
            binary = head.startswith(_BINARY)
            limit = MAX_BINARY_BYTES if binary else MAX_TEXT_BYTES
            too_large = not compressed and os.fstat(raw.fileno()).st_size > limit
            rest = b"" if too_large else stream.read(limit + 1 - len(head))
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FileFormatError(
                f"{path}: the gzip stream is cut off or damaged ({error})."
            ) from None
    if too_large or len(head) + len(rest) > limit:
        kind = "binary" if binary else "text"
        raise FileFormatError(
            f"{path} is larger than the limit of {limit >> 20} MiB for a {kind} file, "
            "counted after decompression. Load the arrays yourself and pass them in."
        )
    if not head:
        raise FileFormatError(f"{path} is empty.")
    return head + rest


def decode(content: bytes, source: str) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or a Western code page."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    sample = content[:400]
    # UTF-16 without a mark has a zero beside each Latin letter.
    if encoding is None and sample.count(0) > len(sample) // 3:
        encoding = "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise FileFormatError(
                f"{source} is cut off or damaged: it is not valid {encoding} "
                f"at byte {error.start}."
            ) from None
        # Byte by byte, so that one stray byte does not garble the rest of a UTF-8 file.
        text = content.decode("utf-8", errors="surrogateescape").translate(_FROM_CP1252)
    if "\0" in text:
        raise FileFormatError(
            f"{source} is not text, FITS, HDF5 or NumPy data. Save a spreadsheet as CSV, "
            "and unpack any archive but gzip."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


@contextmanager
def parsing(source: FilePath, kind: str) -> Iterator[None]:
    """Turn a library's complaint about a file into an error that names the file."""
    with warnings.catch_warnings():
        # Real files bend the standards in harmless ways. A cut-off one is not harmless.
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", message=".*(truncated|validating header)")
        try:
            yield
        except (FileFormatError, FileNotFoundError, PermissionError, MemoryError):
            raise
        except Exception as error:
            raise FileFormatError(
                f"{source} is cut off, damaged or not valid {kind}: {error}"
            ) from error


@contextmanager
def replacing(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``path`` if nothing fails."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder of {path} does not exist.")
    if target.suffix.lower() == ".zip":
        raise ValueError(f"{path} would be a zip archive. To compress it, end it in .gz.")
    # The suffix tells writers whether to compress.
    temporary = target.with_name(f".{secrets.token_hex(8)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def check_version(source: FilePath, what: str, version: object, newest: int) -> None:
    """Refuse a stored format that this release does not know."""
    if version not in range(1, newest + 1):
        raise FileFormatError(
            f"{source} is in version {version} of the {what} format, and this release "
            f"reads up to version {newest}. Upgrade astro_sz."
        )
