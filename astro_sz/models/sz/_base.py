"""What the SZ models share: their parameters, the CMB, the observer, and the product F m."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
from astropy import units as u

from ..._support import Array, Dual, Values
from ...engine import (
    BETA_MAX,
    BETA_PAR_RANGE,
    BETA_PERP2_RANGE,
    ERROR_SPECTRA,
    INTENSITY_SPECTRA,
    KT_MAX,
    KT_RANGE,
    BandSpectra,
    Expansion,
    MomentFunction,
    Moments,
    Spectra,
    broadcast_product,
    dense_moments,
    matrix_product,
    moments_of,
    thermal_product,
)
from ...units import KELVIN_PER_HZ, intensity_scale, positive
from .._base import SkyModel
from .._formula import BandAverage, Formula
from ..astropy_glue._base_classes import CheckedParameter, ModelOptions, ParameterValues
from ._null import find_null


def optical_depth(default: float = 0.01) -> CheckedParameter:
    """The parameter tau. Noise can make it negative."""
    return CheckedParameter(default=default, description="Optical depth, in the gas frame")


def temperature(
    description: str, default: float = 5.0, upper: float = KT_MAX
) -> CheckedParameter:
    """A temperature in keV, bounded to the engine's range."""
    return CheckedParameter(
        default=default,
        unit=u.keV,
        bounds=(0.0, upper),
        valid=KT_RANGE,
        hint="Kelvin is accepted too.",
        description=description,
    )


def parallel_velocity() -> CheckedParameter:
    """The parameter beta_par."""
    return CheckedParameter(
        default=0.0,
        bounds=(-BETA_MAX, BETA_MAX),
        valid=BETA_PAR_RANGE,
        hint="It is v/c, positive toward the observer. For a velocity, which is "
        "positive away, use radial_velocity.",
        description="v/c along the line of sight, positive toward the observer",
    )


def transverse_velocity() -> CheckedParameter:
    """The parameter beta_perp2."""
    return CheckedParameter(
        default=0.0,
        fixed=True,
        bounds=(0.0, BETA_MAX**2),
        valid=BETA_PERP2_RANGE,
        description="Mean square of v/c across the line of sight",
    )


def moment(description: str, *, fixed: bool = True) -> CheckedParameter:
    """A moment of the gas about its mean. Noise can make it negative."""
    return CheckedParameter(default=0.0, fixed=fixed, description=description)


class SZModel(SkyModel):
    """Delta I = I_0 x^3 Delta n(x / doppler), with Delta n = F(x) m(parameters)."""

    _spectra: ClassVar[Spectra]

    def __init__(
        self, values: ParameterValues, T_cmb: u.Quantity, doppler: float, options: ModelOptions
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
        """The temperature of the CMB, in K."""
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

        Returns
        -------
        `~astropy.units.Quantity`
            The null in GHz, in the shape of the parameters. Of several, it is the one
            nearest to the classical null. A masked or empty pixel of a map gives NaN.

        Raises
        ------
        ValueError
            If there is no null between x = 0.05 and 30.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astro_sz import ThermalSZ
        >>> ThermalSZ(kT=[0, 10] * u.keV).null().round(1)
        <Quantity [217.5, 222.4] GHz>
        """
        values = self._native_values()
        self._check(values)
        hertz = find_null(self._spectrum, self.param_names, values, self._x_per_hertz, width)
        return hertz * 1e-9 * u.GHz

    def _formula(self) -> Formula:
        return super()._formula()._replace(T_cmb=self._T_cmb, error_floor=self._error_floor)

    @abstractmethod
    def _error_floor(self, hertz: Array, *values: Values) -> Values:
        """Return a bound on the absolute error, which is what matters in the Wien tail."""

    def _spectrum(self, hertz: Array, *values: Values) -> Array:
        return self._signal(hertz, self._moments, values)

    def _signal(self, hertz: Array, moments: MomentFunction, values: Sequence[Values]) -> Array:
        """Return the signal in MJy/sr of any function from parameters to moments."""
        result = broadcast_product(
            self._spectra, np.asarray(hertz * self._x_per_hertz), moments, values
        )
        result *= self._intensity
        return result

    def _signal_of_each(self, hertz: Array, moments: Array) -> Array:
        """Return the signal for each row of ``moments``, along a new first axis."""
        # BLAS is three times as fast when the columns are laid out so.
        columns = np.multiply(moments.T, self._intensity, order="C")
        signals = matrix_product(self._spectra, np.asarray(hertz * self._x_per_hertz), columns)
        return signals.transpose(-1, *range(hertz.ndim))


class ThermalGasModel(SZModel):
    """An SZ model of thermal electrons. A subclass names one of ``engine.equations``."""

    _spectra = INTENSITY_SPECTRA
    # A quicker way to dm/dparameter for floats, if there is one.
    _moment_jacobian: Callable[..., Array] | None = None
    # The parameters that are zero for gas at rest.
    _kinetic_names: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def _equation(self, *values: Values) -> list[Expansion]:
        """Return the model for floats, 1-D blocks or duals."""

    def _moments(self, *values: Values) -> Moments:
        return moments_of(self._equation(*values))

    def _spectrum(self, hertz: Array, *values: Values) -> Array:
        x = np.asarray(hertz * self._x_per_hertz)
        result = thermal_product(INTENSITY_SPECTRA, x, self._equation, values)
        result *= self._intensity
        return result

    def _formula(self) -> Formula:
        kinetic = [self.param_names.index(name) for name in self._kinetic_names]
        return super()._formula()._replace(kinetic=kinetic, in_bands=self._in_bands)

    def _error_floor(self, hertz: Array, *values: Values) -> Values:
        def sizes(*block: Values) -> Array:
            return ERROR_SPECTRA.sizes(dense_moments(self._moments(*block)))

        x = np.asarray(hertz * self._x_per_hertz)
        return self._intensity * broadcast_product(ERROR_SPECTRA, x, sizes, values)

    def _in_bands(self, hertz: Array, average: BandAverage) -> Callable[..., Dual]:
        x = hertz * self._x_per_hertz
        spectra = BandSpectra(
            lambda size: self._intensity * average(INTENSITY_SPECTRA.matrix(x, size))
        )
        return lambda *values: spectra(self._equation(*values))

    def _jacobian(self, hertz: Array, *values: float) -> Array:
        if self._moment_jacobian is not None:
            return self._signal_of_each(hertz, self._moment_jacobian(*values))
        duals = [Dual(value, {i: 1.0}) for i, value in enumerate(values)]
        # With the identity for its bands, `BandSpectra` gives the moments themselves.
        slopes = _EACH_MOMENT(self._equation(*duals)).slopes
        return self._signal_of_each(hertz, np.hstack([slopes[i] for i in range(len(values))]).T)


_EACH_MOMENT = BandSpectra(np.eye)
