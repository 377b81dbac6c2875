"""Getting other people's files, through astropy's cache, and checking them."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path


def local_copies(address: str, checksums: Mapping[str, str]) -> dict[str, Path]:
    """Return a checked copy of each named file at ``address``, by its name."""
    from astropy.config import get_cache_dir

    # For a machine without a network: files that the user has put there.
    folder = Path(get_cache_dir()) / "astro_sz"
    copies, problems = {}, []
    for name, checksum in checksums.items():
        try:
            copies[name] = _local_copy(address + name, folder / name, checksum)
        except OSError as error:
            problems.append(
                f"{error} Get {address}{name}, whose SHA-256 is {checksum}, and save it as "
                f"{folder / name}."
            )
    if problems:
        with suppress(OSError):
            folder.mkdir(exist_ok=True)
        raise OSError("\n".join(problems))
    return copies


def _local_copy(url: str, by_hand: Path, checksum: str) -> Path:
    from http.client import HTTPException
    from urllib.error import HTTPError

    from astropy.utils.data import clear_download_cache, download_file

    path, origin = by_hand, str(by_hand)
    if not by_hand.is_file():
        try:
            path, origin = Path(download_file(url, cache=True)), f"The download of {path.name}"
        except (OSError, HTTPException) as error:
            if isinstance(error, HTTPError):
                error.close()
            raise OSError(f"{by_hand.name} could not be downloaded ({error}).") from None
    with path.open("rb") as file:
        found = hashlib.file_digest(file, "sha256").hexdigest()
    if found != checksum:
        if path != by_hand:
            clear_download_cache(url)  # so that the next call tries again
        raise OSError(f"{origin} has the wrong checksum ({found}), and is not used.")
    return path
