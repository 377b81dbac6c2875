"""The posterior of a sky model, given photometry."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._support import Array
from ..exceptions import AstroSZWarning
from ..measurements import Photometry
from . import _fit_plot, _optimize, _sampler
from ._chain import Chain
from ._problem import Problem


class Posterior:
    """A Gaussian likelihood times priors, over a sky model's free parameters.

    The sky's bounds, fixed flags and ties hold. A parameter without a prior has
    a flat one. The posterior works on its own copy of the sky.

    Parameters
    ----------
    sky : `~astropy.modeling.Model`
        Any model that `Observed` takes. Its values are the first guess.
    phot : `Photometry`
        The measurements.
    priors : dict, optional
        Frozen `scipy.stats` distributions by parameter name, in plain numbers in
        each parameter's unit.

    Examples
    --------
    >>> import astropy.units as u
    >>> from scipy import stats
    >>> from astro_sz import IsothermalSZ, Photometry, Posterior
    >>> data = Photometry([150, 600] * u.GHz, [-0.325, 0.268], [0.015, 0.031], unit="MJy/sr")
    >>> sky = IsothermalSZ(fixed={"beta_par": True})
    >>> best = Posterior(sky, data, {"tau": stats.norm(0.0138, 0.0016)}).maximize()
    >>> print(f"{best.kT.value:.1f} +- {best.stds['kT']:.1f} keV")
    12.8 +- 1.6 keV
    """

    def __init__(
        self, sky: Model, phot: Photometry, priors: Mapping[str, Any] | None = None
    ) -> None:
        self._problem = Problem(sky, phot, priors)

    @property
    def param_names(self) -> tuple[str, ...]:
        """The free parameters, in the order of a vector's entries."""
        return self._problem.free_names

    def log_prob(self, vectors: Any) -> Any:
        """Return the normalised log likelihood plus the log priors.

        Parameters
        ----------
        vectors : array-like
            Plain numbers in each parameter's unit, with `param_names` along the
            last axis: one vector, or any array of them.

        Returns
        -------
        float or numpy.ndarray
            It is -inf outside the bounds, the priors and the valid range.
        """
        array = self._checked(vectors)
        result = self._problem.log_prob(array.reshape(-1, array.shape[-1]))
        return float(result[0]) if array.ndim == 1 else result.reshape(array.shape[:-1])

    def to_model(self, vector: Any) -> Model:
        """Return a copy of the sky with the free parameters of one vector."""
        array = self._checked(vector)
        if array.ndim != 1:
            raise ValueError(f"to_model takes one vector, not shape {array.shape}.")
        return self._problem.model(array)

    def maximize(self) -> Model:
        """Return the sky at the nearest maximum of the posterior.

        Calibration errors are fitted along with the sky, as gains.

        Returns
        -------
        `~astropy.modeling.Model`
            With ``cov_matrix`` and ``stds`` as astropy's fitters set them, from the
            Fisher matrix and the priors, and with ``chi2``, which leaves out the
            priors, and ``dof``, the number of rows less that of free parameters.
        """
        from astropy.modeling.fitting import Covariance, StandardDeviations

        problem = self._problem
        best = _optimize.best_fit(problem)
        matrix, loose = _optimize.covariance(problem, best)
        if loose:
            warnings.warn(
                f"The data and priors leave {', '.join(loose)} unconstrained. Add a "
                "prior, or fix a parameter.",
                AstroSZWarning,
                stacklevel=2,
            )
        model = problem.model(best)
        model.cov_matrix = Covariance(matrix, list(self.param_names))
        model.stds = StandardDeviations(matrix, list(self.param_names))
        prediction = problem.predict(problem.full_values(best))
        model.chi2 = float(problem.likelihood.chi2_and_log_volume(prediction)[0])
        model.dof = prediction.size - best.size
        return model

    def sample(
        self,
        seed: int | None = None,
        *,
        n_walkers: int = 64,
        n_steps: int | None = None,
        max_steps: int = 20_000,
        progress: bool | None = None,
    ) -> Chain:
        """Sample with emcee, starting from the maximum.

        The first third of the steps is discarded. It warns if the rest is shorter
        than 50 autocorrelation times, and if a parameter is unconstrained.

        Parameters
        ----------
        seed : int, optional
            The same seed gives the same chain.
        n_walkers : int
            At least twice the number of free parameters.
        n_steps : int, optional
            Run exactly this many steps, not until the chain is long enough.
        max_steps : int
            Stop here even if it is not.
        progress : bool, optional
            Show a progress bar. By default only on a terminal.
        """
        return _sampler.sample(self._problem, seed, n_walkers, n_steps, max_steps, progress)

    def plot(
        self,
        chain: Chain | None = None,
        *,
        axes: Any = None,
        unit: str | u.UnitBase = "MJy/sr",
    ) -> Any:
        """Plot the data, the best model and its components, and the residuals.

        Parameters
        ----------
        chain : `Chain`, optional
            Adds the band that holds 68% of the posterior.
        axes : matplotlib Axes, or a pair of them, optional
            For the spectrum, and for the residuals. By default a new figure.
        unit : str
            Any unit of `Observed`.

        Returns
        -------
        tuple of matplotlib Axes
        """
        return _fit_plot.plot(self._problem, chain, axes, unit)

    def _checked(self, vectors: Any) -> Array:
        if isinstance(vectors, Chain):
            raise TypeError("Pass numbers, such as [chain[name][0].value for name in names].")
        if hasattr(vectors, "unit") and vectors.unit != u.one:
            raise u.UnitsError("Give vectors as plain numbers, in each parameter's unit.")
        array = np.asarray(vectors, dtype=float)
        if array.shape[-1:] != (len(self.param_names),):
            raise ValueError(
                f"The last axis must hold {', '.join(self.param_names)}; "
                f"got shape {array.shape}."
            )
        return array

    def __repr__(self) -> str:
        return f"<Posterior({', '.join(self.param_names)}; {self._problem.data!r})>"
