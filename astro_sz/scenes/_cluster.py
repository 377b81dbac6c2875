"""`Cluster`: profiles of gas at a place on the sky, as an astropy model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._support import Array, QuantityLike, Range, Values
from ..engine import BETA_MAX, BETA_PAR_RANGE, KT_MAX, KT_RANGE
from ..gas import BinnedProfile, UniversalPressure, mass_scaling_of, profile_function
from ..models import (
    CheckedParameter,
    RadialVelocity,
    copy_of,
    parameters_like,
    to_beta_par,
)
from ..units import as_quantity, positive
from ._base import (
    SceneModel,
    center_text,
    checked_center,
    fixed_parameter,
    joined_parameters,
    offset_parameters,
    printed_name,
    single_values,
    with_unit_if_zero,
)
from ._cluster_gas import ClusterGas, Radius
from ._components import PlainCluster

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

Profile: TypeAlias = "Model | Callable[[u.Quantity], u.Quantity] | u.Quantity"

_RATIO = Range(0.05, 1, remedy="It is the minor axis over the major one.")
_BETA_BOUNDS = (-BETA_MAX, BETA_MAX)
_EDGE_IN_R500 = 5


class Cluster(RadialVelocity, SceneModel):
    r"""Spherical gas on the sky, each shell of which emits the signal of its own temperature.

    Add clusters and `Source` to make a scene, and fit that to maps with `Posterior`. The
    cluster has the parameters of its profiles, with their bounds and flags. Where two names
    clash, the temperature's ends in ``_T``, and a profile's ties go on reading its own names.
    The cluster adds ``beta_par``, ``east``, ``north``, ``axis_ratio`` and ``angle``, which are
    fixed until you free them. ``radial_velocity``, ``compton_y`` and ``integrated_y`` follow
    from the parameters, and take priors.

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
        The major axis's direction, east of north in the ICRS, which is kept in degrees. With
        a flat prior, its samples keep to half a turn about the best fit.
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
        n_gas = len(parameters)
        for name, parameter in _temperature_parameters(kT).items():
            parameters[f"{name}_T" if name in parameters else name] = parameter
        beta = to_beta_par(with_unit_if_zero(radial_velocity, u.km / u.s))
        own = {
            "beta_par": fixed_parameter("beta_par", beta, None, BETA_PAR_RANGE, _BETA_BOUNDS),
            **offset_parameters(east, north),
            "axis_ratio": fixed_parameter("axis_ratio", axis_ratio, None, _RATIO, (0.05, 1)),
            # A free angle that the data do not fix must not turn for ever.
            "angle": fixed_parameter("angle", angle, u.deg, Range(), (-360, 360)),
        }
        super().__init__(joined_parameters(parameters, own), kwargs)
        self._gas = copy_of(gas) if isinstance(gas, Model) else gas
        # The profile of temperature, if there is one.
        self._temperature = kT if callable(kT) else None
        if isinstance(kT, Model):
            self._temperature = copy_of(kT)
        self._n_gas, self._radii = n_gas, {"r_max": r_max, "y_radius": y_radius}
        plain_gas = _cluster_gas(self._gas, kT, distance, r_max, y_radius)
        self._plain = PlainCluster(plain_gas, checked_center(center), len(self.param_names))
        plain_gas.check(single_values(self.param_names, self._native_values()))

    @property
    def gas(self) -> Profile:
        """A copy of the profile of pressure or density, with the cluster's present values."""
        is_model = isinstance(self._gas, Model)
        return self._with_own_values(self._gas, 0) if is_model else self._gas

    @property
    def temperature(self) -> Profile:
        """A copy of the temperature's profile with the present values, or the one kT."""
        if isinstance(self._temperature, Model):
            return self._with_own_values(self._temperature, self._n_gas)
        if self._temperature is not None:
            return self._temperature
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
        follows_mass = self._temperature is None and self._plain.n_profile_values == self._n_gas
        return {
            "gas": self.gas,
            "kT": None if follows_mass else self.temperature,
            "center": self.center,
            "distance": self.distance,
            **self._radii,
        }

    def _description(self) -> dict[str, str]:
        shown = {"gas": printed_name(self._gas)}
        if self._temperature is not None:
            shown["temperature"] = printed_name(self._temperature)
        center = center_text(self._plain.center)
        return shown | {"center": center, "distance": f"{self.distance:.6g}"}


def _temperature_parameters(kT: Profile | None) -> dict[str, CheckedParameter]:
    if isinstance(kT, Model):
        return parameters_like(kT)
    if kT is None or callable(kT):
        return {}
    return {"kT": fixed_parameter("kT", kT, u.keV, KT_RANGE, (0, KT_MAX))}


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

    # r500, and the values on which it depends.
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
    edge_positions = positions if r_max is None else ()
    return ClusterGas(function, temperature, kpc, edge, sphere, edge_positions, kinks)


def _temperature_function(
    gas: Model, kT: Profile | None, first: int
) -> Callable[[Array, Sequence[Values]], Values]:
    """Return kT as a function of a radius and the values, of which its own start at first."""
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
