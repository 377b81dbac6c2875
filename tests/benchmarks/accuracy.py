"""Errors against direct integration, as shares of the peak of x^3 Delta n."""

import astropy.units as u
import numpy as np

import astro_sz as sz
from astro_sz.engine import PivotBasis, integrate, signal
from astro_sz.engine.bases._pivot import _REGIONS
from tests.helpers import I0, NU0, occupation, peak_error

X = np.geomspace(0.1, 30, 100)


def run(baseline):
    peer = baseline.isothermal(X) if baseline.is_szpack else None
    print("kT, with beta_par = 0.003: astro_sz, SZpack")
    for kT in (0.5, 1.9, 5.0, 10.0, 25.0, 50.0, 74.0, 120.0, 200.0):
        exact = integrate(X, kT, 0.003)
        theirs = f"{peak_error(X, peer(kT, 0.003), exact):.0e}" if peer and kT < 75 else "-"
        print(f"{kT:6g}  {peak_error(X, signal(X, kT, 0.003), exact):.0e}  {theirs}")

    _approximations()

    print("PivotBasis: moments, and the worst error over its goal at rest and at beta = 0.01")
    for goal, k_max in _REGIONS:
        basis = PivotBasis(goal, k_max)
        kT = np.r_[np.linspace(0, basis.kT_max, 2000), basis._tops, basis._tops[:-1] + 1e-9]
        worst = []
        for velocity in ((0, 0), (0.01, 0), (-0.01, 0), (0, 1e-4)):
            found = basis.matrix(X) @ basis.moments(1, kT[:, None], *velocity)
            error = X[:, None] ** 3 * (found - signal(X[:, None], kT, *velocity))
            worst.append(0.01 * I0.value * np.abs(error).max() / (0.013 * goal))
        print(f"{goal:6g} {k_max:2} {basis.n_moments:4}  {worst[0]:.2f}  {max(worst[1:]):.2f}")


def _approximations():
    def velocity(beta):
        return lambda kT: (signal(X, kT, beta), integrate(X, kT, beta, all_orders=True))

    def once(tau, geometry):
        return lambda kT: [
            occupation(sz.IsothermalSZ(tau, kT * u.keV, second_scattering=g), X)
            for g in (None, geometry)
        ]

    def centre(width):
        bands = [sz.Bandpass([1 - width / 2, 1 + width / 2] * (x * NU0), [1, 1]) for x in X]

        def both(kT):
            model = sz.IsothermalSZ(1, kT * u.keV)
            return signal(X, kT), occupation(sz.Observed(model, bands), X)

        return both

    rows = {
        f"stopping at beta^2, beta_par = {beta}": velocity(beta)
        for beta in (0.003, 0.01, 0.03, 0.1)
    }
    rows |= {
        f"single scattering, tau = 0.01, {g}": once(0.01, g) for g in ("isotropic", "sphere")
    }
    rows |= {f"the centre of a {width:.0%} top-hat": centre(width) for width in (0.1, 0.3)}
    print("The cost of each approximation at 1, 5, 15 and 40 keV")
    for label, pair in rows.items():
        print(
            f"  {label:<42}"
            + "  ".join(f"{peak_error(X, *pair(kT)):.0e}" for kT in (1, 5, 15, 40))
        )
