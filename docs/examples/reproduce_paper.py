"""The results of Chluba, Switzer, Nagai & Nelson (2013), beside ours."""

from functools import cache
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
from astropy import constants as const
from astropy.modeling.models import custom_model
from scipy import stats

import astro_sz as sz
from astro_sz.engine import AsymptoticBasis

T_CMB = 2.7255 * u.K
NU_PER_X = (const.k_B * T_CMB / const.h).to(u.GHz)
I0 = (2 * (const.k_B * T_CMB) ** 3 / (const.h * const.c) ** 2).to_value(u.MJy)
ELECTRON_KEV = (const.m_e * const.c**2).to_value(u.keV)
BULLET = sz.Photometry.read(Path(__file__).with_name("bullet.csv"))
AT_REST = {"beta_par": True}
X_LABEL = r"$x = h\nu / kT_\mathrm{cmb}$"


def heading(title):
    print(f"\n{title:<46}{'paper':>18}{'astro_sz':>20}")


def row(label, paper, ours):
    print(f"  {label:<44}{paper:>18}{ours:>20}")


def spread(samples, digits=1):
    samples = u.Quantity(samples).value
    return f"{samples.mean():.{digits}f} +- {samples.std():.{digits}f}"


def percentiles(samples, digits):
    low, middle, high = np.percentile(samples.value, [16, 50, 84])
    return f"{middle:.{digits}f} +{high - middle:.{digits}f} -{middle - low:.{digits}f}"


def correlation(chain, first, second):
    return f"{np.corrcoef(chain[first].value, chain[second].value)[0, 1]:.2f}"


def sample(sky, data=BULLET):
    """Return a chain, and the posterior's mean spectrum as a function."""
    posterior = sz.Posterior(sky, data, {"tau": stats.norm(0.0138, 0.0016)})
    chain = posterior.sample(seed=2013)
    draws = np.transpose([chain[name].value for name in posterior.param_names])[::101]
    return chain, lambda nu: u.Quantity([posterior.to_model(d)(nu) for d in draws]).mean(0)


@cache
def series_spectra(*x):
    """A chain asks for the same frequencies at every step."""
    return AsymptoticBasis(2).matrix(np.array(x)).T


@custom_model
def ThreeTerms(nu, tau=0.0138, first=14.0, second=300.0, third=6000.0):
    """The series in the means of kT, kT^2 and kT^3, in powers of keV (section 5.1)."""
    x = (nu / NU_PER_X).to_value("")
    spectra = series_spectra(*x.flat).reshape(-1, *x.shape)
    means = enumerate((first, second, third))
    dn = sum(spectra[k] * mean / ELECTRON_KEV ** (k + 1) for k, mean in means)
    return tau * I0 * x**3 * dn * u.MJy / u.sr


