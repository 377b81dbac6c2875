"""What a map's header says of its pixels, its beam and its frequency."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from ...._geometry import wcs_from_fits
from ...._support import warn
from ....bands import SAME_BEAM, Bandpass, Beam, BeamShape, as_beam, beam_shape
from ....units import to_hertz
from ...maps._healpix import Healpix

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header
    from astropy.wcs import WCS

# Teams label bands loosely: ACT's "90 GHz" is centred near 98, and NIKA2's "1mm" at 260.
_LABEL_TOLERANCE = 0.17
# A true beam's solid angle exceeds that of its Gaussian core by up to this factor.
_SIDELOBES = 2
_WIDEST_BEAM = 10 * u.deg
_ANGLES = {"arcsec": u.arcsec, "arcmin": u.arcmin, "deg": u.deg, "rad": u.rad}
_WCS_NUMBER = re.compile(r"((CRVAL|CRPIX|CDELT|CROTA)\d|(CD|PC|PV)\d_\d+|L(ON|AT)POLE)[A-Z]?")
_FRAME_NAMES = {"G": "G(AL.*)?", "E": "E(CL.*)?", "C": "C(EL.*)?|Q|EQU.*|ICRS|FK5|J2000"}


def header_wcs(header: Header, hdus: HDUList) -> WCS | None:
    """Return an image's WCS, with all its axes."""
    mended = header.copy()
    for key in ("CTYPE1", "CTYPE2"):
        # The number of dashes is often wrong, as in DEC---SFL.
        parts = re.fullmatch(r"(RA|DEC|\wLON|\wLAT)-+(\w{3}.*)", str(header.get(key)).upper())
        if parts:
            mended[key] = f"{parts[1]:-<5}{parts[2]}"
    # wcslib would put a default in place of a number that is written as text.
    for key in filter(_WCS_NUMBER.fullmatch, header):
        try:
            mended[key] = float(header[key])
        except (TypeError, ValueError):
            raise ValueError(f"its {key}, {header[key]!r}, is not a number.") from None
    wcs = wcs_from_fits(mended, hdus)
    if wcs is None or not wcs.has_celestial:
        return wcs
    if {wcs.wcs.lng, wcs.wcs.lat} != {0, 1}:
        raise ValueError("its first two axes are not those of the sky.")
    # Without these, wcslib would take pixels of one degree, counted from 0.
    key = wcs.wcs.alt.strip()
    for n in (1, 2):
        scales = (f"CDELT{n}", f"CD{n}_1", f"CD{n}_2", f"PC{n}_1", f"PC{n}_2")
        placed = all(f"{name}{n}{key}" in header for name in ("CRPIX", "CRVAL"))
        if not placed or not any(mended.get(name + key) for name in scales):
            raise ValueError(f"its WCS lacks CRPIX{n}, CRVAL{n} or the size of a pixel.")
    return wcs


