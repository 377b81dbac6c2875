"""Fitted maps as plain arrays, and their FITS file. The docs describe its format."""

from __future__ import annotations

import enum
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from ..._geometry import wcs_from_fits
from ..._support import Array, FilePath
from ...exceptions import FileFormatError
from ...measurements import Healpix, map_hdus
from ...tables import FitsFormat
from .._parameters import Parameters

if TYPE_CHECKING:
    from astropy.io import fits
    from astropy.wcs import WCS

_FORMAT = FitsFormat("MapFit", version=2)
_MAX_RESULT_BYTES = 16 << 30
# Quantities from this one on share a bit of `FitArrays.failed`.
_LAST_BIT = 30


class Flag(enum.IntFlag):
    """What can be wrong with a pixel. Files hold these numbers."""

    TOO_FEW_DATA = 1
    NOT_CONVERGED = 2
    ON_BOUND = 4
    UNCONSTRAINED = 8

    @property
    def in_words(self) -> str:
        """The name, as it is printed."""
        return str(self.name).lower().replace("_", " ")


class FitArrays(NamedTuple):
    """Each quantity's values and errors along a first axis, chi^2, and the flags."""

    values: Array
    stds: Array
    chi2: Array
    flags: NDArray[np.uint8]
    # The sum of the `failure_bits` of the quantities that the flags make worthless.
    failed: NDArray[np.integer]


@dataclass(frozen=True)
class FittedMaps:
    """All that a `MapFit` holds. The last ``n_derived`` names are derived quantities."""

    names: Sequence[str]
    units: Sequence[u.UnitBase]
    n_derived: int
    arrays: FitArrays
    wcs: WCS | None
    healpix: Healpix | None
    # The sky and its fixed values, which a file does not hold.
    parameters: Parameters | None = None


def failure_bits(n_quantities: int) -> NDArray[np.integer]:
    """Return each quantity's bit of `FitArrays.failed`, in the smallest type of FITS."""
    kind = np.uint8 if n_quantities <= 8 else np.int16 if n_quantities <= 15 else np.int32
    return (1 << np.minimum(np.arange(n_quantities), _LAST_BIT)).astype(kind)


def check_size(shape: tuple[int, ...], n_quantities: int, remedy: str) -> None:
    """Refuse results that are too large to hold in memory."""
    n_bytes = math.prod(shape) * 8 * (2 * n_quantities + 1)
    if n_bytes > _MAX_RESULT_BYTES:
        raise ValueError(
            f"The result would take {n_bytes / 2**30:.3g} GiB, and the limit is "
            f"{_MAX_RESULT_BYTES >> 30} GiB. {remedy}"
        )


def write_fitted_maps(fit: FittedMaps, path: FilePath, overwrite: bool) -> None:
    """Write an extension for each map and each error, and then chi^2 and the flags."""
    arrays, maps = fit.arrays, []
    for k, (label, unit) in enumerate(zip(_labels(fit.names), fit.units, strict=True)):
        maps += [
            (label, arrays.values[k], _fits_unit(unit)),
            (f"{label}_STD", arrays.stds[k], _fits_unit(unit)),
        ]
    maps += [
        ("CHI2", arrays.chi2, ""),
        ("FLAGS", arrays.flags, ""),
        ("FAILED", arrays.failed, ""),
    ]
    cards = {
        # JSON strings hold any name in FITS's ASCII.
        **{f"NAME{k + 1}": json.dumps(name) for k, name in enumerate(fit.names)},
        **{f"FLAG{flag.value}": flag.in_words for flag in Flag},
        "NDERIVED": (fit.n_derived, "How many of the last quantities are derived"),
        "MAPDIM": (arrays.chi2.ndim, "Number of axes of a map"),
    }
    _FORMAT.write(path, cards, map_hdus(maps, fit.wcs, fit.healpix), overwrite)


def read_fitted_maps(path: FilePath) -> FittedMaps:
    """Return all that a file of any version holds."""
    with _FORMAT.open(path) as hdus:
        return _from_hdus(hdus, path)


