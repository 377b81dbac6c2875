"""The true value with which each parameter of a fitted scene is compared. NaN is for none."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from ..._support import Array, Values
from ...gas import BinnedProfile
from ...measurements import BandMaps, planes_of
from ...models import components
from ...scenes import Cluster, Source

# From a fitted spectrum and the true one, or None, to the true value of each parameter.
SpectrumTruths: TypeAlias = "Callable[[Model, Model | None], list[Values]]"

# A true source that is over so many of the widest beams away is another source.
_BEAMS_APART = 2


def true_scene_values(
    fitted: Model, true: Model, maps: BandMaps | Sequence[BandMaps], of_spectra: SpectrumTruths
) -> list[Values]:
    """Return a number or a Quantity for each parameter of the fitted scene."""
    listed = [maps] if isinstance(maps, BandMaps) else maps
    widest = max(beam.fwhm for own in listed for beam in planes_of(own).known_beams())
    parts = components(fitted)
    matches = _matches(parts, components(true), _BEAMS_APART * (widest * u.rad).to(u.arcmin))
    values: list[Values] = []
    for number, part in enumerate(parts):
        match = matches.get(number)
        if isinstance(part, Source):
            values += _of_source(part, match, of_spectra)
        elif match is not None:
            values += _of_cluster(part, match)
        else:
            values += [np.nan] * len(part.param_names)
    return values


def _matches(fitted: list[Model], true: list[Model], reach: u.Quantity) -> dict[int, Model]:
    """Pair components of one class, the nearest first. Equally near ones go by their order."""
    pairs = []
    for number, rank in np.ndindex(len(fitted), len(true)):
        own, other = fitted[number], true[rank]
        if type(own) is not type(other) or (own.center is None) != (other.center is None):
            continue
        east, north = _offsets(own, other)
        apart = np.hypot(east - own.east.quantity, north - own.north.quantity)
        if isinstance(own, Cluster):
            size, is_other_shape = other.r_max / other.distance * u.rad, False
        else:
            size, is_other_shape = 0, not _same_shape(own.shape, other.shape)
        if apart <= reach + size:
            pairs.append((is_other_shape, round(apart.value, 6), number, rank))
    ranks: dict[int, int] = {}
    for *_, number, rank in sorted(pairs):
        if number not in ranks and rank not in ranks.values():
            ranks[number] = rank
    return {number: true[rank] for number, rank in ranks.items()}


def _offsets(fitted: Model, true: Model) -> list[u.Quantity]:
    """Return the true component's east and north, from the fitted one's center."""
    east, north = true.east.quantity, true.north.quantity
    if fitted.center is None:
        return [east, north]
    to_east, to_north = fitted.center.spherical_offsets_to(true.center)
    return [east + to_east, north + to_north]


def _of_source(fitted: Source, true: Source | None, of_spectra: SpectrumTruths) -> list[Values]:
    spectrum = fitted.spectrum
    if true is None:
        return [*of_spectra(spectrum, None), np.nan, np.nan]
    values = of_spectra(spectrum, true.spectrum)
    if _same_shape(fitted.shape, true.shape):
        return [*values, *_offsets(fitted, true)]
    # Amplitudes are where the shape is 1. They are what a missing component has as 0.
    pairs = zip(values, of_spectra(spectrum, None), strict=True)
    values = [np.nan if if_absent == 0 else value for value, if_absent in pairs]
    return [*values, np.nan, np.nan]


def _same_shape(one: Model | Array | None, other: Model | Array | None) -> bool:
    """Tell whether two sources' shapes are the same: points, models, arrays or HDUs."""
    if type(one) is not type(other):
        return False
    if one is None or other is None or isinstance(one, Model):
        return repr(one) == repr(other)
    return np.array_equal(one.data, other.data)


def _of_cluster(fitted: Cluster, true: Cluster) -> list[Values]:
    values = _of_profile(fitted.gas, true.gas)
    temperature, true_temperature = fitted.temperature, true.temperature
    if callable(temperature):
        values += _of_profile(temperature, true_temperature)
    elif len(values) < fitted.param_names.index("beta_par"):  # kT is a parameter
        values.append(np.nan if callable(true_temperature) else true_temperature)
    # An axis has no direction, and a circle has no axis.
    turn = (fitted.angle.value - true.angle.value + 90) % 180 - 90
    angle = np.nan if true.axis_ratio.value == 1 else fitted.angle.value - turn
    return [*values, true.beta_par.value, *_offsets(fitted, true), true.axis_ratio.value, angle]


def _of_profile(fitted: Model, true: Model | u.Quantity) -> list[Values]:
    """Return the true values of a profile's parameters. A plain function has none."""
    names: Sequence[str] = getattr(fitted, "param_names", [])
    if isinstance(fitted, BinnedProfile):
        found = true(fitted.radii) if callable(true) else true * np.ones(len(names))
        if found.unit.is_equivalent(getattr(fitted, names[0]).unit):
            return list(found)
    elif names and _kinds(fitted) == _kinds(true) and names == true.param_names:
        return [getattr(true, name).value * (getattr(true, name).unit or 1) for name in names]
    return [np.nan] * len(names)


def _kinds(profile: Model | u.Quantity) -> list[type]:
    return [type(part) for part in components(profile)]
