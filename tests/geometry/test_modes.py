"""Sums over modes against Fourier integrals that are known in closed form."""

import numpy as np
import pytest

from astro_sz._geometry import Modes

SHAPE = (21, 34)


def squares_from(place):
    rows, columns = np.indices(SHAPE)
    return (rows - place[0]) ** 2 + (columns - place[1]) ** 2


def gaussian_error(modes, sigma, place):
    window = np.exp(-(modes.rows**2 + modes.columns**2) * sigma**2 / 2)
    image = modes.image(modes.weights * window * modes.phases(place))
    expected = np.exp(-squares_from(place) / (2 * sigma**2))
    return np.abs(image * 2 * np.pi * sigma**2 - expected).max()


@pytest.mark.parametrize("origin", [(10, 16.5), (0.3, 31.2), (-4, 12)])
@pytest.mark.parametrize("sigma", [0.3, 2, 9], ids=["aliased", "narrow", "wide"])
def test_a_gaussian_has_no_copies(origin, sigma):
    modes = Modes(SHAPE, origin, [6 / sigma] * 2, 0, 6 * sigma)
    assert gaussian_error(modes, sigma, origin) < 1e-6


def test_room_lets_a_source_move():
    origin, place = (10, 16), (19, 29)
    assert gaussian_error(Modes(SHAPE, origin, [6, 6], 0, 6), 1, place) > 0.1
    assert gaussian_error(Modes(SHAPE, origin, [6, 6], 0, 6, room=13), 1, place) < 1e-6


def test_wings_that_reach_far_beyond_the_map():
    # exp(-k a) is the transform of a / (2 pi (r^2 + a^2)^1.5).
    origin, size = (8, 20), 3
    modes = Modes(SHAPE, origin, [5, 5], 3000, is_cut=False)
    window = np.exp(-size * np.hypot(modes.rows, modes.columns))
    image = modes.image(modes.weights * window * modes.phases(origin))
    expected = size / (2 * np.pi * (squares_from(origin) + size**2) ** 1.5)
    assert len(modes.levels) > 3
    assert np.abs(image - expected).max() < 1e-3 * expected.max()


def test_amplitudes_are_the_sums_of_pixels_times_modes():
    modes = Modes((5, 7), (2, 3), [4, 7], 500)
    image = np.random.default_rng(0).normal(size=(5, 7))
    rows, columns = np.indices((5, 7)).reshape(2, -1, 1)
    expected = image.ravel() @ np.exp(1j * (rows * modes.rows + columns * modes.columns))
    np.testing.assert_allclose(modes.amplitudes(image), expected, atol=1e-10)


def test_wave_vectors_give_the_same_phases_on_the_sky():
    modes, steps = Modes(SHAPE, (3, 3), [1, 1], 10), np.array([[1, -4], [3, 2]]) * 1e-4
    east, north = modes.wave_vectors(steps)
    on_sky = steps @ [2, 5]
    expected = 2 * modes.rows + 5 * modes.columns
    np.testing.assert_allclose(east * on_sky[0] + north * on_sky[1], expected, atol=1e-12)
