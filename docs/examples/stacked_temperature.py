"""The temperature of 200 stacked clusters, from a Planck-like sky with the CMB and dust."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18

import astro_sz as sz
from astro_sz.gas import UniversalPressure

# The survey: Planck's six upper bands, with their noise, the CMB and the Galaxy's dust.
bands, beams = sz.instrument_bands("planck")[3:], [9.7, 7.3, 5.0, 4.9, 4.8, 4.6] * u.arcmin
depth = [77, 33, 47, 154, 820, 30_000] * u.uK * u.arcmin
cirrus, ell = sz.ModifiedBlackBody(300 * u.Jy / u.sr, beta=1.6), np.array([100, 10_000])
noise = sz.NoiseSpectrum.white(depth, unit="uK_CMB") + sz.NoiseSpectrum.cmb()
noise += sz.NoiseSpectrum.of_sky(cirrus, ell, 5 * (ell / 100) ** -2.6)
middle = SkyCoord(0, 0, unit="deg")
wcs = sz.BandMaps.zeros(bands, middle, [10, 20] * u.deg, 2.5 * u.arcmin).wcs
wcs.wcs.ctype = ["RA---CAR", "DEC--CAR"]
empty = sz.BandMaps(bands, np.zeros((6, 240, 480)), unit="uK_CMB", wcs=wcs, beam=beams)
nothing = sz.Source(sz.PointSource(0 * u.mJy), center=middle)
values = sz.simulate_maps(nothing, empty.with_noise(spectrum=noise), noise=True, seed=2).values

# The catalogue: ten rows of twenty like clusters, a degree apart, with dust in their gas.
rows, columns = 24 * np.indices((10, 20)).reshape(2, -1) + 11.5
centers = wcs.pixel_to_world(columns, rows)
masses, redshifts = np.linspace(8e14, 16e14, 10) * u.Msun, np.linspace(0.15, 0.35, 10)
dust = sz.ModifiedBlackBody(redshift=0.25, fixed={"temperature": True}, name="dust")
clusters, strips = [], []
for row, (mass, z) in enumerate(zip(masses, redshifts, strict=True)):
    gas = UniversalPressure(mass, z, cosmology=Planck18)
    clusters += [sz.Cluster(gas, center=center) for center in centers[20 * row : 20 * row + 20]]
    first = clusters[20 * row]
    dust.amplitude = 100 * first.compton_y * u.MJy / u.sr
    scene = first + sz.Source(dust, shape=first)
    strips.append(
        np.tile(sz.simulate_maps(scene, empty[24 * row : 24 * row + 24, :24]).values, 20)
    )
survey = sz.BandMaps(empty.bands, values + np.hstack(strips), unit="uK_CMB", wcs=wcs)
survey.with_noise(spectrum=noise).write("survey.fits", overwrite=True)

# The measurement: a spectrum for each cluster, their mean, and a fit of gas and dust to it.
# The weights come from the catalogue, since a measured y would favour noise that adds to it.
fields = list(sz.BandMaps.cutouts("survey.fits", None, centers, size=40 * u.arcmin))
spectra = list(map(sz.template_photometry, fields, clusters))
weights = np.repeat(masses.value / 1e15, 20)
mean = sz.stack(spectra, weights)
posterior = sz.Posterior(sz.ThermalSZ(name="gas") + dust, mean)
chain = posterior.sample(seed=1)
chain.summary().pprint_all()

y = np.array([cluster.compton_y for cluster in clusters])
kT = np.average(u.Quantity([cluster.temperature for cluster in clusters]), weights=weights * y)
print(f"In the mock, y = {np.average(y, weights=weights):.3e} and kT = {kT:.2f}")

# The picture: the stacked fields less their median, the stacked spectrum, and its temperature.
figure = plt.figure(figsize=(10, 6), layout="constrained")
above, below = figure.subfigures(2, height_ratios=[1, 2])
images = sz.stack(fields, weights).to("kJy/sr").values.value
images = images - np.median(images, axis=(1, 2), keepdims=True)
for axes, image, band in zip(above.subplots(1, 6, sharey=True), images, bands, strict=True):
    shown = axes.imshow(
        image, "RdBu_r", vmin=-130, vmax=130, origin="lower", extent=[20, -20, -20, 20]
    )
    axes.set(title=f"{band.nominal:.0f}", xlabel="east [arcmin]", xticks=[15, 0, -15])
above.axes[0].set(ylabel="north [arcmin]", yticks=[-15, 0, 15])
above.colorbar(shown, ax=above.axes, label="kJy/sr", pad=0.01, shrink=0.8, aspect=12)
panels = below.subplot_mosaic("ak;bk", height_ratios=[2.3, 1], width_ratios=[2, 1])
posterior.plot(chain, axes=[panels["a"], panels["b"]])
panels["a"].tick_params(labelbottom=False)
panels["k"].hist(chain["kT_0"].value, 30, density=True, alpha=0.6, label="posterior")
panels["k"].axvline(kT.value, color="black", label="mock")
panels["k"].set(xlabel="$y$-weighted $kT$ [keV]", ylabel="probability density [1/keV]")
panels["k"].margins(y=0.2)
panels["k"].legend(frameon=False, loc="upper right")
figure.savefig("stacked_temperature.png", dpi=150)
