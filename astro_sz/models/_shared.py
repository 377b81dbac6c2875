"""What `models` offers to the other packages, besides its public names."""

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
from ._base import SkyModel, SpectralModel, check_fittable, formula_of
from ._derived import FixedY, y_constraints
from ._formula import Derived, Formula, Reader
from ._sz_base import ThermalGasModel

__all__ = [
    "Arguments",
    "CheckedModel",
    "CheckedParameter",
    "Derived",
    "FixedY",
    "Formula",
    "Options",
    "Reader",
    "SkyModel",
    "SpectralModel",
    "ThermalGasModel",
    "WrappingModel",
    "arguments_of",
    "check_assignments",
    "check_fittable",
    "components",
    "consistent_units",
    "formula_of",
    "has_units",
    "is_tied",
    "set_errors",
    "spectral_input_unit",
    "with_values",
    "without_fit_results",
    "without_units",
    "y_constraints",
]
