"""From measurements to parameters. Import these names from `astro_sz`."""

from typing import TYPE_CHECKING

from .._support import on_demand

if TYPE_CHECKING:
    from ..measurements import Photometry
    from ._chain import Chain
    from ._forecast import forecast, parameter_bias
    from ._posterior import Posterior
    from .pixels._fit_maps import fit_maps
    from .pixels._map_fit import MapFit
    from .scenes._template import template_photometry

__getattr__, __dir__ = on_demand(
    __name__,
    {
        "Photometry": "..measurements",
        "Chain": "._chain",
        "fit_maps": ".pixels._fit_maps",
        "MapFit": ".pixels._map_fit",
        "forecast": "._forecast",
        "parameter_bias": "._forecast",
        "Posterior": "._posterior",
        "template_photometry": ".scenes._template",
    },
)

__all__ = [
    "Chain",
    "MapFit",
    "Photometry",
    "Posterior",
    "fit_maps",
    "forecast",
    "parameter_bias",
    "template_photometry",
]
