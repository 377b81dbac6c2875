"""An instrument's response to each frequency."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypedDict, Unpack

import numpy as np
from astropy import units as u

from .._support import Array, ColumnKey, QuantityLike, Range, UnitLike, Values, warn
from ..exceptions import FileFormatError
from ..units import (
    T_CMB,
    BandUnit,
    one_frequency,
    positive,
    to_hertz,
    value_in,
)
from ._plots import plot_bandpass
from .averaging._one_band import SpectrumLike, as_sky, band_average, band_conversion
from .curves._channel import (
    CONVENTIONS,
    Channel,
    in_convention,
    plain_response,
    standard_curve,
    warn_if_noisy,
)
from .curves._quadrature import centroid_and_variance, linear_rule, trapezoid_weights
from .optics._beam import BeamLike, beam_shape
from .optics._beam_shape import BeamShape

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..tables import TableSource

# Two would make a top-hat, but quadrature="full" sums over the samples as they are.
_N_SAMPLES = 4001
_REFERENCE_INDEX = Range(-4, 6, remedy="It is the power of frequency, such as -1.")


class BandOptions(TypedDict, total=False):
    """The keywords of `Bandpass`."""

    convention: str
    nominal: u.Quantity | None
    reference_index: float
    beam: BeamLike | BeamShape | None
    name: str | None


class Bandpass:
    r"""The response R of one band, and the convention by which it quotes intensity.

    A band reads :math:`\int R I\,d\nu / \int R\,(\nu/\nu_0)^\alpha d\nu` in
    intensity, :math:`\int R I\,d\nu / \int R\,\partial_T B\,d\nu` in K_CMB and
    :math:`\int R I\,d\nu / \int R\,2k\nu^2/c^2\,d\nu` in K_RJ. A bandpass never
    changes once it is made.

    Parameters
    ----------
    spectral_axis : `~astropy.units.Quantity`
        Frequencies, wavelengths or wavenumbers, in any order; at most a million.
    response : array-like
        The curve at each of them, with any normalisation. It is linear between them.
    convention : {"intensity", "rayleigh-jeans", "photon"}
        Whether the curve is :math:`R`, :math:`\nu^2 R` or :math:`\nu R`.
    nominal : `~astropy.units.Quantity`, optional
        The frequency :math:`\nu_0` that labels the band. By default the centroid.
    reference_index : float
        :math:`\alpha`, which is -1 for Planck and Herschel.
    beam : `Beam`, ``radio_beam.Beam`` or `~astropy.units.Quantity`, optional
        The beam, the FWHM of a round Gaussian one, or its solid angle.
    name : str, optional
        A label.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import Bandpass
    >>> band = Bandpass.tophat(150 * u.GHz, 30 * u.GHz)
    >>> band.conversion("K_CMB", "MJy/sr").round(1)
    <Quantity 397.2 MJy / sr>
    """

    def __init__(
        self,
        spectral_axis: u.Quantity,
        response: QuantityLike,
        *,
        convention: str = "intensity",
        nominal: u.Quantity | None = None,
        reference_index: float = 0,
        beam: BeamLike | None = None,
        name: str | None = None,
    ) -> None:
        hertz, curve = standard_curve(
            np.atleast_1d(to_hertz("spectral_axis", spectral_axis)),
            plain_response(response),
            convention,
        )
        warn_if_noisy(hertz, curve, convention, repr(name or "the band"))
        power = CONVENTIONS[convention]
        centroid, variance = centroid_and_variance(linear_rule(hertz, curve, power))
        index = float(value_in("reference_index", reference_index, u.one))
        _REFERENCE_INDEX.check("reference_index", np.nan_to_num(index, nan=np.inf))
        self._channel = Channel(
            hertz,
            curve,
            centroid,
            variance,
            nominal=centroid if nominal is None else one_frequency("nominal", nominal),
            reference_index=index,
            beam=None if beam is None else beam_shape(beam),
            name=None if name is None else str(name),
            power=power,
        )
        # A slip of units in nominal= would shift every intensity, and show nowhere else.
        reach = max(0.15 * centroid, 2 * abs(variance) ** 0.5)
        if abs(self._channel.nominal - centroid) > reach:
            warn(
                f"nominal = {self.nominal:.4g} lies outside the band, whose centroid is "
                f"{self.centroid:.4g}. Check it: intensities are quoted there."
            )

    @classmethod
    def tophat(
        cls, center: u.Quantity, width: u.Quantity, **kwargs: Unpack[BandOptions]
    ) -> Self:
        """Return a band that is flat in frequency.

        Parameters
        ----------
        center : `~astropy.units.Quantity`
            A frequency, wavelength or wavenumber. By default it is also ``nominal``.
        width : `~astropy.units.Quantity`
            The full width, as a frequency.
        **kwargs
            ``convention``, ``nominal``, ``reference_index``, ``beam`` and ``name``, as for
            `Bandpass`.

        Returns
        -------
        Bandpass
            The band, from ``center - width / 2`` to ``center + width / 2``.
        """
        middle, span = one_frequency("center", center), positive("width", width, u.Hz)
        if span >= 2 * middle:
            raise ValueError(f"A band {width} wide about {center} reaches 0 Hz. Narrow it.")
        hertz = middle + span * np.linspace(-0.5, 0.5, _N_SAMPLES)
        return cls(hertz * u.Hz, np.ones(_N_SAMPLES), **{"nominal": center, **kwargs})

    @classmethod
    def gaussian(
        cls, center: u.Quantity, fwhm: u.Quantity, **kwargs: Unpack[BandOptions]
    ) -> Self:
        """Return a band that is a Gaussian in frequency.

        Parameters
        ----------
        center : `~astropy.units.Quantity`
            A frequency, wavelength or wavenumber. By default it is also ``nominal``.
        fwhm : `~astropy.units.Quantity`
            The full width at half maximum, as a frequency: at most half of ``center``.
        **kwargs
            ``convention``, ``nominal``, ``reference_index``, ``beam`` and ``name``, as for
            `Bandpass`.

        Returns
        -------
        Bandpass
            The band, cut at 3 ``fwhm`` from its centre and above 0 Hz.
        """
        middle, span = one_frequency("center", center), positive("fwhm", fwhm, u.Hz)
        if 2 * span > middle:
            raise ValueError(f"fwhm = {fwhm} must be at most half of center = {center}.")
        offsets = np.linspace(-3, 3, 2 * _N_SAMPLES - 1)
        offsets = offsets[span * offsets > -0.99 * middle]
        hertz, response = middle + span * offsets, 16.0 ** -(offsets**2)
        return cls(hertz * u.Hz, response, **{"nominal": center, **kwargs})

    @classmethod
    def delta(cls, center: u.Quantity, **kwargs: Unpack[BandOptions]) -> Self:
        """Return a band of one frequency.

        Parameters
        ----------
        center : `~astropy.units.Quantity`
            A frequency, wavelength or wavenumber. By default it is also ``nominal``.
        **kwargs
            ``convention``, ``nominal``, ``reference_index``, ``beam`` and ``name``, as for
            `Bandpass`.

        Returns
        -------
        Bandpass
            The band, which reads a spectrum at ``center``.
        """
        return cls(one_frequency("center", center) * u.Hz, 1.0, **kwargs)

    @classmethod
    def read(
        cls,
        path: TableSource,
        *,
        band: str | int | None = None,
        unit: UnitLike | None = None,
        columns: Sequence[ColumnKey] | None = None,
        limits: u.Quantity | None = None,
        **kwargs: Unpack[BandOptions],
    ) -> Self:
        """Read a curve from a file of any common table format, or from a table.

        Parameters
        ----------
        path : path-like or `~astropy.table.Table`
            Text, ECSV, IPAC, VOTable, MRT or LaTeX of at most 32 MiB, or FITS, HDF5,
            .npy or .npz of at most 512 MiB, gzipped or not.
        band : str, optional
            Which of several bands: the name of an HDU, group, dataset or column, or a
            value in a column of labels. For a Planck RIMO, "143" is enough.
        unit : str or `~astropy.units.Unit`, optional
            The unit of the spectral axis, if the file states none. It never replaces
            one that the file states.
        columns : pair of str or int, optional
            The spectral axis and the response, by name or by position from 0.
        limits : `~astropy.units.Quantity`, optional
            Keep the samples between these two frequencies or wavelengths.
        **kwargs
            As for `Bandpass`. They override what Planck's files set (``nominal``,
            ``reference_index`` and, for LFI, ``convention``) and what ACT's HDF5 sets
            (``convention``).

        Returns
        -------
        Bandpass
            The curve, with the conventions of its team where the file shows whose it is.

        Raises
        ------
        astro_sz.exceptions.FileFormatError
            If the file is damaged, or does not settle the band, columns or unit.
        """
        from .reading._reader import read_curve

        curve = read_curve(path, band, unit, columns, limits, kwargs.get("convention"))
        options = {**curve.options, **kwargs}
        # Checked apart first, so that the message names the file.
        try:
            standard_curve(curve.hertz, curve.response, options["convention"])
        except ValueError as error:
            raise FileFormatError(f"{curve.origin}: {error}") from None
        return cls(curve.hertz * u.Hz, curve.response, **options)

    @property
    def frequency(self) -> u.Quantity:
        """The frequencies of the samples, rising."""
        return self._channel.hertz / 1e9 * u.GHz

    @property
    def response(self) -> Array:
        """The response to intensity at each ``frequency``."""
        return self._channel.response.copy()

    @property
    def centroid(self) -> u.Quantity:
        """The mean frequency, weighted by the response."""
        return self._channel.centroid / 1e9 * u.GHz

    @property
    def variance(self) -> u.Quantity:
        """The variance of the frequency, weighted by the response."""
        return self._channel.variance / 1e18 * u.GHz**2

    @property
    def nominal(self) -> u.Quantity:
        """The frequency that labels the band, and at which it quotes intensity."""
        return self._channel.nominal / 1e9 * u.GHz

    @property
    def reference_index(self) -> float:
        """The index of the power law for which the quoted intensity is exact."""
        return self._channel.reference_index

    @property
    def beam(self) -> u.Quantity | None:
        """The beam's mean FWHM or its solid angle. `BandMaps.beams` has its whole shape."""
        return None if self._channel.beam is None else self._channel.beam.quantity

    @property
    def name(self) -> str | None:
        """The band's label."""
        return self._channel.name

    def shifted(self, offset: u.Quantity) -> Self:
        """Return the band with its response moved in frequency, and ``nominal`` kept.

        Samples at or below 0 Hz are dropped, if they hold under 0.1% of the weight.

        Parameters
        ----------
        offset : `~astropy.units.Quantity`
            The frequency to add to every sample.

        Returns
        -------
        Bandpass
            A new band, with the same name, beam and conventions.
        """
        hertz = self._channel.hertz + float(value_in("offset", offset, u.Hz))
        kept = ~(hertz <= 0) & (self._channel.hertz > 0)
        weights = np.abs(self._channel.response) * trapezoid_weights(self._channel.hertz)
        if weights[hertz <= 0].sum() > 1e-3 * weights.sum():
            raise ValueError(f"offset = {offset} moves the band below 0 Hz.")
        convention = self._channel.convention
        return type(self)(
            hertz[kept] * u.Hz,
            in_convention(hertz[kept], self._channel.response[kept], convention),
            convention=convention,
            nominal=self._channel.nominal * u.Hz,
            reference_index=self.reference_index,
            beam=self._channel.beam,
            name=self.name,
        )

    def average(
        self,
        model: SpectrumLike,
        unit: UnitLike | None = None,
        *,
        quadrature: str = "compressed",
    ) -> u.Quantity:
        """Return what the band reads.

        Parameters
        ----------
        model : `~astropy.modeling.Model` or callable
            A sky model, or any function of a frequency Quantity.
        unit : str or `~astropy.units.Unit`, optional
            As for `Observed`. By default MJy/sr, or the unit of a function's result.
        quadrature : {"compressed", "full", "narrow"}
            As for `Observed`.

        Returns
        -------
        `~astropy.units.Quantity`
            The reading in ``unit``, in the shape of the model's parameters.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astro_sz import Bandpass, IsothermalSZ
        >>> Bandpass.tophat(150 * u.GHz, 30 * u.GHz).average(IsothermalSZ(), "uK_CMB").round(1)
        <Quantity -243.6 uK>
        """
        return band_average(self._channel, model, unit, quadrature)

    def colour_correction(self, model: SpectrumLike) -> Values:
        """Return the factor from a quoted intensity to the model's own at ``nominal``.

        Parameters
        ----------
        model : `~astropy.modeling.Model` or callable
            A sky model, or any function of a frequency Quantity. Only its shape counts.

        Returns
        -------
        float or numpy.ndarray
            The model at ``nominal`` over what the band reads of it.
        """
        sky = as_sky(model)
        # Where the beam cancels, none need be given.
        beam = BeamShape(1, u.sr) if sky is not None and sky.is_all_flux else self._channel.beam
        exact, band = with_beams([Bandpass.delta(self.nominal), self], [beam, beam])
        return (exact.average(model) / band.average(model)).to_value(u.one)

    def conversion(
        self,
        from_unit: UnitLike,
        to_unit: UnitLike,
        *,
        T_cmb: u.Quantity = T_CMB,
        kT: u.Quantity | None = None,
    ) -> u.Quantity:
        """Return what one ``from_unit`` reads in ``to_unit``.

        Parameters
        ----------
        from_unit, to_unit : str or `~astropy.units.Unit`
            Any units of `Observed`, such as "MJy/sr", "mJy/beam", "uK_CMB" and "y".
        T_cmb : `~astropy.units.Quantity`
            The temperature of the CMB that defines K_CMB and y, in kelvin.
        kT : `~astropy.units.Quantity`, optional
            For a conversion to or from "y": the y-weighted temperature in keV, or an array
            of them. By default the thermal effect is the classical one.

        Returns
        -------
        `~astropy.units.Quantity`
            The factor in ``to_unit``, with K_CMB and K_RJ as plain kelvin. With "y" it is
            negative below the null.
        """
        source, target = BandUnit.parse(from_unit), BandUnit.parse(to_unit)
        kelvin = positive("T_cmb", T_cmb, u.K)
        return band_conversion(self._channel, source, target, kelvin, kT) * target.unit

    def plot(self, axes: Axes | None = None) -> Axes:
        """Draw the response to intensity, with a dotted line at the nominal frequency.

        Parameters
        ----------
        axes : `~matplotlib.axes.Axes`, optional
            Where to draw, perhaps beside other bands. By default on a new figure.

        Returns
        -------
        `~matplotlib.axes.Axes`
            The axes that were drawn on.
        """
        return plot_bandpass(self._channel, axes)

    def _with_beam(self, beam: BeamShape | None) -> Self:
        other = copy.copy(self)
        vars(other).update(_channel=replace(self._channel, beam=beam))
        return other

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # it never changes, and fitters copy models often

    def __repr__(self) -> str:
        label = "" if self.name is None else f"{self.name!r}, "
        beam = "" if self.beam is None else f", beam={self.beam}"
        return (
            f"<Bandpass({label}nominal={self.nominal:.6g}, centroid={self.centroid:.6g}, "
            f"reference_index={self.reference_index:g}{beam})>"
        )


