"""Dust and point sources."""

from __future__ import annotations

import numpy as np
from astropy import units as u

from .._support import Array, QuantityLike, Range, Values
from ..units import (
    INTENSITY,
    KELVIN_PER_HZ,
    as_quantity,
    beam_size,
    beam_solid_angle,
    one_frequency,
    positive,
    value_in,
)
from ._base import SkyModel
from ._formula import Formula
from .astropy_glue._base_classes import CheckedParameter, ModelOptions, ParameterValues

_REDSHIFT = Range(0.0, remedy="Give the source's redshift, or 0.")
_DUST_TEMPERATURE = Range(1.0, unit="K", remedy="Check the unit.")


def _amplitude() -> CheckedParameter:
    return CheckedParameter(default=0.1, unit=INTENSITY, description="The value at nu_ref")


class Foreground(SkyModel):
    """An amplitude, in the unit that the caller chose, times a shape that is 1 at nu_ref.

    `_spectrum` is in MJy/sr, or in MJy for a flux density: bands may then divide
    by their own beams.
    """

    def __init__(
        self,
        values: ParameterValues,
        nu_ref: u.Quantity,
        beam: u.Quantity | None,
        options: ModelOptions,
    ) -> None:
        # The amplitude keeps the caller's unit, in which its bounds and errors are read.
        amplitude = values["amplitude"]
        quantity = as_quantity(getattr(amplitude, "quantity", amplitude))
        unit = INTENSITY if amplitude is None else getattr(quantity, "unit", u.one)
        self._is_flux = bool(unit.is_equivalent(u.Jy))
        if not (self._is_flux or unit.is_equivalent(INTENSITY)):
            raise u.UnitsError(
                "amplitude must be a surface brightness such as MJy/sr, or a flux "
                f"density such as mJy; got {str(unit) or 'no unit'}. For other units, "
                "see Bandpass.conversion."
            )
        self._to_megajansky = float(unit.to(u.MJy if self._is_flux else INTENSITY))
        self._set_native_unit("amplitude", unit)
        self._reference_hertz = one_frequency("nu_ref", nu_ref)
        self._nu_ref = u.Quantity(as_quantity(nu_ref))
        self._solid_angle = None if beam is None else beam_solid_angle(beam)
        self._beam = None if beam is None else beam_size(beam)
        super().__init__(values, options)

    @property
    def nu_ref(self) -> u.Quantity:
        """The observed frequency at which the spectrum equals ``amplitude``."""
        return self._nu_ref.copy()

    @property
    def beam(self) -> u.Quantity | None:
        """The FWHM or solid angle over which a flux density is spread."""
        return None if self._beam is None else self._beam.copy()

    @property
    def _keywords(self) -> dict[str, object]:
        return {"nu_ref": self.nu_ref, "beam": self.beam}

    def _formula(self) -> Formula:
        return super()._formula()._replace(is_flux=self._is_flux, solid_angle=self._solid_angle)

    def _check_fittable(self) -> None:
        if self._to_megajansky > 1e6:
            raise u.UnitsError(
                f"An amplitude in {self.amplitude.native_unit} is too small a number for "
                "astropy's fitters, which would stop early. Give it in MJy/sr or mJy."
            )

    def _per_steradian(self, spectrum: Array) -> Array:
        if not self._is_flux:
            return spectrum
        if self._solid_angle is None:
            raise ValueError(
                f"The amplitude of {type(self).__name__} is a flux density "
                f"({self.amplitude.native_unit}), which needs a beam to become MJy/sr. "
                "Pass beam= (a FWHM or a solid angle), or observe it through bands "
                "that have beams."
            )
        return spectrum / self._solid_angle

    def _log_ratio(self, hertz: Array) -> Array:
        """ln(nu / nu_ref), and 0 at 0 Hz, where it only ever multiplies zero."""
        return np.log(np.where(hertz == 0, 1.0, hertz / self._reference_hertz))


