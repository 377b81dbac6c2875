"""What a set of bands would measure, and what a too simple model would get wrong."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from astropy.modeling import Model, Parameter

from .._support import Values
from ..measurements import Photometry
from ..models import DispersionSZ, MomentSZ, ThermalGasModel, ThermalSZ, TwoTempSZ, components
from ._maximum import Estimate
from ._parameters import Parameters, Priors
from ._posterior import Data, problem_of

if TYPE_CHECKING:
    from astropy.modeling.fitting import Covariance

# True values where the true sky lacks a component, or its SZ model lacks a parameter.
_IF_ABSENT = {"amplitude": 0.0, "delta_T": 0.0, "tau": 0.0, "compton_y": 0.0, "gain": 1.0}
_ZERO_IF_ABSENT = ("beta_", "sigma", "kappa")
# A mean temperature, and its central moments from the second on.
_MOMENTS = ("kT", "omega1", "omega2", "omega3")
# The keyword that two components must share for a parameter to mean the same.
_DEFINED_BY = {"amplitude": "nu_ref", "temperature": "redshift"}
_DEFINED_BY |= dict.fromkeys(["y1", "y2", "y3"], "pivot")


def forecast(
    sky: Model, phot: Data, priors: Priors | None = None, *, background: str = "level"
) -> Covariance:
    """Return the Fisher covariance of the free parameters, at the sky's values.

    Parameters
    ----------
    sky, phot, priors, background
        As for `Posterior`. The measured values do not matter, but for limits, and only
        the curvature of each prior, or its 68% interval where it has a kink or does
        not curve down. Bounds and flat priors do not enter. A noise spectrum that was
        measured on the maps themselves is measured again without the scene, as in a fit.

    Returns
    -------
    ``astropy.modeling.fitting.Covariance``
        In each parameter's unit. Index it by names, derived ones included, or take
        its ``cov_matrix``. Its ``stds`` are the standard deviations, by name.

    Raises
    ------
    ValueError
        If some combination of parameters is not constrained at all.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import Photometry, ThermalSZ, forecast, instrument_bands
    >>> planned = Photometry(instrument_bands("ccat"), 0, 100, unit="Jy/sr")
    >>> print(f"{forecast(ThermalSZ(), planned).stds['kT']:.2f} keV")
    0.05 keV
    """
    from ._results import FullCovariance, covariance_of

    problem = problem_of(sky, phot, priors, background, at_values=True)
    parameters = problem.parameters
    free = np.array([parameters.values[index] for index in parameters.free])
    parameters.function.check(problem.values_at(free))
    estimate = problem.estimate_about(free)
    _refuse_degenerate(parameters, estimate)
    return FullCovariance(covariance_of(estimate), parameters.names, free.size)


def parameter_bias(
    true_sky: Model, fitted_sky: Model, phot: Data, *, background: str = "level"
) -> dict[str, u.Quantity]:
    """Return the error that a fit of the wrong model makes on noise-free data.

    Parameters
    ----------
    true_sky : `~astropy.modeling.Model`
        The sky as it is.
    fitted_sky : `~astropy.modeling.Model`
        The model to fit, with its first guess, bounds, fixed flags and ties.
    phot : `Photometry`, `BandMaps`, or a list of `BandMaps`
        The bands and the noise. The values do not matter, but for those of limits.
    background : {"level", "plane", "none"}
        As for `Posterior`.

    Returns
    -------
    dict of `~astropy.units.Quantity`
        The fitted value less the true one, for each free parameter. The true one has the
        same name in the matching component of ``true_sky``. A moment, velocity or foreground
        that the true sky lacks is 0. Where no true value compares, as for the tau of a
        `ThermalSZ` or an amplitude at another ``nu_ref``, the result is NaN.

    Notes
    -----
    The true temperatures are averaged as the fitted model averages them: by y for a
    `ThermalSZ`, and by optical depth for a `DispersionSZ`. The one temperature of an
    `IsothermalSZ` is both, and is compared with the true model's own mean. From y to
    optical depth is a series in the moments, which suits gas whose moments fall with order.

    In a scene, each cluster or source is matched with the nearest true one, in any order. A
    source must be within two beams of it, and its amplitudes compare only if the shapes are
    the same. A binned profile is compared with the true profile at its radii, and any other
    with one of its own class.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import DispersionSZ, IsothermalSZ, Photometry, parameter_bias
    >>> planned = Photometry([90, 150, 280, 350] * u.GHz, 0, 1, unit="kJy/sr")
    >>> bias = parameter_bias(DispersionSZ(omega1=0.2), IsothermalSZ(), planned)
    >>> print(f"{bias['kT']:.1f}")
    0.9 keV
    """
    from ._results import warn_of_failures

    problem = problem_of(fitted_sky, phot, None, background, true_sky)
    parameters, (point, estimate) = problem.parameters, problem.best()
    _refuse_degenerate(parameters, estimate)
    warn_of_failures(parameters, estimate._replace(unconstrained=np.zeros(0, bool)))

    best = parameters.model(point[: len(parameters.free)].tolist())
    if isinstance(phot, Photometry):
        truths = _true_values(best, true_sky)
    else:
        from .scenes._truth import true_scene_values

        truths = true_scene_values(best, true_sky, phot, _true_values)
    bias = {}
    for index, name in zip(parameters.free, parameters.free_names, strict=True):
        unit, true = parameters.function.units[index] or u.one, truths[index]
        fitted = getattr(best, name).value * unit
        bias[name] = fitted - true * (1 if hasattr(true, "unit") else unit)
    return bias


def _refuse_degenerate(parameters: Parameters, estimate: Estimate) -> None:
    stds = zip(parameters.free_names, estimate.errors.stds[:, 0], strict=False)
    if names := [name for name, std in stds if np.isinf(std)]:
        raise ValueError(
            f"These data leave {', '.join(names)} unconstrained. Add bands or a prior, "
            "or fix a parameter."
        )


def _true_values(fitted: Model, true: Model | None) -> list[Values]:
    """Return what each parameter of a spectrum is compared with. None is an empty sky."""
    leaves, true_leaves = components(fitted), [] if true is None else components(true)
    return [
        _true_value(name, leaf, leaves, true_leaves)
        for leaf in leaves
        for name in leaf.param_names
    ]


def _true_value(name: str, leaf: Model, fitted: list[Model], true: list[Model]) -> Values:
    """Return a parameter of the true component that ``leaf`` stands for, or NaN."""

    def family(model: Model) -> type:
        return ThermalGasModel if isinstance(model, ThermalGasModel) else type(model)

    rank = [other is leaf for other in fitted if family(other) is family(leaf)].index(True)
    matches = [other for other in true if family(other) is family(leaf)][rank:]
    if not matches:
        return _IF_ABSENT.get(name, np.nan)
    match = matches[0]
    if family(leaf) is ThermalGasModel and type(match) is not type(leaf):
        if name in (*_MOMENTS, "delta_kT"):
            return _true_temperature(name, leaf, match)
        if isinstance(match, MomentSZ) and match.tau_beta.value and name == "beta_par":
            return np.nan  # it holds only the product with tau
    keyword = _DEFINED_BY.get(name, "")
    if getattr(match, keyword, None) != getattr(leaf, keyword, None):
        return np.nan
    value = getattr(match, name, 0.0 if name.startswith(_ZERO_IF_ABSENT) else np.nan)
    if not isinstance(value, Parameter):
        return value
    unit = getattr(value, "native_unit", value.unit) or u.one
    comparable = unit.is_equivalent(getattr(leaf, name).unit or unit)
    return value.value * unit if comparable else np.nan


def _true_temperature(name: str, fitted: Model, true: Model) -> float:
    """Return the true gas's mean temperature in keV, or a moment, as ``fitted`` defines it."""
    is_by_y = isinstance(true, (ThermalSZ, MomentSZ))  # the weight of the true model's means
    wants_y = isinstance(fitted, ThermalSZ) or (
        is_by_y and not isinstance(fitted, DispersionSZ)
    )
    kT, powers = _mean_powers(true, first=wants_y - is_by_y)
    if np.ptp(powers) == 0 or kT == 0:  # one temperature, however it is weighted
        return kT if name == "kT" else 0.0
    if isinstance(fitted, TwoTempSZ) or not min(powers[:2]) > 0:
        return np.nan
    # A further power of T in the weight turns tau into y.
    mean, *higher = (power / powers[0] for power in powers[1:])
    if name == "kT":
        return kT * mean
    order = _MOMENTS.index(name) + 1
    relative = [1.0, 1.0, *(power / mean**n for n, power in enumerate(higher, start=2))]
    return sum(
        math.comb(order, n) * (-1) ** (order - n) * relative[n] for n in range(order + 1)
    )


