"""Gas that is too large to load: dask graphs, arrays on disk, writing, and two workers."""

import re
import tempfile
import warnings
from pathlib import Path

import astropy.units as u
import dask.array as da
import h5py
import numpy as np
from distributed import Client, LocalCluster

from astro_sz import GasMoments, instrument_bands

from .particles import cluster, cpu_seconds, ours
from .timing import duration, peak_bytes, report

SHAPE = (128, 128, 2048)


def _graph(chunks):
    def build_and_run():
        dtau = da.ones((chunks // 4, 2, 8), chunks=(1, 2, 2))
        return GasMoments.from_cells(dtau, 5 * u.keV).tau.compute(scheduler="synchronous")

    return build_and_run


def _on_disk(folder):
    mapped = np.memmap(Path(folder, "kT"), "f8", "w+", shape=SHAPE)
    mapped[:] = 5
    dtau = da.ones(SHAPE, chunks=(8, 128, 2048))

    def y_map(dtau, kT):
        gas = GasMoments.from_cells(dtau, kT, units={"kT": "keV"})
        return gas.compute(scheduler="synchronous").compton_y

    with h5py.File(Path(folder, "kT.h5"), "w") as file:
        dataset = file.create_dataset("kT", data=mapped)
        for label, arrays in {
            "a memory-mapped cube beside a dask array": (dtau, mapped),
            "an HDF5 cube beside a dask array": (dtau, dataset),
            "an HDF5 cube": (1.0, dataset),
        }.items():
            peak = peak_bytes(lambda arrays=arrays: y_map(*arrays))[1]
            report(f"memory over {label}", peak / mapped.nbytes, at_most=0.35)


def _largest_resident_bytes():
    # getrusage would report the parent's peak, which a new process inherits.
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def _on_two_workers():
    bands = instrument_bands("planck")
    gas = {name: da.from_array(a, (125_000, 3)[: a.ndim]) for name, a in cluster(10**6).items()}
    local = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="3GB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with local, Client(local) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # the made-up particles
        for label, work in {
            "a lazy 2048^2 y map": lambda: ours(gas, 2048, None).compton_y,
            "nine smoothed 2048^2 bands": lambda: ours(gas, 2048, bands).smooth(8 * u.pix),
        }.items():
            work().compute()
            peak = max(client.run(_largest_resident_bytes).values()) / 1e9
            report(f"a worker's memory for {label}", peak, at_most=3, unit=" GB")


def run(baseline):
    few, many = cpu_seconds(_graph(800), _graph(8000), rounds=2)
    detail = f"{duration(many)} against {duration(few)}"
    report("time a dask chunk, 8000 over 800", many / few / 10, at_most=1.5, detail=detail)
    with tempfile.TemporaryDirectory() as folder:
        _on_disk(folder)
        gas, path = GasMoments.from_cells(np.ones((512, 512, 1)), 5 * u.keV), Path(folder, "f")
        peak = peak_bytes(lambda: gas.write(path))[1]
        report("memory that write adds, over the map", peak / path.stat().st_size, at_most=0.1)
    _on_two_workers()
