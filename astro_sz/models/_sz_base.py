"""What the SZ models share: the CMB, the observer, and the product of spectra and moments."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from astropy import units as u

from .._support import Array, Dual, Values
from ..engine import (
    THERMAL,
    THERMAL_ERRORS,
    Expansion,
    Moments,
    MomentsOf,
    Readings,
    Spectra,
    dense,
    moments_of,
    product,
    project,
    thermal_product,
)
from ..units import KELVIN_PER_HZ, intensity_scale, positive
from ._astropy import Given, Options
from ._base import SkyModel
from ._formula import Formula, Reader
from ._null import find_null


class SZModel(SkyModel):
    """Delta I = I_0 x^3 Delta n(x / doppler), with Delta n = F(x) m(parameters)."""

    _spectra: ClassVar[Spectra]

    def __init__(
        self, values: Given, T_cmb: u.Quantity, doppler: float, options: Options
    ) -> None:
        self._T_cmb = positive("T_cmb", T_cmb, u.K)
        self._doppler = positive("doppler", doppler)
        # A moving observer sees a CMB that is hotter by the Doppler factor.
        self._x_per_hertz = KELVIN_PER_HZ / (self._T_cmb * self._doppler)
        self._intensity = intensity_scale(self._T_cmb * self._doppler)
        super().__init__(values, options)

    @abstractmethod
    def _moments(self, *values: Values) -> Moments:
        """Return m for floats or 1-D blocks of parameters."""

    @property
    def T_cmb(self) -> u.Quantity:
        """The temperature of the CMB."""
        return self._T_cmb * u.K

    @property
    def doppler(self) -> float:
        """The observer's Doppler factor toward the cluster."""
        return self._doppler

    @property
    def _keywords(self) -> dict[str, object]:
        return {"T_cmb": self.T_cmb, "doppler": self.doppler}

    def null(self, width: u.Quantity | None = None) -> u.Quantity:
        """Return the frequency at which the signal changes sign.

        Parameters
        ----------
        width : `~astropy.units.Quantity`, optional
            The full width of a top-hat band, as a frequency or as a share of
            the centre (``10 * u.percent``). The result is then the centre of
            the band that reads zero.

        Raises
        ------
        ValueError
            If there is no null between x = 0.05 and 30.
        """
        values = self._native_values()
        self._check(values)
        hertz = find_null(self._spectrum, self.param_names, values, self._x_per_hertz, width)
        return hertz * 1e-9 * u.GHz

    def _formula(self) -> Formula:
        return replace(super()._formula(), T_cmb=self._T_cmb, error_floor=self._error_floor)

    @abstractmethod
    def _error_floor(self, hertz: Array, *values: Values) -> Values:
        """Return a bound on the absolute error, which is what matters in the Wien tail."""

    def _spectrum(self, hertz: Array, *values: Values) -> Array:
        return self._signal(hertz, self._moments, values)

    def _signal(self, hertz: Array, moments: MomentsOf, values: Sequence[Values]) -> Array:
        result = product(self._spectra, np.asarray(hertz * self._x_per_hertz), moments, values)
        result *= self._intensity
        return result

    def _signals(self, hertz: Array, moments: Array) -> Array:
        """Return the signal for each row of ``moments``, along a new first axis."""
        # BLAS is three times as fast when the columns are laid out so.
        columns = np.multiply(moments.T, self._intensity, order="C")
        signals = project(self._spectra, np.asarray(hertz * self._x_per_hertz), columns)
        return signals.transpose(-1, *range(hertz.ndim))


class ThermalGasModel(SZModel):
    """An SZ model of thermal electrons. A subclass only names its equation."""

    _spectra = THERMAL
    # A quicker way to dm/dparameter for floats, if there is one.
    _moment_jacobian: Callable[..., Array] | None = None
    # The parameters that are zero for gas at rest.
    _kinetic: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def _equation(self, *values: Values) -> list[Expansion]:
        """Return the model for floats, 1-D blocks or duals."""

    def _moments(self, *values: Values) -> Moments:
        return moments_of(self._equation(*values))

    def _spectrum(self, hertz: Array, *values: Values) -> Array:
        x = np.asarray(hertz * self._x_per_hertz)
        result = thermal_product(THERMAL, x, self._equation, values)
        result *= self._intensity
        return result

    def _formula(self) -> Formula:
        kinetic = [self.param_names.index(name) for name in self._kinetic]
        return replace(super()._formula(), kinetic=kinetic, in_readings=self._in_readings)

    def _error_floor(self, hertz: Array, *values: Values) -> Values:
        def sizes(*block: Values) -> Array:
            return THERMAL_ERRORS.sizes(dense(self._moments(*block)))

        x = np.asarray(hertz * self._x_per_hertz)
        return self._intensity * product(THERMAL_ERRORS, x, sizes, values)

    def _in_readings(self, hertz: Array, read: Reader) -> Callable[..., Dual]:
        x = hertz * self._x_per_hertz
        readings = Readings(lambda size: self._intensity * read(THERMAL.matrix(x, size)))
        return lambda *values: readings(self._equation(*values))

    def _jacobian(self, hertz: Array, *values: float) -> Array:
        if self._moment_jacobian is not None:
            return self._signals(hertz, self._moment_jacobian(*values))
        duals = [Dual(value, {i: 1.0}) for i, value in enumerate(values)]
        # Each moment is a reading of its own.
        slopes = _EACH_MOMENT(self._equation(*duals)).slopes
        return self._signals(hertz, np.hstack([slopes[i] for i in range(len(values))]).T)


_EACH_MOMENT = Readings(np.eye)
