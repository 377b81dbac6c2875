import astropy.units as u
import numpy as np
import pytest
from astropy.tests.helper import assert_quantity_allclose
from astropy.wcs import WCS
from numpy.testing import assert_allclose

import astro_sz as sz
from astro_sz import GasMoments
from astro_sz.engine import AsymptoticBasis, ChebyshevBasis, PivotBasis, integrate
from astro_sz.exceptions import AstroSZWarning, OutOfRangeError
from tests.helpers import ELECTRON_KEV, I0, NU0, peak_error

X = np.geomspace(0.1, 30, 25)


def random_cells(shape, hottest=40):
    rng = np.random.default_rng(3)
    limits = [(0, 1e-3), (0, hottest), (-0.01, 0.02), (0, 1e-4)]
    dtau, kT, along, across = (rng.uniform(*limit, shape) for limit in limits)
    return dtau, kT * u.keV, along, across


def test_spectrum_is_the_sum_over_cells():
    dtau, kT, along, across = random_cells(12, hottest=200)
    expected = integrate(X[:, None], kT.value, along, across) @ dtau
    found = GasMoments.from_cells(dtau, kT, along, across).spectrum(X * NU0)
    assert peak_error(X, (found / I0).value / X**3, expected) < 1e-9


@pytest.mark.parametrize("unit", ["MJy/sr", "uK_CMB", "mK_RJ", "mJy/beam"])
@pytest.mark.parametrize("through_bands", [False, True])
def test_spectrum_agrees_with_observed(unit, through_bands):
    cells, keywords = random_cells((2, 3, 5)), {"T_cmb": 2.8 * u.K, "doppler": 1.001}
    bands = sz.instrument_bands("so") if through_bands else None
    model = sz.Observed(
        sz.IsothermalSZ(*cells, **keywords), bands, unit=unit, beam=1 * u.arcmin
    )
    nu = model.frequencies if through_bands else [90, 2e3] * u.GHz
    gas = GasMoments.from_cells(*cells)
    beam = 1 * u.arcmin if "beam" in unit else None
    found = gas.spectrum(bands or nu, unit, beam=beam, **keywords)
    assert_quantity_allclose(found, model(nu[:, None, None, None]).sum(-1), rtol=1e-9)
    assert gas.spectrum((bands or nu)[0]).shape == (2, 3)


@pytest.mark.parametrize("shape", [(4, 50), (2, 40_000)])
def test_statistics_follow_their_definitions(shape):
    dtau, kT, along, across = random_cells(shape)
    gas, kT = GasMoments.from_cells(dtau.T, kT.T, along.T, across.T, axis=0), kT.value

    def mean(values):
        return np.average(values, weights=dtau, axis=-1)

    contrast, drift = kT / mean(kT)[:, None] - 1, along - mean(along)[:, None]
    assert_allclose(gas.tau, dtau.sum(-1))
    assert_allclose(gas.compton_y, (dtau * kT).sum(-1) / ELECTRON_KEV)
    assert_quantity_allclose(gas.kT, mean(kT) * u.keV)
    assert_quantity_allclose(gas.kT_y, mean(kT**2) / mean(kT) * u.keV)
    assert_allclose([gas.beta_par, gas.beta_perp2], [mean(along), mean(across)])
    for k in (1, 2, 3):
        assert_allclose(getattr(gas, f"omega{k}"), mean(contrast ** (k + 1)))
        assert_allclose(getattr(gas, f"sigma{k}"), mean(contrast**k * drift))
        assert_allclose(getattr(gas, f"kappa{k}"), mean(drift ** (k + 1)))


@pytest.mark.parametrize(("f", "delta"), [(0.2, 4), (0.7, 0.5)])
def test_the_papers_two_temperature_moments(f, delta):
    gas = GasMoments.from_cells([1 - f, f], [5, 5 * (1 + delta)] * u.keV)
    ratio = delta / (1 + f * delta)
    assert gas.kT.value == pytest.approx(5 * (1 + f * delta))
    assert gas.omega1 == pytest.approx(f * (1 - f) * ratio**2)
    assert gas.omega2 == pytest.approx(f * (1 - f) * (1 - 2 * f) * ratio**3)


