from concurrent.futures import ThreadPoolExecutor

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes
from numpy.testing import assert_allclose, assert_array_equal

from astro_sz.engine import _product, integrate, signal
from astro_sz.engine._build_table import build_piece
from astro_sz.engine.thermal import _table
from astro_sz.exceptions import OutOfRangeError
from tests.helpers import (
    ELECTRON_KEV,
    kinetic_shape,
    peak_error,
    spectra,
    thermal_shape,
)

X = np.geomspace(0.1, 30, 40)


@pytest.mark.parametrize("kT", [1e-6, 0.02, 0.7, 2.0, 9.3, 31.0, 75.0, 143.0, 200.0])
@pytest.mark.parametrize("velocity", [(0, 0), (-0.06, 0.0064)])
def test_matches_direct_integration(kT, velocity):
    x = np.geomspace(1e-7, 2e5, 250)
    found, expected = signal(x, kT, *velocity), integrate(x, kT, *velocity)
    assert peak_error(x, found, expected) < 1e-9
    assert_allclose(found[x < 1], expected[x < 1], rtol=1e-9)


@pytest.mark.parametrize(("state", "rows"), spectra("szpack_isothermal"))
def test_matches_szpack(state, rows):
    assert peak_error(rows["x"], signal(rows["x"], *state), rows["dn"]) < 1e-7


@given(st.floats(0, 200), st.floats(-0.07, 0.07), st.floats(0, 0.005))
def test_scattering_conserves_photons(kT, beta_par, beta_perp2):
    x = np.exp(np.arange(-16, 11, 0.05))
    # Motion moves photons between directions, so sum over the six along the axes.
    # For one column of electrons, tau is proportional to 1 - beta_par.
    square = beta_par**2 + beta_perp2
    along = sum((1 - b) * signal(x, kT, b) for b in (square**0.5, -(square**0.5)))
    number = x**3 * (along + 4 * signal(x, kT, 0, square))
    assert abs(number.sum()) <= 1e-9 * np.abs(number).sum() + 1e-13


@given(st.floats(1e-30, 1e-6))
def test_cool_gas_gives_the_classical_thermal_effect(kT):
    assert peak_error(X, signal(X, kT), kT / ELECTRON_KEV * thermal_shape(X)) < 1e-7


@given(st.floats(1e-4, 0.1))
def test_cold_gas_gives_the_classical_kinetic_effect(beta):
    odd = signal(X, 0, beta) - signal(X, 0, -beta)
    assert peak_error(X, odd, 2 * beta * kinetic_shape(X)) < 1e-11


def test_cold_gas_at_rest_gives_exactly_nothing():
    assert not signal(X, 0).any()


@pytest.mark.parametrize("kT", [0.0, 5.0, 200.0])
def test_every_x_is_finite_without_floating_point_warnings(kT):
    x = np.r_[0, 5e-324, np.geomspace(1e-300, 1e308, 500), np.inf]
    with np.errstate(divide="raise", over="raise", invalid="raise"):
        found = signal(x, kT, 0.1)
    assert np.isfinite(found).all()
    assert found[0] == found[-1] == 0


def test_there_is_no_seam_in_temperature():
    values = signal(7.0, np.linspace(0, 200, 200_001))
    assert np.abs(np.diff(values, 4)).max() < 1e-12 * np.abs(values).max()


@given(mutually_broadcastable_shapes(num_shapes=3, max_dims=3, max_side=3))
def test_broadcasts_as_numpy_does(shapes):
    rng = np.random.default_rng(0)
    limits = [(0.1, 12), (1, 100), (-0.05, 0.05)]
    arguments = [
        rng.uniform(*limit, shape)
        for limit, shape in zip(limits, shapes.input_shapes, strict=True)
    ]
    found = signal(*arguments)
    assert found.shape == shapes.result_shape
    assert_allclose(found, np.vectorize(signal)(*arguments), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(
    ("x_shape", "kT_shape"),
    [((9000,), ()), ((3, 1), (9000,)), ((9000,), (2, 1)), ((9000,), (9000,))],
)
@pytest.mark.parametrize("beta", [0, 0.01])
def test_large_inputs_agree_with_single_values(x_shape, kT_shape, beta):
    rng = np.random.default_rng(1)
    x, kT = rng.uniform(0.1, 12, x_shape), rng.uniform(1, 100, kT_shape)
    found = signal(x, kT, beta).ravel()[::449]
    sample = (array.ravel()[::449] for array in np.broadcast_arrays(x, kT))
    assert_allclose(found, np.vectorize(signal)(*sample, beta), rtol=1e-9, atol=1e-14)


def test_empty_input_gives_empty_output():
    assert signal([], 5.0).shape == (0,)
    assert signal(X[:, None], []).shape == (40, 0)


@pytest.mark.parametrize("position", range(4))
def test_nan_and_masked_values_stay_in_their_place(position):
    arguments = [3.0, 5.0, 0.0, 0.0]
    value = arguments[position]
    for masked in ([value, np.nan], np.ma.array([value, value], mask=[False, True])):
        arguments[position] = masked
        assert_allclose(signal(*arguments), [signal(3.0, 5.0), np.nan])
    arguments[position] = np.nan
    assert np.isnan(signal(*arguments))


@pytest.mark.parametrize("function", [signal, integrate])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, -2], 5), r"x = -2 \(1 of 2 values\).*0 or more"),
        ((1, 201), "kT = 201 keV.*0 to 200 keV"),
        ((1, [np.nan, -1]), "kT = -1 keV"),
        ((1, np.inf), "kT = inf"),
        ((1, 5, 300), "beta_par = 300.*divide"),
        ((1, 5, 0, -1e-4), "beta_perp2"),
        ((1, 5, 0.08, 0.0064), r"\|beta\| = 0.113"),
    ],
)
def test_refuses_values_out_of_range(function, arguments, message):
    with pytest.raises(OutOfRangeError, match=message):
        function(*arguments)


def test_refuses_units():
    with pytest.raises(TypeError, match="plain numbers"):
        signal(1, 5000 * u.eV)


def test_changing_an_array_in_place_does_not_fool_the_cache():
    x = X.copy()
    signal(x, 5.0)[:] = 0
    assert peak_error(x, signal(x, 5.0), integrate(x, 5.0)) < 1e-9
    x *= 2
    assert peak_error(x, signal(x, 5.0), integrate(x, 5.0)) < 1e-9


def test_cache_stays_bounded_and_right_under_threads(monkeypatch):
    grids = [X * (1 + i / 100) for i in range(60)]
    expected = [signal(x, 8.0, 0.01) for x in grids]
    cache = _product.ArrayCache(max_bytes=200_000)
    monkeypatch.setattr(_product, "_MATRICES", cache)
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda x: signal(x, 8.0, 0.01), grids * 10))
    assert_allclose(found, expected * 10, rtol=1e-12, atol=1e-18)
    held = sum(array.nbytes for array in cache._arrays.values())
    assert 0 < held <= cache.n_bytes <= 200_000


def test_repeated_calls_give_identical_results():
    x = X * 1.2345
    assert_array_equal(signal(x, 8.0, 0.01), signal(x, 8.0, 0.01))


@pytest.mark.parametrize("index", [0, 3])
def test_shipped_table_is_what_the_integrator_gives(index):
    assert_allclose(_table.load_table()[index], build_piece(index), rtol=0, atol=1e-11)
    assert _table.TABLE_PATH.stat().st_size < 1_000_000
