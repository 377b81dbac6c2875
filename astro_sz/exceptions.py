"""The errors and the warning that astro_sz raises, besides astropy's unit errors."""

from __future__ import annotations

from astropy.utils.exceptions import AstropyUserWarning

__all__ = ["AstroSZWarning", "FileFormatError", "OutOfRangeError"]


class OutOfRangeError(ValueError):
    """A value lies outside the range in which the result is valid."""


class FileFormatError(ValueError):
    """A file is damaged, ambiguous, too large or of a newer format."""


class AstroSZWarning(AstropyUserWarning):
    """A result was computed, but there is a reason to doubt it."""


def __dir__() -> list[str]:
    return __all__
