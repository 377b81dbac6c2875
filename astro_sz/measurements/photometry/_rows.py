"""The columns of `Photometry`, and the record of plain arrays that holds them.

Reading, checking, slicing, joining and writing all go by `COLUMNS`. A new column of a
known kind needs a line there, a field of `Rows`, and its argument and property on
`Photometry`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from ..._support import Array, Mask
from ...bands import Bandpass, Channel, channels_of, unit_factors
from ...units import INTENSITY, T_CMB, BandUnit


class Kind(Enum):
    """What a column holds, which decides how it is read, checked and converted."""

    BRIGHTNESS = auto()  # in the unit of its row
    FLAG = auto()  # true or false
    TEXT = auto()
    FRACTION = auto()  # from 0 to 1, and given as that or in percent
    FREQUENCY = auto()  # kept in Hz
    ANGLE = auto()  # an angle or a solid angle
    NUMBER = auto()


class ColumnSpec(NamedTuple):
    """One column that a table of measurements may have."""

    # The heading in our own files.
    name: str
    kind: Kind
    # The field of `Rows` and the argument of `Photometry`, if the column has its own.
    field: str = ""
    # A pattern for the headings that mark it: in lower case, with _ between the words.
    # Without one, the reader finds the column by its unit and its neighbours.
    aliases: str = ""
    # The unit in our own files.
    unit: str = ""
    # Whether our files hold it even if no row makes use of it.
    always: bool = False


_ERROR = r"(?:err(?:or)?s?|unc\w*|sigma)"
_SPECS = (
    ColumnSpec("frequency", Kind.FREQUENCY, unit="GHz"),
    ColumnSpec("value", Kind.BRIGHTNESS, "values", always=True),
    ColumnSpec("error", Kind.BRIGHTNESS, "errors", always=True),
    ColumnSpec(
        "unit",
        Kind.TEXT,
        "units",
        r"(?:(?:value|flux|intensity|signal|brightness)_?)?units?",
        always=True,
    ),
    ColumnSpec("mask", Kind.FLAG, "mask", always=True),
    ColumnSpec("error_above", Kind.BRIGHTNESS, "errors_above"),
    ColumnSpec(
        "upper_limit",
        Kind.FLAG,
        "upper_limit",
        r"(?:(?:is|flag)_?)?(?:(?:upper|up|u)_?lim(?:it)?s?|ul)(?:_?flag)?",
    ),
    ColumnSpec(
        "shift_error",
        Kind.FREQUENCY,
        "shift_error",
        rf"(?:(?:band|freq(?:uency)?)_?)?shift_?{_ERROR}",
        unit="GHz",
    ),
    ColumnSpec(
        "calibration",
        Kind.FRACTION,
        "calibration",
        rf"cal(?:ib(?:ration)?)?(?:_?{_ERROR})?|gain_?{_ERROR}|(?:e|{_ERROR})_cal\w*",
    ),
    ColumnSpec("instrument", Kind.TEXT, "instruments", "instrument"),
    ColumnSpec("covariance", Kind.NUMBER, aliases="cov(?:ariance)?"),
    # The rest describe each row's band.
    ColumnSpec(
        "beam",
        Kind.ANGLE,
        aliases=r"beam(?:_?(?:fwhm|size|area|solid_?angle))?|(?:(?:theta|θ)_)?fwhm"
        r"|(?:omega|ω)_b(?:eam)?",
        unit="sr",
    ),
    ColumnSpec("beam_major", Kind.ANGLE, aliases=r"bmaj|beam_?maj(?:or)?"),
    ColumnSpec("beam_minor", Kind.ANGLE, aliases=r"bmin|beam_?min(?:or)?"),
    ColumnSpec(
        "aperture",
        Kind.ANGLE,
        aliases=r"aperture(?:_?(?:area|solid_?angle))?|area|solid_?angle|omega|ω",
    ),
    ColumnSpec(
        "aperture_radius",
        Kind.ANGLE,
        aliases=r"ap(?:er(?:ture)?)?_?radius|r_ap(?:er(?:ture)?)?",
    ),
    ColumnSpec("band", Kind.TEXT, aliases=r"band(?:_?name)?"),
    ColumnSpec("band_centroid", Kind.NUMBER, aliases="band_centroid"),
    ColumnSpec("band_sigma", Kind.NUMBER, aliases="band_sigma"),
    ColumnSpec("reference_index", Kind.NUMBER, aliases="reference_index"),
    ColumnSpec("stored_band", Kind.NUMBER, aliases="stored_band"),
)
COLUMNS = {spec.name: spec for spec in _SPECS}
# Those that are checked by their kind alone. The others depend on the rows' units.
OPTIONAL_COLUMNS = tuple(
    spec for spec in _SPECS if spec.field and not (spec.always or spec.kind is Kind.BRIGHTNESS)
)
_ROW_FIELDS = ("bands", *(spec.field for spec in _SPECS if spec.field))


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked measurements, each in the unit of its own row.

    ``errors_above`` equals ``errors`` where the error is symmetric, as it is for every
    upper limit. Limits and asymmetric rows are correlated with no other row in use.
    ``shift_error`` is in Hz, and 0 for a band whose position is exact. A fit warns of
    the ``caveat``.
    """

    bands: tuple[Bandpass, ...]
    units: tuple[BandUnit, ...]
    values: Array
    errors: Array
    covariance: Array | None
    mask: Mask
    calibration: Array
    instruments: tuple[str, ...]
    upper_limit: Mask
    errors_above: Array
    shift_error: Array
    caveat: str = ""

    @property
    def asymmetric(self) -> Mask:
        """True for each row whose error has two different sides."""
        return (self.errors_above != self.errors) & ~np.isnan(self.errors_above)

    @property
    def channels(self) -> list[Channel]:
        """The numbers of each row's band."""
        return channels_of(self.bands)

    @property
    def common_unit(self) -> BandUnit:
        """The unit of all rows, or MJy/sr if they differ."""
        return self.units[0] if len(set(self.units)) == 1 else BandUnit.parse(INTENSITY)

    def scale(self, target: BandUnit, T_cmb: u.Quantity = T_CMB) -> Array:
        """Return the factor that takes each row to ``target``. With y it may be negative."""
        return unit_factors(self.bands, self.units, target, T_cmb)

    def to(self, target: BandUnit, T_cmb: u.Quantity = T_CMB) -> Self:
        """Return the rows in one unit, unless that makes a lower limit of an upper one."""
        scale = self.scale(target, T_cmb)
        if (turned := self.upper_limit & ~self.mask & (scale < 0)).any():
            raise ValueError(
                f"The upper limit at {self.bands[turned.argmax()].nominal:.4g} would be a "
                f"lower limit in {target}, as the thermal effect is negative there. Leave that "
                "row out, or keep its unit: a fit needs no common one."
            )
        return self.scaled(scale, target)

    def scaled(self, scale: Array, target: BandUnit) -> Self:
        """Return the rows times the factors that take them to ``target``."""
        matrix = self.covariance
        scaled = {
            spec.field: getattr(self, spec.field) * np.abs(scale)
            for spec in _SPECS
            if spec.kind is Kind.BRIGHTNESS
        }
        # A negative factor turns the value over, and with it the two sides of its error.
        sides = np.array([scaled["errors"], scaled["errors_above"]])
        scaled["errors"], scaled["errors_above"] = np.where(scale < 0, sides[::-1], sides)
        scaled["values"] = self.values * scale
        return replace(
            self,
            units=(target,) * len(self.bands),
            covariance=None if matrix is None else matrix * np.outer(scale, scale),
            **scaled,
        )

    def in_common_unit(self) -> Self:
        """Return the rows in `common_unit`, to be shown. Limits keep their flags."""
        return self.scaled(self.scale(self.common_unit), self.common_unit)

    def take(self, chosen: NDArray[np.intp]) -> Self:
        """Return the rows at these positions."""
        fields: dict[str, Any] = {}
        for name in _ROW_FIELDS:
            cells = getattr(self, name)
            is_tuple = isinstance(cells, tuple)
            fields[name] = tuple(cells[row] for row in chosen) if is_tuple else cells[chosen]
        if self.covariance is not None:
            fields["covariance"] = self.covariance[np.ix_(chosen, chosen)]
        return replace(self, **fields)

    def in_use(self) -> Self:
        """Return the rows that are not masked."""
        return self.take(np.flatnonzero(~self.mask))

    def stored_columns(self) -> dict[ColumnSpec, Any]:
        """Return the cells of each column that a file needs, in the unit that it has there.

        The bands and the covariance are the writer's to add.
        """
        columns = {}
        for spec in _SPECS:
            if not spec.field:
                continue
            cells = getattr(self, spec.field)
            if spec.kind is Kind.TEXT:
                cells = list(map(str, cells))
            elif spec.kind is Kind.FREQUENCY:
                cells = cells / u.Unit(spec.unit).to(u.Hz)
            # An error above says something only where it differs from the error below.
            if spec.always or any(self.asymmetric if spec.name == "error_above" else cells):
                columns[spec] = cells
        return columns


def joined(parts: Sequence[Rows]) -> Rows:
    """Return several sets of rows as one, with no noise in common between them."""
    covariance = None
    if any(part.covariance is not None for part in parts):
        from scipy.linalg import block_diag

        covariance = block_diag(
            *(np.diag(p.errors**2) if p.covariance is None else p.covariance for p in parts)
        )
    fields: dict[str, Any] = {}
    for name in _ROW_FIELDS:
        pieces = [getattr(part, name) for part in parts]
        is_tuple = isinstance(pieces[0], tuple)
        fields[name] = tuple(chain(*pieces)) if is_tuple else np.concatenate(pieces)
    return Rows(covariance=covariance, caveat=max(part.caveat for part in parts), **fields)
