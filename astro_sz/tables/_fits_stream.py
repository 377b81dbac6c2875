"""Writing large images to FITS a piece at a time.

astropy swaps the bytes of a whole image to write it, either in place or in a copy.
"""

from __future__ import annotations

import bz2
import gzip
import lzma
from collections.abc import Callable, Iterable, Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from .._support import Array, blocks

if TYPE_CHECKING:
    from astropy.io.fits import Header

_RECORD = 2880
_VALUES_PER_PIECE = 1 << 18
_OPENERS: dict[str, Callable[..., IO[bytes] | BufferedIOBase]] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
}
# A checksum's text avoids the punctuation among the digits and letters.
_PUNCTUATION = frozenset(b":;<=>?@[\\]^_`")


def insert(path: Path, offset: int, images: Iterable[tuple[Array, Header]]) -> None:
    """Put images with their checksums into a small file, after its first ``offset`` bytes."""
    opener = _OPENERS.get(path.suffix, open)
    with opener(path, "rb") as file:
        primary, rest = file.read(offset), file.read()
    with opener(path, "wb") as file:
        file.write(primary)
        for data, cards in images:
            _write_image(file, data, cards)
        file.write(rest)


def _write_image(file: IO[bytes] | BufferedIOBase, data: Array, cards: Header) -> None:
    from astropy.io import fits

    header = fits.ImageHDU(
        np.broadcast_to(0.0, data.shape), cards, name=cards["EXTNAME"]
    ).header
    data_sum = _folded(sum(map(_word_sum, _pieces(data))))
    header["CHECKSUM"], header["DATASUM"] = "0" * 16, str(data_sum)
    header["CHECKSUM"] = _as_text(_folded(data_sum + _word_sum(header.tostring().encode())))
    file.write(header.tostring().encode())
    file.writelines(_pieces(data))
    file.write(bytes(-8 * data.size % _RECORD))


def _pieces(data: Array) -> Iterator[bytes]:
    return (
        data[block].astype(">f8").tobytes() for block in blocks(data.shape, _VALUES_PER_PIECE)
    )


def _word_sum(content: bytes) -> int:
    return int(np.frombuffer(content, ">u4").sum(dtype=np.uint64))


def _folded(total: int) -> int:
    """Return a sum in 32-bit ones' complement."""
    return total and (total - 1) % 0xFFFFFFFF + 1


def _as_text(total: int) -> str:
    """Return the 16 characters that, in place of zeros, bring an HDU's sum to all ones."""
    columns = []
    for byte in (total ^ 0xFFFFFFFF).to_bytes(4, "big"):
        codes = [ord("0") + byte // 4] * 4
        codes[0] += byte % 4
        for i in (0, 2):
            while _PUNCTUATION & {codes[i], codes[i + 1]}:
                codes[i], codes[i + 1] = codes[i] + 1, codes[i + 1] - 1
        columns.append(codes)
    text = bytes(code for word in zip(*columns, strict=True) for code in word).decode()
    return text[-1] + text[:-1]  # the value starts on the last byte of a word
