import astropy.units as u
import dask
import dask.array as da
import numpy as np
import pytest
from astropy.modeling.models import PowerLaw1D, custom_model
from astropy.tests.helper import assert_quantity_allclose
from astropy.utils.masked import Masked
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import astro_sz as sz
from astro_sz import BandMaps, Photometry, Posterior, fit_maps
from astro_sz.exceptions import AstroSZWarning
from astro_sz.inference.pixels import _fit_maps
from tests.helpers import MJY_SR, needs_newer_distributions, real_file

BANDS = [
    sz.Bandpass.tophat(nu * u.GHz, 0.2 * nu * u.GHz) for nu in (90, 150, 220, 280, 350, 545)
]
ERRORS = np.array([2, 2, 3, 4, 5, 9]) * 1e-4
COVARIANCE = np.outer(ERRORS, ERRORS) * 0.6 ** abs(np.subtract.outer(range(6), range(6)))
SKY_WCS = WCS(
    {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CRVAL1": 104.6,
        "CRVAL2": -55.9,
        "CDELT1": -0.01,
        "CDELT2": 0.01,
    }
)
TOO_FEW, NOT_CONVERGED, ON_BOUND, UNCONSTRAINED = 1, 2, 4, 8


def dust(**options):
    return sz.ModifiedBlackBody(0.05 * MJY_SR, fixed={"temperature": True}, **options)


def observed(sky, shape, noise=COVARIANCE, seed=0):
    model = sz.Observed(sky, BANDS)
    clean = model(model.frequencies.reshape(-1, *[1] * len(shape))).value
    random = np.random.default_rng(seed).multivariate_normal(np.zeros(6), noise, shape)
    return clean + np.moveaxis(random, -1, 0)


KT = np.linspace(6, 14, 12).reshape(3, 4)
TRUTH = sz.IsothermalSZ(0.012, KT * u.keV, 0.002) + dust()
VALUES = observed(TRUTH, KT.shape)
HOLED = VALUES.copy()
HOLED[0, 0, 1] = HOLED[[2, 4], 1, 1] = np.nan
LINEAR = sz.MomentSZ(pivot=10 * u.keV, fixed={"tau_beta": False}) + dust()


def band_maps(values=VALUES, **options):
    noise = options or {"errors": ERRORS}
    return BandMaps(
        BANDS, values, unit="MJy/sr", wcs=SKY_WCS if values.ndim == 3 else None, **noise
    )


NOISE = {
    "shared": {"errors": ERRORS},
    "maps": {"errors": ERRORS[:, None, None] * (1 + KT / 10)},
    "covariance": {"covariance": COVARIANCE},
}
CASES = {
    "free": lambda at: (sz.IsothermalSZ() + dust(), None),
    "free dust": lambda at: (
        sz.ThermalSZ() + sz.ModifiedBlackBody() + sz.CMBAnisotropy(),
        None,
    ),
    "linear": lambda at: (LINEAR, None),
    "linear, prior and offset": lambda at: (
        LINEAR + sz.PointSource(1e-3 * MJY_SR, fixed={"amplitude": True}),
        {"y1_0": stats.norm(0, 1e-5)},
    ),
    "linear in tau": lambda at: (
        sz.IsothermalSZ(kT=9 * u.keV, fixed={"kT": True, "beta_par": True}) + dust(),
        None,
    ),
    "linear, bounded": lambda at: (
        sz.MomentSZ(pivot=10 * u.keV, bounds={"y1": (0, None)}) + dust(),
        None,
    ),
    "fixed map": lambda at: (
        sz.IsothermalSZ(kT=at(KT) * u.keV, fixed={"kT": True}) + dust(),
        None,
    ),
    "guess map": lambda at: (sz.IsothermalSZ(kT=at(KT) * u.keV) + dust(), None),
    "fixed map of y": lambda at: (
        sz.IsothermalSZ(compton_y=at(KT) * 0.012 / 511, fixed={"compton_y": True}) + dust(),
        None,
    ),
    "prior maps": lambda at: (
        sz.DispersionSZ() + dust(),
        {
            "kT_0": stats.lognorm(0.1, scale=at(KT)),
            "radial_velocity_0": stats.norm(-50 * at(KT), 40),
        },
    ),
    "bounds": lambda at: (
        sz.IsothermalSZ(bounds={"compton_y": (None, 2.5e-4)}) + dust(),
        {"kT_0": stats.uniform(at(KT) - 1, 5)},
    ),
    "tie": lambda at: (
        sz.IsothermalSZ() + dust(tied={"amplitude": lambda m: 4 * m.tau_0.value}),
        None,
    ),
    "two temperatures": lambda at: (
        sz.TwoTempSZ(fixed={"f_tau": True, "delta_kT": True}) + dust(),
        None,
    ),
    "gain and foreign": lambda at: (
        (sz.IsothermalSZ() + PowerLaw1D(0.05 * MJY_SR, 353 * u.GHz, -3, fixed={"x_0": True}))
        * sz.Calibration(),
        {"gain_2": stats.norm(1, 0.02), "alpha_1": stats.norm(-3, 0.1)},
    ),
}


