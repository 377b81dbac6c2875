"""The likelihood of photometry: data = model + modes @ z + noise, with z a unit normal."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .._support import Array, Values
from ..measurements import Rows
from . import _shared_modes
from ._modes import Modes
from ._noise import Noise
from ._solver import Linearised

Indices = NDArray[np.intp]


class Likelihood:
    """The rows in use. Readings have the bands on their last axis: see `Modes`."""

    def __init__(self, rows: Rows) -> None:
        self.values = rows.values
        self.noise = Noise(rows.errors, rows.errors_above, rows.upper_limit)
        self._is_normal = ~(rows.upper_limit | rows.asymmetric)
        self._all_normal = bool(self._is_normal.all())
        is_correlated = np.zeros(rows.values.size, bool)
        if rows.covariance is not None:
            is_correlated = np.count_nonzero(rows.covariance, axis=0) > 1
        self.modes = Modes(rows, is_correlated)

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
        self._alone = ~self._is_normal
        for _, members in self._groups:
            self._alone[members] = False

    @property
    def values_per_vector(self) -> int:
        """The size of the largest array that one vector needs."""
        grids = [_shared_modes.grid_size(m.size, r.size) * r.size for m, r in self._groups]
        return max([self.values.size * max(self.modes.n_shared, 1), *grids])

    def log_density(self, readings: Array) -> Values:
        """Return ln L, with the modes integrated over."""
        excess, blur = (
            readings[..., : self.values.size] - self.values,
            self.modes.blur(readings),
        )
        errors, total = self._errors, self._normalisation - self._log_errors
        if self.modes.has_own:
            widening = 1 + blur / errors**2
            errors, total = (
                errors * np.sqrt(widening),
                total - 0.5 * np.log(widening).sum(axis=-1),
            )
        pull = self._decorrelated(excess / errors)
        total = total - 0.5 * (pull * pull).sum(axis=-1)
        if not self._all_normal and self._alone.any():
            own = blur[..., self._alone] if np.ndim(blur) else 0.0
            total = total + self.noise.take(self._alone).log_density(
                excess[..., self._alone], own
            ).sum(axis=-1)
        if not self.modes.n_shared:
            return total

        # Over z the normal rows have the covariance C + modes.T @ modes.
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
                excess + (mean * modes).sum(axis=-2), blur, modes, precision
            )
        return total

    def linearised(
        self, readings: Array, jacobian: Array, amplitudes: Array, *, fisher: bool
    ) -> Linearised:
        """Return -ln L at these amplitudes of the shared modes, and the best own ones.

        ``jacobian`` has a row for each parameter. The design gains one for each mode.
        """
        excess, blur = (
            self.modes.moved(readings, amplitudes) - self.values,
            self.modes.blur(readings),
        )
        is_plain = self._all_normal and not self.modes.has_own
        scale = self.noise.below if is_plain else self.noise.scale(excess, blur)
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
            scale = np.sqrt(self.noise.below * self.noise.above + blur)
        pull, design = self._decorrelated(pull), self._decorrelated(design / scale)

        cost = 0.5 * pull.dot(pull)
        if not self._all_normal:
            costs, slope, curvature = self.noise.cost(pull)
            cost, pull, design = (
                costs.sum(),
                slope / np.sqrt(curvature),
                design * np.sqrt(curvature),
            )
        if self.modes.n_shared:
            own_rows = np.eye(len(design), amplitudes.size, -len(jacobian))
            cost += 0.5 * amplitudes.dot(amplitudes)
            pull, design = np.append(pull, amplitudes), np.hstack([design, own_rows])
        return Linearised(np.array([cost]), design[..., None], pull[:, None])

    def gains_and_shifts(self, readings: Array, amplitudes: Array) -> tuple[Array, Array]:
        """Return each row's gain and its band's shift in Hz, with the best own modes."""
        own = np.zeros((2, self.values.size))
        if self.modes.has_own:
            excess = self.modes.moved(readings, amplitudes) - self.values
            scale = self.noise.scale(excess, self.modes.blur(readings))
            with np.errstate(over="ignore"):
                own = -self.modes.own(readings) * self.noise.cost(excess / scale)[1] / scale
        return self.modes.sizes(amplitudes, own)

    def _decorrelated(self, pulls: Array) -> Array:
        return pulls if self._decorrelate is None else pulls @ self._decorrelate

    def _log_coupled(
        self, excess: Array, blur: Values, modes: Array, precision: Array
    ) -> Values:
        """Integrate the other rows over the modes, as the normal rows leave those."""
        shape = excess.shape[:-1]
        blur = np.broadcast_to(blur, excess.shape).reshape(-1, excess.shape[-1])
        excess, modes = excess.reshape(blur.shape), modes.reshape(-1, *modes.shape[-2:])
        precision = precision.reshape(-1, *precision.shape[-2:])
        # A vector that overflows has no probability, and must not stop the others.
        sound = np.isfinite(excess.sum(axis=1) + blur.sum(axis=1)) & (
            np.abs(precision).max(axis=(1, 2)) < 1e13
        )
        sound &= (np.abs(modes) < 1e6 * self.noise.below).all(axis=(1, 2))
        covariance, total = np.linalg.inv(precision[sound]), np.where(sound, 0.0, -np.inf)
        for shared, rows in self._groups:
            factor = np.linalg.cholesky(covariance[:, shared][:, :, shared])
            unit_modes = factor.swapaxes(1, 2) @ modes[sound][:, shared][:, :, rows]
            total[sound] += _shared_modes.log_integral(
                self.noise.take(rows), excess[sound][:, rows], blur[sound][:, rows], unit_modes
            )
        return total.reshape(shape)

    def _coupled_groups(self, is_correlated: Values) -> list[tuple[Indices, Indices]]:
        """Return each separate group's shared modes, and its rows that are not normal."""
        reach = self.modes.reach
        if not reach[:, ~self._is_normal].any():
            return []
        from scipy.sparse.csgraph import connected_components

        links = np.column_stack([reach, reach[:, is_correlated].any(axis=1)]).astype(float)
        count, labels = connected_components(links @ links.T)
        groups = []
        for label in range(count):
            touched = reach & (labels == label)[:, None] & ~self._is_normal
            shared, rows = (
                np.flatnonzero(touched.any(axis=1)),
                np.flatnonzero(touched.any(axis=0)),
            )
            if min(shared.size, rows.size) > _shared_modes.MAX_DIMENSIONS:
                raise ValueError(
                    f"Limits and asymmetric errors share {shared.size} linked gains and "
                    f"shifts, and the limit is {_shared_modes.MAX_DIMENSIONS}. Combine "
                    "repeated measurements of one band, or drop their shift errors."
                )
            groups += [(shared, rows)] * bool(rows.size)
        return groups
