"""From SPH particles to band maps, beside swiftsimio and yt."""

import tempfile
import time
from importlib import import_module
from pathlib import Path

import astropy.units as u
import numpy as np

from astro_sz import GasMoments, instrument_bands

from .timing import duration, peak_bytes, report

NEIGHBOURS = 64
CORE, EDGE = 0.05, 0.5  # in widths of the map


def cluster(count):
    """Particles of a beta model in a unit box, each with a kernel of 64 neighbours."""
    rng = np.random.default_rng(0)
    x = np.linspace(0, EDGE / CORE, 4001)
    enclosed = x - np.arctan(x)
    radius = np.interp(rng.uniform(0, enclosed[-1], count), enclosed, x)
    direction = rng.normal(size=(count, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    density = count / (4 * np.pi * CORE**3 * enclosed[-1] * (1 + radius**2))
    return {
        "position": 0.5 + CORE * radius[:, None] * direction,
        "size": np.cbrt(3 * NEIGHBOURS / (4 * np.pi * density)),
        "kT": rng.uniform(1, 15, count),
        "velocity": rng.normal(0, 500, (count, 3)),
    }


def ours(gas, side, bands):
    return GasMoments.from_particles(
        gas["position"],
        1e64,
        gas["kT"],
        gas["velocity"],
        smoothing_length=gas["size"],
        pixel_size=4 * u.Mpc / side,
        shape=side,
        center=[2, 2, 2] * u.Mpc,
        units={
            "position": "4 Mpc",
            "smoothing_length": "4 Mpc",
            "kT": "keV",
            "velocity": "km/s",
        },
        bands=bands,
    )


def swiftsimio_map(gas, side):
    fast = import_module("swiftsimio.visualisation.projection_backends.fast")
    x, y, _ = gas["position"].T.copy()
    # Its smoothing length is the support radius over kernel_gamma.
    weight, size = gas["kT"].astype("f4"), (gas["size"] / fast.kernel_gamma).astype("f4")
    return lambda: fast.scatter(x=x, y=y, m=weight, h=size, res=side)


def yt_map(gas, side):
    routines = import_module("yt.utilities.lib.pixelization_routines")
    x, y, z = gas["position"].T.copy()
    ones, bounds = np.ones(x.size), np.array([0.0, 1.0] * 3)
    return lambda: routines.pixelize_sph_kernel_projection(
        np.zeros((side, side)),
        np.zeros((side, side), "u1"),
        *(x, y, z, gas["size"], ones, ones, gas["kT"], bounds),
        _check_period=np.zeros(3, int),
    )


def cpu_seconds(*functions, rounds=3):
    """Return each function's least processor time, over all threads, taking turns."""

    def once(function):
        start = time.process_time()
        function()
        return time.process_time() - start

    return np.min([list(map(once, functions)) for _ in range(rounds)], axis=0)


def run(baseline):
    bands, gas = instrument_bands("planck"), cluster(10**6)

    def nine_maps(gas):
        return lambda: ours(gas, 512, bands).spectrum(bands)

    for name, peer, target in (("swiftsimio", swiftsimio_map, 3), ("yt", yt_map, 6)):
        label = f"1e6 particles to nine 512^2 maps, against {name}"
        try:
            theirs = peer(gas, 512)
        except ImportError:
            print(f"{label:<52}skipped: {name} is not installed")
            continue
        mine, one_map = cpu_seconds(nine_maps(gas), theirs)
        detail = f"{duration(mine)} against 9 x {duration(one_map)}"
        report(label, 9 * one_map / mine, at_least=target, detail=detail)

    order = np.lexsort((gas["position"] * 32).astype(int).T)
    in_order = {name: values[order] for name, values in gas.items()}
    shuffled, tidy = cpu_seconds(nine_maps(gas), nine_maps(in_order))
    detail = f"{duration(shuffled)} against {duration(tidy)}"
    report("shuffled particles over sorted ones", shuffled / tidy, at_most=1.5, detail=detail)

    (many,) = cpu_seconds(nine_maps(cluster(10**7)), rounds=1)
    detail = f"{duration(many)} against {duration(shuffled)}"
    report("time a particle, 1e7 over 1e6", many / shuffled / 10, at_most=1.5, detail=detail)

    with tempfile.TemporaryDirectory() as folder:

        def build_smooth_and_write():
            sharp = ours(gas, 2048, bands)
            sharp.smooth(8 * u.pix).write(Path(folder, "gas.fits"))

        peak = peak_bytes(build_smooth_and_write)[1] / 1e9
    report("nine 2048^2 bands built, smoothed and written", peak, at_most=2.5, unit=" GB")