@pytest.mark.filterwarnings("ignore::astro_sz.exceptions.AstroSZWarning")
@pytest.mark.parametrize(
    ("case", "noise"),
    [(case, "covariance") for case in CASES]
    + [(c, n) for c in ("free", "linear") for n in ("shared", "maps")],
)
def test_each_pixel_is_its_own_maximum(case, noise):
    maps = band_maps(HOLED, **NOISE[noise])
    sky, priors = CASES[case](lambda array: array)
    fit = fit_maps(sky, maps, priors)
    for pixel in (0, 0), (0, 1), (1, 1), (2, 3):
        if fit.flags[pixel] == TOO_FEW:
            assert (case, pixel) == ("free dust", (1, 1))
            continue
        sky, priors = CASES[case](lambda array, pixel=pixel: array[pixel])
        best = Posterior(sky, maps[pixel], priors).maximize()
        assert fit.chi2[pixel] == pytest.approx(best.chi2, rel=1e-4, abs=1e-3)
        for name, std in fit.stds.items():
            assert std[pixel].value == pytest.approx(best.stds[name], rel=0.01), name
            value = (
                getattr(best, name) if name in best.param_names else getattr(best[0], name[:-2])
            )
            gap = fit[name][pixel].value - getattr(value, "value", value)
            assert abs(gap) <= 0.01 * best.stds[name] + 1e-15, name


def test_pulls_have_unit_width():
    truth = sz.IsothermalSZ(0.012, 10 * u.keV, 0.002) + dust()
    fit = fit_maps(
        sz.IsothermalSZ() + dust(),
        band_maps(observed(truth, (6000,), COVARIANCE / 9), covariance=COVARIANCE / 9),
    )
    assert not fit.flags.any()
    expected = {
        "kT_0": 10,
        "amplitude_1": 0.05,
        "compton_y_0": truth[0].compton_y,
        "radial_velocity_0": truth[0].radial_velocity.value,
    }
    for name, value in expected.items():
        pulls = (fit[name].value - value) / fit.stds[name].value
        assert_allclose([pulls.mean(), pulls.std()], [0, 1], atol=0.05)
    assert fit.chi2.mean() == pytest.approx(2, abs=0.1)


def test_a_stack_of_moments_is_unbiased_at_low_signal_to_noise():
    y, size = 8e-6, 400_000
    values = observed(sz.ThermalSZ(y, 8.5 * u.keV), (size,), np.eye(6) * 1e-4)
    fit = fit_maps(sz.MomentSZ(pivot=8 * u.keV), band_maps(values, errors=np.full(6, 0.01)))
    assert fit.stds["y1"][0] > 5 * y
    for name, value in (("compton_y", y), ("y1", y * (8.5 / 8 - 1))):
        assert abs(fit[name].mean() - value) < 3 * fit.stds[name][0] / size**0.5


def test_a_linear_sky_with_measured_noise_is_the_constrained_ilc():
    values = observed(sz.ThermalSZ(0), (40, 50)) + 300 * np.random.default_rng(1).normal(
        0, 1e-6, (40, 50)
    )
    maps = BandMaps(BANDS, values, unit="MJy/sr").with_noise()
    fit = fit_maps(sz.ThermalSZ(kT=0 * u.keV, fixed={"kT": True}) + sz.CMBAnisotropy(), maps)
    mixing = np.array(
        [[b.conversion(unit, "MJy/sr").value for unit in ("y", "uK_CMB")] for b in BANDS]
    )
    weighted = np.linalg.solve(np.cov(values.reshape(6, -1)), mixing).T
    expected = np.tensordot(np.linalg.solve(weighted @ mixing, weighted)[0], values, axes=1)
    assert_allclose(fit["compton_y_0"], expected, rtol=0, atol=1e-8 * expected.std())
    assert_allclose(fit.stds["compton_y_0"], expected.std(ddof=1), rtol=1e-6)


