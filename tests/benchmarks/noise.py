"""Measuring a noise spectrum, and how true the errors that come of one are."""

from timeit import timeit

import astropy.units as u
import numpy as np
from scipy.fft import rfft2

import astro_sz as sz
from astro_sz.measurements import planes_of
from astro_sz.measurements.noise._on_maps import remeasured
from tests.measurements import fields
from tests.measurements.noise import mocks

from .timing import duration, peak_bytes, report, seconds

NU = [90, 150, 220, 280, 350, 545] * u.GHz
CASES = {"whole": (False, False), "with holes": (True, False), "and error maps": (True, True)}


def run(baseline):
    _against_ffts()
    _small()
    _pulls()


def _maps(size, has_holes, has_errors):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((6, size, size))
    # A tenth of the map is in holes of 10 pixels across.
    tiles = (size // 128 + 1,) * 2
    mask = np.tile(fields.holes(rng, 128, 22, 5), tiles)[:size, :size] if has_holes else None
    errors = np.broadcast_to(fields.bowl(size, 2), values.shape) if has_errors else None
    wcs = fields.grid(size, 0.5)
    return values, sz.BandMaps(NU, values, errors, unit="uK_CMB", wcs=wcs, mask=mask)


def _costs(size, case, rounds):
    """Return the time and the memory of measuring, over those of the maps' real FFTs."""
    values, maps = _maps(size, *case)
    calls = maps.noise_spectrum, lambda: rfft2(values)
    memory = peak_bytes(calls[0])[1] / peak_bytes(calls[1])[1]
    times = [[timeit(call, number=1) for call in calls] for _ in range(rounds)]
    ours, plain = np.min(times, axis=0)
    return ours / plain, memory, f"{duration(ours)} against {duration(plain)}"


def _against_ffts():
    costs = {name: _costs(1024, case, 4) for name, case in CASES.items()}
    for name, (time, _, detail) in costs.items():
        report(f"6 x 1024^2 over their FFTs, {name}", time, at_most=20, detail=detail)
    for name in ("whole", "and error maps"):
        time, memory, detail = _costs(3240, CASES[name], 2)
        # The margin is for the timer.
        label = f"  that ratio at 10 times the pixels, {name}"
        report(label, time / costs[name][0], at_most=1.1, detail=detail)
        label, detail = "  and that of their memory", f"{memory:.2g} times the FFTs'"
        report(label, memory / costs[name][1], at_most=1.1, detail=detail)


def _small():
    for name, case in CASES.items():
        values, maps = _maps(128, *case)
        planes = planes_of(maps.with_noise(spectrum=maps.noise_spectrum()))
        ours, plain = seconds(
            lambda planes=planes, values=values: remeasured(planes, 0.1 * values),
            lambda values=values: rfft2(values),
        )
        detail = f"{duration(ours)} against {duration(plain)}"
        report(f"6 x 128^2 measured again, {name}", ours / plain, detail=detail)


def _pulls():
    for way in mocks.WAYS:
        widths = mocks.pull_widths(way, [None, 2.5, 5], count=100)
        for fwhm in (None, 2.5, 5):
            found = np.array([one for (at, _), one in widths.items() if at == fwhm])
            report(
                f"pulls' width from 1, {way}, "
                + (f"smoothed to {fwhm}'" if fwhm else "as made"),
                100 * np.abs(found - 1).max(),
                at_most=10,
                unit="%",
                detail="the worst of 2 bands: overall, at edges, beside holes",
            )
