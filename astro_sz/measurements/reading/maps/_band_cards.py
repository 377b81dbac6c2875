"""What a map's header says of its band: the beam, and the frequency."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u

from ...._support import warn
from ....bands import (
    SAME_BEAM,
    Bandpass,
    Beam,
    BeamShape,
    as_beam,
    beam_shape,
    channel_of,
    is_label_of,
)
from ....units import to_hertz
from ._fits_file import FitsArray
from ._headers import card_number
from ._pipelines import card_text, matches

if TYPE_CHECKING:
    from astropy.io.fits import Header

# A true beam's solid angle exceeds that of its Gaussian core by up to this factor.
_SIDELOBES = 2
_WIDEST_BEAM = 10 * u.deg

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_ANGLES = {"arcsec": u.arcsec, "arcmin": u.arcmin, "deg": u.deg, "rad": u.rad, "pix": u.pix}
_UNIT = re.compile(
    rf"(?P<number>{_NUMBER} *)?(?<![a-z])(?:sr|(?P<square>sq(?:uare|\.)? ?)?"
    r"(?P<angle>arcsec|arcmin|deg|rad|pix)(?:ond|ute|ree|ian|el)?s?"
    r"(?P<squared>(?:\^|\*\*)?2| squared)?)(?![a-z])"
)
# A comment made of these words and one unit declares that unit. Any other is prose.
_BEAM_WORDS = re.compile(
    r"(the|a|of|in|at|for|this|is|units?|map|image|b?m(aj|in)(or)?|axis|beam(maj|min|pa|size)?"
    r"|psf|fwhm|hpbw|full|half|max(imum)?|power|width|size|resolution|angular|effective|mean"
    r"|nominal|gaussian|main|clean|restoring|synthesi[sz]ed|telescope|position|angle|pa|area"
    r"|solid|\d\w*)"
)
# With these in its comment, a card such as BEAMSIZE is something else than a FWHM.
_OTHER_SIZES = re.compile(r"\b(area|solid|omega|sigma|radius|hwhm)")


def settled_beam(
    array: FitsArray, plane: int, band: Bandpass, given: BeamShape | None
) -> BeamShape | None:
    """Return a plane's beam by its header and the caller, or None to keep the band's own."""
    try:
        stated = _stated_beam(array, plane, band)
    except ValueError as error:
        if given is None:
            raise ValueError(f"{error} Pass beam=.") from None
        # BMAJ and BMIN give the beam's shape even where their unit is not clear.
        with suppress(ValueError):
            major, minor = (card_number(array.header, key) for key in ("BMAJ", "BMIN"))
            ellipse = _ellipse(array.header, major * u.mas, minor * u.mas, band)
            return ellipse.with_size_of(given)
        return given
    return agreed_beam(stated, given)


def agreed_beam(stated: BeamShape | None, given: BeamShape | None) -> BeamShape | None:
    """Return a file's beam as the caller's refines it. The two must agree."""
    if stated is None or given is None:
        return stated or given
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
    return stated.with_size_of(given)


def _stated_beam(array: FitsArray, plane: int, band: Bandpass) -> BeamShape | None:
    header, pipelines = array.header, array.pipelines
    tables = [one.beam_table for one in pipelines if one.beam_table]
    announced = next((name for card, name in tables if header.get(card)), None)
    if announced and (listed := _listed_beam(array, plane, announced)):
        return listed
    # The card is often left over from a cube, in an image that has one beam.
    if (major := _major_axis(array)) is not None:
        minor = _card_size(header, "BMIN", major.unit)
        return _ellipse(header, major, major if minor is None else minor, band)
    if announced:
        raise ValueError(f"each plane has its own beam, but no table {announced} lists them.")
    for pipeline in pipelines:
        for key, label in pipeline.beam_cards.items():
            # A card such as BEAM may as well hold a name.
            is_number = re.match(_NUMBER, card_text(header, key))
            if is_number and (label is None or _could_name(label, band)):
                size = _card_size(header, key, pipeline.beam_unit)
                if size is not None:
                    return beam_shape(size)
    return None


def _major_axis(array: FitsArray) -> u.Quantity | None:
    # Only a pipeline that has no beam cards of its own speaks for the standard ones.
    own = (one.beam_unit for one in array.pipelines if one.beam_unit and not one.beam_cards)
    return _card_size(array.header, "BMAJ", next(own, u.deg))


def _ellipse(header: Header, major: u.Quantity, minor: u.Quantity, band: Bandpass) -> BeamShape:
    if major == minor:
        return beam_shape(major)
    if abs(major / minor - 1) > 2 * SAME_BEAM and "BPA" not in header:
        warn(
            f"The beam at {band.nominal:.4g} is elliptical, but the header has no BPA. "
            "Its major axis is taken to run north and south."
        )
    angle = card_number(header, "BPA", 0)
    return _oriented(major, minor, angle * _card_unit(header, "BPA", angle, u.deg))


def _oriented(first: u.Quantity, second: u.Quantity, angle: u.Quantity) -> BeamShape:
    """Return the beam with these two widths, of which the first runs along ``angle``."""
    if second > first:
        first, second, angle = second, first, angle + 90 * u.deg
    return beam_shape(Beam(first, second, angle))


def _listed_beam(array: FitsArray, plane: int, name: str) -> BeamShape | None:
    """Return a plane's row of a table of beams, if the table is one of this image's planes."""
    table = array.file.table(name)
    if table is None or not {"BMAJ", "BMIN", "BPA"} <= set(table.columns.names):
        return None
    rows = table.data
    if "POL" in rows.names:
        rows = rows[rows["POL"] == array.layers[plane].stokes]
    if len(rows) != len(array.layers):
        return None
    row = rows[np.argsort(rows["CHAN"])[plane] if "CHAN" in rows.names else plane]
    angles = []
    for key in ("BMAJ", "BMIN", "BPA"):
        unit = _UNIT.fullmatch((table.columns[key].unit or "").lower())
        if unit is None:
            raise ValueError(f"the unit of {key} in its table {name} is not clear.")
        angles.append(float(row[key]) * _unit_of(unit))
    return _oriented(*angles)


def _card_size(header: Header, key: str, usual: u.UnitBase | None) -> u.Quantity | None:
    """Return a card's FWHM or solid angle, or None if it is absent or 0."""
    text = card_text(header, key).lower()
    if not text:
        return None
    found = re.fullmatch(rf"({_NUMBER})\s*(.*)", text)
    own = found and _UNIT.fullmatch(found[2])
    if found is None or (found[2] and not own):
        if key in ("BMAJ", "BMIN"):
            raise ValueError(f"its beam, {key} = {header[key]!r}, is not a width.")
        return None
    if not (number := float(found[1])):
        return None
    size = number * (_unit_of(own) if own else _card_unit(header, key, number, usual))
    # These keywords do not say which measure of a beam they are.
    is_open = key in ("BEAM", "BEAMSIZE")
    if is_open and size.unit.is_equivalent(u.sr) and size <= _WIDEST_BEAM**2:
        return size
    is_other = is_open and _OTHER_SIZES.search(header.comments[key].lower())
    if is_other or not size.unit.is_equivalent(u.rad) or size > _WIDEST_BEAM:
        raise _unclear(header, key)
    return size


