"""Progress bars."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from importlib.util import find_spec
from typing import TypeVar

from ._optional import require

_Item = TypeVar("_Item")


def with_progress(items: Iterable[_Item], total: int, show: bool) -> Iterable[_Item]:
    """Show a progress bar while ``items`` are used, if asked to."""
    if not show:
        return items
    return require("tqdm.auto", "progress", "A progress bar").tqdm(items, total=total)


def wants_progress(show: bool | None) -> bool:
    """Return the caller's choice, or else whether a bar can be drawn on a terminal."""
    if show is not None:
        return show
    return sys.stderr is not None and sys.stderr.isatty() and find_spec("tqdm") is not None
