"""A band as plain numbers: all that the rest of the package needs of a `Bandpass`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from astropy import units as u

from ..._support import Array, QuantityLike, choose, warn
from ...units import FREQUENCY, BandUnit, as_quantity, unmasked
from ..optics._beam_shape import BeamShape
from ._quadrature import (
    Rule,
    compressed_rule,
    full_rule,
    linear_rule,
    narrow_rule,
    trapezoid_weights,
)
from ._unit_spectra import check_defined, check_off_null, unit_spectrum

MAX_SAMPLES = 1_000_000

# A curve in each convention is nu to this power times the response to I_nu.
CONVENTIONS = {"intensity": 0, "photon": 1, "rayleigh-jeans": 2}
QUADRATURES = ("compressed", "full", "narrow")

# A curve whose noise has more than this share of its weight draws a warning.
_NOISE_SHARE = 0.1
# The steps of a fine rule across the width of a band.
_STEPS_PER_WIDTH = 4000
_PLOTTED_SAMPLES = 300
# Steps shrink toward a feature, so that a line of any width there is resolved.
_OFFSETS = np.geomspace(1e-10, 1e-2, 130)
_AROUND_A_FEATURE = np.concatenate([-_OFFSETS, [0], _OFFSETS])


@dataclass(frozen=True, eq=False)
class Channel:
    """A response to intensity, and how the band quotes what it reads. In Hz and sr."""

    hertz: Array
    response: Array
    centroid: float
    variance: float
    nominal: float
    reference_index: float = 0.0
    beam: BeamShape | None = None
    name: str | None = None
    # nu to this power times the response is linear between the samples.
    power: int = 0
    # Copies with another beam share the rules, which depend on the curve alone.
    rules: dict[str, Rule] = field(default_factory=dict, repr=False)

    @property
    def has_curve(self) -> bool:
        """Whether the band is more than its nominal frequency."""
        return bool(self.hertz.size > 1 or self.hertz[0] != self.nominal)

    @property
    def solid_angle(self) -> float:
        """The beam's solid angle, or NaN if it is unknown."""
        return math.nan if self.beam is None else self.beam.solid_angle

    @property
    def convention(self) -> str:
        """The convention in which the curve is linear between its samples."""
        return next(name for name, power in CONVENTIONS.items() if power == self.power)

    def true_curve(self) -> tuple[Array, Array]:
        """Return frequencies and responses that straight lines may join, in a picture."""
        if not self.power or self.hertz.size > _PLOTTED_SAMPLES:
            return self.hertz, self.response
        hertz = np.sort(
            np.append(self.hertz, np.linspace(self.hertz[0], self.hertz[-1], _PLOTTED_SAMPLES))
        )
        hertz = hertz[hertz > 0]
        curve = np.interp(hertz, self.hertz, self.response * self.hertz**self.power)
        return hertz, curve / hertz**self.power

    def rule(self, quadrature: str) -> Rule:
        """Return the rule that averages a spectrum over the band."""
        if quadrature not in self.rules:
            choose("quadrature", quadrature, QUADRATURES)
            self.rules[quadrature] = self._new_rule(quadrature)
        return self.rules[quadrature]

    def unit_size(self, unit: BandUnit, rule: Rule, T_cmb: float, solid_angle: float) -> float:
        """Return the mean intensity, in MJy/sr, of a sky that reads 1 in ``unit``."""
        size = rule.weights @ unit_spectrum(
            unit, rule.hertz, T_cmb, solid_angle, self.nominal, self.reference_index
        )
        check_defined(unit, size, self.nominal)
        return float(size)

    def check_off_null(self, T_cmb: float) -> None:
        """Refuse a band that sees too little of the thermal effect to be quoted in y."""
        rule = self.rule("compressed")
        check_off_null(rule.hertz, rule.weights, T_cmb, self.nominal)

    def fine_rule(self, features: Array, n_nodes: int) -> Rule:
        """Return a rule for spectra with lines or edges, above all at ``features``."""
        knots = np.outer(features, 1 + _AROUND_A_FEATURE).ravel()
        step = math.sqrt(12 * abs(self.variance)) / _STEPS_PER_WIDTH or math.inf
        return linear_rule(
            self.hertz,
            self.response,
            self.power,
            n_nodes=n_nodes,
            longest_step=step,
            knots=knots,
        )

    def _new_rule(self, quadrature: str) -> Rule:
        if quadrature == "full":
            return full_rule(self.hertz, self.response)
        if quadrature == "narrow":
            return narrow_rule(self.centroid, self.variance)
        linear = linear_rule(self.hertz, self.response, self.power)
        return compressed_rule(linear) if self.hertz.size > 1 else linear


