"""What the plot of a scene's fit draws."""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from astro_sz import (
    BandMaps,
    Cluster,
    NoiseSpectrum,
    PointSource,
    Posterior,
    Source,
    simulate_maps,
)
from astro_sz.gas import BinnedProfile

CENTER = SkyCoord(40, -10, unit="deg")
RADII = [100, 400, 1200] * u.kpc
PRESSURE = BinnedProfile(RADII, [0.1, 0.02, 0.001] * u.keV / u.cm**3)


def field(gigahertz, errors, **options):
    options = {"unit": "uK_CMB", "beam": 1.5 * u.arcmin, **options}
    return BandMaps.zeros(
        gigahertz * u.GHz, CENTER, 10.5 * u.arcmin, 0.5 * u.arcmin, errors=errors, **options
    )


def with_values(like, values, **options):
    return BandMaps(like.bands, values, like.errors, unit="uK_CMB", wcs=like.wcs, **options)


def point(flux):
    return Source(PointSource(flux * u.mJy, fixed={"alpha": True}), center=CENTER)


def blank_axes(count):
    return Figure().subplots(count)


def images(axes):
    return [np.ma.filled(one.images[0].get_array(), np.nan) for one in axes]


def rings(axes):
    """Return the radii, the data, their errors and the model."""
    points, _, (bars,) = axes.containers[0]
    errors = np.ptp(np.array(bars.get_segments())[..., 1], axis=1) / 2
    return *points.get_xydata().T, errors, axes.lines[0].get_ydata()


def test_the_model_has_its_plane_and_gains_and_the_residual_squares_to_chi2():
    like, source = field([90, 150], 5), point(20)
    signal = simulate_maps(source, like).values.value
    plane = 3 + 0.5 * np.arange(21)
    values = np.random.default_rng(0).normal(signal * [[[1.1]], [[1]]] + plane, 5)
    values[0, :3, :4] = np.nan
    maps = with_values(like, values, calibration=[0.2, 0])
    posterior = Posterior(source, maps, background="plane")
    best, axes = posterior.maximize(), posterior.plot(axes=blank_axes(8), unit="mK_CMB")

    chi2 = ((best.gains[0] - 1) / 0.2) ** 2
    fitted = simulate_maps(best, like).values.value * [[[best.gains[0]]], [[1]]]
    design = np.array([np.ones((21, 21)), *np.indices((21, 21))])
    for own, band, source_map in zip((axes[:3], axes[4:7]), values, fitted, strict=True):
        data, model, residual = 1000 * np.array(images(own))
        seen = np.isfinite(band)
        terms = np.linalg.lstsq(design[:, seen].T, (band - source_map)[seen])[0]
        assert_allclose(data, band)
        assert_allclose(model[seen], source_map[seen] + terms @ design[:, seen], atol=0.01)
        assert len({one.images[0].get_clim() for one in own}) == 1
        assert len(own[0].patches) == 1  # the beam
        chi2 += np.nansum((residual / 5) ** 2)
    assert chi2 == pytest.approx(best.chi2, abs=0.01)
    assert f"{chi2:.1f} for {2 * 441 - 12 - 6 - 1} degrees" in axes[3].get_title("right")


def test_rings_have_the_errors_of_correlated_noise():
    """The expected errors come from a covariance of Gaussian correlations, written out."""
    sigma, ell = (1 * u.arcmin).to_value(u.rad), np.geomspace(30, 40_000, 300)
    power = 30**2 * 2 * np.pi * sigma**2 * np.exp(-((ell * sigma) ** 2) / 2)
    noise = NoiseSpectrum(ell, power + (20 * sigma / 2) ** 2, unit="uK_CMB")
    maps = simulate_maps(
        point(90),
        field([150], 1, beam=1.3 * u.arcmin).with_noise(spectrum=noise),
        noise=True,
        seed=1,
    )
    axes = Posterior(point(90), maps).plot(axes=blank_axes(4), unit="uK_CMB")
    radius, data, errors, _ = rings(axes[3])

    places = 0.5 * (np.indices((21, 21)).reshape(2, -1).T - 10)
    squares = np.sum((places[:, None] - places) ** 2, axis=-1)
    covariance = 30**2 * np.exp(-squares / 2) + 20**2 * np.eye(441)
    level = np.linalg.solve(covariance, np.ones(441))
    distance = np.hypot(*places.T)
    for k in range(4):
        inside = distance // 0.65 == k  # half a beam wide
        ring = inside / inside.sum()
        less_level = ring - level / level.sum()
        assert errors[k] == pytest.approx(
            (less_level @ covariance @ less_level) ** 0.5, rel=0.01
        )
        assert radius[k] == pytest.approx(ring @ distance, rel=1e-4)
        assert data[k] == pytest.approx(ring @ maps.values.value.ravel())


