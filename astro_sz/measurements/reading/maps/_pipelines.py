"""What is known of each pipeline's headers, and where it is known from.

To teach the reader another pipeline, add an entry here and a row to docs/map_files.rst.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from astropy import units as u

if TYPE_CHECKING:
    from astropy.io.fits import Header

# A bare number on a card may be in any of these. It draws a warning only if none fits.
_FREQUENCY, _WAVELENGTH = (u.GHz, u.MHz, u.Hz), (u.um, u.mm, u.m)


@dataclass(frozen=True)
class Pipeline:
    """The conventions of one writer of maps. Patterns match whole texts, in any letter case."""

    name: str
    source: str
    # A header is this pipeline's if any one of these cards matches its pattern.
    marks: Mapping[str, str]
    # Cards that hold the unit.
    unit_cards: tuple[str, ...] = ()
    # Patterns of its own names for units, and what they are.
    units: Mapping[str, str] = field(default_factory=dict)
    # Patterns that give only the kind of a unit, and the unit in which it is mostly written.
    unscaled_units: Mapping[str, str] = field(default_factory=dict)
    # Cards that hold a beam's FWHM, and the band that each is for, or None for any.
    beam_cards: Mapping[str, u.Quantity | None] = field(default_factory=dict)
    # The unit of those cards, and of BMAJ and BMIN, where their comments declare none.
    beam_unit: u.UnitBase | None = None
    # A card that announces one beam for each plane, and the extension that lists them.
    beam_table: tuple[str, str] | None = None
    # Cards that hold the band's frequency or wavelength, and the units of a bare number.
    band_cards: Mapping[str, tuple[u.UnitBase, ...]] = field(default_factory=dict)
    # Cards that name the band: for each, patterns and the band that they mean.
    band_names: Mapping[str, Mapping[str, u.Quantity]] = field(default_factory=dict)
    # The value of total intensity on a STOKES axis, if it is not the standard's 1.
    stokes_i: int | None = None
    # Patterns of extensions that are neither maps nor their errors or masks.
    extras: tuple[str, ...] = ()
    # Cards that are true for a map that is multiplied by its weights.
    weighted_cards: tuple[str, ...] = ()


PIPELINES = (
    Pipeline(
        "NIKA2",
        source="The IDL pipeline's map of ACT-CL J0215.4+0030, and the reader of nikamap",
        marks={"INSTRM": "NIKA2?", "FWHM_150": ".+", "FWHM_260": ".+"},
        beam_cards={"FWHM_150": 150 * u.GHz, "FWHM_260": 260 * u.GHz},
        beam_unit=u.arcsec,
        # A bare digit is one of the three arrays of detectors.
        band_names={
            "EXTNAME": {"Brightness_(1mm|1|3)": 260 * u.GHz, "Brightness_(2mm|2)": 150 * u.GHz}
        },
    ),
    Pipeline(
        "CASA",
        source="An ALMA image from CASA 5.6, and Beams.from_fits_bintable of radio_beam",
        marks={"ORIGIN": "CASA.*", "CASAMBM": ".+"},
        beam_table=("CASAMBM", "BEAMS"),
    ),
    Pipeline(
        "Herschel",
        source="A SPIRE map of NGC 628 that comes with CAAPR",
        marks={
            "TELESCOP": "Herschel.*",
            "SIGUNIT": ".+",
            "WVLNGTH": ".+",
            "DETECTOR": "P[SML]W",
        },
        unit_cards=("SIGUNIT",),
        band_cards={"WVLNGTH": _WAVELENGTH},
        band_names={"DETECTOR": {"PSW": 250 * u.um, "PMW": 350 * u.um, "PLW": 500 * u.um}},
    ),
    Pipeline(
        "SPT",
        source="maps/python/fitsio.py of spt3g_software",
        marks={"MAPTYPE": "FLAT|HEALPIX", "UNITS": "Tcmb"},
        # The numbers are in the library's own unit, unless whoever saved them divided it out.
        unscaled_units={"Tcmb": "mK_CMB"},
        weighted_cards=("WEIGHTED",),
    ),
    Pipeline(
        "GILDAS",
        source="Public scripts that read and write headers of the GILDAS Consortium",
        marks={"ORIGIN": "GILDAS.*", "BUNIT": r"K ?\(T.*\)"},
        # An antenna temperature is the sky's only if the caller says so.
        units={r"K ?\(T_?mb\)": "K_RJ", r"K ?\(T_?a\*?\)": "K"},
    ),
    Pipeline(
        "TolTEC",
        source="Engine::write_maps of citlali",
        marks={"INSTRUME": "TolTEC", "PIPELINE": "CITLALI"},
        beam_unit=u.arcsec,
        stokes_i=0,
        extras=("kernel_.*",),
    ),
    Pipeline(
        "any",
        source="The FITS standard, and cards that many teams use",
        marks={},
        unit_cards=("BUNIT", "UNIT", "UNITS", "TUNIT"),
        beam_cards=dict.fromkeys(["FWHM", "BEAMFWHM", "BEAMSIZE", "BEAM"]),
        band_cards={
            **dict.fromkeys(["FREQ", "FREQUENC", "RESTFRQ", "RESTFREQ"], _FREQUENCY),
            **dict.fromkeys(["WAVELNTH", "WAVELEN", "WAVELENG"], _WAVELENGTH),
            "BAND": (),
        },
    ),
)


def pipelines_of(header: Header) -> list[Pipeline]:
    """Return the pipelines whose marks a header has, and last the entry that holds for any."""
    return [
        pipeline
        for pipeline in PIPELINES
        if not pipeline.marks
        or any(matches(mark, card_text(header, key)) for key, mark in pipeline.marks.items())
    ]


def matches(pattern: str, text: str) -> bool:
    """Tell whether a pattern of the table matches a text."""
    return re.fullmatch(pattern, text, re.IGNORECASE) is not None


def card_text(header: Header, key: str) -> str:
    """Return a card's value as text, or "" if it has none."""
    value = header.get(key)
    # Some writers put the comment inside the quotes: 'Jy/pix      / Unit of the map'.
    return "" if value is None else re.sub(r"\s{2,}/ .*", "", str(value)).strip()
