"""The scattering of light other than the CMB."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from ..._support import Array, QuantityLike, Values
from ...engine import BackgroundSpectra, Moments, broadcast_product, octave_top
from ...units import SPECTRAL, as_quantity, brightness_scale, is_brightness
from .._base import SkyModel
from .._formula import Formula
from ..astropy_glue._inspection import spectral_input_unit
from ._base import optical_depth, temperature

# The error is at most this share of the largest signal among the frequencies.
_FLOOR = 1e-10


class _Background:
    """A model of intensity that never changes, and its spectra for each range of kT."""

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model) or (model.n_inputs, model.n_outputs) != (1, 1):
            raise TypeError(
                "background must be an astropy model from frequency to intensity, such as "
                f"ModifiedBlackBody(); got {model!r}."
            )
        if any(np.size(getattr(model, name).value) != 1 for name in model.param_names):
            raise ValueError("background must be one spectrum, without array parameters.")
        self.model = model.copy()
        self._spectra: dict[float, BackgroundSpectra] = {}

    def spectra(self, top: float) -> BackgroundSpectra:
        """Return the spectra for the octave of temperatures below this one."""
        if top not in self._spectra:
            self._spectra[top] = BackgroundSpectra(self.intensity, top)
        return self._spectra[top]

    def intensity(self, hertz: Array) -> Array:
        """Return the background in MJy/sr."""
        spectral = (hertz.ravel() * u.Hz).to(spectral_input_unit(self.model), SPECTRAL)
        with np.errstate(all="ignore"):  # what is not finite is refused by the caller
            result = as_quantity(self.model(spectral))
        if result is None or not is_brightness(result.unit):
            raise u.UnitsError(
                f"The background returns {getattr(result, 'unit', '') or 'no unit'}, but must "
                "return a surface brightness such as MJy/sr."
            )
        return result.value.reshape(hertz.shape) * brightness_scale(result.unit, hertz)

    def __deepcopy__(self, memo: dict[int, object]) -> _Background:
        return self  # fitters copy models, and the copies must find the same cache


class ScatteredBackground(SkyModel):
    r"""The change that hot gas makes in a smooth, isotropic background, in MJy/sr.

    .. math::

        \Delta I = \tau\,\nu^3\,(T_0 - 1)[I/\nu^3]

    The gas is at rest. The result is the change alone, without the background.

    Parameters
    ----------
    tau : float or array
        The optical depth. The default is 0.01.
    kT : `~astropy.units.Quantity`
        Electron temperature in keV or K. The default is 5 keV.
    background : `~astropy.modeling.Model`
        The surface brightness behind the gas, as we would see it. It is held fixed. It
        must be smooth, and defined wherever light is scattered from: a factor of about 5
        to either side of each frequency at 5 keV, and 1400 at 200 keV.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name``, ``meta``, ``n_models``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import PointSource, ScatteredBackground
    >>> radio = PointSource(1 * u.MJy / u.sr, alpha=-0.59, nu_ref=1 * u.GHz)
    >>> change = ScatteredBackground(0.01, 5 * u.keV, background=radio)
    >>> print(f"{change(1 * u.GHz):.4e}")
    2.0964e-04 MJy / sr
    """

    tau = optical_depth()
    kT = temperature("Electron temperature")

    def __init__(
        self,
        tau: QuantityLike | None = None,
        kT: QuantityLike | None = None,
        *,
        background: Model,
        **kwargs: object,
    ) -> None:
        self._background = _Background(background)
        super().__init__({"tau": tau, "kT": kT}, kwargs)

    @property
    def background(self) -> Model:
        """A copy of the background."""
        return self._background.model.copy()

    @property
    def _keywords(self) -> dict[str, object]:
        return {"background": self.background}

    def _formula(self) -> Formula:
        return super()._formula()._replace(error_floor=self._error_floor)

    def _error_floor(self, hertz: Array, tau: Values, kT: Values) -> Values:
        # The last axis runs over the frequencies.
        signal = np.abs(np.atleast_1d(self._spectrum(hertz, tau, kT)))
        return _FLOOR * np.fmax.reduce(signal, axis=-1, keepdims=True) * np.ones(hertz.shape)

    def _spectrum(self, hertz: Array, tau: Values, kT: Values) -> Array:
        return self._product(BackgroundSpectra.moments, hertz, tau, kT)

    def _jacobian(self, hertz: Array, tau: Values, kT: Values) -> list[Array]:
        by_kT = self._product(BackgroundSpectra.moments_by_kT, hertz, tau, kT)
        return [self._spectrum(hertz, 1.0, kT), by_kT]

    def _product(
        self, moments: Callable[..., Moments], hertz: Array, tau: Values, kT: Values
    ) -> Array:
        """Return F m, with each pixel in the spectra of its own octave of temperature."""

        def in_range(top: float, *gas: Values) -> Array:
            spectra = self._background.spectra(float(top))
            return broadcast_product(
                spectra, hertz, lambda *block: moments(spectra, *block), gas
            )

        tops = octave_top(kT)
        if type(kT) is float:
            return in_range(tops, tau, kT)
        # In another octave a pixel has no optical depth, and a temperature valid there.
        parts = (
            in_range(top, tau * (tops == top), np.where(tops == top, kT, top))
            for top in np.unique(tops)
        )
        return sum(parts, np.zeros(np.broadcast(hertz, tau, kT).shape))
