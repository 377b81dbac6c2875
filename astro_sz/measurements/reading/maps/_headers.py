"""What a map's header says of its pixels: their place on the sky, and a cube's other axes."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from ...._geometry import EQUATORIAL, Frame, checked_wcs, wcs_from_fits
from ...maps._healpix import Healpix
from ._pipelines import card_text

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header
    from astropy.wcs import WCS

_SKY_AXIS = re.compile(r"(RA|DEC|\wLON|\wLAT)(?:-+(\w{3}.*)?)?")
_WCS_NUMBER = re.compile(r"((CRVAL|CRPIX|CDELT|CROTA|CD|PC|PV)\d[\d_]*|L(ON|AT)POLE)[A-Z]?")
# The groups are the axes that a card belongs to. Older files write PC1_2 as PC001002.
_AXIS_CARD = re.compile(
    r"(?:C(?:TYPE|RVAL|RPIX|DELT|UNIT|ROTA|NAME|RDER|SYER)(\d+)|NAXIS(\d+)|P[VS](\d+)_\d+"
    r"|(?:PC|CD)(\d+)_(\d+)|(?:PC|CD)(\d{3})(\d{3}))[A-Z]?"
)
_FRAME_CARDS = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH")
_SYSTEMS_BY_EQUINOX = {"J2000": "FK5", "B1950": "FK4"}
_COORDSYS_NAMES = {"G": "G(AL.*)?", "E": "E(CL.*)?", "C": "C(EL.*)?|Q|EQU.*|ICRS|FK5|J2000"}


def header_wcs(
    header: Header, primary: Header, hdus: HDUList, shape: tuple[int, ...]
) -> WCS | None:
    """Return the WCS of an image's first two axes, if it has one in a known frame."""
    if not any(key.startswith(("CTYPE1", "CRPIX1")) for key in header):
        if "CTYPE1" not in primary:
            return None
        header = primary
    mended = _first_two_axes(header)
    _mend_spellings(mended)
    _mend_frame(mended, primary)
    wcs = wcs_from_fits(mended, hdus)
    if wcs is None:
        return None
    if wcs.has_celestial:
        _check_placed(mended, wcs.wcs.alt.strip())
        Frame.of(wcs)
    return checked_wcs(wcs, shape)


def _first_two_axes(header: Header) -> Header:
    """Return a copy without further axes, whose steps of 0 and odd units wcslib refuses."""
    plane = header.copy()
    for key in set(header):
        found = _AXIS_CARD.fullmatch(key)
        if key.startswith("WCSAXES") or (found and max(map(int, found.groups("0"))) > 2):
            if key.startswith("CTYPE") and _SKY_AXIS.fullmatch(card_text(header, key).upper()):
                raise ValueError("its first two axes are not those of the sky.")
            plane.remove(key, remove_all=True)
    plane["NAXIS"] = 2
    return plane


def _mend_spellings(header: Header) -> None:
    for key in ("CTYPE1", "CTYPE2", "CUNIT1", "CUNIT2"):
        if header.get(key, "") is None:  # a card without a value
            header[key] = ""
    for key in ("CTYPE1", "CTYPE2"):
        # The number of dashes is often wrong, as in DEC---SFL.
        if parts := _SKY_AXIS.fullmatch(card_text(header, key).upper()):
            header[key] = f"{parts[1]:-<5}{parts[2]}" if parts[2] else parts[1]
    for key in filter(_WCS_NUMBER.fullmatch, list(header)):
        # wcslib would put a default in place of a number that is written as text, and would
        # drop the exponent of Fortran's 1.5D-03. astropy writes only a new card afresh.
        if re.match(r"[^/]*['dD]", header.cards[key].image[9:]) or header[key] is None:
            number = card_number(header, key)
            header.remove(key, remove_all=True)
            header[key] = number


def card_number(header: Header, key: str, default: float | None = None) -> float:
    """Return a card's number, even if it is written as text."""
    try:
        return float(header.get(key, default))
    except (TypeError, ValueError):
        raise ValueError(f"its {key}, {header.get(key)!r}, is not a number.") from None


