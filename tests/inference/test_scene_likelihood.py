"""Every way to evaluate a scene's likelihood, against a dense covariance and closed forms."""

from functools import cache

import astropy.units as u
import numpy as np
import pytest

from astro_sz import BandMaps, NoiseSpectrum, Posterior, Source, ThermalSZ
from astro_sz.inference.scenes import _compressed, _field
from astro_sz.measurements.noise._spectrum import terms_of
from tests.measurements.fields import ARCMIN, bowl, gaussian, grid, holes, pixel_window, red
from tests.scenes.skies import ball, ball_map, beam_of

SIZE, GHZ, BEAMS = 20, np.array([90, 150]), [3.0, 2.2]
WCS = grid(SIZE, 1.0)
X = GHZ / 56.7901
UK_PER_Y = 2.7255e6 * (X / np.tanh(X / 2) - 4)
POWER, MIXING = red(12, 1500, 2, lowest=300), np.array([[1.5, 0.5], [0.5, 1]])
DEPTH = np.array([bowl(SIZE, 1.5), bowl(SIZE, 1.2)])
BLANK = np.array([holes(np.random.default_rng(seed), SIZE, 3, 1.7) for seed in (1, 2)])
GAINS = np.array([0.1, 0.05])

TRUTH = {"y": 1e-4, "sigma": 1.5, "east": 0.3, "north": -0.4, "ratio": 0.7, "angle": 30}
TRUTH["other"] = 5e-5
NAMES = {
    "y": "amplitude_0",
    "sigma": "stddev_0",
    "east": "east_0",
    "north": "north_0",
    "ratio": "axis_ratio_0",
    "angle": "angle_0",
    "other": "compton_y_1",
}
FREE = {
    "fixed": ["y", "sigma", "other"],
    "centre": ["y", "sigma", "east", "north", "other"],
    "ellipse": list(NAMES),
}


def correlations(power):
    """Return the matrix over pixels of a spectrum that is even along rows and columns."""
    edges = np.r_[0, np.geomspace(2, 128, 7), np.linspace(150, np.pi / ARCMIN, 80)]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    ell = (edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2).ravel()
    weights = np.outer(np.diff(edges), weights / 2).ravel() / np.pi
    waves = weights * np.cos(np.outer(np.arange(SIZE) * ARCMIN, ell))
    by_lag = waves @ power(ell[:, None], ell) @ waves.T
    rows, columns = np.indices((SIZE, SIZE)).reshape(2, -1)
    return by_lag[np.abs(rows[:, None] - rows), np.abs(columns[:, None] - columns)]


@cache
def covariance(noise):
    """Return the covariance of the pixels that are not blank, in uK^2."""
    typical = [np.median(depth[~blank]) for depth, blank in zip(DEPTH, BLANK, strict=True)]
    scale = (DEPTH / np.reshape(typical, (2, 1, 1))).ravel()
    matrix = np.diag((12 * DEPTH.ravel()) ** 2)
    if noise == "red":
        own = correlations(lambda rows, columns: POWER(np.hypot(rows, columns)))
        matrix = np.kron(MIXING, own) * np.outer(scale, scale)
        (cmb,) = terms_of(NoiseSpectrum.cmb())

        def seen(one, other):
            def power(rows, columns):
                ell = np.hypot(rows, columns)
                sky = np.interp(ell, cmb.ell, cmb.power, right=0)
                pixels = pixel_window(rows, columns, 1.0) ** 2
                return sky * gaussian(ell, one) * gaussian(ell, other) * pixels

            return correlations(power)

        matrix += np.block([[seen(one, other) for other in BEAMS] for one in BEAMS])
    return matrix[np.ix_(~BLANK.ravel(), ~BLANK.ravel())]


@cache
def neighbour():
    return [ball_map(WCS, (SIZE,) * 2, beam_of(b), 0.5, y=1, east=-4, north=2) for b in BEAMS]


def model(y, sigma, other, **geometry):
    """Return the scene in uK. The amplitude is a pressure, so y grows with the size."""
    y *= sigma / TRUTH["sigma"]
    main = [
        ball_map(WCS, (SIZE,) * 2, beam_of(b), sigma, y, **geometry, points=3) for b in BEAMS
    ]
    return UK_PER_Y[:, None, None] * (main + other * np.array(neighbour()))


@cache
def data(noise):
    values = model(**TRUTH)
    normal = np.random.default_rng(3).normal(size=np.sum(~BLANK))
    values[~BLANK] += np.linalg.cholesky(covariance(noise)) @ normal
    return values


@cache
def whitening(noise, background):
    """Return the matrix that takes pixels to unit normal numbers, blind to the background."""
    shapes = [np.ones((SIZE, SIZE)), *np.indices((SIZE, SIZE))]
    shapes = shapes[: {"none": 0, "level": 1, "plane": 3}[background]]
    columns = [(band[:, None, None] * shape)[~BLANK] for band in np.eye(2) for shape in shapes]
    rest = np.linalg.svd(columns)[2][len(columns) :] if columns else np.eye(np.sum(~BLANK))
    return np.linalg.solve(np.linalg.cholesky(rest @ covariance(noise) @ rest.T), rest)


