"""Run the benchmark: ``python -m tests.benchmarks [section ...]``."""

import os
import platform
import sys
from importlib.metadata import version

from . import (
    accuracy,
    cutouts,
    fitting,
    gas,
    large_gas,
    maps,
    noise,
    particles,
    physics,
    scaling,
    scenes,
    shortcuts,
    spectra,
    startup,
    tables,
    templates,
)
from .baseline import choose_baseline

SECTIONS = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        spectra,
        physics,
        shortcuts,
        fitting,
        maps,
        cutouts,
        noise,
        scenes,
        templates,
        tables,
        gas,
        particles,
        large_gas,
        startup,
        scaling,
        accuracy,
    )
}


def main(names):
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"No section {', '.join(unknown)}. Choose from {', '.join(SECTIONS)}.")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "astropy"))
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {packages}")
    baseline = choose_baseline()
    for name in names or SECTIONS:
        print(f"\n== {name} ==")
        SECTIONS[name].run(baseline)


if __name__ == "__main__":
    main(sys.argv[1:])