@custom_model
def Brittle(nu, amplitude=0.05):
    if np.any(amplitude > 5):
        raise ValueError("too bright")
    return amplitude * (nu.to_value(u.GHz) / 353) ** 3 * MJY_SR


@pytest.mark.parametrize(
    "sky", [sz.IsothermalSZ() + dust(), LINEAR, sz.IsothermalSZ() + Brittle()]
)
def test_a_bad_pixel_is_flagged_and_changes_no_other(sky):
    values = VALUES.copy()
    values[:, 0, 0], values[1:, 0, 1], values[:, 0, 2], values[3, 0, 3] = (
        np.nan,
        np.nan,
        1e200,
        np.inf,
    )
    values[:, 1, 0] *= 1e4
    clean, fit = fit_maps(sky, band_maps()), fit_maps(sky, band_maps(values))
    assert fit.flags[0, :2].tolist() == [TOO_FEW] * 2
    assert fit.flags[0, 2] & NOT_CONVERGED
    assert np.isnan(fit["compton_y_0"][0, :3]).all()
    assert fit.flags[0, 3] == 0
    assert_allclose(fit["compton_y_0"][2], clean["compton_y_0"][2], rtol=1e-9)
    assert "2 too few data" in repr(fit)


def test_the_flags_tell_failures_apart(monkeypatch):
    sky = sz.IsothermalSZ(bounds={"kT": (0, 10)}) + dust()
    free = fit_maps(sz.IsothermalSZ() + dust(), band_maps())
    assert_array_equal(fit_maps(sky, band_maps()).flags, ON_BOUND * (free["kT_0"].value > 10))
    twice = fit_maps(LINEAR + dust(), band_maps())
    assert (twice.flags == UNCONSTRAINED).all()
    assert np.isinf(twice.stds["amplitude_2"]).all()
    assert np.isfinite(twice.stds["compton_y_0"]).all()
    monkeypatch.setattr(_fit_maps, "_MAX_STEPS", 2)
    assert (fit_maps(sz.IsothermalSZ() + dust(), band_maps()).flags & NOT_CONVERGED).all()


def test_a_masked_input_masks_its_pixel():
    kT = np.where(KT < 6.1, np.nan, KT)
    for sky, priors in (
        (sz.ThermalSZ(kT=kT * u.keV, fixed={"kT": True}), None),
        (sz.ThermalSZ(), {"kT": stats.norm(kT, 1)}),
    ):
        assert_array_equal(fit_maps(sky, band_maps(), priors).flags == TOO_FEW, np.isnan(kT))


@pytest.mark.parametrize("case", ["linear", "prior maps"])
@pytest.mark.parametrize("noise", NOISE)
def test_small_blocks_and_any_layout_give_the_same(monkeypatch, case, noise):
    sky, priors = CASES[case](lambda array: array)
    expected = fit_maps(sky, band_maps(HOLED, **NOISE[noise]), priors)
    monkeypatch.setattr(_fit_maps, "_MOST_PIXELS", 2)
    monkeypatch.setattr(_fit_maps, "_SETS_PER_BLOCK", 4)
    found = fit_maps(
        sky, band_maps(np.asfortranarray(HOLED).astype(">f8"), **NOISE[noise]), priors
    )
    assert_allclose(found["compton_y_0"], expected["compton_y_0"], rtol=1e-8)
    assert_allclose(found.stds["amplitude_1"], expected.stds["amplitude_1"], rtol=1e-6)


@pytest.mark.parametrize("case", ["linear", "prior maps", "tie"])
def test_dask_arrays_stay_lazy_and_run_on_a_cluster(client, case):
    sky, priors = CASES[case](lambda array: array)
    errors = NOISE["maps"]["errors"]
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed")):
        maps = band_maps(da.from_array(HOLED, (2, 2, 3)), errors=da.from_array(errors))
        lazy = fit_maps(sky, maps, priors)
        assert isinstance(lazy["compton_y_0"], da.Array)
        assert isinstance(lazy["temperature_1"], da.Array)
    found, expected = (
        lazy.compute(scheduler=client),
        fit_maps(sky, band_maps(HOLED, errors=errors), priors),
    )
    assert_quantity_allclose(found["amplitude_1"], expected["amplitude_1"], rtol=1e-7)
    assert_quantity_allclose(found.stds["amplitude_1"], expected.stds["amplitude_1"], rtol=1e-6)
    assert_array_equal(found.flags, expected.flags)


