"""Tables with a row for each object and a column for each band.

They are not read at one go, since only the caller knows the object, and a heading such as
"S250" does not say whether it means GHz or microns.
"""

from __future__ import annotations

import re
from collections import defaultdict

from ....tables import Column, RawTable, axis_candidates
from ._headings import is_brightness, is_error, stem_of

# The band in a heading such as "S150", "flux_90GHz" or "1.1 mm", and its unit if it has one.
_BAND_IN_NAME = re.compile(r"(\d+(?:\.\d+)?)[ _]?(GHz|mm|um|µm|μm)|(\d{2,4})", re.IGNORECASE)


def band_in_name(column: Column) -> float | None:
    """Return the number in a heading that may be that of a band."""
    match = _BAND_IN_NAME.search(stem_of(column))
    return float(match[1] or match[3]) if match else None


def values_by_band(table: RawTable, candidates: list[Column | None]) -> list[Column]:
    """Return the columns of values, if the table has one for each band, or else none."""
    if any(band_in_name(column) is None for column in axis_candidates(table)):
        return []
    # They are headed alike but for the number, and have errors, as r200 and r500 need not.
    alike = defaultdict(list)
    for column in table.columns:
        is_value = column in candidates and column.is_numeric and not is_error(column)
        if is_value and band_in_name(column) and (column.parts or _error_of(table, column)):
            alike[_BAND_IN_NAME.sub("", stem_of(column))].append(column)
    groups = [group for group in alike.values() if len(group) > 1]
    return max(groups, key=lambda group: is_brightness(group[0]), default=[])


def how_to_read_by_band(table: RawTable, values: list[Column]) -> str:
    """Return a message with the lines of Python that read one object of the table."""
    entries, remark, n_rows = [], "", table.n_rows
    for column in values:
        match = _BAND_IN_NAME.search(stem_of(column))
        if not (unit := match and match[2]):
            unit, remark = "GHz", "  # GHz is a guess: check it"
        unit = {"ghz": "GHz", "mm": "mm"}.get(unit.lower(), "um")
        error = None if "below" in column.parts else _error_of(table, column)
        entries.append(f"({column.name!r}, {error!r}): {band_in_name(column):g} * u.{unit}")
    return (
        "there is a column for each band, where a row for each is expected. These lines read "
        "the first row's object; add unit= or beam= as for any table.\n"
        f"    bands = {{{', '.join(entries)}}}{remark}\n"
        "    parts = [\n"
        f"        Photometry.read(path, columns=(None, *names), bands=[band] * {n_rows})\n"
        "        for names, band in bands.items()\n"
        "    ]\n"
        f"    data = Photometry.join(parts)[0::{n_rows}]\n"
        "If each row is a band after all, pass columns=(frequency, value, error)."
    )


def _error_of(table: RawTable, value: Column) -> str | None:
    """Return the name of the column of errors for a band, such as "err90" or "eS90"."""
    band, stem = band_in_name(value), stem_of(value)
    of_band = [column for column in table.columns if band_in_name(column) == band]
    errors = [c for c in of_band if is_error(c) or stem_of(c) in (f"e{stem}", f"d{stem}")]
    # Among several quantities of one band, the error that repeats the name is the value's.
    return min(errors, key=lambda c: stem not in c.name).name if errors else None
