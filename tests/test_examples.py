"""The examples give the right numbers: those they print, and those they draw.

Each is worked out again here, from closed forms and direct integration.
"""

import os
import re
import runpy
from pathlib import Path

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import constants as const
from astropy.cosmology import Planck18
from numpy.polynomial import Chebyshev, chebyshev, legendre
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares

from astro_sz import NoiseSpectrum
from astro_sz.engine import integrate, integrate_distribution, signal
from astro_sz.engine.scattering._operator import scattering_rule
from astro_sz.exceptions import AstroSZWarning
from astro_sz.gas import UniversalPressure
from tests.helpers import (
    ELECTRON_KEV,
    I0,
    NU0,
    T_CMB,
    kinetic_shape,
    reference,
    thermal_shape,
)

DOCS = Path(__file__).parents[1] / "docs"
MAKE_FIGURES = runpy.run_path(str(DOCS / "make_figures.py"))
NUMBER = r"(?<![\w.])[-+]?\d+(?:\.\d+)?(?:e[-+]\d+)?"
LIGHT = const.c.to_value(u.km / u.s)
ARCSEC = u.arcsec.to(u.rad)


@pytest.fixture
def run():
    """Return a function that runs an example, and gives its variables and its figures."""

    def run_and_draw(name):
        variables, figures = MAKE_FIGURES["run_example"](name)
        for figure in figures.values():
            figure.set_layout_engine("none")  # the slow half of drawing
            figure.draw_without_rendering()
        return variables, figures

    yield run_and_draw
    plt.close("all")


def curves(figure):
    """Return the x and y of each labelled line in a figure's first panel."""
    lines = [line for line in figure.axes[0].lines if not line.get_label().startswith("_")]
    return {line.get_label(): line.get_xydata().T for line in lines}


def numbers(text):
    return [float(number) for number in re.findall(NUMBER, text)]


def assert_printed(text, expected, slack=0.0):
    """Compare every number in ``text``, to its last digit and a ``slack`` for each."""
    printed = re.findall(NUMBER, text)
    assert len(printed) == len(expected), text
    for figure, value, extra in np.broadcast(printed, expected, slack):
        digits, _, exponent = figure.partition("e")
        last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        assert float(figure) == pytest.approx(value, abs=0.501 * last_digit + extra), text


def to_x(gigahertz):
    return gigahertz / NU0.value


def brightness(x, occupation):
    """x^3 Delta n, in MJy/sr."""
    return I0.value * x**3 * occupation


def tophat_rule(band):
    """Return x and weights for the mean over a top-hat."""
    nodes, weights = legendre.leggauss(8)
    low, high = to_x(band.frequency[[0, -1]].to_value(u.GHz))
    return low + (high - low) * (nodes + 1) / 2, weights / 2


def in_kelvin_cmb(intensity, x, weights):
    """The reading of a band, for an intensity in MJy/sr at the x of its rule."""
    return T_CMB.value * (intensity @ weights) / (brightness(x, kinetic_shape(x)) @ weights)


def thermal_series(x, hottest, degree):
    """Return Y / theta as a function of kT, through a few direct integrals."""
    series = [Chebyshev.basis(k, (0, hottest)) for k in range(degree + 1)]
    kT = hottest * (chebyshev.chebpts1(degree + 1) + 1) / 2
    values = [integrate(x.ravel(), one) * ELECTRON_KEV / one for one in kT]
    terms = np.linalg.solve(np.transpose([term(kT) for term in series]), values)
    return lambda kT: ([term(kT) for term in series] @ terms).reshape(x.shape)


def best_fit(residuals, start):
    """Return SciPy's chi-square, parameters and errors."""
    fit = least_squares(residuals, start, "3-point", x_scale=start, ftol=1e-14, xtol=1e-14)
    return 2 * fit.cost, fit.x, np.diag(np.linalg.inv(fit.jac.T @ fit.jac)) ** 0.5


