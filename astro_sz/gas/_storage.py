"""The FITS format of `GasMoments`. The docs describe it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._geometry import Grid, wcs_from_fits, wcs_to_fits
from .._support import Array, FilePath
from ..bands import Bandpass, band_from_record, band_record
from ..engine import AsymptoticBasis, Basis, ChebyshevBasis, PivotBasis, parts_of
from ..exceptions import FileFormatError
from ..tables import FitsFormat, record_in
from ..units import positive
from ._contents import Contents
from ._layout import N_SUMS, POWERS, TAU_AND_PRESSURE
from ._spectrum import layout_for

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header

# Versions 2 and 3 hold bands. A map without them is still written as version 1.
_FORMAT = FitsFormat("GasMoments", version=3)
_BASES: dict[str, Callable[..., Basis]] = {
    kind.__name__: kind for kind in (ChebyshevBasis, AsymptoticBasis, PivotBasis)
}
_BASIS_KEYS = {
    "n_terms": "NTERMS",
    "kT_max": "KTMAX",
    "k_max": "KMAX",
    "accuracy": "ACCURACY",
}

# The name and unit of each sum's extension.
_SUMS = [
    *((f"SUM_T{k}B{m}", f"keV{k}" if k > 1 else "keV" * k) for k, m in POWERS),
    ("SUM_PERP2", ""),
    ("TAU_CLIPPED", ""),
    ("TAU_DROPPED", ""),
]
# Optional in every version: it only draws a warning, so a reader may pass over it.
_SAMPLING = "SAMPLING_ERROR"


def write(path: FilePath, contents: Contents, overwrite: bool) -> None:
    """Write a map. A lazy one is computed once the path is known to be free."""
    from astropy.io import fits

    bands, wcs = contents.bands, contents.grid.wcs
    world, tables = wcs_to_fits(wcs, contents.shape) if wcs else (fits.Header(), [])
    (replace(_FORMAT, version=1) if bands is None else _FORMAT).write(
        path,
        _cards(contents),
        tables,
        overwrite,
        record=None if bands is None else {"bands": list(map(band_record, bands))},
        large_images=_images(contents, world),
    )


def _images(contents: Contents, world: Header) -> Iterator[tuple[Array, Header]]:
    from astropy.io import fits

    planes = contents.computed()
    maps = planes if planes.ndim > 1 else planes[:, None]
    for (name, unit), plane in zip(_SUMS, maps, strict=False):
        yield plane, world + fits.Header({"EXTNAME": name, "BUNIT": unit})
    name, unit = ("MOMENTS", "") if contents.bands is None else ("SIGNALS", "MJy/sr")
    yield maps[N_SUMS:], fits.Header({"EXTNAME": name, "BUNIT": unit})
    if contents.sampling_error is not None:
        error = contents.sampling_error.reshape(-1, *maps.shape[1:])
        yield error, fits.Header({"EXTNAME": _SAMPLING})


def read(path: FilePath) -> Contents:
    """Return the map in a file. Any error within is reported as damage to that file."""
    with _FORMAT.open(path) as hdus:
        header, first = hdus[0].header, hdus[_SUMS[0][0]]
        bands = tuple(_bands(hdus)) if header["FORMATV"] > 1 else None
        layout = layout_for(_basis(header), bands)
        planes: Array = layout.empty_map(first.shape)
        targets = {name: planes[index] for index, (name, _) in enumerate(_SUMS)}
        targets["MOMENTS" if bands is None else "SIGNALS"] = planes[N_SUMS:]
        error = np.empty((len(TAU_AND_PRESSURE), *first.shape)) if _SAMPLING in hdus else None
        if error is not None:
            targets[_SAMPLING] = error
        for name, target in targets.items():
            if hdus[name].shape != target.shape:
                raise FileFormatError(f"{path} is damaged: {name} has the wrong shape.")
            target[...] = hdus[name].data
        ndim = header["MAPDIM"]
        if ndim != len(first.shape) and (ndim, first.shape) != (0, (1,)):
            raise ValueError(f"MAPDIM is {ndim!r}, but the maps have shape {first.shape}.")
        grid = Grid(_pixel_sizes(header, ndim), wcs_from_fits(first.header, hdus))
    if not ndim:  # one pixel is stored as a row of one, since an image needs an axis
        planes, error = planes[:, 0], None if error is None else error[:, 0]
    return Contents(planes, layout, bands, grid, error)


def _basis(header: Header) -> Basis:
    """Return the basis. No card may be missing, since a default would change the spectra."""
    stated = {name: _number(header[key]) for name, key in _BASIS_KEYS.items() if key in header}
    basis = _BASES[header["BASIS"]](**stated)
    if missing := [
        _BASIS_KEYS[name] for name in parts_of(basis).arguments if name not in stated
    ]:
        raise ValueError(f"The card {missing[0]} is missing.")
    return basis


def _pixel_sizes(header: Header, ndim: int) -> tuple[float, ...] | None:
    """Return the length of a pixel in kpc along each array axis, if the file has any."""
    keys = [f"PIXKPC{axis}" for axis in range(ndim, 0, -1)]
    if not any(key in header for key in keys):
        return None
    return tuple(positive(key, header[key]) for key in keys)


def _cards(contents: Contents) -> dict[str, object]:
    basis = contents.layout.basis
    cards: dict[str, object] = {
        "MAPDIM": (len(contents.shape), "Number of axes of the map"),
        "BASIS": type(basis).__name__,
    }
    for name, value in parts_of(basis).arguments.items():
        # Floats go as text, because a numeric card may drop digits.
        cards[_BASIS_KEYS[name]] = value if isinstance(value, int) else repr(value)
    for axis, size in enumerate(reversed(contents.grid.pixel_kpc or ()), start=1):
        cards[f"PIXKPC{axis}"] = (size, "[kpc] Size of a pixel")
    return cards


def _bands(hdus: HDUList) -> Iterator[Bandpass]:
    if hdus[0].header["FORMATV"] > 2:
        yield from map(band_from_record, record_in(hdus)["bands"])
        return
    # Version 2 has an image of each curve, and of a beam only its size and unit.
    for number in range(1, hdus[0].header["NBANDS"] + 1):
        hdu = hdus[f"BAND{number}"]
        record = json.loads(hdu.header["ABOUT"])
        record["frequency_hz"], record["response"] = hdu.data
        if record["beam"]:
            record["beam"] = dict(zip(("size", "unit"), record["beam"], strict=True))
        yield band_from_record(record)


def _number(value: str | int) -> float:
    return float(value) if isinstance(value, str) else value
