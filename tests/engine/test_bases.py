import pickle
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from astro_sz.engine import (
    AsymptoticBasis,
    ChebyshevBasis,
    PivotBasis,
    integrate,
    signal,
)
from astro_sz.engine.bases._asymptotic import derivative_coefficients
from astro_sz.exceptions import AstroSZWarning, OutOfRangeError
from tests.helpers import I0, peak_error, spectra

X = np.geomspace(0.1, 30, 120)

# Table 1 of Chluba et al. (2013): goal, k_max, k_tot, and the regions' upper ends.
TABLE_1 = [
    (1, 2, 12, (9.1, 21.6, 42, 75)),
    (1, 3, 12, (12.5, 48.5, 90)),
    (1, 4, 10, (14.3, 75)),
    (0.1, 3, 16, (6.8, 17.25, 36.4, 68)),
    (0.1, 4, 15, (9.3, 33.1, 80)),
    (0.1, 5, 18, (10.76, 48.5, 90)),
    (0.01, 4, 20, (5.76, 14.7, 32, 61)),
    (0.01, 5, 18, (7.3, 23.86, 61)),
    (0.01, 6, 21, (8.55, 33.3, 80)),
    (5e-4, 6, 28, (5.76, 14.7, 32, 63.5)),
]


@pytest.fixture(params=[ChebyshevBasis(), AsymptoticBasis(10), PivotBasis(5e-4, 6)], ids=repr)
def basis(request):
    return request.param


class TestEveryBasis:
    def test_gives_the_sum_over_cells(self, basis):
        cells = ([0.3, 0.5, 0.2], [0.0, 1.0, 2.0], [0.01, -0.02, 0], [0, 1e-4, 4e-4])
        expected = integrate(X[:, None], *cells[1:]) @ cells[0]
        assert peak_error(X, basis.matrix(X) @ basis.moments(*cells), expected) < 1e-7

    @pytest.mark.parametrize("axis", [0, 1, -1])
    def test_sums_along_one_axis(self, basis, axis):
        kT = np.random.default_rng(0).uniform(0, 12, (3, 50, 40))
        found = basis.moments(2.0, kT, 0.01, axis=axis)
        line = np.moveaxis(kT, axis, -1)[2, 7]
        assert found.shape == (basis.n_moments, *kT.sum(axis).shape)
        assert_allclose(found[:, 2, 7], sum(basis.moments(2, t, 0.01) for t in line))

    def test_matrix_is_finite_everywhere(self, basis):
        x = np.array([[0, 1e-299, 1e-200], [1e3, 1e200, np.inf]])
        assert basis.matrix(x).shape == (2, 3, basis.n_moments)
        assert np.isfinite(basis.matrix(x)).all()
        assert basis.matrix([]).shape == (0, basis.n_moments)

    def test_nan_stays_in_its_line_of_sight(self, basis):
        found = basis.matrix(3.0) @ basis.moments(1, [[5, 6], [5, np.nan]])
        assert np.isnan(found).tolist() == [False, True]

    def test_refuses_what_it_cannot_represent(self, basis):
        with pytest.raises(OutOfRangeError, match=f"0 to {basis.kT_max:g} keV"):
            basis.moments(1, basis.kT_max + 0.1)
        with pytest.raises(OutOfRangeError, match="x = -1"):
            basis.matrix(-1)

    def test_is_defined_by_its_arguments(self, basis):
        assert pickle.loads(pickle.dumps(basis)) == basis != ChebyshevBasis(5)


@pytest.mark.parametrize(
    ("n_terms", "kT_max", "goal"), [(12, 75, 1e-7), (16, 75, 2e-10), (20, 200, 5e-9)]
)
def test_short_chebyshev_series(n_terms, kT_max, goal):
    basis = ChebyshevBasis(n_terms, kT_max)
    for kT in np.linspace(0.5, kT_max, 7):
        found = basis.matrix(X) @ basis.moments(1, kT)
        assert peak_error(X, found, integrate(X, kT)) < goal


@pytest.mark.parametrize(("state", "rows"), spectra("szpack_asymptotic"))
def test_asymptotic_series_matches_szpack(state, rows):
    basis = AsymptoticBasis(state[0])
    found = basis.matrix(rows["x"]) @ basis.moments(1, *state[1:])
    assert peak_error(rows["x"], found, rows["dn"]) < 1e-9


def test_asymptotic_coefficients_are_exact():
    # Y_0 = D n and Y_1 = (7 D^2 - 3 D) n / 10 with D = s (s + 3), in falling factorials.
    thermal = derivative_coefficients(2)[0]
    assert thermal[1] == [0, 4, 1, 0, 0, 0, 0]
    assert thermal[2] == [
        0,
        10,
        Fraction(47, 2),
        Fraction(42, 5),
        Fraction(7, 10),
        0,
        0,
    ]


def test_asymptotic_series_warns_where_it_diverges():
    with pytest.warns(AstroSZWarning, match="above 13 keV.*reaches 20 keV"):
        AsymptoticBasis(4).moments(1, [5, 20])


@pytest.mark.parametrize(("goal", "k_max", "k_tot", "tops"), TABLE_1)
def test_pivot_bases_meet_their_goals(goal, k_max, k_tot, tops):
    basis = PivotBasis(goal, k_max)
    assert (basis.kT_max, basis.n_moments) == (tops[-1], 4 * k_tot + 3)
    kT = np.r_[np.linspace(0, tops[-1], 300), tops, np.add(tops[:-1], 1e-9)]
    error = basis.matrix(X) @ basis.moments(1, kT[:, None]) - signal(X[:, None], kT)
    in_mjy_sr = 0.01 * I0.value * np.abs(X[:, None] ** 3 * error).max()
    assert in_mjy_sr < 1.05 * goal * 0.013


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ChebyshevBasis(1), "2 to 36"),
        (lambda: ChebyshevBasis(12, 250), "at most 200"),
        (lambda: AsymptoticBasis(11), "0 to 10"),
        (lambda: PivotBasis(0.5, 3), r"The pairs are \(1, 2\)"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(ValueError, match=message):
        make()