def test_prediction(run):
    found, figures = run("prediction")
    moving, kinetic, classical, planck = curves(figures["prediction.png"]).values()
    x, beta = to_x(moving[0, 1:]), -1000 / LIGHT
    expected, at_rest = (brightness(x, 0.01 * integrate(x, 15, b)) for b in (beta, 0))
    assert_allclose(moving[1], [0, *expected], atol=1e-8)
    assert_allclose(kinetic[1], [0, *(expected - at_rest)], atol=1e-8)
    y = 0.01 * 15 / ELECTRON_KEV
    assert_allclose(classical[1], [0, *brightness(x, y * thermal_shape(x))], atol=1e-8)

    bands = found["planck"].bands
    x, weights = np.transpose([tophat_rule(band) for band in bands], (1, 0, 2))
    # Planck quotes the intensity of a source that goes as 1 / nu.
    quoted = (weights * to_x(planck[0])[:, None] / x).sum(axis=1)
    means = (weights * brightness(x, 0.01 * integrate(x, 15, beta))).sum(axis=1)
    assert_allclose(planck[0], [band.nominal.to_value(u.GHz) for band in bands])
    assert_allclose(planck[1], means / quoted, atol=1e-7)


def test_szpack_defaults(run):
    drawn = curves(run("szpack_defaults")[1]["szpack_defaults.png"])
    assert list(drawn) == ["10 keV", "30 keV", "75 keV", "200 keV"]
    for label, (x, y) in drawn.items():
        assert_allclose(y, 0.01 * x**3 * integrate(x, numbers(label)[0], 0.01), atol=1e-10)
    table = reference("szpack_isothermal")
    rows = table[(abs(table["kT_keV"] - 10) < 1e-3) & (table["beta_par"] == 0.01)]
    x, y = drawn["10 keV"]
    assert_allclose(CubicSpline(x, y)(rows["x"]), 0.01 * rows["x"] ** 3 * rows["dn"], atol=1e-9)


def test_more_physics(run):
    thermal, *lobes, second, infrared = curves(
        run("more_physics")[1]["more_physics.png"]
    ).values()
    x = to_x(thermal[0])
    assert_allclose(thermal[1], brightness(x, 0.01 * integrate(x, 15)), atol=1e-8)

    for p_min, (_, drawn) in zip((0.3, 1), lobes, strict=True):
        count = (p_min**-2 - 1000**-2) / 2
        pressure = quad(lambda p: 1 / (3 * p * np.hypot(1, p)), p_min, 1000, limit=200)[0]
        tau = 0.01 * 15 / ELECTRON_KEV * count / pressure
        change = integrate_distribution(x[::21], lambda p: p**-3, p_min, 1000)
        assert_allclose(drawn[::21], brightness(x[::21], tau * change), atol=1e-7)

    table = reference("quadrature_second_scattering")
    rows = table[(abs(table["kT_keV"] - 15) < 1e-3) & (table["x"] > x[0])]
    twice = 0.86685 * rows["T0_of_Y"] + 0.14606 * rows["T2_of_Y"] - rows["Y"]
    expected = brightness(rows["x"], 0.01**2 / 2 * twice)
    assert_allclose(CubicSpline(x, second[1])(rows["x"]), 100 * expected, atol=1e-7)

    def dust(x):
        return x**3.64 / np.expm1(x * T_CMB.value / 18)

    shifts, (weights,) = scattering_rule(15 / ELECTRON_KEV, 0)
    scattered = dust(np.outer(x, np.exp(shifts))) @ (weights * np.exp(-3 * shifts))
    expected = 0.01 * 0.13 * (scattered - dust(x)) / dust(to_x(353))
    assert_allclose(infrared[1], 100 * expected, atol=1e-7)


def test_conversion_factors(run):
    found, figures = run("conversion_factors")
    bands = {f"{band.nominal:.0f}": band for band in found["instrument_bands"]("planck")}
    drawn = curves(figures["conversion_factors.png"])
    assert list(drawn) == ["70 GHz", "100 GHz", "143 GHz", "353 GHz", "545 GHz"]
    x, weights = np.transpose([tophat_rule(bands[label]) for label in drawn], (1, 0, 2))
    Y, classical = thermal_series(x, 25, 8), (weights * x**3 * thermal_shape(x)).sum(axis=1)
    kT, ratios = np.transpose(list(drawn.values()), (1, 2, 0))
    expected = [(weights * x**3 * Y(one)).sum(axis=1) / classical for one in kT[:, 0]]
    assert_allclose(ratios, expected, rtol=1e-5)


