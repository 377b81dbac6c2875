"""Maps of a merger of two haloes like A2029, with and without a beam."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

from astro_sz import GasMoments, instrument_bands
from astro_sz.gas import VikhlininDensity, VikhlininTemperature

PIXEL = 20 * u.kpc
offsets = np.arange(-49.5, 50) * PIXEL
x, y = offsets[None, :], offsets[:, None]


def halo(centre, size, speed):
    """A2029 as fitted by Vikhlinin et al. (2006), scaled self-similarly by ``size``."""
    kpc = size * u.kpc
    density = VikhlininDensity(
        n0=15.721e-3 * u.cm**-3,
        rc=84.2 * kpc,
        rs=908.9 * kpc,
        alpha=1.164,
        beta=0.545,
        eps=1.669,
        n02=0.351 * u.cm**-3,
        rc2=5 * kpc,
        beta2=1,
    )
    temperature = VikhlininTemperature(
        T0=16.19 * size**2 * u.keV,
        rt=3040 * kpc,
        a=-0.03,
        b=1.57,
        c=5.9,
        Tmin_T0=0.1,
        rcool=93 * kpc,
        acool=0.48,
    )
    return GasMoments.from_profiles(
        density,
        temperature,
        (x - centre[0], y - centre[1]),
        depth=5 * u.Mpc,
        velocity=[0, 0, speed] * u.km / u.s,  # z points toward the observer
        pixel_size=PIXEL,
    )


gas = halo([-260, -100] * u.kpc, 1.0, -500) + halo([340, 200] * u.kpc, 0.7, 1500)
seen = gas.smooth(1.4 * u.arcmin, distance=700 * u.Mpc)


bands = instrument_bands("so")[3:]
sharp, smooth = (moments.spectrum(bands, "uK_CMB").value for moments in (gas, seen))
peak = np.abs(sharp[1]).max()
columns = {
    "kT [keV]": ([gas.kT.value, seen.kT.value], {}),
    r"$\omega_1$": ([gas.omega1, seen.omega1], {}),
    f"{bands[1].nominal:.0f} [µK$_\\mathrm{{CMB}}$]": (
        [sharp[1], smooth[1]],
        {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak},
    ),
}
figure, panels = plt.subplots(2, 3, figsize=(8.4, 4.6), layout="constrained")
for column, (label, (images, style)) in zip(panels.T, columns.items(), strict=True):
    style = {"vmin": np.min(images), "vmax": np.max(images), **style}
    for axes, image, title in zip(column, images, (label, "the same in the beam"), strict=True):
        figure.colorbar(axes.imshow(image, origin="lower", extent=(-1, 1, -1, 1), **style))
        axes.set(title=title, xticks=(-1, 0, 1), yticks=(-1, 0, 1))
figure.supxlabel("offset [Mpc]")
figure.savefig("merging_cluster.png", dpi=64)

whole = gas.mean()
print(f"Over the whole map: kT = {whole.kT:.2f}, omega1 = {whole.omega1:.2f}")
