"""What `models` offers to the other packages, besides its public names."""

from ._astropy import (
    Arguments,
    CheckedModel,
    CheckedParameter,
    WrappingModel,
    arguments_of,
    components,
    consistent_units,
    has_units,
    is_tied,
    with_values,
    without_fit_results,
    without_units,
)
from ._base import SkyModel, SpectralModel, formula_of
from ._formula import Formula
from ._sz_base import SZModel

__all__ = [
    "Arguments",
    "CheckedModel",
    "CheckedParameter",
    "Formula",
    "SZModel",
    "SkyModel",
    "SpectralModel",
    "WrappingModel",
    "arguments_of",
    "components",
    "consistent_units",
    "formula_of",
    "has_units",
    "is_tied",
    "with_values",
    "without_fit_results",
    "without_units",
]
