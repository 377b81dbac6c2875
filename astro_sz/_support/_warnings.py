"""Warnings that point at the user's own line."""

from __future__ import annotations

import inspect
import warnings

from ..exceptions import AstroSZWarning

# Frames of these packages can lie between the user's call and ours.
_NOT_THE_USER = ("astro_sz", "asdf", "astropy", "contextlib", "functools")


def warn(message: str) -> None:
    """Issue an `AstroSZWarning` at the line that called into the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AstroSZWarning, stacklevel=level)
