"""Fitting every pixel of maps in six bands."""

import time

import astropy.units as u
import numpy as np
from astropy.modeling.fitting import TRFLSQFitter

import astro_sz as sz
from tests.helpers import MJY_SR

from .timing import changing, duration, peak_bytes, report, seconds

BANDS = [
    sz.Bandpass.tophat(nu * u.GHz, 0.2 * nu * u.GHz) for nu in (90, 150, 220, 280, 350, 545)
]
SKY = sz.IsothermalSZ() + sz.ModifiedBlackBody(fixed={"temperature": True})
LINEAR = sz.MomentSZ() + sz.ModifiedBlackBody(fixed={"temperature": True})
NOISE = 3e-4  # MJy/sr, which leaves kT an error of about 0.5 keV


def run(baseline):
    values = _observed(100_000)
    _against_one_at_a_time(values)
    _linear(np.tile(values, 20))
    _scaling(values)


def _observed(size):
    random = np.random.default_rng(0)
    tau, kT, dust = random.uniform([0.005, 3, 0], [0.015, 15, 0.1], (size, 3)).T
    sky = sz.IsothermalSZ(tau, kT * u.keV, random.normal(0, 0.002, size))
    model = sz.Observed(sky + sz.ModifiedBlackBody(dust * MJY_SR), BANDS)
    return model(model.frequencies[:, None]).value + random.normal(0, NOISE, (6, size))


def _maps(values, noise=NOISE):
    return sz.BandMaps(BANDS, values, np.full(6, noise), unit="MJy/sr")


def _against_one_at_a_time(values):
    model, weights, maps = sz.Observed(SKY, BANDS), np.full(6, 1 / NOISE), _maps(values)
    pixel, fitter = changing(values.T[:100]), TRFLSQFitter()

    def one(data):
        return fitter(model, model.frequencies, data * MJY_SR, weights=weights)

    fit = sz.fit_maps(SKY, maps)
    np.testing.assert_allclose(fit["kT_0"][0].value, one(values[:, 0]).kT_0.value, atol=0.01)
    noisy = _maps(
        values[:, :20_000] + np.random.default_rng(1).normal(0, 0.01, (6, 20_000)), 0.01
    )
    together, faint, singly = seconds(
        lambda: sz.fit_maps(SKY, maps), lambda: sz.fit_maps(SKY, noisy), lambda: one(pixel())
    )
    for label, each, target in (
        ("tau, kT, velocity and dust, over TRFLSQFitter", together / values.shape[1], 1000),
        ("the same with 33 times the noise", faint / noisy.shape[0], None),
    ):
        report(
            label,
            singly / each,
            at_least=target,
            detail=f"{duration(each)} against {duration(singly)} a pixel",
        )


def _linear(values):
    maps, weights = _maps(values), np.ones((3, 6))
    ours, bare = seconds(lambda: sz.fit_maps(LINEAR, maps), lambda: weights @ values)
    detail = f"{duration(ours)} against {duration(bare)}, {values.shape[1]} pixels"
    report("y, y1 and dust, over a bare NumPy product", ours / bare, at_most=5, detail=detail)


def _scaling(values):
    for name, sky in (("linear", LINEAR), ("tau, kT, velocity and dust", SKY)):
        each = []
        for repeats in (1, 100):
            maps = _maps(np.tile(values, repeats))
            start = time.perf_counter()
            sz.fit_maps(sky, maps)
            each.append((time.perf_counter() - start) / repeats)
        report(f"{name}: a pixel of 1e7 over one of 1e5", each[1] / each[0], at_most=1.5)
        fit, peak = peak_bytes(lambda sky=sky, maps=maps: sz.fit_maps(sky, maps))
        held = (
            2 * sum(std.nbytes for std in fit.stds.values())
            + fit.chi2.nbytes
            + fit.flags.nbytes
        )
        report(
            "  memory beyond the input and the result",
            (peak - held) / 1e6,
            at_most=200,
            unit=" MB",
        )
