"""Sky models. Import them from `astro_sz`."""

from ._background import ScatteredBackground
from ._calibration import Calibration
from ._cmb import CMBAnisotropy, observer_doppler
from ._dispersion import DispersionSZ
from ._foregrounds import ModifiedBlackBody, PointSource
from ._isothermal import IsothermalSZ
from ._moment import MomentSZ
from ._non_thermal import NonThermalSZ
from ._thermal import ThermalSZ
from ._two_temperature import TwoTempSZ

__all__ = [
    "CMBAnisotropy",
    "Calibration",
    "DispersionSZ",
    "IsothermalSZ",
    "ModifiedBlackBody",
    "MomentSZ",
    "NonThermalSZ",
    "PointSource",
    "ScatteredBackground",
    "ThermalSZ",
    "TwoTempSZ",
    "observer_doppler",
]