def test_basis_errors(run):
    found, figures = run("basis_errors")
    drawn, x = curves(figures["basis_errors.png"]), found["x"][:, 0]

    def peak(kT):
        return abs(x**3 * integrate(x, kT)).max()

    for kT in (5, 13):
        # The first term is the classical effect, which is worst in the hottest gas.
        counts, errors = drawn[f"asymptotic, to {kT} keV"]
        gap = x**3 * (kT / ELECTRON_KEV * thermal_shape(x) - integrate(x, kT))
        assert counts.tolist() == [4 * k + 7 for k in range(11)]
        assert errors[0] == pytest.approx(abs(gap).max() / peak(kT), rel=1e-9)
    # The series still converges at 5 keV, and no longer at 13 keV.
    assert (np.diff(drawn["asymptotic, to 5 keV"][1]) < 0).all()
    assert drawn["asymptotic, to 13 keV"][1].min() > 1e-4

    # Table 1 of the paper, and its goals: at tau = 0.01, in units of 0.013 MJy/sr. Each
    # error is largest at the top of a region, and the coolest region ends at 5.76 keV.
    counts, errors = drawn["pivot, to 60 keV"]
    goals = np.array([1, 1, 1, 0.1, 0.1, 0.1, 0.01, 0.01, 0.01, 5e-4]) * 1.3 / I0.value
    assert counts.tolist() == [51, 51, 43, 67, 63, 75, 83, 75, 87, 115]
    assert ((0.3 * goals / peak(60) < errors) & (errors < goals / peak(5.76))).all()

    # Chebyshev series converge geometrically, down to the table's own error.
    for kT, terms, bound in ((60, 12, 1e-7), (60, 16, 2e-10), (200, 20, 5e-9)):
        counts, errors = drawn[f"Chebyshev, to {kT} keV"]
        assert counts.tolist() == list(range(8, 113, 8))
        assert (errors[counts >= 4 * terms] < bound).all()
        assert (np.diff(np.log(errors[counts <= 4 * terms])) < -1).all()


def test_bullet_cluster(run, capsys):
    _, figures = run("bullet_cluster")
    _, isothermal, dispersion, two, _, table, _ = capsys.readouterr().out.split("\n\n")
    nu, values, errors = np.loadtxt(DOCS / "examples/bullet.csv", delimiter=",", skiprows=1).T
    Y = thermal_series(to_x(nu), 50, 12)

    def S(kT):
        return brightness(to_x(nu), 0.0138 * kT / ELECTRON_KEV * Y(kT))

    def S2(kT, step=0.01):
        return kT**2 / 2 * (S(kT + step) - 2 * S(kT) + S(kT - step)) / step**2

    models = [
        (isothermal, S, [13.0]),
        (dispersion, lambda kT, omega1: S(kT) + omega1 * S2(kT), [13.0, 0.8]),
        (two, lambda kT, step: 0.8 * S(kT) + 0.2 * S(kT + step), [6.0, 35.0]),
    ]
    drawn = curves(figures["bullet_cluster.png"]).values()
    for (printed, model, start), curve in zip(models, drawn, strict=True):
        chi2, best, stds = best_fit(lambda p, model=model: (model(*p) - values) / errors, start)
        # astropy's fitter stops within a thousandth of an error of the minimum.
        slack = [0, *np.repeat(1e-3 * stds, 2)]
        assert_printed(printed.replace("chi^2", ""), [chi2, *np.c_[best, stds].flat], slack)
        assert_allclose(CubicSpline(*curve)(nu), model(*best), atol=1e-4)

    # The posterior, summed over a grid of tau, kT and omega1.
    axes = np.linspace(0.007, 0.0206, 50), np.linspace(7, 30, 70), np.linspace(-1.5, 3.5, 60)
    tau, kT, omega1 = np.meshgrid(*axes, indexing="ij")
    mean, spread = (np.array([f(one) for one in axes[1]])[:, None] for f in (S, S2))
    spectra = tau[..., None] / 0.0138 * (mean + omega1[..., None] * spread)
    chi2 = (((spectra - values) / errors) ** 2).sum(axis=-1) + ((tau - 0.0138) / 0.0016) ** 2
    rows = table.splitlines()[2:]
    for row, quantity in zip(rows, (tau, kT, omega1, tau * kT / ELECTRON_KEV), strict=False):
        *printed, n_effective = numbers(row)
        expected = summary(quantity.ravel(), np.exp(-chi2.ravel() / 2))
        assert n_effective > 2000
        # A percentile is about 1.5 times as noisy as a mean.
        assert_allclose(
            printed, expected, rtol=0, atol=4 * 1.5 * expected[1] / n_effective**0.5
        )
    assert numbers(rows[4])[:5] == [0] * 5  # the radial velocity