def dense_terms(values, noise, background, gains):
    """Return chi^2 at the best gains, and the log determinant that they add."""
    white, maps = whitening(noise, background), model(**values)
    residual = white @ (data(noise) - maps)[~BLANK]
    by_gain = white @ (np.diag(gains)[..., None, None] * maps)[:, ~BLANK].T
    inner, overlap = np.eye(2) + by_gain.T @ by_gain, residual @ by_gain
    chi2 = residual @ residual - overlap @ np.linalg.solve(inner, overlap)
    return chi2, np.linalg.slogdet(inner)[1]


class Fit:
    """A posterior, with vectors in the names and units of `model`."""

    def __init__(self, free, noise, background="level", gains=(0, 0)):
        self.free, self.options = FREE[free], (noise, background, gains)
        maps = BandMaps(
            GHZ * u.GHz,
            data(noise),
            12 * DEPTH,
            unit="uK_CMB",
            wcs=WCS,
            beam=BEAMS * u.arcmin,
            mask=BLANK,
            calibration=gains,
        )
        if noise == "red":
            ell = np.geomspace(10, 20_000, 600)
            own = NoiseSpectrum(ell, MIXING[..., None] * POWER(ell), unit="uK_CMB")
            maps = maps.with_noise(spectrum=own + NoiseSpectrum.cmb())
        place = {"east": 0.3 * u.arcmin, "north": -0.4 * u.arcmin, "angle": 30 * u.deg}
        scene = ball(1.5, axis_ratio=0.7, **place) + Source(
            ThermalSZ(3e-5, 0 * u.keV, fixed={"kT": True}),
            shape=ball(0.5, east=-4 * u.arcmin, north=2 * u.arcmin),
        )
        for name in scene.param_names:
            scene.fixed[name] = name not in [NAMES[own] for own in self.free]
        self.posterior = Posterior(scene, maps, background=background)
        self.best = self.posterior.maximize()
        self.scale = np.array(
            [1e-4 / scene.amplitude_0.value, 0.01, *[1] * (len(self.free) - 2)]
        )
        self.middle = np.array([getattr(self.best, NAMES[name]).value for name in self.free])

    def dense(self, vector):
        values = TRUTH | dict(zip(self.free, vector * self.scale, strict=True))
        return dense_terms(values, *self.options)

    def near(self, count=6):
        """Return vectors from a posterior that is half as wide again."""
        root = np.linalg.cholesky(self.best.cov_matrix.cov_matrix)
        normal = np.random.default_rng(0).normal(size=(count, len(root)))
        vectors = self.middle + 1.5 * normal @ root.T
        return vectors[np.isfinite(self.posterior.log_prob(vectors))]

    def with_values(self, **values):
        return np.array([values.get(n, v) for n, v in zip(self.free, self.middle, strict=True)])

    def differences(self, vectors):
        """Return ln L less that of the best fit: as found, and from the dense covariance."""
        vectors = np.array([self.middle, *vectors])
        found = self.posterior.log_prob(vectors)
        expected = np.array([-sum(self.dense(vector)) / 2 for vector in vectors])
        assert len(vectors) > 3
        return found[1:] - found[0], expected[1:] - expected[0]


@pytest.fixture
def as_if_large(monkeypatch):
    """Treat these small maps as large ones: no matrix, and filters about the best fit."""
    monkeypatch.setattr(_field, "SMALL", 0)
    monkeypatch.setattr(_compressed, "_MOST_SOLVED_VALUES", 0)


@pytest.mark.parametrize(
    ("free", "noise", "background", "gains"),
    [
        ("fixed", "white", "level", GAINS),
        ("fixed", "red", "none", (0, 0)),
        ("fixed", "red", "level", (0, 0.1)),
        ("fixed", "red", "plane", (0, 0)),
        ("centre", "white", "plane", (0, 0)),
        ("centre", "red", "level", GAINS),
        ("ellipse", "white", "none", (0, 0)),
        ("ellipse", "red", "plane", GAINS),
    ],
)
def test_small_maps_are_exact_near_and_far(free, noise, background, gains):
    fit = Fit(free, noise, background, gains)
    np.testing.assert_allclose(*fit.differences(fit.near()), atol=0.1)
    far = [
        fit.with_values(y=0, other=0),
        fit.with_values(sigma=60, east=2.5, ratio=0.15),
        fit.with_values(y=fit.middle[0] / 2, east=-9, north=12, angle=100),
        fit.with_values(other=-1e-4, east=25),
        fit.with_values(sigma=100, east=1e4),
    ]
    np.testing.assert_allclose(*fit.differences(far), atol=0.1, rtol=1e-3)
    assert fit.best.chi2 == pytest.approx(fit.dense(fit.middle)[0], rel=1e-3)
    assert fit.best.dof == len(whitening(noise, background)) - len(fit.free)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    ("free", "noise", "gains"),
    [
        ("fixed", "red", GAINS),
        ("centre", "white", GAINS),
        ("centre", "red", (0, 0)),
        ("ellipse", "red", (0, 0)),
    ],
)
def test_large_maps_are_exact_near_the_best_fit_and_close_far_from_it(free, noise, gains):
    fit = Fit(free, noise, gains=gains)
    np.testing.assert_allclose(*fit.differences(fit.near()), atol=0.1)
    far = [
        fit.with_values(y=0, other=0),
        fit.with_values(sigma=100, east=1.5, ratio=0.4),
        fit.with_values(east=-3, north=3),
        fit.with_values(other=-1e-4, east=40),
    ]
    np.testing.assert_allclose(*fit.differences(far), atol=0.1, rtol=0.03)
