"""How far the factor from y to K_CMB in Planck's bands departs from the classical one."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

from astro_sz import instrument_bands

kT = np.linspace(0, 25, 101) * u.keV
figure, axes = plt.subplots(figsize=(7.5, 3.8), layout="constrained")
axes.axhline(1, color="0.8", lw=0.8)
for band in instrument_bands("planck"):
    if round(band.nominal.value) in (70, 100, 143, 353, 545):
        ratio = band.conversion("y", "K_CMB", kT=kT) / band.conversion("y", "K_CMB")
        axes.plot(kT, ratio, label=f"{band.nominal:.0f}")
axes.set(
    xlabel="y-weighted temperature [keV]", ylabel="factor / classical factor", xlim=(0, 25)
)
axes.legend(frameon=False)
figure.savefig("conversion_factors.png", dpi=100)
