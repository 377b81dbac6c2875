"""Stacks of Photometry, and what all stacks do with weights and missing objects."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from astro_sz import BandMaps, Bandpass, Photometry, ThermalSZ, forecast, stack
from astro_sz.exceptions import AstroSZWarning
from astro_sz.measurements.stacking import _stack
from tests.helpers import I0, NU0, T_CMB, kinetic_shape, thermal_shape

NU = [95, 150, 280] * u.GHz
SPECTRUM = np.array([-1.5, -1.0, 1.0])
COVARIANCE = np.array([[4.0, 3, 1], [3, 9, -2], [1, -2, 16]])


def spectrum(size=1.0, errors=1.0, **options):
    return Photometry(NU, size * SPECTRUM, errors, **{"unit": "uK_CMB", **options})


def test_values_and_covariance_are_those_of_a_weighted_mean():
    parts = [spectrum(10, None, covariance=COVARIANCE), spectrum(40, [1, 2, 3])]
    mean = stack(iter(parts), [1, 3])
    assert mean.unit == "uK_CMB"
    assert_allclose(mean.values.value, 32.5 * SPECTRUM)
    assert_allclose(mean.covariance.value, (COVARIANCE + 9 * np.diag([1, 4, 9])) / 16)
    assert_allclose(stack([spectrum(k, 2) for k in range(4)]).errors.value, 1)


@pytest.mark.parametrize("scale", [1e-200, 1e200, u.uK**-2])
def test_the_scale_of_the_weights_does_not_matter(scale):
    mean = stack([spectrum(10), spectrum(40)], np.array([3, 4]) * scale)
    assert_allclose(mean.values.value, 190 / 7 * SPECTRUM)
    assert_allclose(mean.errors.value, 5 / 7)


def test_parts_are_converted_to_the_units_of_the_first():
    x = (NU / NU0).value
    per_y = 1e6 * T_CMB.value * thermal_shape(x) / kinetic_shape(x)
    per_intensity = 1e6 * T_CMB.value / (I0.value * x**3 * kinetic_shape(x))
    in_y = Photometry(NU, 1e-4, covariance=1e-12 * COVARIANCE, unit="y")
    in_intensity = Photometry(NU, 0.1, 0.01, unit="MJy/sr")
    first = spectrum([1, 1e-3, 1], [1, 1e-3, 1], unit=["uK_CMB", "mK_CMB", "uK_CMB"])
    mean = stack([first, in_y, in_intensity])
    assert mean.row_units == first.row_units
    mean = mean.to("uK_CMB")
    assert_allclose(3 * mean.values.value, SPECTRUM + 1e-4 * per_y + 0.1 * per_intensity)
    diagonal = np.diag(1 + (0.01 * per_intensity) ** 2)
    assert_allclose(
        9 * mean.covariance.value, diagonal + 1e-12 * COVARIANCE * np.outer(per_y, per_y)
    )


def test_gains_and_shifts_do_not_average_down():
    shared = {"instruments": "ours", "calibration": 0.03, "shift_error": 1 * u.GHz}
    mean = stack([spectrum(**shared)] * 50)
    assert mean.instruments == ("ours",) * 3
    assert_allclose(mean.calibration, 0.03)
    assert_allclose(mean.shift_error, 1 * u.GHz)
    # With the noise averaged away, y is known as well as the gain.
    sky = ThermalSZ(1e-4, fixed={"kT": True})
    mean = stack([spectrum(instruments="ours", calibration=0.03)] * 50)
    assert forecast(sky, mean).stds["compton_y"] == pytest.approx(3e-6, rel=1e-3)
    with pytest.warns(AstroSZWarning, match=r"\[1\] have a shift_error"):
        stack([spectrum(**shared), spectrum(unit="MJy/sr", **shared)])


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 3, 0, 2]])
def test_an_object_that_lacks_a_band_is_left_out_of_all(order):
    parts = [
        spectrum(1),
        spectrum(100, mask=[0, 0, 1]),
        spectrum(3),
        spectrum(9, mask=[1, 0, 0]),
    ]
    lacking = rf"\[{order.index(1)}, {order.index(3)}\] lack a band \(95 GHz, 280 GHz\)"
    with pytest.warns(AstroSZWarning, match=lacking):
        mean = stack([parts[k] for k in order], np.array([1, 5, 3, 7])[order])
    assert_allclose(mean.values.value, 2.5 * SPECTRUM)
    assert_allclose(mean.errors.value, 10**0.5 / 4)


def test_a_band_that_all_lack_is_masked_and_costs_no_object():
    parts = [spectrum(k, None, covariance=COVARIANCE, mask=[0, 1, 0]) for k in (1, 3)]
    mean = stack([*parts, spectrum(50)], [1, 1, 0])
    assert_allclose(mean.values.value, [-3, np.nan, 2])
    assert_allclose(mean[~mean.mask].covariance.value, COVARIANCE[::2, ::2] / 2)
    with pytest.raises(ValueError, match=r"\[0, 1\] lack a band.*no part has all"):
        stack([parts[0], spectrum(mask=[1, 0, 0])])


def test_missing_objects_keep_their_weights_aligned():
    with pytest.warns(AstroSZWarning, match=r"\[0, 2\] are None or blank") as caught:
        mean = stack([None, spectrum(10), None, spectrum(40)], [9, 1, 9, 3])
    assert caught[0].filename == __file__
    assert_allclose(mean.values.value, 32.5 * SPECTRUM)


def test_copies_of_the_bands_are_the_same_bands():
    bands = [Bandpass.tophat(nu, 0.2 * nu, beam=1 * u.arcmin) for nu in NU]
    part = Photometry(bands, SPECTRUM, 1, unit="uK_CMB")
    in_arcsec = Photometry(bands, SPECTRUM, 1, unit="uK_CMB", beam=60 * u.arcsec)
    mean = stack([part, pickle.loads(pickle.dumps(part)), in_arcsec])
    assert mean.bands == part.bands
    assert_allclose(mean.errors.value, 3**-0.5)
    wider = [*bands[:2], Bandpass.tophat(NU[2], 0.3 * NU[2], beam=1 * u.arcmin)]
    with pytest.raises(ValueError, match="Part 1 differs from part 0 in its band at 280"):
        stack([part, Photometry(wider, SPECTRUM, 1, unit="uK_CMB")])


def test_the_caveat_of_a_pixel_reaches_the_fit():
    maps = BandMaps(NU, np.ones((3, 2)), 1, unit="uK_CMB", beam=[3, 2, 1] * u.arcmin)
    with pytest.warns(AstroSZWarning, match="beams differ"):
        forecast(ThermalSZ(), stack([maps[0], maps[1]]))


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (spectrum()[:2], "number of bands, 2 against 3"),
        (spectrum()[::-1], "band at 95 GHz"),
        (spectrum(beam=1 * u.arcmin), "beam at 95 GHz"),
        (spectrum(instruments="other"), "instruments"),
        (spectrum(upper_limit=[0, 0, 1]), "upper limit"),
        (spectrum(errors_above=2), "asymmetric"),
        (BandMaps(NU, np.ones((3, 2)), unit="uK_CMB"), "spectra or images"),
        ([1, 2, 3], "is a list"),
    ],
)
def test_a_part_that_cannot_be_averaged_is_refused_by_index(part, message):
    with pytest.raises((ValueError, TypeError), match=f"Part 2 .*{message}"):
        stack([spectrum(), spectrum(), part])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1], r"negative.*\[1\]"),
        ([np.nan, np.inf], r"not finite at the indices \[0, 1\]"),
        (np.ma.array([1, 2], mask=[1, 0]), r"masked.*\[0\]"),
        ([0, 0], "no entry above 0"),
        (np.ones((2, 3)), "same in all bands"),
        (1, "1-D"),
        ([1], "1 weights for (at least )?2 parts"),
        ([1, 1, 1], "3 weights for 2 parts"),
        ("equal", "must be numbers"),
    ],
)
@pytest.mark.parametrize("container", [list, iter])
def test_bad_weights_are_refused(weights, message, container):
    with pytest.raises((ValueError, TypeError), match=message):
        stack(container([spectrum(), spectrum()]), weights)


def test_other_bad_arguments_are_refused():
    for nothing in ([], [None]):
        with pytest.raises(ValueError, match="nothing to stack"):
            stack(nothing)
    with pytest.raises(TypeError, match="list or an iterator"):
        stack(spectrum())
    with pytest.raises(ValueError, match="bootstrap"):
        stack([spectrum()], errors="jackknife")


def test_a_bootstrap_gives_the_sandwich_covariance_and_is_seeded():
    rng = np.random.default_rng(3)
    values = rng.multivariate_normal(SPECTRUM, COVARIANCE, 150)
    weights = rng.uniform(0.2, 2, 150)
    # The stated errors are wrong, and do not matter.
    parts = [Photometry(NU, row, 1e-3, unit="uK_CMB", calibration=0.1) for row in values]
    mean = stack(parts, weights, errors="bootstrap", seed=1)
    expected = np.average(values, 0, weights)
    influence = weights[:, None] * (values - expected) / weights.sum()
    sandwich = influence.T @ influence
    scale = np.outer(*[np.diag(sandwich) ** 0.5] * 2)
    assert_allclose(mean.values.value, expected)
    assert_allclose(mean.covariance.value / scale, sandwich / scale, atol=0.07)
    assert_allclose(mean.calibration, 0.1)
    again, other = (stack(parts, weights, errors="bootstrap", seed=s) for s in (1, 2))
    assert_array_equal(again.covariance, mean.covariance)
    assert (other.covariance != mean.covariance).all()

    with pytest.raises(ValueError, match="needs over 3 objects, and 3 count"):
        stack(parts[:3], errors="bootstrap")
    with pytest.warns(AstroSZWarning, match="worth 1.4 equal ones"):
        stack(parts[:20], [100] + [1] * 19, errors="bootstrap", seed=0)
    with pytest.raises(ValueError, match="singular"):
        stack(parts[:1] * 20, errors="bootstrap", seed=0)


def test_a_long_run_shows_progress_on_a_terminal(monkeypatch, capsys):
    pytest.importorskip("tqdm")
    monkeypatch.setattr(_stack, "wants_progress", lambda show: True)
    stack([spectrum()] * 3)
    assert not capsys.readouterr().err
    stack(iter([spectrum()] * 3))
    assert "3/3" in capsys.readouterr().err