BandsLike: TypeAlias = (
    Bandpass | u.Quantity | Iterable[Bandpass | u.Quantity] | Mapping[str, Bandpass]
)


def as_bands(frequencies_or_bands: BandsLike) -> tuple[Bandpass, ...]:
    """Return bandpasses for a bandpass, frequencies, or a sequence or mapping of either."""
    items: Any = frequencies_or_bands
    if isinstance(items, Mapping):
        items = list(items.values())
    elif isinstance(items, Bandpass):
        items = [items]
    elif isinstance(items, str):
        raise TypeError(
            f"Expected bandpasses, not the text {items!r}. For an instrument's, see "
            "instrument_bands; a unit goes in unit=."
        )
    elif not isinstance(items, (list, tuple)) and hasattr(items, "shape"):
        hertz = np.atleast_1d(to_hertz("The frequency", items))
        if hertz.ndim != 1:
            raise ValueError(f"The frequencies must be 1-D, not of shape {hertz.shape}.")
        items = hertz * u.Hz
    items = list(items)
    if any(isinstance(item, (list, tuple)) for item in items):
        raise TypeError("The bands must be one flat list. Join lists with +.")
    bands = tuple(b if isinstance(b, Bandpass) else Bandpass.delta(b) for b in items)
    if not bands:
        raise ValueError("There must be at least one band or frequency.")
    return bands


