"""Limits, two-sided errors, flux densities, shifts, and arrays with their own units."""

import astropy.units as u
import dask.array as da
import numpy as np
import pint
import pytest
import unyt
from astropy.tests.helper import assert_quantity_allclose
from numpy.testing import assert_allclose, assert_array_equal

from astro_sz import Bandpass, Photometry
from astro_sz.exceptions import AstroSZWarning
from tests.helpers import MJY_SR, T_CMB

NU = [100, 150, 350] * u.GHz
VALUES = np.array([-0.2, -0.3, 0.4])
ERRORS = np.array([0.01, 0.02, 0.03])
PER_KELVIN = (1 * u.K).to_value(MJY_SR, u.thermodynamic_temperature(NU, T_CMB))
# As PySM defines it: a unit of its own, with no tie to the kelvin.
K_CMB = u.def_unit("K_CMB")
UK_CMB = u.def_unit("uK_CMB", 1e-6 * K_CMB)


def observed():
    return Photometry(
        NU,
        VALUES,
        ERRORS,
        unit="MJy/sr",
        upper_limit=[False, False, True],
        errors_above=[50 * u.kJy / u.sr, None, np.nan],
        instruments=["a", "b", "b"],
        shift_error={"b": 500 * u.MHz},
    )


def test_rows_keep_what_they_are_through_slices_and_units():
    with pytest.warns(AstroSZWarning, match="shift_error now acts"):
        data = observed().to("K_CMB")[::-1]
    assert data.upper_limit.tolist() == [True, False, False]
    assert_allclose(data.errors_above.value[::-1] * PER_KELVIN, [0.05, 0.02, 0.03])
    assert_allclose(data.shift_error.to_value(u.GHz), [0.5, 0.5, 0])
    assert "1 upper limit" in repr(data)


def test_a_shift_error_as_a_wavelength_or_a_share():
    shifts = [1 * u.percent, NU[1].to(u.um, u.spectral()) / 50, 0]
    data = Photometry(NU, VALUES, ERRORS, unit="MJy/sr", shift_error=shifts)
    assert_quantity_allclose(data.shift_error, [1, 3, 0] * u.GHz)


def test_a_flux_density_is_per_beam():
    area = np.array([1, 2, np.pi / np.log(16) * 4]) * u.arcmin**2
    flux, noise = ((x * MJY_SR * area).to(u.mJy) for x in (VALUES, ERRORS))
    beam = [area[0], area[1].to(u.sr), 2 * u.arcmin]
    for data in (
        Photometry(NU, flux, noise.to(u.Jy), beam=beam),
        Photometry(NU, flux.value, noise.value, unit="mJy", beam=beam),
        Photometry(NU, flux, covariance=np.diag(noise**2), beam=beam),
        Photometry(NU, flux, noise, unit="MJy/sr", beam=beam),
    ):
        assert_allclose(data.to("MJy/sr").values.value, VALUES)
        assert_allclose(data.to("MJy/sr").errors.value, ERRORS)


def test_a_flux_density_does_not_borrow_the_bands_beam():
    band = Bandpass.delta(NU[0], beam=1 * u.arcmin)
    with pytest.raises(ValueError, match="flux density. Pass beam=.*unit='mJy/beam'"):
        Photometry(band, 3 * u.mJy, 1 * u.mJy)
    assert Photometry(band, 3 * u.mJy, 1 * u.mJy, unit="mJy/beam").values.value == [3]
    kept = Photometry([band, band], 3, 1, unit="mJy/beam", beam=[None, 2 * u.sr])
    assert [band.beam for band in kept.bands] == [1 * u.arcmin, 2 * u.sr]


def test_join_keeps_every_row_as_it_is():
    matrix = np.array([[4.0, 1], [1, 9]])
    other = Photometry(
        NU[:2], [-300, 5], covariance=matrix, unit="uK_CMB", calibration=0.02, mask=[0, 1]
    )
    data = Photometry.join([observed(), other])
    assert data.row_units == ("MJy/sr",) * 3 + ("uK_CMB",) * 2
    assert data.instruments == ("a", "b", "b", "", "")
    for name in ("upper_limit", "shift_error", "mask", "calibration", "frequencies"):
        assert_array_equal(getattr(data[:3], name), getattr(observed(), name))
        assert_array_equal(getattr(data[3:], name), getattr(other, name))
    assert_allclose(data[:3].errors_above.value, [0.05, 0.02, 0.03])
    assert_allclose(data[3:].covariance.value, matrix)
    assert_allclose(data.covariance.value[:3], np.eye(3, 5) * ERRORS[:, None] ** 2)


def test_join_refuses_what_it_cannot_join():
    for parts in ([], [observed(), NU]):
        with pytest.raises(TypeError, match="list of one or more"):
            Photometry.join(parts)
    with pytest.raises(ValueError, match="limit is 5000"):
        Photometry.join([observed()] * 1700)


