"""Samples of a posterior."""

import json
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from astropy import units as u

from .._support import Array, FilePath, require
from ..plotting import axis_label
from ..tables._shared import FitsFormat

_FORMAT = FitsFormat("Chain", version=1)


class Chain:
    """Samples of the free and tied parameters, after burn-in and thinning.

    `Posterior.sample` makes one. ``chain["kT"]`` gives a parameter's samples as
    a Quantity.
    """

    _names: tuple[str, ...]
    _units: tuple[u.UnitBase, ...]
    _samples: Array
    _log_prob: Array
    _effective: Array
    _converged: bool

    def __init__(self) -> None:
        raise TypeError("Use Posterior.sample or Chain.read.")

    @classmethod
    def _of(
        cls,
        names: Sequence[str],
        units: Sequence[Any],
        samples: Array,
        log_prob: Array,
        effective: Any,
        converged: bool,
    ) -> Self:
        self = object.__new__(cls)
        self._names = tuple(names)
        self._units = tuple(u.one if unit is None else u.Unit(unit) for unit in units)
        self._samples, self._log_prob = (
            np.array(samples, float),
            np.array(log_prob, float),
        )
        self._effective, self._converged = np.array(effective, float), converged
        return self

    @property
    def param_names(self) -> tuple[str, ...]:
        """The free parameters, then the tied ones."""
        return self._names

    @property
    def log_prob(self) -> Array:
        """The log posterior of each sample."""
        return self._log_prob.copy()

    @property
    def converged(self) -> bool:
        """Whether the chain was long enough by its autocorrelation times."""
        return self._converged

    def __len__(self) -> int:
        return len(self._samples)

    def __getitem__(self, name: str) -> u.Quantity:
        if name not in self._names:
            raise KeyError(f"There is no {name!r}. The chain has {', '.join(self._names)}.")
        index = self._names.index(name)
        return self._samples[:, index] * self._units[index]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def summary(self) -> Any:
        """Return a `~astropy.table.Table` with a row for each parameter.

        It has the mean, the standard deviation, the 16th, 50th and 84th percentiles
        and the number of independent samples. ``table.loc["kT"]`` picks a row.
        """
        from astropy.table import Table

        low, median, high = np.percentile(self._samples, [16, 50, 84], axis=0)
        numbers = {
            "mean": self._samples.mean(axis=0),
            "std": self._samples.std(axis=0, ddof=1),
            "p16": low,
            "median": median,
            "p84": high,
        }
        units = list(map(str, self._units))
        effective = self._effective.astype(int)
        table = Table({"name": self._names, **numbers, "unit": units, "n_effective": effective})
        for name in numbers:
            table[name].format = ".4g"
        table.add_index("name")
        return table

    def corner(self, names: Sequence[str] | None = None, **kwargs: Any) -> Any:
        """Return a corner plot of these parameters, or all. The rest goes to ``corner``."""
        corner = require("corner", "plot", "A corner plot")
        names = names or self._names
        columns = [self[name] for name in names]
        options = {
            "labels": [axis_label(n, c.unit) for n, c in zip(names, columns, strict=True)],
            "levels": (0.68, 0.95),
            "plot_datapoints": False,
            "smooth": 1.0,
            "bins": 30,
            "max_n_ticks": 4,
            "labelpad": 0.12,
            **kwargs,
        }
        return corner.corner(np.transpose([column.value for column in columns]), **options)

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write one FITS file. If that fails, an older file stays whole."""
        from astropy.io import fits
        from astropy.table import Table

        # JSON strings hold any name in FITS's ASCII.
        parameters: dict[str, Any] = {
            "NAME": list(map(json.dumps, self._names)),
            "UNIT": [json.dumps(unit.to_string()) for unit in self._units],
            "N_EFFECTIVE": self._effective,
        }
        hdus = [
            fits.BinTableHDU(Table(parameters), name="PARAMETERS"),
            fits.ImageHDU(self._samples.copy(), name="SAMPLES"),
            fits.ImageHDU(self._log_prob.copy(), name="LOG_PROB"),
        ]
        cards = {"CONVERGE": (self._converged, "Whether the chain was long enough")}
        _FORMAT.write(path, cards, hdus, overwrite)

    @classmethod
    def read(cls, path: FilePath) -> Self:
        """Read a file that `write` made."""
        with _FORMAT.open(path) as hdus:
            table = hdus["PARAMETERS"].data
            return cls._of(
                [json.loads(name) for name in table["NAME"]],
                [json.loads(unit) for unit in table["UNIT"]],
                hdus["SAMPLES"].data,
                hdus["LOG_PROB"].data,
                table["N_EFFECTIVE"],
                hdus[0].header["CONVERGE"],
            )

    def __repr__(self) -> str:
        state = "" if self._converged else ", not converged"
        return f"<Chain({len(self)} samples of {', '.join(self._names)}{state})>"
