"""The thermal and kinetic signal of a cluster, and what Planck's bands read of it."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

from astro_sz import IsothermalSZ, Observed, ThermalSZ, instrument_bands

cluster = IsothermalSZ(tau=0.01, kT=15 * u.keV, radial_velocity=1000 * u.km / u.s)
at_rest = IsothermalSZ(tau=0.01, kT=15 * u.keV)
classical = ThermalSZ(cluster.compton_y, kT=0 * u.keV)
planck = Observed(cluster, instrument_bands("planck"))

nu = np.linspace(0, 1000, 400) * u.GHz
figure, axes = plt.subplots(figsize=(7.5, 4), layout="constrained")
axes.axhline(0, color="0.8", lw=0.8)
axes.plot(nu, cluster(nu), lw=2, label="15 keV, receding at 1000 km/s")
axes.plot(nu, cluster(nu) - at_rest(nu), "--", label="its kinetic part")
axes.plot(nu, classical(nu), ":", color="0.4", label="the classical effect, for the same y")
axes.plot(planck.frequencies, planck(planck.frequencies), "ko", ms=5, label="in Planck's bands")
axes.set(xlabel="frequency [GHz]", ylabel="SZ signal [MJy/sr]", xlim=(0, 1000))
axes.legend(frameon=False, loc="lower right")
figure.savefig("prediction.png", dpi=100)
