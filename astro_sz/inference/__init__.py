"""From measurements to parameters. Import these names from `astro_sz`."""

from ..measurements import Photometry
from ._chain import Chain
from ._fit_maps import fit_maps
from ._forecast import forecast, parameter_bias
from ._posterior import Posterior

__all__ = ["Chain", "Photometry", "Posterior", "fit_maps", "forecast", "parameter_bias"]
