"""What the shared code of all fits needs of a model, and of a likelihood.

Parameters, priors, the solver, the sampler and the results know nothing else. A new kind
of data is a `Likelihood`, a new kind of model is a `ModelFunction`, and ``problem_of`` in
``_posterior`` chooses between them.

Both take ``values``: a list of all the model's parameters, the fixed and tied ones too, as
bare numbers in `ModelFunction.units`. Each is a float, or an array with one entry for each
vector of a batch. Further entries may follow, which belong to the ties: ignore them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from .._support import Array, UnitLike, Values
from ..models import Derived

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Scaled normal equations hold nothing but rounding below this eigenvalue.
_ROUNDING = 1e-13


class ModelFunction(Protocol):
    """An astropy model's parameters as bare numbers.

    Fixed flags, bounds, ties and priors are read from the astropy model itself.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """The model's ``param_names``."""

    @property
    def units(self) -> Sequence[u.UnitBase | None]:
        """The unit of each parameter's bare numbers, and of its bounds and prior."""

    @property
    def derived(self) -> Sequence[Derived]:
        """Quantities that take priors and get errors, each a function of all the values.

        A function must take floats, arrays and `Dual` numbers.
        """

    def values_of(self, model: Model) -> list[Values]:
        """Return the model's present parameters. One number must be a Python float."""

    def check(self, values: Sequence[Values]) -> None:
        """Raise an error that names the cause, if the model cannot have these values."""

    def valid_ranges(self) -> list[tuple[float, float]]:
        """Return each parameter's own valid range, which a fit never leaves."""

    def breaks_joint_limits(self, values: Sequence[Values]) -> Values:
        """Tell where parameters that are each valid are not valid together."""

    def is_linear(self, free: Sequence[int]) -> bool:
        """Tell whether the model is a constant plus a shape times each of these parameters.

        Such parameters are solved for first, and never count as having run away.
        """

    def periods(self) -> dict[int, float]:
        """Return, by position, the period of each parameter in which the model repeats."""

    def curved_steps(
        self, values: Sequence[Values], steps: Sequence[Values]
    ) -> dict[int, Values]:
        """Return better ends than value + step, by position, along a valley that curves.

        It only saves the solver steps, so ``{}`` is always right.
        """


class Linearised(NamedTuple):
    """A cost to second order, as a problem of least squares.

    Its gradient is ``design @ residuals``, and its curvature ``design @ design.T``. For
    normal noise the residuals are (model - data) / error, and the design holds their
    derivatives. The rows may be any compression of the data, since the cost is given apart.

    In the solver each of the three has a further, last axis, for separate problems.
    """

    cost: Values  # chi^2 / 2
    design: Array  # (parameter, row)
    residuals: Array  # (row)

    @classmethod
    def from_normal_equations(cls, cost: float, gradient: Array, curvature: Array) -> Self:
        """Return a cost that is known by its gradient and its Gauss-Newton curvature."""
        if not np.isfinite(curvature).all():
            return cls(np.nan, curvature, gradient)
        # Parameters differ in size by many powers of ten, which would swamp the small ones.
        norms = np.sqrt(np.maximum(np.diag(curvature), 0))
        scale = np.where(norms == 0, 1, norms)
        eigenvalues, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
        is_known = eigenvalues > _ROUNDING
        roots = np.sqrt(np.where(is_known, eigenvalues, 1))
        vectors = vectors * is_known
        return cls(cost, norms[:, None] * vectors * roots, (gradient / scale) @ vectors / roots)


class Likelihood(Protocol):
    """The probability of one set of data, given a model's values.

    Nuisance parameters, such as gains, are integrated over in `log_likelihood`. The solver
    fits them along with the model: they start at 0 and have no bounds.
    """

    @property
    def n_data(self) -> int:
        """The number of data, less any terms that are projected out. It gives ``dof``."""

    @property
    def n_nuisance(self) -> int:
        """The number of nuisance parameters that the solver must fit."""

    @property
    def upper_limits(self) -> Sequence[int]:
        """The rows of the design that hold the model from one side only."""

    @property
    def values_per_vector(self) -> int:
        """The size of the largest array that one vector needs. It sets that of a batch."""

    def log_likelihood(self, values: Sequence[Values]) -> Values:
        """Return ln L of one vector or of a batch, all valid. NaN counts as -inf."""

    def linearised(
        self, values: Sequence[float], varying: Sequence[int], nuisance: Array, *, fisher: bool
    ) -> Linearised:
        """Return chi^2 / 2 at one point, with the priors of the nuisance parameters.

        The design has a row for each position in ``varying``, and then one for each
        nuisance parameter. With ``fisher`` it is for the errors, and must not depend on
        the measured values. A trial may break the joint limits or overflow: return a cost
        of NaN for it, and do not raise.
        """

    def check(self, values: Sequence[float]) -> None:
        """Raise if the model's prediction fails at these values, or cannot be trusted."""

    def check_best_fit(self, values: Sequence[float], nuisance: Array) -> None:
        """Warn if the residuals of the best fit belie the stated noise."""

    def fitted_nuisance(self, values: Sequence[float], nuisance: Array) -> Mapping[str, object]:
        """Return the attributes, such as ``gains``, that the best model is given."""

    def expecting(self, truth: Model) -> Self:
        """Return the likelihood of the data that another model would give without noise."""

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
        """Draw the data with the best model, and with a batch of draws from the posterior."""
