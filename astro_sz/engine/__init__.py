"""The SZ signal on plain arrays.

Frequencies are x = h nu / k T_cmb, temperatures are kT in keV, and the result
is the change in occupation number, Delta n, per unit optical depth.

``__all__`` is public. The other names here are what this package offers to the others.
"""

from . import _expansion as expansions
from . import _shortcuts as shortcuts
from ._asymptotic import AsymptoticBasis
from ._background import BackgroundSpectra, ceiling_above
from ._basis import CELLS_PER_BLOCK, Basis, BasisParts, checked_count, parts_of
from ._chebyshev import ChebyshevBasis
from ._distribution import integrate_distribution
from ._domain import BETA_MAX, BETA_PAR, BETA_PERP2, ELECTRON_KEV, KT, KT_MAX, SPEED, speed
from ._expansion import Expansion
from ._integrate import integrate, velocity_factors
from ._momenta import INDEX, MOMENTA, MOMENTUM, PowerLaw, scalar_weights
from ._moments import Moments, dense, moments_of
from ._pivot import PivotBasis
from ._product import MomentsOf, product, project, thermal_product
from ._readings import Readings
from ._scattering import panel_rule, unit_gauss_rule
from ._signal import signal
from ._spectra import THERMAL, THERMAL_ERRORS, Spectra

__all__ = [
    "AsymptoticBasis",
    "ChebyshevBasis",
    "PivotBasis",
    "integrate",
    "integrate_distribution",
    "signal",
]
