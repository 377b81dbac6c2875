"""Means of profiles over pixels, against direct integration, and the warning without them."""

import pickle

import astropy.units as u
import dask.array as da
import numpy as np
import pytest
from astropy import constants as const
from astropy.modeling.models import Tabular1D
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import erf, gamma

from astro_sz import Bandpass, GasMoments
from astro_sz.exceptions import AstroSZWarning, OutOfRangeError
from astro_sz.gas import BetaProfile, GNFWPressure, PolytropicTemperature, VikhlininTemperature
from tests.gas.test_sources import PER_CM3, TAU_PER_CM3_KPC

NU = [150] * u.GHz


def project(density, x, y, temperature=5 * u.keV, **options):
    options = {"depth": 4 * u.Mpc, "frame": "gas", "average": True, "bands": NU, **options}
    return GasMoments.from_profiles(density, temperature, (x * u.kpc, y * u.kpc), **options)


def gaussian(r):
    return 1e-3 * np.exp(-((r.value / 300) ** 2)) * PER_CM3


def gaussian_means(centres, width):
    ends = erf((centres + width / 2) / 300) - erf((centres - width / 2) / 300)
    return 150 * np.pi**0.5 * ends / width


@pytest.mark.parametrize("offset", [0, 0.5, 0.013, 0.31])
@pytest.mark.parametrize("width", [0.01, 20, 400, 1e6])
def test_a_gaussian_on_pixels_of_any_size(width, offset):
    x, y = (np.arange(-3, 30) + offset) * width, (np.arange(2, -3, -1) - offset) * 1.7 * width
    column = 1e-3 * TAU_PER_CM3_KPC * 300 * np.pi**0.5
    expected = column * np.outer(gaussian_means(y, 1.7 * width), gaussian_means(x, width))
    gas = project(gaussian, x, y[:, None])
    assert_allclose(gas.tau, expected, rtol=0, atol=3e-5 * expected.max())
    assert gas.tau.min() >= 0
    assert u.allclose(gas.pixel_size, [1.7 * width, width] * u.kpc)


@pytest.mark.parametrize("slope", [1.6, 2.2, 2.9])
def test_a_cusp_whose_central_line_is_infinite(slope):
    """The column of r^-slope is a power of R, whose integral over a triangle is 1-D."""
    x = np.array([0, 50.0])
    gas = project(lambda r: r.value**-slope * PER_CM3, x, x[:, None], depth=1e15 * u.kpc)
    column = TAU_PER_CM3_KPC * np.pi**0.5 * gamma((slope - 1) / 2) / gamma(slope / 2)

    def triangle(base, height):
        along = quad(lambda t: (base / np.cos(t)) ** (3 - slope), 0, np.arctan(height / base))
        return column * along[0] / (3 - slope) / 50**2

    centre = 8 * triangle(25, 25)
    beside = 2 * (triangle(75, 25) + triangle(25, 75)) - centre / 2
    assert_allclose(gas.tau[0], [centre, beside], rtol=3e-5)


@pytest.mark.parametrize("width", [60, 500, 9000])
def test_a_sharp_sphere_keeps_its_gas_and_its_edge(width):
    x = (np.arange(-14, 15) + 0.2) * width
    gas = project(lambda r: (r.value < 700) * 1e-3 * PER_CM3, x, x[:, None])
    total = 1e-3 * TAU_PER_CM3_KPC * 4 / 3 * np.pi * 700**3
    assert gas.tau.sum() * width**2 == pytest.approx(total, rel=1e-4)
    nearest = np.maximum(np.abs(x) - width / 2, 0)
    assert np.array_equal(gas.tau > 0, np.hypot(nearest, nearest[:, None]) < 700)
    steps = ((np.arange(400) + 0.5) / 400 - 0.5) * width
    for centre, tau in zip(x, gas.tau[14], strict=True) if width < 700 else ():
        squares = 700**2 - (centre + steps) ** 2 - (x[14] + steps[:, None]) ** 2
        chord = 2 * np.sqrt(np.maximum(squares, 0)).mean()
        assert tau == pytest.approx(1e-3 * TAU_PER_CM3_KPC * chord, abs=1e-4 * gas.tau.max())


@pytest.mark.parametrize("rotation", [None, [1, 3, 0] * u.km / u.s / u.kpc])
def test_a_turned_pixel_is_the_mean_of_its_lines_of_sight(rotation):
    def moments(places, **options):
        places = places * np.exp(0.4j)
        options |= {"temperature": PolytropicTemperature(9 * u.keV), "rotation": rotation}
        return project(BetaProfile(), places.real, places.imag, **options)

    gas = moments(np.array([[20, 140], [20 + 120j, 140 + 120j]]))[0, 1]
    steps = (np.arange(40) - 19.5) * 3
    fine = moments(140 + steps + 1j * steps[:, None], average=False).mean()
    assert u.allclose(gas.spectrum(NU), fine.spectrum(NU), rtol=1e-4)
    for name in ("tau", "omega1", "beta_par", "kappa1", "sigma1", "beta_perp2"):
        assert_allclose(getattr(gas, name), getattr(fine, name), rtol=1e-3)


