"""HEALPix pixels are numbered and placed as the standard has them, at any NSIDE."""

import numpy as np
import pytest
from astropy_healpix import HEALPix

from astro_sz.measurements.maps._healpix import Healpix


def ring_centres(nside):
    """Unit vectors of all RING pixels, from equations 4 to 9 of Gorski et al. (2005)."""
    rings = []
    for ring in range(1, 4 * nside):
        i = min(ring, 4 * nside - ring)
        if i < nside:
            z, longitudes = 1 - i**2 / (3 * nside**2), (np.arange(4 * i) + 0.5) / i
        else:
            shift = (i - nside + 1) % 2 / 2
            z, longitudes = 4 / 3 - 2 * i / (3 * nside), (np.arange(4 * nside) + shift) / nside
        across = (1 - z**2) ** 0.5 * np.exp(0.5j * np.pi * longitudes)
        height = np.full(across.size, np.copysign(z, 2 * nside - ring))
        rings.append([across.real, across.imag, height])
    return np.hstack(rings).T


@pytest.mark.parametrize("order", ["ring", "nested"])
@pytest.mark.parametrize("nside", [1, 8, 1 << 20])
def test_pixels_are_those_of_astropy_healpix(nside, order):
    vectors = np.random.default_rng(0).normal(size=(3000, 3))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    expected = HEALPix(nside, order).xyz_to_healpix(*vectors.T)
    assert np.array_equal(Healpix(nside, order.upper()).pixels_at(vectors), expected)


@pytest.mark.parametrize("nside", [3, 4, 10])
def test_rings_of_any_nside(nside):
    grid, centres = Healpix(nside, "RING"), ring_centres(nside)
    assert np.array_equal(grid.pixels_at(centres), np.arange(grid.size))
    place = np.array([0.6, 0, 0.8])
    pixels, distance = grid.disc(place, 0.7)
    assert np.allclose(np.cos(distance), centres[pixels] @ place)
    assert set(pixels) >= set(np.flatnonzero(centres @ place > np.cos(0.7)))
