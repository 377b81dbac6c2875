"""Template photometry with the noise measured on each field: its honesty, and its cost."""

import astropy.units as u
import numpy as np

import astro_sz as sz
from astro_sz.gas import GNFWPressure
from tests.measurements.fields import CENTER, field, gaussian, grid, pixel_window, wave_vectors

from .timing import duration, peak_bytes, report, seconds

# Planck's HFI: GHz, the beams in arcmin, and the white noise in uK_CMB arcmin.
GHZ = np.array([100, 143, 217, 353, 545, 857])
BEAMS = np.array([9.68, 7.3, 5.02, 4.94, 4.83, 4.64])
WHITE = np.array([77.4, 33, 46.8, 153.6, 819, 30090])
SIZE, PIXEL, N_FIELDS = 128, 1.5, 200

CLUSTER = sz.Cluster(
    GNFWPressure(0.057 * u.keV / u.cm**3, 1 * u.Mpc),
    0 * u.keV,
    center=CENTER,
    distance=0.45 * u.Gpc,
)
PER_Y = sz.Observed(sz.ThermalSZ(1, 0 * u.keV), unit="uK_CMB")(GHZ * u.GHz).value
DUST = sz.ModifiedBlackBody(temperature=20 * u.K, beta=1.6)


def dust_power(ell):
    """In uK^2 sr at 353 GHz."""
    return 19.7 * (np.maximum(ell, 20) / 100) ** -2.6


class Sky:
    """Fields cut from larger ones, drawn with NumPy, and their true noise."""

    def __init__(self):
        self.like = self.maps(np.zeros((6, SIZE, SIZE)))
        self.signal = sz.simulate_maps(CLUSTER, self.like).values.value
        per_kelvin = sz.Observed(DUST, unit="uK_CMB")(GHZ * u.GHz).value
        self.dust = per_kelvin / per_kelvin[3]
        cmb, ell = sz.NoiseSpectrum.cmb(), np.geomspace(20, 2e4, 30)
        self.cmb = lambda at: np.interp(at, cmb.ell, cmb.power, right=0)
        self.noise = (
            sz.NoiseSpectrum.white(WHITE * u.uK * u.arcmin, unit="uK_CMB")
            + cmb
            + sz.NoiseSpectrum.of_sky(DUST, ell, dust_power(ell) / per_kelvin[3] ** 2)
        )
        rows, columns = wave_vectors(3 * SIZE, PIXEL)
        pixels = pixel_window(rows, columns, PIXEL)
        self.windows = [gaussian(np.hypot(rows, columns), beam) * pixels for beam in BEAMS]

    def maps(self, values):
        wcs = grid(SIZE, PIXEL)
        return sz.BandMaps(GHZ * u.GHz, values, unit="uK_CMB", wcs=wcs, beam=BEAMS * u.arcmin)

    def draw_noise(self, rng):
        cmb, dust = (
            field(rng, SIZE, PIXEL, power, self.windows, 3 * SIZE)
            for power in (self.cmb, dust_power)
        )
        white = rng.standard_normal(cmb.shape) * (WHITE / PIXEL)[:, None, None]
        return cmb + self.dust[:, None, None] * dust + white


def with_own_noise(maps):
    return sz.template_photometry(maps.with_noise(spectrum=maps.noise_spectrum()), CLUSTER)


def compton_y(spectrum):
    """Return the least-squares y of a spectrum, and its error."""
    weights = np.linalg.solve(spectrum.covariance.value, PER_Y)
    return weights @ spectrum.values.value / (weights @ PER_Y), (weights @ PER_Y) ** -0.5


def run(baseline):
    sky, rng = Sky(), np.random.default_rng(0)
    _honesty(sky, rng)
    _against_pymf(sky, rng)
    _catalogue(sky)


def _honesty(sky, rng):
    truth = CLUSTER.compton_y
    best = compton_y(sz.template_photometry(sky.like.with_noise(spectrum=sky.noise), CLUSTER))[
        1
    ]
    # Noise of either sign is as likely, and the pair's mean shows a bias far better.
    noises = (sky.draw_noise(rng) for _ in range(N_FIELDS))
    pairs = [
        [compton_y(with_own_noise(sky.maps(sky.signal + sign * noise))) for sign in signs]
        for noise, signs in zip(noises, [(1, -1)] * 20 + [(1,)] * (N_FIELDS - 20), strict=True)
    ]
    y, errors = np.transpose([pair[0] for pair in pairs])
    paired = np.mean([np.mean(pair, axis=0)[0] for pair in pairs[:20]])
    label = f"{N_FIELDS} fields at S/N {truth / best:.0f}: bias of y"
    detail = f"+- {100 * y.std() / truth / N_FIELDS**0.5:.2f}%"
    report(label, 100 * abs(y.mean() / truth - 1), unit="%", at_most=1, detail=detail)
    report(
        "  on 20 pairs with opposite noise", 100 * abs(paired / truth - 1), unit="%", at_most=1
    )
    width = np.sqrt(np.mean(((y - truth) / errors) ** 2))
    report(
        "  pulls' width, off 1",
        100 * abs(width - 1),
        unit="%",
        at_most=15,
        detail=f"{width:.3f}",
    )
    report("  errors over the best possible", errors.mean() / best, at_most=1.1)


def _against_pymf(sky, rng):
    maps = sky.maps(sky.signal + sky.draw_noise(rng))
    try:
        import pymf
    except ImportError:
        print("pymf is not importable, so there is nothing to time a field against.")
        return
    vars(np)["int"] = int  # pymf still uses this name
    images, templates = maps.values.value, sky.signal / CLUSTER.compton_y
    ours, theirs = seconds(
        lambda: with_own_noise(maps), lambda: pymf.filter_map_mmf(images, templates, np.ones(6))
    )
    detail = f"{duration(ours)} against {duration(theirs)}"
    report(
        "six bands of 128^2, measured noise, over pymf", ours / theirs, at_most=5, detail=detail
    )


def _catalogue(sky):
    white = sky.like.with_noise(
        spectrum=sz.NoiseSpectrum.white(WHITE * u.uK * u.arcmin, unit="uK_CMB")
    )

    def stacked(count):
        fields = (
            sz.simulate_maps(CLUSTER, white, noise=True, seed=seed) for seed in range(count)
        )
        return lambda: sz.stack(sz.template_photometry(one, CLUSTER) for one in fields)

    few, many = (seconds(lambda n=n: stacked(n)())[0] / n for n in (3, 30))
    report("photometry and stack: time an object, 30 over 3", many / few, at_most=1.3)
    few, many = (peak_bytes(stacked(n))[1] for n in (3, 30))
    report("  peak memory, 30 over 3", many / few, at_most=1.3)
