"""What maps hold of simple skies, from closed forms and astropy's coordinates alone."""

import astropy.units as u
import numpy as np
from astropy import constants
from astropy.coordinates import SkyCoord
from astropy.modeling.models import Gaussian1D

from astro_sz import BandMaps, Cluster
from tests.measurements.fields import ARCMIN, CENTER, grid

PRESSURE = u.keV / u.cm**3
# The y of 1 keV/cm^3 along 1 kpc.
Y_PER_KPC = (constants.sigma_T / (constants.m_e * constants.c**2) * PRESSURE * u.kpc).si.value
# At this distance an arcminute is 100 kpc.
DISTANCE = 100 / ARCMIN * u.kpc
SIGMA_PER_FWHM = 1 / np.sqrt(np.log(256))


def ellipse(major, minor=None, angle=0):
    """Return the covariance, east and north, of a Gaussian with these sigmas."""
    sine, cosine = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    axes = np.array([[sine, cosine], [cosine, -sine]])
    return axes.T @ np.diag([major**2, (minor or major) ** 2]) @ axes


def beam_of(fwhm, minor=None, angle=0):
    return ellipse(fwhm, minor, angle) * SIGMA_PER_FWHM**2


def offsets(wcs, shape, center=CENTER, points=4):
    """Return the arcmin east and north of Gauss points in each pixel, and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    rows, columns = np.indices(shape)[..., None, None]
    rows, columns = np.broadcast_arrays(rows + nodes[:, None] / 2, columns + nodes / 2)
    frame = "galactic" if wcs.wcs.ctype[0].startswith("GLON") else "icrs"
    places = SkyCoord(*wcs.wcs_pix2world(columns, rows, 0), unit="deg", frame=frame).icrs
    distance, angle = center.separation(places).arcmin, center.position_angle(places).rad
    return distance * np.sin(angle), distance * np.cos(angle), np.outer(weights, weights) / 4


def blob(wcs, shape, covariance, east=0, north=0, center=CENTER, points=4):
    """Return the means over pixels of a Gaussian of unit flux, per square arcminute."""
    *places, weights = offsets(wcs, shape, center, points)
    apart = np.stack([places[0] - east, places[1] - north], axis=-1)
    squares = np.sum(apart @ np.linalg.inv(covariance) * apart, axis=-1)
    peak = 1 / (2 * np.pi * np.sqrt(np.linalg.det(covariance)))
    return peak * np.sum(np.exp(-squares / 2) * weights, axis=(2, 3))


def ball(sigma=1.0, y=1e-4, kT=0 * u.keV, center=CENTER, **options):
    """Return a cluster whose y is a Gaussian of so many arcminutes. Its amplitude is free."""
    central = y / (Y_PER_KPC * np.sqrt(2 * np.pi) * 100 * sigma) * PRESSURE
    held = {"mean": True, "stddev": True}
    gas = Gaussian1D(central, 0 * u.kpc, 100 * sigma * u.kpc, fixed=held)
    return Cluster(
        gas, kT, center=center, distance=DISTANCE, r_max=600 * sigma * u.kpc, **options
    )


def ball_map(wcs, shape, beam, sigma=1.0, y=1e-4, ratio=1, angle=0, **place):
    """Return what pixels hold of `ball`, through a Gaussian beam with this covariance."""
    own = ellipse(sigma / ratio**0.5, sigma * ratio**0.5, angle)
    return y * 2 * np.pi * sigma**2 * blob(wcs, shape, own + beam, **place)


def empty(shape=(32, 32), pixel=0.5, beam=1.4, bands=(150,), wcs=None, unit="y", **options):
    """Return maps of zeros. Plain numbers are arcminutes and GHz."""
    beam = beam * u.arcmin if isinstance(beam, (int, float, list)) else beam
    zeros, wcs = np.zeros((len(bands), *shape)), wcs or grid(shape, pixel)
    return BandMaps(bands * u.GHz, zeros, unit=unit, wcs=wcs, beam=beam, **options)


def assert_near(found, expected, share=1e-3):
    """Compare maps, to a share of the expected peak."""
    found = getattr(getattr(found, "values", found), "value", found)
    error = float(np.abs(found - expected).max() / np.abs(expected).max())
    assert error < share, error
