"""What we rely on in astropy.modeling's private state. These fail when that changes."""

import inspect

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import fitting
from astropy.modeling.models import Const1D

import astro_sz as sz
from astro_sz.models import copy_of
from astro_sz.models.astropy_glue._fitter_guards import fit_in_progress
from tests.models.examples import EXAMPLES

NU = [90, 150, 220, 353] * u.GHz
FITTERS = ["TRFLSQFitter", "DogBoxLSQFitter", "LevMarLSQFitter", "SimplexLSQFitter"]


class Seen(Exception):
    """Ends a fit at the hook, with what the hook was given and what it found."""


class Spy(sz.CMBAnisotropy):
    def _parameter_units_for_data_units(self, *arguments, **keywords):
        raise Seen(arguments, keywords, fit_in_progress(self))


def seen_by_the_hook(fit, *arguments, **keywords):
    with pytest.raises(Seen) as caught:
        fit(*arguments, **keywords)
    return caught.value.args


def flat():
    return Const1D(1 * u.MJy / u.sr)


@pytest.mark.parametrize("name", FITTERS)
def test_a_component_finds_its_compound_and_its_fitter(name):
    fitter, spy = getattr(fitting, name)(), Spy()
    whole = flat() + spy
    *_, fit = seen_by_the_hook(fitter, whole, NU, np.ones(4) * u.MJy / u.sr)
    assert fit.model is whole
    assert fit.fitter is fitter
    assert fit.siblings == [whole[0], spy]


def test_the_two_sides_of_a_product_are_no_siblings():
    spy, dust = Spy(), sz.ModifiedBlackBody()
    whole = (spy + dust) * sz.Calibration()
    *_, fit = seen_by_the_hook(fitting.TRFLSQFitter(), whole, NU, whole(NU))
    assert fit.model is whole
    assert fit.siblings == [spy, dust]


def test_a_parallel_fit_is_found_too():
    fitter, whole = fitting.TRFLSQFitter(), Spy() + flat()
    *_, fit = seen_by_the_hook(
        fitting.parallel_fit_dask,
        model=whole,
        fitter=fitter,
        data=np.ones((4, 2)) * u.MJy / u.sr,
        world=(NU,),
        fitting_axes=0,
    )
    assert fit.model.param_names == whole.param_names
    assert fit.fitter is fitter
    assert fit.scheduler == "processes"


def test_outside_a_fit_none_is_found():
    assert fit_in_progress(Spy()) is None


def test_astropy_still_tells_the_hook_only_two_units():
    """If it ever passes the compound or the fitter, the search of the call stack can go."""
    y = np.ones(4) * u.MJy / u.sr
    arguments, keywords, _ = seen_by_the_hook(fitting.TRFLSQFitter(), Spy() + flat(), NU, y)
    assert (arguments, keywords) == (({"x": u.Hz}, {"y": y.unit}), {})


@pytest.mark.parametrize("model", [sz.IsothermalSZ(), Const1D()], ids=["ours", "astropy's"])
def test_constraints_are_cached_only_while_a_fitter_asks_for_it(model):
    assert model.fixed is not model.fixed
    model.sync_constraints = False
    assert model.fixed is model.fixed
    assert model.copy().fixed == model.fixed


def changeable(thing, found):
    """Collect, by id, every dict, list, array, parameter and model within ``thing``."""
    if id(thing) in found or inspect.isclass(thing):
        return found
    if isinstance(thing, (dict, list, np.ndarray)) or hasattr(thing, "fixed"):
        found[id(thing)] = thing
    if isinstance(thing, dict):
        parts = thing.values()
    elif isinstance(thing, (list, tuple)):
        parts = thing
    elif inspect.ismethod(thing):
        parts = [thing.__self__]
    else:
        parts = [vars(thing)] if hasattr(thing, "fixed") else []
    for part in list(parts):
        changeable(part, found)
    return found


@pytest.mark.parametrize(
    "model",
    [
        *EXAMPLES,
        (sz.IsothermalSZ(kT=[4, 9] * u.keV, meta={"notes": ["a"]}) + flat()) * sz.Calibration(),
        sz.Observed(sz.ThermalSZ() + sz.PointSource(), unit="uK_CMB"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_quick_copy_is_whole_and_shares_nothing_that_can_change(model):
    twin = copy_of(model)
    original, copied = changeable(model, {}), changeable(twin, {})
    assert not set(original) & set(copied)
    assert len(copied) > 10
    assert vars(twin).keys() == vars(model).keys()
    assert repr(twin) == repr(model)
    np.testing.assert_array_equal(twin(NU[:, None]), model(NU[:, None]))


def test_a_model_with_its_own_way_to_be_copied_keeps_it():
    class Counting(Const1D):
        def __getstate__(self):
            return {**vars(self), "was_copied": True}

    assert copy_of(sz.ThermalSZ() + Counting())[1].was_copied


def test_a_copied_compound_shares_its_parameters_with_its_own_components():
    sky = sz.IsothermalSZ(fixed={"compton_y": True}) + sz.ModifiedBlackBody()
    twin = copy_of(sky)
    twin.kT_0 = 10 * u.keV
    assert twin[0] is twin.left
    assert (twin[0].kT.value, sky[0].kT.value) == (10, 5)
    # The tie that holds y reads the copy's temperature, which has doubled.
    assert twin.tau_0.tied(twin) == pytest.approx(0.005)
    with pytest.raises(sz.exceptions.OutOfRangeError):
        twin.kT_0 = 300 * u.keV
