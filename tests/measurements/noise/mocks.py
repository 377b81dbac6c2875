"""Two bands with holes and uneven depth, whose noise is known and told in several ways."""

import astropy.units as u
import numpy as np
from scipy.ndimage import binary_erosion

from astro_sz import BandMaps, CMBAnisotropy, NoiseSpectrum
from tests.measurements import fields
from tests.measurements.fields import ARCMIN

NU, FWHMS, PIXEL = [90, 150] * u.GHz, np.array([2.1, 1.4]), 0.5
ELL = np.geomspace(10, 40_000, 200)
# Each band has its own white noise, and they share an atmosphere in these proportions.
WHITE, SHARED = np.array([12.0, 9.0]), np.array([0.5, 1.0])
WAYS = ("stated", "measured", "jackknife")


def atmosphere(ell):
    return (9 * ARCMIN) ** 2 * (3000 / np.maximum(ell, 1000)) ** 3


def sky_power(ell):
    return 2e-3 / (1 + (ell / 800) ** 4)


def instrument_spectrum():
    power = np.multiply.outer(np.outer(SHARED, SHARED), atmosphere(ELL))
    return NoiseSpectrum(ELL, power + np.diag(WHITE * ARCMIN)[..., None] ** 2, unit="uK_CMB")


def sky_spectrum():
    return NoiseSpectrum.of_sky(CMBAnisotropy(1 * u.uK), ELL, sky_power(ELL))


def instrument_noise(rng, size):
    own = WHITE[:, None, None] / PIXEL * rng.standard_normal((2, size, size))
    return own + fields.field(rng, size, PIXEL, atmosphere, SHARED)


def sky_noise(rng, size):
    vectors = fields.wave_vectors(2 * size, PIXEL)
    pixel = fields.pixel_window(*vectors, PIXEL)
    windows = [fields.gaussian(np.hypot(*vectors), fwhm) * pixel for fwhm in FWHMS]
    return fields.field(rng, size, PIXEL, sky_power, windows)


def maps_of(values, errors=None, **options):
    wcs = fields.grid(np.shape(values)[1:], PIXEL)
    defaults = {"unit": "uK_CMB", "wcs": wcs, "beam": FWHMS * u.arcmin}
    return BandMaps(NU, values, errors, **{**defaults, **options})


def survey(rng, way, size=96, n_holes=14):
    """Return maps of noise alone, which know of it in one of the `WAYS`."""
    mask, depth = fields.holes(rng, size, n_holes, 4), fields.bowl(size, 2)
    depth /= np.median(depth[~mask])
    # The errors tell the pattern of depth, but not its size.
    errors = [3 * depth, 70 * depth]
    values = instrument_noise(rng, size) * depth
    if way == "measured":
        maps = maps_of(values, errors, mask=mask)
        return maps.with_noise(spectrum=maps.noise_spectrum())
    own = instrument_spectrum()
    if way == "jackknife":
        own = maps_of(instrument_noise(rng, size) * depth, errors, mask=mask).noise_spectrum()
    maps = maps_of(values + sky_noise(rng, size), errors, mask=mask)
    return maps.with_noise(spectrum=own + sky_spectrum())


def regions(mask):
    """Return the pixels that are not blank: all, those at the edge, and those beside holes."""
    inner = binary_erosion(np.ones(mask.shape, bool), iterations=2)
    clear = binary_erosion(~mask, iterations=2, border_value=1)
    return {"all": ~mask, "edges": ~mask & ~inner, "holes": ~mask & ~clear}


def pull_widths(way, fwhms, count, seed=0):
    """Return the rms of values over errors, by (FWHM or None, region), for each band."""
    rng, squares = np.random.default_rng(seed), {}
    for _ in range(count):
        maps = survey(rng, way)
        for fwhm in fwhms:
            seen = maps if fwhm is None else maps.smooth(fwhm * u.arcmin)
            pulls = (seen.values / seen.errors).value
            for name, chosen in regions(seen.mask[0]).items():
                squares.setdefault((fwhm, name), []).append(np.mean(pulls[:, chosen] ** 2, 1))
    return {key: np.sqrt(np.mean(found, axis=0)) for key, found in squares.items()}
