"""A model whose parameters are gathered from several others."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from ..._support import Range, Values
from ._base_classes import CheckedModel, CheckedParameter, ModelOptions
from ._copying import without_units


@dataclass(eq=False)
class _PartTie:
    """A tie that was written for a part, whose parameters may now have other names.

    ``part`` is a bare copy of that part, and ``borrowed`` the parameters that stand for its
    own. A copy of the composed model has copies of both.
    """

    part: Model
    name: str
    borrowed: dict[str, CheckedParameter]

    def __call__(self, model: Model) -> Values:
        for name, parameter in self.borrowed.items():
            getattr(self.part, name).value = parameter.value
        tie = getattr(self.part, self.name).tied
        try:
            return tie(self.part)
        except AttributeError:  # it was written for the whole, as astropy's compounds need
            return tie(model)


def parameters_like(model: Model) -> dict[str, CheckedParameter]:
    """Return new parameters with the values, units, constraints and priors of a model's."""
    parameters: dict[str, CheckedParameter] = {}
    for name in model.param_names:
        own = getattr(model, name)
        if np.size(own.value) != 1:
            raise ValueError(f"{name} must be one number here, not an array.")
        parameters[name] = CheckedParameter(
            default=float(np.squeeze(own.value)),
            unit=getattr(own, "native_unit", own.unit),
            description=own.__doc__ or "",
            fixed=own.fixed,
            bounds=own.bounds,
            prior=own.prior,
            valid=getattr(own, "valid", Range()),
        )
    for name, parameter in parameters.items():
        if getattr(model, name).tied:
            parameter.tied = _PartTie(without_units(model), name, dict(parameters))
    return parameters


class ComposedModel(CheckedModel):
    """A `CheckedModel` whose parameters belong to the instance, as a polynomial's do.

    Each parameter's default is its value. Call this constructor before setting attributes.
    """

    def __init__(
        self, parameters: Mapping[str, CheckedParameter], options: ModelOptions
    ) -> None:
        if options.get("n_models") not in (None, 1):
            raise ValueError(f"A {type(self).__name__} cannot be a model set. Add several.")
        self.__dict__["_own_names"] = tuple(parameters)
        for name, parameter in parameters.items():
            parameter._name, parameter.model = name, self
        self._parameters_ = dict(parameters)
        self.__dict__.update(parameters)
        values = {
            name: p.default if p.native_unit is None else u.Quantity(p.default, p.native_unit)
            for name, p in parameters.items()
        }
        self._build(list(values.values()), options)

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the parameters, in order."""
        return self._own_names
