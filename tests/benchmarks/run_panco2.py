"""Time panco2 on its own mock. It runs in panco2's environment, which lacks astro_sz.

The chain starts at panco2's own best fit, with its own move, walkers and priors. What it
discards is not charged to it, and the autocorrelation time of a short chain is too low. Both
favour panco2.
"""

import json
import sys
import time

import emcee
import numpy as np
import panco2
from astropy.coordinates import SkyCoord
from scipy import stats

WALKERS, BURN_IN, STEPS = 30, 300, 1200


def main(maps_folder, beams_folder, given):
    given, start = json.loads(given), time.perf_counter()
    path, center = f"{maps_folder}/panco2_C2_nk2.fits", SkyCoord(180, 0, unit="deg")
    fitter = panco2.PressureProfileFitter(path, 1, 5, 0.5, 6e14, center, map_size=6.5)
    fitter.define_model(np.array(given["radii"]))
    transfer = np.load(f"{beams_folder}/nk2_tf.npz")
    fitter.add_filtering(beam_fwhm=18.0, ell=transfer["ell"], tf=transfer["tf_150GHz"], pad=20)
    fitter.define_priors(
        P_bins=[stats.loguniform(p / 100, p * 100) for p in given["pressures"]],
        conv=stats.norm(given["per_y"], 0.9),
        zero=stats.norm(0, 1e-4),
    )
    best = fitter.fastfit()
    set_up = time.perf_counter() - start

    def log_prob(vector):
        return panco2.panco2.log_post(vector, fitter._log_lhood, fitter.model.log_prior)

    np.random.seed(0)  # noqa: NPY002
    np.seterr(all="ignore")
    walkers = best * np.random.default_rng(0).normal(1, 0.05, (WALKERS, best.size))
    sampler = emcee.EnsembleSampler(
        WALKERS, best.size, log_prob, moves=emcee.moves.StretchMove()
    )
    state = sampler.run_mcmc(walkers, BURN_IN)
    sampler.reset()
    start = time.perf_counter()
    sampler.run_mcmc(state, STEPS)
    elapsed = time.perf_counter() - start
    samples = WALKERS * STEPS / sampler.get_autocorr_time(tol=0)[:5].max()
    print(json.dumps({"set_up": set_up, "seconds_per_sample": elapsed / samples}))


if __name__ == "__main__":
    main(*sys.argv[1:])
