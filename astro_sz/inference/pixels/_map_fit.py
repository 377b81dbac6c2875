"""The result of fitting maps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np
from astropy import units as u
from astropy.modeling import Model

from ..._support import AnyArray, FilePath, in_memory, is_lazy
from ...measurements import as_pictures
from ...models import with_values
from ...plotting import Panel, plot_maps, unit_text
from .._chain import with_velocities
from ._fitted_maps import (
    FitArrays,
    FittedMaps,
    Flag,
    check_size,
    failure_bits,
    read_fitted_maps,
    write_fitted_maps,
)

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

_MapFit = TypeVar("_MapFit", bound="MapFit")


class MapFit:
    """Maps of fitted parameters and their errors: ``fit["kT"]`` is one, as a Quantity.

    `fit_maps` makes one. Tied, fixed and derived names work too. For lazy maps everything
    is a dask array of plain numbers in each parameter's unit, until `compute`.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import BandMaps, ThermalSZ, fit_maps
    >>> nu = [90, 150, 280, 350] * u.GHz
    >>> cube = ThermalSZ(2e-4, [4, 8] * u.keV)(nu[:, None])
    >>> fit = fit_maps(ThermalSZ(), BandMaps(nu, cube, 1 * u.kJy / u.sr))
    >>> print(fit["kT"].round(1), fit.flags)
    [4. 8.] keV [0 0]
    """

    _maps: FittedMaps

    def __init__(self) -> None:
        raise TypeError("Use fit_maps or MapFit.read.")

    @property
    def param_names(self) -> tuple[str, ...]:
        """The free parameters, then the tied ones."""
        return tuple(self._maps.names[: len(self._maps.names) - self._maps.n_derived])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each map."""
        return tuple(self.chi2.shape)

    @property
    def wcs(self) -> WCS | None:
        """The maps' `~astropy.wcs.WCS`, or None."""
        return None if self._maps.wcs is None else self._maps.wcs.deepcopy()

    @property
    def stds(self) -> Mapping[str, u.Quantity]:
        """The map of standard deviations for each free, tied and derived name."""
        stds = self._maps.arrays.stds
        return {name: self._with_unit(stds, k) for k, name in enumerate(self._maps.names)}

    @property
    def chi2(self) -> AnyArray:
        """Each pixel's chi^2, without the priors."""
        return self._maps.arrays.chi2

    @property
    def flags(self) -> AnyArray:
        """0 for a good pixel, and otherwise the sum of what is wrong with it.

        1 is too few data, and the values are then NaN. 2 is not converged, 4 is on a
        bound, and 8 is unconstrained.
        """
        return self._maps.arrays.flags

    def __getitem__(self, name: str) -> u.Quantity:
        names, parameters = self._maps.names, self._maps.parameters
        if name in names:
            return self._with_unit(self._maps.arrays.values, names.index(name))
        if parameters is None or name not in parameters.function.names:
            raise KeyError(f"There is no {name!r}. The fit has {', '.join(names)}.")
        index = parameters.function.names.index(name)
        fixed = np.broadcast_to(parameters.values[index], self.shape)
        if is_lazy(self.chi2):
            return np.zeros_like(self.chi2) + fixed
        return u.Quantity(fixed, parameters.function.units[index], copy=False)

    def __contains__(self, name: object) -> bool:
        parameters = self._maps.parameters
        return name in self._maps.names or bool(
            parameters and name in parameters.function.names
        )

    def compute(self, **kwargs: object) -> Self:
        """Fit lazy maps now.

        Parameters
        ----------
        **kwargs
            For dask's ``compute``, such as ``scheduler``.

        Returns
        -------
        MapFit
            The fit in memory.
        """
        if not is_lazy(self.chi2):
            return self
        arrays = FitArrays(*map(np.asarray, in_memory(*self._maps.arrays, **kwargs)))
        return map_fit_of(replace(self._maps, arrays=arrays), type(self))

    def to_model(self) -> Model:
        """Return the sky with maps for its fitted parameters.

        Returns
        -------
        `~astropy.modeling.Model`
            Call it at ``nu[:, None, None]`` for the fitted brightness of every pixel.

        Raises
        ------
        ValueError
            If the fit was read from a file, which does not hold the sky.
        """
        if self._maps.parameters is None:
            raise ValueError(
                "A fit's file does not hold its sky. Give the maps to a model yourself, as in "
                "ThermalSZ(fit['compton_y'], fit['kT'])."
            )
        values = dict(zip(self.param_names, self._in_memory().values, strict=False))
        return with_values(self._maps.parameters.sky, values)

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write one FITS file, with an extension a map. If that fails, an older one stays.

        Parameters
        ----------
        path : path-like
            The file. A lazy fit is computed first, and may take at most 16 GiB.
        overwrite : bool
            Whether to replace a file that exists.
        """
        write_fitted_maps(replace(self._maps, arrays=self._in_memory()), path, overwrite)

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """Read a file that `write` made.

        Parameters
        ----------
        path : path-like
            The file.

        Returns
        -------
        MapFit
            With every map, error and flag, but without the sky and its fixed parameters.

        Raises
        ------
        astro_sz.exceptions.FileFormatError
            If the file is damaged, of another kind, or of a newer version.
        """
        return map_fit_of(read_fitted_maps(path), cls)

    def plot(
        self,
        names: Sequence[str] | None = None,
        *,
        axes: Sequence[Axes] | None = None,
        min_snr: float | Mapping[str, float] | None = None,
    ) -> tuple[Axes, ...]:
        """Plot each quantity beside its error, in colours that its best pixels set.

        Flagged pixels are grey, but Compton y and other amplitudes stay where only a
        temperature or a velocity failed.

        Parameters
        ----------
        names : sequence of str, optional
            By default the parameters, with the radial velocity in place of ``beta_par``.
        axes : sequence of matplotlib Axes, optional
            Two for each name. By default a new figure.
        min_snr : float or dict, optional
            Grey out pixels whose value is under this many times its error. A number cuts each
            map by itself. ``{"compton_y": 10}`` cuts all by y, which does not favour pixels
            that noise has made hot or fast.

        Returns
        -------
        tuple of matplotlib Axes
        """
        known = self._maps.names
        shown = [names] if isinstance(names, str) else names
        shown = shown or with_velocities(self.param_names, known)
        cuts = min_snr if isinstance(min_snr, Mapping) else {}
        for name in (*shown, *cuts):
            if name not in known:
                raise KeyError(f"There is no fitted {name!r}. The fit has {', '.join(known)}.")
        arrays, bits = self._in_memory(), failure_bits(len(known))

        stack = []
        is_one_cut = min_snr is not None and not isinstance(min_snr, Mapping)
        for name in shown:
            k = known.index(name)
            is_shown = (arrays.failed & bits[k]) == 0
            for by, least in ({name: min_snr} if is_one_cut else cuts).items():
                j = known.index(by)
                is_shown &= np.abs(arrays.values[j]) >= least * arrays.stds[j]
            stack += [np.where(is_shown, array[k], np.nan) for array in arrays[:2]]
        images, wcs = as_pictures(np.array(stack), self._maps.wcs, self._maps.healpix)
        panels = []
        for name, values, errors in zip(shown, images[::2], images[1::2], strict=True):
            unit = unit_text(self._maps.units[known.index(name)])
            panels += [
                Panel(name, values, unit, errors),
                Panel(f"error of {name}", errors, unit, errors),
            ]
        grey = "blank or flagged" if min_snr is None else "blank, flagged or below the cut"
        return plot_maps(panels, wcs, axes, n_columns=2, grey_means=grey)

    def _in_memory(self) -> FitArrays:
        """Return the results, computing lazy ones only if they are of a size to hold."""
        if not is_lazy(self.chi2):
            return self._maps.arrays
        remedy = "Fit a part of the maps, or store its dask arrays, as with fit['kT'].to_zarr."
        check_size(self.shape, len(self._maps.names), remedy)
        return FitArrays(*map(np.asarray, in_memory(*self._maps.arrays)))

    def _with_unit(self, stack: AnyArray, k: int) -> u.Quantity:
        if is_lazy(stack):
            return stack[k]
        return u.Quantity(stack[k, ...], self._maps.units[k], copy=False)

    def __repr__(self) -> str:
        state = ", lazy"
        if not is_lazy(self.flags):
            counts = {flag: np.count_nonzero(self.flags & flag) for flag in Flag}
            state = "".join(f", {n} {flag.in_words}" for flag, n in counts.items() if n)
        return f"<MapFit({', '.join(self.param_names)}; shape={self.shape}{state})>"


def map_fit_of(maps: FittedMaps, kind: type[_MapFit] = MapFit) -> _MapFit:  # type: ignore[assignment]
    """Return the fit that holds these maps."""
    fit = object.__new__(kind)
    fit._maps = maps
    # It hands out views, through which a caller could change it.
    for array in () if is_lazy(maps.arrays.chi2) else maps.arrays:
        array.flags.writeable = False
    return fit
