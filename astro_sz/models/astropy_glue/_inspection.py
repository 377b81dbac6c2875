"""Reading any astropy model, ours or not."""

from __future__ import annotations

from typing import TYPE_CHECKING

from astropy import units as u
from astropy.modeling import CompoundModel, Model

from ...units import SPECTRAL

if TYPE_CHECKING:
    from astropy.modeling.fitting import Covariance, StandardDeviations


def components(model: Model) -> list[Model]:
    """Return the leaves of a compound in order, or any other model alone."""
    if not isinstance(model, CompoundModel):
        return [model]
    return list(model._leaflist)  # indexing the compound costs microseconds a leaf


def spectral_input_unit(model: Model) -> u.UnitBase:
    """Return the unit in which a model wants its spectral input: by default Hz."""
    try:
        unit = (model.input_units or {}).get(model.inputs[0])
    except KeyError:  # astropy mistakes some type annotations for units
        unit = None
    spectral = isinstance(unit, u.UnitBase) and unit.is_equivalent(u.Hz, SPECTRAL)
    return unit if spectral else u.Hz


def has_units(model: Model) -> bool:
    """Tell whether any parameter has a unit. A fitter strips them while it works."""
    members = model.__dict__
    return any(members[name]._unit is not None for name in model.param_names)


def is_tied(model: Model) -> bool:
    """Tell whether any parameter is tied, faster than ``model.has_tied`` does."""
    members = model.__dict__
    return any(members[name]._tied for name in model.param_names)


def set_errors(model: Model, covariance: Covariance, stds: StandardDeviations) -> None:
    """Put a fit's errors on a model as astropy's fitters do, but without their slow setter."""
    model.__dict__.update(_cov_matrix=covariance, _stds=stds)
    for name in stds.param_names:
        getattr(model, name).std = stds[name]


def consistent_units(
    model: Model, x_unit: u.UnitBase, y_unit: u.UnitBase
) -> dict[str, u.UnitBase] | None:
    """Return the units in which a model's formula holds for bare numbers, if it says."""
    hook = getattr(model, "_parameter_units_for_data_units", None)
    return hook and hook({model.inputs[0]: x_unit}, {model.outputs[0]: y_unit})
