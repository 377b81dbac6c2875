"""Priors on single quantities."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Protocol, Self

import numpy as np
from astropy import units as u

from .._support import Array, Values, has_unit, split_unit
from ..units import unmasked

_ROOT_2PI = math.sqrt(2 * math.pi)
_QUANTILES = (0.158655254, 0.5, 0.841344746)
_KINDS = {"Normal": "norm", "StandardNormal": "norm", "Uniform": "uniform"}
# The step of differences, and the least curvature that a search assumes, in widths.
_STEP = 1e-4
_LEAST_CURVATURE = 1e-4


class Distribution(Protocol):
    """A continuous scipy.stats distribution: a frozen one, or one such as ``Normal``."""

    def logpdf(self, x: Values) -> Values: ...
    def support(self) -> tuple[Values, Values]: ...


class Prior:
    """A distribution, with closed forms for the two common ones.

    Its arguments may be maps, and NaN or a mask in those masks a pixel.
    """

    centre: Values
    width: Values

    def __init__(self, name: str, distribution: Values, unit: u.UnitBase) -> None:
        is_frozen = hasattr(distribution, "dist") and hasattr(distribution, "logpdf")
        is_newer = hasattr(distribution, "icdf") and not isinstance(distribution, type)
        is_discrete = any("Discrete" in kind.__name__ for kind in type(distribution).__mro__)
        if not (is_frozen or is_newer) or is_discrete:
            raise TypeError(
                f"The prior on {name} must be a frozen, continuous scipy.stats distribution, "
                "such as norm(0.01, 0.002) or Normal(mu=0.01, sigma=0.002); got "
                f"{distribution!r}."
            )
        self._family = distribution.dist if is_frozen else distribution
        self._keywords = list(distribution.kwds) if is_frozen else []
        arguments = [*distribution.args, *distribution.kwds.values()] if is_frozen else []
        # The newer distributions compute with bare arrays. Only this record of their arguments
        # still has the masks and the units.
        originals = list(getattr(distribution, "_original_parameters", {}).values())
        if any(map(has_unit, arguments)) or any(
            split_unit(original)[1] not in (None, unit) for original in originals
        ):
            raise TypeError(
                f"The prior on {name} has a Quantity, whose unit scipy drops. Give plain "
                "numbers in the parameter's unit."
            )
        self._arguments = list(map(_plain, arguments))
        self._kind = self._family.name if is_frozen else _KINDS.get(type(distribution).__name__)

        with np.errstate(invalid="ignore"):
            if is_frozen and self._kind == "norm":
                self._describe_normal()
            else:
                self._describe("ppf" if is_frozen else "icdf")
        for original in originals:
            is_blank = np.isnan(_plain(split_unit(original)[0]))
            self.centre = _plain(np.where(is_blank, np.nan, self.centre))
        is_masked = np.isnan(sum(self._arguments)) if is_frozen else np.isnan(self.centre)
        is_valid = (self.width > 0) & np.isfinite(self.centre + self.width)
        if not np.all(is_valid | (is_masked & bool(np.ndim(self.width)))):
            raise ValueError(
                f"The prior on {name} has invalid arguments: {arguments or distribution}."
            )
        if np.ndim(self.width) and not (is_frozen or self.is_quadratic):
            raise TypeError(
                f"The prior on {name} has arrays as arguments. For that, use Normal, Uniform "
                "or a frozen distribution such as truncnorm(...)."
            )

    def _describe_normal(self) -> None:
        """Take no quantiles, which would be slow and large for a map."""
        names = [
            *("loc", "scale")[: len(self._arguments) - len(self._keywords)],
            *self._keywords,
        ]
        given = {"loc": 0.0, "scale": 1.0, **dict(zip(names, self._arguments, strict=True))}
        self.centre, self.width = map(_plain, np.broadcast_arrays(given["loc"], given["scale"]))
        self.low, self.high = -np.inf, np.inf

    def _describe(self, quantile: str) -> None:
        """Take the centre and the width from the median and the 68% interval."""
        below, self.centre, above = (_plain(self._call(quantile, q)) for q in _QUANTILES)
        self.width = (above - below) / 2
        if self._kind == "norm":
            self.width = _plain(self._family.standard_deviation())
        self.low, self.high = map(_plain, self._call("support"))

    def _call(self, method: str, *first: Values) -> Values:
        split = len(self._arguments) - len(self._keywords)
        keywords = dict(zip(self._keywords, self._arguments[split:], strict=True))
        return getattr(self._family, method)(*first, *self._arguments[:split], **keywords)

    @property
    def is_flat(self) -> bool:
        """Whether it only sets bounds."""
        return self._kind == "uniform"

    @property
    def is_quadratic(self) -> bool:
        """Whether least squares can take it exactly."""
        return self._kind in ("norm", "uniform")

    def numbers(self) -> list[Values]:
        """Return all that may differ from pixel to pixel."""
        own = [self.centre, self.width, self.low, self.high]
        return own if self.is_quadratic else own + self._arguments

    def with_numbers(self, numbers: Iterator[Values]) -> Self:
        """Return the prior of other pixels, taking as many `numbers` as it has."""
        other = copy.copy(self)
        centre, width, low, high, *arguments = (next(numbers) for _ in self.numbers())
        vars(other).update(centre=centre, width=width, low=low, high=high, _arguments=arguments)
        if self.is_quadratic:
            vars(other)["_family"] = None  # it may hold whole maps
        return other

    def log_density(self, values: Values) -> Values:
        """Return ln p for values inside the support."""
        if self._kind == "norm":
            pull = (values - self.centre) / self.width
            return -0.5 * pull * pull - np.log(self.width * _ROOT_2PI)
        return -np.log(self.high - self.low) if self.is_flat else self._call("logpdf", values)

    def cost(self, values: Values) -> tuple[Values, Values, Values]:
        """Return -ln p but for a constant, its slope, and a positive curvature for a search.

        Beyond the support, where the bounds take over, it goes on as a straight line.
        """
        if self._kind == "norm":
            pull = (values - self.centre) / self.width
            return 0.5 * pull * pull, pull / self.width, self.width**-2.0
        room = np.minimum(values - self.low, self.high - values)
        # The density may be steep near an edge, so the step shrinks there.
        step = np.clip(0.01 * room, 1e-3 * _STEP * self.width, _STEP * self.width)
        middle = np.clip(values, self.low + 2 * step, self.high - 2 * step)
        before, at, after = (-self._call("logpdf", middle + k * step) for k in (-1, 0, 1))
        slope, curvature = (after - before) / (2 * step), (before - 2 * at + after) / step**2
        least = _LEAST_CURVATURE / self.width**2
        return at + slope * (values - middle), slope, np.fmax(curvature, least)

    def precision(self, values: Values) -> Values:
        """Return -d^2 ln p / dx^2.

        At a kink, or where that is not positive, it says nothing about the prior's
        reach, and that of a normal with the same 68% interval stands in.
        """
        normal = self.width**-2.0
        if self.is_quadratic:
            return 0.0 if self.is_flat else normal
        middle = np.clip(values, self.low + 0.02 * self.width, self.high - 0.02 * self.width)

        def curvature(step: Values) -> Array:
            before, at, after = (self._call("logpdf", middle + k * step) for k in (-1, 0, 1))
            return (2 * at - before - after) / step**2

        fine, coarse = curvature(1e-3 * self.width), curvature(1e-2 * self.width)
        is_smooth = (np.abs(fine - coarse) < 0.1 * fine) & (fine > 1e-6 * normal)
        return np.where(is_smooth, fine, normal)


def _plain(values: Values) -> Values:
    array = np.asarray(unmasked(values), dtype=float)
    return array if array.ndim else float(array)
