"""An array's own unit is used or refused at every entry point, whatever its library."""

import astropy.units as u
import dask.array as da
import numpy as np
import pint
import pytest
import unyt
from astropy.tests.helper import assert_quantity_allclose

import astro_sz as sz
from astro_sz import engine
from astro_sz.units import as_quantity

NU = [90, 150] * u.GHz
BAND = sz.Bandpass.tophat(150 * u.GHz, 30 * u.GHz)
REGISTRY = pint.UnitRegistry()
REGISTRY.define("jansky = 1e-26 W / m**2 / Hz = Jy")


def as_pynbody(values, unit):
    pynbody = pytest.importorskip("pynbody")
    spelling = {"km/s": "km s^-1", "percent": "0.01"}.get(unit, unit)
    if unit in ("MHz", "arcsec", "kJy/sr"):
        pytest.skip(f"pynbody has no {unit}")
    return pynbody.array.SimArray(np.array(values, float), spelling)


LIBRARIES = {
    "unyt": lambda values, unit: np.array(values, float) * unyt.Unit(unit),
    "pint": lambda values, unit: REGISTRY.Quantity(np.array(values, float), unit),
    "dask": lambda values, unit: da.from_array(u.Quantity(values, unit), asarray=False),
    "xarray": lambda values, unit: pytest.importorskip("xarray").DataArray(
        values, attrs={"units": unit}
    ),
    "pynbody": as_pynbody,
}


def assigned(name, value):
    model = sz.IsothermalSZ()
    setattr(model, name, value)
    return model(NU)


def assigned_in_observed(value):
    model = sz.Observed(sz.IsothermalSZ() + sz.PointSource())
    model.tau_0 = value
    return model(NU)


def posterior():
    return sz.Posterior(sz.PointSource(), sz.Photometry(NU, 0, 1, unit="MJy/sr"))


ENTRY_POINTS = {
    "input": lambda q: sz.IsothermalSZ()(q([9e4, 2e6], "MHz")),
    "input by name": lambda q: sz.IsothermalSZ()(x=q([2e6], "MHz")),
    "input of a compound": lambda q: (sz.ThermalSZ() + sz.PointSource())(q([2e6], "MHz")),
    "input with options": lambda q: sz.Observed(sz.ThermalSZ())(
        q([2e6], "MHz"), with_bounding_box=True
    ),
    "parameter": lambda q: sz.IsothermalSZ(q(1.5, "percent"), q([1e8], "K"))(NU),
    "assigned": lambda q: assigned("tau", q([2], "percent")),
    "assigned in Observed": lambda q: assigned_in_observed(q([2], "percent")),
    "velocity": lambda q: assigned("radial_velocity", q([500], "km/s")),
    "evaluate": lambda q: sz.ThermalSZ().evaluate(1e11, q(1, "percent"), q(1e8, "K"), 0, 0, 0),
    "evaluate observed": lambda q: sz.Observed(sz.ThermalSZ()).evaluate(
        1e11, 1, q(1e8, "K"), 0, 0, 0
    ),
    "bounds": lambda q: sz.ThermalSZ(bounds={"kT": (None, q(1e8, "K"))}).kT.max,
    "amplitude": lambda q: sz.PointSource(q(3, "kJy/sr"), nu_ref=q(9e4, "MHz"))(NU),
    "nu_ref": lambda q: sz.PointSource(nu_ref=q(9e4, "MHz")).nu_ref,
    "beam": lambda q: sz.Observed(sz.ThermalSZ(), beam=q(30, "arcsec")).beam,
    "redshift": lambda q: sz.ModifiedBlackBody(redshift=q(50, "percent"))(NU),
    "width": lambda q: sz.ThermalSZ().null(q(2e4, "MHz")),
    "bandpass": lambda q: sz.Bandpass(q([9e4, 1e5], "MHz"), q([1, 2], "percent")).centroid,
    "bands": lambda q: sz.Observed(sz.ThermalSZ(), q([9e4, 1e5], "MHz")).frequencies,
    "function": lambda q: BAND.average(lambda nu: q(nu.value, "kJy/sr"), "MJy/sr"),
    "kT": lambda q: BAND.conversion("y", "K_CMB", kT=q([1e8, 2e8], "K")),
    "engine": lambda q: engine.signal(2.0, 5.0, q([1], "percent")),
}


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_the_unit_is_used(entry, library):
    act = ENTRY_POINTS[entry]
    assert_quantity_allclose(act(LIBRARIES[library]), act(u.Quantity), rtol=1e-7)


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(
    "act",
    [
        lambda q: engine.signal(2.0, q([50], "K")),
        lambda q: sz.IsothermalSZ(beta_par=q([0.01], "km/s")),
        lambda q: assigned("beta_par", q([0.01], "km/s")),
        lambda q: posterior().log_prob(q([1], "K")),
    ],
)
def test_a_wrong_unit_is_refused(act, library):
    with pytest.raises((u.UnitsError, TypeError), match="unit"):
        act(LIBRARIES[library])


@pytest.mark.parametrize(
    "values",
    [
        unyt.unyt_array([20.0], "degC"),
        REGISTRY.Quantity([20.0], "degC"),
        unyt.unyt_array([3.0], "dB"),
        [1.0, 2 * u.keV],
        type("Labelled", (np.ndarray,), {"units": "furlongs a week"})(2),
        da.ones(2).map_blocks(lambda block: block * u.keV, meta=np.empty(0)),
    ],
)
def test_a_unit_that_is_not_understood_is_refused(values):
    with pytest.raises(u.UnitsError):
        sz.ThermalSZ(values)


def test_comoving_lengths_become_proper():
    swift = pytest.importorskip("swiftsimio")
    comoving = swift.cosmo_array(
        [4.0], "Mpc", comoving=True, scale_factor=0.25, scale_exponent=1
    )
    assert_quantity_allclose(as_quantity(comoving), 1 * u.Mpc)
    with pytest.raises(u.UnitsError, match="may be comoving"):
        as_quantity(swift.cosmo_array([4.0], "Mpc"))


def test_pysm_units_are_known_by_name():
    thermodynamic, antenna = u.def_unit("K_CMB"), u.def_unit("K_RJ")
    micro = u.def_unit("uK_CMB", 1e-6 * thermodynamic)
    found = BAND.conversion(micro, u.def_unit("mK_RJ", 1e-3 * antenna))
    assert_quantity_allclose(found, BAND.conversion("uK_CMB", "mK_RJ"))
    assert sz.CMBAnisotropy(2e-5 * thermodynamic).delta_T.value == pytest.approx(20)
    with pytest.raises(u.UnitsError):
        sz.CMBAnisotropy(2 * antenna)
    with pytest.raises(u.UnitsError):
        sz.ThermalSZ(kT=1 * micro)