def test_a_spectrum_never_shows_a_limit_as_a_detection():
    with pytest.warns(AstroSZWarning, match="shift errors.*limits are masked.*asymmetric"):
        spectrum = observed().to_spectrum()
    assert_allclose(spectrum.uncertainty.array, [0.03, 0.02, 0.03])
    assert Photometry.from_spectrum(spectrum).mask.tolist() == [False, False, True]


def test_a_spectrum_in_kelvin_keeps_its_kind():
    spectrum = Photometry(NU, VALUES, ERRORS, unit="mK_RJ").to_spectrum()
    with pytest.raises(u.UnitsError, match="is in mK_RJ"):
        Photometry.from_spectrum(spectrum, unit="mK_CMB")
    found = Photometry.from_spectrum(spectrum, upper_limit=[0, 0, 1], unit="uK_RJ")
    assert_allclose(found.values.value, 1e3 * VALUES)
    assert found.upper_limit[2]


REGISTRY = pint.UnitRegistry()
LIBRARIES = {
    "unyt": lambda numbers, unit: unyt.unyt_array(numbers, unit),
    "pint": lambda numbers, unit: REGISTRY.Quantity(np.array(numbers), unit),
    "dask": lambda numbers, unit: da.from_array(u.Quantity(numbers, unit), asarray=False),
    "list": lambda numbers, unit: list(unyt.unyt_array(numbers, unit)),
}


@pytest.mark.parametrize("array", LIBRARIES.values(), ids=LIBRARIES)
def test_an_arrays_own_unit_is_used(array):
    arguments = {"unit": "uK_CMB", "beam": array([1.0, 2, 3], "arcmin")}
    data = Photometry(
        array(NU.to_value(u.MHz), "MHz"),
        array(VALUES, "mK"),
        array(ERRORS, "K"),
        errors_above=array(2 * ERRORS, "mK"),
        shift_error=array([1.0, 2, 3], "MHz"),
        **arguments,
    )
    assert_quantity_allclose(data.frequencies, NU)
    assert_quantity_allclose(data.values, VALUES * u.mK)
    assert_quantity_allclose([data.errors, data.errors_above], [ERRORS, ERRORS / 500] * u.K)
    assert_quantity_allclose(data.shift_error, [1, 2, 3] * u.MHz)
    assert_quantity_allclose(data.bands[0].beam, np.pi / np.log(16) * u.arcmin**2)
    data = Photometry(NU, 0, covariance=array(np.diag(ERRORS**2), "mK**2"), **arguments)
    assert_quantity_allclose(data.errors, ERRORS * u.mK)
    for name in ("values", "errors", "calibration", "mask", "upper_limit", "shift_error"):
        with pytest.raises((ValueError, u.UnitsError), match=name[:5]):
            Photometry(
                NU, **{"values": 1, "errors": 1, name: array([1.0] * 3, "kg")}, **arguments
            )


def test_pysms_units():
    kelvin, noise = (1e6 * x / PER_KELVIN * UK_CMB for x in (VALUES, ERRORS))
    assert Photometry(NU, kelvin, noise).unit == "uK_CMB"
    for data in (
        Photometry(NU, kelvin, noise.to(K_CMB)),
        Photometry(NU, kelvin.value, noise.value, unit=UK_CMB),
        Photometry(NU, kelvin, covariance=np.diag(noise.value**2) * UK_CMB**2),
        Photometry(NU, kelvin, noise, unit="uK_RJ"),
        Photometry(NU, VALUES * MJY_SR, noise).to(K_CMB),
    ):
        assert_allclose(data.to("MJy/sr").values.value, VALUES)
        assert_allclose(data.to("MJy/sr").errors.value, ERRORS)


CORRELATED = np.eye(3) + 0.5 * np.eye(3, k=1) + 0.5 * np.eye(3, k=-1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"upper_limit": [0, 0, 0.9]}, "upper_limit must hold True"),
        ({"upper_limit": [0, 1]}, "each of the 3 bands"),
        ({"upper_limit": [0, 1, 0], "errors_above": 1}, "Row 2.*one error, the noise"),
        ({"errors_above": [1, -1, 1]}, "Row 2.*error above is -1"),
        ({"shift_error": 1}, "shift_error must be a frequency"),
        ({"shift_error": -1 * u.GHz}, "at least 0"),
        ({"shift_error": {"c": 1 * u.GHz}}, "instruments="),
        (
            {"errors": None, "covariance": CORRELATED, "upper_limit": [0, 0, 1]},
            "Row 3.*correlated",
        ),
        ({"errors": None, "covariance": CORRELATED, "errors_above": 2}, "Row 1.*correlated"),
        ({"values": VALUES * u.ABmag, "unit": None}, "logarithmic"),
        ({"values": VALUES + 1j}, "real numbers"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        Photometry(NU, **{"values": VALUES, "errors": ERRORS, "unit": "MJy/sr", **arguments})


def test_a_correlated_row_cannot_be_taken_twice():
    with pytest.raises(ValueError, match="twice"):
        Photometry(NU, VALUES, covariance=CORRELATED, unit="MJy/sr")[[0, 0]]