def _mend_frame(header: Header, primary: Header) -> None:
    """Write the frame as wcslib reads it. It would take any other spelling for ICRS."""
    cards = header if any(card_text(header, key) for key in _FRAME_CARDS) else primary
    system = (card_text(cards, "RADESYS") or card_text(cards, "RADECSYS")).upper()
    system = _SYSTEMS_BY_EQUINOX.get(system, system)
    if cards is not header and system not in EQUATORIAL:
        system = ""  # TolTEC's primary header has "radec" there
    equinox, epoch = card_text(cards, "EQUINOX"), card_text(cards, "EPOCH")
    for key in _FRAME_CARDS:
        header.remove(key, ignore_missing=True, remove_all=True)

    year = re.fullmatch(r"([JB]?) ?((?:1[89]|2[01])\d\d(?:\.\d*)?)", (equinox or epoch).upper())
    axes = {card_text(header, key)[:4].strip("-") for key in ("CTYPE1", "CTYPE2")}
    if year:
        header["EQUINOX"] = float(year[2])
        system = system or {"J": "FK5", "B": "FK4", "": ""}[year[1]]
    elif equinox.upper() in EQUATORIAL:
        system = system or equinox.upper()
    elif equinox and system != "ICRS" and axes & {"RA", "ELON"}:
        raise ValueError(f"its EQUINOX, {equinox!r}, is not a year. Mend the header.")
    if system:
        header["RADESYS"] = system


def _check_placed(header: Header, alternate: str) -> None:
    """Refuse a WCS for which wcslib would take pixels of one degree, counted from 0."""
    for n in (1, 2):
        scales = (f"CDELT{n}", f"CD{n}_1", f"CD{n}_2", f"PC{n}_1", f"PC{n}_2")
        placed = all(f"{name}{n}{alternate}" in header for name in ("CRPIX", "CRVAL"))
        if not placed or not any(header.get(name + alternate) for name in scales):
            raise ValueError(f"its WCS lacks CRPIX{n}, CRVAL{n} or the size of a pixel.")


def intensity_plane(header: Header, axis: int, length: int, code: int) -> int:
    """Return the place on a STOKES axis of total intensity, which has this code."""
    start, step, pixel = (
        card_number(header, f"{key}{axis}", 1) for key in ("CRVAL", "CDELT", "CRPIX")
    )
    codes = start + step * (np.arange(length) + 1 - pixel)
    if code not in codes:
        raise ValueError(
            f"its STOKES axis holds {codes.tolist()}, and not total intensity, {code}."
        )
    return int(np.argmax(codes == code))


def spectral_axis(header: Header, axis: int, length: int) -> list[float] | None:
    """Return the frequencies in Hz along a cube's axis, if the header gives them."""
    from astropy.io.fits import Header

    kind = card_text(header, f"CTYPE{axis}").upper()
    if kind[:4] not in ("FREQ", "WAVE", "WAVN", "ENER") or not header.get(f"CRVAL{axis}"):
        return None
    step = card_number(header, f"CDELT{axis}", 1) * card_number(header, f"PC{axis}_{axis}", 1)
    step = card_number(header, f"CD{axis}_{axis}", step)
    line = {
        "CTYPE1": kind,
        "CUNIT1": card_text(header, f"CUNIT{axis}"),
        "CRVAL1": card_number(header, f"CRVAL{axis}"),
        "CRPIX1": card_number(header, f"CRPIX{axis}", 0),
        "CDELT1": step,
    }
    if not step:  # an axis of one plane may have none
        line.update(CRPIX1=1.0, CDELT1=1e-9 * card_number(header, f"CRVAL{axis}"))
    wcs = wcs_from_fits(Header(line))
    assert wcs is not None
    world = wcs.wcs_pix2world(np.arange(length), 0)[0] * wcs.wcs.cunit[0]
    return list(world.to_value(u.Hz, u.spectral()))


def header_healpix(header: Header, count: int, frame: str | None) -> Healpix:
    """Return the pixels of a HEALPix table with ``count`` values a column."""
    ordering = card_text(header, "ORDERING").upper()
    if ordering not in ("RING", "NESTED", "NEST"):
        raise ValueError(f"its ORDERING is {ordering!r}, not RING or NESTED. Mend the header.")
    nside = card_number(header, "NSIDE", math.isqrt(count // 12))
    text = card_text(header, "COORDSYS") or card_text(header, "SKYCOORD")
    own, given = _coordsys(text), _coordsys(frame or "")
    if frame is not None and given is None:
        raise ValueError(f"frame={frame!r} is not 'galactic', 'icrs' or 'ecliptic'.")
    if own is None and text.lower() not in ("", "unknown"):
        raise ValueError(f"its COORDSYS, {text!r}, is not understood. Mend the header.")
    if own and given and own != given:
        raise ValueError(f"its COORDSYS is {text!r}, but frame={frame!r}.")
    return Healpix(int(nside), "RING" if ordering == "RING" else "NESTED", own or given)


def _coordsys(name: str) -> str | None:
    known = _COORDSYS_NAMES.items()
    return next((key for key, pattern in known if re.fullmatch(pattern, name.upper())), None)
