"""Compounds as fast functions: pipes, foreign derivatives, ties, and many pixels at once."""

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import (
    BlackBody,
    Const1D,
    Drude1D,
    Gaussian1D,
    PowerLaw1D,
    RedshiftScaleFactor,
    Shift,
)
from numpy.testing import assert_allclose

import astro_sz as sz
from astro_sz._support import Dual
from astro_sz.exceptions import AstroSZWarning, OutOfRangeError
from astro_sz.models import FrequencyGrid, SkyFunction, Ties
from tests.helpers import MJY_SR, central_difference
from tests.models.examples import EXAMPLES

HERTZ = np.array([4e10, 1.5e11, 2.3e11, 3.5e11, 8e11])
DUST, CLUSTER = sz.ModifiedBlackBody(), sz.IsothermalSZ(beta_par=0.002)
COMPOUNDS = [
    (CLUSTER - DUST) * sz.Calibration(1.1) + sz.CMBAnisotropy(5 * u.uK),
    sz.Calibration(0.9) * DUST / sz.Calibration(1.2),
    CLUSTER * PowerLaw1D(1, 200 * u.GHz, 0.3) + BlackBody(9 * u.K, scale=1e-4 * MJY_SR),
    (RedshiftScaleFactor(0.3) | DUST) + Gaussian1D(1 * MJY_SR, 200 * u.GHz, 50 * u.GHz),
]


@pytest.mark.parametrize("sky", [m for m in EXAMPLES if m.return_units] + COMPOUNDS)
def test_many_pixels_give_the_models_values_and_slopes(sky):
    function, mixing = (
        SkyFunction(sky),
        np.array([[1, 2, 0, 0, 0], [0, 1, -1, 3, 0], [0, 0, 0, 1, 1.0]]),
    )
    columns = np.outer(sky.parameters, [1, 0.9])
    readings = function.in_bands(FrequencyGrid(HERTZ), mixing.__matmul__)
    found = readings([Dual(column, {i: 1.0}) for i, column in enumerate(columns)])

    def reading(*values):
        model = sky.copy()
        model.parameters = values
        return mixing @ model(HERTZ * u.Hz).to_value(MJY_SR)

    values = columns[:, 1]
    assert_allclose(found.value[:, 1], reading(*values), rtol=1e-9)
    for i in np.flatnonzero(values):
        expected = central_difference(reading, values, i, 1e-3 * abs(values[i]))
        slope = np.broadcast_to(found.slopes[i], found.value.shape)[:, 1]
        assert_allclose(slope, expected, rtol=0, atol=1e-6 * np.abs(expected).max() + 1e-11)


@pytest.mark.parametrize("centre", [40, 230])
def test_a_wrong_derivative_is_noticed_at_zero_amplitude(centre):
    model = sz.Observed(Drude1D(0 * MJY_SR, centre * u.GHz, 3 * u.GHz))
    values, hertz = [2.0, centre, 3.0], np.array([0.97, 1.02]) * centre * 1e9
    expected = central_difference(lambda *v: model.evaluate(hertz, *v), values, 1, 1e-3)
    assert_allclose(model.fit_deriv(hertz, *values)[1], expected, rtol=1e-4)


def test_a_pipe_keeps_our_components_ranges_and_cmb():
    piped = Shift(1 * u.GHz) | sz.IsothermalSZ(T_cmb=3 * u.K, bounds={"kT": (None, None)})
    assert sz.Observed(piped).T_cmb == 3 * u.K
    posterior = sz.Posterior(piped, sz.Photometry([90, 150] * u.GHz, 0, 1, unit="MJy/sr"))
    assert posterior.log_prob([1, 0.01, -1, 0]) == -np.inf
    with pytest.raises(OutOfRangeError, match="kT"):
        sz.Observed(piped).evaluate(HERTZ, 1, 0.01, 300, 0, 0)


def test_a_flux_in_a_pipe_cannot_take_a_bands_beam():
    piped = RedshiftScaleFactor(0) | sz.ModifiedBlackBody(5 * u.mJy, beam=1 * u.arcmin)
    nu = 353 * u.GHz
    assert sz.Observed(piped, unit="mJy/beam", beam=1 * u.arcmin)(nu).value == pytest.approx(5)
    with pytest.raises(ValueError, match="inside a pipe"):
        sz.Observed(piped, unit="mJy/beam", beam=2 * u.arcmin)(nu)
    with pytest.raises(ValueError, match="inside a pipe"):
        sz.Observed(RedshiftScaleFactor(0) | sz.PointSource(5 * u.mJy))


def test_bounds_that_lost_their_unit_give_a_warning():
    bounds = {"mean": (0.2 * u.THz, 0.3 * u.THz)}
    with pytest.warns(AstroSZWarning, match="mean.*outside its bounds"):
        sz.Observed(Gaussian1D(1 * MJY_SR, 230 * u.GHz, 5 * u.GHz, bounds=bounds))


@pytest.mark.parametrize(
    "tie",
    [
        lambda m: np.maximum(m.kT.value, 6) / 1000,
        lambda m: max(m.kT.value, 6) / 1000,
        lambda m: np.max(np.append(m.kT.value, 6)) / 1000,
    ],
)
def test_ties_hold_pixel_by_pixel_however_they_are_written(tie):
    ties, kT = Ties(sz.IsothermalSZ(tied={"tau": tie})), np.array([3.0, 9, 4, 7])
    assert_allclose(ties.apply([0.01, kT, 0.0, 0.0])[0], [0.006, 0.009, 0.006, 0.007])
    assert_allclose(ties.slopes([0.01, kT, 0.0, 0.0], 1), [[0, 1e-3, 0, 1e-3]])


@pytest.mark.parametrize(
    ("sky", "free", "expected"),
    [
        (CLUSTER + DUST + Const1D(1 * MJY_SR), [0, 4, 7], True),
        (CLUSTER + DUST, [0, 2], False),
        (sz.MomentSZ() * sz.Calibration(), [0, 1, 4], True),
        (sz.MomentSZ() * sz.Calibration(), [0, 5], False),
        (DUST / sz.Calibration(), [3], False),
        (sz.IsothermalSZ(second_scattering="sphere"), [0], False),
    ],
)
def test_which_skies_are_linear(sky, free, expected):
    assert SkyFunction(sky).is_linear(free) is expected
