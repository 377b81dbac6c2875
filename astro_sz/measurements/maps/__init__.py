"""Maps of the sky in several bands, and their files."""

from ._band_maps import BandMaps

__all__ = ["BandMaps"]
