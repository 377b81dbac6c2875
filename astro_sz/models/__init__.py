"""Sky models. Import them from `astro_sz`.

``__all__`` is public. The other names here are what this package offers to the others.
"""

from ._astropy import (
    Arguments,
    CheckedModel,
    CheckedParameter,
    Options,
    WrappingModel,
    arguments_of,
    check_assignments,
    components,
    consistent_units,
    has_units,
    is_tied,
    set_errors,
    spectral_input_unit,
    with_values,
    without_fit_results,
    without_units,
)
from ._background import ScatteredBackground
from ._base import SkyModel, SpectralModel, check_fittable, formula_of
from ._calibration import Calibration
from ._cmb import CMBAnisotropy, observer_doppler
from ._derived import FixedY, y_constraints
from ._dispersion import DispersionSZ
from ._foregrounds import ModifiedBlackBody, PointSource
from ._formula import Derived, Formula, Reader
from ._isothermal import IsothermalSZ
from ._moment import MomentSZ
from ._non_thermal import NonThermalSZ
from ._sz_base import ThermalGasModel
from ._thermal import ThermalSZ
from ._two_temperature import TwoTempSZ
from .compounds._function import SkyFunction
from .compounds._ties import Ties
from .compounds._tree import Sampling

__all__ = [
    "CMBAnisotropy",
    "Calibration",
    "DispersionSZ",
    "IsothermalSZ",
    "ModifiedBlackBody",
    "MomentSZ",
    "NonThermalSZ",
    "PointSource",
    "ScatteredBackground",
    "ThermalSZ",
    "TwoTempSZ",
    "observer_doppler",
]
