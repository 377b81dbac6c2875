"""The cost of Photometry against its number of rows, and the errors of the top-hats."""

import os
import tempfile
from pathlib import Path
from unittest.mock import patch

import astropy.units as u
import numpy as np

from astro_sz import Bandpass, Photometry, instrument_bands
from astro_sz.bands.instruments import _measured

from .timing import duration, report, seconds

# For each top-hat, the measured band that it stands for.
_COUNTERPARTS = {
    "planck": range(9),
    "act": ["PA7_f030", "PA7_f040", "PA5_f090", "PA5_f150", "PA4_f220"],
    "spire": range(3),
    "nika2": range(2),
    "toltec": range(3),
}


def tophat_errors(measured):
    """Yield each top-hat's name and its errors in percent, given the measured bands."""
    for instrument, keys in _COUNTERPARTS.items():
        curves = measured[instrument]
        for tophat, key in zip(instrument_bands(instrument), keys, strict=True):
            curve = (
                curves[key]
                if isinstance(key, int)
                else next(c for c in curves if key in c.name)
            )
            errors = [
                100 * float(tophat.conversion(*pair) / curve.conversion(*pair) - 1)
                for pair in (("K_CMB", "MJy/sr"), ("y", "K_CMB"))
            ]
            yield tophat.name.partition(" (")[0], *errors


def _cases(n_rows, folder):
    centres = np.linspace(30, 900, n_rows)
    bands = [Bandpass([nu, nu * 1.01] * u.GHz, [1, 1], name=f"b{nu:.3f}") for nu in centres]
    calibration = np.linspace(0.01, 0.05, n_rows)
    stored, named, plain = (
        folder / f"{name}{n_rows}.csv" for name in ("stored", "named", "plain")
    )
    Photometry(bands, 1, 1, unit="MJy/sr").write(stored)
    named.write_text("band,flux [MJy/sr],error\n" + "".join(f"{b.name},1,1\n" for b in bands))
    lines = (f"{band.nominal.value},1,1\n" for band in bands)
    plain.write_text("nu [GHz],flux [MJy/sr],error\n" + "".join(lines))
    turned = bands[::-1]
    return {
        "calibration= for each": lambda: Photometry(
            bands, 1, 1, unit="MJy/sr", calibration=calibration
        ),
        "read(bands=), our file": lambda: Photometry.read(stored, bands=turned),
        "read(bands=), by name": lambda: Photometry.read(named, bands=turned),
        "read(bands=), by frequency": lambda: Photometry.read(plain, bands=turned),
    }


def run(baseline):
    with tempfile.TemporaryDirectory() as folder:
        small, large = (_cases(n_rows, Path(folder)) for n_rows in (500, 5000))
        for name in small:
            times = seconds(small[name], large[name])
            detail = f"{duration(times[1])} against {duration(times[0])}"
            report(
                f"5000 over 500 rows, {name}", times[1] / times[0], at_most=15, detail=detail
            )

    if not (real := os.environ.get("ASTRO_SZ_BANDPASSES")):
        print("Set ASTRO_SZ_BANDPASSES to the teams' files for the errors of the top-hats.")
        return
    paths = {name: Path(real) / name for name in _measured.SHA256}
    with patch.object(_measured, "local_copies", return_value=paths):
        measured = {name: instrument_bands(name, measured=True) for name in _COUNTERPARTS}
    print("Top-hat less measured curve, in %: K_CMB to MJy/sr, and y to K_CMB")
    for name, intensity, compton_y in tophat_errors(measured):
        print(f"{name:<16}{intensity:+8.1f}{compton_y:+8.1f}")
