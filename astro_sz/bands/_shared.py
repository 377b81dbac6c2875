"""What `bands` offers to the other packages, besides its public names."""

from ._bandpass import as_bands, channel_of, channels_of, with_beam, with_solid_angle
from ._channel import Channel
from ._labels import Labels
from ._response import Response, solid_angles
from ._unit_spectra import monochromatic_size, unit_spectrum

__all__ = [
    "Channel",
    "Labels",
    "Response",
    "as_bands",
    "channel_of",
    "channels_of",
    "monochromatic_size",
    "solid_angles",
    "unit_spectrum",
    "with_beam",
    "with_solid_angle",
]
