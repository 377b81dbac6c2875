"""The noise of a weighted mean of images whose own noise is independent.

With weights w, the covariances add as w^2 / (sum of w)^2. That is exact for each pixel's
variance. A spectrum is exact if the objects share their holes and their pattern of depth.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._geometry import is_angular
from ..._support import AnyArray, Array, Mask, Values, warn
from ..maps._planes import Planes
from ..noise._model import NoiseModel, SkyField, interpolated
from ..noise._on_maps import noise_model_of, with_model
from ._parts import mismatch

MAX_SKY_SPECTRA = 32
# A table takes in the parts' multipoles until it has so many.
_MOST_MULTIPOLES = 2000
# Where one covariance must serve all pixels, those whose error is off by more are blank.
_MOST_UNEVEN = 0.1


def by_band(numbers: AnyArray, maps: AnyArray) -> AnyArray:
    """Return one number for each band, with axes that broadcast against the maps."""
    return numbers.reshape(-1, *[1] * (maps.ndim - 1))


class NoiseSum:
    """Sums of the parts' noise, with their squared weights."""

    def __init__(self, first: Planes) -> None:
        count = len(first.bands)
        self._variances = np.zeros(first.values.shape)
        # The covariance between the bands in a typical pixel.
        self._covariance = np.zeros((count, count))
        # The noise areas times the variances, and the variances.
        self._areas = np.zeros((2, count))
        self._spectra = _SpectraSum()
        # The first part's index, and what it knows of its noise.
        self._kind: tuple[int, str] | None = None
        self.is_correlated = False

    @property
    def areas(self) -> tuple[float, ...]:
        """The mean's noise area in each band."""
        return tuple((self._areas[0] / self._areas[1]).clip(1).tolist())

    def add_correlations(self, planes: Planes, weight: float, variances: Values = 1.0) -> None:
        """Add only what a bootstrap needs: how a part's pixels and bands are correlated."""
        areas = np.array([planes.noise_areas, np.ones(len(planes.bands))])
        self._areas += weight**2 * variances * areas
        model = planes.noise_model
        matrix = planes.covariance if model is None else model.instrument_covariance
        self.is_correlated |= bool(model and not model.is_white)
        self.is_correlated |= matrix is not None and bool(np.triu(matrix, 1).any())

    def add(self, index: int, planes: Planes, weight: float, good: Mask) -> None:
        """Add the noise of a part, of which the ``good`` pixels count."""
        kind = "errors" if planes.has_noise else "no noise"
        kind = "a noise spectrum" if planes.noise_model else kind
        self._kind = first_index, first_kind = self._kind or (index, kind)
        if kind != first_kind:
            what = f"its noise: it has {kind}, and the other has {first_kind}"
            raise mismatch(index, first_index, what, "Give all parts the same kind.")
        if kind == "no noise":
            self.add_correlations(planes, weight)
            return
        matrix = planes.covariance
        own = np.square(planes.errors, dtype=float) if matrix is None else np.diag(matrix)
        own = own if own.ndim > 1 else by_band(own, planes.values)
        # A band that every part lacks still needs some noise, though no pixel has it.
        variances = np.where(good, np.where(own > 0, own, 1.0), 0.0)
        typical = _mean_over(variances, good)
        self._variances += weight**2 * variances
        self._covariance += weight**2 * (np.diag(typical) if matrix is None else matrix)
        self.add_correlations(planes, weight, typical)
        if planes.noise_model:
            self._spectra.add(index, planes.noise_model, weight, good)

    def put_on(self, planes: Planes, weight: float, coverage: Array) -> Planes:
        """Return the mean with its noise. ``coverage`` is the sum of weights in each pixel."""
        assert self._kind is not None
        if self._kind[1] == "no noise":
            return planes
        is_blank = np.isnan(planes.values)
        variances = np.where(is_blank, np.nan, self._variances / coverage**2)
        covariance = self._covariance / weight**2
        sigma = np.sqrt(np.diag(covariance))
        ratios = np.sqrt(variances) / by_band(sigma, variances)
        is_even = not (np.abs(ratios - 1) > 1e-9).any()
        if self._kind[1] == "a noise spectrum":
            planes = with_model(planes, self._spectra.mean(weight, coverage))
        elif not self.is_correlated:
            return replace(planes, errors=sigma if is_even else np.sqrt(variances))
        else:
            planes = replace(planes, covariance=covariance)
        if is_even:
            return planes
        if is_angular(planes.wcs):
            return _with_variances(planes, variances)
        # Only a noise spectrum holds both uneven errors and correlations between bands.
        is_uneven = (np.abs(ratios - 1) > _MOST_UNEVEN).any(axis=0)
        if is_uneven.any():
            warn(
                f"Without a WCS, one covariance between the bands must serve every pixel, so "
                f"{is_uneven.sum()} whose error is off by over {_MOST_UNEVEN:.0%} are blank."
            )
        return replace(planes, values=np.where(is_uneven, np.nan, planes.values))


