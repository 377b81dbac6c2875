"""Single spectra and maps of them. The gas moves, and kT changes on every call."""

import os
from pathlib import Path

import astropy.units as u
import numpy as np

import astro_sz as sz
from astro_sz.engine import signal
from tests.helpers import NU0

from .timing import TEMPERATURES, changing, compare, duration, report, seconds

X = np.geomspace(0.1, 30, 400)
BETA = 0.003


def run(baseline):
    _engine(baseline)
    _models(baseline)
    _derivatives()
    _bands()
    _nulls()


def _engine(baseline):
    kT = changing()
    for x, target in ((X, 120), (X[50::100].copy(), 1.5)):
        theirs = baseline.isothermal(x)
        compare(
            f"signal, the same {x.size} frequencies",
            lambda x=x: signal(x, kT(), BETA),
            lambda theirs=theirs: theirs(kT(), BETA),
            baseline,
            target,
        )
    # Far more grids than the cache holds.
    grid = changing([X * (1 - 1e-9 * i) for i in range(2000)])
    theirs = baseline.isothermal(X)
    compare(
        "signal, 400 new frequencies",
        lambda: signal(grid(), kT(), BETA),
        lambda: theirs(kT(), BETA),
        baseline,
        8,
    )
    nine, pixels = X[::45].copy(), np.random.default_rng(0).uniform(1, 60, (200_000, 1))
    per_pixel = baseline.isothermal(nine)
    compare(
        "signal, 200,000 temperatures x 9 frequencies",
        lambda: signal(nine, pixels, BETA),
        lambda: per_pixel(kT(), BETA),
        baseline,
        250,
        repeats=pixels.size,
    )


def _models(baseline):
    nu, kT = X * NU0, changing()
    cases = [
        (sz.IsothermalSZ, {}, baseline.isothermal(X), 20),
        (sz.DispersionSZ, {"omega1": 0.2}, baseline.dispersion(X), 60),
    ]
    for kind, extra, theirs, target in cases:
        model = changing([kind(0.01, T * u.keV, BETA, **extra) for T in TEMPERATURES])
        compare(
            f"{kind.__name__}(nu), 400 frequencies in GHz",
            lambda model=model: model()(nu),
            lambda theirs=theirs, extra=extra: theirs(kT(), BETA, *extra.values()),
            baseline,
            target,
        )


def _derivatives():
    hertz = (X * NU0).to_value(u.Hz)
    moving = [kind(beta_par=BETA) for kind in (sz.IsothermalSZ, sz.DispersionSZ, sz.TwoTempSZ)]
    others = [
        sz.ThermalSZ(),
        sz.MomentSZ(),
        sz.ModifiedBlackBody(),
        sz.PointSource(),
        sz.CMBAnisotropy(),
    ]
    for model in moving + others:
        values = tuple(model.parameters)
        slope, value = seconds(
            lambda m=model, v=values: m.fit_deriv(hertz, *v),
            lambda m=model, v=values: m.evaluate(hertz, *v),
        )
        label = f"{type(model).__name__}: fit_deriv over evaluate"
        report(
            label,
            slope / value,
            at_most=3,
            detail=f"{duration(slope)} against {duration(value)}",
        )


def _bands():
    rimo = next(Path(os.environ.get("ASTRO_SZ_BANDPASSES", "none")).glob("HFI_RIMO_R1*"), None)
    if rimo is None:
        print("Planck's bands are skipped: ASTRO_SZ_BANDPASSES has no 2013 RIMO.")
        return
    bands = [sz.Bandpass.read(rimo, band=name) for name in (100, 143, 217, 353, 545, 857)]
    sky = sz.IsothermalSZ(beta_par=BETA) + sz.ModifiedBlackBody()
    model, nu = sz.Observed(sky, bands, unit="uK_CMB"), X * NU0
    labels = model.frequencies
    observed, plain = seconds(lambda: model(labels), lambda: sky(nu))
    detail = f"{duration(observed)} against {duration(plain)}"
    report(
        "SZ + dust: six HFI bands over 400 frequencies",
        observed / plain,
        at_most=2,
        detail=detail,
    )


def _nulls():
    kT = np.linspace(1, 60, 2000) * u.keV
    together, apart = sz.IsothermalSZ(kT=kT), [sz.IsothermalSZ(kT=one) for one in kT[::20]]
    at_once, singly = seconds(together.null, lambda: [model.null() for model in apart])
    detail = f"{duration(at_once)} against {duration(20 * singly)}"
    report(
        "null() of 2000 temperatures over one at a time",
        20 * singly / at_once,
        at_least=30,
        detail=detail,
    )
