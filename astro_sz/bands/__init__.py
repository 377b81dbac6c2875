"""Bandpasses and instrument units. Import these names from `astro_sz`.

``__all__`` is public. The other names here are what this package offers to the others.
"""

from .._support import public_dir
from ._bandpass import (
    Bandpass,
    BandsLike,
    as_bands,
    channel_of,
    channels_of,
    check_units,
    restored,
    unit_factors,
    with_beams,
)
from ._beam import (
    Beam,
    BeamLike,
    BeamsLike,
    as_beam,
    beam_shape,
    beam_shapes,
)
from ._beam_shape import SAME_BEAM, BeamShape, MeasuredBeam, checked_table, gaussian_window
from ._channel import Channel
from ._instruments import instrument_bands
from ._labels import Labels
from ._observed import Observed
from ._plots import label_multipoles, new_axes
from ._reading import SkyInBands
from ._response import Response, solid_angles
from ._transfer import Filter, TransferFunction, as_transfer, filter_of
from ._unit_spectra import check_wien_tail, monochromatic_size, reaches_wien_tail, unit_spectrum

__all__ = ["Bandpass", "Beam", "Observed", "TransferFunction", "instrument_bands"]
__dir__ = public_dir(__name__)
