"""The weights that take a map's signals to what each band reads."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from astropy import units as u

from .._support import Array, QuantityLike, has_unit
from ..bands import Bandpass
from ..bands._shared import (
    Channel,
    Response,
    as_bands,
    channels_of,
    monochromatic_size,
    solid_angles,
)
from ..engine._shared import Basis
from ..units import (
    FREQUENCY,
    INTENSITY,
    KELVIN_PER_HZ,
    T_CMB,
    BandUnit,
    intensity_scale,
    positive,
    to_hertz,
)
from ._layout import Layout

Bands: TypeAlias = (
    Bandpass | QuantityLike | Sequence[Bandpass | u.Quantity] | Mapping[str, Bandpass]
)

# Every basis is zero by here; the cap keeps x^3 finite.
_LARGEST_X = 1e9
_KELVIN = float(T_CMB.to_value(u.K))


def layout_for(basis: Basis, bands: Sequence[Bandpass] | None) -> Layout:
    """Return the layout that keeps the moments, or each band's mean intensity in MJy/sr."""
    if bands is None:
        return Layout(basis)
    response = Response(channels_of(bands), [BandUnit.parse(INTENSITY)] * len(bands), _KELVIN)
    hertz = response.sampling.hertz
    readings = response.read(_intensity(basis, hertz, _KELVIN).T)
    return Layout(basis, matrix=(readings / response.read(np.ones(hertz.size))).T)


def reading_weights(
    basis: Basis,
    kept: Sequence[Bandpass] | None,
    asked: Bands,
    unit: BandUnit,
    beam: u.Quantity | None,
    T_cmb: QuantityLike,
    doppler: float,
) -> Array:
    """Return W F, or its like for the signals of ``kept`` bands. Signals are the last axis."""
    kelvin = positive("T_cmb", T_cmb, u.K)
    seen = kelvin * positive("doppler", doppler)
    if kept is not None and not np.allclose([kelvin, seen], _KELVIN, rtol=1e-12, atol=0):
        raise ValueError(
            f"This map was made with bands=, so it holds their signals for T_cmb = {T_CMB} "
            "and doppler = 1 only. For others, make it without bands=."
        )
    if has_unit(asked) and (beam is None or np.ndim(beam) == 0):
        hertz = to_hertz("The frequency", asked)
        FREQUENCY.check("frequency", hertz)
        size = monochromatic_size(unit, hertz, kelvin, solid_angles(beam, [np.nan])[0])
        if kept is None:
            return _intensity(basis, hertz, seen) / np.expand_dims(size, -1)
        chosen = _choice(kept, as_bands(hertz.ravel() * u.Hz))
        return chosen.reshape(*hertz.shape, -1) / np.expand_dims(size, -1)
    listed = as_bands(asked)
    response = Response(channels_of(listed), [unit] * len(listed), kelvin, beam)
    hertz = response.sampling.hertz
    if kept is None:
        weights = response.read(_intensity(basis, hertz, seen).T).T
    else:
        weights = _choice(kept, listed) * response.read(np.ones(hertz.size))[:, None]
    return weights[0] if isinstance(asked, Bandpass) else weights


def same_bands(one: Sequence[Bandpass] | None, other: Sequence[Bandpass] | None) -> bool:
    """Tell whether two maps keep the same signals."""
    if one is None or other is None:
        return one is other
    pairs = zip(channels_of(one), channels_of(other), strict=False)
    return len(one) == len(other) and all(_same_curve(*pair) for pair in pairs)


def _intensity(basis: Basis, hertz: Array, kelvin: float) -> Array:
    x = np.minimum(hertz * (KELVIN_PER_HZ / kelvin), _LARGEST_X)
    return intensity_scale(kelvin) * x[..., None] ** 3 * basis.matrix(x)


def _choice(kept: Sequence[Bandpass], asked: Sequence[Bandpass]) -> Array:
    """Return the matrix that picks each asked band from those kept."""
    own, choice = channels_of(kept), np.zeros((len(asked), len(kept)))
    for row, band, channel in zip(choice, asked, channels_of(asked), strict=True):
        index = next((i for i, one in enumerate(own) if _same_curve(one, channel)), None)
        if index is None:
            listed = ", ".join(f"{one.nominal.value:.6g}" for one in kept)
            raise ValueError(
                f"This map was made with bands=, so it holds only the signals of its .bands "
                f"({listed} GHz), and none has the curve of {band!r}. Make the map again "
                "with that band among them, or without bands= to keep every frequency."
            )
        row[index] = 1
    return choice


def _same_curve(one: Channel, other: Channel) -> bool:
    """A band's name, beam and convention for quoting do not change its mean intensity."""
    first, second = (channel.response / channel.response.max() for channel in (one, other))
    return (
        one.hertz.shape == other.hertz.shape
        and np.allclose(one.hertz, other.hertz, rtol=1e-12, atol=0)
        and np.allclose(first, second, rtol=1e-9, atol=1e-14)
    )