def plain_response(response: QuantityLike) -> Array:
    """Return a curve as linear numbers. Its normalisation, and so its unit, is arbitrary."""
    quantity = as_quantity(response)
    if quantity is None:
        return np.atleast_1d(np.asarray(unmasked(response), dtype=float))
    if isinstance(quantity.unit, u.FunctionUnitBase):
        quantity = quantity.physical
    elif any(map(quantity.unit.is_equivalent, (u.dB, u.mag))):
        raise u.UnitsError(
            f"The response is in {quantity.unit}, a logarithm. Pass it as a ratio: for dB, "
            "10 ** (response / 10)."
        )
    return np.atleast_1d(np.asarray(quantity.value, dtype=float))


def standard_curve(hertz: Array, curve: Array, convention: str) -> tuple[Array, Array]:
    """Return rising frequencies and the response to I_nu, as new read-only arrays."""
    choose("convention", convention, CONVENTIONS)
    if hertz.ndim != 1 or hertz.shape != curve.shape or not hertz.size:
        raise ValueError(
            "spectral_axis and response must be 1-D, of one length and not empty; their "
            f"shapes are {hertz.shape} and {curve.shape}."
        )
    if hertz.size > MAX_SAMPLES:
        raise ValueError(
            f"The curve has {hertz.size} samples, and the limit is {MAX_SAMPLES}. Bin it."
        )
    for name, values in (("spectral_axis", hertz), ("response", curve)):
        if not np.isfinite(values).all():
            index = np.isfinite(values).argmin()
            raise ValueError(f"{name} is NaN, masked or infinite at index {index}.")
    FREQUENCY.check("frequency", hertz)
    _warn_if_retraced(hertz, curve)

    # Reversing first keeps the two sides of a step at a repeated frequency in order.
    flip = slice(None, None, -1 if hertz[0] > hertz[-1] else 1)
    order = np.argsort(hertz[flip], kind="stable")
    hertz, response = hertz[flip][order], curve[flip][order]
    if power := CONVENTIONS[convention]:
        peak = hertz[response.argmax()]
        response = response * (peak / np.where(hertz > 0, hertz, np.inf)) ** power
    weights = response * trapezoid_weights(hertz)
    if not (weights.sum() > 0 and weights @ hertz > 0):
        raise ValueError(
            "The response integrates to zero or less. Check that it is the right column "
            "and linear, not in dB, or cut off its noisy ends with limits=."
        )
    hertz.flags.writeable = response.flags.writeable = False
    return hertz, response


def _warn_if_retraced(hertz: Array, curve: Array) -> None:
    """Any order of samples will do, but two orders are the marks of a mistake."""
    steps = np.diff(hertz)
    steps = steps[steps != 0]
    goes_on = (steps[1:] > 0) == (steps[:-1] > 0)
    if hertz.size < 8 or goes_on.all():
        return
    if abs(np.sign(np.diff(curve)).sum()) == curve.size - 1:
        cause = "while the response only rises or only falls. Are the two swapped?"
    # In a shuffled axis only a third of the steps go on as the last did.
    elif goes_on.mean() > 0.75 and np.abs(steps[1:][goes_on]).sum() > 1.3 * np.ptp(hertz):
        cause = "over the same range. Are these several curves? They are sorted into one."
    else:
        return
    warn(f"The spectral axis goes back and forth {cause}")


def in_convention(hertz: Array, response: Array, convention: str) -> Array:
    """Return the curve in a convention that has this response to I_nu."""
    return response * (hertz / hertz[response.argmax()]) ** CONVENTIONS[convention]


def warn_if_noisy(hertz: Array, response: Array, convention: str, label: str) -> None:
    """Warn if negative samples, and faint ones far from the peak, carry real weight."""
    measured = response * hertz ** CONVENTIONS[convention]
    peak = measured.argmax()
    far = (hertz < hertz[peak] / 2) | (hertz > 2 * hertz[peak])
    noise = (response < 0) | (far & (measured < 0.2 * measured[peak]))
    weights = np.abs(response) * trapezoid_weights(hertz)
    # The second measure is the pull on the centroid, and on any rising spectrum.
    share = max(w[noise].sum() / w.sum() for w in (weights, weights * hertz))
    if share > _NOISE_SHARE:
        warn(
            f"Noise and out-of-band samples make up {share:.0%} of the weight of {label}. "
            "Cut the curve to the band, as with Bandpass.read(..., limits=[low, high] * "
            "u.GHz)."
        )
