"""Compton y as a unit: a band's reading over that of the classical thermal effect."""

import astropy.units as u
import numpy as np
import pytest
from astropy import constants
from astropy.modeling.fitting import TRFLSQFitter
from astropy.table import Table
from numpy.testing import assert_allclose

from astro_sz import (
    BandMaps,
    Bandpass,
    GasMoments,
    Observed,
    Photometry,
    Posterior,
    ThermalSZ,
    instrument_bands,
)
from astro_sz.exceptions import FileFormatError, OutOfRangeError

NU = [95, 150, 280] * u.GHz
BANDS = [Bandpass.tophat(nu, 40 * u.GHz) for nu in NU]


def microkelvin_per_y(nu=NU, T_cmb=2.7255):
    x = (constants.h * nu / (constants.k_B * T_cmb * u.K)).to_value(u.one)
    return 1e6 * T_cmb * (x * (np.exp(x) + 1) / (np.exp(x) - 1) - 4)


PER_Y = microkelvin_per_y()
COVARIANCE = np.array([[4.0, 1.0, 0.5], [1.0, 9.0, -2.0], [0.5, -2.0, 16.0]])


def test_values_change_sign_below_the_null_and_errors_change_sides():
    data = Photometry(NU, [-9, -6, 5], [1, 2, 3], errors_above=[4, 2, 6], unit="uK_CMB")
    in_y = data.to("y")
    assert in_y.unit == "y"
    assert_allclose(in_y.values, [-9, -6, 5] / PER_Y)
    assert_allclose(in_y.errors, [4, 2, 3] / abs(PER_Y))
    assert_allclose(in_y.errors_above, [1, 2, 6] / abs(PER_Y))
    assert u.allclose(in_y.to("uK_CMB").errors_above, data.errors_above)


@pytest.mark.parametrize("kind", [Photometry, BandMaps])
def test_a_covariance_takes_the_signs(kind):
    in_y = kind(NU, np.ones(3), covariance=COVARIANCE, unit="uK_CMB").to("y")
    assert_allclose(in_y.covariance, COVARIANCE / np.outer(PER_Y, PER_Y))
    assert_allclose(in_y.errors, [2, 3, 4] / abs(PER_Y))


@pytest.mark.parametrize("kind", [Photometry, BandMaps])
def test_errors_are_positive_in_mixed_units_and_from_other_units(kind):
    per_y = Bandpass.delta(NU[0]).conversion("y", "MJy/sr")
    assert per_y.value < 0
    mixed = kind(NU[:2], np.ones(2), np.array([2.0, 3.0]), unit=["y", "MJy/sr"])
    assert u.allclose([mixed.values[0], mixed.errors[0]], [per_y, -2 * per_y])
    given = kind(NU[:1], [3 * per_y], [-2 * per_y], unit="y")
    assert_allclose([given.values[0], given.errors[0]], [3, 2])


def test_maps_convert_for_another_cmb():
    maps = BandMaps(NU, np.ones((3, 2, 2)), np.ones((3, 2, 2)), unit="y")
    converted = maps.to("uK_CMB", T_cmb=3 * u.K)
    assert_allclose(converted.values.value[:, 0, 0], microkelvin_per_y(T_cmb=3))
    assert_allclose(converted.errors.value[:, 0, 0], abs(microkelvin_per_y(T_cmb=3)))


def test_an_upper_limit_never_becomes_a_lower_one():
    def data(limits, **options):
        return Photometry(NU, 2 * u.MJy / u.sr, 1 * u.MJy / u.sr, upper_limit=limits, **options)

    assert data([0, 0, 1]).to("y").upper_limit[2]
    with pytest.raises(ValueError, match="150 GHz would be a lower limit"):
        data([0, 1, 0]).to("y")
    with pytest.raises(ValueError, match="Row 2.*changes sides"):
        data([0, 1, 0], unit="y")


def test_a_fit_is_the_same_in_y():
    values = Observed(ThermalSZ(2e-4, 9 * u.keV), BANDS, unit="uK_CMB")(NU).value
    values += [3, -2, 5]
    data = Photometry(BANDS, values, [2, 3, 4], errors_above=[5, 3, 2], unit="uK_CMB")
    first, second = (Posterior(ThermalSZ(), d).maximize() for d in (data, data.to("y")))
    assert_allclose(second.parameters, first.parameters, rtol=1e-5)


def test_cold_gas_reads_its_own_y_in_every_band():
    for bands in (BANDS, None):
        model = Observed(ThermalSZ(3e-5, 0 * u.keV), bands, unit="y")
        assert_allclose(model(NU), 3e-5, rtol=1e-7)
    sky = Observed(ThermalSZ(kT=0 * u.keV, fixed={"kT": True}), BANDS, unit="y")
    fitted = TRFLSQFitter()(sky, NU, np.full(3, 0.2) * u.one)
    assert fitted.parameters[0] == pytest.approx(0.2)
    gas = GasMoments.from_cells(np.full((2, 1), 1e-3), np.full((2, 1), 1e-3) * u.keV)
    assert_allclose(gas.spectrum(BANDS, "y") / gas.compton_y, 1, rtol=1e-4)


@pytest.mark.parametrize(
    "act",
    [
        lambda band: Photometry([band], 1, 1, unit="y"),
        lambda band: Photometry([band], 1, 1, unit="uK_CMB").to("y"),
        lambda band: BandMaps([band], np.ones((1, 2)), unit="y"),
        lambda band: BandMaps([band], np.ones((1, 2)), unit="uK_CMB").to("y"),
        lambda band: Observed(ThermalSZ(), [band], unit="y"),
        lambda band: Observed(ThermalSZ(), unit="y")(band.nominal),
    ],
)
def test_a_band_at_the_null_is_refused(act):
    with pytest.raises(ValueError, match="217.* GHz, which lies at the null"):
        act(Bandpass.delta(217.5 * u.GHz))
    act(instrument_bands("act")[-1])


def test_the_factor_itself_is_given_at_the_null():
    found = Bandpass.delta(217 * u.GHz).conversion("y", "uK_CMB")
    assert found.value == pytest.approx(microkelvin_per_y(217 * u.GHz))


def test_y_is_refused_far_in_the_wien_tail():
    with pytest.raises(OutOfRangeError, match="magnify"):
        Observed(ThermalSZ(kT=0.1 * u.keV), unit="y")(4 * u.THz)


def test_y_survives_a_spectrum():
    pytest.importorskip("specutils")
    data = Photometry(NU, [1, 2, 3], 1, unit="y")
    assert Photometry.from_spectrum(data.to_spectrum()).unit == "y"


def test_a_table_in_y():
    table = Table({"nu": NU, "value [10^-4 y]": [1.0, 2, 3], "error [10^-6 y]": [5.0, 5, 5]})
    data = Photometry.read(table)
    assert_allclose([data.values, data.errors], [[1e-4, 2e-4, 3e-4], [5e-6] * 3])


def test_a_column_called_sigma_y_is_not_converted_from_y():
    table = Table({"nu": NU, "flux [MJy/sr]": [1.0, 2, 3], "sigma_y": [5.0, 5, 5]})
    assert_allclose(Photometry.read(table).errors.value, 5)
    table.rename_column("sigma_y", "error [y]")
    with pytest.raises(FileFormatError, match="not a unit for the errors"):
        Photometry.read(table)
