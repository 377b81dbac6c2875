"""Converting `Photometry` to and from specutils, which loads only when used."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u

from ..._support import warn
from ...bands import Labels, channels_of
from ...units import INTENSITY, BandUnit, to_hertz
from ..reading.tables._matching import Bands, match_bands
from ._rows import Rows

if TYPE_CHECKING:
    from specutils import Spectrum

_META_KEY = "astro_sz"


def spectrum_from_rows(data: Rows) -> Spectrum:
    """Return a Spectrum. Its meta keeps the bands and the kind of its unit."""
    from astropy.nddata import StdDevUncertainty
    from specutils import Spectrum

    losses = {
        "correlations are left out": data.covariance is not None,
        "calibration errors are left out": data.calibration.any(),
        "shift errors are left out": data.shift_error.any(),
        "upper limits are masked": (data.upper_limit & ~data.mask).any(),
        "an asymmetric error becomes the mean of its sides": data.asymmetric.any(),
    }
    if lost := [what for what, happens in losses.items() if happens]:
        warn(f"A Spectrum holds one symmetric error for each point: {', '.join(lost)}.")
    data, unit = data.in_common_unit(), data.common_unit
    errors = np.where(data.asymmetric, (data.errors + data.errors_above) / 2, data.errors)
    # A spectral axis must rise strictly, and two bands may share a nominal frequency.
    labels = Labels(data.channels).hertz
    order = np.argsort(labels)
    return Spectrum(
        flux=data.values[order] * unit.unit,
        spectral_axis=labels[order] / 1e9 * u.GHz,
        uncertainty=StdDevUncertainty(errors[order] * unit.unit),
        mask=(data.mask | data.upper_limit)[order],
        meta={_META_KEY: {"unit": str(unit), "bands": data.bands}},
    )


def arguments_from_spectrum(
    spectrum: Spectrum, bands: Bands | None, options: Mapping[str, object]
) -> dict[str, Any]:
    """Return the arguments of `Photometry` for a Spectrum and the caller's ``options``."""
    from specutils import Spectrum

    if not isinstance(spectrum, Spectrum) or spectrum.flux.ndim != 1:
        raise TypeError("Expected a specutils Spectrum with one axis.")
    hertz = to_hertz("spectral_axis", spectrum.spectral_axis.quantity)
    found: dict[str, Any] = {"values": spectrum.flux, "mask": spectrum.mask}
    if not {"errors", "covariance"} & set(options):
        found |= _noise(spectrum)
    stored = spectrum.meta.get(_META_KEY, {})
    own = BandUnit.parse(stored.get("unit", INTENSITY))
    # A plain kelvin or a pure number does not show its kind.
    if own.kind in ("K_CMB", "K_RJ", "y") and spectrum.flux.unit.is_equivalent(own.unit):
        found["unit"] = str(BandUnit(own.kind, spectrum.flux.unit))
        _check_same_kind(found["unit"], options.get("unit"))
    if bands is not None:
        found["frequencies_or_bands"] = match_bands(bands, hertz, None, len(hertz))
    elif stored:
        index = Labels(channels_of(stored["bands"])).index(hertz)
        found["frequencies_or_bands"] = [stored["bands"][i] for i in index]
    else:
        found["frequencies_or_bands"] = hertz * u.Hz
    return {**found, **options}


def _check_same_kind(own: str, given: object) -> None:
    """Refuse a ``unit=`` of another kind than the one that the Spectrum is in."""
    stated = given if isinstance(given, (list, tuple)) else [given]
    if {BandUnit.parse(unit).kind for unit in stated if unit} - {BandUnit.parse(own).kind}:
        raise u.UnitsError(
            f"The spectrum is in {own}, not {given}. Leave unit= out, and convert the result "
            "with .to()."
        )


def _noise(spectrum: Spectrum) -> dict[str, u.Quantity]:
    """Return a Spectrum's uncertainty as the argument ``errors`` or ``covariance``."""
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
