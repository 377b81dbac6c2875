"""Other electrons, other light and the second scattering, beside the thermal signal."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

from astro_sz import IsothermalSZ, ModifiedBlackBody, NonThermalSZ, ScatteredBackground

kT, nu = 15 * u.keV, np.geomspace(20, 3000, 400) * u.GHz
thermal = IsothermalSZ(0.01, kT)
twice = IsothermalSZ(0.01, kT, second_scattering="sphere")
infrared = ModifiedBlackBody(0.13 * u.MJy / u.sr, 18 * u.K, beta=0.64)
scattered = ScatteredBackground(0.01, kT, background=infrared)

figure, axes = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
axes.axhline(0, color="0.8", lw=0.8)
axes.semilogx(nu, thermal(nu), "k", lw=2, label="thermal: tau = 0.01, 15 keV")
for p_min in (0.3, 1):
    lobe = NonThermalSZ(index=3, p_min=p_min, p_max=1000)
    lobe.compton_y = thermal.compton_y
    axes.plot(nu, lobe(nu), label=f"power law from p = {p_min}, of the same y")
axes.plot(nu, 100 * (twice(nu) - thermal(nu)), "--", label="second scattering, times 100")
axes.plot(nu, 100 * scattered(nu), "-.", label="infrared background, times 100")
axes.set(xlabel="frequency [GHz]", ylabel="change in brightness [MJy/sr]", xlim=(20, 3000))
axes.set_xticks([30, 100, 300, 1000, 3000], ["30", "100", "300", "1000", "3000"])
axes.legend(frameon=False, loc="upper left")
figure.savefig("more_physics.png", dpi=100)
