"""The FITS format of `BandMaps`. The docs describe it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np
from astropy import units as u

from ..._geometry import wcs_from_fits
from ..._support import AnyArray, FilePath, Mask, Record
from ...bands import (
    BeamShape,
    Filter,
    band_from_record,
    band_record,
    filter_from_record,
    filter_record,
)
from ...exceptions import FileFormatError
from ...tables import FitsFormat, record_in
from ..maps._checks import checked_planes
from ..maps._planes import Planes, check_size
from ..reading.maps._headers import header_healpix
from ._hdus import map_hdus
from ._noise import noise_model_from_record, noise_model_record

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header

_FORMAT = FitsFormat("BandMaps", version=2)


def is_stored(header: Header) -> bool:
    """Tell from its primary header whether `write` made a file."""
    return bool(header.get("CONTENT") == _FORMAT.card)


def write(planes: Planes, path: FilePath, overwrite: bool) -> None:
    """Write each band's map and errors, and a record of all else."""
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
    model = planes.noise_model
    if model is not None and model.depth is not None:
        maps += [(f"DEPTH{number}", depth, "") for number, depth in enumerate(model.depth, 1)]
    if model is not None and model.measured_on is not None:
        maps.append(("SPECTRUMPIX", model.measured_on.astype(np.uint8), ""))
    hdus = map_hdus(maps, planes.wcs, planes.healpix)
    for index, band in enumerate(planes.bands):
        cards = {"FREQ": (band.nominal.to_value(u.Hz), "[Hz] Nominal frequency")}
        cards.update(beam_cards(planes.beams[index]))
        hdus[index * (1 + planes.has_error_maps)].header.update(cards)
    if planes.covariance is not None:
        hdus.append(fits.ImageHDU(planes.covariance.copy(), name="COVARIANCE"))
    dimensions = {"MAPDIM": (len(planes.shape), "Number of axes of a map")}
    _FORMAT.write(path, dimensions, hdus, overwrite, record=_record(planes))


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


def _record(planes: Planes) -> Record:
    """Return all that is not a map. Lists have an entry for each band."""
    return {
        "bands": list(map(band_record, planes.bands)),
        "units": list(map(str, planes.units)),
        "errors": None if planes.has_error_maps else planes.errors,
        "noise_areas": planes.noise_areas,
        "filters": [one and filter_record(one) for one in planes.filters],
        "blurs_rad2": planes.blurs,
        "calibration": planes.calibration,
        "pixel_fill": planes.pixel_fill,
        "noise_model": planes.noise_model and noise_model_record(planes.noise_model),
    }


def read(path: FilePath) -> Planes:
    """Return all that a file holds."""
    with _FORMAT.open(path) as hdus:
        is_first = hdus[0].header["FORMATV"] == 1
        record = _record_of_version_1(hdus) if is_first else record_in(hdus)
        first, names, count = hdus["MAP1"], {hdu.name for hdu in hdus}, len(record["bands"])
        healpix = None
        if not first.is_image:
            healpix = header_healpix(first.header, len(first.data), None)
        shape = (healpix.size,) if healpix else first.shape[: hdus[0].header["MAPDIM"]]
        try:
            check_size(count, shape, "")
        except ValueError as error:
            raise FileFormatError(f"{path}: {error}") from None

        def of_each_band(name: str) -> AnyArray | None:
            if f"{name}1" not in names:
                return None
            maps = [_map(hdus, f"{name}{n + 1}", shape) for n in range(count)]
            return np.stack(maps, dtype=maps[0].dtype.newbyteorder("="))

        def pixels(name: str) -> Mask | None:
            return _map(hdus, name, shape) != 0 if name in names else None

        planes = checked_planes(
            list(map(band_from_record, record["bands"])),
            of_each_band("MAP"),
            of_each_band("ERROR") if record["errors"] is None else record["errors"],
            covariance=np.array(hdus["COVARIANCE"].data) if "COVARIANCE" in names else None,
            unit=record["units"],
            wcs=healpix or wcs_from_fits(first.header, hdus),
            calibration=record.get("calibration"),
        )
        noise_model = None
        if noise := record.get("noise_model"):
            depth, measured_on = of_each_band("DEPTH"), pixels("SPECTRUMPIX")
            noise_model = noise_model_from_record(noise, depth, measured_on)
        # Version 1 lacks the later keys, and its maps had what new ones have by default.
        return replace(
            planes,
            noise_areas=tuple(record["noise_areas"]),
            noise_pixels=pixels("NOISEPIX"),
            filters=_filters(record.get("filters", planes.filters)),
            blurs=record.get("blurs_rad2", planes.blurs),
            pixel_fill=tuple(record.get("pixel_fill", planes.pixel_fill)),
            noise_model=noise_model,
        )


def _map(hdus: HDUList, name: str, shape: tuple[int, ...]) -> AnyArray:
    hdu = hdus[name]
    return np.asarray(hdu.data if hdu.is_image else hdu.data.field(0)).reshape(shape)


def _filters(records: Sequence[Record | None]) -> tuple[Filter | None, ...]:
    """Return each band's filter. Bands that shared one still do, as an image is large."""
    made: dict[tuple[int, ...], Filter] = {}
    keys = [tuple(map(id, (record or {}).values())) for record in records]
    for key, record in zip(keys, records, strict=True):
        if record and key not in made:
            made[key] = filter_from_record(record)
    return tuple(map(made.get, keys))


def _record_of_version_1(hdus: HDUList) -> Record:
    """Return what the tables BANDS and CURVES hold. Their beams are all Gaussian."""
    rows, curves = hdus["BANDS"].data, hdus["CURVES"].data
    bands = []
    for row, stop in zip(rows, np.cumsum(rows["SAMPLES"]), strict=True):
        own = curves[stop - row["SAMPLES"] : stop]
        beam = {
            "size": row["BEAM"],
            "unit": row["BEAM_UNIT"],
            "axis_ratio": row["BEAM_RATIO"],
            "angle_deg": row["BEAM_ANGLE"],
        }
        bands.append(
            {
                "name": unquote(row["NAME"]) or None,
                "nominal_hz": row["NOMINAL"],
                "reference_index": row["REFERENCE_INDEX"],
                "convention": row["CONVENTION"] if "CONVENTION" in rows.names else "intensity",
                "frequency_hz": own["FREQUENCY"],
                "response": own["RESPONSE"],
                "beam": beam if row["BEAM_UNIT"] else None,
            }
        )
    return {
        "bands": bands,
        "units": list(map(str, rows["UNIT"])),
        "errors": np.array(rows["ERROR"], float) if "ERROR" in rows.names else None,
        "noise_areas": rows["NOISE_AREA"].tolist(),
    }
