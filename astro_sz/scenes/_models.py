"""`Cluster` and `Source`: the astropy models that a scene is a sum of."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._geometry import angles_of, unit_vectors, wcs_from_fits
from .._support import AnyArray, Array, QuantityLike, Range, Values
from ..engine import BETA_MAX, BETA_PAR_RANGE, KT_MAX, KT_RANGE
from ..gas import BinnedProfile, UniversalPressure, mass_scaling_of, profile_function
from ..models import (
    CheckedParameter,
    ComposedModel,
    ModelOptions,
    PointSource,
    RadialVelocity,
    SkyFunction,
    copy_of,
    parameters_like,
    to_beta_par,
    with_values,
)
from ..units import INTENSITY, as_quantity, positive, to_hertz, value_in
from ._cluster_gas import ClusterGas, Radius
from ._components import ClusterShape, ImageShape, PlainCluster, PlainComponent, PlainSource
from ._images import checked_image, model_function
from ._view import ICRS, middle_of

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord
    from astropy.io.fits import ImageHDU

Profile: TypeAlias = "Model | Callable[[u.Quantity], u.Quantity] | u.Quantity"

_AXIS_RATIO = Range(0.05, 1, remedy="It is the minor axis over the major one.")
_EDGE_IN_R500 = 5


class SceneModel(ComposedModel):
    """A part of a scene: a function of right ascension, declination and frequency."""

    n_inputs = 3
    _plain: PlainComponent

    def __init__(
        self, parameters: Mapping[str, CheckedParameter], options: ModelOptions
    ) -> None:
        super().__init__(parameters, options)
        self.inputs, self.outputs = ("ra", "dec", "frequency"), ("intensity",)

    @property
    def center(self) -> SkyCoord | None:
        """The place, in the ICRS, from which ``east`` and ``north`` are measured."""
        from astropy.coordinates import SkyCoord

        center = self._plain.center
        return None if center is None else SkyCoord(*angles_of(center), unit="deg")

    def __call__(self, *inputs: u.Quantity, **options: object) -> u.Quantity:
        """Return the brightness of the sky, with no instrument.

        Parameters
        ----------
        *inputs : `~astropy.units.Quantity`
            The right ascension and declination in the ICRS, and a frequency or wavelength.
            They broadcast together.
        **options
            astropy's keywords for a call.

        Returns
        -------
        `~astropy.units.Quantity`
            In MJy/sr. A point source is 0 here: it shows only through a beam.
        """
        if len(inputs) != 3 or options:
            return Model.__call__(self, *inputs, **options)
        return self.evaluate(*inputs, *self._native_values())

    def evaluate(
        self, ra: u.Quantity, dec: u.Quantity, frequency: u.Quantity, *parameters: QuantityLike
    ) -> u.Quantity:
        """Return the brightness for other parameters, as astropy's compounds ask for it.

        Parameters
        ----------
        ra, dec, frequency : `~astropy.units.Quantity`
            As for a call.
        *parameters : float or `~astropy.units.Quantity`
            One value for each of ``param_names``.

        Returns
        -------
        `~astropy.units.Quantity`
            In MJy/sr.
        """
        own = self._checked_parameters()
        values = [p.native(value) for p, value in zip(own, parameters, strict=True)]
        values = single_values(self.param_names, values)
        self._plain.check(values)
        angles = value_in("ra", ra, u.rad), value_in("dec", dec, u.rad)
        hertz = to_hertz("frequency", frequency)
        if not (hertz > 0).all() or (np.abs(angles[1]) > np.pi / 2 + 1e-9).any():
            raise ValueError("frequency must be above 0, and dec within 90 degrees of 0.")
        directions = np.moveaxis(unit_vectors(*np.broadcast_arrays(*angles)), 0, -1)
        return self._plain.brightness(directions, hertz, values) * INTENSITY

    def _with_own_values(self, model: Profile, first: int) -> Profile:
        """Return a copy of a part, with the present values of its parameters."""
        if not isinstance(model, Model):
            return model
        return with_values(
            model, dict(zip(model.param_names, self._native_values()[first:], strict=False))
        )


class Cluster(RadialVelocity, SceneModel):
    r"""Spherical gas on the sky, each shell of which emits the signal of its own temperature.

    Add clusters and `Source` to make a scene, and fit that to maps with `Posterior`. The
    cluster has the parameters of its profiles, with their bounds and flags. Where two names
    clash, the temperature's ends in ``_T``. Its own are ``beta_par``, ``east``, ``north``,
    ``axis_ratio`` and ``angle``, which are fixed until you free them. ``radial_velocity``,
    ``compton_y`` and ``integrated_y`` follow from those, and take priors.

    Parameters
    ----------
    gas : `~astropy.modeling.Model`
        A profile of the electrons' pressure or density, such as `~astro_sz.gas.GNFWPressure`
        or `~astro_sz.gas.BinnedProfile`, or any model or function of a length.
    kT : `~astropy.units.Quantity` or `~astropy.modeling.Model`, optional
        One temperature, which becomes the fixed parameter ``kT``, or a profile of it, up to
        200 keV. At 0 keV a pressure gives the classical signal. By default that of a
        `~astro_sz.gas.UniversalPressure`, which follows its mass.
    center : `~astropy.coordinates.SkyCoord`
        The cluster's place.
    distance : `~astropy.units.Quantity`, optional
        The angular-diameter distance. By default that of a `~astro_sz.gas.UniversalPressure`.
    r_max : `~astropy.units.Quantity`, optional
        Where the gas ends, as a length or an angle. By default at 5 r500, which moves with a
        fit, or at a binned profile's last radius. Other profiles need it.
    y_radius : `~astropy.units.Quantity`, optional
        The sphere of ``integrated_y``, likewise. By default r500, or without one ``r_max``.
    radial_velocity : `~astropy.units.Quantity`
        The bulk velocity, positive away from the observer.
    east, north : `~astropy.units.Quantity`
        The offset from ``center``, which is kept in arcmin.
    axis_ratio : float
        The minor axis over the major one, q, from 0.05 to 1. The projection is read at
        :math:`R^2 = q a^2 + b^2/q`, for offsets a and b along them, which keeps the flux.
    angle : `~astropy.units.Quantity`
        The major axis's direction, east of north in the ICRS, which is kept in degrees.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name`` and ``meta``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> from astropy.cosmology import Planck18
    >>> from astro_sz import Cluster
    >>> from astro_sz.gas import UniversalPressure
    >>> gas = UniversalPressure(6e14 * u.Msun, 0.3, cosmology=Planck18)
    >>> cluster = Cluster(gas, center=SkyCoord(150, 2, unit="deg"))
    >>> cluster.param_names
    ('M500', 'beta_par', 'east', 'north', 'axis_ratio', 'angle')
    >>> print(f"{cluster.compton_y:.2e}")
    1.45e-04
    >>> print(f"{cluster(150 * u.deg, 2.02 * u.deg, 150 * u.GHz):.3f}")
    -0.047 MJy / sr
    """

    _plain: PlainCluster

    def __init__(
        self,
        gas: Profile,
        kT: Profile | None = None,
        *,
        center: SkyCoord,
        distance: u.Quantity | None = None,
        r_max: u.Quantity | None = None,
        y_radius: u.Quantity | None = None,
        radial_velocity: QuantityLike = 0,
        east: QuantityLike = 0,
        north: QuantityLike = 0,
        axis_ratio: float = 1,
        angle: QuantityLike = 0,
        **kwargs: object,
    ) -> None:
        parameters = parameters_like(gas) if isinstance(gas, Model) else {}
        n_gas, is_isothermal = len(parameters), kT is not None and not callable(kT)
        for name, parameter in _temperature_parameters(kT).items():
            parameters[f"{name}_T" if name in parameters else name] = parameter
        beta_par = to_beta_par(_or_zero(radial_velocity, u.km / u.s))
        own = {
            "beta_par": _fixed(
                "beta_par", beta_par, None, BETA_PAR_RANGE, (-BETA_MAX, BETA_MAX)
            ),
            **_offsets(east, north),
            "axis_ratio": _fixed("axis_ratio", axis_ratio, None, _AXIS_RATIO, (0.05, 1)),
            # A free angle that the data do not fix must not turn for ever.
            "angle": _fixed("angle", _or_zero(angle, u.deg), u.deg, Range(), (-360, 360)),
        }
        super().__init__(_joined(parameters, own), kwargs)
        self._gas = copy_of(gas) if isinstance(gas, Model) else gas
        self._temperature = (
            copy_of(kT) if isinstance(kT, Model) else None if is_isothermal else kT
        )
        self._n_gas, self._radii = n_gas, {"r_max": r_max, "y_radius": y_radius}
        plain_gas = _cluster_gas(self._gas, kT, distance, r_max, y_radius)
        self._plain = PlainCluster(plain_gas, _checked_center(center), len(self.param_names))
        plain_gas.check(single_values(self.param_names, self._native_values()))

    @property
    def gas(self) -> Profile:
        """A copy of the profile of pressure or density, with the cluster's present values."""
        return self._with_own_values(self._gas, 0)

    @property
    def temperature(self) -> Profile:
        """A copy of the temperature's profile with the present values, or the one kT."""
        if self._temperature is not None:
            return self._with_own_values(self._temperature, self._n_gas)
        return self._plain.gas.temperature(np.ones(1), self._native_values()) * u.keV

    @property
    def distance(self) -> u.Quantity:
        """The angular-diameter distance."""
        return self._plain.gas.distance / 1000 * u.Mpc

    @property
    def r_max(self) -> u.Quantity:
        """The radius at which the gas ends."""
        return self._plain.gas.r_max(self._native_values()) * u.kpc

    @property
    def compton_y(self) -> float:
        """The Compton parameter through the centre, without a beam."""
        return self._plain.gas.compton_y(*self._native_values())

    @property
    def integrated_y(self) -> u.Quantity:
        """The integral of y over the sphere of ``y_radius``, in arcmin^2."""
        return self._plain.gas.integrated_y(*self._native_values()) * u.arcmin**2

    @property
    def _keywords(self) -> dict[str, object]:
        follows_mass = self._temperature is None and len(self.param_names) == self._n_gas + 5
        return {
            "gas": self.gas,
            "kT": None if follows_mass else self.temperature,
            "center": self.center,
            "distance": self.distance,
            **self._radii,
        }

    def __repr__(self) -> str:
        return self._format_repr(args=[_kind(self._gas)], kwargs=_printed(self))

    def __str__(self) -> str:
        return self._format_str(keywords=[("gas", _kind(self._gas)), *_printed(self).items()])


