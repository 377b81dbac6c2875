"""Other electrons, other light and the second scattering, beside the isothermal model."""

import multiprocessing
import time

import astropy.units as u
import numpy as np

import astro_sz as sz
from tests.helpers import NU0

from .timing import TEMPERATURES, changing, duration, report, seconds

NU = np.geomspace(0.1, 30, 400) * NU0
SCATTERED = sz.ScatteredBackground(background=sz.ModifiedBlackBody())


def non_thermal(kT):
    """Every parameter changes with kT, and the momenta span most of their range."""
    return sz.NonThermalSZ(1e-4, 2 + kT / 50, kT / 100, 5e3 * kT)


def scattered_background(kT):
    model = SCATTERED.copy()  # as a fitter does, which keeps the frequencies seen
    model.kT = kT * u.keV
    return model


def second_scattering(kT):
    return sz.IsothermalSZ(0.01, kT * u.keV, 0.003, second_scattering="sphere")


def run(baseline):
    isothermal = changing([sz.IsothermalSZ(0.01, kT * u.keV, 0.003) for kT in TEMPERATURES])
    for make in (non_thermal, scattered_background, second_scattering):
        models = list(map(make, TEMPERATURES))
        for model in models:
            model(NU)
        own = changing(models)
        ours, theirs = seconds(lambda own=own: own()(NU), lambda: isothermal()(NU))
        detail = f"{duration(ours)} against {duration(theirs)}"
        report(f"{make.__name__} over IsothermalSZ", ours / theirs, at_most=5, detail=detail)
        for kT in (10, 200):
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                first = fresh.apply(_first_call, (make, kT))
            report(f"  its first call, at {kT} keV", first, at_most=0.3, unit=" s")


def _first_call(make, kT):
    start = time.perf_counter()
    make(kT)(NU)
    return time.perf_counter() - start