def bullet_cluster():
    spectra = {}
    heading("Bullet cluster (section 5.1)")
    chain, spectra["isothermal"] = sample(sz.IsothermalSZ(fixed=AT_REST))
    row("isothermal: kT [keV]", "14.8 +- 2.1", spread(chain["kT"]))

    dispersion = sz.DispersionSZ(fixed=AT_REST)
    chain, spectra["dispersion"] = sample(dispersion)
    row("dispersion: kT [keV]", "13.5 +- 1.8", spread(chain["kT"]))
    row("  omega1", "0.8 +- 0.4", spread(chain["omega1"], 2))
    row("  corr(kT, omega1)", "-0.4", correlation(chain, "kT", "omega1"))
    chain.corner().savefig("paper_corner.png", dpi=90)

    chain, _ = sample(sz.DispersionSZ())
    row("with beta_par: kT [keV]", "13.1 +- 2.0", spread(chain["kT"]))
    row("  omega1", "1.0 +- 0.6", spread(chain["omega1"], 2))
    row("  1000 beta_par", "-1.7 +- 2.1", spread(1000 * chain["beta_par"]))
    row("  corr(beta_par, omega1)", "-0.6", correlation(chain, "beta_par", "omega1"))

    chain, _ = sample(sz.DispersionSZ(fixed={**AT_REST, "omega2": False}))
    row("with omega2: omega1", "1.1 +- 0.6", spread(chain["omega1"], 2))
    row("  omega2", "2.0 +- 2.6", spread(chain["omega2"]))
    row("  corr(omega1, omega2)", "0.75", correlation(chain, "omega1", "omega2"))

    nu, values, errors = BULLET.frequencies, BULLET.values, BULLET.errors
    chain, _ = sample(dispersion, sz.Photometry(nu[:3], values[:3], errors[:3]))
    row("without 857 GHz: omega1", "0.4 +- 0.7", spread(chain["omega1"], 2))
    bands = [sz.Bandpass.tophat(centre, 0.1 * centre) for centre in nu]
    chain, _ = sample(dispersion, sz.Photometry(bands, values, errors))
    row("10% bands: kT [keV]", "13.6 +- 1.8", spread(chain["kT"]))
    row("  omega1", "0.72 +- 0.4", spread(chain["omega1"], 2))
    chain, _ = sample(dispersion, sz.Photometry(nu, values, errors / 5))
    row("errors / 5: corr(kT, omega1)", "-0.7", correlation(chain, "kT", "omega1"))

    two = sz.TwoTempSZ(fixed=AT_REST, bounds={"delta_kT": (0, 55)})
    chain, spectra["two temperatures"] = sample(two)
    row("two temperatures: kT [keV]", "7.2 +- 3.9", spread(chain["kT"]))
    row("  delta_kT [keV], below 55", "25 +19 -11", percentiles(chain["delta_kT"], 0))
    row("  f_tau", "0.27 +0.26 -0.17", percentiles(chain["f_tau"], 2))

    chain, spectra["three-term series"] = sample(ThreeTerms())
    variance = (chain["second"] - chain["first"] ** 2).value
    row("three-term series: kT [keV]", "13.7 +- 1.9", spread(chain["first"]))
    row("  spread of kT [keV]", "9.2 +- 2.5", spread(np.sqrt(variance[variance > 0])))
    row(
        "  samples with a negative variance, left out",
        "",
        f"{(variance <= 0).mean():.1%}",
    )

    figure, axes = plt.subplots(layout="constrained")
    grid = np.linspace(10, 1100, 200) * u.GHz
    for label, spectrum in spectra.items():
        axes.plot(grid, spectrum(grid), label=label)
    axes.errorbar(nu.value, values.value, errors.value, fmt="ko")
    axes.axhline(0, color="0.7", lw=0.8, zorder=0)
    axes.set(xlabel="frequency [GHz]", ylabel="posterior mean signal [MJy/sr]")
    axes.legend(frameon=False)
    figure.savefig("paper_spectra.png", dpi=130)


def derivative_spectra():
    x = np.linspace(0.01, 25, 2500)

    def spectrum(kT, order):
        return sz.IsothermalSZ(1, kT * u.keV).derivative(x * NU_PER_X, kT=order).value / I0

    def first_null(values):
        return x[np.flatnonzero(np.diff(np.sign(values)))[0]]

    heading("Derivative spectra (section 3.2), in x")
    for kT, quoted in {10: ("2.26", "4", "7.2"), 50: ("2.26", "4.89", "10")}.items():
        slope = spectrum(kT, 1)
        found = (x[slope.argmin()], first_null(slope), x[slope.argmax()])
        for name, paper, ours in zip(
            ("minimum", "null", "maximum"), quoted, found, strict=True
        ):
            row(f"S1 at {kT} keV: {name}", paper, f"{ours:.2f}")
    for kT, minimum in {10: "5.8", 50: "7.2"}.items():
        bend = spectrum(kT, 2)
        row(f"S2 at {kT} keV: first maximum", "2.12", f"{x[bend[x < 3].argmax()]:.2f}")
        row(f"S2 at {kT} keV: first null", "3.5", f"{first_null(bend):.2f}")
        row(f"S2 at {kT} keV: minimum", minimum, f"{x[bend.argmin()]:.2f}")

    figure, panels = plt.subplots(2, 2, figsize=(9, 6), sharex=True, layout="constrained")
    for order, axes in enumerate(panels.flat, start=1):
        for kT in (10, 20, 30, 40, 50):
            axes.plot(x, spectrum(kT, order), color=plt.cm.viridis(kT / 55), label=f"{kT} keV")
        axes.set(ylabel=rf"$S^{{({order})}} / \tau I_0$", xlabel=X_LABEL * (order > 2))
    panels[0, 0].legend(frameon=False)
    figure.savefig("paper_derivatives.png", dpi=110)