class Source(SceneModel):
    """A point, or a shape that is held fixed, with any spectrum.

    It has the parameters of its spectrum, and ``east`` and ``north``, which are fixed until
    you free them.

    Parameters
    ----------
    spectrum : `~astropy.modeling.Model`, optional
        Any sky model: a flux density for a point, and otherwise the surface brightness where
        the shape is 1. By default a `PointSource` of 1 mJy, or with a shape of 0.1 MJy/sr.
    center : `~astropy.coordinates.SkyCoord`, optional
        The place of a point or of a 2-D model. A cluster and an image bring their own.
    shape : optional
        A `Cluster`, for its y over its central y; an astropy 2-D model of the offsets east
        and north in arcmin; an image HDU with a WCS; or an array on the maps' own pixels. An
        image holds the means over its pixels, before any beam, and is 0 beyond them.
    east, north : `~astropy.units.Quantity`
        The offset from that place, which is kept in arcmin.
    **kwargs
        astropy's ``fixed``, ``tied``, ``bounds``, ``name`` and ``meta``.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> from astro_sz import PointSource, Source
    >>> Source(PointSource(2 * u.mJy), center=SkyCoord(150, 2, unit="deg")).param_names
    ('amplitude', 'alpha', 'east', 'north')
    """

    _plain: PlainSource

    def __init__(
        self,
        spectrum: Model | None = None,
        *,
        center: SkyCoord | None = None,
        shape: Model | ImageHDU | AnyArray | None = None,
        east: QuantityLike = 0,
        north: QuantityLike = 0,
        **kwargs: object,
    ) -> None:
        usual = 1 * u.mJy if shape is None else 0.1 * INTENSITY
        sky = PointSource(usual) if spectrum is None else spectrum
        function = SkyFunction(sky)
        super().__init__(_joined(parameters_like(sky), _offsets(east, north)), kwargs)
        self._spectrum = copy_of(sky)
        self._shape = copy_of(shape) if isinstance(shape, Model) else None
        plain_shape, own_center = _plain_shape(shape if self._shape is None else self._shape)
        has_place = isinstance(plain_shape, (ClusterShape, ImageShape))
        if has_place == (center is not None):
            raise TypeError(
                "A cluster or an image as the shape brings its own place: leave center= out."
                if has_place
                else "A point, or a 2-D model as the shape, needs center=, a SkyCoord."
            )
        place = own_center if has_place else _checked_center(center)
        self._plain = PlainSource(function, place, plain_shape)
        self._plain.check(self._native_values())

    @property
    def spectrum(self) -> Model:
        """A copy of the spectrum, with the source's present values."""
        return self._with_own_values(self._spectrum, 0)

    @property
    def shape(self) -> Model | ImageHDU | Array | None:
        """A copy of the shape, or None for a point."""
        from astropy.io import fits

        shape = self._plain.shape
        if not isinstance(shape, ImageShape):
            return None if self._shape is None else copy_of(self._shape)
        image = shape.image.copy()
        return (
            image
            if shape.wcs is None
            else fits.ImageHDU(image, shape.wcs.to_header(relax=True))
        )

    @property
    def _keywords(self) -> dict[str, object]:
        has_place = isinstance(self._plain.shape, (ClusterShape, ImageShape))
        center = None if has_place else self.center
        return {"spectrum": self.spectrum, "center": center, "shape": self.shape}

    def __repr__(self) -> str:
        return self._format_repr(args=[_kind(self._spectrum)], kwargs=_printed(self))

    def __str__(self) -> str:
        keywords = [("spectrum", _kind(self._spectrum)), *_printed(self).items()]
        return self._format_str(keywords=keywords)


