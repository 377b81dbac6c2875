"""A band as plain numbers: all that the rest of the package needs of a `Bandpass`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from .._support import Array, choose
from ..units import BandUnit
from . import _quadrature
from ._beam_shape import BeamShape
from ._curve import CONVENTIONS
from ._quadrature import Rule
from ._unit_spectra import check_defined, check_off_null, unit_spectrum

QUADRATURES = ("compressed", "full", "narrow")

_STEPS_PER_WIDTH = 4000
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
        return _quadrature.linear_rule(
            self.hertz,
            self.response,
            self.power,
            n_nodes=n_nodes,
            longest_step=step,
            knots=knots,
        )

    def _new_rule(self, quadrature: str) -> Rule:
        if quadrature == "full":
            return _quadrature.full_rule(self.hertz, self.response)
        if quadrature == "narrow":
            return _quadrature.narrow_rule(self.centroid, self.variance)
        linear = _quadrature.linear_rule(self.hertz, self.response, self.power)
        return _quadrature.compressed_rule(linear) if self.hertz.size > 1 else linear
