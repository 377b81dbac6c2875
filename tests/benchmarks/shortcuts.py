"""What each of the engine's shortcuts saves: a call without it, over the call with it."""

from unittest import mock

import numpy as np

import astro_sz as sz
from astro_sz.engine import _product, signal
from astro_sz.engine.thermal import _signal
from astro_sz.models.sz import _non_thermal
from tests.helpers import NU0

from .timing import duration, report, seconds

X = np.geomspace(0.1, 30, 400)
NU = X * NU0
PIXELS = np.random.default_rng(0).uniform(1, 60, (50_000, 1))


def run(baseline):
    def general_weights(*shape):
        return _non_thermal.PowerLaw(*shape).weights[:, 0]

    def general_moments(expansions):
        return _product.dense_moments(_signal.moments_of(expansions)).ravel()

    def through_the_moments(spectra, x, moments):
        return _product.matrix_product(spectra, x, _product.dense_moments(moments))

    lobe, dispersion = sz.NonThermalSZ(), sz.DispersionSZ(omega1=0.2, beta_par=0.003)
    no_floats = (_signal, "scalar_moments", general_moments)
    _compare("floats: signal", lambda: signal(X, 5.0, 0.003), no_floats)
    _compare("floats: DispersionSZ", lambda: dispersion(NU).value, no_floats)
    _compare(
        "floats: NonThermalSZ",
        lambda: lobe(NU).value,
        (_non_thermal, "scalar_power_law_weights", general_weights),
    )
    all_rows = (_signal, "_rows_in_use", list)
    _compare(
        "gas at rest: 400 frequencies x 5000 pixels", lambda: signal(X, PIXELS[:5000]), all_rows
    )
    _compare(
        "few frequencies: 9 x 50,000 pixels",
        lambda: signal(X[::45], PIXELS, 0.003),
        (_product, "_few_frequencies", through_the_moments),
    )
    for model in sz.IsothermalSZ(beta_par=0.003), dispersion, sz.TwoTempSZ(), sz.ThermalSZ():
        _compare(
            f"Jacobian: {type(model).__name__}",
            lambda model=model, values=tuple(model.parameters): model.fit_deriv(NU, *values),
            (model, "_moment_jacobian", None),
        )


def _compare(label, call, replacement):
    (quick,), expected = seconds(call), call()
    with mock.patch.object(*replacement):
        (plain,), found = seconds(call), call()
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10 * np.abs(expected).max())
    report(
        label,
        plain / quick,
        at_least=1.2,
        detail=f"{duration(plain)} against {duration(quick)}",
    )