def summary(values, weights):
    """The mean, the standard deviation, and the 16th, 50th and 84th percentiles."""
    points, index = np.unique(values, return_inverse=True)
    shares = np.bincount(index, weights) / weights.sum()
    mean, below = shares @ points, shares.cumsum() - shares / 2
    std = (shares @ (points - mean) ** 2) ** 0.5
    return [mean, std, *np.interp([0.16, 0.5, 0.84], below, points)]


def test_nine_bands(run, capsys):
    found, _ = run("nine_bands")
    bands, errors = found["bands"], found["errors"].to_value(u.K)
    x, weights = np.transpose([tophat_rule(band) for band in bands], (1, 0, 2))
    beams = [np.pi / np.log(16) * band.beam.to_value(u.rad) ** 2 for band in bands]
    Y = thermal_series(x, 20, 8)

    def readings(compton_y, kT, dust, temperature, flux):
        def grey_body(x):
            return x**4.5 / np.expm1(x * T_CMB.value / temperature)

        sky = brightness(x, compton_y * Y(kT)) + dust * grey_body(x) / grey_body(to_x(353))
        sky += 1e-9 * flux * (x / to_x(150)) ** -0.7 / np.c_[beams]
        return np.array(list(map(in_kelvin_cmb, sky, x, weights)))

    truth = [2e-4, 11, 0.04, 17, 4]
    values = readings(*truth) + errors * np.random.default_rng(1).normal(size=9)
    assert_allclose(found["values"].to_value(u.K), values, rtol=1e-6)
    _, best, stds = best_fit(lambda p: (readings(*p) - values) / errors, truth)
    rows = capsys.readouterr().out.splitlines()[1:]
    for row, true, value, std in zip(rows, truth, best, stds, strict=True):
        assert_printed(row, [true, value, std], 1e-3 * std)
        assert abs(value - true) < 3 * std


def a2029(r):
    """n_e in cm^-3 and kT in keV at r in kpc, by Vikhlinin et al. (2006)."""
    main = 15.721e-3**2 * (r / 84.2) ** -1.164 * (1 + (r / 84.2) ** 2) ** (0.582 - 3 * 0.545)
    square = main * (1 + (r / 908.9) ** 3) ** (-1.669 / 3) + 0.351**2 * (1 + (r / 5) ** 2) ** -3
    cool, t = (r / 93) ** 0.48, r / 3040
    return square**0.5, 16.19 * (cool + 0.1) / (cool + 1) * t**0.03 / (1 + t**1.57) ** (
        5.9 / 1.57
    )


def test_merging_cluster(run, capsys):
    found, _ = run("merging_cluster")
    x, y = np.meshgrid(*[np.arange(-49.5, 50) * 20] * 2)
    nu, weights = tophat_rule(found["bands"][1])
    # The sums of 1, kT, kT^2 and the second band's reading over the optical depth.
    sums, is_smooth = np.zeros((4, *x.shape)), True
    for (x0, y0), size, speed in (((-260, -100), 1.0, -500), ((340, 200), 0.7, 1500)):
        b, beta = np.geomspace(10, 2000, 60)[:, None], speed / LIGHT
        nodes, steps = legendre.leggauss(40)
        end = np.arcsinh(5000 / b)
        r = b * np.cosh(end * (nodes + 1) / 2)  # with z = b sinh(t), so that dz = r dt
        density, kT = a2029(r / size)
        dtau = density * r * end * steps * const.sigma_T.cgs.value * u.kpc.to(u.cm) * (1 - beta)
        kT = size**2 * kT
        reading = in_kelvin_cmb(brightness(nu, signal(nu, kT[..., None], beta)), nu, weights)
        columns = (dtau * [kT**0, kT, kT**2, 1e6 * reading]).sum(axis=-1)
        distance = np.hypot(x - x0, y - y0)
        sums += CubicSpline(np.log(b[:, 0]), columns, axis=1)(np.log(distance))
        # Nearer a cusp, a pixel's mean and its middle differ.
        is_smooth &= distance > 200

    def assert_maps(gas, band_map, sums, where):
        tau, first, second, reading = sums
        assert_allclose(gas.kT.value[where], (first / tau)[where], rtol=1e-3)
        assert_allclose(gas.omega1[where], (second * tau / first**2 - 1)[where], rtol=2e-3)
        assert_allclose(band_map[where], reading[where], atol=1e-3 * abs(reading).max())

    assert_maps(found["gas"], found["sharp"][1], sums, is_smooth)
    sigma = (1.4 * u.arcmin).to_value(u.rad) * 700e3 / 20 / np.log(256) ** 0.5
    is_inside = (abs(x) < 500) & (abs(y) < 500)
    smoothed = gaussian_filter(sums, (0, sigma, sigma))
    assert_maps(found["seen"], found["smooth"][1], smoothed, is_smooth & is_inside)
    tau, first, second, _ = sums.sum(axis=(1, 2))
    assert_printed(capsys.readouterr().out, [first / tau, second * tau / first**2 - 1])


