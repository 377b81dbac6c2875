"""Sky models. Import them from `astro_sz`.

- ``_base``: `SkyModel`, which every spectrum subclasses. It handles units and checks.
- ``_foregrounds``, ``_cmb``, ``_calibration`` and ``sz``: the models.
- ``_formula``: one model as plain functions, which is all that ``compounds`` sees of it.
- ``compounds``: `SkyFunction` evaluates any compound quickly, and `Ties` applies its ties.
- ``astropy_glue``: base classes that mend astropy.modeling, and guards on its fitters.

``__all__`` is public. The other names here are what this package offers to the others.
"""

from .._support import public_dir
from ._base import SkyModel, SpectralModel, check_fittable, formula_of
from ._calibration import Calibration
from ._cmb import CMBAnisotropy, observer_doppler
from ._foregrounds import ModifiedBlackBody, PointSource
from ._formula import BandAverage, Derived, Formula
from .astropy_glue._base_classes import (
    CheckedModel,
    CheckedParameter,
    ConstructorArguments,
    KeywordModel,
    ModelOptions,
    ParameterValues,
    WrappingModel,
    arguments_of,
    check_assignments,
)
from .astropy_glue._composed import ComposedModel, parameters_like
from .astropy_glue._copying import copy_of, with_values, without_fit_results, without_units
from .astropy_glue._inspection import (
    components,
    consistent_units,
    has_units,
    is_tied,
    set_errors,
    spectral_input_unit,
)
from .compounds._function import SkyFunction
from .compounds._ties import Ties
from .compounds._tree import FrequencyGrid
from .sz._background import ScatteredBackground
from .sz._base import ThermalGasModel
from .sz._derived import FixedY, RadialVelocity, to_beta_par, y_constraints
from .sz._expansions import DispersionSZ, MomentSZ, ThermalSZ
from .sz._isothermal import IsothermalSZ, TwoTempSZ
from .sz._non_thermal import NonThermalSZ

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
__dir__ = public_dir(__name__)
