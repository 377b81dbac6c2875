"""What was measured, and its files. Import these names from `astro_sz`."""

from ._photometry import Photometry
from .maps import BandMaps

__all__ = ["BandMaps", "Photometry"]