def test_snapshot_maps(run):
    """The maps hold what the particles in view add up to."""
    pytest.importorskip("yt")
    found, _ = run("snapshot_maps")
    particles = {
        name: np.concatenate([halo[name] for halo in found["haloes"]])
        for name in ("Coordinates", "Masses", "InternalEnergy", "Velocities")
    }
    in_view = (abs(particles["Coordinates"][:, :2] - 5000) / 0.7 < 2000).all(axis=1)
    _, mass, energy, velocity = (column[in_view] for column in particles.values())
    # Ionised gas with 76% hydrogen has 0.88 electrons and 1.7 particles for each nucleon.
    kT = (2 / 3 * energy * (u.km / u.s) ** 2 * const.m_p / 1.7).to_value(u.keV)
    electrons = 0.88 * mass * 1e10 / 0.7 * u.Msun / const.m_p
    tau = (electrons * const.sigma_T / (4 * u.Mpc) ** 2).to_value("")
    # Kernels and beams carry a little of the signal across the map's edge.
    assert found["gas"].compton_y.mean() == pytest.approx(tau @ kT / ELECTRON_KEV, rel=0.01)
    expected = []
    for x, weights in map(tophat_rule, found["bands"]):
        each = signal(x, kT[:, None], velocity[:, 2:] / LIGHT)
        expected.append(1e6 * in_kelvin_cmb(brightness(x, tau @ each), x, weights))
    means = found["maps"].values.value.mean(axis=(1, 2))
    assert_allclose(means, expected, atol=0.01 * np.abs(expected).max())


def test_map_fits(run, capsys):
    found, _ = run("map_fits")
    fit, gas = found["fit"], found["gas"].smooth(1.4 * u.arcmin)
    # The gas's pixels are half as wide as those of the fit.
    truth = gas[60:101:2, 60:101:2]
    core = (slice(7, 14),) * 2
    assert not fit.flags[core].any()
    assert_allclose(fit["compton_y"][core], truth.compton_y[core], rtol=0.02)
    assert (abs(fit["kT"] - truth.kT_y) < 3 * fit.stds["kT"])[core].all()
    assert np.corrcoef(fit["beta_par"][core].ravel(), truth.beta_par[core].ravel())[0, 1] > 0.99

    # The aperture's posterior holds the gas within 1 arcmin, whose rotation cancels.
    inside = np.hypot(*np.ogrid[-10:11, -10:11]) * 0.3 < 1
    y = truth.compton_y[inside].mean()
    kT = np.average(truth.kT_y.value[inside], weights=truth.compton_y[inside])
    rows = capsys.readouterr().out.splitlines()[-5:]
    for row, true in zip(rows, (y * ELECTRON_KEV / kT, kT, 0, y, 0), strict=True):
        samples = found["chain"][row.split()[0]].value
        mean, std = samples.mean(), samples.std()
        assert abs(mean - true) < 3 * std, row
        percentiles = np.percentile(samples, [16, 50, 84])
        assert_printed(row.rsplit(maxsplit=1)[0], [mean, std, *percentiles], 0.01 * std)


