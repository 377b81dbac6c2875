"""Fits of scenes to maps: their honesty, their cost, and panco2 beside them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.cosmology import Planck18
from scipy import stats

import astro_sz as sz
from astro_sz.gas import BetaProfile, BinnedProfile, GNFWPressure, UniversalPressure
from tests.measurements.fields import CENTER, bowl, holes

from .timing import duration, peak_bytes, report, seconds

N_SIMULATIONS = 200
BEAMS = {90: 2.1, 150: 1.4, 220: 1.0, 280: 0.9, 350: 0.7, 410: 0.6}


def run(baseline):
    _costs()
    _memory()
    _against_panco2()
    for label, problem in (
        ("a mass", mass_problem),
        ("a sub-cluster's velocity", velocity_problem),
        ("a temperature profile", temperature_problem),
    ):
        _honesty(label, *problem())


def blank_maps(size, arcmin, errors, *, has_cmb=True, has_holes=True):
    """Return maps in the first bands of BEAMS, with uneven depth."""
    ghz, rng = list(BEAMS)[: len(errors)], np.random.default_rng(size)
    maps = sz.BandMaps.zeros(
        ghz * u.GHz,
        CENTER,
        size * arcmin * u.arcmin,
        arcmin * u.arcmin,
        errors=np.multiply.outer(errors, bowl(size, 1.3)),
        unit="uK_CMB",
        beam=[BEAMS[band] for band in ghz] * u.arcmin,
        mask=holes(rng, size, 4, 2) & has_holes,
    )
    return maps.with_noise(spectrum=sz.NoiseSpectrum.cmb()) if has_cmb else maps


def universal(mass, free=(), **options):
    gas = UniversalPressure(mass * u.Msun, 0.4, cosmology=Planck18)
    return sz.Cluster(gas, center=CENTER, fixed=dict.fromkeys(free, False), **options)


def _costs():
    centre, ellipse = ("east", "north"), ("east", "north", "axis_ratio", "angle")
    for has_cmb, noise in ((False, "white noise"), (True, "the CMB")):
        print(f"log_prob on 64 vectors, two bands with {noise}: a vector over one convolution")
        for label, free, most in (
            ("round", (), 1 / 50),
            ("free centre", centre, 0.1),
            ("free ellipse", ellipse, 3),
        ):
            posterior, vectors, set_up = _near_best(256, free, has_cmb)
            vector, convolution = seconds(
                lambda p=posterior, v=vectors: p.log_prob(v), _convolution(256)
            )
            detail = f"{duration(vector / 64)}; set-up {duration(set_up)}"
            report(f"  256^2, {label}", vector / 64 / convolution, at_most=most, detail=detail)
    pair = [_near_best(size, (), False) for size in (1024, 256)]
    large, small = seconds(*(lambda p=p, v=v: p.log_prob(v) for p, v, _ in pair))
    report(
        "  round, 1024^2 over 256^2",
        large / small,
        at_most=1.2,
        detail=f"set-up {duration(pair[0][2])}",
    )


def _near_best(size, free, has_cmb):
    """Return a posterior, vectors spread as its walkers would be, and its set-up time."""
    shape = {"axis_ratio": 0.7, "angle": 30 * u.deg} if "angle" in free else {}
    like = blank_maps(size, 0.5, [30, 25], has_cmb=has_cmb)
    maps = sz.simulate_maps(universal(8e14, **shape), like, noise=True, seed=1)
    start = time.perf_counter()
    posterior = sz.Posterior(universal(5e14, free), maps)
    set_up, best = time.perf_counter() - start, posterior.maximize()
    middle = [getattr(best, name).value for name in posterior.param_names]
    steps = np.random.default_rng(0).standard_normal((64, len(middle)))
    return posterior, middle + 2 * steps * best.stds.stds, set_up


def _convolution(size):
    """Return a plain, periodic convolution of two maps with a kernel that is ready."""
    maps, kernel = np.random.default_rng(0).random((2, size, size)), np.ones(size // 2 + 1)
    return lambda: np.fft.irfft2(np.fft.rfft2(maps) * kernel)


def _memory():
    like = blank_maps(512, 0.25, [60, 50, 100, 200, 500, 2000])
    maps = sz.simulate_maps(universal(8e14), like, noise=True, seed=1)
    start = time.perf_counter()
    _, peak = peak_bytes(lambda: sz.Posterior(universal(5e14), maps).maximize())
    detail = duration(time.perf_counter() - start)
    report(
        "six bands of 512^2, holes and CMB: set-up and fit",
        peak / 1e9,
        unit=" GB",
        at_most=2,
        detail=detail,
    )


def mass_problem():
    return universal(6e14), universal(4e14), blank_maps(40, 0.5, [30, 25]), ["M500"]


def velocity_problem():
    def scene(pressure, density, velocity, flux):
        place = {"center": CENTER, "distance": 1.3 * u.Gpc}
        gas = GNFWPressure(pressure * u.keV / u.cm**3, 1.2 * u.Mpc)
        gas.fixed.update(dict.fromkeys(gas.param_names[1:], True))
        clump = BetaProfile(density * u.cm**-3, 150 * u.kpc, 1)
        clump.fixed.update(dict.fromkeys(clump.param_names[1:], True))
        source = sz.PointSource(flux * u.mJy, alpha=3, fixed={"alpha": True})
        return (
            sz.Cluster(gas, 10 * u.keV, **place)
            + sz.Cluster(
                clump,
                12 * u.keV,
                r_max=1 * u.Mpc,
                east=1.2 * u.arcmin,
                radial_velocity=velocity * u.km / u.s,
                fixed={"beta_par": False},
                **place,
            )
            + sz.Source(source, center=CENTER, east=1.5 * u.arcmin, north=0.8 * u.arcmin)
        )

    like = blank_maps(28, 0.4, [12, 10, 20, 40])
    return scene(0.06, 0.012, 3000, 1), scene(0.04, 0.008, 0, 0.5), like, ["beta_par_1"]


def temperature_problem():
    def cluster(kT, pressure):
        gas = GNFWPressure(pressure * u.keV / u.cm**3, 1.2 * u.Mpc)
        gas.fixed.update(dict.fromkeys(gas.param_names[1:], True))
        profile = BinnedProfile([150, 500, 1200] * u.kpc, kT * u.keV)
        return sz.Cluster(gas, profile, center=CENTER, distance=1 * u.Gpc)

    like = blank_maps(40, 0.6, [3, 3, 5, 6, 12, 30], has_cmb=False)
    return cluster([12, 10, 6], 0.06), cluster([8, 8, 8], 0.05), like, ["T0", "T1", "T2"]


def _honesty(label, truth, guess, like, names):
    found = []
    for seed in range(N_SIMULATIONS):
        best = sz.Posterior(
            guess, sz.simulate_maps(truth, like, noise=True, seed=seed)
        ).maximize()
        found.append(
            [[getattr(best, n).value - getattr(truth, n).value, best.stds[n]] for n in names]
        )
    print(f"{label}, over {N_SIMULATIONS} sets of maps")
    for name, (offsets, errors) in zip(names, np.transpose(found, (1, 2, 0)), strict=True):
        detail = f"at S/N {abs(getattr(truth, name).value) / errors.mean():.0f}"
        report(
            f"  {name}: bias",
            abs(offsets.mean()) / errors.mean(),
            unit=" sigma",
            at_most=0.2,
            detail=detail,
        )
        width = np.std(offsets / errors)
        report(
            "    pulls' width, off 1",
            100 * abs(width - 1),
            unit="%",
            at_most=15,
            detail=f"{width:.3f}",
        )


# panco2's own validation of its mock: radii in kpc, a first guess, and Jy/beam for y = 1.
RADII = [18.313, 109.876, 251.611, 576.179, 1319.425]
PRESSURES = np.array([0.2, 0.07, 0.025, 0.005, 0.0004])
PER_Y = -12.0


def fit_panco2s_mock(maps_folder, beams_folder):
    """Return a converged chain of the pressures, from the files."""
    center, path = SkyCoord(180, 0, unit="deg"), Path(maps_folder, "panco2_C2_nk2.fits")
    maps = sz.BandMaps.read(
        path,
        [150] * u.GHz,
        hdu="TOTAL",
        errors="RMS",
        unit="Jy/beam",
        beam=18 * u.arcsec,
        transfer=sz.TransferFunction.read(Path(beams_folder, "nk2_tf.npz")),
        center=center,
        size=131 * 3 * u.arcsec,
    )
    # The mock was made with this factor, which is not that of its Gaussian beam.
    values, errors = maps.values.value / PER_Y, maps.errors.value / abs(PER_Y)
    maps = sz.BandMaps(
        maps.bands, values, errors, unit="y", wcs=maps.wcs, transfer=maps.transfer
    )
    gas = BinnedProfile(RADII * u.kpc, PRESSURES * u.keV / u.cm**3)
    cluster = sz.Cluster(gas, 0 * u.keV, center=center, distance=1259.08 * u.Mpc)
    priors = {f"P{k}": stats.loguniform(p / 100, p * 100) for k, p in enumerate(PRESSURES)}
    return sz.Posterior(cluster, maps, priors).sample(seed=1)


def _against_panco2():
    python, *folders = (
        os.environ.get(f"ASTRO_SZ_{name}") for name in ("PANCO2", "MAPS", "BEAMS")
    )
    if not (python and all(folders)):
        print("panco2 is not timed: set ASTRO_SZ_PANCO2, ASTRO_SZ_MAPS and ASTRO_SZ_BEAMS.")
        return
    start = time.perf_counter()
    chain = fit_panco2s_mock(*folders)
    ours, count = time.perf_counter() - start, chain.summary()["n_effective"][:5].min()
    given = json.dumps({"radii": RADII, "pressures": PRESSURES.tolist(), "per_y": PER_Y})
    script = Path(__file__).with_name("run_panco2.py")
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output(
            [python, script, *folders, given], cwd=folder, stderr=sys.stderr
        )
    peer = json.loads(output.splitlines()[-1])
    # Its chain is far shorter than ours, and its time grows with its length.
    theirs = peer["set_up"] + peer["seconds_per_sample"] * count
    detail = f"{duration(ours)} against {duration(theirs)}, for {count} samples"
    report(
        "panco2's mock, from files to a posterior", theirs / ours, at_least=30, detail=detail
    )
