"""Compute the CMB's table with CAMB: ``python -m astro_sz.measurements.noise._build_cmb``.

CAMB is needed for this alone. The parameters are the best fit of Planck Collaboration VI
(2020, A&A 641, A6) to TT, TE, EE, low E and lensing.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..._support import Array

TABLE = Path(__file__).with_name("cmb.npy")
_LAST_ELL = 10_000


def lensed_temperature_power() -> Array:
    """Return multipoles, and C_ell in uK^2 sr, as two rows."""
    import camb

    parameters = camb.set_params(
        H0=67.32117,
        ombh2=0.0223828,
        omch2=0.1201075,
        mnu=0.06,
        tau=0.05430842,
        As=2.100549e-9,
        ns=0.9660499,
        lmax=_LAST_ELL + 500,
        lens_potential_accuracy=4,
    )
    power = camb.get_results(parameters).get_lensed_scalar_cls(CMB_unit="muK", raw_cl=True)
    # The acoustic peaks need steps of 10, and the damping tail far fewer.
    ell = np.r_[2:50, 50:3000:10, 3000 : _LAST_ELL + 1 : 50]
    return np.array([ell, power[ell, 0]])


if __name__ == "__main__":
    np.save(TABLE, lensed_temperature_power())
