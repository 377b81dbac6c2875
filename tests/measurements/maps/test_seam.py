"""On a map that runs round the sky, the seam is a place like any other."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from astro_sz import BandMaps
from tests.geometry.skies import sky_wcs

VALUES = np.random.default_rng(0).normal(size=(1, 41, 360))


def strip(turn, wrap=np.asarray):
    """The same sky, with the seam so many degrees east of RA = 180."""
    wcs = sky_wcs("CAR", (41, 360), 1, CRVAL1=turn, CRVAL2=0)
    values = wrap(np.roll(VALUES, turn, axis=2))
    return BandMaps([150] * u.GHz, values, 1.0, unit="K_CMB", wcs=wcs, beam=1 * u.deg)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_beam_crosses_the_seam(lazy):
    wrap = pytest.importorskip("dask.array").from_array if lazy else np.asarray
    here, there = strip(0, wrap).smooth(3 * u.deg).compute(), strip(100).smooth(3 * u.deg)
    assert np.allclose(np.roll(here.values, 100, axis=2), there.values)
    assert np.allclose(np.roll(here.errors, 100, axis=2), there.errors)


@pytest.mark.parametrize("ra", [179.2, 180, 181.7])
def test_an_aperture_crosses_the_seam(ra):
    aperture = {"radius": 2.2 * u.deg, "background": [3.1, 4.3] * u.deg}
    center = SkyCoord(ra + 1e-6, 2.1, unit="deg")
    here, there = (strip(turn).aperture(center, **aperture) for turn in (0, 170))
    assert u.allclose(here.values, there.values)
    assert u.allclose(here.errors, there.errors)
