"""The SZ signal on plain arrays.

Frequencies are x = h nu / k T_cmb, temperatures are kT in keV, and the result
is the change in occupation number, Delta n, per unit optical depth.

The signal is S = F(x) m: spectra F that depend on the frequency alone, times moments m
that depend on the gas alone. ``_product`` multiplies the two, for every kind of electron.

- ``scattering``: the operator T_l and its direct quadrature, which checks all the rest.
- ``thermal``: the table of Y, D, M and Q, and the equation of each model of thermal gas.
- ``nonthermal``: power laws in momentum, and any other electrons.
- ``bases``: moments that add over the cells of a line of sight and over a beam.

``__all__`` is public. The other names here are what this package offers to the others.
"""

from .._support import public_dir
from ._domain import (
    BETA_MAX,
    BETA_PAR_RANGE,
    BETA_PERP2_RANGE,
    ELECTRON_KEV,
    KT_MAX,
    KT_RANGE,
    SPEED_RANGE,
    are_floats,
    checked_count,
    speed,
)
from ._product import (
    MomentFunction,
    Moments,
    Spectra,
    broadcast_product,
    dense_moments,
    matrix_product,
)
from .bases._asymptotic import AsymptoticBasis
from .bases._basis import CELLS_PER_BLOCK, Basis, ChebyshevBasis, parts_of
from .bases._pivot import PivotBasis
from .nonthermal._distribution import integrate_distribution
from .nonthermal._power_law import (
    INDEX_RANGE,
    MOMENTUM_RANGE,
    MOMENTUM_SPECTRA,
    PowerLaw,
    scalar_power_law_weights,
)
from .scattering._integrate import integrate, velocity_factors
from .scattering._operator import panel_rule, unit_gauss_rule
from .thermal import _equations as equations
from .thermal import _jacobians as jacobians
from .thermal._background import BackgroundSpectra, octave_top
from .thermal._band_spectra import BandSpectra
from .thermal._equations import Expansion
from .thermal._signal import moments_of, signal, thermal_product
from .thermal._table import ERROR_SPECTRA, INTENSITY_SPECTRA

__all__ = [
    "AsymptoticBasis",
    "ChebyshevBasis",
    "PivotBasis",
    "integrate",
    "integrate_distribution",
    "signal",
]
__dir__ = public_dir(__name__)