class ModifiedBlackBody(Foreground):
    r"""Optically thin thermal dust, in MJy/sr.

    .. math::

        I_\nu = A \left(\frac{\nu}{\nu_\mathrm{ref}}\right)^\beta
        \frac{B_\nu(T/(1+z))}{B_{\nu_\mathrm{ref}}(T/(1+z))}

    Parameters
    ----------
    amplitude : `~astropy.units.Quantity`
        The value at ``nu_ref``: a surface brightness, or a flux density, which
        needs a beam. It keeps its unit. The default is 0.1 MJy/sr.
    temperature : `~astropy.units.Quantity`
        The dust's temperature in its own frame, 1 K or more. The default is 20 K.
    beta : float or array
        The emissivity index. It is fixed at 1.5 by default.
    nu_ref : `~astropy.units.Quantity`
        The reference frequency, as observed.
    redshift : float
        The dust's redshift.
    beam : `Beam` or `~astropy.units.Quantity`, optional
        A beam, FWHM or solid angle, used only for a flux density. In `Observed`, a
        band's beam takes its place.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import ModifiedBlackBody
    >>> ModifiedBlackBody(0.1 * u.MJy / u.sr)([353, 545] * u.GHz).round(3)
    <Quantity [0.1  , 0.349] MJy / sr>
    """

    amplitude = _amplitude()
    temperature = CheckedParameter(
        default=20.0,
        unit=u.K,
        bounds=(1.0, None),
        valid=_DUST_TEMPERATURE,
        description="The dust's temperature, in its own frame",
    )
    beta = CheckedParameter(default=1.5, fixed=True, description="The emissivity index")

    def __init__(
        self,
        amplitude: QuantityLike | None = None,
        temperature: QuantityLike | None = None,
        beta: QuantityLike | None = None,
        *,
        nu_ref: u.Quantity = 353 * u.GHz,
        redshift: float = 0.0,
        beam: u.Quantity | None = None,
        **kwargs: object,
    ) -> None:
        z = value_in("redshift", redshift, u.one)
        _REDSHIFT.check("redshift", z)
        self._kelvin_per_hertz = KELVIN_PER_HZ * positive("1 + redshift", 1 + z)
        self._redshift = float(z)
        values = {"amplitude": amplitude, "temperature": temperature, "beta": beta}
        super().__init__(values, nu_ref, beam, kwargs)

    @property
    def redshift(self) -> float:
        """The dust's redshift."""
        return self._redshift

    @property
    def _keywords(self) -> dict[str, object]:
        return {**super()._keywords, "redshift": self.redshift}

    def _exponents(self, hertz: Array, temperature: Values) -> tuple[Values, Values]:
        """h nu / kT at each frequency and at the reference. The floor avoids 0/0."""
        scale = self._kelvin_per_hertz / temperature
        return np.maximum(hertz, 1e-30) * scale, self._reference_hertz * scale

    def _spectrum(
        self, hertz: Array, amplitude: Values, temperature: Values, beta: Values
    ) -> Array:
        x, x_ref = self._exponents(hertz, temperature)
        # One exponential, so that the Wien tail cannot give inf * 0.
        shape = np.exp((3 + beta) * self._log_ratio(hertz) + x_ref - x) / np.expm1(-x)
        return shape * (hertz > 0) * (self._to_megajansky * amplitude * np.expm1(-x_ref))

    def _jacobian(
        self, hertz: Array, amplitude: Values, temperature: Values, beta: Values
    ) -> list[Array]:
        shape = self._spectrum(hertz, 1.0, temperature, beta)
        x, x_ref = self._exponents(hertz, temperature)
        # The derivative of ln I by the temperature.
        slope = (x_ref / np.expm1(-x_ref) - x / np.expm1(-x)) / temperature
        value = amplitude * shape
        return [shape, value * slope, value * self._log_ratio(hertz)]


class PointSource(Foreground):
    r"""A power law, in MJy/sr.

    .. math::

        I_\nu = A\,(\nu/\nu_\mathrm{ref})^\alpha

    The sign of the index is that of radio astronomy, and opposite to that of
    astropy's ``PowerLaw1D``.

    Parameters
    ----------
    amplitude : `~astropy.units.Quantity`
        The value at ``nu_ref``: a surface brightness, or a flux density, which
        needs a beam. It keeps its unit. The default is 0.1 MJy/sr.
    alpha : float or array
        The spectral index. It is fixed at -0.7 by default.
    nu_ref : `~astropy.units.Quantity`
        The reference frequency, as observed.
    beam : `Beam` or `~astropy.units.Quantity`, optional
        A beam, FWHM or solid angle, used only for a flux density. In `Observed`, a
        band's beam takes its place.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import PointSource
    >>> PointSource(5 * u.mJy, beam=1 * u.arcmin)(150 * u.GHz).round(4)
    <Quantity 0.0521 MJy / sr>
    """

    amplitude = _amplitude()
    alpha = CheckedParameter(default=-0.7, fixed=True, description="The spectral index")

    def __init__(
        self,
        amplitude: QuantityLike | None = None,
        alpha: QuantityLike | None = None,
        *,
        nu_ref: u.Quantity = 150 * u.GHz,
        beam: u.Quantity | None = None,
        **kwargs: object,
    ) -> None:
        super().__init__({"amplitude": amplitude, "alpha": alpha}, nu_ref, beam, kwargs)

    def _spectrum(self, hertz: Array, amplitude: Values, alpha: Values) -> Array:
        with np.errstate(divide="ignore"):  # a falling law is infinite at 0 Hz
            shape = np.power(hertz / self._reference_hertz, alpha)
        # 1 ** NaN is 1, but a masked index must mask the result.
        return shape * (self._to_megajansky * amplitude + 0 * alpha)

    def _jacobian(self, hertz: Array, amplitude: Values, alpha: Values) -> list[Array]:
        shape = self._spectrum(hertz, 1.0, alpha)
        return [shape, amplitude * shape * self._log_ratio(hertz)]
