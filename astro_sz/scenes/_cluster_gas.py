"""The gas of a spherical cluster on bare numbers: what each shell emits, and its integrals.

Radii are in kpc. ``values`` are a cluster's parameters in order: those of its gas, those of
its temperature, beta_par, and the four of its place and shape. Each is a float or an array,
and a radius has one more axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy import constants
from astropy import units as u
from numpy.polynomial import chebyshev

from .._support import Array, Dual, Values, blocks
from ..engine import ELECTRON_KEV, KT_MAX, signal, unit_gauss_rule
from ..exceptions import OutOfRangeError
from ..gas import ProfileFunction
from ..units import KELVIN_PER_HZ, T_CMB, intensity_scale

# A radius as a function of the values.
Radius = Callable[[Sequence[Values]], Values]
# The position of beta_par among the values, from their end.
BETA_PAR = -5

_DEPTH_PER_CM3_KPC = float((constants.sigma_T * u.kpc / u.cm**3).to_value(u.one))
_ARCMIN2_PER_SR = u.sr.to(u.arcmin**2)
# The signal is a Chebyshev series in ln(1 + kT / 10 keV), good to 1e-8 of its peak.
_N_TERMS, _KNEE_KEV = 22, 10.0
# Within this share of r_max lies no volume to speak of, and the profiles are not checked.
_CORE = 1e-3
# The integrals over radius span so many e-folds. Inside them a profile is a power law.
_E_FOLDS = 12
_VECTORS_PER_BLOCK = 4096


class ShellSignal:
    """What some bands read of gas of any temperature and velocity, as three series in kT.

    They are Y / theta, and the terms in beta_par and in its square. ``average`` takes
    intensities at ``hertz``, on a last axis, to the bands.
    """

    def __init__(self, hertz: Array, average: Callable[[Array], Array]) -> None:
        points = chebyshev.chebpts1(_N_TERMS)
        kT = _KNEE_KEV * np.expm1((points + 1) / 2 * math.log1p(KT_MAX / _KNEE_KEV))
        x, step = hertz * (KELVIN_PER_HZ / T_CMB.value), 0.05
        # The engine's signal is a quadratic in the velocity, so three values give it whole.
        below, rest, above = (
            average(intensity_scale(T_CMB.value) * x**3 * signal(x, kT[:, None], beta))
            for beta in (-step, 0.0, step)
        )
        terms = (
            rest * ELECTRON_KEV / kT[:, None],
            (above - below) / (2 * step),
            (above + below - 2 * rest) / (2 * step**2),
        )
        at_points = chebyshev.chebvander(points, _N_TERMS - 1)
        self.series = np.linalg.solve(at_points, np.array(terms))

    @staticmethod
    def polynomials(kT: Values) -> Array:
        """Return the series' terms at some temperatures, on a new last axis."""
        place = 2 * np.log1p(kT / _KNEE_KEV) / math.log1p(KT_MAX / _KNEE_KEV) - 1
        return chebyshev.chebvander(place, _N_TERMS - 1)


class Shells(NamedTuple):
    """Compton y and the optical depth for each kpc along a line of sight, and kT in keV."""

    y: Array
    tau: Array
    kT: Array


