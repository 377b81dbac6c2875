"""One set of checks, over every sky model."""

import copy
import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.table import MaskedColumn
from astropy.tests.helper import assert_quantity_allclose
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose

import astro_sz as sz
from astro_sz.exceptions import OutOfRangeError
from tests.helpers import MJY_SR, central_difference
from tests.models.examples import EXAMPLES, arguments_of

NU = np.array([30, 150, 217, 353, 857]) * u.GHz
HERTZ = NU.to_value(u.Hz)


@pytest.fixture(params=EXAMPLES, ids=lambda model: type(model).__name__)
def model(request):
    return request.param.copy()


def rebuilt(model, **changes):
    return type(model)(**{**arguments_of(model), **changes})


@pytest.mark.parametrize("unit", ["Hz", "MHz", "um", "1/cm"])
def test_any_spectral_unit_gives_the_same_result(model, unit):
    assert_quantity_allclose(model(NU.to(unit, u.spectral())), model(NU), rtol=1e-11)


def test_every_way_of_calling_agrees(model):
    expected = model(NU)
    assert getattr(expected, "unit", MJY_SR) == MJY_SR
    for found in (model(x=NU), model(NU, with_bounding_box=True)):
        assert_quantity_allclose(found, expected, rtol=1e-11)
    # Bare numbers give bare numbers, unless a parameter has a unit.
    has_units = any(getattr(model, name).unit is not None for name in model.param_names)
    bare = u.Quantity(expected).value
    assert_quantity_allclose(model(HERTZ), expected if has_units else bare, rtol=1e-11)
    assert_allclose(model.evaluate(HERTZ, *model.parameters), u.Quantity(expected).value)
    assert np.ndim(model(NU[1])) == 0
    assert model(NU.reshape(5, 1)).shape == (5, 1)
    assert_quantity_allclose(model(NU.astype("f4")), expected, rtol=1e-11)


def test_analytic_derivatives_match_finite_differences(model):
    values = list(model.parameters)
    analytic = model.fit_deriv(HERTZ, *values)
    for index, value in enumerate(values):
        numeric = central_difference(
            lambda *moved: model.evaluate(HERTZ, *moved),
            values,
            index,
            1e-3 * abs(value),
        )
        assert_allclose(analytic[index], numeric, atol=1e-7 * np.abs(numeric).max())


def test_derivatives_take_array_parameters(model):
    first, *rest = model.parameters
    found = np.array(model.fit_deriv(HERTZ, np.array([[first], [2 * first]]), *rest))
    assert_allclose(found[:, 1], model.fit_deriv(HERTZ, 2 * first, *rest), rtol=1e-9)


def test_each_parameter_can_be_an_array_with_masked_pixels(model):
    for name in model.param_names:
        value = arguments_of(model)[name]
        found = rebuilt(model, **{name: value * np.array([1, np.nan, 0.9])})(NU[:, None])
        assert_quantity_allclose(found[:, 0], model(NU), rtol=1e-10)
        assert np.isnan(found[:, 1]).all()
        other = rebuilt(model, **{name: 0.9 * value})
        assert_quantity_allclose(found[:, 2], other(NU), rtol=1e-10)


def test_masked_arrays_become_nan(model):
    name = model.param_names[0]
    value = u.Quantity(arguments_of(model)[name] * np.ones(2))
    column = MaskedColumn(value.value, unit=value.unit, mask=[False, True])
    for masked in (Masked(value, mask=[False, True]), column):
        assert np.isnan(rebuilt(model, **{name: masked})(NU[1])).tolist() == [
            False,
            True,
        ]


def test_model_sets(model):
    name = model.param_names[0]
    value = arguments_of(model)[name]
    pair = rebuilt(model, n_models=2, **{name: value * np.r_[1, 2]})
    expected = u.Quantity([model(NU), rebuilt(model, **{name: 2 * value})(NU)])
    assert_quantity_allclose(pair(NU, model_set_axis=False), expected, rtol=1e-10)
    assert_quantity_allclose(pair(u.Quantity([NU, NU])), expected, rtol=1e-10)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))]
)
def test_copies_keep_keywords(model, duplicate):
    twin = duplicate(model)
    assert_quantity_allclose(twin(NU), model(NU), rtol=0)
    for name, value in model._keywords.items():
        assert repr(getattr(twin, name)) == repr(value)
        assert f"{name}={value!r}" in repr(twin)
        assert f"{name}: {value}" in str(twin)


def test_defaults_lie_inside_their_bounds(model):
    default = type(model)(**{k: v for k, v in model._keywords.items() if k == "background"})
    for name in default.param_names:
        parameter = getattr(default, name)
        assert parameter.fixed or parameter.value not in parameter.bounds


def test_bad_input(model):
    with pytest.raises(OutOfRangeError, match="frequency = -1500.*0 Hz or more"):
        model([100, -150] * u.GHz)
    with pytest.raises(u.UnitsError, match=r"150 \* u.GHz"):
        model(150)
    with pytest.raises(u.UnitsError, match="frequency, wavelength or wavenumber; got kg"):
        model(150 * u.kg)
    name = model.param_names[0]
    with pytest.raises(u.UnitsError, match=f"{name} must"):
        rebuilt(model, **{name: 1 * u.m})
    with pytest.raises(OutOfRangeError, match=f"{name} = inf"):
        rebuilt(model, **{name: np.inf * arguments_of(model)[name]})


def test_does_not_share_the_callers_array(model):
    name = model.param_names[0]
    values = arguments_of(model)[name] * np.ones(2)
    built = rebuilt(model, **{name: values})
    values *= 2
    assert_quantity_allclose(built(NU[1])[0], model(NU[1]), rtol=1e-10)


def test_every_public_model_has_an_example():
    """The checks in this file, and those of ASDF, then reach a new model too."""
    public = {getattr(sz.models, name) for name in sz.models.__all__}
    assert {type(model) for model in EXAMPLES} == public - {sz.observer_doppler}