def plain_component(model: SceneModel) -> PlainComponent:
    """Return a cluster or a source on bare numbers."""
    return model._plain  # noqa: SLF001


def single_values(names: Sequence[str], values: Sequence[Values]) -> list[float]:
    """Return parameters as floats. A scene has one number for each."""
    for name, value in zip(names, values, strict=False):
        if np.size(value) != 1 or np.isnan(value):
            raise ValueError(f"In a scene, {name} must be one number, not an array or NaN.")
    return [float(np.squeeze(value)) for value in values]


class _Text(str):
    """Text that astropy prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _kind(part: object) -> _Text:
    return _Text(getattr(part, "name", None) or type(part).__name__)


def _printed(model: SceneModel) -> dict[str, _Text]:
    """Return the keywords that a repr shows: each on part of one line."""
    plain = plain_component(model)
    shown = {}
    if plain.center is not None:
        shown["center"] = _Text("({:.5f}, {:.5f}) deg".format(*angles_of(plain.center)))
    if isinstance(plain, PlainCluster):
        shown["distance"] = _Text(f"{model.distance:.6g}")
    elif plain.shape is not None:
        shown["shape"] = (
            _Text("image") if isinstance(plain.shape, ImageShape) else _kind(model.shape)
        )
    return shown


def _or_zero(value: Values, unit: u.UnitBase) -> QuantityLike:
    """Zero is the same in any unit, so it needs none."""
    return (
        0 * unit if as_quantity(value) is None and np.ndim(value) == 0 and value == 0 else value
    )


def _fixed(
    name: str,
    value: QuantityLike,
    unit: u.UnitBase | None,
    valid: Range,
    bounds: tuple[float | None, float | None] = (None, None),
) -> CheckedParameter:
    (number,) = single_values([name], [value_in(name, value, unit or u.one)])
    valid.check(name, number)
    return CheckedParameter(default=number, unit=unit, fixed=True, bounds=bounds, valid=valid)


def _offsets(east: QuantityLike, north: QuantityLike) -> dict[str, CheckedParameter]:
    given = {"east": east, "north": north}
    return {n: _fixed(n, _or_zero(v, u.arcmin), u.arcmin, Range()) for n, v in given.items()}


def _joined(
    borrowed: dict[str, CheckedParameter], own: dict[str, CheckedParameter]
) -> dict[str, CheckedParameter]:
    taken = {*own, "center", "distance", "gas", "r_max", "shape", "spectrum"}
    if clashes := taken & set(borrowed):
        raise ValueError(f"A part of the model has a parameter {clashes.pop()!r}. Rename it.")
    return borrowed | own


def _temperature_parameters(kT: Profile | None) -> dict[str, CheckedParameter]:
    if isinstance(kT, Model):
        return parameters_like(kT)
    if kT is None or callable(kT):
        return {}
    return {"kT": _fixed("kT", _or_zero(kT, u.keV), u.keV, KT_RANGE, (0, KT_MAX))}


def _checked_center(center: SkyCoord) -> Array:
    """Return a place as a unit vector in the ICRS."""
    if not hasattr(center, "transform_to") or np.size(center) != 1:
        raise TypeError(f"center must be a SkyCoord of one place, not {center!r}.")
    direction = ICRS.direction_of(center).reshape(3)
    if not np.isfinite(direction).all():
        raise ValueError("center is NaN or masked.")
    return direction


def _plain_shape(
    shape: Model | ImageHDU | AnyArray | None,
) -> tuple[ClusterShape | ImageShape | Model | None, Array | None]:
    """Return a source's shape, and the place that it brings, if any."""
    if isinstance(shape, Cluster):
        cluster = plain_component(shape)
        assert isinstance(cluster, PlainCluster)
        values = single_values(shape.param_names, shape.parameters)
        cluster.central_y(values)
        return ClusterShape(cluster, values), cluster.center
    if isinstance(shape, Model):
        model_function(shape)(np.ones(1), np.ones(1))
    if shape is None or isinstance(shape, Model):
        return shape, None
    if not hasattr(shape, "header"):
        return ImageShape(checked_image(shape), None), None
    image, wcs = checked_image(shape.data), wcs_from_fits(shape.header)
    if wcs is None or not wcs.is_celestial:
        raise ValueError("An HDU as a shape needs a celestial WCS with two axes.")
    return ImageShape(image, wcs), middle_of(wcs, image.shape)


