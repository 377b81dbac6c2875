"""A profile with a free value at each of some radii."""

from __future__ import annotations

import numpy as np
from astropy import units as u

from ..._support import Array, QuantityLike, Range, Values
from ...exceptions import OutOfRangeError
from ...models import CheckedParameter
from ...units import as_quantity, value_in
from ._radial import NATIVE_UNITS, RadialProfile, kind_of

MAX_BINS = 100
_SYMBOLS = {"pressure": "P", "density": "n", "temperature": "T"}
_ABOVE_ZERO = Range(1e-30, remedy="A power law cannot reach 0, so it must be above that.")


class BinnedProfile(RadialProfile):
    """A pressure, density or temperature that is a power law between given radii.

    The first and last slopes go on beyond them. The values are the parameters:
    ``P0``, ``P1``, ... in keV/cm^3, ``n0``, ... in cm^-3, or ``T0``, ... in keV.

    Parameters
    ----------
    radii : `~astropy.units.Quantity`
        From 2 to 100 lengths above 0, in rising order.
    values : `~astropy.units.Quantity`
        The electron pressure, electron density or temperature at each radius, above 0.
        Its unit tells which. In its place, every parameter may be given by name.
    **kwargs
        astropy's ``name``, ``fixed``, ``tied``, ``bounds`` and so on.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz.gas import BinnedProfile
    >>> kT = BinnedProfile([100, 400, 1600] * u.kpc, [8, 8, 2] * u.keV, fixed={"T2": True})
    >>> kT.param_names
    ('T0', 'T1', 'T2')
    >>> kT([50, 800, 3200] * u.kpc)
    <Quantity [8., 4., 1.] keV>
    """

    # astropy looks the names up at every assignment, even before they are known.
    _names: tuple[str, ...] = ()

    def __init__(
        self, radii: QuantityLike, values: QuantityLike | None = None, **kwargs: object
    ) -> None:
        self._radii = _checked_radii(radii)
        count = self._radii.size
        kind, given = _by_name(count, kwargs) if values is None else _in_order(count, values)
        self._output_unit = NATIVE_UNITS[kind]
        self._names = _names(kind, count)
        # Their number varies, so the parameters belong to the instance, as a polynomial's do.
        for name, radius in zip(self._names, self._radii, strict=True):
            parameter = CheckedParameter(
                name=name,
                default=1.0,
                unit=self._output_unit,
                bounds=(_ABOVE_ZERO.low, None),
                valid=_ABOVE_ZERO,
                description=f"The {kind} at {radius:.4g} kpc",
            )
            parameter.model = self
            self.__dict__[name] = parameter
        if values is None:
            kwargs = {key: item for key, item in kwargs.items() if key not in self._names}
        super().__init__(given, kwargs)

    @property
    def param_names(self) -> tuple[str, ...]:
        """The names of the values, from the centre outward."""
        return self._names

    @property
    def radii(self) -> u.Quantity:
        """The radius of each value, in kpc."""
        return self._radii * u.kpc

    @property
    def _keywords(self) -> dict[str, object]:
        return {"radii": self.radii}

    def _formula(self, r: Array, *values: Values) -> Array:
        radii = self._radii
        try:
            table = np.array(values, dtype=float)
        except ValueError:  # their shapes differ; broadcasting first is much slower
            table = np.array(np.broadcast_arrays(*values), dtype=float)
        shape, table = table.shape[1:], table.reshape(radii.size, -1)
        slopes = np.log(table[1:] / table[:-1]) / np.log(radii[1:] / radii[:-1])[:, None]
        # Without the end radii, the search gives the first and last bins all that is beyond.
        bins = radii[1:-1].searchsorted(r, side="right")
        cell = bins * table.shape[1] + np.arange(table.shape[1]).reshape(shape)
        return table.take(cell) * (r / radii.take(bins)) ** slopes.take(cell)


def _checked_radii(radii: QuantityLike) -> Array:
    kpc = value_in("radii", radii, u.kpc).copy()
    if kpc.ndim != 1 or not 2 <= kpc.size <= MAX_BINS:
        raise ValueError(
            f"radii must list from 2 to {MAX_BINS} lengths; got shape {kpc.shape}. For a finer "
            "table, use a function of radius."
        )
    if not (kpc[0] > 0 and np.isfinite(kpc[-1]) and (np.diff(kpc) > 0).all()):
        raise OutOfRangeError(f"radii must be above 0, finite and rising; got {kpc} kpc.")
    return kpc


def _names(kind: str, count: int) -> tuple[str, ...]:
    return tuple(f"{_SYMBOLS[kind]}{index}" for index in range(count))


def _in_order(count: int, values: QuantityLike) -> tuple[str, tuple[Values, ...]]:
    """Return the kind of a list of values, and each of them."""
    quantity = as_quantity(values)
    kind = kind_of("values", u.one if quantity is None else quantity.unit)
    numbers = value_in("values", values, NATIVE_UNITS[kind])
    if numbers.shape != (count,):
        raise ValueError(f"There are {count} radii, but values has shape {numbers.shape}.")
    return kind, tuple(numbers * NATIVE_UNITS[kind])


def _by_name(count: int, keywords: dict[str, object]) -> tuple[str, tuple[Values, ...]]:
    """Return the kind of the values among the keywords, and each of them."""
    for kind in _SYMBOLS:
        names = _names(kind, count)
        if all(keywords.get(name) is not None for name in names):
            return kind, tuple(keywords[name] for name in names)
    raise TypeError(
        f"BinnedProfile needs values, one for each of its {count} radii, or all of its "
        f"parameters by name, such as P0 to P{count - 1}."
    )