def test_to_model_gives_nearly_the_same_signal():
    dtau, kT, along, across = random_cells((3, 40), hottest=2)
    gas = GasMoments.from_cells(dtau, kT + 8 * u.keV, along / 10, across / 100)
    expected = gas.spectrum(X * NU0)
    found = gas.to_model()(X[:, None] * NU0)
    assert_quantity_allclose(found, expected, rtol=0, atol=1e-7 * expected.max())


def test_empty_and_cold_pixels():
    gas = GasMoments.from_cells([[0.0], [0.01]], [[5], [0]] * u.keV)
    for name in ("kT", "kT_y", "beta_par", "beta_perp2", "omega2", "sigma1", "kappa3"):
        assert np.isnan(getattr(gas, name)[0])
    assert (gas.tau[0], gas.compton_y[0], gas.kT[1].value) == (0, 0, 0)
    assert not gas.spectrum(150 * u.GHz).value.any()
    assert not gas.to_model()(150 * u.GHz).value.any()


@pytest.mark.parametrize(
    "basis", [AsymptoticBasis(10), PivotBasis(5e-4, 6), ChebyshevBasis(8, 5)]
)
def test_other_bases(basis):
    cells = random_cells((2, 9), hottest=3)
    found = GasMoments.from_cells(*cells, basis=basis).spectrum(X * NU0)
    expected = sz.IsothermalSZ(*cells)(X[:, None, None] * NU0).sum(-1)
    assert_quantity_allclose(found, expected, rtol=0, atol=1e-6 * expected.max())


def test_asymptotic_basis_warns_of_hot_gas():
    with pytest.warns(AstroSZWarning, match="does not converge"):
        GasMoments.from_cells(0.01, 20 * u.keV, basis=AsymptoticBasis(3))


def test_adding_indexing_and_averaging_act_on_the_gas():
    cells = random_cells((4, 5, 6))
    whole = GasMoments.from_cells(*cells)
    parts = [GasMoments.from_cells(*(a[..., i::2] for a in cells)) for i in (0, 1)]
    assert_allclose(sum(parts).omega2, whole.omega2)
    mask = whole.tau > 3e-3
    for index in (1, (1, 2), (..., 2), (slice(1, 3), [0, 4]), mask):
        assert_allclose(whole[index].sigma1, whole.sigma1[index])
    merged = GasMoments.from_cells(*(a[mask].ravel() for a in cells))
    assert_allclose(whole.mean(mask).omega1, merged.omega1)
    assert_allclose(whole.mean(mask).tau, merged.tau / mask.sum())
    assert_allclose(whole.mean().tau, whole.tau.mean())
    with pytest.raises(IndexError):
        whole[0, 0, 0]


def test_a_cut_out_keeps_its_place():
    gas = GasMoments.from_cells(*random_cells((4, 5, 2)), pixel_size=[10, 20] * u.kpc)
    assert_allclose(gas[1:, -2:].wcs.pixel_to_world_values(0, 0), (20, -5))
    assert_allclose(gas[..., 1:].wcs.pixel_to_world_values(0, 0), (-20, -15))
    assert_quantity_allclose(gas[::2].pixel_size, [20, 20] * u.kpc)
    with pytest.raises(ValueError, match="different WCS"):
        gas[:2] + gas[2:]


def test_a_small_beam_adds_the_gradients_to_the_dispersions():
    """Section 3.2.3 of Chluba et al. (2013), for a uniform optical depth."""
    y, x = np.mgrid[-30:31, -30:31][..., None] * [[[[2.0]]], [[[1.0]]]]
    kT = 8 + 0.02 * x - 0.01 * y + 1e-5 * x**2 + np.array([-1, 1])
    along = 2e-5 * x + 3e-5 * y + np.array([-1e-3, 1e-3])
    gas = GasMoments.from_cells(0.005, kT * u.keV, along, pixel_size=[2, 1] * u.kpc)
    sharp, seen = gas[30, 30], gas.smooth(10 * u.kpc)[30, 30]
    variance = 5**2 / (2 * np.log(2))
    assert seen.kT.value - 8 == pytest.approx(variance * 1e-5, rel=1e-4)
    assert seen.omega1 - sharp.omega1 == pytest.approx(variance * 5e-4 / 64, rel=1e-2)
    assert seen.kappa1 - sharp.kappa1 == pytest.approx(variance * 13e-10, rel=1e-4)
    assert seen.sigma1 - sharp.sigma1 == pytest.approx(variance * 1e-7 / 8, rel=2e-2)


