"""From a map's signals to what each band reads, and the check of that in the Wien tail."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from astropy import units as u

from .._support import AnyArray, Array, QuantityLike, chunk_like, has_unit, is_lazy
from ..bands import (
    Bandpass,
    BandsLike,
    BeamsLike,
    Channel,
    Response,
    as_bands,
    channels_of,
    check_wien_tail,
    monochromatic_size,
    reaches_wien_tail,
    solid_angles,
)
from ..engine import ELECTRON_KEV, Basis, ChebyshevBasis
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
from ._contents import Contents
from ._layout import Cells, Layout

# Every basis is zero by here; the cap keeps x^3 finite.
_LARGEST_X = 1e9
_KELVIN = float(T_CMB.to_value(u.K))

# The default basis's error in the tail, in units of I_0 (y + |tau beta|).
_TABLE_ERROR = 3.5e-11
_N_TEMPERATURES = 200


def layout_for(basis: Basis, bands: Sequence[Bandpass] | None) -> Layout:
    """Return the layout that keeps the moments, or each band's mean intensity in MJy/sr."""
    if bands is None:
        return Layout(basis)
    response = Response(channels_of(bands), [BandUnit.parse(INTENSITY)] * len(bands), _KELVIN)
    hertz = response.sampling.hertz
    readings = response.read(_intensity(basis, hertz, _KELVIN).T)
    return Layout(basis, matrix=(readings / response.read(np.ones(hertz.size))).T)


