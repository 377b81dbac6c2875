"""What `bands` offers to the other packages, besides its public names."""

from ._bandpass import (
    BandsLike,
    as_bands,
    channel_of,
    channels_of,
    restored,
    with_beam,
    with_solid_angle,
)
from ._channel import Channel
from ._labels import Labels
from ._reading import SkyInBands
from ._response import Response, solid_angles
from ._unit_spectra import check_wien_tail, monochromatic_size, reaches_wien_tail, unit_spectrum

__all__ = [
    "BandsLike",
    "Channel",
    "Labels",
    "Response",
    "SkyInBands",
    "as_bands",
    "channel_of",
    "channels_of",
    "check_wien_tail",
    "monochromatic_size",
    "reaches_wien_tail",
    "restored",
    "solid_angles",
    "unit_spectrum",
    "with_beam",
    "with_solid_angle",
]
