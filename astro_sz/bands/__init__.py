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
    unit_factors,
    with_beams,
    without_beam,
)
from ._labels import LABEL_TOLERANCE, Labels, is_label_of, label_offset
from ._observed import Observed
from ._plots import label_multipoles, new_axes
from ._records import (
    band_from_record,
    band_record,
    beam_from_record,
    beam_record,
    filter_from_record,
    filter_record,
)
from .averaging._response import Response, solid_angles
from .averaging._sky_in_bands import SkyInBands
from .curves._channel import Channel
from .curves._unit_spectra import (
    check_wien_tail,
    monochromatic_size,
    reaches_wien_tail,
    unit_spectrum,
)
from .instruments._top_hats import instrument_bands
from .optics._beam import (
    Beam,
    BeamLike,
    BeamsLike,
    as_beam,
    beam_shape,
    beam_shapes,
)
from .optics._beam_shape import (
    SAME_BEAM,
    BeamShape,
    MeasuredBeam,
    gaussian_window,
)
from .optics._transfer import Filter, TransferFunction, as_transfer, filter_of

__all__ = ["Bandpass", "Beam", "Observed", "TransferFunction", "instrument_bands"]
__dir__ = public_dir(__name__)