def test_scene_fit(run, capsys):
    """Here each model is projected, sampled finely, convolved, binned and fitted."""
    found, _ = run("scene_fit")
    distance = Planck18.angular_diameter_distance(0.6).to_value(u.kpc)
    # Cells of a third of a pixel, with a margin of 8 pixels, in arcsec north and east.
    north, east = 4 / 3 * np.arange(-136, 137)[:, None], 4 / 3 * np.arange(136, -137, -1)
    Y = {nu: thermal_series(to_x(np.array([nu])), 12, 5) for nu in (150, 260)}

    def cluster(nu, mass, centre, beta=0.0):
        gas = UniversalPressure(mass * u.Msun, 0.6, cosmology=Planck18)
        b, (nodes, steps) = np.geomspace(1, 3000, 60)[:, None], legendre.leggauss(40)
        end = np.arccosh(5 * gas.r500.to_value(u.kpc) / b)
        r = b * np.cosh(end * (nodes + 1) / 2)
        y = gas(r * u.kpc) * (r * end * steps * u.kpc) * const.sigma_T / (ELECTRON_KEV * u.keV)
        x, kT = to_x(np.array([nu])), gas.kT.to_value(u.keV)
        per_y = (1 - beta) * signal(x, kT, beta) * ELECTRON_KEV / kT if beta else Y[nu](kT)
        radius = np.hypot(east - centre[0], north - centre[1]).clip(0.5) * ARCSEC * distance
        profile = CubicSpline(np.log(b[:, 0]), y.to_value("").sum(axis=1))
        return brightness(x, per_y) * profile(np.log(radius))

    def band(nu, fwhm, flux, alpha, sky):
        sigma = fwhm / np.log(256) ** 0.5
        per_beam = 1e9 * 2 * np.pi * (sigma * ARCSEC) ** 2
        point = np.exp(-((east - 42) ** 2 + north**2) / (2 * sigma**2))
        fine = per_beam * gaussian_filter(sky, 0.75 * sigma)
        fine += flux * (nu / 150) ** alpha * point
        return fine[24:-24, 24:-24].reshape(75, 3, 75, 3).mean(axis=(1, 3))

    def residuals(model, maps, error):
        difference = model - maps.values.value
        return (difference - difference.mean(axis=(1, 2), keepdims=True)).ravel() / error

    def one_band(p):
        return residuals(band(150, 18, p[1], 0, cluster(150, p[0], (0, 0))), found["maps"], 0.3)

    def two_bands(p):
        main, flux, alpha, clump, beta = p
        model = []
        for nu, fwhm in ((150, 18), (260, 12)):
            sky = cluster(nu, main, (0, 0)) + cluster(nu, clump, (-60, 60), beta)
            model.append(band(nu, fwhm, flux, alpha, sky))
        return residuals(np.array(model), found["both"], 0.2)

    def fitted(function, scene, names):
        """Take a step of Gauss and Newton from the example's fit, which must not move it."""
        start = np.array([getattr(scene, name).value for name in names])
        at_start = function(start)
        slopes = [(function(start + d) - at_start) / d.sum() for d in 1e-3 * np.diag(start)]
        covariance = np.linalg.inv(np.inner(slopes, slopes))
        return start - covariance @ (slopes @ at_start), np.diag(covariance) ** 0.5

    slack = np.array([0.1, 0.01])  # of the error, for a value and for the error itself
    mass, flux, velocity = capsys.readouterr().out.splitlines()
    best, stds = fitted(one_band, found["best"], ["M500_0", "amplitude_1"])
    assert_printed(mass, [best[0], stds[0]], stds[0] * slack)
    assert_printed(flux, [best[1], stds[1]], stds[1] * slack)
    names = ["M500_0", "amplitude_1", "alpha_1", "M500_2", "beta_par_2"]
    best, stds = fitted(two_bands, found["moving"], names)
    assert_printed(velocity, [-LIGHT * best[4], LIGHT * stds[4]], LIGHT * stds[4] * slack)


def test_nika2_cluster(tmp_path, capsys):
    """3.409 +- 0.079 and 3.35 are from a brute-force fit that shares no code with ours."""
    maps, beams = (os.environ.get(f"ASTRO_SZ_{name}") for name in ("MAPS", "BEAMS"))
    if not (maps and beams):
        pytest.skip("ASTRO_SZ_MAPS and ASTRO_SZ_BEAMS do not name the real files")
    (tmp_path / "PointSources").mkdir()
    for name, path in {
        "map_input_sim.fits": Path(maps, "nika2_actj0215.fits"),
        "PointSources/Catalog.fits": Path(maps, "nika2_actj0215_sources.fits"),
        "transfer_function.fits": Path(beams, "nika2_transfer_function.fits"),
    }.items():
        (tmp_path / name).symlink_to(path.resolve())
    with pytest.warns(AstroSZWarning, match="checksum|times the stated noise"):
        MAKE_FIGURES["run_example"]("nika2_cluster", str(tmp_path))
    plt.close("all")
    lines = capsys.readouterr().out.splitlines()
    assert_allclose(numbers(lines[0]), [3.409, 0.079], atol=0.003)
    assert numbers(lines[2])[0] == pytest.approx(3.35, abs=0.03)
    page = (DOCS / "paper.rst").read_text(encoding="utf-8")
    for line in lines[::2]:
        assert "{:.2f} ± {:.2f}".format(*numbers(line)) in page