@dataclass(frozen=True, eq=False)
class ClusterGas:
    """A cluster's profiles, and how far they reach."""

    gas: ProfileFunction
    # kT in keV, from a radius and the values. It may lack the radius's axis.
    temperature: Callable[[Array, Sequence[Values]], Values]
    distance: float
    r_max: Radius
    y_radius: Radius
    # The positions of the values on which r_max depends.
    edge_positions: tuple[int, ...]
    # Radii at which a profile has a kink.
    kinks: tuple[float, ...]

    def shells(self, r: Array, values: Sequence[Values]) -> Shells:
        """Return the gas at some radii. Its temperature is NaN where it is out of range."""
        columns = [value if np.ndim(value) == 0 else value[..., None] for value in values]
        amount = self.gas.evaluate(r, *columns[: len(self.gas.names)]) * _DEPTH_PER_CM3_KPC
        kT = np.atleast_1d(self.temperature(r, columns))
        if not (kT.min() >= 0 and kT.max() <= KT_MAX):
            # Gas beyond the edge, and the very centre of a rising profile, do not count.
            edge = self.r_max(columns)
            counts = (r > _CORE * edge) & (r <= edge)
            kT = np.where(counts & ((kT < 0) | (kT > KT_MAX)), np.nan, kT.clip(0, KT_MAX))
        if self.gas.kind == "density":
            return Shells(amount * kT / ELECTRON_KEV, amount, kT)
        with np.errstate(divide="ignore", invalid="ignore"):
            return Shells(amount / ELECTRON_KEV, amount / kT, kT)

    def emission(self, r: Array, values: Sequence[Values], in_bands: ShellSignal) -> Array:
        """Return what each band reads of one kpc of gas. The bands come before the radii."""
        y, tau, kT = self.shells(r, values)
        polynomials = in_bands.polynomials(kT)
        result = y[..., None] * (polynomials @ in_bands.series[0])
        if np.any(beta := values[BETA_PAR]):
            beta = np.reshape(beta, (*np.shape(beta), 1, 1))
            linear, square = (polynomials @ series for series in in_bands.series[1:])
            # The optical depth is in the CMB's frame, and the signal wants the gas's own.
            result = (result + tau[..., None] * beta * (linear + beta * square)) * (1 - beta)
        return np.swapaxes(result, -1, -2)

    def check(self, values: Sequence[float]) -> None:
        """Raise if the gas cannot have these values."""
        edge = self.r_max(values)
        r = edge * np.geomspace(1.001 * _CORE, 1, 200)
        kT = np.broadcast_to(self.temperature(r, values), r.shape)
        if not (is_valid := (kT >= 0) & (kT <= KT_MAX)).all():
            raise OutOfRangeError(
                f"The cluster's temperature is {kT[is_valid.argmin()]:.4g} keV at "
                f"{r[is_valid.argmin()]:.4g} kpc, and must be from 0 to {KT_MAX:g} keV."
            )
        y, tau, _ = self.shells(r, values)
        if not (is_valid := np.isfinite(y)).all():
            raise ValueError(
                f"The cluster's {self.gas.kind} diverges or is not defined at "
                f"{r[is_valid.argmin()]:.4g} kpc. It must be finite out to r_max."
            )
        if not np.isfinite(self._integral(values, edge, 2)):
            raise ValueError(
                f"The cluster's {self.gas.kind} diverges at its centre: it rises there as r^-3 "
                "or faster, so its total is infinite. Make the inner slope shallower."
            )
        if values[BETA_PAR] and not np.isfinite(tau).all():
            raise ValueError(
                "A pressure at 0 keV has no optical depth, so it can have no velocity. Give "
                "the cluster a temperature."
            )

    def compton_y(self, *values: Values) -> Values:
        """Return y through the centre. It is infinite if the pressure rises as 1 / r."""
        return 2 * self._integral(values, self.r_max(values), 0)

    def integrated_y(self, *values: Values) -> Values:
        """Return the integral of y over the sphere of y_radius, in arcmin^2."""
        radius = np.minimum(self.y_radius(values), self.r_max(values))
        return (
            4 * math.pi * _ARCMIN2_PER_SR / self.distance**2 * self._integral(values, radius, 2)
        )

    def _integral(self, values: Sequence[Values], radius: Values, power: int) -> Values:
        """Return the integral of r^power dy from the centre to a radius."""
        shape = np.broadcast_shapes(*map(np.shape, values))
        # Panels end at the kinks, unless each vector has a radius of its own.
        inner = [] if np.ndim(radius) else [r for r in self.kinks if r < radius]
        kinks = [math.log(r / radius) for r in inner]
        edges = np.union1d(np.linspace(-_E_FOLDS, 0, 2 * _E_FOLDS + 1), kinks)
        points, weights = unit_gauss_rule(4)
        logs = np.append(edges[0], edges[:-1, None] + np.diff(edges)[:, None] * points)
        weights = np.outer(np.diff(edges), weights).ravel()
        result = np.empty(shape or 1)
        for block in blocks(result.shape, _VECTORS_PER_BLOCK):
            part = [
                v if np.ndim(v) == 0 else np.broadcast_to(v, shape)[block]
                for v in (radius, *values)
            ]
            r = np.multiply.outer(part[0], np.exp(logs))
            terms = self.shells(r, part[1:]).y * r ** (power + 1)
            inside = within_first(terms, logs[1] - logs[0])
            result[block] = terms[..., 1:] @ weights + terms[..., 0] * inside
        return result if shape else float(result[0])

    def projected(self, values: Sequence[float], in_bands: ShellSignal | None) -> Projection:
        """Return the signal, or without bands y, along lines of sight at any radius."""
        edge = self.r_max(values)
        # Against ln(R / half of the chord), both the cusp and the edge are smooth.
        knots = np.arange(-21, 9, 0.05)
        impact = edge / np.sqrt(1 + np.exp(-2 * knots))
        # With z = R sinh t, the points crowd toward the middle of a line as the gas does.
        points, weights = unit_gauss_rule(4)
        places = (np.arange(40)[:, None] + points).ravel() / 40
        ends = np.arcsinh(np.exp(-knots))[:, None]
        r = impact[:, None] * np.cosh(ends * places)
        lengths = 2 * r * ends * np.tile(weights, 40) / 40
        y, tau, kT = self.shells(r, values)
        if in_bands is None:
            table = np.sum(lengths * y, axis=1, keepdims=True)
            return Projection(edge, knots, table, np.ones((1, 1)))

        polynomials = np.broadcast_to(in_bands.polynomials(kT), (*r.shape, _N_TERMS))
        beta = values[BETA_PAR]
        table = np.einsum("kn,knt->kt", lengths * y, polynomials) @ in_bands.series[0]
        if beta:
            kinetic = beta * (in_bands.series[1] + beta * in_bands.series[2])
            table += np.einsum("kn,knt->kt", lengths * tau, polynomials) @ kinetic
            table *= 1 - beta
        # Few shapes span all the spectra, however many frequencies there are.
        sizes = np.abs(table).max(axis=0).clip(1e-300)
        shapes, strengths, spectra = np.linalg.svd(table / sizes, full_matrices=False)
        rank = max(int(np.sum(strengths > 1e-11 * strengths[0])), 1)
        shapes, spectra = shapes[:, :rank] * strengths[:rank], spectra[:rank] * sizes
        return Projection(edge, knots, shapes, spectra)