def test_faint_maps_are_smoothed_and_a_large_level_is_taken_out_and_both_are_said():
    like = field([150], 50)
    values = simulate_maps(point(4), like, noise=True, seed=2).values.value + 5000
    axes = Posterior(point(4), with_values(like, values)).plot(
        axes=blank_axes(4), unit="uK_CMB"
    )
    level, smoothing = axes[0].texts[0].get_text().splitlines()
    assert level == "less a zero level of 5e+03"
    assert smoothing == "smoothed by 1.05\N{PRIME} for display"
    # White noise under a Gaussian of s pixels falls by 2 s sqrt(pi).
    expected = 50 / (2 * 2.1 / 2.355 * np.pi**0.5)
    assert images(axes[:3])[2][2:-2, 2:-2].std() == pytest.approx(expected, rel=0.25)


def test_a_list_of_maps_and_the_profiles_of_a_chain():
    temperature = BinnedProfile(RADII[::2], [12, 6] * u.keV, fixed={"T1": True})
    cluster = Cluster(PRESSURE, temperature, center=CENTER, distance=1 * u.Gpc)
    likes = field([90], 1), field([350], 1, beam=1 * u.arcmin)[2:, 2:]
    posterior = Posterior(cluster, [simulate_maps(cluster, like) for like in likes])
    with pytest.warns(UserWarning, match="autocorrelation"):
        chain = posterior.sample(seed=0, n_walkers=8, n_steps=30)
    axes = posterior.plot(chain)
    axes[0].figure.canvas.draw()
    plt.close(axes[0].figure)
    assert [one.get_title() for one in axes[:8:4]] == ["90 GHz data", "350 GHz data"]
    assert [image.shape for image in images(axes[:8:4])] == [(21, 21), (19, 19)]

    share = np.log(4) / np.log(12)
    at_400_kpc = chain["P1"].value, chain["T0"].value ** (1 - share) * 6**share
    for panel, samples in zip(axes[8:], at_400_kpc, strict=True):
        radii, best = panel.lines[0].get_data()
        assert np.interp(400, radii, best) == pytest.approx(samples[chain.log_prob.argmax()])
        outline = panel.collections[0].get_paths()[0].vertices
        bounds = np.sort(outline[np.isclose(outline[:, 0], 400), 1])
        assert_allclose(bounds, np.percentile(samples, [16, 84]), rtol=1e-6)


def test_the_rings_of_all_bands_have_one_kind_of_axis():
    beams = [0.5, 3] * u.arcmin
    like = BandMaps.zeros(
        [90, 150] * u.GHz, CENTER, 30 * u.arcmin, 0.25 * u.arcmin, errors=1, beam=beams
    )
    axes = Posterior(point(900), simulate_maps(point(900), like)).plot(axes=blank_axes(8))
    spans = [radii[-1] / radii[0] for radii, *_ in map(rings, axes[3::4])]
    assert spans[0] > 50 > spans[1]
    assert axes[3].get_xscale() == axes[7].get_xscale()


def test_what_cannot_be_drawn_is_refused():
    cluster = Cluster(PRESSURE, 8 * u.keV, center=CENTER, distance=1 * u.Gpc)
    posterior = Posterior(cluster, simulate_maps(cluster, field([90], 1)))
    with pytest.raises(ValueError, match="5 Axes, four for each band and 1 for the gas, not 4"):
        posterior.plot(axes=blank_axes(4))
    with pytest.raises(TypeError, match="split= is for photometry"):
        posterior.plot(split=True)
    many = simulate_maps(point(5), field(np.arange(100, 113), 1))
    with pytest.raises(ValueError, match="at most 12 bands, not 13"):
        Posterior(point(5), many).plot()
