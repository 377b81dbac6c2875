"""The result of fitting maps, and its file."""

from __future__ import annotations

import enum
import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from astropy import units as u
from astropy.modeling import Model
from numpy.typing import NDArray

from ..._support import AnyArray, Array, FilePath, in_memory, is_lazy
from ...measurements import Healpix, as_pictures, map_hdus
from ...models import with_values
from ...plotting import Panel, plot_maps
from ...tables import FitsFormat
from .._chain import with_velocities
from .._parameters import Parameters

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

_FORMAT = FitsFormat("MapFit", version=1)


class Flag(enum.IntFlag):
    """What can be wrong with a pixel. Files hold these numbers."""

    TOO_FEW_DATA = 1
    NOT_CONVERGED = 2
    ON_BOUND = 4
    UNCONSTRAINED = 8


class FitArrays(NamedTuple):
    """Each quantity's values and errors along a first axis, chi^2, and the flags."""

    values: Array
    stds: Array
    chi2: Array
    flags: NDArray[np.uint8]


class MapFit:
    """What `fit_maps` returns: ``fit["kT"]`` is a parameter's map, as a Quantity.

    Tied, fixed and derived names work too. For lazy maps everything is a dask array of
    plain numbers in each parameter's unit, until `compute`.
    """

    def __init__(
        self,
        parameters: Parameters,
        fitted: FitArrays,
        wcs: WCS | None,
        healpix: Healpix | None,
    ) -> None:
        self._parameters, self._fitted, self._wcs, self._healpix = (
            parameters,
            fitted,
            wcs,
            healpix,
        )
        for array in () if is_lazy(fitted.chi2) else fitted:
            array.flags.writeable = False

    @property
    def param_names(self) -> tuple[str, ...]:
        """The free parameters, then the tied ones."""
        return self._parameters.names[: len(self._parameters.varying)]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each map."""
        return tuple(self._fitted.chi2.shape)

    @property
    def wcs(self) -> WCS | None:
        """The maps' `~astropy.wcs.WCS`, or None."""
        return None if self._wcs is None else self._wcs.deepcopy()

    @property
    def stds(self) -> Mapping[str, u.Quantity]:
        """The map of standard deviations for each free, tied and derived name."""
        return {
            name: self._with_unit(self._fitted.stds, k)
            for k, name in enumerate(self._parameters.names)
        }

    @property
    def chi2(self) -> AnyArray:
        """Each pixel's chi^2, without the priors."""
        return self._fitted.chi2

    @property
    def flags(self) -> AnyArray:
        """0 for a good pixel, and otherwise the sum of what is wrong with it.

        1 is too few data, and the values are then NaN. 2 is not converged, 4 is on a
        bound, and 8 is unconstrained.
        """
        return self._fitted.flags

    def __getitem__(self, name: str) -> u.Quantity:
        parameters, own = self._parameters, self._parameters.function.names
        if name in parameters.names:
            return self._with_unit(self._fitted.values, parameters.names.index(name))
        if name not in own:
            raise KeyError(f"There is no {name!r}. The fit has {', '.join(parameters.names)}.")
        fixed = np.broadcast_to(parameters.values[own.index(name)], self.shape)
        if is_lazy(self.chi2):
            return np.zeros_like(self.chi2) + fixed
        return u.Quantity(fixed, parameters.function.units[own.index(name)], copy=False)

    def __contains__(self, name: object) -> bool:
        return name in self._parameters.names or name in self._parameters.function.names

    def compute(self, **kwargs: object) -> Self:
        """Return the fit in memory. The arguments go to dask's ``compute``."""
        if not is_lazy(self.chi2):
            return self
        fitted = FitArrays(*map(np.asarray, in_memory(*self._fitted, **kwargs)))
        return type(self)(self._parameters, fitted, self._wcs, self._healpix)

    def to_model(self) -> Model:
        """Return the sky with maps for its fitted parameters."""
        values = self.compute()._fitted.values  # noqa: SLF001
        return with_values(
            self._parameters.sky, dict(zip(self.param_names, values, strict=False))
        )

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write one FITS file, with an extension a map. If that fails, an older one stays."""
        if is_lazy(self.chi2):
            return self.compute().write(path, overwrite=overwrite)
        names, fitted = self._parameters.names, self._fitted
        maps, cards = [], {}
        for k, (label, unit) in enumerate(
            zip(_labels(names), self._parameters.units, strict=True)
        ):
            maps += [
                (label, fitted.values[k], _fits_unit(unit)),
                (f"{label}_STD", fitted.stds[k], _fits_unit(unit)),
            ]
            cards[f"NAME{k + 1}"] = json.dumps(names[k])
        maps += [("CHI2", fitted.chi2, ""), ("FLAGS", fitted.flags, "")]
        cards |= {f"FLAG{flag.value}": _in_words(flag) for flag in Flag}
        return _FORMAT.write(path, cards, map_hdus(maps, self._wcs, self._healpix), overwrite)

    def plot(
        self, names: Sequence[str] | None = None, *, axes: Sequence[Axes] | None = None
    ) -> tuple[Axes, ...]:
        """Plot each quantity beside its error, leaving flagged pixels grey.

        By default they are the parameters, with the radial velocity in place of
        ``beta_par``. ``axes`` takes two Axes for each name.
        """
        fit = self.compute()
        shown = (
            [names]
            if isinstance(names, str)
            else names or with_velocities(self.param_names, self)
        )
        is_good, stds = fit.flags == 0, fit.stds
        pairs = [[fit[name].value, stds[name].value] for name in shown]
        stack = np.where(is_good, pairs, np.nan).reshape(-1, *self.shape)
        images, wcs = as_pictures(stack, self._wcs, self._healpix)
        panels = []
        for name, values, errors in zip(shown, images[::2], images[1::2], strict=True):
            unit = str(fit[name].unit)
            panels += [
                Panel(name, values, unit, errors),
                Panel(f"error of {name}", errors, unit),
            ]
        return plot_maps(panels, wcs, axes, n_columns=2)

    def _with_unit(self, stack: AnyArray, k: int) -> u.Quantity:
        if is_lazy(stack):
            return stack[k]
        return u.Quantity(stack[k, ...], self._parameters.units[k], copy=False)

    def __repr__(self) -> str:
        state = ", lazy"
        if not is_lazy(self.flags):
            counts = {flag: np.count_nonzero(self.flags & flag) for flag in Flag}
            state = "".join(f", {n} {_in_words(flag)}" for flag, n in counts.items() if n)
        return f"<MapFit({', '.join(self.param_names)}; shape={self.shape}{state})>"


def _in_words(flag: Flag) -> str:
    return str(flag.name).lower().replace("_", " ")


def _labels(names: Sequence[str]) -> list[str]:
    """Return the names of the extensions. FITS has only ASCII, and ignores its case."""
    labels: list[str] = []
    for k, name in enumerate(names):
        label = name.upper()
        taken = [*labels, *(f"{other}_STD" for other in labels), "CHI2", "FLAGS"]
        is_clear = (
            name.isascii() and len(name) < 60 and not {label, f"{label}_STD"} & set(taken)
        )
        labels.append(label if is_clear else f"NAME{k + 1}")
    return labels


def _fits_unit(unit: u.UnitBase) -> str:
    try:
        return str(unit.to_string("fitter"))
    except ValueError:  # FITS has no microkelvin, for one
        return str(unit.to_string())