def _cluster_gas(
    gas: Model,
    kT: Profile | None,
    distance: u.Quantity | None,
    r_max: u.Quantity | None,
    y_radius: u.Quantity | None,
) -> ClusterGas:
    """Settle a cluster's temperature, distance and radii, from its arguments or its profile."""
    function = profile_function(gas)
    if function.kind == "temperature":
        raise u.UnitsError("gas must be a pressure or a density. The temperature goes in kT.")
    is_universal = isinstance(gas, UniversalPressure)
    for name, given in (("kT", kT), ("distance", distance)):
        if given is None and not is_universal:
            raise TypeError(f"A cluster needs {name}, unless its gas is a UniversalPressure.")
    if distance is None:
        distance = gas.cosmology.angular_diameter_distance(gas.z)
    kpc = positive("distance", distance, u.kpc)

    r500: Radius | None = None
    positions: tuple[int, ...] = ()
    if is_universal:
        r500, positions = partial(_of_value, mass_scaling_of(gas).r500, 0), (0,)
    elif "r500" in function.names:
        to_kpc = partial(np.multiply, gas.r500.unit.to(u.kpc))
        positions = (function.names.index("r500"),)
        r500 = partial(_of_value, to_kpc, *positions)
    if r_max is None and isinstance(gas, BinnedProfile):
        r_max = gas.radii[-1]
    if r_max is not None:
        edge = _constant("r_max", r_max, kpc)
    elif r500 is not None:
        edge = partial(_times, _EDGE_IN_R500, r500)
    else:
        raise TypeError("This profile has no r500, so the cluster needs r_max, where it ends.")
    sphere = (r500 or edge) if y_radius is None else _constant("y_radius", y_radius, kpc)
    binned = [p.radii.to_value(u.kpc) for p in (gas, kT) if isinstance(p, BinnedProfile)]
    kinks = tuple(sorted({float(r) for radii in binned for r in radii[1:-1]}))
    temperature = _temperature_function(gas, kT, len(function.names))
    return ClusterGas(
        function, temperature, kpc, edge, sphere, positions * (r_max is None), kinks
    )


