"""Top-hat approximations of instruments' bands. The docs give each one's source."""

from __future__ import annotations

from astropy import units as u

from ...units import SPECTRAL
from .._bandpass import Bandpass
from ._measured import measured_bands

# Label, nominal frequency, lower and upper edge (all GHz), and FWHM in arcsec.
_Row = tuple[str, float, float, float, float | None]


def _centred(label: str, centre: float, width: float, fwhm: float | None = None) -> _Row:
    return label, centre, centre - width / 2, centre + width / 2, fwhm


def _spire(microns: int, low: float, high: float) -> _Row:
    return str(microns), (microns * u.um).to_value(u.GHz, SPECTRAL), low, high, None


_INSTRUMENTS: dict[str, tuple[str, list[_Row]]] = {
    "planck": (
        "Planck",
        [
            # The centroid and the variance of each curve, as a response to intensity.
            ("30", 28.4, 24.26, 31.94, 32.29 * 60),
            ("44", 44.1, 39.34, 48.30, 27.00 * 60),
            ("70", 70.4, 59.64, 79.43, 13.22 * 60),
            ("100", 100, 86.6, 115.0, None),
            ("143", 143, 120.2, 162.9, None),
            ("217", 217, 189.2, 253.2, None),
            ("353", 353, 308.9, 408.0, None),
            ("545", 545, 469.6, 640.7, None),
            ("857", 857, 744.1, 989.5, None),
        ],
    ),
    "spire": (
        "SPIRE",
        [
            _spire(500, 491.0, 730.0),
            _spire(350, 744.1, 1009.6),
            _spire(250, 1035.2, 1414.7),
        ],
    ),
    "act": (
        "ACT",
        [
            _centred("f030", 27.1, 6.4),
            _centred("f040", 37.4, 14.9),
            _centred("f090", 95.3, 27.0),
            _centred("f150", 147.8, 36.6),
            _centred("f220", 222.4, 76.1),
        ],
    ),
    "spt": (
        "SPT-3G",
        [
            _centred("95", 93.8, 26.4),
            _centred("150", 147.0, 32.5),
            _centred("220", 219.9, 53.6),
        ],
    ),
    "so": (
        "SO LAT",
        [
            _centred("f030", 25.7, 8, 7.4 * 60),
            _centred("f040", 38.9, 16, 5.1 * 60),
            _centred("f090", 92.0, 26, 2.2 * 60),
            _centred("f150", 147.5, 35, 1.4 * 60),
            _centred("f230", 225.7, 58, 1.0 * 60),
            _centred("f290", 285.4, 54, 0.9 * 60),
        ],
    ),
    "nika2": (
        "NIKA2",
        [("2mm", 150, 126.4, 171.4, 17.6), ("1mm", 260, 230.9, 278.5, 11.1)],
    ),
    "mustang2": ("MUSTANG-2", [_centred("90", 90, 30, 9)]),
    "toltec": (
        "TolTEC",
        [
            _centred("a2000", 150, 42, 9.5),
            _centred("a1400", 220, 50, 6.3),
            _centred("a1100", 280, 65, 5),
        ],
    ),
    "ccat": (
        "CCAT",
        [
            _centred("220", 222, 56, 59),
            _centred("280", 282.5, 65, 47),
            _centred("350", 348, 36, 37),
            _centred("410", 405, 30, 32),
            _centred("850", 850, 96, 15),
        ],
    ),
}
_ALIASES = {
    "fyst": "ccat",
    "herschel": "spire",
    "herschelspire": "spire",
    "spt3g": "spt",
    "simons": "so",
    "simonsobservatory": "so",
}


def instrument_bands(instrument: str, *, measured: bool = False) -> list[Bandpass]:
    """Return an instrument's bands, by rising frequency.

    By default they are top-hats, for forecasts and first looks. Their conversions are
    off by up to 8%, and by 19% for Planck at 857 GHz; the docs list each error.

    Parameters
    ----------
    instrument : str
        "planck", "spire", "act", "spt", "so", "nika2", "mustang2", "toltec" or "ccat"
        (also "fyst").
    measured : bool
        Whether to give the team's own curves, of which there are those of "planck",
        "act", "spire", "nika2" and "toltec". They are downloaded once into astropy's
        cache, and checked against their SHA-256.

    Returns
    -------
    list of `Bandpass`
        The bands, each with its name, its team's conventions and, where it is known, its beam.

    Raises
    ------
    OSError
        If a file cannot be had, or has the wrong checksum. The message says where to
        get it and where to put it. Top-hats never take its place.

    Examples
    --------
    >>> from astro_sz import instrument_bands
    >>> [band.name for band in instrument_bands("nika2")]
    ['NIKA2 2mm (approximate top-hat)', 'NIKA2 1mm (approximate top-hat)']
    """
    key = "".join(filter(str.isalnum, instrument.lower()))
    key = _ALIASES.get(key, key)
    if key not in _INSTRUMENTS:
        raise ValueError(
            f"There are no bands for {instrument!r}. Choose from {', '.join(_INSTRUMENTS)}."
        )
    if measured:
        return measured_bands(key)
    title, rows = _INSTRUMENTS[key]
    return [
        Bandpass.tophat(
            (low + high) / 2 * u.GHz,
            (high - low) * u.GHz,
            nominal=nominal * u.GHz,
            # Planck and Herschel quote intensity for a flat nu I_nu.
            reference_index=-1 if key in ("planck", "spire") else 0,
            beam=None if fwhm is None else fwhm * u.arcsec,
            name=f"{title} {label} (approximate top-hat)",
        )
        for label, nominal, low, high, fwhm in rows
    ]
