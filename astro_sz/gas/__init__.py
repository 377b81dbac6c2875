"""From cluster gas to SZ maps."""

from typing import TYPE_CHECKING

from .._support import on_demand

if TYPE_CHECKING:
    from ._moments import GasMoments
    from ._pressure import GNFWPressure
    from ._profiles import (
        BetaProfile,
        PolytropicTemperature,
        VikhlininDensity,
        VikhlininTemperature,
    )

__getattr__, __dir__ = on_demand(
    __name__,
    {
        "GasMoments": "._moments",
        "GNFWPressure": "._pressure",
        "BetaProfile": "._profiles",
        "PolytropicTemperature": "._profiles",
        "VikhlininDensity": "._profiles",
        "VikhlininTemperature": "._profiles",
    },
)

__all__ = [
    "BetaProfile",
    "GNFWPressure",
    "GasMoments",
    "PolytropicTemperature",
    "VikhlininDensity",
    "VikhlininTemperature",
]
