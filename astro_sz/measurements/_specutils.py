"""Converting `Photometry` to and from specutils, which loads only when used."""

import warnings
from typing import Any

import numpy as np
from astropy import units as u

from ..bands._shared import Labels, channels_of
from ..exceptions import AstroSZWarning
from ..units import to_hertz
from ._matching import match_bands
from ._rows import Rows

_META_KEY = "astro_sz"


def to_spectrum(data: Rows) -> Any:
    """Return a Spectrum. Its meta keeps the bands and the meaning of kelvin."""
    from astropy.nddata import StdDevUncertainty
    from specutils import Spectrum

    if data.covariance is not None or data.calibration.any():
        warnings.warn(
            "The Spectrum holds each point's own error only: correlations and "
            "calibration errors are left out.",
            AstroSZWarning,
            stacklevel=3,
        )
    unit = data.common_unit
    scale = data.scale(unit) * unit.unit
    labels = Labels(data.channels).hertz
    order = np.argsort(labels)
    return Spectrum(
        flux=(data.values * scale)[order],
        spectral_axis=labels[order] / 1e9 * u.GHz,
        uncertainty=StdDevUncertainty((data.errors * scale)[order]),
        mask=data.mask[order],
        meta={_META_KEY: {"unit": str(unit), "bands": data.bands}},
    )


def arguments_from(spectrum: Any, bands: Any) -> dict[str, Any]:
    """Return the arguments of `Photometry` for a Spectrum."""
    from specutils import Spectrum

    if not isinstance(spectrum, Spectrum) or spectrum.flux.ndim != 1:
        raise TypeError("Expected a specutils Spectrum with one axis.")
    hertz = to_hertz("spectral_axis", spectrum.spectral_axis.quantity)
    found = {"values": spectrum.flux, "mask": spectrum.mask, **_noise(spectrum)}
    stored = spectrum.meta.get(_META_KEY, {})
    if stored and spectrum.flux.unit.is_equivalent(u.K) and "K_" in stored["unit"]:
        found["unit"] = f"{spectrum.flux.unit}_{stored['unit'].partition('_')[2]}"
    if bands is not None:
        found["frequencies_or_bands"] = match_bands(bands, hertz, None)
    elif stored:
        index = Labels(channels_of(stored["bands"])).index(hertz)
        found["frequencies_or_bands"] = [stored["bands"][i] for i in index]
    else:
        found["frequencies_or_bands"] = hertz * u.Hz
    return found


def _noise(spectrum: Any) -> dict[str, Any]:
    uncertainty = spectrum.uncertainty
    kind = getattr(uncertainty, "uncertainty_type", None)
    powers = {"std": 1, "var": 2, "ivar": -2, "cov": 2}
    if kind not in powers:
        raise ValueError(
            "The spectrum needs an uncertainty of a known kind, such as StdDevUncertainty."
        )
    unit = spectrum.flux.unit ** powers[kind] if uncertainty.unit is None else uncertainty.unit
    if kind == "cov":
        return {"covariance": np.asarray(uncertainty.to_dense()) * unit}
    # A weight of zero, or a negative variance, is reported with its row later.
    with np.errstate(divide="ignore", invalid="ignore"):
        return {"errors": (np.asarray(uncertainty.array, float) * unit) ** (1 / powers[kind])}
