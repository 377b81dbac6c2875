"""The mass of ACT-CL J0215.4+0030, from the NIKA2 consortium's map at 150 GHz.

The data are not part of astro_sz. docs/paper.rst says where to get the three files.
"""

import argparse
from pathlib import Path

import astropy.units as u
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM
from astropy.table import QTable
from scipy import stats

from astro_sz import BandMaps, Cluster, PointSource, Posterior, Source, TransferFunction
from astro_sz.gas import UniversalPressure

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="panco2's Demo/Data, at its commit b031473")
folder = parser.parse_args().folder

maps = BandMaps.read(
    folder / "map_input_sim.fits",
    [150] * u.GHz,
    hdu="Brightness_2",  # the real map; Brightness_2mm is the simulation
    mask=False,  # the file's masks are not blank pixels
    transfer=TransferFunction.read(folder / "transfer_function.fits", column="tf_2mm"),
)
gas = UniversalPressure(3e14 * u.Msun, 0.865, cosmology=FlatLambdaCDM(H0=70, Om0=0.3))
scene = Cluster(gas, 6 * u.keV, center=SkyCoord(33.86875, 0.510361, unit="deg"))
priors = {}
for number, row in enumerate(QTable.read(folder / "PointSources/Catalog.fits"), start=1):
    flux, error = row["FLUX"].to(u.mJy), row["FLUXERR"].to(u.mJy)
    scene += Source(PointSource(flux), center=SkyCoord(row["COORDS"]))
    priors[f"amplitude_{number}"] = stats.norm(flux.value, error.value)

# The first fit warns that its errors are too small. The second follows its advice.
measured = maps.with_noise(spectrum=maps.noise_spectrum())
for noise, data in {"white errors": maps, "measured noise": measured}.items():
    posterior = Posterior(scene, data, priors)
    best = posterior.maximize()
    mass, error = best.M500_0.value / 1e14, best.stds["M500_0"] / 1e14
    print(f"{noise}: M500 = ({mass:.3f} +- {error:.3f})e14 Msun")
    print(f"  chi^2 = {best.chi2:.0f} for {best.dof} degrees of freedom")

axes = posterior.plot(posterior.sample(seed=1), unit="mJy/beam")
axes[0].figure.savefig("nika2_cluster.png", dpi=130)
