"""Fit a cluster's mass beside a point source, and then the velocity of a sub-cluster."""

import astropy.units as u
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18

from astro_sz import BandMaps, Cluster, PointSource, Posterior, Source, simulate_maps
from astro_sz.gas import UniversalPressure

center = SkyCoord(150.02, 2, unit="deg")
gas = UniversalPressure(6e14 * u.Msun, 0.6, cosmology=Planck18)
galaxy = PointSource(1.5 * u.mJy)
scene = Cluster(gas, center=center) + Source(galaxy, center=center, east=0.7 * u.arcmin)

field = {"center": center, "size": 5 * u.arcmin, "pixel_size": 4 * u.arcsec, "unit": "mJy/beam"}
like = BandMaps.zeros([150] * u.GHz, errors=0.3, beam=18 * u.arcsec, **field)
maps = simulate_maps(scene, like, noise=True, seed=1)

posterior = Posterior(scene, maps)
best = posterior.maximize()
print(f"M500 = {best.M500_0.value:.3e} +- {best.stds['M500_0']:.2e} Msun")
print(f"flux = {best.amplitude_1.value:.3f} +- {best.stds['amplitude_1']:.3f} mJy")
axes = posterior.plot(posterior.sample(seed=1), unit="mJy/beam")
axes[0].figure.savefig("scene_mass.png", dpi=130)

# A second band tells the kinetic signal from the thermal one.
clump = Cluster(
    UniversalPressure(4e14 * u.Msun, 0.6, cosmology=Planck18),
    center=center,
    east=-1 * u.arcmin,
    north=1 * u.arcmin,
    radial_velocity=2500 * u.km / u.s,
    fixed={"beta_par": False},
    name="sub-cluster",
)
merger = scene + clump
merger.alpha_1.fixed = False
two_bands = BandMaps.zeros([150, 260] * u.GHz, errors=0.2, beam=[18, 12] * u.arcsec, **field)
both = simulate_maps(merger, two_bands, noise=True, seed=2)

posterior = Posterior(merger, both)
moving = posterior.maximize()
velocity, error = moving[2].radial_velocity, moving.stds["radial_velocity_2"]
print(f"v = {velocity.value:.0f} +- {error:.0f} km/s")
posterior.plot(unit="mJy/beam")[0].figure.savefig("scene_velocity.png", dpi=130)
