"""`BandMaps`, and what is done to them."""

from ..._support import on_demand

__getattr__, __dir__ = on_demand(__name__, {"BandMaps": "._band_maps"})