def channel_of(band: Bandpass) -> Channel:
    """Return a band's numbers."""
    return band._channel  # noqa: SLF001


def channels_of(bands: Iterable[Bandpass]) -> list[Channel]:
    """Return the numbers of each band."""
    return list(map(channel_of, bands))


def check_units(bands: Sequence[Bandpass], units: Sequence[BandUnit]) -> None:
    """Refuse y as the unit of a band that lies at the null of the thermal effect."""
    for band in {band for band, unit in zip(bands, units, strict=True) if unit.kind == "y"}:
        channel_of(band).check_off_null(T_CMB.value)


def unit_factors(
    bands: Sequence[Bandpass], units: Sequence[BandUnit], target: BandUnit, T_cmb: u.Quantity
) -> Array:
    """Return what takes each band's reading from its own unit to ``target``."""
    kelvin = positive("T_cmb", T_cmb, u.K)
    factors = np.ones(len(bands))
    for row, (band, unit) in enumerate(zip(channels_of(bands), units, strict=True)):
        if unit != target:
            if target.kind == "y":
                band.check_off_null(kelvin)
            factors[row] = band_conversion(band, unit, target, kelvin, None)
    return factors


def with_beams(
    bands: Sequence[Bandpass], beams: Sequence[BeamShape | None]
) -> tuple[Bandpass, ...]:
    """Return the bands with these beams. None leaves a band its own."""
    pairs = list(zip(bands, beams, strict=True))
    # Rows that shared a band still do, so that it is integrated once.
    made: dict[tuple[Bandpass, BeamShape | None], Bandpass] = {
        (band, beam): band._with_beam(beam)  # noqa: SLF001
        for band, beam in set(pairs)
        if beam is not None and beam != channel_of(band).beam
    }
    return tuple(made.get(pair, pair[0]) for pair in pairs)


def without_beam(band: Bandpass) -> Bandpass:
    """Return the same band with no beam."""
    return band._with_beam(None)  # noqa: SLF001
