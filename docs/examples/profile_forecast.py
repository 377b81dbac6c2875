"""How well an instrument of a given depth would measure a cluster's temperature profile."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.coordinates import SkyCoord

from astro_sz import BandMaps, Cluster, ModifiedBlackBody, NoiseSpectrum, forecast
from astro_sz.gas import BinnedProfile

# A planned camera, and what it would see besides the cluster.
nu = [90, 150, 220, 280, 350, 410, 670] * u.GHz
beams = [2.2, 1.4, 1.0, 0.9, 0.8, 0.8, 0.8] * u.arcmin
depth = [1, 1, 2, 4, 12, 40, 3000] * u.uK * u.arcmin
white = NoiseSpectrum.white(depth, unit="uK_CMB")
ell = np.array([100, 30_000])
cirrus = ModifiedBlackBody(300 * u.Jy / u.sr, 20 * u.K, beta=1.6)
dust = NoiseSpectrum.of_sky(cirrus, ell, 50 * (ell / 100) ** -2.6)
noises = {
    "instrument alone": white,
    "with the CMB and dust": white + NoiseSpectrum.cmb() + dust,
}

# The pressure is free at every radius too, so the temperatures come from the spectrum alone.
radii = [100, 300, 700, 1600] * u.kpc
pressure = BinnedProfile(radii, [0.15, 0.05, 0.01, 0.0008] * u.keV / u.cm**3)
temperature = BinnedProfile(radii, [9, 11, 9, 6] * u.keV)
center = SkyCoord(150, 2, unit="deg")
cluster = Cluster(pressure, temperature, center=center, distance=700 * u.Mpc)

field = BandMaps.zeros(nu, center, 40 * u.arcmin, 0.4 * u.arcmin, unit="uK_CMB", beam=beams)
figure, axes = plt.subplots(figsize=(6.4, 4), layout="constrained")
r = np.geomspace(80, 1600, 200) * u.kpc
axes.plot(r, temperature(r), color="black", linewidth=1, label="cluster")
print(f"{'Error of kT in keV, at kpc':28}", *(f"{radius:6.0f}" for radius in radii.value))
for shift, (label, noise) in zip([0.975, 1.025], noises.items(), strict=True):
    stds = forecast(cluster, field.with_noise(spectrum=noise)).stds
    errors = [stds[name] for name in temperature.param_names]
    print(f"{label:28}", *(f"{error:6.2f}" for error in errors))
    axes.errorbar(
        shift * radii.value, temperature.parameters, errors, fmt="o", capsize=3, label=label
    )
axes.set(xscale="log", xlabel="radius [kpc]", ylabel="$kT$ [keV]", ylim=(0, None))
axes.set_xticks(radii.value, [f"{radius:.0f}" for radius in radii.value])
axes.minorticks_off()
axes.legend(frameon=False, loc="lower left")
figure.savefig("profile_forecast.png", dpi=150)
