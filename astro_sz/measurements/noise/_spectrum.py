"""The power spectrum of noise, as a user states it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from ..._support import AnyArray, Array, Mask, QuantityLike, UnitLike
from ...bands import Bandpass, SkyInBands, channels_of, label_multipoles, new_axes
from ...models import CMBAnisotropy, SkyFunction, copy_of
from ...plotting import plain
from ...units import BandUnit, as_quantity, check_last_multipole, multipoles, unmasked, value_in
from ._build_cmb import TABLE
from ._model import SkyField, refined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BANDS = 64
MAX_TABLE_VALUES = 1 << 24
# Correlations this far beyond 1 are the rounding of a singular matrix.
_ROUNDING = 1e-6
# The sky on larger scales is beyond any flat map, and would fill half of a plot.
_FIRST_DRAWN_ELL = 30


@dataclass(frozen=True, eq=False)
class Measurement:
    """How a spectrum was measured."""

    # The factor at each multipole that makes up for the noise in the power's inverse.
    inflation: Array
    # Each band's nominal frequency, in Hz.
    hertz: Array
    # The pixels that were used, and a few of their values by which the maps are known again.
    pixels: Mask
    fingerprint: Array


@dataclass(frozen=True, eq=False)
class InstrumentTerm:
    """Noise as the maps hold it.

    ``power`` has the axes (band, band, ell). With ``is_shared`` it has one band, and stands
    for the same power in each, independently. There is one unit, or one for each band.
    """

    ell: Array
    power: Array
    units: tuple[BandUnit, ...]
    is_shared: bool = False
    measurement: Measurement | None = None


@dataclass(frozen=True, eq=False)
class SkyTerm:
    """A spectral model times a field with this power, in sr."""

    model: Model
    ell: Array
    power: Array

    def in_bands(self, bands: Sequence[Bandpass], units: Sequence[BandUnit]) -> SkyField:
        """Return the field with what each band reads of it."""
        sky = SkyFunction(self.model)
        values = sky.values_of(self.model)
        reading = SkyInBands(sky, values, channels_of(bands), units, sky.cmb_temperature(None))
        reading.check_resolved(values)
        ell, power = refined(self.ell, self.power[None, None])
        return SkyField(ell, power[0, 0], reading.observe(values))


class NoiseSpectrum:
    """The power of noise on each angular scale, in each band and between them.

    It is a sum of terms, which ``+`` joins. A term of the instrument, which the constructor,
    `white` and `BandMaps.noise_spectrum` make, is the noise as the maps hold it. A term of
    the sky, from `of_sky` or `cmb`, is seen through each band's beam, filter and pixels.
    `BandMaps.with_noise` puts a spectrum on maps.

    Parameters
    ----------
    ell : array-like or `~astropy.units.Quantity`
        Multipoles, or cycles per angle.
    power : array-like or `~astropy.units.Quantity`
        C_ell in ``unit`` squared times sr, not D_ell. Its axes are (ell) for the same in
        every band, (band, ell) for independent bands, or (band, band, ell), of at most 64
        bands. It is a power law between its entries, and keeps its end values beyond them.
    unit : str or sequence of str
        Any unit of `BandMaps` but one per pixel, for all bands or for each.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import NoiseSpectrum
    >>> NoiseSpectrum.white([10, 8] * u.uK * u.arcmin, unit="uK_CMB") + NoiseSpectrum.cmb()
    <NoiseSpectrum(instrument in 2 bands + CMBAnisotropy on the sky)>
    """

    def __init__(
        self, ell: QuantityLike, power: QuantityLike, *, unit: UnitLike | Sequence[UnitLike]
    ) -> None:
        units = _parsed_units(unit)
        multipole, table = _checked_table(ell, _bare_power(power, units))
        if table.ndim > 3 or (len(table) > MAX_BANDS and table.ndim > 1):
            raise ValueError(
                f"power must have the axes (ell), (band, ell) or (band, band, ell), with at "
                f"most {MAX_BANDS} bands; it has the shape {table.shape}."
            )
        matrix = table if table.ndim == 3 else np.atleast_2d(table) * _identity(table)
        if len(units) not in (1, len(matrix)):
            raise ValueError(f"unit has {len(units)} entries for {len(matrix)} bands.")
        _check_positive(multipole, matrix)
        self._terms: tuple[InstrumentTerm | SkyTerm, ...] = (
            InstrumentTerm(multipole, matrix, units, is_shared=table.ndim == 1),
        )

    @classmethod
    def _of(cls, *terms: InstrumentTerm | SkyTerm) -> Self:
        self = cls.__new__(cls)
        self._terms = terms
        return self

    @classmethod
    def white(cls, depth: u.Quantity, *, unit: UnitLike | Sequence[UnitLike]) -> Self:
        """Return the instrument's noise, independent between pixels and bands.

        Parameters
        ----------
        depth : `~astropy.units.Quantity`
            A pixel's error times its side, such as ``[10, 8] * u.uK * u.arcmin``: one for
            all bands, or one for each.
        unit : str or sequence of str
            The unit of that error, which tells K_CMB from K_RJ.

        Returns
        -------
        NoiseSpectrum
        """
        depths = _in_band_units("depth", depth, _parsed_units(unit), 1, u.rad)
        if depths.ndim > 1 or not ((depths > 0) & (depths < math.inf)).all():
            raise ValueError(
                f"depth must be above 0 and finite, for all bands or each: {depth}."
            )
        return cls([0, 1e9], np.multiply.outer(depths**2, [1, 1]), unit=unit)

    @classmethod
    def of_sky(cls, model: Model, ell: QuantityLike, power: QuantityLike) -> Self:
        """Return a Gaussian field on the sky, such as dust, with one spectrum everywhere.

        Parameters
        ----------
        model : `~astropy.modeling.Model`
            A sky model of surface brightness. The sky is ``model(nu)`` times a field g.
        ell : array-like or `~astropy.units.Quantity`
            Multipoles, or cycles per angle.
        power : array-like or `~astropy.units.Quantity`
            C_ell of g, in sr. It is a power law between its entries, constant below the
            first, and 0 beyond the last.

        Returns
        -------
        NoiseSpectrum
        """
        sky = SkyFunction(model)
        values = sky.values_of(model)
        sky.check(values)
        if sky.has_flux or any(np.ndim(value) or np.isnan(value) for value in values):
            raise ValueError(
                "model must be a surface brightness, not a flux density, and have one number "
                "for each parameter."
            )
        bare = value_in("power", power, u.one if as_quantity(power) is None else u.sr)
        multipole, table = _checked_table(ell, bare)
        if table.ndim != 1:
            raise ValueError(f"power must have one value for each ell, not {table.shape}.")
        _check_positive(multipole, table[None, None])
        return cls._of(SkyTerm(copy_of(model), multipole, table))

    @classmethod
    def cmb(cls) -> Self:
        """Return the lensed primary CMB of Planck's 2018 cosmology, to ell = 10,000.

        Returns
        -------
        NoiseSpectrum
            A term of the sky, whose `power` is in uK^2 sr.
        """
        ell, power = np.load(TABLE)
        return cls.of_sky(CMBAnisotropy(1 * u.uK), np.append(0, ell), np.append(0, power))

    @property
    def ell(self) -> Array:
        """The multipoles of `power`."""
        return self._only_term.ell.copy()

    @property
    def power(self) -> Array:
        """C_ell of a single term: (band, band, ell), or (ell) for the sky or for all bands."""
        term = self._only_term
        is_shared = isinstance(term, InstrumentTerm) and term.is_shared
        return (term.power[0, 0] if is_shared else term.power).copy()

    @property
    def unit(self) -> str | tuple[str, ...]:
        """The unit whose square, times sr, is that of `power`: for all bands, or for each."""
        term = self._only_term
        names = tuple(map(str, term.units)) if isinstance(term, InstrumentTerm) else ("",)
        return names[0] if len(set(names)) == 1 else names

    @property
    def _only_term(self) -> InstrumentTerm | SkyTerm:
        if len(self._terms) > 1:
            raise AttributeError("A sum of spectra has no one table. Ask each of its terms.")
        return self._terms[0]

    def plot(self, axes: Axes | None = None) -> Axes:
        """Draw each term's power in each band.

        A term of the sky is drawn without a beam, as a band at 150 GHz sees it, in the unit
        of the instrument's term if that needs no beam, and otherwise in uK_CMB.

        Parameters
        ----------
        axes : `~matplotlib.axes.Axes`, optional
            Where to draw. By default on a new figure.

        Returns
        -------
        `~matplotlib.axes.Axes`
        """
        axes = new_axes()[0] if axes is None else axes
        curves = [curve for term in self._terms for curve in _curves(term, self._terms)]
        units = {str(unit) for _, unit, _, _ in curves}
        shaped = np.concatenate([[0], *(ell for _, _, ell, power in curves if np.ptp(power))])
        first, last = (shaped[shaped > 0].min(), shaped.max()) if shaped.any() else (10, 1e5)
        for label, unit, ell, power in curves:
            if not np.ptp(power):
                ell, power = np.array([first, last]), power[[0, 0]]
            name = label if len(units) == 1 else f"{label} [{unit}]"
            axes.plot(ell, np.where((ell > 0) & (power > 0), power, np.nan), label=name)
        shown = units.pop() if len(units) == 1 else "unit"
        axes.set(yscale="log", ylabel=rf"$C_\ell$ [({shown})$^2$ sr]")
        label_multipoles(axes)
        axes.legend(frameon=False, fontsize="small")
        return axes

    def __add__(self, other: NoiseSpectrum) -> NoiseSpectrum:
        if not isinstance(other, NoiseSpectrum):
            return NotImplemented
        return self._of(*self._terms, *other._terms)

    def __repr__(self) -> str:
        return f"<NoiseSpectrum({' + '.join(map(_described, self._terms))})>"


def terms_of(spectrum: NoiseSpectrum) -> tuple[InstrumentTerm | SkyTerm, ...]:
    """Return a spectrum's terms."""
    if not isinstance(spectrum, NoiseSpectrum):
        raise TypeError(f"spectrum must be a NoiseSpectrum, not {type(spectrum).__name__}.")
    return spectrum._terms  # noqa: SLF001