def test_the_model_of_a_fit_gives_its_chi2():
    fit = fit_maps(sz.IsothermalSZ() + dust(), band_maps())
    model = sz.Observed(fit.to_model(), BANDS)
    pulls = (model(model.frequencies[:, None, None]).value - VALUES) / ERRORS[:, None, None]
    assert_allclose((pulls**2).sum(axis=0), fit.chi2, rtol=1e-7)
    assert_quantity_allclose(fit["temperature_1"], np.full(KT.shape, 20) * u.K)
    with pytest.raises(KeyError, match="kT_0"):
        fit["kT"]


def test_progress_and_differing_beams(capsys):
    maps = BandMaps(BANDS, VALUES, ERRORS, unit="MJy/sr", beam=[2, 1, 1, 1, 1, 1] * u.arcmin)
    with pytest.warns(AstroSZWarning, match="smooth"):
        fit_maps(LINEAR, maps, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: fit_maps(LINEAR, VALUES), "must be a BandMaps"),
        (lambda: fit_maps(LINEAR, BandMaps(BANDS, VALUES, unit="MJy/sr")), "with_noise"),
        (lambda: fit_maps(sz.ThermalSZ(kT=KT.T * u.keV), band_maps()), r"\(4, 3\).*\(3, 4\)"),
        (lambda: fit_maps(sz.ThermalSZ(np.nan), band_maps()), "compton_y is NaN"),
        (lambda: fit_maps(sz.PointSource(1 * u.mJy), band_maps()), "needs a beam"),
        (
            lambda: fit_maps(sz.ThermalSZ(), band_maps(), {"kT": stats.norm(KT, 10 - KT)}),
            "invalid",
        ),
        (
            lambda: Posterior(
                sz.ThermalSZ(),
                Photometry(BANDS, 0, 1, unit="MJy/sr"),
                {"kT": stats.norm(KT, 1)},
            ),
            "fit_maps",
        ),
    ],
)
def test_bad_input(act, message):
    with pytest.raises((ValueError, TypeError), match=message):
        act()


def test_the_act_maps():
    values = np.array(
        [np.load(real_file("maps", f"act_{band}_data.npy")) for band in (90, 150)]
    )
    radius = 0.5 * np.hypot(*(np.indices((40, 40)) - 19.5))
    maps = BandMaps([98.3, 149.5] * u.GHz, values, unit="uK_CMB").with_noise(radius > 5)
    fit = fit_maps(sz.ThermalSZ(kT=8.8 * u.keV, fixed={"kT": True}), maps)
    per_y = np.array(
        [band.conversion("y", "uK_CMB", kT=8.8 * u.keV).value for band in maps.bands]
    )
    weights = np.linalg.solve([[6608.7, 131.5], [131.5, 7724.2]], per_y)
    expected = weights @ [-81.50, -53.65] / (weights @ per_y)
    assert fit["compton_y"][radius < 2].mean().value == pytest.approx(expected, rel=2e-4)
    assert not fit.flags.any()


@needs_newer_distributions
@pytest.mark.parametrize("wrap", [np.ma.masked_array, Masked])
@pytest.mark.parametrize(
    ("newer", "frozen"),
    [
        (lambda a: stats.Normal(mu=9, sigma=a / 4), lambda a: stats.norm(9, a / 4)),
        (lambda a: stats.Normal(mu=a, sigma=2), lambda a: stats.norm(a, 2)),
        (lambda a: stats.Uniform(a=1, b=a + 30), lambda a: stats.uniform(1, a + 29)),
    ],
)
def test_a_masked_map_in_a_newer_prior_masks_its_pixels(wrap, newer, frozen):
    x_ray, sky = wrap(KT, mask=KT > 13), sz.IsothermalSZ() + dust()
    found, expected = (fit_maps(sky, band_maps(), {"kT_0": f(x_ray)}) for f in (newer, frozen))
    assert_array_equal(found.flags, TOO_FEW * (KT > 13))
    assert_quantity_allclose(found["kT_0"], expected["kT_0"], rtol=1e-5)


@needs_newer_distributions
def test_a_newer_prior_with_a_map_in_another_unit_is_refused():
    fit_maps(sz.ThermalSZ(), band_maps(), {"kT": stats.Normal(mu=KT * u.keV, sigma=1)})
    with pytest.raises(TypeError, match="whose unit scipy drops"):
        fit_maps(sz.ThermalSZ(), band_maps(), {"kT": stats.Normal(mu=KT * u.MK, sigma=1)})