def test_a_beam_in_any_unit():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [-1 / 60, 1 / 60]
    wcs.wcs.crpix = [5, 5]
    gas = GasMoments.from_cells(*random_cells((9, 9, 2)), pixel_size=10 * u.kpc, wcs=wcs)
    expected = gas.smooth(3 * u.pix, mode="wrap")
    assert gas.smooth(7 * u.pix).tau.sum() == pytest.approx(gas.tau.sum())
    assert expected.tau.sum() == pytest.approx(gas.tau.sum())
    for fwhm, distance in [
        (0.03 * u.Mpc, None),
        (3 * u.arcmin, None),
        (1e-4 * u.rad, 300 * u.Mpc),
    ]:
        assert_allclose(gas.smooth(fwhm, distance=distance, mode="wrap").tau, expected.tau)


@pytest.mark.parametrize(
    ("position", "value", "message"),
    [
        (0, -1e-3, "1 of 4 cells, with 25% of tau, have a negative density"),
        (0, np.nan, "1 of 4 cells, with an unknown share of tau, hold NaN"),
        (1, np.nan, "1 of 4 cells, with 25% of tau, hold NaN"),
        (1, np.inf, "hold NaN, infinite"),
        (1, -1, "negative temperature"),
        (
            1,
            250,
            "1 of 4 cells, with 25% of tau, are hotter than the 200 keV.*hot='clip'",
        ),
        (2, 0.2, "25% of tau, have a speed outside"),
        (2, np.nan, "hold NaN"),
        (3, -1e-4, "speed outside"),
    ],
)
def test_bad_cells_are_counted(position, value, message):
    cells = np.array([[1e-3], [5.0], [0.0], [0.0]]) * np.ones(4)
    cells[position, 2] = value
    with pytest.raises(OutOfRangeError, match=message):
        GasMoments.from_cells(cells[0], cells[1] * u.keV, *cells[2:])


@pytest.mark.parametrize(("hot", "tau", "kT"), [("clip", 4, 53.75), ("drop", 3, 5)])
def test_hot_cells_on_request(hot, tau, kT):
    dtau, temperature = np.array([3.0, 1.0]), [5, 900] * u.keV
    with pytest.warns(AstroSZWarning, match=f"1 of 2 cells, with 25% of tau.*{hot}ped"):
        gas = GasMoments.from_cells(dtau, temperature, hot=hot)
    assert (gas.tau, gas.kT.value, getattr(gas, f"tau_{hot}ped")) == (tau, kT, 1)
    assert (dtau[1], temperature[1].value) == (1, 900)


ONE = GasMoments.from_cells(np.ones((2, 2, 1)), 5 * u.keV)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: GasMoments.from_cells([1, 2], [1, 2, 3] * u.keV),
            r"dtau \(2,\).*kT \(3,\)",
        ),
        (lambda: GasMoments.from_cells(1, 5), "kT needs a unit"),
        (
            lambda: GasMoments.from_cells(1, 5 * u.keV, 3 * u.km / u.s),
            "beta_par must have no",
        ),
        (lambda: GasMoments.from_cells(1, 5 * u.keV, hot="ignore"), "'clip', 'drop'"),
        (lambda: GasMoments.from_cells(np.ma.masked_all(2), 5 * u.keV), "masked"),
        (
            lambda: GasMoments.from_cells(np.broadcast_to(1, (5000, 5000, 2)), 5 * u.keV),
            "limit",
        ),
        (
            lambda: GasMoments.from_cells([np.ma.array([1, 2], mask=[0, 1])], 5 * u.keV),
            "masked",
        ),
        (lambda: ONE.spectrum(1 * u.mm, beam=1 * u.deg), "call smooth"),
        (lambda: ONE + ONE[0], "must agree"),
        (lambda: ONE.smooth(1 * u.arcmin), "distance="),
        (lambda: ONE.smooth(1 * u.kpc), "pixel_size="),
        (lambda: ONE.smooth(1e6 * u.pix), "limit"),
        (lambda: ONE[0].smooth(1 * u.pix), "two axes"),
        (lambda: ONE.mean(np.zeros((2, 2), bool)), "at least one True"),
        (lambda: ONE.spectrum([90, 150]), "needs a unit"),
        (GasMoments, "from_cells"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError, u.UnitsError), match=message):
        make()