def as_spectrum(*terms: InstrumentTerm | SkyTerm) -> NoiseSpectrum:
    """Return the public face of some terms."""
    return NoiseSpectrum._of(*terms)  # noqa: SLF001


def _described(term: InstrumentTerm | SkyTerm) -> str:
    if isinstance(term, SkyTerm):
        return f"{term.model.name or type(term.model).__name__} on the sky"
    kind = "instrument" if term.measurement is None else "measured"
    count = len(term.power)
    return kind if term.is_shared else f"{kind} in {count} band{'s' * (count > 1)}"


def _curves(
    term: InstrumentTerm | SkyTerm, terms: Sequence[InstrumentTerm | SkyTerm]
) -> list[tuple[str, BandUnit, Array, Array]]:
    """Return the label, unit, multipoles and power of each line that a term draws."""
    if isinstance(term, SkyTerm):
        units = [t.units[0] for t in terms if isinstance(t, InstrumentTerm)]
        unit = next((one for one in units if one.kind != "beam"), BandUnit.parse("uK_CMB"))
        field = term.in_bands([Bandpass.delta(150 * u.GHz)], [unit])
        label = plain(_described(term))
        drawn = field.ell >= min(_FIRST_DRAWN_ELL, field.ell[-2])
        return [(label, unit, field.ell[drawn], field.power[drawn] * field.spectrum[0] ** 2)]
    ell, power = refined(term.ell, term.power)
    labels = (
        ["instrument"]
        if term.is_shared
        else [f"instrument, band {b}" for b in range(len(power))]
    )
    if term.measurement is not None:
        labels = [f"{hertz / 1e9:.4g} GHz" for hertz in term.measurement.hertz]
    return [
        (label, term.units[b % len(term.units)], ell, power[b, b])
        for b, label in enumerate(labels)
    ]