def _mean_powers(gas: Model, first: int) -> tuple[float, list[float]]:
    """Return a temperature T_0, and the model's own mean of (T / T_0)^n for five n."""
    exponents = range(first, first + 5)
    if isinstance(gas, TwoTempSZ):
        cool, hot, share = gas.kT.value, gas.kT.value + gas.delta_kT.value, gas.f_tau.value
        kT = (1 - share) * cool + share * hot
        if share in (0, 1) or cool == hot:
            return kT, [1.0] * 5
        return kT, [(1 - share) * (cool / kT) ** n + share * (hot / kT) ** n for n in exponents]
    if isinstance(gas, MomentSZ):
        kT, y = gas.pivot.to_value(u.keV), gas.compton_y.value or np.nan
        about = [1.0, gas.y1.value / y, gas.y2.value / y, gas.y3.value / y]
    else:
        kT = gas.kT.value
        omegas = (getattr(gas, name).value for name in _MOMENTS[1:] if name in gas.param_names)
        about = [1.0, 0.0, *omegas]
    # The binomial series of (1 + d)^n. It ends as the model's own does, also for n = -1.
    return kT, [
        sum(math.prod(range(n, n - k, -1)) / math.factorial(k) * m for k, m in enumerate(about))
        for n in exponents
    ]
