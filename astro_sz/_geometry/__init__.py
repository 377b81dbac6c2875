"""The geometry of maps: pixel scales, beams, and cutting, comparing and storing a WCS."""

from ._frames import (
    ECLIPTIC,
    EQUATORIAL,
    Frame,
    angles_of,
    east_and_north,
    ellipse_axes,
    one_place,
    rotation,
    unit_vectors,
)
from ._grid import Grid, as_ranges, lengths
from ._kernel import FWHM_PER_SIGMA
from ._modes import Level, Modes
from ._scales import areas_at, is_angular, middle_steps, pixel_areas, sky_steps
from ._seam import columns_round_sky
from ._smoothing import MAX_PADDED_FWHM_PIXELS, Smoother, check_width, smooth_planes
from ._wcs import (
    checked_wcs,
    in_astropy_frame,
    pixel_of,
    pixels_at,
    places,
    same_wcs,
    sliced_wcs,
    tangent_plane,
    wcs_from_fits,
    wcs_to_fits,
)
