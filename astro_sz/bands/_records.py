"""Bands, beams and filters as every stored format keeps them.

A record is a dict of text, numbers, arrays and further records. FITS, ECSV and ASDF files
all hold these same ones, so a new property is stored by adding it here, to ASDF's schema
and to the docs. Files may have been edited, so a record is checked as arguments are.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import replace

import numpy as np
from astropy import units as u

from .._support import Record
from ..exceptions import AstroSZWarning
from ._bandpass import Bandpass, channel_of
from .curves._channel import in_convention
from .optics._beam import beam_shape
from .optics._beam_shape import BeamShape, MeasuredBeam
from .optics._transfer import Filter, TransferFunction, filter_of


def band_record(band: Bandpass) -> Record:
    """Return all that a band is. Its ``response`` is that to intensity."""
    channel = channel_of(band)
    return {
        "name": channel.name,
        "nominal_hz": channel.nominal,
        "reference_index": channel.reference_index,
        "convention": channel.convention,
        "frequency_hz": channel.hertz,
        "response": channel.response,
        "beam": channel.beam and beam_record(channel.beam),
    }


def band_from_record(record: Record) -> Bandpass:
    """Return the band of a `band_record`."""
    hertz, response = (np.array(record[key], float) for key in ("frequency_hz", "response"))
    # The first files have no convention, as their curves were all linear in intensity.
    convention = record.get("convention", "intensity")
    with _without_warnings():
        return Bandpass(
            hertz * u.Hz,
            in_convention(hertz, response, convention),
            convention=convention,
            nominal=record["nominal_hz"] * u.Hz,
            reference_index=record["reference_index"],
            beam=record.get("beam") and beam_from_record(record["beam"]),
            name=record.get("name"),
        )


def beam_record(beam: BeamShape) -> Record:
    """Return a beam's table if it was measured, and else its size and its ellipse."""
    if beam.measured is None:
        ellipse = {"axis_ratio": beam.ratio, "angle_deg": beam.angle}
        return {"size": beam.size, "unit": str(beam.unit), **ellipse}
    if beam.measured.kind == "window":
        return {"ell": beam.measured.scale, "window": beam.measured.values}
    return {"radius_rad": beam.measured.scale, "profile": beam.measured.values}


def beam_from_record(record: Record) -> BeamShape:
    """Return the beam of a `beam_record`."""
    if "size" in record:
        ratio, angle = float(record.get("axis_ratio", 1)), float(record.get("angle_deg", 0))
        if not (0 < ratio < math.inf and math.isfinite(angle)):
            raise ValueError(f"A beam has the axis ratio {ratio} and the angle {angle}.")
        round_beam = beam_shape(u.Quantity(record["size"], record["unit"]))
        return replace(round_beam, ratio=ratio, angle=angle)
    table = {key: np.array(column, float) for key, column in record.items()}
    with _without_warnings():
        if "window" in table:
            measured = MeasuredBeam.from_window(table["ell"], table["window"])
        else:
            measured = MeasuredBeam.from_profile(table["radius_rad"] * u.rad, table["profile"])
    return BeamShape.of_measured(measured)


def filter_record(numbers: Filter) -> Record:
    """Return a transfer function's table, or its image with that image's pixels and axes."""
    if numbers.ell is not None:
        return {"ell": numbers.ell, "values": numbers.values}
    return {"image": numbers.values, "pixel_rad": numbers.pixel, "axes": numbers.axes}


def filter_from_record(record: Record) -> Filter:
    """Return the transfer function of a `filter_record`."""
    arrays = {key: np.array(value) for key, value in record.items() if value is not None}
    if "ell" in arrays:
        return filter_of(TransferFunction(arrays["ell"], arrays["values"]))
    transfer = TransferFunction.from_image(arrays["image"], arrays["pixel_rad"] * u.rad)
    axes = arrays["axes"].reshape(2, 2) if "axes" in arrays else None
    return replace(filter_of(transfer), axes=axes)


def _without_warnings() -> warnings.catch_warnings[None]:
    """Silence what the user was told when the thing was first made."""
    return warnings.catch_warnings(action="ignore", category=AstroSZWarning)
