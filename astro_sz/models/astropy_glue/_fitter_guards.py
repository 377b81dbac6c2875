"""Refusing what astropy's fitters would get wrong without a word.

A fitter converts x and the parameters' values, and nothing else: not y, not bounds,
and not ties. It ignores priors.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.modeling import CompoundModel, Model, Parameter
from astropy.modeling.physical_models import BlackBody

from ..._support import runs_in_threads, warn
from ._base_classes import KeywordModel
from ._inspection import components, consistent_units

# scipy's least_squares stops once a step is small beside the largest parameter.
_LARGEST_FREE = 1e7
# astropy keeps a width positive by a lower bound of about this, in any unit.
_NEARLY_ZERO = 1e-30


def check_data_units(
    name: str,
    inputs_unit: Mapping[str, u.UnitBase],
    outputs_unit: Mapping[str, u.UnitBase],
    y_unit: u.UnitBase | None,
) -> None:
    """Refuse data that are not in Hz and in the unit that the model ``name`` returns."""
    (x_given,), (y_given,) = inputs_unit.values(), outputs_unit.values()
    if x_given not in (u.Hz, u.one):
        raise u.UnitsError(
            f"{name} works in Hz, but the fitter would pass it x in {x_given}, "
            f"because the leftmost component sets that unit. Put the SZ model "
            f"first, as in {name}(...) + other, or wrap the sum in Observed. If x is a "
            "table's column, pass its .quantity."
        )
    # Numbers without any unit are in Hz and MJy/sr by convention.
    all_bare = x_given == u.one and y_given == u.one
    if y_unit is not None and y_given != y_unit and not all_bare:
        raise u.UnitsError(
            f"{name} returns {y_unit}, but y has {str(y_given) or 'no unit'}, and "
            f"fitters do not convert it. Give y in {y_unit} and the weights as "
            "1/error in that unit, or fit Observed(sky, unit=...) in y's unit."
        )


def check_whole_model(fit: FitInProgress, y_unit: u.UnitBase | None) -> None:
    """Refuse a fit for the sake of any of its components, astropy's own included."""
    for other in fit.siblings if y_unit is not None else ():
        unit = black_body_unit(other)
        if unit is not None and unit != y_unit:
            raise u.UnitsError(
                f"BlackBody returns {unit}, which a fitter would add to {y_unit} "
                "unconverted. Pass scale=... * u.MJy / u.sr, or wrap the sum in Observed."
            )
    names = iter(fit.model.param_names)
    for leaf in components(fit.model):
        # Our own models keep their units in a fit. astropy converts those of others.
        wanted = {}
        if not isinstance(leaf, KeywordModel):
            wanted = consistent_units(leaf, u.Hz, y_unit or u.one) or {}
        for own_name in leaf.param_names:
            parameter, unit = getattr(leaf, own_name), wanted.get(own_name)
            converts = unit is not None and unit.is_equivalent(parameter.unit or u.one)
            scale = (parameter.unit or u.one).to(unit) if converts else 1.0
            _check_parameter(next(names), parameter, scale, fit.fitter)


def _check_parameter(name: str, parameter: Parameter, scale: float, fitter: object) -> None:
    """Refuse a parameter that the fitter mistreats. It multiplies the value by ``scale``."""
    from astropy.modeling.fitting import DogBoxLSQFitter, LMLSQFitter, TRFLSQFitter

    if parameter.prior is not None:
        raise ValueError(
            f"{name} has a prior, which astropy's fitters ignore. Use Posterior, or set "
            "its .prior to None."
        )
    if parameter.fixed:
        return
    is_bounded = any(abs(bound or 0) > _NEARLY_ZERO for bound in parameter.bounds)
    if scale != 1 and (is_bounded or parameter.tied):
        raise u.UnitsError(
            f"The fitter would convert {name} from {parameter.unit}, but not its bounds or "
            "its tie. Wrap the model in Observed, which keeps each component's own units."
        )
    size = np.max(np.abs(parameter.value)) * scale
    stops_early = isinstance(fitter, (TRFLSQFitter, DogBoxLSQFitter, LMLSQFitter))
    if stops_early and not parameter.tied and size > _LARGEST_FREE:
        raise u.UnitsError(
            f"The fitter would hold {name} as {size:.3g}, and beside so large a number it "
            "stops before the other parameters are fitted. Fix it, or give it in a larger "
            "unit such as GHz and wrap the model in Observed."
        )


def check_scheduler(scheduler: object) -> None:
    """Warn if ``parallel_fit_dask`` would hand its one fitter to several threads.

    A fitter keeps its answer in ``fit_info`` and reads it back, by when another thread
    may have replaced it. Each fit also swaps Python's handler of warnings, and threads
    restore those out of order. This is no refusal, as a fitter can be written to be shared.
    """
    # astropy's "default" is dask's None.
    if runs_in_threads(None if scheduler == "default" else scheduler):
        warn(
            "parallel_fit_dask is not safe in threads: they share one fitter, so a pixel can "
            "get another's result, and later warnings can be lost. Leave out scheduler=, "
            "which uses processes, or use astro_sz.fit_maps."
        )


class FitInProgress(NamedTuple):
    """The whole model that one of astropy's fitters is stripping of units, and that fitter."""

    model: Model
    fitter: object | None
    # The components that astropy gives the same unit of y as the caller.
    siblings: list[Model]
    # The scheduler that parallel_fit_dask will use, or None in any other fit.
    scheduler: object | None


def fit_in_progress(model: Model) -> FitInProgress | None:
    """Describe the fit that a component's unit hook prepares, or None once it is over.

    This searches the call stack, because astropy leaves no other way. The one method of a
    component that a fitter calls before it fits is ``_parameter_units_for_data_units``, which
    gets two units, and a component has no link to its compound. A compound of our own
    would not do: ``BlackBody() + sz`` is made by astropy's ``__add__``, astropy remakes
    products as plain compounds during a fit, and no hook at all is given the fitter.

    Were the callers renamed, the guards would fall silent. tests/models/test_astropy_glue.py
    fails then, and also once the hook is given more, so that this search can go.
    """
    whole, fitter, siblings, scheduler = None, None, None, None
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        code = frame.f_code
        if code is CompoundModel._parameter_units_for_data_units.__code__:
            # The innermost sum: the two sides of a product get other units.
            siblings = siblings or components(frame.f_locals["self"])
        elif code.co_name == "without_units_for_data":
            whole = frame.f_locals["self"]  # the outermost call is found last
        elif whole is not None and code.co_name in ("wrapper", "parallel_fit_dask"):
            # "wrapper" is astropy's fitter_unit_support, around a fitter's __call__.
            callers = map(frame.f_locals.get, ("self", "fitter"))
            # In astropy 7.0 the fitters have no base class in common.
            fitters = (c for c in callers if hasattr(c, "supported_constraints"))
            fitter = fitter or next(fitters, None)
            if code.co_name == "parallel_fit_dask":
                scheduler = frame.f_locals.get("scheduler")
    if whole is None:
        return None
    return FitInProgress(whole, fitter, siblings or [model], scheduler)


def black_body_unit(model: Model) -> u.UnitBase | None:
    """Return the unit that an astropy BlackBody returns, and None for any other model.

    It is set by the scale's unit and then hidden, so fitters miss it.
    """
    return model._output_units if isinstance(model, BlackBody) else None
