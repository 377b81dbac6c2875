"""Drawing, on plain arrays. Nothing here is public: see ``Posterior.plot``."""

from .._support import public_dir
from ._corner import plot_corner as plot_corner
from ._labels import angle_text as angle_text
from ._labels import plain as plain
from ._labels import unit_text as unit_text
from ._maps import Panel as Panel
from ._maps import plot_maps as plot_maps
from ._scenes import FittedBand as FittedBand
from ._scenes import GasCurve as GasCurve
from ._scenes import Rings as Rings
from ._scenes import plot_fitted_maps as plot_fitted_maps
from ._spectra import Curves as Curves
from ._spectra import Points as Points
from ._spectra import frequency_ticks as frequency_ticks
from ._spectra import plot_fit as plot_fit

__all__: list[str] = []
__dir__ = public_dir(__name__)
