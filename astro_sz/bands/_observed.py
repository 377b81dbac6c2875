"""A sky model as an instrument sees it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._support import (
    AnyArray,
    Array,
    QuantityLike,
    UnitLike,
    Values,
    check_broadcast,
    choose,
    has_unit,
)
from ..models import (
    FrequencyGrid,
    SkyFunction,
    SpectralModel,
    Ties,
    WrappingModel,
    check_fittable,
    copy_of,
    has_units,
    is_tied,
)
from ..units import BandUnit, model_input
from ._bandpass import Bandpass, BandsLike, as_bands, channels_of
from ._labels import Labels
from .averaging._response import solid_angles
from .averaging._sky_in_bands import SkyInBands
from .curves._channel import QUADRATURES
from .curves._unit_spectra import check_wien_tail, monochromatic_size, reaches_wien_tail
from .optics._beam import BeamsLike, beam_shape, beam_shapes


class Observed(SpectralModel, WrappingModel):
    """A sky model seen through bands, in an instrument's unit.

    It is a fittable model with the sky's parameter names, bounds, fixed flags
    and ties, and works on its own copy of the sky. Its input picks bands by
    nominal frequency, in any order and any subset.

    Parameters
    ----------
    sky : `~astropy.modeling.Model`
        Any model of surface brightness, compound or from astropy.
    bands : sequence of `Bandpass`, or `~astropy.units.Quantity`, optional
        Bands or plain frequencies. Without bands it only converts the unit, at any
        frequency.
    unit : str or `~astropy.units.Unit`
        A surface brightness, "mJy/beam" and the like, or "K_CMB" or "K_RJ" with
        any prefix. Those two come out as plain kelvin with that prefix. "y" is the
        reading over that of the classical thermal effect, and comes out as a pure number.
    beam : `Beam` or `~astropy.units.Quantity`, optional
        One beam, FWHM or solid angle, or one for each band. It replaces the bands' own,
        which in turn replace that of a point source. Only its solid angle counts here.
    T_cmb : `~astropy.units.Quantity`, optional
        The temperature that defines K_CMB and y, in kelvin. By default the sky's.
    quadrature : {"compressed", "full", "narrow"}
        The integral over each curve, taken as linear between its samples; the plain
        trapezoid sum over those samples; or the narrow-band expansion
        S(mean) + variance S''(mean) / 2.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name`` and ``meta``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import Bandpass, IsothermalSZ, Observed
    >>> bands = [Bandpass.tophat(nu * u.GHz, 30 * u.GHz) for nu in (90, 150)]
    >>> model = Observed(IsothermalSZ(), bands, unit="uK_CMB")
    >>> model(model.frequencies).round(1)
    <Quantity [-409.8, -243.6] uK>
    """

    def __init__(
        self,
        sky: Model,
        bands: BandsLike | None = None,
        *,
        unit: UnitLike = "MJy/sr",
        beam: BeamsLike = None,
        T_cmb: u.Quantity | None = None,
        quadrature: str = "compressed",
        **kwargs: object,
    ) -> None:
        function = SkyFunction(sky)
        WrappingModel.__init__(self, copy_of(sky), **kwargs)
        self._function = function
        self.linear = bool(sky.linear) and function.is_linear(range(len(function.names)))
        self._unit = BandUnit.parse(unit)
        self._T_cmb = function.cmb_temperature(T_cmb)
        choose("quadrature", quadrature, QUADRATURES)
        self._quadrature = quadrature
        self._bands = None if bands is None else as_bands(bands)
        if self._bands is None:
            (self._solid_angle,) = solid_angles(beam, [np.nan])
            self._unit_spectrum(np.array(1e11))  # fails now if a beam is missing
        else:
            channels = channels_of(self._bands)
            units = [self._unit] * len(channels)
            self._sky_in_bands = SkyInBands(
                function,
                function.values_of(sky),
                channels,
                units,
                self._T_cmb,
                beam,
                quadrature,
            )
            self._labels = Labels(channels)
        self._beam = _beam_sizes(beam, self._bands)

    @property
    def sky(self) -> Model:
        """The sky model. It shares this model's parameters, fitted values included."""
        return self._unwrap()

    @property
    def bands(self) -> tuple[Bandpass, ...] | None:
        """The bands, in the order given, or None if only the unit is converted."""
        return self._bands

    @property
    def frequencies(self) -> u.Quantity | None:
        """The input that picks every band in order.

        Bands with one nominal frequency are told apart by a few parts in 1e9.
        """
        return None if self._bands is None else self._labels.hertz / 1e9 * u.GHz

    @property
    def unit(self) -> str:
        """The instrument's unit."""
        return str(self._unit)

    @property
    def beam(self) -> u.Quantity | None:
        """The FWHM or solid angle that replaces those of the bands."""
        return None if self._beam is None else self._beam.copy()

    @property
    def T_cmb(self) -> u.Quantity:
        """The temperature that defines K_CMB."""
        return self._T_cmb * u.K

    @property
    def quadrature(self) -> str:
        """How each band is integrated."""
        return self._quadrature

    @property
    def return_units(self) -> dict[str, u.UnitBase]:
        """The instrument's unit, with K_CMB and K_RJ as plain kelvin."""
        return {self.outputs[0]: self._unit.unit}

    @property
    def _keywords(self) -> dict[str, object]:
        names = ("bands", "unit", "beam", "T_cmb", "quadrature")
        return {name: getattr(self, name) for name in names}

    def __getitem__(self, index: int | str | slice) -> Model:
        """Return a component of a compound sky, so that its ties work here too."""
        return self._wrapped[index]

    def __call__(self, *inputs: QuantityLike, **options: object) -> Values:
        """Return the reading of the band that each frequency labels.

        Parameters
        ----------
        *inputs : `~astropy.units.Quantity`
            One array of nominal frequencies, such as `frequencies`, in any spectral unit.
            Bare numbers are Hz.
        **options
            astropy's, such as ``equivalencies``.

        Returns
        -------
        `~astropy.units.Quantity`
            The readings in `unit`, in the shape of the input and the parameters.
        """
        if not self._is_plain_call(inputs, options):
            return self._call_astropy(inputs, options)
        hertz, with_unit = model_input(inputs[0])
        values = self._function.values_of(self)
        result = self._output(hertz, values, with_unit or has_units(self))
        return result if result.ndim else result[()]

    def evaluate(self, x: QuantityLike, *parameters: QuantityLike) -> Array:
        """Return the readings for other parameters, as fitters ask for them.

        Parameters
        ----------
        x : `~astropy.units.Quantity` or array-like
            Nominal frequencies. Bare numbers are Hz.
        *parameters : `~astropy.units.Quantity` or array-like
            The sky's, in the order of ``param_names``. Bare numbers are in its own units.

        Returns
        -------
        `~astropy.units.Quantity` or numpy.ndarray
            The readings in `unit`. They are bare numbers if all the arguments are.
        """
        hertz, with_unit = model_input(x)
        with_unit = with_unit or any(map(has_unit, parameters))
        return self._output(hertz, self._function.bare(parameters), with_unit)

    @property
    def fit_deriv(self) -> Callable[..., list[Array]] | None:
        """The derivatives, as a function with the arguments of `evaluate`.

        They are analytic for each component that has a ``fit_deriv``, and central
        differences for the others. Those of free parameters include what they do
        through ties.
        """
        if not is_tied(self):
            return lambda *arguments: list(self._derivatives(*arguments))
        ties = Ties(self)
        try:
            ties.apply(self._function.values_of(self))
        except (AttributeError, LookupError, TypeError):
            return None  # the ties belong to a compound that holds this model
        free = [i for i in range(len(self.param_names)) if i not in ties.indices]

        def through_ties(x: QuantityLike, *parameters: QuantityLike) -> list[Array]:
            rows = self._derivatives(x, *parameters)
            values = np.ravel(self._function.bare(parameters)).tolist()
            rows[free] = np.tensordot(ties.chain_rule(values, free), rows, axes=1)
            return list(rows)

        return through_ties

    def _derivatives(self, x: QuantityLike, *parameters: QuantityLike) -> Array:
        hertz, _ = model_input(x)
        values = [float(np.squeeze(value)) for value in self._function.bare(parameters)]
        self._function.check(values)
        if self._bands is None:
            at = FrequencyGrid(hertz, self._solid_angle)
            return self._function.linearised(at, values)[:-1] / self._unit_spectrum(hertz)
        return self._sky_in_bands.linearised(values)[:-1, self._labels.index(hertz)]

    def _output(self, hertz: Array, values: Sequence[Values], with_unit: bool) -> Array:
        self._function.check(values)
        # A fitter passes no units, and its trials need not be accurate.
        evaluate = self._converted if self._bands is None else self._in_bands
        result = np.asarray(evaluate(hertz, values, checked=with_unit))
        return u.Quantity(result, self._unit.unit, copy=False) if with_unit else result

    def _converted(self, hertz: Array, values: Sequence[Values], *, checked: bool) -> Array:
        at, size = FrequencyGrid(hertz, self._solid_angle), self._unit_spectrum(hertz)
        sky = self._function.value(at, values)
        if checked and reaches_wien_tail(self._unit, hertz):
            check_wien_tail(self._unit, hertz, sky, self._function.error_floor(at, values))
        return sky / size

    def _in_bands(self, hertz: Array, values: Sequence[Values], *, checked: bool) -> Array:
        index, readings = self._labels.index(hertz), self._sky_in_bands.observe(values)
        if checked:
            self._sky_in_bands.check_resolved(values)
            self._sky_in_bands.check_wien_tail(values, readings, index.ravel())
        if readings.ndim == 1:
            return readings[index]
        check_broadcast(hertz.shape, readings.shape[:-1])
        return readings[*np.indices(readings.shape[:-1], sparse=True), index]

    def _unit_spectrum(self, hertz: Array) -> Array:
        return monochromatic_size(self._unit, hertz, self._T_cmb, self._solid_angle)

    def _parameter_units_for_data_units(
        self,
        inputs_unit: Mapping[str, u.UnitBase],
        outputs_unit: Mapping[str, u.UnitBase],
    ) -> dict[str, u.UnitBase]:
        self._check_data_units(inputs_unit, outputs_unit, self._unit.unit)
        check_fittable(self._wrapped)
        pairs = zip(self.param_names, self._function.units, strict=True)
        return {name: unit for name, unit in pairs if unit is not None}


def _beam_sizes(beam: AnyArray, bands: Sequence[Bandpass] | None) -> u.Quantity | None:
    """Return ``beam`` as one Quantity. Beams of mixed kinds become solid angles."""
    if beam is None:
        return None
    if not isinstance(beam, (list, tuple)) and np.ndim(beam) == 0:
        return beam_shape(beam).quantity
    own = [np.nan] if bands is None else [band.solid_angle for band in channels_of(bands)]
    sizes = [shape.quantity for shape in beam_shapes(beam, len(own)) if shape is not None]
    if len(sizes) == len(own) and all(size.unit.is_equivalent(sizes[0].unit) for size in sizes):
        return u.Quantity(sizes)
    return solid_angles(beam, own) * u.sr
