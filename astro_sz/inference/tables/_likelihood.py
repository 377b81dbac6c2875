"""The likelihood of photometry: data = model + modes @ z + noise, with z a unit normal."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u
from astropy.modeling import Model
from numpy.typing import NDArray

from ..._support import Array, UnitLike, Values, warn
from ...bands import SkyInBands
from ...measurements import Photometry, Rows, rows_of
from ...models import SkyFunction
from .._protocols import Linearised
from ._plot import FittedSpectrum, plot_spectrum
from ._row_errors import MAX_DIMENSIONS, GainsAndShifts, RowNoise, grid_size, log_integral

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Indices = NDArray[np.intp]


class TableLikelihood:
    """The `Likelihood` of a sky, given photometry. Shared gains and shifts are its nuisance.

    ``values`` lay out the quadrature of any component that has lines or edges.
    """

    def __init__(self, sky: SkyFunction, values: Sequence[float], data: Photometry) -> None:
        self._sky, self._T_cmb = sky, sky.cmb_temperature(None)
        self._is_used = ~data.mask
        self._rows = rows = rows_of(data) if self._is_used.all() else rows_of(data).in_use()
        if rows.caveat:
            warn(rows.caveat)
        self._density = RowDensity(rows)
        self._in_bands = self._through_bands(sky, values)
        self._last: tuple[tuple[float, ...], Array] = ((), np.zeros(0))
        self.n_data, self.n_nuisance = len(rows.bands), self._density.modes.n_shared
        self.upper_limits = np.flatnonzero(rows.upper_limit).tolist()
        self.values_per_vector = self._density.values_per_vector

    def log_likelihood(self, values: Sequence[Values]) -> Values:
        return self._density.log_density(self._in_bands.observe(values))

    def linearised(
        self, values: Sequence[float], varying: Sequence[int], nuisance: Array, *, fisher: bool
    ) -> Linearised:
        both = self._jacobian_and_readings(tuple(values))
        jacobian = both.take(varying, axis=0)
        return self._density.linearised(both[-1], jacobian, nuisance, fisher=fisher)

    def check(self, values: Sequence[float]) -> None:
        # `linearised` hides a component's own error, which the user needs to see.
        if np.isnan(self._jacobian_and_readings(tuple(values))).any():
            self._in_bands.observe(values)
        self._in_bands.check_resolved(values)

    def check_best_fit(self, values: Sequence[float], nuisance: Array) -> None:
        """Say nothing: a few rows cannot tell wrong errors from a wrong model."""

    def fitted_nuisance(self, values: Sequence[float], nuisance: Array) -> dict[str, object]:
        """Return the gains by instrument, or else by row, and the bands' shifts by row."""
        rows = self._rows
        if not (rows.calibration.any() or rows.shift_error.any()):
            return {"gains": {}, "shifts": {}}
        gains, shifts = self._density.gains_and_shifts(self._in_bands.observe(values), nuisance)
        # The user counts the masked rows too.
        places = np.flatnonzero(self._is_used).tolist()
        owned: dict[str | int, list[float]] = {}
        for row in np.flatnonzero(rows.calibration).tolist():
            owned.setdefault(rows.instruments[row] or places[row], []).append(float(gains[row]))
        shifted = self._density.modes.shifted_rows
        return {
            "gains": {
                owner: own[0] if len(set(own)) == 1 else np.array(own)
                for owner, own in owned.items()
            },
            "shifts": {places[row]: shifts[row] / 1e9 * u.GHz for row in shifted},
        }

    def expecting(self, truth: Model) -> Self:
        sky = SkyFunction(truth)
        values = sky.values_of(truth)
        if not all(type(value) is float and np.isfinite(value) for value in values):
            raise ValueError("Each parameter of true_sky must be one finite number.")
        sky.check(values)
        readings = self._through_bands(sky, values).observe(values)[: self.n_data]
        other, density = copy.copy(self), copy.copy(self._density)
        density.values = np.where(self._rows.upper_limit, self._rows.values, readings)
        other._density = density  # noqa: SLF001
        return other

    def plot(
        self,
        values: Sequence[float],
        draws: Sequence[Values] | None,
        chi2: float,
        dof: int,
        *,
        axes: Axes | Sequence[Axes] | None,
        unit: UnitLike,
        split: bool,
    ) -> tuple[Axes, ...]:
        fit = FittedSpectrum(
            self._rows, self._sky, self._in_bands, self._density.modes, values, draws, chi2, dof
        )
        return plot_spectrum(fit, axes, unit, split)

    def _through_bands(self, sky: SkyFunction, values: Sequence[float]) -> SkyInBands:
        """Return any sky as the rows in use read it."""
        rows, shifted = self._rows, self._density.modes.shifted_rows.tolist()
        in_bands = SkyInBands(
            sky, values, rows.channels, rows.units, self._T_cmb, sliding=shifted
        )
        in_bands.check_resolved(values)
        return in_bands

    def _jacobian_and_readings(self, values: tuple[float, ...]) -> Array:
        """See `SkyInBands.linearised`. The checks and the errors both need the best point."""
        last_values, both = self._last
        if values != last_values:
            try:
                both = self._in_bands.linearised(values)
            except (ValueError, IndexError):  # a component refuses this trial
                both = np.full((len(self._sky.names) + 1, self._in_bands.n_readings), np.nan)
            self._last = values, both
        return both


