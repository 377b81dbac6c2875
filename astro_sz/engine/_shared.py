"""What the engine offers to the other packages, besides its public names."""

from ._basis import CELLS_PER_BLOCK, Basis, BasisParts, checked_count, parts_of
from ._domain import BETA_MAX, BETA_PAR, BETA_PERP2, ELECTRON_KEV, KT, KT_MAX, SPEED, speed
from ._expansion import (
    MAX_ORDER,
    is_zero,
    isothermal_jacobian,
    isothermal_moments,
    taylor_jacobian,
    taylor_moments,
)
from ._integrate import velocity_factors
from ._product import MomentsOf, dense, product, project
from ._scattering import unit_gauss_rule

__all__ = [
    "BETA_MAX",
    "BETA_PAR",
    "BETA_PERP2",
    "CELLS_PER_BLOCK",
    "ELECTRON_KEV",
    "KT",
    "KT_MAX",
    "MAX_ORDER",
    "SPEED",
    "Basis",
    "BasisParts",
    "MomentsOf",
    "checked_count",
    "dense",
    "is_zero",
    "isothermal_jacobian",
    "isothermal_moments",
    "parts_of",
    "product",
    "project",
    "speed",
    "taylor_jacobian",
    "taylor_moments",
    "unit_gauss_rule",
    "velocity_factors",
]
