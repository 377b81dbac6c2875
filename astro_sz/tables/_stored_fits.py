"""The frame of our own FITS files: what they hold, a version, and checksums."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from .._support import FilePath
from ..exceptions import FileFormatError
from ._files import check_version, parsing, replacing

if TYPE_CHECKING:
    from astropy.io import fits


@dataclass(frozen=True)
class FitsFormat:
    """The newest version of the files that one class writes."""

    content: str
    version: int

    def write(
        self,
        path: FilePath,
        cards: Mapping[str, object],
        extensions: Sequence[fits.hdu.base.ExtensionHDU],
        overwrite: bool,
    ) -> None:
        """Write a file, leaving any old one whole until the new one is complete."""
        from astropy.io import fits

        primary = fits.PrimaryHDU()
        primary.header["CONTENT"] = f"astro_sz {self.content}"
        primary.header["FORMATV"] = (self.version, "Version of this format")
        primary.header.update(cards)
        with replacing(path, overwrite) as temporary:
            fits.HDUList([primary, *extensions]).writeto(temporary, checksum=True)

    @contextmanager
    def open(self, path: FilePath) -> Iterator[fits.HDUList]:
        """Yield the HDUs of a file that is whole and of a known version."""
        from astropy.io import fits

        with (
            Path(path).expanduser().open("rb") as file,
            parsing(path, f"{self.content} FITS"),
            fits.open(file) as hdus,
        ):
            if hdus[0].header.get("CONTENT") != f"astro_sz {self.content}":
                raise FileFormatError(f"{path} was not written by {self.content}.write.")
            check_version(path, self.content, hdus[0].header.get("FORMATV"), self.version)
            for hdu in hdus[1:]:
                if hdu.verify_datasum() == 0:
                    raise FileFormatError(f"{path} is damaged: {hdu.name} fails its checksum.")
            yield hdus
