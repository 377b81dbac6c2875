"""Noise as files keep it: the model that maps hold, and the spectrum that a user states."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._support import AnyArray, Mask, Record
from ..noise._model import NoiseModel, SkyField
from ..noise._spectrum import (
    InstrumentTerm,
    Measurement,
    NoiseSpectrum,
    SkyTerm,
    as_spectrum,
    terms_of,
)

# These are the keys in a file, so they stay though a field be renamed.
_MODEL_TABLES = ("ell", "power", "inflation", "instrument_covariance", "sky_covariance")
_SKY_TABLES = ("ell", "power", "spectrum")


def noise_model_record(model: NoiseModel) -> Record:
    """Return a model's tables. Its two maps are the writer's to store."""
    sky = [{key: getattr(field, key) for key in _SKY_TABLES} for field in model.sky]
    return {**{key: getattr(model, key) for key in _MODEL_TABLES}, "sky": sky}


def noise_model_from_record(
    record: Record, depth: AnyArray | None, measured_on: Mask | None
) -> NoiseModel:
    """Return the model of a `noise_model_record`, with its maps."""
    return NoiseModel(
        **{key: record[key] for key in _MODEL_TABLES},
        sky=tuple(SkyField(**field) for field in record["sky"]),
        depth=depth,
        measured_on=measured_on,
    )


def spectrum_record(spectrum: NoiseSpectrum) -> Record:
    """Return a spectrum's terms. One of the sky holds its model, which only ASDF can store."""
    return {"terms": list(map(_term_record, terms_of(spectrum)))}


def spectrum_from_record(record: Record) -> NoiseSpectrum:
    """Return the spectrum of a `spectrum_record`, checked as a user's is."""
    return as_spectrum(*map(_term_from_record, record["terms"]))


def _term_record(term: InstrumentTerm | SkyTerm) -> Record:
    if isinstance(term, SkyTerm):
        return {"ell": term.ell, "power": term.power, "model": term.model}
    record: Record = {
        "ell": term.ell,
        "power": term.power[0, 0] if term.is_shared else term.power,
        "units": list(map(str, term.units)),
    }
    if (measured := term.measurement) is not None:
        record["measurement"] = {
            "inflation": measured.inflation,
            "nominal_hz": measured.hertz,
            "pixels": measured.pixels,
            "fingerprint": measured.fingerprint,
        }
    return record


def _term_from_record(record: Record) -> InstrumentTerm | SkyTerm:
    ell, power = np.array(record["ell"]), np.array(record["power"])
    if "model" in record:
        return terms_of(NoiseSpectrum.of_sky(record["model"], ell, power))[0]
    (term,) = terms_of(NoiseSpectrum(ell, power, unit=list(record["units"])))
    if "measurement" not in record:
        return term
    assert isinstance(term, InstrumentTerm)
    keys = ("inflation", "nominal_hz", "pixels", "fingerprint")
    arrays = (np.array(record["measurement"][key]) for key in keys)
    return replace(term, measurement=Measurement(*arrays))
