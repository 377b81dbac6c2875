"""The import and the first call, each in a new interpreter."""

import compileall
import subprocess
import sys

import numpy as np

import astro_sz

from .timing import report

_SCRIPT = """
import time
import astropy.modeling, astropy.units as u
start = time.perf_counter()
import astro_sz
imported = time.perf_counter()
astro_sz.IsothermalSZ()([90, 150, 220, 353] * u.GHz)
called = time.perf_counter()
from astro_sz import *
print(imported - start, called - imported, time.perf_counter() - called)
"""


def run(baseline):
    compileall.compile_dir(astro_sz.__path__[0], quiet=1)  # as pip does
    runs = [subprocess.check_output([sys.executable, "-c", _SCRIPT]).split() for _ in range(7)]
    importing, calling, rest = 1e3 * np.median(np.array(runs, dtype=float), axis=0)
    report("import astro_sz, after astropy.modeling", importing, at_most=200, unit=" ms")
    report("the first model and its first call", calling, at_most=50, unit=" ms")
    report("importing every other name, on first use", rest, unit=" ms")
