"""The unit that an array carries, whichever library attached it.

None of those libraries is imported: an array that came from one shows that it is loaded.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from astropy import units as u

from ._lazy import is_lazy
from ._typing import AnyArray
from ._unit_spellings import parsed_unit, unit_readings

# The base dimensions of unyt, pint and pynbody.
_BASES = {
    **dict.fromkeys(["(length)", "meter", "m"], u.m),
    **dict.fromkeys(["(mass)", "kg"], u.kg),
    **dict.fromkeys(["(time)", "second", "s"], u.s),
    **dict.fromkeys(["(temperature)", "kelvin", "K"], u.K),
    **dict.fromkeys(["(angle)", "radian"], u.rad),
    "gram": u.g,
    "1": u.one,
}
_WITHOUT_UNIT = (float, int, np.ndarray, np.float64, np.memmap, np.ma.MaskedArray, list, tuple)
# Libraries differ by this much in their values of the electronvolt or the parsec.
_SAME_UNIT = 1e-6


def split_unit(values: AnyArray) -> tuple[AnyArray, u.UnitBase | None]:
    """Return an array's bare numbers, and its own unit or None.

    Nothing is copied, loaded or computed, and a mask stays on the numbers. A comoving
    unit comes back as the proper one. A unit that is not understood is refused.
    """
    if type(values) in _WITHOUT_UNIT:
        return values, None
    if is_lazy(values):
        return _split_lazy(values)
    if _is_from(values, "unyt"):
        return values.view(np.ndarray), _unyt_unit(values.units, _to_proper(values))
    if _is_from(values, "pynbody"):
        return np.asarray(values), _pynbody_unit(values)
    if _is_from(values, "pint") and hasattr(values, "magnitude"):
        return values.magnitude, _pint_unit(values)
    if _is_from(values, "xarray"):
        return _with_label(*split_unit(values.data), _label(values))
    if getattr(values, "unit", None) is not None:
        return _split_astropy(values)
    return _with_label(values, None, _label(values))


def has_unit(values: object) -> bool:
    """Tell whether an array or a number carries a unit."""
    return split_unit(values)[1] is not None


def _is_from(values: object, package: str) -> bool:
    return any(kind.__module__.partition(".")[0] == package for kind in type(values).__mro__)


def _split_astropy(values: AnyArray) -> tuple[AnyArray, u.UnitBase]:
    unit = values.unit
    if isinstance(values, np.ma.MaskedArray):  # a table's masked column
        return np.ma.array(np.asarray(values), mask=values.mask), unit
    if hasattr(values, "unmasked"):
        return np.ma.array(np.asarray(values.unmasked), mask=values.mask), unit
    if hasattr(values, "uncertainty"):  # NDData
        mask = values.mask
        return values.data if mask is None else np.ma.array(values.data, mask=mask), unit
    return np.asarray(getattr(values, "value", values)), unit


def _split_lazy(values: AnyArray) -> tuple[AnyArray, u.UnitBase | None]:
    if _is_from(values, "unyt"):
        return values.to_dask(), _unyt_unit(values.units)
    meta, unit = split_unit(values._meta)  # noqa: SLF001
    # The sample need not show the chunks' unit, so each is checked when it is computed.
    return values.map_blocks(_bare_chunk, unit, meta=np.asarray(meta)), unit


def _bare_chunk(chunk: AnyArray, expected: u.UnitBase | None) -> AnyArray:
    bare, unit = split_unit(chunk)
    if unit is None or unit == expected or (expected is None and unit == u.one):
        return bare
    if expected is None:
        raise u.UnitsError(
            f"A chunk of a dask array is in {unit}, which the array does not declare. "
            "Declare it with dask's meta=, or make the chunks plain numbers."
        )
    return bare * unit.to(expected)


def _label(values: AnyArray) -> object:
    """Return the unit as xarray, pandas, h5py or netCDF label it."""
    attributes = getattr(values, "attrs", None)
    if isinstance(attributes, Mapping):
        return attributes.get("units", attributes.get("unit"))
    return getattr(values, "units", None)


def _with_label(
    bare: AnyArray, own: u.UnitBase | None, label: object
) -> tuple[AnyArray, u.UnitBase | None]:
    text = label.decode("latin-1") if isinstance(label, bytes) else label
    if text is None or str(text) == "":
        return bare, own
    unit = _parsed(text) if isinstance(text, (str, u.UnitBase)) else None
    if unit is None:
        raise _not_understood(text)
    if own is not None and own != unit:
        raise u.UnitsError(f"An array is in {own}, but is labelled {text!r}. Mend the label.")
    return bare, unit


def _parsed(text: str | u.UnitBase) -> u.UnitBase | None:
    # Arrays hold gas as well as sky, so astropy's reading comes first: MK is a megakelvin.
    unit = parsed_unit(text) if isinstance(text, str) else text
    if not isinstance(unit, u.UnrecognizedUnit):
        return unit
    readings = unit_readings(str(text))
    return readings[0] if len(readings) == 1 else None


def _not_understood(unit: object, reason: str = "is not understood") -> u.UnitsError:
    return u.UnitsError(
        f"An array's own unit, {str(unit)!r}, {reason}. Convert the array with its own "
        "library to a physical unit such as kpc, K, km/s, cm^-3 or g."
    )


def _rebuilt(name: str, scale: float, powers: Mapping[Any, float]) -> u.UnitBase:
    """Return a unit from its size and dimensions: by its name, if astropy means the same."""
    if not set(map(str, powers)) <= set(_BASES):
        raise _not_understood(name)
    bases = [_BASES[str(base)] for base in powers]
    unit = u.CompositeUnit(float(scale), bases, [Fraction(float(p)) for p in powers.values()])
    named = _parsed(name)
    if named is not None and named.is_equivalent(unit):
        return named if math.isclose(named.to(unit), 1, rel_tol=_SAME_UNIT) else unit
    return unit


def _unyt_unit(unit: Any, to_proper: float = 1.0) -> u.UnitBase:  # noqa: ANN401
    if unit.base_offset:
        raise _not_understood(unit, "does not start at zero")
    # The size of a comoving or code unit of yt holds a and h already.
    size = unit.base_value * to_proper
    return _rebuilt(str(unit), size, unit.dimensions.as_powers_dict())


def _to_proper(values: AnyArray) -> float:
    """Return the power of the scale factor that a comoving swiftsimio array leaves out."""
    if not hasattr(values, "comoving") or values.comoving is False:
        return 1.0
    factor = getattr(values.cosmo_factor, "a_factor", None)
    if factor is None or (values.comoving is None and factor != 1):
        raise _not_understood(values.units, "may be comoving, by an unknown scale factor")
    return float(factor)


def _pynbody_unit(values: AnyArray) -> u.UnitBase | None:
    unit = values.units
    if type(unit).__name__ == "NoUnit":
        return None
    bases = ["m", "kg", "s", "K"]
    try:
        powers = dict(zip(bases, unit.dimensional_project([*bases, "a", "h"]), strict=False))
        metric = " ".join(f"{base}^{power}" for base, power in powers.items())
        size = unit.ratio(metric, **values.conversion_context())
    except Exception as error:  # pynbody's own exception derives from nothing narrower
        # A product such as 2 * gas["smooth"] keeps its unit but forgets its snapshot.
        reason = "needs a snapshot's a and h (call its physical_units() first), or is unknown"
        raise _not_understood(unit, reason) from error
    return _rebuilt(str(unit), size, powers)


def _pint_unit(values: AnyArray) -> u.UnitBase:
    zero, one = (type(values)(number, values.units).to_root_units() for number in (0.0, 1.0))
    if zero.magnitude:
        raise _not_understood(values.units, "does not start at zero")
    return _rebuilt(f"{values.units:~C}", one.magnitude, dict(one.unit_items()))
