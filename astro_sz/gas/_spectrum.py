"""The matrix W F, which takes moments to what each band reads."""

from typing import Any

import numpy as np
from astropy import units as u

from .._support import Array
from ..bands import Bandpass
from ..bands._shared import Response, as_bands, channels_of, monochromatic_size, solid_angles
from ..engine._shared import Basis
from ..units import (
    FREQUENCY,
    KELVIN_PER_HZ,
    BandUnit,
    intensity_scale,
    positive,
    to_hertz,
)

# Every basis is zero by here; the cap keeps x^3 finite.
_LARGEST_X = 1e9


def reading_matrix(
    basis: Basis, bands: Any, unit: BandUnit, beam: Any, T_cmb: Any, doppler: Any
) -> Array:
    """Return W F for frequencies or bands, with the moments on the last axis."""
    kelvin = positive("T_cmb", T_cmb, u.K)
    seen = kelvin * positive("doppler", doppler)

    def intensity(hertz: Array) -> Array:
        x = np.minimum(hertz * (KELVIN_PER_HZ / seen), _LARGEST_X)
        return intensity_scale(seen) * x[..., None] ** 3 * basis.matrix(x)

    if isinstance(bands, u.Quantity) and np.ndim(beam) == 0:
        hertz = to_hertz("The frequency", bands)
        FREQUENCY.check("frequency", hertz)
        size = monochromatic_size(unit, hertz, kelvin, solid_angles(beam, [np.nan])[0])
        return intensity(hertz) / np.expand_dims(size, -1)
    listed = as_bands(bands)
    response = Response(channels_of(listed), [unit] * len(listed), kelvin, beam)
    matrix = response.read(intensity(response.sampling.hertz).T).T
    return matrix[0] if isinstance(bands, Bandpass) else matrix
