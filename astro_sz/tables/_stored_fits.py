"""The one writer and opener of our own FITS files: content, version, record and checksums."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._support import Array, FilePath, Record, warn
from ..exceptions import FileFormatError
from . import _fits_stream
from ._files import check_version, parsing, replacing
from ._records import packed, unpacked

if TYPE_CHECKING:
    from astropy.io import fits


@dataclass(frozen=True)
class FitsFormat:
    """A version of the files that one class writes. It opens that one and all before it."""

    content: str
    version: int

    @property
    def card(self) -> str:
        """The value of CONTENT in the primary header, by which a file is known."""
        return f"astro_sz {self.content}"

    def write(
        self,
        path: FilePath,
        cards: Mapping[str, object],
        extensions: Sequence[fits.hdu.base.ExtensionHDU],
        overwrite: bool,
        *,
        record: Record | None = None,
        large_images: Iterable[tuple[Array, fits.Header]] | None = None,
    ) -> None:
        """Write a file, leaving any old one whole until the new one is complete.

        ``cards`` go in the primary header, and the ``record`` in two last extensions.
        ``large_images`` come first, and are written without a copy. They are asked for only
        once the path is known to be free, so a generator may compute them.
        """
        from astropy.io import fits

        primary = fits.PrimaryHDU()
        primary.header["CONTENT"] = self.card
        primary.header["FORMATV"] = (self.version, "Version of this format")
        primary.header.update(cards)
        hdus = fits.HDUList([primary, *extensions])
        if record is not None:
            text, numbers = packed(record)
            hdus.append(fits.ImageHDU(np.frombuffer(text.encode(), np.uint8), name="RECORD"))
            hdus.append(fits.ImageHDU(numbers, name="ARRAYS"))
        with replacing(path, overwrite) as temporary:
            hdus.writeto(temporary, checksum=True)
            if large_images is not None:
                _fits_stream.insert(temporary, len(primary.header.tostring()), large_images)

    @contextmanager
    def open(self, path: FilePath) -> Iterator[fits.HDUList]:
        """Yield the HDUs of a file that is whole and of a known version.

        Any error within the block is reported as damage to that file.
        """
        from astropy.io import fits

        with (
            Path(path).expanduser().open("rb") as file,
            parsing(path, f"{self.content} FITS"),
            fits.open(file) as hdus,
        ):
            if hdus[0].header.get("CONTENT") != self.card:
                raise FileFormatError(f"{path} was not written by {self.content}.write.")
            check_version(path, self.content, hdus[0].header.get("FORMATV"), self.version)
            # CHECKSUM covers the header and the data, and DATASUM the data alone.
            suspect = [hdu for hdu in hdus if hdu.verify_checksum() != 1]
            for hdu in suspect:
                if hdu.verify_datasum() == 0:
                    raise FileFormatError(
                        f"{path} is damaged: {hdu.name} fails its checksum. If you changed it "
                        "yourself, save it with checksum=True."
                    )
            changed = [hdu.name for hdu in suspect if hdu.verify_checksum() == 0]
            yield hdus
        # People add cards to a header, and astropy then leaves the old checksum in it.
        if changed:
            warn(
                f"{path}: the header of {changed[0]} has changed since it was written. Unless "
                "you changed it, the file is damaged."
            )


def record_in(hdus: fits.HDUList) -> Record:
    """Return the record that `FitsFormat.write` put in a file."""
    return unpacked(hdus["RECORD"].data.tobytes(), np.array(hdus["ARRAYS"].data, float))
