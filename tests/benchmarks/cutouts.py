"""Cutting the fields of a catalogue from a survey in six bands."""

import tempfile
import time
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits

import astro_sz as sz

from .timing import duration, peak_bytes, report

BANDS = [100, 143, 217, 353, 545, 857] * u.GHz
NSIDE, SIDE = 512, 128
FEW, MANY = 20, 200


def run(baseline):
    random = np.random.default_rng(0)
    heights = random.uniform(-0.8, 0.8, MANY)
    centers = SkyCoord(random.uniform(0, 360, MANY) * u.deg, np.arcsin(heights) * u.rad)
    for name, (hdu, pixel) in {"HEALPix": _healpix(random), "CAR": _car(random)}.items():
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            paths = [Path(folder, f"{band.value:.0f}.fits") for band in BANDS]
            for path in paths:
                hdu.writeto(path)
            _measure(name, paths, centers, {"size": SIDE * pixel, "pixel_size": pixel})


def _healpix(random):
    values = random.normal(size=(12 * NSIDE**2 // 1024, 1024))
    table = fits.BinTableHDU.from_columns([fits.Column("T", "1024E", "K_CMB", array=values)])
    table.header.update(NSIDE=NSIDE, ORDERING="NESTED", COORDSYS="G")
    return table, (np.pi / 3) ** 0.5 / NSIDE / 2 * u.rad


def _car(random):
    header = fits.Header({"BUNIT": "K_CMB", "CRVAL1": 0, "CRVAL2": 0})
    header.update(CTYPE1="RA---CAR", CRPIX1=1800.5, CDELT1=-0.1)
    header.update(CTYPE2="DEC--CAR", CRPIX2=620.5, CDELT2=0.1)
    return fits.PrimaryHDU(random.normal(size=(1240, 3600)).astype("f4"), header), 0.1 * u.deg


def _measure(name, paths, centers, field):
    def cut(places):
        for maps in sz.BandMaps.cutouts(
            paths, BANDS, places, errors=1.0, progress=False, **field
        ):
            assert maps.shape == (SIDE, SIDE)

    def read(places):
        for center in places:
            sz.BandMaps.read(paths, BANDS, errors=1.0, center=center, **field)

    def each(function, places):
        start = time.process_time()
        function(places)
        return (time.process_time() - start) / len(places)

    cut(centers[:1])
    # A field's cost depends on its place, so the short catalogues cover the long one.
    few = np.mean([each(cut, places) for places in centers.reshape(-1, FEW)])
    many, singly = each(cut, centers), each(read, centers[:FEW])
    detail = f"{duration(many)} against {duration(singly)} a field"
    report(f"{name}: cutouts over a loop of read", singly / many, detail=detail)
    report(f"  time an object, {MANY} over {FEW}", many / few, at_most=1.3)
    small, large = (peak_bytes(lambda n=n: cut(centers[:n]))[1] for n in (FEW, MANY))
    detail = f"{large / 1e6:.3g} MB"
    report(f"  peak memory, {MANY} over {FEW}", large / small, at_most=1.3, detail=detail)
    files = sum(path.stat().st_size for path in paths)
    report("  the same over the size of the files", large / files, at_most=0.3)
