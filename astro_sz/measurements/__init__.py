"""What was measured, and its files. Import these names from `astro_sz`.

``__all__`` is public. The other names here are what this package offers to the others.
"""

from typing import TYPE_CHECKING

from .._support import on_demand

if TYPE_CHECKING:
    from .maps._band_maps import BandMaps, as_maps, planes_of
    from .maps._healpix import Healpix
    from .maps._planes import Planes, warn_if_resolutions_differ
    from .maps._plot import as_pictures, band_titles, beam_ellipse
    from .noise._covariance import drawn_noise
    from .noise._model import NoiseModel
    from .noise._on_maps import remeasured
    from .noise._spectrum import NoiseSpectrum
    from .noise._weighting import BACKGROUNDS, Weighting, flat, independent_groups, orthonormal
    from .photometry._photometry import Photometry, rows_of
    from .photometry._rows import Rows
    from .stacking._stack import stack
    from .stored._hdus import map_hdus
    from .stored._noise import spectrum_from_record, spectrum_record

__getattr__, __dir__ = on_demand(
    __name__,
    {
        "BandMaps": ".maps._band_maps",
        "as_maps": ".maps._band_maps",
        "planes_of": ".maps._band_maps",
        "Healpix": ".maps._healpix",
        "Planes": ".maps._planes",
        "warn_if_resolutions_differ": ".maps._planes",
        "as_pictures": ".maps._plot",
        "band_titles": ".maps._plot",
        "beam_ellipse": ".maps._plot",
        "drawn_noise": ".noise._covariance",
        "remeasured": ".noise._on_maps",
        "BACKGROUNDS": ".noise._weighting",
        "Weighting": ".noise._weighting",
        "flat": ".noise._weighting",
        "independent_groups": ".noise._weighting",
        "orthonormal": ".noise._weighting",
        "NoiseModel": ".noise._model",
        "NoiseSpectrum": ".noise._spectrum",
        "Photometry": ".photometry._photometry",
        "rows_of": ".photometry._photometry",
        "Rows": ".photometry._rows",
        "stack": ".stacking._stack",
        "map_hdus": ".stored._hdus",
        "spectrum_from_record": ".stored._noise",
        "spectrum_record": ".stored._noise",
    },
)

__all__ = ["BandMaps", "NoiseSpectrum", "Photometry", "stack"]