def _parsed_units(unit: UnitLike | Sequence[UnitLike]) -> tuple[BandUnit, ...]:
    return tuple(map(BandUnit.parse, unit if isinstance(unit, (list, tuple)) else [unit]))


def _identity(table: Array) -> Array:
    return np.eye(len(np.atleast_2d(table)))[..., None]


def _bare_power(power: QuantityLike, units: Sequence[BandUnit]) -> Array:
    if as_quantity(power) is None:
        return np.array(unmasked(power), dtype=float)
    if len({unit.unit for unit in units}) > 1:
        raise u.UnitsError("With a unit for each band, give power as bare numbers.")
    return _in_band_units("power", power, units[:1], 2, u.sr)


def _in_band_units(
    name: str, values: AnyArray, units: Sequence[BandUnit], exponent: int, angle: u.UnitBase
) -> Array:
    """Return values in a power of each band's unit, times a power of the radian."""
    if len(units) == 1:
        return value_in(name, values, units[0].unit ** exponent * angle)
    items = list(values) if np.iterable(values) else []
    if len(items) != len(units):
        raise ValueError(f"unit has {len(units)} entries, so {name} needs one for each band.")
    pairs = zip(items, units, strict=True)
    return np.array([value_in(name, one, unit.unit**exponent * angle) for one, unit in pairs])


