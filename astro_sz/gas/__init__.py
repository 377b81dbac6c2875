"""From cluster gas to SZ maps."""

from ._moments import GasMoments
from ._pressure import GNFWPressure
from ._profiles import (
    BetaProfile,
    PolytropicTemperature,
    VikhlininDensity,
    VikhlininTemperature,
)

__all__ = [
    "BetaProfile",
    "GNFWPressure",
    "GasMoments",
    "PolytropicTemperature",
    "VikhlininDensity",
    "VikhlininTemperature",
]
