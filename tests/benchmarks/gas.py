"""From a cube of moving gas to maps."""

import tempfile
import time
from pathlib import Path

import astropy.units as u
import numpy as np

from astro_sz import GasMoments
from astro_sz.gas import GNFWPressure
from tests.helpers import NU0

from .particles import cpu_seconds
from .timing import changing, compare, duration, peak_bytes, report

X = np.geomspace(0.5, 15, 9)
RANGES = [(0, 1e-3), (1, 60), (-900, 900), (-900, 900), (-900, 900)]


def _maps(fields, axis=-1):
    return _moments(fields, axis).spectrum(X * NU0)


def _moments(fields, axis):
    density, kT, *velocity = fields
    return GasMoments.from_cube(
        density << u.cm**-3,
        kT << u.keV,
        [component << u.km / u.s for component in velocity],
        cell_size=10 * u.kpc,
        axis=axis,
    )


def _on_disk(folder, side):
    rng, fields = np.random.default_rng(0), []
    for index, limits in enumerate(RANGES):
        field = np.memmap(Path(folder, f"{side}_{index}"), "f4", "w+", shape=(side,) * 3)
        for plane in field:
            plane[:] = rng.uniform(*limits, plane.shape)
        field.flush()
        fields.append(field)
    return fields


def _profile_map(average):
    x = np.arange(-128, 128) * 20 * u.kpc
    return lambda: GasMoments.from_profiles(
        GNFWPressure(), 7 * u.keV, (x, x[:, None]), depth=5 * u.Mpc, average=average
    )


def run(baseline):
    lines, means = cpu_seconds(_profile_map(False), _profile_map(True))
    detail = f"{duration(means)} against {duration(lines)}"
    report(
        "256^2 means over pixels, over lines of sight", means / lines, at_most=4, detail=detail
    )

    with tempfile.TemporaryDirectory() as folder:
        fields = _on_disk(folder, 128)
        theirs, kT = baseline.isothermal(X), changing()
        label = "128^3 cube to maps at 9 frequencies"
        compare(
            label,
            lambda: _maps(fields),
            lambda: theirs(kT(), 0.003),
            baseline,
            500,
            128**3,
        )

        small, large = fields, _on_disk(folder, 512)
        for axis in (-1, 0):
            times = []
            for cube in (small, large):
                start = time.perf_counter()
                _maps(cube, axis)
                times.append((time.perf_counter() - start) / cube[0].size)
            detail = f"{duration(times[1])} against {duration(times[0])}"
            label = f"time a cell, 512^3 over 128^3, axis {axis}"
            report(label, times[1] / times[0], at_most=1.5, detail=detail)
        gas, peak = peak_bytes(lambda: _moments(large, 0))
        beyond = (peak - gas._contents.planes.nbytes) / 1e6
        report(
            "512^3 memory-mapped: memory beyond the maps",
            beyond,
            at_most=500,
            unit=" MB",
        )
