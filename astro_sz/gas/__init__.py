"""From cluster gas to SZ maps.

``__all__`` is public. The other names here are what this package offers to the others.
"""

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
    from .profiles._binned import BinnedProfile
    from .profiles._functions import ProfileFunction, profile_function
    from .profiles._pressure import (
        GNFWPressure,
        MassScaling,
        UniversalPressure,
        mass_scaling_of,
    )

__getattr__, __dir__ = on_demand(
    __name__,
    {
        "GasMoments": "._moments",
        "GNFWPressure": ".profiles._pressure",
        "UniversalPressure": ".profiles._pressure",
        "MassScaling": ".profiles._pressure",
        "mass_scaling_of": ".profiles._pressure",
        "BinnedProfile": ".profiles._binned",
        "ProfileFunction": ".profiles._functions",
        "profile_function": ".profiles._functions",
        "BetaProfile": ".profiles._analytic",
        "PolytropicTemperature": ".profiles._analytic",
        "VikhlininDensity": ".profiles._analytic",
        "VikhlininTemperature": ".profiles._analytic",
    },
)

__all__ = [
    "BetaProfile",
    "BinnedProfile",
    "GNFWPressure",
    "GasMoments",
    "PolytropicTemperature",
    "UniversalPressure",
    "VikhlininDensity",
    "VikhlininTemperature",
]
