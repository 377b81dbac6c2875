"""The SZ signal on plain arrays.

Frequencies are x = h nu / k T_cmb, temperatures are kT in keV, and the result
is the change in occupation number, Delta n, per unit optical depth.
"""

from ._asymptotic import AsymptoticBasis
from ._chebyshev import ChebyshevBasis
from ._distribution import integrate_distribution
from ._integrate import integrate
from ._pivot import PivotBasis
from ._signal import signal

__all__ = [
    "AsymptoticBasis",
    "ChebyshevBasis",
    "PivotBasis",
    "integrate",
    "integrate_distribution",
    "signal",
]
