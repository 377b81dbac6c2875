"""What the engine offers to the other packages, besides its public names."""

from . import _expansion as expansions
from . import _shortcuts as shortcuts
from ._background import BackgroundSpectra, ceiling_above
from ._basis import CELLS_PER_BLOCK, Basis, BasisParts, checked_count, parts_of
from ._domain import BETA_MAX, BETA_PAR, BETA_PERP2, ELECTRON_KEV, KT, KT_MAX, SPEED, speed
from ._expansion import Expansion
from ._integrate import velocity_factors
from ._momenta import INDEX, MOMENTA, MOMENTUM, PowerLaw, scalar_weights
from ._moments import Moments, dense, moments_of
from ._product import MomentsOf, product, project, thermal_product
from ._readings import Readings
from ._scattering import panel_rule, unit_gauss_rule
from ._spectra import THERMAL, THERMAL_ERRORS, Spectra

__all__ = [
    "BETA_MAX",
    "BETA_PAR",
    "BETA_PERP2",
    "CELLS_PER_BLOCK",
    "ELECTRON_KEV",
    "INDEX",
    "KT",
    "KT_MAX",
    "MOMENTA",
    "MOMENTUM",
    "SPEED",
    "THERMAL",
    "THERMAL_ERRORS",
    "BackgroundSpectra",
    "Basis",
    "BasisParts",
    "Expansion",
    "Moments",
    "MomentsOf",
    "PowerLaw",
    "Readings",
    "Spectra",
    "ceiling_above",
    "checked_count",
    "dense",
    "expansions",
    "moments_of",
    "panel_rule",
    "parts_of",
    "product",
    "project",
    "scalar_weights",
    "shortcuts",
    "speed",
    "thermal_product",
    "unit_gauss_rule",
    "velocity_factors",
]
