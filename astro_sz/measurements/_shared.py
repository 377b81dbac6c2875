"""What `measurements` offers to the other packages, besides its public names."""

from ._photometry import rows_of
from ._rows import Rows
from .maps._band_maps import planes_of
from .maps._hdus import map_hdus
from .maps._healpix import Healpix
from .maps._planes import Planes, warn_if_beams_differ
from .maps._plot import as_pictures

__all__ = [
    "Healpix",
    "Planes",
    "Rows",
    "as_pictures",
    "map_hdus",
    "planes_of",
    "rows_of",
    "warn_if_beams_differ",
]