def _from_hdus(hdus: fits.HDUList, path: FilePath) -> FittedMaps:
    primary = hdus[0].header
    names: list[str] = []
    while (card := f"NAME{len(names) + 1}") in primary:
        names.append(str(json.loads(primary[card])))
    is_first_version, n_maps = primary["FORMATV"] == 1, 2 * len(names)
    maps = hdus[1 : n_maps + (3 if is_first_version else 4)]
    expected = [f"{label}{end}" for label in _labels(names) for end in ("", "_STD")]
    expected += ["CHI2", "FLAGS"] if is_first_version else ["CHI2", "FLAGS", "FAILED"]
    if not names or [hdu.name for hdu in maps] != expected:
        raise FileFormatError(f"{path} lacks some of a fit's maps, or has them out of order.")

    header, wcs, healpix = maps[0].header, None, None
    if maps[0].is_image:
        wcs, shape = wcs_from_fits(header, hdus), maps[0].shape[: primary.get("MAPDIM")]
    else:
        healpix = Healpix(header["NSIDE"], header["ORDERING"], header.get("COORDSYS"))
        shape = (healpix.size,)
    check_size(shape, len(names), "Open the file with astropy.io.fits.")

    def unit_of(hdu: fits.ImageHDU | fits.BinTableHDU) -> u.UnitBase:
        return u.Unit(hdu.header["BUNIT"] if hdu.is_image else hdu.columns[0].unit or "")

    stored = [
        np.reshape(hdu.data if hdu.is_image else hdu.data.field(0), shape) for hdu in maps
    ]
    units, bits = list(map(unit_of, maps[:n_maps:2])), failure_bits(len(names))
    if units != list(map(unit_of, maps[1:n_maps:2])):
        raise FileFormatError(f"{path} has a map and its error in different units.")
    flags = np.array(stored[n_maps + 1], np.uint8)
    # Version 1 does not say which quantity a flag is for, so it is for all.
    failed = (flags != 0) * np.bitwise_or.reduce(bits) if is_first_version else stored[-1]
    arrays = FitArrays(
        np.array(stored[:n_maps:2], float),
        np.array(stored[1:n_maps:2], float),
        np.array(stored[n_maps], float),
        flags,
        np.array(failed, bits.dtype),
    )
    n_derived = _count_derived(names) if is_first_version else primary["NDERIVED"]
    if n_derived not in range(len(names)):
        raise FileFormatError(
            f"{path} has {len(names)} quantities, and NDERIVED = {n_derived}."
        )
    return FittedMaps(names, units, n_derived, arrays, wcs, healpix)


def _count_derived(names: Sequence[str]) -> int:
    """Return how many of the last names in a file of version 1 are derived quantities.

    A Compton y is derived if another quantity of its component comes before it, or one that
    is always derived after it. Where y is a parameter, it is its component's first.
    """
    always = ("radial_velocity", "pseudo_temperature")
    for k in reversed(range(1, len(names))):
        suffix = names[k].removeprefix("compton_y")
        is_derived_y = suffix != names[k] and (
            any(name.endswith(suffix) for name in names[:k])
            or any(name + suffix in names for name in always)
        )
        if not (is_derived_y or names[k].startswith(always)):
            return len(names) - 1 - k
    return len(names) - 1


def _labels(names: Sequence[str]) -> list[str]:
    """Return the names of the extensions. FITS has only ASCII, and ignores its case."""
    labels: list[str] = []
    for k, name in enumerate(names):
        label = name.upper()
        taken = [*labels, *(f"{other}_STD" for other in labels), "CHI2", "FLAGS", "FAILED"]
        is_clear = (
            name.isascii() and len(name) < 60 and not {label, f"{label}_STD"} & set(taken)
        )
        labels.append(label if is_clear else f"NAME{k + 1}")
    return labels


def _fits_unit(unit: u.UnitBase) -> str:
    try:
        return str(unit.to_string("fits"))
    except ValueError:  # FITS has no microkelvin, for one
        return str(unit.to_string())
