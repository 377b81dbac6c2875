"""SZpack's default cluster as x^3 Delta n, up to temperatures beyond its fast modes."""

import matplotlib.pyplot as plt
import numpy as np

from astro_sz.engine import signal

x = np.geomspace(0.1, 100, 400)
figure, axes = plt.subplots(figsize=(7.5, 3.8), layout="constrained")
axes.axhline(0, color="0.8", lw=0.8)
for kT, style in ((10, "-"), (30, "-"), (75, "-"), (200, "--")):
    axes.semilogx(x, x**3 * 0.01 * signal(x, kT, beta_par=0.01), style, label=f"{kT} keV")
axes.set(xlabel=r"$x = h\nu / kT_\mathrm{cmb}$", ylabel=r"$x^3 \Delta n$", xlim=(0.1, 100))
axes.legend(frameon=False)
figure.savefig("szpack_defaults.png", dpi=100)
