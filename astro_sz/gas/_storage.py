"""The FITS format of `GasMoments`. The docs describe it."""

from typing import Any

import numpy as np

from .._geometry import Grid
from .._support import Array, FilePath
from ..engine import AsymptoticBasis, ChebyshevBasis, PivotBasis
from ..engine._shared import Basis, parts_of
from ..exceptions import FileFormatError
from ..tables._shared import FitsFormat
from ._reducer import check_size
from ._statistics import N_SUMS, POWERS

_FORMAT = FitsFormat("GasMoments", version=1)
_BASES = {kind.__name__: kind for kind in (ChebyshevBasis, AsymptoticBasis, PivotBasis)}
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


def write(path: FilePath, planes: Array, basis: Basis, grid: Grid, overwrite: bool) -> None:
    """Write the planes, with their basis and grid."""
    from astropy.io import fits

    cards: dict[str, Any] = {
        "MAPDIM": (planes.ndim - 1, "Number of axes of the map"),
        "BASIS": type(basis).__name__,
    }
    for name, value in parts_of(basis).arguments.items():
        # Floats go as text, because a numeric card may drop digits.
        cards[_BASIS_KEYS[name]] = value if isinstance(value, int) else repr(value)
    for axis, size in enumerate(reversed(grid.pixel_kpc or ()), start=1):
        cards[f"PIXKPC{axis}"] = (size, "[kpc] Size of a pixel")

    world = None if grid.wcs is None else grid.wcs.to_header(relax=True)
    maps = planes.view() if planes.ndim > 1 else planes[:, None]
    maps.flags.writeable = False  # or astropy would swap the bytes in place
    hdus = [
        fits.ImageHDU(plane, world, name=name)
        for (name, _), plane in zip(_SUMS, maps, strict=False)
    ]
    hdus.append(fits.ImageHDU(maps[N_SUMS:], name="MOMENTS"))
    for hdu, (_, unit) in zip(hdus, [*_SUMS, ("MOMENTS", "")], strict=True):
        hdu.header["BUNIT"] = unit
    _FORMAT.write(path, cards, hdus, overwrite)


def read(path: FilePath) -> tuple[Array, Basis, Grid]:
    """Return the planes, the basis and the grid in a file."""
    from astropy.wcs import WCS

    with _FORMAT.open(path) as hdus:
        header, first = hdus[0].header, hdus[_SUMS[0][0]]
        keys = {name: key for name, key in _BASIS_KEYS.items() if key in header}
        basis = _BASES[header["BASIS"]](**{n: _number(header[k]) for n, k in keys.items()})
        check_size(first.shape, N_SUMS + basis.n_moments)
        planes = np.empty((N_SUMS + basis.n_moments, *first.shape))
        targets = {name: planes[index] for index, (name, _) in enumerate(_SUMS)}
        for name, target in {**targets, "MOMENTS": planes[N_SUMS:]}.items():
            if hdus[name].shape != target.shape:
                raise FileFormatError(f"{path} is damaged: {name} has the wrong shape.")
            target[...] = hdus[name].data
        ndim = header["MAPDIM"]
        sizes = [header.get(f"PIXKPC{axis}") for axis in range(ndim, 0, -1)]
        wcs = WCS(first.header) if "CRPIX1" in first.header else None
    grid = Grid(tuple(sizes) if any(sizes) else None, wcs)
    return planes if ndim else planes[:, 0], basis, grid


def _number(value: Any) -> Any:
    return float(value) if isinstance(value, str) else value
