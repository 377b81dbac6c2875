"""From gas to noisy FITS files of different beams, units and grids, and back again."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

from astro_sz import (
    BandMaps,
    Bandpass,
    GasMoments,
    IsothermalSZ,
    Posterior,
    fit_maps,
    simulate_maps,
)
from astro_sz.gas import BetaProfile, PolytropicTemperature

density = BetaProfile(0.01 * u.cm**-3, 250 * u.kpc, 1)
temperature = PolytropicTemperature(14 * u.keV, 250 * u.kpc, 1, gamma=1.15)
x = np.linspace(-12, 12, 161) * u.arcmin
gas = GasMoments.from_profiles(
    density,
    temperature,
    (x, x[:, None]),
    depth=2 * u.Mpc,
    distance=0.9 * u.Gpc,
    rotation=[0, 2, 0] * u.km / u.s / u.kpc,
    average=True,
)
center = SkyCoord(0, 0, unit="deg")
# Frequency in GHz, beam and pixel in arcmin, unit, and noise in that unit.
survey = [
    (90, 1.4, 0.30, "uK_CMB", 1.5),
    (150, 1.0, 0.20, "uK_CMB", 2.5),
    (270, 0.8, 0.20, "mJy/beam", 0.06),
    (400, 0.6, 0.15, "MJy/sr", 0.002),
]
paths = []
for nu, beam, pixel, unit, noise in survey:
    band = Bandpass.tophat(nu * u.GHz, 0.2 * nu * u.GHz, beam=beam * u.arcmin)
    size = (24 + pixel) * u.arcmin
    like = BandMaps.zeros([band], center, size, pixel * u.arcmin, errors=noise, unit=unit)
    paths.append(f"map_{nu}.fits")
    simulate_maps(gas, like, noise=True, seed=nu).write(paths[-1], overwrite=True)

maps = BandMaps.read(paths).smooth()
fit = fit_maps(IsothermalSZ(), maps[30:51, 30:51])
print(fit)
axes = fit.plot(["compton_y", "kT", "radial_velocity"], min_snr={"compton_y": 120})
axes[0].figure.savefig("map_fits.png", dpi=100)
data = maps.aperture(center, 1 * u.arcmin)
chain = Posterior(IsothermalSZ(), data).sample(seed=1)
chain.summary().pprint_all()
