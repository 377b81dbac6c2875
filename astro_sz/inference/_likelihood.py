"""The Gaussian likelihood of photometry, with its gains marginalised."""

import numpy as np

from .._support import Array
from ..bands._shared import Response
from ..measurements._shared import Rows


class Likelihood:
    """Data = model (1 + G z) + noise, for the rows in use, with z a unit normal.

    Calibration errors scale the model, not the data: scaling the data would pull
    the fit toward low values. Over z this is a normal with covariance
    C + (m G)(m G)^T, which depends on the model m.
    """

    def __init__(self, data: Rows, T_cmb: float) -> None:
        self.response = Response(data.channels, data.units, T_cmb)
        self.values = data.values
        self._weights = 1 / data.errors
        self._decorrelate: Array | None = None
        self.normalisation = float(np.log(self._weights / np.sqrt(2 * np.pi)).sum())
        if data.covariance is not None:
            correlation = data.covariance * np.outer(self._weights, self._weights)
            factor = np.linalg.cholesky(correlation)
            self._decorrelate = np.linalg.inv(factor).T
            self.normalisation -= np.log(np.diag(factor)).sum()

        fractions = data.calibration
        owners = [name or row for row, name in enumerate(data.instruments)]
        groups = dict.fromkeys(o for o, f in zip(owners, fractions, strict=True) if f)
        # G, with one row for each gain.
        self.gains = np.reshape(
            [fractions * [owner == group for owner in owners] for group in groups],
            (len(groups), len(owners)),
        )

    def whiten(self, vectors: Array) -> Array:
        """Make the noise a unit normal, along the last axis."""
        scaled = vectors * self._weights
        return scaled if self._decorrelate is None else scaled @ self._decorrelate

    def chi2_and_log_volume(self, model: Array) -> tuple[Array, Array | float]:
        """Return chi^2 at the best gains, and ln det of the covariance over that of C."""
        residual = self.whiten(self.values - model)
        chi2 = (residual * residual).sum(axis=-1)
        if not len(self.gains):
            return chi2, 0.0
        modes = self.whiten(model[..., None, :] * self.gains)
        precision = modes @ modes.swapaxes(-1, -2) + np.eye(len(self.gains))
        pull = modes @ residual[..., None]
        gained = (pull * np.linalg.solve(precision, pull)).sum(axis=(-1, -2))
        return chi2 - gained, np.linalg.slogdet(precision)[1]
