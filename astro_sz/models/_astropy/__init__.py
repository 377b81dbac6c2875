"""Access to astropy.modeling's private state, in one place."""

from ._inspection import (
    FitInProgress,
    black_body_unit,
    components,
    consistent_units,
    fit_in_progress,
    has_units,
    is_tied,
    set_errors,
    spectral_input_unit,
    with_values,
    without_fit_results,
    without_units,
)
from ._models import (
    Arguments,
    CheckedModel,
    Constraint,
    Given,
    KeywordModel,
    Options,
    WrappingModel,
    arguments_of,
    check_assignments,
)
from ._parameter import CheckedParameter

__all__ = [
    "Arguments",
    "CheckedModel",
    "CheckedParameter",
    "Constraint",
    "FitInProgress",
    "Given",
    "KeywordModel",
    "Options",
    "WrappingModel",
    "arguments_of",
    "black_body_unit",
    "check_assignments",
    "components",
    "consistent_units",
    "fit_in_progress",
    "has_units",
    "is_tied",
    "set_errors",
    "spectral_input_unit",
    "with_values",
    "without_fit_results",
    "without_units",
]
