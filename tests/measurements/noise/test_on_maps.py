"""A spectrum follows its maps, so that their errors stay their true scatter."""

import astropy.units as u
import dask
import dask.array as da
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from astro_sz import BandMaps, NoiseSpectrum, Posterior, ThermalSZ, TransferFunction, fit_maps
from astro_sz.exceptions import AstroSZWarning
from tests.measurements.fields import CENTER, UK_ARCMIN, bowl, holes

from . import mocks
from .mocks import NU, maps_of

NOISE = mocks.instrument_spectrum() + mocks.sky_spectrum()


def pulls(maps):
    values = maps.values.value
    return values / maps.errors.value.reshape(2, *maps.errors.shape[1:] or (1, 1))


def width(maps):
    return np.sqrt(np.nanmean(pulls(maps) ** 2, axis=(1, 2)))


@pytest.fixture(scope="module")
def survey():
    return mocks.survey(np.random.default_rng(8), "stated", size=48, n_holes=2)


@pytest.fixture(scope="module")
def wide():
    """Instrument's noise of even depth, on a map so wide that one draw is a good measure."""
    values = mocks.instrument_noise(np.random.default_rng(1), 420)
    return maps_of(values).with_noise(spectrum=mocks.instrument_spectrum())


@pytest.mark.parametrize("way", mocks.WAYS)
def test_pulls_have_unit_width_before_and_after_smoothing(way):
    for case, widths in mocks.pull_widths(way, [None, 3], count=24).items():
        assert widths == pytest.approx(1, abs=0.1), case


@pytest.mark.parametrize("unit", ["K_RJ", "mJy/beam", "y"])
def test_a_change_of_unit_commutes_with_the_rest(survey, unit):
    first = survey.to(unit).with_noise(spectrum=NoiseSpectrum.cmb()).smooth(3 * u.arcmin)
    last = survey.with_noise(spectrum=NoiseSpectrum.cmb()).smooth(3 * u.arcmin).to(unit)
    assert u.allclose(first.errors, last.errors, equal_nan=True)
    assert u.allclose(first[3, 4].covariance, last[3, 4].covariance)


@pytest.mark.parametrize(
    "index",
    [
        np.s_[5:30, 9:],
        np.s_[::-1],
        np.s_[::3, ::-2],
        np.s_[7],
        ([3, 40], [4, 2]),
        np.eye(48) > 0,
    ],
    ids=["part", "reversed", "strided", "row", "listed", "chosen"],
)
def test_a_slice_keeps_each_pixel_s_noise(survey, index):
    at = index if isinstance(index, tuple) else (index,)
    part, smooth = survey[index], survey.smooth()[index]
    assert np.array_equal(part.errors, survey.errors[:, *at])
    row, column = (axis[index].flat[0] for axis in np.indices(survey.shape))
    first = smooth[(0,) * len(part.shape)]
    assert u.allclose(first.covariance, survey.smooth()[row, column].covariance)


def test_a_reversed_map_smooths_as_it_did(survey):
    expected = survey.smooth(3 * u.arcmin).errors[:, ::-1]
    assert u.allclose(survey[::-1].smooth(3 * u.arcmin).errors, expected, equal_nan=True)


@pytest.mark.parametrize("strides", [(2, 2), (3, -1)])
def test_a_thinned_map_has_the_noise_of_the_skipped_modes(wide, strides):
    thinned = wide[:: strides[0], :: strides[1]]
    assert width(thinned.smooth(3.5 * u.arcmin)) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("arcmin", [0.35, 0.5, 1.2])
def test_regridding_keeps_the_errors_true(wide, tmp_path, arcmin):
    wide.write(tmp_path / "wide.fits")
    field = {"size": 140 * u.arcmin, "pixel_size": arcmin * u.arcmin}
    moved = BandMaps.read(tmp_path / "wide.fits", center=CENTER.galactic, **field)
    assert width(moved) == pytest.approx(1, abs=0.05)
    assert width(moved.smooth(3 * u.arcmin)) == pytest.approx(1, abs=0.08)


def test_regridding_keeps_the_pattern_of_depth_and_the_sky(tmp_path):
    maps = mocks.survey(np.random.default_rng(2), "stated", size=300)
    maps.write(tmp_path / "survey.fits")
    field = {"size": 140 * u.arcmin, "pixel_size": 0.8 * u.arcmin}
    moved = BandMaps.read(tmp_path / "survey.fits", center=CENTER, **field)
    for part in moved[50:125, 50:125], moved[:30]:
        assert width(part) == pytest.approx(1, abs=0.1)


