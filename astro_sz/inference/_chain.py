"""Samples of a posterior."""

from __future__ import annotations

import json
from collections.abc import Container, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self, TypeVar

import numpy as np
from astropy import units as u

from .._support import Array, FilePath
from ..exceptions import FileFormatError
from ..plotting import plot_corner
from ..tables import FitsFormat

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

_Chain = TypeVar("_Chain", bound="Chain")
_FORMAT = FitsFormat("Chain", version=1)


class Samples(NamedTuple):
    """What a chain holds. The last ``n_derived`` names are derived quantities."""

    names: Sequence[str]
    units: Sequence[u.UnitBase]
    values: Array
    log_prob: Array
    n_effective: Array
    converged: bool
    n_derived: int


class Chain:
    """Samples of a posterior, after burn-in and thinning.

    `Posterior.sample` makes one. ``chain["kT"]`` gives the samples of a free or tied
    parameter as a Quantity, and ``chain["radial_velocity"]`` those of a derived one.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import Photometry, Posterior, ThermalSZ
    >>> nu = [90, 150, 280, 350] * u.GHz
    >>> data = Photometry(nu, ThermalSZ(2e-4, 8 * u.keV)(nu), 1 * u.kJy / u.sr)
    >>> chain = Posterior(ThermalSZ(), data).sample(seed=1)
    >>> print(f"{chain['kT'].mean():.0f}")
    8 keV
    """

    _samples: Samples

    def __init__(self) -> None:
        raise TypeError("Use Posterior.sample or Chain.read.")

    @property
    def param_names(self) -> tuple[str, ...]:
        """The free parameters, then the tied ones."""
        names = self._samples.names
        return tuple(names[: len(names) - self._samples.n_derived])

    @property
    def log_prob(self) -> Array:
        """The log posterior of each sample."""
        return self._samples.log_prob.copy()

    @property
    def converged(self) -> bool:
        """Whether the chain was long enough by its autocorrelation times."""
        return self._samples.converged

    def __len__(self) -> int:
        return len(self._samples.values)

    def __getitem__(self, name: str) -> u.Quantity:
        names = self._samples.names
        if name not in names:
            raise KeyError(f"There is no {name!r}. The chain has {', '.join(names)}.")
        index = names.index(name)
        return self._samples.values[:, index] * self._samples.units[index]

    def __contains__(self, name: object) -> bool:
        return name in self._samples.names

    def summary(self) -> Table:
        """Describe each parameter and derived quantity.

        Returns
        -------
        `~astropy.table.Table`
            A row for each, with the mean, the standard deviation, the 16th, 50th and 84th
            percentiles, the unit and the number of independent samples. ``table.loc["kT"]``
            picks a row.
        """
        from astropy.table import Table

        # A derived quantity may be infinite in some samples, as y is through a steep cusp.
        values = self._samples.values
        is_finite = np.isfinite(values).all(axis=0)
        percentiles = np.percentile(values, [16, 50, 84], axis=0, method="nearest")
        percentiles[:, is_finite] = np.percentile(values[:, is_finite], [16, 50, 84], axis=0)
        low, median, high = percentiles
        with np.errstate(invalid="ignore"):
            mean, std = values.mean(axis=0), values.std(axis=0, ddof=1)
        numbers = {
            "mean": mean,
            "std": np.where(np.isinf(mean), np.inf, std),
            "p16": low,
            "median": median,
            "p84": high,
        }
        units = list(map(str, self._samples.units))
        effective = self._samples.n_effective.astype(int)
        table = Table(
            {"name": self._samples.names, **numbers, "unit": units, "n_effective": effective}
        )
        for name in numbers:
            table[name].format = ".4g"
        table.add_index("name")
        return table

    def corner(self, names: Sequence[str] | None = None, **kwargs: object) -> Figure:
        """Draw a corner plot, headed by each median and its 68% interval.

        Parameters
        ----------
        names : sequence of str, optional
            By default the parameters, with the radial velocity in place of ``beta_par``.
        **kwargs
            For ``corner.corner``. Its ``truths`` and ``range`` are in each parameter's unit.

        Returns
        -------
        matplotlib Figure
        """
        shown = [names] if isinstance(names, str) else names
        shown = shown or with_velocities(self.param_names, self)
        return plot_corner([(name, self[name]) for name in shown], kwargs)

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write one FITS file. If that fails, an older file stays whole.

        Parameters
        ----------
        path : path-like
            The file.
        overwrite : bool
            Whether to replace a file that exists.
        """
        from astropy.io import fits
        from astropy.table import Table

        # JSON strings hold any name in FITS's ASCII.
        parameters = {
            "NAME": list(map(json.dumps, self._samples.names)),
            "UNIT": [json.dumps(unit.to_string()) for unit in self._samples.units],
            "N_EFFECTIVE": self._samples.n_effective,
        }
        hdus = [
            fits.BinTableHDU(Table(parameters), name="PARAMETERS"),
            fits.ImageHDU(self._samples.values.copy(), name="SAMPLES"),
            fits.ImageHDU(self.log_prob, name="LOG_PROB"),
        ]
        cards = {
            "CONVERGE": (self.converged, "Whether the chain was long enough"),
            "NDERIVED": (
                self._samples.n_derived,
                "How many of the last quantities are derived",
            ),
        }
        _FORMAT.write(path, cards, hdus, overwrite)

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """Read a file that `write` made.

        Parameters
        ----------
        path : path-like
            The file.

        Returns
        -------
        Chain

        Raises
        ------
        astro_sz.exceptions.FileFormatError
            If the file is damaged, of another kind, or of a newer version.
        """
        with _FORMAT.open(path) as hdus:
            table = hdus["PARAMETERS"].data
            samples = Samples(
                [json.loads(name) for name in table["NAME"]],
                [u.Unit(json.loads(unit)) for unit in table["UNIT"]],
                np.array(hdus["SAMPLES"].data, float),
                np.array(hdus["LOG_PROB"].data, float),
                np.array(table["N_EFFECTIVE"], float),
                hdus[0].header["CONVERGE"],
                hdus[0].header.get("NDERIVED", 0),
            )
            n_names = len(samples.names)
            if not (
                samples.values.shape == (*samples.log_prob.shape, n_names)
                and samples.n_derived in range(n_names)
                and isinstance(samples.converged, bool)
            ):
                raise FileFormatError(f"{path} has samples, names and cards that disagree.")
        return chain_of(samples, cls)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<Chain({len(self)} samples of {', '.join(self.param_names)}{state})>"


def with_velocities(names: Sequence[str], known: Container[str]) -> list[str]:
    """Return the names with each beta_par as its radial velocity, where that is known."""
    velocities = (name.replace("beta_par", "radial_velocity") for name in names)
    return [new if new in known else old for new, old in zip(velocities, names, strict=True)]


def chain_of(samples: Samples, kind: type[_Chain] = Chain) -> _Chain:  # type: ignore[assignment]
    """Return the chain that holds these samples."""
    chain = object.__new__(kind)
    chain._samples = samples
    return chain