def dust_shape(x, kelvin, beta):
    """A modified black body over its value at 353 GHz."""
    ratio = T_CMB.value / kelvin
    return (x / to_x(353)) ** (3 + beta) * np.expm1(to_x(353) * ratio) / np.expm1(x * ratio)


def test_stacked_temperature(run, capsys):
    found, figures = run("stacked_temperature")
    x, rules = map(np.array, zip(*map(tophat_rule, found["bands"]), strict=True))
    thermal = thermal_series(x, 20, 5)

    def readings(y, kT, dust):
        intensity = y * brightness(x, thermal(kT)) + dust * dust_shape(x, 20 / 1.25, 1.5)
        return 1e6 * np.array(list(map(in_kelvin_cmb, intensity, x, rules)))

    # The temperatures are those of Arnaud et al. (2005).
    masses, expansion = found["masses"].value, Planck18.efunc(found["redshifts"])
    kT, y = 5 * (expansion * masses / 3.84e14) ** (1 / 1.71), found["y"][::20]
    truths = np.repeat(list(map(readings, y, kT, 100 * y)), 20, axis=0)
    values = np.array([one.values.value for one in found["spectra"]])
    covariances = np.array([one.covariance.value for one in found["spectra"]])
    pulls = np.linalg.solve(np.linalg.cholesky(covariances), (values - truths)[..., None])
    assert pulls.std() == pytest.approx(1, abs=3 / 2400**0.5)
    assert np.abs(pulls.mean(axis=0)).max() < 3 / 200**0.5

    shares = np.repeat(masses, 20) / (20 * masses.sum())
    whiten = np.linalg.inv(np.linalg.cholesky(np.tensordot(shares**2, covariances, 1)))
    mean_y, mean_kT = np.average(y, weights=masses), np.average(kT, weights=masses * y)
    truth = np.array([mean_y, mean_kT, 100 * mean_y])
    _, best, errors = best_fit(lambda p: whiten @ (readings(*p) - shares @ values), truth)
    assert (abs(best - truth) < 3 * errors).all()
    *rows, last = capsys.readouterr().out.splitlines()[2:]
    for row, value, error in zip(rows, best, errors, strict=True):
        expected = [value, error, value - error, value, value + error]
        assert_printed(row.rsplit(maxsplit=1)[0], expected, 0.1 * error)
    assert_printed(last, [mean_y, mean_kT])
    page = (DOCS / "stacking.rst").read_text(encoding="utf-8")
    assert_printed(re.search(r"Its error is\s+(.*)", page)[1], [errors[1], mean_kT])

    assert_allclose(found["panels"]["k"].lines[0].get_xdata(), mean_kT)
    panels = [axes for axes in figures["stacked_temperature.png"].axes if axes.images]
    images = np.tensordot(shares, [one.to("kJy/sr").values.value for one in found["fields"]], 1)
    for panel, image in zip(panels, images, strict=True):
        assert_allclose(panel.images[0].get_array(), image - np.median(image), atol=1e-3)