def null():
    def x_null(kT, width=None, **moments):
        return (sz.DispersionSZ(kT=kT * u.keV, **moments).null(width) / NU_PER_X).value

    heading("The null (section 4), in x")
    for kT in (5, 30):
        t = kT / 5
        paper = 3.83 * (1 + 0.011 * t - 8.6e-5 * t**2)
        row(f"at {kT} keV", f"{paper:.3f}", f"{x_null(kT):.3f}")
        shift = x_null(kT, omega1=0.2) - x_null(kT)
        row(
            "  shift for omega1 = 0.2",
            f"{0.0084 * t * (1 - 0.069 * t):.4f}",
            f"{shift:.4f}",
        )
    shift = x_null(5, 10 * u.percent) - x_null(5)
    row("shift in a 10% band, at 5 keV", "-0.002", f"{shift:.5f}")

    kT = np.geomspace(3, 30, 50)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    for beta in (-0.002, -0.001, 0, 0.001, 0.002):
        left.plot(kT, x_null(kT, beta_par=beta), label=rf"$\beta_\parallel = {beta}$")
    for name, symbol, value in (
        ("omega1", r"\omega_1", 0.2),
        ("sigma1", r"\sigma_1", 1e-3),
        ("kappa", r"\kappa", 1e-4),
        ("beta_perp2", r"\beta_\perp^2", 1e-4),
    ):
        right.plot(kT, x_null(kT, **{name: value}) - x_null(kT), label=f"${symbol} = {value}$")
    for axes, label in ((left, "x at the null"), (right, "shift of the null, in x")):
        axes.set(xlabel="kT [keV]", ylabel=label)
        axes.legend(frameon=False, fontsize="small")
    figure.savefig("paper_null.png", dpi=110)


def biases():
    heading("Biases (sections 3.2.1, 3.2.4 and 4.1)")
    everywhere = sz.Photometry(np.geomspace(0.1, 30, 200) * NU_PER_X, 0, 1, unit="Jy/sr")
    for kT, from_null in ((5, "19%"), (30, "13%")):
        truth = sz.DispersionSZ(0.01, kT * u.keV, omega1=0.001)
        guess = sz.IsothermalSZ(0.01, kT * u.keV, fixed=AT_REST)
        bias = sz.parameter_bias(truth, guess, everywhere)
        paper = 1 / (1 + 0.027 * kT**0.86), np.exp(-0.026 * kT**0.86)
        row(f"alpha_tau at {kT} keV", f"{paper[0]:.3f}", f"{-bias['tau'] / 1e-5:.3f}")
        row(
            f"alpha_T at {kT} keV",
            f"{paper[1]:.3f}",
            f"{bias['kT'].value / kT / 1e-3:.3f}",
        )
        truth.omega1, guess.tau.fixed = 0.2, True
        bias = sz.parameter_bias(truth, guess, sz.Photometry(truth.null(), 0, 1, unit="Jy/sr"))
        row(
            f"kT from the null, omega1 = 0.2, at {kT} keV",
            from_null,
            f"{bias['kT'].value / kT:.0%}",
        )
    band, sky = sz.Bandpass.tophat(7 * NU_PER_X, 0.7 * NU_PER_X), sz.IsothermalSZ()
    loss = 1 - (band.average(sky) / sky(band.nominal)).value
    row("signal at x = 7 in a 10% band", "nearly 10%", f"{loss:.2%}")


def two_temperatures():
    x = np.linspace(0, 25, 500)
    nu = x * NU_PER_X
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    for step in (5, 10, 15, 20):
        exact = sz.TwoTempSZ(0.01, 5 * u.keV, step * u.keV, 0.2)
        expansion, worst = exact.to_dispersion(), []
        for axes, dropped in zip(panels[::-1], ("omega3", "omega2"), strict=True):
            setattr(expansion, dropped, 0)
            residual = (exact(nu) - expansion(nu)).value
            axes.plot(x, residual / 0.013, label=rf"$\Delta kT$ = {step} keV")
            worst.append(np.abs(residual).max() / exact(nu).value.max())
    heading("5 and 25 keV (section 3.3): residual / peak")
    row("with omega1", "a few percent", f"{worst[1]:.1%}")
    row("with omega1 and omega2", "far smaller", f"{worst[0]:.1%}")
    panels[0].set(xlabel=X_LABEL, ylabel="residual / (0.013 MJy/sr)", title=r"with $\omega_1$")
    panels[1].set(xlabel=X_LABEL, title=r"with $\omega_1$ and $\omega_2$")
    panels[1].legend(frameon=False, fontsize="small")
    figure.savefig("paper_two_temperatures.png", dpi=110)


for part in (bullet_cluster, derivative_spectra, null, biases, two_temperatures):
    part()