def _card_unit(header: Header, key: str, number: float, usual: u.UnitBase | None) -> u.UnitBase:
    """Return the unit that a card's comment declares, or else the usual one."""
    comment = header.comments[key].lower() if key in header else ""
    mentions = list(_UNIT.finditer(comment))
    bare = [found for found in mentions if not found["number"]]
    declared = [
        found
        for found in bare
        if re.search(r"[\[(] *(in )?$", comment[: found.start()])
        and re.match(r" *[\])]", comment[found.end() :])
    ]
    if all(map(_BEAM_WORDS.fullmatch, re.findall(r"\w+", _UNIT.sub(" ", comment)))):
        declared = declared or bare
    units = set(map(_unit_of, declared))
    if len(units) == 1:
        return units.pop()
    # Prose is not obeyed, but it may put the usual unit in doubt.
    if usual is None or units or not all(_fits(found, number * usual) for found in mentions):
        raise _unclear(header, key)
    return usual


def _fits(mention: re.Match[str], value: u.Quantity) -> bool:
    """Tell whether a unit or an angle in a comment leaves a card's usual reading alone."""
    unit = _unit_of(mention)
    if unit == u.pix:
        return not re.search(r"\bin $", mention.string[: mention.start()])
    if not mention["number"] or not unit.is_equivalent(u.rad):
        return bool(unit == value.unit)
    return bool(u.isclose(float(mention["number"]) * unit, value, rtol=0.1))


def _unit_of(found: re.Match[str]) -> u.UnitBase:
    if not found["angle"]:
        return u.sr
    return _ANGLES[found["angle"]] ** (2 if found["square"] or found["squared"] else 1)


def _unclear(header: Header, key: str) -> ValueError:
    comment = f" / {header.comments[key]}".rstrip(" /")
    return ValueError(f"the unit of its beam, {key} = {header[key]}{comment}, is not clear.")


def check_frequency(array: FitsArray, plane: int, band: Bandpass) -> None:
    """Refuse a plane that a spectral axis puts in another band, and warn of such a label."""
    hertz = array.layers[plane].hertz
    if hertz is not None and not _could_name(hertz * u.Hz, band):
        raise ValueError(
            f"plane {plane} is at {hertz / 1e9:.4g} GHz, but its band is at "
            f"{band.nominal:.4g}. Give the bands in the cube's order, or choose with plane=."
        )
    if hertz is not None or len(array.layers) > 1:
        return
    for key, readings in _labels(array):
        if readings and not any(_could_name(reading, band) for reading in readings):
            warn(
                f"{array.label} has {key} = {card_text(array.header, key)}, but its band is at "
                f"{band.nominal:.4g}. Check that the files and the bands are in the same order."
            )
            return


def _could_name(label: u.Quantity, band: Bandpass) -> bool:
    return bool(is_label_of(float(to_hertz("label", label)), channel_of(band).nominal))


def _labels(array: FitsArray) -> Iterator[tuple[str, list[u.Quantity]]]:
    """Yield the cards that may name a map's band, each with all that it could mean."""
    for pipeline in array.pipelines:
        for key, units in pipeline.band_cards.items():
            yield key, _spectral_readings(card_text(array.header, key), units)
        for key, names in pipeline.band_names.items():
            text = card_text(array.header, key)
            yield key, [band for pattern, band in names.items() if matches(pattern, text)]


def _spectral_readings(text: str, usual: Sequence[u.UnitBase]) -> list[u.Quantity]:
    """Return what a label such as 143, 'f090' or '250 um' may mean."""
    found = re.fullmatch(rf"f?({_NUMBER})\s*([gm]?hz|[um]m|micron)?s?", text.lower())
    if found is None or not 0 < float(found[1]) < np.inf:
        return []
    named = {str(unit).lower(): unit for unit in (u.GHz, u.MHz, u.Hz, u.mm, u.um, u.micron)}
    return [float(found[1]) * unit for unit in ([named[found[2]]] if found[2] else usual)]