def test_profile_forecast(run, capsys):
    """Fisher's matrix as an integral over the modes of an endless map."""
    found, figures = run("profile_forecast")
    x, radii, arcmin = to_x(found["nu"].value), found["radii"].value, np.pi / 10800
    thermal = thermal_series(x, 12, 4)
    r, ell = (np.arange(320) + 0.5) * 5, np.geomspace(100, 27_000, 200)
    per_pressure = (const.sigma_T * u.kpc / u.cm**3).to_value(u.one) / ELECTRON_KEV
    # The transform of a shell's projection, in sr, at a distance of 700,000 kpc.
    shells = 4 * np.pi * (r / 7e5) ** 2 * 5 * np.sinc(np.outer(ell, r / 7e5) / np.pi)
    widths = (found["beams"].value ** 2 / np.log(256) + 0.4**2 / 12) * arcmin**2
    windows = np.exp(-np.outer(ell**2, widths) / 2)

    def modes(values):
        laws = make_interp_spline(np.log(radii), np.log(values).reshape(2, 4).T, k=1)
        pressure, kT = np.exp(laws(np.log(r))).T
        spectra = 1e6 * T_CMB.value * np.array(list(map(thermal, kT))) / kinetic_shape(x)
        return windows * (shells @ (per_pressure * pressure[:, None] * spectra))

    start = np.append(found["pressure"].parameters, found["temperature"].parameters)
    steps = np.diag(1e-4 * start)
    slopes = np.array([(modes(start + s) - modes(start - s)) / (2 * s.sum()) for s in steps])
    white = np.diag(found["depth"].value * arcmin) ** 2 + 0 * ell[:, None, None]
    dust = 300 * T_CMB.value * dust_shape(x, 20, 1.6) / brightness(x, kinetic_shape(x))
    cmb = NoiseSpectrum.cmb()
    sky = np.multiply.outer(50 * (ell / 100) ** -2.6, np.outer(dust, dust))
    sky += np.interp(ell, cmb.ell, cmb.power, right=0)[:, None, None]
    noises = white, white + sky * windows[:, None] * windows[..., None]

    heading, *rows = capsys.readouterr().out.splitlines()
    assert_printed(heading, radii)
    bars = figures["profile_forecast.png"].axes[0].containers
    for row, bar, noise in zip(rows, bars, noises, strict=True):
        density = np.einsum("pla,lab,qlb->pql", slopes, np.linalg.inv(noise), slopes)
        fisher = np.trapezoid(density, ell**2) / (4 * np.pi)
        errors = np.diag(np.linalg.inv(fisher))[4:] ** 0.5
        # The map is finite, and its zero levels are unknown.
        assert_printed(row, errors, 0.05 * errors)
        low, high = np.array(bar.lines[2][0].get_segments())[..., 1].T
        assert_allclose((high + low) / 2, start[4:])
        assert_printed(row, (high - low) / 2)


def test_the_papers_page_shows_what_its_script_gives(run, capsys):
    """tests/inference/test_paper.py checks these against an independent recomputation."""
    run("reproduce_paper")
    page = (DOCS / "paper.rst").read_text(encoding="utf-8")
    block = re.search(r"code-block:: text\n\n((?:   .*\n|\n)+)", page)[1]
    shown = [line[3:] for line in block.splitlines() if line]
    printed = [line for line in capsys.readouterr().out.splitlines() if line]
    sampled = next(i for i, line in enumerate(shown) if line.startswith("Derivative"))
    assert printed[sampled:] == shown[sampled:]
    # A chain depends on the versions of NumPy and emcee, so these rows agree only within
    # four Monte Carlo errors of two chains of 2500 independent samples.
    noise = 4 * (2 / 2500) ** 0.5
    for ours, theirs in zip(printed[:sampled], shown[:sampled], strict=True):
        assert ours[:64] == theirs[:64]
        expected = numbers(theirs[64:])
        if "%" in theirs:
            spread = (expected[0] * (100 - expected[0])) ** 0.5
        elif len(expected) == 1:  # a correlation
            spread = 1 - expected[0] ** 2
        else:  # a percentile is about 1.5 times as noisy as a mean
            spread = max(expected[1:], default=0) * (1.5 if len(expected) == 3 else 1)
        digits = len(re.findall(r"\.(\d+)|$", theirs[64:])[0])
        assert_printed(ours[64:], expected, noise * spread + 0.5 * 10.0**-digits)


def test_the_figures_are_those_that_the_pages_show():
    sizes = {path.name: path.stat().st_size for path in DOCS.glob("figures/*")}
    assert set(sizes) == MAKE_FIGURES["shown_figures"]()
    assert max(sizes.values()) < 500_000


def test_figures_are_stored_sharp_and_in_true_colour(tmp_path):
    MAKE_FIGURES["renew"]("szpack_defaults", tmp_path)
    (path,) = tmp_path.iterdir()
    pixels = (255 * plt.imread(path)).round() @ 256 ** np.arange(4)
    assert pixels.shape[1] == 1500
    assert np.unique(pixels).size > 256  # more than a palette holds
