"""The instrument teams' own curves: where they are, how each is quoted, and getting them.

The docs give the source of every figure.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from astropy import units as u

from .._bandpass import BandOptions, Bandpass

_GITHUB = "https://raw.githubusercontent.com"


class _Band(NamedTuple):
    label: str
    file: str
    band: str | None = None
    beam: u.Quantity | None = None
    # If None, the reader's: Planck's own, or the centroid.
    nominal: u.Quantity | None = None


class _Release(NamedTuple):
    # With a place for the band's label.
    name: str
    address: str
    bands: list[_Band]
    convention: str | None = None
    reference_index: float = 0


_LFI, _HFI = "LFI_RIMO_R3.31.fits", "HFI_RIMO_R3.00.fits"
_ACT = "AdvACT_Passbands.h5"
_ACT_BANDS = "PA7_f030 PA7_f040 PA5_f090 PA6_f090 PA4_f150 PA5_f150 PA6_f150 PA4_f220"

RELEASES = {
    "planck": _Release(
        "Planck {} (2018)",
        "https://irsa.ipac.caltech.edu/data/Planck/release_3/ancillary-data/",
        [
            _Band("30", _LFI, "030", 32.288 * u.arcmin),
            _Band("44", _LFI, "044", 26.997 * u.arcmin),
            _Band("70", _LFI, "070", 13.218 * u.arcmin),
            _Band("100", _HFI, "100", 9.682 * u.arcmin),
            _Band("143", _HFI, "143", 7.303 * u.arcmin),
            _Band("217", _HFI, "217", 5.021 * u.arcmin),
            _Band("353", _HFI, "353", 4.944 * u.arcmin),
            _Band("545", _HFI, "545", 4.831 * u.arcmin),
            _Band("857", _HFI, "857", 4.638 * u.arcmin),
        ],
        reference_index=-1,
    ),
    "act": _Release(
        "ACT {} (DR6)",
        f"{_GITHUB}/simonsobs/pspipe_utils/e31442c184a242842782fe4454557e985f2d84fb"
        "/pspipe_utils/data/passbands/",
        [_Band(name, _ACT, name) for name in _ACT_BANDS.split()],
    ),
    "spire": _Release(
        "SPIRE {} (SVO point-source curve, 78c07fc)",
        f"{_GITHUB}/drgmk/sdf/78c07fc1ed124ebd92a09be09469514cf48da30d/sdf/data/filters/",
        [
            _Band("PLW", "Herschel.SPIRE.PLW.xml", None, 1804.31 * u.arcsec**2, 500 * u.um),
            _Band("PMW", "Herschel.SPIRE.PMW.xml", None, 831.27 * u.arcsec**2, 350 * u.um),
            _Band("PSW", "Herschel.SPIRE.PSW.xml", None, 469.35 * u.arcsec**2, 250 * u.um),
        ],
        "intensity",
        reference_index=-1,
    ),
    "nika2": _Release(
        "NIKA2 {} (2017)",
        f"{_GITHUB}/haussel/photometry/044bab05d1b964ea5f7a7109113ccb2405e4ad37"
        "/data/passbands/NIKA2/",
        [
            _Band("2mm", "2mm.NIKA2.pb", None, 17.6 * u.arcsec, 150 * u.GHz),
            _Band("1mmH", "1mmH.NIKA2.pb", None, 11.1 * u.arcsec, 260 * u.GHz),
            _Band("1mmV", "1mmV.NIKA2.pb", None, 11.1 * u.arcsec, 260 * u.GHz),
        ],
        "intensity",
        # That of Uranus, the calibrator.
        reference_index=1.6,
    ),
    "toltec": _Release(
        "TolTEC {} (tolteca 3b24a31)",
        f"{_GITHUB}/toltec-astro/tolteca/3b24a31e785967b4d96f3693f9c6ee87c6d7e185"
        "/tolteca/data/cal/toltec_passband/data/",
        [
            _Band("a2000", "a2000_passband.ecsv", None, 9.5 * u.arcsec, 150 * u.GHz),
            _Band("a1400", "a1400_passband.ecsv", None, 6.3 * u.arcsec, 220 * u.GHz),
            _Band("a1100", "a1100_passband.ecsv", None, 5 * u.arcsec, 280 * u.GHz),
        ],
        "intensity",
    ),
}
SHA256 = {
    _LFI: "a4794d80b378e00aef1b5e324e2759c3fa791873f2a3edcb53c93678a48dd94b",
    _HFI: "deb55a5c6f76a8578e86c122f56c3f61998b803818b09c4f3e709897881fe222",
    _ACT: "86a2e756021f4ef0d56bd3ff33e9aa86f85250c09f387f36f7c0db8d14aebe42",
    "Herschel.SPIRE.PLW.xml": (
        "e17945edc89bc1f51a2f67a0f00b5178ec46ef0ad08aee2f18d52a50b947c526"
    ),
    "Herschel.SPIRE.PMW.xml": (
        "89fd42ee31e930253739baca2522da49d5227a4cc629005cf0c7d32385c03cce"
    ),
    "Herschel.SPIRE.PSW.xml": (
        "5144d48f032282da863b67b559bb401cfa7458361fa72386aa94e44bf1641a91"
    ),
    "2mm.NIKA2.pb": ("64b14f5bd4317bfcfd46f3e3dbbd7bba210480ced3fa748c81c0652935bcff77"),
    "1mmH.NIKA2.pb": ("80f2b33898587a3c5d3b1c5d0c834c0192276845879c3dfb96570fbb19d6a107"),
    "1mmV.NIKA2.pb": ("c1fa5087b2dd312785e901659b19e14c1cac140ace5a04a95c25221d40ade647"),
    "a2000_passband.ecsv": ("77e4b33c7bbc2c345ef94d41480d5fee5cb096d789f4fe78e1b4f80a37e0d6ff"),
    "a1400_passband.ecsv": ("a7b671d9f659cbc98dad99d3015ce81a3d7a3486c702819d9b3305703e7c682e"),
    "a1100_passband.ecsv": ("13b8fd009bb8d7c375d3c46d21e26d0a779f7f00a949a2a5ccd619d1fe56fd72"),
}


def measured_bands(instrument: str) -> list[Bandpass]:
    """Return an instrument's measured curves, by rising nominal frequency."""
    if instrument not in RELEASES:
        raise ValueError(
            f"There are no measured curves for {instrument!r}, only for {', '.join(RELEASES)}. "
            "Read the team's file with Bandpass.read, or leave measured= out for top-hats."
        )
    release = RELEASES[instrument]
    paths = local_copies(release.address, {b.file: SHA256[b.file] for b in release.bands})
    bands = []
    for band in release.bands:
        options: BandOptions = {
            "beam": band.beam,
            "name": release.name.format(band.label),
            "reference_index": release.reference_index,
        }
        if release.convention is not None:
            options["convention"] = release.convention
        if band.nominal is not None:
            options["nominal"] = band.nominal
        bands.append(Bandpass.read(paths[band.file], band=band.band, **options))
    return sorted(bands, key=lambda band: band.nominal)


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
