"""Progress bars."""

from collections.abc import Iterable
from typing import TypeVar

from ._optional import require

_Item = TypeVar("_Item")


def with_progress(items: Iterable[_Item], total: int, show: bool) -> Iterable[_Item]:
    """Show a progress bar while ``items`` are used, if asked to."""
    if not show:
        return items
    return require("tqdm.auto", "progress", "A progress bar").tqdm(items, total=total)