class SignalRequest:
    """Frequencies or bands, and the unit and the CMB in which their signal is wanted."""

    def __init__(
        self,
        asked: BandsLike,
        units: Sequence[BandUnit],
        beam: BeamsLike = None,
        T_cmb: QuantityLike = T_CMB,
        doppler: float = 1.0,
    ) -> None:
        """``units`` is one for all, or one for each band."""
        self._kelvin = positive("T_cmb", T_cmb, u.K)
        self._seen = self._kelvin * positive("doppler", doppler)
        self._bands: Sequence[Bandpass] | None = None
        self._response: Response | None = None
        is_one_beam = not isinstance(beam, (list, tuple)) and getattr(beam, "ndim", 0) == 0
        # Bare frequencies, which may have any shape, need no integral over a band.
        if has_unit(asked) and is_one_beam:
            self.hertz = to_hertz("The frequency", asked)
            FREQUENCY.check("frequency", self.hertz)
            solid_angle = solid_angles(beam, [np.nan])[0]
            self._per_intensity = 1 / monochromatic_size(
                units[0], self.hertz, self._kelvin, solid_angle
            )
        else:
            self._bands = as_bands(asked)
            channels = channels_of(self._bands)
            each = list(units) * (len(channels) // len(units))
            self._response = Response(channels, each, self._kelvin, beam)
            shape = () if isinstance(asked, Bandpass) else (-1,)
            self.hertz = np.reshape([channel.centroid for channel in channels], shape)
            flat = np.ones(self._response.sampling.hertz.size)
            self._per_intensity = self._response.read(flat).reshape(shape)
        self.units = list(units) * (self.hertz.size // len(units))

    @property
    def reaches_wien_tail(self) -> bool:
        """Whether any unit magnifies a small error enormously."""
        return any(reaches_wien_tail(unit, self.hertz) for unit in set(self.units))

    @property
    def intensity_scale(self) -> Array:
        """What each band would read of a flat spectrum of I_0."""
        return intensity_scale(self._seen) * np.asarray(self._per_intensity)

    def weights(self, basis: Basis, kept: Sequence[Bandpass] | None) -> Array:
        """Return W F, or its like for the signals of ``kept`` bands, on the last axis."""
        if kept is None and self._response is not None:
            spectra = _intensity(basis, self._response.sampling.hertz, self._seen)
            return self._response.read(spectra.T).T.reshape(*self.hertz.shape, -1)
        if kept is None:
            mean = _intensity(basis, self.hertz, self._seen)
        elif np.allclose([self._kelvin, self._seen], _KELVIN, rtol=1e-12, atol=0):
            asked = self._bands or as_bands(self.hertz.ravel() * u.Hz)
            mean = _choice(kept, asked).reshape(*self.hertz.shape, -1)
        else:
            raise ValueError(
                f"This map was made with bands=, so it holds their signals for T_cmb = {T_CMB} "
                "and doppler = 1 only. For others, make it without bands=."
            )
        return mean * np.expand_dims(self._per_intensity, -1)


def same_bands(one: Sequence[Bandpass] | None, other: Sequence[Bandpass] | None) -> bool:
    """Tell whether two maps keep the same signals."""
    if one is None or other is None:
        return one is other
    pairs = zip(channels_of(one), channels_of(other), strict=False)
    return len(one) == len(other) and all(_same_curve(*pair) for pair in pairs)


def _intensity(basis: Basis, hertz: Array, kelvin: float) -> Array:
    """Return the spectrum of each moment in MJy/sr, with the moments on the last axis."""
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
    return bool(
        one.hertz.shape == other.hertz.shape
        and np.isclose(one.centroid, other.centroid, rtol=1e-5)
        and np.allclose(one.hertz, other.hertz, rtol=1e-12, atol=0)
        and np.allclose(first, second, rtol=1e-9, atol=1e-14)
    )


def checked_signal(contents: Contents, request: SignalRequest) -> AnyArray:
    """Return the maps that a request asks for, if each is known well enough."""
    basis = contents.layout.basis
    maps = contents.signals(request.weights(basis, contents.bands))
    if not request.reaches_wien_tail:
        return maps
    # Another basis's error is its difference from the default one, whose own is known.
    kT = np.geomspace(1e-3, basis.kT_max, _N_TEMPERATURES)
    error = np.abs(_per_y(basis, request, kT) - _per_y(ChebyshevBasis(), request, kT))
    # An error that passes through zero is as large as it is at the temperatures nearby.
    error = np.lib.stride_tricks.sliding_window_view(np.pad(error, [(0, 0), (4, 4)]), 9, 1)
    table = _TABLE_ERROR * request.intensity_scale.ravel()
    check = partial(
        _checked_in_wien_tail,
        request.units,
        request.hertz.ravel(),
        table,
        kT,
        error.max(axis=-1),
    )
    gas = [contents.statistic(name) for name in ("compton_y", "kT_y", "tau", "beta_par")]
    if not is_lazy(maps):
        return check(maps, *gas)
    whole = maps.rechunk(dict.fromkeys(range(request.hertz.ndim), -1))
    gas = [one.rechunk(whole.chunks[request.hertz.ndim :]) for one in gas]
    return whole.map_blocks(check, *gas, meta=chunk_like(maps.ndim))


def _per_y(basis: Basis, request: SignalRequest, kT: Array) -> Array:
    """Return what each band reads, for y = 1 at each temperature."""
    weights = request.weights(basis, None).reshape(-1, basis.n_moments)
    cells = Cells(ELECTRON_KEV / kT, kT, 0 * kT, 0 * kT)
    return Layout(basis, (), weights).of_each(cells)


def _checked_in_wien_tail(
    units: Sequence[BandUnit],
    hertz: Array,
    table: Array,
    kT: Array,
    error: Array,
    maps: Array,
    *gas: Array,
) -> Array:
    """Return the maps, unless their unit magnifies the basis's absolute error too much."""
    y, kT_y, tau, beta_par = map(np.nan_to_num, gas)
    for index, image in enumerate(np.reshape(maps, (hertz.size, *np.shape(y)))):
        floor = table[index] * (y + np.abs(tau * beta_par))
        check_wien_tail(
            units[index], hertz[index], image, floor + y * np.interp(kT_y, kT, error[index])
        )
    return maps