def _temperature_function(
    gas: Model, kT: Profile | None, first: int
) -> Callable[[Array, Sequence[Values]], Values]:
    if kT is None:
        return partial(_everywhere, partial(_of_value, mass_scaling_of(gas).kT, 0))
    if not callable(kT):
        return partial(_everywhere, partial(_of_value, np.asarray, first))
    function = profile_function(kT)
    if function.kind != "temperature":
        raise u.UnitsError(f"kT must be a temperature, but its profile is a {function.kind}.")
    return partial(_of_part, function.evaluate, slice(first, first + len(function.names)))


def _constant(name: str, radius: u.Quantity, distance: float) -> Radius:
    """Return a radius that was given as a length or as an angle."""
    quantity = as_quantity(radius)
    if quantity is not None and quantity.unit.is_equivalent(u.rad):
        return partial(_number, positive(name, radius, u.rad) * distance)
    return partial(_number, positive(name, radius, u.kpc))


# These stand in for lambdas, which would not pickle.


def _number(number: float, values: Sequence[Values]) -> float:
    return number


def _of_value(
    function: Callable[[Values], Values], index: int, values: Sequence[Values]
) -> Values:
    return function(values[index])


def _times(factor: float, radius: Radius, values: Sequence[Values]) -> Values:
    return factor * radius(values)


def _everywhere(function: Radius, r: Array, values: Sequence[Values]) -> Values:
    return function(values)


def _of_part(
    function: Callable[..., Array], part: slice, r: Array, values: Sequence[Values]
) -> Array:
    return function(r, *values[part])