def test_lazy_maps_stay_lazy_and_agree():
    rng = np.random.default_rng(3)
    values, errors = mocks.instrument_noise(rng, 40), np.array([bowl(40, 2)] * 2)
    values[:, holes(rng, 40, 3, 3)] = np.nan
    lazy = maps_of(*(da.from_array(one, chunks=(1, 20, 25)) for one in (values, errors)))
    lazy = lazy.with_noise(spectrum=NOISE)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It was computed.")):
        lazy = lazy.to("K_RJ")[2:].smooth(2.5 * u.arcmin)
    eager = maps_of(values, errors).with_noise(spectrum=NOISE)
    eager = eager.to("K_RJ")[2:].smooth(2.5 * u.arcmin)
    assert u.allclose(lazy.compute().errors, eager.errors, equal_nan=True)
    assert u.allclose(lazy[1, 1].covariance, eager[1, 1].covariance)
    fits = fit_maps(ThermalSZ(fixed={"kT": True}), lazy).compute()
    expected = fit_maps(ThermalSZ(fixed={"kT": True}), eager)
    assert u.allclose(fits.stds["compton_y"], expected.stds["compton_y"], equal_nan=True)


def test_fit_maps_is_honest_with_a_sky_and_uneven_depth():
    rng, sky = np.random.default_rng(4), ThermalSZ(0, fixed={"kT": True})
    found, chi2 = [], []
    for _ in range(3):
        maps = mocks.survey(rng, "stated", size=200).smooth(2.5 * u.arcmin)
        fit = fit_maps(sky, maps)
        found.append(np.asarray(fit["compton_y"] / fit.stds["compton_y"]))
        chi2.append(fit.chi2)
    deep = bowl(200, 2) < 1.5
    for chosen in deep, ~deep:
        assert np.nanstd(np.array(found)[:, chosen]) == pytest.approx(1, abs=0.07)
        assert np.nanmean(np.array(chi2)[:, chosen]) == pytest.approx(1, abs=0.14)
    best = Posterior(sky, maps[2, 3]).maximize()
    assert fit.stds["compton_y"][2, 3].value == pytest.approx(best.stds["compton_y"])


def test_filters_that_differ_give_a_warning():
    one, other = (TransferFunction([0, knee], [0, 1]) for knee in (1000, 1500))
    values, sky = (
        np.random.default_rng(5).normal(size=(2, 40, 40)),
        ThermalSZ(fixed={"kT": True}),
    )
    for call in (
        lambda maps: fit_maps(sky, maps),
        lambda maps: maps.aperture(CENTER, 1 * u.arcmin),
        lambda maps: Posterior(sky, maps[3, 3]),
    ):
        call(maps_of(values, [1, 1], transfer=one).smooth())
        for transfer in [one, other], [None, one]:
            with pytest.warns(AstroSZWarning, match="transfer functions differ"):
                call(maps_of(values, [1, 1], transfer=transfer).smooth())


def test_calibration_reaches_photometry():
    values = np.random.default_rng(6).normal(size=(2, 40, 40))
    maps = maps_of(values, [1, 1], calibration=[2, 7] * u.percent).smooth().to("y")[1:]
    for data in maps[3, 4], maps.aperture(CENTER, 1 * u.arcmin):
        assert data.calibration == pytest.approx([0.02, 0.07])
    with pytest.warns(AstroSZWarning, match="calibration errors are common"):
        fit_maps(ThermalSZ(fixed={"kT": True}), maps)
    for bad, message in (5, "Give 5% as 0.05"), ([0.1] * 3, "3 entries"), (np.nan, "outside"):
        with pytest.raises(ValueError, match=message):
            maps_of(values, calibration=bad)


@pytest.mark.parametrize("center", [CENTER, CENTER.galactic, CENTER.fk4])
def test_zeros_makes_a_grid_with_north_up(center):
    maps = BandMaps.zeros(NU, center, [11, 21] * u.arcmin, 1 * u.arcmin, errors=[2, 3])
    assert (maps.shape, maps.unit, maps.values.value.any()) == ((11, 21), "MJy/sr", False)
    middle, up, left = maps.wcs.array_index_to_world([5, 6, 5], [10, 10, 9])
    assert middle.frame.name == ("galactic" if center.frame.name == "galactic" else "icrs")
    assert middle.separation(center.icrs) < 1e-3 * u.arcsec
    assert middle.separation(SkyCoord([up, left])).arcmin == pytest.approx([1, 1])
    assert np.cos(middle.position_angle(up).rad) == pytest.approx(1)
    assert middle.position_angle(left).deg == pytest.approx(90)
    white = NoiseSpectrum.white(4 * UK_ARCMIN, unit="uK_CMB")
    assert maps.with_noise(spectrum=white).to("uK_CMB").errors.value == pytest.approx([4, 4])


@pytest.mark.parametrize(
    ("center", "size", "pixel", "message"),
    [
        ((150, 20), 1 * u.deg, 1 * u.arcmin, "SkyCoord"),
        (CENTER, 60, 1 * u.arcmin, "size"),
        (CENTER, 90 * u.deg, 1 * u.deg, "size"),
        (CENTER, 1 * u.deg, -1 * u.arcmin, "pixel_size"),
        (CENTER, 50 * u.deg, 1 * u.arcsec, "limit"),
    ],
)
def test_what_zeros_refuses(center, size, pixel, message):
    with pytest.raises((TypeError, ValueError, u.UnitsError), match=message):
        BandMaps.zeros(NU, center, size, pixel)
