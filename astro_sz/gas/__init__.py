"""From cluster gas to SZ maps."""

from typing import TYPE_CHECKING

from .._support import on_demand

if TYPE_CHECKING:
    from ._moments import GasMoments
    from .profiles._analytic import (
        BetaProfile,
        PolytropicTemperature,
        VikhlininDensity,
        VikhlininTemperature,
    )
    from .profiles._pressure import GNFWPressure

__getattr__, __dir__ = on_demand(
    __name__,
    {
        "GasMoments": "._moments",
        "GNFWPressure": ".profiles._pressure",
        "BetaProfile": ".profiles._analytic",
        "PolytropicTemperature": ".profiles._analytic",
        "VikhlininDensity": ".profiles._analytic",
        "VikhlininTemperature": ".profiles._analytic",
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