def _checked_table(ell: QuantityLike, power: Array) -> tuple[Array, Array]:
    """Return copies of the multipoles and the power, in rising order."""
    multipole = multipoles("ell", ell)
    if multipole.ndim != 1 or multipole.size < 2 or power.shape[-1:] != multipole.shape:
        raise ValueError(
            f"ell must be 1-D, with at least two entries and one for each along the last axis "
            f"of power; they have the shapes {multipole.shape} and {power.shape}."
        )
    if len(np.atleast_2d(power)) ** 2 * multipole.size > MAX_TABLE_VALUES:
        raise ValueError(
            f"The bands squared times the multipoles pass the limit of {MAX_TABLE_VALUES}. Bin "
            "the spectrum, or check that ell is its last axis."
        )
    order = np.argsort(multipole)
    if not (
        np.isfinite(multipole).all()
        and multipole.min() >= 0
        and np.diff(multipole[order]).all()
    ):
        raise ValueError("ell must be finite and not negative, and hold no value twice.")
    check_last_multipole("ell", multipole.max())
    return multipole[order], power[..., order]


def _check_positive(ell: Array, power: Array) -> None:
    """Refuse a table of (band, band, ell) that no noise could have."""
    if power.shape[0] != power.shape[1]:
        raise ValueError(f"power has the shape {power.shape}, which is not (band, band, ell).")
    variance = np.einsum("bbn->bn", power)
    is_valid = np.isfinite(power).all(axis=(0, 1)) & (variance >= 0).all(axis=0)
    if not is_valid.all():
        raise ValueError(
            f"The power is negative or not finite at ell = {ell[is_valid.argmin()]:g}. If it "
            "was measured, bin it until it is positive; a power law must not start at 0."
        )
    if not variance.any(axis=1).all():
        raise ValueError("The power of a band is 0 at every ell.")
    sigma = np.sqrt(np.where(variance > 0, variance, 1e-200))
    correlation = np.moveaxis(power / (sigma[:, None] * sigma), -1, 0)
    is_valid = np.abs(correlation - correlation.mT).max(axis=(1, 2)) <= _ROUNDING
    is_valid &= np.linalg.eigvalsh(correlation.clip(-2, 2))[:, 0] >= -_ROUNDING
    if not is_valid.all():
        raise ValueError(
            f"The power between bands is not symmetric and positive definite at ell = "
            f"{ell[is_valid.argmin()]:g}: no correlation can pass 1. Check the bands' units."
        )