class RowDensity:
    """The probability of the measured rows, given readings with the bands on a last axis."""

    def __init__(self, rows: Rows) -> None:
        self.values = rows.values
        self.noise = RowNoise(rows.errors, rows.errors_above, rows.upper_limit)
        self._is_normal = ~(rows.upper_limit | rows.asymmetric)
        self._all_normal = bool(self._is_normal.all())
        is_correlated = np.zeros(rows.values.size, bool)
        if rows.covariance is not None:
            is_correlated = np.count_nonzero(rows.covariance, axis=0) > 1
        self.modes = GainsAndShifts(rows, is_correlated)

        self._normalisation = -0.5 * np.log(2 * np.pi) * np.count_nonzero(self._is_normal)
        self._decorrelate: Array | None = None
        if rows.covariance is not None and is_correlated.any():
            factor = np.linalg.cholesky(rows.covariance / np.outer(rows.errors, rows.errors))
            self._decorrelate = np.linalg.inv(factor).T
            self._normalisation -= np.log(np.diag(factor)).sum()
        # Dividing by these leaves only the normal rows.
        self._errors = np.where(self._is_normal, rows.errors, np.inf)
        self._log_errors = float(np.log(rows.errors[self._is_normal]).sum())
        self._groups = self._coupled_groups(is_correlated)
        # The rows that are not normal, and that no shared mode ties to others.
        self._alone = ~self._is_normal
        for _, members in self._groups:
            self._alone[members] = False

    @property
    def values_per_vector(self) -> int:
        """The size of the largest array that one vector needs."""
        grids = [grid_size(m.size, r.size) * r.size for m, r in self._groups]
        return max([self.values.size * max(self.modes.n_shared, 1), *grids])

    def log_density(self, readings: Array) -> Values:
        """Return ln L, with the modes integrated over."""
        excess = readings[..., : self.values.size] - self.values
        own_variance = self.modes.own_variance(readings)
        errors, total = self._errors, self._normalisation - self._log_errors
        if self.modes.has_own:
            widening = 1 + own_variance / errors**2
            errors = errors * np.sqrt(widening)
            total = total - 0.5 * np.log(widening).sum(axis=-1)
        pull = self._decorrelated(excess / errors)
        total = total - 0.5 * (pull * pull).sum(axis=-1)
        if not self._all_normal and self._alone.any():
            own = own_variance[..., self._alone] if np.ndim(own_variance) else 0.0
            alone = self.noise.take(self._alone).log_density(excess[..., self._alone], own)
            total = total + alone.sum(axis=-1)
        if not self.modes.n_shared:
            return total

        # Over z the normal rows have the covariance C + modes.T @ modes. Woodbury's
        # identity leaves a matrix of the size of z to solve.
        modes = self.modes.shared(readings)
        white = self._decorrelated(modes / np.expand_dims(errors, -2))
        precision = white @ white.swapaxes(-1, -2) + np.eye(self.modes.n_shared)
        overlap = white @ pull[..., None]
        mean = -np.linalg.solve(precision, overlap)
        total = total - 0.5 * (
            (overlap * mean).sum(axis=(-1, -2)) + np.linalg.slogdet(precision)[1]
        )
        if self._groups:
            total = total + self._log_coupled(
                excess + (mean * modes).sum(axis=-2), own_variance, modes, precision
            )
        return total

    def linearised(
        self, readings: Array, jacobian: Array, amplitudes: Array, *, fisher: bool
    ) -> Linearised:
        """Return -ln L at these amplitudes of the shared modes, and the best own ones.

        ``jacobian`` has a row for each parameter. The design gains one for each mode.
        """
        excess = self.modes.moved(readings, amplitudes) - self.values
        own_variance = self.modes.own_variance(readings)
        is_plain = self._all_normal and not self.modes.has_own
        scale = self.noise.below if is_plain else self.noise.scale(excess, own_variance)
        pull = excess / scale
        design = self.modes.moved(jacobian, 0 * amplitudes if fisher else amplitudes)
        if self.modes.has_own and not fisher:  # the scale depends on the model too
            design = design - pull / scale * (
                self.modes.own(readings)[:, None] * self.modes.own(jacobian)
            ).sum(axis=0)
        if self.modes.n_shared:
            design = np.concatenate([design, self.modes.shared(readings)])
        if fisher and not self._all_normal:
            # The Fisher information of a split normal is 1 / (below * above).
            scale = np.sqrt(self.noise.below * self.noise.above + own_variance)
        pull, design = self._decorrelated(pull), self._decorrelated(design / scale)

        cost = 0.5 * pull.dot(pull)
        if not self._all_normal:
            costs, slope, curvature = self.noise.cost(pull)
            # The residuals and the design of least squares with that slope and curvature.
            root = np.sqrt(curvature)
            cost, pull, design = costs.sum(), slope / root, design * root
        if self.modes.n_shared:
            own_rows = np.eye(len(design), amplitudes.size, -len(jacobian))
            cost += 0.5 * amplitudes.dot(amplitudes)
            pull, design = np.append(pull, amplitudes), np.hstack([design, own_rows])
        return Linearised(cost, design, pull)

    def gains_and_shifts(self, readings: Array, amplitudes: Array) -> tuple[Array, Array]:
        """Return each row's gain and its band's shift in Hz, with the best own modes."""
        own = np.zeros((2, self.values.size))
        if self.modes.has_own:
            excess = self.modes.moved(readings, amplitudes) - self.values
            scale = self.noise.scale(excess, self.modes.own_variance(readings))
            with np.errstate(over="ignore"):
                own = -self.modes.own(readings) * self.noise.cost(excess / scale)[1] / scale
        return self.modes.sizes(amplitudes, own)

    def _decorrelated(self, pulls: Array) -> Array:
        return pulls if self._decorrelate is None else pulls @ self._decorrelate

    def _log_coupled(
        self, excess: Array, own_variance: Values, modes: Array, precision: Array
    ) -> Values:
        """Integrate the other rows over the modes, as the normal rows leave those."""
        shape = excess.shape[:-1]
        own_variance = np.broadcast_to(own_variance, excess.shape).reshape(-1, excess.shape[-1])
        excess, modes = excess.reshape(own_variance.shape), modes.reshape(-1, *modes.shape[-2:])
        precision = precision.reshape(-1, *precision.shape[-2:])
        # A vector that overflows has no probability, and must not stop the others.
        sound = np.isfinite(excess.sum(axis=1) + own_variance.sum(axis=1)) & (
            np.abs(precision).max(axis=(1, 2)) < 1e13
        )
        sound &= (np.abs(modes) < 1e6 * self.noise.below).all(axis=(1, 2))
        covariance, total = np.linalg.inv(precision[sound]), np.where(sound, 0.0, -np.inf)
        for shared, rows in self._groups:
            factor = np.linalg.cholesky(covariance[:, shared][:, :, shared])
            unit_modes = factor.swapaxes(1, 2) @ modes[sound][:, shared][:, :, rows]
            total[sound] += log_integral(
                self.noise.take(rows),
                excess[sound][:, rows],
                own_variance[sound][:, rows],
                unit_modes,
            )
        return total.reshape(shape)

    def _coupled_groups(self, is_correlated: Values) -> list[tuple[Indices, Indices]]:
        """Return each separate group's shared modes, and its rows that are not normal."""
        reach = self.modes.reach
        if self._all_normal or not reach[:, ~self._is_normal].any():
            return []
        from scipy.sparse.csgraph import connected_components

        links = np.column_stack([reach, reach[:, is_correlated].any(axis=1)]).astype(float)
        count, labels = connected_components(links @ links.T)
        groups = []
        for label in range(count):
            touched = reach & (labels == label)[:, None] & ~self._is_normal
            shared = np.flatnonzero(touched.any(axis=1))
            rows = np.flatnonzero(touched.any(axis=0))
            if min(shared.size, rows.size) > MAX_DIMENSIONS:
                raise ValueError(
                    f"Limits and asymmetric errors share {shared.size} linked gains and "
                    f"shifts, and the limit is {MAX_DIMENSIONS}. Combine "
                    "repeated measurements of one band, or drop their shift errors."
                )
            groups += [(shared, rows)] * bool(rows.size)
        return groups
