"""The FITS format of `GasMoments`. The docs describe it."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from .._geometry import Grid, wcs_from_fits, wcs_to_fits
from .._support import Array, FilePath
from ..bands import Bandpass, channel_of, restored
from ..engine import AsymptoticBasis, Basis, ChebyshevBasis, PivotBasis, parts_of
from ..exceptions import FileFormatError
from ..tables import FitsFormat, replacing
from ..units import positive
from . import _fits_stream
from ._contents import Contents
from ._layout import N_SUMS, POWERS, TAU_AND_PRESSURE
from ._spectrum import layout_for

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header, ImageHDU, PrimaryHDU

# Version 2 holds bands. A map without them is still written as version 1.
_FORMAT = FitsFormat("GasMoments", version=2)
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
    with replacing(path, overwrite) as temporary:
        world, tables = wcs_to_fits(wcs, contents.shape) if wcs else (fits.Header(), [])
        planes = contents.computed()
        maps = planes if planes.ndim > 1 else planes[:, None]
        images = [
            (plane, world + fits.Header({"EXTNAME": name, "BUNIT": unit}))
            for (name, unit), plane in zip(_SUMS, maps, strict=False)
        ]
        name, unit = ("MOMENTS", "") if bands is None else ("SIGNALS", "MJy/sr")
        images.append((maps[N_SUMS:], fits.Header({"EXTNAME": name, "BUNIT": unit})))
        if contents.sampling_error is not None:
            error = contents.sampling_error.reshape(-1, *maps.shape[1:])
            images.append((error, fits.Header({"EXTNAME": _SAMPLING})))
        small = fits.HDUList([_primary(contents), *_curves(bands or ()), *tables])
        _fits_stream.write(temporary, small, images)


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


def _primary(contents: Contents) -> PrimaryHDU:
    from astropy.io import fits

    hdu, basis = fits.PrimaryHDU(), contents.layout.basis
    header = hdu.header
    header["CONTENT"] = f"astro_sz {_FORMAT.content}"
    header["FORMATV"] = (1 if contents.bands is None else 2, "Version of this format")
    header["MAPDIM"] = (len(contents.shape), "Number of axes of the map")
    header["BASIS"] = type(basis).__name__
    for name, value in parts_of(basis).arguments.items():
        # Floats go as text, because a numeric card may drop digits.
        header[_BASIS_KEYS[name]] = value if isinstance(value, int) else repr(value)
    for axis, size in enumerate(reversed(contents.grid.pixel_kpc or ()), start=1):
        header[f"PIXKPC{axis}"] = (size, "[kpc] Size of a pixel")
    if contents.bands is not None:
        header["NBANDS"] = (len(contents.bands), "Number of planes in SIGNALS")
    return hdu


def _curves(bands: Sequence[Bandpass]) -> Iterator[ImageHDU]:
    """Yield each band's frequencies and response, with all else about it as JSON."""
    from astropy.io import fits

    for number, band in enumerate(bands, start=1):
        channel, beam = channel_of(band), band.beam
        hdu = fits.ImageHDU(np.array([channel.hertz, channel.response]), name=f"BAND{number}")
        about = {
            "name": band.name,
            "convention": channel.convention,
            "nominal_hz": channel.nominal,
            "reference_index": band.reference_index,
            "beam": None if beam is None else [float(beam.value), str(beam.unit)],
        }
        hdu.header["ABOUT"] = json.dumps(about)
        yield hdu


def _bands(hdus: HDUList) -> Iterator[Bandpass]:
    for number in range(1, hdus[0].header["NBANDS"] + 1):
        hdu = hdus[f"BAND{number}"]
        (hertz, response), about = (
            np.array(hdu.data, dtype=float),
            json.loads(hdu.header["ABOUT"]),
        )
        yield restored(
            hertz,
            response,
            convention=about.get("convention", "intensity"),
            nominal=about["nominal_hz"] * u.Hz,
            reference_index=about["reference_index"],
            beam=about["beam"] and u.Quantity(*about["beam"]),
            name=about["name"],
        )


def _number(value: str | int) -> float:
    return float(value) if isinstance(value, str) else value
