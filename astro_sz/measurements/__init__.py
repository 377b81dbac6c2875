"""What was measured, and its files. Import these names from `astro_sz`."""

from typing import TYPE_CHECKING

from .._support import on_demand

if TYPE_CHECKING:
    from ._photometry import Photometry
    from .maps import BandMaps

__getattr__, __dir__ = on_demand(__name__, {"Photometry": "._photometry", "BandMaps": ".maps"})

__all__ = ["BandMaps", "Photometry"]
