"""Reading and copying any astropy model, ours or not."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from astropy import units as u
from astropy.modeling import CompoundModel, Model

from ..._support import Values
from ...units import SPECTRAL

if TYPE_CHECKING:
    from astropy.modeling.fitting import Covariance, StandardDeviations


def components(model: Model) -> list[Model]:
    """Return the leaves of a compound in order, or any other model alone."""
    if not isinstance(model, CompoundModel):
        return [model]
    return [model[index] for index in range(model.n_submodels)]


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


def without_units(model: Model) -> Model:
    """Return a copy with bare parameters, which is what ties are written for."""
    bare = model.copy()
    for name in bare.param_names:
        getattr(bare, name)._set_unit(None, force=True)
    return bare


def without_fit_results(model: Model) -> Model:
    """Return a copy that carries nothing from an earlier fit but the values."""
    fresh = model.copy()
    for name in ("_cov_matrix", "_stds", "chi2", "dof", "gains", "shifts"):
        fresh.__dict__.pop(name, None)
    for name in fresh.param_names:
        getattr(fresh, name).std = None
    return fresh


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


def with_values(model: Model, values: Mapping[str, Values]) -> Model:
    """Return a copy with these bare values, of any shape, in the same units."""
    changed = model.copy()
    for name, value in values.items():
        getattr(changed, name).value = value
    return changed