def test_a_rigid_rotation_adds_a_pixels_own_dispersion():
    x, rate = np.array([-20.0, 80, 3080]), [0, 1e-5, 0] * const.c / u.kpc
    gas = project(1e-3 * PER_CM3, x, 0, rotation=rate, pixel_size=100 * u.kpc)
    assert_allclose(gas.beta_par, -1e-5 * x, rtol=1e-4)
    assert_allclose(gas.kappa1, 1e-6 / 12, rtol=1e-3)


def test_every_way_to_give_the_pixels():
    x, y = np.arange(-2, 3) * 200.0 + 30, np.arange(-1, 3)[:, None] * 200.0 - 70
    expected = project(GNFWPressure(), x, y).tau
    options = {"depth": 4 * u.Mpc, "average": True, "units": {"radius": "kpc"}, "bands": NU}
    arguments, size = (GNFWPressure(), 5 * u.keV), 200 * u.kpc
    by_radius = GasMoments.from_profiles(*arguments, np.hypot(x, y), **options)
    assert_allclose(by_radius.tau, expected, rtol=1e-9)
    lazy = (da.from_array(x, chunks=3), y)
    by_dask = GasMoments.from_profiles(*arguments, lazy, pixel_size=size, **options)
    assert_allclose(by_dask.tau.compute(scheduler="synchronous"), expected, rtol=1e-9)
    assert project(GNFWPressure(), 30, -70, pixel_size=size).tau == pytest.approx(
        expected[1, 2]
    )
    for radius, pixel_size in (((x, 0), None), (x + 500, size)):
        with pytest.raises(ValueError, match="needs the pixels' shape"):
            GasMoments.from_profiles(*arguments, radius, pixel_size=pixel_size, **options)


def test_what_cannot_be_averaged():
    x = np.array([0, 100.0])
    with pytest.raises(OutOfRangeError, match=r"r\^-3.2.*infinite gas"):
        project(lambda r: r.value**-3.2 * PER_CM3, x, x[:, None])
    with pytest.raises(ValueError, match="limit is 4096"):
        project(BetaProfile(), np.arange(1e6), np.arange(1e6)[:, None])
    # Hot gas counts although it fills only a small part of one pixel.
    with pytest.raises(OutOfRangeError, match="hotter"):
        project(BetaProfile(), x, x[:, None], lambda r: np.where(r.value < 0.5, 300, 5) * u.keV)
    cusp = project(BetaProfile(), x, x[:, None], VikhlininTemperature(a=0.2))
    assert not cusp.tau_clipped.any()


def sampled(width=350, offset=0, density=None, **options):
    x = (np.arange(-8, 9) + offset) * width
    options = {"average": False, "distance": 1 * u.Gpc, **options}
    return project(density or GNFWPressure(gamma=0.6), x, x[:, None], **options)


AVERAGES = [
    lambda gas: gas.mean().compton_y,
    lambda gas: gas.smooth(3 * u.pix).compton_y.max(),
    lambda gas: gas.observe([Bandpass.delta(NU[0], beam=4 * u.arcmin)]).values.value.min(),
    lambda gas: gas.observe(NU).values.value.sum(),
]


@pytest.mark.parametrize("offset", [0, 0.5])
@pytest.mark.parametrize("average", AVERAGES)
def test_averages_of_lines_of_sight_warn_of_their_error(average, offset):
    with pytest.warns(AstroSZWarning, match="average=True") as seen:
        found = average(sampled(offset=offset))
    error = abs(found / average(sampled(offset=offset, average=True)) - 1)
    stated = float(str(seen[0].message).split("about ")[1].partition("%")[0]) / 100
    assert stated == pytest.approx(error, abs=0.011)
    assert (len(seen), seen[0].filename) == (1, __file__)


def test_no_warning_where_lines_of_sight_will_do():
    for average in AVERAGES[:2]:
        smooth = sampled(15, density=BetaProfile())
        exact = sampled(15, density=BetaProfile(), average=True)
        assert average(smooth) == pytest.approx(average(exact), rel=0.02)
    cusp = sampled()
    assert cusp[:5].mean().tau == pytest.approx(sampled(average=True)[:5].mean().tau, rel=0.02)
    assert cusp.mean(cusp.tau < 1e-3 * cusp.tau.max()).tau > 0


def test_the_warning_follows_the_map(tmp_path):
    gas, x = sampled(), np.arange(-8, 9) * 350 * u.kpc
    gas[8, 8].write(tmp_path / "one.fits")
    gas.write(tmp_path / "all.fits")
    by_radius = GasMoments.from_profiles(
        GNFWPressure(), 5 * u.keV, np.hypot(x, x[:, None]), depth=4 * u.Mpc
    )
    for same in (
        gas[5:, ::-1],
        sampled(average=True) + gas,
        pickle.loads(pickle.dumps(gas)),
        *map(GasMoments.read, tmp_path.iterdir()),
        by_radius,
    ):
        with pytest.warns(AstroSZWarning, match="average=True"):
            same.mean()


def test_a_table_need_cover_only_the_lines_of_sight():
    table = Tabular1D([200, 6000] * u.kpc, [1e-3, 1e-3] * PER_CM3)
    assert_allclose(sampled(offset=0.5, density=table).mean().tau, 8 * TAU_PER_CM3_KPC)
