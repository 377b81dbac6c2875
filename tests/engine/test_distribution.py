import numpy as np
import pytest
from scipy.integrate import quad

from astro_sz.engine import integrate_distribution
from astro_sz.exceptions import OutOfRangeError
from tests.helpers import ELECTRON_KEV, peak_error, reference, spectra


@pytest.mark.parametrize("kT", [1, 25, 200])
def test_maxwell_juttner_gives_the_thermal_signal(kT):
    table = reference("quadrature_ydmq")
    rows = table[
        np.isclose(table["kT_keV"], table["kT_keV"][abs(table["kT_keV"] - kT).argmin()])
    ]
    theta = rows["kT_keV"][0] / ELECTRON_KEV

    def density(p):
        return p * p * np.exp((1 - np.hypot(1, p)) / theta)

    assert (
        peak_error(rows["x"], integrate_distribution(rows["x"], density, 0, 40), rows["Y"])
        < 1e-9
    )


@pytest.mark.parametrize(("state", "rows"), spectra("quadrature_power_law")[::2])
def test_power_laws(state, rows):
    index, p_min, p_max, _ = state
    found = integrate_distribution(rows["x"], lambda p: 7 * p**-index, p_min, p_max)
    assert peak_error(rows["x"], found, rows["x3_dn"] / rows["x"] ** 3) < 1e-10


def test_edges_inside_the_range_are_found():
    state, rows = spectra("quadrature_power_law")[0].values
    index, p_min, p_max, _ = state
    x = rows["x"]
    found = integrate_distribution(x, lambda p: p**-index * (p_min < p < p_max), 0.03, 17)
    assert peak_error(x, found, rows["x3_dn"] / x**3) < 1e-8


def test_a_narrow_peak_is_one_momentum():
    table = reference("quadrature_one_momentum")
    rows = table[table["p"] == 0.3]
    found = integrate_distribution(
        rows["x"], lambda p: np.exp(-0.5 * ((p - 0.3) / 3e-4) ** 2), 0, 9
    )
    assert peak_error(rows["x"], found, rows["x3_dn"] / rows["x"] ** 3) < 3e-6


def test_photons_are_conserved():
    log_x = np.linspace(-11, 10, 150)
    x = np.exp(log_x)
    change = x**3 * integrate_distribution(x, lambda p: np.exp(-p), 0.5, 3)
    photons = quad(lambda t: t * t / np.expm1(t), 0, 80)[0]
    assert abs(np.trapezoid(change, log_x)) < 1e-9 * photons < np.abs(change).max()


def test_shapes_and_masks():
    found = integrate_distribution([[0, 1], [np.nan, np.inf]], np.ones_like, 0.1, 0.2)
    assert found[0, 0] == found[1, 1] == 0 > found[0, 1]
    assert np.isnan(found[1, 0])


@pytest.mark.parametrize(
    ("density", "p_min", "p_max", "error", "message"),
    [
        (np.ones_like, 2, 1, ValueError, "rising"),
        (np.ones_like, 1, np.inf, OutOfRangeError, "p_max"),
        (np.zeros_like, 1, 2, ValueError, "zero wherever"),
        (np.negative, 1, 2, ValueError, "0 or more"),
        (lambda p: np.nan, 1, 2, ValueError, "finite"),
        (lambda p: p**-2.0, 0, 1, ValueError, "does not converge"),
    ],
)
def test_bad_input(density, p_min, p_max, error, message):
    with pytest.raises(error, match=message):
        integrate_distribution(1.0, density, p_min, p_max)
