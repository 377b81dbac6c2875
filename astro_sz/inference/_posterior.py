"""The posterior of a model, given data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from astropy import units as u
from astropy.modeling import Model
from numpy.typing import ArrayLike

from .._support import Array, UnitLike, Values
from ..measurements import BandMaps, Photometry
from ..models import SkyFunction, set_errors
from ..units import as_quantity, unmasked
from . import _sampler
from ._chain import Chain
from ._parameters import Parameters, Priors
from ._problem import Problem
from .tables._likelihood import TableLikelihood

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_N_DRAWS = 1000


Data: TypeAlias = "Photometry | BandMaps | Sequence[BandMaps]"


def problem_of(
    sky: Model,
    data: Data,
    priors: Priors | None,
    background: str,
    truth: Model | None = None,
    *,
    at_values: bool = False,
) -> Problem:
    """Join a model to the likelihood that its data call for.

    With ``truth``, the data are those that it would give without noise. With ``at_values``,
    only the errors at the model's own values will be asked for.
    """
    if not isinstance(data, (Photometry, BandMaps, list, tuple)):
        raise TypeError(
            f"The data must be a Photometry or BandMaps, not {type(data).__name__}."
        )
    if not isinstance(data, Photometry):
        from .scenes._likelihood import scene_problem

        return scene_problem(sky, data, priors, background, truth, at_values=at_values)
    if background != "level":
        raise TypeError("background= is for maps. Photometry has none.")
    if getattr(sky, "n_inputs", 1) == 3:
        raise TypeError("A scene is fitted to BandMaps. For Photometry, give a spectrum.")
    function = SkyFunction(sky)
    parameters = Parameters(sky, function, priors)
    parameters.refuse_maps()
    likelihood = TableLikelihood(function, parameters.values, data)
    return Problem(parameters, likelihood if truth is None else likelihood.expecting(truth))


class Posterior:
    """The likelihood of photometry or of maps, times priors, over a model's free parameters.

    The sky's bounds, fixed flags and ties hold. A parameter without a prior has
    a flat one. The posterior works on its own copy of the sky.

    Parameters
    ----------
    sky : `~astropy.modeling.Model`
        For photometry, any model that `Observed` takes. For maps, a scene: a `Cluster`, a
        `Source`, or a sum of them. Its values are the first guess.
    phot : `Photometry`, `BandMaps`, or a list of `BandMaps`
        The measurements. Maps need a celestial WCS, beams and noise. Those in a list may
        have their own grids, and their noise is independent.
    priors : dict, optional
        `scipy.stats` distributions, frozen or such as ``Normal``, in plain numbers in
        each parameter's unit. The keys are parameters, "compton_y" or "radial_velocity"
        (in km/s), with the component's number in a compound. A parameter's own
        ``prior`` counts too. A cluster also has "integrated_y", in arcmin^2.
    background : {"level", "plane", "none"}
        What is unknown in each band of maps besides the scene. It is integrated over with a
        flat prior.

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
        self, sky: Model, phot: Data, priors: Priors | None = None, *, background: str = "level"
    ) -> None:
        self._problem, self._data = problem_of(sky, phot, priors, background), phot

    @property
    def param_names(self) -> tuple[str, ...]:
        """The free parameters, in the order of a vector's entries."""
        return self._problem.parameters.free_names

    def log_prob(self, vectors: ArrayLike) -> Values:
        """Return the log likelihood plus the log priors.

        That of photometry is normalised. That of maps leaves out a constant.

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

    def to_model(self, vector: ArrayLike) -> Model:
        """Return a copy of the sky with the free parameters of one vector.

        Parameters
        ----------
        vector : array-like
            Plain numbers in each parameter's unit, in the order of `param_names`.

        Returns
        -------
        `~astropy.modeling.Model`
            With its ties applied.
        """
        array = self._checked(vector)
        if array.ndim != 1:
            raise ValueError(f"to_model takes one vector, not shape {array.shape}.")
        return self._problem.parameters.model(array.tolist())

    def maximize(self) -> Model:
        """Return the sky at the nearest maximum of the posterior.

        Gains and the bands' shifts are fitted along with the sky. It warns, naming the
        parameter, if one lies on a bound, is unconstrained, is held by upper limits alone,
        runs away or does not settle.

        Returns
        -------
        `~astropy.modeling.Model`
            With ``cov_matrix`` and ``stds`` as astropy's fitters set them, from the
            Fisher matrix and the priors, and with ``chi2``, which leaves out the
            priors, and ``dof``, the number of rows less that of free parameters.
            The first two also answer to derived names such as "radial_velocity".
            ``gains`` holds the factor on the model for each instrument's name, or for
            the position of a row without one, and ``shifts`` each row's band's shift.
        """
        # It imports astropy's fitters, which are slow to load.
        from ._results import FullCovariance, covariance_of, warn_of_failures

        problem, parameters = self._problem, self._problem.parameters
        point, estimate = problem.best()
        warn_of_failures(parameters, estimate)
        free, nuisance = point[: problem.n_free], point[problem.n_free :]
        model = parameters.model(free.tolist())
        covariance = FullCovariance(covariance_of(estimate), parameters.names, problem.n_free)
        set_errors(model, covariance, covariance.stds)
        model.chi2, model.dof = float(estimate.chi2[0]), problem.dof
        fitted = problem.likelihood.fitted_nuisance(problem.values_at(free), nuisance)
        for name, value in fitted.items():
            setattr(model, name, value)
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

        Returns
        -------
        `Chain`
        """
        return _sampler.sample(self._problem, seed, n_walkers, n_steps, max_steps, progress)

    def plot(
        self,
        chain: Chain | None = None,
        *,
        axes: Axes | Sequence[Axes] | None = None,
        unit: UnitLike = "MJy/sr",
        split: bool = False,
    ) -> tuple[Axes, ...]:
        """Plot the data, the best model, the residuals and chi^2.

        Photometry is drawn as a spectrum with its components. Where rows share noise, a gain
        or a shift, the residuals are decorrelated, to scatter as independent unit normals.

        Maps, of at most 12 bands, have four panels for each band: the data, the model with
        its fitted gain and background, the residual, and means in rings about the first
        cluster, or else the first source. The rings' errors are those of the data less the
        background, from the whole noise, so they may be correlated. Noisy maps are smoothed
        for display, with a note that says so. Then come the clusters' pressure, and any fitted
        profiles of temperature, shaded where they lie within the beam or beyond the maps.

        Parameters
        ----------
        chain : `Chain`, optional
            Adds the band that holds 68% of the posterior. The model is its best sample.
        axes : matplotlib Axes, or a sequence of them, optional
            For the spectrum, and for the residuals if there are two; or for each panel of
            maps, in the order above. By default a new figure.
        unit : str
            Any unit of `Observed`.
        split : bool
            In a spectrum, show the thermal and the kinetic signal of moving gas apart.

        Returns
        -------
        tuple of matplotlib Axes
        """
        from ._results import warn_of_failures

        problem, parameters, draws = self._problem, self._problem.parameters, None
        if chain is None:
            best, estimate = problem.best()
            warn_of_failures(parameters, estimate)
            chi2 = float(estimate.chi2[0])
        else:
            pairs = zip(parameters.free_names, parameters.units, strict=False)
            samples = np.array([chain[name].to_value(own) for name, own in pairs])
            best = samples[:, chain.log_prob.argmax()]
            draws = parameters.complete(list(samples[:, :: max(1, len(chain) // _N_DRAWS)]))
            chi2 = problem.chi2_at(best)
        return problem.likelihood.plot(
            problem.values_at(best), draws, chi2, problem.dof, axes=axes, unit=unit, split=split
        )

    def _checked(self, vectors: ArrayLike) -> Array:
        if isinstance(vectors, Chain):
            raise TypeError("Pass numbers, such as [chain[name][0].value for name in names].")
        if (quantity := as_quantity(vectors)) is not None and quantity.unit != u.one:
            raise u.UnitsError("Give vectors as plain numbers, in each parameter's unit.")
        array = np.asarray(unmasked(vectors), dtype=float)
        if array.shape[-1:] != (len(self.param_names),):
            raise ValueError(
                f"The last axis must hold {', '.join(self.param_names)}; "
                f"got shape {array.shape}."
            )
        return array

    def __repr__(self) -> str:
        return f"<Posterior({', '.join(self.param_names)}; {self._data!r})>"
