"""Relativistic Sunyaev-Zeldovich spectra for astropy.modeling."""

from typing import TYPE_CHECKING

from . import engine, exceptions, gas, inference, measurements, scenes
from ._support import on_demand
from .models import (
    Calibration,
    CMBAnisotropy,
    DispersionSZ,
    IsothermalSZ,
    ModifiedBlackBody,
    MomentSZ,
    NonThermalSZ,
    PointSource,
    ScatteredBackground,
    ThermalSZ,
    TwoTempSZ,
    observer_doppler,
)

if TYPE_CHECKING:
    from . import bands
    from .bands import Bandpass, Beam, Observed, TransferFunction, instrument_bands
    from .gas import GasMoments
    from .inference import (
        Chain,
        MapFit,
        Posterior,
        fit_maps,
        forecast,
        parameter_bias,
        template_photometry,
    )
    from .measurements import BandMaps, NoiseSpectrum, Photometry, stack
    from .scenes import Cluster, Source, simulate_maps

__getattr__, __dir__ = on_demand(
    __name__,
    {
        "bands": ".bands",
        "Bandpass": ".bands",
        "Beam": ".bands",
        "Observed": ".bands",
        "TransferFunction": ".bands",
        "instrument_bands": ".bands",
        "GasMoments": ".gas",
        "Chain": ".inference",
        "MapFit": ".inference",
        "Posterior": ".inference",
        "fit_maps": ".inference",
        "forecast": ".inference",
        "parameter_bias": ".inference",
        "template_photometry": ".inference",
        "BandMaps": ".measurements",
        "NoiseSpectrum": ".measurements",
        "Photometry": ".measurements",
        "stack": ".measurements",
        "Cluster": ".scenes",
        "Source": ".scenes",
        "simulate_maps": ".scenes",
    },
)

__version__ = "0.3.0"

__all__ = [
    "BandMaps",
    "Bandpass",
    "Beam",
    "CMBAnisotropy",
    "Calibration",
    "Chain",
    "Cluster",
    "DispersionSZ",
    "GasMoments",
    "IsothermalSZ",
    "MapFit",
    "ModifiedBlackBody",
    "MomentSZ",
    "NoiseSpectrum",
    "NonThermalSZ",
    "Observed",
    "Photometry",
    "PointSource",
    "Posterior",
    "ScatteredBackground",
    "Source",
    "ThermalSZ",
    "TransferFunction",
    "TwoTempSZ",
    "engine",
    "exceptions",
    "fit_maps",
    "forecast",
    "gas",
    "instrument_bands",
    "observer_doppler",
    "parameter_bias",
    "simulate_maps",
    "stack",
    "template_photometry",
]