class Projection(NamedTuple):
    """A projected cluster, as a few radial shapes times a spectrum each."""

    edge: float
    knots: Array
    shapes: Array  # (knot, shape)
    spectra: Array  # (shape, band)

    def at(self, radius: Array) -> Array:
        """Return the shapes at some radii, on a new last axis."""
        from scipy.interpolate import CubicSpline

        with np.errstate(divide="ignore"):
            share = np.minimum(radius / self.edge, 1)
            place = np.log(share) - np.log1p(-(share**2)) / 2
        shapes = CubicSpline(self.knots, self.shapes)(place.clip(self.knots[0], self.knots[-1]))
        return shapes * (share < 1)[..., None]


def within_first(terms: Array, step: float) -> Array:
    """Return the integral over ln r inside the first radius, over the first term.

    The terms, on a last axis, go on inward as the power law of the first two, which are
    ``step`` apart in ln r. If that does not converge, the result is infinite.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = np.log(terms[..., 1] / terms[..., 0]) / step
        # Without gas, or with a hole in it, there is no slope and nothing to add.
        return np.where(slope <= 1e-3, np.inf, np.nan_to_num(1 / slope))


def with_slopes(function: Callable[..., Values], used: int, *values: Values) -> Values:
    """Call a function of the first ``used`` values. A `Dual` gets slopes by differences."""
    plain = [getattr(value, "value", value) for value in values]
    duals = {i: v for i, v in enumerate(values[:used]) if isinstance(v, Dual)}
    result = function(*plain)
    if not duals:
        return result
    total = Dual(result, {})
    for i, dual in duals.items():
        step = 1e-6 * np.abs(dual.value) + 1e-12 * (dual.value == 0)
        above, below = (
            function(*plain[:i], dual.value + s, *plain[i + 1 :]) for s in (step, -step)
        )
        with np.errstate(invalid="ignore"):
            slope = np.nan_to_num(np.subtract(above, below) / (2 * step), posinf=0, neginf=0)
        # A quantity that does not depend on a parameter must not seem to.
        if np.any(slope):
            total = total + dual.through(0.0, slope)
    return total
