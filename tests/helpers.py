"""Reference tables, closed forms and comparisons that tests share."""

import os
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy import constants as const
from scipy import stats

DATA = Path(__file__).parent / "data"
MJY_SR = u.MJy / u.sr
T_CMB = 2.7255 * u.K
ELECTRON_KEV = (const.m_e * const.c**2).to_value(u.keV)
I0 = (2 * (const.k_B * T_CMB) ** 3 / (const.h * const.c) ** 2 / u.sr).to(MJY_SR)
NU0 = (const.k_B * T_CMB / const.h).to(u.GHz)

needs_newer_distributions = pytest.mark.skipif(
    not hasattr(stats, "Normal"), reason="SciPy < 1.15"
)


def reference(name):
    table = np.genfromtxt(
        DATA / f"{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    if "kT_keV" not in table.dtype.names:
        return table
    # The tables are for CODATA 2022; keep their theta under astropy's own constants.
    kinds = [(n, float if n == "kT_keV" else table.dtype[n]) for n in table.dtype.names]
    table = table.astype(kinds)
    table["kT_keV"] *= ELECTRON_KEV / 510.99895069176
    table["kT_keV"] = np.minimum(table["kT_keV"], 200)
    return table


def spectra(name):
    """Split a table into (the columns before x, the rows that share them)."""
    table = reference(name)
    keys = list(table.dtype.names[: table.dtype.names.index("x")])
    states = dict.fromkeys(table[keys].tolist())
    return [
        pytest.param(
            state, table[[row == state for row in table[keys].tolist()]], id=str(state)
        )
        for state in states
    ]


def peak_error(x, actual, expected):
    return np.abs(x**3 * (actual - expected)).max() / np.abs(x**3 * expected).max()


def occupation(model, x):
    """Delta n of a sky model."""
    return (model(x * NU0) / I0).to_value("") / x**3


def kinetic_shape(x):
    return x * np.exp(x) / np.expm1(x) ** 2


def thermal_shape(x):
    return kinetic_shape(x) * (x / np.tanh(x / 2) - 4)


def central_difference(function, values, index, step):
    """A five-point derivative of function(*values) by one of them."""

    def shifted(n):
        moved = list(values)
        moved[index] += n * step
        return function(*moved)

    return (8 * (shifted(1) - shifted(-1)) - (shifted(2) - shifted(-2))) / (12 * step)


def real_file(kind, name):
    """The path of someone else's bandpass, map or snapshot. Skips the test without it."""
    variable = f"ASTRO_SZ_{kind.upper()}"
    folder = os.environ.get(variable)
    if not folder or not Path(folder).is_dir():
        pytest.skip(f"{variable} names no folder of real {kind}")
    return Path(folder) / name


def real_bandpass(name):
    return real_file("bandpasses", name)
