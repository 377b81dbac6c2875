"""Measurements of the sky in several bands."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from astropy import units as u

from ..._support import Array, ColumnKey, FilePath, Mask, QuantityLike, UnitLike, warn
from ...bands import Bandpass, BeamsLike
from ...tables import TableSource
from ...units import T_CMB, BandUnit, as_quantity
from ..reading.tables._matching import Bands
from ..reading.tables._reader import read_rows
from ..stored._photometry import write_rows
from ._row_checks import ByRowOrInstrument, check_size, checked_rows
from ._rows import Rows, joined
from ._specutils import arguments_from_spectrum, spectrum_from_rows

if TYPE_CHECKING:
    from specutils import Spectrum


class Photometry:
    """Measured brightnesses with their bands, units and errors.

    Parameters
    ----------
    frequencies_or_bands : `~astropy.units.Quantity` or sequence of `Bandpass`
        Where each value was measured, in any spectral unit; at most 5000.
    values : `~astropy.units.Quantity`, sequence of them, or array-like
        The measurements. Each may have its own unit. A flux density needs ``beam``,
        and is kept as per beam.
    errors : like ``values``, optional
        Their standard deviations; with ``errors_above``, the lower side.
    covariance : `~astropy.units.Quantity` or array-like, optional
        A full covariance, in the square of the values' unit, in place of ``errors``.
    calibration : float, array-like or dict, optional
        The fractional error of the gain: one for all, one for each row, or one
        for each name in ``instruments``.
    unit : str or sequence of str, optional
        Any unit of `Observed`, for all rows or for each. It is the unit of bare
        numbers, and tells K_CMB from K_RJ.
    instruments : sequence of str, optional
        Rows with the same name share one gain. Others each have their own.
    mask : array-like of bool, optional
        True for a row to leave out. Masked arrays set it too.
    beam : `Beam` or `~astropy.units.Quantity`, optional
        A FWHM, or the solid angle of a beam or an aperture, in place of the bands'
        own: one for all, or one for each row, where None keeps the band's.
    upper_limit : array-like of bool, optional
        True for a row whose value is an upper limit. Its error is the noise.
    errors_above : like ``values``, optional
        The upper side of each error, or NaN where the error is symmetric.
    shift_error : `~astropy.units.Quantity` or dict, optional
        The standard deviation of each band's position, as a frequency, a wavelength or
        in percent: one for all, for each row, or for each name in ``instruments``.
        Rows with the same band and the same named instrument share one shift.

    Notes
    -----
    With ``covariance``, a limit or an asymmetric error must be correlated with no
    other row.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astro_sz import Photometry
    >>> data = Photometry(
    ...     [143, 545] * u.GHz, [-420, 0.21], [15, 0.04], unit=["uK_CMB", "MJy/sr"]
    ... )
    >>> data.values.round(3)
    <Quantity [-0.16,  0.21] MJy / sr>
    """

    def __init__(
        self,
        frequencies_or_bands: Bands,
        values: QuantityLike,
        errors: QuantityLike | None = None,
        *,
        covariance: QuantityLike | None = None,
        calibration: ByRowOrInstrument | None = None,
        unit: UnitLike | Sequence[UnitLike | None] | None = None,
        instruments: str | Sequence[str] | None = None,
        mask: QuantityLike | None = None,
        beam: BeamsLike = None,
        upper_limit: QuantityLike | None = None,
        errors_above: QuantityLike | None = None,
        shift_error: ByRowOrInstrument | None = None,
    ) -> None:
        self._rows = checked_rows(
            frequencies_or_bands,
            values,
            errors,
            covariance=covariance,
            calibration=calibration,
            unit=unit,
            instruments=instruments,
            mask=mask,
            beam=beam,
            upper_limit=upper_limit,
            errors_above=errors_above,
            shift_error=shift_error,
        )

    @classmethod
    def _from_rows(cls, rows: Rows) -> Self:
        """Wrap rows that are checked already."""
        if rows.mask.all():
            raise ValueError("Every row is masked." if rows.bands else "No row is chosen.")
        self = cls.__new__(cls)
        self._rows = rows
        return self

    @classmethod
    def read(
        cls,
        path: TableSource,
        *,
        bands: Bands | None = None,
        unit: UnitLike | None = None,
        frequency_unit: UnitLike | None = None,
        columns: Sequence[ColumnKey | None] | None = None,
        beam: BeamsLike = None,
    ) -> Self:
        """Read a table, in any format that `Bandpass.read` takes.

        A row whose value is empty or NaN is masked. The optional columns are
        ``unit``, ``mask``, ``upper_limit``, ``error_above``, ``calibration``,
        ``shift_error``, ``instrument``, ``beam``, ``aperture``, ``band``, and ``cov_1``,
        ``cov_2``, ... for a covariance. Any other column that would change a row's meaning
        is refused. Of the comments, only whole clauses of a fixed form are followed, such as
        "flux in mJy" or "mask: 1 = good". A sentence may draw a warning and nothing more.

        Parameters
        ----------
        path : path-like or `~astropy.table.Table`
            The file, or a table that is open already.
        bands : sequence or dict of `Bandpass`, optional
            The rows' bands, matched by the ``band`` column or else by frequency.
            Our own FITS and ECSV files hold theirs. A CSV file that was written with
            bandpasses needs the same ones again.
        unit, frequency_unit : str, optional
            The units of the values and of the frequencies, if the file has none.
            They never replace one that it states.
        columns : sequence of str or int, optional
            The frequency, value and error, by name or by position from 0. The frequency
            is None if ``bands`` has one for each row, and the error if cells hold "a ± b".
        beam : `Beam` or `~astropy.units.Quantity`, optional
            As for `Photometry`, if the file gives none.

        Returns
        -------
        Photometry
            One row for each row of the table, in its order and its units.

        Raises
        ------
        astro_sz.exceptions.FileFormatError
            If the file is damaged, leaves something open, or declares what cannot be followed.

        Examples
        --------
        >>> from astropy.table import Table
        >>> from astro_sz import Photometry
        >>> flux = ["-325 ± 15", "< 210 ± 70"]
        >>> table = Table({"nu [GHz]": [150, 275], "flux [kJy/sr]": flux})
        >>> data = Photometry.read(table)
        >>> data.errors
        <Quantity [15., 70.] kJy / sr>
        >>> data.upper_limit
        array([False,  True])
        """
        return cls._from_rows(read_rows(path, bands, unit, frequency_unit, columns, beam))

    @classmethod
    def join(cls, parts: Iterable[Photometry]) -> Self:
        """Combine measurements, such as those of several instruments, in the order given.

        Every row keeps its unit and its errors. The parts' noise is independent, but
        rows that name the same instrument share its gain, in whichever part they are.

        Parameters
        ----------
        parts : iterable of `Photometry`
            One or more, with at most 5000 rows in all.

        Returns
        -------
        Photometry
            The rows of all parts.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astro_sz import Photometry
        >>> act = Photometry([98, 150] * u.GHz, [-510, -340], 20, unit="uK_CMB")
        >>> spire = Photometry(600 * u.GHz, 0.27, 0.03, unit="MJy/sr")
        >>> Photometry.join([act, spire])
        <Photometry(3 rows in uK_CMB, MJy/sr, 0 masked)>
        """
        listed = [parts] if isinstance(parts, Photometry) else list(parts)
        if not listed or not all(isinstance(part, Photometry) for part in listed):
            raise TypeError("join takes a list of one or more Photometry, as in join([a, b]).")
        check_size(sum(map(len, listed)))
        return cls._from_rows(joined(list(map(rows_of, listed))))

    def write(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a file that `read` opens. If that fails, an older file stays whole.

        Parameters
        ----------
        path : path-like
            A .fits or .ecsv file holds everything, with the bands' curves and whole beams.
            A .csv file holds only the table, with each beam's solid angle and enough to
            recognise each curve, so reading it needs those curves in ``bands=``.
        overwrite : bool
            Whether to replace a file that exists.
        """
        write_rows(self._rows, path, overwrite)

    @classmethod
    def from_spectrum(
        cls, spectrum: Spectrum, *, bands: Bands | None = None, **kwargs: object
    ) -> Self:
        """Convert a specutils ``Spectrum``, with its uncertainty and mask.

        Parameters
        ----------
        spectrum : ``specutils.Spectrum``
            One spectrum, with an uncertainty of any astropy kind and unit.
        bands : sequence of `Bandpass`, optional
            The points' bands, matched by frequency.
        **kwargs
            As for `Photometry`, such as ``unit="uK_CMB"`` for a flux in kelvin.

        Returns
        -------
        Photometry
            One row for each point, in the unit of the flux.
        """
        return cls(**arguments_from_spectrum(spectrum, bands, kwargs))

    def to_spectrum(self) -> Spectrum:
        """Return a specutils ``Spectrum``, in order of frequency.

        It holds one symmetric error for each point. Upper limits are masked in it, and
        they and whatever else is lost give a warning.

        Returns
        -------
        ``specutils.Spectrum``
            The values and errors in `unit`, against frequency in GHz. Its ``meta`` keeps
            the bands and the kind of kelvin for `from_spectrum`.
        """
        return spectrum_from_rows(self._rows)

    def to(self, unit: UnitLike, *, T_cmb: u.Quantity = T_CMB) -> Self:
        """Return the same measurements in one unit, converted band by band.

        A band's shift acts in the unit in which its row was calibrated, so it warns if
        a row with a ``shift_error`` goes to or from a temperature or y.

        Below the null of the thermal effect, a value changes its sign to or from y, and
        the sides of its error change places. An upper limit there is refused.

        Parameters
        ----------
        unit : str or `~astropy.units.Unit`
            Any unit of `Observed`, such as "MJy/sr", "uK_CMB", "mJy/beam" or "y".
        T_cmb : `~astropy.units.Quantity`, optional
            The temperature of the CMB that defines K_CMB, in kelvin.

        Returns
        -------
        Photometry
            New measurements, with values, errors and covariance in ``unit``.

        Examples
        --------
        >>> import astropy.units as u
        >>> from astro_sz import Photometry
        >>> data = Photometry(150 * u.GHz, -500, 20, unit="uK_CMB")
        >>> data.to("kJy/sr").values.round()
        <Quantity [-199.] kJy / sr>
        """
        target, rows = BandUnit.parse(unit), self._rows
        kinds = {
            own.kind for own, shift in zip(rows.units, rows.shift_error, strict=True) if shift
        }
        changed = kinds - {target.kind}
        if changed and {target.kind, *changed} & {"K_CMB", "K_RJ", "y"}:
            warn(
                f"A shift_error now acts as if its row were calibrated in {target}, which "
                "changes a fit. Fit the rows in the unit in which they were calibrated."
            )
        return self._from_rows(rows.to(target, T_cmb))

    @property
    def bands(self) -> tuple[Bandpass, ...]:
        """The band of each row. A plain frequency is a band of one sample."""
        return self._rows.bands

    @property
    def frequencies(self) -> u.Quantity:
        """The nominal frequency of each row, in GHz."""
        return as_quantity([band.nominal for band in self._rows.bands])

    @property
    def unit(self) -> str:
        """The unit of `values`: that of all rows, or MJy/sr if they differ."""
        return str(self._rows.common_unit)

    @property
    def row_units(self) -> tuple[str, ...]:
        """The unit in which each row was given, and is fitted."""
        return tuple(map(str, self._rows.units))

    @property
    def values(self) -> u.Quantity:
        """The measurements, in `unit`. Masked ones are NaN, so that no fit uses them."""
        unit = self._rows.common_unit
        return (
            np.where(self._rows.mask, np.nan, self._rows.values * self._rows.scale(unit))
            * unit.unit
        )

    @property
    def errors(self) -> u.Quantity:
        """The standard deviations, in `unit`, without calibration errors."""
        return self._rows.in_common_unit().errors * self._rows.common_unit.unit

    @property
    def covariance(self) -> u.Quantity:
        """The covariance, in `unit` squared, without calibration errors."""
        rows = self._rows.in_common_unit()
        matrix = np.diag(rows.errors**2) if rows.covariance is None else rows.covariance
        return matrix * rows.common_unit.unit**2

    @property
    def calibration(self) -> Array:
        """The fractional calibration error of each row."""
        return self._rows.calibration.copy()

    @property
    def instruments(self) -> tuple[str, ...]:
        """The name of each row's instrument, or an empty one."""
        return self._rows.instruments

    @property
    def mask(self) -> Mask:
        """True for each row that is left out."""
        return self._rows.mask.copy()

    @property
    def upper_limit(self) -> Mask:
        """True for each row whose value is an upper limit, in the unit of its own row."""
        return self._rows.upper_limit.copy()

    @property
    def errors_above(self) -> u.Quantity:
        """The upper side of each error, in `unit`. It is `errors` where they are symmetric."""
        return self._rows.in_common_unit().errors_above * self._rows.common_unit.unit

    @property
    def shift_error(self) -> u.Quantity:
        """The standard deviation of the position of each row's band, in GHz."""
        return self._rows.shift_error / 1e9 * u.GHz

    def __getitem__(self, index: int | slice | Sequence[int] | np.ndarray) -> Self:
        """Return some rows: ``data[:3]``, or ``data[~data.mask]`` for those in use."""
        chosen = np.atleast_1d(np.arange(len(self))[index])
        if self._rows.covariance is not None and len(set(chosen)) < len(chosen):
            raise ValueError("A row is chosen twice, which makes the covariance singular.")
        return self._from_rows(self._rows.take(chosen))

    def __len__(self) -> int:
        return len(self._rows.bands)

    def __repr__(self) -> str:
        units = ", ".join(dict.fromkeys(self.row_units))
        n_limits = self._rows.upper_limit.sum()
        limits = f", {n_limits} upper limit{'s' if n_limits > 1 else ''}" if n_limits else ""
        rows = f"{len(self)} row{'s' * (len(self) != 1)}"
        return f"<Photometry({rows} in {units}, {self._rows.mask.sum()} masked{limits})>"


def rows_of(data: Photometry) -> Rows:
    """Return the measurements as plain arrays."""
    return data._rows  # noqa: SLF001


def with_caveat(data: Photometry, caveat: str) -> Photometry:
    """Return the same measurements, with something that a fit of them must warn of."""
    return data._from_rows(replace(rows_of(data), caveat=caveat))  # noqa: SLF001
