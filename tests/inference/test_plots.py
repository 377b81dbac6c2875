"""What the plots of spectra, samples and maps show."""

import astropy.units as u
import numpy as np
import pytest
from astropy.wcs import WCS
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import astro_sz as sz
from astro_sz import Photometry, Posterior
from astro_sz.plotting import Panel, plot_corner, plot_maps

NU = [95, 150, 220, 270, 353, 545] * u.GHz
SIGNAL = sz.ThermalSZ(3e-4, 11 * u.keV)(NU).value


@pytest.mark.parametrize(
    "nu", [[143, 857], [28, 44, 3000], [148, 152], [90, 150], [217], [11, 99], [0.6, 1e4]]
)
def test_ticks_span_the_data(nu):
    data = Photometry(nu * u.GHz, 0.1, 1, unit="MJy/sr")
    (axes,) = Posterior(sz.PointSource(), data).plot(axes=Figure().subplots())
    ticks, (low, high) = axes.get_xticks(), axes.get_xlim()
    assert low <= ticks[0] <= min(nu) <= max(nu) <= ticks[-1] <= high
    assert 3 <= len(ticks) <= 9


def test_decorrelated_residuals_square_to_the_chi2_that_is_shown():
    covariance = 1e-6 * (np.eye(6) + 30)
    values = np.random.default_rng(2).multivariate_normal(SIGNAL, covariance)
    data = Photometry(
        NU, values, covariance=covariance, unit="MJy/sr", calibration=0.03, instruments="A"
    )
    posterior = Posterior(sz.ThermalSZ(), data)
    chain = posterior.sample(seed=0, n_walkers=16)
    best_sample = [chain[name][chain.log_prob.argmax()].value for name in chain.param_names]
    for given, sky in ((None, posterior.maximize()), (chain, posterior.to_model(best_sample))):
        model = sky(NU).value
        total = covariance + 0.03**2 * np.outer(model, model)
        chi2 = (values - model) @ np.linalg.solve(total, values - model)
        top, bottom = posterior.plot(given, axes=Figure().subplots(2))
        assert (bottom.lines[0].get_ydata() ** 2).sum() == pytest.approx(chi2)
        assert f"= {chi2:.2f} for 4 degrees of freedom" in top.get_title("right")


def test_a_spectrum_in_y_is_flat_for_cold_gas_and_leaves_out_the_null():
    nu, sky = [100, 143, 353] * u.GHz, sz.ThermalSZ(3e-4, 0 * u.keV, fixed={"kT": True})
    posterior = Posterior(sky, Photometry(nu, sky(nu), 2 * u.kJy / u.sr))
    top, _ = posterior.plot(axes=Figure().subplots(2), unit="y")
    gigahertz, curve = top.lines[0].get_data()
    assert np.isnan(curve[abs(gigahertz - 217.5) < 10]).all()
    assert_allclose(curve[abs(gigahertz - 217.5) > 20], 3e-4, rtol=1e-5)
    assert_allclose(top.containers[0].lines[0].get_ydata().astype(float), 3e-4, rtol=1e-5)


def test_corner_labels_have_symbols_and_units():
    samples = np.random.default_rng(0).normal(5, 0.1, (4, 2000))
    columns = [
        ("compton_y_0", samples[0] * 1e-5 * u.one),
        ("amplitude_1", samples[1] * u.mJy),
        ("amplitude_2", samples[2] * u.MJy / u.sr),
        ("my_$", samples[3] * u.one),
    ]
    figure = plot_corner(columns, {"fig": Figure()})
    figure.draw_without_rendering()
    labels = [axes.get_xlabel() for axes in figure.axes[-4:]]
    assert labels == ["$y$ [10⁻⁵]", "${A}^{(1)}$ [mJy]", "${A}^{(2)}$ [MJy sr⁻¹]", r"my_\$"]
    first = figure.axes[-4]
    assert_allclose(
        [float(t.get_text()) for t in first.get_xticklabels()], 1e5 * first.get_xticks()
    )


def test_a_compact_cluster_sets_the_colours_and_a_hot_pixel_does_not():
    radius = np.hypot(*np.indices((200, 200)) - 80)
    image = (
        np.random.default_rng(0).normal(0, 5e-6, radius.shape)
        - 6e-4 * 0.5 ** (radius / 1.5) ** 2
    )
    image[10, 10] = -1
    (axes,) = plot_maps([Panel("90 GHz", image, "K_CMB")], None, Figure().subplots())
    assert_allclose(axes.images[0].get_clim(), [image[80, 80], -image[80, 80]])
    axes.figure.draw_without_rendering()
    bar = axes.images[0].colorbar.ax
    assert (bar.get_ylabel(), bar.yaxis.get_offset_text().get_text()) == ("10⁻⁴ K_CMB", "")
    assert "4" in [text.get_text() for text in bar.get_yticklabels()]


@pytest.mark.parametrize(
    ("step", "direction"), [(-0.01, [-0.5, 0.75**0.5]), (0.01, [0.5, 0.75**0.5])]
)
def test_the_beam_is_drawn_east_of_north(step, direction):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL2": 70, "CDELT2": 0.01}
    wcs = WCS({**cards, "CDELT1": step, "CRPIX1": 25.5, "CRPIX2": 25.5})
    panel = Panel("", np.eye(50), "", beam=(0.08, 0.03, 30))
    (axes,) = plot_maps([panel], wcs, Figure().subplots())
    outline = axes.patches[0].get_xy()
    offsets = outline - (outline.max(axis=0) + outline.min(axis=0)) / 2
    radii = np.hypot(*offsets.T)
    assert_allclose([radii.max(), radii.min()], [4, 1.5], rtol=1e-3)
    assert abs(offsets[radii.argmax()] @ direction) == pytest.approx(4, rel=1e-3)