def _mean_over(maps: Array, good: Mask) -> Array:
    """Return each band's mean over some pixels, or 1 if there are none."""
    return maps[:, good].mean(axis=1) if good.any() else np.ones(len(maps))


def _with_variances(planes: Planes, variances: Array) -> Planes:
    """Return maps with the pattern of depth that gives their pixels these variances."""
    model = noise_model_of(planes)
    own, sky = (
        by_band(np.diag(matrix), variances)
        for matrix in (model.instrument_covariance, model.sky_covariance)
    )
    # The sky's term is the same everywhere, so where fewer objects average it down, the
    # excess counts as the instrument's. Where a heavy object is missing, the sky can have
    # less than its term, and the instrument then keeps its usual noise.
    excess = (variances - sky) / own
    return with_model(planes, replace(model, depth=np.sqrt(np.where(excess <= 0, 1, excess))))


class _SpectraSum:
    """The sum of noise spectra with squared weights, on the multipoles of them all."""

    def __init__(self) -> None:
        self._total: NoiseModel | None = None
        self._squares = 0.0
        # The weight of the parts whose spectrum was measured on each of their own pixels.
        self._measured: Array | float = 0.0

    def add(self, index: int, model: NoiseModel, weight: float, good: Mask) -> None:
        """Add a part's spectrum, at its mean depth."""
        count = len(model.power)
        depth = np.ones(count) if model.depth is None else _mean_over(model.depth**2, good)
        depth = np.sqrt(np.where(depth > 0, depth, 1.0))
        factors = weight**2 * np.outer(depth, depth)
        total = self._total or replace(
            model.scaled(np.zeros(count)), inflation=0 * model.inflation, sky=()
        )
        ell = _joined_multipoles(total.ell, model.ell)
        sky = list(total.sky)
        for field in model.sky:
            _add_field(sky, field._replace(power=weight**2 * field.power))
        if len(sky) > MAX_SKY_SPECTRA:
            raise ValueError(
                f"With part {index}, the sky's terms have over {MAX_SKY_SPECTRA} different "
                "spectra. Give the fields' dust one spectrum, with any power in each."
            )
        self._total = replace(
            total,
            ell=ell,
            power=total.at(ell) + factors[..., None] * model.at(ell),
            inflation=interpolated(total.ell, total.inflation, ell)
            + weight**2 * interpolated(model.ell, model.inflation, ell),
            sky=tuple(sky),
            instrument_covariance=total.instrument_covariance
            + factors * model.instrument_covariance,
        )
        self._squares += weight**2
        if model.measured_on is not None:
            self._measured = self._measured + weight * (model.measured_on & good)

    def mean(self, weight: float, coverage: Array) -> NoiseModel:
        """Return the spectrum of the mean, with even depth."""
        total = self._total
        assert total is not None
        # Spectra of the fields themselves hold their clusters, so a fit measures it again.
        measured = self._measured > coverage / 2
        return replace(
            total.scaled(np.full(len(total.power), 1 / weight)),
            inflation=np.maximum(total.inflation / self._squares, 1),
            depth=None,
            measured_on=measured if measured.any() else None,
        )


def _joined_multipoles(ell: Array, more: Array) -> Array:
    """Return a table's multipoles with some more, or if it is full with those beyond it."""
    return np.union1d(ell, more if ell.size < _MOST_MULTIPOLES else more[more > 1.01 * ell[-1]])


def _add_field(fields: list[SkyField], new: SkyField) -> None:
    """Add a field's power to that of the one with its spectrum, or else append it."""
    for k, old in enumerate(fields):
        ratio = (new.spectrum @ old.spectrum) / (old.spectrum @ old.spectrum or 1)
        if np.allclose(new.spectrum, ratio * old.spectrum, rtol=1e-6, atol=0):
            ell = _joined_multipoles(old.ell, new.ell)
            fields[k] = SkyField(ell, old.at(ell) + ratio**2 * new.at(ell), old.spectrum)
            return
    fields.append(new)
