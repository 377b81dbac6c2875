"""Relativistic Sunyaev-Zeldovich spectra for astropy.modeling."""

from . import engine, exceptions, gas
from .bands import Bandpass, Observed, instrument_bands
from .gas import GasMoments
from .inference import Chain, Posterior, fit_maps, forecast, parameter_bias
from .measurements import BandMaps, Photometry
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

__version__ = "0.2.0"

__all__ = [
    "BandMaps",
    "Bandpass",
    "CMBAnisotropy",
    "Calibration",
    "Chain",
    "DispersionSZ",
    "GasMoments",
    "IsothermalSZ",
    "ModifiedBlackBody",
    "MomentSZ",
    "NonThermalSZ",
    "Observed",
    "Photometry",
    "PointSource",
    "Posterior",
    "ScatteredBackground",
    "ThermalSZ",
    "TwoTempSZ",
    "engine",
    "exceptions",
    "fit_maps",
    "forecast",
    "gas",
    "instrument_bands",
    "observer_doppler",
    "parameter_bias",
]
