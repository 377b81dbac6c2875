"""From a Gadget snapshot to band maps with beams. The snapshot is made up here."""

import astropy.units as u
import h5py
import matplotlib.pyplot as plt
import numpy as np
import yt

from astro_sz import GasMoments, instrument_bands

rng = np.random.default_rng(0)


def halo(count, centre, core, keV, velocity):
    """Particles of a beta model, in Gadget's units: kpc/h, 1e10 Msun/h and km/s."""
    x = np.linspace(0, 12, 500)
    enclosed, mass = x - np.arctan(x), 0.2
    radius = np.interp(np.linspace(0, enclosed[-1], count), enclosed, x)
    direction = rng.normal(size=(count, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    number_density = count / (4 * np.pi * core**3 * enclosed[-1] * (1 + radius**2))
    return {
        "Coordinates": centre + core * radius[:, None] * direction,
        "Velocities": velocity + rng.normal(0, 100, (count, 3)),
        "Masses": np.full(count, mass),
        "Density": mass * number_density,
        "SmoothingLength": np.cbrt(3 * 128 / (4 * np.pi * number_density)),
        "InternalEnergy": 2.4e5 * keV / (1 + radius / 12),
    }


haloes = [
    halo(40_000, [4700, 4900, 5000], 130, 10, [300, 0, -400]),
    halo(15_000, [5550, 5250, 5000], 90, 6, [-900, 0, 1400]),
]
with h5py.File("snapshot.hdf5", "w") as file:
    counts = np.array([55_000, 0, 0, 0, 0, 0])
    file.create_group("Header").attrs.update(
        NumPart_ThisFile=counts,
        NumPart_Total=counts,
        MassTable=np.zeros(6),
        NumFilesPerSnapshot=1,
        BoxSize=1e4,
        Time=1.0,
        Redshift=0.0,
        Omega0=0.3,
        OmegaLambda=0.7,
        HubbleParam=0.7,
    )
    for name in haloes[0]:
        file[f"PartType0/{name}"] = np.concatenate([one[name] for one in haloes])
    file["PartType0/ParticleIDs"] = np.arange(counts[0])

yt.set_log_level("error")
ds = yt.load("snapshot.hdf5", default_species_fields="ionized")
bands = instrument_bands("so")[3:]
gas = GasMoments.from_yt(ds, "z", width=4 * u.Mpc, shape=128, bands=bands)
maps = gas.observe(bands, "uK_CMB", distance=900 * u.Mpc)

figure, panels = plt.subplots(1, 4, figsize=(11, 2.5), layout="constrained")
picture = panels[0].imshow(1e4 * gas.compton_y, origin="lower", extent=(-2, 2, -2, 2))
panels[0].set(title=r"$10^4\,y$", xlabel="Mpc")
figure.colorbar(picture)
half = (2 * u.Mpc / (900 * u.Mpc) * u.rad).to_value(u.arcmin)
for axes, band, image in zip(panels[1:], bands, maps.values.value, strict=True):
    peak = np.abs(image).max()
    style = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak, "extent": (-half, half) * 2}
    figure.colorbar(axes.imshow(image, origin="lower", **style))
    axes.set(title=f"{band.nominal:.0f} [µK$_\\mathrm{{CMB}}$]", xlabel="arcmin")
figure.savefig("snapshot_maps.png", dpi=80)
