"""Radial profiles of density and temperature, as astropy models."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from astropy import units as u

from .._support import Array, Range, Values
from ..models._shared import CheckedModel, CheckedParameter
from ..units import value_in

_NOT_NEGATIVE = Range(0.0, remedy="Check its sign.")
_SCALE_LENGTH = Range(1e-12, unit="kpc", remedy="A scale length must be above 0.")
_DENSITY = u.cm**-3


def _length(default: float, description: str) -> CheckedParameter:
    return CheckedParameter(
        default=default,
        unit=u.kpc,
        bounds=(_SCALE_LENGTH.low, None),
        valid=_SCALE_LENGTH,
        description=description,
    )


def _level(default: float, unit: u.UnitBase | None, description: str) -> CheckedParameter:
    return CheckedParameter(
        default=default,
        unit=unit,
        bounds=(0.0, None),
        valid=_NOT_NEGATIVE,
        description=description,
    )


def _number(default: float, description: str) -> CheckedParameter:
    return CheckedParameter(default=default, description=description)


class RadialProfile(CheckedModel):
    """A function of radius. It works in kpc, and in cm^-3 or keV."""

    _output_unit: ClassVar[u.UnitBase]

    def __init__(self, values: tuple[Any, ...], options: dict[str, Any]) -> None:
        super().__init__(dict(zip(self.param_names, values, strict=True)), options)

    @staticmethod
    @abstractmethod
    def _formula(r: Array, *values: Any) -> Array:
        """Return the profile, with everything in native units."""

    @property
    def input_units(self) -> dict[str, u.UnitBase]:
        """kpc. Any length is converted to it."""
        return {self.inputs[0]: u.kpc}

    @property
    def return_units(self) -> dict[str, u.UnitBase]:
        """cm^-3 for a density, and keV for a temperature."""
        return {self.outputs[0]: self._output_unit}

    def evaluate(self, r: Any, *parameters: Any) -> Array:
        """Evaluate with these parameters. Bare numbers are in native units."""
        with_unit = hasattr(r, "unit")
        radius = value_in("radius", r, u.kpc) if with_unit else np.asarray(r, dtype=float)
        _NOT_NEGATIVE.check("radius", radius)
        pairs = zip(self._checked_parameters(), parameters, strict=True)
        with np.errstate(divide="ignore"):  # a cusp is infinite at the centre
            result = self._formula(radius, *(p.native(value) for p, value in pairs))
        return result * self._output_unit if with_unit else result

    def _parameter_units_for_data_units(
        self,
        inputs_unit: Mapping[str, u.UnitBase],
        outputs_unit: Mapping[str, u.UnitBase],
    ) -> dict[str, u.UnitBase]:
        given = (*inputs_unit.values(), *outputs_unit.values())
        if given != (u.kpc, self._output_unit):
            raise u.UnitsError(
                f"To fit {type(self).__name__}, put it first in a compound and give y in "
                f"{self._output_unit}. The fitter has x in '{given[0]}' and y in '{given[1]}'."
            )
        return self._native_units()


class BetaProfile(RadialProfile):
    r"""The electron density :math:`n_0 [1 + (r/r_c)^2]^{-3\beta/2}`.

    This is the model of Cavaliere & Fusco-Femiano (1978).

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz.gas import BetaProfile
    >>> BetaProfile(0.01 * u.cm**-3, 100 * u.kpc, 2 / 3)(0.1 * u.Mpc)
    <Quantity 0.005 1 / cm3>
    """

    n0 = _level(1e-3, _DENSITY, "The central density")
    rc = _length(100, "The core radius")
    beta = _number(2 / 3, "A third of the outer slope")
    _output_unit = _DENSITY

    def __init__(self, n0: Any = None, rc: Any = None, beta: Any = None, **kwargs: Any) -> None:
        super().__init__((n0, rc, beta), kwargs)

    @staticmethod
    def _formula(r: Array, n0: Values, rc: Values, beta: Values) -> Array:
        return n0 * (1 + (r / rc) ** 2) ** (-1.5 * beta)


class PolytropicTemperature(RadialProfile):
    r"""The temperature :math:`T_0 (n/n_0)^{\gamma-1}` of gas with a `BetaProfile`."""

    T0 = _level(5, u.keV, "The central temperature")
    rc = _length(100, "The density's core radius")
    beta = _number(2 / 3, "The density's beta")
    gamma = _number(1.2, "The polytropic index")
    _output_unit = u.keV

    def __init__(
        self,
        T0: Any = None,
        rc: Any = None,
        beta: Any = None,
        gamma: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__((T0, rc, beta, gamma), kwargs)

    @staticmethod
    def _formula(r: Array, T0: Values, rc: Values, beta: Values, gamma: Values) -> Array:
        return T0 * BetaProfile._formula(r, 1.0, rc, beta) ** (gamma - 1)


class VikhlininDensity(RadialProfile):
    r"""The density profile of Vikhlinin et al. (2006).

    .. math::

        n^2 = \frac{n_0^2\,(r/r_c)^{-\alpha}}
              {[1 + (r/r_c)^2]^{3\beta - \alpha/2}\,[1 + (r/r_s)^3]^{\epsilon/3}}
            + \frac{n_{02}^2}{[1 + (r/r_{c2})^2]^{3\beta_2}}

    The model returns n. That paper's fits are of :math:`n^2 = n_p n_e`; to get the
    electron density from them, multiply ``n0`` and ``n02`` by
    :math:`\sqrt{n_e/n_p}`, about 1.1. The defaults are a plain `BetaProfile`.
    """

    n0 = _level(1e-3, _DENSITY, "The main component's density")
    rc = _length(100, "Its core radius")
    rs = _length(1000, "The radius at which it steepens")
    alpha = _number(0, "Twice the slope of the cusp")
    beta = _number(2 / 3, "A third of the slope beyond the core")
    eps = _number(0, "Twice the steepening")
    n02 = _level(0, _DENSITY, "The inner component's density")
    rc2 = _length(10, "Its core radius")
    beta2 = _number(1, "Its beta")
    _output_unit = _DENSITY

    def __init__(
        self,
        n0: Any = None,
        rc: Any = None,
        rs: Any = None,
        alpha: Any = None,
        beta: Any = None,
        eps: Any = None,
        n02: Any = None,
        rc2: Any = None,
        beta2: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__((n0, rc, rs, alpha, beta, eps, n02, rc2, beta2), kwargs)

    @staticmethod
    def _formula(r: Array, *values: Values) -> Array:
        n0, rc, rs, alpha, beta, eps, n02, rc2, beta2 = values
        main = BetaProfile._formula(r, n0, rc, beta - alpha / 6) * (r / rc) ** (-alpha / 2)
        main = main * (1 + (r / rs) ** 3) ** (-eps / 6)
        return np.hypot(main, BetaProfile._formula(r, n02, rc2, beta2))


class VikhlininTemperature(RadialProfile):
    r"""The temperature profile of Vikhlinin et al. (2006).

    .. math::

        T = T_0\,\frac{z + T_\mathrm{min}/T_0}{1 + z}\,
            \frac{(r/r_t)^{-a}}{[1 + (r/r_t)^b]^{c/b}},
        \qquad z = (r/r_\mathrm{cool})^{a_\mathrm{cool}}

    The defaults are isothermal.
    """

    T0 = _level(5, u.keV, "The temperature scale")
    rt = _length(1000, "The radius of the outer decline")
    a = _number(0, "The slope inside it")
    b = _number(2, "The sharpness of the turn")
    c = _number(0, "The added slope outside it")
    Tmin_T0 = _level(1, None, "The depth of the cool core, as a share of T0")
    rcool = _length(100, "The radius of the cool core")
    acool = _number(2, "The sharpness of the cool core")
    _output_unit = u.keV

    def __init__(
        self,
        T0: Any = None,
        rt: Any = None,
        a: Any = None,
        b: Any = None,
        c: Any = None,
        Tmin_T0: Any = None,
        rcool: Any = None,
        acool: Any = None,
        **kwargs: Any,
    ) -> None:
        super().__init__((T0, rt, a, b, c, Tmin_T0, rcool, acool), kwargs)

    @staticmethod
    def _formula(r: Array, *values: Values) -> Array:
        T0, rt, a, b, c, Tmin_T0, rcool, acool = values
        core = 1 - (1 - Tmin_T0) / (1 + (r / rcool) ** acool)
        return T0 * core * (r / rt) ** -a * (1 + (r / rt) ** b) ** (-c / b)