def header_healpix(header: Header, count: int, frame: str | None) -> Healpix:
    """Return the pixels of a HEALPix table with ``count`` values a column."""
    ordering = str(header.get("ORDERING", "")).strip().upper()
    if ordering not in ("RING", "NESTED", "NEST"):
        raise ValueError(f"its ORDERING is {ordering!r}, not RING or NESTED. Mend the header.")
    nside = int(header.get("NSIDE", math.isqrt(count // 12)))
    if not 0 < nside <= 1 << 29 or nside & (nside - 1):
        raise ValueError(f"its NSIDE, {nside}, is not a power of 2.")
    text = str(header.get("COORDSYS", header.get("SKYCOORD", ""))).strip()
    own, given = _coordsys(text), _coordsys(frame or "")
    if frame is not None and given is None:
        raise ValueError(f"frame={frame!r} is not 'galactic', 'icrs' or 'ecliptic'.")
    if own is None and text.lower() not in ("", "unknown"):
        raise ValueError(f"its COORDSYS, {text!r}, is not understood. Mend the header.")
    if own and given and own != given:
        raise ValueError(f"its COORDSYS is {text!r}, but frame={frame!r}.")
    return Healpix(nside, "RING" if ordering == "RING" else "NESTED", own or given)


def _coordsys(name: str) -> str | None:
    return next((k for k, p in _FRAME_NAMES.items() if re.fullmatch(p, name.upper())), None)


def settled_beam(header: Header, band: Bandpass, given: BeamShape | None) -> BeamShape | None:
    """Return the header's beam or the caller's, which must agree, or None for the band's."""
    try:
        stated = _header_beam(header, band)
    except ValueError as error:
        if given is None:
            raise ValueError(f"{error} Pass beam=.") from None
        return given
    if stated is None or given is None:
        return stated or given
    settled = stated.with_size_of(given)
    # A header gives the Gaussian core, which a true solid angle may pass.
    most = _SIDELOBES if given.unit.is_equivalent(u.sr) else 1 + 2 * SAME_BEAM
    agree = 1 - 2 * SAME_BEAM <= given.solid_angle / stated.solid_angle <= most
    if given.ratio != 1:
        apart = np.abs(given.covariance - stated.covariance).max()
        agree = apart <= 2 * SAME_BEAM * stated.covariance.max()
    if not agree:
        raise ValueError(
            f"the beam is given both as {as_beam(stated)} in the header and as "
            f"{as_beam(given)}. Pass None for this band in beam=, or mend the header."
        )
    return settled


def _header_beam(header: Header, band: Bandpass) -> BeamShape | None:
    if header.get("CASAMBM"):
        raise ValueError("each of its planes has its own beam, in a table that is not read.")
    major, minor = (_angle(header, key, u.deg) for key in ("BMAJ", "BMIN"))
    if major is not None:
        minor = major if minor is None else minor
        if abs(major / minor - 1) > 2 * SAME_BEAM and "BPA" not in header:
            warn(
                f"The beam at {band.nominal:.4g} is elliptical, but the header has no BPA. "
                "Its major axis is taken to run north and south."
            )
        angle = 0.0 if major == minor else float(header.get("BPA", 0))
        if minor > major:
            major, minor, angle = minor, major, angle + 90
        return beam_shape(Beam(major, minor, angle * u.deg))
    # NIKA2 names each band's beam by its frequency: FWHM_150.
    own = [
        key
        for key in header
        if re.fullmatch(r"FWHM_\d{2,3}", key) and is_near(float(key[5:]) * 1e9, band)
    ]
    widths = (
        _angle(header, key, None) for key in [*own, "FWHM", "BEAMFWHM", "BEAMSIZE", "BEAM"]
    )
    return next((beam_shape(width) for width in widths if width is not None), None)


def _angle(header: Header, key: str, usual: u.UnitBase | None) -> u.Quantity | None:
    """Return a card's angle, in the unit that it or its comment names."""
    found = re.fullmatch(
        r"\s*(\d+\.?\d*(?:[eE][+-]?\d+)?)\s*([a-zA-Z]*)\s*", str(header.get(key))
    )
    if found is None and usual is not None and header.get(key) not in (None, ""):
        raise ValueError(f"its beam, {key} = {header[key]!r}, is not a width.")
    if found is None or not float(found[1]):
        return None
    named = re.search(
        rf"\b({'|'.join(_ANGLES)})(?!iu|ia[lt]|io)",
        f"{found[2]} {header.comments[key]}".lower(),
    )
    unit = _ANGLES[named[1]] if named else usual
    if unit is None or float(found[1]) * unit > _WIDEST_BEAM:
        raise ValueError(f"the unit of its beam, {key} = {header[key]}, is not clear.")
    return float(found[1]) * unit


def is_near(hertz: float, band: Bandpass) -> bool:
    """Tell whether a frequency could be a team's label for a band."""
    return bool(abs(hertz / band.nominal.to_value(u.Hz) - 1) <= _LABEL_TOLERANCE)


def other_frequency(header: Header, band: Bandpass) -> str | None:
    """Return a card that gives the map a frequency far from the band's, if there is one."""
    for key in ("FREQ", "FREQUENC", "RESTFRQ", "RESTFREQ", "BAND", "WAVELNTH"):
        readings = list(_frequencies(key, str(header.get(key)).strip()))
        if readings and not any(is_near(hertz, band) for hertz in readings):
            return f"{key} = {header[key]!r}"
    return None


def _frequencies(key: str, text: str) -> Iterator[float]:
    """Yield what a label such as 143, 'f090' or '220 GHz' may mean, in Hz."""
    found = re.fullmatch(r"f?(\d+\.?\d*(?:[eE]\+?\d+)?)\s*([GM]?Hz|[um]m)?", text)
    if found is None or not float(found[1]) or (key == "BAND" and not found[2]):
        return
    usual = ["um", "mm", "m"] if key == "WAVELNTH" else ["GHz", "MHz", "Hz"]
    for unit in [found[2]] if found[2] else usual:
        yield float(to_hertz(key, np.float64(found[1]) * u.Unit(unit)))
