"""The FITS format of `BandMaps`. The docs describe it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

import numpy as np
from astropy import units as u

from ..._geometry import wcs_from_fits
from ..._support import AnyArray, FilePath
from ...bands import Bandpass, BeamShape, channels_of, restored
from ...exceptions import FileFormatError
from ...tables import FitsFormat
from ..maps._checks import checked_planes
from ..maps._planes import Planes, check_size
from ..reading.maps._headers import header_healpix
from ._hdus import map_hdus

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, HDUList, Header

_FORMAT = FitsFormat("BandMaps", version=1)


def is_stored(header: Header) -> bool:
    """Tell from its primary header whether `write` made a file."""
    return bool(header.get("CONTENT") == f"astro_sz {_FORMAT.content}")


def write(planes: Planes, path: FilePath, overwrite: bool) -> None:
    """Write each band's map and errors, and tables of all else."""
    from astropy.io import fits

    check_size(len(planes.bands), planes.shape, "Write slices of the maps.")
    planes = planes.computed()
    maps: list[tuple[str, AnyArray, str]] = []
    for index, unit in enumerate(planes.units):
        maps.append((f"MAP{index + 1}", planes.values[index], str(unit)))
        if planes.has_error_maps:
            maps.append((f"ERROR{index + 1}", planes.errors[index], str(unit)))
    if planes.noise_pixels is not None:
        maps.append(("NOISEPIX", planes.noise_pixels.astype(np.uint8), ""))
    hdus = map_hdus(maps, planes.wcs, planes.healpix)
    for index, band in enumerate(planes.bands):
        cards = {"FREQ": (band.nominal.to_value(u.Hz), "[Hz] Nominal frequency")}
        cards.update(beam_cards(planes.beams[index]))
        hdus[index * (1 + planes.has_error_maps)].header.update(cards)
    if planes.covariance is not None:
        hdus.append(fits.ImageHDU(planes.covariance.copy(), name="COVARIANCE"))
    dimensions = {"MAPDIM": (len(planes.shape), "Number of axes of a map")}
    _FORMAT.write(path, dimensions, [*hdus, *_band_tables(planes)], overwrite)


def beam_cards(beam: BeamShape | None) -> dict[str, tuple[float, str]]:
    """Return the cards by which viewers know a beam, and turn Jy/beam into brightness."""
    if beam is None:
        return {}
    fwhm = math.degrees(replace(beam, measured=None).fwhm)
    return {
        "BMAJ": (fwhm * beam.ratio**0.5, "[deg] FWHM of the beam's major axis"),
        "BMIN": (fwhm / beam.ratio**0.5, "[deg] FWHM of the beam's minor axis"),
        "BPA": (beam.angle, "[deg] Its position angle"),
    }


def _band_tables(planes: Planes) -> list[BinTableHDU]:
    from astropy.io import fits
    from astropy.table import Table

    channels, beams = channels_of(planes.bands), planes.beams
    rows = {
        # FITS holds only ASCII, and trims spaces.
        "NAME": [quote(channel.name or "", safe="") for channel in channels],
        "NOMINAL": [channel.nominal for channel in channels] * u.Hz,
        "REFERENCE_INDEX": [float(channel.reference_index) for channel in channels],
        "CONVENTION": [channel.convention for channel in channels],
        "SAMPLES": [channel.hertz.size for channel in channels],
        "UNIT": list(map(str, planes.units)),
        "BEAM": [np.nan if beam is None else beam.size for beam in beams],
        "BEAM_UNIT": ["" if beam is None else str(beam.unit) for beam in beams],
        "BEAM_RATIO": [beam.ratio if beam else 1.0 for beam in beams],
        "BEAM_ANGLE": [beam.angle if beam else 0.0 for beam in beams] * u.deg,
        "NOISE_AREA": np.array(planes.noise_areas, float),
    }
    if planes.errors is not None and not planes.has_error_maps:
        rows["ERROR"] = planes.errors
    curves = {
        "FREQUENCY": np.concatenate([channel.hertz for channel in channels]) * u.Hz,
        "RESPONSE": np.concatenate([channel.response for channel in channels]),
    }
    return [
        fits.BinTableHDU(Table(columns), name=name)
        for name, columns in (("BANDS", rows), ("CURVES", curves))
    ]


def read(path: FilePath) -> Planes:
    """Return all that a file holds."""
    with _FORMAT.open(path) as hdus:
        rows, first = hdus["BANDS"].data, hdus["MAP1"]
        numbers, names = range(1, len(rows) + 1), {hdu.name for hdu in hdus}
        healpix = None
        if not first.is_image:
            healpix = header_healpix(first.header, len(first.data), None)
        shape = (healpix.size,) if healpix else first.shape[: hdus[0].header["MAPDIM"]]
        try:
            check_size(len(rows), shape, "")
        except ValueError as error:
            raise FileFormatError(f"{path}: {error}") from None
        errors = np.array(rows["ERROR"], float) if "ERROR" in rows.names else None
        if "ERROR1" in names:
            errors = np.stack([_map(hdus, f"ERROR{n}", shape) for n in numbers])
        planes = checked_planes(
            _bands(hdus),
            np.stack([_map(hdus, f"MAP{n}", shape) for n in numbers]),
            errors,
            covariance=np.array(hdus["COVARIANCE"].data) if "COVARIANCE" in names else None,
            unit=list(map(str, rows["UNIT"])),
            wcs=healpix or wcs_from_fits(first.header, hdus),
        )
        return replace(
            planes,
            noise_areas=tuple(rows["NOISE_AREA"].tolist()),
            noise_pixels=_map(hdus, "NOISEPIX", shape) != 0 if "NOISEPIX" in names else None,
        )


def _map(hdus: HDUList, name: str, shape: tuple[int, ...]) -> AnyArray:
    hdu = hdus[name]
    return np.asarray(hdu.data if hdu.is_image else hdu.data.field(0)).reshape(shape)


def _bands(hdus: HDUList) -> list[Bandpass]:
    rows, curves = hdus["BANDS"].data, hdus["CURVES"].data
    bands = []
    for row, stop in zip(rows, np.cumsum(rows["SAMPLES"]), strict=True):
        own = curves[stop - row["SAMPLES"] : stop]
        band = restored(
            own["FREQUENCY"].astype(float),
            own["RESPONSE"].astype(float),
            convention=row["CONVENTION"] if "CONVENTION" in rows.names else "intensity",
            nominal=row["NOMINAL"] * u.Hz,
            reference_index=row["REFERENCE_INDEX"],
            beam=BeamShape(
                float(row["BEAM"]),
                u.Unit(row["BEAM_UNIT"]),
                float(row["BEAM_RATIO"]),
                float(row["BEAM_ANGLE"]),
            )
            if row["BEAM_UNIT"]
            else None,
            name=unquote(row["NAME"]) or None,
        )
        bands.append(band)
    return bands
